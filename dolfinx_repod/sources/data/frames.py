"""One snapshot on a grid, interpolated between its frames along the fronts.

Linear interpolation in time would turn a moving front into two steps. Our method first finds the
shift d(x) that matches each frame u₀ to the next, u₁, as dynamic time warping does. It minimises

    Σₓ |u₀(x - d/2) - u₁(x + d/2)| + a |change of d| + b |d|

by dynamic programming over whole-numbered shifts. A share θ of the way between the frames,

    u(x) = (1 - θ) u₀(x - θ d) + θ u₁(x + (1 - θ) d),

with the d of the straight path that passes through x at that time. On a ring the path is sought
over two turns, of which the middle is used, so that a front is followed through the join.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d

from ...domain.pixels import pixel_centres
from ...parameters.designs import golden_lattice
from ...rounding import NOISE
from ...types import Array

_MOST_PLACES, _MOST_SHIFTS = 1024, 96
"""The most points in x, and shifts to either side. Time and memory grow with their product."""
_CHANGES = np.array([0, -1, 1, -2, 2])
"""A shift may change by two places per place, which just keeps the matched points in order."""
_CHANGE_COST, _SHIFT_COST = 4, 0.01
"""a and b, in mean differences between neighbouring points. Where the data do not decide, a shift
stays as it is, and otherwise is small. Larger costs resist noise, and lose weak fronts.
"""
_MEAN_SHIFTS, _TIME_STEPS, _LONGEST_SHIFT = 3, 4, 0.5
"""Shifts are sought up to this many mean shifts or time steps, and half the domain at most."""
_FLAT = 0.1
"""This share of the largest variation is added to each, so that a flat frame gives no huge shift.
"""


def count_in_period(line: Array) -> int:
    """The points of a `line` with the period 1 that come before the first is repeated."""
    slack = 0.1 * np.diff(line).min()  # a point so near to the first, one period on, repeats it
    return int(np.searchsorted(line, line[0] + 1 - slack))


def _bracket(line: Array, points: Array) -> tuple[Array, Array]:
    """The interval of `line` for each point, and its share, which leaves [0, 1] at the ends."""
    index = np.clip(np.searchsorted(line, points) - 1, 0, len(line) - 2)
    return index, (points - line[index]) / (line[index + 1] - line[index])


def _wrap(line: Array, points: Array) -> Array:
    """The points, in the period that starts with `line`."""
    return line[0] + (points - line[0]) % 1


def _continue_slopes(slopes: Array) -> Array:
    """The least of `slopes` (3, ...) that agree in sign; less if they die out towards the first."""
    sizes, agree = np.abs(slopes), np.abs(np.sign(slopes).sum(axis=0)) == len(slopes)
    decay = sizes[0] / np.where(agree, sizes[:2].max(axis=0), np.inf)
    return np.sign(slopes[0]) * sizes.min(axis=0) * decay


@dataclass(frozen=True, eq=False)
class Frames:
    """`values` (nx, nt, D) at rising `x` and `t` in the unit square; `sizes` (D,) are typical.

    Along a `periodic` axis the last point is the first, one period on. A profile has one `t`.
    """

    x: Array
    t: Array
    values: Array
    sizes: Array
    periodic: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, lines: Sequence[Array], values: Array, sizes: Array, periodic: tuple[int, ...]
    ) -> Frames:
        """From a run with one or two axes, whose `lines` may or may not close a period."""
        lines = list(lines)
        if len(lines) == 1:
            lines, values = [*lines, np.array([0.5])], values[:, None]
        for axis in periodic:
            line, count = lines[axis], count_in_period(lines[axis])
            lines[axis] = np.append(line[:count], line[0] + 1)
            values = values.take([*range(count), 0], axis=axis)
        return cls(lines[0], lines[1], values, sizes, periodic)

    @property
    def _is_ring(self) -> bool:
        return 0 in self.periodic

    @cached_property
    def _slopes(self) -> Array:
        """∂u/∂x at the points, (nx · nt, D), of Fritsch and Butland's monotone cubic.

        Straight lines between the points would widen every front.
        """
        x, values = self.x, self.values
        if self._is_ring:
            x, values = np.r_[x[-2] - 1, x, x[1] + 1], values[np.r_[-2, : len(x), 1]]
        with np.errstate(over="ignore"):  # a harmonic mean of slopes that are all but zero
            slopes = PchipInterpolator(x, values)(self.x, 1)
        return slopes.astype(np.float32).reshape(-1, len(self.sizes))

    def _interpolate_along_x(self, x: Array, frame: Array) -> Array:
        """Cubic in x, and constant beyond the last points unless they are joined: (..., D)."""
        index, share = _bracket(self.x, _wrap(self.x, x) if self._is_ring else x)
        flat, first = self.values.reshape(-1, len(self.sizes)), index * len(self.t) + frame
        left, right = flat.take(first, axis=0), flat.take(first + len(self.t), axis=0)
        step = np.diff(self.x).astype(left.dtype).take(index)[..., None]
        share, rise = share.clip(0, 1).astype(left.dtype)[..., None], right - left
        start, end = (
            step * self._slopes.take(k, axis=0) - rise for k in (first, first + len(self.t))
        )
        return left + share * (rise + (1 - share) * (start - share * (start + end)))

    def _bound_shift(self) -> float:
        """A generous bound on how far a front moves between two frames.

        The mean shift is the area between two frames, ∫|u₁ - u₀| dx, over their total variation.
        """
        scaled = self.values / self.sizes
        swept = np.gradient(self.x) @ np.abs(np.diff(scaled, axis=1)).sum(axis=2)
        heights = np.abs(np.diff(scaled, axis=0)).sum(axis=(0, 2))
        mean_shift = swept / (np.maximum(heights[1:], heights[:-1]) + _FLAT * heights.max() + 1e-30)
        reach = max(_MEAN_SHIFTS * mean_shift.max(), _TIME_STEPS * np.diff(self.t).max())
        return min(_LONGEST_SHIFT, reach)

    @cached_property
    def shifts(self) -> Array:
        """How far the profile moves from each frame to the next: (places, nt - 1), at half way.

        The frames are matched by dynamic programming, which needs no guess and lets fronts move
        either way, part and merge. On a ring there are twice the places, from x = -½ to 1½.
        """
        reach = self._bound_shift()
        spacing = np.quantile(np.diff(self.x), 0.1)  # so that a few tiny cells do not decide
        places = int(min(1 / spacing, _MOST_PLACES, _MOST_SHIFTS / reach))
        places = max(places, 4)
        most = int(reach * places) + 2
        options = np.arange(-most, most + 1)
        count, start = (2 * places, -0.5) if self._is_ring else (places, 0.0)
        halves = start + (np.arange(-most, 2 * count + most) + 1) / (2 * places)
        profiles = self._interpolate_along_x(halves[:, None], np.arange(len(self.t)))
        profiles = (profiles / self.sizes).astype("f4")
        slope = np.abs(np.diff(profiles[::2], axis=0)).sum(axis=2).mean() + 1e-12
        change_costs = (_CHANGE_COST * slope * np.abs(_CHANGES)).astype("f4")[:, None, None]
        shift_costs = (_SHIFT_COST * slope * np.abs(options)).astype("f4")[:, None]
        totals = np.full((len(options) + 4, len(self.t) - 1), np.inf, dtype="f4")
        totals[2:-2] = 0
        changes = np.empty((count, *totals[2:-2].shape), dtype=np.int8)
        sources = 2 + np.arange(len(options)) + _CHANGES[:, None]
        for place in range(count):
            window = profiles[2 * place : 2 * place + len(options)]
            candidates = totals[sources] + change_costs
            changes[place] = candidates.argmin(axis=0)
            mismatch = np.abs(window[::-1, :-1] - window[:, 1:]).sum(axis=2)
            totals[2:-2] = candidates.min(axis=0) + mismatch + shift_costs
        path, gaps = np.empty((count, len(self.t) - 1), "f4"), np.arange(len(self.t) - 1)
        chosen = totals[2:-2].argmin(axis=0)
        for place in reversed(range(count)):
            path[place] = options[chosen] / places
            chosen = chosen + _CHANGES[changes[place, chosen, gaps]]
        # A short moving average rounds off the steps of whole-numbered shifts.
        return uniform_filter1d(path, 3, axis=0, mode="nearest")

    def _find_shift(self, x: Array, frame: Array, share: Array) -> Array:
        """The shift of the path that passes each point, by bisection, since paths do not cross."""
        count, gaps = self.shifts.shape
        places, x = (count // 2, x % 1 + 0.5) if self._is_ring else (count, x)
        lead, target = (share - 0.5) * places, x * places - 0.5
        depth = int(np.abs(self.shifts).max() * places + 2).bit_length()
        index = (target.astype(np.intp) - 2 ** (depth - 1)).clip(0, count - 2)
        for power in reversed(range(depth)):
            trial = np.minimum(index + 2**power, count - 2)
            passed = trial + lead * self.shifts.take(trial * gaps + frame) <= target
            index = np.where(passed, trial, index)
        left, right = (self.shifts.take((index + k) * gaps + frame) for k in (0, 1))
        between = (target - index - lead * left) / np.maximum(1 + lead * (right - left), 1e-9)
        return left + between.clip(0, 1) * (right - left)

    def __call__(self, points: Array) -> Array:
        """Values (..., D) at `points` (..., 2) of the unit square.

        Past the last points a smooth trend goes on, within the run's range. A kink there would
        spoil the values on a wall.
        """
        values = self._interpolate(points)
        for axis, line in enumerate((self.x, self.t)):
            for last in (line[:4], line[:-5:-1]) * (len(line) > 3 and axis not in self.periodic):
                shares = (points[..., axis] - last[0]) / (last[0] - last[1])
                if not (beyond := shares > NOISE).any():
                    continue
                inner = np.repeat(points[beyond][None], 4, axis=0)
                inner[..., axis] = last[:, None]
                slopes = np.diff(self._interpolate(inner), axis=0) / np.diff(last)[:, None, None]
                rise = _continue_slopes(slopes) * (last[0] - last[1])
                values[beyond] = (values[beyond] + shares[beyond, None] * rise).clip(*self.extremes)
        return values

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest value of each field."""
        return self.values.min(axis=(0, 1)), self.values.max(axis=(0, 1))

    def _interpolate(self, points: Array) -> Array:
        x, t = points[..., 0], points[..., 1]
        if len(self.t) == 1:
            return self._interpolate_along_x(x, np.zeros(x.shape, dtype=np.intp))
        frame, share = _bracket(self.t, _wrap(self.t, t) if 1 in self.periodic else t)
        shift = self._find_shift(x, frame, share.clip(0, 1))
        before = self._interpolate_along_x(x - share * shift, frame)
        after = self._interpolate_along_x(x + (1 - share) * shift, frame + 1)
        return before + share.clip(0, 1)[..., None] * (after - before)

    def pick(self, count: int) -> tuple[Array, Array, Array]:
        """Up to `count` of its own points (k, 2), their weights in a mean, and their values."""
        lines, spread = (self.x, self.t), golden_lattice(count)
        i, j = (np.searchsorted((z[1:] + z[:-1]) / 2, at) for z, at in zip(lines, spread))
        flat, hits = np.unique(i * len(self.t) + j, return_counts=True)
        i, j = np.divmod(flat, len(self.t))
        points = np.column_stack([self.x[i], self.t[j]])
        for axis in self.periodic:
            points[:, axis] %= 1
        return points.clip(0, 1), hits / count, self.values[i, j].astype(float)

    def image(self, pixels: int) -> Array:
        """(D, pixels, pixels), each pixel the mean of two points on its diagonal."""
        grid = pixel_centres(pixels)
        mean = (self(grid - 0.25 / pixels) + self(grid + 0.25 / pixels)) / 2
        return np.moveaxis(mean, -1, 0).astype(np.float32)

    def estimate_grid_error(self) -> float:
        """The worst field's relative L¹ error of interpolating in x: about ∫ h² |u''| dx / 6."""
        steps = np.diff(self.x)[:, None, None]
        slope_jumps = np.abs(np.diff(np.diff(self.values, axis=0) / steps, axis=0))
        errors = (slope_jumps * steps[1:] * steps[:-1]).sum(axis=0) / 6
        return float((errors.mean(axis=0) / self.sizes).max())
