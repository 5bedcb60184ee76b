"""A user's mesh, checked."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...arguments import as_finite_array
from ...errors import InputError
from ...rounding import NUDGE, ROUNDING
from ...storage.container import PathLike
from ...types import Array, Tree
from . import cells as shapes
from .simplices import Simplices, find_neighbours, list_blocks, list_opposite_faces

_RARE = 0.25
"""Lone cells that turn against the rest count as inverted if they are under this share of all."""


class Mesh:
    """Points, the cells between them, and named sides.

    Args:
        points: (n, 1, 2 or 3). A last coordinate that is the same everywhere is dropped.
        cells: rows of point numbers, from 0: ragged, padded with -1, or several arrays. They are
            segments; polygons; or tetrahedra, pyramids, wedges and hexahedra in VTK's order.
        sides: by name, the rows of a side's facets, or just the numbers of its points. On a curve
            or surface in space, a side may be some of its cells. By default "boundary" is the
            whole boundary, and "surface" all of such a curve or surface.
        crs: the reference system, as text such as "EPSG:32632".
        dimension: that of the cells, where four points in space may be a face or a volume.
        middles: for a plane mesh of second order, `(edges, points)`: pairs of point numbers on the
            boundary, and the node between each. DG then takes those parabolas as the walls.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: object,
        sides: Mapping[str, object] | None = None,
        *,
        crs: str | None = None,
        dimension: int | None = None,
        middles: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(crs, str | None):
            raise InputError(f"crs is text, such as 'EPSG:32632', not {crs!r:.60}")
        if not isinstance(sides, Mapping | None):
            raise InputError(f"sides is a dict of facets by name, not {sides!r:.60}")
        self.points, self.crs = _read_points(points), crs or None
        rows = shapes.read_rows("cells", cells, len(self.points))
        self.dimension = _find_dimension(rows, self.points.shape[1], dimension)
        self.cells = shapes.drop_repeats(rows) if self.dimension == 2 else rows
        self._check_counts()
        self._corners, self.owners = shapes.split_cells(self._local, self.cells, self.dimension)
        self.check_cells()
        self._named = {name: self._read_side(name, side) for name, side in (sides or {}).items()}
        self.middles = None if middles is None else self._read_middles(middles)

    @staticmethod
    def read(path: PathLike) -> Mesh:
        """The mesh in a file, with its named sides."""
        return import_module("...io.meshes", __package__).read_mesh(path)

    @staticmethod
    def from_dolfinx(
        mesh: Any, facet_tags: Any = None, names: Mapping[Any, Any] | None = None
    ) -> Mesh:
        """A whole dolfinx mesh on every rank. `names` pairs the sides' names with their tags."""
        convert = import_module("...bindings.meshes", __package__).convert_mesh
        return convert(mesh, facet_tags, names)

    @cached_property
    def origin(self) -> Array:
        """The lowest corner. All geometry is measured from it, so that UTM loses no digits."""
        return self.points.min(axis=0)

    @property
    def _local(self) -> Array:
        return self.points - self.origin

    @cached_property
    def _neighbours(self) -> Array:
        return find_neighbours(self._corners)

    @cached_property
    def simplices(self) -> Simplices:
        """The cells, cut up and measured from the `origin`. `owners` has the cell of each."""
        return Simplices(self._local, self._corners, self._neighbours)

    @cached_property
    def sizes(self) -> Array:
        """The cells' lengths, areas or volumes."""
        if self.dimension == self.points.shape[1]:
            return np.abs(shapes.measure_signed(self._local, self.cells))
        return np.bincount(self.owners, self.simplices.sizes, len(self.cells))

    @cached_property
    def centres(self) -> Array:
        """The cells' centroids."""
        sizes = self.simplices.sizes
        moments = [sizes * line[self._corners].mean(axis=1) for line in self._local.T]
        sums = np.transpose([np.bincount(self.owners, z) for z in (sizes, *moments)])
        return self.origin + sums[:, 1:] / sums[:, :1]

    @cached_property
    def sides(self) -> dict[str, Array]:
        """Each side's facets, as rows of point numbers."""
        if self._named:
            return self._named
        sides = {"boundary": self.boundary} if len(self.boundary) else {}
        return sides | ({"surface": self.cells} if self.dimension < self.points.shape[1] else {})

    @cached_property
    def boundary(self) -> Array:
        """The facets that only one cell has."""
        outer = np.unique(self.owners[(self._neighbours < 0).any(axis=1)])
        if not len(outer):
            return np.zeros((0, self.dimension), int)
        on_rim = np.zeros(len(self.points) + 1, bool)
        on_rim[list_opposite_faces(self._corners)[self._neighbours < 0]] = True
        faces = shapes.list_faces(self.cells[on_rim[self.cells].any(axis=1)], self.dimension)
        faces = faces[(on_rim[faces] | (faces < 0)).all(axis=1)]
        return faces[shapes.find_twins(faces) < 0]

    def move(self, points: Array) -> Mesh:
        """The same cells and sides between other `points`, unchecked."""
        moved = copy.copy(self)
        vars(moved).update(points=points, middles=None, _neighbours=self._neighbours)
        for name in ("origin", "simplices", "sizes", "centres"):
            vars(moved).pop(name, None)
        return moved

    def strip_sides(self) -> Mesh:
        """The mesh with the default sides."""
        bare = copy.copy(self)
        vars(bare).update(_named={}, simplices=self.simplices)
        vars(bare).pop("sides", None)
        return bare

    def _check_counts(self) -> None:
        counts = (self.cells >= 0).sum(axis=1)
        allowed = {1: counts == 2, 2: counts > 2, 3: np.isin(counts, list(shapes.FACES))}
        for cell in np.flatnonzero(~allowed[self.dimension])[:1]:
            kinds = ("a segment has 2", "a polygon has 3 or more", "a volume has 4, 5, 6 or 8")
            raise InputError(
                f"cell {cell} has {counts[cell]} distinct points, and {kinds[self.dimension - 1]}"
            )

    def check_cells(self) -> None:
        """Refuse a cell that is flat or inverted."""
        local, reach = self._local, np.empty(len(self.cells))
        for part in list_blocks(len(reach)):
            cells = self.cells[part]
            arms = local[np.where(cells < 0, cells[:, :1], cells)] - local[cells[:, :1]]
            reach[part] = np.abs(arms).max(axis=(1, 2))
        fills = self.dimension == local.shape[1]
        sizes = shapes.measure_signed(local, self.cells) if fills else self.sizes
        self._refuse(np.abs(sizes) <= NUDGE * reach**self.dimension, "is flat, with no size")
        if (sizes < 0).any() and (sizes > 0).any():
            self._refuse(self._find_inverted(sizes > 0), "is inverted: it turns the other way")

    def _find_inverted(self, positive: Array) -> Array:
        """Cells that overlap a neighbour. Whole regions, or kinds of cell, may turn either way."""
        odd, counts = np.zeros(len(positive), bool), (self.cells >= 0).sum(axis=1)
        for kind in [counts == k for k in shapes.FACES] if self.dimension == 3 else [counts > 0]:
            odd[kind] = positive[kind] != (2 * positive[kind].sum() >= kind.sum())
        simplex, face = np.nonzero(self._neighbours >= 0)
        other = self._neighbours[simplex, face]
        back = (self._neighbours[other] == simplex[:, None]).argmax(axis=1)
        swaps = shapes.find_parity(list_opposite_faces(self._corners))
        turns = (swaps + np.arange(self.dimension + 1) + positive[self.owners, None]) % 2
        cell, beside = self.owners[simplex], self.owners[other]
        overlaps = np.bincount(cell[turns[simplex, face] == turns[other, back]], None, len(odd)) > 0
        if overlaps.any():
            return overlaps & odd if (overlaps & odd).any() else overlaps
        is_alone = not (odd[cell] & odd[beside] & (cell != beside)).any()
        return odd & is_alone & (odd.mean() < _RARE)

    def _refuse(self, wrong: Array, cause: str) -> None:
        for cell in np.flatnonzero(wrong)[:1]:
            place = ", ".join(f"{z:.8g}" for z in self.points[self.cells[cell, 0]])
            others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
            raise InputError(f"cell {cell} at ({place}){others} {cause}; repair the mesh")

    def _read_side(self, name: object, given: Any) -> Array:
        if not isinstance(name, str) or not name:
            raise InputError(f"a side's name is text, not {name!r:.60}")
        label, listed = f"the side {name!r}", isinstance(given, list | tuple | np.ndarray | range)
        is_points = listed and np.iterable(given) and not np.ndim(next(iter(given), []))
        facets = shapes.read_rows(label, [given] if is_points else given, len(self.points))
        on_side = np.append(np.isin(np.arange(len(self.points)), facets), True)
        near = self.cells[(on_side[self.cells] & (self.cells >= 0)).any(axis=1)]
        parts = [near] * (self.dimension < self.points.shape[1])
        if is_points:
            for rows in [*parts, self.boundary]:
                if (inside := on_side[rows].all(axis=1)).any():
                    return rows[inside]
            raise InputError(f"the points of {label} span no facet of the boundary")
        facets = shapes.drop_repeats(facets) if facets.shape[1] > 2 else facets
        known = np.zeros(len(facets), bool)
        for rows in [shapes.list_faces(near, self.dimension), *parts] if len(near) else []:
            known = max(known, find_among(facets, rows), key=np.sum)
        for row in np.flatnonzero(~known)[:1]:
            shown = facets[row][facets[row] >= 0].tolist()
            raise InputError(f"row {row} of {label}, {shown}, is no facet of any cell")
        return facets

    def _read_middles(self, given: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"middles is a pair (edges, points), not {given!r:.60}")
        edges = shapes.read_rows("the edges of middles", given[0], len(self.points))
        points = as_finite_array("the points of middles", given[1])
        if not edges.shape[1] == self.points.shape[1] == 2 or points.shape != edges.shape:
            raise InputError("middles needs a plane mesh, edges (k, 2) and points (k, 2)")
        return edges, points

    def to_tree(self) -> Tree:
        return {
            **dict(zip(("edges", "middles"), self.middles or ())),
            "points": self.points,
            "cells": self.cells.astype(np.int32),
            "labels": json.dumps([self.dimension, self.crs, list(self._named)]),
            "sides": {str(k): side.astype(np.int32) for k, side in enumerate(self._named.values())},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Mesh:
        dimension, crs, names = json.loads(tree["labels"])
        sides = {name: tree["sides"][str(k)] for k, name in enumerate(names)}
        middles = (tree["edges"], tree["middles"]) if "middles" in tree else None
        return cls(
            tree["points"], tree["cells"], sides, crs=crs, dimension=dimension, middles=middles
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "simplices"}

    def __repr__(self) -> str:
        counts = f"{len(self.points):,} points and {len(self.cells):,} cells"
        return f"<Mesh of {counts}, with the sides {', '.join(self.sides)}>"


def _read_points(given: ArrayLike) -> Array:
    points = as_finite_array("points", given)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or len(points) < 2:
        raise InputError(f"points must be (n, 1, 2 or 3), a row for each, not {points.shape}")
    extents = np.ptp(points, axis=0)
    used = np.flatnonzero(extents > ROUNDING * extents.max())
    return np.array(points[:, : used.max(initial=0) + 1], order="C")


def _find_dimension(cells: Array, axes: int, given: object) -> int:
    """Volumes share three points with a neighbour, and faces only two."""
    if given is not None:
        if isinstance(given, bool) or given not in range(1, axes + 1):
            raise InputError(f"with {axes} axes, dimension is from 1 to {axes}, not {given!r:.60}")
        return int(given)  # type: ignore[call-overload]
    counts = (cells >= 0).sum(axis=1)
    if counts.max() <= 2 or axes < 3 or not np.isin(counts, list(shapes.FACES)).all():
        return min(axes, 1 + int(counts.max() > 2))
    row, column = np.nonzero(cells >= 0)
    holds = scipy.sparse.csr_array((np.ones(len(row)), (row, cells[row, column])))
    some = holds[:: 1 + len(cells) // 100]
    return 3 if len(cells) == 1 or ((some @ holds.T).data > 2).sum() > 1.5 * some.shape[0] else 2


def find_among(rows: Array, known: Array) -> Array:
    """Whether each of the padded `rows` has the points of one that is `known`."""
    width = max(rows.shape[1], known.shape[1])
    both = [np.pad(z, ((0, 0), (0, width - z.shape[1])), constant_values=-1) for z in (rows, known)]
    numbers = np.unique(np.sort(np.vstack(both), axis=1), axis=0, return_inverse=True)[1].ravel()
    return np.isin(numbers[: len(rows)], numbers[len(rows) :])
