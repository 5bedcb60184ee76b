"""VTK's readers. A file is a list of named data sets for each of its times."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkPoints, vtkStringOutputWindow
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersCore import vtkAppendFilter

Vtk = Any
"""An object of VTK's."""

_READERS = {
    "xml": ("vtkIOXML", "vtkXMLGenericDataObjectReader"),
    "legacy": ("vtkIOLegacy", "vtkDataSetReader"),
    "openfoam": ("vtkIOGeometry", "vtkOpenFOAMReader"),
    "decomposed": ("vtkIOParallel", "vtkPOpenFOAMReader"),
    "cgns": ("vtkIOCGNSReader", "vtkCGNSReader"),
    "ensight": ("vtkIOEnSight", "vtkGenericEnSightReader"),
    "exodus": ("vtkIOExodus", "vtkExodusIIReader"),
}
_COMPLAINT = re.compile(r"^(ERROR|Warning|Generic Warning): In .*\n(?:\w+ \(\w+\): )?(.+)", re.M)
_FAULT = re.compile(r"error|premature|unexpected|mismatch|unsupported (cell|data)|fail", re.I)
_window = vtkStringOutputWindow()
vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)


def _listen() -> None:
    global _window
    _window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(_window)


def _check() -> None:
    """A reader that fails only prints, and goes on with what it has."""
    for level, text in _COMPLAINT.findall(_window.GetOutput()):
        if level == "ERROR" or _FAULT.search(text):
            raise ValueError(" ".join(text.split())[:200])


@lru_cache(maxsize=1)
def _open(kind: str, path: str) -> tuple[Vtk, tuple[float, ...]]:
    """A reader of all arrays and sides, and its times. It keeps its mesh from one to the next."""
    module, name = _READERS[kind]
    reader = getattr(import_module(f"vtkmodules.{module}"), name)()
    (reader.SetCaseFileName if kind == "ensight" else reader.SetFileName)(path)
    if kind == "decomposed":
        reader.SetCaseType(reader.DECOMPOSED_CASE)
    reader.UpdateInformation()
    _check()
    if kind == "legacy":
        for arrays in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{arrays}On")()
    elif kind in ("openfoam", "decomposed"):
        reader.CreateCellToPointOff()
        for patch in map(reader.GetPatchArrayName, range(reader.GetNumberOfPatchArrays())):
            reader.SetPatchArrayStatus(patch, not patch.startswith(("group/", "lagrangian/")))
    elif kind == "cgns":
        reader.LoadBndPatchOn()
        reader.EnableAllFamilies()
        reader.EnableAllPointArrays()
        reader.EnableAllCellArrays()
    elif kind == "exodus":
        reader.ApplyDisplacementsOff()
        reader.GenerateObjectIdCellArrayOff()
        reader.SetSqueezePoints(False)
        for place in (reader.NODAL, reader.ELEM_BLOCK):
            for k in range(reader.GetNumberOfObjectArrays(place)):
                reader.SetObjectArrayStatus(place, k, 1)
        for k in range(reader.GetNumberOfObjects(reader.SIDE_SET)):
            reader.SetObjectStatus(reader.SIDE_SET, k, 1)
    return reader, reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ()


def _walk(data: Vtk, name: str = "") -> Iterator[tuple[str, Vtk]]:
    if data is None:
        return
    if data.IsA("vtkMultiBlockDataSet"):
        for k in range(data.GetNumberOfBlocks()):
            label = data.HasMetaData(k) and data.GetMetaData(k).Get(data.NAME())
            yield from _walk(data.GetBlock(k), (label or name).strip())
    elif data.IsA("vtkPartitionedDataSet"):
        for k in range(data.GetNumberOfPartitions()):
            yield from _walk(data.GetPartitionAsDataObject(k), name)
    elif data.IsA("vtkDataSet") and data.GetNumberOfCells():
        yield name, data


def _load(kind: str, path: str, step: int) -> list[tuple[str, Vtk]]:
    _listen()
    try:
        reader, times = _open(kind, path)
        if times:
            reader.UpdateTimeStep(times[step])
        else:
            reader.Update()
        _check()
    except Exception:
        _open.cache_clear()
        raise
    return list(_walk(reader.GetOutputDataObject(0)))


def list_times(kind: str, path: str) -> tuple[float, ...]:
    _open.cache_clear()  # the file may have been written again
    _listen()
    times = _open(kind, path)[1]
    if kind == "legacy":
        for _, data in _load(kind, path, 0):
            stated = map(data.GetFieldData().GetArray, ("TimeValue", "TIME"))
            times = tuple(array.GetTuple1(0) for array in stated if array is not None)[:1]
    return times


