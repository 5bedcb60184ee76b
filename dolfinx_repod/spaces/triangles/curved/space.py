"""A `TriangleSpace` on a `CurvedMesh`. From format 3, a model file has these keys for it::

    space       curved_mesh, modes, map_modes, scales, [bounds]
    curved_mesh points, cells, marks

`marks` has the walls' coordinate at the ends of each outer facet; see `domain.meshes.walls`. The
`map_modes` are those of `NodalMaps`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....domain.domain import Domain
from ....domain.meshes.curved import CurvedDomain
from ....domain.meshes.sides import MeshSide
from ....errors import InputError
from ....types import Array, Tree
from ...batches import tabulate_members
from ...parts import Query
from ...protocol import CHUNK
from ..maps import map_degree
from ..space import TriangleSpace
from ..traces import Trace
from .maps import NodalMaps
from .mesh import CurvedMesh


@dataclass(frozen=True, eq=False)
class CurvedSpace(TriangleSpace):
    mesh: CurvedMesh

    @cached_property
    def maps(self) -> NodalMaps:
        return NodalMaps(self.mesh, map_degree(self.degree), self.map_modes)

    def _find_cells(
        self, a: Array, row: Array, points: Array, guess: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """With no nudge, which could take a point through a wall."""
        return self.maps.inverse(a, row, points, guess)

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        out = np.empty((len(alpha), points.shape[1], len(self.scales)))
        return tabulate_members(self.values, None, (alpha, a), points, out, CHUNK)

    def tabulate_sites(self, alpha: Array, a: Array, times: Array) -> Array:
        domain = self.mesh.domain
        values = self.tabulate(alpha, a, domain.to_scaled(domain.sites.points.T))
        return values[:, :, None].repeat(len(times), axis=2)

    def trace(self, query: Query, side: str) -> Trace | PointTrace:  # type: ignore[override]
        boundary = self.mesh.domain.open_side(side)
        if isinstance(boundary, MeshSide):
            return PointTrace(self, query, boundary)
        return super().trace(query, side)

    def describe(self) -> dict[str, str]:
        return {"mesh": f"{len(self.mesh)} curved triangles of degree {self.degree}"}

    def to_tree(self) -> Tree:
        tree = super().to_tree()
        return {"curved_mesh": tree.pop("mesh"), **tree}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, domain: Domain) -> TriangleSpace:  # type: ignore[override]
        if not isinstance(domain, CurvedDomain):
            raise InputError("its space does not fit the domain, which has no curved walls")
        mesh = CurvedMesh.read(tree["curved_mesh"], domain)
        space = cls(mesh, tree["modes"], tree["map_modes"], tree["scales"])
        nodes = mesh.list_nodes(map_degree(min(space.degree, 3))).max() + 1
        return space.complete(tree, fields, (3 + 2 * domain.moves, nodes))


class PointTrace:
    """The `parts.Trace` on a `side` that cells do not follow. `s` is a station's weights."""

    degree, intervals = 1, np.array([[0.0, 1.0]])

    def __init__(self, space: CurvedSpace, query: Query, side: MeshSide) -> None:
        self._space, self._side, self.joints = space, side, side.joints[None]
        self._weights = query.members.alpha, query.members.a

    def move_joints(self, by_map: Array) -> Array:
        return np.zeros((by_map.shape[1], *self.joints.shape))

    def _place(self, facet: Array, s: Array) -> Array:
        domain = self._space.mesh.domain
        return domain.to_scaled(
            (s[0, :, None] @ domain.mesh.points[self._side.facets[facet[0]]])[:, 0].T
        )

    def evaluate(self, facet: Array, s: Array) -> Array:
        return self._space.tabulate(*self._weights, self._place(facet, s)).transpose(2, 0, 1)

    def differentiate(self, facet: Array, s: Array, slopes: Sequence[Array]) -> Array:
        (count, parameters, _), points = slopes[0].shape, self._place(facet, s)
        row, still = np.arange(count).repeat(points.shape[1]), np.zeros((parameters, 2, 1))
        changes = self._space.differentiate(
            *self._weights, [*slopes[:2], still], row, np.tile(points, count)
        )[1]
        return changes.reshape(*changes.shape[:2], count, -1)
