"""Checks of what a caller passes as numbers or switches."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.types import Array


def has_masked(given: Any) -> bool:
    """Whether an entry is masked, also inside lists, where NumPy would drop the mask."""
    if isinstance(given, list | tuple):
        return any(has_masked(part) for part in given if type(part) is not float)
    return isinstance(given, np.ma.MaskedArray) and bool(np.ma.is_masked(given))


def floats(given: Any) -> Array:
    """An array of floats; a TypeError or ValueError if that would change what is meant."""
    if has_masked(given) or has_masked(values := np.asanyarray(given)):
        raise ValueError("some are masked; fill those or leave them out")
    if values.dtype.kind in "cmMV":
        raise TypeError(f"they are {values.dtype}")
    return np.asarray(values, dtype=float)


def is_whole(given: Any) -> bool:
    return isinstance(given, numbers.Integral) and not isinstance(given, bool)


def check_switch(name: str, given: Any) -> None:
    """Text such as "no" would count as true."""
    if not (isinstance(given, numbers.Integral | np.bool_ | None) and given in (0, 1, None)):
        raise InputError(f"{name} is True or False, not {given!r:.60}")


def check_choice(name: str, given: Any, allowed: tuple[str | None, ...]) -> None:
    if not (isinstance(given, str | None) and given in allowed):
        listed = ", ".join(repr(choice) for choice in allowed if choice)
        raise InputError(f"{name} is one of {listed}, not {given!r:.60}")
