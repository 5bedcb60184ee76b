"""Register one sensor on the unit cube against a template, by a displacement of B-splines.

It is problem (24) of Taddei and Zhang (2020) with one template ψ. With g = det ∇Φ, minimise over φ

    mean |s∘Φ - β ψ|²  +  ξ |φ|²_H²  +  w² mean(max(g₀ - g, 0)²),

where β is the best multiple. The last term is ours, and so is the solver: Levenberg-Marquardt,
which rejects any step that takes g near zero. The normal equations are summed one axis at a time.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.sparse

from ...geometry.grids import maps
from ...geometry.grids.splines import Lattice, apply_along_axes, sum_rows
from ...geometry.jacobians import add_identity, cofactors, determinant
from ...geometry.pixels import cell_centres
from ...types import Array

_LEAST_DETERMINANT = 0.1
"""ε of the paper's (23). No step may go under it."""
_FLOOR_WEIGHT = 10
"""w, as on the square."""
_SHRINK = 0.9
"""A first guess that all but folds is scaled by this until it does not."""
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-5
"""In units of the normal matrix's mean diagonal. The least suits single precision."""
_DAMPING_UP, _DAMPING_DOWN, _MOST_TRIALS = 8, 5, 6
"""Marquardt's factors after a rejected and an accepted step, and the rejections that end a fit."""
_LEAST_GAIN = 0.02
"""A step that lowers the cost by less than this share is the last."""


def sample(images: Array, places: Array, periodic: Sequence[int]) -> Array:
    """Multilinear values (C, *grid) at `places` (d, *grid) of `images` (*pixels, C)."""
    rows, weights = np.zeros((1, 1), np.int32), np.ones((1, 1), np.float32)
    for axis, count in enumerate(images.shape[:-1]):
        scaled = (places[axis].ravel() * count - 0.5).astype(np.float32)
        low = np.floor(scaled)
        pair = low.astype(np.int32) + np.array([[0], [1]], np.int32)
        pair = pair % count if axis in periodic else pair.clip(0, count - 1)
        shares = np.array([low + 1 - scaled, scaled - low])
        rows = (rows[:, None] * np.int32(count) + pair).reshape(-1, len(low))
        weights = (weights[:, None] * shares).reshape(-1, len(low))
    values = sum_rows(weights.T, rows.T, images.reshape(-1, images.shape[-1]))
    return np.ascontiguousarray(values.T).reshape(-1, *places.shape[1:])


