"""Maps of a mesh on to itself: the flow, for unit time, of a velocity that follows the walls.

    Φ(X) = x(1),   dx/ds = Σ a_m v_m(x),   x(0) = X.

A flow cannot fold, walls stay walls, and the inverse is the flow of the opposite velocity. Each v_m
is linear on the simplices, and the steps are the midpoint rule's. Taddei and Zhang (2020) displace
a rectangle by polynomials instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...domain.meshes.simplices import BLOCK, Places, Simplices
from ...types import Array
from .levels import Levels

STEPS = 4


@dataclass(frozen=True, eq=False)
class Flows:
    """The velocities v_m, `modes` (M, points, axes), in a `geometry`; see `geometry.unfold`."""

    geometry: Simplices
    modes: Array

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self.geometry)

    def apply(self, a: Array, start: Places) -> Places:
        """Φ at the same places for each of `a` (n, M), map after map. For Φ⁻¹, give -a."""
        count = len(start.simplex)
        row, column = np.divmod(np.arange(len(a) * count), max(count, 1))
        if not len(self.modes):
            return start.pick(column)
        velocities = np.tensordot(a, self.modes, 1)
        return self.trace(velocities, row, start.pick(column))[-1]

    def move(self, a: Array) -> Array:
        """Φ (n, points, axes) at the geometry's own points."""
        geometry = self.geometry
        moved = geometry.interpolate(geometry.points, self.apply(a, geometry.places))
        return moved.reshape(len(a), *geometry.points.shape)

    def differentiate(self, a: Array) -> Array:
        """∇Φ (n, simplices, axes, axes) of the map that is linear between the moved points."""
        return self.move(a)[:, self.geometry.corners].swapaxes(2, 3) @ self.geometry.gradients

    def trace(self, velocities: Array, row: Array, start: Places, level: int = 0) -> list[Places]:
        """The middle and the end of each step, under the `row` (k,) of `velocities` (n, ·, ·).

        On a fine mesh a step crosses many cells. So one point of each group of neighbours goes
        ahead, and the others start their walks where that one ended.
        """
        geometry, path, guides = self.geometry, [start], None
        flat, offsets = velocities.reshape(-1, velocities.shape[-1]), velocities.shape[1] * row
        if len(row) > BLOCK * len(velocities) and (level := level + 2) < len(self.levels.groups):
            groups = self.levels.groups[level][geometry.corners[start.simplex, 0]] + offsets
            _, first, follows = np.unique(groups, return_index=True, return_inverse=True)
            guides = self.trace(velocities, row[first], start.pick(first), level)
        here = last = geometry.interpolate(geometry.points, start)
        for stage in range(2 * STEPS):
            simplex, weights = path[-1]
            nodes = geometry.corners.take(simplex, axis=0) + offsets[:, None]
            speed = np.einsum("kj,kja->ka", weights, flat.take(nodes, axis=0))
            target = here + speed * ((1 + stage % 2) / (2 * STEPS))
            if guides is not None:
                ahead = geometry.interpolate(geometry.points, guides[stage])[follows]
                is_nearer = 4 * _square(target - ahead) < _square(target - last)
                simplex = np.where(is_nearer, guides[stage].simplex[follows], simplex)
            path.append(geometry.walk(last := target, simplex))
            if stage % 2:
                here = geometry.interpolate(geometry.points, path[-1])
        return path[1:]


def _square(vectors: Array) -> Array:
    return np.einsum("ka,ka->k", vectors, vectors)
