"""Read another solver's snapshots from an .npz or HDF5 file."""

from __future__ import annotations

import os
import zipfile
import zlib
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..data.packing import unpack_variable
from ..errors import InputError
from ..types import Array

MAX_BYTES = 2**33
"""The arrays are read whole, so a file that declares more than 8 GiB is refused unread."""

_NAMES = ("mu", "x", "t", "y", "u", "parameters", "fields")


class Data(NamedTuple):
    """`second` is t, or y if the data are `steady`."""

    mu: Array
    x: Array
    second: Array
    u: Array
    steady: bool
    parameters: list[str] | None
    fields: list[str] | None


def read_snapshots(path: str) -> Data:
    try:
        return _check_arrays(_read_arrays(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None


def _read_arrays(path: str) -> dict[str, Any]:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("it is not a regular file")
    with open(path, "rb") as stream:
        is_archive = stream.read(2) == b"PK"
    if is_archive:
        with zipfile.ZipFile(path) as archive:
            members = {name: f"{name}.npy" for name in _NAMES}
            members = {name: file for name, file in members.items() if file in archive.namelist()}
            _check_size(sum(archive.getinfo(file).file_size for file in members.values()))
            return {name: _read_member(archive, file) for name, file in members.items()}
    if not h5py.is_hdf5(path):
        raise InputError("it is neither an .npz nor an HDF5 file")
    with h5py.File(path, "r") as file:
        sets = {name: file[name] for name in _NAMES if isinstance(file.get(name), h5py.Dataset)}
        _check_size(sum((data.size or 0) * _item_size(data) for data in sets.values()))
        return {name: unpack_variable(name, data) for name, data in sets.items()}


def _item_size(data: h5py.Dataset) -> int:
    """The bytes of a value once it is read; packed ones become doubles."""
    return 8 if {"scale_factor", "add_offset"} & set(data.attrs) else data.dtype.itemsize


def _read_member(archive: zipfile.ZipFile, file: str) -> Array:
    with archive.open(file) as stream:
        try:
            return np.lib.format.read_array(stream, allow_pickle=False)
        except (ValueError, MemoryError):
            raise InputError(
                f"{file} is damaged or holds Python objects; save plain numbers or strings"
            ) from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"its arrays take {size:,} bytes; thin them to under {MAX_BYTES:,}")


def _check_arrays(arrays: dict[str, Any]) -> Data:
    if "t" in arrays and "y" in arrays:
        raise InputError("it holds both t and y; keep t, or y for steady data")
    keys = ("mu", "x", "y" if "y" in arrays else "t", "u")
    for key in keys:
        if key not in arrays:
            raise InputError(f"it has no array {key!r}; it needs mu, x, t (or y) and u")
        if arrays[key].dtype.kind not in "iuf":
            raise InputError(f"{key!r} holds {arrays[key].dtype}, not real numbers")
    mu, x, second, u = (arrays[key] for key in keys)
    labels = _read_labels(arrays, "parameters"), _read_labels(arrays, "fields")
    return Data(mu, x, second, u, "y" in arrays, *labels)


def _read_labels(arrays: dict[str, Any], key: str) -> list[str] | None:
    if key not in arrays:
        return None
    labels = [name.decode() if isinstance(name, bytes) else name for name in arrays[key].flat]
    if not all(isinstance(name, str) for name in labels):
        raise InputError(f"{key!r} must hold names, not {arrays[key].dtype}")
    return [str(name) for name in labels]
