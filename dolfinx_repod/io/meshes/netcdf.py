"""Meshes in netCDF: the UGRID conventions, and ANUGA's SWW."""

from __future__ import annotations

import gc
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.io import netcdf_file

from ...domain.vectors import find_vectors
from ...errors import InputError
from ...types import Array
from ..contents import Variables, as_text
from ..decoding import relate_times
from ..formats import is_classic_netcdf, list_dataset
from .stored import Block, Cells, Stored

if TYPE_CHECKING:
    from xarray import Dataset


def check_whole(path: str) -> None:
    """Refuse a classic netCDF file that is cut short, which netCDF's own library fills with 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's, as it drops the file that it could not open
        with suppress(ValueError, TypeError, LookupError):
            return netcdf_file(path, mmap=True).close()
        gc.collect()
    raise InputError(f"cannot read {path}: it is cut short, and lacks data that its header lists")


def _add_arrays(
    stored: Stored, dataset: Dataset, variables: Variables, places: Mapping[str, bool | None]
) -> Stored:
    """The `variables` whose only dimension besides time is in `places`; None there is for edges."""
    clocks = [
        name
        for name, one in variables.items()
        if dataset[name].ndim == 1 and one.is_numeric and dataset[name].dims[0] not in places
        if name.lower() == "time" or " since " in one.read_attribute("units")
    ]
    times, clock = None, None
    if clocks:
        time, clock = variables[clocks[0]], dataset[clocks[0]].dims[0]
        times = time.read_floats().ravel()
        with suppress(InputError):  # it has no unit of time
            times = times * relate_times(time, time)[0]
    arrays, unread = {}, {}
    for name, one in variables.items():
        dims = [str(dim) for dim in dataset[name].dims if dim != clock]
        place = next((dim for dim in dims if dim in places), None)
        if place is None or not one.is_numeric:
            continue
        if (in_cells := places[place]) is None:
            unread[name] = "is on the cells' edges"
        elif any(dataset.sizes[dim] > 1 for dim in dims if dim != place):
            unread[name] = f"has the dimensions {', '.join(dims)}"
        else:
            arrays[name] = in_cells

    def read(names: Sequence[str], frame: int) -> list[Array]:
        lines = []
        for one in map(variables.__getitem__, names):
            values = one.read(tuple(frame if dim == clock else slice(None) for dim in one.dims))
            lines.append(np.ma.filled(values.astype(float), np.nan).ravel())
        return lines

    vectors = find_vectors(arrays)
    return replace(stored, times=times, arrays=arrays, read=read, vectors=vectors, unread=unread)


def _find_crs(variables: Variables) -> str | None:
    for one in (one for one in variables.values() if not one.shape):
        for key in ("crs_wkt", "wkt", "spatial_ref"):
            if text := one.read_attribute(key):
                return text
        for key in ("epsg", "EPSG_code", "epsg_code"):
            code = one.read_attribute(key).rpartition(":")[2]
            if code.isdecimal() and int(code):
                return f"EPSG:{code}"
        if text := one.read_attribute("proj4_params"):
            return text
    return None


def _read_ugrid(path: str, dataset: Dataset, variables: Variables) -> Stored:
    meshes = [n for n, one in variables.items() if one.read_attribute("face_node_connectivity")]
    if len(meshes) != 1:
        raise InputError(f"{path} has {len(meshes)} UGRID meshes with faces, and a run has one")
    topology = variables[meshes[0]].read_attribute
    axes, table = topology("node_coordinates").split(), topology("face_node_connectivity")
    kinds = {variables[axis].read_attribute("standard_name"): axis for axis in axes}
    pairs = (("projection_x_coordinate", "projection_y_coordinate"), ("longitude", "latitude"))
    x, y = next(([kinds[a], kinds[b]] for a, b in pairs if {a, b} <= kinds.keys()), axes[:2])
    points = np.column_stack([variables[axis].read_floats() for axis in (x, y)])
    face = topology("face_dimension") or str(dataset[table].dims[0])
    corners = variables[table].read_floats().reshape(dataset[table].shape)
    corners = corners - float(variables[table].read_attribute("start_index") or 0)
    corners = np.where(corners >= 0, corners, -1)
    cells = Cells.of(corners if dataset[table].dims[0] == face else corners.T)
    crs = _find_crs(variables) or ("EPSG:4326" if x == kinds.get("longitude") else None)
    places: dict[str, bool | None] = {str(dataset[x].dims[0]): False, face: True}
    places[topology("edge_dimension")] = None
    geometry = {name for key in variables[meshes[0]].attributes for name in topology(key).split()}
    geometry |= {one.read_attribute("bounds") for one in variables.values()}
    geometry |= set(places)  # their coordinates only count
    rest = {name: one for name, one in variables.items() if name not in geometry}
    return _add_arrays(Stored(path, Block(points, cells, 2), crs=crs), dataset, rest, places)


def _find_zone(attributes: Mapping[str, object]) -> str | None:
    """ANUGA works in UTM on WGS 84, and by default south of the equator."""
    zone = int(float(as_text(attributes.get("zone", -1))))
    half = as_text(attributes.get("hemisphere", "")).lower()
    if not half and "false_northing" in attributes:
        half = "southern" if attributes["false_northing"] else "northern"
    first = {"northern": 32600, "southern": 32700}.get(half)
    return f"EPSG:{first + zone}" if first and 1 <= zone <= 60 else None


def _read_sww(path: str, dataset: Dataset, variables: Variables) -> Stored:
    corner = [float(dataset.attrs.get(f"{axis}llcorner", 0)) for axis in "xy"]
    points = np.column_stack([variables.pop(axis).read_floats() for axis in "xy"]) + corner
    cells = Cells.of(variables.pop("volumes").read().reshape(-1, 3))
    places = {str(dataset["x"].dims[0]): False, str(dataset["volumes"].dims[0]): True}
    stored = Stored(path, Block(points, cells, 2), crs=_find_zone(dataset.attrs))
    stored = _add_arrays(stored, dataset, variables, places)
    bed = next((name for name in ("elevation", "z") if name in stored.arrays), None)
    if bed is None or "stage" not in stored.arrays or "depth" in stored.arrays:
        return stored

    fetch = stored.read

    def read(names: Sequence[str], frame: int) -> list[Array]:
        lines = (fetch(["stage", bed] if name == "depth" else [name], frame) for name in names)
        return [np.subtract(*line).clip(0) if line[1:] else line[0] for line in lines]

    return replace(stored, arrays={**stored.arrays, "depth": False}, read=read)


def open_file(path: str) -> Stored:
    import xarray

    if is_classic := is_classic_netcdf(path):
        check_whole(path)
    engine = "scipy" if is_classic else "h5netcdf"
    with xarray.open_dataset(path, engine=engine, decode_cf=False, cache=False) as dataset:
        read = _read_sww if "volumes" in dataset.variables else _read_ugrid
        return read(path, dataset, list_dataset(dataset, path))
