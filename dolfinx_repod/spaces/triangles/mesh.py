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

from ...domain.domain import Domain, find_nearest_side
from ...errors import InputError
from ...types import Array, Tree
from . import triangle
from .mesh_lines import MATCH, divide_evenly, join_points, match_sides, pair_facets

_DIGITS = 12
"""Coordinates that agree to so many differ by round-off, which must not decide their order."""
_TABLE_DENSITY = 2.5
"""Squares a side of the table of starts, per √cells: memory against length of walk."""
_GREEDY_STEPS, _SHUFFLE_POWER, _WALK_STEPS = 20, 8, 100
"""A greedy walk can circle among stretched cells. So later steps weigh the facets by a high power
of a random number, which lets any of them win, and in the end every cell is tried."""
_COVER_TOLERANCE = 1e-8
"""The round-off allowed in the mesh's total area and perimeter."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` (vertices, 2) and anticlockwise `cells` (cells, 3).

    The two sides of each axis in `periodic` have matching vertices. These stay distinct points, so
    that every cell lies in the square; `twins` and `joined` say what belongs together.
    """

    points: Array
    cells: Array
    periodic: tuple[int, ...] = ()

    @classmethod
    def canonical(cls, points: Array, cells: Array, periodic: tuple[int, ...] = ()) -> Mesh:
        """The same triangles in an order that depends on their positions alone."""
        used, cells = np.unique(cells, return_inverse=True)
        points = np.array(points[used, :2], dtype=float)
        for end in (0.0, 1.0):
            points[np.abs(points - end) < 10.0**-_DIGITS] = end
        for axis in periodic:
            low, high = match_sides(points, axis)
            points[high, 1 - axis] = points[low, 1 - axis]
        order = np.lexsort(np.round(points, _DIGITS).T)
        points, cells = points[order], np.sort(np.argsort(order)[cells.reshape(-1, 3)], axis=1)
        clockwise = cls(points, cells).areas < 0
        cells[clockwise] = cells[clockwise][:, [0, 2, 1]]
        return cls(points, cells[np.lexsort(cells.T[::-1])], periodic)

    @classmethod
    def uniform(cls, nx: int, ny: int, domain: Domain | None = None) -> Mesh:
        """nx by ny rectangles, each cut in two, with the diagonals alternating.

        With a `domain`, lines lie on its seams and its periodic sides are joined. For a line, all
        the rectangles are in one row.
        """
        if domain is None:
            return cls.from_lines(divide_evenly(nx), divide_evenly(ny))
        x, y = map(divide_evenly, (nx * ny, 1) if domain.is_line else (nx, ny), domain.seams)
        return cls.from_lines(x, y, domain.periodic)

    @classmethod
    def strip(cls, x: Array, periodic: tuple[int, ...] = ()) -> Mesh:
        """The mesh of a line: one row of rectangles between the rising `x`, each cut in two."""
        return cls.from_lines(x, np.array([0.0, 1.0]), periodic)

    @classmethod
    def from_lines(cls, x: Array, y: Array, periodic: tuple[int, ...] = ()) -> Mesh:
        """The rectangles between lines at `x` and `y`, which rise from 0 to 1, each cut in two."""
        nx, ny = len(x) - 1, len(y) - 1
        i, j = np.divmod(np.arange(nx * ny), ny)
        a, b = i * (ny + 1) + j, (i + 1) * (ny + 1) + j
        rising, falling = [a, b, b + 1, a, b + 1, a + 1], [a, b, a + 1, b, b + 1, a + 1]
        cells = np.where((i + j) % 2, falling, rising).T
        points = np.column_stack([np.repeat(x, ny + 1), np.tile(y, nx + 1)])
        return cls.canonical(points, cells, periodic)

    def __len__(self) -> int:
        return len(self.cells)

    def __reduce__(self) -> tuple[type, tuple[Array, Array, tuple[int, ...]]]:
        return Mesh, (self.points, self.cells, self.periodic)

    @cached_property
    def is_strip(self) -> bool:
        """Whether this is one row of several rectangles, as the mesh of a line is."""
        columns = len(np.unique(self.points[:, 0])) - 1
        return len(self) == 2 * columns > 2 and bool(np.isin(self.points[:, 1], (0, 1)).all())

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
    def density(self) -> Array:
        """How much an error counts in each cell, per area. Its integral is one."""
        return np.ones(len(self))

    @cached_property
    def shares(self) -> Array:
        """How much each cell counts in a norm."""
        return self.areas * self.density

    @cached_property
    def widths(self) -> Array:
        """The `heights`, as if the mesh were stretched until its `density` is one everywhere."""
        return self.heights * np.sqrt(self.density)

    @cached_property
    def middles(self) -> Array:
        """(cells, 3, 2): the middle of each facet."""
        return self.corners[:, triangle.FACET_ENDS].mean(axis=2)

    @cached_property
    def joined(self) -> Array:
        """A number for each point, without gaps, which matching points of periodic sides share."""
        return join_points(self.points, self.periodic)

    @cached_property
    def inner_twins(self) -> Array:
        """`twins` within the square: -1 on periodic sides too."""
        return pair_facets(self.cells[:, triangle.FACET_ENDS])

    @cached_property
    def twins(self) -> Array:
        """(cells, 3): 3·cell + facet of the same facet seen from its other cell, or -1."""
        twins = self.inner_twins.flatten()
        outer = np.flatnonzero(twins < 0)
        for axis in self.periodic:
            low, high = match_sides(self.middles.reshape(-1, 2)[outer], axis)
            twins[outer[low]], twins[outer[high]] = outer[high], outer[low]
        return twins.reshape(-1, 3)

    @cached_property
    def sides(self) -> Array:
        """(cells, 3): the number of each facet's side, or -1 inside and on periodic sides."""
        return np.where(self.twins < 0, find_nearest_side(self.middles), -1)

    def positions(self, local: Array) -> Array:
        """The local points (n, 2) in every cell: (cells, n, 2)."""
        return self.corners[:, :1] + local @ self.jacobians.transpose(0, 2, 1)

    def number_nodes(self, degree: int, local: Array) -> tuple[Array, Array]:
        """Number the Lagrange nodes `local` (n, 2), so that cells share those where they meet.

        Returns the number of each cell's nodes, flat, and the first place of each number there.
        Periodic sides keep their own nodes, as a picture needs; `join_points` merges them.
        """
        shares = np.rint(degree * np.column_stack([1 - local.sum(axis=1), local])).astype(int)
        # A node is known by the vertices that it lies between, each as often as its share.
        between = np.array([np.repeat(np.arange(3), share) for share in shares])
        keys = np.sort(self.cells[:, between], axis=-1).reshape(-1, degree)
        _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return numbers.ravel(), first

    @cached_property
    def _nodes(self) -> dict[int, Array]:
        return {}

    def list_nodes(self, degree: int) -> Array:
        """`number_nodes` of `triangle.nodes`, as (cells, size)."""
        if degree not in self._nodes:
            numbers = self.number_nodes(degree, triangle.nodes(degree))[0]
            self._nodes[degree] = numbers.reshape(len(self), -1)
        return self._nodes[degree]

    def refine(self) -> Mesh:
        """Every cell cut in four, or every column of a strip in two."""
        if self.is_strip:
            x = np.unique(self.points[:, 0])
            return Mesh.strip(np.union1d(x, (x[:-1] + x[1:]) / 2), self.periodic)
        return Mesh.canonical(*self.quarter()[:2], self.periodic)

    def quarter(self) -> tuple[Array, Array, Array]:
        """The points and cells of `refine`, and the point (cells, 3) in each facet's middle."""
        facets = np.arange(3 * len(self)).reshape(-1, 3)
        middle = len(self.points) + np.maximum(facets, self.inner_twins)
        children = np.hstack([self.cells, middle])[:, [0, 5, 4, 1, 3, 5, 2, 4, 3, 3, 4, 5]]
        points = np.vstack([self.points, self.middles.reshape(-1, 2)])
        return points, children.reshape(-1, 3), middle

    @cached_property
    def _affine_inverses(self) -> Array:
        """(6, cells): r and s as affine functions of x and y."""
        offset = -np.einsum("cij,cj->ci", self.inverse_jacobians, self.corners[:, 0])
        frames = np.concatenate([self.inverse_jacobians, offset[:, :, None]], axis=2)
        return np.ascontiguousarray(frames.reshape(-1, 6).T)

    @cached_property
    def starts(self) -> Array:
        """A cell near the middle of each square of a fine grid."""
        table = np.zeros((1, 1), dtype=np.int32)
        while len(table) < _TABLE_DENSITY * np.sqrt(len(self)):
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
            count = len(self.starts)
            i, j = (np.minimum(z * count, count - 1).astype(np.intp) for z in (x, y))
            near = self.starts.take(i * count + j)
        cell = near.astype(np.intp)
        r, s = self._to_local(cell, x, y)
        lost = np.flatnonzero(np.minimum(np.minimum(r, s), 1 - r - s) < -MATCH)
        here, a, b = cell[lost], r[lost], s[lost]
        for step in range(_WALK_STEPS):
            if not len(lost):
                return cell, r, s
            weights = np.array([1 - a - b, a, b])
            if step > _GREEDY_STEPS:
                weights *= np.random.default_rng(step).random(weights.shape) ** _SHUFFLE_POWER
            twin = self.inner_twins[here, weights.argmin(axis=0)]
            here = np.where(twin < 0, here, twin // 3)
            a, b = self._to_local(here, x[lost], y[lost])
            cell[lost], r[lost], s[lost] = here, a, b
            out = np.flatnonzero(np.minimum(np.minimum(a, b), 1 - a - b) < -MATCH)
            lost, here, a, b = lost[out], here[out], a[out], b[out]
        for point in lost:
            a, b = self._to_local(np.arange(len(self)), x[point], y[point])
            cell[point] = best = np.minimum(np.minimum(a, b), 1 - a - b).argmax()
            r[point], s[point] = a[best], b[best]
        return cell, r, s

    def to_tree(self) -> Tree:
        tree: Tree = {"points": self.points, "cells": self.cells.astype(np.int32)}
        if self.periodic:
            tree["periodic"] = np.array(self.periodic)
        return tree

    @classmethod
    def from_tree(cls, tree: Tree) -> Mesh:
        return cls.read_arrays(tree).validate()

    @staticmethod
    def read_arrays(tree: Tree) -> Mesh:
        points, cells = tree["points"], tree["cells"].astype(np.intp)
        if points.shape[1:] != (2,) or cells.shape[1:] != (3,) or not len(cells):
            raise InputError("the mesh's arrays have the wrong shape")
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("a cell names a vertex that the mesh does not have")
        periodic = np.ravel(tree.get("periodic", ())).tolist()
        if periodic not in ([], [0], [1], [0, 1]):
            raise InputError(f"the mesh's periodic axes are {periodic!r:.40}, not among 0 and 1")
        return Mesh(points, cells, tuple(map(int, periodic)))

    def validate(self) -> Mesh:
        """This mesh, if it covers the unit square without gaps, hanging or unmatched vertices."""
        perimeter = np.linalg.norm(self.edges[self.inner_twins < 0], axis=-1).sum()
        if not (
            self.areas.min() > 0
            and abs(self.areas.sum() - 1) + abs(perimeter - 4) < _COVER_TOLERANCE
        ):
            raise InputError("the mesh is not a conforming triangulation of the whole rectangle")
        for axis in self.periodic:
            match_sides(self.points, axis)
        return self
