"""Register one sensor against a space of templates: problem (24) of Taddei and Zhang (2020).

For a sensor s and the map Φ = id + φ of the unit box, with g = det ∇Φ, minimise over φ

    ∫ |(I - Π)(s∘Φ)|²  +  ξ |φ|²_H²  +  w² mean(max(g₀ - g, 0)²)

subject to the bijectivity constraint (20). Π is the L² projection on the templates, which
eliminates the template ψ of (24b). The integral is the mean over the image's pixels.

The last term, which keeps g from falling far under a floor g₀, is ours. So is the solver:
Levenberg-Marquardt, which rejects any step that breaks (20). The basis of φ is a tensor product, so
the normal equations are summed one axis at a time.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...domain.jacobians import add_identity, cofactors, determinant
from ...domain.pixels import apply_along_axes, cell_centres, resample
from ...maps.protocol import Maps
from ...types import Array

EPSILON = 0.1
"""ε of (23): the constraint (20) keeps the determinant between about ε and 1/ε."""
_C_EXP = 0.025 * EPSILON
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
EXACT_FIT = 1e-12
"""A squared misfit under this is rounding in single precision."""
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-9
"""In units of the normal matrix's mean diagonal. The least keeps that matrix invertible."""
_DAMPING_UP, _DAMPING_DOWN, _MOST_TRIALS = 8, 10, 8
"""Marquardt's factors after a rejected and an accepted step, and the rejections that end a fit."""
_LEAST_GAIN = 3e-3
"""A step that promises to lower the cost by less than this share ends the fit."""


def warp(images: Array, coefficients: Array, basis: Maps) -> Array:
    """s∘Φ at the pixels, for `images` s (channels, *pixels) and φ's `coefficients` (d, *shape)."""
    lines = [cell_centres(count) for count in images.shape[1:]]
    return resample(images, basis.forward_on_grid(coefficients, lines), basis.periodic)


def is_bijective(determinants: Array) -> bool:
    """Whether (20) holds, with the constants (23), for `determinants` sampled over the box.

    Of its two exponentials only the larger is taken, since the other is negligible.
    """
    excess = np.maximum(EPSILON - determinants, determinants - 1 / EPSILON) / _C_EXP
    return bool(np.exp(np.minimum(excess, _LARGEST_EXPONENT)).mean() <= 1)


