"""MATLAB's files: version 5, which `save` writes by default, and version 7.3, which is HDF5.

Both are listed alike, with the axes in MATLAB's order. A struct is a group. Entry k of a cell array
`u` is `k/u`, and a struct array's `runs(k).u` is too, so that each is taken for a run.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...types import Array
from .contents import Index, Variable, Variables, as_text, base_name, check_size

_DEEPEST = 6
"""Structs and cells are followed this far, which also ends a loop of references."""


def _list_entries(name: str, entries: Sequence[Variables]) -> Iterator[tuple[str, Variable]]:
    """A cell array, each entry listed under the same `name`. Texts make one array of names."""
    texts = [entry[name] for entry in entries if name in entry and entry[name].dtype.kind == "U"]
    if texts and len(texts) == len(entries):
        yield name, Variable.holding([" ".join(text.read_labels()) for text in texts])
        return
    for number, entry in enumerate(entries, start=1):
        for path, variable in entry.items():
            inner = path.removeprefix(f"{name}/") if path != name else base_name(name)
            yield f"{number}/{inner}", variable


def list_version_5(path: str) -> Variables:
    """The format has no partial reads, so the file is loaded whole, though one file at a time."""

    def load() -> Variables:
        status = os.stat(path)
        return _load(os.path.abspath(path), status.st_mtime_ns, status.st_size)

    def fetch(name: str, index: Index) -> Array:
        return load()[name].read(index)

    return {
        name: Variable(one.shape, one.dtype, partial(fetch, name)) for name, one in load().items()
    }


@lru_cache(maxsize=1)
def _load(path: str, *_: int) -> Variables:
    from scipy.io import matlab

    try:
        check_size(
            8 * sum(int(np.prod(shape, dtype=float)) for _, shape, _ in matlab.whosmat(path))
        )
        loaded = matlab.loadmat(path)
    except matlab.MatReadError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    named = {name: value for name, value in loaded.items() if not name.startswith("__")}
    return {path: one for name, value in named.items() for path, one in _walk(name, value)}


def _walk(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if type(value) is not np.ndarray or name.count("/") > _DEEPEST:  # sparse, or an object
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _walk(f"{name}/{key}", value[key].flat[0])
    elif value.dtype.names or value.dtype.hasobject:
        entries = [np.array(one) if value.dtype.names else one for one in value.ravel("F")]
        yield from _list_entries(name, [dict(_walk(name, entry)) for entry in entries])
    else:
        yield name, Variable.holding(value)


def is_written_by_matlab(file: h5py.File) -> bool:
    return any(item is not None and "MATLAB_class" in item.attrs for item in file.values())


def list_hdf5(file: h5py.File, fetch: Callable[[str, Index], Array]) -> Variables:
    """`fetch` reads a part of the dataset with a given path, after `file` is closed."""

    def fetch_transposed(path: str, index: Index) -> Array:
        return fetch(path, index[::-1]).T

    def walk(name: str, item: Any, depth: int) -> Iterator[tuple[str, Variable]]:
        if item is None or depth > _DEEPEST or {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
            return
        if isinstance(item, h5py.Group):
            for key, part in item.items():
                yield from walk(f"{name}/{key}", part, depth + 1)
        elif h5py.check_ref_dtype(item.dtype):
            check_size(item.nbytes)
            entries = [dict(walk(name, file[link], depth + 1)) for link in item[()].flat]
            yield from _list_entries(name, entries)
        elif as_text(item.attrs.get("MATLAB_class", "")) == "char":
            check_size(item.nbytes)
            rows = np.atleast_2d(item[()].T)
            yield name, Variable.holding(["".join(map(chr, row)) for row in rows])
        else:
            read = partial(fetch_transposed, item.name)
            yield name, Variable.of(item.shape[::-1], item.dtype, read)

    named = {name: item for name, item in file.items() if not name.startswith("#")}
    return {path: one for name, item in named.items() for path, one in walk(name, item, 0)}
