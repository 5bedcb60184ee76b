"""Turn a `MeshProgram` into machine code.

A loop takes `LANES` records at a time. It loads a block of each and transposes them, which is
several times as fast as gathering the numbers one by one. The records lie scattered in memory, so
those of the next turn are fetched meanwhile, and the links of the turn after it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from .....jit.emitter import INDEX, LANE, LANES, REAL, Listing, pack
from .....types import Array
from ...compiled.kernels import SchemeEmitter
from ...program import Loop
from ..program import BLOCK, MeshProgram

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int32)
_LOOP = types.void(types.int64, _INDICES, types.int64, _REALS, _INDICES, _REALS)
_BLOCK = ir.VectorType(REAL, BLOCK)
_LINE = 2
"""The blocks in a line of the processor's cache."""


def compile_loops(program: MeshProgram, width: int) -> tuple[int, Array]:
    """The address of `loop(number, items, count, records, links, uniforms)`, and tables' numbers.

    An item is a row of the `links`, which has that `width` and holds where its records begin.
    """
    listing = Listing(len(program.uniforms))
    places = [(name, e.shift[1], program.columns.get(e.row)) for name, e in program.entries.items()]
    listing.lines.append(repr((program.uniforms, width, places)))
    for loop in program.loops:
        index = listing.add(loop.assignments.values())
        stores = [
            (e.shift[1], program.columns[e.row], index[f]) for e, f in loop.assignments.items()
        ]
        listing.lines.append(repr(stores))

    def emit(context: BaseContext, builder: ir.IRBuilder, arguments: Sequence[ir.Value]) -> None:
        number, items, count, records, links, numbers = arguments
        emitter = _LoopEmitter(context, builder, numbers, listing.starts)
        last = builder.sub(count, INDEX(1))
        for place, loop in enumerate(program.loops):
            with builder.if_then(builder.icmp_signed("==", number, INDEX(place))):
                with cgutils.for_range_slice(builder, INDEX(0), count, INDEX(LANES)) as (first, _):
                    rows = []
                    for lane in range(3 * LANES):  # spare lanes do the last item again
                        at = builder.add(first, INDEX(lane))
                        at = builder.select(builder.icmp_signed("<", at, last), at, last)
                        item = builder.sext(emitter.read_item(items, at), INDEX)
                        rows.append(builder.gep(links, [builder.mul(item, INDEX(width))]))
                    blocks = emitter.emit(program, loop, records, rows[:LANES])
                    for near, far in zip(rows[LANES:], rows[2 * LANES :]):
                        emitter.prefetch(far)
                        for link, line in sorted({(link, k // _LINE) for link, k in blocks}):
                            emitter.prefetch(emitter.find_block(records, near, link, _LINE * line))

    return listing.compile(_LOOP, emit).address or 0, listing.numbers


class _LoopEmitter(SchemeEmitter):
    def find_block(self, records: ir.Value, row: ir.Value, link: int, block: int) -> ir.Value:
        """In the record that a `row` of the links leads to."""
        builder = self.builder
        record = builder.gep(records, [builder.sext(self.read_item(row, INDEX(link)), INDEX)])
        return builder.bitcast(builder.gep(record, [INDEX(BLOCK * block)]), _BLOCK.as_pointer())

    def prefetch(self, place: ir.Value) -> None:
        """As data to read, into the nearest cache."""
        operands = [self.builder.bitcast(place, cgutils.voidptr_t), LANE(0), LANE(3), LANE(1)]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        self.builder.call(function, operands)

    def emit(
        self, program: MeshProgram, loop: Loop, records: ir.Value, rows: list[ir.Value]
    ) -> set[tuple[int, int]]:
        """One turn of a `loop`. Returns the link and number of each block that it touches."""
        builder, places = self.builder, dict[tuple[int, int], list[ir.Value]]()

        def address(link: int, block: int) -> list[ir.Value]:
            if (link, block) not in places:
                places[link, block] = [self.find_block(records, row, link, block) for row in rows]
            return places[link, block]

        @cache
        def load(link: int, block: int) -> list[ir.Value]:
            parts = [builder.load(place, align=8) for place in address(link, block)]
            pairs = zip(parts[:BLOCK], parts[BLOCK:])
            return self._transpose([self._shuffle(a, b, range(LANES)) for a, b in pairs])

        def read(name: str) -> ir.Value:
            if name not in program.entries:
                value = self.read_item(self.numbers, INDEX(program.uniforms.index(name)))
                return pack(builder, [value] * LANES)
            entry = program.entries[name]
            block, place = divmod(program.columns[entry.row], BLOCK)
            return load(entry.shift[1], block)[place]

        values = self.evaluate(loop.assignments.values(), read, LANES)
        new = {(e.shift[1], program.columns[e.row]): values[f] for e, f in loop.assignments.items()}
        blocks = {
            (link, block): [
                new.get((link, BLOCK * block + k)) or load(link, block)[k] for k in range(BLOCK)
            ]
            for link, block in sorted({(link, column // BLOCK) for link, column in new})
        }
        for key, columns in blocks.items():
            pairs, halves = self._transpose(columns), (range(BLOCK), range(BLOCK, LANES))
            parts = [self._shuffle(pair, pair, half) for half in halves for pair in pairs]
            for part, place in zip(parts, address(*key)):
                builder.store(part, place, align=8)
        return set(places)

    def _shuffle(self, a: ir.Value, b: ir.Value, order: Sequence[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.VectorType(LANE, len(order))(list(order)))

    def _transpose(self, rows: list[ir.Value]) -> list[ir.Value]:
        """Of the two matrices of 4 by 4 that lie side by side in four vectors."""
        even, low = (0, 8, 2, 10, 4, 12, 6, 14), (0, 1, 8, 9, 4, 5, 12, 13)
        mixed = [
            [self._shuffle(rows[k], rows[k + 1], [i + j for i in even]) for k in (0, 2)]
            for j in (0, 1)
        ]
        return [
            self._shuffle(mixed[j][0], mixed[j][1], [i + k for i in low])
            for k in (0, 2)
            for j in (0, 1)
        ]
