"""The fields of a batch of solutions: in one space, or each in its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import numpy as np

from ..spaces.protocol import OnSites, Space
from ..types import Array, Coordinates
from .reader import Reader

Kind = TypeVar("Kind", bound=Space, covariant=True)
SideValues = tuple[Array, Array, Array]
"""A quantity (n, k) at a side's physical points (axes, n or 1, k), and a rule's n ds there."""
WHOLE_SIDE = np.array([[0.0, 1.0]])
"""The joints of a side that is taken as one facet."""


@dataclass(eq=False)  # not frozen, which would cost a compiled query a tenth of its time
class SolutionBatch(Generic[Kind]):
    """Members of one `space`, with coefficients `alpha` (n, N) and `a` (n, M)."""

    space: Kind
    alpha: Array
    a: Array

    def tabulate(self, points: Array) -> Array:
        """Every member at the same `points` (d, k) of the unit box: (n, k, D)."""
        return self.space.tabulate(self.alpha, self.a, points)

    def values(self, row: Array, points: Array) -> Array:
        """Member `row` (k,) at `points` (d, k): (D, k)."""
        return self.space.values(self.alpha, self.a, row, points)

    def tabulate_sites(self, times: Array) -> Array:
        """As `OnSites.tabulate_sites`, for a space that has it."""
        return cast("OnSites", self.space).tabulate_sites(self.alpha, self.a, times)

    def read(
        self, names: tuple[str, ...], mu: Array, coordinates: Coordinates, outside: str
    ) -> Array | None:
        """Quantities (n, …, names) at the user's points, if compiled code has them; else None."""
        return None

    def read_side(self, reader: Reader, mu: Array, name: str, s: Array | None) -> Array | None:
        """A steady side (n, k) at `s` (k,) or its usual points, if compiled code has it."""
        return None

    def weigh_side(self, reader: Reader, mu: Array, name: str) -> SideValues | None:
        """A whole steady side at the nodes of its rule, if compiled code has it."""
        return None

    def search_lines(
        self, name: str, mu: Array, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        """A quantity's peaks (n, k) at gauges with scaled `places` (d - 1, k), and where they are.

        With `levels` (n, k), those and where they are first reached; for a `sign` of one, reached
        or passed. It is None unless compiled code has them.
        """
        return None

    def __getitem__(self, rows: slice | Array) -> SolutionBatch[Kind]:
        return SolutionBatch(self.space, self.alpha[rows], self.a[rows])

    def one(self, row: int) -> SolutionBatch[Kind]:
        return self[row : row + 1]


@dataclass(frozen=True, eq=False)
class MultiMeshBatch:
    """Full solutions, each the one member of a space of its own."""

    parts: Sequence[SolutionBatch[Space]]

    def __getitem__(self, rows: slice | Array) -> MultiMeshBatch:
        return MultiMeshBatch([self.parts[row] for row in np.arange(len(self.parts))[rows]])

    def one(self, row: int) -> SolutionBatch[Space]:
        return self.parts[row]
