"""Meshes with named sides from Gmsh's .msh and SU2's .su2, and SU2's tables of values at points."""

from __future__ import annotations

import csv
import itertools
import os
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...domain.vectors import find_vectors
from ...errors import InputError
from ...types import Array
from ..tables.cells import NUMBER
from .cells import STRAIGHT
from .library import call
from .stored import Block, Cells, Stored, stack

_CORNERS = {kind: corners for (_, corners), kind in STRAIGHT.items()}
"""Of each of SU2's types of cell, which have VTK's numbers."""


def open_msh(path: str) -> Stored:
    with open(path, "rb") as stream:
        start = stream.read(64)
        stream.seek(-len(start), os.SEEK_END)
        end = stream.read()
    if not start.startswith(b"$MeshFormat"):  # Gmsh would run it as a script
        raise InputError(f"{path} is no mesh of Gmsh's, as it does not start with $MeshFormat")
    if not re.search(rb"\$End\w+\s*$", end):
        raise InputError(f"cannot read {path}: it is cut short, as its last section has no end")
    points, cells, dimension, sides, middles = call(path, "gmsh", "read", os.path.abspath(path))
    if not dimension:
        raise InputError(f"{path} has no cells; is it cut short?")
    sides = {name: Block(points, Cells.of(stack([f])), dimension - 1) for name, f in sides.items()}
    return Stored(path, Block(points, Cells.of(stack([cells])), dimension, middles=middles), sides)


def _read_rows(path: str, lines: Iterator[str], key: str, value: str) -> list[list[str]]:
    count = int(value.split()[0])
    rows = [line.split() for line in itertools.islice(lines, count)]
    found = next((k for k, row in enumerate(rows) if row[0][0].isalpha()), len(rows))
    if found < count:
        raise InputError(f"{path} is cut short: {key}= {count} is followed by {found} rows")
    return rows


def _read_cells(path: str, rows: Sequence[list[str]]) -> Cells:
    corners = np.full((len(rows), 8), -1)
    for cell, (kind, *nodes) in zip(corners, rows):
        count = _CORNERS.get(int(kind), 0)
        if not 0 < count <= len(nodes):
            raise InputError(f"{path}: the row {' '.join([kind, *nodes])!r} is no whole cell")
        cell[:count] = nodes[:count]
    return Cells.of(stack([corners]))


def open_su2(path: str) -> Stored:
    with open(path, encoding="utf-8-sig", errors="replace") as stream:
        lines = filter(None, (line.partition("%")[0].strip() for line in stream))
        settings: dict[str, str] = {}
        rows: dict[str, list[list[str]]] = {}
        sides: dict[str, Cells] = {}
        markers = 0
        for line in lines:
            key, _, value = (part.strip() for part in line.partition("="))
            if key in rows:
                raise InputError(f"{path} has several zones; give each a file of its own")
            settings[key] = value
            if key in ("NELEM", "NPOIN"):
                rows[key] = _read_rows(path, lines, key, value)
            elif key == "MARKER_ELEMS":
                facets = _read_cells(path, _read_rows(path, lines, key, value))
                name = settings["MARKER_TAG"]
                sides[name] = Cells.join([sides[name], facets]) if name in sides else facets
                markers += 1
    for key in ("NDIME", "NELEM", "NPOIN", "NMARK"):
        if key not in settings:
            raise InputError(f"{path} is cut short or no mesh of SU2's: it has no line {key}=")
    if markers < int(settings["NMARK"]):
        raise InputError(f"{path} is cut short: it has {markers} of {settings['NMARK']} markers")
    dimension = int(settings["NDIME"])
    points = np.array([row[:dimension] for row in rows["NPOIN"]], dtype=float)
    named = {name: Block(points, facets, dimension - 1) for name, facets in sides.items()}
    return Stored(path, Block(points, _read_cells(path, rows["NELEM"]), dimension), named)


def _read_table(path: str) -> dict[str, Array]:
    with open(path, encoding="utf-8-sig", errors="replace") as stream:
        text = re.sub("[;\t]", ",", stream.read())
    header, *lines = (line for line in text.splitlines() if line.strip(", "))
    names = [name.strip() for name in next(csv.reader([header], skipinitialspace=True))]
    ends = [len(line.rpartition(",")[2].strip()) for line in lines]
    if len(lines) < 2 or (not text[-1].isspace() and ends[-1] < min(ends[:-1])):
        raise InputError(f"cannot read {path}: it is cut short, as its last line is unfinished")
    names = [name.lower() if name in ("X", "Y", "Z") else name for name in names]
    rows = [[*map(str.strip, row)] for row in csv.reader(lines, skipinitialspace=True)]
    if any("".join(row[len(names) :]) for row in rows) or not {"x", "y"} <= set(names):
        raise InputError(f"{path} needs the columns x and y, and a name for every column")
    # A spreadsheet may have added empty columns, or remarks.
    columns = itertools.zip_longest(*rows, fillvalue="")
    numbers = {
        name: cells for name, cells in zip(names, columns) if any(map(NUMBER.fullmatch, cells))
    }
    lacking = names[max(map(len, rows)) :]
    if any(lacking):
        raise InputError(f"cannot read {path}: its rows lack {', '.join(lacking)}")
    return {name: np.array(cells, dtype=float) for name, cells in numbers.items()}


def open_table(path: str) -> Stored:
    """SU2's .csv has points and no cells, which a mesh must give."""
    table = _read_table(path)
    points = np.column_stack([table[axis] for axis in "xyz" if axis in table])
    arrays = {name: False for name in table if name.lower() not in ("pointid", *"xyz")}

    def read(names: Sequence[str], frame: int) -> list[Array]:
        return list(map(_read_table(path).__getitem__, names))

    block = Block(points, Cells.of(np.empty((0, 1))), 0)
    return Stored(path, block, arrays=arrays, read=read, vectors=find_vectors(arrays))
