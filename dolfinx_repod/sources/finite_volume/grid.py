"""A run's cells: where they lie, and the metric of a shape.

On a shape the cells are quadrilaterals between the images of the grid's vertices. A face's normal
times its length is the difference of its two vertices, turned by a right angle. Those of a cell sum
to zero, so a uniform stream stays uniform to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...symbolic.tape import evaluate
from ...types import Array
from .system import PER_VOLUME, System, normal_name


def place_faces(count: int, seams: Sequence[float] = ()) -> Array:
    """Faces (count + 1,) in [0, 1], evenly spaced between the `seams`, with one on each."""
    if not seams:
        return np.arange(count + 1) / count
    taken = np.arange(1, len(seams) + 1)
    spare = np.rint(np.multiply(seams, count)) - taken
    nearest = np.maximum.accumulate(spare.clip(0, count - len(seams) - 1)) + taken
    return np.interp(np.arange(count + 1), [0, *nearest, count], [0, *seams, 1])


def find_centres(faces: Sequence[Array]) -> Array:
    """The centres (nx, ny, 2) of the cells between each axis's `faces`."""
    lines = ((line[1:] + line[:-1]) / 2 for line in faces)
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


class Grid:
    """`counts` cells along each axis of a `system`.

    `cells` also counts the margins, and `shape` the ghost cells. `faces` has each axis's.
    """

    def __init__(self, system: System, counts: Sequence[int]) -> None:
        self.system, self.counts = system, np.array(counts)
        self.margins = np.array([[side.margin for side in pair] for pair in system.sides], int)
        self.faces = []
        for axis, (count, (low, high)) in enumerate(zip(counts, system.extent)):
            unit = place_faces(count, system.seams[axis] if system.seams else ())
            if self.margins[axis].any():
                unit = np.pad(unit, self.margins[axis], "reflect", reflect_type="odd")
            self.faces.append(low + (high - low) * unit)
        self.cells = tuple(len(faces) - 1 for faces in self.faces)
        self.shape = tuple(count + 2 for count in self.cells)
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(counts))]

    def inputs(self, parts: Sequence[int]) -> dict[str, Array]:
        """Formulas' inputs at the centres of `parts` of each cell, or for 0 parts on the faces."""
        lines = [
            np.interp(np.arange(0.5, n * (len(faces) - 1)) / n, np.arange(len(faces)), faces)
            if n
            else faces
            for faces, n in zip(self.faces, parts)
        ]
        return dict(zip(self.system.axes, np.ix_(*lines)))

    def pad(self, values: Array, place: int) -> Array:
        """Flat rows with ghost cells, which repeat their neighbours."""
        for axis, count in enumerate(self.cells):
            index = np.arange(count + 2) - (axis != place)
            values = values.take(index, axis=axis + 1, mode="clip")
        return values.reshape(len(values), -1)

    def trim(self, rows: Array) -> Array:
        """A view of flat rows without ghost cells and margins: (rows, *counts)."""
        inside = (slice(1 + low, -1 - high) for low, high in self.margins)
        return rows[:, : self.size].reshape(-1, *self.shape)[(slice(None), *inside)]

    def lay_out(self, pitch: int) -> tuple[Array, Array]:
        """The `layout` and `ghosts` of `kernels.compile_step`. Later axes own the corners."""
        index = np.arange(self.size).reshape(self.shape)
        sides = [
            index.take(end, axis)[(slice(None),) * axis + (slice(1, -1),) * later].ravel()
            for axis, later in enumerate(reversed(range(index.ndim)))
            for end in (0, -1)
        ]
        ends = [sum(self.strides), self.size - 1 - sum(self.strides)]
        laps, starts = np.multiply(self.strides, self.cells), np.cumsum([0, *map(len, sides)])
        return np.array([pitch, *ends, *self.strides, *laps, *starts]), np.concatenate(sides)

    @cached_property
    def index_maps(self) -> Array:
        """For each axis of an even grid, (a, b, low, high) such that a share s of the axis lies at
        the index a s + b, which is held between low and high to stay out of the margins."""
        low, high = self.margins.T
        return np.column_stack(
            [self.counts, low + 0.5, 0.5 + 1.5 * low, self.counts + 0.5 + low - high / 2]
        )

    def centre(self, cell: int) -> Array:
        """The coordinates (d,) of a flat index, or of the side nearest to a ghost cell."""
        places = zip(np.unravel_index(cell, self.shape), self.faces)
        return np.array([np.interp(k - 0.5, np.arange(len(faces)), faces) for k, faces in places])

    def place_vertices(self, parameters: Mapping[str, Array]) -> Array:
        """The physical x and y of the vertices on a shape: (2, nx + 1, ny + 1)."""
        return evaluate(self.system.shape or [], {**self.inputs([0, 0]), **parameters})


def measure_shape(vertices: Array, place: int) -> dict[str, Array]:
    """The metric of a shape by name, in the cells or on the faces across an axis."""
    tangents = []
    for axis in (0, 1):
        if place == 1 - axis:  # along the face
            tangents.append(np.diff(vertices, axis=1 + axis))
            continue
        middles = _average_neighbours(vertices, 2 - axis)
        steps = np.diff(middles, axis=1 + axis)
        if place == axis:  # between the centres on either side
            widths = [(k == 1 + axis,) * 2 for k in range(3)]
            steps = _average_neighbours(np.pad(steps, np.array(widths, int), "edge"), 1 + axis)
        tangents.append(steps)
    (xa, ya), (xb, yb) = tangents
    area = xa * yb - xb * ya
    normals = np.sign(area.sum()) * np.array([[yb, -xb], [-ya, xa]])
    named = {normal_name(a, d): normals[a, d] for a in (0, 1) for d in (0, 1)}
    return {**named, PER_VOLUME: 1 / np.abs(area)}


def _average_neighbours(values: Array, axis: int) -> Array:
    """The means of neighbours along an axis."""
    return (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
