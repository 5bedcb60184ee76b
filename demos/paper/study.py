"""One problem of the paper: its snapshots and its map, which every variant shares."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, shallow_water
from dolfinx_repod.online.surrogate import Surrogate
from dolfinx_repod.parameters import designs
from dolfinx_repod.reduction.basis import build_basis
from dolfinx_repod.reduction.budget import DEFAULT_TOLERANCE, choose_precision
from dolfinx_repod.reduction.snapshots import Snapshots, transfer
from dolfinx_repod.registration.mapping import FittedMap
from dolfinx_repod.training.adapting import update_map
from dolfinx_repod.training.cluster.store import Store
from dolfinx_repod.training.loop import Training
from dolfinx_repod.training.options import Options
from dolfinx_repod.training.sampling import Sampler
from dolfinx_repod.training.solver import NO_MAP, Solver, build_first_mesh, solve_for_scales
from dolfinx_repod.types import Array


@dataclass(frozen=True)
class Case:
    """A `law`, the quantity `shown` at `times`, and the paper's figures for it."""

    law: repod.Law
    shown: str
    times: tuple[float, float, float]
    map_modes: int
    speedups: tuple[int, int]


CASES = {
    "burgers": Case(burgers.law, "u", (0.05, 0.3, 0.8), 4, (2100, 150)),
    "shallow_water": Case(shallow_water.law, "surface", (0.4, 1.5, 3.0), 5, (440, 72)),
}


class Study:
    """Snapshots for training, `unseen` ones, and two `corners` to draw. Making it is collective."""

    def __init__(
        self, name: str, solver: Solver, options: Options, unseen: int, most_modes: int
    ) -> None:
        # The same scales as in `train`, so that the two can share a store.
        axes = solver.problem.box.from_unit(designs.first_samples(2)[:5])
        solver = replace(solver, scales=solve_for_scales(solver, axes))
        self.name, self.case, self.solver, self.team = name, CASES[name], solver, solver.team
        self.options, self.counts = options, range(1, most_modes + 1)
        self.precision = choose_precision(DEFAULT_TOLERANCE)
        training, sampler = Training(solver, options), Sampler(solver, self.precision)
        mesh = build_first_mesh(solver.problem.domain, options.mesh)

        def solved(unit: Array, label: str) -> Snapshots:
            found = sampler.solve(mesh, training.maps, unit, None, f"{name}: {label}")
            for cause in sampler.failures.values():
                raise repod.NumericalError(cause)
            return found

        self.plain = solved(training.first_samples(), "training")
        self.unseen = solved(np.random.default_rng(1).random((unseen, 2)), "unseen")
        self.corners = solved(np.array([[0.0, 0.0], [1.0, 1.0]]), "corners")
        self.maps = update_map(solver, options.map, self.plain, 0.0, 1e-3)
        self.mapped, self.unseen_mapped = self.composed(self.plain), self.composed(self.unseen)

    def composed(self, snapshots: Snapshots) -> Snapshots:
        """The snapshots composed with the regressed map."""
        mesh, degree, displacements = snapshots.mesh, snapshots.degree, self.maps(snapshots.unit)
        states = self.team.map(
            lambda k: transfer(snapshots.member(k), mesh, degree, displacements[k]),
            range(len(snapshots)),
        )
        scaled = np.array(states) / snapshots.scales
        return replace(snapshots, states=scaled, displacements=displacements)

    def settings(self, **changes: Any) -> Options:
        return Options.from_keywords({**self.options.keywords(), **changes})

    def compressed(self, modes: int, registered: bool = True, **changes: Any) -> Surrogate:
        """A model with no projection yet."""
        pair = (self.mapped, self.maps) if registered else (self.plain, FittedMap.identity(2))
        return build_basis(*pair, self.settings(modes=modes, **changes).basis)

    def errors(self, model: Surrogate, alpha: Array) -> Array:
        """Relative L² errors in the reference domain, of coefficients for the unseen parameters."""
        exact, weights = self.unseen_mapped.states, self.unseen.scales**2
        misses = np.moveaxis(model.space.modes @ alpha.T, -1, 0) - exact
        miss, size = (
            (u**2 @ weights).sum(axis=2) @ self.unseen.mesh.areas for u in (misses, exact)
        )
        return np.sqrt(miss / size)

    def full_seconds(self) -> float:
        """The median CPU time of a full solve from scratch."""
        solver = replace(self.solver, store=Store(None))

        def timed(mu: Array) -> float:
            start = time.process_time()
            solver.solve(self.unseen.mesh, mu, NO_MAP, None, self.precision)
            return time.process_time() - start

        return float(np.median(self.team.map(timed, list(self.unseen.mu[:5]))))
