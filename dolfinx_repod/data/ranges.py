"""The ranges that a user states for a fit: of its domain and its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..parameters.box import Box, Log
from ..types import Array
from . import grids


def read_ranges(name: str, given: Any, labels: Sequence[str]) -> Array:
    """A rising pair for each label, (len(labels), 2), from rows or a dict."""
    if isinstance(given, Mapping):
        given = [given[label] for label in labels] if set(given) == set(labels) else []
    ranges = np.atleast_2d(grids.as_real_array(name, given)).astype(float)
    if ranges.shape != (len(labels), 2) or not (np.diff(ranges) > 0).all():
        raise InputError(f"{name} needs a pair (low, high) for each of {', '.join(labels)}")
    return ranges


def _entries(given: Any, names: Sequence[str]) -> dict[str, Any]:
    """What `bounds` states for each parameter."""
    if isinstance(given, Mapping):
        if set(given) == set(names):
            return dict(given)
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        if not any(entry is Log or isinstance(entry, Log) for entry in listed):
            listed = list(read_ranges("bounds", given, names))
        if len(listed) == len(names):
            return dict(zip(names, listed))
    raise InputError(f"bounds needs a pair (low, high) or a Log for each of {', '.join(names)}")


def read_box(mu: Array, names: tuple[str, ...], parameters: Any, bounds: Any) -> Box:
    """The box of `mu` (n, P), under what a dict of `parameters` and the `bounds` state.

    Each states a pair, a `Log` range, or with the data's own range `None` or `Log` itself.
    Its unit box is always the data's range, so the bounds do not change the fit.
    """
    sources = {
        "parameters": parameters if isinstance(parameters, Mapping) else {},
        "bounds": {} if bounds is None else _entries(bounds, names),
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
