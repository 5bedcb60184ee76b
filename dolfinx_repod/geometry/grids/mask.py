"""The cells of the plane in which there are no data, such as land."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...types import Array, Tree


@dataclass(frozen=True, eq=False)
class Mask:
    """Which `cells` (nx, ny) are masked. Their centres `x` and `y` rise within the unit square."""

    x: Array
    y: Array
    cells: Array

    def __call__(self, points: Array) -> Array:
        """Whether the cell nearest to each of `points` (2 or 3, ...) is masked."""
        i, j = (
            np.searchsorted((line[1:] + line[:-1]) / 2, place)
            for line, place in zip((self.x, self.y), points)
        )
        return self.cells[i, j]

    def to_tree(self) -> Tree:
        return {"x": self.x, "y": self.y, "cells": self.cells.astype(np.uint8)}

    @classmethod
    def from_tree(cls, tree: Tree) -> Mask:
        x, y, cells = tree["x"], tree["y"], tree["cells"]
        fits = (x.ndim, y.ndim) == (1, 1) and cells.shape == (len(x), len(y)) and cells.size
        if not fits or not all((np.diff(line) > 0).all() for line in (x, y)):
            raise InputError("the mask does not fit its axes")
        return cls(x, y, cells.astype(bool))
