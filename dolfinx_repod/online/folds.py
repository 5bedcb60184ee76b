"""Whether a query's map is a bijection: det ∇Φ > 0, condition (18) of Taddei and Zhang (2020).

The functions take the map modes' `gradients` (points, d, d, M), on the square or on the cube.
"""

from __future__ import annotations

import numpy as np

from ..geometry.grids.maps import add_identity, determinant
from ..geometry.triangles.maps import determinants
from ..types import Array

_SCAN, _BISECTIONS = 16, 48
"""Steps in which the first halving is sought on the cube, and then to locate it to rounding."""


def tabulate_determinants(gradients: Array, weights: Array) -> Array:
    """det ∇Φ (points, n) for the maps with `weights` (n, M)."""
    if gradients.shape[1] == 2:
        return determinants(gradients, weights)
    flat = gradients.reshape(9 * len(gradients), weights.shape[1]) @ weights.T
    return determinant(add_identity(np.moveaxis(flat.reshape(len(gradients), 3, 3, -1), 0, 2)))


def find_least_determinants(gradients: Array, weights: Array) -> Array:
    return tabulate_determinants(gradients, weights).min(axis=0)


def stop_before_fold(gradients: Array, start: Array, end: Array) -> Array:
    """The map from `start` towards `end`, stopped where its least determinant has halved.

    Both are coefficients (M,). The user's bounds may be wider than the data, and there the
    regressed map could fold, although a parameter within the bounds must get an answer.
    """
    if gradients.shape[1] == 3:
        return start + (end - start) * _find_halving(gradients, start, end)
    first, middle, last = determinants(gradients, np.array([start, (start + end) / 2, end])).T
    # A share s of the way, each determinant is c0 + c1 s + c2 s² above that floor.
    c0, c2 = first - first.min() / 2, 2 * (first - 2 * middle + last)
    c1 = last - first - c2
    inverse_roots = (np.sqrt(c1**2 - 4 * c2 * c0) - c1) / (2 * c0)
    return start + (end - start) / np.fmax.reduce(inverse_roots, initial=1.0)


def _find_halving(gradients: Array, start: Array, end: Array) -> float:
    """The share of the way on the cube, where each determinant is a cubic in it."""
    nodes, scan = np.linspace(0, 1, 4), np.linspace(0, 1, _SCAN + 1)
    known = tabulate_determinants(gradients, start + nodes[:, None] * (end - start))
    cubics = np.linalg.solve(np.vander(nodes), known.T - known[:, 0].min() / 2)
    under = np.vander(scan, 4) @ cubics < 0
    if not under.any():
        return 1.0
    step = int(under.any(axis=1).argmax())
    low, high, cubics = scan[max(step - 1, 0)], scan[step], cubics[:, under[step]]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if np.polyval(cubics, middle).min() < 0 else (middle, high)
    return float(low)
