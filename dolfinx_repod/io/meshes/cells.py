"""VTK's kinds of cell, as straight ones."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from ...errors import InputError
from ...types import Array
from .library import call
from .stored import Block, Cells

Rows = tuple[Array, Array]
"""Rows of any length: where each starts and the last ends, and their entries."""

_POLYHEDRON = 42
STRAIGHT = {(1, 2): 3, (2, 3): 5, (2, 4): 9, (3, 4): 10, (3, 5): 14, (3, 6): 13, (3, 8): 12}
"""VTK's numbers for the plain cells of each dimension and count of corners."""
_SHAPES = {
    (0, 1): (0, 1, 2),
    (1, 2): (3, 4, 21, 35, 68, 75),
    (2, 3): (5, 6, 22, 34, 69, 76),
    (2, 4): (7, 8, 9, 23, 28, 30, 70, 77),
    (3, 4): (10, 24, 71, 78),
    (3, 5): (14, 27, 37),
    (3, 6): (13, 26, 31, 32, 73, 80),
    (3, 8): (11, 12, 25, 29, 33, _POLYHEDRON, 72, 79),
}
"""All of VTK's kinds of cell, curved ones too, by their dimension and count of corners."""
_SHAPE_OF = {kind: shape for shape, kinds in _SHAPES.items() for kind in kinds}
_CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def _list_corners(kind: int, count: int) -> Array:
    """Which nodes are the corners. A chain of lines or a strip of triangles has several rows."""
    nodes, corners = np.arange(count), _SHAPE_OF[kind][1]
    if kind in (4, 6):  # a chain or a strip
        rows = np.lib.stride_tricks.sliding_window_view(nodes, corners).copy()
        if kind == 6:
            rows[1::2] = rows[1::2, ::-1]
        return rows
    if kind in (8, 11):  # pixels and voxels count along the axes, not round
        return np.array([[0, 1, 3, 2, 4, 5, 7, 6][:corners]])
    return nodes[None, : count if kind == 7 else corners]  # all nodes of a polygon are corners


def cut_lattice(dimension: int, corners: int, degree: int) -> Array:
    """A cell's pieces (pieces, corners, dimension) in whole steps; Freudenthal's for a simplex."""
    starts = np.array(list(itertools.product(range(degree), repeat=dimension)))
    if corners == 2**dimension:
        return starts[:, None] + _CUBE[:corners, :dimension]
    steps = np.eye(dimension, dtype=int)[list(itertools.permutations(range(dimension)))]
    walks = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    sums = (starts[:, None, None] + walks).reshape(-1, dimension + 1, dimension)
    pieces = -np.diff(sums, axis=-1, append=0)
    pieces = pieces[(pieces >= 0).all(axis=(1, 2))]
    is_turned = np.linalg.det(pieces[:, 1:] - pieces[:, :1]) < 0
    pieces[is_turned, :2] = pieces[is_turned, 1::-1]
    return pieces


@cache
def _list_pieces(path: str, kind: int, count: int) -> Array | None:
    """The nodes of the pieces of a cell, if its nodes fill an even lattice."""
    dimension, corners = _SHAPE_OF[kind]
    if kind <= 14:  # the linear cells
        return _list_corners(kind, count)
    for degree in range(1, 11) if corners in (dimension + 1, 2**dimension) else ():
        pieces = cut_lattice(dimension, corners, degree)
        lattice, nodes = np.unique(pieces.reshape(-1, dimension), axis=0, return_inverse=True)
        if len(lattice) == count:
            local = np.pad(lattice / degree, ((0, 0), (0, 3 - dimension)))
            numbers = call(path, "vtk", "number_nodes", kind, count, local)
            return numbers and np.array(numbers)[nodes.reshape(-1, corners)]
    return None


def _take(rows: Rows, which: Array) -> Array:
    """The rows `which`, padded with -1."""
    offsets, entries = rows
    places = offsets[which, None] + np.arange(np.diff(offsets)[which].max())
    return np.where(places < offsets[which + 1, None], entries.take(places, mode="clip"), -1)


def straighten(
    path: str,
    points: Array,
    types: Array,
    rows: Rows,
    is_real: Array | bool = True,
    faces: tuple[Rows, Rows] | None = None,
) -> Block:
    """The real cells of the highest dimension. `faces` has their corners, and each cell's faces."""
    kinds, counts = np.unique(types[np.ones(len(types), bool) & is_real]), np.diff(rows[0])
    for kind in kinds:
        if kind not in _SHAPE_OF:
            raise InputError(f"{path} has cells of VTK's type {kind}, which cannot be read")
    dimension = max((_SHAPE_OF[kind][0] for kind in kinds), default=0)
    cells, pieces, polyhedra, has_pieces = [], [], None, kinds.max(initial=0) > 14
    for kind in (int(kind) for kind in kinds if _SHAPE_OF[kind][0] == dimension > 0):
        is_kind = (types == kind) & is_real
        if kind == _POLYHEDRON and faces:
            numbers, has_pieces = _take(faces[1], owners := np.flatnonzero(is_kind)), False
            owners = np.repeat(owners, (numbers >= 0).sum(axis=1))
            polyhedra = Cells(_take(faces[0], numbers[numbers >= 0]), owners)
            continue
        for count in np.unique(counts[is_kind]).tolist():
            nodes = _take(rows, owners := np.flatnonzero(is_kind & (counts == count)))

            def cut(local: Array, nodes: Array = nodes, owners: Array = owners) -> Cells:
                return Cells(nodes[:, local].reshape(-1, local.shape[1]), owners.repeat(len(local)))

            cells.append(cut(_list_corners(kind, count)))
            local = _list_pieces(path, kind, count) if has_pieces else None
            has_pieces = local is not None
            pieces += [] if local is None else [cut(local)]
    finer = Cells.join(pieces) if has_pieces else None
    return Block(points.astype(float), Cells.join(cells), dimension, finer, polyhedra)
