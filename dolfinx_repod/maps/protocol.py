"""The protocol of maps: of the unit square or cube on to itself, in any tensor-product basis.

A map is Φ = id + φ, equation (16) of Taddei and Zhang (2020). In two axes, component d of φ is

    φ_d(X) = Σ c[d, i, j] f_i(X_0) g_j(X_1),

so in d axes the coefficients c have the shape (d, *shape). φ_d vanishes at both ends of axis d.
That is their condition (17), under which Φ is a bijection if det ∇Φ > 0 (Proposition 3.1).

Along a periodic axis the factors are periodic and nothing is pinned, so the map may shift freely
and Φ(X) may leave the box. That is ours.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Protocol

import numpy as np

from ..domain.inversion import invert
from ..domain.jacobians import add_identity, determinant
from ..domain.pixels import apply_along_axes
from ..types import Array

TOLERANCE = 2e-5
"""On the last step of the inverse, which leaves about its square."""


class Maps(Protocol):
    """A kind of maps. A subclass gives `factors`, and may replace the three methods after it.

    `coefficients` are (..., d, *shape), and `lines` are the d axes of a grid. With `along`, a
    method gives the slope along that axis.
    """

    periodic: tuple[int, ...] = ()
    """The numbers of the axes whose ends are joined."""

    def __hash__(self) -> int:
        return hash(type(self))  # tables of the factors are cached by kind

    def factors(
        self, size: int, points: Array, pinned: bool, derivative: int = 0, axis: int = 0
    ) -> Array:
        """A derivative (k, size) of an `axis`'s functions at `points` (k,) in (0, 1).

        They are `pinned` for the component along that axis.
        """

    def build_constraint(self, size: int, pinned: bool, axis: int) -> Array:
        """From an axis's free coefficients to all (size, free), if the factors miss (17)."""
        return np.eye(size)

    def list_checks(self, shape: Sequence[int]) -> list[Array]:
        """The lines on which to look for a fold: densest at the sides, where polynomials fold."""
        return [(1 - np.cos(np.linspace(0, np.pi, 4 * size + 9))) / 2 for size in shape]

    def displace(self, coefficients: Array, row: Array, points: Array) -> tuple[Array, Array]:
        """φ (d, k) and ∇φ (d, d, k) of the `row` (k,) of (n, d, *shape), at `points` (d, k)."""
        inside, column = self.confine(points.T), np.arange(len(row))
        moves, *slopes = (
            self.evaluate(coefficients, inside, along)[row, column].T
            for along in range(-1, len(points))
        )
        return moves, np.stack(slopes, axis=1)

    def invert(self, coefficients: Array, row: Array, target: Array, guess: Array) -> Array:
        """Φ⁻¹ (d, k) at `target`, as for `displace`. The points are not wrapped into the box."""

        def linearise(some: Array, points: Array) -> tuple[Array, Array]:
            moves, gradient = self.displace(coefficients, row[some], points)
            return points + moves, add_identity(gradient)

        return invert(linearise, target, guess, TOLERANCE, self.periodic)

    def confine(self, points: Array) -> Array:
        """Mapped `points` (..., d) in the box: wrapped if periodic, and else clipped."""
        inside = points.clip(0, 1)
        for axis in self.periodic:
            inside[..., axis] = points[..., axis] % 1
        return inside

    def evaluate(self, coefficients: Array, points: Array, along: int = -1) -> Array:
        """φ (..., k, d) at `points` (k, d)."""
        parts = []
        for d, values in enumerate(np.moveaxis(coefficients, -1 - points.shape[1], 0)):
            *tables, last = (
                self.factors(size, points[:, axis], axis == d, int(axis == along), axis)
                for axis, size in enumerate(values.shape[-points.shape[1] :])
            )
            values = values @ last.T
            for table in reversed(tables):
                values = np.einsum("...ik,ki->...k", values, table)
            parts.append(values)
        return np.stack(parts, axis=-1)

    def evaluate_on_grid(
        self, coefficients: Array, lines: Sequence[Array], along: int = -1
    ) -> Array:
        """φ (..., d, *grid) on the product of the `lines`."""
        shape, axis = coefficients.shape[-len(lines) :], -1 - len(lines)
        parts = [
            apply_along_axes(_tabulate(self, shape, d, lines, [along]), coefficients.take(d, axis))
            for d in range(len(lines))
        ]
        return np.stack(parts, axis)

    def forward_on_grid(self, coefficients: Array, lines: Sequence[Array]) -> Array:
        """Φ (d, *grid) of one map."""
        places = self.evaluate_on_grid(coefficients, lines)
        for place, line in zip(places, np.ix_(*lines)):
            place += line
        return places

    def differentiate_on_grid(self, coefficients: Array, lines: Sequence[Array]) -> Array:
        """∇φ (d, d, ..., *grid)."""
        slopes = np.array(
            [self.evaluate_on_grid(coefficients, lines, k) for k in range(len(lines))]
        )
        return np.moveaxis(slopes, -1 - len(lines), 0)

    def determinant(self, coefficients: Array, lines: Sequence[Array]) -> Array:
        """det ∇Φ (..., *grid)."""
        return determinant(add_identity(self.differentiate_on_grid(coefficients, lines)))

    def expand(self, free: Array, shape: Sequence[int]) -> Array:
        """One map's coefficients, from the flat `free` ones. Later components may be left out."""
        coefficients = np.zeros((len(shape), *shape))
        for d, constraints in enumerate(_list_constraints(self, tuple(shape))):
            sizes = [matrix.shape[1] for matrix in constraints]
            if len(free):
                part, free = np.split(free, [math.prod(sizes)])
                coefficients[d] = apply_along_axes(constraints, part.reshape(sizes))
        return coefficients

    def restrict(self, coefficients: Array) -> Array:
        """The flat free coefficients that `expand` takes nearest to those of one map."""
        pairs = zip(_list_constraints(self, coefficients.shape[1:]), coefficients)
        return np.concatenate(
            [apply_along_axes([*map(np.linalg.pinv, each)], part).ravel() for each, part in pairs]
        )

    def tabulate_free(
        self, shape: Sequence[int], d: int, lines: Sequence[Array], along: Sequence[int] = ()
    ) -> list[Array]:
        """A table (points, free) for each line. Their product is ∂φ_d by its free coefficients.

        It is differentiated once along each axis in `along`.
        """
        constraints = _list_constraints(self, tuple(shape))[d]
        return [a @ b for a, b in zip(_tabulate(self, shape, d, lines, along), constraints)]

    def integrate_seminorm(self, shape: Sequence[int], d: int, lengths: Sequence[float]) -> Array:
        """The penalty of (24a): A with mean Σᵢⱼ (∂ᵢ∂ⱼφ_d)² = cᵀ A c, for φ_d's free coefficients.

        The box is stretched to have sides of these `lengths`, and φ too.
        """
        nodes, weights = _build_gauss_rule(4 * max(shape) + 8)

        def integrate(i: int, j: int) -> Array:
            tables = self.tabulate_free(shape, d, [nodes] * len(shape), (i, j))
            factor = (1 + (i != j)) * (lengths[d] / lengths[i] / lengths[j]) ** 2
            return factor * reduce(np.kron, [table.T @ (weights * table) for table in tables])

        pairs = itertools.combinations_with_replacement(range(len(shape)), 2)
        return reduce(np.add, itertools.starmap(integrate, pairs))


@lru_cache(maxsize=16)
def _build_gauss_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights[:, None] / 2


@lru_cache(maxsize=16)
def _list_constraints(maps: Maps, shape: tuple[int, ...]) -> list[list[Array]]:
    """For each component, and then each axis."""
    axes = range(len(shape))
    return [[maps.build_constraint(shape[axis], axis == d, axis) for axis in axes] for d in axes]


def _tabulate(
    maps: Maps, shape: Sequence[int], d: int, lines: Sequence[Array], along: Sequence[int]
) -> list[Array]:
    return [
        _tabulate_axis(maps, size, line.astype(float).tobytes(), k == d, along.count(k), k)
        for k, (size, line) in enumerate(zip(shape, lines))
    ]


@lru_cache(maxsize=256)
def _tabulate_axis(
    maps: Maps, size: int, line: bytes, pinned: bool, derivative: int, axis: int
) -> Array:
    return maps.factors(size, np.frombuffer(line), pinned, derivative, axis)
