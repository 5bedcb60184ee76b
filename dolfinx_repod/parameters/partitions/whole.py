"""The whole box as one part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...types import Array, Tree
from .protocol import Partition


@dataclass(frozen=True)
class Whole(Partition):
    """It stores nothing."""

    def __len__(self) -> int:
        return 1

    def weigh(self, unit: Array) -> Array:
        return np.ones((len(unit), 1))

    def to_tree(self) -> Tree:
        return {}


WHOLE = Whole()
