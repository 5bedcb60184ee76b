"""From a file's contents to the arguments of `fit`, with each run unread until it is needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...types import Array
from . import layout, parameters, roles
from .contents import Contents, Variables, check_size
from .fields import find_fields, name_fields
from .layout import RUN, Lines, Order
from .parameters import Design
from .roles import Choices, UnclearError, ask


@dataclass(frozen=True)
class LazyRuns(Sequence[Any]):
    """Runs that are read from their files each time that they are asked for."""

    readers: Sequence[Callable[[], Any]]

    def __len__(self) -> int:
        return len(self.readers)

    def __getitem__(self, row: Any) -> Any:
        return self.readers[row]()


class Arrays(NamedTuple):
    """`mu` (n, P), and for each axis its coordinates, or a list of those of each run."""

    mu: Array
    coordinates: dict[str, Any]
    u: LazyRuns
    parameters: Sequence[str] | None
    fields: Sequence[str] | None


class _Run(NamedTuple):
    lines: dict[str, Array]
    read: Callable[[], Array]


def arrange(
    contents: Contents, choices: Choices, mu: Array | None = None, names: Any = None
) -> Arrays:
    """Find the runs in a file. A table may give their parameters `mu` (n, P), with `names`."""
    table = None if mu is None else Design(mu, names, {RUN: len(mu)})
    try:
        if contents.members:
            design, runs, fields = _arrange_members(contents, choices, table)
        else:
            design, runs, fields = _arrange_stack(contents, choices, table)
    except UnclearError as error:
        raise contents.error(str(error)) from None
    coordinates: dict[str, Any] = {}
    for axis, first in runs[0].lines.items():
        own = [run.lines[axis] for run in runs]
        coordinates[axis] = first if all(np.array_equal(line, first) for line in own) else own
    u = LazyRuns([run.read for run in runs])
    return Arrays(design.mu, coordinates, u, choices.parameters or design.names, fields)


def _read_lines(variables: Variables, choices: Choices, count: int) -> Lines:
    axes = roles.find_axes(variables, choices)
    if not {"y", "t"} <= axes.keys():  # only runs in (x, y, t) are streamed
        check_size(variables["u"].nbytes if "u" in variables else 0)
    if "x" not in axes:
        problem = "no array 'x'" if "mu" in variables else "no array 'mu' and no 'x'"
        raise UnclearError(f"it has {problem}; name the coordinates with {ask('x')} and {ask('t')}")
    return {axis: roles.read_line(name, variables, count) for axis, name in axes.items()}


def _make_run(
    variables: Variables, lines: Lines, orders: dict[str, Order], at: dict[str, int], row: int
) -> _Run:
    """Run number `row`, which lies `at` these places along the dimensions of the runs."""
    fields = [(variables[name], order) for name, order in orders.items()]
    first, order = fields[0]
    read = partial(layout.read_run, fields, tuple(lines), at)
    own = {
        a: line.values[row] if line.values.ndim > 1 else line.values for a, line in lines.items()
    }
    kept = {a: layout.select_points(a, own[a], first.shape[order.index(a)]) for a in lines}
    if at and "t" in lines and first.dims:
        # Runs with their own times are padded with empty frames when xarray joins them.
        values = read()
        empty = (np.ma.getmaskarray(values) | np.isnan(np.ma.getdata(values))).all(axis=-1)
        filled = ~empty.reshape(-1, empty.shape[-1]).all(axis=0)[kept["t"]]
        kept["t"] = kept["t"][filled] if filled.sum() > 1 else kept["t"]

    def read_kept() -> Array:
        values = read()
        values = values[..., 0] if values.shape[-1] == 1 else values
        for axis, places in enumerate(kept.values()):
            if not np.array_equal(places, np.arange(values.shape[axis])):
                values = values.take(places, axis=axis)
        return values

    return _Run({axis: own[axis][kept[axis]] for axis in lines}, read_kept)


def _arrange_stack(
    contents: Contents, choices: Choices, table: Design | None
) -> tuple[Design, list[_Run], Sequence[str] | None]:
    """All runs lie in one array for each field."""
    variables = contents.variables
    mu = [] if table else parameters.find_mu(variables, choices)
    count = len(table.mu) if table else max(variables[mu[0]].shape, default=0) if mu else 0
    lines = _read_lines(variables, choices, count)
    fields = find_fields(variables, choices, lines, True, mu)
    first = variables[fields[0]]
    if all(layout.is_named(variables[name], lines) for name in fields):
        design = parameters.read_named(variables, mu, first, lines, table)
        orders = {
            n: layout.order_by_name(n, variables[n], lines, [*design.lengths]) for n in fields
        }
    else:
        design = table or parameters.read_unnamed(variables, mu, first, lines)
        how = (lines, len(design.mu), choices.order, contents.is_native)
        orders = {n: layout.order_by_length(n, variables[n], *how) for n in fields}
    for line in lines.values():
        if line.values.ndim > 1 and len(line.values) != len(design.mu):
            raise UnclearError(f"{line.name} is neither one line of points nor one for each run")
    names = name_fields(variables, choices, lines, orders)
    runs = [
        _make_run(variables, lines, orders, dict(zip(design.lengths, place)), row)
        for row, place in enumerate(np.ndindex(*design.lengths.values()))
    ]
    return design, runs, names


def _arrange_members(
    contents: Contents, choices: Choices, table: Design | None
) -> tuple[Design, list[_Run], Sequence[str] | None]:
    """Each run has its own file, group or cell. The first one settles which arrays are read."""
    runs, names = [], None
    for label, own in contents.members.items():
        variables = {**contents.variables, **own}
        try:
            lines = _read_lines(variables, choices, 0)
            for line in lines.values():
                if line.values.ndim > 1:
                    raise UnclearError(f"{line.name} is not one line of points")
            fields = find_fields(
                variables, choices, lines, False, parameters.find_mu(variables, choices)
            )
            if all(layout.is_named(variables[name], lines) for name in fields):
                orders = {n: layout.order_by_name(n, variables[n], lines, []) for n in fields}
            else:
                how = (lines, 0, choices.order, contents.is_native)
                orders = {n: layout.order_by_length(n, variables[n], *how) for n in fields}
            names = names or name_fields(variables, choices, lines, orders)
            runs.append(_make_run(variables, lines, orders, {}, 0))
        except InputError as error:
            raise type(error)(f"in {label}, {error}") from None
        axes = {axis: line.name for axis, line in lines.items()}
        order = orders[fields[0]] if len(set(orders.values())) == 1 else choices.order
        choices = replace(choices, axes=axes, u=fields, order=order)
    design = table or parameters.read_members(contents, choices)
    if len(design.mu) != len(runs):
        raise InputError(f"the table has {len(design.mu)} rows, but there are {len(runs)} runs")
    return design, runs, names
