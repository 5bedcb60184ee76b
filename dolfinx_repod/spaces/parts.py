"""The parts into which a space cuts its members, so that on each a solution is smooth.

Peaks, arrivals, integrals, forces and pictures are found from these alone. Points are scaled, and a
state is the sum of modes, with the fields first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..domain.mask import Mask
from ..domain.problem import Problem
from ..types import Array

Span = float | tuple[float, float]
"""A scaled place on an axis, or a range within (0, 1)."""


class Members(Protocol):
    """Some members of a space, with its methods for them, which may run in machine code."""

    alpha: Array
    a: Array

    def __getitem__(self, rows: slice | Array) -> Members: ...

    def values(self, row: Array, points: Array) -> Array: ...

    def tabulate(self, points: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Query:
    """A `quantity` of the `members` for `mu` (n, P), which are these `rows` of a solution.

    It is a function of the parameters (P, …), a state and points, and has no data in the `mask`.
    Across a cell, its degree is about `extra_degree` more than the state's. A side is read at the
    scaled `time`.
    """

    problem: Problem
    rows: Array
    mu: Array
    members: Members
    quantity: Callable[[Array, Array, Array], Array]
    extra_degree: int = 0
    mask: Mask | None = None
    time: float = 0.0

    def read(self, row: Array, state: Array, points: Array) -> Array:
        """The quantity (…, k) for the members `row` (k,), `state` (D, …, k) and `points`."""
        return self.quantity(self.mu[row].T, state, points)[0]

    def split(self, size: int) -> Iterator[Query]:
        """At most `size` members at a time, but one at least."""
        for start in range(0, len(self.rows), max(size, 1)):
            part = np.s_[start : start + max(size, 1)]
            yield replace(self, rows=self.rows[part], mu=self.mu[part], members=self.members[part])


class Pieces(Protocol):
    """Pieces of a line for each member of the `query` and each of the `columns` of its places.

    Each has its member's `row`, the number of its `line`, and the scaled coordinate of its `ends`
    (2, k). They are in the order of the lines, of which each has one at least. An interpolant of
    the `degree` follows any quantity on a piece as closely as the space resolves it.
    """

    query: Query
    columns: Array
    row: Array
    line: Array
    ends: Array
    degree: int

    def sample(self) -> Array:
        """The quantity (m, k) at a few even steps from each piece's start to its end."""

    def evaluate(self, piece: Array, shares: Array) -> tuple[Array, Array]:
        """Points (d, m, k) and the state (D, m, k) at `shares` (m, k or 1) of some pieces (k,)."""


class Patches(Protocol):
    """Parts of the domain with local coordinates, in which samples are `steps` (·, d) apart."""

    steps: Array

    def sample(self) -> Iterator[tuple[Array, Array, Array]]:
        """For the next k patches: local points (d, m, k), and what `evaluate` gives there."""

    def confine(self, local: Array) -> Array:
        """`local` points (d, …), brought into their patches."""

    def evaluate(self, patch: Array, local: Array) -> tuple[Array, Array]:
        """Points (d, m, k) and the state (D, m, k) at `local` (d, m, k) of some patches (k,)."""


class Rule(NamedTuple):
    """Quadratures for a solution's `rows` (k,): `points` (d, m, k), `state`, `weights` (m, k).

    The points and weights may be the same for all. Where the state is NaN there are no data.
    """

    rows: Array
    points: Array
    state: Array
    weights: Array


class Trace(Protocol):
    """Members of a `degree` on the facets of a side, which meet at `joints` (n, facets + 1).

    Those are in the side's own coordinate, as are the `intervals` (·, 2) in which it has data. A
    `facet` and its `s` are those of the domain's `Stations`.
    """

    degree: int
    joints: Array
    intervals: Array

    def move_joints(self, by_map: Array) -> Array:
        """The joints' derivatives (P, n, facets + 1), for those of the map's weights (n, P, M)."""

    def evaluate(self, facet: Array, s: Array) -> Array:
        """The state (D, n, k) at `s` (n or 1, k) in their `facet`."""

    def differentiate(self, facet: Array, s: Array, slopes: Sequence[Array]) -> Array:
        """Its derivatives (P, D, n, k) for those of α (n, P, N), a (n, P, M) and s (P, n, k)."""


class Elements(Protocol):
    """One member as cells for pictures and exports, with `local` points (k, 1 or 2) in each.

    The `cell` is an "interval", in rising order, a "triangle", a "tetrahedron", or a "rectangle" of
    an image. Their positions have the `degree`, and the fields are about of the `field_degree`.
    """

    cell: str
    degree: int
    field_degree: int

    def evaluate(self, local: Array) -> tuple[Array, Array, Array]:
        """Where to draw them (*cells, k, 1 or 2), the points (d, k, *cells), and the state."""

    def outline(self, local: Array) -> Array:
        """Where to draw the space's own cells (cells, k, 1 or 2), before any was cut."""

    def number_nodes(self, local: Array) -> tuple[Array, Array]:
        """For Lagrange nodes, flat: numbers that neighbours share, and the first place of each."""
