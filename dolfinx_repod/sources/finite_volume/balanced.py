"""The scheme for the departure v from a background ū; see ../law/background.py.

A face's state is ū on the face plus the cell's reconstructed v. That suits small waves, but where a
depth or density has fallen far below the background's, it may be negative. So ū's variation within
the cell counts with the share θ = min(1, 2 p(u)/p(ū)), the least over the positive quantities p. At
θ = 0 the scheme is the plain one for u. This blend is ours.
"""

from __future__ import annotations

import numpy as np

from ...rounding import TINY
from ...symbolic.formula import ONE, Formula, least, most
from ...symbolic.matrices import Vector
from ...types import Array
from .grid import Grid
from .program import CELL, HERE, Program, Shift
from .scheme import Scheme
from .system import Background

_DEEPEST = 2.0
"""A depth on a face is at most this times that of either cell, or a shore would drain them."""


class BalancedScheme(Scheme):
    """The scheme of a system with a `background`."""

    @property
    def _background(self) -> Background:
        assert self.system.background is not None
        return self.system.background

    def _share(self, mean: Vector, cell: Shift) -> Formula:
        now, at_rest = (
            self.program.evaluate(self.system.positive, state, CELL, cell)
            for state in (mean, [0 * v for v in mean])
        )
        return most(least(ONE, *(2 * p / most(rest, TINY) for p, rest in zip(now, at_rest))), 0.0)

    def _to_limit(self, cell: Shift) -> Vector:
        """u − θ ū."""
        lack = 1 - self._share(self._state("old"), HERE)
        rest = self.program.evaluate(self._background.state, [], CELL, cell)
        return [v + lack * datum for v, datum in zip(self._state("old", cell), rest)]

    def _on_face(self, state: Vector, mean: Vector, axis: int, end: int, cell: Shift) -> Vector:
        evaluate, rest = self.program.evaluate, self._background.state
        inside = evaluate(rest, [], CELL, cell)
        there = evaluate(rest, [], axis, (axis, cell[1] + end - 1))
        lack = 1 - self._share(mean, cell)
        state = [v + lack * (a - b) for v, a, b in zip(state, inside, there)]
        for k in self._background.vanishing:
            state[k] = most(state[k], -there[k])
            kept = least(2 * (state[k] + there[k]) / most(mean[k] + inside[k], TINY), ONE)
            state = [v if j == k else kept * v for j, v in enumerate(state)]
        return state

    def _face_place(self, axis: int, end: int) -> tuple[int, Shift]:
        return axis, (axis, end - 1)

    def _advance(self, state: Vector, outflow: Vector, dt: Formula) -> list[Formula]:
        """The share 1 − θ of what the plain scheme leaves of the balance is put back."""
        evaluate, rest = self.program.evaluate, self._background
        fluxes = [[evaluate(f, [], a, (a, k)) for k in (-1, 0)] for a, f in enumerate(rest.fluxes)]
        parts = zip(self._sum_outflow(fluxes), evaluate(rest.pull, [], CELL))
        lack = 1 - self._share(state, HERE)
        outflow = [f + lack * (out - pull) for f, (out, pull) in zip(outflow, parts)]
        return super()._advance(state, outflow, dt)


def cap_faces(program: Program, grid: Grid, work: Array) -> None:
    """Lower the background's depths on inner faces, in `work`. Any value keeps the balance."""
    rest = program.system.background
    for k in rest.vanishing if rest else ():
        depth = program.system.named[rest.state[k].data]  # type: ignore[union-attr]
        if (depth, CELL) not in program.rows:
            continue
        cells = work[program.rows[depth, CELL], : grid.size].reshape(grid.shape)
        for axis in range(len(grid.shape)):
            faces = work[program.rows[depth, axis], : grid.size].reshape(grid.shape)
            inner = (slice(None),) * axis + (slice(1, -2),)
            least = np.minimum(cells, np.roll(cells, -1, axis))
            faces[inner] = np.minimum(faces, _DEEPEST * least)[inner]
