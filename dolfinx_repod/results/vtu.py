"""A solution as a VTK file of curved triangles that share no nodes, so jumps stay sharp."""

from __future__ import annotations

import base64
import html
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.maps import map_degree
from ..storage.container import PathLike, atomic
from ..types import Array
from .quantity import Quantity
from .rows import SolutionRows

_LAGRANGE_TRIANGLE = 69
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def _nodes(degree: int) -> Array:
    """The local points in VTK's order, up to degree 3: vertices, edges, centre."""
    inner = range(1, degree)
    edges = [(k, 0) for k in inner] + [(degree - k, k) for k in inner]
    edges += [(0, degree - k) for k in inner]
    centre = [(1, 1)] if degree == 3 else []
    return np.array([(0, 0), (degree, 0), (0, degree), *edges, *centre]) / degree


def _array(name: str, values: Array, kind: str = "Float64", components: int = 1) -> str:
    data = values.astype(_TYPES[kind]).tobytes()
    text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    width = f' NumberOfComponents="{components}"' if components > 1 else ""
    tags = f'type="{kind}" Name="{html.escape(name)}"{width} format="binary"'
    return f"<DataArray {tags}>{text}</DataArray>"


def write(solution: SolutionRows, path: PathLike) -> None:
    member = solution.require_single("write")
    if Path(path).suffix.lower() != ".vtu":
        raise InputError(f"cannot write {path}: the name must end in .vtu")
    local = _nodes(map_degree(member.space.degree))
    names, arrays = [*solution.problem.fields, *solution.problem.derived], []
    for name in names:
        points, values = Quantity(solution, name)._on_cells(member, local)
        arrays.append(_array(name, values))
    cells, count = len(values), values.size
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{count}" NumberOfCells="{cells}">',
        "<Points>",
        _array("Points", np.pad(points.reshape(-1, 2), ((0, 0), (0, 1))), components=3),
        "</Points><Cells>",
        _array("connectivity", np.arange(count), "Int64"),
        _array("offsets", len(local) * np.arange(1, cells + 1), "Int64"),
        _array("types", np.full(cells, _LAGRANGE_TRIANGLE), "UInt8"),
        f'</Cells><PointData Scalars="{html.escape(names[0])}">',
        *arrays,
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")
