"""The geometry in which a flow runs: the mesh with its thin layers unfolded, and its walls.

Beside a curved wall, a straight step of one cell would cross hundreds of thin layers. So the mesh
gets a further axis, a function of the distance from the wall, along which each layer is about as
high as its cells are long. The layers are then a cliff of well-shaped cells, and a flow stays in
its layer as it stays on any surface. Places are barycentric, so nothing else notices. This is ours.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...domain.meshes.simplices import SMOOTH, Simplices, list_blocks, list_opposite_faces
from ...domain.meshes.sites import build_rows, normalise_rows
from ...rounding import TINY
from ...types import Array
from .levels import link_points

_THIN = 8
"""A cell on a wall is in a layer if it is so many times longer than high."""


def measure_edges(simplices: Simplices) -> csr_array:
    """The graph of the edges, with their lengths."""
    graph = link_points(simplices).astype(float)
    counts = np.diff(graph.indptr)
    squares = sum((z[graph.indices] - np.repeat(z, counts)) ** 2 for z in simplices.points.T)
    graph.data[:] = np.sqrt(squares)
    graph.eliminate_zeros()
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return graph


def find_heights(simplices: Simplices) -> Array:
    """The further coordinate (points, 1), or (points, 0) if no wall has thin layers."""
    none, (simplex, face) = simplices.points[:, :0], np.nonzero(simplices.neighbours < 0)
    if simplices.dimension == 1:
        return none
    facets = list_opposite_faces(simplices.corners[simplex])[np.arange(len(face)), face]
    sides = simplices.points[facets] - simplices.points[np.roll(facets, 1, axis=1)]
    steepness = np.linalg.norm(simplices.gradients[simplex, face], axis=1)
    thin = np.linalg.norm(sides, axis=2).min(axis=1) * steepness > _THIN
    if not thin.any():
        return none
    graph = measure_edges(simplices)
    distances = dijkstra(graph, indices=np.unique(facets[thin]), min_only=True)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max())
    rows = np.repeat(np.arange(len(distances)), np.diff(graph.indptr))
    is_across = np.abs(distances[graph.indices] - distances[rows]) > graph.data / 2
    shortest = np.full((2, len(distances)), np.nan)
    np.fmin.at(shortest, (is_across.astype(int), rows), graph.data)
    aspects = shortest[0] / shortest[1]
    known = np.flatnonzero(np.isfinite(aspects) & (distances > 0))
    if not len(known):
        return none
    shells = np.floor(2 * np.log2(distances[known]))
    groups = [known[shells == shell] for shell in np.unique(shells)]
    knots, aspects = np.array([np.median([distances[z], aspects[z]], axis=1) for z in groups]).T
    aspects = np.minimum.accumulate(aspects)
    # A mesh that is as stretched far from the wall has no layers.
    slopes = np.maximum(aspects / max(aspects[-1], 1) - 1, 0)
    heights = np.cumsum(slopes * np.diff(knots, prepend=0))
    return (
        np.interp(distances, np.r_[0, knots], np.r_[0, heights])[:, None] if heights[-1] else none
    )


def _find_conormals(gradients: Array) -> Array:
    return -gradients / (np.linalg.norm(gradients, axis=-1, keepdims=True) + TINY)


def unfold(simplices: Simplices, heights: Array) -> Simplices:
    """The `simplices` with their `heights` as a further axis. A sharp ridge becomes a wall."""
    points = np.hstack([simplices.points, heights])
    if points.shape[1] == simplices.dimension:
        return simplices
    unfolded = Simplices(points, simplices.corners, simplices.neighbours.copy())
    for part in list_blocks(len(simplices.corners)):
        across = simplices.neighbours[part]
        own = np.arange(*part.indices(len(simplices.corners)))[:, None, None]
        theirs = unfolded.gradients[across, (simplices.neighbours[across] == own).argmax(axis=2)]
        bends = (_find_conormals(unfolded.gradients[part]) * _find_conormals(theirs)).sum(axis=2)
        unfolded.neighbours[part][-bends < SMOOTH] = -1
    return unfolded


def average_at_points(corners: Array, weights: Array, count: int) -> csr_array:
    """From values on simplices with these `corners` and `weights`, to their means at points."""
    return normalise_rows(build_rows(corners, np.repeat(weights, corners.shape[1]), count).T)


def find_walls(simplices: Simplices) -> tuple[Array, Array]:
    """The points that may not move freely, and projectors (k, axes, axes) on to where they may not.

    That is across a wall or off a surface. At an edge or a corner, several normals count.
    """
    (count, axes), (simplex, face) = simplices.points.shape, np.nonzero(simplices.neighbours < 0)
    facets = list_opposite_faces(simplices.corners[simplex])[np.arange(len(face)), face]
    points = np.unique(facets) if axes == simplices.dimension else np.arange(count)
    normals = _find_conormals(simplices.gradients[simplex, face])
    means = average_at_points(facets, np.ones(len(facets)), count)[points]
    squares = means @ (normals[:, :, None] * normals[:, None]).reshape(-1, axes * axes)
    # The two normals at a trailing edge are nearly opposite, and only their mean points along it.
    middle = _find_conormals(means @ normals)
    tensors = (squares.reshape(-1, axes, axes) + middle[:, :, None] * middle[:, None]) / 2
    if axes > simplices.dimension:
        along = np.empty((len(simplices.corners), axes, axes), np.float32)
        for part in list_blocks(len(along)):
            corners = simplices.points[simplices.corners[part]]
            along[part] = (corners - corners[:, :1]).swapaxes(1, 2) @ simplices.gradients[part]
        means = average_at_points(simplices.corners, np.ones(len(along)), count)
        tensors += (
            np.eye(axes) - (means @ along.reshape(len(along), -1)).reshape(tensors.shape)
        ) / 2
    sizes, directions = np.linalg.eigh(tensors)
    barred = directions * (sizes > (1 - SMOOTH) / 4)[:, None]
    return points, barred @ barred.swapaxes(1, 2)
