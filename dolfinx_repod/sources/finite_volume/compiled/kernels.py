"""Turn a `Program` into machine code.

A loop over the cells takes `LANES` at a time, so it may run into ghost cells and the padding.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext

from ....jit.emitter import FLAGS, INDEX, LANES, REAL, Emitter, Listing, pack
from ....rounding import NUDGE
from ....symbolic.formula import Formula, Table
from ....types import Array
from ..program import Entry, Loop, Program
from .primitives import STEP


def compile_step(program: Program) -> tuple[int, Array]:
    """The compiled `STEP`'s address, and its tables' numbers, which follow the uniforms in memory.

    It runs the loops of one phase. `layout` holds a row's length, the first and the last cell, each
    axis's stride, each one's lap, and where each side's cells start in `ghosts`.
    """
    listing = Listing(len(program.uniforms))
    listing.lines.append(repr((program.uniforms, len(program.system.axes), str(STEP))))
    for loop in program.loops:
        index = listing.add(loop.assignments.values())
        stores = [(entry, index[value]) for entry, value in loop.assignments.items()]
        listing.lines.append(repr((stores, loop.side, loop.phase)))

    def emit(context: BaseContext, builder: ir.IRBuilder, arguments: Sequence[ir.Value]) -> None:
        _StepEmitter(program, listing.starts, context, builder, arguments).emit()

    return listing.compile(STEP, emit).address or 0, listing.numbers


class SchemeEmitter(Emitter):
    """Friction takes powers in thirds, which C would compute one lane at a time."""

    def operate(self, node: Formula, operands: list[ir.Value]) -> ir.Value:
        if node.op == "pow" and node.operands[1].op == "constant":
            thirds = 3 * node.operands[1].data
            if abs(thirds - np.rint(thirds)) < NUDGE and thirds > 0:
                return _raise_to_thirds(self.builder, operands[0], round(thirds))
        return super().operate(node, operands)


class _StepEmitter(SchemeEmitter):
    """Writes the instructions of a program, whose tables begin at `starts`, with a `builder`."""

    def __init__(
        self,
        program: Program,
        starts: dict[Table, int],
        context: BaseContext,
        builder: ir.IRBuilder,
        arguments: Sequence[ir.Value],
    ) -> None:
        numbers, layout, self.ghosts, self.phase = arguments[3:]
        super().__init__(context, builder, numbers, starts)
        self.program, self.banks = program, dict(zip(("old", "new", "work"), arguments))
        dimension = len(program.system.axes)
        self.pitch, self.first, self.last, *rest = (
            self.read_item(layout, INDEX(k)) for k in range(4 + 4 * dimension)
        )
        self.strides, self.sides = rest[: 2 * dimension], rest[2 * dimension :]
        self.uniforms = {
            name: self.read_item(numbers, INDEX(k)) for k, name in enumerate(program.uniforms)
        }

    def emit(self) -> None:
        builder = self.builder
        end = builder.add(self.last, INDEX(1))
        for loop in self.program.loops:
            with builder.if_then(builder.icmp_signed("==", self.phase, INDEX(loop.phase))):
                if loop.side is None:
                    with cgutils.for_range_slice(builder, self.first, end, INDEX(LANES)) as (i, _):
                        self._emit_body(loop, i, LANES)
                else:
                    start, stop = self.sides[loop.side : loop.side + 2]
                    with cgutils.for_range_slice(builder, start, stop, INDEX(1)) as (k, _):
                        self._emit_body(loop, self.read_item(self.ghosts, k), 1)

    def _emit_body(self, loop: Loop, cell: ir.Value, lanes: int) -> None:
        builder, kind, entries = self.builder, ir.VectorType(REAL, lanes), self.program.entries

        def address(entry: Entry) -> ir.Value:
            bank, row, *shifts = entry
            start = builder.mul(self.pitch, INDEX(row))
            for axis, cells in shifts:
                start = builder.add(start, builder.mul(self.strides[axis], INDEX(cells)))
            pointer = builder.gep(builder.gep(self.banks[bank], [start]), [cell])
            return builder.bitcast(pointer, kind.as_pointer())

        def read(name: str) -> ir.Value:
            if name in entries:
                return builder.load(address(entries[name]), align=8)
            return pack(builder, [self.uniforms[name]] * lanes)

        values = self.evaluate(loop.assignments.values(), read, lanes)
        for entry, formula in loop.assignments.items():
            builder.store(values[formula], address(entry), align=8)


def _raise_to_thirds(builder: ir.IRBuilder, base: ir.Value, thirds: int) -> ir.Value:
    """a^(thirds/3), as a product of a and y = a^(−1/3). A root of a negative number is NaN.

    A double's bits are about linear in its logarithm, which gives y to 10%. Each of Newton's steps
    y ← y (4 − a y³)/3 then doubles its digits.
    """
    kind, multiply = base.type, partial(builder.fmul, flags=FLAGS)
    wide, narrow = (ir.VectorType(ir.IntType(bits), kind.count) for bits in (64, 32))

    def fill(vector: ir.VectorType, value: float) -> ir.Value:
        return vector([value] * kind.count)

    high = builder.trunc(builder.lshr(builder.bitcast(base, wide), fill(wide, 32)), narrow)
    high = builder.sub(fill(narrow, 4 * 1023 * 2**20 // 3), builder.udiv(high, fill(narrow, 3)))
    root = builder.bitcast(builder.shl(builder.zext(high, wide), fill(wide, 32)), kind)
    for _ in range(5):
        cube = reduce(multiply, [root] * 3, base)
        root = multiply(
            multiply(root, fill(kind, 1 / 3)), builder.fsub(fill(kind, 4.0), cube, flags=FLAGS)
        )
    root = builder.select(
        builder.fcmp_ordered("<", base, fill(kind, 0.0)), fill(kind, np.nan), root
    )
    return reduce(multiply, [*[root] * (-thirds % 3), *[base] * ((thirds - 1) // 3)], base)
