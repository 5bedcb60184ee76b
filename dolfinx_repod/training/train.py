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
from ..law.sides import SideReport, review_sides
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.surrogate import Surrogate
from ..reduction.basis import predict
from ..types import Array
from .cluster.team import Team
from .from_data import train_from_data
from .loop import Training
from .options import Options
from .solver import Solver, statement_of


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
    chosen = Options.parse(given, problem.fields, "train" if snapshots is None else "snapshots")
    problem.sensor_formulas(chosen.sensor)
    if not len(problem.box):
        raise InputError("the law has no parameter with a range, so use solve in place of train")
    with (
        Team(chosen.comm, chosen.ranks_per_solve, chosen.progress) as team,
        Solver(law, chosen, team) as solver,
    ):
        if snapshots is None:
            if chosen.adapts and not can_stretch():
                team.say("Gmsh is missing, so cells are bisected; python-gmsh would need far fewer")
            training = Training(solver)
            surrogate = training.run()
            solves = {
                "cost": {
                    "solved": len(training.sampler.asked),
                    "seconds": training.elapsed(),
                    "ranks": team.size,
                },
                "failures": list(training.sampler.failures.values()),
            }
        else:
            surrogate, solves = train_from_data(solver, snapshots), {"failures": []}
        record = {
            **surrogate.record,
            "settings": chosen.record(),
            "scales": solver.scales.to_record(),
            **solves,
            **_review_sides(solver, surrogate)._asdict(),
            "versions": {**collect_versions(), "dolfinx": dolfinx.__version__},
        }
    _warn(record)
    return Model(replace(surrogate, record=record))


def _review_sides(solver: Solver, surrogate: Surrogate) -> SideReport:
    """What the model shows on the sides, at the parameters that it was trained on."""
    box = surrogate.problem.box

    def read(mu: Array, points: Array) -> Array:
        return predict(surrogate, box.to_unit(mu[None])).tabulate(points)[0]

    solutions = ((mu, partial(read, mu)) for mu in surrogate.training["samples"])
    return review_sides(solver.law, solver.scales, solutions)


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
