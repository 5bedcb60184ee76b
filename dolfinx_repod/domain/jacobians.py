"""The Jacobians ∇Φ = I + ∇φ of maps in two or three axes, at many points at once.

A stack of them has the shape (d, d, ...), with ∂Φᵢ/∂Xⱼ at [i, j]. NumPy's own `det` and `solve`
take one small matrix at a time, which is many times slower.
"""

from __future__ import annotations

import numpy as np

from ..types import Array

TINY_DETERMINANT = 1e-30
"""A determinant is raised to this before dividing, so that the quotient is finite at a fold."""


def add_identity(gradient: Array) -> Array:
    """∇Φ from ∇φ, in place."""
    for axis in range(len(gradient)):
        gradient[axis, axis] += 1
    return gradient


def _cofactor(matrix: Array, i: int, j: int) -> Array:
    a, b, c, d = i - 2, i - 1, j - 2, j - 1
    return matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]


def cofactors(matrix: Array) -> Array:
    """∂det/∂matrix, (d, d, ...)."""
    if len(matrix) == 2:
        return np.array([[matrix[1, 1], -matrix[1, 0]], [-matrix[0, 1], matrix[0, 0]]])
    return np.array([[_cofactor(matrix, i, j) for j in range(3)] for i in range(3)])


def determinant(matrix: Array) -> Array:
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    first, second, third = (matrix[0, j] * _cofactor(matrix, 0, j) for j in range(3))
    return first + second + third


def solve_pointwise(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector (d, k), for matrices (d, d, k) whose determinants are positive."""
    size = np.maximum(determinant(matrix), TINY_DETERMINANT)
    return np.einsum("ijk,ik->jk", cofactors(matrix), vector) / size


def determinants(gradients: Array, weights: Array) -> Array:
    """det ∇Φ (points, n) for the modes' `gradients` (points, d, d, M) and `weights` (n, M)."""
    points, d, _, modes = gradients.shape
    summed = (gradients.reshape(points * d * d, modes) @ weights.T).reshape(points, d, d, -1)
    return determinant(add_identity(summed.transpose(1, 2, 0, 3)))
