"""Cross-validation that a grid of samples does not deceive.

On a grid, a run that is left out has neighbours with the same value of a parameter. If a front
moves with that one alone, they predict it perfectly, though nothing between the values is right.
So all the runs at an inner value are left out together. Nor can single runs
show there along which axis a kernel should be wider. These rules are ours.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..rounding import NOISE
from ..types import Array

_NEAREST = 64
"""The runs from which one is predicted."""


def is_grid(unit: Array) -> bool:
    """Whether the runs at `unit` (n, P) are every combination of some values of each parameter."""
    levels = 1 + (np.diff(np.sort(unit, axis=0), axis=0) > NOISE).sum(axis=0)
    return bool(levels.prod(dtype=float) == len(unit))


def weigh_folds(unit: Array, together: bool) -> Array:
    """Row k of (n, n) predicts run k of `unit` (n, P) from others, by a cubic kernel and a line.

    Unless they are left out `together`, only that run is.
    """
    (count, axes), weights = unit.shape, np.zeros((len(unit),) * 2)
    for run, point in enumerate(unit):
        same = np.abs(unit - point) < NOISE
        inner = together & (point > unit.min(axis=0) + NOISE) & (point < unit.max(axis=0) - NOISE)
        shared = np.flatnonzero(inner & (same.sum(axis=0) > 1) & (count - same.sum(axis=0) > axes))
        kept = np.flatnonzero(~same[:, shared[run % len(shared)]] if len(shared) else ~same.all(1))
        kept = kept[np.argsort(cdist([point], unit[kept])[0], kind="stable")[: _NEAREST + 4 * axes]]
        steps, tail = unit[kept] - point, np.c_[np.ones(len(kept)), unit[kept] - point]
        system = np.block([[cdist(steps, steps) ** 3, tail], [tail.T, np.zeros((axes + 1,) * 2)]])
        wanted = np.r_[np.linalg.norm(steps, axis=1) ** 3, 1, np.zeros(axes)]
        weights[run, kept] = np.linalg.lstsq(system, wanted, rcond=None)[0][: len(kept)]
    return weights
