"""Open .npz, HDF5, netCDF and MATLAB files. Nothing is unpickled."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...types import Array
from . import matlab, npz
from .contents import (
    Contents,
    Index,
    Variable,
    Variables,
    as_text,
    base_name,
    group_runs,
    reading,
)
from .packing import unpack_variable

SUFFIXES = (".npz", ".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".mat")
_DEEPEST = 6
"""Groups are followed this far, which also ends a loop of links."""
_SETTING = re.compile(r"^ *(\w+): *(\S+) *$", re.MULTILINE)
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def open_file(path: str) -> Contents:
    """The format is told by the first bytes, not by the name."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not a regular file")
    with reading(path):
        with open(path, "rb") as stream:
            start = stream.read(128)
        if start.startswith(b"PK"):
            return group_runs(npz.list_archive(path), is_native=True)
        if start.startswith(b"CDF"):
            return Contents(_list_classic_netcdf(path))
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if start.startswith(b"MATLAB") or matlab.is_written_by_matlab(file):
                    return group_runs(matlab.list_hdf5(file, partial(_fetch_hdf5, path)))
                return group_runs(_list_group(path, file), is_native=True)
        if start.startswith(b"MATLAB") or path.lower().endswith(".mat"):
            return group_runs(matlab.list_version_5(path))
    raise InputError(f"{path} is neither an .npz nor an HDF5, netCDF or MATLAB file")


def _fetch_hdf5(path: str, name: str, index: Index) -> Array:
    with reading(path), h5py.File(path, "r") as file:
        return unpack_variable(name.lstrip("/"), file[name], index)


def _list_group(path: str, group: h5py.Group, prefix: str = "") -> Variables:
    variables = {prefix + name: one for name, one in _list_attributes(group.attrs).items()}
    coordinates = as_text(group.attrs.get("coordinates", "")).split()
    for name, item in group.items():
        if isinstance(item, h5py.Group) and prefix.count("/") < _DEEPEST:
            variables.update(_list_group(path, item, f"{prefix}{name}/"))
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if not as_text(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
                fetch = partial(_fetch_hdf5, path, prefix + name)
                dims = _name_dimensions(item)
                variables[prefix + name] = _describe(
                    item.shape, item.dtype, fetch, dims, item.attrs
                )
                coordinates += as_text(item.attrs.get("coordinates", "")).split()
    return _mark_coordinates(variables, [prefix + name for name in coordinates])


def _name_dimensions(data: h5py.Dataset) -> list[str] | None:
    """netCDF-4 names them by HDF5's dimension scales."""
    if h5py.h5ds.is_scale(data.id) and data.ndim == 1:
        return [base_name(data.name)]
    names = [base_name(dim[0].name) if len(dim) else "" for dim in data.dims]
    return names if all(names) else None


def _list_attributes(attributes: Mapping[str, Any]) -> Variables:
    """Those that are numbers, and the numbers in a `config` in YAML, as PDEBench writes it."""
    found = {}
    for name in attributes:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            value = attributes[name]
            if base_name(name) == "config":
                for key, text in _SETTING.findall(as_text(value)):
                    with suppress(ValueError):
                        found[f"{name}/{key}"] = Variable.holding(float(text))
            elif np.asarray(value).dtype.kind in "iuf" and not name.startswith("_"):
                found[name] = Variable.holding(value)
    return found


def _describe(
    shape: tuple[int, ...], dtype: np.dtype, fetch: Any, dims: Any, attributes: Mapping[str, Any]
) -> Variable:
    if dtype == "S1" and shape:  # netCDF spells text along a last axis

        def join(index: Index) -> Array:
            letters = np.ascontiguousarray(fetch((*index, slice(None))))
            return letters.view(f"S{shape[-1]}")[..., 0]

        return Variable.of(shape[:-1], f"S{shape[-1]}", join, dims and dims[:-1])
    is_packed = "scale_factor" in attributes or "add_offset" in attributes
    return Variable.of(shape, float if is_packed else dtype, fetch, dims, attributes)


def _mark_coordinates(variables: Variables, listed: list[str]) -> Variables:
    return {
        name: replace(one, is_coordinate=True)
        if name in listed or one.dims == (base_name(name),)
        else one
        for name, one in variables.items()
    }


@contextmanager
def _open_classic_netcdf(path: str) -> Iterator[Any]:
    """Its variables are mapped from the disk, so none may be referred to when the block ends."""
    from scipy.io import netcdf_file

    with reading(path), netcdf_file(path, mmap=True) as file:
        yield file


def _list_classic_netcdf(path: str) -> Variables:
    def fetch(name: str, index: Index) -> Array:
        with _open_classic_netcdf(path) as file:
            stored = np.array(file.variables[name].data[index])
            attributes = dict(file.variables[name]._attributes)
        stored = stored.astype(stored.dtype.newbyteorder("="))
        return unpack_variable(name, stored, attributes=attributes)

    with _open_classic_netcdf(path) as file:
        variables = _list_attributes(file._attributes)
        coordinates = as_text(file._attributes.get("coordinates", "")).split()
        headers = {
            name: (v.shape, v.data.dtype, v.dimensions, v._attributes)
            for name, v in file.variables.items()
        }
    for name, (shape, dtype, dims, attributes) in headers.items():
        variables[name] = _describe(shape, dtype, partial(fetch, name), dims, attributes)
        coordinates += as_text(attributes.get("coordinates", "")).split()
    return _mark_coordinates(variables, coordinates)
