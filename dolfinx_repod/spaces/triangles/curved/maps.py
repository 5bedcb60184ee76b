"""Maps of a `CurvedMesh`, given by their values at its Lagrange nodes.

A mode has these rows: the displacement (2), the change of the walls' coordinate (1), and if the
domain moves, what its shape adds to the displacement (2). The first mode curves the cells, and its
weight is one.

A point is found in the straight triangles between the mapped vertices. Newton's method then runs
on the curved cell, and steps to a neighbour if the point is beyond a facet.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....domain.meshes.simplices import Simplices
from ....rounding import ROUNDING
from ....types import Array
from .. import dg_fields, triangle
from ..cells import prepend_one
from ..maps import MapSpace, take_newton_step
from .mesh import CurvedMesh

_MOST_CELLS, _STEPS = 100, 4
"""The cells that are tried for a point, which in a curved layer are many, and the steps in each."""
_REACH = 1.0
"""Newton's method stays this near to its cell, in local coordinates."""


@dataclass(frozen=True, eq=False)
class NodalMaps(MapSpace):
    """`modes` is (M, 3 or 5, nodes), in the order of `Mesh.number_nodes`."""

    mesh: CurvedMesh

    def _spread(self, rows: slice) -> Array:
        """Some rows of the modes as fields: (cells, size, rows, M)."""
        nodal = self.modes[:, rows].T[self.mesh.list_nodes(self.degree)]
        return dg_fields.interpolate(nodal, self.degree)

    @cached_property
    def fields(self) -> Array:
        return self._spread(np.s_[:2])

    @cached_property
    def placed(self) -> NodalMaps:
        if self.modes.shape[1] == 3:
            return self
        return replace(self, modes=self.modes[:, :3] + np.insert(self.modes[:, 3:], 2, 0, axis=1))

    def list_facets(self, side: str) -> tuple[Array, Array, Array, Array]:
        domain = self.mesh.domain
        cell, facet = np.nonzero(self.mesh.sides == domain.stated.index(side))
        marks = self.mesh.marks[cell, facet]
        s = marks - 2 * domain.walls.find_curve(marks)
        return cell, facet, s, self._spread(np.s_[2:3])[cell, :, 0]

    def inverse(
        self, weights: Array, row: Array, target: Array, guess: Array | None = None
    ) -> tuple[Array, Array, Array]:
        mesh, cell, local = self.mesh, np.zeros(len(row), np.intp), np.zeros((3, len(row)))
        for member in np.unique(row):
            own, moves = row == member, np.tensordot(weights[member], self._vertex_modes, 1)
            moved = Simplices(mesh.points + moves, mesh.cells, mesh.simplices.neighbours)
            cell[own], local.T[own] = moved.locate(target.T[own], 0.0)[0]
        todo, before, (_, r, s) = np.arange(len(row)), cell.copy(), local
        for _ in range(_MOST_CELLS):
            terms = self._positions.gather(prepend_one(weights), row[todo], cell[todo])
            here, wanted = np.array([r[todo], s[todo]]), target[:, todo]
            with np.errstate(all="ignore"):
                for _ in range(_STEPS):
                    _, *steps = take_newton_step(self.degree, terms, here[0], here[1], wanted)
                    here = (here + np.nan_to_num(steps)).clip(-_REACH, 1 + _REACH)
            r[todo], s[todo] = here
            shares, across = np.c_[1 - here.sum(axis=0), here.T], mesh.twins[cell[todo]] // 3
            shares[(across < 0) | (across == before[todo, None])] = 0
            going = np.flatnonzero(shares.min(axis=1) < -ROUNDING)
            if not len(going):
                break
            todo = todo[going]
            before[todo], cell[todo] = cell[todo], across[going, shares[going].argmin(axis=1)]
            r[todo] = s[todo] = 1 / 3
        r, s = r.clip(0), s.clip(0)  # a point between a facet and its chord goes on to the wall
        return cell, r / np.maximum(r + s, 1), s / np.maximum(r + s, 1)

    @cached_property
    def _vertex_modes(self) -> Array:
        """The displacements (M, vertices, 2)."""
        nodes = np.zeros(len(self.mesh.points), np.intp)
        is_vertex = (triangle.nodes(self.degree)[:, None] == triangle.VERTICES).all(axis=2)
        nodes[self.mesh.cells] = self.mesh.list_nodes(self.degree)[:, is_vertex.argmax(axis=0)]
        return self.modes[:, :2, nodes].swapaxes(1, 2).copy()
