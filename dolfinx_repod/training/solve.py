"""Run the full model: to a tolerance, on a given mesh, or on a trained model's mesh and map."""

from __future__ import annotations

import time
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning, InputError, NumericalError, spell
from ..geometry.mesh import Mesh
from ..law.law import Law
from ..law.scales import Scales
from ..law.sides import review_sides
from ..law.statement import Statement
from ..law.steady import solve_steady_start, solve_steady_start_at
from ..online.interface import TrainedModel
from ..online.surrogate import Surrogate
from ..parameters.box import describe_failed_rows
from ..parameters.designs import golden_lattice
from ..reduction import budget
from ..reduction.basis import predict
from ..reduction.budget import DEFAULT_TOLERANCE, choose_precision, default_target
from ..reduction.snapshots import Snapshots
from ..results.batch import MultiMeshBatch, SolutionBatch
from ..results.solution import Solution
from ..types import Array
from .adapting import choose_cell_count, update_mesh
from .cluster.store import Store
from .cluster.team import Team
from .keywords import parse_options
from .options import VISCOSITIES, Options
from .sampling import measure_discretisation_errors
from .solver import (
    NO_MAP,
    Solver,
    Start,
    build_first_mesh,
    discretise,
    solve_for_scales,
    statement_of,
)

_ROUND_OFF = 1e-11
"""The residual of a solve on a mesh that the user chose, where solves get compared closely."""


class Result(NamedTuple):
    """One solution, its estimated `error`, the `target` for that, and any `ill_posed` sides."""

    member: SolutionBatch
    error: float
    target: float
    ill_posed: tuple[str, ...] = ()


