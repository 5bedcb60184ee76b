"""Runs of a compiled law on uniform grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NumericalError
from ..symbolic.formula import Formula, jacobian
from ..symbolic.tape import Tape
from ..types import Array
from .kernels import LANES, compile_step
from .program import CELL
from .scheme import SLOPE_ROW, build_step
from .stepping import Memory, advance
from .system import System

_FINEST_DATA = 4096
"""Data are averaged from at least this many points along a line, to see a thousandth of it."""

_SUBSAMPLES = {1: 8, 2: 3, 3: 2}
"""And from this many along each axis of a cell, by dimension, to place a jump inside the cell."""

_UPDATES_PER_CALL = 2**24
"""Compiled code returns after about this many updates, so that progress and Ctrl-C are seen."""

_MOST_STEPS_PER_CELL = 20_000
"""A run that needs more steps than this for each cell along an axis has waves that run away."""


class Breakdown(NumericalError):
    """A run found no admissible step. It stopped at `time`, with `state` at `place`."""

    def __init__(self, place: Array, time: float, state: Array) -> None:
        super().__init__(place, time, state)
        self.place, self.time, self.state = place, time, state


class Marcher:
    """The solver of one `system`. `tick` is called a few times a second during a run."""

    def __init__(self, system: System, tick: Callable[[], None] = lambda: None) -> None:
        self.system, self.tick, self.program = system, tick, build_step(system)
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
        self._marcher, self._asked = marcher, np.array(cells)
        self._margins = np.array([[side.margin for side in pair] for pair in system.sides], int)
        per_length = cells / np.diff(system.extent).ravel()
        self._extent = system.extent + self._margins * [-1, 1] / per_length[:, None]
        self.cells = cells = tuple((cells + self._margins.sum(axis=1)).tolist())
        self._parameters = dict(zip(system.parameters, mu, strict=True))
        self._duration = system.period[1] - system.period[0]
        self._shape = tuple(count + 2 for count in cells)
        self._inside = (slice(1, -1),) * len(cells)
        self._fields, size = len(system.state), math.prod(self._shape)
        self._size = size

        levels = self._allocate(2, self._fields + 2 * len(cells) + 1)
        start = self._average(marcher.initial, CELL) if start is None else start
        levels[0, : self._fields, :size] = self._pad(start, CELL)
        work = self._allocate(len(program.rows))
        work[SLOPE_ROW] = 1.0
        for place, (rows, tape) in marcher.data.items():
            work[rows, :size] = self._pad(self._average(tape, place), place)
        uniforms = np.concatenate([np.zeros(len(program.uniforms)), marcher.tables])
        uniforms[1 : 1 + len(cells)] = per_length
        if program.constants:
            uniforms[list(program.constants.values())] = marcher.constants(self._parameters)
        slots = np.array(list(program.signals.values()), dtype=np.int64)
        self._memory = Memory(
            levels, work, uniforms, *self._lay_out(work.shape[1]), self._integrate(), slots
        )
        self._clock = np.array([0.0, -1.0, 0.0, 0.0])
        self._limits = self._limit_steps(start)
        self._steps_left = _MOST_STEPS_PER_CELL * max(cells)

    def _allocate(self, *counts: int) -> Array:
        """Padded rows of zeros, each with its first cell at the start of a cache line."""
        pitch = LANES * (
            self._size // LANES + 2 | 1
        )  # an odd count of lines spreads over the cache
        block = np.zeros(math.prod(counts) * pitch + LANES)
        first = sum(math.prod(self._shape[axis + 1 :]) for axis in range(len(self._shape)))
        start = -(block.ctypes.data // block.itemsize + first) % LANES
        return block[start : start - LANES].reshape(*counts, pitch)

    def _coordinates(self, counts: Sequence[int], faces: int = CELL) -> dict[str, Array]:
        """The centres of `counts` cells, or along the axis `faces` their faces, to broadcast."""
        system = self._marcher.system
        lines = [
            (np.arange(count + 1) if axis == faces else np.arange(count) + 0.5) / count
            for axis, count in enumerate(counts)
        ]
        scaled = (low + (high - low) * line for line, (low, high) in zip(lines, self._extent))
        return dict(zip(system.axes, np.ix_(*scaled)))

    def _average(self, tape: Tape, place: int) -> Array:
        """The means of a tape's outputs over each cell, or over each face across an axis."""
        least, finest = _SUBSAMPLES[len(self.cells)], _FINEST_DATA // 4 ** (len(self.cells) - 1)
        parts = [
            1 if axis == place else max(least, -(-finest // count))
            for axis, count in enumerate(self.cells)
        ]
        counts = [part * count for part, count in zip(parts, self.cells)]
        inputs, means = {**self._coordinates(counts, place), **self._parameters}, []
        with np.errstate(all="ignore"):
            outputs = tape.run(tape.prepare(inputs), inputs)
        for output in outputs:  # each keeps one entry along an axis that it does not read
            values = np.array(output, float, ndmin=len(parts))
            for axis, part in enumerate(parts):
                if values.shape[axis] > 1:
                    split = values.reshape(
                        *values.shape[:axis], -1, part, *values.shape[axis + 1 :]
                    )
                    values = np.moveaxis(split, axis + 1, -1) @ np.full(part, 1 / part)
            means.append(
                np.broadcast_to(values, [n + (a == place) for a, n in enumerate(self.cells)])
            )
        return np.array(means)

    def _pad(self, values: Array, place: int) -> Array:
        """Flat rows with ghost cells, which repeat their neighbours."""
        for axis, count in enumerate(self.cells):
            index = np.arange(count + 2) - (axis != place)
            values = values.take(index, axis=axis + 1, mode="clip")
        return values.reshape(len(values), -1)

    def _lay_out(self, pitch: int) -> tuple[Array, Array]:
        """The `layout` and `ghosts` of `kernels.compile_step`. Later axes own the corners."""
        index = np.arange(math.prod(self._shape)).reshape(self._shape)
        sides = [
            index[(slice(None),) * axis + (end,) + self._inside[axis + 1 :]].ravel()
            for axis in range(index.ndim)
            for end in (0, -1)
        ]
        strides = [stride // index.itemsize for stride in index.strides]
        starts = np.cumsum([0, *map(len, sides)])
        first, last = sum(strides), index.size - 1 - sum(strides)
        laps = np.multiply(strides, self.cells)
        return np.array([pitch, first, last, *strides, *laps, *starts]), np.concatenate(sides)

    def _integrate(self) -> Array:
        """The running sums of the functions of time."""
        system = self._marcher.system
        if not self._marcher.program.signals:
            return np.zeros((0, 2))
        count = max(_FINEST_DATA, 2 * _SUBSAMPLES[1] * max(self.cells))
        times = system.period[0] + self._duration * (np.arange(count) + 0.5) / count
        sums = np.zeros((len(self._marcher.program.signals), count + 1))
        np.cumsum(
            self._marcher.signals({system.time: times, **self._parameters}), 1, out=sums[:, 1:]
        )
        return sums

    def _limit_steps(self, start: Array) -> tuple[float, float, float]:
        """Time is resolved at least as finely as space, and so is the decay of a stiff start."""
        system, longest = self._marcher.system, 1 / max(self.cells)
        values = {**self._coordinates(self.cells), **dict(zip(system.state, start))}
        rates = self._marcher.damping({**values, system.time: system.period[0], **self._parameters})
        fastest = np.nan_to_num(np.abs(rates), nan=0.0, posinf=0.0).max() * self._duration
        # Geometric steps, with as many for each factor e in time as there are cells in a 32nd.
        growth = min(32 * longest, 1.0)
        return longest, growth / max(fastest, growth), growth

    @property
    def state(self) -> Array:
        """The cells' means at the present time: (D, *cells)."""
        return self._level(0).copy()

    def _level(self, back: int) -> Array:
        """The means at the present time, or one step `back`."""
        inside = (slice(1 + low, -1 - high) for low, high in self._margins)
        rows = self._memory.levels[int(self._clock[3]) ^ back, : self._fields, : self._size]
        return rows.reshape(-1, *self._shape)[(slice(None), *inside)]

    def frame(self, time: float) -> Array:
        """March on past that share of the period, and return the means then: (D, *cells)."""
        self.read(np.array([[*[0.5] * len(self.cells), time]]))
        early, present = (self.time - time) / self._clock[2], self._level(0)
        return present + early * (self._level(1) - present)

    @property
    def time(self) -> float:
        """The share of the period that has been marched."""
        return float(self._clock[0])

    def read(self, points: Array) -> Array:
        """March on past `points` (n, d + 1), and return the fields there: (n, D).

        Each coordinate is a share of its range. Time comes last, and must be sorted.
        """
        places, (low, high) = np.array(points, float, order="C"), self._margins.T
        between = places[:, :-1] * self._asked + 0.5
        places[:, :-1] = between.clip(low, self._asked + 1 - high) + low
        values, done = np.empty((len(points), self._fields)), 0
        steps = max(2, _UPDATES_PER_CALL // self._memory.work.shape[1])
        while done < len(points):
            count, failed = advance(
                self._marcher.step.address,
                *(self._memory, self._clock, self._duration, self._limits, steps),
                *(places[done:], values[done:]),
            )
            done += count
            self._steps_left -= steps if done < len(points) else 0
            if failed or self._steps_left < 0:
                raise self._break_down(
                    int(self._memory.levels[:, -1, : self._size].max(axis=0).argmax())
                )
            self._marcher.tick()
        return values

    def _break_down(self, cell: int) -> Breakdown:
        system = self._marcher.system
        shares = np.clip((np.array(np.unravel_index(cell, self._shape)) - 0.5) / self.cells, 0, 1)
        place = self._extent[:, 0] + shares * np.diff(self._extent).ravel()
        time = system.period[0] + self.time * self._duration
        state = self._memory.levels[int(self._clock[3]), : self._fields, cell]
        return Breakdown(place, time, state.copy())
