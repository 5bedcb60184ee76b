"""A mesh refined where an error is largest, by newest-vertex bisection in NumPy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..types import Array
from .mesh import Mesh


def bisect(mesh: Mesh, marked: Array) -> tuple[Mesh, Array]:
    """Cut the `marked` cells across facet 0, and others as conformity needs.

    Returns the mesh and the cells left whole, which come first in it.
    """
    own = np.arange(3 * len(mesh)).reshape(-1, 3)
    edge = np.maximum(own, mesh.twins)
    cut = np.zeros(own.size, dtype=bool)
    cut[edge[marked, 0]] = True
    while (forced := cut[edge].any(axis=1) & ~cut[edge[:, 0]]).any():
        cut[edge[forced, 0]] = True
    middles = (mesh.corners.sum(axis=1, keepdims=True) - mesh.corners).reshape(-1, 2)[cut] / 2
    middle = np.where(cut, len(mesh.points) + np.cumsum(cut) - 1, -1)[edge]
    whole = middle[:, 0] < 0
    (a, b, c), (m, on_ca, on_ab) = mesh.cells[~whole].T, middle[~whole].T
    parts = [mesh.cells[whole]]
    for first, second, new in ((a, b, on_ab), (c, a, on_ca)):
        parts.append(np.column_stack([m, first, second])[new < 0])
        parts.append(np.column_stack([new, m, first])[new >= 0])
        parts.append(np.column_stack([new, second, m])[new >= 0])
    return Mesh(np.vstack([mesh.points, middles]), np.vstack(parts)), np.flatnonzero(whole)


def start_mesh(side: int) -> Mesh:
    """A uniform mesh of `side` by `side` squares, with each cell's longest facet first."""
    mesh = Mesh.uniform(side, side)
    longest = np.linalg.norm(mesh.edges, axis=-1).argmax(axis=1)
    turned = np.take_along_axis(mesh.cells, (longest[:, None] + np.arange(3)) % 3, axis=1)
    return Mesh(mesh.points, turned)


def refine_adaptively(errors_on: Callable[[Mesh], Array], goal: float, most: int) -> Mesh:
    """Refine until the errors sum to `goal`, or there are about `most` cells.

    `errors_on` gives each cell's error; it is only asked about new cells.
    """
    mesh = start_mesh(int(np.clip(np.sqrt(most / 8), 1, 12)))
    errors = errors_on(mesh)
    while errors.sum() > goal and len(mesh) < 0.97 * most:
        worst = np.argsort(-errors, kind="stable")
        count = np.searchsorted(np.cumsum(errors[worst]), 0.5 * errors.sum()) + 1
        mesh, whole = bisect(mesh, worst[: min(count, 1 + (most - len(mesh)) // 3)])
        new = Mesh(mesh.points, mesh.cells[len(whole) :])
        errors = np.concatenate([errors[whole], errors_on(new)])
    return Mesh.canonical(mesh.points, mesh.cells).validate()
