"""A dolfinx mesh as a `Mesh`."""

from __future__ import annotations

from collections.abc import Mapping

import dolfinx
import numpy as np

from ..domain.meshes.mesh import Mesh
from ..errors import InputError
from ..types import Array

VTK_ORDER = {
    "quadrilateral": [0, 1, 3, 2],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "pyramid": [0, 1, 3, 2, 4],
}


def gather_rows(mesh: dolfinx.mesh.Mesh, rows: Array) -> Array:
    return np.concatenate(mesh.comm.allgather(rows))


def convert_mesh(
    mesh: dolfinx.mesh.Mesh,
    facet_tags: dolfinx.mesh.MeshTags | None,
    names: Mapping[str, int | tuple[int, ...]] | Mapping[int, str] | None,
) -> Mesh:
    """See `Mesh.from_dolfinx`. Collective. Of a curved cell, the vertices are kept,
    and the `middles` of a plane mesh of second order.

    On one rank, points and cells keep dolfinx's order. On several, they follow the ranks.
    """
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"from_dolfinx takes a dolfinx mesh, not {mesh!r:.60}")
    topology, nodes = mesh.topology, mesh.geometry.index_map()
    if facet_tags is not None and getattr(facet_tags, "dim", None) != topology.dim - 1:
        raise InputError("facet_tags must be the MeshTags of the mesh's facets")
    numbers = nodes.local_to_global(np.arange(len(mesh.geometry.x), dtype=np.int32))
    count = mesh.ufl_cell().num_vertices
    cells = mesh.geometry.dofmaps[0][: topology.index_map(topology.dim).size_local, :count]
    cells = gather_rows(mesh, numbers[cells[:, VTK_ORDER.get(topology.cell_name(), slice(None))]])
    used = np.unique(cells)
    points = gather_rows(mesh, mesh.geometry.x[: nodes.size_local, : mesh.geometry.dim])
    middles = None
    if mesh.geometry.cmaps[0].degree == topology.dim == mesh.geometry.dim == 2:
        topology.create_connectivity(1, 2)
        outer = dolfinx.mesh.exterior_facet_indices(topology)
        rim = gather_rows(mesh, numbers[dolfinx.mesh.entities_to_geometry(mesh, 1, outer)])
        middles = used.searchsorted(rim[:, :2]), points[rim[:, 2]]
    facets, tags = np.zeros((0, 1), int), np.zeros(0, int)
    if facet_tags is not None:
        topology.create_connectivity(facet_tags.dim, topology.dim)
        owned = facet_tags.indices < topology.index_map(facet_tags.dim).size_local
        local = dolfinx.mesh.entities_to_geometry(mesh, facet_tags.dim, facet_tags.indices[owned])
        corners = [0, 1, 3, 2] if topology.cell_name() == "hexahedron" else range(topology.dim)
        facets = used.searchsorted(gather_rows(mesh, numbers[local[:, corners]]))
        tags = gather_rows(mesh, facet_tags.values[owned])
    sides = {}
    for pair in (names or {str(tag): tag for tag in np.unique(tags)}).items():
        name, tag = pair if isinstance(pair[0], str) else pair[::-1]
        sides[str(name)] = facets[np.isin(tags, tag)]
        if not len(sides[str(name)]):
            raise InputError(f"no facet has the tag {tag} of {name!r}; there are {np.unique(tags)}")
    return Mesh(
        points[used], used.searchsorted(cells), sides, dimension=topology.dim, middles=middles
    )
