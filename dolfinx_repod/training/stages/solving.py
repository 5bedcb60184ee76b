"""Solve: snapshots on a mesh under a map, from either full model.

The paper's full model is the mapped space-time DG scheme. The other is the marcher, whose run is
composed with the map and projected on the same DG space in L². That projection is also where
Newton's method starts.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.interpolate import RBFInterpolator

from ...geometry.triangles import triangle
from ...geometry.triangles.mesh import Mesh
from ...reduction.snapshots import Snapshots, project_function, wrap_state
from ...registration.mapping import FittedMap
from ...types import Array
from ..solver import Solver, check_state
from .marching import Survey
from .references import read_snapshots
from .workspace import Workspace

_FREE_WORK = 1_000_000
"""Unknowns times Newton steps: a few seconds, which even a solve on trial may always take."""


class Unsuitable(Exception):
    """DG was not asked for, and should give way to finite volumes for this reason."""


@dataclass(frozen=True, eq=False)
class FiniteVolumes:
    """Snapshots of `degree` from runs on `cells` along each axis."""

    work: Workspace
    survey: Survey
    degree: int
    cells: int

    def project(self, mesh: Mesh, mu: Array, displacement: Array) -> Array:
        """One scaled state."""
        read = partial(self.work.runs.read, mu, self.cells)
        return project_function(read, mesh, self.degree, displacement) / self.survey.scales.fields

    def solve(self, mesh: Mesh, maps: FittedMap, mu: Array, label: str) -> Snapshots:
        """The snapshots at those of `mu` (n, P) that succeed."""
        work, scales = self.work, self.survey.scales.fields
        displacements = maps(work.law.problem.box.to_unit(mu))

        def snapshot(row: int) -> Array:
            place = (mesh.to_tree(), mu[row], displacements[row])
            name = work.name("run", place, self.degree, self.cells, scales)
            stored = work.store.get(name)
            if stored is None:
                stored = {"state": self.project(mesh, mu[row], displacements[row])}
                member = wrap_state(mesh, stored["state"], displacements[row], scales)
                check_state(work.law, member, mu[row])
                work.store.put(name, stored)
            return stored["state"]

        return self.collect(mesh, maps, mu, work.attempt(snapshot, mu, label))

    def collect(
        self, mesh: Mesh, maps: FittedMap, mu: Array, states: dict[int, Array]
    ) -> Snapshots:
        problem, rows, scales = self.work.law.problem, sorted(states), self.survey.scales.fields
        shape = (len(rows), len(mesh), triangle.size(self.degree), len(problem.fields))
        unit, stacked = problem.box.to_unit(mu[rows]), np.reshape([states[k] for k in rows], shape)
        sizes = self.survey.tolerance.sizes / scales
        return Snapshots(problem, mesh, scales, unit, stacked, maps(unit), maps.basis, sizes)


@dataclass(frozen=True, eq=False)
class Galerkin:
    """DG snapshots, each solved to the residual `precision` from a run of `marched`.

    With `most_steps`, DG is only on trial: one solve that fails within them makes it `Unsuitable`.
    """

    marched: FiniteVolumes
    solver: Solver
    precision: float
    most_steps: int | None = None
    _defects: dict[Mesh, Array] = field(default_factory=dict)
    _solved: dict[Mesh, dict[tuple[float, ...], Array]] = field(default_factory=dict)

    def solve(
        self, mesh: Mesh, maps: FittedMap, mu: Array, label: str, coarse: Snapshots | None = None
    ) -> Snapshots:
        """The snapshots at those of `mu` (n, P) that converge.

        DG's fronts have other profiles than the marcher's, but under the map they stand still. So
        the mean difference at the first parameters solved on a mesh corrects every later start.
        `coarse` solutions at the same parameters, on another mesh, are the start if there are any.
        A steady law's runs are rough, so its later starts interpolate the solutions on this mesh.
        """
        work = self.marched.work
        unit = work.law.problem.box.to_unit(mu)
        displacements, known = maps(unit), self._solved.get(mesh, {})
        interpolates = len(known) > 2 * (unit.shape[1] + 1)
        marched: dict[int, Array] = {}
        if self.solver.options.guess is None and not interpolates:
            project = self.marched.project
            marched = replace(work, failures={}).attempt(
                lambda k: project(mesh, mu[k], displacements[k]), mu, "marching"
            )
        unknowns = len(mesh) * triangle.size(self.solver.degree) * len(work.law.state)
        most = self.most_steps and max(self.most_steps, _FREE_WORK // unknowns)

        def solve_rows(starts: dict[int, Array | None], defect: Array | None) -> dict[int, Array]:
            rows = list(starts)

            def snapshot(k: int) -> Array:
                given = (mesh, mu[rows[k]], displacements[rows[k]], starts[rows[k]], self.precision)
                tick = partial(work.clock.check, work.team.group)
                return self.solver.solve(*given, tick, most, defect if rows[k] in marched else None)

            found = work.attempt(snapshot, mu[rows], label, grouped=True)
            return {rows[k]: state for k, state in found.items()}

        every = range(len(mu))
        starts, defect = {k: marched.get(k) for k in every}, self._defects.get(mesh)
        if coarse is not None and len(coarse) == len(mu):
            defect = None
            for k, read in enumerate(read_snapshots(coarse)):
                state = project_function(read, mesh, coarse.degree, displacements[k])
                starts[k] = state / coarse.scales
        elif interpolates:
            between = RBFInterpolator(list(known), list(known.values()), kernel="linear")
            starts = dict(enumerate(between(unit)))
        states = solve_rows(starts, defect)
        failed = [row for row in every if row not in states]
        if failed and self.most_steps:
            causes = [work.failures.pop(tuple(mu[row])) for row in failed]
            raise Unsuitable(f"in DG {causes[0].partition(';')[0]}")
        if failed and (states or marched or interpolates):
            solved = list(states)
            distances = np.linalg.norm(unit[:, None] - unit[solved], axis=-1)
            states |= solve_rows(
                {k: states[solved[distances[k].argmin()]] if solved else None for k in failed}, None
            )
        for row in states:
            work.failures.pop(tuple(mu[row]), None)
        if work.law.steady:
            self._solved.clear()
            self._solved[mesh] = known | {tuple(unit[k]): states[k] for k in sorted(states)}
        if mesh not in self._defects and (both := states.keys() & marched.keys()):
            self._defects.clear()
            self._defects[mesh] = np.mean([states[k] - marched[k] for k in sorted(both)], axis=0)
        return self.marched.collect(mesh, maps, mu, states)


FullModel = FiniteVolumes | Galerkin
