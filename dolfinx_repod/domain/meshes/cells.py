"""Cells of any shape as rows of point numbers, padded with -1: their faces and their simplices.

A volume is cut into cones from its lowest point over the faces that do not hold it, and a face from
its own lowest point, so neighbours agree (Dompierre and others 1999). A polygon loses an ear at a
time, and need not be convex.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...rounding import ROUNDING
from ...types import Array

FACES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    5: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
"""Of a tetrahedron, pyramid, wedge and hexahedron, by the number of their points in VTK's order."""


def read_rows(name: str, given: object, count: int) -> Array:
    """Rows of numbers under `count`, from an array, ragged rows or several arrays, padded."""
    try:
        if isinstance(given, list | tuple) and len(given) and np.ndim(given[0]):
            blocks = [np.atleast_2d(np.ma.filled(block, -1)) for block in given]
            rows = np.full((sum(map(len, blocks)), max(z.shape[1] for z in blocks)), -1.0)
            for block, end in zip(blocks, np.cumsum([len(z) for z in blocks])):
                rows[end - len(block) : end, : block.shape[1]] = block
        else:
            rows = np.ma.asarray(given)
            rows = np.where(np.ma.getmaskarray(rows), np.int64(-1), rows.data)
        if rows.dtype.kind not in "iuf" or rows.ndim != 2 or not rows.size or (rows % 1).any():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of whole numbers, which count the points") from None
    for row, column in np.argwhere((rows < -1) | (rows >= count))[:1]:
        raise InputError(
            f"row {row} of {name} has the point {rows[row, column]:.0f}, "
            f"but the {count} points are numbered from 0 to {count - 1}"
        )
    return _close_gaps(rows.astype(np.int64))


def _close_gaps(rows: Array) -> Array:
    if (rows < 0).any():
        rows = np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1)
    return rows[:, : max(1, (rows >= 0).sum(axis=1).max())]


def drop_repeats(polygons: Array) -> Array:
    """Some programs write a triangle as a quadrilateral with one point twice."""
    again = polygons[:, 1:] == polygons[:, :-1]
    again |= polygons[:, 1:] == polygons[:, :1]
    return _close_gaps(np.where(np.pad(again, ((0, 0), (1, 0))), -1, polygons))


def group_by_size(cells: Array) -> Iterator[tuple[Array, Array]]:
    """The numbers of the cells with equally many points, and their rows unpadded."""
    sizes = (cells >= 0).sum(axis=1)
    for size in np.flatnonzero(np.bincount(sizes)):
        rows = np.flatnonzero(sizes == size)
        yield rows, cells[rows, :size]


def list_local_faces(size: int, dimension: int) -> list[tuple[int, ...]]:
    if dimension == 3:
        return list(FACES[size])
    return [(0,), (1,)] if dimension == 1 else [(k, (k + 1) % size) for k in range(size)]


def list_faces(cells: Array, dimension: int) -> Array:
    """Every cell's faces, as padded rows."""
    faces = [
        np.pad(rows[:, face], ((0, 0), (0, 4 - len(face))), constant_values=-1)
        for _, rows in group_by_size(cells)
        for face in list_local_faces(rows.shape[1], dimension)
    ]
    return _close_gaps(np.concatenate(faces))


def find_twins(rows: Array) -> Array:
    """For each row, another that has the same points, or -1."""
    ordered, base = np.sort(rows, axis=1).astype(np.int64) + 1, int(rows.max(initial=0)) + 2
    step = int(62 / math.log2(base))  # so many columns fit into one key
    keys = np.array(
        [
            part @ base ** np.arange(part.shape[1])
            for part in np.split(ordered, range(step, rows.shape[1], step), axis=1)
        ]
    )
    del ordered
    order = np.lexsort(keys) if len(keys) > 1 else keys[0].argsort()
    keys = keys[:, order]
    first = np.flatnonzero((keys[:, 1:] == keys[:, :-1]).all(axis=0))
    twins = np.full(len(rows), -1)
    twins[order[first]], twins[order[first + 1]] = order[first + 1], order[first]
    return twins


