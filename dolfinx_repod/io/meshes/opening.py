"""Which format a path has, and which files in a folder are a run."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from glob import glob

import h5py

from ...errors import InputError
from ..contents import check_regular, reading, split_numbers
from ..formats import SUFFIXES
from . import hecras, meshers, netcdf, selafin, vtk_formats, xdmf
from .stored import Stored

Opener = Callable[[str], Stored]
_OPENERS: dict[str, Opener] = {
    ".foam": vtk_formats.open_case,
    **dict.fromkeys((".pvd", ".series"), vtk_formats.open_collection),
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.open_file),
    **dict.fromkeys((".vtm", *vtk_formats.KINDS), vtk_formats.open_file),
    **dict.fromkeys((".slf", ".srf", ".ser"), selafin.open_file),
    ".sww": netcdf.open_file,
    ".msh": meshers.open_msh,
    ".su2": meshers.open_su2,
}
"""By the name's ending. In a folder an earlier one is preferred, as it may list the later ones."""
_MESH_ONLY = (".msh", ".su2", ".g")


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _is_case(folder: str) -> bool:
    meshes = (os.path.join(folder, part, "constant", "polyMesh") for part in ("", "processor0"))
    return any(map(os.path.isdir, meshes))


def _find_opener(path: str) -> Opener | None:
    """By the file's name, or else by what it holds, as netCDF and HDF5 may also hold grids."""
    if _suffix(path) in _OPENERS:
        return _OPENERS[_suffix(path)]
    with open(path, "rb") as stream:
        start = stream.read(2**20)
    if start[:4] in selafin.STARTS and start[84:88] == start[:4]:
        return selafin.open_file
    if _suffix(path) == ".csv" and re.match(rb"(?i)\s*.*\bPointID\b", start):
        return meshers.open_table
    if start.startswith(b"CDF"):  # all names and attributes come first
        is_mesh = b"mesh_topology" in start or b"number_of_volumes" in start
        return netcdf.open_file if is_mesh else None
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            if hecras.AREAS in file:
                return hecras.open_file
            roles = (item.attrs for item in file.values() if item is not None)
            if any("topology_dimension" in attributes for attributes in roles):
                return netcdf.open_file
    return None


def _has_values(path: str) -> bool | None:
    """None for a file that is too damaged to tell."""
    with suppress(OSError):
        if os.path.getsize(path) or _suffix(path) in _OPENERS:
            return _suffix(path) not in _MESH_ONLY and _find_opener(path) is not None
    return None


def _list_folder(folder: str) -> list[str]:
    names = sorted((name for name in os.listdir(folder) if name[0] != "."), key=split_numbers)
    return [os.path.join(folder, name) for name in names]


def _list_results(folder: str) -> list[str]:
    """The files of the preferred format, without those of SU2's surface if there are others.

    A damaged one counts, so that it is refused and not passed over.
    """
    kinds = {path: _has_values(path) for path in _list_folder(folder) if os.path.isfile(path)}
    files = [path for path, has_values in kinds.items() if has_values]
    files = [f for f in files if not os.path.basename(f).startswith("surface")] or files
    ranks = {suffix: rank for rank, suffix in enumerate([*_OPENERS, ".nc", ".hdf"])}
    first = min(map(_suffix, files), key=lambda s: (ranks.get(s, len(ranks)), s), default="")
    kept = {*files, *(path for path, kind in kinds.items() if kind is None and first)}
    return [path for path in kinds if path in kept and _suffix(path) == first]


def list_runs(folder: str) -> list[str]:
    """The runs in a folder: its files of results, or its folders of such if those are more."""
    if _is_case(folder):
        return [folder]
    with reading(folder):
        folders = [path for path in _list_folder(folder) if os.path.isdir(path)]
        folders = [path for path in folders if _is_case(path) or _list_results(path)]
        return max(_list_results(folder), folders, key=len)


def is_on_mesh(path: str) -> bool:
    """Whether a file, a folder or a pattern is for this package of readers, and not a grid's."""
    if os.path.isdir(path):
        grids = [file for file in _list_folder(path) if file.lower().endswith(SUFFIXES)]
        runs = list_runs(path)
        # XDMF keeps its numbers in an HDF5 file of the same name, and so may a grid's solver.
        stems = {os.path.splitext(run)[0] for run in runs if _is_unstructured_xdmf(run)}
        grids = [file for file in grids if file not in runs]
        return len(runs) > sum(os.path.splitext(file)[0] not in stems for file in grids)
    if not os.path.isfile(path):
        return _suffix(path) in _OPENERS
    return _suffix(path) in _MESH_ONLY or bool(_has_values(path))


def _is_unstructured_xdmf(path: str) -> bool:
    if _OPENERS.get(_suffix(path)) is not xdmf.open_file:
        return False
    with open(path, "rb") as stream:
        return not re.search(rb"(?i)D(CoRect|Rect|S)Mesh", stream.read(2**16))


def _open_files(paths: Sequence[str], source: str) -> Stored:
    if not paths:
        raise InputError(f"{source} has no file with values on a mesh")
    if len(paths) == 1:
        return open_run(paths[0])
    if len({re.sub(r"[0-9.]+", "", os.path.basename(path)) for path in paths}) > 1:
        names = ", ".join(map(os.path.basename, paths[:6]))
        raise InputError(f"{source} has {names}, which are no numbered series; name the run's file")
    return vtk_formats.open_series(paths)


def open_run(run: str | Sequence[str]) -> Stored:
    """A file, a folder, or a numbered series as a list or as a pattern such as flow_*.vtu."""
    if not isinstance(run, str):
        with reading(run[0] if run else ""):
            return _open_files(run, "the series")
    with reading(run):
        if os.path.isdir(run):
            is_case = _is_case(run)
            return vtk_formats.open_case(run) if is_case else _open_files(_list_results(run), run)
        if not os.path.exists(run) and re.search(r"[*?\[]", run):
            return _open_files(sorted(glob(run), key=split_numbers), run)
        check_regular(run)
        if not os.path.getsize(run) and _suffix(run) != ".foam":
            raise InputError(f"{run} is empty")
        if opener := _find_opener(run):
            return opener(run)
    raise InputError(
        f"{run} holds no mesh that can be read: give UGRID, HEC-RAS's 2D results, SU2's .csv, "
        f"or one of {', '.join(_OPENERS)}"
    )
