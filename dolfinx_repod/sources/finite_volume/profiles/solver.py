"""One parameter's steady flow in x alone, on grids that adapt to it.

This is the long-time limit of equation (15d) of Taddei and Zhang (2020), for any law; the solver is
ours. Pseudo-transient continuation solves R(u) = 0 by steps (diag(h)/Δt + ∂R/∂u) δu = -R with
growing Δt. Each grid adapts to the flow on the last, and starts from it. Cells in a shock shrink
faster than the others, so the error in L¹ is of second order even there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....errors import InputError, NumericalError
from ....law.checks import check_solution
from ....law.scales import Scales
from ....law.statement import Statement
from ....law.tracing.steps import LINE_POINTS, find_switches
from ....symbolic.formula import name_values, total
from ....symbolic.tape import Tape
from ....types import Array
from .flow import COARSEST, Flow, adapt_grid, build_flow, find_middles, snap_to_kinks, transfer
from .polynomials import NEGLIGIBLE, TOLERANCE
from .residual import Residual, solve_blocks

_TRUSTED, FINEST = 512, 8192
"""Nominal cell counts. Two grids under `_TRUSTED` may agree by missing the same feature."""
_LONGEST_STEP = 1e7
"""A step so long that it is Newton's, yet keeps the matrix of a closed domain regular."""
_NEWTON_STEPS, _TIME_STEPS = 60, 1500
"""Newton's method gives up early, since time steps follow it; those must carry waves out."""
_LARGEST_CHANGE, _CUT = 0.1, 0.3
"""A step's relative change is capped, to stay among physical states. Δt aims at that cap, and falls
at most by the factor `_CUT`."""
_LEAST_COURANT, _BLOW_UP = 1e-4, 1e6
"""Give up at a step far shorter than an explicit one, or a state far beyond its scale of one."""


class _Level(NamedTuple):
    """The means `u` between `faces`, or None if they did not settle."""

    faces: Array
    u: Array | None


def _round_up(cells: int) -> int:
    return max(COARSEST, 1 << (int(cells) - 1).bit_length())


