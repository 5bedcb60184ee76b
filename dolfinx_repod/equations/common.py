"""What the equations share: their data, and vectors of one or two components.

`where` is what a law passes after the state: the coordinates that the function gets, and then `mu`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

import dolfinx_repod as repod

Vector = Sequence[Any]
Side = Callable[..., list[Any]]

_SLOW_INFLOW = 0.1
"""An inflow takes over gradually, up to this share of the wave speed. A switch at zero would make
the side's flux jump, and stall Newton's method wherever the stream runs along the side."""


def check_dimension(dimension: Any) -> None:
    if not isinstance(dimension, numbers.Integral) or dimension not in (1, 2):
        raise repod.InputError(f"dimension counts the axes in space, 1 or 2, not {dimension!r:.60}")


def check_number(name: str, value: Any, above: float = -math.inf, kind: str = "a number") -> None:
    if not isinstance(value, numbers.Real) or not above < float(value) < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise repod.InputError(f"{name} must be {kind}{bound}, not {value!r:.60}")


def check_datum(name: str, datum: Any, above: float = -math.inf) -> None:
    if not callable(datum):
        check_number(name, datum, above, "a function of the place and mu, a Table, or a number")


def read(datum: Any, where: Sequence[Any]) -> Any:
    """The value of a number, a function of `where`, or a table of the last coordinate."""
    if isinstance(datum, repod.Table):
        if len(where) < 2:
            raise repod.InputError("a steady end has no coordinate for a Table; give a number")
        return datum(where[-2])
    if isinstance(datum, list | tuple | np.ndarray):
        return [read(entry, where) for entry in datum]
    # UFL values can be called too.
    return datum(*where) if callable(datum) and not hasattr(datum, "ufl_shape") else datum


def as_vector(name: str, value: Any, dimension: int) -> list[Any]:
    """The components of a vector, which in one dimension may be a scalar."""
    listed = isinstance(value, list | tuple) or bool(getattr(value, "ufl_shape", ()))
    is_pair = dimension > 1 and isinstance(value, np.ndarray) and value.ndim > 0
    components = list(value) if listed or is_pair else [value]
    if len(components) != dimension:
        wanted = "one value" if dimension == 1 else "a pair, along x and y"
        raise repod.InputError(f"{name} must be {wanted}, but has {len(components)}")
    return components


def dot(a: Vector, b: Vector) -> Any:
    return sum(p * q for p, q in zip(a, b, strict=True))


def norm(a: Vector) -> Any:
    """The length of a vector, with a finite derivative at rest."""
    if len(a) == 1:
        return abs(a[0])
    return ufl.conditional(ufl.gt(dot(a, a), 0), ufl.sqrt(dot(a, a)), 0)


def add_normal(a: Vector, amount: Any, n: Vector) -> list[Any]:
    """a + amount · n."""
    return [entry + amount * direction for entry, direction in zip(a, n, strict=True)]


def clip(value: Any, low: Any, high: Any) -> Any:
    return ufl.min_value(ufl.max_value(value, low), high)


def weigh_inflow(outward: Any, wave_speed: Any) -> Any:
    """0 where the `outward` velocity leaves, rising to 1 where it clearly enters."""
    return clip(-outward / (_SLOW_INFLOW * wave_speed), 0, 1)
