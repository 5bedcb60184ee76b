"""Straight triangles that fill a `CurvedDomain`, in its scaled coordinates. A map curves them.

Errors are weighed by the `density` of the user's own triangles, each of which so counts alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....domain.meshes.curved import CurvedDomain
from ....domain.meshes.simplices import Simplices
from ....errors import InputError
from ....types import Array, Tree
from .. import triangle
from ..mesh import Mesh

_TIP_ANGLE = 1.6 * np.pi
"""The domain spans more than this round a tip."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedMesh(Mesh):
    """`marks` (cells, 3, 2) are the walls' coordinate at the ends of each outer facet, else 0."""

    domain: CurvedDomain
    marks: Array

    @classmethod
    def of(
        cls, domain: CurvedDomain, points: Array, cells: Array, edges: Array, marks: Array
    ) -> CurvedMesh:
        """From any triangles, whose outer `edges` (k, 2) have the `marks` (k, 2)."""
        cells = np.where(Mesh(points, cells).areas[:, None] < 0, cells[:, [0, 2, 1]], cells)
        cells, weights = cells.astype(np.intp), [len(points), 1]
        known, marks = np.r_[edges, edges[:, ::-1]] @ weights, np.r_[marks, marks[:, ::-1]]
        order, keys = known.argsort(), cells[:, triangle.FACET_ENDS] @ weights
        row = order[known[order].searchsorted(keys).clip(max=len(known) - 1)]
        marks = np.where((known[row] == keys)[..., None], marks[row], 0.0)
        used, cells = np.unique(cells, return_inverse=True)
        return cls(points[used], cells.reshape(-1, 3), domain=domain, marks=marks).validate()

    @classmethod
    def from_domain(cls, domain: CurvedDomain) -> CurvedMesh:
        """The user's own cells, cut into triangles."""
        edges, marks = (
            np.concatenate([np.c_[z[:-1], z[1:]] for z in part])
            for part in zip(*((curve.nodes, curve.knots) for curve in domain.walls.curves))
        )
        points = domain.to_scaled(domain.mesh.points.T).T
        return cls.of(domain, points, domain.mesh.simplices.corners, edges, marks)

    def __reduce__(self) -> tuple[object, tuple[Tree, CurvedDomain]]:  # type: ignore[override]
        return CurvedMesh.read, (self.to_tree(), self.domain)

    @cached_property
    def sides(self) -> Array:
        numbers = np.array([curve.side for curve in self.domain.walls.curves])
        return np.where(
            self.twins < 0, numbers[self.domain.walls.find_curve(self.marks[..., 0])], -1
        )

    @cached_property
    def density(self) -> Array:
        found = self.domain.measure_density(self.corners.mean(axis=1))
        return found / (found @ self.areas)

    @cached_property
    def simplices(self) -> Simplices:
        return Simplices(self.points, self.cells, self.twins // 3)

    @cached_property
    def tips(self) -> Array:
        """The vertices at sharp corners that point into the domain, such as a trailing edge."""
        arms = self.edges @ (self.domain.lengths * [1, 1j])
        angles = np.abs(np.angle(-np.roll(arms, 1, axis=1) / np.roll(arms, -1, axis=1)))
        outer = np.unique(self.cells[:, triangle.FACET_ENDS][self.twins < 0])
        return outer[np.bincount(self.cells.ravel(), angles.ravel())[outer] > _TIP_ANGLE]

    def locate(self, x: Array, y: Array, near: Array | None = None) -> tuple[Array, Array, Array]:
        cell, weights = self.simplices.locate(np.c_[x, y], 0.0)[0]
        return cell, weights[:, 1], weights[:, 2]

    def refine(self) -> CurvedMesh:
        points, children, middle = self.quarter()
        outer = self.twins < 0
        ends, marks = self.cells[:, triangle.FACET_ENDS][outer], self.marks[outer]
        halves = [
            np.r_[np.c_[z[:, 0], between], np.c_[between, z[:, 1]]]
            for z, between in ((ends, middle[outer]), (marks, marks.mean(axis=1)))
        ]
        return self.of(self.domain, points, children, *halves)

    def to_tree(self) -> Tree:
        return {**super().to_tree(), "marks": self.marks[self.twins < 0]}

    @classmethod
    def read(cls, tree: Tree, domain: CurvedDomain) -> CurvedMesh:
        plain = Mesh.read_arrays(tree)
        outer, marks = plain.twins < 0, np.zeros((len(plain), 3, 2))
        if tree["marks"].shape != (outer.sum(), 2):
            raise InputError("the marks do not fit the mesh's outer facets")
        marks[outer] = tree["marks"]
        return cls(plain.points, plain.cells, domain=domain, marks=marks).validate()

    def validate(self) -> CurvedMesh:
        """This mesh, if no cell is inverted, and its outer facets cover each wall once."""
        walls, marks = self.domain.walls, self.marks[self.twins < 0]
        curve, lengths = walls.find_curve(marks[:, 0]), np.ptp(marks, axis=1)
        known = curve.min() >= 0 and curve.max() == len(walls.curves) - 1 and lengths.min() > 0
        if not (
            known
            and self.areas.min() > 0
            and np.allclose(np.bincount(curve, lengths), np.ptp(walls.ends, axis=1))
        ):
            raise InputError("the triangles do not fill the domain up to its sides")
        return self
