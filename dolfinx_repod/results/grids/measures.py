"""A quantity's peaks, crossings, integrals and derivatives, for a batch of solutions in (x, y, t).

The method is ours. A solution is smooth on the scale of its space's `resolution`, so a gauge's
series is sampled that finely. A peak is then refined by halving the interval about the best sample,
and a crossing by bisection. An integral is a two-point Gauss rule on each cell of a tensor grid.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.triangles import triangle
from ...types import Array
from ..batch import SolutionBatch
from ..points import Points, Range
from ..reader import Reader
from ..rows import SolutionRows

_POINTS_AT_ONCE = 2**19
"""Of all members together, which bounds the memory."""
_HALVINGS = 5
"""They leave a thirty-second of a step, and so a thousandth of the error that sampling makes."""
_LEAST_INTERVALS = 4
"""Of the rule along an axis, however short the range."""


@dataclass(frozen=True, eq=False)
class _Block:
    """The `reader`'s quantity in some rows of a solution. Points are scaled."""

    solution: SolutionRows
    reader: Reader
    rows: Array
    members: SolutionBatch

    @property
    def times(self) -> Array:
        """About one for each cell of the reference grid that a gauge passes, as the map moves."""
        space = self.members.grid_space
        controls = np.tensordot(self.members.a, space.map_modes, 1)
        # A spline varies no more than its control points do.
        travel = np.abs(np.diff(controls)).sum(axis=-1).max(axis=(0, 2, 3))
        return np.linspace(0, 1, space.resolution[2] + int((travel * space.resolution).max()) + 1)

    def scan(self, x: Array, y: Array, t: Array) -> Iterator[tuple[slice, Array, Array]]:
        """At places (k,), some times at a time: which, the values (n, k, m), and what is masked."""
        problem, mu = self.solution.problem, self.solution.mu[self.rows]
        step = max(1, _POINTS_AT_ONCE // max(len(x) * len(mu), 1))
        for start in range(0, len(t), step):
            part = slice(start, start + step)
            points = Points.from_scaled(problem, [x[:, None], y[:, None], t[part]])
            state = points.tabulate(self.members, mu).T
            values, layout = (
                self.reader(mu.T, state, points.scaled[..., None])[0],
                (len(mu), *points.shape),
            )
            yield part, values.T.reshape(layout), np.isnan(state[0]).T.reshape(layout)

    def read(self, row: Array, x: Array, y: Array, t: Array) -> Array:
        """Member `row` (k,) at points (k,)."""
        points = np.array([x, y, t])
        state = self.members.values(row, points)
        return self.reader(self.solution.mu[self.rows[row]].T, state, points)[0]


class GridMeasures:
    """The `reader`'s quantity in each row of a `solution`, as in `TriangleMeasures`."""

    def __init__(self, solution: SolutionRows, reader: Reader) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain

    def _split(self, points: int) -> Iterator[_Block]:
        """Some rows at a time, for about that many `points` in each."""
        for rows, members in self._solution.split(_POINTS_AT_ONCE // max(points, 1)):
            yield _Block(self._solution, self._reader, rows, members)

    def _find_gauges(self, place: Sequence[Array]) -> Array:
        x, y = place
        return self._domain.to_unit(x, y, self._domain.bounds[2, 0])[:2]

    def _count_times(self) -> int:
        return max(self._solution.members.one(0).grid_space.resolution) + 1

    def peak(self, place: Sequence[Array], sign: float) -> Array:
        if not place:
            return self._find_extreme(sign)
        gauges = self._find_gauges(place)
        result = np.full((len(self._solution.mu), gauges[0].size), np.nan)
        for block in self._split(gauges[0].size * self._count_times()):
            x, y = gauges.reshape(2, -1)
            result[block.rows] = sign * _find_peaks(block, x, y, sign)
        return result.reshape(len(result), *gauges.shape[1:])

    def _find_extreme(self, sign: float) -> Array:
        """The greatest of the samples that resolve each member, sides and ends included."""
        result = np.full(len(self._solution.mu), -np.inf)
        for block in self._split(_POINTS_AT_ONCE):
            x, y, t = (np.linspace(0, 1, n + 1) for n in block.members.grid_space.resolution)
            for _, values, masked in block.scan(np.repeat(x, len(y)), np.tile(y, len(x)), t):
                best = np.where(masked, -np.inf, sign * values).max(axis=(1, 2))
                result[block.rows] = np.maximum(result[block.rows], best)
        return sign * result

    def crossing(self, place: Sequence[Array], level: Array) -> Array:
        gauges = self._find_gauges(place)
        gauge = np.broadcast_to(np.arange(gauges[0].size).reshape(gauges.shape[1:]), level.shape)
        result = np.full((len(self._solution.mu), level.size), np.nan)
        for block in self._split(level.size * self._count_times()):
            x, y = gauges.reshape(2, -1)
            result[block.rows] = _find_crossings(block, x, y, gauge.ravel(), level.ravel())
        return result.reshape(len(result), *level.shape)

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


def _find_peaks(block: _Block, x: Array, y: Array, sign: float) -> Array:
    """The greatest value (n, k) of sign · quantity over time, at places (k,)."""
    times = block.times
    best, when = np.full((len(block.rows), len(x)), -np.inf), np.zeros((len(block.rows), len(x)))
    for part, values, _ in block.scan(x, y, times):
        top = (sign * values).max(axis=2)
        when = np.where(top > best, times[part][(sign * values).argmax(axis=2)], when)
        best = np.maximum(best, top)
    row, column = np.nonzero(np.isfinite(best))
    top, centre = best[row, column], when[row, column]
    for step in times[1] / 2 ** np.arange(1, _HALVINGS + 1) if len(row) else ():
        for time in np.clip([centre - step, centre + step], 0, 1):
            value = sign * block.read(row, x[column], y[column], time)
            centre, top = np.where(value > top, time, centre), np.fmax(top, value)
    best[row, column] = top
    return best


def _find_crossings(block: _Block, x: Array, y: Array, gauge: Array, level: Array) -> Array:
    """When each `level` (m,) is first reached at its `gauge` among the places (k,): (n, m)."""
    times, layout = block.times, (len(block.rows), len(level))
    first, sign = np.full(layout, -1), np.ones(layout)
    for part, values, _ in block.scan(x, y, times):
        excess = values[:, gauge] - level[:, None]
        if not part.start:
            sign = np.where(excess[..., 0] > 0, -1.0, 1.0)
        reached = sign[..., None] * excess >= 0
        new = (first < 0) & reached.any(axis=2)
        first[new] = part.start + reached.argmax(axis=2)[new]
        if (first >= 0).all():
            break
    result = np.where(first < 0, np.nan, 0.0)
    row, column = np.nonzero(first > 0)
    if not len(row):
        return result

    def exceed(time: Array) -> Array:
        values = block.read(row, x[gauge[column]], y[gauge[column]], time)
        return sign[row, column] * (values - level[column])

    low, high = times[first[row, column] - 1], times[first[row, column]]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        past = exceed(middle) >= 0
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    below, above = np.minimum(exceed(low), 0), np.maximum(exceed(high), 0)
    result[row, column] = low - (high - low) * below / (above - below + 1e-300)
    return result
