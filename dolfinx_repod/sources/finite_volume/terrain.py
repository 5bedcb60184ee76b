"""The bed under a grid, and the water on it at the start, as `water.py` reads them.

A cell whose bed is all under water has the means of both. Any other has their values at its centre,
since the mean depth of a cell that is partly dry would not give the lake's level. A face's crest is
the highest bed between the two centres, if that is a peak. However thin a levee is, it then holds.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from ...symbolic.formula import Formula, apply, variable
from ...symbolic.intervals import Boxes, find_highest
from ...symbolic.tape import evaluate
from ...types import Array
from .data import Data, Means
from .grid import Grid
from .program import CELL
from .system import System

NO_CREST = -1e100
"""The height of a face with no crest, which is below any water."""
ROUGH, FINE = 0.1, 1e-7
"""A peak is sought to within the share `ROUGH` of the rise from one centre to the next, and once it
is found, to within the share `FINE` of the bed's relief."""


class Terrain:
    """The bed and the start of a `system` with water, on one `grid`."""

    def __init__(self, system: System, grid: Grid) -> None:
        assert system.water is not None
        self._system, self._grid, self._bed = system, grid, system.water.bed
        wet = apply("less", 0.0, system.initial[system.water.depth])
        level = wet * (system.initial[system.water.depth] + self._bed)
        self._formulas = [self._bed, *system.initial, *system.rest]
        self._means = Means(Data([wet, level, *self._formulas], system.parameters), grid, CELL)
        self._centres = grid.inputs([1] * len(grid.cells))
        self._inputs = {name for z in (*self._formulas, *system.falls) for name in z.inputs}
        self._lay_out_once = lru_cache(maxsize=1)(self._lay_out)

    def lay_out(self, parameters: Mapping[str, Array]) -> tuple[dict[object, Array], Array]:
        """The rows by name, flat and with ghost cells; and the start (D, *cells).

        Runs share them if they agree in the parameters that the bed and the start read.
        """
        read = ((name, float(z) if name in self._inputs else 0.0) for name, z in parameters.items())
        return self._lay_out_once(tuple(read))

    def _lay_out(self, read: Iterable[tuple[str, float]]) -> tuple[dict[object, Array], Array]:
        parameters = {name: np.array(value) for name, value in read}
        system, grid, centres = self._system, self._grid, {**self._centres, **parameters}
        wet, level, *means = self._means(parameters)
        submerged = self._find_submerged(wet, level, parameters)
        bed, *fields = np.where(submerged, means, evaluate(self._formulas, centres))
        rows = self._lay_out_bed(bed, parameters)
        falls = np.nan_to_num(evaluate(system.falls, centres))
        for name, values in {"rest": fields[len(system.state) :], "fall": list(falls)}.items():
            rows |= {(name, k): grid.pad(row[None], CELL)[0] for k, row in enumerate(values)}
        return rows, np.array(fields[: len(system.state)])

    def _find_submerged(self, wet: Array, level: Array, parameters: Mapping[str, Array]) -> Array:
        """The cells whose whole bed is under their water, from the means of 1 and η where wet."""
        submerged = wet > 0
        level = level[submerged] / wet[submerged]
        cells = Boxes.tile(dict(zip(self._system.axes, self._grid.faces)), parameters)
        boxes = cells[submerged.ravel()]
        # A search of the bed, cut off at the level, ends as soon as it gets there.
        boxes.ranges["#"], capped = np.array([level, level]), apply("min", self._bed, variable("#"))
        highest = find_highest(capped, boxes, np.nextafter(level, -np.inf), 0)[0]
        submerged[wet > 0] = highest < level
        return submerged

    def _lay_out_bed(self, bed: Array, parameters: Mapping[str, Array]) -> dict[object, Array]:
        """The `bed`, continued into the ghost cells; and each face's crest and lift."""
        system, grid, padded = self._system, self._grid, np.pad(bed, 1)
        rows: dict[object, Array] = {}
        read = tuple((name, float(v)) for name, v in parameters.items() if name in self._bed.inputs)
        for axis, (crests, ends) in enumerate(_survey_bed(system, tuple(grid.counts), read)):
            cells, lifts = np.moveaxis(bed, axis, 0), np.zeros_like(crests)
            ghosts = 2 * ends - cells[[0, -1]]
            if system.sides[axis][0].joined:
                lifts[[0, -1]] = lift = ends[1] - ends[0]
                ghosts = np.array([cells[-1] - lift, cells[0] + lift])
            across = [(0, 0)] + [(1, 1)] * (bed.ndim - 1)
            np.moveaxis(padded, axis, 0)[[0, -1]] = np.pad(ghosts, across)
            for name, faces in {"crest": crests, "lift": lifts}.items():
                rows[name, axis] = grid.pad(np.moveaxis(faces, 0, axis)[None], axis)[0]
        return rows | {"bed": padded.ravel()}


@lru_cache(maxsize=8)
def _survey_bed(
    system: System, counts: tuple[int, ...], fixed: tuple[tuple[str, float], ...]
) -> list[tuple[Array, Array]]:
    """For each axis, with that one first: the faces' crests, and the bed on the two sides."""
    assert system.water is not None
    grid, bed, surveys = Grid(system, counts), system.water.bed, []
    centres = {name: line.ravel() for name, line in grid.inputs([1] * len(counts)).items()}
    for axis, name in enumerate(system.axes):
        nodes = np.concatenate([grid.faces[axis][:1], centres[name], grid.faces[axis][-1:]])
        lines = {name: nodes} | {other: line for other, line in centres.items() if other != name}
        points = dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij")))
        points |= {key: np.full(points[name].shape, value) for key, value in fixed}
        heights = evaluate([bed], points)[0]
        crests = _find_crests(bed, points, name, heights)
        if system.sides[axis][0].joined:
            lift = heights[-1] - heights[0]
            crests[-1] = np.maximum(crests[-1], crests[0] + lift)
            crests[0] = crests[-1] - lift
        surveys.append((crests, heights[[0, -1]]))
    return surveys


def _find_crests(bed: Formula, points: dict[str, Array], axis: str, heights: Array) -> Array:
    """The peak between each two `points` along their first axis. The bed has `heights` there.

    A point that is itself a peak counts too, since its cell's mean may be lower.
    """
    ranges = {name: np.array([at[:-1].ravel(), at[1:].ravel()]) for name, at in points.items()}
    boxes, rises, fine = Boxes(ranges, [axis]), np.diff(heights, axis=0), FINE * np.ptp(heights)
    higher = np.maximum(heights[:-1], heights[1:]).ravel()
    crests = find_highest(bed, boxes, higher, ROUGH * np.abs(rises).ravel() + fine)[0]
    between = crests > higher + fine
    crests[between] = find_highest(bed, boxes[between], crests[between], fine)[0]
    beyond = np.pad(rises, [(1, 1)] + [(0, 0)] * (rises.ndim - 1), constant_values=np.nan)
    at_end = ((rises > fine) & (beyond[2:] <= fine)) | ((rises < -fine) & (beyond[:-2] >= -fine))
    return np.where(between | at_end.ravel(), crests, NO_CREST).reshape(rises.shape)
