"""A four-sided shape: the image of the unit square under a map that depends on the parameters.

The map is (x, y) = S(a, b, μ). Meshes, registration and modes stay on the square, so a solution is
read at a physical point through S⁻¹, which Newton's method finds from the nearest node of a coarse
grid. Areas change by |det ∇S|, and the outward normal of a side is ± cof(∇S) N for the square's own
normal N, with the sign of that determinant. Taddei and Zhang (2020) have rectangles only.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..symbolic.formula import Formula, apply, derivative, jacobian, names
from ..symbolic.tape import Tape
from ..types import Array
from .inversion import approach_inverse

COORDINATES = ("a", "b")
"""The inputs by which formulas read a place in the unit square."""

GUESSES = 9
"""Nodes a side of the grid from which the inverse starts. Newton's method crosses one square."""
TOLERANCE = 1e-11
"""Newton's method ends at a step shorter than this, in the unit square."""
SLACK = 1e-6
"""A point may lie this far outside the square: about the rounding of single precision."""


@dataclass(frozen=True, eq=False)
class Shape:
    """`formulas` are x and y, in the inputs a, b and mu0, …. `orientation` is the sign of det ∇S.

    In each method, `points` is (..., 2) and `mu` (..., P), and they broadcast.
    """

    formulas: list[Formula]
    orientation: int = 1

    @cached_property
    def gradient(self) -> list[Formula]:
        """∂x/∂a, ∂x/∂b, ∂y/∂a and ∂y/∂b."""
        return jacobian(self.formulas, COORDINATES)

    @cached_property
    def moves(self) -> bool:
        """Whether the shape depends on the parameters."""
        return any(formula.inputs - set(COORDINATES) for formula in self.formulas)

    def normal(self, axis: int, outward: int) -> list[Formula]:
        """The unit normal of a line on which coordinate `axis` is fixed, for a sign `outward`."""
        xa, xb, ya, yb = self.gradient
        nx, ny = (yb, -xb) if axis == 0 else (-ya, xa)
        scale = outward * self.orientation / apply("sqrt", nx * nx + ny * ny)
        return [scale * nx, scale * ny]

    @cached_property
    def _tapes(self) -> tuple[Tape, Tape]:
        return Tape(self.formulas), Tape([*self.formulas, *self.gradient])

    @cached_property
    def _slopes(self) -> dict[str, Tape]:
        inputs = {*COORDINATES, *(name for formula in self.formulas for name in formula.inputs)}
        return {name: Tape(derivative(self.formulas, name)) for name in inputs}

    @staticmethod
    def inputs(points: Array, mu: Array) -> dict[str, Array]:
        labels = [*COORDINATES, *names("mu", mu.shape[-1])]
        return dict(zip(labels, [*np.moveaxis(points, -1, 0), *np.moveaxis(mu, -1, 0)]))

    def __call__(self, points: Array, mu: Array) -> Array:
        """The physical points (..., 2)."""
        return np.moveaxis(self._tapes[0](self.inputs(points, mu)), 0, -1)

    def determinant(self, points: Array, mu: Array) -> Array:
        """det ∇S times the `orientation`: the physical area per area of the square."""
        xa, xb, ya, yb = self._tapes[1](self.inputs(points, mu))[2:]
        return self.orientation * (xa * yb - xb * ya)

    def differentiate(self, points: Array, mu: Array) -> Array:
        """The derivatives (2 + P, 2, ...) of x and y by a, b and each parameter."""
        inputs = self.inputs(points, mu)
        slopes = {name: tape(inputs) for name, tape in self._slopes.items()}
        return np.array([slopes.get(name, 0 * slopes["a"]) for name in inputs])

    def invert(self, physical: Array, mu: Array) -> Array:
        """The points (n, k, 2) of the square that `mu` (n, P) takes to `physical` (k, 2).

        They are NaN where a point is outside the shape.
        """
        nodes = np.indices((GUESSES,) * 2).reshape(2, -1).T / (GUESSES - 1)
        images = self(nodes, mu[:, None])
        scale = np.ptp(images, axis=1).max(axis=0)
        nearest = np.zeros((len(mu), len(physical)), dtype=np.intp)
        least = np.full(nearest.shape, np.inf)
        for k in range(len(nodes)):
            distances = np.square((images[:, k, None] - physical) / scale).sum(axis=-1)
            nearest[distances < least], least = k, np.minimum(least, distances)
        row, column = np.indices(nearest.shape).reshape(2, -1)
        # With x mirrored if need be, the determinant is positive.
        factors = np.array([[self.orientation], [1]]) / scale[:, None]

        def linearise(some: Array, points: Array) -> tuple[Array, Array]:
            values = self._tapes[1](self.inputs(points.T, mu[row[some]]))
            return factors * values[:2], factors[:, None] * values[2:].reshape(2, 2, -1)

        target, guess = factors * physical.T[:, column], nodes.T[:, nearest.ravel()]
        points, beyond = approach_inverse(linearise, target, guess, TOLERANCE)
        return np.where(beyond < SLACK, points, np.nan).T.reshape(*nearest.shape, 2)

    def __reduce__(self) -> tuple[type, tuple[list[Formula], int]]:
        return Shape, (self.formulas, self.orientation)
