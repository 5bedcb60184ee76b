"""A plane mesh's sides as smooth curves between corners.

Each curve is the cubic spline through its points, by chord length. A second-order mesh keeps its
own parabolas. A point is a corner if the side turns sharply there, or far more than beside it, as
at the foot of a ramp. Straight stretches stay straight. These rules are ours.

One coordinate runs over all the curves: c = s + 2k on curve k, where s is its side's own.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from ...types import Array
from .mesh import Mesh
from .sides import list_facets
from .simplices import SMOOTH

_KINK = 4
"""A corner bends so many times more than the points on either side of it."""
_LEAST_KINK = 0.02
"""Two parabolas meet in a corner only if they turn by over this many radians there."""
_STRAIGHT = 1e-6
"""A turn under this angle comes from the rounding of a file's numbers."""


class Curve(NamedTuple):
    """The mesh's `nodes` along part of a `side`, and their coordinates c, the `knots`.

    The `sign` is 1 if the inside is to the left as c rises. It `is_smooth_loop` with no corner.
    """

    side: int
    nodes: Array
    knots: Array
    sign: float
    is_smooth_loop: bool


def _list_paths(mesh: Mesh, sides: Sequence[str]) -> Iterator[tuple[int, Array, Array, float]]:
    """Each connected part of each side: the side's number, the points, their s, and the sign."""
    for side, name in enumerate(sides):
        facets, _, signs, joints = list_facets(mesh, name)
        is_cut = (facets[1:, 0] != facets[:-1, 1]) | (signs[1:] != signs[:-1])
        for start, end in pairwise([0, *np.flatnonzero(is_cut) + 1, len(facets)]):
            nodes = np.r_[facets[start, 0], facets[start:end, 1]]
            yield side, nodes, joints[start : end + 1], signs[start]


def _find_bulges(mesh: Mesh, nodes: Array) -> Array:
    """How far the middle nodes of a path's facets are off their chords, over those, as complex."""
    assert mesh.middles is not None
    (edges, points), ends = mesh.middles, mesh.points[nodes] @ [1, 1j]
    known = dict(zip(map(frozenset, edges.tolist()), points @ [1, 1j]))
    straight = (ends[:-1] + ends[1:]) / 2
    middles = [*map(known.get, map(frozenset, pairwise(nodes.tolist())), straight)]
    return (middles - straight) / np.diff(ends)


def _find_kinks(steps: Array, is_open: bool, bulges: Array | None) -> Array:
    """Whether each of the complex `steps` of a path starts at a corner."""
    before = np.roll(steps, 1)
    if bulges is not None:
        first, last = 1 + 4 * bulges, 1 - 4 * bulges
        bends = np.abs(np.angle(last / first))
        turns = np.angle(steps * first / np.roll(steps * last, 1))
        return np.abs(turns) > _LEAST_KINK + np.maximum(bends, np.roll(bends, 1)) / _KINK
    turns = np.abs(np.angle(steps / before))
    turns[0] *= not is_open
    bends, is_flat = turns / (np.abs(steps) + np.abs(before)), turns < _STRAIGHT
    beside = np.maximum(np.roll(bends, 1), np.roll(bends, -1))
    is_flat[0] &= not is_open
    ends_flat = np.roll(is_flat, 1) | np.roll(is_flat, -1)
    return (turns >= _STRAIGHT) & ((np.cos(turns) < SMOOTH) | (bends > _KINK * beside) | ends_flat)


def find_corners(mesh: Mesh, sides: Sequence[str], shapes: Sequence[Array]) -> Array:
    """The points of some `sides` that are corners in any of the mesh's `shapes` (points, 2)."""
    corners = []
    for _, nodes, _, _ in _list_paths(mesh, sides):
        given = nodes[0] != nodes[-1], mesh.middles and _find_bulges(mesh, nodes)
        corners += [nodes[:-1][_find_kinks(np.diff(z[nodes] @ [1, 1j]), *given)] for z in shapes]
    return np.unique(np.concatenate(corners))


@dataclass(frozen=True, eq=False)
class Walls:
    """The `sides` that make up the boundary of a `mesh`, cut at the points `corners`."""

    mesh: Mesh
    sides: Sequence[str]
    corners: Array

    @cached_property
    def curves(self) -> list[Curve]:
        curves: list[Curve] = []
        for side, nodes, s, sign in _list_paths(self.mesh, self.sides):
            is_corner = np.isin(nodes, self.corners)
            is_loop = nodes[0] == nodes[-1] and not is_corner.any()
            for start, end in pairwise([0, *np.flatnonzero(is_corner[1:-1]) + 1, len(nodes) - 1]):
                part = np.s_[start : end + 1]
                curves.append(Curve(side, nodes[part], s[part] + 2 * len(curves), sign, is_loop))
        return curves

    @cached_property
    def ends(self) -> Array:
        """The first and the last c of each curve: (curves, 2)."""
        return np.array([curve.knots[[0, -1]] for curve in self.curves])

    @staticmethod
    def find_curve(c: Array) -> Array:
        return np.floor((c + 0.5) / 2).astype(int)

    def interpolate(self, values: Array) -> PPoly:
        """`values` (points, ...) as a function of c, which goes straight on past a curve's ends."""
        return _join(
            CubicSpline(knots, values[nodes], 0, "periodic" if is_loop else "not-a-knot")
            for _, nodes, knots, _, is_loop in self.curves
        )

    @cached_property
    def position(self) -> PPoly:
        """The physical points (..., 2) at c (...), of the mesh as it was given."""
        if self.mesh.middles is None:
            return self.interpolate(self.mesh.points)
        return _join(map(self._build_parabolas, self.curves))

    def _build_parabolas(self, curve: Curve) -> PPoly:
        ends, widths = self.mesh.points[curve.nodes] @ [1, 1j], np.diff(curve.knots)
        slopes = np.diff(ends) / widths
        arches = 4 * slopes * _find_bulges(self.mesh, curve.nodes)
        terms = np.array([0 * slopes, -arches / widths, slopes + arches, ends[:-1]])
        return PPoly(np.stack([terms.real, terms.imag], axis=-1), curve.knots)

    def project(self, points: Array, c: Array) -> Array:
        """The c (k,) of the places nearest to physical `points` (k, 2), from those at `c` on."""
        middle = 2 * self.find_curve(c) + 0.5
        for _ in range(8):  # steps of Gauss and Newton
            tangents = self.position(c, 1)
            steps = ((points - self.position(c)) * tangents).sum(-1) / (tangents**2).sum(-1)
            c = (c + steps).clip(middle - 0.9, middle + 0.9)
        return c


def _join(cubics: Iterable[PPoly]) -> PPoly:
    """One function of c from each curve's, with straight lines in the gaps between them."""
    breaks, pieces = [], []
    for k, cubic in enumerate(cubics):
        ends, beyond = cubic.x[[0, -1]], np.zeros_like(cubic.c[:, [0, 0]])
        beyond[2], beyond[3] = cubic(ends, 1), cubic(ends)
        beyond[3, 0] -= (ends[0] - (2 * k - 0.5)) * beyond[2, 0]
        breaks += [[2 * k - 0.5], cubic.x]
        pieces += [beyond[:, :1], cubic.c, beyond[:, 1:]]
    return PPoly(np.concatenate(pieces, axis=1), np.concatenate([*breaks, [len(breaks)]]))
