"""The ranges that a user states for a fit: of its domain and its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...domain.domain import Domain
from ...errors import AccuracyWarning, InputError, spell
from ...parameters.box import Box, Log, spread_ranges
from ...types import Array
from . import grids
from .runs import Extent, Runs


def read_ranges(name: str, given: Any, labels: Sequence[str]) -> Array:
    """A rising pair for each label, (len(labels), 2), from rows or a dict."""
    if isinstance(given, Mapping):
        given = [given[label] for label in labels] if set(given) == set(labels) else []
    ranges = np.atleast_2d(grids.as_real_array(name, given)).astype(float)
    if ranges.shape != (len(labels), 2) or not (np.diff(ranges) > 0).all():
        raise InputError(f"{name} needs a pair (low, high) for each of {', '.join(labels)}")
    return ranges


def _read_periodic(given: Any, axes: tuple[str, ...]) -> tuple[int, ...]:
    space = [axis for axis in axes if axis != "t"]
    if given is None or isinstance(given, bool | np.bool_):
        given = space if given else []
    names = list(given) if isinstance(given, list | tuple | set | frozenset) else [given]
    if not all(isinstance(name, str) and name in space for name in names):
        raise InputError(
            f"{spell('periodic')} is True or names axes in space ({', '.join(space)}), "
            f"not {given!r:.40}"
        )
    return tuple(k for k, axis in enumerate(axes) if axis in names)


def _list_lines(runs: Runs, axis: int) -> list[Array]:
    """The distinct coordinates along an axis."""
    return list({id(own[axis]): own[axis] for own in runs.lines}.values())


def check_domain(runs: Runs, bounds: Array, owner: str) -> None:
    """Each run must cover the `bounds`. One with points of its own may also pass them."""
    for axis, (name, ends) in enumerate(zip(runs.axes, bounds)):
        lines = _list_lines(runs, axis)
        for line in lines:
            grids.check_covers(name, line, ends, owner, may_pass=len(lines) > 1)


def _infer_range(runs: Runs, axis: int, is_periodic: bool) -> Array:
    """The range that all the runs cover."""
    name, lines = runs.axes[axis], _list_lines(runs, axis)
    agree, extent = runs.ends_agree[axis], runs.source.extents.get(name, Extent())
    if extent.is_exact and len(lines) == 1:
        return np.array(grids.reach_points(extent.ends.tolist(), lines[0]))
    ranges = np.array(
        [grids.infer_period(one, agree) if is_periodic else grids.infer_range(one) for one in lines]
    )
    common = np.array([ranges[:, 0].max(), ranges[:, 1].min()])
    widest = np.array([ranges[:, 0].min(), ranges[:, 1].max()])
    if np.abs(widest - common).max() > max(np.diff(line).max() for line in lines):
        note = f"{name} spans [{widest[0]:g}, {widest[1]:g}], but not in every run"
        if is_periodic or common[0] >= common[1]:
            raise InputError(f"{note}; the runs need a range in common")
        warnings.warn(
            f"{note}, so the model covers [{common[0]:g}, {common[1]:g}]; "
            "leave out any run that stopped early",
            AccuracyWarning,
            stacklevel=5,
        )
        return common
    if is_periodic:
        return common
    # Times are not extrapolated to the end of a longer run, unless only rounding parts the two.
    if name != "t" or np.abs(widest - common).max() < 1e-6 * np.abs(widest).max():
        common = np.array(
            grids.reach_points(common.tolist(), np.concatenate([*lines, extent.ends]))
        )
    return common


def read_domain(runs: Runs, given: Any, periodic: Any) -> Domain:
    """The domain that is `given`, or else the one that the `runs` cover."""
    joined = _read_periodic(periodic, runs.axes)
    if given is None:
        bounds = np.array([_infer_range(runs, k, k in joined) for k in range(len(runs.axes))])
    else:
        bounds = read_ranges("domain", given, runs.axes)
        check_domain(runs, bounds, "the domain")
        for axis in set(range(len(bounds))) - set(joined):
            if len(lines := _list_lines(runs, axis)) == 1:
                bounds[axis] = grids.reach_points(bounds[axis], lines[0])
    bounds = bounds if len(bounds) > 1 else np.vstack([bounds, [0, 1]])
    is_longitude = runs.source.extents.get("x", Extent()).is_unwrapped
    return Domain(runs.axes, bounds, joined, is_longitude=is_longitude)


def _read_bounds(given: Any, names: Sequence[str]) -> dict[str, Any]:
    """What `bounds` states for each parameter."""
    if isinstance(given, Mapping):
        if set(spread := spread_ranges(given, names)) == set(names):
            return spread
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        if not any(entry is Log or isinstance(entry, Log) for entry in listed):
            listed = list(read_ranges("bounds", given, names))
        if len(listed) == len(names):
            return dict(zip(names, listed))
    raise InputError(f"bounds needs a pair (low, high) or a Log for each of {', '.join(names)}")


def read_box(mu: Array, names: tuple[str, ...], parameters: Any, bounds: Any) -> Box:
    """The box of `mu` (n, P). Its ranges may be stated by a dict of `parameters`, or by `bounds`.

    An entry is a pair or a `Log(low, high)`. `None` and the bare class `Log` take the data's range.
    The unit box is always the data's range, so the bounds do not change the fit.
    """
    sources = {
        "parameters": spread_ranges(parameters, names) if isinstance(parameters, Mapping) else {},
        "bounds": {} if bounds is None else _read_bounds(bounds, names),
    }
    span = np.column_stack([mu.min(axis=0), mu.max(axis=0)])
    limits, logarithmic = span.copy(), np.zeros(len(names), dtype=bool)
    for column, name in enumerate(names):
        stated = []
        for source, entries in sources.items():
            entry = entries.get(name)
            logarithmic[column] |= entry is Log or isinstance(entry, Log)
            if entry is not None and entry is not Log:
                ends = (entry.low, entry.high) if isinstance(entry, Log) else entry
                stated.append(read_ranges(source, ends, [name])[0].tolist())
        if stated and stated[0] != stated[-1]:
            raise InputError(f"parameters and bounds give {name} different ranges; keep one")
        limits[column] = stated[0] if stated else span[column]
        if logarithmic[column] and limits[column, 0] <= 0:
            raise InputError(f"the logarithmic range of {name!r} must be positive")
    return Box(names, limits, logarithmic, None if np.array_equal(limits, span) else span)
