"""Where a mesh's vertices lie along an axis, and which of them a periodic axis joins."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...types import Array

MATCH = 1e-10
"""Coordinates this close are the same, on a side, a seam or a facet."""


def share_out(count: int, weights: Array) -> Array:
    """Whole numbers in proportion to `weights`, at least 1 each, that sum to `count` or more."""
    counts = np.maximum(1, np.floor((count - len(weights)) * weights / weights.sum())).astype(int)
    while counts.sum() < count:
        counts[np.argmax(weights / counts)] += 1
    return counts


def divide_evenly(count: int, seams: tuple[float, ...] = ()) -> Array:
    """The ends of `count` nearly equal intervals of [0, 1], with the `seams` among them."""
    ends = np.unique([0.0, *seams, 1.0])
    pieces = zip(ends, np.diff(ends), share_out(count, np.diff(ends)))
    return np.concatenate(
        [*(start + length * np.arange(n) / n for start, length, n in pieces), [1]]
    )


def snap_to_seams(points: Array, seams: tuple[tuple[float, ...], ...]) -> Array:
    """`points` (n, 2), with those that are on a seam but for round-off put on it exactly."""
    points = points.copy()
    for axis, lines in enumerate(seams):
        for seam in lines:
            points[np.abs(points[:, axis] - seam) < MATCH, axis] = seam
    return points


def find_crossed_seams(
    corners: Array, seams: tuple[tuple[float, ...], ...]
) -> list[tuple[int, float]]:
    """The axis and place of each seam that passes through a cell with `corners` (cells, 3, 2)."""
    low, high = corners.min(axis=1).T, corners.max(axis=1).T
    return [
        (axis, seam)
        for axis, lines in enumerate(seams)
        for seam in lines
        if ((low[axis] < seam) & (seam < high[axis])).any()
    ]


def match_sides(points: Array, axis: int) -> tuple[Array, Array]:
    """The numbers of the `points` (n, 2) at 0 along `axis`, and of those opposite them at 1."""
    along = points[:, 1 - axis]
    order = np.argsort(along, kind="stable")
    low, high = (order[np.abs(points[order, axis] - end) < MATCH] for end in (0, 1))
    if len(low) != len(high) or (np.abs(along[low] - along[high]) > MATCH).any():
        sides = ("left and right", "lower and upper")[axis]
        raise InputError(
            f"the mesh's {sides} sides are periodic, but their vertices do not match; "
            "put them at the same places on both"
        )
    return low, high


def join_points(points: Array, periodic: tuple[int, ...]) -> Array:
    """A number for each of `points` (n, 2), without gaps, shared by those that are joined."""
    numbers = np.arange(len(points))
    for axis in periodic:
        low, high = match_sides(points, axis)
        numbers[high] = numbers[low]
    return np.unique(numbers, return_inverse=True)[1]


def pair_facets(ends: Array) -> Array:
    """For facets with the vertices `ends` (cells, 3, 2), the other one with the same, or -1."""
    ends = np.sort(ends.reshape(-1, 2), axis=1).astype(np.int64)
    keys = ends[:, 0] * (ends.max(initial=0) + 1) + ends[:, 1]
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    twins = np.full(len(keys), -1)
    twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return twins.reshape(-1, 3)
