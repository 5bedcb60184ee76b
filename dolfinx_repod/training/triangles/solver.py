"""Full solves of one law on any mesh and under any map, with their fall-backs and their store."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ...domain.domain import SIDES, Domain
from ...domain.problem import Problem
from ...errors import InputError, NumericalError
from ...law.checks import check_solution
from ...law.pointwise import ScaledLaw, build_terms
from ...law.scales import Scales, estimate_scales
from ...law.statement import Statement
from ...online.residual.terms import Terms
from ...parameters.designs import golden_lattice
from ...reduction.budget import DEFAULT_TOLERANCE
from ...reduction.options import MeshOptions
from ...reduction.snapshots import wrap_state
from ...results.batch import SolutionBatch
from ...sources.dg.continuation import converge
from ...sources.dg.meshes import from_dolfinx
from ...sources.dg.solver import FullModel
from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.mesh import Mesh
from ...symbolic.tape import evaluate
from ...types import Array
from ..answers import Outputs
from ..clock import Clock
from ..cluster.store import Store, digest
from ..cluster.team import Team
from ..options import Options, SchemeOptions
from ..survey import Plan
from ..workspace import Workspace

_FIRST_CELLS = {1: 1024, 2: 96}
"""By the axes in space: the finest of the first three grids. Each takes under a second."""


def spread_points(cells: int) -> Array:
    """Points (k, 2) for an L¹ norm: enough for dozens to fall inside a front on that grid."""
    count, after = 17711, 28657  # Fibonacci numbers suit the lattice
    while count < 10 * cells:
        count, after = after, count + after
    return golden_lattice(count)[::-1].T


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

    def guess(self, points: Array, mu: Array) -> Array:
        """The user's guess, or else the law's data carried across; less the background."""
        return self.law.problem.depart(points, mu, self._guess_fields(points, mu))

    def _guess_fields(self, points: Array, mu: Array) -> Array:
        if self.options.guess is None:
            return np.moveaxis(evaluate(self.law.guess(), self.law.inputs(points, mu)), 0, -1)
        domain = self.law.problem.domain
        places = np.moveaxis(domain.from_unit(points, mu), -1, 0)[: len(domain.axes)]
        parts = list(self.options.guess(*places, mu))
        if len(parts) != len(self.law.state):
            raise InputError(
                f"guess({', '.join(domain.axes)}, mu) must return an array for each field"
            )
        return np.stack(np.broadcast_arrays(places[0], *parts)[1:], axis=-1)

    def open_workspace(self, team: Team, store: Store, clock: Clock) -> Workspace:
        guess = self.guess if self.options.guess else None
        return Workspace.open(self.law, self.data_scales, team, store, clock, guess)

    def plan_survey(self, options: Options) -> Plan:
        request = options.tolerance or (None if options.mesh.adapts else DEFAULT_TOLERANCE)
        cells, few = _FIRST_CELLS[self.law.problem.domain.dimension], golden_lattice(4181).T
        held = request, Outputs(options.outputs), DEFAULT_TOLERANCE
        return Plan(cells, few, spread_points, *held, True, self.override)

    def bind(self, scales: Scales) -> Terms:
        return self.terms.bind(scales.constants(self.law.steady))


def discretise(law: Statement, options: SchemeOptions, kind: type[Scheme] = Scheme) -> Scheme:
    """The scheme of a law. One with a `Steady` start goes through `solve_steady_start` first."""
    scaled = ScaledLaw(law, options.numerical_flux, options.wave_speed)
    return kind(law, options, build_terms(scaled, options.degree, options.viscosity))


def build_first_mesh(domain: Domain, options: MeshOptions) -> Mesh:
    """The user's mesh, or a uniform one whose cells are square in the user's units if fixed."""
    if options.mesh is not None:
        return from_dolfinx(options.mesh, domain)
    squares = (options.cells or min(512, options.max_cells)) / 2
    length, height = domain.lengths
    # Units of x and t are arbitrary, so a long channel must not starve time of cells.
    aspect = np.clip(length / height, 0.5, 2) if options.norms == "physical" else 1.0
    rows = max(1, round(np.sqrt(squares / aspect)))
    return Mesh.uniform(max(1, round(squares / rows)), rows, domain)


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
            self.release()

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
        guess = (
            self.options.guess and self._guess(Mesh.uniform(12, 12), centre) * self.scales.fields
        )
        petsc = dict(self.options.petsc_options or {})
        return digest(self.scheme.terms.to_tree(), self.degree, guess, petsc)

    def _model(self, mesh: Mesh) -> FullModel:
        """The assembled model of `mesh`. Only one is kept, since its matrices are large."""
        constants = self.scales.constants(self.law.steady)
        if mesh not in self._models:
            self.release()
            sizes = (len(self.problem.box), mesh, self.degree)
            comm, extra = self.team.group, self.options.petsc_options
            self._models[mesh] = FullModel(self.scheme.terms, constants, *sizes, comm, extra)
        self._models[mesh].set_constants(constants)
        return self._models[mesh]

    def release(self) -> None:
        """Free the matrices, for a stage that needs the memory. Collective."""
        while self._models:
            self._models.popitem()[1].close()

    def _guess(self, mesh: Mesh, mu: Array) -> Array:
        points = mesh.positions(triangle.cell_rule(self.degree)[0])
        return dg_fields.project(self.scheme.guess(points, mu), self.degree) / self.scales.fields

    def solve(
        self,
        mesh: Mesh,
        mu: Array,
        displacement: Array,
        start: Array | None,
        precision: float,
        clock: Clock,
        most_steps: int | None = None,
        correction: Array | None = None,
    ) -> Array:
        """The scaled state, from the store or solved now and stored.

        `start` is a scaled state near it. Without one, the solve starts cold, from the guess.
        A `correction` is added to it, unless that takes more cells out of the flux's domain, as it
        can at a strong shock. `most_steps` is that of `converge`.
        """
        if self.law.water is not None and self.law.water.stepped:
            raise InputError(
                "DG cannot take a step in the bed; leave out the options that ask for DG, "
                "or spread the step over a short distance"
            )
        group, scales = self.team.group, self.scales
        place = (mesh.to_tree(), mu, displacement, scales.fields, scales.speeds, precision)
        name = f"snapshot-{digest(self._name, place)}"
        stored = group.bcast(self.store.get(name) if group.rank == 0 else None)
        if stored is not None:
            return stored["state"]
        with clock.watch(group):  # compiling the forms of a long law takes minutes
            model = self._model(mesh)
        model.set_problem(mu, displacement)
        guess = self._guess(mesh, mu) if start is None else start
        if correction is not None:
            guess = min(guess + correction, guess, key=lambda u: model.inadmissible(u).sum())
        tick = partial(clock.check, group)
        attempt = converge(model, guess, precision, start is not None, tick, most_steps)
        member = wrap_state(mesh, attempt.state, displacement, scales.fields)
        if not attempt.converged:
            raise NumericalError(self._describe_failure(model, member, mu))
        check_state(self.law, member, mu)
        if group.rank == 0:
            self.store.put(name, {"state": attempt.state, "mu": mu, "steps": attempt.steps})
        return attempt.state

    def _describe_failure(self, model: FullModel, member: SolutionBatch, mu: Array) -> str:
        state = member.space.modes[..., 0]
        outside = model.inadmissible(state)
        cell = (
            outside.argmax()
            if outside.any()
            else np.abs(model.residual(state)).sum(axis=(1, 2)).argmax()
        )
        centre = member.space.maps.forward(member.a[0], np.full((1, 2), 1 / 3))[cell, 0]
        fields = zip(self.problem.fields, state[cell, 0] * self.scales.fields)
        values = ", ".join(f"{name}={value:.4g}" for name, value in fields)
        place = f"{self.problem.domain.describe(centre, mu)}, {values}"
        cause = "the state leaves the flux's domain" if outside.any() else "the residual is largest"
        point = self.problem.box.describe(mu)
        return f"the full model did not converge for {point}; {cause} near {place}"


def check_state(law: Statement, member: SolutionBatch, mu: Array) -> None:
    """Look in the cells' means for tables read beyond their ends, and inflow at an outflow."""
    mesh, means = member.space.mesh, member.space.modes[:, 0, :, 0] * member.space.scales
    centres = member.space.maps.forward(member.a[0], np.full((1, 2), 1 / 3))[:, 0]
    check_solution(law, mu, centres, means)
    domain = law.problem.domain
    for side in law.sides:
        if domain.scheme_sides[side] is None:
            points = domain.project(golden_lattice(233).T, side)
            states = means[member.space.maps.inverse(member.a, np.zeros(233, int), points.T)[0]]
        else:
            cells = (mesh.sides == list(SIDES).index(side)).any(axis=1)
            points, states = domain.project(centres[cells], side), means[cells]
        check_solution(law, mu, points, states, side)
