"""Scalar formulas as graphs of plain operations, with exact derivatives of any order.

Equal subexpressions are one object, so sharing them costs nothing. A derivative is another graph,
built in forward mode: a node f(a, b) gets f_a a' + f_b b'. At the kink of abs, min or max it takes
the derivative of one branch, and a comparison has the derivative zero.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from .layers import Layers
from .operations import OPERATIONS
from .piecewise import Piecewise
from .surfaces import Surface

Table = Piecewise | Layers | Surface
TABLES: dict[type, str] = {Piecewise: "lookup", Layers: "layers", Surface: "surface"}
"""The operation that reads each kind of table. NumPy calls the table on the operands."""


class Formula:
    """One node of a graph: an operation, its operands, and a number, name or table."""

    __slots__ = ("__weakref__", "data", "inputs", "op", "operands")
    __array_ufunc__ = None

    def __init__(self, op: str, operands: tuple[Formula, ...], data: Any) -> None:
        self.op, self.operands, self.data = op, operands, data
        name = frozenset([data] if op == "input" else [])
        self.inputs: frozenset[str] = name.union(*(operand.inputs for operand in operands))

    def __add__(self, other: Operand) -> Formula:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Formula:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Formula:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Formula:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Formula:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Formula:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Formula:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Formula:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Formula:
        return apply("pow", self, other)

    def __neg__(self) -> Formula:
        return apply("mul", -1.0, self)


Operand = Formula | float
_T = TypeVar("_T")

_nodes: WeakValueDictionary[tuple[object, ...], Formula] = WeakValueDictionary()
_lock = threading.Lock()


def _node(
    op: str, operands: tuple[Formula, ...] = (), data: float | str | Table | None = None
) -> Formula:
    key = (op, *map(id, operands), data)
    with _lock:
        return _nodes.get(key) or _nodes.setdefault(key, Formula(op, operands, data))


def as_formula(value: Operand) -> Formula:
    return value if isinstance(value, Formula) else _node("constant", (), float(value) + 0.0)


ZERO, ONE = as_formula(0.0), as_formula(1.0)


def variable(name: str) -> Formula:
    return _node("input", (), name)


def variables(prefix: str, count: int) -> list[Formula]:
    return [variable(name) for name in names(prefix, count)]


def names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index}" for index in range(count)]


def name_values(prefix: str, values: Iterable[_T]) -> dict[str, _T]:
    """The `values` as the inputs prefix0, prefix1, …."""
    return {f"{prefix}{index}": value for index, value in enumerate(values)}


def lookup(table: Table, *arguments: Operand) -> Formula:
    """The formula that reads `table` at the `arguments`."""
    point = tuple(map(as_formula, arguments))
    if all(entry.op == "constant" for entry in point):
        return as_formula(float(table(*(np.asarray(entry.data) for entry in point))))
    return _node(next(op for kind, op in TABLES.items() if isinstance(table, kind)), point, table)


def total(terms: Iterable[Operand]) -> Formula:
    return sum(terms, ZERO)  # type: ignore[return-value]


def apply(op: str, *values: Operand) -> Formula:
    """Build one operation, folding constants and dropping identities."""
    operands = tuple(as_formula(value) for value in values)
    if all(operand.op == "constant" for operand in operands):
        with np.errstate(all="ignore"):
            return as_formula(float(OPERATIONS[op][1](*(operand.data for operand in operands))))
    if op in ("add", "mul") and operands[1].op == "constant":
        operands = operands[::-1]
    if op == "where" and not _is_flag(operands[0]):
        operands = (apply("less", 0, apply("abs", operands[0])), *operands[1:])
    return _simplify(op, *operands) or _node(op, operands)


def least(*values: Operand) -> Formula:
    return as_formula(reduce(partial(apply, "min"), values))


def most(*values: Operand) -> Formula:
    return as_formula(reduce(partial(apply, "max"), values))


def clip(value: Formula, low: Operand, high: Operand) -> Formula:
    return least(most(value, low), high)


def _is_flag(formula: Formula) -> bool:
    """Whether it is built so as to be 0 or 1."""
    waiting, seen = [formula], {ZERO, ONE}
    while waiting:
        node = waiting.pop()
        if node in seen or node.op == "less":
            continue
        if node.op not in ("mul", "max") and not (node.op == "sub" and node.operands[0] is ONE):
            return False
        seen.add(node)
        waiting += node.operands
    return True


def _simplify(op: str, a: Formula, b: Formula = ONE, c: Formula = ONE) -> Formula | None:
    """A simpler formula for the operation on a, b and c, or None if there is none."""
    if op == "add" and a is ZERO:
        return b
    if op == "sub":
        return a if b is ZERO else ZERO if a is b else -b if a is ZERO else None
    if op == "mul" and a.op == "constant":
        if b.op == "mul" and b.operands[0].op == "constant":
            return (a * b.operands[0]) * b.operands[1]
        return ZERO if a is ZERO else b if a is ONE else None
    if op == "div":
        return ZERO if a is ZERO else (1 / b) * a if b.op == "constant" else None
    if op == "pow" and b.op == "constant":
        if b.data in (0, 1, 2, 3, 4):
            return math.prod([a] * int(b.data), start=ONE)
        return apply("sqrt", a) if b.data == 0.5 else 1 / a if b.data == -1 else None
    if op == "where":
        return b if b is c or a is ONE else c if a is ZERO else None
    return None


def sort_nodes(outputs: Iterable[Formula]) -> list[Formula]:
    """Every node that the outputs need, operands first."""
    done: dict[Formula, None] = {}
    stack = list(outputs)[::-1]
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in done]
        if waiting:
            stack.extend(waiting[::-1])
        else:
            done[stack.pop()] = None
    return list(done)


def rebuild(node: Formula, operands: Sequence[Formula]) -> Formula:
    """The `node`'s operation on these `operands`."""
    if tuple(operands) == node.operands:
        return node
    return lookup(node.data, *operands) if node.data is not None else apply(node.op, *operands)


