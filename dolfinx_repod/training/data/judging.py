"""What all sources of another solver's runs share: how a model of them is judged and refined.

A run's errors are measured at its own points, when both regressions go without it. The mean run
stands for rest. No run can be added, so only what the model loses of the runs that it has seen can
be mended: while that is most of a missed tolerance, the stages aim lower.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...domain.domain import SIDES, Domain
from ...domain.problem import Problem
from ...errors import NumericalError
from ...online.bounding import bound_films
from ...online.estimator import Estimator, combine_errors
from ...online.surrogate import Surrogate
from ...parallel import ALONE, Workers
from ...parameters.designs import pick_evenly
from ...reduction import budget
from ...reduction.left_out import predict_left_out
from ...reduction.options import ReductionOptions
from ...reduction.registration.mapping import FittedMap
from ...rounding import NOISE
from ...symbolic.formula import name_values
from ...symbolic.tape import Tape
from ...types import Array
from ..answers import Answer
from ..readings import Reading
from ..source import Errors, Reduction, Source
from ..tolerance import Tolerance, check_names

_TYPICAL_RUNS = 12
"""So many runs give the mean one."""
_LOWEST_AIM = 1e-3
"""Of the first aim. What is left after that is the data's noise."""


class Sample(NamedTuple):
    """A run's `state` (k + m, D), less the background, at unit `points` (k + m, d) of its own.

    The first k have the `weights` (k,), whose mean is one. The rest are the nearest to the sides.
    """

    points: Array
    weights: Array
    state: Array

    @classmethod
    def in_box(cls, domain: Domain, points: Array, weights: Array, state: Array) -> Sample:
        """The outermost of the `points` (k, d) stand for the sides."""
        outer = np.zeros(len(points), dtype=bool)
        for side in map(SIDES.__getitem__, domain.sides):
            along = points[:, side.axis]
            outer |= along == (along.max() if side.end else along.min())
        rows = np.r_[: len(points), np.flatnonzero(outer)]
        return cls(points[rows], weights / weights.mean(), state[rows].astype(float))


