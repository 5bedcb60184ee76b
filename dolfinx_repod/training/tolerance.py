"""What a tolerance holds, and the errors that it is compared with.

The error of a field or derived quantity q is ∫|q − q_true| / ∫|q_true|, or the mean of
|q − q_true| if its tolerance is `Absolute`. A number holds the worst field's error; a dict holds
the quantities that it names. Either bounds a mean over the parameters.

The stages work with one relative tolerance τ and a size sₖ for each field, such that a mean error
of τ·sₖ in field k just uses up the tolerance. For a named q with an allowed mean error A, that is
τ·sₖ = A / mean|∂q/∂uₖ|, and the least over the names counts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arguments import check_number, check_share
from ..domain.problem import Problem
from ..errors import InputError
from ..online.validation import QuantityFigures, summarise_errors
from ..results.norms import Absolute
from ..symbolic.formula import jacobian, names
from ..symbolic.tape import Tape, evaluate
from ..types import Array

Request = float | Mapping[str, float | Absolute]

_UNHELD = 0.3
"""The stages keep even a field that no name depends on within this relative error."""


def check_tolerance(tolerance: object) -> None:
    if isinstance(tolerance, Absolute):
        raise InputError(f"an absolute tolerance needs a name: tolerance={{'h': {tolerance}}}")
    if not isinstance(tolerance, Mapping):
        check_share("tolerance", tolerance)
        return
    if not tolerance:
        raise InputError("tolerance names no field or derived quantity")
    for name, bound in tolerance.items():
        if isinstance(bound, Absolute):
            check_number(f"the tolerance of {name!r}", bound.error)
        else:
            check_share(f"the tolerance of {name!r}", bound)


def check_names(tolerance: Request | None, problem: Problem) -> None:
    for name in tolerance if isinstance(tolerance, Mapping) else ():
        if name not in problem.quantities:
            known = ", ".join(problem.quantities)
            raise InputError(f"the tolerance names {name!r}, which is none of {known}")


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The `request` for a `problem`. Arrays (Q,) run over its fields and then derived quantities.

    `divisors` (Q,) is NaN where an error is relative. Elsewhere the mean error is divided by it: by
    1 if the error is absolute, and by the field's scale if the true field is zero.
    `relative` is τ, and `sizes` (D,) are the sₖ, in the user's units. `means` (Q,) are the mean
    absolute values, and `sensitivities` (Q, D) the means of |∂q/∂uₖ|.
    """

    problem: Problem
    request: Request
    divisors: Array
    relative: float
    sizes: Array
    means: Array
    sensitivities: Array

    @classmethod
    def resolve(
        cls, problem: Problem, request: Request, inputs: Mapping[str, Array], divisors: Array
    ) -> Tolerance:
        """From the `inputs` of formulas at many points of some solutions."""
        formulas, count = list(problem.quantities.values()), len(problem.fields)
        means = _mean_size(evaluate(formulas, inputs))
        sizes = np.where(np.isnan(divisors), means + 1e-300, divisors)
        derivatives = evaluate(jacobian(formulas, names("u", count)), inputs)
        sensitivities = _mean_size(derivatives).reshape(-1, count)
        if not isinstance(request, Mapping):
            return cls(problem, request, divisors, request, sizes[:count], means, sensitivities)
        allowed, divisors = _UNHELD * sizes[:count], divisors.copy()
        for name, bound in request.items():
            row = list(problem.quantities).index(name)
            if isinstance(bound, Absolute):
                divisors[row] = 1.0
            error = bound.error if isinstance(bound, Absolute) else bound * sizes[row]
            allowed = np.minimum(allowed, error / (sensitivities[row] + 1e-300))
        relative = float(f"{(allowed / sizes[:count]).min():.1e}")
        return cls(problem, request, divisors, relative, allowed / relative, means, sensitivities)

    @classmethod
    def of_fields(cls, problem: Problem, request: float) -> Tolerance:
        """For errors that are already relative, and known for the fields alone."""
        ones = np.ones(len(problem.fields))
        return cls(
            replace(problem, derived={}), request, np.nan * ones, request, ones, ones, np.diag(ones)
        )

    @cached_property
    def _tape(self) -> Tape:
        return Tape(list(self.problem.quantities.values()))

    @cached_property
    def bounds(self) -> Array:
        """(Q,), infinite for what is not held."""
        request, problem = self.request, self.problem
        given = request if isinstance(request, Mapping) else dict.fromkeys(problem.fields, request)
        bounds = (given.get(name, np.inf) for name in problem.quantities)
        return np.array([b.error if isinstance(b, Absolute) else b for b in bounds])

    def evaluate(self, mu: Array, points: Array, state: Array) -> Array:
        """Every quantity (Q, k) for the fields `state` (k, D) at `points` (k, 2).

        On a shape each is weighted by its point's share of the area, so that means are physical.
        """
        values, shape = (
            self._tape(self.problem.inputs(points, mu, state)),
            self.problem.domain.shape,
        )
        if shape is None:
            return values
        areas = shape.determinant(points, mu)
        return values * areas / areas.mean()

    def compare(self, values: Array, truth: Array) -> Array:
        """The errors (Q + D,) of `values` (Q, k): each in its own measure, then the fields' again.

        Those last are always relative, as `error_estimate` is.
        """
        return self._normalise(_mean_size(values - truth), _mean_size(truth))

    def spread(self, errors: Array | None) -> Array | float:
        """As `compare`, for mean absolute `errors` (D,) in the fields."""
        return 0.0 if errors is None else self._normalise(self.sensitivities @ errors, self.means)

    def _normalise(self, errors: Array, sizes: Array) -> Array:
        sizes = sizes + 1e-300
        count = len(self.problem.fields)
        own = errors / np.where(np.isnan(self.divisors), sizes, self.divisors)
        return np.concatenate([own, np.where(self.absolute, errors / sizes, own)[:count]])

    @cached_property
    def absolute(self) -> Array:
        """(Q,)."""
        given = self.request if isinstance(self.request, Mapping) else {}
        return np.array([isinstance(given.get(q), Absolute) for q in self.problem.quantities])

    def worst_field(self, errors: Array) -> Array:
        """The worst field's relative error, from `errors` (..., Q + D) as `compare` gives them."""
        return errors[..., len(self.bounds) :].max(axis=-1)

    def used(self, errors: Array) -> float:
        """The share of the tolerance that the `errors` (n, Q + D) at n parameters use."""
        shares = errors[:, : len(self.bounds)] / self.bounds
        named = isinstance(self.request, Mapping)
        return float(shares.mean(axis=0).max() if named else shares.max(axis=1).mean())

    def describe_miss(self, errors: Array) -> str:
        """Names the quantity that uses most of the tolerance."""
        row = int((errors[:, : len(self.bounds)].mean(axis=0) / self.bounds).argmax())
        name, bound = list(self.problem.quantities)[row], self.bounds[row]
        return f"{self.used(errors) * bound:.2e} in {name}, above the tolerance {bound:.2e}"

    def compare_quantities(self, errors: Array) -> dict[str, float]:
        """Each quantity's mean error over the worst field's."""
        shares = errors.mean(axis=0) / (self.worst_field(errors).mean() + 1e-300)
        return dict(zip(self.problem.quantities, shares.tolist()))

    def tabulate(self, errors: Array, with_targets: bool) -> dict[str, QuantityFigures]:
        """Each quantity's mean and worst error, for a model's record."""
        table: dict[str, QuantityFigures] = {}
        for row, name in enumerate(self.problem.quantities):
            zero = not self.absolute[row] and not np.isnan(self.divisors[row])
            kind = "absolute" if self.absolute[row] else "zero" if zero else "relative"
            table[name] = {**summarise_errors(errors[:, row]), "measure": kind}
            if with_targets and np.isfinite(self.bounds[row]):
                table[name]["target"] = float(self.bounds[row])
        return table


def _mean_size(values: Array) -> Array:
    """The mean absolute value of each row, over the points where it is defined."""
    sizes = np.abs(values)
    defined = np.isfinite(sizes)
    return sizes.sum(axis=1, where=defined, dtype=float) / np.maximum(defined.sum(axis=1), 1)
