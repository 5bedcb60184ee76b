"""What a law's functions are given and what they return."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ufl.core.expr import Expr

from ..errors import InputError

Scalar = Expr | float
"""A UFL value, or a number."""
Vector = Sequence[Scalar]
"""A scalar for each field, or for each axis."""
Flux = Vector | tuple[Vector, ...]
"""A vector along x, or the pair along x and y."""
Function = Callable[..., object]
"""A user's function. Its arguments depend on the law's axes, and its result is checked."""


class Parameters:
    """The `mu` of a law's functions: parameters by attribute, by name or by position.

    A series is a tuple, whose `members` also have their own names.
    """

    def __init__(
        self, values: Mapping[str, Scalar | Vector], members: Mapping[str, Scalar] | None = None
    ) -> None:
        self._values, self._named = dict(values), {**(members or {}), **values}

    def __getattr__(self, name: str) -> Any:  # a scalar or a series, as the law knows
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: str | int) -> Scalar | Vector:
        try:
            return self._named[key] if isinstance(key, str) else list(self)[key]
        except LookupError:
            known = ", ".join(self._values) or "none"
            raise InputError(f"there is no parameter {key!r}; the law has {known}") from None

    def __iter__(self) -> Iterator[Scalar | Vector]:
        return iter(self._values.values())

    def __len__(self) -> int:
        return len(self._values)
