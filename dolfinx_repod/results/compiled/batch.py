"""A batch of solutions that is read by kernels. What they leave alone, NumPy reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arguments import as_floats
from ...geometry.grids.space import GridSpace
from ...geometry.problem import Problem
from ...geometry.space import Space
from ...geometry.triangles.cells import prepend_one
from ...geometry.triangles.pieces import NUDGE, bound_cells
from ...geometry.triangles.space import require_triangles
from ...jit.functions import find_scratch, share_rows
from ...types import Array
from ..batch import SolutionBatch
from . import triangles
from .cells import Cells
from .frame import IRREGULAR, OUTSIDE, SUMS, Frame
from .lines import gauges
from .lines.pieces import Gauge, Grouping, list_shifts
from .volumes import Volume, read_volume

_REAL, _ONLY = np.dtype(float), np.zeros(1, dtype=np.int64)
_LEAST_SORTED, _BINS = 64, 256
"""A batch of so many members is read in an order in which neighbours have similar maps."""
_LEAST_SIFTED, _SIFTED = 16, 512
"""For a group of about so many members, it pays to list the cells that can meet a gauge."""
_POINT_COST, _CELL_COST = 0.05, 0.02
"""Rough microseconds for a point, and for a cell of a gauge, by which work is shared."""


class Readers:
    """The kernels' data for the members of a `space`. A batch is shared between `threads`."""

    def __init__(self, problem: Problem, space: Space, threads: int) -> None:
        shifts = [] if isinstance(space, GridSpace) else list_shifts(problem)
        self.threads, self.frame = threads, Frame.of(problem, shifts)
        self.numbers: dict[tuple[str, ...], int] = {
            (name,): self.frame.first + 1 + k for k, name in enumerate(problem.quantities)
        }
        self.numbers[problem.fields] = self.frame.first
        if isinstance(space, GridSpace):
            self.volume, self.read = Volume.of(space), read_volume.run
        else:
            self.cells, self.read = Cells.of(require_triangles(space)), triangles.read_cells.run
            self.measure = gauges.measure_lines.run
            self.grouping = Grouping(self.cells, int(problem.domain.is_line))
            self.every_group = np.arange(len(self.grouping.groups), dtype=np.int64)
            self.gauges = {
                name: Gauge.of(problem, self.cells, self.frame, name, self.grouping)
                for name in problem.quantities
            }
        self._last = (-1, 0, 0)

    def plan_memory(self, points: int) -> tuple[int, int, int]:
        """So many `points`, their slots and their scratch numbers. The last plan is kept."""
        if (plan := self._last)[0] != points:
            if self.frame.axes == 3:
                plan = (points, *self.volume.plan_memory(points))
            else:
                plan = (points, *triangles.plan_memory(self.cells, points))
            self._last = plan
        return plan


