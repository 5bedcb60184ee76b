"""The fields of a batch of solutions: in one space, or each in its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..geometry.grids.space import GridSpace
from ..geometry.space import TriangleSpace
from ..geometry.triangles import dg_fields, triangle
from ..types import Array


@dataclass(eq=False)  # not frozen, which would cost a compiled query a tenth of its time
class SolutionBatch:
    """Members of one `space`, with coefficients `alpha` (n, N) and `a` (n, M)."""

    space: TriangleSpace
    alpha: Array
    a: Array

    @classmethod
    def of(cls, space: TriangleSpace | GridSpace, alpha: Array, a: Array) -> SolutionBatch:
        """Members of either kind of space. Those on a grid read it as `grid_space`."""
        return cls(cast(TriangleSpace, space), alpha, a)

    @property
    def grid_space(self) -> GridSpace:
        """The `space` of members in (x, y, t)."""
        return cast(GridSpace, self.space)

    def tabulate(self, points: Array) -> Array:
        """Every member at the same `points` (2, k) of the unit square: (n, k, D)."""
        return self.space.tabulate(self.alpha, self.a, points)

    def tabulate_grid(self, lines: Sequence[Array]) -> Array:
        """Every member on a tensor grid of the unit cube: (n, nx, ny, nt, D)."""
        return self.grid_space.tabulate_grid(self.alpha, self.a, lines)

    def values(self, row: Array, points: Array) -> Array:
        """Member `row` (k,) at `points` (2, k): (D, k)."""
        return self.space.values(self.alpha, self.a, row, points)

    def read(
        self, names: tuple[str, ...], mu: Array, coordinates: Sequence[Any], outside: Any
    ) -> Array | None:
        """Quantities (n, …, names) at the user's points, if compiled code has them; else None."""
        return None

    def search_lines(
        self, name: str, mu: Array, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        """A quantity's peaks (n, k) at gauges with scaled `places` (k,), and where they are.

        For a `sign` of zero, the `levels` (n, k) and where they are first reached. It is None
        unless compiled code has them.
        """
        return None

    def move_nodes(self) -> Array:
        """Where each member's map takes the nodes: (n, cells, nodes, 2), or (n, nx, ny, nt, 3)."""
        space: TriangleSpace | GridSpace = self.space
        if isinstance(space, GridSpace):
            return np.moveaxis(
                np.array([space.maps.forward_on_grid(a, space.lines) for a in self.a]), 1, -1
            )
        return np.array([space.maps.forward(a, triangle.nodes(space.degree)) for a in self.a])

    def tabulate_nodes(self) -> Array:
        """Each member's sums of modes at the nodes of `move_nodes`, with the fields last."""
        space: TriangleSpace | GridSpace = self.space
        if isinstance(space, GridSpace):
            values = np.array([space.tabulate_reference(own) for own in self.alpha], dtype=float)
            if space.mask is not None:
                values[space.mask(space.maps.wrap(np.moveaxis(self.move_nodes(), -1, 0)))] = np.nan
            return values
        nodal = dg_fields.evaluate_local(space.modes, triangle.nodes(space.degree)) @ self.alpha.T
        return np.moveaxis(nodal, -1, 0) * space.scales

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