def _unstructure(data: Vtk) -> Vtk:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    joiner = vtkAppendFilter()
    joiner.SetOutputPointsPrecision(joiner.DOUBLE_PRECISION)
    joiner.AddInputData(data)
    joiner.Update()
    return joiner.GetOutput()


def _unpack(rows: Vtk) -> tuple[NDArray, NDArray]:
    return vtk_to_numpy(rows.GetOffsetsArray()), vtk_to_numpy(rows.GetConnectivityArray())


def _list_arrays(data: Vtk) -> dict[tuple[str, bool], NDArray]:
    """By name, and whether they are in cells. Each is (places, components)."""
    arrays = {}
    for in_cells, held in enumerate((data.GetPointData(), data.GetCellData())):
        for array in map(held.GetArray, range(held.GetNumberOfArrays())):
            name = "" if array is None else array.GetName() or ""
            if name and not name.startswith("vtk") and not array.IsA("vtkBitArray"):
                count = data.GetNumberOfCells() if in_cells else data.GetNumberOfPoints()
                if (length := array.GetNumberOfTuples()) != count:
                    raise ValueError(f"{name} has {length} values for {count} places")
                arrays[name, bool(in_cells)] = vtk_to_numpy(array).reshape(count, -1)
    return arrays


def _digest(grid: Vtk) -> tuple[int, int]:
    points, nodes = vtk_to_numpy(grid.GetPoints().GetData()), _unpack(grid.GetCells())[1]
    return zlib.crc32(points.astype(float).data), zlib.crc32(nodes.astype(int).data)


def _describe_cells(grid: Vtk) -> dict[str, object]:
    offsets, nodes = _unpack(grid.GetCells())
    points = vtk_to_numpy(grid.GetPoints().GetData())
    if offsets[0] or offsets[-1] != len(nodes) or (np.diff(offsets) < 0).any():
        raise ValueError("its cells do not add up")
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise ValueError(f"a cell has a point that is not among its {len(points)}")
    types = vtk_to_numpy(getattr(grid, "GetCellTypesArray", grid.GetCellTypes)())
    faces = None
    if (types == model.VTK_POLYHEDRON).any():
        faces = _unpack(grid.GetPolyhedronFaces()), _unpack(grid.GetPolyhedronFaceLocations())
    ghosts = grid.GetCellGhostArray()
    unseen = model.vtkDataSetAttributes.DUPLICATECELL | model.vtkDataSetAttributes.HIDDENCELL
    is_real = np.ones(len(types), bool) if ghosts is None else vtk_to_numpy(ghosts) & unseen == 0
    return dict(points=points, rows=(offsets, nodes), types=types, faces=faces, is_real=is_real)


def describe(kind: str, path: str, step: int) -> list[dict[str, object]]:
    """Each data set without its values."""
    described = []
    for name, data in _load(kind, path, step):
        grid = _unstructure(data)
        widths = {key: values.shape[1] for key, values in _list_arrays(data).items()}
        has_seams = data.IsA("vtkStructuredGrid")
        facts = dict(name=name, widths=widths, digest=_digest(grid), has_seams=has_seams)
        described.append({**facts, **_describe_cells(grid)})
    return described


def read(
    kind: str, path: str, step: int, keys: list[tuple[str, bool]]
) -> list[tuple[tuple[int, int], dict[tuple[str, bool], NDArray]]]:
    """Each data set's digest, and those of the arrays `keys` that it has."""
    return [
        (_digest(_unstructure(data)), {k: v for k, v in _list_arrays(data).items() if k in keys})
        for _, data in _load(kind, path, step)
    ]


def number_nodes(kind: int, count: int, local: NDArray) -> list[int] | None:
    """Which of a cell's `count` nodes lies at each `local` point (n, 3), if one lies at each."""
    grid, points = model.vtkUnstructuredGrid(), vtkPoints()
    points.SetNumberOfPoints(count)
    grid.SetPoints(points)
    grid.InsertNextCell(kind, count, range(count))
    cell: Vtk = grid.GetCell(0)
    weights = np.zeros((len(local), count))
    for point, row in zip(local, weights):
        cell.InterpolateFunctions(point, row)
    return weights.argmax(1).tolist() if np.allclose(weights.max(1), 1) else None
