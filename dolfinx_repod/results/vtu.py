"""A solution as VTK files. Curved elements share no nodes, so jumps stay sharp.

In (x, y, t) each frame is a file of rectangles, and a .pvd file lists them with their times.
"""

from __future__ import annotations

import base64
import html
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage.container import PathLike, atomic, check_writable
from ..types import Array
from .grids.frames import Frames
from .points import parse_times, span_axis
from .rows import SolutionRows
from .triangles.elements import Elements

_LAGRANGE_CELLS, _QUADRILATERAL = {1: 68, 2: 69}, 9
"""VTK's numbers for curves and triangles by their dimension, and for rectangles."""
_FRAMES = 51
"""The default times of a series, which cut it into fifty equal steps."""
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def _nodes(dimension: int, degree: int) -> Array:
    """The local points in VTK's order, up to degree 3: vertices, edges, centre."""
    inner = range(1, degree)
    if dimension == 1:
        return np.array([0, degree, *inner])[:, None] / degree
    edges = [(k, 0) for k in inner] + [(degree - k, k) for k in inner]
    edges += [(0, degree - k) for k in inner]
    centre = [(1, 1)] if degree == 3 else []
    return np.array([(0, 0), (degree, 0), (0, degree), *edges, *centre]) / degree


def _array(name: str, values: Array, kind: str = "Float64", components: int = 1) -> str:
    data = values.astype(_TYPES[kind]).tobytes()
    packed = zlib.compress(data, 1)  # as one block; a grid's points and cells shrink tenfold
    header = np.array([1, len(data), len(data), len(packed)], dtype="<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    width = f' NumberOfComponents="{components}"' if components > 1 else ""
    tags = f'type="{kind}" Name="{html.escape(name)}"{width} format="binary"'
    return f"<DataArray {tags}>{text}</DataArray>"


def _describe_cells(points: Array, cells: Array, kind: int) -> list[str]:
    """The start of a piece with `points` (n, 1 or 2) and `cells` (m, nodes) of one `kind`."""
    return [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"><Points>',
        _array("Points", np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), components=3),
        "</Points><Cells>",
        _array("connectivity", cells, "Int64"),
        _array("offsets", cells.shape[1] * np.arange(1, len(cells) + 1), "Int64"),
        _array("types", np.full(len(cells), kind), "UInt8"),
        "</Cells>",
    ]


def _write_piece(path: PathLike, cells: list[str], names: Sequence[str], values: Array) -> None:
    """A .vtu file of the described `cells`, with `values` (..., names) at their points."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        *cells,
        f'<PointData Scalars="{html.escape(names[0])}">',
        *(_array(name, values[..., k]) for k, name in enumerate(names)),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def write(solution: SolutionRows, path: PathLike, t: Any = None) -> None:
    """See `Solution.write`."""
    if solution.on_grid:
        _write_frames(solution, Path(path), t)
    elif t is None:
        _write_elements(solution, path)
    else:
        raise InputError("t picks frames in (x, y, t); here one .vtu file holds the whole solution")


def _write_elements(solution: SolutionRows, path: PathLike) -> None:
    elements, names = Elements(solution, "write"), list(solution.problem.quantities)
    if Path(path).suffix.lower() != ".vtu":
        raise InputError(f"cannot write {path}: the name must end in .vtu")
    points, values = elements.evaluate(_nodes(elements.dimension, elements.degree), *names)
    cells = np.arange(values[..., 0].size).reshape(values.shape[:2])
    kind = _LAGRANGE_CELLS[elements.dimension]
    _write_piece(path, _describe_cells(points.reshape(cells.size, -1), cells, kind), names, values)


def _write_frames(solution: SolutionRows, path: Path, t: Any) -> None:
    frames, domain = Frames(solution, "write", corners=True), solution.problem.domain
    times = span_axis(domain, 2, _FRAMES) if t is None else parse_times(domain, t).ravel()
    series, names = path.suffix.lower() == ".pvd", list(solution.problem.quantities)
    if not series and (path.suffix.lower() != ".vtu" or len(times) != 1):
        raise InputError(f"cannot write {path}: a series must end in .pvd, and a .vtu takes one t")
    if not len(times) or (np.diff(times) <= 0).any():
        raise InputError("the times t of a series must rise, and be one at least")
    check_writable(path)
    points = np.stack(np.meshgrid(frames.x, frames.y, indexing="ij"), axis=-1)
    corners, up = np.arange(points.size // 2).reshape(points.shape[:2])[:-1, :-1], len(frames.y)
    rectangles = corners.reshape(-1, 1) + [0, up, up + 1, 1]
    cells, listed = _describe_cells(points.reshape(-1, 2), rectangles, _QUADRILATERAL), []
    for number, time in enumerate(times.tolist()):
        own = path.with_name(f"{path.stem}_{number:04d}.vtu") if series else path
        _write_piece(own, cells, names, frames.evaluate(time, *names))
        listed.append(f'<DataSet timestep="{time!r}" part="0" file="{html.escape(own.name)}"/>')
    if series:
        start = '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="Collection" version="1.0">'
        with atomic(path) as temporary:
            lines = [start, "<Collection>", *listed, "</Collection></VTKFile>\n"]
            temporary.write_text("\n".join(lines), encoding="utf-8")
