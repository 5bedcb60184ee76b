"""What is read off an answer in order to measure it, and how much happens in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..domain.domain import Domain
from ..types import Array


class Reading(NamedTuple):
    """Every quantity's `values` (Q, k + m) for `mu`, and the `outputs` by name.

    The first k points are inside, and have the `weights` (k,), whose mean is one. The rest lie on
    the sides.
    """

    mu: Array
    values: Array
    weights: Array
    outputs: dict[str, Array]

    def average(self, values: Array) -> Array:
        """The mean sizes (2, ·) of `values` (·, k + m): inside, and on the sides."""
        inside, on_sides = np.split(values, [len(self.weights)], axis=1)
        return np.array([mean_size(inside * self.weights), mean_size(on_sides)])

    def find_peaks(self, count: int) -> Array:
        """The greatest and the least value (2, count) of the first quantities."""
        return np.array([pick.reduce(self.values[:count], axis=1) for pick in (np.fmax, np.fmin)])

    def measure_motion(self, count: int, rests: Sequence[Array]) -> Array:
        """The mean departure (2, count) of the first quantities from rest, as `average` gives it.

        Rest is the nearest of the `rests` (count, k + m) and a uniform state. In a wide domain
        that is the free stream.
        """
        values = self.values[:count]
        uniform = np.nanmean(values[:, : len(self.weights)] * self.weights, axis=1, keepdims=True)
        return np.min([self.average(values - rest) for rest in (uniform, *rests)], axis=0)


def add_sides(domain: Domain, points: Array) -> Array:
    """The unit `points` (k, d), and then a tenth of them moved on to the sides in turn."""
    parts = [points]
    for index, side in enumerate(sides := domain.stated_sides):
        parts.append(domain.project(points[index :: 10 * len(sides)], side))
    return np.vstack(parts)


def mean_size(values: Array) -> Array:
    """The mean absolute value of each row, over the points where it is defined."""
    sizes = np.abs(values)
    defined = np.isfinite(sizes)
    return sizes.sum(axis=1, where=defined, dtype=float) / np.maximum(defined.sum(axis=1), 1)
