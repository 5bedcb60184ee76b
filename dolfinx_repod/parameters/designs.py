"""Sets of points in the unit box, the same on every run.

Taddei and Zhang (2020) train on a set of parameters fixed in advance. These designs are ours, and
most rest on the low-discrepancy sequence x_n = (shift + n (1/φ, 1/φ², …)) mod 1 of Roberts (2018).
Each has a seed of its own, so that their points differ. Points are (n, dimension) unless stated.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..types import Array

_CORNER_AXES = 10
"""Further axes repeat these, so that there are at most 1,024 corners."""
MARGIN, _COVER_MARGIN, _FIRST_MARGIN = 0.1, 0.15, 0.25
"""These put 17%, 23% and 33% of the coordinates on a face, where a regression is least accurate."""
_MIRROR_START, _MIRROR_WIDTH = 0.18, 0.08
"""The first validation point lies about midway between the first samples at a face and the
centre."""
_LEAST_GAP = 0.04
"""A candidate this close to a point that is taken would add little, and is never picked."""
_LEAST_REACH = 0.1
"""A pick lowers the scores at least this far around it, so that one batch spreads out."""


def kronecker_sequence(indices: Array, dimension: int, shift: Array | float) -> Array:
    """Roberts' points (shift + n/φ, shift + n/φ², …) mod 1, where φ^(dimension + 1) = φ + 1.

    Any run of consecutive `indices` n fills the unit box evenly.
    """
    root = 2.0
    for _ in range(40):  # a fixed-point iteration for φ, to round-off
        root = (1 + root) ** (1 / (dimension + 1))
    return (shift + np.outer(indices, root ** -np.arange(1.0, dimension + 1))) % 1


def push_to_faces(points: Array, margin: float = MARGIN) -> Array:
    """The `points` stretched past each face of the unit box by the `margin`, and clipped to it."""
    return np.clip((1 + 2 * margin) * points - margin, 0, 1)


def scatter_points(count: int, dimension: int, seed: int, margin: float = 0.0) -> Array:
    """A Kronecker sequence with a random shift. A `margin` moves some points onto the faces."""
    shift = np.random.default_rng(seed).random(dimension)
    return push_to_faces(kronecker_sequence(np.arange(count), dimension, shift), margin)


def corners(dimension: int) -> Array:
    return np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))


def cover_box(count: int, dimension: int) -> Array:
    """The corners, and `count` points on the faces and inside."""
    ends = corners(min(dimension, _CORNER_AXES))[:, np.arange(dimension) % _CORNER_AXES]
    return np.vstack([ends, scatter_points(count, dimension, 1, _COVER_MARGIN)])


def first_samples(dimension: int) -> Array:
    """The centre, the middle of each face, and enough others to fit a quadratic."""
    if dimension == 1:
        return np.array([[0.5], [0.0], [1.0], [0.25], [0.75]])
    axes = 0.5 + 0.5 * np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    if dimension <= 3:
        return np.vstack([axes, corners(dimension)])
    count = dimension * (dimension + 1) // 2 + 2
    return np.vstack([axes, scatter_points(count, dimension, 2, _FIRST_MARGIN)])


def survey_points(dimension: int) -> Array:
    """Points for a first look. The first two mirror each other, so alone they span each range."""
    points = scatter_points(8 + 2 * dimension, dimension, 8)
    points[0] = _MIRROR_START + _MIRROR_WIDTH * points[0]
    points[1] = 1 - points[0]
    return points


def pick_worst_apart(candidates: Array, scores: Array, taken: Array, count: int) -> Array:
    """Up to `count` of the `candidates` (m, P) with high `scores` (m,), apart from one another.

    Each pick multiplies the scores at distance d by min(1, d / reach)². Its reach is `_LEAST_REACH`
    plus twice its distance from the points already `taken` (n, P).
    """
    gaps = np.linalg.norm(candidates[:, None] - taken, axis=-1).min(axis=1)
    scores = np.where(gaps > _LEAST_GAP, np.nan_to_num(scores, nan=1e30, posinf=1e30), 0.0)
    chosen = []
    for _ in range(count):
        best = int(scores.argmax())
        if scores[best] <= 0:
            break
        chosen.append(best)
        distances = np.linalg.norm(candidates - candidates[best], axis=1)
        scores = scores * np.minimum(1, distances / (2 * gaps[best] + _LEAST_REACH)) ** 2
    return candidates[chosen]


def pick_farthest(unit: Array, most: int) -> list[int]:
    """At `most` so many rows of `unit` (n, P): the most central, then each farthest from those."""
    chosen = [int(np.linalg.norm(unit - 0.5, axis=1).argmin())]
    gaps = np.full(len(unit), np.inf)
    while len(chosen) < min(len(unit), most):
        gaps = np.minimum(gaps, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen


def pick_evenly(count: int, most: int) -> Array:
    """At `most` so many of `count` rows, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def golden_lattice(count: int) -> Array:
    """Points (2, count) spread evenly over the unit square, no two on a line along an axis."""
    index = np.arange(count) + 0.5
    return np.array([index / count, index * (np.sqrt(5) - 1) / 2 % 1])
