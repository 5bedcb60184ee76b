"""Between this package's meshes and fields, and dolfinx's."""

from __future__ import annotations

import warnings

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from ...domain.domain import Domain
from ...errors import InputError
from ...spaces.triangles import triangle
from ...spaces.triangles.mesh import Mesh
from ...spaces.triangles.mesh_lines import MATCH, find_crossed_seams, pair_facets, snap_to_seams
from ...types import Array


def to_dolfinx(mesh: Mesh, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """The mesh spread over `comm`, each cell keeping the order of its vertices. Collective.

    A periodic mesh gets the topology of a ring or torus, so its joined facets are interior ones.
    Each of its cells then has three nodes of its own, which keep it where it is in the square.
    """
    cells = mesh.joined[mesh.cells].astype(np.int64)
    # dolfinx knows a facet by its vertices, so no two may have the same.
    if mesh.periodic and (pair_facets(cells[:, triangle.FACET_ENDS]) != mesh.twins).any():
        raise InputError(
            f"the mesh of {len(mesh)} cells is too coarse to be periodic; "
            "it needs at least three cells from each periodic side to the other"
        )
    rows = slice(None) if comm.rank == 0 else slice(0)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    points = mesh.points[np.unique(mesh.joined, return_index=True)[1]]
    spread = dolfinx.mesh.create_mesh(
        comm, cells[rows], _make_triangles(), points[rows], partitioner
    )
    return _unroll(spread, mesh.corners) if mesh.periodic else spread


def _make_triangles() -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))


def _unroll(ring: dolfinx.mesh.Mesh, corners: Array) -> dolfinx.mesh.Mesh:
    """The topology of `ring`, with each cell at its own `corners` (all cells, 3, 2)."""
    cells, original = ring.topology.index_map(2), np.asarray(ring.topology.original_cell_index)

    def number(cell: Array) -> Array:
        return (3 * cell[:, None] + np.arange(3)).ravel()

    tag = 1202  # any MPI tag serves for the exchange of ghosts
    nodes = dolfinx.common.IndexMap(
        ring.comm, 3 * cells.size_local, number(cells.ghosts), np.repeat(cells.owners, 3), tag
    )
    dofmap = np.arange(3 * len(original), dtype=np.int32).reshape(-1, 3)
    geometry = dolfinx.mesh.create_geometry(
        nodes, dofmap, ring.geometry.cmaps[0], corners[original].reshape(-1, 2), number(original)
    )
    flat = type(ring._cpp_object)(ring.comm, ring.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(flat, _make_triangles())


def from_dolfinx(mesh: object, domain: Domain) -> Mesh:
    """A dolfinx mesh of `domain`, whole, on the unit square. Collective.

    It is of intervals for a line, and of the unit square (a, b) for a shape.
    """
    axes, kind = (1, "interval") if domain.is_line else (2, "triangle")
    if not isinstance(mesh, dolfinx.mesh.Mesh) or mesh.topology.cell_name() != kind:
        raise InputError(f"mesh must be a dolfinx mesh of {kind}s")
    owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(axes).size_local, : axes + 1]
    corners = np.concatenate(mesh.comm.allgather(mesh.geometry.x[owned][..., :axes]))
    points, cells = np.unique(corners.reshape(-1, axes), axis=0, return_inverse=True)
    cells = cells.reshape(-1, axes + 1)
    unit = snap_to_seams(_scale_to_unit(points.astype(float), domain), domain.seams[:axes])
    if domain.is_line:
        if sorted(np.sort(cells).tolist()) != [[k, k + 1] for k in range(len(unit) - 1)]:
            raise InputError("the mesh's intervals overlap or leave gaps")
        whole = Mesh.strip(unit[:, 0], domain.periodic).validate()
    else:
        whole = Mesh.canonical(unit, cells, domain.periodic).validate()
    for axis, seam in find_crossed_seams(whole.corners, domain.seams):
        warnings.warn(
            f"the domain has a corner at {'ab'[axis]}={seam:.12g} of the unit square, where cells "
            "of the mesh cross, which costs accuracy; put a line of the mesh there",
            stacklevel=2,
        )
    return whole


def _scale_to_unit(points: Array, domain: Domain) -> Array:
    """The `points` (n, 1 or 2) of a user's mesh, which must span the domain, scaled to [0, 1]."""
    if domain.shape is None:
        bounds = domain.bounds[: points.shape[1]]
        wanted = f"the law's {'interval' if domain.is_line else 'rectangle'} is {bounds.tolist()}"
    else:
        bounds = np.array([[0.0, 1.0], [0.0, 1.0]])
        wanted = "a shaped domain takes a mesh of the unit square, which it maps onto the shape"
    unit = (points - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
    if np.abs([unit.min(axis=0), unit.max(axis=0) - 1]).max() > MATCH:
        spans = np.array([points.min(axis=0), points.max(axis=0)]).T.tolist()
        raise InputError(f"the mesh spans {spans}, but {wanted}")
    return unit


class Field:
    """A discontinuous dolfinx function that reads and writes arrays (cells, size, components)."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, degree: int, components: int) -> None:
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
        part = (self.cells[: self.owned], self.local()[: self.owned])
        cells, values = map(np.concatenate, zip(*self.space.mesh.comm.allgather(part), strict=True))
        return values[np.argsort(cells)]
