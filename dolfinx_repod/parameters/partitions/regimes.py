"""Two regimes, on either side of a quadric border s = 0.

With z = (1, 2x - 1) for a point x of the unit box, s = zᵀ B z. The second regime's weight rises
from 0 to 1 between s = -1 and 1, as 1/2 + s (15 - 10 s² + 3 s⁴) / 16. Outside that band one regime
answers alone, so a front that none of its samples has leaves no trace there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...types import Array, Tree
from .protocol import Partition


@dataclass(frozen=True, eq=False)
class Regimes(Partition):
    """The `border` B is (P + 1, P + 1), and is stored under that key."""

    border: Array

    def __len__(self) -> int:
        return 2

    def locate(self, unit: Array) -> Array:
        """s (n,) at `unit` (n, P)."""
        z = np.column_stack([np.ones(len(unit)), 2 * unit - 1])
        return (z @ self.border * z).sum(axis=1)

    def weigh(self, unit: Array) -> Array:
        s = self.locate(unit).clip(-1, 1)
        return 0.5 + np.outer(s * (15 - s * s * (10 - 3 * s * s)), [-1 / 16, 1 / 16])

    def to_tree(self) -> Tree:
        return {"border": self.border}

    @classmethod
    def from_tree(cls, tree: Tree, inputs: int) -> Regimes:
        if tree["border"].shape != (inputs + 1,) * 2:
            raise InputError("the border between two regimes has the wrong shape")
        return cls(tree["border"])
