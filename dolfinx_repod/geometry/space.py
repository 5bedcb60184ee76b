"""The space that solutions live in: modes on a mesh, composed with the inverse of a map.

This is equation (1) of Taddei and Zhang (2020), with N modes ζ_n and M displacements φ_m:

    u = (Σ α_n ζ_n) ∘ Φ⁻¹,    Φ = id + Σ a_m φ_m.

Values at given points need Φ⁻¹. Integrals do not: ∫ f(u) dx = ∫ f(u ∘ Φ) det ∇Φ dX, by their
equation (40).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..types import Array, Tree
from .grids.mask import Mask
from .legendre import LEGENDRE, Legendre
from .maps import Maps
from .triangles import dg_fields, triangle
from .triangles.maps import Expansion, MapSpace, map_degree, monomial_rows
from .triangles.mesh import Mesh

CHUNK = 8192
"""Points evaluated at a time: few enough for the cache, enough to hide NumPy's call overhead."""
_FIT_MEMBERS, _LARGE_BATCH = (3, 8), (20, 50)
"""Members, per mode of the map and in addition. The first overdetermine an affine fit of the
inverse map; a batch of the second size is about six times as large, and repays that fit."""
_FIT_CUTOFF = 1e-7
"""Relative singular values below this are directions in which the batch's maps do not vary."""


class Space(Protocol):
    """Evaluates and integrates sums of modes under a map, however they are discretised.

    A member has the weights α of the N modes, and a of the map's M. Its D fields are in the user's
    units, and points are in the physical domain, scaled to the unit square.
    """

    @property
    def mode_counts(self) -> tuple[int, int]:
        """N and M."""

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        """The members `alpha` (n, N), `a` (n, M) at the same `points` (2, k): (n, k, D)."""

    def quadrature(self, alpha: Array, a: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each member, a rule that resolves it: points (..., 2), weights, values (..., D)."""


@dataclass(frozen=True, eq=False)
class TriangleSpace:
    """Fields u with u(Φ(X)) = scales · Σ α_n modes_n(X) and Φ(X) = X + Σ a_m map_modes_m(X).

    `modes` is (cells, size, D, N) on `mesh`, `map_modes` (M, 2, order, order), `scales` (D,).
    If some cells had no data, `masks` has those of each field. Results are NaN there, while the
    methods here give the values with which the cells were filled.
    """

    mesh: Mesh
    modes: Array
    map_modes: Array
    scales: Array
    map_basis: Maps = LEGENDRE
    masks: tuple[Mask, ...] = ()

    @property
    def degree(self) -> int:
        return dg_fields.degree_of(self.modes)

    @property
    def mode_counts(self) -> tuple[int, int]:
        return self.modes.shape[-1], len(self.map_modes)

    @cached_property
    def maps(self) -> MapSpace:
        return MapSpace(self.mesh, map_degree(self.degree), self.map_modes, self.map_basis)

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.modes * self.scales[:, None])

    def values(
        self, alpha: Array, a: Array, row: Array, points: Array, guess: Array | None = None
    ) -> Array:
        """Member `row` (k,) of `alpha` (n, N) and `a` (n, M) at `points` (2, k): (D, k)."""
        cell, r, s = self.maps.inverse(a, row, points, guess)
        local = self.expansion.gather(alpha, row, cell)
        return np.einsum("mp,mdp->dp", monomial_rows(self.degree, r, s), local)

    def _fit_inverse(self, a: Array, points: Array) -> Array:
        """Fit Φ⁻¹ at `points` (2, k) as an affine function of `a` (n, M): (2, 1 + M, k).

        It is fitted to a few members, and gives Newton's method its start for all of them.
        """
        per_mode, extra = _FIT_MEMBERS
        some = a[np.linspace(0, len(a) - 1, per_mode * a.shape[1] + extra).astype(int)]
        row = np.repeat(np.arange(len(some)), points.shape[1])
        found = self.maps.reference(*self.maps.inverse(some, row, np.tile(points, len(some))))
        fit = np.linalg.pinv(np.column_stack([np.ones(len(some)), some]), _FIT_CUTOFF)
        return fit @ found.reshape(2, len(some), -1)

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        """Every member at the same `points` (2, k): (n, k, D)."""
        count = points.shape[1]
        result = np.empty((len(alpha), count, len(self.scales)))
        group = max(1, CHUNK // max(count, 1))
        per_mode, extra = _LARGE_BATCH
        many = a.size and len(a) >= per_mode * a.shape[1] + extra and 0 < count <= CHUNK
        trend = self._fit_inverse(a, points) if many and not self.map_basis.periodic else None
        for first in range(0, len(alpha), group):
            rows = slice(first, first + group)
            for start in range(0, count, 4 * CHUNK):
                block = result[rows, start : start + 4 * CHUNK]
                row = np.repeat(np.arange(len(block)), block.shape[1])
                target = np.tile(points[:, start : start + 4 * CHUNK], len(block))
                guess = (
                    None
                    if trend is None
                    else (trend[:, :1] + a[rows] @ trend[:, 1:]).reshape(2, -1)
                )
                block[:] = self.values(alpha[rows], a[rows], row, target, guess).T.reshape(
                    block.shape
                )
        return result

    def quadrature(self, alpha: Array, a: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The cells' own rule, carried along by each map, so that no map has to be inverted."""
        local, rule = triangle.cell_rule(self.degree)
        shapes, gradients = triangle.basis(self.degree, local), self.maps.gradients(local)
        for own, own_map in zip(alpha, a, strict=True):
            (xx, xy), (yx, yy) = np.moveaxis(np.eye(2) + gradients @ own_map, (2, 3), (0, 1))
            weights = self.mesh.areas[:, None] * rule * np.abs(xx * yy - xy * yx)
            points = self.map_basis.confine(self.maps.forward(own_map, local))
            yield points, weights, shapes @ (self.modes @ own) * self.scales

    def to_tree(self) -> Tree:
        arrays = {"modes": self.modes, "map_modes": self.map_modes, "scales": self.scales}
        masks = {str(k): mask.to_tree() for k, mask in enumerate(self.masks)}
        return {"mesh": self.mesh.to_tree(), **arrays, **({"masks": masks} if masks else {})}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, periodic: tuple[int, ...] = ()) -> TriangleSpace:
        arrays = (tree["modes"], tree["map_modes"], tree["scales"])
        masks = tuple(map(Mask.from_tree, tree.get("masks", {}).values()))
        if len(masks) not in (0, fields):
            raise InputError("the masks do not fit the fields")
        space = cls(Mesh.from_tree(tree["mesh"]), *arrays, Legendre(periodic), masks)
        modes, order = space.modes, space.map_modes.shape[-1]
        layout = (len(space.mesh), triangle.size(space.degree), fields)
        if modes.shape[:-1] != layout or not 1 <= space.degree <= 3 or not modes.shape[-1]:
            raise InputError(f"the modes have the shape {modes.shape}, which does not fit the mesh")
        if space.map_modes.shape[1:] != (2, order, order) or space.scales.shape != (fields,):
            raise InputError("the map's modes or the scales have the wrong shape")
        return space
