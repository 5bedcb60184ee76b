"""A mesh in the plane with cells of half the size."""

from __future__ import annotations

import numpy as np

from ...types import Array
from .cells import group_by_size
from .mesh import Mesh


def refine(mesh: Mesh) -> tuple[Mesh, Array]:
    """The finer mesh, and each of its cells' parent.

    Each cell is cut between the middles of its edges: a triangle into four, and any other polygon
    into a quadrilateral at each corner.
    """
    count, groups = len(mesh.points), list(group_by_size(mesh.cells))

    def name_edges(a: Array, b: Array) -> Array:
        return np.minimum(a, b) * count + np.maximum(a, b)

    names = [name_edges(corners, np.roll(corners, -1, axis=1)) for _, corners in groups]
    edges = np.unique(np.concatenate([z.ravel() for z in names]))
    points = [mesh.points, mesh.points[np.array(np.divmod(edges, count))].mean(axis=0)]
    cells, parents = [], []
    for (rows, corners), own in zip(groups, names):
        after = count + edges.searchsorted(own)
        parts = [corners, after, np.roll(after, 1, axis=1)]
        if corners.shape[1] == 3:
            cells.append(after)
            parents.append(rows)
        else:
            centres = sum(map(len, points)) + np.arange(len(rows))
            parts.insert(2, np.broadcast_to(centres[:, None], after.shape))
            points.append(mesh.centres[rows])
        cells.append(np.stack(parts, axis=-1).reshape(-1, len(parts)))
        parents.append(rows.repeat(corners.shape[1]))
    sides = {}
    for name, (a, b) in ((name, facets.T) for name, facets in mesh.sides.items()):
        middles = count + edges.searchsorted(name_edges(a, b))
        sides[name] = np.column_stack([np.r_[a, middles], np.r_[middles, b]])
    return Mesh(np.vstack(points), cells, sides, crs=mesh.crs), np.concatenate(parents)
