"""Carry a move of some points into a plane mesh, as the solution of Laplace's equation.

Each triangle is as stiff as it is small (Stein, Tezduyar and Benney 2003), so the fine cells on a
wall move with it, and the coarse ones further out take the strain.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ...types import Array
from .simplices import differentiate_weights


def build_extension(points: Array, triangles: Array, held: Array) -> Callable[[Array], Array]:
    """From the moves (k, ...) of the `held` points (k,) to those (points, ...) of all."""
    gradients, count = differentiate_weights(points[triangles]), len(points)
    entries = (gradients @ gradients.swapaxes(1, 2)).ravel()
    places = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    free = np.setdiff1d(triangles, held)
    rows = csr_array((entries, places), (count, count))[free]
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    factors = splu(rows[:, free].tocsc(), "MMD_AT_PLUS_A", **options) if len(free) else None

    def extend(moves: Array) -> Array:
        result = np.zeros((count, moves[0].size))
        result[held] = moves.reshape(len(held), -1)
        if factors is not None:
            result[free] = -factors.solve(rows @ result)
        return result.reshape(count, *moves.shape[1:])

    return extend
