"""The maps and the space that go with each kind of triangulation."""

from __future__ import annotations

from ...maps.legendre import Legendre
from ...maps.protocol import Maps
from ...types import Array
from .curved.maps import NodalMaps
from .curved.mesh import CurvedMesh
from .curved.space import CurvedSpace
from .maps import MapSpace, map_degree
from .mesh import Mesh
from .space import TriangleSpace


def build_maps(mesh: Mesh, degree: int, modes: Array, basis: Maps | None = None) -> MapSpace:
    """The displacements `modes` on `mesh`, as fields of that `degree` see them."""
    if isinstance(mesh, CurvedMesh):
        return NodalMaps(mesh, map_degree(degree), modes)
    return MapSpace(mesh, map_degree(degree), modes, basis or Legendre(mesh.periodic))


def build_space(
    mesh: Mesh, modes: Array, map_modes: Array, scales: Array, basis: Maps | None = None
) -> TriangleSpace:
    if isinstance(mesh, CurvedMesh):
        return CurvedSpace(mesh, modes, map_modes, scales)
    return TriangleSpace(mesh, modes, map_modes, scales, basis or Legendre(mesh.periodic))
