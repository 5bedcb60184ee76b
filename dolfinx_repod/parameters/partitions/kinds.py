"""The kinds of partition that a model file may hold."""

from __future__ import annotations

from ...types import Tree
from .protocol import Partition
from .regimes import Regimes
from .whole import WHOLE

PARTITIONS = {"border": Regimes.from_tree}
"""By a key that only that kind stores. With none of them, it is the whole box."""


def read_partition(tree: Tree, inputs: int) -> Partition:
    return next((read(tree, inputs) for key, read in PARTITIONS.items() if key in tree), WHOLE)
