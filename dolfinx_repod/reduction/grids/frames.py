"""Frames between those of a run that was saved seldom, interpolated along the fronts.

Plain interpolation in time would turn a moving front into two steps. So we find the shift d(x) with
u₀(x - d/2) ≈ u₁(x + d/2), from a wide blur to a narrow one, by the steps of Thirion (1998):

    d ← d - G(r ∇m) / G(|∇m|² + r²/ℓ²),

where r and m are the difference and the mean of those two, G is a blur, and ℓ limits the step. A
share θ of the way between the frames, u(x) = (1 - θ) u₀(x - θ d) + θ u₁(x + (1 - θ) d).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from ...domain.pixels import resample
from ...maps.splines import Lattice, interpolate
from ...types import Array
from .runs import GridRun

_STEPS, _WINDOW = 4, 2.0
"""For each blur: the steps, and the width of G and of ℓ in blurs."""
_FLAT = 1e-3
"""Where the slopes' squares are under this share of their largest, a shift stays as it is."""
_MOST_BETWEEN = 16
"""The most parts into which the time between two frames is cut."""


def fill_frames(run: GridRun, scales: Array, periodic: Sequence[int]) -> GridRun:
    """The run with so many more frames that a front moves about a cell from each to the next.

    `scales` (D,) are the fields' variations. The run's own frames stay as they are.
    """
    fields, times = run.fill() / scales.astype(np.float32)[:, None, None, None], run.lines[2]
    shifts = [_estimate_shift(*pair) for pair in itertools.pairwise(np.moveaxis(fields, -1, 0))]
    parts = int(np.clip(math.ceil(np.mean(shifts)), 1, _MOST_BETWEEN))
    frames, filled = [fields[..., 0]], [times[:1]]
    for index in range(len(times) - 1):
        first, second = fields[..., index], fields[..., index + 1]
        frames += [*blend(first, second, np.arange(1, parts) / parts, periodic), second]
        filled.append(np.linspace(times[index], times[index + 1], parts + 1)[1:])
    values = np.transpose(frames, (2, 3, 0, 1)) * scales.astype(np.float32)
    values[~np.isfinite(run.values[:, :, 0, 0])] = np.nan
    return GridRun([*run.lines[:2], np.concatenate(filled)], values)


def measure_gaps(run: GridRun, scales: Array, periodic: Sequence[int]) -> Array:
    """The mean errors (2, D) of a few frames, from their neighbours: blended plainly, and so.

    A run with only two frames cannot tell, and gets half of their difference.
    """
    fields, times = run.fill() / scales.astype(np.float32)[:, None, None, None], run.lines[2]
    errors = [] if len(times) > 2 else [[np.abs(np.diff(fields)).mean(axis=(1, 2, 3)) / 2] * 2]
    for index in sorted({*np.linspace(1, len(times) - 2, 4 if len(times) > 2 else 0).astype(int)}):
        before, middle, after = (fields[..., index + k] for k in (-1, 0, 1))
        share = (times[index] - times[index - 1]) / (times[index + 1] - times[index - 1])
        guesses = before + share * (after - before), *blend(before, after, share[None], periodic)
        errors.append([np.abs(guess - middle).mean(axis=(1, 2)) for guess in guesses])
    return np.mean(errors, axis=0) * scales


def _estimate_shift(first: Array, second: Array) -> float:
    """In cells: the volume between two frames (D, nx, ny), over their total variation."""
    variations = [np.hypot(*np.gradient(frame, axis=(1, 2))).sum() for frame in (first, second)]
    return float(np.abs(second - first).sum() / (np.mean(variations) + 1e-30))


def blend(first: Array, second: Array, shares: Array, periodic: Sequence[int]) -> list[Array]:
    """The frames (D, nx, ny) at these `shares` of the way from `first` to `second`."""
    if not len(shares):
        return []
    counts = np.array(first.shape[1:])[:, None, None]
    here, shift = (np.indices(first.shape[1:]) + 0.5) / counts, _match(first, second, periodic)
    lattice, paths = Lattice.through([here[0, :, 0], here[1, 0]]), shift / counts
    tables = [
        interpolate(frame, 2, periodic).reshape(len(frame), -1).T for frame in (first, second)
    ]

    def read(table: Array, places: Array) -> Array:
        inside = np.array([x % 1 if k in periodic else x.clip(0, 1) for k, x in enumerate(places)])
        return lattice.read(table, inside.reshape(2, -1)).T.reshape(first.shape)

    frames = []
    for share in map(float, shares):
        # The shift belongs to the middle of the path through each point.
        path = resample(paths, here + (0.5 - share) * paths, periodic)
        ends = read(tables[0], here - share * path), read(tables[1], here + (1 - share) * path)
        frames.append((1 - share) * ends[0] + share * ends[1])
    return frames


def _match(first: Array, second: Array, periodic: Sequence[int]) -> Array:
    """The shift d (2, nx, ny), in cells."""
    ends = ["wrap" if axis in periodic else "nearest" for axis in range(2)]
    counts, shift = np.array(first.shape[1:])[:, None, None], np.zeros((2, *first.shape[1:]), "f4")
    centres = np.indices(first.shape[1:]) + 0.5
    reach = np.clip(_estimate_shift(first, second), 1, counts.max() / 8)

    def blur(images: Array, width: float) -> Array:
        return gaussian_filter(images, width, mode=ends, axes=(-2, -1))

    for width in np.geomspace(reach, 1, 1 + math.ceil(np.log2(reach))):
        pair = [blur(frame, width) for frame in (first, second)]
        for _ in range(_STEPS):
            before, after = (
                resample(frame, (centres + side * shift) / counts, periodic)
                for frame, side in zip(pair, (-0.5, 0.5))
            )
            gap, slopes = after - before, np.array(np.gradient((before + after) / 2, axis=(1, 2)))
            weight = ((slopes**2).sum(axis=0) + (gap / (_WINDOW * width)) ** 2).sum(axis=0)
            weight = blur(weight, _WINDOW * width)
            pull = blur((gap * slopes).sum(axis=1), _WINDOW * width)
            shift -= pull / (weight + _FLAT * weight.max() + 1e-30)
    return shift
