"""Open .npz, HDF5, netCDF and MATLAB files, and xarray's Datasets. Nothing is unpickled."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import h5py
import numpy as np

from ..errors import InputError
from ..types import Array
from . import matlab, npz
from .contents import (
    Contents,
    Index,
    Variable,
    Variables,
    as_text,
    base_name,
    check_regular,
    group_runs,
    reading,
)
from .decoding import PACKING, UNWRITTEN, unpack, unpack_array

if TYPE_CHECKING:
    import xarray

SUFFIXES = (".npz", ".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".mat")


def open_file(path: str) -> Contents:
    """The format is told by the first bytes, not by the name."""
    check_regular(path)
    with reading(path):
        with open(path, "rb") as stream:
            start = stream.read(8)
        if start.startswith(b"PK"):
            return group_runs(npz.list_archive(path), is_native=True)
        if is_classic_netcdf(path):
            return Contents(_list_netcdf(path, engine="scipy"))
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if any(item is not None and "MATLAB_class" in item.attrs for item in file.values()):
                    return group_runs(matlab.list_hdf5(file, partial(_fetch_hdf5, path)))
                return group_runs(_list_group(path, file), is_native=True)
        if start.startswith(b"MATLAB") or path.lower().endswith(".mat"):
            return group_runs(matlab.list_version_5(path))
    raise InputError(f"{path} is neither an .npz nor an HDF5, netCDF or MATLAB file")


def is_classic_netcdf(path: str) -> bool:
    """Whether it is netCDF as SciPy reads it, which later kinds in HDF5 are not."""
    with open(path, "rb") as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise InputError(f"{path} is netCDF's CDF-5; convert it with nccopy -k nc4")
    return start.startswith(b"CDF")


def _fetch_hdf5(path: str, name: str, index: Index) -> Array:
    with reading(path), h5py.File(path, "r") as file:
        return unpack_array(name.lstrip("/"), file[name], index)


def _list_group(path: str, group: h5py.Group, prefix: str = "") -> Variables:
    items = dict(group.items())
    arrays = {k: v for k, v in items.items() if isinstance(v, h5py.Dataset) and v.shape is not None}
    if any("_Netcdf4Dimid" in array.attrs for array in arrays.values()) or (
        arrays and "_NCProperties" in group.file.attrs
    ):
        listed = _list_netcdf(path, engine="h5netcdf", group=prefix or None, phony_dims="sort")
    else:
        listed = _list_attributes(group.attrs)
        for name, array in arrays.items():
            is_scale = h5py.h5ds.is_scale(array.id)
            scales = [array] if is_scale else [d[0] for d in array.dims if len(d)]
            dims = tuple(base_name(scale.name) for scale in scales) * (len(scales) == array.ndim)
            labels = {key: array.attrs[key] for key in ("axis", "units") if key in array.attrs}
            fetch = partial(_fetch_hdf5, path, prefix + name)
            listed[name] = Variable(array.shape, array.dtype, fetch, dims, labels, is_scale)
    variables = {prefix + name: one for name, one in listed.items()}
    for name, item in items.items():
        if isinstance(item, h5py.Group) and prefix.count("/") < matlab.DEEPEST:
            variables.update(_list_group(path, item, f"{prefix}{name}/"))
    return variables


def _list_attributes(attributes: Mapping[str, object]) -> Variables:
    """Those that are numbers, and the numbers in a `config` in YAML, as PDEBench writes it."""
    numbers = {}
    for name in attributes:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            if name == "config":
                for key, text in re.findall(r"(?m)^ *(\w+): *(\S+) *$", as_text(attributes[name])):
                    with suppress(ValueError):
                        numbers[f"{name}/{key}"] = Variable.holding(float(text))
            elif (value := np.asarray(attributes[name])).dtype.kind in "iuf" and name[0] != "_":
                numbers[name] = Variable.holding(value)
    return numbers


def _list_netcdf(path: str, **options: str | None) -> Variables:
    import xarray

    # Values and times are decoded as they are read, where the default fills are known too.
    later = dict(mask_and_scale=False, decode_times=False, decode_timedelta=False, cache=False)
    with xarray.open_dataset(path, **later, **options) as dataset:  # type: ignore[arg-type]
        return {**_list_attributes(dataset.attrs), **list_dataset(dataset, path)}


def list_dataset(dataset: xarray.Dataset, path: str = "") -> Variables:
    """A variable that xarray has not loaded stays unread. The file at `path` is kept closed."""

    def describe(name: str, stored: xarray.Variable) -> Variable:
        if stored.dtype.kind in "mM" or (
            stored.dtype.hasobject and stored.size and hasattr(stored.values.flat[0], "calendar")
        ):
            stored = _count_seconds(stored)
        coding, fill = stored.encoding, None
        kind = np.dtype(coding.get("dtype", stored.dtype)) if stored.dtype.kind in "iuf" else None
        if kind is not None and kind.str[1:] in UNWRITTEN and coding.get("_FillValue") is None:
            # If xarray has unpacked the values, it has unpacked the fill as well.
            scale, offset = (coding.get(key, unit) for key, unit in zip(PACKING, (1, 0)))
            fill = (np.array([UNWRITTEN[kind.str[1:]]]).astype(stored.dtype) * scale + offset)[0]

        def fetch(index: Index) -> Array:
            with reading(path or name):
                values = stored[index].values
                if path:
                    dataset.close()
                return unpack(name, values, stored.attrs, fill)

        dims = tuple(str(dim) for dim in stored.dims)
        dims *= not any(dim.startswith("phony_dim_") for dim in dims)
        dtype = stored.dtype if isinstance(stored.dtype, np.dtype) else np.dtype(object)
        labels = {"bounds": coding.get("bounds", ""), **stored.attrs}
        return Variable(stored.shape, dtype, fetch, dims, labels, name in dataset.coords)

    return {str(name): describe(str(name), one) for name, one in dataset.variables.items()}


def _count_seconds(stored: xarray.Variable) -> xarray.Variable:
    """Dates or durations as numbers, with their units."""
    times, labels = stored.values, {**stored.attrs, "units": "seconds"}
    if times.dtype.kind != "m":
        first = times.min() if times.dtype.hasobject else np.nanmin(times).astype("M8[us]")
        calendar = getattr(first, "calendar", "proleptic_gregorian")
        labels.update(units=f"seconds since {first}".removesuffix(".000000"), calendar=calendar)
        times = (times - first).astype("m8[us]") if times.dtype.hasobject else times - first
    return type(stored.to_base_variable())(stored.dims, times / np.timedelta64(1, "s"), labels)
