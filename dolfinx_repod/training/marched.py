"""What the sources of a law's runs share: the survey, the clock, the samples and the floors."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError, spell
from ..online.estimator import Estimator
from ..online.surrogate import Surrogate
from ..parameters import designs
from ..parameters.box import Box
from ..rounding import ROUNDING
from ..spaces.bounds import OVERSHOOT
from ..symbolic.formula import Formula, lookup, replace_nodes, variable
from ..symbolic.reliefs import Relief
from ..symbolic.surfaces import Surface
from ..types import Array
from .options import Options
from .source import Source
from .survey import Survey
from .workspace import Workspace

CHECKS = 8
"""The parameters of a calibration or a validation. Their mean error is good to about a tenth."""
_CALIBRATION_SEED, _VALIDATION_SEED = 20, 40
"""No other stage uses these, or the few after the second."""
_CANDIDATE_SEED, _CANDIDATES = 12, 500
_RUNS_PER_PARAMETER = 40
"""The default `max_samples`, for two parameters at least."""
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
        self.most_samples = max(
            2, options.loop.max_samples or _RUNS_PER_PARAMETER * max(2, len(self.box))
        )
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
    noise = min(OVERSHOOT, survey.tolerance.relative / 10)  # a scheme undershoots a little too
    rows = zip(work.law.problem.quantities, survey.least, survey.tolerance.means, means, least)
    for name, true, size, mean, reached in rows:
        floor = _FLOOR * (min(true, mean) if mean > 0 else true)
        if len(work.law.state) > 1 and true > ROUNDING * size and reached < floor:
            floors[name] = float(floor)
        elif name in work.law.problem.fields and true >= -noise * size and mean > -_DIP * size:
            floors |= {name: 0.0} if reached < _DIP * size else {}
    return floors


def suggest_samples(
    source: LawSource, model: Surrogate, asked: Array, checked: Array
) -> Array | str:
    """As `Reduction.suggest`, for a model with no residual, of runs that were `asked` for."""
    box, options, most = source.box, source.options, source.most_samples
    if options.loop.samples is not None:
        return f"the given {spell('samples')} are too few"
    if len(asked) >= most:
        return f"{spell('max_samples')}={most} is reached"
    if options.basis.modes and len(asked) > 2 * options.basis.modes:
        return f"{spell('modes')}={options.basis.modes} limits it"
    count = min(designs.count_further(len(box), len(asked)), most - len(asked))
    new = _pick_samples(model, box.to_unit(asked), box.to_unit(checked), count)
    if source.work.clock.late or not len(new):
        return "there is no time or place for more samples"
    return box.from_unit(new)


def _pick_samples(model: Surrogate, taken: Array, checked: Array, count: int) -> Array:
    """Up to `count` points of the unit box between those `taken`, and not at those `checked`."""
    box, misses = model.problem.box, model.state_fit.leave_one_out_errors
    sizes = np.nan_to_num(np.linalg.norm(misses, axis=1), nan=1.0, posinf=1.0)
    unit = box.to_unit(box.draw(designs.scatter_points(_CANDIDATES, len(box), _CANDIDATE_SEED)))
    unit = unit[designs.measure_gaps(unit, np.vstack([taken, checked])) > 0]
    errors = Estimator(box.to_unit(model.training["samples"]), sizes).interpolate_errors(unit)
    # A run on a face is extrapolated to when it is left out, so its error counts only by the root.
    return designs.pick_filling(unit, np.sqrt(errors), taken, count)


def replace_tables(problem: Problem, coarsen: Callable[[Surface], Relief | None]) -> Problem:
    """The problem with each table that it reads at (x, y) as `coarsen` makes it, if that does."""

    def rule(node: Formula, operands: list[Formula]) -> Formula | None:
        is_plain = node.op == "surface" and operands == [variable("x"), variable("y")]
        relief = coarsen(node.data) if is_plain else None
        if relief is None:
            return None
        return lookup(tables.setdefault(relief, Surface(relief)), *operands)

    tables: dict[Relief, Surface] = {}
    derived = dict(zip(problem.derived, replace_nodes([*problem.derived.values()], rule)))
    floored, rest = (z and replace_nodes(z, rule) for z in (problem.floored, problem.background))
    return replace(problem, derived=derived, floored=floored, background=rest)
