"""The `Kernels` of a grid. NumPy searches its gauges, with the values that these give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...domain.problem import Problem
from ...jit.functions import find_scratch
from ...spaces.grids.space import GridSpace
from ...types import Array
from ..frame import SUMS, Frame
from ..kernels import ONLY, Kernels
from .volumes import Volume, read_volume


class GridKernels(Kernels):
    def __init__(self, problem: Problem, space: GridSpace, threads: int) -> None:
        self._volume = Volume.of(space)
        super().__init__(problem, Frame.of(problem), self._volume.memory, read_volume.run, threads)

    def plan_memory(self, points: int) -> tuple[int, int]:
        return self._volume.plan_memory(points)

    def list_places(self, points: Sequence[Array], count: int) -> tuple[Array | int, ...]:
        return *points, count, ONLY

    def evaluate(self, alpha: Array, a: Array, row: Array, points: Array) -> Array | None:
        if not len(row):
            return None
        ends = np.flatnonzero(np.diff(row, prepend=-1, append=-1))
        order, out = row[ends[:-1]].astype(np.int64), np.empty((len(row), self.frame.fields))
        slots, room = self.plan_memory(len(row) // len(order))
        args = (self.memory, self.frame.memory, SUMS, out.shape[1], out, alpha, a)
        places = (*np.ascontiguousarray(points, dtype=float), 0, ends)
        irregular = self.read(*args, *places, out, slots, order, len(order), find_scratch(room))
        return None if irregular else out.T
