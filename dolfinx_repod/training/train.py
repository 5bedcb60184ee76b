"""Train a reduced model of a law."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx

from ..errors import AccuracyWarning, InputError
from ..fem.remeshing import can_stretch
from ..law.law import Law
from ..law.scales import Scales
from ..law.sides import SideReport, review_sides
from ..law.statement import Statement
from ..law.steady import solve_steady_start
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.surrogate import Surrogate
from ..reduction.basis import predict
from ..types import Array
from .cluster.store import Store
from .cluster.team import Team
from .from_data import train_from_data
from .keywords import parse_options
from .loop import Training
from .options import Options
from .solver import Solver, discretise, statement_of


def train(
    law: Law,
    tolerance: float | None = None,
    *,
    samples: Any = None,
    snapshots: Any = None,
    **options: Any,
) -> Model:
    """Train a model of `law`. Under mpirun this is collective, and every rank gets the model.

    Args:
        tolerance: the relative L¹ error against the true solution: worst field, mean over the
            parameter box. By default 1e-2, or a tenth of the solutions' variation if that is less.
            A model that falls short is returned with an `AccuracyWarning` that says why.
        samples: your own parameters (n, P), or a number of random ones. By default training
            solves where its estimate is worst.
        snapshots: another solver's `(mu, x, t, u)`, as for `fit`, to project on in place of ours.
            Errors and the tolerance are then relative to those data.
        options: see docs/reference.md; `preset="paper"` gives Taddei and Zhang's choices.
    """
    problem = statement_of(law).problem
    given = {"tolerance": tolerance, **options, **({} if samples is None else {"samples": samples})}
    chosen = parse_options(given, problem.fields, "train" if snapshots is None else "snapshots")
    problem.sensor_formulas(chosen.map.sensor)
    if not len(problem.box):
        raise InputError("the law has no parameter with a range, so use solve in place of train")
    run = chosen.run
    with Team(run.comm, run.ranks_per_solve, run.progress) as team:
        scheme = discretise(solve_steady_start(statement_of(law)), chosen.scheme)
        scales, store = scheme.data_scales, team.once(lambda: Store(run.store))
        solves: dict[str, Any] = {"failures": []}
        if snapshots is None:
            with Solver(scheme, scales, team, store) as solver:
                surrogate, scales, solves = _train_on_solves(solver, chosen)
        else:
            surrogate, scales = train_from_data(scheme, snapshots, chosen, team)
        record = {
            **surrogate.record,
            "settings": chosen.record(),
            "scales": scales.to_record(),
            **solves,
            **_review_sides(scheme.law, scales, surrogate)._asdict(),
            "versions": {**collect_versions(), "dolfinx": dolfinx.__version__},
        }
    _warn(record)
    return Model(replace(surrogate, record=record))


def _train_on_solves(solver: Solver, options: Options) -> tuple[Surrogate, Scales, dict[str, Any]]:
    """The model, the scales that it was solved in, and the record of its solves."""
    team = solver.team
    if options.mesh.adapts and not can_stretch():
        team.say("Gmsh is missing, so cells are bisected; python-gmsh would need far fewer")
    training = Training(solver, options)
    surrogate, sampler = training.run(), training.sampler
    cost = {"solved": len(sampler.asked), "seconds": training.elapsed(), "ranks": team.size}
    solves = {"cost": cost, "failures": list(sampler.failures.values())}
    return surrogate, training.solver.scales, solves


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
        reached = (
            f"the error is {check['error']['mean']:.2e}, above the tolerance {check['target']:.2e}"
        )
        notes.append(f"{reached}: {check['limit']}")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
