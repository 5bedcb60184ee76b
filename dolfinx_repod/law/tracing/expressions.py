"""Turn UFL expressions into formulas, with their tensors, tables and derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Generator
from typing import Any, cast

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from ...errors import InputError
from ...symbolic.formula import (
    ZERO,
    Formula,
    Table,
    apply,
    as_formula,
    derivative,
    lookup,
    substitute,
    total,
    variable,
)
from ...symbolic.inputs import Kind, find_kinds
from ...symbolic.operations import OPERATIONS
from ...symbolic.piecewise import Piecewise
from ...symbolic.surfaces import Surface
from .steps import Derivative

_DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
_AXES = ("x", "y")
_OF_A_FIELD = (
    "a field has no derivative by position or time in a law, which is of first order; put "
    "f(u).dx(0) in the flux as f(u), and differentiate data alone, as in u[0] * bed(x).dx(0)"
)

Entry = tuple[Expr, tuple[int, ...], dict[int, int]]
"""One scalar of an expression: the node, a component, and the value of each free index."""
Steps = Generator[Entry, Formula, Formula]


class Placeholder(ufl.Constant):
    """A UFL scalar that stands for a formula, or for a table read at UFL `arguments`."""

    def __init__(self, meaning: Formula | Table, *arguments: Expr) -> None:
        super().__init__(_DOMAIN)
        self.meaning, self.arguments = meaning, arguments

    def __repr__(self) -> str:
        # UFL orders a product's factors by this text, in which 100 would come before 99.
        return f"Placeholder({self.count():015})"

    def is_cellwise_constant(self) -> bool:
        return False  # or UFL would drop its gradient at once

    def evaluate(self, *args: object, **kwargs: object) -> float:
        raise TypeError("a UFL value must be real number to be converted")


def stand_in(meaning: Formula | Table, *arguments: Expr | float) -> Expr:
    """A placeholder as users get it: in a variable, since `ufl.diff` of a bare one is zero."""
    return ufl.variable(Placeholder(meaning, *map(ufl.as_ufl, arguments)))


def _less(a: Formula, b: Formula) -> Formula:
    return apply("less", a, b)


def _unequal(a: Formula, b: Formula) -> Formula:
    return apply("max", _less(a, b), _less(b, a))


def _atan2(y: Formula, x: Formula) -> Formula:
    """atan2 by the half-angle formula 2 atan(y / (r + |x|)), reflected where x < 0."""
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
    classes.NE: _unequal,
    classes.EQ: lambda a, b: 1 - _unequal(a, b),
    classes.AndCondition: lambda a, b: a * b,
    classes.OrCondition: functools.partial(apply, "max"),
    classes.NotCondition: lambda a: 1 - a,
    classes.Conj: lambda a: a,
    classes.Real: lambda a: a,
}


def _is_data(formula: Formula) -> bool:
    return find_kinds(formula) <= {Kind.POSITION, Kind.PARAMETER}


class Translator:
    """Translates expressions, and lists in `derivatives` what it differentiated on the way.

    Under a `ufl.diff`, one entry of a variable, `held`, becomes an input of its own. `meanings`
    says what each such input stands for. The derivatives of a `bed` become slope0 and slope1.
    """

    def __init__(
        self,
        derivatives: list[Derivative],
        held: dict[tuple[object, ...], Formula] | None = None,
        meanings: dict[str, Formula] | None = None,
        bed: Formula | None = None,
    ) -> None:
        self.derivatives, self._held, self._meanings = derivatives, held or {}, meanings or {}
        self._met_variable, self._bed = False, bed

    def translate(self, first: Entry) -> Formula:
        """The formula of one entry.

        It keeps a stack of its own, since a long sum is deeper than Python's recursion limit.
        """
        known: dict[object, tuple[Formula, object]] = {}
        stack: list[tuple[object, object, Steps]] = [(None, None, self._steps(*first))]
        result: Any = None
        while stack:
            try:
                node, component, indices = stack[-1][2].send(result)
            except StopIteration as done:
                key, finished, _ = stack.pop()
                result = done.value
                known[key] = result, finished  # a node that is kept alive keeps its id
                continue
            key = (id(node), component, *(indices[index] for index in node.ufl_free_indices))
            result = known.get(key, (None,))[0]
            if result is None:
                stack.append((key, node, self._steps(node, component, indices)))
        return result

    def _steps(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Steps:
        """Yield the entries that this one needs, get each back as a formula, and return its own."""
        operands = node.ufl_operands
        match node:
            case Placeholder(meaning=Formula() as formula):
                return formula
            case Placeholder(meaning=table, arguments=arguments):
                point = []
                for argument in arguments:
                    if argument.ufl_shape or argument.ufl_free_indices:
                        raise InputError("a table is read at one value, not at a vector")
                    point.append((yield argument, (), {}))
                if isinstance(table, Surface) and not all(map(_is_data, point)):
                    raise InputError("a table in the plane is read at a place, and not at a field")
                whole = table.integral if isinstance(table, Piecewise) else None
                if whole and not whole.vanishes and point[0] is variable("x"):
                    return self._differentiate_along(lookup(whole, *point), 0)
                return lookup(cast(Table, table), *point)
            case classes.Zero():
                return ZERO
            case classes.RealValue():
                return as_formula(float(node))
            case classes.Identity() | classes.PermutationSymbol():
                return as_formula(float(node[component]))
            case classes.Variable():
                self._met_variable |= not isinstance(operands[0], Placeholder)
                held = self._held.get((operands[1].count(), component))
                return held or (yield operands[0], component, indices)
            case classes.ListTensor():
                return (yield operands[component[0]], component[1:], indices)
            case classes.Indexed():
                fixed = classes.FixedIndex
                at = (int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1])
                return (yield operands[0], tuple(at), indices)
            case classes.ComponentTensor():
                bound = {index.count(): k for index, k in zip(operands[1], component)}
                return (yield operands[0], (), indices | bound)
            case classes.IndexSum():
                terms = []
                for k in range(node.dimension()):
                    term = yield operands[0], component, indices | {node.index().count(): k}
                    terms.append(term)
                return total(terms)
            case classes.Grad():
                value = yield operands[0], component[:-1], indices
                return self._differentiate_along(value, component[-1])
            case classes.VariableDerivative():
                rank = len(operands[0].ufl_shape)
                value = yield operands[1], component[rank:], indices
                label = (operands[1].ufl_operands[1].count(), component[rank:])
                entry = operands[0], component[:rank], indices
                return self._differentiate_by(entry, label, value)
            case classes.CompoundTensorOperator() | classes.CompoundDerivative():
                return (yield _expand_in_indices(node), component, indices)
        rule = _RULES.get(type(node))
        if isinstance(node, classes.MathFunction) and node._name in OPERATIONS:
            rule = functools.partial(apply, node._name)
        if rule is None:
            raise InputError(f"UFL's {type(node).__name__} cannot be part of a law")
        values = []
        for operand in operands:
            values.append((yield operand, component if operand.ufl_shape else (), indices))
        return rule(*values)

    def _differentiate(self, formula: Formula, name: str, meanings: dict[str, Formula]) -> Formula:
        self.derivatives.append(Derivative(formula, name, meanings))
        return derivative([formula], name)[0]

    def _substitute_held(self, formula: Formula) -> Formula:
        """The formula in the law's own inputs, with each held variable replaced by its meaning."""
        for name, meaning in reversed(self._meanings.items()):
            formula = substitute([formula], {name: meaning})[0]
        return formula

    def _differentiate_along(self, formula: Formula, axis: int) -> Formula:
        """The derivative along an axis, through any variables that are held."""
        plain = self._substitute_held(formula)
        if not _is_data(plain):
            raise InputError(_OF_A_FIELD)
        self.derivatives.append(Derivative(plain, _AXES[axis], {}))
        if formula is self._bed:
            return variable(f"slope{axis}")
        rates = {_AXES[axis]: as_formula(1.0)}

        def chained(part: Formula) -> Formula:
            return total(derivative([part], name)[0] * rate for name, rate in rates.items())

        for name, meaning in self._meanings.items():
            rates[name] = chained(meaning)
        return chained(formula)

    def _differentiate_by(self, entry: Entry, label: tuple[object, ...], value: Formula) -> Formula:
        """`ufl.diff`: total by a coordinate, and otherwise partial, as in UFL."""
        if value.op == "input" and value.data in _AXES:
            return self._differentiate_along(self.translate(entry), _AXES.index(value.data))
        name = f"#{len(self._meanings)}"
        meanings = {**self._meanings, name: value}
        inner = Translator(self.derivatives, {**self._held, label: variable(name)}, meanings)
        formula, by = inner.translate(entry), self._substitute_held(value)
        axes = by.inputs.intersection(_AXES) if _is_data(by) else frozenset()
        if axes and not _is_data(inner._substitute_held(formula)):
            raise InputError(_OF_A_FIELD)
        if name not in formula.inputs:
            if value.op == "input" and not inner._met_variable:
                formula = substitute([formula], {value.data: variable(name)})[0]
            elif axes & formula.inputs:
                raise InputError(
                    "ufl.diff is given a variable that the expression is not written in; "
                    "write it in that variable, or use .dx(0)"
                )
        return substitute([self._differentiate(formula, name, meanings)], {name: value})[0]


def _expand_in_indices(node: Expr) -> Expr:
    """Rewrite a product of tensors, a divergence or the like in index notation."""
    try:
        simpler = apply_algebra_lowering(node)
    except (ValueError, IndexError) as error:
        raise InputError(f"UFL's {type(node).__name__} does not apply here: {error}") from None
    if type(simpler) is type(node):
        raise InputError(f"UFL's {type(node).__name__} cannot be part of a law")
    return simpler
