"""A solution as VTK files. Curved elements share no nodes, so jumps stay sharp.

In (x, y, t) each frame is a file, and a .pvd file lists them with their times.
"""

from __future__ import annotations

import base64
import html
import zlib
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..domain.domain import Domain
from ..domain.vectors import join_vectors
from ..errors import InputError
from ..storage.container import PathLike, atomic, check_writable
from ..types import Array
from .elements import View
from .points import list_frames, parse_times
from .reader import Reader
from .rows import SolutionRows

_CELL_TYPES = {"interval": 68, "triangle": 69, "rectangle": 9}
"""VTK's numbers for them."""


def _list_nodes(cell: str, degree: int) -> Array:
    """The local points in VTK's order, up to degree 3: vertices, edges, centre."""
    inner = range(1, degree)
    if cell == "rectangle":
        return np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    if cell == "interval":
        return np.array([0, degree, *inner])[:, None] / degree
    edges = [(k, 0) for k in inner] + [(degree - k, k) for k in inner]
    edges += [(0, degree - k) for k in inner]
    centre = [(1, 1)] if degree == 3 else []
    return np.array([(0, 0), (degree, 0), (0, degree), *edges, *centre]) / degree


def _encode(name: str, values: Array, kind: str = "Float64", components: int = 1) -> str:
    data = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    packed = zlib.compress(data, 1)  # as one block; a grid's points and cells shrink tenfold
    header = np.array([1, len(data), len(data), len(packed)], dtype="<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    width = f' NumberOfComponents="{components}"' if components > 1 else ""
    tags = f'type="{kind}" Name="{html.escape(name)}"{width} format="binary"'
    return f"<DataArray {tags}>{text}</DataArray>"


def _encode_vector(name: str, values: Array) -> str:
    """ParaView takes only three components for a vector."""
    return _encode(name, np.pad(values, ((0, 0), (0, 3 - values.shape[1]))), components=3)


def encode_cells(points: Array, nodes: Array, counts: Array, types: Array) -> list[str]:
    """A mesh as XML. Each cell has its count of the flat `nodes`, and its number in VTK."""
    return [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(counts)}">',
        f"<Points>{_encode_vector('Points', points)}</Points><Cells>",
        _encode("connectivity", nodes, "Int64"),
        _encode("offsets", counts.cumsum(), "Int64"),
        _encode("types", types, "UInt8"),
        "</Cells>",
    ]


def write_vtu(
    path: PathLike, cells: list[str], arrays: Mapping[str, Array], in_cells: bool = False
) -> None:
    """Scalars (n,) and vectors (n, axes), on the mesh of `encode_cells`."""
    tag = "CellData" if in_cells else "PointData"
    first = {"Scalars" if a.ndim == 1 else "Vectors": n for n, a in reversed(list(arrays.items()))}
    shown = "".join(f' {role}="{html.escape(name)}"' for role, name in first.items())
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        *cells,
        f"<{tag}{shown}>",
        *((_encode if a.ndim == 1 else _encode_vector)(name, a) for name, a in arrays.items()),
        f"</{tag}></Piece></UnstructuredGrid></VTKFile>",
    ]
    _write_xml(path, lines)


def write_series(path: Path, times: list[float], write_frame: Callable[[Path, int], None]) -> None:
    """A .pvd, and beside it a .vtu for each time, which `write_frame(file, number)` writes."""
    lines = ['<VTKFile type="Collection" version="1.0">', "<Collection>"]
    for number, time in enumerate(times):
        write_frame(file := path.with_name(f"{path.stem}_{number:04d}.vtu"), number)
        lines.append(f'<DataSet timestep="{time!r}" part="0" file="{html.escape(file.name)}"/>')
    _write_xml(path, [*lines, "</Collection></VTKFile>"])


def _write_xml(path: PathLike, lines: list[str]) -> None:
    text = "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *lines, ""])
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _write_view(path: PathLike, view: View, names: tuple[str, ...]) -> None:
    cell = view.elements.cell
    local = _list_nodes(cell, view.elements.degree)
    points, values = view.evaluate(local)
    numbers = first = np.arange(values[0].size)
    if cell == "rectangle":  # an image has no jumps
        numbers, first = view.elements.number_nodes(local)
    points, count = points.reshape(len(numbers), -1)[first], len(numbers) // len(local)
    scalars = {name: nodal.ravel()[first] for name, nodal in zip(names, values)}
    counts, types = np.full(count, len(local)), np.full(count, _CELL_TYPES[cell])
    write_vtu(path, encode_cells(points, numbers, counts, types), scalars | join_vectors(scalars))


def write(solution: SolutionRows, path: PathLike, t: ArrayLike | None = None) -> None:
    """See `Solution.write`."""
    solution.require_single("write")
    names = tuple(solution.problem.quantities)
    domain, suffix = solution.problem.domain, Path(path).suffix.lower()
    is_whole = suffix == ".vtu" and t is None and not domain.has_frames
    view = View(solution, names) if is_whole else None
    if view is not None and (view.elements.degree > 1 or suffix not in domain.mesh_files):
        _write_view(path, view, names)  # curved cells hold more than the user's mesh could
    elif suffix in domain.mesh_files:
        _write_on_mesh(solution, names, path, t)
    elif domain.has_frames and suffix in (".vtu", ".pvd"):
        _write_frames(solution, names, Path(path), t)
    elif t is not None and not domain.has_frames:
        raise InputError("t picks frames in (x, y, t); here one .vtu file holds the whole solution")
    else:
        known = domain.mesh_files or (".vtu", ".pvd")[: 1 + domain.has_frames]
        raise InputError(f"cannot write {path}: the name must end in {' or '.join(known)}")


def _write_on_mesh(
    solution: SolutionRows, names: tuple[str, ...], path: PathLike, t: ArrayLike | None
) -> None:
    domain, reader = solution.problem.domain, Reader.of(solution.problem, *names)
    sites, times = domain.deform(solution.mu[0]), None
    if t is not None or not domain.steady:
        times = _list_times(domain, t)

    def read(frame: int) -> dict[str, Array]:
        values = solution.read_on_mesh(reader, None if times is None else times[frame])[0]
        return join_vectors(dict(zip(names, values.T)))

    writing = import_module("..io.meshes.writing", __package__)
    writing.write(path, sites.mesh, read, sites.in_cells, times)


def _list_times(domain: Domain, t: ArrayLike | None) -> Array:
    if t is None:
        return list_frames(domain)
    times = parse_times(domain, t).ravel()
    if not len(times) or (np.diff(times) <= 0).any():
        raise InputError("the times t of a series must rise, and be one at least")
    return times


def _write_frames(
    solution: SolutionRows, names: tuple[str, ...], path: Path, t: ArrayLike | None
) -> None:
    times = _list_times(solution.problem.domain, t).tolist()

    def write_frame(file: Path, number: int) -> None:
        _write_view(file, View(solution, names, times[number]), names)

    check_writable(path)
    if path.suffix.lower() == ".pvd":
        write_series(path, times, write_frame)
    elif len(times) == 1:
        write_frame(path, 0)
    else:
        raise InputError(f"cannot write {path}: a series must end in .pvd, and a .vtu takes one t")
