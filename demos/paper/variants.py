"""Build and measure every projection and quadrature, for each number of modes."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.reduction import empirical_test_space, reproject

from .study import Study

STEP = 1e-4
"""Gauss-Newton stops at a step that changes the solution by this share."""
TOLERANCES = (1e-2, 1e-4)
PROJECTIONS = ("Galerkin", "minimum residual", "J = N", "J = 2N", "J = 3N")


@dataclass(frozen=True)
class Result:
    """Over the unseen parameters: the mean `error`, the mean CPU `seconds`, and how many `failed`.

    The error leaves out the solves that did not converge.
    """

    error: float
    seconds: float = np.nan
    failed: int = 0
    cells: Any = ()


Results = dict[tuple[bool, str], list[Result]]
"""By continuity and variant, for N from 1 on."""


def _measure(study: Study, model: repod.Model, modes: np.ndarray) -> Result:
    start = time.process_time()
    found = [model.solve(mu, precision=STEP, on_failure="mark") for mu in study.unseen.mu]
    seconds = (time.process_time() - start) / len(found)
    ok = np.array([one.ok for one in found])
    errors = study.errors(np.array([one.coefficients for one in found]) @ modes)
    error = errors[ok].mean() if ok.any() else np.nan
    return Result(error, seconds, np.count_nonzero(~ok), model.sampled_cells)


def variants(study: Study, count: int, continuous: bool) -> dict[str, Result]:
    source = study.continuous if continuous else study.registered
    largest: list[np.ndarray] = []

    def nested(duals: Any, product: Any, size: int) -> np.ndarray:
        """Test spaces are nested, so the largest serves every J."""
        if not largest:
            largest.append(empirical_test_space(duals, product, 3 * count))
        return largest[0][:, :size]

    choices: dict[str, dict[str, Any]] = {
        "Galerkin": {"projection": "galerkin"},
        "minimum residual": {"projection": "minimum_residual"},
        "J = N": {"test_functions": count},
        "J = 2N": {"test_functions": 2 * count},
        "J = 3N": {"test_functions": 3 * count},
    }
    for tolerance in TOLERANCES if continuous else ():
        choices[f"{tolerance:.0e}"] = {"quadrature": "paper", "quadrature_tolerance": tolerance}
    shared = {"modes": count, "projection": "approximate", "quadrature": "full"}
    modes = study.flatten(source.modes[:count])
    best = np.linalg.lstsq(modes.T, study.targets.T, rcond=None)[0].T @ modes
    results = {"best fit": Result(study.errors(best).mean())}
    for label, choice in choices.items():
        model = reproject(source, stages={"empirical_test_space": nested}, **(shared | choice))
        results[label] = _measure(study, model, modes)
    return results


def sweep(study: Study) -> Results:
    """Every variant. The ranks take turns at N, and all get the results."""
    world = MPI.COMM_WORLD
    own = {
        (count, continuous): variants(study, count, continuous)
        for count in study.counts[world.rank :: world.size]
        for continuous in (True, False)
    }
    found = {task: some for part in world.allgather(own) for task, some in part.items()}
    results: Results = {}
    for count, continuous in sorted(found):
        for label, result in found[count, continuous].items():
            results.setdefault((continuous, label), []).append(result)
    return results
