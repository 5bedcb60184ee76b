"""The error estimate of a query, at a cost that does not depend on the mesh.

The method is ours, and gives an estimate, not a bound. The relative L¹ error is taken as

    (e(μ)ᵖ + (γ ‖r(α, μ)‖)ᵖ)^(1/p),   p = 3/2,

or as what the law's own data foretell, if that is more; see `probes`. r is a small residual whose
gain γ training calibrated. At a point z of the unit box, e² = m(z)² + d(z)². d grows with the
distance from the samples; see `parameters.coverage`. m is the geometric mean of what d leaves of
the errors that training measured, with Shepard's weights 1 / (|z - zᵢ|² + c)².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..errors import InputError
from ..parameters.coverage import Coverage, fit_coverage
from ..rounding import ROUNDING, TINY
from ..spaces.protocol import Space
from ..spaces.triangles.space import require_triangles
from ..types import Array, Tree
from .probes import Probes
from .residual.reduced import Residual
from .residual.terms import Terms

OVERLAP_POWER = 1.5
"""p. Two errors overlap in part, so they add to between their sum (1) and their hypotenuse (2)."""
SMOOTHING = 0.01
"""c. Errors measured within about √c of a point count alike, so no single one decides."""
GROWTH_OUTSIDE = 5
"""How fast e grows per box width beyond the samples. A larger rate is more cautious."""
_NEIGHBOURS, _LUCK = 6, 3
"""A run's error is raised to the root mean square of so many around it, by this factor at most."""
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


def _doubt_twins(points: Array, errors: Array) -> Array:
    """Runs that share a parameter's value predict each other, and hide what lies between values.

    If most do, each counts as no better than the rest, which are weighted by their distances.
    """
    doubted = errors
    for column in points.T:
        steps, gaps = np.diff(np.sort(column), prepend=-np.inf, append=np.inf), 0.0 * column
        gaps[np.argsort(column)] = np.minimum(steps[:-1], steps[1:])
        if 0.5 <= (is_twin := gaps < ROUNDING).mean() < 1:
            doubted = np.maximum(doubted, is_twin * np.average(errors, weights=gaps))
    return doubted


