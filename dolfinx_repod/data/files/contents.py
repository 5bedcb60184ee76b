"""What a file holds, whatever its format: named arrays that are read on demand."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...types import Array

MAX_BYTES = 2**33
"""An array that would take more than 8 GiB is refused unread."""
_MOST_LISTED = 16
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, LookupError, TypeError, zlib.error)

Index = tuple[int | slice, ...]


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Whatever a library says of a damaged file becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the data take {size:,} bytes at once; thin them to under {MAX_BYTES:,}")


@dataclass(frozen=True, eq=False)
class Variable:
    """An array without its axes of length 1. `dims` names the others, if the format does.

    `axis` is the attribute of the CF conventions, in lower case.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    dims: tuple[str, ...] | None = None
    axis: str = ""
    is_coordinate: bool = False

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        dtype: Any,
        fetch: Callable[[Index], Any],
        dims: Iterable[str] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> Variable:
        """`fetch` takes an index for each axis of `shape`, those of length 1 included."""
        kept = [k for k, length in enumerate(shape) if length != 1]

        def fetch_squeezed(index: Index) -> Any:
            chosen = dict(zip(kept, index))
            return fetch(tuple(chosen.get(k, 0) for k in range(len(shape))))

        named = None if dims is None else tuple(d for k, d in enumerate(dims) if k in kept)
        axis = as_text((attributes or {}).get("axis", "")).lower()
        return cls(tuple(shape[k] for k in kept), np.dtype(dtype), fetch_squeezed, named, axis)

    @classmethod
    def holding(cls, values: Any) -> Variable:
        array = np.asanyarray(values)
        return cls.of(array.shape, array.dtype, array.__getitem__)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf" and 0 not in self.shape

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.shape, dtype=float)) * self.dtype.itemsize

    def read(self, index: Index | None = None) -> Array:
        """The values at `index`, or all. They may be masked."""
        index = (slice(None),) * len(self.shape) if index is None else index
        lengths = [n for n, part in zip(self.shape, index) if isinstance(part, slice)]
        check_size(replace(self, shape=tuple(lengths)).nbytes)
        return np.asanyarray(self.fetch(index))

    def read_floats(self) -> Array:
        """All values, with NaN for those that are masked."""
        return np.ma.filled(self.read().astype(float), np.nan)

    def read_labels(self) -> list[str]:
        return [as_text(label).strip() for label in np.ravel(self.read())]


Variables = dict[str, Variable]


@dataclass(frozen=True, eq=False)
class Contents:
    """`variables` by their paths. If each run has a file, group or cell, `members` has its own.

    `is_native` says that an array `u` may be taken to have the order that `repod query` writes.
    """

    variables: Variables
    members: dict[str, Variables] = field(default_factory=dict)
    is_native: bool = False

    def error(self, problem: str) -> InputError:
        """The problem, followed by what there is to choose from."""
        held = _list_variables(self.variables)
        if self.members:
            own = _list_variables(next(iter(self.members.values())))
            held = f"{held + ', and ' if held else ''}for each of {len(self.members)} runs {own}"
        return InputError(f"{problem}. It holds {held or 'no array'}")


def _list_variables(variables: Variables) -> str:
    def describe(name: str, variable: Variable) -> str:
        labels = [f"{dim}: " for dim in variable.dims or ()] or [""] * len(variable.shape)
        lengths = ", ".join(f"{label}{n}" for label, n in zip(labels, variable.shape))
        return f"{name} ({lengths})" if lengths else name

    names = sorted(variables, key=lambda name: not variables[name].shape)
    listed = ", ".join(describe(name, variables[name]) for name in names[:_MOST_LISTED])
    return listed + (f" and {len(names) - _MOST_LISTED} more" if names[_MOST_LISTED:] else "")


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def base_name(path: str) -> str:
    return path.rpartition("/")[2]


def sort_naturally(labels: Iterable[str]) -> list[str]:
    """With run2 before run10."""

    def split(label: str) -> list[Any]:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", label)
        return [float(part) if k % 2 else part for k, part in enumerate(parts)]

    return sorted(labels, key=split)


def group_runs(variables: Variables, is_native: bool = False) -> Contents:
    """Take sibling groups with the same arrays, three or more, for runs."""
    depth = max((path.count("/") for path in variables), default=0)
    if "u" in variables:
        depth = 0
    for level in range(1, depth + 1):
        groups: dict[str, Variables] = {}
        for path, variable in variables.items():
            parts = path.split("/", level)
            if len(parts) > level:
                groups.setdefault("/".join(parts[:level]), {})[parts[level]] = variable
        # Siblings are known by their largest array, so that one that lacks another is noticed.
        kinds: dict[str, list[str]] = {}
        for label, own in groups.items():
            largest = max(sorted(own), key=lambda name: len(own[name].shape))
            if own[largest].shape:
                kinds.setdefault(largest, []).append(label)
        labels = max(kinds.values(), key=len, default=[])
        if len(labels) >= 3:
            members = {label: groups[label] for label in sort_naturally(labels)}
            inside = {f"{label}/{name}" for label, own in members.items() for name in own}
            rest = {path: one for path, one in variables.items() if path not in inside}
            return Contents(rest, members, is_native)
    return Contents(variables, {}, is_native)
