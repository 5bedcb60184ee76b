"""Where a mesh's values are given, at its points or in its cells, and how to read between them.

Values at points are linear on each simplex. Values in cells are first averaged at the points, and
are then linear from each cell's centre to its faces. So both are continuous, pass through the
data, and never leave their range.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...rounding import ROUNDING, TINY
from ...types import Array
from .mesh import Mesh
from .simplices import Places


def build_rows(columns: Array, weights: Array, width: int) -> csr_array:
    """The matrix whose row k has the `weights[k]` in the `columns[k]`."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return csr_array((weights.ravel(), columns.ravel(), starts), (len(columns), width))


def normalise_rows(matrix: csr_array) -> csr_array:
    """The matrix with rows that add up to one, or are empty."""
    matrix = csr_array(matrix, dtype=float, copy=True)
    matrix.data /= np.repeat(matrix @ np.ones(matrix.shape[1]) + TINY, np.diff(matrix.indptr))
    return matrix


def drop_columns(matrix: csr_array) -> tuple[Array, csr_array]:
    """The columns that are used, and the matrix of those alone."""
    used, indices = renumber(matrix.indices, matrix.shape[1])
    return used, csr_array((matrix.data, indices, matrix.indptr), (matrix.shape[0], len(used)))


def renumber(numbers: Array, count: int) -> tuple[Array, Array]:
    """The distinct `numbers`, which are under `count`, and the place of each among those."""
    if 30 * numbers.size < count:
        used = np.unique(numbers)
        return used, used.searchsorted(numbers)
    is_used = np.zeros(count, bool)
    is_used[numbers] = True
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[numbers]


@dataclass(frozen=True, eq=False)
class Sites:
    """The points of a `mesh`, or its cells. Its nodes are the points, and then any such cells."""

    mesh: Mesh
    in_cells: bool

    def __len__(self) -> int:
        return len(self.mesh.cells if self.in_cells else self.mesh.points)

    @property
    def points(self) -> Array:
        """In physical coordinates."""
        return self.mesh.centres if self.in_cells else self.mesh.points

    @cached_property
    def _firsts(self) -> Array:
        return self.mesh.owners.searchsorted(np.arange(len(self.mesh.cells) + 1))

    @cached_property
    def places(self) -> Places:
        mesh, simplices = self.mesh, self.mesh.simplices
        if self.in_cells:
            return simplices.walk(mesh.centres - mesh.origin, self._firsts[:-1])
        return simplices.places

    @cached_property
    def volumes(self) -> Array:
        """The weights of the rule that the solver itself would integrate by."""
        if self.in_cells:
            return self.mesh.sizes
        corners, sizes = self.mesh.simplices.corners, self.mesh.simplices.sizes
        shares = np.repeat(sizes / corners.shape[1], corners.shape[1])
        return np.bincount(corners.ravel(), shares, len(self))

    @cached_property
    def to_nodes(self) -> csr_array:
        """From values at the sites to those at the nodes."""
        count, each = len(self), np.arange(len(self))
        if not self.in_cells:
            return build_rows(each[:, None], np.ones(count), count)
        cell, corner = np.nonzero(self.mesh.cells >= 0)
        point, total = self.mesh.cells[cell, corner], len(self.mesh.points)
        weights = _weigh_arms(point, self.mesh.centres[cell] - self.mesh.points[point], total)
        entries = np.r_[weights, np.ones(count)], (np.r_[point, total + each], np.r_[cell, each])
        return normalise_rows(csr_array(entries, (total + count, count)))

    def weigh_nodes(self, places: Places) -> tuple[Array, Array]:
        """The nodes (k, w) whose values are blended at the `places`, and their weights."""
        simplices = self.mesh.simplices
        if not self.in_cells:
            return simplices.corners.take(places.simplex, axis=0), places.weights
        cell = self.mesh.owners[places.simplex]
        points = simplices.interpolate(simplices.points, places)
        centres = simplices.interpolate(simplices.points, self.places.pick(cell))
        share, counts = np.ones(len(cell)), np.diff(self._firsts)[cell]
        for k in range(counts.max(initial=0)):
            simplex = self._firsts[cell] + np.minimum(k, counts - 1)
            heights, across = simplices.weigh(centres, simplex), simplices.neighbours[simplex]
            is_face = (across < 0) | (self.mesh.owners[across] != cell[:, None])
            shares = simplices.weigh(points, simplex) / np.maximum(heights, ROUNDING)
            share = np.minimum(share, np.where(is_face & (heights > ROUNDING), shares, 1).min(1))
        share = share.clip(0, 1 - ROUNDING)[:, None]
        rim = simplices.walk(centres + (points - centres) / (1 - share), places.simplex)
        nodes = np.column_stack([simplices.corners[rim.simplex], len(simplices.points) + cell])
        return nodes, np.hstack([(1 - share) * rim.weights, share])

    def build_stencil(self, places: Places) -> csr_array:
        """From values at the sites to those at the `places`."""
        if not self.in_cells:
            return build_rows(*self.weigh_nodes(places), len(self))
        return build_rows(*self.weigh_nodes(places), self.to_nodes.shape[0]) @ self.to_nodes


def _weigh_arms(point: Array, arms: Array, count: int) -> Array:
    """Weights for the cells at the ends of each `point`'s `arms`, exact for a linear field.

    They are the inverse distances, changed as little as will do (Holmes and Connell 1989). Where
    one would be negative, as on a wall, the change is cut short.
    """

    def add_up(values: Array) -> Array:
        return np.transpose([np.bincount(point, weights * line, count) for line in values.T])

    weights, axes = 1 / np.linalg.norm(arms, axis=1), arms.shape[1]
    spread = np.stack([add_up(arms * line[:, None]) for line in arms.T], axis=1)
    spread += (ROUNDING * np.einsum("nii->n", spread) + TINY)[:, None, None] * np.eye(axes)
    tilts = (arms * np.linalg.solve(spread, add_up(arms)[..., None])[point, :, 0]).sum(axis=1)
    most = np.zeros(count)
    np.maximum.at(most, point, tilts)
    return weights * (1 - tilts / np.maximum(most / 0.9, 1)[point])
