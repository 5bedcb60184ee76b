"""Displacements of the unit square that keep its sides and corners in place.

Component d is X_d (1 - X_d) Σ c[d, i, j] ℓ_i(X_0) ℓ_j(X_1), with ℓ the orthonormal Legendre
polynomials on (0, 1), so `c` has the shape (2, order, order) (Taddei and Zhang, section 3).
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..types import Array


@cache
def _series(order: int, pinned: bool, slope: int) -> Array:
    series = np.zeros((order + 2, order))
    for i in range(order):
        term = np.sqrt(2 * i + 1) * np.eye(i + 1)[i]
        term = legendre.legmul(term, [1 / 6, 0, -1 / 6]) if pinned else term
        term = legendre.legder(term, slope, scl=2)
        series[: len(term), i] = term
    return series


def factors(order: int, points: Array, pinned: bool, slope: int = 0) -> Array:
    """A derivative of ℓ_i, or of X (1 - X) ℓ_i if `pinned`: (..., order)."""
    return legendre.legvander(2 * points - 1, order + 1) @ _series(order, pinned, slope)


def displacement(coefficients: Array, points: Array) -> Array:
    """Coefficients (..., 2, order, order) at points (n, 2): (..., n, 2)."""
    order = coefficients.shape[-1]
    parts = [
        np.einsum(
            "...nj,nj->...n",
            factors(order, points[:, 0], d == 0) @ coefficients[..., d, :, :],
            factors(order, points[:, 1], d == 1),
        )
        for d in range(2)
    ]
    return np.stack(parts, axis=-1)


def on_grid(coefficients: Array, line: Array, slopes: tuple[int, int] = (0, 0)) -> Array:
    """A derivative of the displacement on the grid `line` × `line`: (..., 2, n, n)."""
    rows, columns = _grid_factors(coefficients.shape[-1], line.astype(float).tobytes(), slopes)
    return rows @ coefficients @ columns


@lru_cache(maxsize=64)
def _grid_factors(order: int, points: bytes, slopes: tuple[int, int]) -> tuple[Array, Array]:
    line = np.frombuffer(points)
    rows = np.array([factors(order, line, d == 0, slopes[0]) for d in range(2)])
    return rows, np.array([factors(order, line, d == 1, slopes[1]).T for d in range(2)])


def determinant(coefficients: Array, line: Array) -> Array:
    """The determinant of the map's gradient on the grid `line` × `line`: (..., n, n)."""
    dx, dy = (np.moveaxis(on_grid(coefficients, line, s), -3, 0) for s in ((1, 0), (0, 1)))
    return (1 + dx[0]) * (1 + dy[1]) - dy[0] * dx[1]


@cache
def seminorm_matrix(order: int, lengths: tuple[float, float] = (1.0, 1.0)) -> Array:
    """A with |displacement|²_H² = area · cᵀ A c for flat coefficients c.

    The square is stretched to a rectangle with sides of these `lengths`, and the displacement too.
    """
    line, weights = legendre.leggauss(order + 2)

    def gram(pinned: bool, slope: int) -> Array:
        values = factors(order, (line + 1) / 2, pinned, slope)
        return values.T @ (weights[:, None] / 2 * values)

    matrix = np.zeros((2, order**2, 2, order**2))
    for d in range(2):
        for slope, count in enumerate((1, 2, 1)):
            weight = count * (lengths[d] / lengths[0] ** slope / lengths[1] ** (2 - slope)) ** 2
            matrix[d, :, d] += weight * np.kron(gram(d == 0, slope), gram(d == 1, 2 - slope))
    return matrix.reshape(2 * order**2, -1)


def raise_order(coefficients: Array, order: int) -> Array:
    """The same displacements in a basis of higher order."""
    extra = order - coefficients.shape[-1]
    return np.pad(coefficients, [(0, 0)] * (coefficients.ndim - 2) + [(0, extra)] * 2)
