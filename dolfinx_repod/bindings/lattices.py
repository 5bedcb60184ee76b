"""A user's dolfinx Functions as values on their own mesh, with nothing lost.

Continuous Functions of degree k are taken at their nodes, and each cell is cut into straight pieces
between those. Discontinuous ones are taken at the centres of pieces that are 1 / (k + 1) of a cell
long, which are enough to determine its polynomial. Everything here is collective.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx.fem import Function, FunctionSpace

from ..domain.domain import SIDES, SLACK
from ..domain.meshes.cells import list_faces
from ..domain.meshes.mesh import Mesh, find_among
from ..errors import InputError
from ..io.meshes.cells import cut_lattice
from ..io.meshes.layout import locate_facets
from ..types import Array
from .export import Export
from .functions import split_functions
from .meshes import VTK_ORDER, convert_mesh, gather_rows


def _build_space(mesh: dolfinx.mesh.Mesh, degree: int, shape: tuple | None = None) -> FunctionSpace:
    """Continuous and scalar, or with a `shape` discontinuous."""
    element = basix.ufl.element(
        "Lagrange",
        mesh.basix_cell(),
        degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=shape is not None,
        shape=shape or None,
        dtype=mesh.geometry.x.dtype,
    )
    return dolfinx.fem.functionspace(mesh, element)


def _count_cells(mesh: dolfinx.mesh.Mesh) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def _cut_cell(cell: str, local: Array, degree: int) -> Array:
    """The pieces between equispaced nodes at `local`, with their corners in VTK's order."""
    if degree == 1:
        return np.array([VTK_ORDER.get(cell, range(len(local)))])
    if cell in ("prism", "pyramid"):
        raise InputError(f"a Function on a {cell} must be continuous of degree 1, or of degree 0")
    axes, steps = local.shape[1], np.rint(degree * local).astype(int)
    pieces = cut_lattice(axes, 2**axes if cell in VTK_ORDER else axes + 1, degree)
    return (pieces[:, :, None] == steps).all(axis=-1).argmax(axis=-1)


class _Lattice:
    """The `points` of a mesh's nodes of some degree, their numbers `nodes` (cells, k) in each cell,
    and the `pieces` of one cell between its nodes, which are at `local`."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, degree: int) -> None:
        space = _build_space(mesh, degree)
        index, own = space.dofmap.index_map, space.dofmap.list[: _count_cells(mesh)]
        self.nodes = gather_rows(mesh, index.local_to_global(own.ravel()).reshape(own.shape))
        points = space.tabulate_dof_coordinates()[: index.size_local, : mesh.geometry.dim]
        self.points, self._element = gather_rows(mesh, points), space.element.basix_element
        self.local, self._dimension = np.asarray(self._element.points), mesh.topology.dim
        self.pieces = _cut_cell(mesh.topology.cell_name(), self.local, degree)

    def cut_side(self, name: str, coarse: Mesh) -> Array:
        facets, parts = locate_facets(self.points, coarse.points, coarse.sides[name]), []
        if facets is None:
            raise InputError(f"the side {name!r} does not lie on the mesh of the Functions")
        faces, rim = list_faces(self.pieces, self._dimension), self._dimension - 1
        corners = basix.topology(self._element.cell_type)[rim]
        for ends, on_face in zip(corners, self._element.entity_closure_dofs[rim]):
            own = faces[np.isin(faces, [*on_face, -1]).all(axis=1)]
            nodes = self.nodes[find_among(self.nodes[:, ends], facets)]
            parts.append(np.where(own < 0, -1, nodes[:, own]).reshape(-1, faces.shape[1]))
        return np.vstack(parts)

    def build_mesh(self, sides: dict[str, Array]) -> Mesh:
        cells = self.nodes[:, self.pieces].reshape(-1, self.pieces.shape[1])
        return Mesh(self.points, cells, sides, dimension=self._dimension)

    def name_straight_sides(self) -> dict[str, Array]:
        """A rectangle's."""
        unit = (self.points - self.points.min(axis=0)) / np.ptp(self.points, axis=0)
        gaps = {name: np.abs(unit[:, axis] - end) for name, (axis, end) in SIDES.items()}
        return {name: np.flatnonzero(gap < 10 * SLACK) for name, gap in gaps.items()}


