"""One solve on triangles: to a tolerance, on a given mesh, or on a trained model's mesh and map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError, NumericalError
from ...law.scales import Scales
from ...law.sides import review_sides
from ...law.statement import Statement
from ...online.surrogate import Surrogate
from ...reduction import budget
from ...reduction.snapshots import wrap_state
from ...sources.finite_volume.profiles.start import solve_steady_start, solve_steady_start_at
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..marched import choose_floors
from ..options import Options
from ..resolving import disown_result
from ..result import Result
from ..source import OutOfTime, Unsuitable
from ..survey import Survey, survey_law
from ..tolerance import Request
from ..workspace import Workspace
from .choosing import Choice, choose_references
from .finishing import find_least, mend_run
from .meshing import Discretisation, Mesher
from .references import MarchedReferences
from .solver import Scheme, Solver, build_first_mesh, discretise
from .solving import FiniteVolumes, FullModel, Galerkin

_ROUND_OFF = 1e-11
"""The residual of a solve on a mesh that the user chose, where solves get compared closely."""


def solve_on_triangles(
    law: Statement,
    mu: Array,
    options: Options,
    team: Team,
    store: Store,
    clocks: Callable[[int], Clock],
    like: Surrogate | None,
    kinds: tuple[type[Scheme], type[Mesher]] = (Scheme, Mesher),
) -> list[Result | str]:
    """For each row of `mu` (n, P), its solution or the cause of its failure.

    `clocks(row)` is called as its solve starts.
    """
    scheme = discretise(solve_steady_start(law), options.scheme, kinds[0])
    # Each parameter is one group's own business, from the first mesh to the last.
    with (
        Team(team.group, team.group.size) as group,
        Solver(scheme, scheme.data_scales, group, store) as solver,
    ):
        task = partial(_attempt, kinds[1], law, solver, options, like)
        # A dolfinx mesh may be spread over all the ranks.
        if options.mesh.mesh is not None and law.problem.domain.fills_unit_box:
            task = partial(task, mesh=build_first_mesh(law.problem.domain, options.mesh))
        return team.map(
            lambda row: task(mu[row], clocks(row)), range(len(mu)), "solving", grouped=True
        )


def _attempt(
    kind: type[Mesher],
    law: Statement,
    solver: Solver,
    options: Options,
    like: Surrogate | None,
    mu: Array,
    clock: Clock,
    mesh: Mesh | None = None,
) -> Result | str:
    try:
        with ExitStack() as stack:
            # The solver's steady start holds inside the box alone.
            if law.settles and law.problem.box.find_refused(mu, False).any():
                scheme = discretise(solve_steady_start_at(law, mu), options.scheme)
                own = Solver(scheme, scheme.data_scales, solver.team, solver.store)
                solver = stack.enter_context(own)
            if like is None:
                work = solver.scheme.open_workspace(solver.team, solver.store, clock)
                survey = survey_law(work, mu[None], solver.scheme.plan_survey(options))
                solver = replace(solver, scales=survey.scales)
                result = _solve_to_tolerance(kind, work, survey, solver, options, mesh)
                result = disown_result(result, survey.unseen)
            else:
                solver = replace(solver, scales=Scales.from_record(like.record["scales"]))
                result = _solve_like(solver, like, mu, options.tolerance)
    except NumericalError as error:
        return str(error)
    sides = review_sides(
        solver.law, solver.scales, [(mu, lambda at: result.member.tabulate(at)[0])]
    )
    return result._replace(ill_posed=tuple(sides.ill_posed))


def _solve_like(solver: Solver, like: Surrogate, mu: Array, tolerance: Request | None) -> Result:
    """The DG solution on the model's mesh and map, with the error that training found for those."""
    unit = like.problem.box.to_unit(mu[None])
    mesh = like.triangles.mesh
    scales = solver.scales.fields
    displacement, start = np.tensordot(like.map_fit(unit)[0], like.triangles.map_modes, 1), None
    if solver.options.guess is None:
        start = like.triangles.modes @ like.state_fit(unit)[0] * like.triangles.scales / scales
    precision = budget.choose_precision(min(like.estimator.errors.mean() + 1e-9, 1e-3))
    state = solver.solve(mesh, mu, displacement, start, precision, Clock(np.inf))
    error = float(like.estimator.interpolate_errors(unit)[0])
    errors = {name: share * error for name, share in like.estimate_shares.items()}
    result = Result(wrap_state(mesh, state, displacement, scales), error, errors)
    if isinstance(tolerance, Mapping):
        raise InputError("with like, the tolerance is one number for all the fields")
    if tolerance is None or error <= tolerance:
        return result
    miss = f"{error:.2e}, above the tolerance {tolerance:.2e}: like fixes the mesh"
    return result._replace(used=error / tolerance, miss=miss)


def _solve_to_tolerance(
    kind: type[Mesher],
    work: Workspace,
    survey: Survey,
    solver: Solver,
    options: Options,
    mesh: Mesh | None,
) -> Result:
    """The stage "mesh" of a training, with no map and the one parameter as its probe."""
    tolerance, adapts, tried = survey.tolerance, options.mesh.adapts, list[Discretisation]()
    maps = kind.build_identity(work, survey.probes[0])
    first = mesh or kind.build_first_mesh(work, options.mesh)

    def run(full: FullModel) -> Discretisation:
        references = choose_references(work, survey, full, adapts)
        mesher = kind(full, references, survey.probes, options.mesh.max_cells, tried.append)
        if not adapts:
            return mesher.measure(first, maps)
        aim = budget.SOLVE if isinstance(full, Galerkin) else budget.PROJECTION
        found = mesher.adapt(maps, aim, None)
        while not found.limit and (used := tolerance.used(found.errors)) > 1:
            mesher, aim = mesher.tighten(found, aim, used)
            found = mesher.adapt(maps, aim, found)
            if not found.limit and tolerance.used(found.errors) > budget.FINER * used:
                found = replace(found, limit="refining did not lower it")
        if found.limit and tolerance.used(found.errors) > 1 and full.most_steps:
            raise Unsuitable("it falls short of the tolerance")
        return found

    def try_full_models(choice: Choice) -> Discretisation:
        while True:
            try:
                return run(choice.full)
            except NumericalError as failure:
                choice.fall_back(failure)

    precision = budget.choose_precision(tolerance.finest) if adapts else _ROUND_OFF
    if adapts:
        work.clock.arm()
    try:
        found = try_full_models(Choice(work, survey, solver, options, precision))
    except OutOfTime:
        cause = work.clock.stop()
        measured = [found for found in tried if np.isfinite(found.errors).all()]
        if not measured:
            draft = FiniteVolumes(work, survey, solver.degree, survey.cells)
            references = MarchedReferences(work, survey, survey.cells)
            measured = [kind(draft, references, survey.probes, 0).probe(first, maps, None)]
        found = min(measured, key=lambda found: tolerance.used(found.errors))
        found = replace(found, limit=cause)
    if adapts:
        found = replace(found, probes=mend_run(found.probes, solver.terms, options))
    used, limit = tolerance.used(found.errors), found.limit
    missed = used > 1 and (adapts or options.tolerance)
    return Result(
        found.probes.member(0),
        float(tolerance.worst_field(found.errors)[0]),
        dict(zip(work.law.problem.quantities, found.errors[0].tolist())),
        used,
        f"{tolerance.describe_miss(found.errors)}: {limit}" if missed else "",
        choose_floors(work, survey, *find_least(work, found.probes)),
    )
