"""Derived quantities that a user writes with Python's and NumPy's arithmetic, as formulas."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...domain.problem import Problem
from ...errors import InputError
from ...symbolic.formula import Formula, apply, as_formula, variable, variables
from ...symbolic.operations import OPERATIONS

_ALIASES = {
    **{"subtract": "sub", "multiply": "mul", "divide": "div", "power": "pow", "log": "ln"},
    **{"minimum": "min", "maximum": "max", "absolute": "abs", "fabs": "abs", "true_divide": "div"},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "bitwise_and": "mul"},
    **{"logical_and": "mul", "bitwise_or": "max", "logical_or": "max"},
}
_RULES: dict[str, Callable[..., Formula]] = {
    **{name: partial(apply, _ALIASES.get(name, name)) for name in [*OPERATIONS, *_ALIASES]},
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "log10": lambda a: apply("ln", a) / np.log(10),
    "greater": lambda a, b: apply("less", b, a),
    "less_equal": lambda a, b: 1 - apply("less", b, a),
    "greater_equal": lambda a, b: 1 - apply("less", a, b),
    "clip": lambda a, low, high: apply("min", apply("max", a, low), high),
}
"""NumPy's functions by name."""


class _Value(NDArrayOperatorsMixin):
    """A `formula` that NumPy's operators and functions build on."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __array_ufunc__(self, function: Any, method: str, *values: Any, **options: Any) -> Any:
        if any(np.ndim(value) for value in values if not isinstance(value, _Value)):
            return np.frompyfunc(function, len(values), 1)(*map(_box, values))
        return self.__array_function__(function, (), values, {})

    def __array_function__(self, function: Any, kinds: Any, values: Any, options: Any) -> _Value:
        if function.__name__ not in _RULES:
            raise TypeError(f"a formula cannot hold {function.__name__}")
        return _Value(_RULES[function.__name__](*map(_unwrap, values)))

    def __bool__(self) -> NoReturn:
        raise TypeError("if, min and max would decide once for all points; use np.where")

    def __float__(self) -> NoReturn:
        raise TypeError("math's functions take only numbers; use NumPy's")


def _box(value: object) -> object:
    return np.array([value], object) if isinstance(value, _Value) else value


def _unwrap(value: Any) -> Formula:
    return value.formula if isinstance(value, _Value) else as_formula(value)


class _Named(list[_Value]):
    """The fields or the parameters: by position, by name, or as attributes."""

    def __init__(self, names: Sequence[str], prefix: str) -> None:
        super().__init__(map(_Value, variables(prefix, len(names))))
        self._names = names

    def __getattr__(self, name: str) -> _Value:
        if name not in self._names:
            raise AttributeError(f"{name!r} is none of {', '.join(self._names)}")
        return self[self._names.index(name)]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and key[:-1] == (...,):
            key = key[-1]
        if isinstance(key, slice):
            return np.array(super().__getitem__(key), object)
        return self.__getattr__(key) if isinstance(key, str) else super().__getitem__(key)


def _pick_arguments(function: Callable[..., object], offered: dict[str, object]) -> list[object]:
    """The first few, as many as the `function` needs. A default stays, unless it is theirs."""
    names, count = list(offered), 0
    for entry in inspect.signature(function).parameters.values():
        if entry.kind is entry.VAR_POSITIONAL:
            return list(offered.values())
        is_offered = entry.name in names
        if entry.kind > entry.VAR_POSITIONAL or not (is_offered or entry.default is entry.empty):
            break
        if is_offered and names.index(entry.name) != count:
            raise TypeError(f"its argument {entry.name} is in the place of another")
        count += 1
    return list(offered.values())[:count]


def add_derived(problem: Problem, derived: object) -> Problem:
    """The problem with the user's `derived` functions of (u, *coordinates, mu), or of u alone."""
    if not isinstance(derived, Mapping | None):
        raise InputError(f"derived must be a dict of functions by name, not {derived!r:.60}")
    domain, formulas = problem.domain, {}
    places = {axis: _Value(variable(name)) for axis, name in zip(domain.axes, domain.inputs)}
    offered = {"u": _Named(problem.fields, "u"), **places, "mu": _Named(problem.box.names, "mu")}
    for name, function in (derived or {}).items():
        if not isinstance(name, str) or name in problem.fields:
            raise InputError(f"a derived quantity needs a name of its own, not {name!r:.60}")
        try:
            formulas[name] = _unwrap(function(*_pick_arguments(function, offered)))
        except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
            call = ", ".join(offered)
            raise InputError(f"derived[{name!r}] must be a formula of ({call}): {error}") from None
    return replace(problem, derived=formulas)
