"""Whether a query's map is a bijection: det ∇Φ > 0, condition (18) of Taddei and Zhang (2020).

The functions take the map modes' `gradients` (points, d, d, M), on the square or on the cube.
"""

from __future__ import annotations

import numpy as np

from ..domain.jacobians import determinants
from ..types import Array

NEAR_FOLD = 0.02
"""A determinant under this counts as a fold. It is above zero since few points are checked."""
_PARTS = 16
"""Each scan finds the first of so many parts in which the floor is passed."""


def find_least_determinants(gradients: Array, weights: Array) -> Array:
    """The least det ∇Φ (n,) of the maps with `weights` (n, M)."""
    return determinants(gradients, weights).min(axis=0)


def stop_before_fold(gradients: Array, start: Array, end: Array) -> Array:
    """The map from `start` towards `end`, stopped where its least determinant has halved.

    Both are coefficients (M,). The user's bounds may be wider than the data, and there the
    regressed map could fold, although a parameter within the bounds must get an answer.
    """
    # In d axes, each determinant is a polynomial of degree d in the share of the way.
    nodes = np.linspace(0, 1, gradients.shape[1] + 1)
    known = determinants(gradients, start + nodes[:, None] * (end - start))
    margins = np.linalg.inv(np.vander(nodes)) @ (known.T - known[:, 0].min() / 2)
    low, high = 0.0, 1.0
    while high - low > _PARTS * np.finfo(float).eps:
        shares = np.linspace(low, high, _PARTS + 1)
        under = np.vander(shares, len(nodes)) @ margins < 0
        if not under.any():
            break
        first = int(under.any(axis=1).argmax())
        low, high, margins = shares[max(first - 1, 0)], shares[first], margins[:, under[first]]
    return start + high * (end - start)
