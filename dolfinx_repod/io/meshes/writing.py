"""Values on a mesh as .vtu or .pvd for ParaView, or as UGRID in .nc for QGIS."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...domain.meshes.mesh import Mesh
from ...errors import InputError
from ...results.vtu import encode_cells, write_series, write_vtu
from ...storage.container import PathLike, atomic, check_writable
from ...types import Array
from .cells import STRAIGHT

Frame = Mapping[str, Array]
"""Scalars (n,) and vectors (n, axes), by name."""

_POLYGON = 7
_FILL = -999


def write(
    path: PathLike,
    mesh: Mesh,
    frame: Callable[[int], Frame],
    in_cells: bool,
    times: ArrayLike | None = None,
) -> None:
    """Write `frame(k)` for each of the `times`, or `frame(0)` without any, one at a time."""
    path, suffix = Path(path), Path(path).suffix.lower()
    clock = None if times is None else np.atleast_1d(times).astype(float)
    check_writable(path)
    if suffix == ".nc":
        return _write_ugrid(path, mesh, frame, in_cells, clock)
    counts = (mesh.cells >= 0).sum(axis=1)
    types = [STRAIGHT.get((mesh.dimension, count), _POLYGON) for count in range(counts.max() + 1)]
    cells = encode_cells(mesh.points, mesh.cells[mesh.cells >= 0], counts, np.array(types)[counts])

    def write_frame(file: Path, number: int) -> None:
        write_vtu(file, cells, frame(number), in_cells)

    if suffix == ".pvd":
        write_series(path, [0.0] if clock is None else clock.tolist(), write_frame)
    elif clock is None or len(clock) == 1:
        write_frame(path, 0)
    else:
        raise InputError(f"cannot write {path}: give a .pvd or an .nc, or for one frame a .vtu")


def _describe_crs(crs: str) -> dict[str, object]:
    """MDAL looks for `wkt` or `EPSG_code`, which it hands to QGIS as it is, and CF for crs_wkt."""
    if code := re.fullmatch(r"(?i)\s*(?:EPSG:)?(\d+)\s*", crs):
        return {"epsg": np.int32(code[1]), "EPSG_code": f"EPSG:{code[1]}"}
    return {"proj4_params": crs, "EPSG_code": crs} if "[" not in crs else dict(wkt=crs, crs_wkt=crs)


def _split_vectors(arrays: Frame) -> dict[str, tuple[str, Array]]:
    """Each scalar's long name and values. QGIS joins components by such long names."""
    scalars = {}
    for name, values in arrays.items():
        if values.ndim == 1:
            scalars[name] = name, values
        for axis, line in zip("xy", values.T if values.ndim > 1 else ()):
            scalars[f"{name}_{axis}"] = f"{name}, {axis}-component", line
    return {name.replace("/", "_"): scalar for name, scalar in scalars.items()}


def _write_ugrid(
    path: Path, mesh: Mesh, read: Callable[[int], Frame], in_cells: bool, times: Array | None
) -> None:
    import h5netcdf

    if mesh.dimension != 2 or mesh.points.shape[1] != 2:
        raise InputError(f"cannot write {path}: UGRID is for areas in the plane; give a .vtu")
    place = "face" if in_cells else "node"
    with atomic(path) as temporary, h5netcdf.File(temporary, "w") as file:

        def add(
            name: str, dims: tuple[str, ...], kind: str, fill: object = None, **attributes: object
        ) -> h5netcdf.Variable:
            if name in file.variables:
                raise InputError(f"cannot write {path}: UGRID needs the name {name} for itself")
            variable = file.create_variable(name, dims, kind, fillvalue=fill)
            for key, value in attributes.items():  # MDAL reads only text of a fixed length
                variable.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value
            return variable

        file.attrs["Conventions"] = np.bytes_("CF-1.8 UGRID-1.0")
        sizes = len(mesh.points), *mesh.cells.shape
        file.dimensions.update(zip(("mesh2d_node", "mesh2d_face", "mesh2d_corner"), sizes))
        topology = dict(
            cf_role="mesh_topology",
            node_coordinates="mesh2d_node_x mesh2d_node_y",
            face_node_connectivity="mesh2d_face_nodes",
            node_dimension="mesh2d_node",
            face_dimension="mesh2d_face",
            max_face_nodes_dimension="mesh2d_corner",
        )
        add("mesh2d", (), "i4", None, topology_dimension=np.int32(2), **topology)
        for axis, line in zip("xy", mesh.points.T):
            name = f"projection_{axis}_coordinate"
            add(f"mesh2d_node_{axis}", ("mesh2d_node",), "f8", standard_name=name)[:] = line
        role = dict(cf_role="face_node_connectivity", start_index=np.int32(0))
        faces = add("mesh2d_face_nodes", ("mesh2d_face", "mesh2d_corner"), "i4", _FILL, **role)
        faces[:] = np.where(mesh.cells < 0, _FILL, mesh.cells)
        labels, dims = dict(mesh="mesh2d", location=place), (f"mesh2d_{place}",)
        if mesh.crs:
            labels["grid_mapping"] = "projected_coordinate_system"
            add(labels["grid_mapping"], (), "i4", None, **_describe_crs(mesh.crs))
        if times is not None:
            file.dimensions["time"] = len(times)
            units = "seconds since 1970-01-01 00:00:00"  # without a date QGIS reads hours
            add("time", ("time",), "f8", standard_name="time", units=units)[:] = times
        for number in range(1 if times is None else len(times)):
            for name, (title, line) in _split_vectors(read(number)).items():
                if not number:
                    shape = dims if times is None else ("time", *dims)
                    add(name, shape, "f8", np.nan, long_name=title, **labels)
                file[name][... if times is None else number] = line
