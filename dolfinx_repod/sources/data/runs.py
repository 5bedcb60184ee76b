"""Another solver's runs on grids of one to three axes, checked, and read one at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.contents import LazyRuns, check_size
from ...io.decoding import unpack_array
from ...rounding import NOISE
from ...symbolic.reliefs import find_nearest
from ...types import Array
from . import arrays

_ZERO_FIELD = 1e-12
"""A field under this share of the largest is only rounding, and takes the largest one's scale."""
_CLEAR_CHANGE = 1e-3
"""A step by this share of the field's size is no tail of a distant wave."""


@dataclass(frozen=True, eq=False)
class Runs:
    """`lines[k]` has the rising coordinates of run k along each of the `axes`.

    `scales` and `sizes` (D,) are the largest and the mean magnitude of each field. `mask`
    (*space, D) marks the cells of the first run that never have a value, if there are any.
    `ends_agree` says for each axis whether its last point repeats its first in every run. It is
    None if the runs are flat there, so that they would agree either way.
    """

    axes: tuple[str, ...]
    lines: list[tuple[Array, ...]]
    source: LazyRuns
    scales: Array
    sizes: Array
    mask: Array | None
    ends_agree: tuple[bool | None, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def read(self, row: int, fill: bool = True) -> Array:
        """Run `row` as (*axes, D). A masked cell takes the nearest values, or else is NaN."""
        values = self.source[row]
        values = values.reshape(*values.shape[: len(self.axes)], -1)
        if self.mask is not None:
            plain, mask = np.ma.getdata(values), _find_mask(values, self.axes)
            hidden = _spread(mask.any(axis=-1, keepdims=True), plain.shape, self.axes)
            values = _fill(plain, mask) if fill else np.where(hidden, np.nan, plain)
        return np.ascontiguousarray(np.ma.getdata(values))

    def scale_lines(self, row: int, bounds: Array) -> list[Array]:
        """The coordinates of a run, with the `bounds` of each axis at 0 and 1."""
        return [(line - low) / (high - low) for line, (low, high) in zip(self.lines[row], bounds)]


def _find_mask(values: Array, axes: tuple[str, ...]) -> Array:
    """The cells (*space, D) of a run (*axes, D) that have no value at any time."""
    missing = np.ma.getmaskarray(values) | np.isnan(np.ma.getdata(values))
    return missing.all(axis=-2) if "t" in axes else missing


def _fill(values: Array, mask: Array) -> Array:
    """Each field's masked cells take its nearest values."""
    fields = (values[..., k][find_nearest(~mask[..., k])] for k in range(values.shape[-1]))
    return np.stack([*fields], axis=-1)


def as_sequence(u: Any) -> tuple[LazyRuns, tuple[int, ...]]:
    """The runs, unread where `u` allows it, and the shape of `u` as far as it has one."""
    if isinstance(u, np.ndarray) and u.dtype.hasobject and u.ndim == 1:
        u = list(u)
    if isinstance(u, list | tuple | LazyRuns):
        shape: tuple[int, ...] = (len(u),)
    else:
        is_indexed_by_row = getattr(u, "shape", ()) and not hasattr(u, "columns")
        u = u if is_indexed_by_row else arrays.as_numbers("u", u)
        shape = tuple(u.shape)

    def read(row: int) -> Array:
        return arrays.as_numbers("u", unpack_array("u", u, row) if shape[1:] else u[row])

    readers = [partial(read, row) for row in range(shape[0] if shape else 0)]
    return LazyRuns(readers, u.extents if isinstance(u, LazyRuns) else {}), shape


def read_lines(name: str, points: Any, count: int) -> list[Array]:
    """The coordinates of each of `count` runs, from one list of them or one for each run."""
    is_array = isinstance(points, np.ndarray) and not points.dtype.hasobject
    if isinstance(points, list | tuple | np.ndarray) and np.iterable(points) and len(points):
        is_nested = np.iterable(points[0]) and len(list(points[0])) > 1
        if is_nested and (len(points) == count or not is_array):
            if len(points) != count:
                raise InputError(f"{name} has the points of {len(points)} runs, and mu has {count}")
            first = arrays.as_coordinates(f"{name}[0]", points[0])
            own = [arrays.as_coordinates(f"{name}[{k}]", line) for k, line in enumerate(points)]
            return [first if np.array_equal(line, first) else line for line in own]
    return [arrays.as_coordinates(name, points)] * count


def read_runs(
    coordinates: Mapping[str, Any], source: LazyRuns, shape: tuple[int, ...], count: int
) -> Runs:
    """Check `count` runs, in one pass. `source` and `shape` come from `as_sequence`."""
    axes = tuple(coordinates)
    lines = list(zip(*(read_lines(name, points, count) for name, points in coordinates.items())))
    if len(shape) != 1 or len(source) != count:
        whole = shape if len(shape) != 1 or not len(source) else (*shape, *source[0].shape)
        arrays.check_layout("u", whole, (count, *map(len, lines[0])), ("mu", *axes))
    if len(axes) < 3:  # these are all kept in memory
        check_size(4 * sum(int(np.prod([len(line) for line in own])) for own in lines))
    scales: list[Array] = []
    masks: list[Array] = []  # of the first run and the latest
    sizes, changes = [], np.zeros((len(axes), 3))
    for row, own in enumerate(lines):
        stored = source[row]
        arrays.check_layout(f"u[{row}]", stored.shape, tuple(map(len, own)), axes)
        values = stored.reshape(*map(len, own), -1)
        if scales and values.shape[-1] != len(scales[0]):
            raise InputError(f"u[{row}] has {values.shape[-1]} fields, and u[0] {len(scales[0])}")
        masks[1:] = [_check_values(stored, values, row, axes)]
        if row:
            _check_masks(masks, source, row, lines, axes)
        plain = np.ma.getdata(values)
        plain = _fill(plain, masks[-1]) if masks[-1].any() else plain
        magnitudes = np.abs(plain).reshape(-1, values.shape[-1])
        scales.append(magnitudes.max(axis=0))
        sizes.append(magnitudes.mean(axis=0, dtype=float))
        divisors = np.where(scales[-1], scales[-1], 1)
        for axis in range(len(axes)):
            for k, pair in enumerate(([0, -1], [0, 1], [-2, -1])):
                gaps = np.ptp(plain.take(pair, axis), axis=axis) / divisors
                changes[axis, k] = max(changes[axis, k], gaps.max())
    largest, mean = np.max(scales, axis=0).astype(float), np.mean(sizes, axis=0)
    absent = largest <= _ZERO_FIELD * largest.max()
    largest[absent] = mean[absent] = largest.max() or 1.0
    mask = masks[0] if masks[0].any() else None
    return Runs(axes, lines, source, largest, mean, mask, tuple(_compare_ends(*c) for c in changes))


def _compare_ends(across: float, first: float, last: float) -> bool | None:
    """Whether the ends are one point, from the changes across them and in the steps beside them."""
    beside = min(first, last)
    if across > max(NOISE, _CLEAR_CHANGE * beside):
        return False
    return True if beside > _CLEAR_CHANGE else None


def _spread(mask: Array, shape: tuple[int, ...], axes: tuple[str, ...]) -> Array:
    return np.broadcast_to(mask[..., None, :] if "t" in axes else mask, shape)


def _check_values(stored: Array, values: Array, row: int, axes: tuple[str, ...]) -> Array:
    """A run's mask. Every other value must be finite, and each field must have some."""
    mask = _find_mask(values, axes)
    mask &= ~mask.reshape(-1, mask.shape[-1]).all(axis=0)
    bad = np.ma.getmaskarray(values) | ~np.isfinite(np.ma.getdata(values))
    if (bad := bad & ~_spread(mask, values.shape, axes)).any():
        arrays.refuse_value("u", stored, bad.reshape(stored.shape), (row,))
    return mask


def _check_masks(
    masks: list[Array],
    source: LazyRuns,
    row: int,
    lines: list[tuple[Array, ...]],
    axes: tuple[str, ...],
) -> None:
    """The first run and this `row` must have the same `masks`, or on other grids both have one."""
    is_same_grid = all(a is b for a, b, name in zip(lines[0], lines[row], axes) if name != "t")
    for run, mask, other in ((row, masks[1], masks[0]), (0, masks[0], masks[1])):
        extra = mask & ~(other if is_same_grid else other.any())
        if extra.any():
            stored = source[run]
            bad = _spread(extra, (*map(len, lines[run]), extra.shape[-1]), axes)
            arrays.refuse_value("u", stored, bad.reshape(stored.shape), (run,))
