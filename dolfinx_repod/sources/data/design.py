"""The parameters of another solver's runs, checked and named."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...parameters.box import Box, name_series, spread_ranges
from ...parameters.designs import check_dimension
from ...types import Array
from . import grids

MOST_SNAPSHOTS = 10_000
"""The regressions invert a matrix with a row for each, which then takes 0.8 GB."""
_MOST_CONDITION = 1e5
"""Samples whose spread has a larger condition number lie on a plane, but for rounding in a file."""
_SAME_PARAMETER = 1e-6
"""Samples closer than this share of the range count as repeats, which no interpolant can fit."""


def read_names(what: str, given: Any, count: int, stem: str) -> tuple[str, ...]:
    if given is None:
        return (stem,) if count == 1 else tuple(f"{stem}{k}" for k in range(count))
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if isinstance(given, set | frozenset) and len(names) > 1:
        raise InputError(f"{what} is a set, which has no order; give a list")
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"{what} must be distinct names, not {names}")
    if len(names) != count:
        raise InputError(f"the data have {count} {what}, not {len(names)} ({', '.join(names)})")
    return tuple(map(str, names))


def read_parameters(
    given: Any, names: Any, shape: tuple[int, ...]
) -> tuple[Array, tuple[str, ...]]:
    """The array (n, P) and its names. `shape` is that of u, whose axes may yet be wrong."""
    if isinstance(names, Mapping):
        names = list(spread_ranges(names))
    if isinstance(given, Mapping):
        given, names = _spread_series(given, names)
        names = read_names("parameters", list(given) if names is None else names, len(given), "mu")
        if set(names) != set(given):
            raise InputError(f"mu has {', '.join(map(str, given))}, not {', '.join(names)}")
        mu = grids.as_real_array("mu", [given[name] for name in names]).T
    else:
        mu = grids.as_real_array("mu", given)
    mu = mu[:, None] if mu.ndim == 1 else mu
    if mu.ndim != 2 or not mu.size:
        raise InputError(f"mu must have a row for each snapshot, but its shape is {mu.shape}")
    if len(mu) not in shape and mu.shape[1:] == shape[:1]:
        raise InputError(f"the axes of mu {mu.shape} are swapped: pass mu.T, a row per snapshot")
    return mu.astype(float), read_names("parameters", names, mu.shape[1], "mu")


def _spread_series(given: Mapping[str, Any], names: Any) -> tuple[dict[str, Any], Any]:
    """A column for each member of a series (n, k), and the `names` with those of the members."""
    columns, members = dict[str, Array](), dict[str, list[str]]()
    for name, values in given.items():
        array = grids.as_real_array("mu", values)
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
    """Refuse samples `mu` (n, P) that are too many, too few, repeated, or on one plane.

    They must still determine a linear fit when `spare` of them are left out for validation.
    """
    names, count, least = box.names, len(mu), len(box) + 1 + spare
    check_dimension(len(box))
    if count > MOST_SNAPSHOTS:
        raise InputError(f"there are {count:,} snapshots; thin them to {MOST_SNAPSHOTS:,} or fewer")
    if count < least:
        raise InputError(
            f"too few snapshots: {count}, where {len(names)} parameter(s) need {least} or more"
        )
    warped = box.warp(mu)
    widths = np.ptp(warped, axis=0)
    unit = (warped - warped.mean(axis=0)) / np.where(widths > 0, widths, 1)
    for row in range(1, count):
        for same in np.flatnonzero(np.abs(unit[:row] - unit[row]).max(axis=1) < _SAME_PARAMETER):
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
