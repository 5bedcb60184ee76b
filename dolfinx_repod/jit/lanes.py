"""`Lanes`: eight numbers that kernels work on at once.

Lanes have the arithmetic of floats, and mix with them. `a < b` gives an integer with a bit for each
lane, lane 0 the lowest. `a[k]` is one lane.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .emitter import ARITHMETIC, FLAGS, INDEX, LANE, LANES, REAL, call, pack
from .functions import define, inline, primitive
from .structs import Address, Indices, Pointer, Reals, Singles

EVERY_LANE = 2**LANES - 1
SCRATCH = 16 * LANES
"""The numbers that `reserve` has room for."""

_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
"""Their sum is ln 2, and the first is so short that its whole multiples are exact."""
_FAINT, _SERIES_TERMS = 400.0, 14
"""The most that `decay` follows, which keeps clear of slow subnormals, and its series' length."""
_VECTOR, _MASK = ir.VectorType(REAL, LANES), ir.VectorType(ir.IntType(1), LANES)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


class Vector(Protocol):
    """What a kernel can do with `Lanes`."""

    def __add__(self, other: Vector | float, /) -> Vector: ...

    def __radd__(self, other: Vector | float, /) -> Vector: ...

    def __sub__(self, other: Vector | float, /) -> Vector: ...

    def __rsub__(self, other: Vector | float, /) -> Vector: ...

    def __mul__(self, other: Vector | float, /) -> Vector: ...

    def __rmul__(self, other: Vector | float, /) -> Vector: ...

    def __truediv__(self, other: Vector | float, /) -> Vector: ...

    def __rtruediv__(self, other: Vector | float, /) -> Vector: ...

    def __lt__(self, other: Vector | float, /) -> int: ...

    def __gt__(self, other: Vector | float, /) -> int: ...

    def __getitem__(self, lane: int, /) -> float: ...


_LANES = _LanesType("lanes")
Lanes = Annotated[Vector, _LANES]
LaneRows = Annotated[Address[Vector], Pointer(_LANES)]


def _define_binary(
    key: Callable[..., object], result: types.Type, emit: Callable[..., ir.Value]
) -> None:
    def spread_and_emit(
        _: object, builder: ir.IRBuilder, __: object, args: Sequence[ir.Value]
    ) -> ir.Value:
        return emit(builder, *(v if v.type == _VECTOR else spread(builder, v) for v in args))

    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    define(key, spread_and_emit, *(result(*pair) for pair in pairs))


def _compare(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fcmp_ordered("<", first, second), ir.IntType(LANES))
    return builder.zext(bits, INDEX)


def _to_mask(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _MASK)


def _perform(
    builder: ir.IRBuilder, name: str, args: list[ir.Value], result: ir.Type | None = None
) -> ir.Value:
    """Call one of LLVM's functions that touch memory."""
    kind = ir.FunctionType(result or ir.VoidType(), [value.type for value in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _define_operators() -> None:
    for name, instruction in zip(("add", "sub", "mul", "truediv"), ARITHMETIC.values()):

        def emit(
            builder: ir.IRBuilder, a: ir.Value, b: ir.Value, instruction: str = instruction
        ) -> ir.Value:
            return getattr(builder, instruction)(a, b, flags=FLAGS)

        _define_binary(getattr(operator, name), _LANES, emit)
        _define_binary(getattr(operator, f"i{name}"), _LANES, emit)
    _define_binary(operator.lt, types.int64, _compare)
    _define_binary(operator.gt, types.int64, lambda builder, a, b: _compare(builder, b, a))
    define(
        operator.getitem,
        lambda _, builder, __, args: builder.extract_element(*args),
        types.float64(_LANES, types.int64),
    )


_define_operators()


@primitive(Lanes, float)
def spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """The same number in every lane."""
    return pack(builder, [value] * LANES)


@primitive(Lanes, Reals, int)
def load(builder: ir.IRBuilder, start: ir.Value, index: ir.Value) -> ir.Value:
    return builder.load(builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer()), align=8)


@primitive(Lanes, Reals, int, int, Lanes)
def load_some(
    builder: ir.IRBuilder, start: ir.Value, index: ir.Value, bits: ir.Value, rest: ir.Value
) -> ir.Value:
    """Only the lanes whose bit is set are read, and the others are those of the `rest`."""
    place = builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer())
    args = [place, LANE(8), _to_mask(builder, bits), rest]
    return _perform(builder, f"llvm.masked.load.v{LANES}f64.p0v{LANES}f64", args, _VECTOR)


