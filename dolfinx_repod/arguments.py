"""Checks of a caller's numbers and arrays, which raise an InputError that names the argument."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import DTypeLike

from .errors import InputError, spell
from .rounding import NOISE
from .types import Array


def is_whole(value: object) -> TypeGuard[int]:
    """False for a bool, which Python counts as a number."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_finite(value: object) -> TypeGuard[float]:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and abs(cast(float, value)) < math.inf


def check_count(name: str, value: object, most: float = math.inf) -> None:
    """A whole number from 1 to `most`."""
    if not (is_whole(value) and value > 0):
        raise InputError(f"{spell(name)} must be a positive whole number, not {value!r:.60}")
    if value > most:
        raise InputError(f"{spell(name)} can be at most {most:,}, not {value:,}")


def check_number(name: str, value: object, *, zero: bool = False, most: float = math.inf) -> None:
    """A finite number up to `most` that is positive, or else `zero` if that is allowed."""
    if not (_is_finite(value) and (value >= 0 if zero else value > 0)):
        wanted = "zero or a positive" if zero else "a positive"
        raise InputError(f"{spell(name)} must be {wanted} number, not {value!r:.60}")
    if value > most:
        raise InputError(f"{spell(name)} can be at most {most:g}, not {value}")


def check_share(name: str, value: object, *, zero: bool = False) -> None:
    """A relative error, which at 1 would allow any result."""
    check_number(name, value, zero=zero)
    if cast(float, value) >= 1:
        raise InputError(f"{name} is a relative error, under 1, not {value}")


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r:.60}")


def as_finite_array(name: str, value: object, dtype: DTypeLike | None = float) -> Array:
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


def is_symmetric(matrix: Array) -> bool:
    """Whether a dense or sparse matrix equals its transpose, to single precision."""
    return bool(abs(matrix - matrix.T).max() <= NOISE * abs(matrix).max())


def _has_masked(value: object) -> bool:
    """Whether an entry is masked, also inside lists, where NumPy would drop the mask."""
    if isinstance(value, list | tuple):
        return any(_has_masked(part) for part in value if type(part) is not float)
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def as_floats(value: object) -> Array:
    """An array of floats; a TypeError or ValueError if that would change what is meant."""
    if _has_masked(value) or _has_masked(values := np.asanyarray(value)):
        raise ValueError("some are masked; fill those or leave them out")
    if values.dtype.kind in "cmMV":
        raise TypeError(f"they are {values.dtype}")
    return np.asarray(values, dtype=float)


def check_switch(name: str, value: object, optional: bool = True) -> None:
    """Accept True or False, or None if it is `optional`. Text such as "no" would count as true."""
    is_switch = isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)
    if not (is_switch or (optional and value is None)):
        raise InputError(f"{name} is True or False, not {value!r:.60}")


def check_choice(name: str, value: object, allowed: tuple[str | None, ...]) -> None:
    if not (isinstance(value, str | None) and value in allowed):
        listed = ", ".join(repr(choice) for choice in allowed if choice)
        raise InputError(f"{name} is one of {listed}, not {value!r:.60}")


def broadcast_finite(named: Mapping[str, object], separator: str = " and ") -> list[Array]:
    """The `named` arguments as finite arrays of one shape. A message lists them by `separator`."""
    arrays = [as_finite_array(name, value) for name, value in named.items()]
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = separator.join(str(array.shape) for array in arrays)
        raise InputError(f"{separator.join(named)} must broadcast, but are {shapes}") from None
