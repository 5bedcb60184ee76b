"""The cells of the plane in which there are no data, such as land."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..types import Array, Tree


def _find_faces(line: Array) -> Array:
    return np.r_[-np.inf, (line[1:] + line[:-1]) / 2, np.inf]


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

    def list_intervals(self, axis: int, place: float) -> Array:
        """The ends (k, 2) of the parts with data, of the line on which `axis` has this `place`."""
        lines = (self.x, self.y)
        cells = self.cells.take(np.searchsorted(_find_faces(lines[axis])[1:-1], place), axis)
        changes = np.flatnonzero(np.diff(np.r_[True, cells, True]))
        ends = _find_faces(lines[1 - axis]).clip(0, 1)[changes].reshape(-1, 2)
        return ends[ends[:, 0] < ends[:, 1]]

    def list_rectangles(
        self, ranges: Sequence[tuple[float, float]]
    ) -> list[list[tuple[float, float]]]:
        """Rectangles that tile the cells with data, within the `ranges` of x and y."""
        firsts = np.flatnonzero(np.r_[True, np.diff(self.cells, axis=0).any(axis=1)])
        faces = _find_faces(self.x)[[*firsts, -1]].clip(*ranges[0])
        return [
            [(left, right), (low, high)]
            for first, left, right in zip(firsts, faces, faces[1:])
            for low, high in self.list_intervals(0, self.x[first]).clip(*ranges[1])
            if left < right and low < high
        ]

    def to_tree(self) -> Tree:
        return {"x": self.x, "y": self.y, "cells": self.cells.astype(np.uint8)}

    @classmethod
    def from_tree(cls, tree: Tree) -> Mask:
        x, y, cells = tree["x"], tree["y"], tree["cells"]
        fits = (x.ndim, y.ndim) == (1, 1) and cells.shape == (len(x), len(y)) and cells.size
        if not fits or not all((np.diff(line) > 0).all() for line in (x, y)):
            raise InputError("the mask does not fit its axes")
        return cls(x, y, cells.astype(bool))
