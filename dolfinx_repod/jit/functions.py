"""Decorators that compile annotated Python: kernels that Python calls, and their parts.

Each function has only the signatures that it is annotated with, and is compiled when a kernel
that is not in the cache needs it. Division by zero gives what NumPy gives.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.compiler import Flags
from numba.core.cpu_options import FastMathOptions
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin

from ..types import Array
from .dispatchers import Function, compile_cached
from .emitter import FLAGS
from .structs import allocate, find_type

_LEAST_SHARE = 1000
"""The microseconds of work, roughly, that repay the start of a thread several times."""
_MOST_KEPT = 2**22
"""The scratch numbers that a thread keeps between queries."""


class _Scratch(threading.local):
    numbers: Array = np.zeros(0)


_scratch = _Scratch()


def _read_signatures(function: Callable[..., object]) -> list[Signature]:
    hints = get_type_hints(function, include_extras=True).values()
    choices = [get_args(hint) if get_origin(hint) is Union else [hint] for hint in hints]
    cases = [[find_type(hint) for hint in case] for case in itertools.product(*choices)]
    return [result(*arguments) for *arguments, result in cases]


def define(
    key: Callable[..., object], emit: Callable[..., ir.Value], *signatures: Signature
) -> None:
    """Let kernels call `key`, as `emit(context, builder, signature, arguments)` writes it."""
    cases = type("Cases", (ConcreteTemplate,), {"key": staticmethod(key), "cases": signatures})
    infer_global(key, types.Function(cases))
    for signature in signatures:
        lower_builtin(key, *signature.args)(emit)


def primitive(
    result: object, *arguments: object
) -> Callable[[Callable[..., ir.Value]], Callable[..., Any]]:
    """For a function of a builder and LLVM's values. Kernels call it without the builder."""

    def decorate(function: Callable[..., ir.Value]) -> Callable[..., Any]:
        returned = result or type(None)
        signature = find_type(returned)(*map(find_type, arguments))
        define(function, lambda _, builder, __, args: function(builder, *args), signature)
        return function

    return decorate


def _define_part(function: Function, always_inline: bool) -> Function:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        flags = Flags()
        options = {"error_model": "numpy", "fastmath": FastMathOptions(set(FLAGS))}
        for name, value in {**options, "forceinline": always_inline, "no_rewrites": True}.items():
            setattr(flags, name, value)
        compiled = context.compile_subroutine(builder, function, signature, flags=flags)
        return context.call_internal(builder, compiled.fndesc, signature, args)

    define(function, emit, *_read_signatures(function))
    return function


def part(function: Function) -> Function:
    """For a function that only kernels and other parts call."""
    return _define_part(function, False)


def inline(function: Function) -> Function:
    """For a part that is so short, or so hot, that it is copied into each caller."""
    return _define_part(function, True)


class Kernel:
    """For a function that Python calls, as `run`. It releases the GIL, and is cached on disk."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function, self._dispatchers = function, list[object]()

    @cached_property
    def run(self) -> Callable[..., int]:
        options = {"error_model": "numpy", "fastmath": set(FLAGS), "no_cfunc_wrapper": True}
        dispatcher = cast(Dispatcher, compile_cached(nogil=True, **options)(self._function))
        self._dispatchers.append(dispatcher)  # it owns the code
        # The entry point itself, since to look at the arguments' types takes a microsecond.
        return dispatcher.compile(*_read_signatures(self._function))


def find_scratch(count: int) -> Array:
    """At least so many numbers that are this thread's own, for the length of one kernel's run."""
    if len(numbers := _scratch.numbers) < count:
        numbers = allocate(count, "float64")
        if count <= _MOST_KEPT:
            _scratch.numbers = numbers
    return numbers


def share_rows(
    job: Callable[..., int], args: Sequence[object], room: int, rows: int, threads: int, cost: float
) -> int:
    """The sum of `job(*given, first, end, work)` over ranges of rows, each of about `cost` µs.

    `work` is the thread's own scratch memory, of at least `room` numbers.
    """
    if threads == 1 or (count := min(threads, rows, int(rows * cost / _LEAST_SHARE))) < 2:
        return job(*args, 0, rows, find_scratch(room))

    def run(first: int, end: int) -> int:
        return job(*args, first, end, find_scratch(room))

    ends = [rows * k // count for k in range(count + 1)]
    with ThreadPoolExecutor(count - 1) as pool:  # a lasting pool would not survive a fork
        others = pool.map(run, ends[1:-1], ends[2:])
        return run(0, ends[1]) + sum(others)
