"""The formats that VTK reads, and series of such files. Blocks of a lower dimension are sides."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from glob import escape, glob
from operator import itemgetter
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...domain.vectors import find_vectors
from ...errors import InputError
from ...types import Array, Tree
from ..contents import split_numbers
from . import ensight
from .cells import straighten
from .library import call
from .netcdf import check_whole
from .stored import Block, Cells, Stored, name_components

KINDS = {
    ".case": "ensight",
    ".encas": "ensight",
    **dict.fromkeys((".pvtu", ".pvtp", ".pvts", ".vtu", ".vtp", ".vts", ".vtr", ".vti"), "xml"),
    ".vtk": "legacy",
    ".cgns": "cgns",
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g"), "exodus"),
}
Key = tuple[str, bool]
"""An array's name, and whether it is in cells."""


class _Step(NamedTuple):
    """One time of one file. A frame may need several."""

    kind: str
    path: str
    step: int = 0
    name: str = ""

    @classmethod
    def of(cls, path: str, name: str = "") -> _Step:
        kind = KINDS.get(os.path.splitext(path)[1].lower())
        if kind is None:
            raise InputError(f"{path} cannot be in a series, which takes {', '.join(KINDS)}")
        with open(path, "rb") as stream:
            start = stream.read(512)
            stream.seek(-min(len(start), 64), os.SEEK_END)
            end = stream.read()
        # VTK takes what is left of these for the whole.
        if start.startswith((b"CDF\x01", b"CDF\x02")):
            check_whole(path)
        if kind == "ensight":
            ensight.check_case(path)
        is_text = kind == "legacy" and b"BINARY" not in start.upper()
        if (is_text and not end[-1:].isspace()) or (kind == "xml" and b"</VTKFile>" not in end):
            raise InputError(f"cannot read {path}: it is cut short, as its last line is unfinished")
        return cls(kind, os.path.abspath(path), 0, name)

    def list_times(self) -> Array:
        return np.array(call(self.path, "vtk", "list_times", self.kind, self.path))

    def describe(self) -> list[Tree]:
        parts = call(self.path, "vtk", "describe", *self[:3])
        if self.kind == "ensight":
            ensight.check_counts(self.path, parts)
        return [{**part, "name": part["name"] or self.name} for part in parts]


def _find_listed(path: str, name: str) -> str:
    file = os.path.join(os.path.dirname(path), name.replace("\\", "/"))
    if not os.path.isfile(file):
        raise InputError(f"{path} lists {name}, which is missing")
    return file


def _list_steps(path: str) -> list[_Step]:
    """A file, or those that a .vtm lists. VTK loses their names as SU2 and OpenFOAM write them."""
    if not path.lower().endswith(".vtm"):
        return [_Step.of(path)]
    steps = [
        _Step.of(_find_listed(path, one.attrib["file"]), one.get("name") or parent.get("name", ""))
        for parent in ElementTree.parse(path).iter()
        for one in parent.findall("DataSet[@file]")
    ]
    if not steps:
        raise InputError(f"{path} lists no file")
    return steps


def open_file(path: str) -> Stored:
    steps = _list_steps(path)
    times = steps[0].list_times()
    frames = [[step._replace(step=k) for step in steps] for k in range(len(times) or 1)]
    return _assemble(path, frames, times)


def open_case(path: str) -> Stored:
    """OpenFOAM's folder, or a .foam file in it. It is read in pieces where they have more times."""
    folder = os.path.abspath(path if os.path.isdir(path) else os.path.dirname(path))
    whole, split = (len(glob(f"{escape(folder)}/{part}[0-9]*/")) for part in ("", "processor0/"))
    step = _Step("decomposed" if split > whole else "openfoam", os.path.join(folder, "case.foam"))
    times = step.list_times()
    frames = [[step._replace(step=k)] for k in range(len(times) or 1)]
    if len(times) > 1 and times[0] == 0:  # the user wrote it, with only the fields that need one
        first, last = (frames[k][0].describe()[0]["widths"] for k in (0, -1))
        if last.keys() - first.keys():
            frames, times = frames[1:], times[1:]
    return _assemble(path, frames, times)


def open_collection(path: str) -> Stored:
    """ParaView's lists of files: a .pvd, or a .series in JSON."""
    if path.lower().endswith(".pvd"):
        entries = ElementTree.parse(path).iterfind("Collection/DataSet")
        listed = [(float(one.get("timestep") or 0), one.attrib["file"]) for one in entries]
    else:
        with open(path, "rb") as stream:
            listed = [(float(one["time"]), one["name"]) for one in json.load(stream)["files"]]
    frames: dict[float, list[_Step]] = {}
    for time, name in sorted(dict.fromkeys(listed), key=lambda entry: entry[0]):
        frames.setdefault(time, []).extend(_list_steps(_find_listed(path, name)))
    if not frames:
        raise InputError(f"{path} lists no file")
    frames[max(frames)][0].list_times()  # which also drops the reader that VTK has kept
    return _assemble(path, list(frames.values()), np.array(list(frames)))


