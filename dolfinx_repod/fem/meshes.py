"""Between this package's meshes and fields, and dolfinx's."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..errors import InputError
from ..geometry import triangle
from ..geometry.mesh import Mesh
from ..types import Array


def to_dolfinx(mesh: Mesh, comm: MPI.Comm) -> Any:
    """The mesh spread over `comm`, each cell keeping the order of its vertices. Collective."""
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    rows = slice(None) if comm.rank == 0 else slice(0)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    cells = mesh.cells[rows].astype(np.int64)
    return dolfinx.mesh.create_mesh(comm, cells, domain, mesh.points[rows], partitioner)


def from_dolfinx(mesh: Any, domain: Array) -> Mesh:
    """A dolfinx mesh of the rectangle `domain`, whole, on the unit square. Collective."""
    if not isinstance(mesh, dolfinx.mesh.Mesh) or mesh.topology.cell_name() != "triangle":
        raise InputError("mesh must be a dolfinx mesh of triangles")
    owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(2).size_local, :3]
    corners = np.concatenate(mesh.comm.allgather(mesh.geometry.x[owned][..., :2]))
    points, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    unit = (points.astype(float) - domain[:, 0]) / (domain[:, 1] - domain[:, 0])
    if np.abs([unit.min(axis=0), unit.max(axis=0) - 1]).max() > 1e-10:
        spans = np.array([points.min(axis=0), points.max(axis=0)]).T.tolist()
        raise InputError(f"the mesh spans {spans}, but the law's rectangle is {domain.tolist()}")
    return Mesh.canonical(unit, cells.reshape(-1, 3)).validate()


class Field:
    """A discontinuous dolfinx function that reads and writes arrays (cells, size, components)."""

    def __init__(self, mesh: Any, degree: int, components: int) -> None:
        variant = basix.LagrangeVariant.legendre
        scalar = basix.ufl.element("DG", "triangle", degree, lagrange_variant=variant)
        element = basix.ufl.blocked_element(scalar, shape=(components,))
        self.space = dolfinx.fem.functionspace(mesh, element)
        self.function = dolfinx.fem.Function(self.space)
        self.cells = np.asarray(mesh.topology.original_cell_index)
        """The index in the whole mesh of each local cell, ghosts last."""
        self.owned = mesh.topology.index_map(2).size_local
        self.dofs = self.space.dofmap.list
        local, weights = triangle.cell_rule(max(degree, 1))
        theirs = np.asarray(scalar.tabulate(0, local))[0]
        self.to_ours = (weights[:, None] * triangle.basis(degree, local)).T @ theirs
        """Turns a cell's coefficients in dolfinx's basis into those in this package's."""
        self._to_theirs = np.linalg.inv(self.to_ours)
        self.values = self.function.x.array.reshape(-1, components)
        """dolfinx's own coefficients, (dofs, components), as a view."""

    def set_local(self, values: Array) -> None:
        self.values[self.dofs] = self._to_theirs @ values

    def set(self, values: Array) -> None:
        self.set_local(values[self.cells])

    def local(self) -> Array:
        return self.to_ours @ self.values[self.dofs]

    def gather(self) -> Array:
        """The whole field on every rank. Collective."""
        own = (self.cells[: self.owned], self.local()[: self.owned])
        cells, values = map(np.concatenate, zip(*self.space.mesh.comm.allgather(own), strict=True))
        return values[np.argsort(cells)]
