"""The physical domain: its axes, its sides, and its map from the unit square or cube.

Meshes, maps and modes live on the unit square, or for (x, y, t) on the unit cube. The map from
there is affine for a box, and a `Shape` otherwise. A steady law in x alone is solved on the square
too, as one in which nothing varies or flows along the second axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arguments import as_floats
from ..errors import InputError
from ..symbolic.formula import Formula, as_formula, substitute
from ..types import Array
from .shape import COORDINATES, Shape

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
    """The box with `bounds` along the `axes`: x; x and t; x and y; or x, y and t.

    `bounds` has a row for each axis, and for x alone a second row (0, 1). With a `shape` it is the
    box that holds the shape for every parameter. The two sides of each axis whose number is in
    `periodic` are joined. `seams` lists, for each of the first two axes, the coordinates in the
    unit square of lines that meshes follow and maps leave in place: those through corners of a
    side. If x `is_longitude`, a point may be given a turn of 360 away.
    """

    axes: tuple[str, ...]
    bounds: Array
    periodic: tuple[int, ...] = ()
    shape: Shape | None = None
    seams: tuple[tuple[float, ...], ...] = ((), ())
    is_longitude: bool = False

    @property
    def steady(self) -> bool:
        """Whether no axis is time."""
        return "t" not in self.axes

    @property
    def dimension(self) -> int:
        """The number of axes in space."""
        return len(self.axes) - (not self.steady)

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    @property
    def inputs(self) -> tuple[str, ...]:
        """The input by which formulas read each coordinate. On a square, y may be time."""
        return ("x", "y", "t")[: len(self.bounds)]

    @property
    def sides(self) -> list[str]:
        """The names of the sides in space that are not joined to another."""
        axes = set(range(self.dimension)) - set(self.periodic)
        return [name for name, side in SIDES.items() if side.axis in axes]

    @property
    def lengths(self) -> Array:
        """The extent along each axis."""
        return self.bounds[:, 1] - self.bounds[:, 0]

    def normal(self, side: str) -> list[Formula]:
        """The outward unit normal of a side, with a component for each axis in space."""
        axis, outward = SIDES[side].axis, SIDES[side].outward
        if self.shape is None:
            return [as_formula(outward * (d == axis)) for d in range(self.dimension)]
        return substitute(self.shape.normal(axis, outward), {COORDINATES[axis]: SIDES[side].end})

    def broadcast(self, *coordinates: Any) -> Array:
        """The user's coordinates, one for each axis, as an array (axes, ...)."""
        if len(coordinates) != len(self.axes):
            raise InputError(f"a point is ({', '.join(self.axes)}), not {len(coordinates)} numbers")
        try:
            points = np.array(np.broadcast_arrays(*map(as_floats, coordinates)))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the points must be numbers that broadcast: {error}") from None
        if self.is_longitude:
            points[0] -= 360 * np.nan_to_num(
                np.rint((points[0] - self.bounds[0].mean()) / 360), posinf=0, neginf=0
            )
        return points

    def to_unit(self, *coordinates: Any) -> Array:
        """Physical points of the box as (2 or 3, ...) in the unit square or cube.

        They must lie in the box, except along a periodic axis. For a shape, see `Shape.invert`.
        """
        points = self.broadcast(*coordinates)
        for axis, (name, (low, high)) in enumerate(zip(self.axes, self.bounds)):
            unit = points[axis, ...]
            unit -= low
            unit /= high - low
            least, most = unit.min(initial=0.0), unit.max(initial=1.0)
            if axis in self.periodic and np.isfinite([least, most]).all():
                unit %= 1
            elif not (least >= -_SLACK and most <= 1 + _SLACK):
                inside = np.abs(unit - 0.5) <= (1e300 if axis in self.periodic else 0.5 + _SLACK)
                value = self.broadcast(*coordinates)[axis][~inside].flat[0]
                raise InputError(f"{name}={value:.8g} is outside the domain [{low:g}, {high:g}]")
            elif least < 0 or most > 1:
                unit.clip(0, 1, out=unit)
        return np.concatenate([points, np.full_like(points, 0.5)]) if self.is_line else points

    def wrap(self, points: Array) -> Array:
        """`points` (..., 2 or 3) of the unit square or cube, brought back along periodic axes."""
        if not self.periodic:
            return points
        return np.where(np.isin(np.arange(points.shape[-1]), self.periodic), points % 1, points)

    def from_unit(self, points: Array, mu: Array | None = None) -> Array:
        """Points (..., 2 or 3) of the unit square or cube as physical ones. A shape needs `mu`."""
        if self.shape is None:
            return self.bounds[:, 0] + points * self.lengths
        assert mu is not None
        return self.shape(points.clip(0, 1), mu)

    def describe(self, point: Array, mu: Array) -> str:
        """A point of the unit square or cube, in the user's terms."""
        place = self.from_unit(self.wrap(point), mu)
        return ", ".join(f"{name}={value:.4g}" for name, value in zip(self.axes, place))