class Aligner:
    """Solves the module's problem for one sensor at a time, in two or three axes.

    `templates` is (k, channels, *pixels), `penalty` is ξ and `floor` is g₀. A displacement has
    coefficients (d, *shape) in the `basis`. Only its first `moving` components change, and only in
    the span of the columns of `subspace` (free coefficients, M). The misfit and the seminorm are
    means over a box with sides of these `lengths`.
    """

    def __init__(
        self,
        templates: Array,
        basis: Maps,
        shape: Sequence[int],
        penalty: float,
        floor: float,
        *,
        moving: int | None = None,
        subspace: Array | None = None,
        lengths: Sequence[float] | None = None,
    ) -> None:
        self._basis, self._shape, self._floor, self._subspace = basis, shape, floor, subspace
        flat = templates.reshape(len(templates), -1).T.astype(float)
        self._orthonormal = np.ascontiguousarray(scipy.linalg.orth(flat, _DEPENDENT).T, np.float32)
        lines, axes = [cell_centres(count) for count in templates.shape[2:]], range(len(shape))
        self._checks, self._pixels = basis.list_checks(shape), math.prod(templates.shape[2:])
        components, lengths = axes[:moving], lengths or [1.0] * len(shape)
        self._factors = [basis.tabulate_free(shape, d, lines) for d in components]
        self._slopes = [
            [basis.tabulate_free(shape, d, self._checks, [k]) for k in axes] for d in components
        ]
        self._stiffness = [
            penalty * basis.integrate_seminorm(shape, d, lengths) for d in components
        ]
        # In three axes the normal equations have a thousand rows, and are most of the cost.
        self._precision = np.float32 if len(shape) > 2 else np.float64
        ends = np.cumsum([0, *map(len, self._stiffness)])
        self._parts = [slice(*pair) for pair in itertools.pairwise(ends)]

    def __call__(self, sensor: Array, start: Array, steps: int = 30) -> tuple[Array, float]:
        """The displacement for a `sensor` (channels, *pixels), and the misfit that it leaves."""
        sensor, basis = sensor.astype(np.float32), self._basis
        slopes = np.concatenate([self._slope(sensor, d) for d in range(len(self._parts))])
        free, damping = basis.restrict(start)[: self._parts[-1].stop], _FIRST_DAMPING
        while not is_bijective(determinant(self._differentiate(free))):
            free = _SHRINK * free
        cost, misfit = self._evaluate(sensor, free)
        for _ in range(steps if self._subspace is None or self._subspace.size else 0):
            if cost < EXACT_FIT:
                break
            matrix, gradient = self._linearise(slopes, free, misfit)
            for _ in range(_MOST_TRIALS):
                step = self._solve_damped(matrix, gradient, damping)
                if step is not None:
                    if gradient @ step < _LEAST_GAIN * cost:
                        return basis.expand(free, self._shape), self._average(misfit)
                    trial = free - (step if self._subspace is None else self._subspace @ step)
                    if (result := self._evaluate(sensor, trial))[0] < cost:
                        break
                damping *= _DAMPING_UP
            else:
                break
            free, (cost, misfit) = trial, result
            damping = max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
        return basis.expand(free, self._shape), self._average(misfit)

    def _slope(self, sensor: Array, axis: int) -> Array:
        count = sensor.shape[axis + 1]
        if axis in self._basis.periodic:
            return (np.roll(sensor, -1, axis + 1) - np.roll(sensor, 1, axis + 1)) * (count / 2)
        return np.gradient(sensor, axis=axis + 1) * count

    def _average(self, misfit: Array) -> float:
        return float(np.square(misfit).sum(dtype=float)) / self._pixels

    def _differentiate(self, free: Array) -> Array:
        """∇Φ (d, d, *checks)."""
        coefficients = self._basis.expand(free, self._shape)
        return add_identity(self._basis.differentiate_on_grid(coefficients, self._checks))

    def _bend(self, free: Array) -> Array:
        """Half the gradient of ξ |φ|²_H²."""
        return np.concatenate([a @ free[part] for a, part in zip(self._stiffness, self._parts)])

    def _evaluate(self, sensor: Array, free: Array) -> tuple[float, Array]:
        """The whole objective, and the image (I - Π)(s∘Φ)."""
        flat = warp(sensor, self._basis.expand(free, self._shape), self._basis).ravel()
        misfit = (flat - (self._orthonormal @ flat) @ self._orthonormal).reshape(sensor.shape)
        determinants = determinant(self._differentiate(free))
        shortfall = _FLOOR_WEIGHT**2 * np.mean(np.maximum(self._floor - determinants, 0) ** 2)
        cost = self._average(misfit) + free @ self._bend(free) + shortfall
        return cost + (0 if is_bijective(determinants) else _INFEASIBLE), misfit

    def _linearise_floor(self, free: Array) -> tuple[Array, Array]:
        """The residuals w (g - g₀) at the points where g < g₀, and their Jacobian."""
        jacobian = self._differentiate(free)
        shortfall = determinant(jacobian) - self._floor
        low = np.nonzero(shortfall < 0)
        by_entry, rows = cofactors(jacobian[..., shortfall < 0]), np.zeros((len(low[0]), len(free)))
        for part, factors, slopes in zip(self._parts, by_entry, self._slopes):
            for factor, tables in zip(factors, slopes):
                term = factor[:, None]
                for table, index in zip(tables, low):
                    term = term[:, :, None] * table[index, None]
                    term = term.reshape(len(index), math.prod(term.shape[1:]))
                rows[:, part] += term
        weight = _FLOOR_WEIGHT / np.sqrt(shortfall.size)
        return weight * shortfall[low], weight * rows

    def _linearise(self, slopes: Array, free: Array, misfit: Array) -> tuple[Array, Array]:
        """The Gauss-Newton matrix and half the objective's gradient, within the subspace.

        With J = ∂(s∘Φ)/∂c, the misfit adds JᵀJ - (ΠJ)ᵀΠJ to the first and Jᵀ(I - Π)(s∘Φ) to the
        second.
        """
        slopes = warp(slopes, self._basis.expand(free, self._shape), self._basis)
        slopes = slopes.reshape(-1, *misfit.shape)

        def integrate(first: Array, second: Array, tables: Sequence[Array]) -> Array:
            weights = np.einsum("c...,c...->...", first, second).astype(self._precision)
            return apply_along_axes([table.T for table in tables], weights) / self._pixels

        def apply_transpose(image: Array) -> Array:
            parts = zip(slopes, self._factors)
            return np.concatenate([integrate(s, image, tables).ravel() for s, tables in parts])

        shortfall, rows = self._linearise_floor(free)
        images = [apply_transpose(row.reshape(misfit.shape)) for row in self._orthonormal]
        projected = np.reshape(images, (len(images), len(free)))
        left, right = (
            np.vstack([rows, factor * projected], dtype=self._precision)
            for factor in (1, -self._pixels)
        )
        matrix: Array = np.dot(left.T, right)
        for d, e in itertools.combinations_with_replacement(range(len(slopes)), 2):
            pairs = [a[:, :, None] * b[:, None] for a, b in zip(self._factors[d], self._factors[e])]
            sums = integrate(slopes[d], slopes[e], [pair.reshape(len(pair), -1) for pair in pairs])
            sums = sums.reshape([count for pair in pairs for count in pair.shape[1:]])
            sums = sums.transpose([*range(0, sums.ndim, 2), *range(1, sums.ndim, 2)])
            first, second = self._parts[d], self._parts[e]
            block = sums.reshape(first.stop - first.start, -1)
            matrix[first, second] += block
            matrix[second, first] += self._stiffness[d] if d == e else block.T
        gradient = apply_transpose(misfit) + self._bend(free) + rows.T @ shortfall
        if self._subspace is None:
            return matrix, gradient
        return self._subspace.T @ matrix @ self._subspace, self._subspace.T @ gradient

    @staticmethod
    def _solve_damped(matrix: Array, gradient: Array, damping: float) -> Array | None:
        """Marquardt's step, or None if rounding has left the matrix indefinite."""
        damped = matrix.copy()
        damped.flat[:: len(matrix) + 1] += damping * (np.trace(matrix) / len(matrix) + 1e-30)
        try:
            factor = scipy.linalg.cho_factor(damped.T, True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        return scipy.linalg.cho_solve(factor, gradient.astype(matrix.dtype), check_finite=False)
