"""One snapshot on a grid, read between its frames along the fronts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..geometry.pixels import pixel_centres
from ..types import Array

_MOST_PLACES, _MOST_SHIFTS = 1024, 96
_TURNS = np.array([0, -1, 1, -2, 2])
"""A shift may change by two places per place, which just keeps the matched points in order."""


def _bracket(line: Array, points: Array) -> tuple[Array, Array]:
    """The interval of `line` for each point, and its share, which leaves [0, 1] at the ends."""
    index = np.clip(np.searchsorted(line, points) - 1, 0, len(line) - 2)
    return index, (points - line[index]) / (line[index + 1] - line[index])


@dataclass(frozen=True, eq=False)
class Frames:
    """`values` (nx, nt, D) at rising `x` and `t` in the unit square; `sizes` (D,) are typical."""

    x: Array
    t: Array
    values: Array
    sizes: Array

    def _along(self, x: Array, frame: Array) -> Array:
        """Linear in x, and constant beyond the last points: (..., D)."""
        index, share = _bracket(self.x, x)
        flat, first = self.values.reshape(-1, len(self.sizes)), index * len(self.t) + frame
        left, right = flat.take(first, axis=0), flat.take(first + len(self.t), axis=0)
        return left + share.clip(0, 1).astype(left.dtype)[..., None] * (right - left)

    def _reach(self) -> float:
        """A generous bound on how far a front moves between two frames."""
        scaled = self.values / self.sizes
        swept = np.gradient(self.x) @ np.abs(np.diff(scaled, axis=1)).sum(axis=2)
        heights = np.abs(np.diff(scaled, axis=0)).sum(axis=(0, 2))
        mean_shift = swept / (np.maximum(heights[1:], heights[:-1]) + 0.1 * heights.max() + 1e-30)
        return min(0.5, max(3 * mean_shift.max(), 4 * np.diff(self.t).max()))

    @cached_property
    def shifts(self) -> Array:
        """How far the profile moves from each frame to the next: (places, nt - 1), at half way.

        The frames are matched by dynamic programming, which needs no guess and lets fronts move
        either way, part and merge.
        """
        reach = self._reach()
        places = int(min(1 / np.quantile(np.diff(self.x), 0.1), _MOST_PLACES, _MOST_SHIFTS / reach))
        places = max(places, 4)
        most = int(reach * places) + 2
        options = np.arange(-most, most + 1)
        halves = (np.arange(-most, 2 * places + most) + 1) / (2 * places)
        seen = (self._along(halves[:, None], np.arange(len(self.t))) / self.sizes).astype("f4")
        # Where nothing decides, a shift should stay as it is, and else be small.
        slope = np.abs(np.diff(seen[::2], axis=0)).sum(axis=2).mean() + 1e-12
        turn_costs = (4 * slope * np.abs(_TURNS)).astype("f4")[:, None, None]
        shift_costs = (0.01 * slope * np.abs(options)).astype("f4")[:, None]
        totals = np.full((len(options) + 4, len(self.t) - 1), np.inf, dtype="f4")
        totals[2:-2] = 0
        turns = np.empty((places, *totals[2:-2].shape), dtype=np.int8)
        sources = 2 + np.arange(len(options)) + _TURNS[:, None]
        for place in range(places):
            window = seen[2 * place : 2 * place + len(options)]
            ways = totals[sources] + turn_costs
            turns[place] = ways.argmin(axis=0)
            mismatch = np.abs(window[::-1, :-1] - window[:, 1:]).sum(axis=2)
            totals[2:-2] = ways.min(axis=0) + mismatch + shift_costs
        path, gaps = np.empty((places, len(self.t) - 1), "f4"), np.arange(len(self.t) - 1)
        chosen = totals[2:-2].argmin(axis=0)
        for place in reversed(range(places)):
            path[place] = options[chosen] / places
            chosen = chosen + _TURNS[turns[place, chosen, gaps]]
        return uniform_filter1d(path, 3, axis=0, mode="nearest")

    def _shift_through(self, x: Array, frame: Array, share: Array) -> Array:
        """The shift of the path that passes each point, by bisection, since paths do not cross."""
        places, gaps = self.shifts.shape
        lead, target = (share - 0.5) * places, x * places - 0.5
        depth = int(np.abs(self.shifts).max() * places + 2).bit_length()
        index = (target.astype(np.intp) - 2 ** (depth - 1)).clip(0, places - 2)
        for power in reversed(range(depth)):
            trial = np.minimum(index + 2**power, places - 2)
            passed = trial + lead * self.shifts.take(trial * gaps + frame) <= target
            index = np.where(passed, trial, index)
        left, right = (self.shifts.take((index + k) * gaps + frame) for k in (0, 1))
        between = (target - index - lead * left) / np.maximum(1 + lead * (right - left), 1e-9)
        return left + between.clip(0, 1) * (right - left)

    def __call__(self, points: Array) -> Array:
        """Values (..., D) at `points` (..., 2) of the unit square."""
        x, (frame, share) = points[..., 0], _bracket(self.t, points[..., 1])
        shift = self._shift_through(x, frame, share.clip(0, 1))
        before = self._along(x - share * shift, frame)
        after = self._along(x + (1 - share) * shift, frame + 1)
        return before + share.clip(0, 1)[..., None] * (after - before)

    def image(self, pixels: int) -> Array:
        """(D, pixels, pixels), each pixel the mean of two points on its diagonal."""
        grid = pixel_centres(pixels)
        mean = (self(grid - 0.25 / pixels) + self(grid + 0.25 / pixels)) / 2
        return np.moveaxis(mean, -1, 0).astype(np.float32)

    def estimate_grid_error(self) -> float:
        """About the relative L¹ error of reading between the points in x; no fit can see less."""
        steps = np.diff(self.x)[:, None, None]
        bends = np.abs(np.diff(np.diff(self.values, axis=0) / steps, axis=0))
        errors = (bends * steps[1:] * steps[:-1]).sum(axis=0) / 6
        return float((errors.mean(axis=0) / self.sizes).max())
