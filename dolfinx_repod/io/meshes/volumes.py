"""Volumes that are not taken as they are: a single layer of prisms, and polyhedra."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix, vstack

from ...types import Array
from .stored import Block, Cells


def average(corners: Array, count: int, rows: Array | None = None) -> csr_matrix:
    """The matrix that takes the mean over each row's corners, or over all rows of a number."""
    row, column = np.nonzero(corners >= 0)
    number = row if rows is None else rows[row]
    sizes = np.bincount(number)
    return csr_matrix((1 / sizes[number], (number, corners[row, column])), (len(sizes), count))


def _keep(corners: Array, is_kept: Array) -> Array:
    """Each row's corners that are kept, moved to its front."""
    chosen = (corners >= 0) & is_kept[corners]
    order = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max(initial=0)]
    return np.take_along_axis(np.where(chosen, corners, -1), order, axis=1)


def _sort_round(plane: Array, corners: Array) -> Array:
    """Anticlockwise about their mean."""
    arms = plane[corners] - (average(corners, len(plane)) @ plane)[:, None]
    angles = np.where(corners < 0, np.inf, np.arctan2(arms[..., 1], arms[..., 0]))
    return np.take_along_axis(corners, angles.argsort(axis=1), axis=1)


def find_layer(block: Block) -> tuple[int, float] | None:
    """The axis along which every cell reaches straight from one plane to another, and mid-way."""
    corners = block.cells.corners
    for axis in (2, 1, 0) if block.dimension == 3 else ():
        height = block.points[:, axis] - block.points[:, axis].min()
        is_low = height < height.max() / 2
        if np.minimum(height, height.max() - height).max() > 1e-3 * height.max():
            continue
        low, high = _keep(corners, is_low), _keep(corners, ~is_low)
        if low.shape != high.shape or ((low < 0) != (high < 0)).any() or (low[:, 2:3] < 0).any():
            continue
        if len(corners):
            plane = np.delete(block.points, axis, axis=1)
            shifts = (average(low, len(plane)) - average(high, len(plane))) @ plane
            if low.shape[1] < 3 or np.abs(shifts).max() > 1e-5 * np.ptp(plane, axis=0).max():
                continue
        return axis, block.points[:, axis].min() + height.max() / 2
    return None


def cut_layer(block: Block, axis: int, middle: float) -> Block:
    """What lies in the lower plane: of a layer its cells' faces, and of a side their edges."""
    is_low, plane = block.points[:, axis] < middle, np.delete(block.points, axis, axis=1)
    low = _keep(block.cells.corners, is_low)
    if block.dimension == 2:
        is_edge = (low >= 0).sum(axis=1) == 2
        return Block(block.points, Cells.of(low[is_edge, :2]), 1)
    parts = [Cells(_sort_round(plane, low), block.cells.owners)] if len(low) else []
    if block.faces:
        corners, owners = block.faces
        is_flat = (is_low[corners] | (corners < 0)).all(axis=1)
        parts.append(Cells(_sort_round(plane, corners[is_flat]), owners[is_flat]))
    return Block(block.points, Cells.join(parts), 2, has_seams=block.has_seams)


def fan(points: Array, faces: Cells) -> tuple[Array, Cells]:
    """Faces of over four corners as triangles about new points. Also the faces that give these."""
    corners, owners = faces
    counts = (corners >= 0).sum(axis=1)
    large, is_small = corners[counts > 4], counts <= 4
    parents, centres = np.unique(np.sort(large, axis=1), axis=0, return_inverse=True)
    row, column = np.nonzero(large >= 0)
    following = large[row, (column + 1) % counts[~is_small][row]]
    triangles = np.column_stack([large[row, column], following, len(points) + centres.ravel()[row]])
    small = Cells(corners[is_small, :4], owners[is_small])
    return parents, Cells.join([small, Cells(triangles, owners[~is_small][row])])


def cut_side(side: Block) -> Block:
    """Its facets as those of `cut_polyhedra`."""
    parents, facets = fan(side.points, side.cells)
    centres = average(parents, len(side.points)) @ side.points
    return Block(np.concatenate([side.points, centres]), facets, side.dimension)


def cut_polyhedra(block: Block, faces: Cells) -> tuple[Block, csr_matrix]:
    """Tetrahedra and pyramids from each face to its cell's middle, and the new points' weights."""
    count = len(block.points)
    parents, (bases, owners) = fan(block.points, faces)
    polyhedra, numbers = np.unique(faces.owners, return_inverse=True)
    weights = vstack([average(parents, count), average(faces.corners, count, numbers)]).tocsr()
    points = np.concatenate([block.points, weights @ block.points])
    tips = count + len(parents) + np.searchsorted(polyhedra, owners)
    bases = np.pad(bases, ((0, 0), (0, 5 - bases.shape[1])), constant_values=-1)
    sizes, rows = (bases >= 0).sum(axis=1), np.arange(len(bases))
    a, b, c, d = (points[k] for k in (*bases.T[:3], bases[rows, sizes - 1]))
    normals, rises = np.cross(c - a, d - b), points[tips] - (a + b + c + d) / 4
    is_turned = (normals * rises).sum(axis=1) < 0
    bases[is_turned, :3] = bases[is_turned, 2::-1]
    bases[rows, sizes] = tips
    cells = Cells.join([block.cells, Cells(bases, owners)])
    return replace(block, points=points, cells=cells, faces=None), weights
