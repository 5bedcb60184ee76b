"""The points along an axis: their bounds, and those of a staggered field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..types import Array
from .contents import Variable, Variables, base_name
from .decoding import relate_times
from .regridding import stagger, turn_towards, unwrap
from .roles import COUNTER, resembles


class Line(NamedTuple):
    """The array `name`: `values` (k,) along the dimension `dim`, or (n, k) if the runs differ.

    If the array was spread out as by `meshgrid`, `along` is the axis along which it varies.
    """

    name: str
    variable: Variable
    values: Array
    dim: str
    along: int | None = None

    @property
    def is_longitude(self) -> bool:
        units = self.variable.read_attribute("units")
        return units.startswith("degree") or base_name(self.name).lower().startswith("lon")


def read_line(name: str, variables: Variables, count: int) -> Line:
    """A coordinate, which may be spread out as by `meshgrid`. There are `count` runs, if known."""
    variable = variables[name]
    if len(shape := variable.shape) not in (1, 2, 3):
        raise InputError(f"{name} must list two or more coordinates, not have shape {shape}")
    values, dims = variable.read_floats(), variable.dims or ("",) * 3
    if values.ndim == 1:
        return Line(name, variable, values, dims[0])
    for along in reversed(range(values.ndim)):
        rows = values.swapaxes(along, -1).reshape(-1, shape[along])
        if (rows == rows[0]).all():
            return Line(name, variable, rows[0], dims[along], along)
    if values.ndim == 3:
        raise InputError(f"{name} varies along several axes; fit needs a grid of straight lines")
    listed = {one.dims for path, one in variables.items() if one.dims != (base_name(path),)}
    is_run = [bool(COUNTER.fullmatch(dim)) or (dim,) in listed for dim in variable.dims]
    if (is_run or [length == count for length in shape]) == [False, True]:
        return Line(name, variable, values.T, dims[0])
    return Line(name, variable, values, dims[1])


def read_bounds(line: Line, variables: Variables, points: Array) -> Array | None:
    """The outer faces of the cells at these `points`, if the coordinate has bounds."""
    group = line.name.removesuffix(base_name(line.name))
    bounds = variables.get(group + line.variable.read_attribute("bounds"))
    if bounds is None or sorted(bounds.shape) != [2, len(points)]:
        return None
    faces = bounds.read_floats().T if bounds.shape[1] == 2 else bounds.read_floats()
    faces = turn_towards(faces, points) if line.is_longitude else faces
    return np.array([faces.min(), faces.max()]) if np.isfinite(faces).all() else None


def find_staggered(axis: str, line: Line, variables: Variables, dim: str, n: int) -> Array | None:
    """The `n` points of another dimension `dim`, if they lie along the axis of the `line`."""
    if line.values.ndim > 1:
        return None
    grid = unwrap(line.name, line.values, line.is_longitude) if axis == "x" else line.values
    low, high = np.nanmin(grid), np.nanmax(grid)
    step = 1.5 * max(np.diff(np.sort(grid)).max(), (high - low) / n)
    for name, one in variables.items():
        is_alike = resembles(axis, name, one)
        is_along = one.is_numeric and one.shape == (n,) and one.dims == (dim,) * bool(dim)
        if is_along and (is_alike or (name == dim and abs(n - len(grid)) <= 1)):
            points = one.read_floats()
            units = {time.read_attribute("units") for time in (one, line.variable)}
            if axis == "t" and len(units - {""}) > 1:
                factor, shift = relate_times(one, line.variable)
                points = (factor * points + shift) / relate_times(line.variable, line.variable)[0]
            if axis == "x" and line.is_longitude:
                points = points + 360 * (points < low - step) - 360 * (points > high + step)
            if max(abs(points.min() - low), abs(points.max() - high)) <= step:
                return points if len(np.unique(points)) == n else None
            if is_alike:
                return None
    return stagger(grid, n) if axis != "t" and abs(n - len(grid)) == 1 else None
