"""Full solves of one law on any mesh and under any map, with their fall-backs and their store."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..dg.terms import Terms
from ..errors import InputError, NumericalError
from ..fem.continuation import converge
from ..fem.meshes import from_dolfinx
from ..fem.solver import FullModel
from ..geometry import dg_fields, triangle
from ..geometry.domain import SIDES
from ..geometry.mesh import Mesh
from ..law.checks import check_solution
from ..law.law import Law
from ..law.pointwise import ScaledLaw, build_terms
from ..law.scales import Scales, estimate_scales, measure_scales
from ..law.statement import Statement
from ..law.steady import solve_steady_start, solve_steady_start_at
from ..reduction.snapshots import transfer, wrap_state
from ..results.batch import SolutionBatch
from ..symbolic.tape import evaluate
from ..types import Array
from .cluster.store import Store, digest
from .cluster.team import Team
from .options import Options

NO_MAP = np.zeros((2, 1, 1))
COARSE = Mesh.uniform(12, 12)

Start = Callable[[], SolutionBatch]
"""Makes a solution to start from; a function, since a stored snapshot needs none."""


def statement_of(law: Law) -> Statement:
    if not isinstance(law, Law):
        raise InputError(f"the law must be a Law or a SteadyLaw, not {law!r:.60}")
    return law._statement


class Solver:
    """Solves are collective on the team's group. Use it in a `with` block.

    A steady start holds in the law's box, or else for the parameters `only` (P,) alone.
    """

    def __init__(self, law: Law, options: Options, team: Team, only: Array | None = None) -> None:
        stated = statement_of(law)
        self.law = (
            solve_steady_start_at(stated, only)
            if stated.settles and only is not None
            else solve_steady_start(stated)
        )
        self.options, self.team = options, team
        self.problem, self.degree = self.law.problem, options.degree
        scaled = ScaledLaw(self.law, options.numerical_flux, options.wave_speed)
        self._terms = build_terms(scaled, options.degree, options.viscosity)
        self.scales = self._data_scales = self._overridden(estimate_scales(self.law))
        self.store = team.once(lambda: Store(options.store))
        self._models: dict[Mesh, FullModel] = {}

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        if self.team.group.size == 1 or _[0] is None:
            for model in self._models.values():
                model.close()

    @property
    def terms(self) -> Terms:
        return self._terms.bind(self.scales.constants(self.law.steady))

    @cached_property
    def _name(self) -> str:
        # Where a law has several solutions, the guess picks one.
        centre = self.problem.box.bounds.mean(axis=1)
        guess = self.options.guess and self._guess(COARSE, centre) * self.scales.fields
        petsc = dict(self.options.petsc_options or {})
        return digest(self._terms.to_tree(), self.degree, guess, petsc)

    def _overridden(self, scales: Scales) -> Scales:
        if self.options.scales is None:
            return scales
        sizes = np.array(self.options.scales, dtype=float, ndmin=1)
        if sizes.shape != scales.fields.shape or not np.all((sizes > 0) & (sizes < np.inf)):
            raise InputError(f"scales needs a positive size for each of {self.problem.fields}")
        return Scales(sizes, scales.speeds)

    def first_mesh(self) -> Mesh:
        """The user's mesh, or a uniform one whose cells are square in the user's units if fixed."""
        options = self.options
        if options.mesh is not None:
            return from_dolfinx(options.mesh, self.problem.domain.bounds)
        squares = (options.cells or min(512, options.max_cells)) / 2
        length, height = self.problem.domain.lengths
        # Units of x and t are arbitrary, so a long channel must not starve time of cells.
        aspect = np.clip(length / height, 0.5, 2) if options.norms == "physical" else 1.0
        rows = max(1, round(np.sqrt(squares / aspect)))
        return Mesh.uniform(max(1, round(squares / rows)), rows)

    def measure(self, mu: Array) -> None:
        """Take the scales from rough solutions at `mu` (n, P), which data alone can misjudge."""
        self.scales = self._data_scales

        def rough(point: Array) -> Array | None:
            try:
                return self.solve(COARSE, point, NO_MAP, None, 1e-9)[:, 0] * self.scales.fields
            except NumericalError:  # a finer mesh may succeed, and reports it if not
                return None

        found = self.team.map(rough, list(mu), "first look", grouped=True)
        solved = [k for k, means in enumerate(found) if means is not None]
        if solved:
            places = np.tile(COARSE.corners.mean(axis=1), (len(solved), 1))
            states = np.concatenate([found[k] for k in solved])
            values = self.law.inputs(places, np.repeat(mu[solved], len(COARSE), axis=0), states)
            self.scales = self._overridden(measure_scales(self.law, values, self.scales.fields))

    def _model(self, mesh: Mesh) -> FullModel:
        constants = self.scales.constants(self.law.steady)
        if mesh not in self._models:
            for old in [known for known in self._models if known is not COARSE]:
                if mesh is not COARSE:
                    self._models.pop(old).close()
            sizes = (len(self.problem.box), mesh, self.degree)
            comm, extra = self.team.group, self.options.petsc_options
            self._models[mesh] = FullModel(self._terms, constants, *sizes, comm, extra)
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
