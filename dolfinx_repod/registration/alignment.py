"""Register one sensor against a space of templates: problem (24) of Taddei and Zhang (2020).

For a sensor s and the map Φ = id + φ of the unit square, with g = det ∇Φ, minimise over φ

    ∫ |(I - Π)(s∘Φ)|²  +  ξ |φ|²_H²  +  w² mean(max(g₀ - g, 0)²)

subject to the bijectivity constraint (20). Π is the L² projection on the templates, which
eliminates the template ψ of (24b). The integral is the mean over the image's pixels.

The last term, which keeps g from falling far under a floor g₀, is ours. So is the solver:
Levenberg-Marquardt, which rejects any step that breaks (20). The basis of φ is a tensor product, so
the normal equations are summed one axis at a time.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..geometry.displacement import DisplacementBasis
from ..geometry.legendre import LEGENDRE
from ..geometry.pixels import cell_centres
from ..types import Array

_EPSILON = 0.1
"""ε of (23): the constraint (20) keeps the determinant between about ε and 1/ε."""
_C_EXP = 0.025 * _EPSILON
"""C of (23): how sharply the constraint sets in."""
_LARGEST_EXPONENT = 50
"""Prevents overflow. One point with this exponent already breaks the constraint."""
_INFEASIBLE = 1e3
"""The cost added for breaking (20), far above the misfit of sensors of order one."""
_FLOOR_WEIGHT = 10
"""w. A larger one holds the determinant closer to its floor, and makes the problem stiffer."""
_DEPENDENT = 1e-8
"""Directions of the templates with a relative singular value under this are only rounding."""
_SHRINK = 0.9
"""A first guess that breaks (20) is scaled by this until it holds; near 1, to keep most of it."""
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-9
"""In units of the normal matrix's mean diagonal. The least keeps that matrix invertible."""
_DAMPING_UP, _DAMPING_DOWN, _MOST_TRIALS = 8, 10, 8
"""Marquardt's factors after a rejected and an accepted step, and the rejections that end a fit."""
_LEAST_GAIN = 3e-3
"""A step that promises to lower the cost by less than this share ends the fit."""


def sample(images: Array, x: Array, y: Array, periodic: tuple[int, ...] = ()) -> Array:
    """Bilinear values of `images` (channels, n, n), given at cell centres, at points x, y."""
    count = images.shape[-1]
    a, b = (
        np.clip((z * count - 0.5) % count, 0, count - 1e-9)
        if axis in periodic
        else np.clip(z * count - 0.5, 0, count - 1 - 1e-9)
        for axis, z in enumerate((x, y))
    )
    if periodic:
        images, count = np.pad(images, ((0, 0), (0, 1), (0, 1)), "wrap"), count + 1
    i, j = a.astype(np.intp), b.astype(np.intp)
    a, b = (a - i).astype(images.dtype), (b - j).astype(images.dtype)
    flat, corner = images.reshape(len(images), -1), i * count + j
    v00, v01, v10, v11 = (flat.take(corner + k, axis=1) for k in (0, 1, count, count + 1))
    v00 += b * (v01 - v00)
    v10 += b * (v11 - v10)
    return v00 + a * (v10 - v00)


def warp(images: Array, coefficients: Array, basis: DisplacementBasis = LEGENDRE) -> Array:
    """s∘Φ at the pixels, for `images` s (channels, n, n) and φ's `coefficients` (2, k, k)."""
    line = cell_centres(images.shape[-1])
    dx, dy = basis.evaluate_on_grid(coefficients, line)
    return sample(images, line[:, None] + dx, line + dy, basis.periodic)


def is_bijective(determinants: Array) -> bool:
    """Whether (20) holds, with the constants (23), for `determinants` sampled over the square.

    Of its two exponentials only the larger is taken, since the other is negligible.
    """
    excess = np.maximum(_EPSILON - determinants, determinants - 1 / _EPSILON) / _C_EXP
    return bool(np.exp(np.minimum(excess, _LARGEST_EXPONENT)).mean() <= 1)


