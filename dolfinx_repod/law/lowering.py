"""Call a user's UFL function on placeholders, and turn what it returns into formulas."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import InputError
from ..numerics.formula import OPERATIONS, ZERO, Formula, apply, as_formula, lookup
from ..numerics.piecewise import Piecewise

_DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))


class Placeholder(ufl.Constant):
    """A UFL scalar that stands for a formula."""

    def __init__(self, formula: Formula) -> None:
        super().__init__(_DOMAIN)
        self.formula = formula

    def __bool__(self) -> bool:
        raise TypeError("a UFL value has no truth value")

    def evaluate(self, *args: Any, **kwargs: Any) -> float:
        raise TypeError("a UFL value must be real number to be converted")


def looked_up(table: Piecewise, argument: Any) -> Any:
    point = lower(argument)
    value = Placeholder(lookup(table, point))
    if any(isinstance(node, classes.Variable) for node in unique_pre_traversal(argument)):
        # ufl.diff takes a placeholder for a constant. These terms are zero, but carry the slopes.
        for order in range(1, len(table.coefficients)):
            table = table.derivative
            slope = Placeholder(lookup(table, point) / math.factorial(order))
            value += slope * (argument - Placeholder(point)) ** order
    return value


class Parameters:
    """The `mu` of a law's functions: parameters by attribute, by name or by position."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: str | int) -> Any:
        try:
            return self._values[key] if isinstance(key, str) else list(self)[key]
        except LookupError:
            known = ", ".join(self._values) or "none"
            raise InputError(f"there is no parameter {key!r}; the law has {known}") from None

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values.values())

    def __len__(self) -> int:
        return len(self._values)


def _less(a: Formula, b: Formula) -> Formula:
    return apply("less", a, b)


def _atan2(y: Formula, x: Formula) -> Formula:
    radius = apply("sqrt", x * x + y * y)
    angle = apply("where", radius, 2 * apply("atan", y / (radius + apply("abs", x))), 0)
    return apply("where", _less(x, ZERO), math.pi * (1 - 2 * _less(y, ZERO)) - angle, angle)


_RULES: dict[type, Callable[..., Formula]] = {
    classes.Sum: lambda a, b: a + b,
    classes.Product: lambda a, b: a * b,
    classes.Division: lambda a, b: a / b,
    classes.Power: lambda a, b: a**b,
    classes.Abs: functools.partial(apply, "abs"),
    classes.MinValue: functools.partial(apply, "min"),
    classes.MaxValue: functools.partial(apply, "max"),
    classes.Conditional: functools.partial(apply, "where"),
    classes.Atan2: _atan2,
    classes.LT: _less,
    classes.GT: lambda a, b: _less(b, a),
    classes.LE: lambda a, b: 1 - _less(b, a),
    classes.GE: lambda a, b: 1 - _less(a, b),
    classes.NE: lambda a, b: _less(a, b) + _less(b, a),
    classes.EQ: lambda a, b: 1 - _less(a, b) - _less(b, a),
    classes.AndCondition: lambda a, b: a * b,
    classes.OrCondition: functools.partial(apply, "max"),
    classes.NotCondition: lambda a: 1 - a,
    classes.Conj: lambda a: a,
    classes.Real: lambda a: a,
}


def lower(expression: Any) -> Formula:
    """One number or scalar UFL expression as a formula."""
    if getattr(expression, "shape", None) == () and not isinstance(expression, classes.Expr):
        expression = expression.item()
    if isinstance(expression, numbers.Real):
        return as_formula(float(expression))
    if not isinstance(expression, classes.Expr) or expression.ufl_shape:
        kind = type(expression).__name__
        raise InputError(f"each entry must be one number or UFL scalar, not of type {kind}")
    known: dict[int, Formula] = {}

    def visit(node: Any) -> Formula:
        if id(node) not in known:
            known[id(node)] = _lower_node(node, visit)
        return known[id(node)]

    try:
        return visit(expression)
    except InputError:  # vectors, indices and ufl.diff reduce to scalars first
        known.clear()
        return visit(expand_indices(expand_derivatives(expression)))


def _lower_node(node: Any, visit: Callable[[Any], Formula]) -> Formula:
    if isinstance(node, Placeholder):
        return node.formula
    if isinstance(node, classes.RealValue | classes.Zero):
        return as_formula(float(node))
    if isinstance(node, classes.Variable):
        return visit(node.ufl_operands[0])
    if isinstance(node, classes.MathFunction) and node._name in OPERATIONS:
        return apply(node._name, visit(node.ufl_operands[0]))
    if type(node) not in _RULES:
        raise InputError(f"UFL's {type(node).__name__} cannot be part of a law")
    return _RULES[type(node)](*map(visit, node.ufl_operands))


def call(label: str, function: Any, arguments: Mapping[str, Any]) -> Any:
    """Call a user's function, and explain what went wrong in it in the user's terms."""
    signature = f"{label}({', '.join(arguments)})"
    if not callable(function):
        raise InputError(f"{label} must be a function {signature}, not {function!r:.60}")
    try:
        return function(*arguments.values())
    except InputError as error:
        raise InputError(f"in {signature}: {error}") from None
    except Exception as error:
        raise InputError(f"in {signature}: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    text = str(error)
    if "truth value" in text or "as bool" in text or "__bool__" in text:
        return (
            "Python's if, and, or, min and max cannot look at a UFL value; use ufl.conditional, "
            "ufl.And, ufl.Or, ufl.min_value or ufl.max_value"
        )
    clues = ("ufunc", "real number", "__float__", "Cannot cast", "setting an array element")
    if any(clue in text for clue in clues):
        return (
            "numpy and math functions cannot take a UFL value; use ufl.exp, ufl.sqrt and so on, "
            "ufl.conditional to choose, or repod.Table to interpolate"
        )
    if "'tuple'" in text and "operand" in text or "multiply sequence" in text:
        return "u is a sequence with one entry per field, even for one field; write u[0]"
    return f"{type(error).__name__}: {text}"


def lower_fields(label: str, values: Any, fields: tuple[str, ...]) -> list[Formula]:
    """What a function returned, as one formula for each field."""
    wanted = f"{label} must return a sequence with one entry per field ({', '.join(fields)})"
    if isinstance(values, Mapping | Set):
        raise InputError(f"{wanted}, not a {type(values).__name__}")
    shape = getattr(values, "ufl_shape", getattr(values, "shape", None))
    if shape == () or not hasattr(values, "__len__"):
        raise InputError(f"{wanted}, not {'None' if values is None else 'a single value'}")
    if len(values) != len(fields):
        raise InputError(f"{wanted}, but returned {len(values)}")
    try:
        return [lower(values[index]) for index in range(len(fields))]
    except InputError as error:
        raise InputError(f"in {label}: {error}") from None
