"""A piecewise polynomial of one variable, as a formula reads and stores it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..rounding import ROUNDING
from ..types import Array, Tree


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Polynomial pieces between increasing `breaks` (k + 1,).

    `coefficients` (order, k) are in powers of the distance from each piece's left end, highest
    first. Beyond the breaks the end value is held, or is zero when `vanishes` is set. A `bounded`
    table should not be read there at all, which `table_reads.py` checks. A table that is the slope
    of another knows that `integral`.
    """

    breaks: Array
    coefficients: Array
    vanishes: bool = False
    bounded: bool = False
    integral: Piecewise | None = None

    @classmethod
    def join(cls, breaks: Array, values: Array) -> Piecewise:
        """Straight lines between the `values` at the breaks."""
        return cls(breaks, np.array([np.diff(values) / np.diff(breaks), values[:-1]]))

    @property
    def slack(self) -> float:
        """How far beyond its ends a point still counts as inside, since a map rounds positions."""
        return ROUNDING * float(self.breaks[-1] - self.breaks[0])

    def __call__(self, points: Array) -> Array:
        held = np.clip(points, self.breaks[0], self.breaks[-1])
        piece = np.searchsorted(self.breaks[1:-1], held, side="right")
        offset = held - self.breaks[piece]
        value = self.coefficients[0][piece]
        for row in self.coefficients[1:]:
            value = value * offset + row[piece]
        if not self.vanishes:
            return value
        return np.where(np.abs(points - held) <= self.slack, value, 0.0)

    @cached_property
    def derivative(self) -> Piecewise:
        powers = np.arange(len(self.coefficients) - 1, 0, -1)[:, None]
        derivative = self.coefficients[:-1] * powers if len(powers) else 0 * self.coefficients
        return Piecewise(self.breaks, derivative, True, self.bounded, self)

    def to_tree(self) -> Tree:
        return {"breaks": self.breaks, "coefficients": self.coefficients, "vanishes": self.vanishes}

    @classmethod
    def from_tree(cls, tree: Tree, bounded: bool) -> Piecewise:
        gaps, coefficients = np.diff(tree["breaks"]), tree["coefficients"]
        if coefficients.shape[1:] != gaps.shape or not coefficients.size:
            raise InputError("it has the wrong shape")
        if not np.all(gaps > 0):
            raise InputError("it is not sorted")
        return cls(tree["breaks"], coefficients, tree["vanishes"], bounded)
