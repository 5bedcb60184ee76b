"""Run the full model: to a tolerance, on a given mesh, or on a trained model's mesh and map."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..domain.films import bound_ratios
from ..domain.problem import Problem
from ..errors import AccuracyWarning, InputError, NumericalError
from ..law.law import Law, statement_of
from ..law.positivity import add_floors
from ..online.interface import TrainedModel
from ..online.surrogate import Surrogate
from ..parameters.box import describe_failed_rows
from ..results.batch import MultiMeshBatch
from ..results.sampling import sample_inputs
from ..results.solution import Solution
from .answers import Output
from .clock import Clock
from .cluster.store import Store
from .cluster.team import Team
from .keywords import parse_options
from .kinds import find_kind
from .options import VISCOSITIES
from .tolerance import Request


def solve(
    law: Law,
    mu: object = None,
    tolerance: Request | None = None,
    *,
    outputs: Mapping[str, Output] | None = None,
    like: TrainedModel | None = None,
    on_failure: str = "raise",
    **options: object,
) -> Solution:
    """Solve the full model for one parameter or a batch. Under mpirun this is collective.

    Args:
        mu: as for `Model.solve`, though it may lie outside the law's ranges.
        tolerance: the relative L¹ error against the true solution, by default 1e-2, or 5e-2 in
            (x, y, t). The default also holds what moves. The mesh is adapted until it is met,
            unless `mesh`, `cells` or `like` fixes it. A dict is as for `train`.
        outputs: as for `train`, for the tolerance to name.
        like: solve on this model's mesh and map, with its degree and viscosity. The solve starts
            from the model's answer, unless there is a `guess`.
        on_failure: "mark" returns NaN for the rows that fail.
        options: those of `train` that concern the full model, `full_model` among them.
    """
    stated = statement_of(law)
    problem = stated.problem
    if on_failure not in ("raise", "mark"):
        raise InputError(f"on_failure is 'raise' or 'mark', not {on_failure!r}")
    kind = find_kind(problem.domain)
    if like is not None:
        like, options = kind.follow(like, options)
    inherited = {} if like is None else _inherit_options(like, law, options)
    given = {"tolerance": tolerance, "outputs": outputs, "progress": False, **inherited, **options}
    chosen = parse_options(given, problem, caller="solve")
    kind.check_options(stated, chosen)
    values, batch = problem.box.parse(mu)
    problem.box.check(values, like is None, batch)
    problem.domain.check_shapes(values)
    run, surrogate = chosen.run, None if like is None else like._surrogate
    if surrogate is not None and surrogate.problem.background is None:  # its modes are whole fields
        stated = replace(stated, problem=replace(problem, background=None))
    clock = Clock(chosen.loop.max_minutes if chosen.mesh.adapts else math.inf)

    def start_clock(row: int) -> Clock:
        """A batch shares the time that the user gives. The default is for each row."""
        if "max_minutes" not in options and chosen.mesh.adapts:
            return Clock(chosen.loop.max_minutes)
        return clock.divide(math.ceil((len(values) - row) * run.ranks_per_solve / team.size))

    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        store = team.once(lambda: Store(run.store))
        stated, found = kind.solve(stated, (values, chosen, team, store, start_clock), surrogate)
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
    if problem.derived:
        problem = bound_ratios(problem, values, sample_inputs(problem, values, members.parts))
    return Solution(problem, values, batch, members, ok, partial(np.array, errors), None, shares)


def has_domain(model: TrainedModel, problem: Problem) -> bool:
    """Whether a model has the same axes, ends and shape as a law's `problem`."""
    ours, theirs = problem.domain, model._surrogate.problem.domain
    if (ours.axes, ours.periodic) != (theirs.axes, theirs.periodic):
        return False
    points = np.random.default_rng(0).random((16, len(ours.bounds)))
    mu = model.bounds.mean(axis=1)
    return np.allclose(ours.from_unit(points, mu), theirs.from_unit(points, mu))


def _inherit_options(like: TrainedModel, law: Law, options: dict[str, object]) -> dict[str, object]:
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
