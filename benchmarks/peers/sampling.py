"""Linear interpolation on equal cells, with no search."""

import numpy as np
from numpy.typing import NDArray

from .problems import Array


def bracket(position: Array, cells: int) -> tuple[NDArray[np.intp], Array]:
    """Return the first of the two centres nearest a position in cells, and the second's weight."""
    i = np.clip((position - 0.5).astype(np.intp), 0, cells - 2)
    return i, position - 0.5 - i


def bilinear(q: Array, i: NDArray[np.intp], a: Array, j: NDArray[np.intp], b: Array) -> Array:
    """Return (points, fields) from q of shape (fields, n, m), given a bracket on each axis."""
    flat, row = q.reshape(len(q), -1), q.shape[2]
    corner = i * row + j
    low, high = (
        (1 - a) * flat.take(k, axis=1) + a * flat.take(k + row, axis=1)
        for k in (corner, corner + 1)
    )
    return (low + b * (high - low)).T
