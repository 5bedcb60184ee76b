"""A quantity's peaks, crossings, integrals and derivatives, for a batch of solutions in (x, y, t).

Peaks and crossings are found in series.py. An integral is a two-point Gauss rule on each cell of a
tensor grid that resolves the solution.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...geometry.triangles import triangle
from ...types import Array
from ..batch import SolutionBatch
from ..points import Range
from ..reader import Reader
from ..rows import SolutionRows
from .series import POINTS_AT_ONCE, Block, find_crossings, find_extreme, find_peaks, time_peaks

_LEAST_INTERVALS = 4
"""Of the rule along an axis, however short the range."""


class GridMeasures:
    """The `reader`'s quantity in each row of a `solution`, as in `TriangleMeasures`."""

    def __init__(self, solution: SolutionRows, reader: Reader) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain

    def _split(self, points: int) -> Iterator[Block]:
        """Some rows at a time, for about that many `points` in each."""
        for rows, members in self._solution.split(POINTS_AT_ONCE // max(points, 1)):
            yield Block(self._solution, self._reader, rows, members)

    def _find_gauges(self, place: Sequence[Array]) -> Array:
        x, y = place
        return self._domain.to_unit(x, y, self._domain.bounds[2, 0])[:2]

    def _count_times(self) -> int:
        return max(self._solution.members.one(0).grid_space.resolution) + 1

    def _measure_gauges(
        self, place: Sequence[Array], measure: Callable[[Block, Array, Array], Array]
    ) -> Array:
        gauges = self._find_gauges(place)
        result = np.full((len(self._solution.mu), gauges[0].size), np.nan)
        for block in self._split(gauges[0].size * self._count_times()):
            result[block.rows] = measure(block, *gauges.reshape(2, -1))
        return result.reshape(len(result), *gauges.shape[1:])

    def _find_extreme(self, sign: float) -> tuple[Array, Array]:
        values, times = np.full((2, len(self._solution.mu)), np.nan)
        for block in self._split(POINTS_AT_ONCE):
            values[block.rows], times[block.rows] = find_extreme(block, sign)
        return sign * values, times

    def peak(self, place: Sequence[Array], sign: float) -> Array:
        if not place:
            return self._find_extreme(sign)[0]
        return sign * self._measure_gauges(place, lambda b, x, y: find_peaks(b, x, y, sign)[0])

    def locate_peak(self, place: Sequence[Array]) -> Array:
        return self._measure_gauges(place, time_peaks) if place else self._find_extreme(1.0)[1]

    def crossing(self, place: Sequence[Array], level: Array) -> Array:
        gauges = self._find_gauges(place)
        x, y = gauges.reshape(2, -1)
        gauge = np.broadcast_to(
            np.arange(len(x)).reshape(gauges.shape[1:]), level.shape[1:]
        ).ravel()
        levels = level.reshape(len(level), len(gauge))
        result = np.full(levels.shape, np.nan)
        for block in self._split(len(gauge) * self._count_times()):
            result[block.rows] = find_crossings(block, x, y, gauge, levels[block.rows])
        return result.reshape(level.shape)

    def integral(self, spans: Sequence[float | list[Range]]) -> Array:
        """NaN if all of it is masked."""
        total, seen = np.zeros(len(self._solution.mu)), np.zeros(len(self._solution.mu), dtype=bool)
        ranged = np.array([isinstance(span, list) for span in spans])
        if [] in spans:
            return total
        for block in self._split(self._count_times() ** ranged.sum()):
            counts = np.array([*block.members.grid_space.resolution[:2], len(block.times)])
            # Over all three axes the rule's errors at a front cancel, so it may be coarser.
            counts = counts / max(ranged.sum() - 1, 1)
            (x, wx), (y, wy), (t, wt) = itertools.starmap(_build_rule, zip(spans, counts))
            for part, values, masked in block.scan(np.repeat(x, len(y)), np.tile(y, len(x)), t):
                total[block.rows] += (
                    np.where(masked, 0, values) @ wt[part] @ np.outer(wx, wy).ravel()
                )
                seen[block.rows] |= ~masked.all(axis=(1, 2))
        return np.where(seen, total, np.nan)

    def differentiate(
        self, rows: Array, members: SolutionBatch, row: Array, unit: Array
    ) -> tuple[Array, Array]:
        by_state, by_map = (part[rows] for part in self._solution.sensitivities)
        space = members.grid_space
        return space.differentiate(members.alpha, members.a, by_state, by_map, row, unit)


def _build_rule(span: float | list[Range], count: float) -> tuple[Array, Array]:
    """Points and weights along an axis, with `count` intervals to its whole length."""
    if not isinstance(span, list):
        return np.array([span]), np.ones(1)
    (nodes, shares), points, weights = triangle.facet_rule(1), [], []
    for times, low, high in span:
        intervals = max(_LEAST_INTERVALS, int(np.ceil(count * (high - low))))
        width = (high - low) / intervals
        points.append(low + width * (np.arange(intervals)[:, None] + nodes).ravel())
        weights.append(np.tile(times * width * shares, intervals))
    return np.concatenate(points), np.concatenate(weights)
