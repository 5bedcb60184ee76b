"""The one function that generated code calls, and the way to call it from compiled code."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int64)
STEP = types.void(_REALS, _REALS, _REALS, _REALS, _INDICES, _INDICES, types.int64)


def _call_step(_: Any, address: Any, arrays: Any, phase: Any) -> Any:
    """Call the `STEP` at `address` on a tuple of arrays, so that one loop serves every law."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k)).data
            for k, kind in enumerate(arrays)
        ]
        given = [*pointers, arguments[2]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)

    return types.void(address, arrays, types.int64), generate


call_step: Any = intrinsic(_call_step)


def look_up(
    numbers: Any, start: int, pieces: int, order: int, vanishes: bool, point: float
) -> float:
    """A `Piecewise` whose breaks, and then each piece's coefficients, begin at `start`."""
    held = min(max(point, numbers[start]), numbers[start + pieces])
    low, high = 0, pieces
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if held < numbers[start + middle] else (middle, high)
    value = 0.0
    for k in range(order):
        value = (
            value * (held - numbers[start + low]) + numbers[start + pieces + 1 + low * order + k]
        )
    return 0.0 if vanishes and held != point else value
