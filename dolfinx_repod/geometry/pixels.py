"""Uniform grids on the unit interval and the unit square."""

from __future__ import annotations

import numpy as np

from ..types import Array


def cell_centres(count: int) -> Array:
    return (np.arange(count) + 0.5) / count
