"""The physical domain: its axes, its sides, and its map to the unit square.

Meshes, maps and modes live on the unit square. The domain is a rectangle, so that map is affine.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arguments import as_floats
from ..errors import InputError
from ..types import Array

_SLACK = 1e-7
"""A point may lie outside by this share of the range: about the rounding of single precision."""


class Side(NamedTuple):
    """Where coordinate `axis` of the unit square equals `end`, which is 0 or 1."""

    axis: int
    end: int

    @property
    def outward(self) -> int:
        """The component of the outward unit normal along the `axis`."""
        return 2 * self.end - 1


SIDES = {"left": Side(0, 0), "right": Side(0, 1), "bottom": Side(1, 0), "top": Side(1, 1)}
"""Meshes and forms number the sides in this order."""


def find_nearest_side(points: Array) -> Array:
    """The number of the side that is nearest to each of `points` (..., 2) in the unit square."""
    return np.argmin([np.abs(points[..., axis] - end) for axis, end in SIDES.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Domain:
    """The rectangle with `bounds` (2, 2) along the `axes`, which are x and t, or x and y."""

    axes: tuple[str, ...]
    bounds: Array

    @property
    def steady(self) -> bool:
        """Whether no axis is time."""
        return "t" not in self.axes

    @property
    def lengths(self) -> Array:
        """The extent along each axis."""
        return self.bounds[:, 1] - self.bounds[:, 0]

    def to_unit(self, x: Any, y: Any) -> Array:
        """Physical points as (2, ...) in the unit square, which they must lie in."""
        try:
            points = np.array(np.broadcast_arrays(as_floats(x), as_floats(y)))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the points must be numbers that broadcast: {error}") from None
        for axis, (low, high) in enumerate(self.bounds):
            unit = (points[axis] - low) / (high - low)
            if unit.size and not (unit.min() >= -_SLACK and unit.max() <= 1 + _SLACK):
                value = points[axis][~(np.abs(unit - 0.5) <= 0.5 + _SLACK)].flat[0]
                name = self.axes[axis]
                raise InputError(f"{name}={value:.8g} is outside the domain [{low:g}, {high:g}]")
            points[axis] = unit
        return points.clip(0, 1)

    def from_unit(self, points: Array) -> Array:
        """(..., 2) in the unit square to physical points."""
        return self.bounds[:, 0] + points * self.lengths
