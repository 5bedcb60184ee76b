"""The 2D flow areas in a plan's results from HEC-RAS.

An area lists a ghost cell with two corners for each face of its boundary, after its own cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import h5py
import numpy as np

from ...domain.vectors import find_vectors
from ...errors import InputError
from ...types import Array
from ..contents import as_text
from .stored import Block, Cells, Stored, stack

AREAS = "Geometry/2D Flow Areas"
_SERIES = "Results/Unsteady/Output/Output Blocks/Base Output/Unsteady Time Series"
_BED, _LEVEL, _DEPTH = "Cells Minimum Elevation", "Water Surface", "Depth"
_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_NO_VALUE = -9999


def _read_sides(file: h5py.File, first_points: dict[str, int]) -> dict[str, Array]:
    lines = file.get("Geometry/Boundary Condition Lines", {})
    if "External Faces" not in lines:
        return {}
    faces, sides = lines["External Faces"][()], {}
    ends = np.column_stack([faces["FP Start Index"], faces["FP End Index"]])
    for number, line in enumerate(lines["Attributes"][()]):
        if (area := as_text(line["SA-2D"]).strip()) in first_points:
            own = ends[faces["BC Line ID"] == number]
            sides[as_text(line["Name"]).strip()] = own + first_points[area]
    return sides


def open_file(path: str) -> Stored:
    with h5py.File(path, "r") as file:
        areas = {n: a for n, a in file[AREAS].items() if isinstance(a, h5py.Group)}
        if not areas:
            raise InputError(f"{path} has no 2D flow area")
        corners = {name: area["Cells FacePoint Indexes"][()] for name, area in areas.items()}
        is_real = {name: (table >= 0).sum(axis=1) > 2 for name, table in corners.items()}
        parts = [area["FacePoints Coordinate"][()] for area in areas.values()]
        first = dict(zip(areas, np.cumsum([0, *map(len, parts)]).tolist()))
        cells = stack([np.where(t < 0, -1, t + first[n])[is_real[n]] for n, t in corners.items()])
        points, crs = np.concatenate(parts), as_text(file.attrs.get("Projection", ""))
        sides = {n: Block(points, Cells.of(e), 1) for n, e in _read_sides(file, first).items()}
        arrays, unread, times = {}, {}, None
        if all(_BED in area for area in areas.values()):
            arrays[_BED] = True
        if _SERIES in file:
            clock, name = file[_SERIES]["Time"], next(iter(areas))
            unit = as_text(clock.attrs.get("Time", "days")).strip().lower()
            times = (clock[()].astype(float) * _SECONDS[unit]).round(3) + 0.0
            for key, array in file[f"{_SERIES}/2D Flow Areas/{name}"].items():
                shape = getattr(array, "shape", ())[1:]
                if key.startswith("Face"):
                    unread[key] = "is on the cells' faces"
                elif shape == (len(parts[0]) if key.startswith("Node") else len(corners[name]),):
                    arrays[key] = not key.startswith("Node")
        written = set(arrays)
        if {_BED, _LEVEL} <= written:
            arrays[_DEPTH] = True

    def read_area(file: h5py.File, area: str, name: str, frame: int) -> Array:
        if name == _BED:
            return file[AREAS][area][name][()][is_real[area]]
        series = file[f"{_SERIES}/2D Flow Areas/{area}"]
        values = series[name if name in written else _LEVEL][frame]
        values = values[is_real[area]] if arrays[name] else values
        values = np.where(values == _NO_VALUE, np.nan, values)
        if name not in written:
            return np.fmax(values - read_area(file, area, _BED, frame), 0)
        if name == _LEVEL and _DEPTH in arrays:  # a dry cell holds the height of its lowest point
            return np.where(read_area(file, area, _DEPTH, frame) > 0, values, np.nan)
        return values

    def read(names: Sequence[str], frame: int) -> list[Array]:
        with h5py.File(path, "r") as file:
            return [np.concatenate([read_area(file, a, n, frame) for a in first]) for n in names]

    block, vectors = Block(points, Cells.of(cells), 2), find_vectors(arrays)
    return Stored(path, block, sides, crs or None, times, arrays, read, vectors, unread)
