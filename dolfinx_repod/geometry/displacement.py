"""Displacements of the unit square that keep its sides and corners in place, in any basis.

A map is Φ = id + φ, equation (16) of Taddei and Zhang (2020), and component d of φ is

    φ_d(X) = Σ c[d, i, j] f_i(X_0) g_j(X_1),    with c of shape (2, order, order).

Its factors along axis d are pinned, which means that they vanish at both ends. That is their
condition (17), under which Φ is a bijection of the square if det ∇Φ > 0 (Proposition 3.1).

Along a periodic axis the factors are periodic and nothing is pinned, so the map may shift freely
and Φ(X) may leave the square. That is ours.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Protocol

import numpy as np

from ..types import Array


class DisplacementBasis(Protocol):
    """A tensor-product basis. A subclass gives `factors` and `seminorm_matrix`."""

    periodic: tuple[int, ...] = ()
    """The numbers of the axes whose ends are joined."""

    def __hash__(self) -> int:
        return hash(type(self))  # tables of the factors are cached by basis

    def factors(
        self, order: int, points: Array, pinned: bool, derivative: int = 0, axis: int = 0
    ) -> Array:
        """A derivative of an `axis`'s `order` functions at `points` in (0, 1): (..., order)."""

    def seminorm_matrix(self, order: int, lengths: tuple[float, float] = (1.0, 1.0)) -> Array:
        """A with |φ|²_H² = area · cᵀ A c for flat coefficients c.

        The square is stretched to a rectangle with sides of these `lengths`, and φ too.
        """

    def confine(self, points: Array) -> Array:
        """Mapped `points` (..., 2) in the square: wrapped if periodic, and else clipped."""
        if not self.periodic:
            return points.clip(0, 1)
        return np.where(np.isin([0, 1], self.periodic), points % 1, points.clip(0, 1))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """Coefficients (..., 2, order, order) at points (n, 2): (..., n, 2)."""
        order = coefficients.shape[-1]
        parts = [
            np.einsum(
                "...nj,nj->...n",
                self.factors(order, points[:, 0], d == 0) @ coefficients[..., d, :, :],
                self.factors(order, points[:, 1], d == 1, axis=1),
            )
            for d in range(2)
        ]
        return np.stack(parts, axis=-1)

    def evaluate_on_grid(
        self, coefficients: Array, line: Array, derivatives: tuple[int, int] = (0, 0)
    ) -> Array:
        """A derivative of the displacement on the grid `line` × `line`: (..., 2, n, n)."""
        points = line.astype(float).tobytes()
        rows, columns = _tabulate_factors(self, coefficients.shape[-1], points, derivatives)
        return rows @ coefficients @ columns

    def determinant(self, coefficients: Array, line: Array) -> Array:
        """det(I + ∇φ) on the grid `line` × `line`: (..., n, n)."""
        dx, dy = (
            np.moveaxis(self.evaluate_on_grid(coefficients, line, derivatives), -3, 0)
            for derivatives in ((1, 0), (0, 1))
        )
        return (1 + dx[0]) * (1 + dy[1]) - dy[0] * dx[1]


@lru_cache(maxsize=64)
def _tabulate_factors(
    basis: DisplacementBasis, order: int, points: bytes, derivatives: tuple[int, int]
) -> tuple[Array, Array]:
    line = np.frombuffer(points)
    rows = np.array([basis.factors(order, line, d == 0, derivatives[0]) for d in range(2)])
    return rows, np.array(
        [basis.factors(order, line, d == 1, derivatives[1], 1).T for d in range(2)]
    )
