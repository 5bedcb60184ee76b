"""The error estimate of a query, at a cost that does not depend on the mesh.

The method is ours, and gives an estimate, not a bound. The relative L¹ error is taken as

    (e(μ)ᵖ + (γ ‖r(α, μ)‖)ᵖ)^(1/p),   p = 3/2.

e interpolates errors that training measured, and r is a small residual whose gain γ training
calibrated. At a point z of the unit box, e is the geometric mean of the measured errors with
Shepard's weights 1 / (|z - zᵢ|² + c)², times a factor that grows away from the samples.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..rounding import TINY
from ..spaces.protocol import Space
from ..spaces.triangles.space import require_triangles
from ..types import Array, Tree
from .residual.reduced import Residual
from .residual.terms import Terms

OVERLAP_POWER = 1.5
"""p. Two errors overlap in part, so they add to between their sum (1) and their hypotenuse (2)."""
SMOOTHING = 0.01
"""c. Errors measured within about √c of a point count alike, so no single one decides."""
GROWTH_OUTSIDE = 5
"""How fast e grows per box width beyond the samples. A larger rate is more cautious."""
_BLOCK = 8192
"""Queries whose distances to all the points are in memory at once."""


def combine_errors(first: Array | float, second: Array | float) -> Array:
    """The L¹ error (firstᵖ + secondᵖ)^(1/p) of two sources together."""
    return np.asarray(first**OVERLAP_POWER + second**OVERLAP_POWER) ** (1 / OVERLAP_POWER)


def _squared_distances(first: Array, second: Array) -> Array:
    """The squared distances (n, m) between points (n, P) and (m, P)."""
    squares = np.zeros((len(first), len(second)))
    for column in range(first.shape[1]):
        squares += (first[:, column, None] - second[:, column]) ** 2
    return squares


@dataclass(frozen=True, eq=False)
class Estimator:
    """`errors` (n,) measured at `points` (n, P) of the unit box, plus a multiple of a residual.

    The `residual` has test functions and cells of its own. `gains` turn its norm into the error
    against the full model, for a projected and for a regressed solution.

    A model of another solver's data has their `samples` (m, P), their `variation` about their mean,
    and `reaches` (n,): how far each point was from the samples that predicted it.
    """

    points: Array
    errors: Array
    residual: Residual | None = None
    gains: tuple[float, float] = (1.0, 1.0)
    samples: Array | None = None
    reaches: Array | None = None
    variation: float = 0.0

    @classmethod
    def from_data(
        cls, points: Array, errors: Array, samples: Array, variation: float = 0.0
    ) -> Estimator:
        """For `errors` that were measured by leaving `points` out of the `samples`."""
        # The nearest sample is the point itself, and it takes two more to span a gap.
        reaches = np.sqrt(np.sort(_squared_distances(points, samples), axis=1)[:, :3].max(axis=1))
        return cls(points, errors, samples=samples, reaches=reaches, variation=variation)

    def interpolate_errors(self, unit: Array) -> Array:
        """The measured errors, averaged by inverse distance, and growing away from the samples.

        In a gap that is wider than those they were measured across, they grow as the error of
        linear interpolation does: with the square of the distance. Beyond the samples, the trend
        itself becomes ever less sure; a straight one changes by 4 · variation across them.
        """
        weights = 1 / (_squared_distances(unit, self.points) + SMOOTHING) ** 2
        mean = np.exp(weights @ np.log(self.errors + TINY) / weights.sum(axis=1))
        inner, in_gap = unit, np.ones(len(unit))
        if self.samples is not None and self.reaches is not None:
            inner = (unit - self.samples.min(axis=0)) / np.ptp(self.samples, axis=0)
            reach = weights @ self.reaches / weights.sum(axis=1)
            in_gap = _squared_distances(unit, self.samples).min(axis=1) / reach**2
        outside = np.linalg.norm(inner - inner.clip(0, 1), axis=1)
        # A residual grows outside the samples by itself, so e need not grow as fast.
        power = 2 if self.residual is None else 1
        growth = np.maximum(in_gap, (1 + GROWTH_OUTSIDE * outside) ** power)
        return mean * growth + 4 * self.variation * outside**2 / (1 + outside)

    def residual_norms(self, mu: Array, alpha: Array, a: Array) -> Array:
        """‖r‖ (n,) at `mu` (n, P), `alpha` (n, N) and `a` (n, M); infinite where r is undefined."""
        norms = np.zeros(len(mu))
        if self.residual is not None:
            for start in range(0, len(mu), self.residual.chunk):
                rows = slice(start, start + self.residual.chunk)
                values = self.residual.at(mu[rows], a[rows])(alpha[rows])
                norms[rows] = np.linalg.norm(values, axis=1)
        return np.where(np.isnan(norms), np.inf, norms)

    def __call__(self, mu: Array, unit: Array, alpha: Array, a: Array, regressed: bool) -> Array:
        with np.errstate(all="ignore"):
            gain = self.gains[regressed]
            reduction = gain and gain * self.residual_norms(mu, alpha, a)
        blocks = np.array_split(unit, 1 + len(unit) // _BLOCK)
        return combine_errors(
            np.concatenate([self.interpolate_errors(block) for block in blocks]), reduction
        )

    def to_tree(self) -> Tree:
        tree: Tree = {"points": self.points, "errors": self.errors, "gains": np.array(self.gains)}
        if self.residual is not None:
            tree["residual"] = self.residual.to_tree()
        if self.samples is not None:
            tree.update(samples=self.samples, reaches=self.reaches, variation=self.variation)
        return tree

    @classmethod
    def from_tree(cls, tree: Tree, terms: Terms | None, space: Space, parameters: int) -> Estimator:
        points, errors = tree["points"], tree["errors"]
        if points.shape != (len(errors), parameters) or errors.ndim != 1 or not errors.min() >= 0:
            raise InputError("the error estimate's arrays have the wrong shape or sign")
        residual = None
        if terms is not None and "residual" in tree:
            space = require_triangles(space)
            counts = (space.degree, space.modes.shape[-1], len(space.map_modes))
            residual = Residual.from_tree(tree["residual"], terms, *counts)
        projected, regressed = map(float, tree["gains"])
        samples, reaches, variation = tree.get("samples"), None, abs(tree.get("variation", 0.0))
        if samples is not None:
            reaches = tree["reaches"]
            shapes = (samples.shape[1:], reaches.shape) == ((parameters,), errors.shape)
            if not (shapes and reaches.min() > 0 and np.ptp(samples, axis=0).min() > 0):
                raise InputError("the error estimate's samples do not fit its points")
        return cls(
            points, errors, residual, (projected, regressed), samples, reaches, float(variation)
        )
