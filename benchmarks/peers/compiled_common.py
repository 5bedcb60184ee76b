"""The limiter and the point sampling that the Numba solvers share."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .problems import Array

# Python's check for division by zero would keep the loops from vectorising.
kernel = njit(fastmath=True, error_model="numpy")


@kernel
def limited(a: float, b: float) -> float:
    """Return the monotonised central slope from the two one-sided ones, without a branch."""
    return min(max(0.5 * (a + b), min(2 * max(a, b), 0.0)), max(2 * min(a, b), 0.0))


@kernel
def bracket(position: float, cells: int) -> tuple[int, float]:
    """Return the first of the two centres nearest a position in cells, and the second's weight."""
    i = min(max(int(position - 0.5), 0), cells - 2)
    return i, position - 0.5 - i


@kernel
def time_order(t: Array) -> NDArray[np.int64]:
    """Return argsort(t) by bucketing: on a whole grid a comparison sort costs more than a solve."""
    buckets = min(len(t), 4096)
    scale = (buckets - 1) / max(t.max(), 1e-30)
    starts, order = np.zeros(buckets + 1, np.int64), np.empty(len(t), np.int64)
    for time in t:
        starts[max(int(time * scale), 0) + 1] += 1
    starts = np.cumsum(starts)
    for k in range(len(t)):
        bucket = max(int(t[k] * scale), 0)
        order[starts[bucket]] = k
        starts[bucket] += 1
    for k in range(1, len(t)):
        j, moved = k, order[k]
        while j > 0 and t[order[j - 1]] > t[moved]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = moved
    return order
