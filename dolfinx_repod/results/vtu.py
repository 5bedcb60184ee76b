"""A solution as VTK files. Curved elements share no nodes, so jumps stay sharp.

In (x, y, t) each frame is a file, and a .pvd file lists them with their times.
"""

from __future__ import annotations

import base64
import html
import zlib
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


def _write_view(path: PathLike, view: View, names: tuple[str, ...]) -> None:
    cell = view.elements.cell
    local = _list_nodes(cell, view.elements.degree)
    points, values = view.evaluate(local)
    numbers = first = np.arange(values[0].size)
    if cell == "rectangle":  # an image has no jumps
        numbers, first = view.elements.number_nodes(local)
    points, count = points.reshape(len(numbers), -1)[first], len(numbers) // len(local)
    scalars = {name: nodal.ravel()[first] for name, nodal in zip(names, values)}
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}"><Points>',
        _encode_vector("Points", points),
        "</Points><Cells>",
        _encode("connectivity", numbers, "Int64"),
        _encode("offsets", len(local) * np.arange(1, count + 1), "Int64"),
        _encode("types", np.full(count, _CELL_TYPES[cell]), "UInt8"),
        "</Cells>",
        f'<PointData Scalars="{html.escape(names[0])}">',
        *(_encode(name, nodal) for name, nodal in scalars.items()),
        *(_encode_vector(name, z) for name, z in join_vectors(scalars).items() if z.ndim > 1),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    _write_lines(path, lines)


def _write_lines(path: PathLike, lines: list[str]) -> None:
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def write(solution: SolutionRows, path: PathLike, t: ArrayLike | None = None) -> None:
    """See `Solution.write`."""
    solution.require_single("write")
    names = tuple(solution.problem.quantities)
    domain, is_vtu = solution.problem.domain, Path(path).suffix.lower() == ".vtu"
    view = View(solution, names) if is_vtu and t is None and not domain.has_frames else None
    if view is not None and (view.elements.degree > 1 or not domain.has_cells):
        _write_view(path, view, names)  # curved cells hold more than the user's mesh could
    elif domain.has_cells:
        _write_on_mesh(solution, names, path, t)
    elif domain.has_frames:
        _write_frames(solution, names, Path(path), t)
    elif t is not None:
        raise InputError("t picks frames in (x, y, t); here one .vtu file holds the whole solution")
    else:
        raise InputError(f"cannot write {path}: the name must end in .vtu")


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
    domain, series, listed = solution.problem.domain, path.suffix.lower() == ".pvd", []
    times = _list_times(domain, t)
    if not series and (path.suffix.lower() != ".vtu" or len(times) != 1):
        raise InputError(f"cannot write {path}: a series must end in .pvd, and a .vtu takes one t")
    check_writable(path)
    for number, time in enumerate(times.tolist()):
        frame = path.with_name(f"{path.stem}_{number:04d}.vtu") if series else path
        _write_view(frame, View(solution, names, time), names)
        listed.append(f'<DataSet timestep="{time!r}" part="0" file="{html.escape(frame.name)}"/>')
    if series:
        start = '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="Collection" version="1.0">'
        _write_lines(path, [start, "<Collection>", *listed, "</Collection></VTKFile>\n"])
