"""The parameters of another solver's runs, checked and named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...parameters.box import Box, Log, name_series, spread_ranges
from ...parameters.designs import check_dimension
from ...rounding import NOISE
from ...types import Array
from .arrays import as_real_array, read_ranges

MOST_SNAPSHOTS = 10_000
"""The regressions invert a matrix with a row for each, which then takes 0.8 GB."""
_MOST_CONDITION = 1e5
"""Samples whose spread has a larger condition number lie on a plane, but for rounding in a file."""


def check_names(what: str, value: Any) -> tuple[str, ...]:
    """One name, or several that are distinct and in an order."""
    names = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if isinstance(value, set | frozenset) and len(names) > 1:
        raise InputError(f"{what} is a set, which has no order; give a list")
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"{what} must be distinct names, not {names}")
    return tuple(map(str, names))


def read_names(what: str, value: Any, count: int, stem: str) -> tuple[str, ...]:
    """So many names: by default the `stem`, with numbers if there are several."""
    if value is None:
        return (stem,) if count == 1 else tuple(f"{stem}{k}" for k in range(count))
    if len(names := check_names(what, value)) != count:
        raise InputError(f"the data have {count} {what}, not {len(names)} ({', '.join(names)})")
    return names


def read_parameters(
    value: Any, names: Any, shape: tuple[int, ...]
) -> tuple[Array, tuple[str, ...]]:
    """The array (n, P) and its names. `shape` is that of u, whose axes may yet be wrong."""
    if isinstance(names, Mapping):
        names = list(spread_ranges(names))
    if isinstance(value, Mapping):
        value, names = _spread_series(value, names)
        names = read_names("parameters", list(value) if names is None else names, len(value), "mu")
        if set(names) != set(value):
            raise InputError(f"mu has {', '.join(map(str, value))}, not {', '.join(names)}")
        mu = as_real_array("mu", [value[name] for name in names]).T
    else:
        mu = as_real_array("mu", value)
    mu = mu[:, None] if mu.ndim == 1 else mu
    if mu.ndim != 2 or not mu.size:
        raise InputError(f"mu must have a row for each snapshot, but its shape is {mu.shape}")
    if len(mu) not in shape and mu.shape[1:] == shape[:1]:
        raise InputError(f"the axes of mu {mu.shape} are swapped: pass mu.T, a row per snapshot")
    if (count := len(mu)) > MOST_SNAPSHOTS:
        raise InputError(f"there are {count:,} snapshots; thin them to {MOST_SNAPSHOTS:,} or fewer")
    return mu.astype(float), read_names("parameters", names, mu.shape[1], "mu")


def _spread_series(value: Mapping[str, Any], names: Any) -> tuple[dict[str, Any], Any]:
    """A column for each member of a series (n, k), and the `names` with those of the members."""
    columns, members = dict[str, Array](), dict[str, list[str]]()
    for name, values in value.items():
        array = as_real_array("mu", values)
        members[name] = name_series(name, array.shape[1]) if array.ndim == 2 else [name]
        for twice in sorted(columns.keys() & set(members[name])):
            raise InputError(f"mu has {twice!r} twice, once within a series")
        columns |= dict(zip(members[name], array.T if array.ndim == 2 else [array]))
    if isinstance(names, str | list | tuple):
        listed = [names] if isinstance(names, str) else names
        names = [member for name in listed for member in members.get(name, [name])]
    return columns, names


def spans(unit: Array) -> bool:
    """Whether the points (n, P) vary in every direction."""
    return bool(np.linalg.cond(unit - unit.mean(axis=0)) <= _MOST_CONDITION)


def check_design(mu: Array, box: Box, spare: int) -> None:
    """Refuse samples `mu` (n, P) that are too few, repeated, or on one plane.

    They must still determine a linear fit when `spare` of them are left out for validation.
    """
    names, count, least = box.names, len(mu), len(box) + 1 + spare
    check_dimension(len(box))
    if count < least:
        raise InputError(
            f"too few snapshots: {count}, where {len(names)} parameter(s) need {least} or more"
        )
    warped = box.warp(mu)
    widths = np.ptp(warped, axis=0)
    unit = (warped - warped.mean(axis=0)) / np.where(widths > 0, widths, 1)
    for row in range(1, count):
        for same in np.flatnonzero(np.abs(unit[:row] - unit[row]).max(axis=1) < NOISE):
            raise InputError(
                f"the parameters {mu[row].tolist()} are repeated in rows {same} and {row} of mu; "
                "keep one of those snapshots"
            )
    for column in np.flatnonzero(widths == 0).tolist():
        raise InputError(f"{names[column]} is {mu[0, column]:g} in every snapshot; leave it out")
    if not spans(unit):
        raise InputError(
            f"the parameters {', '.join(names)} vary together, so one follows from the rest; "
            "leave it out"
        )


def check_inside(box: Box, mu: Array, owner: str) -> None:
    for row, column in np.argwhere(box.find_refused(mu, False)):
        raise InputError(
            f"snapshot {row} has {box.names[column]}={mu[row, column]:g}, "
            f"outside {owner} {box.bounds[column].tolist()}"
        )


def _read_bounds(value: Any, names: Sequence[str]) -> dict[str, Any]:
    """What `bounds` states for each parameter."""
    if isinstance(value, Mapping):
        if set(spread := spread_ranges(value, names)) == set(names):
            return spread
    else:
        listed = value if isinstance(value, list | tuple) else [value]
        if not any(entry is Log or isinstance(entry, Log) for entry in listed):
            listed = list(read_ranges("bounds", value, names))
        if len(listed) == len(names):
            return dict(zip(names, listed))
    raise InputError(f"bounds needs a pair (low, high) or a Log for each of {', '.join(names)}")


def read_box(mu: Array, names: tuple[str, ...], parameters: Any, bounds: Any) -> Box:
    """The box of `mu` (n, P), checked. A dict of `parameters`, or `bounds`, may state its ranges.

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
    box = Box(names, limits, logarithmic, None if np.array_equal(limits, span) else span)
    check_inside(box, mu, "its bounds")
    check_design(mu, box, 1)
    return box
