"""One snapshot on a grid, read between its frames along the fronts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..numerics.types import Array
from .alignment import centres

_MOST_PLACES, _MOST_SHIFTS = 1024, 48
_TURNS = np.array([0, -1, 1, -2, 2])
"""A shift may change by two places per place, which just keeps the matched points in order."""


def _bracket(line: Array, points: Array) -> tuple[Array, Array]:
    """The interval of `line` for each point, and the place in it: beyond the ends, not in [0, 1]."""
    index = np.clip(np.searchsorted(line, points) - 1, 0, len(line) - 2)
    return index, (points - line[index]) / (line[index + 1] - line[index])


@dataclass(frozen=True, eq=False)
class Frames:
    """`values` (nx, nt, D) at rising `x` and `t` in the unit square, with fields of `sizes` (D,)."""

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
        fees = (slope * np.abs(_TURNS)).astype("f4")[:, None, None]
        rent = (0.01 * slope * np.abs(options)).astype("f4")[:, None]
        totals = np.full((len(options) + 4, len(self.t) - 1), np.inf, dtype="f4")
        totals[2:-2] = 0
        turns = np.empty((places, *totals[2:-2].shape), dtype=np.int8)
        sources = 2 + np.arange(len(options)) + _TURNS[:, None]
        for place in range(places):
            window = seen[2 * place : 2 * place + len(options)]
            ways = totals[sources] + fees
            turns[place] = ways.argmin(axis=0)
            miss = np.abs(window[::-1, :-1] - window[:, 1:]).sum(axis=2)
            totals[2:-2] = ways.min(axis=0) + miss + rent
        path, gaps = np.empty((places, len(self.t) - 1), "f4"), np.arange(len(self.t) - 1)
        chosen = totals[2:-2].argmin(axis=0)
        for place in reversed(range(places)):
            path[place] = options[chosen] / places
            chosen = chosen + _TURNS[turns[place, chosen, gaps]]
        return uniform_filter1d(path, 3, axis=0, mode="nearest")

    def __call__(self, points: Array) -> Array:
        """Values (..., D) at `points` (..., 2) of the unit square."""
        x, (frame, share) = points[..., 0], _bracket(self.t, points[..., 1])
        places, gaps = self.shifts.shape
        shift = np.zeros_like(x)
        for _ in range(3):  # finds the path through the point
            place = np.clip((x - (share - 0.5) * shift) * places - 0.5, 0, places - 1 - 1e-6)
            index = place.astype(np.intp)
            left, right = (self.shifts.take((index + k) * gaps + frame) for k in (0, 1))
            shift = left + (place - index) * (right - left)
        before = self._along(x - share * shift, frame)
        after = self._along(x + (1 - share) * shift, frame + 1)
        return before + share.clip(0, 1)[..., None] * (after - before)

    def image(self, pixels: int) -> Array:
        """(D, pixels, pixels), each pixel the mean of two points on its diagonal."""
        grid = np.stack(np.meshgrid(centres(pixels), centres(pixels), indexing="ij"), axis=-1)
        mean = (self(grid - 0.25 / pixels) + self(grid + 0.25 / pixels)) / 2
        return np.moveaxis(mean, -1, 0).astype(np.float32)

    def grain(self) -> float:
        """About the relative L¹ error of reading between the points in x; no fit can see less."""
        steps = np.diff(self.x)[:, None, None]
        bends = np.abs(np.diff(np.diff(self.values, axis=0) / steps, axis=0))
        misses = (bends * steps[1:] * steps[:-1]).sum(axis=0) / 6
        return float((misses.mean(axis=0) / self.sizes).max())
