"""MATLAB's files: version 5, which `save` writes by default, and version 7.3, which is HDF5.

Both are listed alike, with the axes in MATLAB's order. A struct is a group. Entry k of each cell or
struct array with n entries lies in the group `n entries/k`, so that it can be taken for a run.
Objects, such as strings in double quotes, are passed over.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import h5py
import numpy as np

from ..errors import InputError
from ..types import Array
from .contents import Index, Variable, Variables, as_text, check_size

DEEPEST = 6
"""Groups, structs and cells are followed this far, which also ends a loop of links."""


def _list_entries(name: str, entries: Sequence[Variables]) -> Variables:
    """A cell array, each entry listed under the same `name`. Texts make one array of names."""
    if entries and all(name in entry and entry[name].dtype.kind == "U" for entry in entries):
        return {name: Variable.holding([" ".join(entry[name].read_labels()) for entry in entries])}
    return {
        f"{len(entries)} entries/{number}/{path}": variable
        for number, entry in enumerate(entries, start=1)
        for path, variable in entry.items()
    }


def list_version_5(path: str) -> Variables:
    """The format has no partial reads, so the file is loaded whole, though one file at a time."""
    status = os.stat(path)
    load = partial(_load, os.path.abspath(path), status.st_mtime_ns, status.st_size)

    def fetch(name: str, index: Index) -> Array:
        return load()[name].read(index)

    return {name: Variable(v.shape, v.dtype, partial(fetch, name)) for name, v in load().items()}


@lru_cache(maxsize=1)
def _load(path: str, modified: int, size: int) -> Variables:
    from scipy.io import matlab

    check_size(size)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that all objects have the same name
            loaded = matlab.loadmat(path)
    except (matlab.MatReadError, MemoryError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    named = [_walk(name, value) for name, value in loaded.items() if not name.startswith("__")]
    return {path: one for part in named for path, one in part.items()}


def _walk(name: str, value: object) -> Variables:
    if type(value) is not np.ndarray or name.count("/") > DEEPEST:  # sparse, or an object
        return {}
    if value.dtype.names:
        parts = [_walk(f"{name}/{key}", value[key]) for key in value.dtype.names]
        return {path: one for part in parts for path, one in part.items()}
    if value.dtype.hasobject:
        entries = [_walk(name, entry) for entry in value.ravel("F")]
        return entries[0] if len(entries) == 1 else _list_entries(name, entries)
    return {name: Variable.holding(value)}


def list_hdf5(file: h5py.File, fetch: Callable[[str, Index], Array]) -> Variables:
    """`fetch` reads a part of the dataset with a given path, after `file` is closed."""
    skipped = {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"}

    def walk(name: str, item: h5py.HLObject | None, depth: int) -> Variables:
        if item is None or depth > DEEPEST or name.startswith("#") or skipped & set(item.attrs):
            return {}
        if isinstance(item, h5py.Group):
            parts = [walk(f"{name}/{k}".lstrip("/"), part, depth + 1) for k, part in item.items()]
            return {path: one for part in parts for path, one in part.items()}
        check_size(item.nbytes * (item.dtype.kind != "f"))
        if h5py.check_ref_dtype(item.dtype):
            entries = [walk(name, file[link], depth + 1) for link in item[()].flat]
            return entries[0] if len(entries) == 1 else _list_entries(name, entries)
        if as_text(item.attrs.get("MATLAB_class", "")) == "char":
            rows = np.atleast_2d(item[()].T)
            return {name: Variable.holding(["".join(map(chr, row)) for row in rows])}
        path = item.name
        return {name: Variable(item.shape[::-1], item.dtype, lambda at: fetch(path, at[::-1]).T)}

    return walk("", file, 0)
