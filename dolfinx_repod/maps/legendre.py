"""The Legendre basis of displacements, equation (19) of Taddei and Zhang (2020).

Component d is X_d (1 - X_d) Σ c[d, i, j] ℓ_i(X_0) ℓ_j(X_1), with ℓ the orthonormal Legendre
polynomials on (0, 1), so `c` has the shape (2, order, order).

Along a periodic axis, the Fourier functions 1, √2 sin 2πX, √2 cos 2πX, … take the place of ℓ.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..types import Array
from .protocol import Maps


@cache
def _expand_factors(order: int, pinned: bool, derivative: int) -> Array:
    """Each factor's derivative as a Legendre series in 2X - 1: (order + 2, order).

    The pinning X (1 - X) is the series (P₀ - P₂)/6.
    """
    series = np.zeros((order + 2, order))
    for i in range(order):
        term = np.sqrt(2 * i + 1) * np.eye(i + 1)[i]
        term = legendre.legmul(term, [1 / 6, 0, -1 / 6]) if pinned else term
        term = legendre.legder(term, derivative, scl=2)
        series[: len(term), i] = term
    return series


@dataclass(frozen=True)
class Legendre(Maps):
    """The factors ℓ_i, and X (1 - X) ℓ_i where they are pinned."""

    periodic: tuple[int, ...] = ()

    def factors(
        self, size: int, points: Array, pinned: bool, derivative: int = 0, axis: int = 0
    ) -> Array:
        if axis in self.periodic:
            index = np.arange(size)
            waves, phases = 2 * np.pi * ((index + 1) // 2), (derivative - index % 2) * np.pi / 2
            sizes = np.where(index, np.sqrt(2), 1.0) * waves**derivative
            return sizes * np.cos(points[..., None] * waves + phases)
        return legendre.legvander(2 * points - 1, size + 1) @ _expand_factors(
            size, pinned, derivative
        )


LEGENDRE = Legendre()


def raise_order(coefficients: Array, order: int) -> Array:
    """The same displacements in a basis of higher order."""
    extra = order - coefficients.shape[-1]
    return np.pad(coefficients, [(0, 0)] * (coefficients.ndim - 2) + [(0, extra)] * 2)
