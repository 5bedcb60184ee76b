"""Bases and quadrature on the unit triangle, whose facet f lies opposite vertex f.

The basis ψ spans the polynomials of total degree p, as in equation (4) of Taddei and Zhang (2020).
It is the monomials m in the local coordinates r and s, made orthonormal: ψ = L⁻¹ m, where L Lᵀ is
their Gram matrix, from mean(rⁱ sʲ) = 2 i! j! / (i + j + 2)!.
"""

from functools import cache
from math import factorial

import numpy as np

from ...types import Array

VERTICES = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
FACET_ENDS = np.array([[1, 2], [2, 0], [0, 1]])


def size(degree: int) -> int:
    """The number of basis functions."""
    return (degree + 1) * (degree + 2) // 2


def _powers(degree: int) -> list[tuple[int, int]]:
    return [(order - j, j) for order in range(degree + 1) for j in range(order + 1)]


def monomials(degree: int, points: Array) -> Array:
    """1, r, s, r², rs, s², … at `points` (..., 2), on a new last axis."""
    r, s = points[..., 0], points[..., 1]
    return np.stack([r**i * s**j for i, j in _powers(degree)], axis=-1)


@cache
def monomial_derivatives(degree: int) -> Array:
    """Matrices (2, size, size) that differentiate monomial coefficients by r and by s."""
    powers = _powers(degree)
    derivatives = np.zeros((2, len(powers), len(powers)))
    for column, (i, j) in enumerate(powers):
        if i:
            derivatives[0, powers.index((i - 1, j)), column] = i
        if j:
            derivatives[1, powers.index((i, j - 1)), column] = j
    return derivatives


@cache
def to_monomials(degree: int) -> Array:
    """Column k holds the monomial coefficients of basis function k.

    The basis is the monomials made orthonormal in order, for the mean over the cell. So the first
    coefficient is the cell's mean, and the last degree + 1 are its highest modes.
    """
    powers = _powers(degree)
    gram = [
        [2 * factorial(i + k) * factorial(j + m) / factorial(i + j + k + m + 2) for k, m in powers]
        for i, j in powers
    ]
    return np.linalg.inv(np.linalg.cholesky(np.array(gram))).T


@cache
def bands(degree: int) -> Array:
    """(2, size): ones at the highest modes, and ones at the modes between those and the mean."""
    index = np.arange(size(degree))
    highest = index >= size(degree - 1)
    return np.array([highest, (index > 0) & ~highest], dtype=float)


def basis(degree: int, points: Array) -> Array:
    """The orthonormal basis at `points` (..., 2): (..., size)."""
    return monomials(degree, points) @ to_monomials(degree)


def basis_gradient(degree: int, points: Array) -> Array:
    """The derivatives of the basis by r and s at `points` (..., 2): (..., size, 2)."""
    derivatives = monomial_derivatives(degree) @ to_monomials(degree)
    return np.einsum("...m,dmk->...kd", monomials(degree, points), derivatives)


@cache
def nodes(degree: int) -> Array:
    """Equally spaced Lagrange nodes, (size, 2)."""
    return np.array(_powers(degree)) / degree


def subdivide(degree: int) -> Array:
    """The triangles (degree², 3) between the `nodes`."""
    number = {place: k for k, place in enumerate(_powers(degree))}
    parts = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in _powers(degree - 1)]
    parts += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in _powers(degree - 2)]
    return np.array([[number[place] for place in part] for part in parts])


@cache
def from_nodes(degree: int) -> Array:
    """The matrix that takes values at `nodes` to coefficients of the basis."""
    return np.linalg.inv(basis(degree, nodes(degree)))


@cache
def facet_rule(degree: int) -> tuple[Array, Array]:
    """Gauss points in (0, 1) and weights that sum to 1, exact to order 2·degree + 1."""
    points, weights = np.polynomial.legendre.leggauss(degree + 1)
    return (points + 1) / 2, weights / 2


def facet_points(degree: int) -> Array:
    """The facet rule on each facet, anticlockwise: (3, degree + 1, 2)."""
    along = facet_rule(degree)[0][None, :, None]
    start, end = VERTICES[FACET_ENDS[:, 0], None], VERTICES[FACET_ENDS[:, 1], None]
    return start + along * (end - start)


@cache
def cell_rule(degree: int) -> tuple[Array, Array]:
    """Points (n, 2) and weights that sum to 1, exact to order 2·degree at least."""
    if degree <= 2:  # Radon's seven points
        points, weights = [(1 / 3, 1 / 3)], [9 / 40]
        for root in (-np.sqrt(15), np.sqrt(15)):
            a = (6 + root) / 21
            points += [(a, a), (1 - 2 * a, a), (a, 1 - 2 * a)]
            weights += [(155 + root) / 1200] * 3
        return np.array(points), np.array(weights)
    line, weight = facet_rule(degree)
    r, s = np.meshgrid(line, line, indexing="ij")
    collapsed = np.stack([r.ravel(), (s * (1 - r)).ravel()], axis=-1)
    return collapsed, (2 * np.outer(weight, weight) * (1 - r)).ravel()


def place_controls(degree: int) -> Array:
    """The Bézier points' local coordinates (size, 2), those round the perimeter first."""
    steps = range(degree)
    around = [(k, 0) for k in steps] + [(degree - k, k) for k in steps]
    around += [(0, degree - k) for k in steps]
    return np.array(around + [(1, 1)] * (degree == 3)) / degree


@cache
def convert_to_controls(degree: int) -> tuple[Array, Array]:
    """The matrices that take a row of monomials' coefficients to one of Bézier points, and back."""
    local = place_controls(degree)
    shares = np.column_stack([local, 1 - local.sum(axis=1)])
    powers = np.rint(degree * shares).astype(int)
    counts = factorial(degree) / np.vectorize(factorial)(powers).prod(axis=1)
    bernstein = counts * (shares[:, None] ** powers).prod(axis=2)
    matrix = np.linalg.solve(bernstein, monomials(degree, local)).T
    return matrix, np.linalg.inv(matrix)


def convert_values_to_controls(degree: int) -> Array:
    """The matrix (size, size) that takes a column of nodal values to one of Bézier points."""
    return convert_to_controls(degree)[0].T @ to_monomials(degree)
