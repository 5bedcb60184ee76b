"""A mesh refined where an error is largest, by newest-vertex bisection in NumPy.

With an error e_K for each cell K, a round marks the fewest cells M that have

    Σ_{K in M} e_K ≥ θ Σ_K e_K    (Dörfler 1996),

and cuts each across the facet opposite its newest vertex (Mitchell 1989), which is its facet 0.
Taddei and Zhang (2020) have no such step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..types import Array
from .mesh import Mesh

_MARKED_SHARE = 0.5
"""Dörfler's θ. A smaller one places the cells better, and takes more rounds."""
_START_DIVISOR, _START_SIDE = 8, 12
"""The first mesh has at most a quarter of the cells, and 12 squares a side, to leave room."""
_CELLS_PER_MARK = 3
"""The new cells allowed for each marked one, since conformity cuts its neighbours too."""
_FULL = 0.97
"""Refinement stops at this share of the limit, where further rounds would add few cells."""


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
    mesh = start_mesh(int(np.clip(np.sqrt(most / _START_DIVISOR), 1, _START_SIDE)))
    errors = errors_on(mesh)
    while errors.sum() > goal and len(mesh) < _FULL * most:
        worst = np.argsort(-errors, kind="stable")
        count = np.searchsorted(np.cumsum(errors[worst]), _MARKED_SHARE * errors.sum()) + 1
        room = 1 + (most - len(mesh)) // _CELLS_PER_MARK
        mesh, whole = bisect(mesh, worst[: min(count, room)])
        new = Mesh(mesh.points, mesh.cells[len(whole) :])
        errors = np.concatenate([errors[whole], errors_on(new)])
    return Mesh.canonical(mesh.points, mesh.cells).validate()
