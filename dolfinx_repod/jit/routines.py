"""Lists of formulas that kernels evaluate on rows of numbers, with NumPy's meaning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ..symbolic.formula import Formula
from .emitter import INDEX, LANES, REAL, Emitter, Listing, pack
from .functions import inline, primitive
from .structs import Reals, Struct

_SIGNATURE = types.void(types.int64, *[types.CPointer(types.float64)] * 5, types.int64)


class Routine(NamedTuple):
    """`outputs` of the inputs in two blocks of rows, `first` and `second`, and of mu0, mu1, …."""

    outputs: Sequence[Formula]
    first: Sequence[str]
    second: Sequence[str] = ()


class Routines(Struct):
    """The `address` of the code for some routines, and the `numbers` of their tables."""

    address: int
    numbers: Reals


def compile_routines(routines: Sequence[Routine]) -> Routines:
    listing = Listing()
    for routine in routines:
        index = listing.add(routine.outputs)
        listing.lines.append(repr(([index[output] for output in routine.outputs], routine[1:])))

    def emit(context: BaseContext, builder: ir.IRBuilder, arguments: Sequence[ir.Value]) -> None:
        number, *pointers, numbers, count = arguments
        emitter = _RowEmitter(context, builder, numbers, listing.starts)
        for place, routine in enumerate(routines):
            with builder.if_then(builder.icmp_signed("==", number, INDEX(place))):
                with cgutils.for_range_slice(builder, INDEX(0), count, INDEX(LANES)) as (column, _):
                    emitter.emit(routine, pointers, column, count)

    code = listing.compile(_SIGNATURE, emit)
    return Routines(address=code.address, numbers=listing.numbers)


class _RowEmitter(Emitter):
    def emit(
        self, routine: Routine, pointers: list[ir.Value], column: ir.Value, count: ir.Value
    ) -> None:
        builder, (first, second, out, mu) = self.builder, pointers

        def address(block: ir.Value, row: int) -> ir.Value:
            place = builder.gep(block, [builder.add(builder.mul(count, INDEX(row)), column)])
            return builder.bitcast(place, ir.VectorType(REAL, LANES).as_pointer())

        def read(name: str) -> ir.Value:
            for block, labels in ((first, routine.first), (second, routine.second)):
                if name in labels:
                    return builder.load(address(block, labels.index(name)), align=8)
            return pack(builder, [self.read_item(mu, INDEX(int(name.removeprefix("mu"))))] * LANES)

        values = self.evaluate(routine.outputs, read, LANES)
        for row, output in enumerate(routine.outputs):
            builder.store(values[output], address(out, row), align=8)

    def operate(self, node: Formula, operands: list[ir.Value]) -> ir.Value:
        value = super().operate(node, operands)
        if node.op not in ("min", "max"):
            return value
        first = operands[0]
        return self.builder.select(self.builder.fcmp_unordered("uno", first, first), first, value)


@primitive(None, int, int, Reals, Reals, Reals, Reals, Reals, int)
def _call(builder: ir.IRBuilder, address: ir.Value, *args: ir.Value) -> None:
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in args])
    builder.call(builder.inttoptr(address, kind.as_pointer()), args)


@inline
def run_routine(
    code: Routines, number: int, first: Reals, second: Reals, out: Reals, mu: Reals, count: int
) -> None:
    """Fill a row of `out` for each output. All rows have `count` numbers, in whole vectors."""
    _call(code.address, number, first, second, out, mu, code.numbers, count)