def number_facets(facets: Array, known: Array) -> Array:
    """The row of `known` (k, 2) with the points of each of the `facets` (n, 2), or -1."""
    base = max(facets.max(initial=0), known.max(initial=0)) + 1
    wanted, keys = (np.sort(rows).astype(np.int64) @ [base, 1] for rows in (facets, known))
    order = keys.argsort()
    rows = order[keys.searchsorted(wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == wanted, rows, -1)


def find_parity(rows: Array) -> Array:
    """0 for each row (..., k) that an even number of swaps would sort, and else 1."""
    pairs = [(j, k) for k in range(rows.shape[-1]) for j in range(k)]
    return sum((rows[..., j] > rows[..., k] for j, k in pairs), np.zeros(rows.shape[:-1], int)) % 2


def split_faces(faces: Array) -> tuple[Array, Array]:
    """The triangles of faces with three or four points, and the face of each."""
    triangles, owners = [], []
    for rows, corners in group_by_size(faces):
        size = corners.shape[1]
        turned = (corners.argmin(axis=1)[:, None] + np.arange(size)) % size
        corners = np.take_along_axis(corners, turned, axis=1)
        triangles += [corners[:, [0, k, k + 1]] for k in range(1, size - 1)]
        owners += [rows] * (size - 2)
    return np.concatenate(triangles), np.concatenate(owners)


def split_cells(points: Array, cells: Array, dimension: int) -> tuple[Array, Array]:
    """Simplices (k, dimension + 1) that turn as their cells do, and the rising cell of each."""
    parts = []
    for rows, corners in group_by_size(cells):
        if corners.shape[1] == dimension + 1:
            parts.append((corners, rows))
        elif dimension == 2:
            parts += [(ear, rows) for ear in _cut_ears(points, corners)]
        else:
            apex = corners.min(axis=1)
            for face in FACES[corners.shape[1]]:
                away = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
                if len(away):
                    bases, owner = split_faces(corners[away][:, face])
                    whole = (bases != np.roll(bases, 1, axis=1)).all(axis=1)
                    owner = away[owner[whole]]
                    parts.append((np.column_stack([apex[owner], bases[whole]]), rows[owner]))
    simplices, owners = map(np.concatenate, zip(*parts))
    order = np.argsort(owners, kind="stable")
    return simplices[order], owners[order]


def _cross(first: Array, second: Array) -> Array:
    """Of vectors (..., 2 or 3), with one component in the plane."""
    if first.shape[-1] == 3:
        return np.cross(first, second)
    return first[..., :1] * second[..., 1:] - first[..., 1:] * second[..., :1]


def span_polygons(corners: Array) -> Array:
    """The vector areas (k, 1 or 3) of polygons (k, corners, 2 or 3)."""
    arms = corners[:, 1:] - corners[:, :1]
    return _cross(arms[:, :-1], arms[:, 1:]).sum(axis=1) / 2


def _cut_ears(points: Array, polygons: Array) -> Iterator[Array]:
    """Each time, the convex corner with the shortest cut whose triangle holds no other corner."""
    normals, each = span_polygons(points[polygons])[:, None], np.arange(len(polygons))[:, None]
    slack = ROUNDING * (normals**2).sum(axis=-1)

    def turn(a: Array, b: Array, c: Array) -> Array:
        return (_cross(b - a, c - a) * normals).sum(axis=-1)

    while (size := polygons.shape[1]) > 3:
        tips = points[polygons]
        before, after = np.roll(tips, 1, axis=1), np.roll(tips, -1, axis=1)
        is_ear = turn(before, tips, after) > slack
        for shift in range(2, size - 1):
            other = np.roll(tips, -shift, axis=1)
            rims = ((before, tips), (tips, after), (after, before))
            is_ear &= np.any([turn(a, b, other) < -slack for a, b in rims], axis=0)
        cuts = ((after - before) ** 2).sum(axis=-1) * (1 + 1e-3 * np.arange(size))  # breaks ties
        tip = np.where(is_ear, cuts, np.inf).argmin(axis=1)[:, None]
        yield polygons[each, (tip + np.arange(-1, 2)) % size]
        polygons = polygons[each, (tip + np.arange(1, size)) % size]
    yield polygons


def measure_signed(points: Array, cells: Array) -> Array:
    """The sizes of cells that fill their space, negative where they turn the other way.

    A volume's is the flux of x/3 through its faces, which holds however warped and thin it is.
    """
    sizes = np.zeros(len(cells))
    for rows, numbers in group_by_size(cells):
        corners = points[numbers] - points[numbers[:, :1]]
        if points.shape[1] == 1:
            sizes[rows] = corners[:, 1, 0]
        elif points.shape[1] == 2:
            sizes[rows] = span_polygons(corners)[:, 0]
        else:
            for face in (corners[:, face] for face in FACES[numbers.shape[1]]):
                sizes[rows] += (span_polygons(face) * face.mean(axis=1)).sum(axis=1) / 3
    return sizes
