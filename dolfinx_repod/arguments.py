"""Checks of a caller's numbers and arrays, which raise an InputError that names the argument."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .errors import InputError, spell
from .types import Array

_SYMMETRY_TOLERANCE = 1e-6
"""Relative to the largest entry; it lets a matrix assembled in single precision pass."""


def _is_a(kind: type, value: Any) -> bool:
    """Like `isinstance`, but False for a bool, which Python counts as a number."""
    return isinstance(value, kind) and not isinstance(value, bool)


def check_count(name: str, value: Any, most: float = math.inf) -> None:
    """A whole number from 1 to `most`."""
    if not (_is_a(numbers.Integral, value) and value > 0):
        raise InputError(f"{spell(name)} must be a positive whole number, not {value!r:.60}")
    if value > most:
        raise InputError(f"{spell(name)} can be at most {most:,}, not {value:,}")


def check_number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> None:
    """A finite number up to `most` that is positive, or else `zero` if that is allowed."""
    finite = _is_a(numbers.Real, value) and abs(value) < math.inf
    if not (finite and (value >= 0 if zero else value > 0)):
        wanted = "zero or a positive" if zero else "a positive"
        raise InputError(f"{spell(name)} must be {wanted} number, not {value!r:.60}")
    if value > most:
        raise InputError(f"{spell(name)} can be at most {most:g}, not {value}")


def check_share(name: str, value: Any, *, zero: bool = False) -> None:
    """A relative error, which at 1 would allow any result."""
    check_number(name, value, zero=zero)
    if value >= 1:
        raise InputError(f"{name} is a relative error, under 1, not {value}")


def check_function(name: str, value: Any) -> None:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r:.60}")


def as_finite_array(name: str, value: Any, dtype: Any = float) -> Array:
    """`value` as an array of `dtype`; with None, floating-point numbers keep their precision."""
    try:
        array = value if type(value) is np.ndarray else np.ma.asarray(value)
        masked, array = np.ma.is_masked(array), np.asarray(array)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = np.asarray(array, dtype or (None if array.dtype.kind == "f" else float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers, rows of one length") from None
    if masked or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with no NaN and no masked value")
    return array


def is_symmetric(matrix: Any) -> bool:
    """Whether a dense or sparse matrix equals its transpose, to single precision."""
    return bool(abs(matrix - matrix.T).max() <= _SYMMETRY_TOLERANCE * abs(matrix).max())


def has_masked(given: Any) -> bool:
    """Whether an entry is masked, also inside lists, where NumPy would drop the mask."""
    if isinstance(given, list | tuple):
        return any(has_masked(part) for part in given if type(part) is not float)
    return isinstance(given, np.ma.MaskedArray) and bool(np.ma.is_masked(given))


def as_floats(given: Any) -> Array:
    """An array of floats; a TypeError or ValueError if that would change what is meant."""
    if has_masked(given) or has_masked(values := np.asanyarray(given)):
        raise ValueError("some are masked; fill those or leave them out")
    if values.dtype.kind in "cmMV":
        raise TypeError(f"they are {values.dtype}")
    return np.asarray(values, dtype=float)


def is_whole(given: Any) -> bool:
    return isinstance(given, numbers.Integral) and not isinstance(given, bool)


def check_switch(name: str, given: Any) -> None:
    """Accept True, False or None. Text is refused, since "no" would count as true."""
    if not (isinstance(given, numbers.Integral | np.bool_ | None) and given in (0, 1, None)):
        raise InputError(f"{name} is True or False, not {given!r:.60}")


def check_choice(name: str, given: Any, allowed: tuple[str | None, ...]) -> None:
    if not (isinstance(given, str | None) and given in allowed):
        listed = ", ".join(repr(choice) for choice in allowed if choice)
        raise InputError(f"{name} is one of {listed}, not {given!r:.60}")
