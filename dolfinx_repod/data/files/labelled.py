"""An xarray Dataset or DataArray as `Contents`. xarray itself is never imported."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .contents import Contents, Variable
from .packing import unpack_variable
from .roles import AXIS_NAMES, COMPONENT


def is_labelled(given: Any) -> bool:
    return hasattr(given, "coords") and hasattr(given, "dims")


def order_dimensions(array: Any, axes: Sequence[str]) -> Any:
    """A DataArray of runs as (run, *axes, field), if its dimensions' names say which is which."""
    named = [[dim for dim in array.dims if AXIS_NAMES[axis].fullmatch(str(dim))] for axis in axes]
    if any(len(dims) != 1 for dims in named):
        return array
    order = [dims[0] for dims in named]
    rest = [dim for dim in array.dims if dim not in order]
    rest.sort(key=lambda dim: bool(COMPONENT.fullmatch(str(dim))))
    return array.transpose(*rest[:1], *order, *rest[1:])


def list_dataset(dataset: Any) -> Contents:
    """A variable that xarray has not loaded is read one run at a time."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="u" if dataset.name is None else dataset.name)
    variables = {}
    for key, stored in dataset.variables.items():
        name = str(key)
        if stored.dtype.kind in "mM":
            stored = stored.to_base_variable().copy(data=_count_seconds(name, stored))
        fetch = partial(unpack_variable, name, stored)
        found = Variable.of(stored.shape, stored.dtype, fetch, map(str, stored.dims), stored.attrs)
        variables[name] = replace(found, is_coordinate=key in dataset.coords)
    return Contents(variables)


def _count_seconds(name: str, stored: Any) -> Any:
    times = stored.values
    if times.dtype.kind == "M":
        first = np.nanmin(times)
        times = times - first
        if times.size > 1:
            start = np.datetime_as_string(first, "s")
            warnings.warn(f"{name} holds dates, and is read as seconds since {start}", stacklevel=4)
    return times / np.timedelta64(1, "s")
