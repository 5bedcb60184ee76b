"""Intervals, triangles or tetrahedra, in a space of as many axes or more, and where a point lies.

A point is found by a walk, which crosses the face with the most negative barycentric weight. Where
a wall stops the walk, every simplex whose bounding ball holds the point is tried, so none is missed
however stretched the cells are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...rounding import NUDGE, ROUNDING, TINY
from ...types import Array
from .cells import find_twins

BLOCK = 2**15
"""Points or simplices at a time, which stay in the cache."""
SMOOTH = math.cos(math.radians(40))
"""A wall that turns by a greater angle from one facet to the next has a corner there."""
LONGEST_WALK = 10_000
_OFF_SURFACE = 0.25
"""A curved surface is within this share of a flat cell's radius from it."""


class Places(NamedTuple):
    """Points as their `simplex` (k,) and their barycentric `weights` (k, d + 1) in it."""

    simplex: Array
    weights: Array

    def pick(self, rows: Array | slice) -> Places:
        return Places(self.simplex[rows], self.weights[rows])


def list_blocks(count: int, size: int = BLOCK) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


def measure(corners: Array) -> Array:
    """The lengths, areas or volumes (k,) of simplices (k, d + 1, axes). That of a point is 1."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
    squares = np.linalg.det(edges @ edges.swapaxes(1, 2))
    return np.sqrt(np.abs(squares)) / math.factorial(edges.shape[1])


def differentiate_weights(corners: Array) -> Array:
    """The gradients (k, d + 1, axes) of the barycentric weights, along their simplices.

    Each edge is made orthogonal to the earlier ones. A flat simplex gets finite gradients.
    """
    edges = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0).copy()
    duals = np.zeros_like(edges)
    for k, edge in enumerate(edges):
        shares = (duals[:k] * edge).sum(axis=1)
        rest = edge - (shares[:, None] * edges[:k]).sum(axis=0)
        duals[k] = rest / ((rest**2).sum(axis=0) + ROUNDING**3 * (edge**2).sum(axis=0) + TINY)
        duals[:k] -= shares[:, None] * duals[k]
    return np.concatenate([-duals.sum(axis=0, keepdims=True), duals]).transpose(2, 0, 1)


def list_opposite_faces(corners: Array) -> Array:
    """(k, d + 1, d): the face opposite to each of the `corners` (k, d + 1)."""
    count = corners.shape[1]
    return corners[:, [[j for j in range(count) if j != k] for k in range(count)]]


def find_neighbours(corners: Array) -> Array:
    """The simplex (k, d + 1) across the face opposite to each corner, or -1."""
    twins = find_twins(list_opposite_faces(corners).reshape(corners.size, -1))
    return (twins // corners.shape[1]).astype(np.int32).reshape(corners.shape)


@dataclass(frozen=True, eq=False)
class Simplices:
    """The `corners` (m, d + 1) number the `points` (n, axes). See `find_neighbours`."""

    points: Array
    corners: Array
    neighbours: Array

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    @cached_property
    def gradients(self) -> Array:
        """See `differentiate_weights`."""
        result = np.empty((*self.corners.shape, self.points.shape[1]))
        for part in list_blocks(len(result)):
            result[part] = differentiate_weights(self.points[self.corners[part]])
        return result

    @cached_property
    def sizes(self) -> Array:
        blocks = list_blocks(len(self.corners))
        return np.concatenate([measure(self.points[self.corners[part]]) for part in blocks])

    @cached_property
    def homes(self) -> Array:
        """A simplex at each point, or -1 if no cell uses it."""
        homes = np.full(len(self.points), -1)
        homes[self.corners] = np.arange(len(self.corners))[:, None]
        return homes

    @cached_property
    def places(self) -> Places:
        """Those of the points. One that no cell uses has that of another."""
        homes = self.homes.clip(0)
        corner = (self.corners[homes] == np.arange(len(homes))[:, None]).argmax(axis=1)
        return Places(homes, np.eye(self.dimension + 1)[corner])

    @cached_property
    def _origins(self) -> Array:
        return self.points[self.corners[:, 0]]

    def interpolate(self, values: Array, places: Places) -> Array:
        """`values` (n, ...) at the points, linearly: (k, ...)."""
        nodes = self.corners.take(places.simplex, axis=0)
        return np.einsum("kj,kj...->k...", places.weights, values.take(nodes, axis=0))

    def weigh(self, targets: Array, simplex: Array) -> Array:
        """The barycentric weights of `targets` (k, axes), projected on to their simplices."""
        arms = targets - self._origins.take(simplex, axis=0)
        weights = np.einsum("kja,ka->kj", self.gradients.take(simplex, axis=0), arms)
        weights[:, 0] += 1
        return weights

    def confine(self, simplex: Array, weights: Array) -> Places:
        """Points beyond their simplices are put on the nearest face."""
        beyond = np.unique(np.flatnonzero(weights.ravel() < -ROUNDING) // weights.shape[1])
        if len(beyond):
            outer, gradients = weights[beyond], self.gradients[simplex[beyond]]
            squares, each = (gradients**2).sum(axis=2) + TINY, np.arange(len(beyond))
            face = (outer / np.sqrt(squares)).argmin(axis=1)
            step = (outer / squares)[each, face, None] * gradients[each, face]
            outer = (outer - np.einsum("kja,ka->kj", gradients, step)).clip(0)
            weights[beyond] = outer / outer.sum(axis=1, keepdims=True)
        return Places(simplex, weights)

    def walk(self, targets: Array, start: Array, steps: int = LONGEST_WALK) -> Places:
        """From the simplices `start` towards `targets` (k, axes), until a wall is in the way."""
        simplex, weights = start.copy(), np.empty((len(start), self.dimension + 1))
        for part in list_blocks(len(start)):
            rows = np.arange(*part.indices(len(start)))
            goals, here = targets[part], start[part]
            before = earlier = here
            for step in range(steps):
                simplex[rows], weights[rows] = here, (found := self.weigh(goals, here))
                across = self.neighbours.take(here, axis=0)
                # It never turns back: beside a ridge, a point is beyond both simplices.
                found[(across < 0) | (across == before[:, None])] = 0
                face = found.argmin(axis=1) + np.arange(0, found.size, found.shape[1])
                ahead = across.take(face)
                going = np.flatnonzero((found.take(face) < -ROUNDING) & (ahead != earlier))
                if not len(going):
                    break
                if step & (step + 1) == 0:  # Brent's check for a cycle
                    earlier = here
                rows, goals = rows[going], goals.take(going, axis=0)
                earlier, before, here = earlier[going], here[going], ahead[going]
        return self.confine(simplex, weights)

    def locate(self, targets: Array, slack: float, share: float = 0.0) -> tuple[Places, Array]:
        """The places of finite `targets` (k, axes), and whether each is near it.

        That is within the `slack`, plus a `share` of its simplex's radius.
        """
        tree, used = self._tree
        places = self.walk(targets, self.homes[used[tree.query(targets)[1]]])
        gaps = self._measure_gaps(targets, places)
        lost = np.flatnonzero(gaps > NUDGE * np.abs([tree.mins, tree.maxes]).max())
        for rows in (lost[part] for part in list_blocks(len(lost), 1024)):
            for row, simplex in self._list_candidates(targets[rows], slack):
                row = rows[row]
                tried = self.confine(simplex, self.weigh(targets[row], simplex))
                misses = self._measure_gaps(targets[row], tried)
                np.minimum.at(gaps, row, misses)
                best = misses == gaps[row]
                places.simplex[row[best]], places.weights[row[best]] = tried.pick(best)
        if share := _OFF_SURFACE if self.dimension < self.points.shape[1] else share:
            corners = self.points[self.corners[places.simplex]]
            return places, gaps <= slack + share * _enclose(corners)[1]
        return places, gaps <= slack

    def _measure_gaps(self, targets: Array, places: Places) -> Array:
        return np.linalg.norm(self.interpolate(self.points, places) - targets, axis=1)

    @cached_property
    def _tree(self) -> tuple[KDTree, Array]:
        used = np.flatnonzero(self.homes >= 0)
        return KDTree(self.points[used], balanced_tree=False), used

    @cached_property
    def _balls(self) -> list[tuple[KDTree, Array, float]]:
        """The centres of simplices of about one size, their numbers, and their greatest radius."""
        parts = [_enclose(self.points[self.corners[z]]) for z in list_blocks(len(self.corners))]
        centres, radii = map(np.concatenate, zip(*parts))
        octaves = np.floor(np.log2(radii + TINY))
        groups = (np.flatnonzero(octaves == octave) for octave in np.unique(octaves))
        return [(KDTree(centres[z], balanced_tree=False), z, radii[z].max()) for z in groups]

    def _list_candidates(self, targets: Array, slack: float) -> Iterator[tuple[Array, Array]]:
        """Pairs of a target's row and a simplex that may hold it."""
        for tree, numbers, radius in self._balls:
            near = tree.query_ball_point(targets, (1 + _OFF_SURFACE) * radius + slack)
            rows = np.repeat(np.arange(len(targets)), [len(found) for found in near])
            if len(rows):
                yield rows, numbers[np.fromiter(chain.from_iterable(near), int, len(rows))]


def _enclose(corners: Array) -> tuple[Array, Array]:
    """The centres and radii of balls around simplices (k, d + 1, axes)."""
    centres = corners.mean(axis=1)
    return centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