def _measure_rim(mesh: dolfinx.mesh.Mesh) -> tuple[bool, bool]:
    """Whether the whole boundary lies on a rectangle, and whether the cells share no facet."""
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 2):
        return False, False
    mesh.topology.create_connectivity(1, 2)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    middles = gather_rows(mesh, dolfinx.mesh.compute_midpoints(mesh, 1, outer))[:, :2]
    points = gather_rows(mesh, mesh.geometry.x[:, :2])
    unit = (middles - points.min(axis=0)) / np.ptp(points, axis=0)
    is_straight = (np.abs(unit - 0.5).max(axis=1) > 0.5 - 10 * SLACK).all()
    return bool(is_straight), len(middles) == mesh.topology.index_map(1).size_global


def are_for_grid(functions: Sequence, steady: bool) -> bool:
    """Whether they lie on rectangles in (x, t), or are exports that were cut at periodic sides."""
    meshes = {id(z): z for z in (f.function_space.mesh for f in split_functions(list(functions)))}
    rims = map(_measure_rim, meshes.values())
    return all(is_cut or (is_straight and not steady) for is_straight, is_cut in rims)


def read_functions(
    functions: Sequence, given: Sequence[Mesh | None], has_time: bool
) -> tuple[list[Mesh], list[Array], bool]:
    """Each run's mesh and values (places, [times], fields), and whether those are in cells.

    The `given` meshes have the sides. A run in time is a list of its frames.
    """
    if has_time and not all(isinstance(run, list | tuple) for run in functions):
        raise InputError("with t, each run is a list with its Functions at each time")
    runs = [[*map(split_functions, run if has_time else [run])] for run in functions]
    every = [[part for frame in run for part in frame] for run in runs]
    for row, parts in enumerate(every):
        if len({id(part.function_space.mesh._cpp_object) for part in parts}) != 1:
            raise InputError(f"the Functions of run {row} must lie on one mesh")
    degree = max(part.ufl_element().embedded_superdegree for parts in every for part in parts)
    lay_out, build_space = cache(_Lattice), cache(_build_space)

    def evaluate(function: Function, local: Array) -> Array:
        """(cells, points, components)."""
        mesh = function.function_space.mesh
        space = build_space(mesh, degree, function.ufl_shape)
        copy = Function(space, dtype=function.dtype)
        copy.interpolate(function)
        nodal = copy.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[: _count_cells(mesh)]]
        basis = np.asarray(space.element.basix_element.tabulate(0, local))[0, ..., 0]
        return gather_rows(mesh, basis @ nodal)

    def read(row: int, in_cells: bool) -> Array | None:
        """None if the run is to be read at points, and jumps there."""
        lattice = lay_out(every[row][0].function_space.mesh, degree + in_cells)
        local = lattice.local[lattice.pieces].mean(axis=1) if in_cells else lattice.local
        frames = [np.dstack([evaluate(part, local) for part in frame]) for frame in runs[row]]
        if len({frame.shape for frame in frames}) > 1:
            raise InputError(f"the frames of run {row} do not all have the same number of fields")
        values = np.stack(frames, axis=2) if has_time else frames[0]
        if in_cells:
            return values.reshape(-1, *values.shape[2:])
        nodal = np.zeros((len(lattice.points), *values.shape[2:]), values.dtype)
        nodal[lattice.nodes] = values
        noise = 1e3 * np.finfo(values.dtype).eps * np.abs(nodal).max(axis=0)
        return None if (np.abs(nodal[lattice.nodes] - values) > noise).any() else nodal

    nodal = (read(row, False) for row in range(len(runs) * bool(degree)))
    u = [*itertools.takewhile(lambda values: values is not None, nodal)]
    if in_cells := len(u) < len(runs):
        u = [read(row, True) for row in range(len(runs))]
    lattices = [lay_out(parts[0].function_space.mesh, degree + in_cells) for parts in every]
    meshes: list[Mesh] = []
    for lattice, (first, *_), coarse in zip(lattices, every, given):
        if meshes and coarse is given[0] and np.array_equal(lattice.nodes, lattices[0].nodes):
            is_same = lattice is lattices[0]  # or else it has moved
            meshes.append(meshes[0] if is_same else lattice.build_mesh(meshes[0].sides))
        else:
            meshes.append(lattice.build_mesh(_find_sides(lattice, first, coarse)))
    return meshes, u, in_cells  # type: ignore[return-value]


def _find_sides(lattice: _Lattice, function: Function, coarse: Mesh | None) -> dict[str, Array]:
    mesh = function.function_space.mesh
    if coarse is None and isinstance(function, Export) and function.sides:
        coarse = convert_mesh(mesh, function.facet_tags, function.sides)
    if coarse is None:
        return lattice.name_straight_sides() if _measure_rim(mesh)[0] else {}
    sides = {name: lattice.cut_side(name, coarse) for name in coarse.sides}
    return {name: facets for name, facets in sides.items() if len(facets)}
