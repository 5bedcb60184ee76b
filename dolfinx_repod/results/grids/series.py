"""Peaks and first crossings of a quantity in (x, y, t).

The method is ours. A solution is smooth on the scale of its space's `resolution`, so a gauge's
series is sampled that finely. A peak is then refined by halving the interval about the best sample,
and a crossing by bisection.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...types import Array
from ..batch import SolutionBatch
from ..points import Points
from ..reader import Reader
from ..rows import SolutionRows

POINTS_AT_ONCE = 2**19
"""Of all members together, which bounds the memory."""
_HALVINGS = 5
"""They leave a thirty-second of a step, and so a thousandth of the error that sampling makes."""
_SWEEPS = 3
"""Turns through the axes for each length of step, to follow a crest that lies across them."""


@dataclass(frozen=True, eq=False)
class Block:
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
        step = max(1, POINTS_AT_ONCE // max(len(x) * len(mu), 1))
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


def find_peaks(block: Block, x: Array, y: Array, sign: float) -> tuple[Array, Array]:
    """The greatest value (n, k) of sign · quantity over time at places (k,), and when it is."""
    times = block.times
    best = np.full((len(block.rows), len(x)), -np.inf)
    when = np.full_like(best, np.nan)
    for part, values, _ in block.scan(x, y, times):
        top = (sign * values).max(axis=2)
        when = np.where(top > best, times[part][(sign * values).argmax(axis=2)], when)
        best = np.maximum(best, top)
    row, column = np.nonzero(np.isfinite(best))
    if len(row):
        start = np.array([x[column], y[column], when[row, column]])
        steps = np.array([[0, 0, times[1]]])
        best[row, column], points = _climb(block, row, start, best[row, column], steps, sign)
        when[row, column] = points[2]
    return best, np.where(np.isnan(best), np.nan, when)


def time_peaks(block: Block, x: Array, y: Array) -> Array:
    """When (n, k) the quantity is greatest at places (k,).

    The times of `find_peaks` move in steps. The vertex of a parabola follows the parameters.
    """
    best, when = find_peaks(block, x, y, 1.0)
    step = block.times[1] / 2**_HALVINGS
    row, column = np.nonzero((when > step / 2) & (when < 1 - step / 2))
    if len(row):
        around = np.clip(when[row, column] + [[-step], [step]], 0, 1)
        left, right = (best[row, column] - block.read(row, x[column], y[column], t) for t in around)
        shift = (left - right) / np.maximum(2 * (left + right), 1e-200)
        when[row, column] += step * shift.clip(-0.5, 0.5)
    return when


def find_extreme(block: Block, sign: float) -> tuple[Array, Array]:
    """The greatest value (n,) of sign · quantity anywhere, and when it is.

    The search starts from the best sample of every frame, since a thin crest may fall between the
    samples of the frame in which it is highest.
    """
    counts = np.array(block.members.grid_space.resolution)
    x, y, t = (np.linspace(0, 1, count + 1) for count in counts)
    x, y = np.repeat(x, len(y)), np.tile(y, len(x))
    best = np.empty((len(block.rows), len(t)))
    place = np.empty(best.shape, dtype=int)
    for part, values, masked in block.scan(x, y, t):
        values = np.where(masked, -np.inf, sign * values)
        best[:, part], place[:, part] = values.max(axis=1), values.argmax(axis=1)
    row, frame = np.indices(best.shape).reshape(2, -1)
    start = np.array([x[place.ravel()], y[place.ravel()], t[frame]])
    steps = np.tile(np.diag(1 / counts), (_SWEEPS, 1))
    tops, points = _climb(block, row, start, best.ravel(), steps, sign)
    winner = tops.reshape(best.shape).argmax(axis=1) + len(t) * np.arange(len(best))
    return tops[winner], np.where(np.isnan(tops[winner]), np.nan, points[2, winner])


def _climb(
    block: Block, row: Array, points: Array, top: Array, steps: Array, sign: float
) -> tuple[Array, Array]:
    """Raise the values `top` (k,) of sign · quantity at `points` (3, k); return both anew.

    Each of the `steps` (m, 3) is tried both ways, at a half, a quarter, … of its length.
    """
    domain = block.solution.problem.domain
    for share in 0.5 ** np.arange(1, _HALVINGS + 1):
        for step in share * steps[..., None]:
            for trial in (points - step, points + step):
                trial = domain.wrap(trial.T).T.clip(0, 1)
                value = sign * block.read(row, *trial)
                points, top = (
                    np.where(value > top, trial, points),
                    np.where(value > top, value, top),
                )
    return top, points


def find_crossings(block: Block, x: Array, y: Array, gauge: Array, level: Array) -> Array:
    """When (n, m) each `level` (n, m) is first reached at its `gauge` (m,) of the places (k,)."""
    times, layout = block.times, level.shape
    first, sign = np.full(layout, -1), np.ones(layout)
    for part, values, _ in block.scan(x, y, times):
        excess = values[:, gauge] - level[..., None]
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
        return sign[row, column] * (values - level[row, column])

    low, high = times[first[row, column] - 1], times[first[row, column]]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        past = exceed(middle) >= 0
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    below, above = np.minimum(exceed(low), 0), np.maximum(exceed(high), 0)
    result[row, column] = low - (high - low) * below / (above - below + 1e-300)
    return result