@primitive(Lanes, Singles, int)
def load_singles(builder: ir.IRBuilder, start: ir.Value, index: ir.Value) -> ir.Value:
    kind = ir.VectorType(ir.FloatType(), LANES).as_pointer()
    singles = builder.load(builder.bitcast(builder.gep(start, [index]), kind), align=4)
    return builder.fpext(singles, _VECTOR)


@primitive(None, Reals, int, Lanes)
def store(builder: ir.IRBuilder, start: ir.Value, index: ir.Value, value: ir.Value) -> None:
    builder.store(value, builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer()), 8)


@primitive(None, Reals, int, Lanes, int)
def store_some(
    builder: ir.IRBuilder, start: ir.Value, index: ir.Value, value: ir.Value, bits: ir.Value
) -> None:
    """Only the lanes whose bit is set."""
    place = builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer())
    args = [value, place, LANE(8), _to_mask(builder, bits)]
    _perform(builder, f"llvm.masked.store.v{LANES}f64.p0v{LANES}f64", args)


@primitive(Lanes, Reals, Indices)
def gather(builder: ir.IRBuilder, start: ir.Value, indices: ir.Value) -> ir.Value:
    """The numbers at the next eight `indices`."""
    places = [builder.load(builder.gep(indices, [INDEX(lane)])) for lane in range(LANES)]
    return pack(builder, [builder.load(builder.gep(start, [place])) for place in places])


@primitive(Lanes, Reals, Lanes)
def look_up(builder: ir.IRBuilder, start: ir.Value, indices: ir.Value) -> ir.Value:
    """The numbers at `indices` that are whole floats."""
    whole = builder.fptosi(indices, ir.VectorType(INDEX, LANES))
    places = [builder.extract_element(whole, LANE(lane)) for lane in range(LANES)]
    return pack(builder, [builder.load(builder.gep(start, [place])) for place in places])


@primitive(None, Reals, Lanes, Lanes, int)
def scatter(
    builder: ir.IRBuilder, start: ir.Value, places: ir.Value, value: ir.Value, bits: ir.Value
) -> None:
    """Store the lanes whose bit is set at their `places`, which are whole numbers."""
    wholes, pointers = ir.VectorType(INDEX, LANES), ir.VectorType(REAL.as_pointer(), LANES)
    base = builder.bitcast(
        spread(builder, builder.bitcast(builder.ptrtoint(start, INDEX), REAL)), wholes
    )
    offsets = builder.mul(builder.fptosi(places, wholes), wholes([8] * LANES))
    args = [
        value,
        builder.inttoptr(builder.add(base, offsets), pointers),
        LANE(8),
        _to_mask(builder, bits),
    ]
    _perform(builder, f"llvm.masked.scatter.v{LANES}f64.v{LANES}p0f64", args)


@primitive(None, Reals)
def prefetch_line(builder: ir.IRBuilder, start: ir.Value) -> None:
    reading, keeping, data = LANE(0), LANE(3), LANE(1)
    place = builder.bitcast(start, ir.IntType(8).as_pointer())
    _perform(builder, "llvm.prefetch.p0i8", [place, reading, keeping, data])


@primitive(None, Singles)
def prefetch_singles(builder: ir.IRBuilder, start: ir.Value) -> None:
    """The line of 2 · `LANES` at the `start`."""
    prefetch_line(builder, start)


