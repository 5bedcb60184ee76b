"""The means of a law's data over a grid's cells and faces.

They are taken from many points, to see narrow data. On a coarse grid that costs as much as the run,
so all that does not depend on the parameters is done once for a grid.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...symbolic.formula import Formula
from ...symbolic.tape import Tape
from ...types import Array
from .grid import Grid

FINEST_DATA = {1: 4096, 2: 1024, 3: 64}
"""By dimension, data are averaged from at least this many points along each axis."""

SUBSAMPLES = {1: 8, 2: 3, 3: 2}
"""And from this many along each axis of a cell, by dimension, to place a jump inside the cell."""


class Data:
    """`formulas` of position and of the `parameters`. They are `fixed` if they read none."""

    def __init__(self, formulas: Sequence[Formula], parameters: Sequence[str]) -> None:
        self.tape = Tape(formulas, parameters)
        self.fixed = all(formula.inputs.isdisjoint(parameters) for formula in formulas)


class Means:
    """The means of `data` over each cell of a `grid`, or each face across the axis `place`."""

    def __init__(self, data: Data, grid: Grid, place: int) -> None:
        least, finest = SUBSAMPLES[len(grid.cells)], FINEST_DATA[len(grid.cells)]
        self._parts = [(a != place) * max(least, -(-finest // n)) for a, n in enumerate(grid.cells)]
        self._shape = [count + (axis == place) for axis, count in enumerate(grid.cells)]
        self._tape = data.tape
        with np.errstate(all="ignore"):
            self._prepared = data.tape.prepare(grid.inputs(self._parts))
        self._fixed: Array | None = None
        if data.fixed:
            self._fixed, self._prepared = self._average({}), []

    def __call__(self, parameters: Mapping[str, Array]) -> Array:
        """(formulas, *cells), with one more along the axis of the faces. It may be shared."""
        return self._average(parameters) if self._fixed is None else self._fixed

    def _average(self, parameters: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            outputs = self._tape.run(self._prepared, parameters)
        means = np.empty((len(outputs), *self._shape))
        for row, output in enumerate(outputs):  # each has one entry along an axis that it ignores
            values = np.array(output, float, ndmin=len(self._parts))
            for axis, part in enumerate(self._parts):
                if part and values.shape[axis] > 1:
                    split = (*values.shape[:axis], -1, part, *values.shape[axis + 1 :])
                    last = (*range(axis + 1), *range(axis + 2, len(split)), axis + 1)
                    values = values.reshape(split).transpose(last) @ np.ones(part) / part
            means[row] = values
        return means
