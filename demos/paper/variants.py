"""Build and measure every projection and quadrature, for each number of modes."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_repod.geometry import dg_fields
from dolfinx_repod.online.surrogate import Surrogate
from dolfinx_repod.reduction import empirical_test_space
from dolfinx_repod.reduction.hyperreduction import build_dual_residual, hyperreduce
from dolfinx_repod.types import Array

from .study import Study

STEP = 1e-4
"""Gauss-Newton stops at a step that changes the solution by this share."""
TOLERANCES = (1e-2, 1e-4)
PROJECTIONS = ("Galerkin", "minimum residual", "J = N", "J = 2N", "J = 3N")


@dataclass(frozen=True)
class Result:
    """Over the unseen parameters: the mean `error`, the mean CPU `seconds`, and how many `failed`.

    A solve that did not converge counts with its last iterate.
    """

    error: float
    seconds: float = np.nan
    failed: int = 0
    cells: Any = ()


Results = dict[tuple[bool, str], list[Result]]
"""By continuity and variant, for N from 1 on."""


def _measured(study: Study, model: Surrogate) -> Result:
    assert model.projection is not None
    model.solve_coefficients(study.plain.mu[:1], "projection")  # the first query builds the kernels
    start = time.process_time()
    found = [model.solve_coefficients(mu[None], "projection") for mu in study.unseen.mu]
    seconds = (time.process_time() - start) / len(found)
    errors = study.errors(model, np.vstack([one.alpha for one in found]))
    failed = sum(not one.ok[0] for one in found)
    return Result(float(errors.mean()), seconds, failed, model.projection.residual.cells)


def _best(study: Study, model: Surrogate) -> Result:
    states, scales = study.unseen_mapped.states, study.unseen.scales
    weighted = (states * scales**2).reshape(len(states), -1) * dg_fields.mass_diagonal(
        model.space.mesh, states[0]
    )
    alpha = weighted @ model.space.modes.reshape(weighted.shape[1], -1)
    return Result(float(study.errors(model, alpha).mean()))


def variants(study: Study, modes: int, continuous: bool) -> dict[str, Result]:
    base = study.compressed(modes, continuous=continuous)
    dual = build_dual_residual(base, study.solver.terms, study.options.projection)
    largest: list[Array] = []

    def nested(duals: Iterable[Array], product: Any, size: int) -> Array:
        """Test spaces are nested, so the largest serves every J."""
        if not largest:
            largest.append(empirical_test_space(duals, product, 3 * modes))
        return largest[0][:, :size]

    choices: dict[str, dict[str, Any]] = {
        "Galerkin": {"projection": "galerkin"},
        "minimum residual": {"projection": "minimum_residual"},
        "J = N": {"test_functions": modes},
        "J = 2N": {"test_functions": 2 * modes},
        "J = 3N": {"test_functions": 3 * modes},
    }
    for tolerance in TOLERANCES if continuous else ():
        choices[f"{tolerance:.0e}"] = {"quadrature": "paper", "quadrature_tolerance": tolerance}
    shared = {
        "modes": modes,
        "continuous": continuous,
        "quadrature": "full",
        "stages": {"empirical_test_space": nested},
    }
    results = {"best fit": _best(study, base)}
    for label, choice in choices.items():
        model = hyperreduce(base, dual, study.settings(**{**shared, **choice}).projection, STEP)
        results[label] = _measured(study, model)
    return results


def sweep(study: Study) -> Results:
    tasks = [(modes, continuous) for modes in study.counts for continuous in (True, False)]
    found = study.team.map(lambda task: variants(study, *task), tasks, f"{study.name}: variants")
    results: Results = {}
    for (_, continuous), some in zip(tasks, found):
        for label, result in some.items():
            results.setdefault((continuous, label), []).append(result)
    return results
