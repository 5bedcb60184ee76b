"""Check any output of a model against full solves at parameters that it has not seen."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, InputError, NumericalError
from ..law.law import Law, statement_of
from ..online.model import Model
from ..parameters.designs import scatter_points
from ..results.solution import Solution
from ..types import Array
from .kinds import find_kind
from .options import check_samples
from .solve import has_domain, solve

_SEED = 2020


@dataclass(frozen=True, eq=False)
class Check:
    """An output's `values` and their `reference` from full solves, a row for each of `parameters`.

    The figures have the output's shape. An arrival that happens in neither solve is left out. One
    that happens in only one is `missed`: `mean` leaves it out, and `worst` is infinite.
    `reference_error` is the full solves' own mean relative L¹ error.
    """

    parameters: Array
    values: Array
    reference: Array
    reference_error: float

    @property
    def errors(self) -> Array:
        """The absolute errors: infinite where one solve gives NaN, and NaN where both do."""
        lone = np.isnan(self.values) != np.isnan(self.reference)
        return np.where(lone, np.inf, np.abs(self.values - self.reference))

    @property
    def missed(self) -> Array:
        return np.isinf(self.errors).sum(axis=0)

    @property
    def mean(self) -> Array:
        return _finite_mean(self.errors)

    @property
    def worst(self) -> Array:
        return np.fmax.reduce(self.errors, axis=0)

    @property
    def relative_mean(self) -> Array:
        """`mean` over the reference's mean size, since a single value may be near zero."""
        return self._relative(self.mean)

    @property
    def relative_worst(self) -> Array:
        """`worst` over the reference's mean size."""
        return self._relative(self.worst)

    def _relative(self, error: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = error / _finite_mean(np.abs(self.reference))
        return np.where((error == 0) | np.isinf(error), error, ratio)[()]

    def __repr__(self) -> str:
        mean, worst, relative_mean, relative_worst = (
            np.fmax.reduce(np.ravel(figure), initial=np.nan)
            for figure in (self.mean, self.worst, self.relative_mean, self.relative_worst)
        )
        entries = f", largest of {np.size(self.mean)} entries" if np.ndim(self.mean) else ""
        missed = f", {self.missed.sum()} missed" if self.missed.any() else ""
        return (
            f"<Check at {len(self.parameters)} parameters{entries}: mean error {mean:.2e} "
            f"({relative_mean:.2e} relative), worst {worst:.2e} ({relative_worst:.2e}){missed}>"
        )


def _finite_mean(values: Array) -> Array:
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(finite, values, 0.0).sum(axis=0) / finite.sum(axis=0)


def check(
    model: Model,
    law: Law,
    output: Callable[[Solution], ArrayLike],
    samples: object = 8,
    tolerance: float | None = None,
    *,
    seed: int = _SEED,
    method: Any = None,
    modes: int | None = None,
    **options: Any,
) -> Check:
    """Compare an output of `model` with full solves of `law`. Under mpirun this is collective.

    Args:
        output: takes the solution for one parameter and returns a number or an array, such as
            `lambda s: s["h"].max(5.0)`. It runs on every rank.
        samples: how many parameters to spread over the box by `seed`, or your own (n, P).
        tolerance: that of the full solves. By default it is a third of the model's estimated
            error, so that the error of the model's mesh counts too.
        method, modes: as for `Model.solve`.
        options: those of `solve`.
    """
    if not isinstance(model, Model):
        raise InputError(f"check takes a Model first, not {model!r:.60}")
    problem = statement_of(law).problem
    same = model.fields == problem.fields and model.parameters == problem.box.names
    if not same or not has_domain(model, problem):
        raise InputError("the model and the law have different fields, parameters or domains")
    if not callable(output):
        raise InputError(f"output must be a function of a solution, not a {type(output).__name__}")
    mu = _parameters(model, samples, seed)
    reduced = model.solve(mu, method=method, modes=modes)
    values = _outputs(output, reduced)  # a mistake in it shows before the costly solves
    if tolerance is None and all(options.get(name) is None for name in ("mesh", "cells", "like")):
        estimate = float(reduced.error_estimate.mean())
        tolerance = find_kind(problem.domain).choose_check_tolerance(estimate)
    if options.get("on_failure", "mark") != "mark":
        note = "on_failure has no effect in check, which leaves out the full solves that fail"
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    try:
        full = solve(law, mu, tolerance, **{**options, "on_failure": "mark"})
    except NumericalError as error:
        raise NumericalError(f"no full solve converged; try a larger tolerance. {error}") from None
    for failed in mu[~full.ok]:
        note = f"the full solve for {problem.box.describe(failed)} failed, and is left out"
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    reference = _outputs(output, full)
    mu, values = mu[full.ok], values[full.ok]
    if reference.shape[1:] != values.shape[1:]:
        shapes = f"{values.shape[1:]} for the model but {reference.shape[1:]} for a full solve"
        raise InputError(f"output has the shape {shapes}; it must not depend on the mesh")
    return Check(mu, values, reference, float(full.error_estimate[full.ok].mean()))


def _parameters(model: Model, samples: object, seed: int) -> Array:
    box = model._problem.box
    if not isinstance(samples, numbers.Number):
        check_samples(samples)
        if seed != _SEED:
            warnings.warn("seed has no effect on your own samples", AccuracyWarning, stacklevel=3)
        return box.parse(samples)[0]
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    check_samples(samples)
    return box.from_unit(scatter_points(int(samples), len(box), seed))  # type: ignore[call-overload]


def _outputs(output: Callable[[Solution], ArrayLike], solution: Solution) -> Array:
    results = [output(solution.row(row)) for row in np.flatnonzero(solution.ok).tolist()]
    try:
        if any(result is None for result in results):
            raise TypeError("it returned None")
        return np.array(results, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"output must return numbers, always in one shape: {error}") from None
