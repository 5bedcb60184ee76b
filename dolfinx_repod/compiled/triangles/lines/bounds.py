"""Bounds on a polynomial in a cell, and which of some parallel lines lie between two bounds.

A polynomial lies between the least and the greatest of its Bézier points.
"""

from __future__ import annotations

import numpy as np

from ....jit.emitter import LANES
from ....jit.functions import inline, part
from ....jit.lanes import Lanes, least, load_singles, most, spread, store
from ....jit.structs import Reals, Singles, Struct
from ....types import Array
from ..cells import convert_to_controls

BUCKETS = 1024
"""Parts of the unit interval in an index of lines. A range is too wide by up to one at each end."""


class Hulls(Struct):
    """A polynomial's Bézier points for each of its `modes`, in single precision.

    `controls` is (groups, modes, size, lanes), with a cell to a lane. `errors` (modes,) bounds what
    the rounding does to each mode.
    """

    modes: int
    size: int
    controls: Singles
    errors: Reals

    @classmethod
    def of(cls, monomials: Array, degree: int, groups: Array) -> Hulls:
        """For coefficients (cells, modes, size), and `groups` (·, lanes) of cells."""
        _, modes, size = monomials.shape
        exact = monomials.reshape(-1, size) @ convert_to_controls(degree)
        rounded = exact.astype(np.float32).reshape(monomials.shape)
        errors = np.finfo(np.float32).eps * np.abs(rounded).max(axis=0).max(axis=1)
        return cls(
            modes=modes, size=size, controls=np.moveaxis(rounded[groups], 1, 3), errors=errors
        )


@part
def measure_rounding(hulls: Hulls, weights: Reals) -> float:
    total = 0.0
    for k in range(hulls.modes):
        total += abs(weights[k]) * hulls.errors[k]
    return total


@part
def bound_group(hulls: Hulls, group: int, weights: Reals, rounding: float) -> tuple[Lanes, Lanes]:
    """The least and the greatest value in each cell of a `group`. The size is 3, 6 or 10."""
    low, high, pitch = spread(np.inf), spread(-np.inf), hulls.size * LANES
    for first in range(0, hulls.size, 3):
        at = hulls.controls + (group * hulls.modes * pitch + min(first, hulls.size - 3) * LANES)
        a = b = c = spread(0.0)
        for k in range(hulls.modes):
            a += weights[k] * load_singles(at, k * pitch)
            b += weights[k] * load_singles(at, k * pitch + LANES)
            c += weights[k] * load_singles(at, k * pitch + 2 * LANES)
        low, high = least(least(a, b), least(c, low)), most(most(a, b), most(c, high))
    return low - rounding, high + rounding


@inline
def _find_bucket(place: float) -> int:
    place = place if place > 0 else 0.0
    return int((place if place < 1 else 1.0) * (BUCKETS - 2))


@part
def index_lines(places: Reals, count: int, index: Reals) -> None:
    """Fill `index` (BUCKETS + lanes,) with the number of the rising `places` before each bucket."""
    bucket = 0
    for k in range(count + 1):
        end = _find_bucket(places[k]) + 1 if k < count else BUCKETS
        for start in range(bucket, end, LANES):
            store(index, start, spread(k))
        bucket = end


@inline
def find_range(index: Reals, low: float, high: float) -> tuple[int, int]:
    """The first of the lines that may lie between two places, and one more than the last."""
    return int(index[_find_bucket(low)]), int(index[_find_bucket(high) + 1])
