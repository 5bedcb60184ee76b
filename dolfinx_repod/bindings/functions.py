"""Sample a user's dolfinx Functions on a grid."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from dolfinx import geometry
from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from ..domain.domain import SLACK
from ..domain.pixels import cell_centres
from ..errors import InputError
from ..types import Array

_FEWEST, _MOST = 32, 512
"""Points along each axis: enough to register, and no more than bounds the memory."""
_RAGGED, _CRACKS = 5e-4, 0.01
"""An export that is cut at a period has ends that differ by this share, and so many of the points
may fall between its pieces. Those take their neighbour's value."""
_POINTS_PER_NODE, _SMALL_CELLS = 2, 0.1
"""The grid oversamples the nodes of cells at this quantile of size, so a few slivers do not count.
"""


def split_functions(snapshot: Function | Sequence[Function]) -> list[Function]:
    """A snapshot's Functions as a flat list. Mixed ones cannot be evaluated, and are split."""
    if isinstance(snapshot, list | tuple):
        return [part for entry in snapshot for part in split_functions(entry)]
    if not isinstance(snapshot, Function):
        raise InputError(f"the snapshots mix dolfinx Functions with {type(snapshot).__name__}")
    if snapshot.ufl_element().is_mixed:
        return split_functions([part.collapse() for part in snapshot.split()])
    return [snapshot]


def _measure_extent(function: Function) -> tuple[Array, Array]:
    """The mesh's rectangle (2, 2), and the number of points along each side that resolves it."""
    mesh = function.function_space.mesh
    if mesh.topology.dim != 2 or mesh.geometry.dim != 2:
        raise InputError("a Function must live on a rectangle in (x, t) or (x, y) here")
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]][..., :2].astype(float)
    corners = np.concatenate(mesh.comm.allgather(corners))
    domain = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]).T
    small = np.quantile(np.ptp(corners, axis=1), _SMALL_CELLS, axis=0)
    degree = function.ufl_element().embedded_superdegree
    return domain, _POINTS_PER_NODE * (degree + 1) * np.ptp(domain, axis=1) / small


def _locate(mesh: Mesh, points: Array) -> Array:
    """A cell of this rank for each point, or -1."""
    tree = geometry.bb_tree(mesh, 2, padding=SLACK * np.ptp(points, axis=0)[:2].min())
    near = geometry.compute_collisions_points(tree, points)
    cells = geometry.compute_colliding_cells(mesh, near, points)
    return np.where(np.diff(cells.offsets) > 0, np.append(cells.array, 0)[cells.offsets[:-1]], -1)


def sample_functions(
    functions: Iterable[Function | Sequence[Function]],
) -> tuple[Array, Array, Array, Array]:
    """The domain, x, t and u (n, nx, nt, D). Collective if the meshes are distributed."""
    snapshots = [split_functions(entry) for entry in functions]
    domains, counts = map(
        np.array, zip(*(_measure_extent(f) for parts in snapshots for f in parts))
    )
    domain = domains[0]
    if (np.abs(domains - domain) > _RAGGED * np.diff(domain)).any():
        raise InputError(f"the Functions' meshes do not all span the rectangle {domain.tolist()}")
    nx, nt = np.rint(counts.max(axis=0)).clip(_FEWEST, _MOST).astype(int)
    x, t = (low + (high - low) * cell_centres(n) for (low, high), n in zip(domain, (nx, nt)))
    points = np.column_stack([np.repeat(x, nt), np.tile(t, nx), np.zeros(nx * nt)])
    located: dict[int, Array] = {}

    def values(function: Function) -> Array:
        mesh = function.function_space.mesh
        places = points.astype(mesh.geometry.x.dtype)
        if id(mesh) not in located:
            located[id(mesh)] = _locate(mesh, places)
        held = np.flatnonzero(located[id(mesh)] >= 0)
        width = int(np.prod(function.ufl_shape))
        local = function.eval(places[held], located[id(mesh)][held]).reshape(len(held), width)
        rows, gathered = map(np.concatenate, zip(*mesh.comm.allgather((held, local))))
        rows, first = np.unique(rows, return_index=True)
        if len(rows) < (1 - _CRACKS) * len(points):
            raise InputError(f"a Function's mesh does not fill the rectangle {domain.tolist()}")
        nearest = rows[:-1].searchsorted(np.arange(len(points)))
        return gathered[first[nearest]].reshape(nx, nt, width)

    u = [np.concatenate([values(part) for part in parts], axis=-1) for parts in snapshots]
    if len({one.shape for one in u}) > 1:
        raise InputError("the snapshots do not all have the same number of fields")
    return domain, x, t, np.array(u)
