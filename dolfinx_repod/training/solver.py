"""Full solves of one law on any mesh and under any map, with their fall-backs and their store."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..dg.terms import Terms
from ..errors import InputError, NumericalError
from ..fem.continuation import converge
from ..fem.meshes import from_dolfinx
from ..fem.solver import FullModel
from ..geometry import dg_fields, triangle
from ..geometry.domain import SIDES, Domain
from ..geometry.mesh import Mesh
from ..geometry.problem import Problem
from ..law.checks import check_solution
from ..law.law import Law
from ..law.pointwise import ScaledLaw, build_terms
from ..law.scales import Scales, estimate_scales, measure_scales
from ..law.statement import Statement
from ..reduction.options import MeshOptions
from ..reduction.snapshots import transfer, wrap_state
from ..results.batch import SolutionBatch
from ..symbolic.tape import evaluate
from ..types import Array
from .cluster.store import Store, digest
from .cluster.team import Team
from .options import SchemeOptions

NO_MAP = np.zeros((2, 1, 1))
COARSE = Mesh.uniform(12, 12)

Start = Callable[[], SolutionBatch]
"""Makes a solution to start from; a function, since a stored snapshot needs none."""


def statement_of(law: Law) -> Statement:
    if not isinstance(law, Law):
        raise InputError(f"the law must be a Law or a SteadyLaw, not {law!r:.60}")
    return law._statement


@dataclass(frozen=True, eq=False)
class Scheme:
    """The DG scheme of a `law` whose start is known. Its `terms` still read the scales."""

    law: Statement
    options: SchemeOptions
    terms: Terms

    @cached_property
    def data_scales(self) -> Scales:
        """The scales that the initial and side data suggest."""
        return self.override(estimate_scales(self.law))

    def override(self, scales: Scales) -> Scales:
        """The `scales`, with the user's sizes of the fields if there are any."""
        if self.options.scales is None:
            return scales
        sizes = np.array(self.options.scales, dtype=float, ndmin=1)
        if sizes.shape != scales.fields.shape or not np.all((sizes > 0) & (sizes < np.inf)):
            raise InputError(f"scales needs a positive size for each of {self.law.problem.fields}")
        return Scales(sizes, scales.speeds)

    def bind(self, scales: Scales) -> Terms:
        return self.terms.bind(scales.constants(self.law.steady))


def discretise(law: Statement, options: SchemeOptions) -> Scheme:
    """The scheme of a law. One with a `Steady` start goes through `solve_steady_start` first."""
    scaled = ScaledLaw(law, options.numerical_flux, options.wave_speed)
    return Scheme(law, options, build_terms(scaled, options.degree, options.viscosity))


