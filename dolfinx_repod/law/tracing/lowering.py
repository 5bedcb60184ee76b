"""Call a user's UFL function on placeholders, and turn what it returns into formulas."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from ...errors import InputError, blame
from ...symbolic.formula import Formula, as_formula
from ...symbolic.rebalancing import rebalance
from .branching import refuse_branching
from .expressions import Translator
from .steps import Derivative


def lower(
    expression: object, derivatives: list[Derivative] | None = None, bed: Formula | None = None
) -> Formula:
    """A number or UFL scalar as a formula. The other arguments are as for `Translator`."""
    if isinstance(expression, np.ndarray | np.generic) and not expression.shape:
        expression = expression.item()
    if isinstance(expression, numbers.Real):
        return as_formula(float(expression))
    if not isinstance(expression, Expr) or expression.ufl_shape or expression.ufl_free_indices:
        kind = type(expression).__name__
        raise InputError(f"each entry must be one number or UFL scalar, not of type {kind}")
    translator = Translator([] if derivatives is None else derivatives, bed=bed)
    return rebalance(translator.translate((expression, (), {})))


def call(label: str, function: object, arguments: Mapping[str, object]) -> object:
    """Call a user's function, and explain what went wrong in it in the user's terms."""
    signature = f"{label}({', '.join(arguments)})"
    if not callable(function):
        raise InputError(f"{label} must be a function {signature}, not {function!r:.60}")
    try:
        with refuse_branching():
            return function(*arguments.values())
    except InputError as error:
        raise InputError(f"in {signature}: {error}") from None
    except Exception as error:
        raise InputError(f"in {signature}: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    text = str(error)
    clues = ("ufunc", "real number", "__float__", "Cannot cast", "setting an array element")
    if any(clue in text for clue in clues):
        return (
            "numpy and math functions cannot take a UFL value; use ufl.exp, ufl.sqrt and so on, "
            "ufl.conditional to choose, or repod.Table to interpolate"
        )
    if "'tuple'" in text and "operand" in text or "multiply sequence" in text:
        return "u is a sequence with one entry per field, even for one field; write u[0]"
    if "attribute 'dx'" in text or "geometric dimension" in text:
        return "a plain number has no .dx; differentiate an expression in x, or write 0"
    return f"{type(error).__name__}: {text}"


def lower_fields(
    label: str, values: Any, fields: tuple[str, ...], derivatives: list[Derivative] | None = None
) -> list[Formula]:
    """What a function returned, as one formula for each field."""
    wanted = f"{label} must return a sequence with one entry per field ({', '.join(fields)})"
    if isinstance(values, Mapping | Set):
        raise InputError(f"{wanted}, not a {type(values).__name__}")
    shape = getattr(values, "ufl_shape", getattr(values, "shape", None))
    if shape == () or not hasattr(values, "__len__"):
        raise InputError(f"{wanted}, not {'None' if values is None else 'a single value'}")
    if len(values) != len(fields):
        raise InputError(f"{wanted}, but returned {len(values)}")
    with blame(f"in {label}"):
        return [lower(values[index], derivatives) for index in range(len(fields))]
