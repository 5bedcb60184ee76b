"""Solve: snapshots on a mesh under a map, from either full model.

The paper's full model is the mapped space-time DG scheme. The other is the marcher, whose run is
composed with the map and projected on the same DG space in L². That projection is also where
Newton's method starts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.interpolate import RBFInterpolator

from ...reduction.registration.mapping import FittedMap
from ...reduction.snapshots import (
    Snapshots,
    build_projector,
    project_function,
    sample_function,
    wrap_state,
)
from ...spaces.triangles import triangle
from ...spaces.triangles.mesh import Mesh
from ...spaces.triangles.ranges import measure_ranges
from ...types import Array
from ..source import Unsuitable
from ..survey import Survey
from ..workspace import Workspace
from .references import read_snapshots
from .solver import Solver, check_state

Starts = dict[int, Array]
"""Scaled states, by the row of their parameter."""

_FREE_WORK = 1_000_000
"""Unknowns times Newton steps: a few seconds, which even a solve on trial may always take."""
_COARSER = 0.7
"""A mesh gives starts to another if it has at most this share of the cells."""


@dataclass(frozen=True, eq=False)
class FiniteVolumes:
    """Snapshots of `degree` from runs on `cells` along each axis."""

    work: Workspace
    survey: Survey
    degree: int
    cells: int
    most_steps = None

    @property
    def marched(self) -> FiniteVolumes:
        return self

    def project(self, mesh: Mesh, mu: Array, displacement: Array) -> dict[str, Array]:
        """One scaled "state", and the run's own "ranges" in its cells."""
        read = partial(self.work.runs.read, mu, self.cells)
        values = sample_function(read, mesh, self.degree, displacement) / self.survey.scales.fields
        return {"state": build_projector(self.degree)[2] @ values, "ranges": measure_ranges(values)}

    def solve(self, mesh: Mesh, maps: FittedMap, mu: Array, label: str) -> Snapshots:
        """The snapshots at those of `mu` (n, P) that succeed."""
        work, scales = self.work, self.survey.scales.fields
        displacements = maps(work.law.problem.box.to_unit(mu))

        def snapshot(row: int) -> Mapping[str, Array]:
            place = (mesh.to_tree(), mu[row], displacements[row])
            name = work.name("projected run", place, self.degree, self.cells, scales)
            stored = work.store.get(name)
            if stored is None:
                stored = self.project(mesh, mu[row], displacements[row])
                member = wrap_state(mesh, stored["state"], displacements[row], scales)
                check_state(work.law, member, mu[row])
                work.store.put(name, stored)
            return stored

        found = work.attempt(snapshot, mu, label)
        made = self.collect(mesh, maps, mu, {row: found[row]["state"] for row in found})
        ranges = [found[row]["ranges"] for row in sorted(found)]
        return replace(made, ranges=np.reshape(ranges, (len(made), len(mesh), len(scales), 2)))

    def collect(
        self, mesh: Mesh, maps: FittedMap, mu: Array, states: dict[int, Array]
    ) -> Snapshots:
        problem, rows, scales = self.work.law.problem, sorted(states), self.survey.scales.fields
        shape = (len(rows), len(mesh), triangle.size(self.degree), len(problem.fields))
        unit, stacked = problem.box.to_unit(mu[rows]), np.reshape([states[k] for k in rows], shape)
        sizes = self.survey.tolerance.sizes / scales
        return Snapshots(problem, mesh, scales, unit, stacked, maps(unit), maps.basis, sizes)


@dataclass(eq=False)
class _Solved:
    """What DG has found on one `mesh` under one map, from which later solves start.

    `defect` is the mean difference from the marched runs. `states` are by the unit parameter.
    `earlier` is the same for the mesh before.
    """

    mesh: Mesh
    maps: FittedMap
    earlier: _Solved | None
    defect: Array | None = None
    states: dict[tuple[float, ...], Array] = field(default_factory=dict)

    def interpolate(self, unit: Array) -> Starts:
        """Starts at `unit` (n, P), or none if too few states are known."""
        if len(self.states) <= 2 * (unit.shape[1] + 1):
            return {}
        between = RBFInterpolator(list(self.states), list(self.states.values()), kernel="linear")
        return dict(enumerate(between(unit)))

    def find_coarser(self) -> _Solved | None:
        """The latest mesh that is much cheaper."""
        other = self.earlier
        while other is not None and len(other.mesh) > _COARSER * len(self.mesh):
            other = other.earlier
        return other


