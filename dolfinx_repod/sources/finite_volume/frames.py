"""A run that is kept whole, as frames at even times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from ...spaces.sampled import Reader
from ...types import Array


def interpolate_frames(frames: Array, periodic: Sequence[int]) -> Reader:
    """What reads the cells' means in `frames` (D, times, *cells) at points of the unit box."""
    steps, counts = frames.shape[1] - 1, frames.shape[2:]
    ghosts = int(len(counts) == 1 and not periodic)  # else a gauge on a side is of first order
    if ghosts:
        frames = np.dstack([_extend(frames), frames, _extend(frames[..., ::-1])])

    def look_up(points: Array) -> Array:
        places = (points[:, :-1] * counts - 0.5 + ghosts).T
        for axis in set(range(len(counts))) - set(periodic):
            places[axis] = places[axis].clip(0, frames.shape[2 + axis] - 1)
        places = np.vstack([points[:, -1] * steps, places])
        return np.array([map_coordinates(u, places, float, 1, "grid-wrap") for u in frames]).T

    return look_up


def _extend(cells: Array) -> Array:
    """What lies before the first of the `cells` (..., n), by a limited slope: (..., 1)."""
    first, second, third = (cells[..., k : k + 1] for k in range(3))
    return first + np.median([first - second, second - third, 0 * first], axis=0)
