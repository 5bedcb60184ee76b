"""A conforming triangulation of the unit square, and the search for points in it.

A cell with corners p₀, p₁, p₂ is the image of the unit triangle under p₀ + r (p₁ - p₀) + s (p₂ -
p₀), the map Ψ_k in equation (4) of Taddei and Zhang (2020). A point is found by a walk that crosses
the facet with the most negative of the barycentric coordinates (1 - r - s, r, s) (see Devillers,
Pion and Teillaud 2002, "Walking in a triangulation").
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..types import Array, Tree
from . import triangle
from .domain import find_nearest_side

_SLACK = 1e-10
"""A barycentric coordinate may be this far below zero, so that a point on a facet has a cell."""
_SNAP, _DIGITS = 1e-12, 12
"""Coordinates that agree this closely differ by round-off, which must not decide their order."""
_TABLE_DENSITY, _LARGEST_TABLE = 2.5, 512
"""Squares a side of the table of starts, per √cells and at most: memory against length of walk."""
_INSET = 1e-6
"""Keeps a point on the far side of the square in the table's last square."""
_GREEDY_STEPS, _SHUFFLE_POWER, _WALK_STEPS = 20, 8, 100
"""A greedy walk can circle among stretched cells. So later steps weigh the facets by a high power
of a random number, which lets any of them win, and in the end every cell is tried."""
_COVER_TOLERANCE = 1e-8
"""The round-off allowed in the mesh's total area and perimeter."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` (vertices, 2) and anticlockwise `cells` (cells, 3)."""

    points: Array
    cells: Array

    @classmethod
    def canonical(cls, points: Array, cells: Array) -> Mesh:
        """The same triangles in an order that depends on their positions alone."""
        used, cells = np.unique(cells, return_inverse=True)
        points = np.array(points[used, :2], dtype=float)
        points[np.abs(points) < _SNAP], points[np.abs(points - 1) < _SNAP] = 0.0, 1.0
        order = np.lexsort(np.round(points, _DIGITS).T)
        points, cells = points[order], np.sort(np.argsort(order)[cells.reshape(-1, 3)], axis=1)
        clockwise = cls(points, cells).areas < 0
        cells[clockwise] = cells[clockwise][:, [0, 2, 1]]
        return cls(points, cells[np.lexsort(cells.T[::-1])])

    @classmethod
    def uniform(cls, nx: int, ny: int) -> Mesh:
        """nx by ny rectangles, each cut in two, with the diagonals alternating."""
        i, j = np.divmod(np.arange(nx * ny), ny)
        a, b = i * (ny + 1) + j, (i + 1) * (ny + 1) + j
        rising, falling = [a, b, b + 1, a, b + 1, a + 1], [a, b, a + 1, b, b + 1, a + 1]
        x, y = np.divmod(np.arange((nx + 1) * (ny + 1)), ny + 1)
        cells = np.where((i + j) % 2, falling, rising).T
        return cls.canonical(np.column_stack([x / nx, y / ny]), cells)

    def __len__(self) -> int:
        return len(self.cells)

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return Mesh, (self.points, self.cells)

    @cached_property
    def corners(self) -> Array:
        """The positions of each cell's vertices: (cells, 3, 2)."""
        return self.points[self.cells]

    @cached_property
    def jacobians(self) -> Array:
        """The derivative of position by the local coordinates r and s: (cells, 2, 2)."""
        return (self.corners[:, 1:] - self.corners[:, :1]).transpose(0, 2, 1)

    @cached_property
    def inverse_jacobians(self) -> Array:
        return np.linalg.inv(self.jacobians)

    @cached_property
    def areas(self) -> Array:
        return np.linalg.det(self.jacobians) / 2

    @cached_property
    def edges(self) -> Array:
        """(cells, 3, 2): each facet as a vector, anticlockwise."""
        start, end = triangle.FACET_ENDS.T
        return self.corners[:, end] - self.corners[:, start]

    @cached_property
    def heights(self) -> Array:
        """Each cell's least height."""
        return 2 * self.areas / np.linalg.norm(self.edges, axis=-1).max(axis=1)

    @cached_property
    def twins(self) -> Array:
        """(cells, 3): 3·cell + facet of the same facet seen from its other cell, or -1."""
        ends = np.sort(self.cells[:, triangle.FACET_ENDS].reshape(-1, 2), axis=1).astype(np.int64)
        keys = ends[:, 0] * len(self.points) + ends[:, 1]
        order = np.argsort(keys, kind="stable")
        pairs = np.flatnonzero(np.diff(keys[order]) == 0)
        twins = np.full(len(keys), -1)
        twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
        return twins.reshape(-1, 3)

    @cached_property
    def sides(self) -> Array:
        """(cells, 3): the number of each facet's side, or -1 inside."""
        middles = self.corners[:, triangle.FACET_ENDS].mean(axis=2)
        return np.where(self.twins < 0, find_nearest_side(middles), -1)

    def positions(self, local: Array) -> Array:
        """The local points (n, 2) in every cell: (cells, n, 2)."""
        return self.corners[:, :1] + local @ self.jacobians.transpose(0, 2, 1)

    def number_nodes(self, degree: int, local: Array) -> tuple[Array, Array]:
        """Number the Lagrange nodes `local` (n, 2), so that cells share those where they meet.

        Returns the number of each cell's nodes, flat, and the first place of each number there.
        """
        shares = np.rint(degree * np.column_stack([1 - local.sum(axis=1), local])).astype(int)
        # A node is known by the vertices that it lies between, each as often as its share.
        between = np.array([np.repeat(np.arange(3), share) for share in shares])
        keys = np.sort(self.cells[:, between], axis=-1).reshape(-1, degree)
        _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return numbers.ravel(), first

    def refine(self) -> Mesh:
        """Every cell cut in four."""
        own = np.arange(3 * len(self)).reshape(-1, 3)
        middle = len(self.points) + np.maximum(own, self.twins)
        centres = self.corners[:, triangle.FACET_ENDS].mean(axis=2).reshape(-1, 2)
        children = np.hstack([self.cells, middle])[:, [0, 5, 4, 1, 3, 5, 2, 4, 3, 3, 4, 5]]
        return Mesh.canonical(np.vstack([self.points, centres]), children)

    @cached_property
    def _affine_inverses(self) -> Array:
        """(6, cells): r and s as affine functions of x and y."""
        offset = -np.einsum("cij,cj->ci", self.inverse_jacobians, self.corners[:, 0])
        frames = np.concatenate([self.inverse_jacobians, offset[:, :, None]], axis=2)
        return np.ascontiguousarray(frames.reshape(-1, 6).T)

    @cached_property
    def _table(self) -> Array:
        """A cell near the middle of each square of a fine grid."""
        table = np.zeros((1, 1), dtype=np.int32)
        while len(table) < min(_LARGEST_TABLE, _TABLE_DENSITY * np.sqrt(len(self))):
            table = np.repeat(np.repeat(table, 2, axis=0), 2, axis=1)
            x, y = (np.indices(table.shape).reshape(2, -1) + 0.5) / len(table)
            table = self.locate(x, y, table.ravel())[0].reshape(table.shape)
        return table

    def _to_local(self, cell: Array, x: Array, y: Array) -> tuple[Array, Array]:
        f = self._affine_inverses.take(cell, axis=1)
        return f[0] * x + f[1] * y + f[2], f[3] * x + f[4] * y + f[5]

    def locate(self, x: Array, y: Array, near: Array | None = None) -> tuple[Array, Array, Array]:
        """The cell and local coordinates r, s of flat points in the square.

        Each point walks across facets from the cell `near`, or from a table's guess.
        """
        if near is None:
            count = len(self._table)
            i, j = (x * (count - _INSET)).astype(np.intp), (y * (count - _INSET)).astype(np.intp)
            near = self._table.take(i * count + j)
        cell = near.astype(np.intp)
        r, s = self._to_local(cell, x, y)
        lost = np.flatnonzero(np.minimum(np.minimum(r, s), 1 - r - s) < -_SLACK)
        here, a, b = cell[lost], r[lost], s[lost]
        for step in range(_WALK_STEPS):
            if not len(lost):
                return cell, r, s
            weights = np.array([1 - a - b, a, b])
            if step > _GREEDY_STEPS:
                weights *= np.random.default_rng(step).random(weights.shape) ** _SHUFFLE_POWER
            twin = self.twins[here, weights.argmin(axis=0)]
            here = np.where(twin < 0, here, twin // 3)
            a, b = self._to_local(here, x[lost], y[lost])
            cell[lost], r[lost], s[lost] = here, a, b
            out = np.flatnonzero(np.minimum(np.minimum(a, b), 1 - a - b) < -_SLACK)
            lost, here, a, b = lost[out], here[out], a[out], b[out]
        for point in lost:
            a, b = self._to_local(np.arange(len(self)), x[point], y[point])
            cell[point] = best = np.minimum(np.minimum(a, b), 1 - a - b).argmax()
            r[point], s[point] = a[best], b[best]
        return cell, r, s

    def to_tree(self) -> Tree:
        return {"points": self.points, "cells": self.cells.astype(np.int32)}

    @classmethod
    def from_tree(cls, tree: Tree) -> Mesh:
        points, cells = tree["points"], tree["cells"].astype(np.intp)
        if points.shape[1:] != (2,) or cells.shape[1:] != (3,) or not len(cells):
            raise InputError("the mesh's arrays have the wrong shape")
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("a cell names a vertex that the mesh does not have")
        return cls(points, cells).validate()

    def validate(self) -> Mesh:
        """This mesh, if it covers the unit square without gaps or hanging vertices."""
        perimeter = np.linalg.norm(self.edges[self.twins < 0], axis=-1).sum()
        if not (
            self.areas.min() > 0
            and abs(self.areas.sum() - 1) + abs(perimeter - 4) < _COVER_TOLERANCE
        ):
            raise InputError("the mesh is not a conforming triangulation of the whole rectangle")
        return self
