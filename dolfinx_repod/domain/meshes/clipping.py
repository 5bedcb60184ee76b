"""The parts of a mesh's simplices within ranges of some axes, or on planes across them.

A simplex is halved along any edge that crosses a plane, until none does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...rounding import ROUNDING
from ...types import Array
from .simplices import Places, Simplices, measure


class Shards(NamedTuple):
    """Simplices, each in the mesh's `simplex` (k,), where its corners have `weights` (k, ·, ·)."""

    simplex: Array
    weights: Array

    def place(self, simplices: Simplices) -> Array:
        """The corners (k, ·, axes)."""
        return self.weights @ simplices.points[simplices.corners[self.simplex]]

    def weigh_middles(self, simplices: Simplices) -> tuple[Places, Array]:
        """The centroids, and the sizes (k,)."""
        return Places(self.simplex, self.weights.mean(axis=1)), measure(self.place(simplices))


def clip(
    simplices: Simplices, spans: Sequence[float | tuple[float, float]]
) -> tuple[Array, Shards]:
    """The simplices that lie wholly in the `spans` of the first axes, and the parts of the others.

    A span is a range, or a place, which takes a dimension away.
    """
    is_whole, is_met = np.ones((2, len(simplices.corners)), bool)
    ends = []
    for line, span in zip(simplices.points.T, spans):
        slack, own = ROUNDING * np.ptp(line), line[simplices.corners.T]
        if not isinstance(span, tuple) and line.min() - slack <= span <= line.max() + slack:
            # Off the faces that lie in the plane, which would count twice or never.
            span += slack * (2 if span < line.mean() else -2)
        low, high = span if isinstance(span, tuple) else (span, span)
        is_whole &= (
            (own.min(axis=0) >= low - slack) & (own.max(axis=0) <= high + slack) & (low < high)
        )
        is_met &= (own.max(axis=0) > low) & (own.min(axis=0) < high)
        ends.append(span)
    cut, count = np.flatnonzero(is_met & ~is_whole), simplices.dimension + 1
    shards = Shards(cut, np.tile(np.eye(count), (len(cut), 1, 1)))
    for axis, span in enumerate(ends):
        for sign, end in zip((1, -1), span if isinstance(span, tuple) else [span]):
            shards, heights = _halve(shards, sign * (shards.place(simplices)[..., axis] - end))
        if not isinstance(span, tuple):
            count, flat = count - 1, heights == 0
            kept = (flat.sum(axis=1) == count) & (count > 0)
            weights = shards.weights[kept][flat[kept]]
            shards = Shards(
                shards.simplex[kept], weights.reshape(-1, max(count, 1), weights.shape[1])
            )
    return np.flatnonzero(is_whole), shards


def _halve(shards: Shards, heights: Array) -> tuple[Shards, Array]:
    """The parts where a linear function is positive, and its `heights` at their corners."""
    simplex, weights = shards
    while True:
        kept = heights.max(axis=1) > 0
        simplex, weights, heights = simplex[kept], weights[kept], heights[kept]
        rows = np.flatnonzero(heights.min(axis=1) < 0)
        if not len(rows):
            return Shards(simplex, weights), heights
        top, bottom, new = heights[rows].argmax(1), heights[rows].argmin(1), np.arange(len(rows))
        share = (heights[rows, top] / (heights[rows, top] - heights[rows, bottom]))[:, None]
        middle = (1 - share) * weights[rows, top] + share * weights[rows, bottom]
        simplex, weights, heights = (
            np.concatenate([z, z[rows]]) for z in (simplex, weights, heights)
        )
        for half, corner in ((rows, bottom), (new - len(rows), top)):
            weights[half, corner], heights[half, corner] = middle, 0
