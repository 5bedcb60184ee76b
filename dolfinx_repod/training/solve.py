"""Run the full model: to a tolerance, on a given mesh, or on a trained model's mesh and map."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError, NumericalError, spell
from ..finite_volume.profiles.start import solve_steady_start, solve_steady_start_at
from ..geometry.triangles.mesh import Mesh
from ..law.law import Law, statement_of
from ..law.positivity import add_floors
from ..law.scales import Scales
from ..law.sides import review_sides
from ..law.statement import Statement
from ..online.interface import TrainedModel
from ..online.surrogate import Surrogate
from ..parameters.box import describe_failed_rows
from ..reduction import budget
from ..reduction.budget import DEFAULT_TOLERANCE
from ..reduction.snapshots import wrap_state
from ..registration.mapping import FittedMap
from ..results.batch import MultiMeshBatch
from ..results.solution import Solution
from ..types import Array
from .clock import Clock, OutOfTime
from .cluster.store import Store
from .cluster.team import Team
from .keywords import parse_options
from .options import VISCOSITIES, Options
from .planar.options import check_options, is_planar
from .planar.solving import solve_planar
from .result import Result
from .solver import Solver, build_first_mesh, discretise, has_domain
from .stages.choosing import choose_full_model, choose_references
from .stages.finishing import choose_floors, find_least
from .stages.marching import Survey, survey_law
from .stages.meshing import Discretisation, Mesher
from .stages.references import MarchedReferences
from .stages.resolving import disown_result
from .stages.solving import FiniteVolumes, FullModel, Galerkin, Unsuitable
from .stages.workspace import Workspace
from .tolerance import Request

_ROUND_OFF = 1e-11
"""The residual of a solve on a mesh that the user chose, where solves get compared closely."""


def solve(
    law: Law,
    mu: Any = None,
    tolerance: Request | None = None,
    *,
    like: TrainedModel | None = None,
    on_failure: str = "raise",
    **options: Any,
) -> Solution:
    """Solve the full model for one parameter or a batch. Under mpirun this is collective.

    Args:
        mu: as for `Model.solve`, though it may lie outside the law's ranges.
        tolerance: the relative L¹ error against the true solution, by default 1e-2 and a tenth
            of the change from the initial state. The mesh is adapted until it is met, unless
            `mesh`, `cells` or `like` fixes it. A dict is as for `train`.
        like: solve on this model's mesh and map, with its degree and viscosity. The solve starts
            from the model's answer, unless there is a `guess`.
        on_failure: "mark" returns NaN for the rows that fail.
        options: those of `train` that concern the full model, `full_model` among them.
    """
    stated = statement_of(law)
    problem = stated.problem
    if on_failure not in ("raise", "mark"):
        raise InputError(f"on_failure is 'raise' or 'mark', not {on_failure!r}")
    inherited = {} if like is None or is_planar(problem) else _inherit_options(like, law, options)
    given = {"tolerance": tolerance, "progress": False, **inherited, **options}
    chosen = parse_options(given, problem, caller="solve")
    if is_planar(problem):
        check_options(chosen, like)
    values, batch = problem.box.parse(mu)
    problem.box.check(values, like is None, batch)
    run, surrogate = chosen.run, None if like is None else like._surrogate
    if surrogate is not None and surrogate.problem.background is None:  # its modes are whole fields
        stated = replace(stated, problem=replace(problem, background=None))
    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        store = team.once(lambda: Store(run.store))
        solve_rows = solve_planar if is_planar(problem) else partial(_solve_rows, like=surrogate)
        found = solve_rows(stated, values, chosen, team, store)
    ok = np.array([not isinstance(result, str) for result in found])
    if not ok.all() and (on_failure == "raise" or not ok.any()):
        cause = next(result for result in found if isinstance(result, str))
        raise NumericalError(describe_failed_rows(~ok, cause) if batch else cause)
    stand_in = next(result for result in found if not isinstance(result, str))
    results = [stand_in if isinstance(result, str) else result for result in found]
    worst = int(np.argmax(ok * [result.used for result in results]))
    if results[worst].miss:
        place = problem.box.describe(values[worst])
        warning = AccuracyWarning(f"the error for {place} is {results[worst].miss}")
        warning.missed_tolerance = True
        warnings.warn(warning, stacklevel=2)
    for note in max((result.ill_posed for result in results), key=len):
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    errors = np.array([result.error for result in results])
    shares = {
        name: np.array([result.errors[name] for result in results]) / (errors + 1e-300)
        for name in results[0].errors
    }
    # One floor serves the whole batch, so it is under every row's own, and under every row.
    floors = {
        name: min(result.floors.get(name, 0.0) for result in results)
        for result in results
        for name in result.floors
    }
    problem = add_floors(stated, floors)
    members = MultiMeshBatch([result.member for result in results])
    return Solution(problem, values, batch, members, ok, partial(np.array, errors), None, shares)


def _solve_rows(
    law: Statement, mu: Array, options: Options, team: Team, store: Store, like: Surrogate | None
) -> list[Result | str]:
    """For each row of `mu` (n, P), its solution or the cause of its failure."""
    scheme = discretise(solve_steady_start(law), options.scheme)
    # Each parameter is one group's own business, from the first mesh to the last.
    with (
        Team(team.group, team.group.size) as group,
        Solver(scheme, scheme.data_scales, group, store) as solver,
    ):
        task = partial(_attempt, law, solver, options, like)
        if options.mesh.mesh is not None:  # it may be spread over all the ranks
            task = partial(task, mesh=build_first_mesh(law.problem.domain, options.mesh))
        return team.map(task, list(mu), "solving", grouped=True)


def _inherit_options(like: TrainedModel, law: Law, options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(getattr(like, "_surrogate", None), Surrogate) or "scales" not in like.info:
        raise InputError("like must be a model that was trained on a law")
    same = like.fields == law.fields and like.parameters == law.parameters
    if not same or not has_domain(like, statement_of(law).problem):
        raise InputError("the model given as like has other fields, parameters or domain")
    settings = like.info["settings"]
    for name in ("numerical_flux", "wave_speed"):
        if settings[name] and name not in options:
            raise InputError(f"the model was trained with its own {name}; pass that again")
    for name in options.keys() & {"mesh", "cells", "degree", "scales", "preset"}:
        raise InputError(f"like fixes the discretisation, so {name} cannot be given too")
    if options.get("full_model") == "finite_volume":
        raise InputError("like solves by DG on the model's mesh, so full_model cannot be given too")
    viscosity = settings["viscosity"]
    kind = VISCOSITIES[viscosity.pop("kind")]
    return {"degree": settings["degree"], "viscosity": kind(**viscosity)}


def _attempt(
    law: Statement,
    solver: Solver,
    options: Options,
    like: Surrogate | None,
    mu: Array,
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
                clock = Clock(options.loop.max_minutes)
                work = Workspace.open(solver.scheme, solver.team, solver.store, clock)
                request = options.tolerance or (None if options.mesh.adapts else DEFAULT_TOLERANCE)
                survey = survey_law(work, solver.scheme, mu[None], request)
                solver = replace(solver, scales=survey.scales)
                result = _solve_to_tolerance(work, survey, solver, options, mesh)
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
    unit, mesh, scales = (
        like.problem.box.to_unit(mu[None]),
        like.triangles.mesh,
        solver.scales.fields,
    )
    displacement, start = np.tensordot(like.map_fit(unit)[0], like.triangles.map_modes, 1), None
    if solver.options.guess is None:
        start = like.triangles.modes @ like.state_fit(unit)[0] * like.triangles.scales / scales
    precision = budget.choose_precision(min(like.estimator.errors.mean() + 1e-9, 1e-3))
    state = solver.solve(mesh, mu, displacement, start, precision)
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
    work: Workspace, survey: Survey, solver: Solver, options: Options, mesh: Mesh | None
) -> Result:
    """The stage "mesh" of a training, with no map and the one parameter as its probe."""
    tolerance, adapts, tried = survey.tolerance, options.mesh.adapts, list[Discretisation]()
    maps = FittedMap.identity(len(work.law.problem.box), work.law.problem.domain.periodic)
    first = mesh or build_first_mesh(work.law.problem.domain, options.mesh)

    def run(full: FullModel) -> Discretisation:
        references = choose_references(work, survey, full, adapts)
        mesher = Mesher(full, references, survey.probes, options.mesh.max_cells, tried.append)
        if not adapts:
            return replace(mesher.probe(first, maps, None), limit="the mesh is fixed")
        aim = budget.SOLVE if isinstance(full, Galerkin) else budget.PROJECTION
        found = mesher.adapt(maps, aim, None)
        if found.limit and tolerance.used(found.errors) > 1 and getattr(full, "most_steps", None):
            raise Unsuitable("DG falls short of the tolerance")
        return found

    precision = budget.choose_precision(tolerance.relative) if adapts else _ROUND_OFF
    if adapts:
        work.clock.arm()
    try:
        found = choose_full_model(work, survey, solver, options, precision, run)[0]
    except OutOfTime:
        work.clock.relent()
        measured = [found for found in tried if np.isfinite(found.errors).all()]
        if not measured:
            draft = FiniteVolumes(work, survey, solver.degree, survey.cells)
            references = MarchedReferences(work, survey, survey.cells)
            measured = [Mesher(draft, references, survey.probes, 0).probe(first, maps, None)]
        found = min(measured, key=lambda found: tolerance.used(found.errors))
        found = replace(
            found, limit=f"{spell('max_minutes')}={options.loop.max_minutes:g} is reached"
        )
    used, limit = tolerance.used(found.errors), found.limit or "no finer run is affordable"
    missed = used > 1 and (adapts or options.tolerance)
    return Result(
        found.probes.member(0),
        float(tolerance.worst_field(found.errors)[0]),
        dict(zip(work.law.problem.quantities, found.errors[0].tolist())),
        used,
        f"{tolerance.describe_miss(found.errors)}: {limit}" if missed else "",
        choose_floors(work, survey, *find_least(work, found.probes)),
    )
