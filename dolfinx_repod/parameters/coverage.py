"""What a regression's samples leave unknown at a point z of the unit box: the error

    d(z)² = s² P(z)² + Σⱼ aⱼ² rⱼ(z)².

P is the power function of cubic interpolation with a linear part (Schaback 1995), which is
kriging's standard deviation. It is small at the samples, and grows in their gaps and with their
leverage. Its scale s is fitted to measured errors.

No measured error can show an effect that the design hides, such as the product of two parameters
that were varied one at a time. So rⱼ is what the samples leave unknown of the quadratic monomial j.
Its size aⱼ is a share of the runs' variation, unless the measured errors rule that out. Nor do they
say anything of a hole that is far wider than the gaps across which they were measured. There rⱼ is
the spline that is one in the hole and zero at the samples. This second term is ours.

Both terms are sums of squares of one `Regression`'s outputs, some of them with a minus sign.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..errors import InputError
from ..rounding import ROUNDING, TINY
from ..types import Array, Tree
from .designs import FEW, pick_farthest
from .radial import Regression, fit_kernel, list_powers

_MOST_CENTRES, _MOST_QUADRATIC = 48, 16
"""Of the samples, and the most parameters with quadratic terms. A query costs their squares."""
_NUGGETS = (1e-7, 1e-4)
"""The noise in P² is the cube of the samples' usual distance, within these limits."""
_HIDDEN = 0.3
"""The usual size of a quadratic effect, as a share of the variation."""
_HOLE = 4
"""Measured errors speak for a place that is up to so many times as far from the samples."""
_CAUTION = 1.5
"""On s, if it was measured only at the samples. In their gaps a front may do anything."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """d² is the sum of the squared outputs of the `fit`, with these `signs`.

    An error that was measured nearby is added to d, or if there is a `power`, multiplies d to that.
    """

    fit: Regression
    signs: Array
    power: float = 0.0

    def __call__(self, unit: Array) -> Array:
        """d² (n,) at `unit` (n, P)."""
        return np.maximum(self.fit(unit) ** 2 @ self.signs, 0)

    def combine(self, measured: Array, unit: Array) -> Array:
        """The error (n,) at `unit` (n, P), where the `measured` ones leave so much."""
        squares = self(unit)
        return (
            measured * squares ** (self.power / 2) if self.power else np.sqrt(measured**2 + squares)
        )

    def to_tree(self) -> Tree:
        tree = {"fit": self.fit.to_tree(), "signs": self.signs}
        return tree | {"power": self.power} if self.power else tree

    @classmethod
    def from_tree(cls, tree: Tree, inputs: int) -> Coverage:
        if tree["signs"].ndim != 1:
            raise InputError("the error estimate's signs are not a list")
        fit = Regression.from_tree(tree["fit"], inputs, len(tree["signs"]))
        return cls(fit, tree["signs"], abs(float(tree.get("power", 0))))


def fit_coverage(
    samples: Array, points: Array, errors: Array, floors: Array, variation: float, power: float = 0
) -> tuple[Coverage, Array]:
    """The coverage of `samples` (m, P), and what it leaves unexplained of the `errors` (n,).

    Those were measured at `points` (n, P), each without the sample that lies there, if one does.
    `floors` (n,) are their parts that no further sample would remove. With a `power`, what is
    unexplained is a factor, the errors over d to that power, and d is about one at the `points`.
    """
    most = max(_MOST_CENTRES, 2 * samples.shape[1])
    centres, inputs = samples[pick_farthest(samples, most)], samples.shape[1]
    powers = list_powers(inputs, 1 + (inputs <= _MOST_QUADRATIC))
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]
    count, linear, empty = len(centres), inputs + 1, np.zeros((0, 0))
    basis = Regression("cubic", centres, np.ones(inputs), powers, empty, empty)
    known, features = basis.features(centres), basis.features(points)
    tree = scipy.spatial.KDTree(centres)
    nugget = float(np.clip(np.median(tree.query(centres, [2])[0]) ** 3, *_NUGGETS))
    gaps, nearest = tree.query(points)
    rows, left_out = np.flatnonzero(gaps < ROUNDING), nearest[gaps < ROUNDING]

    # P² = nugget - fᵀ A⁻¹ f, for the features f and the matrix A of the interpolation.
    size = count + linear
    tail = np.hstack([known[:, count:size].T, -ROUNDING * np.eye(linear)])
    matrix = np.vstack([known[:, :size] + nugget * np.eye(count, size), tail])
    values, vectors = np.linalg.eigh(matrix)
    roots, signs = vectors / np.sqrt(np.abs(values)), -np.sign(values)
    squares = nugget + (features[:, :size] @ roots) ** 2 @ signs
    squares[rows] = -1 / (roots[left_out] ** 2 @ signs)
    spread = np.sqrt(np.maximum(np.abs(squares), nugget))
    excess = np.sqrt(np.maximum(errors**2 - floors**2, 0))
    scale = float(np.mean(excess / spread))
    if not len(rows):  # a point beside a sample has next to no spread, and must not decide
        scale = min(scale, float(np.mean(excess / spread.clip(np.median(spread) / 2))))

    prior = _HIDDEN * variation + errors.mean() + TINY
    noise = max(np.hypot(floors.mean(), scale * np.sqrt(nugget)) / prior, np.sqrt(ROUNDING))
    priors = np.where(np.arange(len(powers)) < linear, 1 / _HIDDEN, 1)
    design = known[:, count:] * priors
    inverse = np.linalg.inv(design @ design.T + noise**2 * np.eye(count))
    unknown = priors[:, None] * (np.eye(len(powers)) - design.T @ inverse @ design)[:, linear:]
    tested = features[:, count:] @ unknown
    tested[rows] = (inverse @ design)[left_out, linear:] / np.diag(inverse)[left_out, None]
    swings = np.sqrt((tested**2).mean(axis=0) * tested.shape[1])
    doubt = 1 + linear / max(len(points) - linear, 1)  # few errors rule little out
    sizes = np.minimum(prior, doubt * errors.mean() / (swings + ROUNDING))

    weights = np.zeros((count + len(powers), 1 + size + len(sizes)))
    weights[count, 0], weights[:size, 1 : 1 + size] = np.sqrt(nugget), roots
    weights *= scale * (_CAUTION if len(rows) and not power else 1)
    weights[count:, 1 + size :] = unknown * sizes
    left = np.sqrt(np.maximum(errors**2 - (scale * spread) ** 2, floors**2))
    if inputs > FEW and len(rows) and not power:
        # So many products explain the measured errors alone, and those must not count twice.
        both = np.sqrt((_CAUTION * scale * spread) ** 2 + tested**2 @ sizes**2).mean()
        weights *= min(1, _CAUTION * errors.mean() / (both + TINY))
    if power:
        floor = floors.mean() + ROUNDING * prior + np.sqrt(TINY)
        whole = np.sqrt(floor**2 + (scale * spread) ** 2 + tested**2 @ sizes**2)
        weights[count, 0] = np.hypot(weights[count, 0], floor)
        weights, left = weights / whole.mean(), errors / (whole / whole.mean()) ** power
    fit = Regression("cubic", centres, basis.lengths, powers, weights, weights[:0])
    if len(rows) and not power:
        fit = _doubt_holes(fit, variation)
    return Coverage(fit, np.r_[1, signs, np.ones(fit.weights.shape[1] - 1 - size)], power), left


def _doubt_holes(fit: Regression, size: float) -> Regression:
    """The `fit` with a further output for each hole between its centres, up to that `size`."""
    known = fit.centres
    tested = _HOLE * scipy.spatial.KDTree(known).query(known, [2])[0].max()
    between = [share * known[:, None] + (1 - share) * known for share in (0.25, 0.5)]
    places = np.reshape(between, (-1, known.shape[1]))
    heights: list[float] = []
    while (gaps := scipy.spatial.KDTree(known).query(places)[0]).max() > tested:
        known = np.vstack([known, places[gaps.argmax()]])
        heights.append(size * (1 - tested / gaps.max()))
        tested = max(tested, gaps.max() / 2)  # so that a few splines fill a hole
    count, values = len(fit.centres), np.eye(len(known))[:, len(fit.centres) :] * heights
    splines = fit_kernel(known, values, "cubic", fit.lengths, 1, ROUNDING) if heights else None
    if splines is None:
        return fit
    tail = (fit.powers[:, None] == splines.powers).all(axis=2) @ splines.weights[len(known) :]
    added = np.vstack([splines.weights[: len(known)], tail])
    weights = np.hstack([np.insert(fit.weights, [count] * len(heights), 0, axis=0), added])
    return replace(fit, centres=known, weights=weights, leave_one_out_errors=weights[:0])