@dataclass(eq=False)
class CompiledBatch(SolutionBatch):
    """Its arrays, and the parameters that it gets, are contiguous. It pickles as a plain batch."""

    readers: Readers

    def __getitem__(self, rows: slice | Array) -> CompiledBatch:
        alpha, a = np.ascontiguousarray(self.alpha[rows]), np.ascontiguousarray(self.a[rows])
        return CompiledBatch(self.space, alpha, a, self.readers)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SolutionBatch, (self.space, self.alpha, self.a)

    def _sort(self, first: int, end: int) -> Array:
        """Some rows, along a path that winds through the plane of the map's two leading weights."""
        if end - first < _LEAST_SORTED or not self.a.shape[1]:
            return _ONLY if end == 1 else np.arange(first, end)
        keys, lanes = [], min(_BINS, math.isqrt(end - first))
        for weights, bins in zip(
            self.a[first:end].T[[0, min(1, self.a.shape[1] - 1)]], (lanes, _BINS)
        ):
            low = weights.min()
            keys.append(
                ((weights - low) / (weights.max() - low + 1e-300) * (bins - 1)).astype("u2")
            )
        return first + np.argsort(
            keys[0] * _BINS + (keys[1] ^ (keys[0] & 1) * (_BINS - 1)), kind="stable"
        )

    def _run(self, number: int, mu: Array, points: Sequence[Array], out: Array) -> int:
        """Fill `out` (n, …, outputs) at contiguous `points`, and return what the kernel reports."""
        readers, count = self.readers, points[0].size
        if not count:
            return 0
        _, slots, room = readers.plan_memory(count)
        if readers.frame.axes == 3:
            data, places = readers.volume.memory, (*points, count, _ONLY)
        else:
            data, places = readers.cells.memory, (points[0], points[-1], count)
        args = (data, readers.frame.memory, number, out.shape[-1], mu, self.alpha, self.a, *places)
        if len(out) == 1:
            return readers.read(*args, out, slots, _ONLY, 1, find_scratch(room))
        cost = _POINT_COST * count
        return share_rows(
            self._read_rows, (*args, out, slots), room, len(out), readers.threads, cost
        )

    def _read_rows(self, *arguments: Any) -> int:
        *args, first, end, work = arguments
        return self.readers.read(*args, self._sort(first, end), end - first, work)

    def read(
        self, names: tuple[str, ...], mu: Array, coordinates: Sequence[Any], outside: object
    ) -> Array | None:
        points, number = _broadcast(coordinates), self.readers.numbers.get(names)
        if (
            not points
            or number is None
            or type(outside) is not str
            or outside not in ("raise", "nan")
        ):
            return None
        out = np.empty((len(mu), *points[0].shape, len(names)))
        status = self._run(number, mu, points, out)
        return None if status >= (OUTSIDE if outside == "raise" else IRREGULAR) else out

    def tabulate(self, points: Array) -> Array:
        out = np.empty((len(self.alpha), points.shape[1], len(self.space.scales)))
        irregular = self._run(SUMS, out, [*np.ascontiguousarray(points, dtype=float)], out)
        return super().tabulate(points) if irregular else out

    def values(self, row: Array, points: Array) -> Array:
        readers = self.readers
        if readers.frame.axes < 3 or not len(row):
            return super().values(row, points)
        ends = np.flatnonzero(np.diff(row, prepend=-1, append=-1))
        order, out = row[ends[:-1]].astype(np.int64), np.empty((len(row), readers.frame.fields))
        slots, room = readers.volume.plan_memory(len(row) // len(order))
        data = (readers.volume.memory, readers.frame.memory)
        args = (*data, SUMS, out.shape[1], out, self.alpha, self.a)
        places = (*np.ascontiguousarray(points, dtype=float), 0, ends)
        irregular = readers.read(*args, *places, out, slots, order, len(order), find_scratch(room))
        return super().values(row, points) if irregular else out.T

    def search_lines(
        self, name: str, mu: Array, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        if len(places) > 1 or not places.size:
            return None
        readers, places = self.readers, places[0]
        count, gauge = len(places), readers.gauges[name]
        rising = places.argsort()
        places = np.minimum(np.maximum(places[rising] + NUDGE, NUDGE), 1 - NUDGE)
        where = np.empty((len(mu), count))
        values = np.empty_like(where) if levels is None else levels.take(rising, axis=1)
        args = (gauge.memory, sign, mu, self.alpha, self.a, places, count, values, where)

        def job(first: int, end: int, work: Array) -> int:
            order, irregular = self._sort(first, end), 0
            for start in range(0, len(order), _SIFTED):
                rows = order[start : start + _SIFTED]
                near = self._sift(rows, places)
                irregular += readers.measure(*args, near, len(near), rows, len(rows), work)
            return irregular

        room, cost = gauges.plan_memory(gauge, count), _CELL_COST * readers.cells.count
        if share_rows(job, (), room, len(mu), readers.threads, cost):
            return None
        back = rising.argsort()
        return values.take(back, axis=1), where.take(back, axis=1)

    def _sift(self, rows: Array, places: Array) -> Array:
        """The groups of cells that lines at the rising `places` may cross in some of the `rows`."""
        frame, grouping = self.readers.frame, self.readers.grouping
        if len(rows) < _LEAST_SIFTED or frame.shaped or frame.periodic[grouping.axis]:
            return self.readers.every_group
        controls = self.space.cells.controls[grouping.axis]
        least, most = bound_cells(controls, prepend_one(self.a[rows]))
        crossed = places.searchsorted(least) < places.searchsorted(most, "right")
        return np.flatnonzero(crossed[grouping.groups].any(axis=1))


def _broadcast(coordinates: Sequence[Any]) -> Sequence[Array] | None:
    """Contiguous floats of one shape, or None if the `coordinates` are no such thing."""
    first = coordinates[0]
    for z in coordinates:
        if not (
            type(z) is np.ndarray and z.dtype is _REAL and z.shape == first.shape and z.flags.carray
        ):
            break
    else:
        return coordinates
    if any(z is None for z in coordinates):
        return None
    try:
        arrays = [z if type(z) is float else as_floats(z) for z in coordinates]
        points = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    except (TypeError, ValueError, OverflowError):
        return None
    for axis, z in enumerate(arrays):
        points[axis] = z
    return [points[axis, ...] for axis in range(len(arrays))]
