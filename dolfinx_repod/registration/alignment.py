"""Register one sensor against a template space, by Levenberg-Marquardt on a tensor grid."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..geometry.displacement import DisplacementBasis
from ..geometry.legendre import LEGENDRE
from ..geometry.pixels import cell_centres
from ..types import Array

_EPSILON = 0.1
"""The paper's constraint keeps the determinant between this and its inverse."""


def sample(images: Array, x: Array, y: Array) -> Array:
    """Bilinear values of `images` (channels, n, n), given at cell centres, at points x, y."""
    count = images.shape[-1]
    a, b = (np.clip(z * count - 0.5, 0, count - 1 - 1e-9) for z in (x, y))
    i, j = a.astype(np.intp), b.astype(np.intp)
    a, b = (a - i).astype(images.dtype), (b - j).astype(images.dtype)
    flat, corner = images.reshape(len(images), -1), i * count + j
    v00, v01, v10, v11 = (flat.take(corner + k, axis=1) for k in (0, 1, count, count + 1))
    v00 += b * (v01 - v00)
    v10 += b * (v11 - v10)
    return v00 + a * (v10 - v00)


def warp(images: Array, coefficients: Array, basis: DisplacementBasis = LEGENDRE) -> Array:
    """The images composed with the map."""
    line = cell_centres(images.shape[-1])
    dx, dy = basis.evaluate_on_grid(coefficients, line)
    return sample(images, line[:, None] + dx, line + dy)


def is_bijective(determinants: Array) -> bool:
    """The paper's constraint, with C = 0.025 ε and δ the area."""
    excess = np.maximum(_EPSILON - determinants, determinants - 1 / _EPSILON) / (0.025 * _EPSILON)
    return bool(np.exp(np.minimum(excess, 50)).mean() <= 1)


class Aligner:
    """Minimises ∫ |s∘Φ - ψ|² + penalty |φ|²_H² over φ, and over ψ in the span of `templates`.

    `templates` is (k, channels, n, n). Determinants under `floor` are penalised too, and no step
    may break the paper's bijectivity constraint. `subspace` (unknowns, M) restricts φ. Both
    terms are taken on a rectangle with sides of these `lengths`, and divided by its area.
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
        frame = scipy.linalg.orth(templates.reshape(len(templates), -1).T.astype(float), 1e-8)
        self._frame = np.ascontiguousarray(frame.T, dtype=np.float32)
        self._stiffness = penalty * self._basis.seminorm_matrix(order, lengths)
        self._subspace = np.eye(2 * order**2) if subspace is None else subspace
        self._line = cell_centres(self._count)
        self._free, self._pinned = (
            self._basis.factors(order, self._line, p) for p in (False, True)
        )
        # Chebyshev points crowd towards the sides, where polynomials fold first.
        self._checks = (1 - np.cos(np.linspace(0, np.pi, 4 * order + 9))) / 2
        self._check_factors = {
            (p, s): self._basis.factors(order, self._checks, p, s)
            for p in (False, True)
            for s in (0, 1)
        }

    def _remove_templates(self, values: Array) -> Array:
        flat = values.ravel()
        return (flat - (self._frame @ flat) @ self._frame).reshape(values.shape)

    def _cost(self, sensor: Array, c: Array) -> tuple[float, float]:
        determinants = self._basis.determinant(c, self._checks)
        misfit = (
            float(np.square(self._remove_templates(warp(sensor, c, self._basis))).sum(dtype=float))
            / self._count**2
        )
        squeeze = 1e2 * np.mean(np.maximum(self._floor - determinants, 0) ** 2)
        cost = misfit + c.ravel() @ self._stiffness @ c.ravel() + squeeze
        return cost + (0 if is_bijective(determinants) else 1e3), misfit

    def _squeeze_rows(self, c: Array) -> tuple[Array, Array]:
        """The penalty on small determinants as least squares: residuals and their Jacobian."""
        determinants = self._basis.determinant(c, self._checks)
        i, j = np.nonzero(determinants < self._floor)
        dx, dy = (
            self._basis.evaluate_on_grid(c, self._checks, s)[:, i, j, None, None]
            for s in ((1, 0), (0, 1))
        )
        f = self._check_factors

        def mode(d: int, slope_x: int) -> Array:
            return f[d == 0, slope_x][i, :, None] * f[d == 1, 1 - slope_x][j, None, :]

        first = (1 + dy[1]) * mode(0, 1) - dx[1] * mode(0, 0)
        second = (1 + dx[0]) * mode(1, 0) - dy[0] * mode(1, 1)
        weight = 10 / len(self._checks)
        rows = np.stack([first, second], axis=1).reshape(len(i), c.size)
        return weight * (determinants[i, j] - self._floor), weight * rows

    def _normal_equations(self, stack: Array, c: Array) -> tuple[Array, Array]:
        values, *gradient = np.split(warp(stack, c, self._basis), 3)
        order, factors = self._order, ((self._pinned, self._free), (self._free, self._pinned))

        def tested(images: Array) -> Array:
            parts = zip(factors, gradient, strict=True)
            return np.ravel([a.T @ (slope * images).sum(axis=0) @ b for (a, b), slope in parts])

        def block(d: int, e: int) -> Array:
            a, b = (
                (factors[d][k][:, :, None] * factors[e][k][:, None]).reshape(self._count, -1)
                for k in range(2)
            )
            sums = a.T @ (gradient[d] * gradient[e]).sum(axis=0) @ b
            return sums.reshape((order,) * 4).swapaxes(1, 2).reshape(order**2, -1)

        mixed = block(0, 1)
        absorbed = np.array([tested(row.reshape(values.shape)) for row in self._frame])
        absorbed = absorbed.reshape(len(self._frame), c.size)
        matrix = np.block([[block(0, 0), mixed], [mixed.T, block(1, 1)]]) - absorbed.T @ absorbed
        squeeze, rows = self._squeeze_rows(c)
        slope = (
            tested(self._remove_templates(values)) / self._count**2 + self._stiffness @ c.ravel()
        )
        return matrix / self._count**2 + self._stiffness + rows.T @ rows, slope + rows.T @ squeeze

    def __call__(self, sensor: Array, start: Array, steps: int = 30) -> tuple[Array, float]:
        """The displacement (2, order, order) and the misfit that it leaves."""
        sensor = sensor.astype(np.float32)
        stack = np.concatenate([sensor, *np.gradient(sensor, 1 / self._count, axis=(1, 2))])
        subspace, c, damping = self._subspace, start, 1e-4
        while not is_bijective(self._basis.determinant(c, self._checks)):
            c = 0.9 * c
        cost, misfit = self._cost(sensor, c)
        for _ in range(steps if subspace.size else 0):
            matrix, slope = self._normal_equations(stack, c)
            matrix, slope = subspace.T @ matrix @ subspace, subspace.T @ slope
            level = (np.trace(matrix) / len(matrix) + 1e-30) * np.eye(len(matrix))
            for _ in range(8):
                step = (subspace @ np.linalg.solve(matrix + damping * level, slope)).reshape(
                    c.shape
                )
                trial = self._cost(sensor, c - step)
                if trial[0] < cost:
                    break
                damping *= 8
            else:
                break
            gain = cost - trial[0]
            c, (cost, misfit), damping = c - step, trial, max(damping / 10, 1e-9)
            if gain < 1e-3 * cost and damping < 1e-4:
                break
        return c, misfit
