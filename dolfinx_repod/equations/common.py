"""What the equations share: their data, and vectors of one or two components.

`where` is what a law passes after the state: the coordinates that the function gets, and then `mu`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import ufl

import dolfinx_repod as repod

from ..law.types import Parameters, Scalar, Vector

Side = Callable[..., Vector]
Datum = Scalar | Callable[..., Scalar]
"""A number, a `Table`, or a function of `where`."""
VectorDatum = Datum | Sequence[Datum] | Callable[..., Vector]
Where = Scalar | Parameters

_SLOW_INFLOW = 0.1
"""An inflow takes over gradually, up to this share of the wave speed. A switch at zero would make
the side's flux jump, and stall Newton's method wherever the stream runs along the side."""


def check_dimension(dimension: object) -> None:
    if not isinstance(dimension, numbers.Integral) or dimension not in (1, 2):
        raise repod.InputError(f"dimension counts the axes in space, 1 or 2, not {dimension!r:.60}")


def check_number(name: str, value: object, above: float, kind: str = "a number") -> None:
    if not isinstance(value, numbers.Real) or not above < float(value) < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise repod.InputError(f"{name} must be {kind}{bound}, not {value!r:.60}")


def check_datum(name: str, datum: object, above: float = -math.inf) -> None:
    if not callable(datum):
        check_number(name, datum, above, "a function of the place and mu, a Table, or a number")


def read(datum: VectorDatum | Sequence[VectorDatum], where: Sequence[Where]) -> Any:
    """A number, a function of `where`, or a table of the last coordinate or the plane, there."""
    if isinstance(datum, repod.Table) and datum.dimension == 2:
        return datum(*where[:-1][:2])
    if isinstance(datum, repod.Table):
        if len(where) < 2:
            raise repod.InputError("a steady end has no coordinate for a Table; give a number")
        return datum(where[-2])
    if isinstance(datum, list | tuple | np.ndarray):
        return [read(entry, where) for entry in datum]
    # UFL values can be called too.
    return datum(*where) if callable(datum) and not hasattr(datum, "ufl_shape") else datum


def read_rating_curve(curve: Callable[..., Scalar]) -> Callable[..., Scalar]:
    """The user's curve, as a function of the depth and `where`."""
    if not callable(curve):
        raise repod.InputError(
            "a rating curve is a Table of the depth or a function of (depth, ..., mu), "
            f"not {curve!r:.60}"
        )
    return (lambda depth, *_: curve(depth)) if isinstance(curve, repod.Table) else curve


def as_vector(name: str, value: Scalar | Vector, dimension: int) -> Vector:
    """The components of a vector, which in one dimension may be a scalar."""
    listed = isinstance(value, list | tuple) or bool(getattr(value, "ufl_shape", ()))
    is_pair = dimension > 1 and isinstance(value, np.ndarray) and value.ndim > 0
    components = list(cast(Vector, value)) if listed or is_pair else [cast(Scalar, value)]
    if len(components) != dimension:
        wanted = "one value" if dimension == 1 else "a pair, along x and y"
        raise repod.InputError(f"{name} must be {wanted}, but has {len(components)}")
    return components


def absolute(value: Scalar) -> Scalar:
    return abs(value)  # type: ignore[arg-type]  # UFL adds the method, and does not declare it


def dot(a: Vector, b: Vector) -> Scalar:
    return sum(p * q for p, q in zip(a, b, strict=True))


def norm(a: Vector) -> Scalar:
    """The length of a vector, with a finite derivative at rest."""
    if len(a) == 1:
        return absolute(a[0])
    return ufl.conditional(ufl.gt(dot(a, a), 0), ufl.sqrt(dot(a, a)), 0)


def add_normal(a: Vector, amount: Scalar, n: Vector) -> Vector:
    """a + amount · n."""
    return [entry + amount * direction for entry, direction in zip(a, n, strict=True)]


def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return ufl.min_value(ufl.max_value(value, low), high)


def weigh_inflow(outward: Scalar, wave_speed: Scalar) -> Scalar:
    """0 where the `outward` velocity leaves, rising to 1 where it clearly enters."""
    return clip(-outward / (_SLOW_INFLOW * wave_speed), 0, 1)
