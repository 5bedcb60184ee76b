"""The protocol of partitions of the unit box.

Each part has a regression of its own, of its own samples, and so its own maps and modes among the
model's. The answer is Σᵣ wᵣ(μ) fᵣ(μ), for weights that sum to one and have two continuous
derivatives. All parts share the reference mesh, so a border adds no jump to anything.
"""

from __future__ import annotations

from typing import Protocol

from ...types import Array, Tree


class Partition(Protocol):
    """A kind of partition. `kinds.py` reads it back from its tree."""

    def __len__(self) -> int:
        """The number of parts."""

    def weigh(self, unit: Array) -> Array:
        """The weights (n, parts) at `unit` (n, P), which may lie outside the box."""

    def to_tree(self) -> Tree:
        """The keys that it adds to a regression's."""
