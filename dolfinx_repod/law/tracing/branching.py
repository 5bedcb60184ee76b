"""Refuse Python's own decisions on UFL values, which would be taken once for every point.

UFL needs `==` and `hash` to compare expressions as written, and calls any expression true. So while
a law's function runs, those methods are wrapped to refuse every caller but UFL itself.
"""

from __future__ import annotations

import numbers
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from ufl import classes

from ...errors import InputError

_REFUSALS = {
    **dict.fromkeys(
        ("__eq__", "__ne__"),
        "Python's ==, != and in cannot look at a UFL value; use ufl.conditional with ufl.eq or "
        "ufl.ne",
    ),
    "__bool__": "Python's if, and, or, not, min and max cannot look at a UFL value; use "
    "ufl.conditional, ufl.And, ufl.Or, ufl.Not, ufl.min_value or ufl.max_value",
    "__hash__": "a UFL value cannot be the key of a dict, set or cache; use ufl.conditional with "
    "ufl.eq, or repod.Table",
    "__round__": "Python's round cannot look at a UFL value; use ufl.conditional",
}
_lock = threading.RLock()


def _is_decidable(name: str, values: tuple[object, ...]) -> bool:
    """Whether the answer is the same at every point: for constants, or against a name or None."""
    if name in ("__eq__", "__ne__") and not isinstance(
        values[1], classes.Expr | numbers.Number | np.ndarray | np.generic
    ):
        return True
    return all(isinstance(v, classes.ConstantValue) for v in values if isinstance(v, classes.Expr))


def _wrap_method(name: str, method: Callable[..., object]) -> Callable[..., object]:
    thread = threading.get_ident()

    def guard(*values: object) -> object:
        caller = sys._getframe(1).f_globals.get("__name__", "")
        trusted = caller.startswith("ufl.") or caller == __name__
        if trusted or threading.get_ident() != thread or _is_decidable(name, values):
            return method(*values)
        raise InputError(_REFUSALS[name])

    return guard


@contextmanager
def refuse_branching() -> Iterator[None]:
    """Within the block, a Python branch on a UFL value raises an `InputError`."""
    kinds = {base for kind in classes.all_ufl_classes for base in kind.__mro__}
    with _lock:
        methods = [
            (kind, name, vars(kind)[name])
            for kind in kinds
            for name in _REFUSALS
            if issubclass(kind, classes.Expr) and vars(kind).get(name)
        ]
        try:
            for kind, name, method in methods:
                setattr(kind, name, _wrap_method(name, method))
            yield
        finally:
            for kind, name, method in methods:
                setattr(kind, name, method)
