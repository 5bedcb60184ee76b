"""Find the border between two regimes from the runs' fronts.

A front that appears, reflects or leaves is a jump that some runs have and others do not. The runs
are sorted by its strength and cut where that leaps, and a quadric is drawn between the two sets
with the widest margin. The regimes blend only on the front's side of that border, so that the other
side shows no ghost of it. This method is ours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..rounding import TINY
from ..types import Array
from .designs import FEW
from .partitions.regimes import Regimes
from .radial import Regression, fit_kernel

_ABSENT, _FAINT, _ALIKE = 0.2, 0.1, 0.7
"""A jump is absent under the first share of a strong one there. Fronts under the second share of
the runs' usual greatest jump are passed over. Places on one front correlate by the third."""
_CUTS, _RUNS_PER_PLANE = 3, 4
"""The borders tried, once there are so many times the runs that check a plane."""
_RIDGES = 1e-6, 1e-5, 1e-4
"""On the border's constant, linear and quadratic terms: it bends only if it must."""


def find_regimes(points: Array, values: Array, jumps: Array, lengths: Array) -> Regimes | None:
    """The best guess for `values` (n, outputs) at `points` (n, P), by a cubic kernel's errors.

    It comes from the `jumps` (n, places) of the registered runs. There is none unless a front comes
    and goes, with enough runs on each side to check a plane.
    """
    tried = {}
    for sides in _list_cuts(jumps, points.shape[1] + 2):
        regimes = _separate(points, sides)
        if np.array_equal(regimes.locate(points) > 0, sides):
            if fit := fit_kernel(points, values, "cubic", lengths, 1, 0.0, partition=regimes):
                tried[regimes] = score_evenly(doubt_border(fit, regimes, values))
    return min(tried, key=tried.__getitem__, default=None)


def score_evenly(fit: Regression) -> float:
    """The mean logarithm of the leave-one-out errors.

    A few runs at the border would decide a plain mean, and hide a ghost in all the others.
    """
    errors = np.linalg.norm(fit.leave_one_out_errors, axis=1)
    return float(np.nan_to_num(np.log(errors + TINY).mean(), nan=np.inf))


def doubt_border(fit: Regression, regimes: Regimes, values: Array) -> Regression:
    """The `fit` with larger errors at the runs that hold the border, which would move without them.

    Each of those is then as likely to be answered by the other regime.
    """
    errors, near = fit.leave_one_out_errors, np.abs(regimes.locate(fit.centres) + 1) < 2
    others = np.eye(2)[1 - fit.owners[: len(errors)]]
    across = values - fit.features(fit.centres, others) @ fit.weights
    blend = np.where(near[:, None], (errors + across) / 2, errors)
    worse = np.linalg.norm(blend, axis=1) > np.linalg.norm(errors, axis=1)
    return replace(fit, leave_one_out_errors=np.where(worse[:, None], blend, errors))


def _list_cuts(jumps: Array, fewest: int) -> list[Array]:
    """A few guesses (n,) at which runs have a front that at least the `fewest` lack."""
    count = len(jumps)
    if count < _RUNS_PER_PLANE * fewest:
        return []
    low, high = np.sort(jumps, axis=0)[[fewest - 1, -fewest]]
    contrasts = (high - low / _ABSENT).clip(0)
    if not contrasts.max() > _FAINT * np.median(jumps.max(axis=1)):
        return []
    seen, weights = jumps[:, contrasts > 0], contrasts[contrasts > 0]
    patterns = (seen - seen.mean(axis=0)) / (np.sqrt(count) * seen.std(axis=0) + TINY)
    # One front among several is known by its place. A lone one counts even where the map misses it.
    in_place = seen @ (weights * (patterns[:, weights.argmax()] @ patterns > _ALIKE))
    anywhere, cuts = (jumps - low / _ABSENT).clip(0).max(axis=1), []
    for strengths in in_place, anywhere:
        ranked = np.sort(strengths)[fewest - 1 : count - fewest + 1]
        leaps = np.diff(np.log(ranked + _ABSENT**3 * ranked[-1] + TINY))
        leaps = leaps[ranked[:-1] < _ABSENT * ranked[-1]]
        cuts += [strengths > ranked[k] for k in np.argsort(-leaps)[:_CUTS]]
    return list(np.unique(cuts, axis=0))


def _separate(points: Array, sides: Array) -> Regimes:
    """The quadric q of least Σ max(0, 1 ∓ q)² and ridge. Its dual is non-negative least squares.

    The regimes blend from q = 0 to the first runs with the front, at q = 1. So s = 2q - 1.
    """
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
    border[first, second] = 2 * weights
    border[0, 0] -= 1
    return Regimes(border)
