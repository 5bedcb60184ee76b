"""Turn a `Program` into machine code with Numba, in a cache that processes share.

The formulas go straight to LLVM's instructions, as the body of a Numba function. Written as Python
they would take five times as long to compile, and LLVM would not vectorise loops over so many rows.
A loop over the cells takes `LANES` at a time, so it may run into ghost cells and the padding.
Nothing that is compiled or cached holds a user's name.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...storage.container import atomic
from ...symbolic.formula import Formula, sort_nodes
from ...symbolic.piecewise import Piecewise
from ...types import Array
from ..program import Entry, Loop, Program
from .primitives import STEP, look_up

LANES = 8

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_FLAGS = ("contract", "nsz")
"""NaN must keep its meaning, since it marks a state outside the flux's domain."""
_VECTORISED = {"abs": "fabs", "sqrt": "sqrt"}
"""Every other function is C's, one lane at a time."""
_LOOK_UP = types.float64(STEP.args[0], *[types.int64] * 3, types.boolean, types.float64)
_REAL, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)

_MODULE = f"""\
from numba import cfunc

from {__package__}.primitives import STEP


@cfunc(STEP, cache=True)
def step(old, new, work, uniforms, layout, ghosts, phase):
    run_loops(old, new, work, uniforms, layout, ghosts, phase)
"""

_compiled: dict[str, Any] = {}


def compile_step(program: Program) -> tuple[Any, Array]:
    """The compiled `STEP`, and the numbers of its tables, which follow the uniforms in memory.

    It runs the loops of one phase. `layout` holds a row's length, the first and the last cell, each
    axis's stride, each one's lap, and where each side's cells start in `ghosts`.
    """
    starts: dict[Piecewise, int] = {}
    numbers, listing = [np.zeros(0)], [repr((program.uniforms, len(program.system.axes)))]
    for loop in program.loops:
        index: dict[Formula, int] = {}
        for node in sort_nodes(loop.assignments.values()):
            index[node], data = len(index), node.data
            if node.op == "lookup":
                if data not in starts:
                    starts[data] = len(program.uniforms) + sum(map(len, numbers))
                    numbers += [data.breaks, data.coefficients.T.ravel()]
                data = (starts[data], data.coefficients.shape, bool(data.vanishes))
            listing.append(repr((node.op, data, [index[operand] for operand in node.operands])))
        stores = [(entry, index[value]) for entry, value in loop.assignments.items()]
        listing.append(repr((stores, loop.side, loop.phase)))
    listing += [Path(__file__).with_name(f).read_text() for f in ("kernels.py", "primitives.py")]
    name = f"repod_step_{hashlib.sha256(''.join(listing).encode()).hexdigest()[:32]}"
    if name not in _compiled:
        _compiled[name] = _load(name, lambda *given: _Emitter(program, starts, *given).emit())
    return _compiled[name], np.concatenate(numbers)


