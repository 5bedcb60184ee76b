"""The fields of a batch of solutions: in one space, or each in its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.space import TriangleSpace
from ..types import Array


@dataclass(frozen=True, eq=False)
class SolutionBatch:
    """Members of one `space`, with coefficients `alpha` (n, N) and `a` (n, M)."""

    space: TriangleSpace
    alpha: Array
    a: Array

    def tabulate(self, points: Array) -> Array:
        """Every member at the same `points` (2, k) of the unit square: (n, k, D)."""
        return self.space.tabulate(self.alpha, self.a, points)

    def values(self, row: Array, points: Array) -> Array:
        """Member `row` (k,) at `points` (2, k): (D, k)."""
        return self.space.values(self.alpha, self.a, row, points)

    def __getitem__(self, rows: slice | Array) -> SolutionBatch:
        return SolutionBatch(self.space, self.alpha[rows], self.a[rows])

    def one(self, row: int) -> SolutionBatch:
        return self[row : row + 1]


@dataclass(frozen=True, eq=False)
class MultiMeshBatch:
    """Full solutions, each on a mesh of its own; the methods are those of `SolutionBatch`."""

    parts: list[SolutionBatch]

    def tabulate(self, points: Array) -> Array:
        return np.concatenate([part.tabulate(points) for part in self.parts])

    def values(self, row: Array, points: Array) -> Array:
        result = np.empty((len(self.parts[0].space.scales), len(row)))
        for index in np.unique(row):
            own = row == index
            result[:, own] = self.parts[index].values(0 * row[own], points[:, own])
        return result

    def __getitem__(self, rows: slice | Array) -> MultiMeshBatch:
        return MultiMeshBatch([self.parts[row] for row in np.arange(len(self.parts))[rows]])

    def one(self, row: int) -> SolutionBatch:
        return self.parts[row]
