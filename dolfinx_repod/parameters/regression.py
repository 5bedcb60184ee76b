"""Regression over the unit box, with its settings chosen by leaving one point out.

The fits are those of `radial`. Choosing their kernel and directions by that error is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arguments import as_finite_array
from ..errors import InputError
from ..rounding import TINY
from ..types import Array
from .designs import FEW, MARGIN, scatter_points
from .directions import find_directions
from .partitions.protocol import Partition
from .partitions.whole import WHOLE
from .radial import Regression, fit_kernel, list_powers, score

__all__ = ["Regression", "Regressor", "list_powers", "r_squared", "regress", "regress_with"]

Regressor = Callable[[Array, Array], Callable[[Array], Array]]
"""From points (n, P) and values (n, outputs) to a function of other points."""

_Setting = tuple[str, Array, int, float]
"""The kernel, its lengths, the polynomial's degree and the smoothing."""
_SELECTION_POINTS = 200
"""Settings are compared on at most this many points, since each trial costs their number cubed."""
_CUBIC_SMOOTHINGS = (0.0, 1e-3, 3e-2, 1.0)
"""From interpolation, for exact values, to nearly a polynomial fit, for noisy ones."""
_GAUSSIAN_LENGTHS, _GAUSSIAN_SMOOTHINGS = (0.5, 1.0, 2.0), (1e-9, 1e-6, 1e-4)
"""Kernels about as wide as the box suit smooth values, and are near singular without smoothing."""
_STRETCHES, _POINTS_PER_AXIS = (1.0, 0.6, 1.7), 4
"""Factors tried on each axis's length, in two sweeps, if there are enough points to tell by."""
_FOLDS = 6
"""Directions are learnt again without each of so many parts, or their errors would flatter."""
_COPY_POINTS = 60
"""A foreign fit is copied at this many points per parameter, some on the faces. More would copy it
better, and slow every query."""


def _fit_along_directions(
    points: Array, values: Array, some: Array, seen: Array
) -> list[Regression]:
    """A fit with each kernel, along the directions of the rows `some`, whose values are `seen`."""

    def learn(rows: Array) -> list[Regression | None]:
        lengths, directions, trend, noise = find_directions(points[some[rows]], seen[rows])
        smooth = fit_kernel(points, values, "gaussian", lengths, 1, noise, directions, 1 / trend)
        return [smooth, fit_kernel(points, values, "cubic", lengths, 1, 0.0, directions)]

    fits, folds = learn(np.arange(len(some))), np.arange(len(some)) % _FOLDS
    for fold in range(min(_FOLDS, len(some))):
        rows = some[folds == fold]
        for fit, without in zip(fits, learn(folds != fold)):
            if fit is not None and without is not None:
                fit.leave_one_out_errors[rows] = without.leave_one_out_errors[rows]
    return [fit for fit in fits if fit is not None]


def regress(points: Array, values: Array, partition: Partition = WHOLE) -> Regression:
    """Fit `values` (n, outputs) at `points` (n, P) of the unit box.

    The kernel, its length along each axis, the polynomial part and the smoothing are those with
    the least leave-one-out error. Among many parameters, learnt directions replace the lengths.
    """
    points, values = as_finite_array("points", points), as_finite_array("values", values)
    if points.ndim != 2 or values.ndim != 2 or not 0 < len(points) == len(values):
        shapes = f"{points.shape} and {values.shape}"
        raise InputError(f"points must be (n, P) and values (n, outputs), not {shapes}")
    count, inputs = points.shape
    ones = np.ones(inputs)
    if count < 3:
        mean = values.mean(axis=0, keepdims=True)
        return Regression(
            "cubic", points[:0], ones, np.zeros((1, inputs), int), mean, values - mean
        )
    # The choice needs only the values' inner products, and is made on a bounded number of points.
    some = np.linspace(0, count - 1, min(count, _SELECTION_POINTS)).astype(int)
    compressed = np.linalg.qr(values[some].T, mode="r").T if values.shape[1] else values[some]

    setting = _choose_setting(points[some], compressed, partition)
    fit = fit_kernel(points, values, *setting, partition=partition)
    if fit is None:
        raise InputError("the parameters repeat, so no regression fits them")
    if inputs > FEW and len(partition) == 1 and compressed.any():
        # The best of many settings is flattered by chance, and the learnt fits are not.
        learnt = min(_fit_along_directions(points, values, some, compressed), key=score)
        return learnt if score(learnt) < score(fit) * (1 + len(some) ** -0.5) else fit
    return fit


def _choose_setting(points: Array, values: Array, partition: Partition) -> _Setting:
    (count, inputs), ones = points.shape, np.ones(points.shape[1])

    def try_out(setting: _Setting) -> float:
        return score(fit_kernel(points, values, *setting, partition=partition))

    settings = [("cubic", ones, d, s) for d in (1, 2, 3) for s in _CUBIC_SMOOTHINGS]
    settings += [
        ("gaussian", length * ones, d, s)
        for length in _GAUSSIAN_LENGTHS
        for d in (0, 1)
        for s in _GAUSSIAN_SMOOTHINGS
    ]
    best = min(settings, key=try_out)
    is_stretched = 1 < inputs <= FEW and count > _POINTS_PER_AXIS * inputs
    for axis in [*range(inputs)] * 2 * is_stretched:
        stretches = (np.where(np.arange(inputs) == axis, f, 1.0) for f in _STRETCHES)
        best = min(((best[0], best[1] * f, *best[2:]) for f in stretches), key=try_out)
    return best


def r_squared(fit: Regression, values: Array) -> Array:
    """R² of each output, equation (27) of the paper, with leave-one-out errors as the test set."""
    spread = ((values - values.mean(axis=0)) ** 2).sum(axis=0)
    return 1 - (fit.leave_one_out_errors**2).sum(axis=0) / np.maximum(spread, TINY)


def regress_with(regressor: Regressor, points: Array, values: Array) -> Regression:
    """Fit by the user's `regressor`. A model stores no code, so a foreign fit is interpolated."""
    fit = regressor(points, values) if values.size else regress(points, values)
    if isinstance(fit, Regression):
        return fit
    inputs = points.shape[1]
    more = np.vstack([points, scatter_points(_COPY_POINTS * inputs, inputs, 0, MARGIN)])
    more = more[np.sort(np.unique(more, axis=0, return_index=True)[1])]
    stored = regress(more, np.reshape(fit(more), (len(more), -1)))
    errors = regress(points, values).leave_one_out_errors
    return replace(stored, leave_one_out_errors=errors, smoothing=0.0)