class Aligner:
    """Solves the module's problem for one sensor at a time.

    `templates` is (k, channels, n, n), `penalty` is ξ and `floor` is g₀. The columns of `subspace`
    (2·order², M) span the displacements allowed. The misfit and the seminorm are taken on a
    rectangle with sides of these `lengths`, and divided by its area.
    """

    def __init__(
        self,
        templates: Array,
        order: int,
        penalty: float,
        floor: float,
        subspace: Array | None = None,
        lengths: tuple[float, float] = (1.0, 1.0),
        basis: DisplacementBasis = LEGENDRE,
    ) -> None:
        self._basis = basis
        self._count, self._order, self._floor = templates.shape[-1], order, floor
        orthonormal = scipy.linalg.orth(
            templates.reshape(len(templates), -1).T.astype(float), _DEPENDENT
        )
        self._orthonormal = np.ascontiguousarray(orthonormal.T, dtype=np.float32)
        self._stiffness = penalty * self._basis.seminorm_matrix(order, lengths)
        self._subspace = np.eye(2 * order**2) if subspace is None else subspace
        self._line = cell_centres(self._count)
        self._factors = [
            [basis.factors(order, self._line, d == axis, 0, axis) for axis in (0, 1)]
            for d in (0, 1)
        ]
        # Chebyshev points crowd towards the sides, where polynomials fold first.
        self._checks = (1 - np.cos(np.linspace(0, np.pi, 4 * order + 9))) / 2
        self._check_factors = {
            (d, axis, s): basis.factors(order, self._checks, d == axis, s, axis)
            for d, axis, s in np.ndindex(2, 2, 2)
        }

    def _remove_templates(self, values: Array) -> Array:
        """(I - Π) `values`, for an image (channels, n, n)."""
        flat = values.ravel()
        return (flat - (self._orthonormal @ flat) @ self._orthonormal).reshape(values.shape)

    def _cost(self, sensor: Array, c: Array) -> tuple[float, float]:
        """The whole objective at the coefficients `c`, and its first term, the misfit."""
        determinants = self._basis.determinant(c, self._checks)
        misfit = (
            float(np.square(self._remove_templates(warp(sensor, c, self._basis))).sum(dtype=float))
            / self._count**2
        )
        shortfall = _FLOOR_WEIGHT**2 * np.mean(np.maximum(self._floor - determinants, 0) ** 2)
        cost = misfit + c.ravel() @ self._stiffness @ c.ravel() + shortfall
        return cost + (0 if is_bijective(determinants) else _INFEASIBLE), misfit

    def _linearise_floor(self, c: Array) -> tuple[Array, Array]:
        """The residuals w (g - g₀) at the points where g < g₀, and their Jacobian by `c`."""
        determinants = self._basis.determinant(c, self._checks)
        i, j = np.nonzero(determinants < self._floor)
        dx, dy = (
            self._basis.evaluate_on_grid(c, self._checks, s)[:, i, j, None, None]
            for s in ((1, 0), (0, 1))
        )
        f = self._check_factors

        def mode(d: int, along_x: int) -> Array:
            return f[d, 0, along_x][i, :, None] * f[d, 1, 1 - along_x][j, None, :]

        first = (1 + dy[1]) * mode(0, 1) - dx[1] * mode(0, 0)
        second = (1 + dx[0]) * mode(1, 0) - dy[0] * mode(1, 1)
        weight = _FLOOR_WEIGHT / len(self._checks)
        rows = np.stack([first, second], axis=1).reshape(len(i), c.size)
        return weight * (determinants[i, j] - self._floor), weight * rows

    def _normal_equations(self, stack: Array, c: Array) -> tuple[Array, Array]:
        """The Gauss-Newton matrix and half the objective's gradient at `c`.

        `stack` holds s, ∂s/∂x and ∂s/∂y. With J = ∂(s∘Φ)/∂c, the misfit contributes JᵀJ - (ΠJ)ᵀΠJ
        to the matrix and Jᵀ(I - Π)(s∘Φ) to the gradient.
        """
        values, *sensor_gradient = np.split(warp(stack, c, self._basis), 3)
        order, factors = self._order, self._factors

        def apply_transpose(images: Array) -> Array:
            parts = zip(factors, sensor_gradient, strict=True)
            return np.ravel([a.T @ (ds * images).sum(axis=0) @ b for (a, b), ds in parts])

        def block(d: int, e: int) -> Array:
            a, b = (
                (factors[d][k][:, :, None] * factors[e][k][:, None]).reshape(self._count, -1)
                for k in range(2)
            )
            sums = a.T @ (sensor_gradient[d] * sensor_gradient[e]).sum(axis=0) @ b
            return sums.reshape((order,) * 4).swapaxes(1, 2).reshape(order**2, -1)

        mixed = block(0, 1)
        projected = np.array(
            [apply_transpose(row.reshape(values.shape)) for row in self._orthonormal]
        )
        projected = projected.reshape(len(self._orthonormal), c.size)
        matrix = np.block([[block(0, 0), mixed], [mixed.T, block(1, 1)]]) - projected.T @ projected
        shortfall, rows = self._linearise_floor(c)
        gradient = (
            apply_transpose(self._remove_templates(values)) / self._count**2
            + self._stiffness @ c.ravel()
        )
        return (
            matrix / self._count**2 + self._stiffness + rows.T @ rows,
            gradient + rows.T @ shortfall,
        )

    def __call__(self, sensor: Array, start: Array, steps: int = 30) -> tuple[Array, float]:
        """The displacement (2, order, order) and the misfit that it leaves."""
        sensor = sensor.astype(np.float32)
        stack = np.concatenate([sensor, *np.gradient(sensor, 1 / self._count, axis=(1, 2))])
        subspace, c, damping = self._subspace, start, _FIRST_DAMPING
        while not is_bijective(self._basis.determinant(c, self._checks)):
            c = _SHRINK * c
        cost, misfit = self._cost(sensor, c)
        for _ in range(steps if subspace.size else 0):
            matrix, gradient = self._normal_equations(stack, c)
            matrix, gradient = subspace.T @ matrix @ subspace, subspace.T @ gradient
            level = (np.trace(matrix) / len(matrix) + 1e-30) * np.eye(len(matrix))
            for _ in range(_MOST_TRIALS):
                step = (subspace @ np.linalg.solve(matrix + damping * level, gradient)).reshape(
                    c.shape
                )
                if gradient @ (subspace.T @ step.ravel()) < _LEAST_GAIN * cost:
                    return c, misfit
                trial = self._cost(sensor, c - step)
                if trial[0] < cost:
                    break
                damping *= _DAMPING_UP
            else:
                break
            c, (cost, misfit) = c - step, trial
            damping = max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
        return c, misfit