def open_series(paths: Sequence[str]) -> Stored:
    """A file for each frame. Unless they state their times, these are their last numbers."""
    paths = sorted(paths, key=split_numbers)
    frames, name = list(map(_list_steps, paths)), f"{paths[0]} to {paths[-1]}"
    stated = [steps[0].list_times() for steps in frames]
    times = np.concatenate(stated)
    if any(len(own) > 1 for own in stated):
        raise InputError(f"{name} are no series, as a file has several times of its own")
    if len(set(times)) < len(paths):
        stems = (os.path.splitext(os.path.basename(path))[0] for path in paths)
        times = np.array([number for stem in stems for number in split_numbers(stem)[-2:-1]])
    if len(set(times)) < len(paths):
        raise InputError(f"{name} are no series: they have neither times nor numbers that differ")
    order = np.argsort(times)
    return _assemble(name, [frames[k] for k in order], times[order])


def _join(parts: Sequence[tuple[Tree, Block]]) -> Block:
    """Blocks with the very same points, as those of Exodus have, share them."""
    points = {part["digest"][0]: block.points for part, block in parts}
    first_points = dict(zip(points, np.cumsum([0, *map(len, points.values())])))
    first_cells = np.cumsum([0, *(len(part["types"]) for part, _ in parts)])
    starts = [first_points[part["digest"][0]] for part, _ in parts]

    def join(tables: Sequence[Cells | None]) -> Cells:
        shifted = [
            Cells(np.where(cells.corners < 0, -1, cells.corners + start), cells.owners + first)
            for cells, start, first in zip(tables, starts, first_cells)
            if cells is not None
        ]
        return Cells.join(shifted)

    blocks = [block for _, block in parts]
    pieces, faces = [block.pieces for block in blocks], [block.faces for block in blocks]
    return Block(
        np.concatenate(list(points.values())),
        join([block.cells for block in blocks]),
        blocks[0].dimension,
        join(pieces) if all(pieces) else None,
        join(faces) if any(faces) else None,
        any(part["has_seams"] for part, _ in parts),
        first_cells[-1],
    )


def _assemble(path: str, frames: Sequence[Sequence[_Step]], times: Array) -> Stored:
    """The last frame gives the mesh. Data sets on the same cells are one, with all their arrays."""
    described = [part for step in frames[-1] for part in step.describe()]
    geometry = itemgetter("points", "types", "rows", "is_real", "faces")
    parts = [(part, straighten(path, *geometry(part))) for part in described]
    dimension = max((block.dimension for _, block in parts), default=0)
    if not dimension:
        raise InputError(f"{path} has no cells; is it cut short?")
    inside: dict[tuple[int, int], tuple[Tree, Block]] = {}
    widths: dict[tuple[int, int], dict[Key, int]] = {}
    sides: dict[str, list[tuple[Tree, Block]]] = {}
    for part, block in parts:
        if block.dimension == dimension:
            inside[part["digest"]] = part, block
            widths.setdefault(part["digest"], {}).update(part["widths"])
        elif block.dimension == dimension - 1 > 0 and part["name"]:
            name = part["name"].removeprefix("Unnamed set ID: ")
            sides.setdefault(name, []).append((part, block))
    columns: dict[str, tuple[Key, int]] = {}
    vectors, unread, everywhere = {}, {}, list(widths.values())
    for key, width in {key: width for own in everywhere for key, width in own.items()}.items():
        # Where a name is at both, the solver has computed the cells' values.
        name = f"{key[0]}_points" if not key[1] and (key[0], True) in everywhere[0] else key[0]
        if any(own.get(key) != width for own in everywhere):
            unread[name] = "is on a part of the mesh only"
            continue
        components = name_components(name, width)
        columns.update({component: (key, k) for k, component in enumerate(components)})
        if 1 < width <= 3:
            vectors[name] = components
    digests = list(inside)

    def read(names: Sequence[str], frame: int) -> list[Array]:
        keys, file = [columns[name][0] for name in names], frames[frame][0].path
        when = f"{file} at the time {times[frame]:g}" if len(frames) > 1 else file
        held: dict[tuple[int, int], dict[Key, Array]] = {}
        for step in frames[frame]:
            for digest, arrays in call(step.path, "vtk", "read", *step[:3], keys):
                held.setdefault(digest, {}).update(arrays)
        if not held.keys() >= set(digests):
            raise InputError(f"the mesh of {when} is not that of the last time; it must stay put")
        for key in keys:
            if any(key not in held[digest] for digest in digests):
                raise InputError(f"{when} has no array {key[0]!r}; is it cut short?")
        owners = {True: digests, False: list({digest[0]: digest for digest in digests}.values())}
        return [
            np.concatenate([held[digest][key][:, k] for digest in owners[key[1]]])
            for key, k in map(columns.__getitem__, names)
        ]

    arrays = {name: key[1] for name, (key, _) in columns.items()}
    vectors = {**find_vectors(n for n, (key, _) in columns.items() if n == key[0]), **vectors}
    whole, named = _join(list(inside.values())), {name: _join(own) for name, own in sides.items()}
    clock = times if len(times) else None
    return Stored(path, whole, named, None, clock, arrays, read, vectors, unread)
