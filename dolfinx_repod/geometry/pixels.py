"""Uniform grids on the unit interval and the unit square."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..types import Array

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
