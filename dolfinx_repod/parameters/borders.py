"""Find the border between two regimes from the runs' fronts.

Under the map a front stands still, so one that appears, reflects or leaves is a place where some
runs have a jump and others none. The runs are sorted by that front's strength and cut where it
leaps, and a quadric is drawn between the two sets with the widest margin. This method is ours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..rounding import TINY
from ..types import Array
from .designs import FEW
from .partitions.regimes import Regimes
from .radial import Regression

_ABSENT, _FAINT, _ALIKE = 0.2, 0.1, 0.7
"""A jump is absent under the first share of a strong one there. Fronts under the second share of
the runs' usual greatest jump are passed over. Places on one front correlate by the third."""
_CUTS, _RUNS_PER_PLANE = 3, 4
"""The borders tried, once there are so many times the runs that check a plane."""
_STEEPEST = 25
"""Of s over half the box. Runs close to each other must not make the band a step."""
_RIDGES = 1e-6, 1e-5, 1e-4
"""On the border's constant, linear and quadratic terms: it bends only if it must."""


def list_regimes(points: Array, jumps: Array) -> list[Regimes]:
    """A few guesses, from the `jumps` (n, places) of registered runs at `points` (n, P).

    There are none unless a front comes and goes, with enough runs on each side to check a plane.
    """
    count, fewest = len(points), points.shape[1] + 2
    if count < _RUNS_PER_PLANE * fewest:
        return []
    low, high = np.sort(jumps, axis=0)[[fewest - 1, -fewest]]
    contrasts = (high - low / _ABSENT).clip(0)
    if not contrasts.max() > _FAINT * np.median(jumps.max(axis=1)):
        return []
    seen, weights = jumps[:, contrasts > 0], contrasts[contrasts > 0]
    patterns = (seen - seen.mean(axis=0)) / (np.sqrt(count) * seen.std(axis=0) + TINY)
    strengths = seen @ (weights * (patterns[:, weights.argmax()] @ patterns > _ALIKE))
    ranked = np.sort(strengths)[fewest - 1 : count - fewest + 1]
    leaps = np.diff(np.log(ranked + _ABSENT**3 * ranked[-1]))[ranked[:-1] < _ABSENT * ranked[-1]]
    cuts = [strengths > ranked[k] for k in np.argsort(-leaps)[:_CUTS]]
    pairs = [(_separate(points, sides), sides) for sides in cuts]
    return [found for found, sides in pairs if np.array_equal(found.locate(points) > 0, sides)]


def doubt_border(fit: Regression, values: Array) -> Regression:
    """The `fit` with larger errors at the runs that hold the border, which would move without them.

    Each of those is then as likely to be answered by the other regime.
    """
    errors, near = fit.leave_one_out_errors, fit.partition.weigh(fit.centres).min(axis=1) > 0
    others = np.eye(2)[1 - fit.owners[: len(errors)]]
    across = values - fit.features(fit.centres, others) @ fit.weights
    blend = np.where(near[:, None], (errors + across) / 2, errors)
    worse = np.linalg.norm(blend, axis=1) > np.linalg.norm(errors, axis=1)
    return replace(fit, leave_one_out_errors=np.where(worse[:, None], blend, errors))


def _separate(points: Array, sides: Array) -> Regimes:
    """The quadric of least Σ max(0, 1 ∓ s)² and ridge. Its dual is non-negative least squares."""
    z = np.column_stack([np.ones(len(points)), 2 * points - 1])
    first, second = np.triu_indices(z.shape[1])
    if points.shape[1] > FEW:
        first, second = first[: z.shape[1]], second[: z.shape[1]]
    terms = z[:, first] * z[:, second] * np.where(sides, 1, -1)[:, None]
    spreads = np.take(_RIDGES, np.sign(first) + np.sign(second)) ** -0.5
    matrix = np.vstack([(terms * spreads).T, np.eye(len(z))])
    wanted = np.r_[0 * spreads, np.ones(len(z))]
    weights = spreads**2 * (scipy.optimize.nnls(matrix, wanted, maxiter=50 * len(z))[0] @ terms)
    border = np.zeros((z.shape[1],) * 2)
    border[first, second] = weights / max(1, np.linalg.norm(weights[1:]) / _STEEPEST)
    return Regimes(border)
