"""The signature of a generated step, and the way to call one from compiled code."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int64)
STEP = types.void(_REALS, _REALS, _REALS, _REALS, _INDICES, _INDICES, types.int64)


def _call_step(
    _: object, address: types.Integer, arrays: types.Tuple, phase: types.Integer
) -> tuple[Signature, Callable[..., None]]:
    """Call the `STEP` at `address` on a tuple of arrays, so that one loop serves every law."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k)).data
            for k, kind in enumerate(arrays)
        ]
        operands = [*pointers, arguments[2]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in operands])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), operands)

    return types.void(address, arrays, types.int64), generate


call_step: Callable[..., None] = intrinsic(_call_step)