@dataclass(eq=False)
class Galerkin:
    """DG snapshots, each solved to the residual `precision` from a run of `marched`.

    `asked` says that the user chose DG. With `most_steps`, DG is only on trial: one solve that
    fails within them makes it `Unsuitable`.
    """

    marched: FiniteVolumes
    solver: Solver
    precision: float
    asked: bool = False
    most_steps: int | None = None
    _solved: _Solved | None = None

    def solve(
        self, mesh: Mesh, maps: FittedMap, mu: Array, label: str, coarse: Snapshots | None = None
    ) -> Snapshots:
        """The snapshots at those of `mu` (n, P) that converge.

        DG's fronts have other profiles than the marcher's, but under the map they stand still. So
        the mean difference at the first parameters solved on a mesh corrects every later start.
        `coarse` solutions at the same parameters, on another mesh, are the start if there are any.
        Runs that meet the tolerance also show the limiter which ripples are DG's own.
        """
        work, solved = self.marched.work, self._solved
        if solved is None or solved.mesh is not mesh or solved.maps is not maps:
            solved = self._solved = _Solved(mesh, maps, solved)
        unit = work.law.problem.box.to_unit(mu)
        displacements = maps(unit)
        converge = partial(self._converge, mesh, mu, displacements, label)
        given, is_started = self._find_starts(solved, mu, label, coarse)
        is_fine = work.has_fine_runs and self.marched.survey.predict_use(self.marched.cells) <= 1
        runs = self._march(mesh, mu, displacements) if is_fine or not is_started else {}
        marched = {row: run["state"] for row, run in runs.items()}
        starts = dict.fromkeys(range(len(mu))) | (given or marched)
        states = converge(starts, solved.defect if work.has_fine_runs and not given else None)
        failed = [row for row in starts if row not in states]
        if failed and self.most_steps:
            causes = [work.failures.pop(tuple(mu[row])) for row in failed]
            raise Unsuitable(causes[0])
        if failed and (states or marched or is_started):
            states |= converge({row: _find_nearest(states, unit, row) for row in failed}, None)
        for row in states:
            work.failures.pop(tuple(mu[row]), None)
        if work.law.steady:
            solved.states |= {tuple(unit[row]): states[row] for row in sorted(states)}
        if solved.defect is None and (both := sorted(states.keys() & marched.keys())):
            solved.defect = np.mean([states[row] - marched[row] for row in both], axis=0)
        made = self.marched.collect(mesh, maps, mu, states)
        if is_fine and states and states.keys() <= runs.keys():
            return replace(made, marched=np.array([runs[row]["ranges"] for row in sorted(states)]))
        return made

    def _find_starts(
        self, solved: _Solved, mu: Array, label: str, coarse: Snapshots | None
    ) -> tuple[Starts, bool]:
        """Starts from DG's own solutions, if there are any, and whether no run need back them up.

        A steady law's runs are rough, so its later starts interpolate the solutions on this mesh.
        On a user's mesh they are too noisy for thin cells, so each mesh starts the next finer one.
        """
        work = self.marched.work
        unit = work.law.problem.box.to_unit(mu)
        between = solved.interpolate(unit)
        if not (between or coarse or work.has_fine_runs) and (rung := solved.find_coarser()):
            coarse = replace(self, _solved=rung).solve(rung.mesh, rung.maps, mu, label)
        given = _transfer(work, coarse, solved.mesh, solved.maps(unit)) or between
        return given, bool(between or (given and not work.has_fine_runs))

    def _march(self, mesh: Mesh, mu: Array, displacements: Array) -> dict[int, dict[str, Array]]:
        """The runs that succeed, projected on the mesh; none if the user gave a guess."""
        if self.solver.options.guess is not None:
            return {}
        return replace(self.marched.work, failures={}).attempt(
            lambda row: self.marched.project(mesh, mu[row], displacements[row]), mu, "marching"
        )

    def _converge(
        self,
        mesh: Mesh,
        mu: Array,
        displacements: Array,
        label: str,
        starts: Mapping[int, Array | None],
        defect: Array | None,
    ) -> Starts:
        """The states that converge from the `starts` plus the `defect`. None is a cold start."""
        work, rows = self.marched.work, list(starts)
        unknowns = len(mesh) * triangle.size(self.solver.degree) * len(work.law.state)
        most = self.most_steps and max(self.most_steps, _FREE_WORK // unknowns)

        def snapshot(k: int) -> Array:
            row, start = rows[k], starts[rows[k]]
            given = (mesh, mu[row], displacements[row], start, self.precision, work.clock, most)
            return self.solver.solve(*given, None if start is None else defect)

        found = work.attempt(snapshot, mu[rows], label, grouped=True)
        return {rows[k]: state for k, state in found.items()}


def _transfer(
    work: Workspace, coarse: Snapshots | None, mesh: Mesh, displacements: Array
) -> Starts:
    """The `coarse` solutions projected on `mesh`, if there is one for each displacement."""
    if coarse is None or len(coarse) != len(displacements):
        return {}
    return {
        row: project_function(answer.read, mesh, coarse.degree, displacements[row]) / coarse.scales
        for row, answer in enumerate(read_snapshots(work, coarse))
    }


def _find_nearest(states: Starts, unit: Array, row: int) -> Array | None:
    """The one of the `states` whose parameter lies nearest to `unit[row]`, if there are any."""
    rows = sorted(states, key=lambda other: float(np.linalg.norm(unit[other] - unit[row])))
    return states[rows[0]] if rows else None


FullModel = FiniteVolumes | Galerkin
