"""Members on a grid in (x, y, t), cut into parts. See `spaces.parts`.

The method is ours. A member is smooth on the scale of its space's `resolution`, so the parts are
even steps of that size, whatever the map does.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import InputError
from ...types import Array
from ..parts import Query, Rule, Span
from ..protocol import POINTS_AT_ONCE


def _scan(query: Query, places: Array, times: Array) -> tuple[Array, Array]:
    """Points (3, k, m, 1) and the state (D, k, m, n) at `places` (2, k) and `times` (m,)."""
    points = np.empty((3, places.shape[1], len(times), 1))
    points[:2, ..., 0], points[2, ..., 0] = places[..., None], times
    state = query.members.tabulate(points.reshape(3, -1))
    return points, state.T.reshape(-1, *points.shape[1:3], len(state))


def _split_times(query: Query, places: Array, count: int) -> list[slice]:
    step = max(1, POINTS_AT_ONCE // (places.shape[1] * len(query.rows)))
    return [slice(start, start + step) for start in range(0, count, step)]


def _list_places(x: Array, y: Array) -> Array:
    return np.array([np.repeat(x, len(y)), np.tile(y, len(x))])


def _evaluate(query: Query, row: Array, points: Array) -> tuple[Array, Array]:
    """`points` (3, m, k) of the members `row` (k,), and the state there."""
    flat = points.swapaxes(1, 2).reshape(3, -1)  # a member's points stay together, which is faster
    state = query.members.values(np.repeat(row, points.shape[1]), flat)
    return points, state.reshape(len(state), len(row), points.shape[1]).swapaxes(1, 2)


class Series:
    """The `Pieces` of gauges at the `columns` of `places` (2, k): two of so many `steps` each."""

    degree = 4

    def __init__(self, query: Query, places: Array, columns: Array, steps: int) -> None:
        self.query, self.columns, self._places = query, columns, places[:, columns]
        count, lines = (steps + 1) // 2, len(query.rows) * len(columns)
        self._times = times = np.linspace(0, 1, 2 * count + 1)
        self.line = np.repeat(np.arange(lines), count)
        self.row = np.repeat(np.arange(len(query.rows)), len(columns) * count)
        self.ends = np.tile([times[:-1:2], times[2::2]], lines)

    def sample(self) -> Array:
        points, state = _scan(self.query, self._places, self._times)
        values = self.query.read(np.arange(len(self.query.rows)), state, points).transpose(2, 0, 1)
        return np.array([values[..., :-1:2], values[..., 1::2], values[..., 2::2]]).reshape(3, -1)

    def evaluate(self, piece: Array, shares: Array) -> tuple[Array, Array]:
        (start, end), points = self.ends[:, piece], np.empty((3, len(shares), len(piece)))
        points[:2] = self._places[:, None, self.line[piece] % len(self.columns)]
        points[2] = start + shares * (end - start)
        return _evaluate(self.query, self.row[piece], points)


class Frames:
    """The `Patches` of one member, whose local points are the scaled ones.

    Each frame is one, since a thin crest may fall between the samples of that where it is highest.
    """

    def __init__(self, query: Query, resolution: Sequence[int]) -> None:
        self._query, self.steps = query, np.diag(1 / np.array(resolution))
        self._lines = [np.linspace(0, 1, count + 1) for count in resolution]

    def sample(self) -> Iterator[tuple[Array, Array, Array]]:
        places, times = _list_places(*self._lines[:2]), self._lines[2]
        for part in _split_times(self._query, places, len(times)):
            points, state = _scan(self._query, places, times[part])
            yield points[..., 0], points[..., 0], state[..., 0]

    def confine(self, local: Array) -> Array:
        wrapped = self._query.problem.domain.wrap(local.T).T.clip(0, 1)
        return np.where(local == 1, local, wrapped)  # a formula of position may jump at the join

    def evaluate(self, patch: Array, local: Array) -> tuple[Array, Array]:
        return _evaluate(self._query, 0 * patch, local)


def list_rules(query: Query, spans: Sequence[Span], counts: Array) -> Iterator[Rule]:
    """Two Gauss points along each axis of a cell, with `counts` (3,) cells to a whole axis."""
    (x, wx), (y, wy), (t, wt) = itertools.starmap(_build_rule, zip(spans, counts))
    places = _list_places(x, y)
    for part in _split_times(query, places, len(t)):
        points, state = _scan(query, places, t[part])
        weights = np.outer(np.outer(wx, wy), wt[part]).reshape(-1, 1)
        flat = (z.reshape(len(z), len(weights), -1) for z in (points, state))
        yield Rule(query.rows, next(flat), next(flat), weights)


def _build_rule(span: Span, count: float) -> tuple[Array, Array]:
    if not isinstance(span, tuple):
        return np.array([span]), np.ones(1)
    # A short range gets a few cells too.
    ends = np.linspace(*span, 1 + max(4, int(np.ceil(count * (span[1] - span[0])))))
    half = (ends[1] - ends[0]) / 2
    points = ends[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
    return points.ravel(), np.full(points.size, half)


class Pixels:
    """The `Elements` of one member at a scaled `time`: an image with these `counts` (2,)."""

    cell, degree, field_degree = "rectangle", 1, 1

    def __init__(self, query: Query, counts: Sequence[int], time: float) -> None:
        self._query, self._counts, self._time = query, counts, time

    def _shift(self, local: Array) -> Array:
        """In pixels, (2, k, nx, ny)."""
        return np.indices(self._counts)[:, None] + local.T[..., None, None]

    def evaluate(self, local: Array) -> tuple[Array, Array, Array]:
        places = (self._shift(local).T / self._counts).T
        points = np.concatenate([places, np.full_like(places[:1], self._time)])
        points = self._query.problem.domain.wrap(points.T).T
        state = self._query.members.tabulate(points.reshape(3, -1))[0].T
        physical = self._query.problem.domain.from_scaled(places).transpose(2, 3, 1, 0)
        return physical, points, state.reshape(-1, *points.shape[1:])

    def outline(self, local: Array) -> Array:
        raise InputError("mesh=True would show triangles, and this solution is on a grid")

    def number_nodes(self, local: Array) -> tuple[Array, Array]:
        i, j = self._shift(local).astype(int).transpose(0, 2, 3, 1).reshape(2, -1)
        numbers = i * (self._counts[1] + 1) + j
        first = np.empty(numbers.max() + 1, dtype=int)
        first[numbers[::-1]] = np.arange(len(numbers))[::-1]
        return numbers, first
