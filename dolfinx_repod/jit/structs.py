"""The data that kernels read: pointers to arrays, and structs of those and of numbers.

Numba's own arrays count references and wrap negative indices, which costs more than a small query
does, and triples the time to compile. So kernels get bare pointers, and check no bounds. Whoever
calls one gives it contiguous arrays of the annotated type.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.imputils import lower_getattr_generic
from numba.core.pythonapi import _UnboxContext
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.core.typing.templates import infer_global as declare
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from ..types import Array
from .emitter import INDEX, LANES

_BYTES = ir.IntType(8).as_pointer()
_ALIGNMENT = 64
"""A cache line, which a vector then never straddles."""

Item = TypeVar("Item")


class Address(Protocol[Item]):
    """What a kernel can do with a pointer."""

    def __getitem__(self, index: int, /) -> Item: ...

    def __setitem__(self, index: int, value: Item, /) -> None: ...

    def __add__(self, offset: int, /) -> Address[Item]: ...


class Pointer(types.CPointer):
    """Python passes an array for it. `pointer + k` starts k items later."""

    def __init__(self, dtype: types.Type) -> None:
        super().__init__(dtype)
        self.name = f"pointer to {dtype}"


class _Struct(types.Type):
    """The address of `members`, which are pairs of a name and a type, and take 8 bytes each."""

    def __init__(self, name: str, members: tuple[tuple[str, types.Type], ...]) -> None:
        self.members = members
        super().__init__(name)


Reals = Annotated[Address[float], Pointer(types.float64)]
Singles = Annotated[Address[float], Pointer(types.float32)]
Wholes = Annotated[Address[int], Pointer(types.int64)]
Indices = Annotated[Address[int], Pointer(types.int32)]
Flags = Annotated[Address[int], Pointer(types.uint8)]


class Struct:
    """A subclass annotates its members: numbers, pointers, structs, or lists of structs.

    They never change. One that is left out is zero, and must not be followed if it is a pointer.
    Python passes a kernel the `memory`.
    """

    def __init__(self, **members: object) -> None:
        cls: type = type(self)
        kinds = dict(cast(_Struct, find_type(cls)).members)
        self.memory, self._kept = np.zeros(len(kinds), dtype=np.int64), []
        for name, value in members.items():
            kind, slot = kinds[name], list(kinds).index(name)
            setattr(self, name, value.item() if isinstance(value, np.generic) else value)
            if isinstance(kind, Pointer):
                value = np.asarray(value)
                room = allocate(value.size, kind.dtype.name)
                setattr(self, name, room[: value.size].reshape(value.shape))
                getattr(self, name)[...], self.memory[slot] = value, room.ctypes.data
            elif isinstance(kind, _Struct) and value:
                parts = cast(list[Struct], value if isinstance(value, list) else [value])
                self._kept.append(np.concatenate([part.memory for part in parts]))
                self.memory[slot] = self._kept[-1].ctypes.data
            elif value is not None and not isinstance(kind, _Struct):
                self.memory.view(kind.name)[slot] = value


def view(member: Address[Item]) -> Array:
    """A struct's pointer as Python sees it: the array that it points to."""
    return np.asarray(member)


def allocate(count: int, dtype: str) -> Array:
    """Zeros from the start of a cache line, with room for vectors to pass their end."""
    size = np.dtype(dtype).itemsize
    room = np.zeros(count + 2 * LANES + _ALIGNMENT // size, dtype)
    return room[-room.ctypes.data % _ALIGNMENT // size :]


@cache
def find_type(annotation: object) -> types.Type:
    """The Numba type that an annotation stands for."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return parts[1]
    if origin is tuple:
        return types.Tuple([find_type(part) for part in parts])
    if origin is list:
        return find_type(parts[0])
    assert isinstance(annotation, type)
    if issubclass(annotation, Struct):
        hints = get_type_hints(annotation, include_extras=True)
        members = tuple((name, find_type(hint)) for name, hint in hints.items())
        return _Struct(f"{annotation.__module__}.{annotation.__name__}", members)
    plain = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.void}
    return plain[annotation]


register_model(Pointer)(models.PointerModel)
register_model(_Struct)(models.OpaqueModel)


@unbox(Pointer)
@unbox(_Struct)
def _unbox(kind: types.Type, array: ir.Value, boxing: _UnboxContext) -> NativeValue:
    """An array's data, whose address NumPy's C interface puts first after the object's header."""
    builder, wanted = boxing.builder, boxing.context.get_value_type(kind)
    place = builder.gep(builder.bitcast(array, _BYTES), [INDEX(object.__basicsize__)])
    return NativeValue(builder.load(builder.bitcast(place, wanted.as_pointer())))


@infer_getattr
class _Members(AttributeTemplate):
    key = _Struct

    def generic_resolve(self, struct: _Struct, name: str) -> types.Type | None:  # type: ignore[override]
        return dict(struct.members).get(name)


@lower_getattr_generic(_Struct)
def _read_member(
    context: BaseContext, builder: ir.IRBuilder, struct: _Struct, address: ir.Value, name: str
) -> ir.Value:
    kinds = dict(struct.members)
    place = builder.gep(address, [INDEX(8 * list(kinds).index(name))])
    value = builder.load(builder.bitcast(place, context.get_value_type(kinds[name]).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _declare_offset(function: Callable[..., object], kind: type) -> None:
    """Let `function(start, k)` be the address k items, or k structs, after `start`."""

    class Offset(AbstractTemplate):
        def generic(self, args: Sequence[types.Type], _: object) -> Signature | None:
            fits = len(args) == 2 and isinstance(args[1], types.Integer)
            fits = fits and isinstance(args[0], kind)
            return args[0](args[0], types.int64) if fits else None

    declare(function)(Offset)

    @lower_builtin(function, kind, types.int64)
    def move(
        _: object, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        size = 8 * len(signature.args[0].members) if kind is _Struct else 1
        return builder.gep(args[0], [builder.mul(args[1], INDEX(size))])


_declare_offset(operator.add, Pointer)
_declare_offset(operator.getitem, _Struct)
