"""The protocol of spaces: modes, however they are discretised, composed with the inverse of a map.

This is equation (1) of Taddei and Zhang (2020), with N modes ζ_n and M displacements φ_m:

    u = (Σ α_n ζ_n) ∘ Φ⁻¹,    Φ = id + Σ a_m φ_m.

The sum is limited to local bounds, so that it does not ring.
A member has the weights α and a, and D fields in the user's units. A space lives on the unit box
of d axes. Scaled points are physical ones, measured so that the domain's bounds are that box.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar, Protocol

from ..domain.mask import Mask
from ..types import Array, Tree
from .bounds import Coefficients
from .parts import Elements, Patches, Pieces, Query, Rule, Span, Trace

CHUNK = 8192
"""Points evaluated at a time: few enough for the cache, enough to hide NumPy's call overhead."""
POINTS_AT_ONCE = 2**18
"""Points whose values are held at a time, for all members together, which bounds the memory."""


class Extremes(Protocol):
    """The extremes in time that a solver recorded at every step."""

    def read(self, alpha: Array, quantity: int, sign: float, places: Array | None) -> Array | None:
        """The greatest (n, k) for `sign` 1, or the least; None if the `quantity` has none."""


class Space(Protocol):
    """All that a solution, a model and its file know of a kind of space.

    `alpha` is (n, N) and `a` (n, M). A method with a `row` (k,) takes that member at each of its
    `points` (d, k), which are in the unit box.
    """

    difference_step: ClassVar[float]
    """The share of a parameter's range over which a difference of values is most accurate."""

    @property
    def mode_counts(self) -> tuple[int, int]:
        """N and M."""

    @property
    def map_modes(self) -> Array:
        """The coefficients (M, d, ...) of the φ_m."""

    @property
    def map_gradients(self) -> Array:
        """∇φ_m (points, d, d, M) wherever a fold is to be looked for."""

    @property
    def masks(self) -> tuple[Mask, ...]:
        """For each field, the cells with no data, if `values` fills them and does not give NaN."""

    @property
    def envelope(self) -> Extremes | None:
        """The extremes over time that are stored beside the fields, if the space has any."""

    def limit(self, alpha: Coefficients, allowance: float | None) -> Space:
        """The space with `Bounds` that are fitted to the runs' sums; with no allowance, without."""

    def hide(self, values: Array, points: Array) -> Array:
        """`values` (..., D), set to NaN where `points` (d, ...) have no data."""

    def values(self, alpha: Array, a: Array, row: Array, points: Array) -> Array:
        """The fields (D, k)."""

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        """Every member at the same points: (n, k, D)."""

    def differentiate(
        self, alpha: Array, a: Array, slopes: Sequence[Array], row: Array, points: Array
    ) -> tuple[Array, Array]:
        """The fields (D, k) and their derivatives (P, D, k) by P parameters.

        The `slopes` are those of α (n, P, N), of a (n, P, M), and of the points Y (P, d, k or 1).
        With U = u ∘ Φ,  du = dU + ∇U (∇Φ)⁻¹ (dY - dΦ).
        """

    def move_nodes(self, a: Array) -> Array:
        """Where each map takes the nodes: (n, ..., d)."""

    def tabulate_nodes(self, alpha: Array) -> Array:
        """Each sum of modes at the nodes: (n, ..., D)."""

    def cut_lines(self, query: Query, places: Array) -> Iterator[Pieces]:
        """The lines along the domain's last axis at scaled `places` (d - 1, k), some at a time."""

    def cover(self, query: Query) -> Iterator[Patches]:
        """Patches that together cover all the data of the one member."""

    def list_rules(self, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
        """Rules that add up to the integral over the `spans` of all d axes."""

    def trace(self, query: Query, side: str) -> Trace:
        """The members on a side, at the query's time."""

    def list_elements(self, query: Query, time: float | None, reference: bool) -> Elements:
        """The one member at a scaled `time` or else whole, deformed or in the `reference`."""

    def describe(self) -> dict[str, str]:
        """Lines of a model's summary, by their labels."""

    def to_tree(self) -> Tree:
        """The group "space" of a model file. `kinds.SPACES` says how it is read."""


class OnSites(Protocol):
    """A `Space` on the user's own mesh, whose data lay at its points or in its cells."""

    def tabulate_sites(self, alpha: Array, a: Array, times: Array) -> Array:
        """Every member at all those sites, and at the scaled `times` (m,): (n, sites, m, D)."""
