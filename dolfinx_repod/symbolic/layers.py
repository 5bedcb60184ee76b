"""A table of two variables: piecewise polynomial in a depth, and linear from station to station."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..rounding import TINY
from ..types import Array, Tree

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_UNREACHED = 1e30
"""Where the layers begin that only fill up a row."""


@dataclass(frozen=True, eq=False)
class Layers:
    """T(d, k + w) = p(d − b) + w q(d − b), a share w of the way from station k to the next.

    `breaks` (K, M) has the depth b at which each layer begins. The first is zero, and the last has
    no end. `coefficients` (K, M, 2, order) are those of p and q, highest first. An `inverse` table
    gives the d at which T has a value; T must then rise from zero, with pieces of degree 2.
    """

    breaks: Array
    coefficients: Array
    inverse: bool = False

    @classmethod
    def blend(cls, curves: Sequence[PPoly]) -> Layers:
        """The table that is each of the K + 1 `curves` at its station."""
        order = len(curves[0].c)
        rows = [np.union1d(a.x[:-1], b.x[:-1]) for a, b in zip(curves, curves[1:])]
        breaks = np.full((len(rows), max(map(len, rows))), _UNREACHED)
        coefficients = np.zeros((*breaks.shape, 2, order))
        coefficients[:, :, 0, -1] = _UNREACHED
        for k, row in enumerate(rows):
            breaks[k, : len(row)] = row
            for power in range(order):
                a, b = (curve(row, power) / math.factorial(power) for curve in curves[k : k + 2])
                coefficients[k, : len(row), :, -1 - power] = np.column_stack([a, b - a])
        return cls(breaks, coefficients)

    def __call__(self, value: Array, place: Array) -> Array:
        value, place = np.broadcast_arrays(np.maximum(value, 0.0), place)
        (stretches, count), rows = self.breaks.shape, self._rows
        stretch = np.fmin(np.fmax(place, 0), stretches - 1).astype(int)
        share = np.minimum(np.maximum(place - stretch, 0), 1)
        layer, breaks = stretch * count, self.breaks.ravel()
        while count > 1:  # a binary search of all points at once
            tried = layer + count // 2
            if self.inverse:
                begins = rows[-1, 0][tried] + share * rows[-1, 1][tried]
            else:
                begins = breaks[tried]
            layer, count = np.where(value >= begins, tried, layer), count - count // 2
        terms = [p[layer] + share * q[layer] for p, q in rows]
        if self.inverse:
            a, b, rest = terms[0], terms[1], value - terms[2]
            return breaks[layer] + 2 * rest / (b + np.sqrt(b * b + 4 * a * rest) + TINY)
        result, offset = terms[0], value - breaks[layer]
        for term in terms[1:]:
            result = result * offset + term
        return result

    @cached_property
    def _rows(self) -> Array:
        """The coefficients as (order, 2, K M)."""
        return self.coefficients.reshape(-1, *self.coefficients.shape[2:]).T.copy()

    @cached_property
    def inverted(self) -> Layers:
        other = Layers(self.breaks, self.coefficients, not self.inverse)
        vars(other)["inverted"] = self
        return other

    @cached_property
    def derivative(self) -> Layers:
        """∂T/∂d."""
        powers = np.arange(self.coefficients.shape[-1] - 1, 0, -1)
        lowered = self.coefficients[..., :-1] * powers if len(powers) else 0 * self.coefficients
        return Layers(self.breaks, lowered)

    @cached_property
    def along(self) -> Layers:
        """∂T/∂w."""
        return Layers(self.breaks, self.coefficients[:, :, ::-1] * [[1], [0]])

    def to_tree(self) -> Tree:
        return {"breaks": self.breaks, "coefficients": self.coefficients, "inverse": self.inverse}

    @classmethod
    def from_tree(cls, tree: Tree) -> Layers:
        breaks, coefficients = tree["breaks"], tree["coefficients"]
        fits = coefficients.ndim == 4 and coefficients.shape[:3] == (*breaks.shape, 2)
        if not fits or not coefficients.size or (tree["inverse"] and coefficients.shape[3] != 3):
            raise InputError("it has the wrong shape")
        return cls(breaks, coefficients, bool(tree["inverse"]))
