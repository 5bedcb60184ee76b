"""Formulas as LLVM's instructions, in a cache of machine code that processes share.

The formulas become the body of a Numba function. Written as Python they would take five times as
long to compile, and LLVM would not vectorise loops over so many rows. Only operations and numbers
are compiled or cached, and never a user's name or a file's text.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from numba.extending import intrinsic

from ..symbolic.formula import Formula, Table, sort_nodes
from ..types import Array
from .dispatchers import compile_callback
from .tables import lay_out

LANES = 8
"""The numbers that one instruction works on. LLVM splits it for a narrower processor."""
REAL, INDEX, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
FLAGS = ("contract", "nsz")
"""NaN must keep its meaning, since it marks a state outside the flux's domain."""

_VECTORISED = {"abs": "fabs", "sqrt": "sqrt"}
"""Every other function is C's, one lane at a time."""

_compiled: dict[str, CFunc] = {}
_lock = threading.Lock()


class Listing:
    """All that decides a kernel's code, as `lines` of text that name it in the cache.

    Its tables' `numbers` stay data. Each table `starts` somewhere in them, from `offset` on.
    """

    def __init__(self, offset: int = 0) -> None:
        self.lines: list[str] = []
        self.starts: dict[Table, int] = {}
        self._offset, self._parts = offset, [np.zeros(0)]

    @property
    def numbers(self) -> Array:
        return np.concatenate(self._parts)

    def add(self, outputs: Iterable[Formula]) -> dict[Formula, int]:
        """List the nodes that the `outputs` need, and return the number of each."""
        index: dict[Formula, int] = {}
        for node in sort_nodes(outputs):
            index[node], data = len(index), node.data
            if node.operands and data is not None:
                _, parts, settings = lay_out(data)
                if data not in self.starts:
                    self.starts[data] = self._offset + sum(map(len, self._parts))
                    self._parts += [part.ravel() for part in parts]
                data = (self.starts[data], settings)
            self.lines.append(repr((node.op, data, [index[operand] for operand in node.operands])))
        return index

    def compile(self, signature: Signature, emit: Callable[..., None]) -> CFunc:
        """The C function that `emit(context, builder, arguments)` writes, unless it is cached.

        What `emit` writes may depend only on the lines, and on its module and what that imports.
        """
        text = repr((emit.__module__, emit.__qualname__, str(signature), self.lines))
        name = f"kernel_{hashlib.sha256(text.encode()).hexdigest()[:32]}"
        with _lock:
            if name not in _compiled:
                _compiled[name] = compile_callback(_wrap(name, signature, emit), signature)
        return _compiled[name]


def _wrap(name: str, signature: Signature, emit: Callable[..., None]) -> Callable[..., None]:
    """A function of that name in the module of `emit`, whose whole body `emit` writes."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        emit(context, builder, cgutils.unpack_tuple(builder, arguments[0]))

    body = intrinsic(lambda _, arguments: (types.void(arguments), generate))
    scope: dict[str, object] = {"__name__": emit.__module__, "body": body}
    arguments = "".join(f"a{k}, " for k in range(len(signature.args)))
    exec(f"def {name}({arguments}): body(({arguments}))", scope)  # a C function takes no *args
    return cast("Callable[..., None]", scope[name])


def pack(builder: ir.IRBuilder, scalars: Sequence[ir.Value]) -> ir.Value:
    vector = ir.VectorType(REAL, len(scalars))(ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, LANE(lane))
    return vector


def call(builder: ir.IRBuilder, name: str, operands: Sequence[ir.Value]) -> ir.Value:
    """A pure function of C or LLVM, whose result is of its first operand's type."""
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    function.attributes.add("readnone")
    return builder.call(function, operands)


class Emitter:
    """Writes formulas with a `builder`. Their tables begin at `starts` of the pointer `numbers`."""

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        numbers: ir.Value,
        starts: dict[Table, int],
    ) -> None:
        self.context, self.builder, self.numbers, self.starts = context, builder, numbers, starts

    def read_item(self, pointer: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(pointer, [index]))

    def evaluate(
        self, outputs: Iterable[Formula], read: Callable[[str], ir.Value], lanes: int
    ) -> dict[Formula, ir.Value]:
        """A vector for each node, where `read` gives that of an input."""
        values: dict[Formula, ir.Value] = {}
        for node in sort_nodes(outputs):
            if node.op == "constant":
                values[node] = ir.VectorType(REAL, lanes)([node.data] * lanes)
            elif node.op == "input":
                values[node] = read(node.data)
            else:
                values[node] = self.operate(node, [values[operand] for operand in node.operands])
        return values

    def operate(self, node: Formula, operands: list[ir.Value]) -> ir.Value:
        """One operation. Where either operand is NaN, min and max give the second."""
        builder, op, kind = self.builder, node.op, operands[0].type
        if op in ARITHMETIC:
            return getattr(builder, ARITHMETIC[op])(*operands, flags=FLAGS)
        if op in ("min", "max"):
            first = builder.fcmp_ordered("<" if op == "min" else ">", *operands)
            return builder.select(first, *operands)
        one, zero = kind([1.0] * kind.count), kind([0.0] * kind.count)
        if op == "less":
            return builder.select(builder.fcmp_ordered("<", *operands), one, zero)
        if op == "where":
            return builder.select(builder.fcmp_unordered("!=", operands[0], zero), *operands[1:])
        if op in _VECTORISED:
            return call(builder, f"llvm.{_VECTORISED[op]}.v{kind.count}f64", operands)
        lanes = [
            [builder.extract_element(operand, LANE(lane)) for operand in operands]
            for lane in range(kind.count)
        ]
        if node.data is not None:
            return pack(builder, [self._read_table(node.data, lane) for lane in lanes])
        return pack(builder, [call(builder, "log" if op == "ln" else op, lane) for lane in lanes])

    def _read_table(self, table: Table, point: list[ir.Value]) -> ir.Value:
        read, _, settings = lay_out(table)
        fixed = [
            (INDEX if isinstance(v, int) else REAL)(v) for v in (self.starts[table], *settings)
        ]
        kinds = [types.int64 if value.type == INDEX else types.float64 for value in fixed + point]
        signature = types.float64(types.CPointer(types.float64), *kinds)
        arguments = [self.numbers, *fixed, *point]
        return self.context.compile_internal(self.builder, read, signature, arguments)
