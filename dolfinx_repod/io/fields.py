"""The arrays of a data set that are fields, and their names."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from . import layout, roles
from .contents import Contents, Variables, base_name
from .layout import Field, Lines
from .roles import Choices, UnclearError, ask

MOST_UNNAMED_FIELDS = 6
"""A longer axis that has no names is more likely a coordinate that was not given."""


def find_fields(
    contents: Contents,
    variables: Variables,
    choices: Choices,
    lines: Lines,
    mu: Sequence[str],
    count: int,
) -> dict[str, Field]:
    """Those chosen, or all arrays with every axis. Each stacks `count` runs, or with 0 is one."""
    chosen = roles.choose(variables, "u", choices.u, choices.fields)
    used = {*mu, *(line.name for line in lines.values())}
    used |= {one.read_attribute("bounds") for one in variables.values()}
    paths = chosen or [
        path
        for path, one in variables.items()
        if one.is_numeric and not one.is_coordinate and path not in used
        if len(one.shape) >= len(lines) + bool(count)
    ]
    if not chosen and "u" in variables and not variables["u"].dims:
        # It comes first, and alone if its components have been given names.
        is_alone = choices.fields or "fields" in variables
        chosen = [roles.require(variables, "u", "u")]
        paths = chosen if is_alone else list(dict.fromkeys(["u", *paths]))
    fields: dict[str, Field] = {}
    for path in paths:
        is_shared = contents.members and variables[path] is contents.variables.get(path)
        if is_shared and path not in chosen:
            continue
        if variables[path].dims and all(line.dim for line in lines.values()):
            field = layout.order_by_name(path, variables, lines)
        else:
            like = [f.order for f in fields.values() if f.variable.shape == variables[path].shape]
            how = (lines, count, like[0] if like else choices.order, contents.is_native)
            field = layout.order_by_length(path, variables, *how)
        if field and (not count or len(field.order) > len(lines)):
            fields[path] = field
    # Where no field lies on the points themselves, a length that is off by one is a mistake.
    is_placed = any(not field.staggered or field.variable.dims for field in fields.values())
    if (unfit := [path for path in chosen if path not in fields]) or not is_placed:
        path = (unfit or [*fields, ""])[0]
        problem = f"{path} has the shape {variables[path].shape}" if path else "it has no array 'u'"
        wanted = ", ".join(f"{line.name}: {line.values.shape[-1]}" for line in lines.values())
        raise UnclearError(
            f"{problem}, but a field needs the axes ({wanted}){' and one of runs' * bool(count)}; "
            f"name other arrays with {ask('x')}, {ask('y')}, {ask('t')} or {ask('u')}"
        )
    rank, names = min(len(field.order) for field in fields.values()), set(map(base_name, fields))
    for path in (p for p in paths if p not in fields and len(variables[p].shape) >= rank):
        if base_name(path) in names:
            raise UnclearError(f"{path} does not go with {', '.join(fields)}; see {ask('u')}")
        warnings.warn(f"{path} is left out, as it is not on each run's grid", stacklevel=2)
    return fields


def name_fields(
    variables: Variables,
    choices: Choices,
    lines: Lines,
    fields: Mapping[str, Field],
    run_dims: Sequence[str],
) -> Sequence[str]:
    """The fields' names. An axis of fields that looks like a forgotten coordinate is refused."""
    names: list[str] = []
    for name, (variable, order, _) in zip(roles.shorten(list(fields)), fields.values()):
        for dim in set(run_dims) - set(order):
            raise UnclearError(f"{name} does not vary along {dim}; choose with {ask('fields')}")
        others = [dim for dim in order if dim not in (*lines, *run_dims)]
        if len(others) > 1:
            raise UnclearError(
                f"{name} has the dimensions {', '.join(others)}, which are no axes or parameters; "
                f"name their coordinates with {ask('y')}, {ask('t')} or {ask('parameters')}"
            )
        if not others:
            names += (len(fields) == 1 and roles.read_labels(variables, "fields")) or [name]
            continue
        dim, count = others[0], variable.shape[order.index(others[0])]
        for axis, form in roles.AXIS_NAMES.items():
            if form.fullmatch(dim):
                raise UnclearError(f"{dim} has no coordinate; add one, or name it with {ask(axis)}")
        labels = roles.read_labels(variables, "fields", dim)
        is_stated = (
            choices.order or choices.fields or (variable.dims and roles.COMPONENT.fullmatch(dim))
        )
        is_usual = len(lines) > 2 or (len(lines) > 1 and name == "u" and order[-1] == dim)
        if count > MOST_UNNAMED_FIELDS and not (labels or is_stated or is_usual):
            missing = " or ".join(ask(axis) for axis in "ty" if axis not in lines)
            raise UnclearError(
                f"{name} has an axis of length {count} with no coordinate; "
                f"name one with {missing}, or as many fields with {ask('fields')}"
            )
        names += labels or [f"{name}{k}" for k in range(count)]
    return choices.fields or names
