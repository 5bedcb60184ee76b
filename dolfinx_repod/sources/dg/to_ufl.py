"""Write formulas as UFL expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence

import ufl
from ufl.core.expr import Expr

from ...errors import InputError
from ...symbolic.formula import Formula, sort_nodes
from ...symbolic.inputs import is_datum
from ...symbolic.piecewise import Piecewise

_RULES: dict[str, Callable[..., Expr]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "less": lambda a, b: ufl.conditional(ufl.lt(a, b), 1.0, 0.0),
    # A flag is 0 or 1, but only up to round-off once it is tabulated.
    "where": lambda flag, a, b: ufl.conditional(ufl.gt(flag, 0.5), a, b),
}
_DEEPEST = 60
"""UFL recurses along an expression, and Python's stack holds about twice this depth."""


def _write_table(table: Piecewise, point: Expr) -> Expr:
    """A binary search written out in conditionals, for a table that is read at the state."""
    first, last = float(table.breaks[0]), float(table.breaks[-1])
    held = ufl.max_value(first, ufl.min_value(last, point))

    def search(low: int, high: int) -> Expr:
        if high - low > 1:
            middle = (low + high) // 2
            below = ufl.lt(held, float(table.breaks[middle]))
            return ufl.conditional(below, search(low, middle), search(middle, high))
        value = ufl.as_ufl(0.0)
        for coefficient in table.coefficients[:, low]:
            value = value * (held - float(table.breaks[low])) + float(coefficient)
        return value

    value = search(0, len(table.breaks) - 1)
    inside = ufl.And(ufl.ge(point, first), ufl.le(point, last))
    return ufl.conditional(inside, value, 0.0) if table.vanishes else value


def to_ufl(
    outputs: Sequence[Formula], inputs: Mapping[str, Expr], tabulated: Mapping[Formula, Expr]
) -> list[Expr]:
    """The outputs in UFL, from the UFL value of each input and of the `tabulated` nodes."""
    values: dict[Formula, Expr] = dict(tabulated)
    needed = set(outputs)
    nodes = sort_nodes(outputs)
    for node in reversed(nodes):
        if node in needed and node not in tabulated:
            needed.update(node.operands)
    for node in nodes:
        if node in values or node not in needed:
            continue
        operands = [values[operand] for operand in node.operands]
        if node.op == "constant":
            values[node] = ufl.as_ufl(node.data)
        elif node.op == "input":
            values[node] = inputs[node.data]
        elif node.op == "lookup":
            values[node] = _write_table(node.data, operands[0])
        elif node.op == "layers":
            raise InputError("DG cannot read a channel's sections; leave out what asks for DG")
        else:
            values[node] = (_RULES.get(node.op) or getattr(ufl, node.op))(*operands)
    return [values[output] for output in outputs]


def find_data_nodes(outputs: Sequence[Formula]) -> list[Formula]:
    """The largest subexpressions with no state that read a table or are deep: NumPy fills them."""
    tabulated: set[Formula] = set()
    largest: dict[Formula, None] = {}
    depth: dict[Formula, int] = {}
    for node in sort_nodes(outputs):
        depth[node] = 1 + max((depth[operand] for operand in node.operands), default=0)
        is_costly = node.op in ("lookup", "surface") or depth[node] > _DEEPEST
        if not all(map(is_datum, node.inputs)):
            largest.update((operand, None) for operand in node.operands if operand in tabulated)
        elif is_costly or not tabulated.isdisjoint(node.operands):
            tabulated.add(node)
    largest.update((output, None) for output in outputs if output in tabulated)
    return list(largest)
