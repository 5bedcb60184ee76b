"""Which axis of a field's array is which, and one run read from it in the order x, y, t, field."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..errors import spell
from ..types import Array
from .contents import Variable, Variables, base_name
from .coordinates import Line, find_staggered
from .regridding import resample
from .roles import UnclearError, ask, resembles

Lines = Mapping[str, Line]
Order = tuple[str, ...]

RUN, FIELD = "run", "field"


class Field(NamedTuple):
    """`order` names each axis of the array: x, y, t, or a dimension of runs or of components.

    `staggered` has the field's own points along the axes where they are not the grid's.
    """

    variable: Variable
    order: Order
    staggered: dict[str, Array]

    def read(self, points: Mapping[str, Array], at: Mapping[str, int]) -> Array:
        """The run that lies `at` these places, on the grid of `points`: (*axes, components)."""
        values = self.variable.read(tuple(at.get(role, slice(None)) for role in self.order))
        left = [role for role in self.order if role not in at]
        values = np.moveaxis(values, [left.index(axis) for axis in points], range(len(points)))
        for k, axis in enumerate(points):
            if axis in self.staggered:
                values = resample(values, k, self.staggered[axis], points[axis])
        return values if values.ndim > len(points) else values[..., None]


def order_by_name(name: str, variables: Variables, lines: Lines) -> Field | None:
    """None if the array lacks an axis."""
    variable, staggered = variables[name], {}
    roles = {line.dim: axis for axis, line in lines.items()}
    for axis, line in lines.items():
        if line.dim in variable.dims:
            continue
        spare = {dim: n for dim, n in zip(variable.dims, variable.shape) if dim not in roles}
        alike = {dim: n for dim, n in spare.items() if resembles(axis, dim, variables.get(dim))}
        placed = {
            dim: points
            for dim, n in (alike or spare).items()
            if (points := find_staggered(axis, line, variables, dim, n)) is not None
        }
        if not placed and all(abs(n - line.values.shape[-1]) > 1 for n in alike.values()):
            return None
        if len(placed) != 1:
            raise UnclearError(
                f"{name} is staggered, but its points along {axis} are unknown; give it a "
                f"coordinate like {line.name}, or choose with {ask('fields')}"
            )
        dim, staggered[axis] = placed.popitem()
        roles[dim] = axis
    return Field(variable, tuple(roles.get(dim, dim) for dim in variable.dims), staggered)


def order_by_length(
    name: str,
    variables: Variables,
    lines: Lines,
    count: int,
    asked: Sequence[str] | None,
    is_native: bool,
) -> Field | None:
    """The array holds `count` runs, or with 0 a single one. None if its lengths do not fit.

    Where lengths are equal, the order `asked` for decides, or the custom of the file's kind.
    """
    variable, shape = variables[name], variables[name].shape
    lengths = {RUN: count} if count else {}
    lengths.update({axis: line.values.shape[-1] for axis, line in lines.items()})
    usual, fields = (*lengths, FIELD)[: max(len(shape), len(lengths))], {}
    for order in permutations(usual) if len(usual) == len(shape) else ():
        odd = {role: n for role, n in zip(order, shape) if n != lengths.get(role, n)}
        if all(role in lines and abs(n - lengths[role]) == 1 for role, n in odd.items()):
            placed = {a: find_staggered(a, lines[a], variables, "", n) for a, n in odd.items()}
            staggered = {axis: points for axis, points in placed.items() if points is not None}
            if len(staggered) == len(odd):
                fields[order] = Field(variable, order, staggered)
    if not fields:
        return None
    fewest = min(len(field.staggered) for field in fields.values())
    orders = [order for order, field in fields.items() if len(field.staggered) == fewest]
    if asked is not None:
        stated = tuple(role for role in asked if role != FIELD or FIELD in usual)
        if stated not in fields:
            raise UnclearError(f"{name} cannot have those axes; try {_spell_order(orders[0])}")
        return fields[stated]
    # PDEBench stacks runs beside `x-coordinate`, or gives each a group with `data` and `grid/x`.
    if lines["x"].name == "x-coordinate" or (lines["x"].name, name) == ("grid/x", "data"):
        custom = tuple(role for role in (RUN, "t", "x", "y", FIELD) if role in usual)
    else:
        custom = usual if is_native and base_name(name) == "u" else ()
    return fields[custom if custom in orders else _break_tie(name, orders, lines)]


def _spell_order(order: Order) -> str:
    return f"{spell('order')} {' '.join(order)}"


def _break_tie(name: str, orders: Sequence[Order], lines: Lines) -> Order:
    """Of the `orders` that fit, the one in which `meshgrid` laid out the axes, or x before y."""
    if len(orders) == 1:
        return orders[0]
    spread = {axis: line.along for axis, line in lines.items() if line.along is not None}
    meshed = sorted(spread, key=spread.__getitem__)
    likely = [order for order in orders if [role for role in order if role in spread] == meshed]
    if len(likely) > 1 or len(set(spread.values())) < len(spread):
        tied = {roles[0] for roles in zip(*orders) if len(set(roles)) > 1}
        likely = [o for o in orders if tied == {"x", "y"} and o.index("x") < o.index("y")]
    first, second, *_ = map(_spell_order, dict.fromkeys([*likely, *orders]))
    if not likely:
        raise UnclearError(f"some axes of {name} are equally long; say {first} or {second}")
    warnings.warn(f"{name} is read as with {first}; if not, say {second}", stacklevel=2)
    return likely[0]
