"""The labelled data set that every format yields: named arrays that are read on demand."""

from __future__ import annotations

import math
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar
from xml.etree.ElementTree import ParseError

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..types import Array

MAX_BYTES = 2**33
"""An array that would take more than 8 GiB is refused unread."""
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, LookupError, TypeError, OverflowError)

Index = tuple[int | slice, ...]
Run = TypeVar("Run")


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Whatever a library says of a damaged file becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, ParseError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {path}: {cause}") from None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the data take {size:,} bytes at once; thin them to under {MAX_BYTES:,}")


def check_regular(path: str) -> None:
    """Reading a pipe or a device might never end."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not a regular file")


class Extent(NamedTuple):
    """What a file tells of an axis: points that the domain must reach, or else its very bounds.

    It `is_unwrapped` if it holds longitudes of which some were moved by a turn.
    """

    ends: Array = np.empty(0)
    is_exact: bool = False
    is_unwrapped: bool = False


@dataclass(frozen=True)
class LazyRuns(Sequence[Run]):
    """Runs that are read from their files each time that they are asked for."""

    readers: Sequence[Callable[[], Run]]
    extents: Mapping[str, Extent] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.readers)

    def __getitem__(self, row: int) -> Run:  # type: ignore[override]
        return self.readers[row]()


@dataclass(eq=False)
class Variable:
    """An array without its axes of length 1. `dims` names the others, if the format does."""

    stored_shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], ArrayLike]
    dims: tuple[str, ...] = ()
    attributes: Mapping[str, object] = field(default_factory=dict)
    is_coordinate: bool = False

    def __post_init__(self) -> None:
        self.shape = tuple(length for length in self.stored_shape if length != 1)
        self.dims = tuple(dim for dim, n in zip(self.dims, self.stored_shape) if n != 1)
        self.is_numeric = self.dtype.kind in "iuf" and 0 not in self.shape

    @classmethod
    def holding(cls, values: ArrayLike) -> Variable:
        array = np.asanyarray(values)
        return cls(array.shape, array.dtype, array.__getitem__)

    def read(self, index: Index = ()) -> Array:
        """The values at `index`, or all. They may be masked."""
        parts = iter(index)
        index = tuple(0 if n == 1 else next(parts, slice(None)) for n in self.stored_shape)
        lengths = [n for n, part in zip(self.stored_shape, index) if isinstance(part, slice)]
        check_size(math.prod(lengths) * self.dtype.itemsize)
        return np.asanyarray(self.fetch(index))

    def read_floats(self) -> Array:
        return np.ma.filled(self.read().astype(float), np.nan)

    def read_labels(self) -> list[str]:
        return [as_text(label).strip() for label in np.ravel(self.read())]

    def read_attribute(self, name: str) -> str:
        return as_text(self.attributes.get(name, "")).strip()


Variables = dict[str, Variable]


@dataclass(frozen=True, eq=False)
class Contents:
    """`variables` by their paths. If each run has a file, group or cell, `members` has its own.

    `is_native` says that an array `u` may be taken to have the order that `repod query` writes.
    """

    variables: Variables
    members: dict[str, Variables] = field(default_factory=dict)
    is_native: bool = False

    def describe(self, most: int = 16) -> str:
        """The arrays and their shapes."""
        variables, listed = {**self.variables, **next(iter(self.members.values()), {})}, []
        for name in sorted(variables, key=lambda name: not variables[name].shape):
            one = variables[name]
            lengths = [f"{d}: {n}" for d, n in zip(one.dims, one.shape)] or map(str, one.shape)
            listed.append(f"{name} ({', '.join(lengths)})" if one.shape else name)
        runs = f"for each of {len(self.members)} runs " if self.members else ""
        more = f" and {len(listed) - most} more" if listed[most:] else ""
        return runs + (", ".join(listed[:most]) or "no array") + more


def as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def base_name(path: str) -> str:
    return path.rpartition("/")[2]


def split_numbers(label: str) -> list[str | float]:
    """A label's texts and numbers by turns. As a key, it sorts run2 before run10."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", label)
    return [float(part) if k % 2 else part for k, part in enumerate(parts)]


def group_runs(variables: Variables, is_native: bool = False) -> Contents:
    """Take three or more groups with the same array for runs, unless another array stacks them."""
    ranks = {path: (len(v.shape), math.prod(v.shape)) for path, v in variables.items()}
    for level in range(1, 1 + max((path.count("/") for path in variables), default=0)):
        groups: dict[str, Variables] = {}
        holders: dict[str, list[str]] = {}
        for path in (path for path in variables if path.count("/") >= level):
            *parts, name = path.split("/", level)
            groups.setdefault("/".join(parts), {})[name] = variables[path]
            holders.setdefault(name, []).append("/".join(parts))
        shared = {n: ranks[f"{labels[0]}/{n}"] for n, labels in holders.items() if labels[2:]}
        if not shared or not shared[largest := max(shared, key=shared.__getitem__)][0]:
            continue
        members = {label: groups[label] for label in sorted(holders[largest], key=split_numbers)}
        inside = {f"{label}/{name}" for label, member in members.items() for name in member}
        rest = {path: one for path, one in variables.items() if path not in inside}
        mu = rest["mu"].shape if "mu" in rest else ()
        is_stacked = "u" in rest or (mu and len(members) not in mu)
        if not is_stacked and not any(np.greater(ranks[p], shared[largest]).all() for p in rest):
            return Contents(rest, members, is_native)
    return Contents(variables, {}, is_native)