def solve(
    law: Law,
    mu: Any = None,
    tolerance: float | None = None,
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
            `mesh`, `cells` or `like` fixes it.
        like: solve on this model's mesh and map, with its degree and viscosity. The solve starts
            from the model's answer, unless there is a `guess`.
        on_failure: "mark" returns NaN for the rows that fail.
        options: those of `train` that concern the full model.
    """
    problem = statement_of(law).problem
    if on_failure not in ("raise", "mark"):
        raise InputError(f"on_failure is 'raise' or 'mark', not {on_failure!r}")
    inherited = {} if like is None else _inherit_options(like, law, options)
    given = {"tolerance": tolerance, "progress": False, **inherited, **options}
    chosen = parse_options(given, problem.fields, caller="solve")
    values, batch = problem.box.parse(mu)
    problem.box.check(values, like is None, batch)
    run, surrogate = chosen.run, None if like is None else like._surrogate
    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        scheme = discretise(solve_steady_start(statement_of(law)), chosen.scheme)
        scales, store = scheme.data_scales, team.once(lambda: Store(run.store))
        mesh = build_first_mesh(problem.domain, chosen.mesh)
        # Each parameter is one group's own business, from the first mesh to the last.
        with (
            Team(team.group, team.group.size) as group,
            Solver(scheme, scales, group, store) as solver,
        ):
            task = partial(_attempt, statement_of(law), solver, chosen, mesh, surrogate)
            found = team.map(task, list(values), "solving", grouped=True)
    ok = np.array([not isinstance(result, str) for result in found])
    if not ok.all() and (on_failure == "raise" or not ok.any()):
        cause = found[int(ok.argmin())]
        raise NumericalError(describe_failed_rows(~ok, cause) if batch else cause)
    results = [result if good else found[int(ok.argmax())] for result, good in zip(found, ok)]
    worst = int(np.argmax(ok * [result.error / result.target for result in results]))
    _warn_if_missed(results[worst], problem.box.describe(values[worst]))
    for note in max((result.ill_posed for result in results), key=len):
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    estimate = partial(np.array, [result.error for result in results])
    members = MultiMeshBatch([result.member for result in results])
    return Solution(problem, values, batch, members, ok, estimate)


def _warn_if_missed(result: Result, place: str) -> None:
    if result.error > result.target:
        warning = AccuracyWarning(
            f"the error for {place} is {result.error:.2e}, above the tolerance "
            f"{result.target:.2e}: {spell('max_cells')}, {spell('max_minutes')} or a fixed mesh "
            "limits it"
        )
        warning.missed_tolerance = True
        warnings.warn(warning, stacklevel=3)


def _inherit_options(like: TrainedModel, law: Law, options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(getattr(like, "_surrogate", None), Surrogate) or "scales" not in like.info:
        raise InputError("like must be a model that was trained on a law")
    same = like.fields == law.fields and like.parameters == law.parameters
    if not same or not np.allclose(like.domain, statement_of(law).problem.domain.bounds):
        raise InputError("the model given as like has other fields, parameters or domain")
    settings = like.info["settings"]
    for name in ("numerical_flux", "wave_speed"):
        if settings[name] and name not in options:
            raise InputError(f"the model was trained with its own {name}; pass that again")
    for name in options.keys() & {"mesh", "cells", "degree", "scales", "preset"}:
        raise InputError(f"like fixes the discretisation, so {name} cannot be given too")
    viscosity = settings["viscosity"]
    kind = VISCOSITIES[viscosity.pop("kind")]
    return {"degree": settings["degree"], "viscosity": kind(**viscosity)}


def _attempt(
    law: Statement, solver: Solver, options: Options, mesh: Mesh, like: Surrogate | None, mu: Array
) -> Result | str:
    try:
        with ExitStack() as stack:
            # The solver's steady start holds inside the box alone.
            if law.settles and law.problem.box.find_refused(mu, False).any():
                scheme = discretise(solve_steady_start_at(law, mu), options.scheme)
                own = Solver(scheme, scheme.data_scales, solver.team, solver.store)
                solver = stack.enter_context(own)
            if like is None:
                solver = replace(solver, scales=solve_for_scales(solver, mu[None]))
                result = _adapt(solver, options, mesh, mu)
            else:
                solver = replace(solver, scales=Scales.from_record(like.record["scales"]))
                result = _solve_like(solver, like, mu, options.tolerance)
    except NumericalError as error:
        return str(error)
    sides = review_sides(
        solver.law, solver.scales, [(mu, lambda at: result.member.tabulate(at)[0])]
    )
    return result._replace(ill_posed=tuple(sides.ill_posed))


def _solve_snapshot(
    solver: Solver,
    mesh: Mesh,
    mu: Array,
    displacement: Array,
    start: Start | None,
    precision: float,
) -> Snapshots:
    state = solver.solve(mesh, mu, displacement, start, precision)
    unit = solver.problem.box.to_unit(mu[None])
    return Snapshots(
        solver.problem, mesh, solver.scales.fields, unit, state[None], displacement[None]
    )


def _solve_like(solver: Solver, like: Surrogate, mu: Array, tolerance: float | None) -> Result:
    unit = like.problem.box.to_unit(mu[None])
    displacement = np.tensordot(like.map_fit(unit)[0], like.space.map_modes, 1)
    start = None if solver.options.guess else partial(predict, like, unit)
    precision = choose_precision(min(like.estimator.errors.mean() + 1e-9, 1e-3))
    found = _solve_snapshot(solver, like.space.mesh, mu, displacement, start, precision)
    error = float(like.estimator.interpolate_errors(unit)[0])
    return Result(found.member(0), error, tolerance or np.inf)


def _measure_change(member: SolutionBatch) -> float:
    """The mean distance from the initial state, in the scaled field that moves most."""
    points = golden_lattice(2584)
    now, first = (member.tabulate(places)[0] for places in (points, points * [[1], [0]]))
    return float((np.abs(now - first).mean(axis=0) / member.space.scales).max())


def _adapt(solver: Solver, options: Options, mesh: Mesh, mu: Array) -> Result:
    started = time.monotonic()
    target = options.tolerance or DEFAULT_TOLERANCE
    history: list[tuple[int, float]] = []
    start, gain = None, np.nan
    while True:
        precision = choose_precision(target) if options.mesh.adapts else _ROUND_OFF
        found = _solve_snapshot(solver, mesh, mu, NO_MAP, start, precision)
        if options.tolerance is None and options.mesh.adapts and not solver.law.steady:
            target = default_target(_measure_change(found.member(0)))
        indicator = float(found.modal_indicator()[0])
        late = solver.team.once(lambda: time.monotonic() - started > 30 * options.loop.max_minutes)
        last = late or not options.mesh.adapts or len(mesh) >= 0.88 * options.mesh.max_cells
        # The costly check waits until the cheap indicator says that it may pass.
        if last or not gain * indicator > 1.2 * target:
            loose = 100 * choose_precision(target)
            [measured] = measure_discretisation_errors(solver, found, loose)
            gain = gain if np.isnan(measured) else measured / indicator
        history.append((len(mesh), gain * indicator))
        if np.isnan(gain):
            place = solver.problem.box.describe(mu)
            raise NumericalError(f"the error for {place} is unknown: a finer mesh did not converge")
        # Data can hide between the points of the first mesh, so that one is never trusted.
        if last or (history[-1][1] <= budget.SOLVE_ENOUGH * target and len(history) > 1):
            promised = options.mesh.adapts or options.tolerance
            return Result(found.member(0), history[-1][1], target if promised else np.inf)
        cells = min(choose_cell_count(history, budget.SOLVE_AIM * target), options.mesh.max_cells)
        mesh = update_mesh(solver, found, found.displacements, cells, history[-1][1])
        start = partial(found.member, 0)
