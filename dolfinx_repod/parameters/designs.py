"""Sets of points in the unit box, the same on every run.

Taddei and Zhang (2020) train on a set of parameters fixed in advance. These designs are ours, and
most rest on the low-discrepancy sequence x_n = (shift + n (1/φ, 1/φ², …)) mod 1 of Roberts (2018).
Each has a seed of its own, so that their points differ. Points are (n, dimension) unless stated.
No design grows faster than the dimension: only a box of `FEW` axes has all its corners listed.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import scipy

from ..errors import InputError
from ..rounding import TINY
from ..types import Array

FEW, MOST_PARAMETERS = 3, 64
"""Up to the first, a box has at most eight corners, and samples can fill it."""
_SEQUENCE_AXES = 5
"""With more, neighbouring axes of Roberts' sequence move together over its first tens of points."""
_WORST_CORNERS, _EDGE_MARGIN = 8, 0.01
MARGIN, _COVER_MARGIN = 0.1, 0.15
"""These put 17% and 23% of the coordinates on a face, where a regression is least accurate."""
_MIRROR_START, _MIRROR_WIDTH = 0.18, 0.08
"""The first validation point lies about midway between the first samples at a face and the
centre."""
_LEAST_GAP = 0.2
"""Of the widest gap. A sample this close to another adds little, and makes a slope of its noise."""
_LEAST_REACH = 0.1
"""A pick lowers the scores at least this far around it, so that one batch spreads out."""


def check_dimension(dimension: int) -> None:
    if dimension > MOST_PARAMETERS:
        raise InputError(
            f"a model has at most {MOST_PARAMETERS} parameters, not {dimension}; "
            "fix some, or describe a series by fewer numbers"
        )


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
    """The first `count` points of a sequence. A `margin` moves some of them onto the faces.

    It is a Kronecker sequence with a random shift, or along many axes a random one.
    """
    random = np.random.default_rng(seed).random
    if dimension > _SEQUENCE_AXES:
        return push_to_faces(random((count, dimension)), margin)
    return push_to_faces(kronecker_sequence(np.arange(count), dimension, random(dimension)), margin)


def list_corners(dimension: int) -> Array:
    """All corners of a box with few axes; of any other, the lowest and the highest."""
    if dimension > FEW:
        return np.outer([0.0, 1.0], np.ones(dimension))
    return np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))


def seek_corners(measure: Callable[[Array], Array], dimension: int) -> Array:
    """The few corners where the linear trends of `measure`, (n, P) -> (n, ...), are least.

    There are none if `list_corners` has them all.
    """
    if dimension <= FEW:
        return np.empty((0, dimension))
    steps = np.eye(dimension) / 2
    low, high = (measure(0.5 + step).reshape(dimension, -1) for step in (-steps, steps))
    least = (low + high).mean(axis=0) - np.abs(high - low).sum(axis=0)
    ends = (high < low).T[np.argsort(least, kind="stable")]
    first = np.unique(np.packbits(ends, axis=1), axis=0, return_index=True)[1]
    return ends[np.sort(first)[:_WORST_CORNERS]].astype(float)


def cover_box(count: int, dimension: int) -> Array:
    """The listed corners, and `count` points on the faces and inside."""
    return np.vstack([list_corners(dimension), scatter_points(count, dimension, 1, _COVER_MARGIN)])


def first_samples(dimension: int) -> Array:
    """The centre, the middle of each face and the corners; or with many axes, P + 2 points.

    Those are the centre and a regular simplex about it, which is as wide as random points are.
    """
    if dimension == 1:
        return np.array([[0.5], [0.0], [1.0], [0.25], [0.75]])
    if dimension <= FEW:
        return np.vstack([_cross(dimension), list_corners(dimension)])
    drawn = np.random.default_rng(2).random((dimension + 1, dimension))
    left, _, right = np.linalg.svd(drawn - drawn.mean(axis=0), full_matrices=False)
    simplex = push_to_faces(0.5 + left @ right * np.sqrt((dimension + 1) / 12))
    return np.vstack([_cross(dimension)[0], simplex])