@dataclass(frozen=True, eq=False)
class Estimator:
    """`errors` (n,) measured at `points` (n, P) of the unit box, plus a multiple of a residual.

    The `residual` has test functions and cells of its own. `gains` turn its norm into the error
    against the full model, for a projected and for a regressed solution.

    Under its `allowances`, one for each of those, the norm tells nothing. So it is where another
    scheme made the runs, and then a residual that is undefined tells nothing either.

    A model of another solver's data has their `samples` (m, P), and their `variation` about their
    mean. In place of a `coverage` it may have `reaches` (n,), as in formats 1 and 2: how far each
    point was from the samples that predicted it. Then e grows with the square of a wider gap.
    """

    points: Array
    errors: Array
    residual: Residual | None = None
    gains: tuple[float, float] = (1.0, 1.0)
    samples: Array | None = None
    reaches: Array | None = None
    variation: float = 0.0
    coverage: Coverage | None = None
    probes: Probes | None = None
    allowances: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def from_data(
        cls,
        points: Array,
        errors: Array,
        samples: Array,
        variation: float = 0.0,
        floors: Array | None = None,
        power: float = 0.0,
    ) -> Estimator:
        """For `errors` that were measured by leaving `points` out of the `samples`.

        `floors` (n,) are the errors there when they are not left out; by default the least one.
        For the `power`, see `Coverage`.
        """
        floors = np.full_like(errors, errors.min()) if floors is None else floors
        doubted = errors if power else _doubt_twins(points, errors)
        coverage, left = fit_coverage(samples, points, doubted, floors, variation, power)
        is_tied = any(len(np.unique(column)) < len(column) for column in points.T)
        if is_tied and not power:  # twins also have their fronts in the same place within a cell
            ranks = [*range(1, min(_NEIGHBOURS, len(points)) + 1)]
            near = scipy.spatial.KDTree(points).query(points, ranks)[1]
            left = np.sqrt(np.mean(left[near] ** 2, axis=1)).clip(left, _LUCK * left)
        left = left.clip(np.median(left) / 1000)  # or one exact run would decide a geometric mean
        return cls(points, left, samples=samples, variation=variation, coverage=coverage)

    @classmethod
    def from_checks(cls, points: Array, errors: Array, samples: Array) -> Estimator:
        """For `errors` at `points` all over the box. The least is taken for the runs' own."""
        floors = np.full_like(errors, errors.min())
        coverage, left = fit_coverage(samples, points, errors, floors, 0.0)
        return cls(points, left, coverage=coverage)

    def interpolate_errors(self, unit: Array) -> Array:
        """e (n,) at `unit` (n, P).

        Beyond the samples, the trend itself becomes ever less sure; a straight one changes by
        4 · variation across them.
        """
        weights = 1 / (_squared_distances(unit, self.points) + SMOOTHING) ** 2
        mean = np.exp(weights @ np.log(self.errors + TINY) / weights.sum(axis=1))
        inner, in_gap = unit, np.ones(len(unit))
        if self.samples is not None:
            inner = (unit - self.samples.min(axis=0)) / np.ptp(self.samples, axis=0)
            if self.reaches is not None:
                reach = weights @ self.reaches / weights.sum(axis=1)
                in_gap = _squared_distances(unit, self.samples).min(axis=1) / reach**2
        outside = np.linalg.norm(inner - inner.clip(0, 1), axis=1)
        # A residual grows outside the samples by itself, so e need not grow as fast.
        power = 2 if self.is_blind else 1
        mean *= np.maximum(in_gap, (1 + GROWTH_OUTSIDE * outside) ** power)
        if self.coverage is not None:
            mean = self.coverage.combine(mean, unit)
        return mean + 4 * self.variation * outside**2 / (1 + outside)

    @property
    def is_blind(self) -> bool:
        """Whether no residual follows the error."""
        return self.residual is None or any(self.allowances)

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
        gain, allowance = self.gains[regressed], self.allowances[regressed]
        with np.errstate(all="ignore"):
            norms = self.residual_norms(mu, alpha, a) if gain else np.zeros(len(mu))
        if allowance:
            norms = np.where(np.isinf(norms), 0, np.maximum(norms - allowance, 0))
        blocks = np.array_split(unit, 1 + len(unit) // _BLOCK)
        measured = np.concatenate([self.interpolate_errors(block) for block in blocks])
        estimates = combine_errors(measured, gain * norms)
        return estimates if self.probes is None else np.maximum(estimates, self.probes(mu, unit))

    def to_tree(self) -> Tree:
        tree: Tree = {"points": self.points, "errors": self.errors, "gains": np.array(self.gains)}
        parts = {"residual": self.residual, "coverage": self.coverage, "probes": self.probes}
        tree.update({key: part.to_tree() for key, part in parts.items() if part is not None})
        if self.samples is not None:
            tree.update(samples=self.samples, variation=self.variation)
        if self.reaches is not None:
            tree["reaches"] = self.reaches
        if any(self.allowances):
            tree["allowances"] = np.array(self.allowances)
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
        samples, reaches = tree.get("samples"), tree.get("reaches")
        if samples is not None and not (
            samples.shape[1:] == (parameters,) and np.ptp(samples, axis=0).min() > 0
        ):
            raise InputError("the error estimate's samples do not fit its points")
        if reaches is not None and not (reaches.shape == errors.shape and reaches.min() > 0):
            raise InputError("the error estimate's reaches do not fit its points")
        return cls(
            points,
            errors,
            residual,
            _read_pair(tree["gains"]),
            samples,
            reaches,
            float(abs(tree.get("variation", 0.0))),
            Coverage.from_tree(tree["coverage"], parameters) if "coverage" in tree else None,
            Probes.from_tree(tree["probes"], parameters) if "probes" in tree else None,
            _read_pair(tree.get("allowances", np.zeros(2))),
        )


def _read_pair(values: Array) -> tuple[float, float]:
    projected, regressed = map(float, values)
    return projected, regressed