def replace_nodes(
    outputs: Sequence[Formula], rule: Callable[[Formula, list[Formula]], Operand | None]
) -> list[Formula]:
    """Put `rule(node, its new operands)` in place of each node for which that is not None."""
    new: dict[Formula, Formula] = {}
    for node in sort_nodes(outputs):
        operands = [new[operand] for operand in node.operands]
        value = rule(node, operands)
        new[node] = rebuild(node, operands) if value is None else as_formula(value)
    return [new[output] for output in outputs]


def substitute(outputs: Sequence[Formula], values: Mapping[str, Operand]) -> list[Formula]:
    """Replace inputs by numbers or formulas, all at once."""
    return replace_nodes(outputs, lambda n, _: values.get(n.data) if n.op == "input" else None)


_DERIVATIVES: dict[str, Callable[[Formula, Formula], Formula]] = {
    "abs": lambda a, f: 1 - 2 * apply("less", a, 0),
    "sqrt": lambda a, f: 0.5 / f,
    "exp": lambda a, f: f,
    "ln": lambda a, f: 1 / a,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f * f,
    "asin": lambda a, f: 1 / apply("sqrt", 1 - a * a),
    "acos": lambda a, f: -1 / apply("sqrt", 1 - a * a),
    "atan": lambda a, f: 1 / (1 + a * a),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a * a)),
    "lookup": lambda a, f: lookup(f.data.derivative, a),
}


def _apply_chain_rule(node: Formula, derivatives: list[Formula]) -> Formula:
    """The derivative of `node`, from the `derivatives` of its operands."""
    if node.op in _DERIVATIVES:
        return _DERIVATIVES[node.op](node.operands[0], node) * derivatives[0]
    (a, b), (da, db) = node.operands[-2:], derivatives[-2:]
    match node.op:
        case "add" | "sub":
            return apply(node.op, da, db)
        case "mul":
            return (2 * da) * a if a is b else da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            by_exponent = apply("where", node, node * apply("ln", a), 0)  # 0 · ln 0 is 0
            return b * a ** (b - 1) * da + by_exponent * db
        case "min":
            return apply("where", apply("less", a, b), da, db)
        case "max":
            return apply("where", apply("less", b, a), da, db)
        case "where":
            return apply("where", node.operands[0], da, db)
        case "surface":
            return lookup(node.data.slopes[0], a, b) * da + lookup(node.data.slopes[1], a, b) * db
        case "layers" if node.data.inverse:
            table = node.data.inverted
            rate = (da - lookup(table.along, node, b) * db) / lookup(table.derivative, node, b)
            return apply("where", apply("less", 0.0, a), rate, 0.0)
        case "layers":
            return lookup(node.data.derivative, a, b) * da + lookup(node.data.along, a, b) * db
    return ZERO


def derivative(outputs: Sequence[Formula], name: str) -> list[Formula]:
    """The derivative of each output by the input `name`."""
    derivative_of: dict[Formula, Formula] = {}
    for node in sort_nodes(outputs):
        if name not in node.inputs:
            derivative_of[node] = ZERO
        elif node.op == "input":
            derivative_of[node] = ONE
        else:
            derivative_of[node] = _apply_chain_rule(node, [derivative_of[a] for a in node.operands])
    return [derivative_of[output] for output in outputs]


def jacobian(outputs: Sequence[Formula], inputs: Sequence[str]) -> list[Formula]:
    """All derivatives, flat, with the outputs varying slowest."""
    columns = [derivative(outputs, name) for name in inputs]
    return list(itertools.chain.from_iterable(zip(*columns, strict=True)))
