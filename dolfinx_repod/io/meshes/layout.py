"""From the cells that a file holds to a `Mesh`, and from its values to those on that mesh.

Points and cells keep their order. Points that no cell uses are dropped, and the copies that pieces
of a mesh each hold of a point become one, with the mean of their values.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...domain.meshes.cells import find_twins, list_faces
from ...domain.meshes.mesh import Mesh
from ...errors import InputError
from ...rounding import ROUNDING
from ...types import Array
from . import volumes
from .stored import Block, Stored, renumber, stack

_COINCIDENT = 1e-3
"""Two points are one within this share of the shortest edge: over rounding, under any real gap."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A mesh along the file's `axes`. `transfer` takes the file's values to its cells or points."""

    points: Array
    cells: Array
    dimension: int
    axes: tuple[int, ...]
    sides: Mapping[str, Array]
    transfer: csr_matrix
    middles: tuple[Array, Array] | None = None


def locate(points: Array, targets: Array) -> Array:
    """The point at each target, or -1 where none is four times nearer than any other."""
    width = max(points.shape[1], targets.shape[1])
    points, targets = (np.pad(p, ((0, 0), (0, width - p.shape[1]))) for p in (points, targets))
    distances, nearest = KDTree(points, balanced_tree=False).query(targets, k=[1, 2])
    return np.where(4 * distances[:, 0] <= distances[:, 1], nearest[:, 0], -1)


def locate_facets(points: Array, their_points: Array, facets: Array) -> Array | None:
    """The `facets` on `their_points` as facets on `points`, if all their corners are there."""
    used, numbers = np.unique(facets[facets >= 0]), np.full(len(their_points), -1)
    numbers[used] = locate(points, their_points[used])
    return renumber(facets, numbers) if (numbers[used] >= 0).all() else None


def _label_parts(count: int, first: Array, second: Array) -> tuple[int, Array]:
    links = csr_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)


def _number_points(block: Block) -> Array:
    """Each point's new number, or -1. Copies within one piece stay apart: they are a thin wall."""
    corners, count = block.cells.corners, len(block.points)
    is_edge = corners[:, 1:] >= 0
    ends = corners[:, :-1][is_edge], corners[:, 1:][is_edge]
    used = np.flatnonzero(np.bincount(corners[corners >= 0], minlength=count))
    parts, numbers = _label_parts(count, *ends)[1][used], np.full(count, -1)
    numbers[used] = np.arange(len(used))
    if block.has_seams or np.ptp(parts):
        lengths = np.linalg.norm(block.points[ends[0]] - block.points[ends[1]], axis=1)
        reach = _COINCIDENT * lengths[lengths > 0].min()
        tree = KDTree(block.points[used], balanced_tree=False)
        a, b = tree.query_pairs(reach, output_type="ndarray").T
        is_copy = (parts[a] != parts[b]) | block.has_seams
        numbers[used] = _label_parts(len(used), a[is_copy], b[is_copy])[1]
    return numbers


def _find_axes(points: Array, dimension: int) -> tuple[int, ...]:
    """Without one along which the mesh is flat."""
    spans = np.ptp(points, axis=0)
    flat = np.flatnonzero(spans <= ROUNDING * spans.max())
    if dimension == 3 or len(spans) == 2 or not len(flat):
        return tuple(range(len(spans)))
    return tuple(axis for axis in range(3) if axis != flat[-1])


def _check(path: str, block: Block) -> None:
    if not np.isfinite(block.points).all():
        raise InputError(f"{path} has points whose coordinates are not numbers")
    for corners, _ in filter(None, (block.cells, block.faces)):
        for point in corners[(corners < -1) | (corners >= len(block.points))][:1]:
            raise InputError(
                f"{path} has {len(block.points)} points, and a cell uses point {point}"
            )


