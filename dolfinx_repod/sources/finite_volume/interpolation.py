"""The cells' means on a grid, read at any points: of a run's frames, or of a steady flow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from ...spaces.sampled import ReadPoints
from ...types import Array


def interpolate_frames(frames: Array, periodic: Sequence[int]) -> ReadPoints:
    """What reads the cells' means in `frames` (D, times, *cells) at points of the unit box."""
    steps, counts = frames.shape[1] - 1, frames.shape[2:]
    ghosts = int(len(counts) == 1 and not periodic)  # else a gauge on a side is of first order
    if ghosts:
        frames = _add_ghosts(frames, 2)

    def look_up(points: Array) -> Array:
        places = (points[:, :-1] * counts - 0.5 + ghosts).T
        for axis in set(range(len(counts))) - set(periodic):
            places[axis] = places[axis].clip(0, frames.shape[2 + axis] - 1)
        places = np.vstack([points[:, -1] * steps, places])
        return np.array([map_coordinates(u, places, float, 1, "grid-wrap") for u in frames]).T

    return look_up


def interpolate_state(
    state: Array, faces: Sequence[Array], points: Array, periodic: Sequence[int]
) -> Array:
    """`state` (D, nx, ny) at `points` (..., 2): bilinear, with a limited slope to the sides."""
    for axis in (0, 1):
        state = _add_ghosts(state, axis + 1, axis in periodic)
    places = [np.interp(points[..., a], f, np.arange(len(f)) + 0.5) for a, f in enumerate(faces)]
    return np.array([map_coordinates(field, places, order=1) for field in state])


def _add_ghosts(means: Array, axis: int, is_periodic: bool = False) -> Array:
    """The `means` with one more cell at each end of an `axis`, by the minmod slope or the join."""

    def extend(rows: Array) -> Array:
        near, far = rows[0] - rows[1], rows[1] - rows[2]
        return rows[0] + np.clip(near, np.minimum(far, 0), np.maximum(far, 0))

    rows = np.moveaxis(means, axis, 0)
    ghosts = (rows[-1], rows[0]) if is_periodic else (extend(rows), extend(rows[::-1]))
    first, last = (np.expand_dims(ghost, axis) for ghost in ghosts)
    return np.concatenate([first, means, last], axis)
