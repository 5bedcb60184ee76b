"""Train a reduced model of a law."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import dolfinx

from ..errors import AccuracyWarning, InputError
from ..law.law import Law, statement_of
from ..law.scales import Scales
from ..law.sides import SideReport, review_sides
from ..law.statement import Statement
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.surrogate import Surrogate
from ..online.validation import Validation
from ..parameters.designs import check_dimension
from ..reduction.basis import predict
from ..sources.data.dataset import check_takes_snapshots
from ..sources.finite_volume.profiles.start import solve_steady_start
from ..types import Array
from .answers import Output
from .clock import Clock
from .cluster.store import Store
from .cluster.team import Team
from .data.projected import ProjectedData
from .driver import build_model
from .keywords import parse_options
from .kinds import Trained, find_kind
from .marched import LawSource, choose_first_samples
from .tolerance import Request


def train(
    law: Law,
    tolerance: Request | None = None,
    *,
    samples: object = None,
    ensemble: object = None,
    snapshots: object = None,
    outputs: Mapping[str, Output] | None = None,
    **options: object,
) -> Model:
    """Train a model of `law`. Under mpirun this is collective, and every rank gets the model.

    Args:
        tolerance: the relative L¹ error against the true solution: worst field, mean over the
            parameter box. By default 5e-2 in (x, y, t); else 1e-2, or a tenth of the solutions'
            variation if that is less. The default also holds what moves, inside and on the sides.
            A dict holds named fields, derived quantities or outputs alone, each to a relative error
            or an `Absolute` one. A model that falls short is returned with an `AccuracyWarning`.
        outputs: functions of one solution by name, each giving a number or an array. Their errors
            are reported, and held at 95% of parameters if the tolerance names them.
        samples: your own parameters (n, P), or a number of random ones. By default training
            solves where its estimate is worst.
        ensemble: many parameter sets, as a batch of queries, to train for in place of the whole
            box. Some are solved, others measure the error, and the estimate grows away from them.
        snapshots: another solver's `(mu, x, t, u)`, as for `fit`, to project on in place of ours.
            Errors and the tolerance are then relative to those data.
        options: see docs/reference.md; `preset="paper"` gives Taddei and Zhang's choices.
    """
    stated = statement_of(law)
    if ensemble is not None:
        if snapshots is not None:
            raise InputError("an ensemble says what to solve, so snapshots cannot be given too")
        narrowed = replace(stated.problem, box=stated.problem.box.narrow(ensemble))
        stated = replace(stated, problem=narrowed)
    problem = stated.problem
    given = {"tolerance": tolerance, "outputs": outputs, **options}
    given |= {} if samples is None else {"samples": samples}
    chosen = parse_options(given, problem, "train" if snapshots is None else "snapshots")
    problem.sensor_formulas(chosen.map.sensor)
    if snapshots is not None:
        check_takes_snapshots(problem.domain)
    kind = find_kind(problem.domain)
    kind.check_options(stated, chosen)
    if not len(problem.box):
        raise InputError("the law has no parameter with a range, so use solve in place of train")
    check_dimension(len(problem.box))
    if snapshots is None:
        choose_first_samples(problem.box, chosen.loop.samples)  # a mistake shows before any work
    run, clock = chosen.run, Clock(chosen.loop.max_minutes)
    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        stated, store = solve_steady_start(stated), team.once(lambda: Store(run.store))

        def run_source(open_source: Callable[..., LawSource], law: Statement) -> Trained:
            source = open_source(law, chosen, team, store, clock)
            return source.close(build_model(source)), source.survey.scales

        if snapshots is None:
            surrogate, scales = kind.train(stated, chosen, run_source)
        else:
            # The data are whole fields, and their model has no background.
            stated = replace(stated, problem=stated.problem.drop_background())
            data = ProjectedData(stated, snapshots, chosen, team)
            surrogate, scales = build_model(data), data.scales
        record = {
            "failures": [],
            **surrogate.record,
            "settings": chosen.record(),
            "scales": scales.to_record(),
            **_review_sides(stated, scales, surrogate)._asdict(),
            "versions": {**collect_versions(), "dolfinx": dolfinx.__version__},
        }
    notes = [f"a parameter is left out of the model: {cause}" for cause in record["failures"]]
    for note in [*notes, *record["ill_posed"], *Validation(**record["validation"]).list_warnings()]:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return Model(replace(surrogate, record=record))


def _review_sides(law: Statement, scales: Scales, surrogate: Surrogate) -> SideReport:
    """What the model shows on the sides, at the parameters that it was trained on."""
    box = surrogate.problem.box
    law = replace(law, problem=replace(law.problem, background=surrogate.problem.background))

    def read(mu: Array, points: Array) -> Array:
        return predict(surrogate, box.to_unit(mu[None])).tabulate(points)[0]

    solutions = ((mu, partial(read, mu)) for mu in surrogate.training["samples"])
    return review_sides(law, scales, solutions)
