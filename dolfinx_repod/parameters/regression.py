"""Radial-basis regression over the unit box, with its settings chosen by leaving one point out.

Taddei and Zhang (2020) regress the map's coefficients on radial basis functions, equation (26). Our
fit to values y_i at points x_i has a kernel k(r) = r³ or exp(-r²) and monomials p_j:

    f(x) = Σ w_i k(‖(x - x_i) / lengths‖) + Σ c_j p_j(x),
    A (w, c) = (y, 0),    A = [[K + smoothing · I, P], [Pᵀ, 0]].

The fit without point i is off there by w_i / (A⁻¹)_ii (Rippa 1999), so one inverse gives every
leave-one-out error. Choosing the settings by that error is ours.

With many parameters, the distance also counts along a few learnt `directions`. The linear part is
then damped, by a diagonal in place of the zero in A, so that any number of points determines it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import scipy

from ..arguments import as_finite_array
from ..errors import InputError
from ..rounding import NOISE, ROUNDING, TINY
from ..types import Array, Tree
from .designs import FEW, MARGIN, scatter_points
from .directions import find_directions

Regressor = Callable[[Array, Array], Callable[[Array], Array]]
"""From points (n, P) and values (n, outputs) to a function of other points."""

KERNELS = ("cubic", "gaussian")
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


@cache
def list_powers(inputs: int, degree: int) -> Array:
    """The powers (k, P) of the monomials up to a `degree`."""
    choices = itertools.combinations_with_replacement(range(inputs + 1), degree)
    return np.array([np.bincount([*c, inputs], minlength=inputs + 1)[:-1] for c in choices])


def _monomials(points: Array, powers: Array) -> Array:
    """The monomials with `powers` (k, P) in 2x - 1, at `points` (m, P): (m, k)."""
    centred = 2 * points.T - 1
    if powers.sum(axis=1).max(initial=0) <= 1:
        return centred.T @ powers.T + ~powers.any(axis=1)
    table = np.ones((powers.max(initial=0) + 1, *centred.shape))
    for power in range(1, len(table)):
        np.multiply(table[power - 1], centred, out=table[power])
    return table[powers, np.arange(len(centred))].prod(axis=1).T


@dataclass(frozen=True, eq=False)
class Regression:
    """Kernels at `centres` (n, P) and monomials with `powers` (k, P), with `weights` (n + k, out).

    `leave_one_out_errors` (n, out) is the error at each centre of the fit made without it.
    Distances are those of x / `lengths`, and beside that of x @ `directions` (P, r).
    """

    kernel: str
    centres: Array
    lengths: Array
    powers: Array
    weights: Array
    leave_one_out_errors: Array = field(repr=False)
    smoothing: float = 0.0
    directions: Array | None = None

    @property
    def residuals(self) -> Array:
        """What smoothing leaves of the values (n, out) at the centres."""
        if not self.smoothing:
            return np.zeros_like(self.leave_one_out_errors)
        return self.smoothing * self.weights[: len(self.leave_one_out_errors)]

    @property
    def leave_one_out_shifts(self) -> Array:
        """How far the fit moves at a centre without it."""
        return self.leave_one_out_errors - self.residuals

    def predict_left_out(self, points: Array) -> Array:
        """The fit at `points` (m, P), made without each one that is a centre."""
        values, shifts = self(points), np.nan_to_num(self.leave_one_out_shifts)
        if len(self.centres):
            gaps, nearest = scipy.spatial.KDTree(self.centres[: len(shifts)]).query(points)
            values[gaps < ROUNDING] -= shifts[nearest[gaps < ROUNDING]]
        return values

    def embed(self, points: Array) -> Array:
        """The coordinates (m, P + r) of `points` (m, P) in which distances are measured."""
        scaled = points / self.lengths
        return scaled if self.directions is None else np.hstack([scaled, points @ self.directions])

    def features(self, points: Array) -> Array:
        """The kernels and then the monomials at `points` (m, P): (m, n + k)."""
        shape = (len(points), len(self.centres))
        pairs = zip(self.embed(points).T, self.embed(self.centres).T)
        # SciPy's cdist would double the start of a query from the command.
        squares = sum((np.subtract.outer(a, b) ** 2 for a, b in pairs), np.zeros(shape))
        kernels = np.exp(-squares) if self.kernel == "gaussian" else squares * np.sqrt(squares)
        return np.concatenate([kernels, _monomials(points, self.powers)], axis=1)

    def __call__(self, points: Array) -> Array:
        """(m, P) -> (m, outputs)."""
        return self.features(points) @ self.weights

    def transform(self, matrix: Array) -> Regression:
        """The regression of the outputs times `matrix`."""
        errors = self.leave_one_out_errors @ matrix
        return replace(self, weights=self.weights @ matrix, leave_one_out_errors=errors)

    def to_tree(self) -> Tree:
        return {
            "kernel": self.kernel,
            "centres": self.centres,
            "lengths": self.lengths,
            "powers": self.powers,
            "weights": self.weights,
            "misses": self.leave_one_out_errors,
        } | ({} if self.directions is None else {"directions": self.directions})

    @classmethod
    def from_tree(cls, tree: Tree, inputs: int, outputs: int) -> Regression:
        keys = ("kernel", "centres", "lengths", "powers", "weights", "misses")
        fit = replace(cls(*(tree[key] for key in keys)), directions=tree.get("directions"))
        shapes = (fit.centres.shape[1:], fit.lengths.shape, fit.powers.shape[1:])
        rows = len(fit.centres) + len(fit.powers)
        if shapes != ((inputs,),) * 3 or fit.weights.shape != (rows, outputs):
            raise InputError("a regression's arrays have the wrong shape")
        if fit.directions is not None and fit.directions.shape[:-1] != (inputs,):
            raise InputError("a regression's directions have the wrong shape")
        if fit.powers.dtype.kind != "i" or not np.isin(fit.powers, range(17)).all():
            raise InputError("a regression's powers are not whole numbers from 0 to 16")
        if fit.kernel not in KERNELS:
            raise InputError(f"a regression has the unknown kernel {fit.kernel!r}")
        return fit


def _fit(
    points: Array,
    values: Array,
    kernel: str,
    lengths: Array,
    degree: int,
    smoothing: float,
    directions: Array | None = None,
    damping: float = 0.0,
) -> Regression | None:
    """The fit with these settings, or None if the points do not determine it."""
    count, inputs = points.shape
    if degree and not damping and count <= math.comb(inputs + degree, degree):
        return None
    powers = list_powers(inputs, degree)
    fit = Regression(kernel, points, lengths, powers, values, values, smoothing, directions)
    gram, tail = np.hsplit(fit.features(points), [count])
    if degree and not damping and np.linalg.cond(tail) > 1 / NOISE:
        return None
    gram, corner = gram + smoothing * np.eye(count), np.diag(-damping * powers.any(axis=1))
    try:
        inverse = np.linalg.inv(np.block([[gram, tail], [tail.T, corner]]))
    except np.linalg.LinAlgError:
        return None
    weights = inverse[:, :count] @ values
    with np.errstate(all="ignore"):  # Rippa's formula
        leave_one_out_errors = weights[:count] / np.diag(inverse)[:count, None]
    return replace(fit, weights=weights, leave_one_out_errors=leave_one_out_errors)


def _fit_along_directions(
    points: Array, values: Array, some: Array, seen: Array
) -> list[Regression]:
    """A fit with each kernel, along the directions of the rows `some`, whose values are `seen`."""

    def learn(rows: Array) -> list[Regression | None]:
        lengths, directions, trend, noise = find_directions(points[some[rows]], seen[rows])
        smooth = _fit(points, values, "gaussian", lengths, 1, noise, directions, 1 / trend)
        return [smooth, _fit(points, values, "cubic", lengths, 1, 0.0, directions)]

    fits, folds = learn(np.arange(len(some))), np.arange(len(some)) % _FOLDS
    for fold in range(min(_FOLDS, len(some))):
        rows = some[folds == fold]
        for fit, without in zip(fits, learn(folds != fold)):
            if fit is not None and without is not None:
                fit.leave_one_out_errors[rows] = without.leave_one_out_errors[rows]
    return [fit for fit in fits if fit is not None]


def score(fit: Regression | None) -> float:
    """The mean leave-one-out error, which is infinite if there is no fit."""
    error = np.inf if fit is None else np.linalg.norm(fit.leave_one_out_errors, axis=1).mean()
    return float(error) if np.isfinite(error) else np.inf


def regress(points: Array, values: Array) -> Regression:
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

    def try_out(setting: tuple[str, Array, int, float]) -> float:
        return score(_fit(points[some], compressed, *setting))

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
    fit = _fit(points, values, *best)
    if fit is None:
        raise InputError("the parameters repeat, so no regression fits them")
    if inputs > FEW and compressed.any():
        return min([fit, *_fit_along_directions(points, values, some, compressed)], key=score)
    return fit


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