class Aligner:
    """Solves the module's problem against a `template` (channels, *pixels), for any sensor.

    A displacement has so many `intervals` along each axis, and its first `moving` components are
    not zero. `penalty` is ξ and `floor` is g₀.
    """

    def __init__(
        self,
        template: Array,
        intervals: Sequence[int],
        periodic: Sequence[int],
        moving: int,
        penalty: float,
        floor: float,
    ) -> None:
        self._template, self._periodic, self._floor = template, periodic, floor
        self.lattice = lattice = Lattice.on_unit_cube([n + 3 for n in intervals])
        self._lines = [cell_centres(count) for count in template.shape[1:]]
        self._checks = maps.list_checks(lattice.shape)
        self._ties = [
            [maps.build_constraint(n, k == d, k in periodic) for k, n in enumerate(intervals)]
            for d in range(moving)
        ]
        self._shapes = [[tie.shape[1] for tie in ties] for ties in self._ties]
        self._factors = [self._tabulate(d, self._lines, 0) for d in range(moving)]
        blocks = [penalty * self._integrate_seminorm(d) for d in range(moving)]
        self._stiffness = scipy.linalg.block_diag(*blocks).astype(np.float32)

    def _tabulate(self, d: int, lines: Sequence[Array], derivative: int) -> list[Array]:
        """For each axis, a derivative of component d's free functions on its line."""
        axes = enumerate(zip(lines, self._ties[d]))
        return [self.lattice.matrix(k, line, derivative) @ tie for k, (line, tie) in axes]

    def _integrate_seminorm(self, d: int) -> Array:
        lines = [cell_centres(8 * n) for n in self.lattice.shape]
        grams = [[f.T @ f / len(f) for f in self._tabulate(d, lines, k)] for k in range(3)]
        terms = (
            (1 + (i != j))
            * reduce(np.kron, [grams[(k == i) + (k == j)][k] for k in range(len(lines))])
            for i, j in itertools.combinations_with_replacement(range(len(lines)), 2)
        )
        return reduce(np.add, terms)

    def _expand(self, free: Array) -> Array:
        """All the coefficients (d, *shape), from the free ones."""
        whole = np.zeros((len(self._lines), *self.lattice.shape))
        parts = np.split(free, np.cumsum([math.prod(shape) for shape in self._shapes]))
        for d, (ties, shape) in enumerate(zip(self._ties, self._shapes)):
            whole[d] = apply_along_axes(ties, parts[d].reshape(shape))
        return whole

    def _restrict(self, whole: Array) -> Array:
        inverses = ([np.linalg.pinv(tie) for tie in ties] for ties in self._ties)
        return np.concatenate([apply_along_axes(*pair).ravel() for pair in zip(inverses, whole)])

    def _differentiate(self, free: Array) -> Array:
        return add_identity(maps.differentiate_on_grid(self._expand(free), self._checks))

    def _evaluate(self, stack: Array, free: Array) -> tuple[float, Array, Array]:
        """The cost, the misfit (channels, *pixels), and the sensor's slopes (d, channels, ·)."""
        places = self.lattice.on_grid(self._expand(free), self._lines)
        for place, line in zip(places, np.ix_(*self._lines)):
            place += line
        template = self._template
        warped = sample(stack, places, self._periodic).reshape(-1, *template.shape)
        multiple = np.vdot(warped[0], template) / (np.vdot(template, template) + 1e-30)
        misfit = warped[0] - np.float32(multiple) * template
        determinants = determinant(self._differentiate(free))
        shortfall = _FLOOR_WEIGHT**2 * np.mean(np.maximum(self._floor - determinants, 0) ** 2)
        cost = np.vdot(misfit, misfit) / misfit[0].size + free @ self._bend(free) + shortfall
        return cost if determinants.min() > _LEAST_DETERMINANT else np.inf, misfit, warped[1:]

    def _bend(self, free: Array) -> Array:
        return self._stiffness @ free.astype(np.float32)

    def _linearise_floor(self, free: Array) -> tuple[Array, scipy.sparse.csr_matrix]:
        """The residuals w (g - g₀) at the points where g < g₀, and their Jacobian."""
        gradient = self._differentiate(free)
        shortfall = determinant(gradient) - self._floor
        low = np.nonzero(shortfall < 0)
        by_entry, parts = cofactors(gradient[..., shortfall < 0]), []
        for d, shape in enumerate(self._shapes):
            tables = [self._tabulate(d, self._checks, derivative) for derivative in (0, 1)]
            rows = np.zeros((len(low[0]), math.prod(shape)))
            for along, factor in enumerate(by_entry[d]):
                term = factor[:, None]
                for k, at in enumerate(low):
                    term = term[:, :, None] * tables[k == along][k][at, None]
                    term = term.reshape(len(at), math.prod(shape[: k + 1]))
                rows += term
            parts.append(scipy.sparse.csr_matrix(rows))
        weight = _FLOOR_WEIGHT / np.sqrt(shortfall.size)
        return weight * shortfall[low], weight * scipy.sparse.hstack(parts, "csr")

    def _normal_equations(self, free: Array, misfit: Array, slopes: Array) -> tuple[Array, Array]:
        """The upper triangle of the Gauss-Newton matrix, and half the cost's gradient."""
        ends = np.cumsum([0, *map(math.prod, self._shapes)])
        matrix, gradient, pixels = self._stiffness.copy(), self._bend(free), misfit[0].size
        for d, first in enumerate(self._factors):
            rows, weights = slice(*ends[d : d + 2]), (slopes[d] * misfit).sum(axis=0) / pixels
            gradient[rows] += apply_along_axes([f.T for f in first], weights).ravel()
            for e, second in enumerate(self._factors[d:], d):
                pairs = [np.einsum("pi,pj->ijp", *both) for both in zip(first, second)]
                weights = (slopes[d] * slopes[e]).sum(axis=0) / pixels
                sums = apply_along_axes([p.reshape(-1, p.shape[2]) for p in pairs], weights)
                sums = sums.reshape([count for p in pairs for count in p.shape[:2]])
                sums = sums.transpose([*range(0, sums.ndim, 2), *range(1, sums.ndim, 2)])
                matrix[rows, ends[e] : ends[e + 1]] += sums.reshape(ends[d + 1] - ends[d], -1)
        shortfall, jacobian = self._linearise_floor(free)
        square = (jacobian.T @ jacobian).tocoo()
        matrix[square.row, square.col] += square.data
        return matrix, gradient + jacobian.T @ shortfall

    def __call__(self, sensor: Array, start: Array, steps: int) -> Array:
        """The displacement (d, *shape) for a `sensor` (channels, *pixels), from `start`."""
        slopes = [self._slope(sensor, axis) for axis in range(len(self._ties))]
        stack = np.ascontiguousarray(np.moveaxis(np.concatenate([sensor, *slopes]), 0, -1))
        free, damping = self._restrict(start), _FIRST_DAMPING
        while determinant(self._differentiate(free)).min() <= _LEAST_DETERMINANT:
            free = _SHRINK * free
        cost, *state = self._evaluate(stack, free)
        for _ in range(steps):
            matrix, gradient = self._normal_equations(free, *state)
            for _ in range(_MOST_TRIALS):
                trial = free - _solve_damped(matrix, gradient, damping)
                lower, *state = self._evaluate(stack, trial)
                if lower <= cost:
                    break
                damping *= _DAMPING_UP
            else:
                break
            free, damping = trial, max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
            if lower >= (1 - _LEAST_GAIN) * cost:
                break
            cost = lower
        return self._expand(free)

    def _slope(self, sensor: Array, axis: int) -> Array:
        count = sensor.shape[axis + 1]
        if axis in self._periodic:
            return (np.roll(sensor, -1, axis + 1) - np.roll(sensor, 1, axis + 1)) * (count / 2)
        return np.gradient(sensor, axis=axis + 1) * count


def _solve_damped(matrix: Array, gradient: Array, damping: float) -> Array:
    """Marquardt's step, damped more if rounding has left the matrix indefinite."""
    damped = matrix.copy()
    damped.flat[:: len(matrix) + 1] += damping * np.trace(matrix) / len(matrix) + 1e-20
    try:
        factor = scipy.linalg.cho_factor(damped.T, True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return (
            _solve_damped(matrix, gradient, _DAMPING_UP * damping) if damping < 1 else 0 * gradient
        )
    return scipy.linalg.cho_solve(factor, gradient.astype(np.float32), check_finite=False)