def lay_out(stored: Stored, in_cells: bool) -> Layout:
    """The mesh for values at points, which uses every node, or for values in the file's cells."""
    block, sides, path = stored.block, dict(stored.sides), stored.path
    for part in (block, *sides.values()):
        _check(path, part)
    count = len(block.points)
    weights = identity(count, format="csr")
    if not block.dimension:
        axes = _find_axes(block.points, 0)
        return Layout(block.points[:, axes], block.cells.corners, 0, axes, {}, weights)
    if block.pieces and not in_cells and stored.arrays:
        block = replace(block, cells=block.pieces)
        sides = {
            name: replace(side, cells=side.pieces or side.cells) for name, side in sides.items()
        }
    if layer := in_cells and volumes.find_layer(block):
        block = volumes.cut_layer(block, *layer)
        sides = {name: volumes.cut_layer(side, *layer) for name, side in sides.items()}
    elif block.faces:
        block, middles = volumes.cut_polyhedra(block, block.faces)
        sides = {name: volumes.cut_side(side) for name, side in sides.items()}
        weights = vstack([weights, middles]).tocsr()
    numbers = _number_points(block)
    used = np.flatnonzero(numbers >= 0)
    points = block.points[used[np.unique(numbers[used], return_index=True)[1]]]
    axes = _find_axes(points, block.dimension)
    if layer:
        axes = tuple(axis for axis in range(3) if axis != layer[0])
    facets = {}
    for name, side in sides.items():
        corners = side.cells.corners
        if np.array_equal(side.points, stored.block.points):
            is_kept = ((numbers[corners] >= 0) | (corners < 0)).all(axis=1)
            facets[name] = renumber(corners[is_kept], numbers)
        elif (located := locate_facets(points, side.points, corners)) is not None:
            facets[name] = located
        else:
            warnings.warn(f"{path}: {name} is left out, as it is no side of the mesh", stacklevel=2)
    if in_cells:
        owners = block.cells.owners
        transfer = volumes.average(owners[:, None], stored.block.count or owners.max() + 1)
    else:
        transfer = volumes.average(used[:, None], len(numbers), numbers[used]) @ weights
    cells = renumber(block.cells.corners, numbers)
    middles = None
    if block.dimension == len(axes) == 2 and len(rim := _find_middles(block, numbers)):
        middles = numbers[rim[:, :2]], block.points[rim[:, 2]][:, axes]
    return Layout(points[:, axes], cells, block.dimension, axes, facets, transfer, middles)


def _find_middles(block: Block, numbers: Array) -> Array:
    """As `Block.middles`, on the boundary alone. A middle node has no new number."""
    if block.middles is not None and len(block.middles):
        return block.middles[find_twins(block.middles) < 0]
    if block.pieces is None:
        return np.zeros((0, 3), int)
    edges = list_faces(block.pieces.corners, 2)
    edges = edges[find_twins(edges) < 0]
    edges = np.take_along_axis(edges, numbers[edges].argsort(axis=1), axis=1)
    edges = edges[(numbers[edges[:, 0]] < 0) & (numbers[edges[:, 1]] >= 0)]
    edges = edges[edges[:, 0].argsort()]
    pairs = np.flatnonzero(edges[1:, 0] == edges[:-1, 0])
    return np.column_stack([edges[pairs, 1], edges[pairs + 1, 1], edges[pairs, 0]])


def _choose_sides(points: Array, mesh: Mesh) -> dict[str, Array]:
    """The sides that lie wholly on `points`, which are some of the mesh's, in their numbers."""
    numbers, found = np.full(len(mesh.points), -2), locate(mesh.points, points)
    numbers[found[found >= 0]] = np.flatnonzero(found >= 0)
    sides = {name: renumber(facets, numbers) for name, facets in mesh.sides.items()}
    return {name: facets for name, facets in sides.items() if facets.min() > -2}


def take_sides(path: str, layout: Layout, mesh: Mesh) -> Layout:
    """With the `mesh`'s sides, found by position. The same cells have the same sides, if moved."""
    if np.array_equal(layout.cells, mesh.cells):
        return replace(layout, sides=mesh.sides)
    if layout.dimension < mesh.dimension:  # the run is on some of the sides
        if not (own := _choose_sides(layout.points, mesh)):
            raise InputError(f"no side of the mesh lies on the points of {path}")
        return replace(layout, sides=own)
    sides = {}
    for name, facets in mesh.sides.items():
        if (located := locate_facets(layout.points, mesh.points, facets)) is None:
            raise InputError(f"the side {name!r} of the mesh does not lie on the points of {path}")
        sides[name] = located
    return replace(layout, sides=sides)


def take_cells(path: str, layout: Layout, mesh: Mesh) -> Layout:
    """Points without cells are the whole `mesh`, or whole sides of it."""
    if len(layout.points) == len(mesh.points):
        cells = locate_facets(layout.points, mesh.points, mesh.cells)
        if cells is not None:
            return take_sides(path, replace(layout, cells=cells, dimension=mesh.dimension), mesh)
    sides = _choose_sides(layout.points, mesh)
    cells = stack(list(sides.values()))
    if len(np.unique(cells[cells >= 0])) < len(layout.points):
        raise InputError(
            f"the points of {path} are neither the mesh nor whole sides of it; "
            "it is cut short, or from another mesh"
        )
    return replace(layout, cells=cells, dimension=mesh.dimension - 1, sides=sides)
