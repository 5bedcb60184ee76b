"""Runs whose front is not where the template's is: it has vanished, or is about to leave.

Their fits end anywhere, and would bend the map's regression. So each starts again from the trend of
the others, and keeps that unless its own front then shows. This rule is ours.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...maps.protocol import Maps
from ...parameters.radial import fit_kernel
from ...rounding import NOISE
from ...types import Array
from .alignment import EPSILON, warp

_HELD, _ALIGNED = 0.6, 0.8
"""A sensor is held if it correlates with the template by the first share of what most runs do.
If that is under the second, the runs have no common front to stray from."""
_ROUNDS, _SHRINK = 3, 0.98


def find_strays(seen: Array, template: Array, displacements: Array, basis: Maps) -> Array:
    """Which of the sensors `seen` (n, channels, m, m) their `displacements` do not hold."""
    images = (warp(image, moves, basis).ravel() for image, moves in zip(seen, displacements))
    likeness = np.array([z @ template.ravel() / (np.linalg.norm(z) + NOISE) for z in images])
    usual = np.median(likeness)
    return np.asarray((likeness < _HELD * usual) & (usual > _ALIGNED * np.linalg.norm(template)))


def recall_strays(
    unit: Array,
    displacements: Array,
    basis: Maps,
    find: Callable[[Array], Array],
    align: Callable[[Array, Array], Array],
) -> tuple[Array, int]:
    """The `displacements` (n, d, *shape) at `unit` with new ones for strays, and the strays left.

    `find(displacements)` names the strays, and `align(rows, starts)` registers some runs again.
    """
    result, lines = displacements.copy(), basis.list_checks(displacements.shape[2:])
    strays = find(result)
    for _ in range(_ROUNDS if strays.any() else 0):
        known = unit[~strays], result[~strays].reshape(sum(~strays), -1)
        trend = fit_kernel(*known, "cubic", np.ones(unit.shape[1]), 1, 0.0)
        if trend is None:
            break
        for row in np.flatnonzero(strays):
            result[row] = trend(unit[row, None]).reshape(result.shape[1:])
            while basis.determinant(result[row], lines).min() < EPSILON:
                result[row] *= _SHRINK
        tried = result.copy()
        tried[strays] = align(strays, result[strays])
        found = strays & ~find(tried)
        result[found], strays = tried[found], strays & ~found
        if not (found.any() and strays.any()):
            break
    return result, int(strays.sum())
