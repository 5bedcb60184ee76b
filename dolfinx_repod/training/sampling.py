"""Solve many parameters on one mesh, and measure what that mesh gets wrong."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..errors import NumericalError
from ..geometry import triangle
from ..geometry.mesh import Mesh
from ..parameters.designs import first_samples
from ..parameters.regression import regress
from ..reduction.snapshots import NOISE, Snapshots, measure_error_norms, transfer, wrap_state
from ..registration.mapping import FittedMap
from ..results.batch import SolutionBatch
from ..results.norms import worst_relative_error
from ..types import Array
from .solver import Solver, Start

_REFINEMENT = 2.2
"""The error over the change that halving every cell makes: 2 at a shock, more at a contact."""


class Sampler:
    """Makes snapshots, and remembers which parameters were `asked` for and which failed."""

    def __init__(self, solver: Solver, precision: float) -> None:
        self.solver, self.precision = solver, precision
        self.asked = np.zeros((0, len(solver.problem.box)))
        self.failures: dict[tuple[float, ...], str] = {}

    def solve(
        self,
        mesh: Mesh,
        maps: FittedMap,
        unit: Array,
        start: Callable[[Array], SolutionBatch] | None,
        label: str,
        in_waves: bool = False,
    ) -> Snapshots:
        """The snapshots that converge. A failure is tried again from a solved neighbour.

        `start` gives a solution near that at a point of the unit box. `in_waves` solves a few
        first, to improve a start that comes from another mesh.
        """
        batch = _Batch(self, mesh, maps(unit), unit, label)
        if start is None:
            batch.solve(dict.fromkeys(range(len(unit))))
        else:
            ends = [2, len(first_samples(unit.shape[1]))] if in_waves else []
            batch.solve_in_waves(start, np.split(np.arange(len(unit)), ends))
        batch.retry()
        self.asked = np.unique(np.vstack([self.asked, unit]), axis=0)
        for row in batch.states:
            self.failures.pop(tuple(unit[row]), None)
        self.failures.update((tuple(unit[row]), cause) for row, cause in batch.causes.items())
        return batch.snapshots()


class _Batch:
    """The solves of one call: the `states` of the rows that converged, the `causes` of the rest."""

    def __init__(
        self, sampler: Sampler, mesh: Mesh, displacements: Array, unit: Array, label: str
    ) -> None:
        self.solver, self.precision, self.label = sampler.solver, sampler.precision, label
        self.mesh, self.displacements, self.unit = mesh, displacements, unit
        self.states: dict[int, Array] = {}
        self.causes: dict[int, str] = {}

    def _member(self, state: Array, row: int) -> SolutionBatch:
        return wrap_state(self.mesh, state, self.displacements[row], self.solver.scales.fields)

    def solve(self, starts: Mapping[int, Start | None]) -> None:
        solver = self.solver

        def attempt(row: int) -> Array | str:
            place = (
                self.mesh,
                solver.problem.box.from_unit(self.unit[row]),
                self.displacements[row],
            )
            try:
                return solver.solve(*place, starts[row], self.precision)
            except NumericalError as error:
                return str(error)

        found = solver.team.map(attempt, list(starts), self.label, grouped=True)
        for row, result in zip(starts, found):
            if isinstance(result, str):
                self.causes[row] = result
            else:
                self.states[row] = result
                self.causes.pop(row, None)

    def solve_in_waves(self, start: Callable[[Array], SolutionBatch], waves: list[Array]) -> None:
        """Each start gains what those of the earlier waves lacked, as their fronts stand alike."""
        solver = self.solver
        defects: dict[int, Array] = {}

        def carried(row: int) -> Array:
            member, displacement = start(self.unit[row]), self.displacements[row]
            return transfer(member, self.mesh, solver.degree, displacement) / solver.scales.fields

        def corrected(row: int) -> SolutionBatch:
            if not defects:
                return start(self.unit[row])
            fit = regress(self.unit[list(defects)], np.eye(len(defects)))
            gain = np.tensordot(fit(self.unit[row, None])[0], list(defects.values()), 1)
            return self._member(carried(row) + gain, row)

        for wave in waves:
            self.solve({row: partial(corrected, row) for row in wave.tolist()})
            if len(self.states) + len(self.causes) < len(self.unit):
                done = [row for row in self.states if row not in defects]
                defects.update(
                    zip(done, solver.team.map(lambda k: self.states[k] - carried(k), done))
                )

    def retry(self) -> None:
        solved, starts = list(self.states), {}
        for row in self.causes if solved else ():
            near = solved[np.linalg.norm(self.unit[solved] - self.unit[row], axis=1).argmin()]
            starts[row] = partial(self._member, self.states[near], row)
        self.solve(starts)

    def snapshots(self) -> Snapshots:
        solver, rows = self.solver, sorted(self.states)
        shape = (
            len(rows),
            len(self.mesh),
            triangle.size(solver.degree),
            len(solver.problem.fields),
        )
        states = np.reshape([self.states[row] for row in rows], shape)
        own = (self.unit[rows], states, self.displacements[rows])
        return Snapshots(solver.problem, self.mesh, solver.scales.fields, *own)


def measure_discretisation_errors(solver: Solver, snapshots: Snapshots, precision: float) -> Array:
    """Each snapshot's error against the true solution, from a solve with every cell cut in four.

    It is NaN where that solve fails.
    """
    finer = snapshots.mesh.refine()

    def measure(row: int) -> float:
        member, displacement = snapshots.member(row), snapshots.displacements[row]
        try:
            state = solver.solve(finer, snapshots.mu[row], displacement, lambda: member, precision)
        except NumericalError:
            return np.nan
        better = wrap_state(finer, state, displacement, snapshots.scales)
        errors, sizes = measure_error_norms(member, better)
        # A small field that shrinks with the cells is truly zero, as is a lake's discharge.
        noise = (errors > sizes) & (sizes < NOISE * snapshots.scales)
        return _REFINEMENT * float(worst_relative_error(np.where(noise, 0.0, errors), sizes))

    return np.array(solver.team.map(measure, range(len(snapshots)), "refining", grouped=True))
