"""The `Kernels` of a mesh of triangles: its values at points and on sides, and its gauges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...domain.problem import Problem
from ...jit.functions import share_rows
from ...spaces.triangles.cells import prepend_one
from ...spaces.triangles.pieces import NUDGE, bound_cells
from ...spaces.triangles.space import TriangleSpace
from ...types import Array
from ..frame import Frame
from ..kernels import Kernels, sort_rows
from .cells import Cells
from .lines import gauges
from .lines.pieces import Gauge, Grouping, list_shifts
from .points import plan_memory, read_cells
from .shapes import list_shapes
from .sides import Sides

_LEAST_SIFTED, _SIFTED = 16, 512
"""For a group of about so many members, it pays to list the cells that can meet a gauge."""
_CELL_COST = 0.02
"""Rough microseconds for a cell of a gauge, by which work is shared."""


class TriangleKernels(Sides, Kernels):
    def __init__(self, problem: Problem, space: TriangleSpace, threads: int) -> None:
        frame = Frame.of(problem, [*list_shapes(problem.domain), *list_shifts(problem)])
        self._cells = Cells.of(space)
        Kernels.__init__(self, problem, frame, self._cells.memory, read_cells.run, threads)
        Sides.__init__(self, problem, space, threads, frame)
        self._measure = gauges.measure_lines.run
        self._grouping = Grouping(self._cells, int(problem.domain.is_line))
        self._every_group = np.arange(len(self._grouping.groups), dtype=np.int64)
        self._gauges = {
            name: Gauge.of(problem, self._cells, frame, name, self._grouping)
            for name in problem.quantities
        }

    def plan_memory(self, points: int) -> tuple[int, int]:
        return plan_memory(self._cells, points)

    def list_places(self, points: Sequence[Array], count: int) -> tuple[Array | int, ...]:
        return points[0], points[-1], count

    def search_lines(
        self,
        name: str,
        mu: Array,
        alpha: Array,
        a: Array,
        places: Array,
        sign: float,
        levels: Array | None,
    ) -> tuple[Array, Array] | None:
        if not places.size:
            return None
        count, gauge, rising = places.size, self._gauges[name], places[0].argsort()
        places = np.minimum(np.maximum(places[0][rising] + NUDGE, NUDGE), 1 - NUDGE)
        where = np.empty((len(mu), count))
        values = np.empty_like(where) if levels is None else levels.take(rising, axis=1)
        sought = (sign, False) if levels is None else (0.0, sign > 0)
        args = (gauge.memory, *sought, mu, alpha, a, places, count, values, where)

        def job(first: int, end: int, work: Array) -> int:
            order, irregular = sort_rows(a, first, end), 0
            for start in range(0, len(order), _SIFTED):
                rows = order[start : start + _SIFTED]
                near = self._sift(a, rows, places)
                irregular += self._measure(*args, near, len(near), rows, len(rows), work)
            return irregular

        room, cost = gauges.plan_memory(gauge, count), _CELL_COST * self._cells.count
        if share_rows(job, (), room, len(mu), self.threads, cost):
            return None
        back = rising.argsort()
        return values.take(back, axis=1), where.take(back, axis=1)

    def _sift(self, a: Array, rows: Array, places: Array) -> Array:
        """The groups of cells that lines at the rising `places` may cross in some of the `rows`."""
        frame, grouping = self.frame, self._grouping
        if len(rows) < _LEAST_SIFTED or frame.shaped or frame.periodic[grouping.axis]:
            return self._every_group
        least, most = bound_cells(self._space.cells.controls[grouping.axis], prepend_one(a[rows]))
        crossed = places.searchsorted(least) < places.searchsorted(most, "right")
        return np.flatnonzero(crossed[grouping.groups].any(axis=1))
