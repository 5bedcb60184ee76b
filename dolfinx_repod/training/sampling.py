"""Solve many parameters on one mesh, and measure what that mesh gets wrong."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import NumericalError
from ..numerics.mesh import Mesh
from ..numerics.regression import regress
from ..numerics.types import Array
from ..online.members import Shared
from ..reduction.designs import first_samples
from ..reduction.mapping import FittedMap
from ..reduction.snapshots import Snapshots, distance, single, transferred
from .full import Solver, Start

_REFINEMENT = 1.9
"""The error over the change that halving every cell makes: 2 at a shock, 4/3 where smooth."""


def precision_for(tolerance: float) -> float:
    """A residual that leaves about a hundredth of the tolerance, in steps of ten."""
    return float(10 ** np.floor(np.log10(5e-4 * tolerance)))


class Sampler:
    """Makes snapshots, and remembers which parameters were asked for and which failed."""

    def __init__(self, solver: Solver, precision: float) -> None:
        self.solver, self.precision = solver, precision
        self.asked = np.zeros((0, len(solver.problem.box)))
        self.failures: dict[tuple[float, ...], str] = {}

    def solve(
        self,
        mesh: Mesh,
        maps: FittedMap,
        unit: Array,
        start: Callable[[Array], Shared] | None,
        label: str,
        in_waves: bool = False,
    ) -> Snapshots:
        """The snapshots that converge. A failure is tried again from the nearest solved neighbour.

        `in_waves` solves a few first, to improve a `start` that comes from another mesh.
        """
        solver, displacements = self.solver, maps(unit)
        mu = solver.problem.box.from_unit(unit)

        def attempt(task: tuple[int, Start | None]) -> Array | str:
            row, guess = task
            try:
                return solver.solve(mesh, mu[row], displacements[row], guess, self.precision)
            except NumericalError as error:
                return str(error)

        def attempts(tasks: Sequence[tuple[int, Start | None]]) -> dict[int, Array | str]:
            found = solver.team.map(attempt, tasks, label, grouped=True)
            return {row: state for (row, _), state in zip(tasks, found)}

        found: dict[int, Array | str] = {}
        defects: dict[int, Array] = {}

        def corrected(row: int, known: list[int]) -> Shared:
            """The start, plus what it lacked at the solved parameters: their fronts stand alike."""
            assert start is not None
            if not known:
                return start(unit[row])
            shares = regress(unit[known], np.eye(len(known)))(unit[row, None])[0]
            state = carried(row) + np.tensordot(shares, [defects[k] for k in known], 1)
            return single(mesh, state, displacements[row], solver.scales.fields)

        def carried(row: int) -> Array:
            assert start is not None
            state = transferred(start(unit[row]), mesh, solver.degree, displacements[row])
            return state / solver.scales.fields

        first = len(first_samples(unit.shape[1]))
        for wave in np.split(np.arange(len(unit)), [2, first] if in_waves else []):
            guesses = [start and partial(corrected, row, list(defects)) for row in wave]
            found.update(attempts(list(zip(wave.tolist(), guesses))))
            if len(found) < len(unit):
                done = [row for row in wave.tolist() if not isinstance(found[row], str)]
                defects.update(zip(done, solver.team.map(lambda k: found[k] - carried(k), done)))
        solved = [row for row, state in found.items() if not isinstance(state, str)]
        retries: list[tuple[int, Start | None]] = []
        for row in sorted(found.keys() - solved) if solved else []:
            near = solved[int(np.linalg.norm(unit[solved] - unit[row], axis=1).argmin())]
            retries.append(
                (row, partial(single, mesh, found[near], displacements[row], solver.scales.fields))
            )  # type: ignore[arg-type]
        found.update(attempts(retries))
        self.asked = np.unique(np.vstack([self.asked, unit]), axis=0)
        for row, state in found.items():
            self.failures.pop(tuple(unit[row]), None)
            if isinstance(state, str):
                self.failures[tuple(unit[row])] = state
        solved = [row for row, state in found.items() if not isinstance(state, str)]
        shape = (
            len(solved),
            len(mesh),
            (solver.degree + 1) * (solver.degree + 2) // 2,
            len(solver.problem.fields),
        )
        states = np.reshape([found[row] for row in solved], shape)
        return Snapshots(
            solver.problem, mesh, solver.scales.fields, unit[solved], states, displacements[solved]
        )


def discretisation_errors(solver: Solver, snapshots: Snapshots, precision: float) -> Array:
    """Each snapshot's error against the true solution, from a solve with every cell cut in four.

    It is NaN where that solve fails.
    """
    finer = snapshots.mesh.refined()

    def measure(row: int) -> float:
        member, displacement = snapshots.member(row), snapshots.displacements[row]
        try:
            state = solver.solve(finer, snapshots.mu[row], displacement, lambda: member, precision)
        except NumericalError:
            return np.nan
        return _REFINEMENT * distance(member, single(finer, state, displacement, snapshots.scales))

    return np.array(solver.team.map(measure, range(len(snapshots)), "refining", grouped=True))
