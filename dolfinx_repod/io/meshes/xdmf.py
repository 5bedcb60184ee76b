"""XDMF as dolfinx writes it: a mesh, then a grid for each set of tags and each function's frame.

VTK's wheels lack the only one of its readers that opens these files.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from xml.etree.ElementTree import Element, parse

import h5py
import numpy as np

from ...errors import InputError
from ...types import Array
from ..contents import check_size
from .cells import straighten
from .stored import Block, Cells, Stored, name_components

_TYPES = dict(polyline=4, edge_3=21, triangle=5, triangle_6=22, quadrilateral=9, wedge=13)
_TYPES.update(quadrilateral_8=23, quadrilateral_9=28, tetrahedron=10, tetrahedron_10=24)
_TYPES.update(pyramid=14, hexahedron=12, hexahedron_20=25, hexahedron_27=29, polygon=7)
"""VTK's numbers for them."""


def _read_item(path: str, parent: Element) -> Array:
    """The numbers (rows, columns) in the DataItem of `parent`."""
    (item,) = parent.findall("DataItem")
    rows, text = int(item.attrib["Dimensions"].split()[0]), (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(rows, -1)
    file, _, name = text.rpartition(":")
    if not os.path.isfile(file := os.path.join(os.path.dirname(path), file)):
        raise InputError(f"{path} keeps its numbers in {file}, which is missing")
    with h5py.File(file, "r") as heavy:
        check_size(heavy[name].nbytes)
        return heavy[name][()].reshape(rows, -1)


def _read_cells(path: str, points: Array, topology: Element) -> Block:
    kind = topology.get("TopologyType") or topology.attrib["Type"]
    if kind.lower() == "polyvertex":
        return Block(points, Cells.of(np.empty((0, 1))), 0)
    if kind.lower() not in _TYPES:
        raise InputError(f"{path} has a topology of the type {kind}; save it as .vtu")
    nodes = _read_item(path, topology).astype(int)
    rows = np.arange(len(nodes) + 1) * nodes.shape[1], nodes.ravel()
    return straighten(path, points, np.full(len(nodes), _TYPES[kind.lower()]), rows)


def _split_tags(block: Block, tags: Array) -> dict[str, Block]:
    def choose(cells: Cells | None, tag: int) -> Cells | None:
        return cells and Cells.of(cells.corners[tags[cells.owners] == tag])

    return {
        str(tag): Block(block.points, cells, block.dimension, choose(block.pieces, tag))
        for tag in np.unique(tags).tolist()
        if (cells := choose(block.cells, tag))
    }


def open_file(path: str) -> Stored:
    root = parse(path).getroot()
    geometries = {"".join(one.itertext()).strip(): one for one in root.iter("Geometry")}
    if len(geometries) != 1:
        raise InputError(f"{path} has {len(geometries)} meshes, and a run has one")
    points = _read_item(path, *geometries.values()).astype(float)
    topologies = list(root.iter("Topology"))
    block, sides = _read_cells(path, points, topologies[0]), {}
    cells = "".join(topologies[0].itertext()).strip()
    series: dict[str, dict[float | None, Element]] = {}
    for grid in root.iter("Grid"):
        own, clock = grid.find("Topology"), grid.find("Time")
        for attribute in grid.findall("Attribute"):
            if own is None or "".join(own.itertext()).strip() == cells:
                time = None if clock is None else float(clock.attrib["Value"])
                series.setdefault(attribute.attrib["Name"], {})[time] = attribute
            elif (facets := _read_cells(path, points, own)).dimension == block.dimension - 1:
                sides.update(_split_tags(facets, _read_item(path, attribute).ravel().astype(int)))
    times = sorted({time for frames in series.values() for time in frames if time is not None})
    columns, arrays, vectors = {}, {}, {}
    for name, frames in series.items():
        attribute = next(iter(frames.values()))
        (item,) = attribute.findall("DataItem")
        width = int(np.prod([int(n) for n in item.attrib["Dimensions"].split()[1:]]))
        components = name_components(name, width)
        columns.update({component: (name, k) for k, component in enumerate(components)})
        arrays.update(dict.fromkeys(components, attribute.get("Center") == "Cell"))
        if 1 < width <= 3:
            vectors[name] = components

    def read(names: Sequence[str], frame: int) -> list[Array]:
        values = {}
        for name in {columns[name][0] for name in names}:
            frames = series[name]  # what is written once holds at all times
            time = times[frame] if len(frames) > 1 else next(iter(frames))
            if time not in frames:
                raise InputError(f"{path} has no {name} at the time {time:g}")
            values[name] = _read_item(path, frames[time])
        return [values[name][:, k] for name, k in map(columns.__getitem__, names)]

    stated = np.array(times) if times else None
    return Stored(path, block, sides, None, stated, arrays, read, vectors)