class FlowSolver:
    """Finds the steady flows of a `law` whose data have the `scales`.

    `tick` is called at each step. `guess(x, mu)` gives the fields (n, D) at positions in the unit
    interval, in place of the law's own.
    """

    def __init__(
        self,
        law: Statement,
        scales: Scales,
        tick: Callable[[], None] = lambda: None,
        guess: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        if law.problem.domain.periodic:
            raise InputError("a Steady start cannot be periodic; state initial(x, mu)")
        self.law, self.scales, self._tick, self._guess = law, scales, tick, guess
        self._residual = residual = Residual(law, scales)
        self._stated_guess = Tape(residual.guess)
        self.inputs = residual.inputs.union(*(formula.inputs for formula in residual.guess))
        self._switches = [
            (Tape([switch]), levels)
            for switch, levels in find_switches(total(residual.source), "x")
            if law.is_data([switch])
        ]
        self._solve = lru_cache(maxsize=256)(self._solve_level)

    def __call__(self, mu: Array) -> Flow:
        """The flow on the first grid that agrees with the one before, with its error."""
        level = _TRUSTED
        while True:
            flow = self.solve(mu, level)
            error = flow.distance(self.solve(mu, level // 2))
            if error < TOLERANCE or level == FINEST:
                break
            level *= 2
        points = np.column_stack([flow.points, 0 * flow.points])
        state = self.law.problem.depart(points, mu, flow.values * self.scales.fields)
        for side, part in (("", slice(None)), ("left", slice(1)), ("right", slice(-1, None))):
            check_solution(self.law, mu, points[part], state[part], side)
        return replace(flow, error=error / 3)  # at second order, a third of the gap

    def solve(self, mu: Array, cells: int) -> Flow:
        """The flow on the first grid that has nominally that many `cells`, and has one."""
        level = _round_up(cells)
        while (means := self._solve(tuple(mu), level)).u is None:
            level *= 2
        values = name_values("mu", mu)
        forward = self._residual.count_forward(means.faces, means.u, values)
        return build_flow(means.faces, means.u, forward, bool(self.law.diffusion))

    def follow(self, base: Array, mu: Array, cells: int) -> Flow:
        """As `solve`, but by Newton's method from the flow at `base`, if both have one regime."""
        level, values = _round_up(cells), name_values("mu", mu)
        if all(formula.inputs.isdisjoint(values) for formula in self._residual.guess):
            faces, start = self._solve(tuple(base), level)
            u = start if start is None else self._relax(faces, start, values, _LONGEST_STEP)[0]
            if start is not None and u is not None:
                before = self._residual.count_forward(faces, start, name_values("mu", base))
                if not np.ptp([before, self._residual.count_forward(faces, u, values)]):
                    return build_flow(faces, u, before, bool(self.law.diffusion))
        return self.solve(mu, cells)

    def _solve_level(self, key: tuple[float, ...], level: int) -> _Level:
        mu = np.array(key)
        values = name_values("mu", mu)
        old, u = np.linspace(0, 1, COARSEST + 1), None
        if level > COARSEST:
            old, u = self._solve(key, level // 2)
        faces = snap_to_kinks(adapt_grid(old, u, level), self._find_kinks(values))
        start = self._average_guess(faces, mu, values) if u is None else transfer(u, old, faces)
        for dt in [1 / level] if u is None else [_LONGEST_STEP, 1 / level]:
            u, place = self._relax(faces, start, values, dt)
            if u is not None:
                break
        if u is None and level > 2 * COARSEST:  # a coarser grid may only have missed a feature
            x = self.law.problem.domain.from_unit(np.array([place, 0.0]))[0]
            raise NumericalError(
                f"no steady flow was found for {self.law.problem.box.describe(mu)}: it does "
                f"not settle near x={x:.4g}; check the sides' values, or the guess"
            )
        return _Level(faces, u)

    def _average_guess(self, faces: Array, mu: Array, values: dict[str, Array]) -> Array:
        """Its means over eight points of each cell."""
        within = faces[:-1] + np.diff(faces) * np.linspace(1 / 16, 15 / 16, 8)[:, None]
        if self._guess is None:
            return self._stated_guess({**values, "x": within}).mean(axis=1).T
        return self._guess(within, mu).mean(axis=0) / self.scales.fields

    def _find_kinks(self, values: dict[str, Array]) -> Array:
        """Where the source may jump: inside a cell, that would cost an order of accuracy."""
        line, kinks = np.linspace(0, 1, LINE_POINTS), [np.zeros(0)]
        for tape, levels in self._switches:
            argument = tape({**values, "x": line})[0]
            rank = np.searchsorted(levels, argument)
            k = np.flatnonzero(np.diff(rank))
            level = levels[np.minimum(rank[k], rank[k + 1])]
            kinks.append(line[k] + line[1] * (level - argument[k]) / np.diff(argument)[k])
        return np.concatenate(kinks)

    def _relax(
        self, faces: Array, u: Array, values: dict[str, Array], dt: float
    ) -> tuple[Array | None, float]:
        """The steady state by implicit steps from `dt` up; or None, and where it failed.

        Starting at the longest step makes this a damped Newton method. All cells share the step, so
        that a closed domain keeps what the guess put in it.
        """
        newton, widths, place = dt == _LONGEST_STEP, np.diff(faces), 0
        residual, blocks = self._residual.linearise(faces, u, values)
        for _ in range(_NEWTON_STEPS if newton else _TIME_STEPS):
            self._tick()
            step = solve_blocks(blocks, widths / dt, -residual)
            change = np.abs(step) / np.maximum(np.abs(u).max(axis=0), 1.0)
            size = max(change.max(), 1e-30)
            if size < NEGLIGIBLE and dt == _LONGEST_STEP:
                return u + step, 0.0
            trial = u + step * min(1.0, _LARGEST_CHANGE / size)
            terms = self._residual.linearise(faces, trial, values)
            broken = ~np.isfinite(terms[1]).all(axis=(0, 2, 3)) | ~np.isfinite(terms[0]).all(axis=1)
            if np.isfinite(size):
                place = int((broken if broken.any() else change.max(axis=1)).argmax())
            if not broken.any():
                u, (residual, blocks) = trial, terms
                growth = max(_LARGEST_CHANGE / size, _CUT)
                dt = dt if newton else min(dt * growth, _LONGEST_STEP)
            elif newton:
                break
            else:
                dt *= _CUT
            if dt < _LEAST_COURANT * widths.min() or np.abs(u).max() > _BLOW_UP:
                break
        return None, float(find_middles(faces)[place])
