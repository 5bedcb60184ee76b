"""Uniform grids on the unit interval and the unit square."""

from __future__ import annotations

import numpy as np

from ..types import Array


def cell_centres(count: int) -> Array:
    """The midpoints (count,) of equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def pixel_centres(count: int) -> Array:
    """The centres (count, count, 2) of the pixels of an image, with x along its first axis."""
    line = cell_centres(count)
    return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