class DataSource(Source, Reduction):
    """Runs at `mu` (n, P), which have one reduction. Its stages may lose `aim` times their share.

    A subclass gives the three abstract methods beside those of the protocols. `ceiling` explains a
    miss. The runs differ from their mean by `variation`, and lie `gaps` (D,) from the truth.
    """

    truth = "one at a time, relative to the data"
    ceiling: str
    variation: float
    gaps: Array | None = None
    maps: FittedMap
    power: float = 0.0
    """That of the estimate's `Coverage`."""

    def __init__(
        self, problem: Problem, mu: Array, options: ReductionOptions, workers: Workers = ALONE
    ) -> None:
        check_names(options.tolerance, options.outputs, problem)
        self.problem, self.mu, self.options, self.workers = problem, mu, options, workers
        self.unit, self.is_judged = problem.box.to_unit(mu), bool(options.tolerance)
        tolerance = Tolerance.of_data(problem, options.tolerance or 1.0, options.outputs)
        self.tolerance = replace(tolerance, of_motion=np.inf if self.is_judged else budget.MOTION)
        self.aim, self._lost = 1.0, np.inf

    @property
    def goal(self) -> float | None:
        """The tolerance, if it is a number. The stages aim at that from the start."""
        return choose_goal(self.options)

    @property
    def is_finest(self) -> bool:
        return self.aim < _LOWEST_AIM

    @abstractmethod
    def sample_run(self, row: int) -> Sample: ...

    @abstractmethod
    def open_run(self, model: Surrogate, row: int) -> Answer:
        """The run as a solution of the `model`'s problem, for the outputs."""

    @abstractmethod
    def find_faults(self, model: Surrogate, errors: Array) -> list[str]:
        """Warnings about the runs, whose worst fields have these `errors` (n,)."""

    def tabulate(self, model: Surrogate, alpha: Array, a: Array, sample: Sample) -> Array:
        """The model's state at the `sample`'s points, for one row of `alpha` and `a`."""
        return model.space.tabulate(alpha, a, sample.points.T)[0]

    def choose_samples(self) -> Array:
        return self.mu

    @cached_property
    def _sized(self) -> Tolerance:
        """The tolerance, with each quantity's mean size and each field's motion."""
        rows, count = pick_evenly(len(self.mu), _TYPICAL_RUNS), len(self.problem.fields)
        first, sizes, states = self.sample_run(rows[0]), [], []
        tape = _open_tape(self.problem)
        for row in rows:
            own = self.sample_run(row)
            same = np.array_equal(own.points, first.points)
            states.append(
                own.state if same else own.state[KDTree(own.points).query(first.points)[1]]
            )
            inputs = self.problem.inputs(own.points, self.mu[row])
            run = Reading(
                self.mu[row], tape(inputs | name_values("u", own.state.T)), own.weights, {}
            )
            sizes.append(run.average(run.values)[0])
        means, average = np.mean(sizes, axis=0), run._replace(weights=first.weights).average
        means[:count][means[:count] <= 1e-12 * means[:count].max()] = 0  # it is only rounding
        means[means == 0] = np.inf
        motions = np.mean([average((z - np.mean(states, axis=0)).T) for z in states], axis=0)
        motions = np.where(motions[0] > NOISE * means[:count], motions.clip(motions[0]), np.inf)
        return replace(self.tolerance, means=means, motions=motions)

    def measure(
        self, model: Surrogate, rows: Sequence[int] | Array, *weights: Sequence[Array]
    ) -> Array:
        """The errors (sets, rows, ·) of sets of `weights` α and a. NaN in those is a failure."""
        model, tolerance = bound_films(model), self._sized
        problem, tape, outputs = model.problem, _open_tape(model.problem), tolerance.outputs

        def compare(k: int) -> list[Array]:
            mu, sample = self.mu[rows[k]], self.sample_run(rows[k])
            inputs = problem.inputs(sample.points, mu)

            def read(state: Array, answer: Answer | None) -> Reading:
                values = tape(inputs | name_values("u", state.T))
                return Reading(
                    mu, values, sample.weights, outputs.evaluate(answer) if answer else {}
                )

            def predict(alpha: Array, a: Array) -> Reading | None:
                if not np.isfinite(alpha).all():
                    return None
                try:
                    state = self.tabulate(model, alpha, a, sample)
                except NumericalError:  # the map folds
                    return None
                return read(state, Answer.of_member(problem, mu, model.build_members(alpha, a)))

            truth = read(sample.state, self.open_run(model, rows[k]) if outputs.names else None)
            return [tolerance.compare(predict(alpha[[k]], a[[k]]), truth) for alpha, a in weights]

        with np.errstate(all="ignore"):
            return np.stack(self.workers.map(compare, range(len(rows))), axis=1)

    def calibrate(self, model: Surrogate) -> Errors:
        own = [model.training[name] for name in ("coefficients", "map_coefficients")]
        found = self.measure(model, range(len(self.mu)), own, predict_left_out(model))
        self.plan(*found)
        if self.gaps is not None:
            found = combine_errors(found, self._sized.spread(self.gaps))
        self.floors = self.tolerance.worst_field(found[0])
        return Errors(self.mu, found[1])

    def plan(self, seen: Array, unseen: Array) -> None:
        """Set the `limit`, from the errors at runs that the model has `seen` and has not."""
        lost, used = map(self.tolerance.used, (seen, unseen))
        is_free = self.goal is None and self.options.basis.modes is None and not self.is_finest
        helps = used > 1 and used / 2 < lost < budget.FINER * self._lost
        self.limit, self._lost = "" if is_free and helps else self.ceiling, lost

    def refine(self, errors: Errors, used: float) -> Reduction:
        self.aim *= float(np.clip(budget.DATA_SHARE / self._lost, 0.05, 0.5))
        return self.discretise(self.maps)

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        unit, worst = self.unit, self.tolerance.worst_field(errors.whole)
        estimator = Estimator.from_data(unit, worst, unit, self.variation, self.floors, self.power)
        record = {"estimate_shares": self.tolerance.compare_quantities(errors.whole)}
        return replace(model, estimator=estimator, record=record)

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        notes = self.find_faults(model, self.tolerance.worst_field(errors.whole))
        parts = self.tolerance.split(errors.whole)
        shares = np.where(parts.fields.mean(axis=0) > 10 * NOISE, parts.inside.mean(axis=0), 0)
        if notes or shares.max() <= 0.5:
            return notes
        name = self.problem.fields[shares.argmax()]
        return [
            f"on snapshots left out, the error in {name} is {shares.max():.0%} of its variation "
            "about their mean; add snapshots"
        ]


def choose_goal(options: ReductionOptions) -> float | None:
    return None if isinstance(options.tolerance, Mapping) else options.tolerance


def _open_tape(problem: Problem) -> Tape:
    """Every quantity as users get it, from a sum of modes."""
    return Tape([*map(problem.formula_of, problem.quantities)])
