"""The Lagrange nodes of a `CurvedMesh`, and displacements of them that keep the walls in place.

A flow may squeeze some cells, as before a trailing edge, until their interpolant folds. Then only a
share of its displacement is taken. A flow squeezes exponentially, so a tenth less of that opens the
cells as much as half of the velocity would. This is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ....domain.meshes.extension import build_extension
from ....types import Array
from .. import triangle
from .mesh import CurvedMesh

_SHARE_TOLERANCE = 1e-4


class Nodes:
    """Their `points` (n, 2). Those numbered `outer` have the `marks` c, on facets of `lengths`."""

    def __init__(self, mesh: CurvedMesh, degree: int) -> None:
        self.mesh, self.domain, self._numbers = mesh, mesh.domain, mesh.list_nodes(degree)
        numbers, local = self._numbers, triangle.nodes(degree)
        self.points, self.density = np.zeros((numbers.max() + 1, 2)), np.zeros(numbers.max() + 1)
        self.points[numbers], self.density[numbers] = mesh.positions(local), mesh.density[:, None]
        cell, facet = np.nonzero(mesh.twins < 0)
        self._shares = shares = np.c_[1 - local.sum(axis=1), local]
        row, node = np.nonzero(shares.T[facet] < 0.5 / degree)
        along = shares[node[:, None], triangle.FACET_ENDS[facet[row]]]
        self.outer, first = np.unique(numbers[cell[row], node], return_index=True)
        self.marks = (along * mesh.marks[cell, facet][row]).sum(axis=1)[first]
        self.lengths = np.linalg.norm(mesh.edges[cell, facet], axis=1)[row[first]]
        self._knots = np.unique(mesh.marks[cell, facet])
        parts = numbers[:, triangle.subdivide(degree)].reshape(-1, 3)
        self.extend = build_extension(self.points, parts, self.outer)
        self._slopes = triangle.basis_gradient(degree, local).swapaxes(1, 2) @ triangle.from_nodes(
            degree
        )

    def scale(self, points: Array) -> Array:
        """Physical `points` (..., 2) as scaled ones."""
        return (points - self.domain.bounds[:, 0]) / self.domain.lengths

    def place(self, slides: Array | float) -> Array:
        """The outer nodes (..., k, 2) on the unmoved walls, after these changes of c."""
        return self.scale(self.domain.walls.position(self.marks + slides))

    @cached_property
    def curved(self) -> Array:
        """The nodes (n, 2) of cells that follow the walls."""
        return self.points + self.extend(self.place(0.0) - self.points[self.outer])

    def _find_slides(self, displace: Callable[[Array], Array]) -> Array:
        """The change of c (k,) under a displacement of points. The ends of each curve stay.

        It is linear along a facet, whose nodes so stay evenly spaced and follow the wall best.
        """
        walls, knots = self.domain.walls, self._knots
        points = walls.position(knots)
        slides = (
            walls.project(points + displace(self.scale(points)) * self.domain.lengths, knots)
            - knots
        )
        ends = walls.ends.ravel()
        return np.interp(
            self.marks, knots, slides - np.interp(knots, ends, np.interp(ends, knots, slides))
        )

    def _straighten(self, moves: Array) -> Array:
        """The `moves` (n, 2) that are linear in each cell, and the same at its vertices."""
        straight = np.empty_like(moves)
        vertices = self._numbers[:, self._shares.argmax(axis=0)]
        straight[self._numbers] = self._shares @ moves[vertices]
        return straight

    def move(
        self, displace: Callable[[Array], Array], floor: float, bends: bool = True
    ) -> tuple[Array, Array, float]:
        """The nodes (n, 2) under a displacement of points, and the change of c (k,) on the walls.

        No area shrinks to under the share `floor`. The last result is the share that is taken.
        Unless it `bends` the cells, the displacement is linear in each.
        """
        moves, slides = displace(self.curved), self._find_slides(displace)
        moves = moves if bends else self._straighten(moves)

        def take(share: float) -> Array:
            points = self.curved + share * moves
            return points + self.extend(self.place(share * slides) - points[self.outer])

        def find_room(share: float) -> float:
            return float((self._measure(take(share)) / self._areas).min()) - floor

        share = 1.0 if find_room(1.0) >= 0 else brentq(find_room, 0, 1, xtol=_SHARE_TOLERANCE)
        return take(share), share * slides, share

    @cached_property
    def _areas(self) -> Array:
        return self._measure(self.curved)

    def _measure(self, points: Array) -> Array:
        """The Jacobian's determinant at each cell's nodes, if those are at these `points`."""
        by_r, by_s = (points @ [1, 1j])[self._numbers] @ self._slopes.transpose(1, 2, 0)
        return (by_r.conj() * by_s).imag
