"""Bounds on a polynomial in a cell, and which of some parallel lines lie between two bounds.

A polynomial lies between the least and the greatest of its Bézier points.
"""

from __future__ import annotations

import numpy as np

from ....jit.emitter import LANES
from ....jit.functions import inline, part
from ....jit.lanes import Lanes, least, load_singles, most, spread, store
from ....jit.structs import Indices, Reals, Singles, Struct, view
from ....spaces.triangles.triangle import convert_to_controls
from ....types import Array
from ..cells import Cells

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
        exact = monomials.reshape(-1, size) @ convert_to_controls(degree)[0]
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


class Limits(Struct):
    """A field's bounds for `groups` of cells, each a row of `weights` (·, N + 1, 2, lanes) or -1.

    The weights are in single precision, which changes a bound by less than `errors` (N + 1,) say.
    """

    modes: int
    groups: Indices
    weights: Singles
    errors: Reals

    @classmethod
    def of(cls, cells: Cells, field: int, groups: Array) -> Limits:
        entries, far = view(cells.limited)[field, groups], np.zeros((1, cells.modes + 1, 2))
        used, table = (entries >= 0).any(axis=1), view(cells.limits)
        far[0, -1] = -1e30, 1e30
        largest = np.abs(table[entries[entries >= 0]]).max(axis=(0, 2), initial=0)
        return cls(
            modes=cells.modes,
            groups=np.where(used, used.cumsum() - 1, -1),
            weights=np.moveaxis(np.concatenate([table, far])[entries[used]], 1, 3),
            errors=np.finfo(np.float32).eps * largest,
        )


@part
def limit_group(
    limits: Limits, group: int, weights: Reals, low: Lanes, high: Lanes
) -> tuple[Lanes, Lanes]:
    """What `bound_group` has found, once the limiter has acted."""
    if limits.groups[group] < 0:
        return low, high
    at = limits.weights + limits.groups[group] * (limits.modes + 1) * 2 * LANES
    first = load_singles(at, 2 * limits.modes * LANES)
    second, rounding = load_singles(at, (2 * limits.modes + 1) * LANES), limits.errors[limits.modes]
    for k in range(limits.modes):
        first += weights[k] * load_singles(at, 2 * k * LANES)
        second += weights[k] * load_singles(at, (2 * k + 1) * LANES)
        rounding += abs(weights[k]) * limits.errors[k]
    bottom, top = least(first, second), most(first, second)
    return least(most(low, bottom), top) - rounding, least(most(high, bottom), top) + rounding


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