def first_registered(dimension: int) -> Array:
    """The `first_samples`, and the middle of each face, which shows one parameter's own trend."""
    first = first_samples(dimension)
    return first if dimension <= FEW else np.vstack([first, _cross(dimension)[1:]])


def _cross(dimension: int) -> Array:
    return 0.5 + np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)]) / 2


def count_further(dimension: int, taken: int) -> int:
    """How many dear samples to add at once to those `taken`."""
    return max(4, dimension * (1 + (dimension <= FEW)), taken // 3)


def survey_points(dimension: int) -> Array:
    """Points for a first look. The first two mirror each other, so alone they span each range."""
    points = scatter_points(8 + 2 * dimension, dimension, 8)
    points[0] = _MIRROR_START + _MIRROR_WIDTH * points[0]
    points[1] = 1 - points[0]
    return points


def measure_gaps(candidates: Array, taken: Array) -> Array:
    """The distances (m,) of `candidates` (m, P) from those `taken`; zero if they are too close."""
    gaps = np.linalg.norm(candidates[:, None] - taken, axis=-1).min(axis=1)
    return np.where(gaps > _LEAST_GAP * gaps.max(), gaps, 0.0)


def pick_worst_apart(candidates: Array, scores: Array, taken: Array, count: int) -> Array:
    """Up to `count` of the `candidates` (m, P) with high `scores` (m,), apart from one another.

    Each pick multiplies the scores at distance d by min(1, d / reach)². Its reach is `_LEAST_REACH`
    plus twice its distance from the points already `taken` (n, P).
    """
    gaps = measure_gaps(candidates, taken)
    scores = np.where(gaps > 0, np.nan_to_num(scores, nan=1e30, posinf=1e30), 0.0)
    chosen = []
    for _ in range(count):
        best = int(scores.argmax())
        if scores[best] <= 0:
            break
        chosen.append(best)
        distances = np.linalg.norm(candidates - candidates[best], axis=1)
        scores = scores * np.minimum(1, distances / (2 * gaps[best] + _LEAST_REACH)) ** 2
    return candidates[chosen]


def pick_filling(candidates: Array, weights: Array, taken: Array, count: int) -> Array:
    """Up to `count` of the `candidates` (m, P), each of which most lowers Σ wᵢ dᵢ² over them all.

    dᵢ is the distance to the nearest point that is `taken` (n, P) or picked, and wᵢ are the
    `weights` (m,). The widest gaps are on the faces, where a point serves only half as many.
    """
    between, to_taken = (
        scipy.spatial.distance.cdist(candidates, z, "sqeuclidean") for z in (candidates, taken)
    )
    squares, chosen = to_taken.min(axis=1), list[int]()
    while len(chosen) < count and (gains := (squares - between).clip(0) @ weights).any():
        chosen.append(int(gains.argmax()))
        squares = np.minimum(squares, between[chosen[-1]])
    return candidates[chosen]


def pick_among_worst(taken: Array, errors: Array, count: int, lengths: Array) -> Array:
    """`count` points in the gaps between those `taken` (n, P) that have large `errors` (n,).

    Gaps are measured in the `lengths` (P,) over which the values change along each axis.
    """
    unit = scatter_points(20 * count, taken.shape[1], 200 + len(taken), _EDGE_MARGIN)
    candidates = unit / lengths
    gaps, near = scipy.spatial.KDTree(taken / lengths).query(candidates, taken.shape[1] + 1)
    weights, gaps, chosen = np.sqrt(np.nan_to_num(errors)[near].mean(axis=1)), gaps[:, 0], []
    for _ in range(count):
        chosen.append((gaps * (weights + TINY)).argmax())
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return unit[chosen]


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
