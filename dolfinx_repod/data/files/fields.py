"""The arrays of a file that are fields, and their names."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from . import layout, roles
from .contents import Variables, base_name
from .layout import FIELD, Lines, Order
from .roles import Choices, UnclearError, ask


def find_fields(
    variables: Variables, choices: Choices, lines: Lines, stacked: bool, used: Sequence[str]
) -> list[str]:
    """The paths of the fields: those chosen, or else the arrays that have all the axes.

    `stacked` says that one array holds all runs, and `used` lists the parameters' arrays.
    """
    if chosen := roles.choose(variables, "u", choices.u, choices.fields):
        return chosen
    used = [*used, *(line.name for line in lines.values())]
    found = [
        name
        for name, one in variables.items()
        if name not in used and not one.is_coordinate and layout.has_axes(one, lines, stacked)
    ]
    is_labelled = all(
        layout.is_named(variables[name], lines) or layout.is_pdebench(lines, name) for name in found
    )
    u = roles.look_up(variables, "u")
    holds_all = u in found and len(variables[u].shape) > len(lines) + stacked
    if u and not (found and is_labelled and (stacked or not holds_all)):
        if others := [name for name in found if name != u and not holds_all]:
            listed = " ".join(map(base_name, others))
            warnings.warn(f"only u is fitted; {ask('u')} u {listed} adds the rest", stacklevel=2)
        return [roles.require(variables, u, "u")]
    if len(found) == 1 or (found and is_labelled):
        return found
    if found:
        raise UnclearError(f"the fields may be {', '.join(found)}; choose some with {ask('u')}")
    raise UnclearError(
        f"it has no array 'u', and none with the axes of {', '.join(used[-len(lines) :])}"
        f"{' and of the runs' * stacked}; name it with {ask('u')}"
    )


def name_fields(
    variables: Variables, choices: Choices, lines: Lines, orders: dict[str, Order]
) -> Sequence[str] | None:
    """The fields' names. An axis of fields that looks like a forgotten coordinate is refused."""
    names: list[str] = []
    for path, order in orders.items():
        variable, name = variables[path], base_name(path)
        if FIELD not in order:
            names.append(name)
            continue
        count = variable.shape[order.index(FIELD)]
        dim = variable.dims[order.index(FIELD)] if variable.dims else None
        labels = roles.read_labels(variables, "fields", dim)
        for axis in (axis for axis, form in roles.AXIS_NAMES.items() if form.fullmatch(dim or "")):
            raise UnclearError(f"{dim} has no coordinate; add one, or name it with {ask(axis)}")
        is_stated = choices.order or choices.fields or roles.COMPONENT.fullmatch(dim or "")
        if not (labels or is_stated or {"y", "t"} <= lines.keys()):
            is_usual = len(lines) > 1 and name == "u" and order[-1] == FIELD
            if count > layout.MOST_UNNAMED_FIELDS and not is_usual:
                missing = " or ".join(ask(axis) for axis in "ty" if axis not in lines)
                raise UnclearError(
                    f"{path} has an axis of length {count} with no coordinate; "
                    f"name one with {missing}, or as many fields with {ask('fields')}"
                )
        names += labels or [f"{name}{k}" for k in range(count)]
    if len(orders) == 1 and FIELD not in order:
        names = roles.read_labels(variables, "fields") or names
    return choices.fields or names