def _load(name: str, emit: Callable[..., None]) -> Any:
    """Numba keeps machine code beside a module's text, and calls `emit` only if it finds none."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dolfinx_repod"
    path = folder / f"{name}.py"
    if not path.exists() or path.read_text() != _MODULE:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(path) as temporary:
            temporary.write_text(_MODULE)
            os.utime(temporary, (0, 0))  # Numba compiles again if the date changes

    def run_loops(_, old, new, work, uniforms, layout, ghosts, phase):  # type: ignore[no-untyped-def]
        return STEP, lambda context, builder, _, arguments: emit(context, builder, arguments)

    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    vars(module)["run_loops"] = intrinsic(run_loops)
    specification.loader.exec_module(module)
    return module.step


class _Emitter:
    """Writes the instructions of a program, whose tables begin at `starts`, with a `builder`."""

    def __init__(
        self,
        program: Program,
        starts: dict[Piecewise, int],
        context: Any,
        builder: ir.IRBuilder,
        arguments: Sequence[ir.Value],
    ) -> None:
        self.program, self.starts, self.context, self.builder = program, starts, context, builder
        self.banks = dict(zip(("old", "new", "work"), arguments))
        self.numbers, layout, self.ghosts, self.phase = arguments[3:]
        dimension = len(program.system.axes)
        self.pitch, self.first, self.last, *rest = (
            self._item(layout, _INDEX(k)) for k in range(4 + 4 * dimension)
        )
        self.strides, self.sides = rest[: 2 * dimension], rest[2 * dimension :]
        self.uniforms = {
            name: self._item(self.numbers, _INDEX(k)) for k, name in enumerate(program.uniforms)
        }

    def _item(self, pointer: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(pointer, [index]))

    def emit(self) -> None:
        builder = self.builder
        end = builder.add(self.last, _INDEX(1))
        for loop in self.program.loops:
            with builder.if_then(builder.icmp_signed("==", self.phase, _INDEX(loop.phase))):
                if loop.side is None:
                    with cgutils.for_range_slice(builder, self.first, end, _INDEX(LANES)) as (i, _):
                        self._emit_body(loop, i, LANES)
                else:
                    start, stop = self.sides[loop.side : loop.side + 2]
                    with cgutils.for_range_slice(builder, start, stop, _INDEX(1)) as (k, _):
                        self._emit_body(loop, self._item(self.ghosts, k), 1)

    def _emit_body(self, loop: Loop, cell: ir.Value, lanes: int) -> None:
        builder, kind, entries = self.builder, ir.VectorType(_REAL, lanes), self.program.entries

        def address(entry: Entry) -> ir.Value:
            bank, row, *shifts = entry
            start = builder.mul(self.pitch, _INDEX(row))
            for axis, cells in shifts:
                start = builder.add(start, builder.mul(self.strides[axis], _INDEX(cells)))
            pointer = builder.gep(builder.gep(self.banks[bank], [start]), [cell])
            return builder.bitcast(pointer, kind.as_pointer())

        values: dict[Formula, ir.Value] = {}
        for node in sort_nodes(loop.assignments.values()):
            if node.op == "constant":
                values[node] = kind([node.data] * lanes)
            elif node.op != "input":
                values[node] = self._operate(node, [values[operand] for operand in node.operands])
            elif node.data in entries:
                values[node] = builder.load(address(entries[node.data]), align=8)
            else:
                values[node] = self._pack([self.uniforms[node.data]] * lanes)
        for entry, formula in loop.assignments.items():
            builder.store(values[formula], address(entry), align=8)

    def _pack(self, scalars: Sequence[ir.Value]) -> ir.Value:
        vector = ir.VectorType(_REAL, len(scalars))(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, _LANE(lane))
        return vector

    def _operate(self, node: Formula, operands: list[ir.Value]) -> ir.Value:
        builder, op, kind = self.builder, node.op, operands[0].type
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*operands, flags=_FLAGS)
        if op in ("min", "max"):
            first = builder.fcmp_ordered("<" if op == "min" else ">", *operands)
            return builder.select(first, *operands)
        one, zero = kind([1.0] * kind.count), kind([0.0] * kind.count)
        if op == "less":
            return builder.select(builder.fcmp_ordered("<", *operands), one, zero)
        if op == "where":
            return builder.select(builder.fcmp_unordered("!=", operands[0], zero), *operands[1:])
        if op in _VECTORISED:
            return self._call(f"llvm.{_VECTORISED[op]}.v{kind.count}f64", operands)
        lanes = [
            [builder.extract_element(operand, _LANE(lane)) for operand in operands]
            for lane in range(kind.count)
        ]
        if op == "lookup":
            return self._pack([self._look_up(node.data, *lane) for lane in lanes])
        return self._pack([self._call("log" if op == "ln" else op, lane) for lane in lanes])

    def _call(self, name: str, operands: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        function.attributes.add("readnone")
        return self.builder.call(function, operands)

    def _look_up(self, table: Piecewise, point: ir.Value) -> ir.Value:
        order, pieces = table.coefficients.shape
        sizes = map(_INDEX, (self.starts[table], pieces, order))
        given = [self.numbers, *sizes, ir.IntType(1)(bool(table.vanishes)), point]
        return self.context.compile_internal(self.builder, look_up, _LOOK_UP, given)
