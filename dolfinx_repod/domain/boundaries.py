"""The protocol of a domain's named sides, and the sides of a box.

On a box, ∫ q n ds is a Lobatto rule on each deformed facet, with n ds from the interpolant of the
side's points at the rule's nodes. So a uniform q gives exactly the normal of the chord, kinks or
not. That is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from ..types import Array

_EXTRA_NODES = 4
"""The rule's nodes beyond the fields' degree: for the map, the shape and derived formulas."""


class Stations(NamedTuple):
    """Places on a side: their `facet` (n or 1, k), and `s` (n or 1, k, ...) in its own terms.

    `slide` (P, n, k) is ∂s/∂μ.
    """

    facet: Array
    s: Array
    slide: Array = np.zeros(())


class Boundary(Protocol):
    """One side. A space cuts it into facets that meet at `joints` (n, facets + 1), from 0 to 1."""

    def pick(self, s: Array | None, joints: Array) -> Stations:
        """At the side's own coordinate `s` (k,), or else where it is usually read."""

    def build_rule(self, joints: Array, ends: Array, degree: int, moves: Array | None) -> Stations:
        """The nodes between two `ends`, for fields of a `degree`. The joints may have `moves`."""

    def place(self, stations: Stations, mu: Array) -> Array:
        """The physical points (axes, n, k) for `mu` (n, P)."""

    def move(self, stations: Stations, mu: Array) -> Array:
        """Their derivatives (P, axes, n, k)."""

    def weigh(self, points: Array, degree: int, moves: Array | None = None) -> Array:
        """The outward n ds (axes, n, k) at a rule's `points`; for `moves`, its derivatives."""


@dataclass(frozen=True)
class BoxSide:
    """The `Boundary` whose points are `locate(s, mu)`, with the derivatives by s and by μ.

    The `orientation` is 1 if the inside is to the left as s rises, or else -1.
    """

    locate: Callable[[Array, Array], Array]
    differentiate: Callable[[Array, Array], tuple[Array, Array]]
    orientation: int

    def pick(self, s: Array | None, joints: Array) -> Stations:
        s = np.linspace(0, 1, 201) if s is None else s
        return Stations(np.array([np.searchsorted(row, s) for row in joints[:, 1:-1]]), s[None])

    def build_rule(self, joints: Array, ends: Array, degree: int, moves: Array | None) -> Stations:
        nodes, joints = _build_lobatto_rule(degree + _EXTRA_NODES)[0], joints.clip(*ends)

        def spread(joints: Array) -> Array:
            s = joints[..., :-1, None] + nodes * np.diff(joints)[..., None]
            return s.reshape(*joints.shape[:-1], -1)

        facet = np.repeat(np.arange(joints.shape[1] - 1), len(nodes))[None]
        if moves is None:
            return Stations(facet, spread(joints))
        moving = (ends[0] < joints) & (joints < ends[1])
        return Stations(facet, spread(joints), spread(moving * moves))

    def place(self, stations: Stations, mu: Array) -> Array:
        points = self.locate(stations.s, mu[:, None]).transpose(2, 0, 1)
        return np.broadcast_to(points, (2, len(mu), points.shape[-1]))

    def move(self, stations: Stations, mu: Array) -> Array:
        by_s, by_mu = self.differentiate(stations.s, mu[:, None])
        slide = np.broadcast_to(stations.slide, (*mu.T.shape, stations.s.shape[1]))
        return by_mu + slide[:, None] * by_s

    def weigh(self, points: Array, degree: int, moves: Array | None = None) -> Array:
        rule = _build_lobatto_rule(degree + _EXTRA_NODES)[1]
        points = points if moves is None else moves
        x, y = np.moveaxis((points.reshape(-1, len(rule)) @ rule.T).reshape(points.shape), -3, 0)
        return self.orientation * np.stack([y, -x], axis=-3)


@cache
def _build_lobatto_rule(count: int) -> tuple[Array, Array]:
    """The rule's nodes in [0, 1], and the matrix from values there to weighted slopes."""
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(last.deriv().roots().real), [1.0]])
    weights = 2 / (count * (count - 1) * last(nodes) ** 2)
    slopes = legendre.legval(nodes, legendre.legder(np.eye(count))).T
    to_modes = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return (nodes + 1) / 2, weights[:, None] * slopes @ to_modes
