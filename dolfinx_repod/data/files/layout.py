"""Which axis of a field's array is which, and one run read from it in the order x, y, t, field."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from ...errors import InputError, spell
from ...types import Array
from .contents import Variable, base_name
from .roles import Line, UnclearError, ask

Lines = Mapping[str, Line]
Order = tuple[str, ...]
"""For each axis of an array: x, y, t, "field", or a dimension along which the runs lie."""

RUN, FIELD = "run", "field"
MOST_UNNAMED_FIELDS = 6
"""A longer axis that has no names is more likely a coordinate that was not given."""


def is_pdebench(lines: Lines, name: str) -> bool:
    """It stacks runs beside `x-coordinate`, or gives each a group with `data` and `grid/x`."""
    return lines["x"].name == "x-coordinate" or (lines["x"].name, name) == ("grid/x", "data")


def _list_lengths(lines: Lines, axis: str) -> set[int]:
    """PDEBench's stacked files list one time more than they have frames."""
    length = lines[axis].values.shape[-1]
    return {length, length - 1} if lines[axis].name == "t-coordinate" else {length}


def has_axes(variable: Variable, lines: Lines, stacked: bool) -> bool:
    """Whether an array may be a field, of all runs if they are `stacked`."""
    if not variable.is_numeric or len(variable.shape) < len(lines) + stacked:
        return False
    if is_named(variable, lines):
        return {line.dim for line in lines.values()} <= set(variable.dims or ())
    lengths = [max(_list_lengths(lines, a) & set(variable.shape), default=0) for a in lines]
    return not Counter(lengths) - Counter(variable.shape)


def is_named(variable: Variable, lines: Lines) -> bool:
    return variable.dims is not None and all(line.dim for line in lines.values())


def order_by_name(name: str, variable: Variable, lines: Lines, run_dims: Sequence[str]) -> Order:
    dims = variable.dims or ()
    known = {str(line.dim): axis for axis, line in lines.items()} | {dim: dim for dim in run_dims}
    if len(known) < len(run_dims) + len(lines):
        raise UnclearError(
            f"{', '.join(line.name for line in lines.values())} and the runs share a dimension; "
            "fit needs a grid with one dimension for each axis"
        )
    for dim in known.keys() - set(dims):
        raise UnclearError(f"{name} does not vary along {dim}; choose fields with {ask('fields')}")
    if len(others := [dim for dim in dims if dim not in known]) > 1:
        raise UnclearError(
            f"{name} has the dimensions {', '.join(others)}, which are no axes and have no "
            f"parameters; name their coordinates with {ask('y')}, {ask('t')} or {ask('parameters')}"
        )
    return tuple(known.get(dim, FIELD) for dim in dims)


def order_by_length(
    name: str,
    variable: Variable,
    lines: Lines,
    count: int,
    given: Sequence[str] | None,
    is_native: bool,
) -> Order:
    """The array holds `count` runs, or with 0 a single one.

    Where lengths are equal, the order `given` decides, or the custom of the file's kind.
    """
    shape, flag = variable.shape, spell("order")
    lengths = {axis: _list_lengths(lines, axis) for axis in lines}
    lengths = {RUN: {count}, **lengths} if count else lengths
    usual = (*lengths, FIELD)[: max(len(shape), len(lengths))]
    fitting = [
        order
        for order in permutations(usual)
        if len(order) == len(shape)
        and all(n in lengths.get(role, {n}) for role, n in zip(order, shape))
    ]
    if given is not None:
        stated = tuple(role for role in given if role != FIELD or FIELD in usual)
        if stated in fitting:
            return stated
        if fitting:
            raise UnclearError(f"{name} cannot have those axes; try {flag} {' '.join(fitting[0])}")
    if not fitting:
        wanted = ", ".join(f"{role}: {max(lengths[role])}" for role in lengths)
        raise UnclearError(
            f"{name} has the shape {shape}, but needs the axes ({wanted}) and perhaps one for the "
            f"fields; name other arrays with {ask('x')}, {ask('y')}, {ask('t')} or {ask('u')}"
        )
    time_first = tuple(role for role in (RUN, "t", "x", "y", FIELD) if role in usual)
    if is_pdebench(lines, name) and time_first in fitting:
        return time_first
    if len(fitting) == 1 or (is_native and base_name(name) == "u" and usual in fitting):
        return fitting[0]
    likely, reason = _break_tie(fitting, usual, lines)
    if likely is None:
        first, second = (f"{flag} {' '.join(order)}" for order in fitting[:2])
        raise UnclearError(
            f"some axes of {name} are equally long; say which, as {first} or {second}"
        )
    other = next(order for order in fitting if order != likely)
    warnings.warn(f"{name} is read {reason}; if not, say {flag} {' '.join(other)}", stacklevel=2)
    return likely


def _break_tie(fitting: list[Order], usual: Order, lines: Lines) -> tuple[Order | None, str]:
    """The likely one of several orders that fit an array's shape, if there is one, and why."""
    spread = {axis: line.along for axis, line in lines.items() if line.along is not None}
    meshed = sorted(spread, key=spread.__getitem__)
    alike = [order for order in fitting if [role for role in order if role in spread] == meshed]
    if len(alike) == 1 and len(set(spread.values())) == len(spread):
        return alike[0], f"with {' before '.join(meshed)}, as {lines[meshed[0]].name} is laid out"
    swapped = tuple({"x": "y", "y": "x"}.get(role, role) for role in usual)
    if fitting == [usual, swapped]:
        return usual, "with x before y"
    return None, ""


def read_run(fields: Sequence[tuple[Variable, Order]], axes: Order, at: Mapping[str, int]) -> Array:
    """The run that lies `at` these places along the runs' dimensions: (*axes, D)."""
    parts = []
    for variable, order in fields:
        values = variable.read(tuple(at.get(role, slice(None)) for role in order))
        left = [role for role in order if role not in at]
        values = values.transpose([left.index(role) for role in (*axes, FIELD) if role in left])
        parts.append(values if FIELD in left else values[..., None])
    if len({part.shape[:-1] for part in parts}) > 1:
        raise InputError("the fields have different numbers of frames")
    if len(parts) == 1:
        return parts[0]
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts, axis=-1)


def select_points(name: str, line: Array, length: int) -> Array:
    """The places of a coordinate's first `length` points in rising order, without NaN padding."""
    kept = np.flatnonzero(~np.isnan(line[:length]))
    kept = kept[np.argsort(line[kept], kind="stable")]
    if len(kept) < 2:
        raise InputError(f"{name} must list two or more coordinates")
    return kept
