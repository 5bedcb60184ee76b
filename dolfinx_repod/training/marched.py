"""What the sources of a law's runs share: the survey, the clock, the samples and the floors."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..online.surrogate import Surrogate
from ..parameters import designs
from ..parameters.box import Box
from ..types import Array
from .options import Options
from .source import Source
from .survey import Survey
from .workspace import Workspace

CHECKS = 8
"""The parameters of a calibration or a validation. Their mean error is good to about a tenth."""
_CALIBRATION_SEED, _VALIDATION_SEED = 20, 40
"""No other stage uses these, or the few after the second."""
_FLOOR = 0.5
"""A positive quantity is held above this share of its least true value, if the model goes there."""
_DIP = 0.05
"""Of a field's mean size. A lower mean in a cell shows a negative value that the survey missed."""


class LawSource(Source):
    """The runs of the law in `work`, of which there is a `survey`. The clock runs from now on."""

    truth = "relative to the true solution"

    def __init__(self, work: Workspace, survey: Survey, options: Options) -> None:
        self.work, self.survey, self.options = work, survey, options
        self.tolerance, self.box = survey.tolerance, work.law.problem.box
        self.is_judged = options.mesh.adapts or bool(options.tolerance)
        # An output is held at nearly all parameters, which takes more of them to tell.
        self.checks = CHECKS * (1 + self.tolerance.holds_outputs)
        work.clock.arm()

    def report(self, text: str) -> None:
        self.work.report(text)

    def stop(self) -> str:
        return self.work.clock.stop()

    def list_checks(self, count: int, attempt: int | None = None) -> Array:
        """Parameters (count, P) to calibrate at, or with an `attempt` to validate at."""
        if (members := self.box.ensemble) is not None:
            held = members.calibration if attempt is None else members.validation
            return np.roll(held, -count * (attempt or 0), axis=0)[:count]
        seed = _CALIBRATION_SEED if attempt is None else _VALIDATION_SEED + attempt
        return self.box.from_unit(designs.scatter_points(count, len(self.box), seed))

    def describe_runs(
        self, model: Surrogate, full_model: Mapping[str, object], solved: int
    ) -> Surrogate:
        """The model, with what made its runs and how many in its record."""
        return replace(
            model, record={**model.record, "full_model": full_model, "cost": {"solved": solved}}
        )

    def close(self, model: Surrogate) -> Surrogate:
        """The model with its cost and the failures. Data that no run saw void its error."""
        work, record = self.work, dict(model.record)
        record["cost"] |= {"seconds": work.team.once(work.clock.elapsed), "ranks": work.team.size}
        record["failures"] = list(work.failures.values())
        if miss := self.survey.unseen:
            record["validation"] |= {"limit": miss}
            unknown = replace(model.estimator, errors=np.ones_like(model.estimator.errors))
            model = replace(model, estimator=unknown)
        return replace(model, record=record)


def choose_first_samples(box: Box, samples: object) -> Array:
    """The user's `samples`, or the first that training chooses: (n, P)."""
    if samples is None:
        return box.draw(designs.first_samples(len(box)))
    if isinstance(samples, numbers.Integral):
        others = np.random.default_rng(0).random((max(0, int(samples) - 1), len(box)))
        mu = box.draw(np.vstack([np.full(len(box), 0.5), others]))
    else:
        mu = box.parse(samples)[0]
        box.check(mu, False, True)
    if len(np.unique(mu, axis=0)) < max(2, len(mu)):
        raise InputError("samples must be two or more parameters, none of them repeated")
    return mu


def choose_floors(work: Workspace, survey: Survey, means: Array, least: Array) -> dict[str, float]:
    """The floors by name, given the `least` values (Q,) of a solution and of its cell `means`.

    What the law calls `positive` gets zero. In a system, a quantity that no run took near zero,
    such as a pressure, gets a share of its least value in the runs. A scalar law holds at any
    state. A field that no run has below zero gets zero, if the solution comes near it.
    """
    floors = dict.fromkeys(work.law.positive, 0.0)
    rows = zip(work.law.problem.quantities, survey.least, survey.tolerance.means, means, least)
    for name, true, size, mean, reached in rows:
        floor = _FLOOR * (min(true, mean) if mean > 0 else true)
        if len(work.law.state) > 1 and true > 1e-9 * size and reached < floor:
            floors[name] = float(floor)
        elif name in work.law.problem.fields and true >= -1e-9 * size and mean > -_DIP * size:
            floors |= {name: 0.0} if reached < _DIP * size else {}
    return floors
