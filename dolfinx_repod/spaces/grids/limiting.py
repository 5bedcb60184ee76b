"""The limiter on a grid: values are clipped to the bounds of a block of the reference cube."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ...domain.pixels import cell_centres
from ...maps.bsplines import SplineMaps
from ...types import Array
from ..bounds import Bounds, Coefficients

BLOCKS = 20
"""Along each axis. More would bound more tightly, and add to a model's file as their cube."""
_SUBSAMPLES = 4


def find_blocks(points: Array, count: int = BLOCKS) -> Array:
    """The block (k,) of each of the reference `points` (3, k), with `count` along an axis."""
    i, j, k = (points * count).astype(int).clip(0, count - 1)
    return (i * count + j) * count + k


def measure_ranges(
    fields: Array, lines: Sequence[Array], maps: SplineMaps, weights: Array
) -> Array:
    """The ranges (blocks, D, 2) of `fields` (D, *grid) on the `lines`, under the map's `weights`.

    They are those of the grid's own values, so no interpolant adds its ringing.
    """
    count, ends = _SUBSAMPLES * BLOCKS, []
    for sign, extreme in ((-1, np.minimum), (1, np.maximum)):
        values = fields
        for axis, line in enumerate(lines, 1):
            # Each small box reads the points in it, and the nearest to either side.
            edges = np.linspace(0, 1, count + 1)
            first = (line.searchsorted(edges[:-1], "right") - 1).clip(0)
            last = line.searchsorted(edges[1:]).clip(max=len(line) - 1)
            inner = extreme.reduceat(values, first, axis)
            values = extreme(extreme(inner, values.take(last, axis)), values.take(last - 1, axis))
        ends.append(sign * values)
    ranges = np.stack(ends, axis=-1).reshape(len(fields), -1, 2).swapaxes(0, 1)
    if weights.any():
        moved = maps.wrap(maps.forward_on_grid(weights, [cell_centres(count)] * 3))
        ranges = _widen(ranges, 3, maps.periodic)[find_blocks(moved.reshape(3, -1), count)]
    cube = ranges.reshape(*[BLOCKS, _SUBSAMPLES] * 3, -1)
    return cube.max(axis=1).max(axis=2).max(axis=3).reshape(-1, len(fields), 2)


def guess_ranges(fields: Array, lines: Sequence[Array], maps: SplineMaps) -> Array:
    """As `measure_ranges` with no map, for `fields` that may ring.

    A blur takes the ringing, and lowers a true peak by about as much as a second blur does again.
    """
    once = scipy.ndimage.gaussian_filter(fields, 1.5, mode="nearest", axes=(1, 2, 3))
    twice = scipy.ndimage.gaussian_filter(once, 1.5, mode="nearest", axes=(1, 2, 3))
    sharp, *blurred = (measure_ranges(f, lines, maps, np.zeros(0)) for f in (fields, once, twice))
    first, second = (_widen(ranges, 7, maps.periodic) for ranges in blurred)
    return np.minimum(sharp, first + 2 * (first - second).clip(0))


def fit_bounds(
    ranges: Iterable[Array], alpha: Coefficients, allowance: float, periodic: Sequence[int]
) -> Bounds:
    """From each run's `ranges`. The weights are in single precision, as the modes are."""
    own = np.stack([*ranges], axis=-1)
    wide = (_widen(own, size, periodic) for size in (1, 3, 5, 9, 17, 2 * BLOCKS))
    bounds = Bounds.fit(wide, alpha, allowance)
    return replace(bounds, weights=bounds.weights.astype(np.float32))


def _widen(ranges: Array, size: int, periodic: Sequence[int]) -> Array:
    """The `ranges` (boxes, ...) of a cube, each over `size` boxes along every axis."""
    modes = ["wrap" if axis in periodic else "nearest" for axis in range(3)]
    cube = ranges.reshape(*[round(len(ranges) ** (1 / 3))] * 3, -1)
    return scipy.ndimage.maximum_filter(cube, size, mode=modes, axes=(0, 1, 2)).reshape(
        ranges.shape
    )
