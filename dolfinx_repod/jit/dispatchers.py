"""Numba's functions, kept in our cache.

Numba's own `cache=True` notices a change to a function's file alone, trusts what it reads, and
raises where it cannot write.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from .cache import Entry
from .sources import digest_sources

Function = TypeVar("Function", bound=Callable[..., object])

_SETTINGS = (
    "OPT BOUNDSCHECK LOOP_VECTORIZE SLP_VECTORIZE USING_SVML ENABLE_AVX DEBUGINFO_DEFAULT "
    "EXTEND_VARIABLE_LIFETIMES DEBUG_NRT"
).split()
"""Those of Numba's settings that change the code, besides its choice of a processor."""


class _Cache(NullCache):
    """Stands in for Numba's cache of one `function`, which is compiled with these `options`."""

    def __init__(self, function: Callable[..., object], options: dict[str, object]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        # The order of a set differs between processes.
        self._options = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        target_context.refresh()
        contents = self._find_entry(sig, target_context).read()
        if contents is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(contents))

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        library, context = cres.library, cres.target_context  # type: ignore[attr-defined]
        if not library.has_dynamic_globals:  # an address holds in this process only
            self._find_entry(sig, context).write(serialize.dumps(cres._reduce()))

    def _find_entry(self, signature: object, context: BaseContext) -> Entry:
        return Entry(
            "numba",
            (self._module, self._name, str(signature), self._options),
            [digest_sources(module) for module in (self._module, __name__)],
            [library.__version__ for library in (numba, llvmlite, np)],
            llvmlite.binding.llvm_version_info,
            [getattr(config, name, None) for name in _SETTINGS],
            context.codegen().magic_tuple(),  # type: ignore[attr-defined]
        )


def compile_cached(**options: object) -> Callable[[Function], Function]:
    """`numba.njit` with these options, for a function at the top of its module."""

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)  # type: ignore[call-overload]
        dispatcher._cache = _Cache(function, options)
        return dispatcher

    return decorate


def compile_callback(function: Callable[..., None], signature: Signature) -> CFunc:
    """`numba.cfunc`, for a function that its module and its name tell apart from all others."""
    callback = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    callback._cache = _Cache(function, {})  # type: ignore[attr-defined]
    callback.compile()
    return callback
