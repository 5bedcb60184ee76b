"""Uniform grids on the unit interval, square and cube, and images on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..types import Array

_SLAB = 2**21
"""Numbers in a part of a large array. Fresh memory for the whole costs more than the sums do."""
_JITTER_ALONG, _JITTER_ACROSS = 0.618034, 0.1
"""How a pixel's sample points shift from one pixel to the next. The golden ratio spreads them most
evenly along a front, and the second shift keeps neighbouring rows from repeating each other.
"""


def cell_centres(count: int) -> Array:
    """The midpoints (count,) of equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def pixel_centres(count: int) -> Array:
    """The centres (count, count, 2) of the pixels of an image, with x along its first axis."""
    line = cell_centres(count)
    return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)


def sample_image(read: Callable[[Array], Array], pixels: int) -> Array:
    """An image (D, pixels, pixels) of the function `read`, from points (k, 2) to values (k, D).

    Each pixel is the mean of two points. They are jittered by the golden ratio, so that a front
    along an axis is not rounded to the grid.
    """
    i, j = np.indices((pixels, pixels))
    jitter = ((_JITTER_ALONG * np.dstack([j, i]) + _JITTER_ACROSS * np.dstack([i, j])) % 1) / 2
    points = [pixel_centres(pixels) + (jitter - shift) / pixels for shift in (0.0, 0.5)]
    values = read(np.reshape(points, (-1, 2)))
    return values.T.reshape(-1, 2, pixels, pixels).mean(axis=1, dtype=np.float32)


def apply_along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Multiply each of the last axes of `values` by its matrix, the most shrinking one first."""
    lead = values.ndim - len(matrices)
    for index in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices], kind="stable"):
        matrix, axis, shape = matrices[index].astype(values.dtype), lead + index, values.shape
        before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        if after == 1:
            values = values.reshape(before, shape[axis]) @ matrix.T
        else:
            values = matrix @ values.reshape(before, shape[axis], after)
        values = values.reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])
    return values


def apply_in_slabs(matrices: Sequence[Array], values: Array) -> Iterator[tuple[slice, Array]]:
    """As `apply_along_axes`, for some rows of the first matrix at a time.

    A slab reads only the band of that matrix, and its memory serves the next one again.
    """
    first, lead = matrices[0], (slice(None),) * (values.ndim - len(matrices))
    count = max(1, _SLAB * values.shape[len(lead)] // max(values.size, 1))
    for start in range(0, len(first), count):
        rows = slice(start, start + count)
        used = np.flatnonzero(first[rows].any(axis=0))
        part, band = first[rows], slice(used[0], used[-1] + 1)
        yield rows, apply_along_axes([part[:, band], *matrices[1:]], values[(*lead, band)])


def resample(images: Array, places: Array, periodic: Sequence[int] = ()) -> Array:
    """Multilinear values (channels, *grid) of `images` (channels, *pixels) at `places` (d, *grid).

    Beyond the last centre an image is constant, unless that axis is `periodic`. SciPy's
    `map_coordinates` finds the weights again for each channel, and takes two to six times as long.
    """
    corners, shares = [np.zeros((), np.intp)], []
    for axis, (count, place) in enumerate(zip(images.shape[1:], places)):
        scaled = place * count - 0.5
        low = np.floor(scaled)
        shares.append((scaled - low).astype(images.dtype))
        pair = [low.astype(np.intp) + k for k in (0, 1)]
        pair = [index % count if axis in periodic else index.clip(0, count - 1) for index in pair]
        corners = [corner * count + index for corner in corners for index in pair]
    result = np.empty((len(images), *places.shape[1:]), images.dtype)
    for channel, image in zip(result, images):
        values = [image.take(corner) for corner in corners]
        for share in reversed(shares):
            values = [low + share * (high - low) for low, high in zip(values[::2], values[1::2])]
        channel[...] = values[0]
    return result
