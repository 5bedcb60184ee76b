"""The parameters of a file's runs: an array `mu`, or the numbers that vary from run to run."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import spell
from ...types import Array
from . import roles
from .contents import Contents, Variable, Variables, base_name
from .layout import RUN, Lines
from .roles import Choices, UnclearError, ask


class Design(NamedTuple):
    """The parameters `mu` (n, P) of runs that lie along dimensions with these `lengths`."""

    mu: Array
    names: Sequence[str] | None
    lengths: dict[str, int]


def find_mu(variables: Variables, choices: Choices) -> list[str]:
    """The paths of the parameters' arrays, if they are chosen or have a usual name."""
    chosen = roles.choose(variables, "mu", choices.mu, choices.parameters)
    for name in () if chosen else ("mu", "parameters", "params"):
        path = roles.look_up(variables, name)
        if path and (name == "mu" or variables[path].is_numeric):
            return [roles.require(variables, path, "mu")]
    return chosen


def _lack_parameters() -> UnclearError:
    table = f", or give a table with {spell('table')}" if spell("table") != "table" else ""
    return UnclearError(
        f"it has no array 'mu', and no other numbers that tell the runs apart; "
        f"name the parameters with {ask('parameters')}{table}"
    )


def _counts_up(values: Array) -> bool:
    return any(np.array_equal(values, start + np.arange(len(values))) for start in (0, 1))


def _find_varying(variables: Variables, candidates: Sequence[str]) -> list[str]:
    """Of the arrays with a number for each run, those that vary and do not just count the runs.

    If some of them are coordinates, the others are taken for results.
    """
    candidates = [name for name in candidates if variables[name].is_numeric]
    values = {name: variables[name].read_floats() for name in candidates}
    names = [
        name for name in candidates if np.ptp(values[name]) != 0 and not roles.is_counter(name)
    ]
    names = [
        name for name in names if not roles.COMPONENT.fullmatch(name) and name != "error_estimate"
    ]
    for name in list(names):
        dims = variables[name].dims
        if dims == (name,) and _counts_up(values[name]):
            if sum(variables[other].dims == dims for other in names) > 1:
                names.remove(name)
    chosen = [name for name in names if variables[name].is_coordinate] or names
    if results := [name for name in names if name not in chosen]:
        warnings.warn(
            f"the parameters are taken to be the coordinates {', '.join(chosen)}, without "
            f"{', '.join(results)}; {ask('parameters')} chooses others",
            stacklevel=2,
        )
    if not chosen:
        raise _lack_parameters()
    return chosen


def _stack_columns(variables: Variables, names: Sequence[str], count: int) -> Design:
    """Arrays with a row or a column for each of `count` runs."""
    columns = []
    for name in names:
        values = variables[name].read_floats()
        if count not in values.shape or values.ndim > 2:
            raise UnclearError(f"{name} has the shape {values.shape}, but there are {count} runs")
        columns.append(values if len(values) == count else values.T)
    mu = np.column_stack(columns)
    return Design(mu, _name_parameters(variables, names, mu.shape[1]), {RUN: count})


def _name_parameters(
    variables: Variables, arrays: Sequence[str], count: int, dim: str | None = None
) -> Sequence[str] | None:
    names = [base_name(name) for name in arrays]
    if len(names) == count and names not in (["mu"], ["parameters"], ["params"]):
        return names
    return roles.read_labels(variables, "parameters", dim)


def read_named(
    variables: Variables, names: list[str], field: Variable, lines: Lines, table: Design | None
) -> Design:
    """The runs lie along the parameters' dimensions. Several of those make a tensor grid."""
    lengths = dict(zip(field.dims or (), field.shape))
    free = [dim for dim in lengths if dim not in {line.dim for line in lines.values()}]
    if table is not None:
        for dim in sorted(free, key=lambda dim: not roles.is_counter(dim)):
            if lengths[dim] == len(table.mu):
                return table._replace(lengths={dim: lengths[dim]})
        raise UnclearError(f"the table has {len(table.mu)} rows, but there are not as many runs")
    if not names:
        along = [n for n, v in variables.items() if v.dims in [(dim,) for dim in free]]
        names = _find_varying(variables, along)
        spanned = {variables[name].dims for name in names}
        if len(spanned) > 1 and any(variables[name].dims != (name,) for name in names):
            raise _may_be_axes(names)
    used = {dim for name in names for dim in variables[name].dims or free[:1]}
    lengths = {dim: lengths[dim] for dim in free if dim in used}
    places = dict(zip(lengths, np.indices(tuple(lengths.values())).reshape(len(lengths), -1)))
    columns, listing = [], None
    for name in names:
        dims, values = variables[name].dims or tuple(free[:1]), variables[name].read_floats()
        others = [dim for dim in dims if dim not in lengths]
        if len(others) > 1 or len(others) == len(dims) or not values.ndim:
            raise UnclearError(f"{name} has no number for each run; see {ask('parameters')}")
        listing = others[0] if others else listing
        values = np.moveaxis(values, dims.index(listing), -1) if others else values
        columns.append(values[tuple(places[dim] for dim in dims if dim in lengths)])
    mu = np.column_stack(columns)
    return Design(mu, _name_parameters(variables, names, mu.shape[1], listing), lengths)


def read_unnamed(variables: Variables, names: list[str], field: Variable, lines: Lines) -> Design:
    """Without `names`, the parameters are the arrays as long as an axis that has no coordinate."""
    if not names:
        spare = list(field.shape)
        for line in lines.values():
            spare.remove(min(spare, key=lambda length: abs(length - line.values.shape[-1])))
        unused = [name for name in variables if name not in {line.name for line in lines.values()}]
        along = [name for name in unused if variables[name].shape in [(n,) for n in spare]]
        names = _find_varying(variables, along)
        if len({variables[name].shape for name in names}) > 1:
            raise _may_be_axes(names)
    # There are always more runs than parameters.
    return _stack_columns(variables, names, max(variables[names[0]].shape, default=1))


def _may_be_axes(names: Sequence[str]) -> UnclearError:
    return UnclearError(
        f"{', '.join(names)} may be parameters or axes; "
        f"tell them apart with {ask('t')}, {ask('y')} or {ask('parameters')}"
    )


def read_members(contents: Contents, choices: Choices) -> Design:
    """From each run's own numbers, or from arrays beside the runs."""
    members, shared = contents.members, contents.variables
    first = next(iter(members.values()))
    names = find_mu({**shared, **first}, choices)
    if names == ["mu"] and "mu" in first and not (choices.mu or first["mu"].shape):
        names = []  # then it is one number among others, such as a viscosity
    own = [n for n, one in first.items() if one.is_numeric and (n in names or not one.shape)]
    gathered = {}
    for name in own:
        shape = first[name].shape
        odd = [run for run, its in members.items() if name not in its or its[name].shape != shape]
        if odd and name in names:
            raise UnclearError(f"{odd[0]} has no {name} like that of the first run")
        if not odd:
            gathered[name] = Variable.holding([one[name].read_floats() for one in members.values()])
    variables = {**first, **shared, **gathered}
    beside = [n for n, one in shared.items() if one.is_numeric and one.shape == (len(members),)]
    names = names or _find_varying(variables, [*gathered] or beside)
    return _stack_columns(variables, names, len(members))
