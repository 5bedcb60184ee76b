"""Train a reduced model of a law."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx

from ..data.dataset import check_takes_snapshots
from ..errors import AccuracyWarning, InputError
from ..fem.remeshing import can_stretch
from ..finite_volume.profiles.start import solve_steady_start
from ..law.law import Law, statement_of
from ..law.scales import Scales
from ..law.sides import SideReport, review_sides
from ..law.statement import Statement
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.surrogate import Surrogate
from ..parameters import designs
from ..reduction.basis import predict
from ..reduction.budget import DEFAULT_TOLERANCE
from ..types import Array
from .clock import Clock
from .cluster.store import Store
from .cluster.team import Team
from .driver import Training
from .from_data import train_from_data
from .keywords import parse_options
from .options import Options
from .planar.options import check_options, is_planar
from .planar.training import train_planar
from .solver import Scheme, Solver, discretise
from .stages.compressing import choose_first_samples
from .stages.marching import survey_law
from .stages.resolving import disown_model
from .stages.workspace import Workspace
from .tolerance import Request


def train(
    law: Law,
    tolerance: Request | None = None,
    *,
    samples: Any = None,
    snapshots: Any = None,
    **options: Any,
) -> Model:
    """Train a model of `law`. Under mpirun this is collective, and every rank gets the model.

    Args:
        tolerance: the relative L¹ error against the true solution: worst field, mean over the
            parameter box. By default 5e-2 in (x, y, t); else 1e-2, or a tenth of the solutions'
            variation if that is less. A dict holds named fields or derived quantities alone, each
            to a relative error or an `Absolute` one. A model that falls short is returned with an
            `AccuracyWarning` that says why.
        samples: your own parameters (n, P), or a number of random ones. By default training
            solves where its estimate is worst.
        snapshots: another solver's `(mu, x, t, u)`, as for `fit`, to project on in place of ours.
            Errors and the tolerance are then relative to those data.
        options: see docs/reference.md; `preset="paper"` gives Taddei and Zhang's choices.
    """
    problem = statement_of(law).problem
    given = {"tolerance": tolerance, **options, **({} if samples is None else {"samples": samples})}
    chosen = parse_options(given, problem, "train" if snapshots is None else "snapshots")
    problem.sensor_formulas(chosen.map.sensor)
    if snapshots is not None:
        check_takes_snapshots(problem.domain)
    if is_planar(problem):
        check_options(chosen)
    if not len(problem.box):
        raise InputError("the law has no parameter with a range, so use solve in place of train")
    if snapshots is None:
        choose_first_samples(problem.box, chosen.loop.samples)  # a mistake shows before any work
    run, clock = chosen.run, Clock(chosen.loop.max_minutes)
    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        stated, store = solve_steady_start(statement_of(law)), team.once(lambda: Store(run.store))
        if is_planar(problem):
            surrogate, scales = train_planar(stated, chosen, team, store, clock)
        elif snapshots is None:
            scheme = discretise(stated, chosen.scheme)
            work = Workspace.open(scheme, team, store, clock)
            surrogate, scales = _train_on_solves(work, scheme, chosen)
        else:
            # The data are whole fields, and their model has no background.
            stated = replace(stated, problem=replace(stated.problem, background=None))
            surrogate, scales = train_from_data(
                discretise(stated, chosen.scheme), snapshots, chosen, team
            )
        record = {
            "failures": [],
            **surrogate.record,
            "settings": chosen.record(),
            "scales": scales.to_record(),
            **_review_sides(stated, scales, surrogate)._asdict(),
            "versions": {**collect_versions(), "dolfinx": dolfinx.__version__},
        }
    _warn(record)
    return Model(replace(surrogate, record=record))


def _train_on_solves(work: Workspace, scheme: Scheme, options: Options) -> tuple[Surrogate, Scales]:
    """The model, and the scales that it was solved in."""
    if options.mesh.adapts and not can_stretch():
        work.team.say("Gmsh is missing, so cells are bisected; python-gmsh would need far fewer")
    box = work.law.problem.box
    request = options.tolerance or (None if options.mesh.adapts else DEFAULT_TOLERANCE)
    survey = survey_law(work, scheme, box.from_unit(designs.survey_points(len(box))), request)
    with Solver(scheme, survey.scales, work.team, work.store) as solver:
        model = Training(work, survey, solver, options).run()
    return disown_model(model, survey.unseen), survey.scales


def _review_sides(law: Statement, scales: Scales, surrogate: Surrogate) -> SideReport:
    """What the model shows on the sides, at the parameters that it was trained on."""
    box = surrogate.problem.box

    def read(mu: Array, points: Array) -> Array:
        return predict(surrogate, box.to_unit(mu[None])).tabulate(points)[0]

    solutions = ((mu, partial(read, mu)) for mu in surrogate.training["samples"])
    return review_sides(law, scales, solutions)


def _warn(record: dict[str, Any]) -> None:
    check = record["validation"]
    notes = [f"a parameter is left out of the model: {cause}" for cause in record["failures"]]
    notes += record["ill_posed"]
    if check.get("limit"):
        notes.append(f"the error is {check['limit']}")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