def build_first_mesh(domain: Domain, options: MeshOptions) -> Mesh:
    """The user's mesh, or a uniform one whose cells are square in the user's units if fixed."""
    if options.mesh is not None:
        return from_dolfinx(options.mesh, domain.bounds)
    squares = (options.cells or min(512, options.max_cells)) / 2
    length, height = domain.lengths
    # Units of x and t are arbitrary, so a long channel must not starve time of cells.
    aspect = np.clip(length / height, 0.5, 2) if options.norms == "physical" else 1.0
    rows = max(1, round(np.sqrt(squares / aspect)))
    return Mesh.uniform(max(1, round(squares / rows)), rows)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves a `scheme` in fixed `scales`, collectively on the team's group.

    Use it in a `with` block. `replace(solver, scales=...)` is a solver in other scales that shares
    this one's assembled models, and so needs no block of its own.
    """

    scheme: Scheme
    scales: Scales
    team: Team
    store: Store
    _models: dict[Mesh, FullModel] = field(default_factory=dict)

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        if self.team.group.size == 1 or _[0] is None:
            for model in self._models.values():
                model.close()

    @property
    def law(self) -> Statement:
        return self.scheme.law

    @property
    def problem(self) -> Problem:
        return self.scheme.law.problem

    @property
    def options(self) -> SchemeOptions:
        return self.scheme.options

    @property
    def degree(self) -> int:
        return self.scheme.options.degree

    @cached_property
    def terms(self) -> Terms:
        return self.scheme.bind(self.scales)

    @cached_property
    def _name(self) -> str:
        # Where a law has several solutions, the guess picks one.
        centre = self.problem.box.bounds.mean(axis=1)
        guess = self.options.guess and self._guess(COARSE, centre) * self.scales.fields
        petsc = dict(self.options.petsc_options or {})
        return digest(self.scheme.terms.to_tree(), self.degree, guess, petsc)

    def _model(self, mesh: Mesh) -> FullModel:
        constants = self.scales.constants(self.law.steady)
        if mesh not in self._models:
            for old in [known for known in self._models if known is not COARSE]:
                if mesh is not COARSE:
                    self._models.pop(old).close()
            sizes = (len(self.problem.box), mesh, self.degree)
            comm, extra = self.team.group, self.options.petsc_options
            self._models[mesh] = FullModel(self.scheme.terms, constants, *sizes, comm, extra)
        self._models[mesh].set_constants(constants)
        return self._models[mesh]

    def _guess(self, mesh: Mesh, mu: Array) -> Array:
        """The user's guess, or else the law's data carried across the rectangle."""
        points = mesh.positions(triangle.cell_rule(self.degree)[0])
        if self.options.guess is None:
            values = np.moveaxis(evaluate(self.law.guess(), self.law.inputs(points, mu)), 0, -1)
        else:
            x, y = np.moveaxis(self.problem.domain.from_unit(points), -1, 0)
            parts = list(self.options.guess(x, y, mu))
            if len(parts) != len(self.problem.fields):
                raise InputError("guess(x, t, mu) must return one array for each field")
            values = np.stack(np.broadcast_arrays(x, *parts)[1:], axis=-1)
        return dg_fields.project(values, self.degree) / self.scales.fields

    def solve(
        self, mesh: Mesh, mu: Array, displacement: Array, start: Start | None, precision: float
    ) -> Array:
        """The scaled state, from the store or solved now and stored."""
        group, scales = self.team.group, self.scales
        place = (mesh.to_tree(), mu, displacement, scales.fields, scales.speeds, precision)
        name = f"snapshot-{digest(self._name, place)}"
        stored = group.bcast(self.store.get(name) if group.rank == 0 else None)
        if stored is not None:
            return stored["state"]
        if start is None and len(mesh) > 2 * len(COARSE):
            start = self._solve_rough_start(mu)
        model = self._model(mesh)
        model.set_problem(mu, displacement)
        if start is None:
            guess = self._guess(mesh, mu)
        else:
            guess = transfer(start(), mesh, self.degree, displacement) / scales.fields
        attempt = converge(model, guess, precision, close=start is not None)
        member = wrap_state(mesh, attempt.state, displacement, scales.fields)
        if not attempt.converged:
            raise NumericalError(self._describe_failure(model, member, mu))
        self._check(member, mu)
        if group.rank == 0:
            self.store.put(name, {"state": attempt.state, "mu": mu, "steps": attempt.steps})
        return attempt.state

    def _solve_rough_start(self, mu: Array) -> Start | None:
        try:
            state = self.solve(COARSE, mu, NO_MAP, None, 1e-7)
        except NumericalError:
            return None
        return lambda: wrap_state(COARSE, state, NO_MAP, self.scales.fields)

    def _describe_failure(self, model: FullModel, member: SolutionBatch, mu: Array) -> str:
        state = member.space.modes[..., 0]
        outside = model.inadmissible(state)
        cell = (
            outside.argmax()
            if outside.any()
            else np.abs(model.residual(state)).sum(axis=(1, 2)).argmax()
        )
        centre = member.space.maps.forward(member.a[0], np.full((1, 2), 1 / 3))[cell, 0]
        names = (*self.problem.domain.axes, *self.problem.fields)
        values = (*self.problem.domain.from_unit(centre), *state[cell, 0] * self.scales.fields)
        place = ", ".join(f"{name}={value:.4g}" for name, value in zip(names, values))
        cause = "the state leaves the flux's domain" if outside.any() else "the residual is largest"
        point = self.problem.box.describe(mu)
        return f"the full model did not converge for {point}; {cause} near {place}"

    def _check(self, member: SolutionBatch, mu: Array) -> None:
        """Look in the cells' means for tables read beyond their ends, and inflow at an outflow."""
        mesh, means = member.space.mesh, member.space.modes[:, 0, :, 0] * self.scales.fields
        centres = member.space.maps.forward(member.a[0], np.full((1, 2), 1 / 3))[:, 0]
        check_solution(self.law, mu, centres, means)
        for index, (side, (axis, end)) in enumerate(SIDES.items()):
            if side in self.law.sides:
                cells = (mesh.sides == index).any(axis=1)
                points = centres[cells]
                points[:, axis] = end
                check_solution(self.law, mu, points, means[cells], side)


def solve_for_scales(solver: Solver, mu: Array) -> Scales:
    """Scales from rough solutions at `mu` (n, P), which the data alone can misjudge."""
    law, scales = solver.law, solver.scales

    def rough(point: Array) -> Array | None:
        try:
            return solver.solve(COARSE, point, NO_MAP, None, 1e-9)[:, 0] * scales.fields
        except NumericalError:  # a finer mesh may succeed, and reports it if not
            return None

    found = solver.team.map(rough, list(mu), "first look", grouped=True)
    solved = [k for k, means in enumerate(found) if means is not None]
    if not solved:
        return scales
    places = np.tile(COARSE.corners.mean(axis=1), (len(solved), 1))
    states = np.concatenate([found[k] for k in solved])
    values = law.inputs(places, np.repeat(mu[solved], len(COARSE), axis=0), states)
    return solver.scheme.override(measure_scales(law, values, scales.fields))
