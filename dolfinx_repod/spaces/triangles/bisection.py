"""A mesh refined where an error is largest, by newest-vertex bisection in NumPy.

With an error e_K for each cell K, a round marks the fewest cells M that have

    Σ_{K in M} e_K ≥ θ Σ_K e_K    (Dörfler 1996),

and cuts each across the facet opposite its newest vertex (Mitchell 1989), which is its facet 0.
Taddei and Zhang (2020) have no such step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...domain.domain import Domain
from ...types import Array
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
    facets = np.arange(3 * len(mesh)).reshape(-1, 3)
    edge = np.maximum(facets, mesh.twins)
    cut = np.zeros(facets.size, dtype=bool)
    cut[edge[marked, 0]] = True
    while (forced := cut[edge].any(axis=1) & ~cut[edge[:, 0]]).any():
        cut[edge[forced, 0]] = True
    # A facet of a periodic side is cut with its twin, but each gets a vertex of its own.
    cut, edge = cut[edge].ravel(), np.maximum(facets, mesh.inner_twins)
    cut &= (edge == facets).ravel()
    points = np.vstack([mesh.points, mesh.middles.reshape(-1, 2)[cut]])
    middle = np.where(cut, len(mesh.points) + np.cumsum(cut) - 1, -1)[edge]
    whole = middle[:, 0] < 0
    (a, b, c), (m, on_ca, on_ab) = mesh.cells[~whole].T, middle[~whole].T
    parts = [mesh.cells[whole]]
    for first, second, new in ((a, b, on_ab), (c, a, on_ca)):
        parts.append(np.column_stack([m, first, second])[new < 0])
        parts.append(np.column_stack([new, m, first])[new >= 0])
        parts.append(np.column_stack([new, second, m])[new >= 0])
    return Mesh(points, np.vstack(parts), mesh.periodic), np.flatnonzero(whole)


def start_mesh(side: int, domain: Domain | None = None) -> Mesh:
    """A uniform mesh of `side` by `side` squares, with each cell's longest facet first."""
    mesh = Mesh.uniform(side, side, domain)
    longest = np.linalg.norm(mesh.edges, axis=-1).argmax(axis=1)
    turned = np.take_along_axis(mesh.cells, (longest[:, None] + np.arange(3)) % 3, axis=1)
    return Mesh(mesh.points, turned, mesh.periodic)


def refine_adaptively(
    errors_on: Callable[[Mesh], Array], goal: float, most: int, domain: Domain | None = None
) -> Mesh:
    """Refine a mesh of `domain` until the errors sum to `goal`, or there are about `most` cells.

    `errors_on` gives each cell's error. It is only asked about new cells, except on a line, whose
    mesh stays a strip: there the columns of the marked cells are halved.
    """
    side = int(np.clip(np.sqrt(most / _START_DIVISOR), 1, _START_SIDE))
    line = domain is not None and domain.is_line
    mesh = Mesh.uniform(side, 1, domain) if line else start_mesh(side, domain)
    errors = errors_on(mesh)
    while errors.sum() > goal and len(mesh) < _FULL * most:
        worst = np.argsort(-errors, kind="stable")
        count = np.searchsorted(np.cumsum(errors[worst]), _MARKED_SHARE * errors.sum()) + 1
        marked = worst[: min(count, 1 + (most - len(mesh)) // _CELLS_PER_MARK)]
        if line:
            x = mesh.corners[marked, :, 0]
            halves = (x.min(axis=1) + x.max(axis=1)) / 2
            mesh = Mesh.strip(np.union1d(mesh.points[:, 0], halves), mesh.periodic)
            errors = errors_on(mesh)
        else:
            mesh, whole = bisect(mesh, marked)
            new = Mesh(mesh.points, mesh.cells[len(whole) :])
            errors = np.concatenate([errors[whole], errors_on(new)])
    return Mesh.canonical(mesh.points, mesh.cells, mesh.periodic).validate()
