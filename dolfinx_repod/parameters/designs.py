"""Sets of points in the unit box, the same on every run."""

from __future__ import annotations

import itertools

import numpy as np

from ..types import Array


def kronecker_sequence(indices: Array, dimension: int, shift: Array | float) -> Array:
    """Roberts' points (shift + n/φ, shift + n/φ², …) mod 1, where φ^(dimension + 1) = φ + 1.

    Any run of consecutive `indices` n fills the unit box evenly.
    """
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimension + 1))
    return (shift + np.outer(indices, root ** -np.arange(1.0, dimension + 1))) % 1


def scatter_points(count: int, dimension: int, seed: int, margin: float = 0.0) -> Array:
    """A Kronecker sequence with a random shift. A `margin` moves some points onto the faces."""
    shift = np.random.default_rng(seed).random(dimension)
    points = kronecker_sequence(np.arange(count), dimension, shift)
    return np.clip((1 + 2 * margin) * points - margin, 0, 1)


def corners(dimension: int) -> Array:
    return np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))


def cover_box(count: int, dimension: int) -> Array:
    """The corners, and `count` points on the faces and inside."""
    return np.vstack(
        [
            corners(min(dimension, 10))[:, np.arange(dimension) % 10],
            scatter_points(count, dimension, 1, 0.15),
        ]
    )


def first_samples(dimension: int) -> Array:
    """The centre, the middle of each face, and enough others to fit a quadratic."""
    if dimension == 1:
        return np.array([[0.5], [0.0], [1.0], [0.25], [0.75]])
    axes = 0.5 + 0.5 * np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    if dimension <= 3:
        return np.vstack([axes, corners(dimension)])
    return np.vstack(
        [axes, scatter_points(dimension * (dimension + 1) // 2 + 2, dimension, 2, 0.25)]
    )


def validation_points(dimension: int) -> Array:
    """Points for validation. The first two mirror each other, so alone they span each range."""
    points = scatter_points(4 + 2 * dimension, dimension, 8)
    points[0] = 0.18 + 0.08 * points[0]
    points[1] = 1 - points[0]
    return points


def pick_worst_apart(candidates: Array, scores: Array, taken: Array, count: int) -> Array:
    """The `count` candidates that score highest; choosing one lowers the scores around it."""
    gaps = np.linalg.norm(candidates[:, None] - taken, axis=-1).min(axis=1)
    scores, chosen = np.where(gaps > 0.04, np.nan_to_num(scores, nan=1e30, posinf=1e30), 0.0), []
    for _ in range(count):
        best = int(scores.argmax())
        if scores[best] <= 0:
            break
        chosen.append(best)
        distances = np.linalg.norm(candidates - candidates[best], axis=1)
        scores = scores * np.minimum(1, distances / (2 * gaps[best] + 0.1)) ** 2
    return candidates[chosen]


def golden_lattice(count: int) -> Array:
    """Points (2, count) spread evenly over the unit square, no two on a line along an axis."""
    index = np.arange(count) + 0.5
    return np.array([index / count, index * (np.sqrt(5) - 1) / 2 % 1])
