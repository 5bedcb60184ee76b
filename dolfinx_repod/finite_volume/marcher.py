"""Runs of a compiled law on its grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NumericalError
from ..symbolic.formula import Formula, jacobian
from ..symbolic.tape import Tape
from ..types import Array
from .compiled.kernels import LANES, compile_step
from .compiled.stepping import COURANT, Memory, Readings, advance
from .diffusion import DiffusiveScheme
from .grid import FINEST_DATA, SUBSAMPLES, Grid
from .program import CELL, LEAST_PACE, PER_COUNT, PER_STEP, SLOPE_ROW
from .scheme import Scheme
from .system import System

_UPDATES_PER_CALL = 2**24
"""Compiled code returns after about this many updates, so that progress and Ctrl-C are seen."""

_MOST_STEPS_PER_CELL = 20_000
"""A run that needs more steps than this for each cell along an axis has waves that run away."""

_LEAST_PACE = 0.01
"""A local step is no longer than for a wave with this share of the largest speed."""


class Breakdown(NumericalError):
    """A run found no admissible step. It stopped at `time`, with `state` at `place`."""

    def __init__(self, place: Array, time: float, state: Array) -> None:
        super().__init__(place, time, state)
        self.place, self.time, self.state = place, time, state


class Marcher:
    """The solver of one `system`. `tick` is called a few times a second during a run."""

    def __init__(self, system: System, tick: Callable[[], None] = lambda: None) -> None:
        self.system, self.tick = system, tick
        self.program = (DiffusiveScheme if system.diffusion else Scheme)(system).build()
        self.step, self.tables = compile_step(self.program)
        self.constants = Tape(list(self.program.constants))
        self.signals = Tape(list(self.program.signals))
        self.initial = Tape(system.initial)
        self.damping = Tape(jacobian(system.source, system.state)[:: len(system.state) + 1])
        places: dict[int, dict[int, Formula]] = {}
        for row, (formula, place) in self.program.data.items():
            places.setdefault(place, {})[row] = formula
        self.data = {place: (list(by), Tape(list(by.values()))) for place, by in places.items()}


class Run:
    """One parameter `mu` on a grid of `cells` (one count for each axis), from the first time on.

    `start` (D, *cells) replaces the law's initial state.
    """

    def __init__(
        self, marcher: Marcher, mu: Array, cells: Sequence[int], start: Array | None = None
    ) -> None:
        system, program = marcher.system, marcher.program
        self._marcher, self._fields = marcher, len(system.state)
        self.grid = grid = Grid(system, cells, dict(zip(system.parameters, mu, strict=True)))
        self._duration = system.period[1] - system.period[0]

        work = self._allocate(len(program.rows))
        work[SLOPE_ROW] = 1.0
        for place, (rows, tape) in marcher.data.items():
            work[rows, : grid.size] = grid.pad(grid.average(tape, place), place)
        metrics = {place: grid.measure(place) for place in {p for _, p in program.metric.values()}}
        for row, (name, place) in program.metric.items():
            work[row, : grid.size] = grid.pad(metrics[place][name][None], place)[0]
        uniforms = np.concatenate([np.zeros(len(program.uniforms)), marcher.tables])
        per_step = 1.0 if system.shape else cells / np.diff(system.extent).ravel()
        uniforms[PER_STEP : PER_STEP + len(cells)] = per_step
        uniforms[PER_COUNT] = 1 / max(cells)
        uniforms[LEAST_PACE] = _LEAST_PACE * max(cells) / self._duration
        if program.constants:
            uniforms[list(program.constants.values())] = marcher.constants(grid.parameters)
        self._memory = Memory(
            self._allocate(2, program.levels),
            *(work, uniforms, *grid.lay_out(work.shape[1]), self._integrate()),
            np.array(list(program.signals.values()), dtype=np.int64),
            program.diffuses,
        )
        start = grid.average(marcher.initial, CELL) if start is None else start
        self.restart(start)
        if system.steady:  # time counts local steps, in units of each cell's own crossing
            self._duration, self._limits = 1.0, (COURANT, COURANT, 0.0)
        else:
            self._limits = self._limit_steps(start)

    def restart(self, state: Array) -> None:
        """Begin again at the first time, from `state` (D, *cells)."""
        self._memory.levels[0, : self._fields, : self.grid.size] = self.grid.pad(state, CELL)
        self._memory.work[SLOPE_ROW] = 1.0
        self._clock = np.array([0.0, -1.0, 0.0, 0.0])
        self._steps_left = _MOST_STEPS_PER_CELL * max(self.grid.cells)

    def _allocate(self, *counts: int) -> Array:
        """Padded rows of zeros, each with its first cell at the start of a cache line."""
        lines = self.grid.size // LANES + 2 | 1  # an odd count spreads the rows over the cache
        block = np.zeros((math.prod(counts) * lines + 1) * LANES)
        start = -(block.ctypes.data // block.itemsize + sum(self.grid.strides)) % LANES
        return block[start : start - LANES].reshape(*counts, -1)

    def _integrate(self) -> Array:
        """The running sums of the functions of time."""
        system, signals = self._marcher.system, self._marcher.program.signals
        if not signals:
            return np.zeros((0, 2))
        count = max(FINEST_DATA, 2 * SUBSAMPLES[1] * max(self.grid.cells))
        times = system.period[0] + self._duration * (np.arange(count) + 0.5) / count
        sums = np.zeros((len(signals), count + 1))
        values = self._marcher.signals({system.time: times, **self.grid.parameters})
        np.cumsum(values, 1, out=sums[:, 1:])
        return sums

    def _limit_steps(self, start: Array) -> tuple[float, float, float]:
        """Time is resolved at least as finely as space, and so is the decay of a stiff start."""
        system, longest = self._marcher.system, 1 / max(self.grid.counts)
        values = {**self.grid.inputs([1] * len(system.axes)), **dict(zip(system.state, start))}
        rates = self._marcher.damping({**values, system.time: system.period[0]})
        fastest = np.nan_to_num(np.abs(rates), nan=0.0, posinf=0.0).max()
        if system.diffusion:
            end = np.ones((1, len(system.axes) + 1))  # the first step has no length
            self._advance((0.0, 0.0, 0.0), 1, end, np.zeros(1, np.intp), np.empty((1, 0)))
            fastest = max(fastest, self._memory.levels[1, -2, : self.grid.size].max())
        # Geometric steps, with as many for each factor e in time as there are cells in a 32nd.
        growth = min(32 * longest, 1.0)
        return longest, growth / max(fastest * self._duration, growth), growth

    @property
    def time(self) -> float:
        """The share of the period that has been marched."""
        return float(self._clock[0])

    @property
    def state(self) -> Array:
        """The cells' means at the present time: (D, *cells)."""
        return self._level(0).copy()

    def _level(self, back: int) -> Array:
        """The means at the present time, or one step `back`."""
        return self.grid.trim(self._memory.levels[int(self._clock[3]) ^ back, : self._fields])

    def frame(self, time: float) -> Array:
        """March on past that share of the period, and return the means then: (D, *cells)."""
        self.read(np.array([[*[0.5] * len(self.grid.cells), time]]))
        early, present = (self.time - time) / self._clock[2], self._level(0)
        return present + early * (self._level(1) - present)

    def read(self, points: Array) -> Array:
        """March on past `points` (n, d + 1), and return the fields there: (n, D).

        Each coordinate is a share of its range. Time comes last.
        """
        points = np.ascontiguousarray(points, float)
        order, values = (
            np.argsort(points[:, -1], kind="stable"),
            np.empty((len(points), self._fields)),
        )
        steps = max(2, _UPDATES_PER_CALL // self.grid.size)
        if self._memory.diffuses:  # a step may have a stage for each few cells along an axis
            steps = max(2, int(steps / math.sqrt(max(self.grid.cells))))
        while len(order):
            order = order[self._advance(self._limits, steps, points, order, values) :]
            self._steps_left -= steps if len(order) else 0
            self._marcher.tick()
        return values

    def _advance(self, limits: tuple[float, ...], steps: int, *asked: Array) -> int:
        """Take at most that many `steps` towards the points, order and values that are `asked`."""
        step, levels = self._marcher.step.address, self._memory.levels
        readings = Readings(asked[0], asked[1], self.grid.rulers, asked[2])
        done, failed = advance(
            step, self._memory, self._clock, self._duration, limits, steps, readings
        )
        if failed or self._steps_left < 0:
            cell = int(levels[:, -1, : self.grid.size].max(axis=0).argmax())
            time = self._marcher.system.period[0] + self.time * self._duration
            state = levels[int(self._clock[3]), : self._fields, cell].copy()
            raise Breakdown(self.grid.centre(cell), time, state)
        return done