@primitive(Lanes, int)
def count_from(builder: ir.IRBuilder, first: ir.Value) -> ir.Value:
    """The whole numbers from the `first` on."""
    steps = _VECTOR([float(lane) for lane in range(LANES)])
    return builder.fadd(spread(builder, builder.sitofp(first, REAL)), steps)


@primitive(Reals)
def reserve(builder: ir.IRBuilder) -> ir.Value:
    """`SCRATCH` numbers on the stack, which last until the function returns."""
    room = cgutils.alloca_once(builder, _VECTOR, SCRATCH // LANES)
    return builder.bitcast(room, REAL.as_pointer())


@primitive(LaneRows)
def reserve_lanes(builder: ir.IRBuilder) -> ir.Value:
    """As `reserve`, for `SCRATCH` vectors."""
    return cgutils.alloca_once(builder, _VECTOR, SCRATCH)


@primitive(Lanes, int, Lanes, Lanes)
def choose(builder: ir.IRBuilder, bits: ir.Value, first: ir.Value, second: ir.Value) -> ir.Value:
    """The `first` in the lanes whose bit is set, and the `second` in the others."""
    return builder.select(_to_mask(builder, bits), first, second)


@primitive(Lanes, Lanes, Lanes)
def least(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    """The lesser in each lane; the `second` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@primitive(Lanes, Lanes, Lanes)
def most(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    """The greater in each lane; the `second` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@primitive(Lanes, Lanes)
def magnitude(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return call(builder, f"llvm.fabs.v{LANES}f64", [value])


@primitive(Lanes, Lanes)
def root(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return call(builder, f"llvm.sqrt.v{LANES}f64", [value])


@primitive(Lanes, Lanes)
def floor(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return call(builder, f"llvm.floor.v{LANES}f64", [value])


@primitive(Lanes, Lanes)
def decay(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """exp(-value) for values that are not negative, as 2ⁿ exp(r) with |r| ≤ ln(2) / 2."""

    def add_product(start: ir.Value, first: ir.Value, second: ir.Value) -> ir.Value:
        return builder.fadd(start, builder.fmul(first, second, flags=FLAGS), flags=FLAGS)

    def fill(number: float) -> ir.Value:
        return _VECTOR([number] * LANES)

    rest = builder.fsub(fill(0.0), least(builder, value, fill(_FAINT)))
    wholes = ir.VectorType(INDEX, LANES)
    power = floor(builder, add_product(fill(0.5), rest, fill(1 / math.log(2))))
    for share in _LN_2:
        rest = add_product(rest, power, fill(-share))
    series = fill(0.0)
    for k in reversed(range(_SERIES_TERMS)):
        series = add_product(fill(1 / math.factorial(k)), series, rest)
    exponent = builder.add(builder.fptosi(power, wholes), wholes([1023] * LANES))
    return builder.fmul(
        series, builder.bitcast(builder.shl(exponent, wholes([52] * LANES)), _VECTOR)
    )


def _fold(builder: ir.IRBuilder, value: ir.Value, join: Callable[..., ir.Value]) -> ir.Value:
    for shift in (4, 2, 1):
        order = ir.VectorType(LANE, LANES)([lane ^ shift for lane in range(LANES)])
        value = join(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, LANE(0))


@primitive(float, Lanes)
def add_lanes(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _fold(builder, value, builder.fadd)


@primitive(float, Lanes)
def find_top(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """The greatest lane."""
    return _fold(builder, value, lambda first, second: most(builder, first, second))


@primitive(int, int)
def find_first(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    """The first lane whose bit is set, or `LANES` if there is none."""
    return builder.cttz(builder.or_(bits, INDEX(1 << LANES)), ir.IntType(1)(1))


@primitive(int, int)
def count_bits(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.ctpop(bits)


@inline
def clip(value: Lanes, low: float, high: float) -> Lanes:
    """NaN becomes `low`."""
    return least(most(value, spread(low)), spread(high))
