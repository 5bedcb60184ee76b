"""What a tolerance holds, and the errors that it is compared with.

The error of a field or derived quantity q is ∫|q − q_true| / ∫|q_true|, or the mean of
|q − q_true| if its tolerance is `Absolute`. A number holds the worst field's error; a dict holds
the quantities that it names. Either bounds a mean over the parameters. The default also holds each
field's error over its motion, which is its mean departure from rest, inside and on the sides.

An output's error is that of its worst entry, over its largest entry unless it is `Absolute`. It is
held at 95% of the parameters. Of n errors, the k-th least is above a new one with the probability
k/(n + 1), whatever their distribution, and that gives the quantile.

The stages work with one relative tolerance τ and a size sₖ for each field, such that a mean error
of τ·sₖ in field k just uses up the tolerance. For a named q with an allowed mean error A, that is
τ·sₖ = A / mean|∂q/∂uₖ|, and the least over the names counts. For an output, τ is measured.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError
from ..online.validation import Table, summarise_errors
from ..results.norms import Absolute
from ..rounding import ROUNDING, TINY
from ..symbolic.formula import jacobian, names
from ..symbolic.tape import Tape, evaluate
from ..types import Array, Tree
from .answers import Answer, Output, Outputs
from .readings import Reading, add_sides, mean_size

Request = float | Mapping[str, float | Absolute]

_UNHELD = 0.3
"""The stages keep even a field that no name depends on within this relative error."""
_COVERAGE = 0.95


def check_names(tolerance: Request | None, outputs: Mapping[str, Output], problem: Problem) -> None:
    for name in outputs.keys() & problem.quantities.keys():
        raise InputError(f"the output {name!r} has the name of a field or derived quantity")
    known = [*problem.quantities, *outputs]
    for name in tolerance if isinstance(tolerance, Mapping) else ():
        if name not in known:
            raise InputError(f"the tolerance names {name!r}, which is none of {', '.join(known)}")


class Columns(NamedTuple):
    """The parts of a row of errors, in their order. Those at the end may be left out.

    The `quantities` (Q) and `outputs` are each in their own measure. The rest have an entry for
    each field: relative, as `error_estimate` is; of its highest or lowest value, in its own units;
    and over its motion.
    """

    quantities: Array
    fields: Array
    outputs: Array
    peaks: Array
    inside: Array
    sides: Array


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The `request` for a `problem`. Arrays (Q,) run over its fields and then derived quantities.

    `divisors` (Q,) is NaN where an error is relative. Elsewhere the mean error is divided by it: by
    1 if the error is absolute, and by the field's scale if the true field is zero.
    `relative` is τ, and `sizes` (D,) are the sₖ, in the user's units. `means` (Q,) are the mean
    absolute values, and `sensitivities` (Q, D) the means of |∂q/∂uₖ|. `motions` (2, D) are infinite
    for a field that stands still, and errors are held to the share `of_motion` of them.
    """

    problem: Problem
    request: Request
    divisors: Array
    relative: float
    sizes: Array
    means: Array
    sensitivities: Array
    outputs: Outputs = field(default_factory=Outputs)
    motions: Array | float = np.inf
    of_motion: float = np.inf

    @classmethod
    def resolve(
        cls,
        problem: Problem,
        request: Request,
        inputs: Mapping[str, Array],
        divisors: Array,
        outputs: Outputs,
    ) -> Tolerance:
        """From the `inputs` of formulas at many points of some solutions."""
        formulas, count = list(problem.quantities.values()), len(problem.fields)
        means = mean_size(evaluate(formulas, inputs))
        sizes = np.where(np.isnan(divisors), means + TINY, divisors)
        derivatives = evaluate(jacobian(formulas, names("u", count)), inputs)
        known = means, mean_size(derivatives).reshape(-1, count), outputs
        if not isinstance(request, Mapping):
            return cls(problem, request, divisors, request, sizes[:count], *known)
        allowed, divisors = _UNHELD * sizes[:count], divisors.copy()
        for row, name in enumerate(problem.quantities):
            bound = request.get(name, np.inf)
            if isinstance(bound, Absolute):
                divisors[row] = 1.0
            error = bound.error if isinstance(bound, Absolute) else bound * sizes[row]
            allowed = np.minimum(allowed, error / (known[1][row] + TINY))
        relative = float(f"{(allowed / sizes[:count]).min():.1e}")
        return cls(problem, request, divisors, relative, allowed / relative, *known)

    @classmethod
    def of_data(
        cls, problem: Problem, request: Request, outputs: Mapping[str, Output] | None = None
    ) -> Tolerance:
        """For runs that exist, whose stages have aims of their own. All sizes are one."""
        shape = len(problem.quantities), len(problem.fields)
        known = np.ones(shape[1]), np.ones(shape[0]), np.eye(*shape), Outputs(outputs)
        plain = cls(problem, request, np.full(shape[0], np.nan), _UNHELD, *known)
        return replace(plain, divisors=np.where(plain._absolute, 1.0, np.nan))

    def aim_within(self, relative: float, allowed: Array | float = np.inf) -> Tolerance:
        """With τ at most `relative`, and τ·sₖ at most the `allowed` (D,). Only stages notice."""
        relative = min(float(f"{relative:.1e}"), self.relative)
        own = np.minimum(self.relative * self.sizes, relative * self._typical)
        return replace(self, relative=relative, sizes=np.minimum(own, allowed) / relative)

    @property
    def finest(self) -> float:
        """The least τ·sₖ over the size of its whole field."""
        return self.relative * float((self.sizes / self._typical).min())

    @property
    def _typical(self) -> Array:
        """The size (D,) that each field's relative error is over."""
        relative = np.isnan(self.divisors) | self._absolute
        return np.where(relative, self.means + TINY, self.divisors)[: len(self.sizes)]

    def _get_bound(self, name: str) -> float | Absolute:
        """Infinite for what is not held."""
        if isinstance(self.request, Mapping):
            return self.request.get(name, np.inf)
        return self.request if name in self.problem.fields else np.inf

    def _get_target(self, name: str) -> float:
        bound = self._get_bound(name)
        return bound.error if isinstance(bound, Absolute) else bound

    @cached_property
    def _absolute(self) -> Array:
        return np.array([isinstance(self._get_bound(q), Absolute) for q in self.problem.quantities])

    @property
    def holds_outputs(self) -> bool:
        return any(self._get_target(name) < np.inf for name in self.outputs.names)

    @cached_property
    def _tape(self) -> Tape:
        return Tape(list(self.problem.quantities.values()))

    def read(self, answer: Answer, points: Array) -> Reading:
        """At unit `points` (k, d) that are spread evenly, and at some more on the sides."""
        mu, domain = answer.mu, self.problem.domain
        areas, points = domain.measure(points, mu), add_sides(domain, points)
        values = self._tape(self.problem.inputs(points, mu, answer.read(points)))
        return Reading(mu, values, areas / areas.mean(), self.outputs.evaluate(answer))

    def compare(self, ours: Reading | None, truth: Reading) -> Array:
        """A row of errors; see `Columns`. An answer that failed is as far away as zero is."""
        ours, count = ours or truth._replace(values=0 * truth.values, outputs={}), len(self.sizes)
        means, sizes = truth.average(ours.values - truth.values), truth.average(truth.values)[0]
        sizes = np.where(sizes > ROUNDING * self.means, sizes, self.means)  # it is zero in this run
        peaks = np.abs(ours.find_peaks(count) - truth.find_peaks(count)).max(axis=0)
        outputs = self.compare_outputs(truth.mu, ours.outputs, truth.outputs)
        return self._join(means, sizes, outputs, np.nan_to_num(peaks))

    def compare_outputs(
        self, mu: Array, ours: Mapping[str, Array], truth: Mapping[str, Array]
    ) -> Array:
        """The outputs' errors at `mu`. An entry of `ours` that has no value counts as zero."""
        errors = np.empty(len(truth))
        for index, (name, true) in enumerate(truth.items()):
            if not np.isfinite(true).all():
                raise InputError(
                    f"the output {name!r} is not finite{self.problem.describe_parameters(mu)}, as "
                    "for an arrival that never happens or a ratio on ground that is never wet; "
                    "leave that entry out, or give it a value with np.nan_to_num"
                )
            error = np.abs(np.nan_to_num(ours.get(name, 0.0), posinf=0, neginf=0) - true).max()
            is_absolute = isinstance(self._get_bound(name), Absolute)
            errors[index] = error if is_absolute else error / max(np.abs(true).max(), error, TINY)
        return errors

    def spread(self, errors: Array | None) -> Array:
        """As `compare`, for mean absolute `errors` (D,) in the fields, or none."""
        errors = np.zeros(len(self.sizes)) if errors is None else errors
        means = np.tile(self.sensitivities @ errors, (2, 1))
        return self._join(means, self.means, np.zeros(len(self.outputs.names)), errors)

    def _join(self, means: Array, sizes: Array, outputs: Array, peaks: Array) -> Array:
        count = len(self.sizes)
        own = means[0] / np.where(np.isnan(self.divisors), sizes + TINY, self.divisors)
        fields = np.where(self._absolute, means[0] / (sizes + TINY), own)[:count]
        return np.concatenate([own, fields, outputs, peaks, *means[:, :count] / self.motions])

    def split(self, errors: Array) -> Columns:
        count = len(self.sizes)
        widths = [len(self.means), count, len(self.outputs.names), count, count]
        return Columns(*np.split(errors, np.cumsum(widths), axis=-1))

    def worst_field(self, errors: Array) -> Array:
        """The worst field's relative error, from rows of `errors`."""
        return self.split(errors).fields.max(axis=-1)

    def _list_held(self, errors: Array) -> Iterator[tuple[float, float, str]]:
        """For rows of `errors`: each figure that is held, its bound and its name."""
        parts, fields = self.split(errors), self.problem.fields
        if isinstance(self.request, Mapping):
            for name, column in zip(self.problem.quantities, parts.quantities.T):
                yield column.mean(), self._get_target(name), name
            for name, column in zip(self.outputs.names, parts.outputs.T):
                yield np.quantile(column, _COVERAGE, method="weibull"), self._get_target(name), name
            return
        for part, bound, label in (
            (parts.quantities[:, : len(fields)], self.request, "{}"),
            (parts.inside, self.of_motion, "what moves of {}"),
            (parts.sides, self.of_motion, "what moves of {} on the sides"),
        ):
            if part.size:
                yield (
                    part.max(axis=1).mean(),
                    bound,
                    label.format(fields[part.sum(axis=0).argmax()]),
                )

    def _find_worst(self, errors: Array) -> tuple[float, float, str]:
        held = [entry for entry in self._list_held(errors) if entry[1] < np.inf]
        return max(held, key=lambda entry: entry[0] / entry[1])

    def used(self, errors: Array) -> float:
        """The share of the tolerance that the rows of `errors` at n parameters use."""
        error, bound, _ = self._find_worst(errors)
        return float(error / bound)

    def describe_miss(self, errors: Array) -> str:
        """Names what uses most of the tolerance."""
        error, bound, name = self._find_worst(errors)
        return f"{error:.2e} in {name}, above the tolerance {bound:.2e}"

    def measure_leverage(self, errors: Array) -> float:
        """How many times more of the tolerance the `errors` use than their means suggest, if more.

        A peak, a force or a wall picks out the worst of a ripple that a mean hardly shows.
        """
        shares = self.split(errors).fields * self._typical / (self.relative * self.sizes)
        return max(1.0, self.used(errors) / (float(shares.max(axis=1).mean()) + ROUNDING))

    def compare_quantities(self, errors: Array) -> dict[str, float]:
        """Each quantity's mean error over the worst field's."""
        shares = errors.mean(axis=0) / (self.worst_field(errors).mean() + TINY)
        return dict(zip(self.problem.quantities, shares.tolist()))

    def tabulate(self, errors: Array, with_targets: bool) -> Tree:
        """The mean and worst errors, by the names that `Validation` has for them."""
        parts, fields, tables = self.split(errors), self.problem.fields, dict[str, Table]()
        zeros = {q for q, size in zip(self.problem.quantities, self.divisors) if not np.isnan(size)}
        for key, labels in (
            ("quantities", self.problem.quantities),
            ("outputs", self.outputs.names),
        ):
            table = tables[key] = {}
            for name, column in zip(labels, getattr(parts, key).T):
                kind = "zero" if name in zeros else "relative"
                kind = "absolute" if isinstance(self._get_bound(name), Absolute) else kind
                table[name] = {**summarise_errors(column), "measure": kind}
                if with_targets and self._get_target(name) < np.inf:
                    table[name]["target"] = self._get_target(name)
        tables["peaks"] = {
            name: {**summarise_errors(column), "measure": "absolute"}
            for name, column in zip(fields, parts.peaks.T)
        }
        motion = tables["motion"] = {}
        for name, part in (("inside", parts.inside), ("on the sides", parts.sides)):
            if self.of_motion < np.inf and part.any():
                motion[name] = {**summarise_errors(part.max(axis=1))}
                if with_targets:
                    motion[name]["target"] = self.of_motion
        return tables
