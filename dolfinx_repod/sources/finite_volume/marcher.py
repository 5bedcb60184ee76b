"""Runs of a compiled law on its grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from ...errors import NumericalError
from ...law.scales import LEAST_SPEED
from ...symbolic.formula import ZERO, Formula, jacobian, substitute
from ...symbolic.tape import Tape
from ...types import Array
from .balanced import BalancedScheme, cap_faces
from .channel import ChannelScheme
from .compiled.kernels import LANES, compile_step
from .compiled.stepping import COURANT, Memory, Readings, advance
from .data import FINEST_DATA, SUBSAMPLES, Data, Means
from .diffusion import DiffusiveScheme
from .grid import Grid, measure_shape
from .program import CELL, LEAST_RATE, PER_COUNT, PER_STEP, SLOPE_ROW
from .rivers import Filling
from .scheme import Scheme
from .system import System
from .terrain import Terrain
from .water import WaterScheme

_UPDATES_PER_CALL = 2**20
"""Compiled code returns after about this many updates, so that progress and Ctrl-C are seen."""

_MOST_STEPS_PER_CELL = 20_000
"""A run that needs more steps than this for each cell along an axis has waves that run away."""

_MOST_KEPT = 4096
"""Up to so many cells, a grid's setup is kept for the next run. On a finer grid it would hold much
memory, and save little of the run's time.
"""


class Breakdown(NumericalError):
    """A run found no admissible step. It stopped at `time`, with `state` at `place`."""

    def __init__(self, place: Array, time: float, state: Array) -> None:
        super().__init__(place, time, state)
        self.place, self.time, self.state = place, time, state


def _choose_scheme(system: System) -> type[Scheme]:
    """A way to move the waves, joined with diffusion if there is any."""
    if system.river:
        return ChannelScheme
    waves = WaterScheme if system.water else BalancedScheme if system.background else Scheme
    if not system.diffusion:
        return waves
    return DiffusiveScheme if waves is Scheme else type("Both", (waves, DiffusiveScheme), {})


class Marcher:
    """The solver of one `system`. `tick` is called a few times a second during a run."""

    def __init__(self, system: System, tick: Callable[[], None] = lambda: None) -> None:
        self.system, self.tick = system, tick
        self.program = _choose_scheme(system)(system).build()
        self.step, self.tables = compile_step(self.program)
        self.constants = Tape(list(self.program.constants))
        self.signals = Tape(list(self.program.signals), system.parameters)
        self.initial = Data(system.initial, system.parameters)
        diagonal = jacobian(system.source, system.state)[:: len(system.state) + 1]
        diagonal = substitute(diagonal, system.named)
        self.damping = Tape(diagonal) if any(rate is not ZERO for rate in diagonal) else None
        groups: dict[tuple[int, bool], dict[int, Formula]] = {}
        for row, (formula, place) in self.program.data.items():
            fixed = formula.inputs.isdisjoint(system.parameters)
            groups.setdefault((place, fixed), {})[row] = formula
        self.data = [
            (list(rows), place, Data(list(rows.values()), system.parameters))
            for (place, _), rows in groups.items()
        ]
        self.cached_setup = lru_cache(maxsize=1)(partial(_Setup, self))


class _Setup:
    """What the runs on a grid of `cells` share, whatever their parameters. None changes it."""

    def __init__(self, marcher: Marcher, cells: Sequence[int]) -> None:
        system = marcher.system
        self.grid = grid = Grid(system, cells)
        self.pitch = (grid.size // LANES + 2 | 1) * LANES  # odd, to spread the rows over the cache
        self.layout = grid.lay_out(self.pitch)
        self.data = [(rows, place, Means(data, grid, place)) for rows, place, data in marcher.data]
        self.initial: Terrain | Filling | Means
        if system.water or system.river:
            self.initial = (Terrain if system.water else Filling)(system, grid)
        else:
            self.initial = Means(marcher.initial, grid, CELL)
        self.per_step = 1.0 if system.shape else grid.counts / np.diff(system.extent).ravel()
        self.intervals = max(FINEST_DATA[1], 2 * SUBSAMPLES[1] * max(grid.cells))
        begin, end = system.period
        times = begin + (end - begin) * (np.arange(self.intervals) + 0.5) / self.intervals
        with np.errstate(all="ignore"):
            self.signals = marcher.signals.prepare({system.time: times})


class Run:
    """One parameter `mu` on a grid of `cells` (one count for each axis), from the first time on.

    `start` (D, *cells) replaces the law's initial state. If the system has a state at `rest`, all
    that is read has D more fields: the departure from it.
    """

    def __init__(
        self, marcher: Marcher, mu: Array, cells: Sequence[int], start: Array | None = None
    ) -> None:
        system, program = marcher.system, marcher.program
        self._marcher, self._fields = marcher, system.readings
        self._parameters = parameters = dict(zip(system.parameters, mu, strict=True))
        small = math.prod(cells) <= _MOST_KEPT
        setup = marcher.cached_setup(tuple(cells)) if small else _Setup(marcher, cells)
        self.grid = grid = setup.grid
        self._duration = system.period[1] - system.period[0]

        work = self._allocate(len(program.rows), setup.pitch)
        work[SLOPE_ROW] = 1.0
        for rows, place, means in setup.data:
            work[rows, : grid.size] = grid.pad(means(parameters), place)
        cap_faces(program, grid, work)
        if isinstance(setup.initial, Terrain):
            terrain, start = setup.initial.lay_out(parameters)
            for name in terrain.keys():
                if ("terrain", name) in program.rows:
                    work[program.rows["terrain", name], : grid.size] = terrain[name]
        elif start is None:
            start = setup.initial(parameters)
        if program.metric:
            vertices = grid.place_vertices(parameters)
            places = {place for _, place in program.metric.values()}
            metrics = {place: measure_shape(vertices, place) for place in places}
            for row, (name, place) in program.metric.items():
                work[row, : grid.size] = grid.pad(metrics[place][name][None], place)[0]
        uniforms = np.concatenate([np.zeros(len(program.uniforms)), marcher.tables])
        uniforms[PER_STEP : PER_STEP + len(cells)] = setup.per_step
        uniforms[PER_COUNT] = 1 / max(cells)
        uniforms[LEAST_RATE] = LEAST_SPEED * max(cells) / self._duration
        if program.constants:
            uniforms[list(program.constants.values())] = marcher.constants(parameters)
        self._memory = Memory(
            self._allocate(2, program.levels, setup.pitch),
            *(work, uniforms, *setup.layout, self._integrate(setup)),
            np.array(list(program.signals.values()), dtype=np.int64),
            program.diffuses,
        )
        self.restart(start)
        if system.steady:  # time counts local steps, in units of each cell's own crossing
            self._duration, self._limits = 1.0, (COURANT, COURANT, 0.0)
        else:
            self._limits = self._limit_steps(start)

    def restart(self, state: Array) -> None:
        """Begin again at the first time, from `state` (D, *cells)."""
        self._memory.levels[0, : len(state), : self.grid.size] = self.grid.pad(state, CELL)
        self._memory.work[SLOPE_ROW] = 1.0
        self._clock = np.array([0.0, -1.0, 0.0, 0.0])
        self._steps_left = _MOST_STEPS_PER_CELL * max(self.grid.cells)

    def _allocate(self, *shape: int) -> Array:
        """Rows of zeros, each with its first cell at the start of a cache line."""
        block = np.zeros(math.prod(shape) + LANES)
        start = -(block.ctypes.data // block.itemsize + sum(self.grid.strides)) % LANES
        return block[start : start - LANES].reshape(shape)

    def _integrate(self, setup: _Setup) -> Array:
        """The running sums of the functions of time."""
        with np.errstate(all="ignore"):
            signals = self._marcher.signals.run(setup.signals, self._parameters)
        sums = np.zeros((len(signals), setup.intervals + 1))
        for row, values in zip(sums, signals):
            np.cumsum(values, out=row[1:])
        return sums

    def _limit_steps(self, start: Array) -> tuple[float, float, float]:
        """Time is resolved at least as finely as space, and so is the decay of a stiff start."""
        system, longest, fastest = self._marcher.system, 1 / max(self.grid.counts), 0.0
        if self._marcher.damping is not None:
            values = {**self.grid.inputs([1] * len(system.axes)), **dict(zip(system.state, start))}
            values |= {**self._parameters, system.time: np.array(system.period[0])}
            rates = np.abs(self._marcher.damping(values))
            fastest = rates.max(initial=0.0, where=np.isfinite(rates))
        if system.diffusion:
            end = np.ones((1, len(system.axes) + 1))  # the first step has no length
            nothing = Readings(end, np.zeros(1, np.intp), self.grid.index_maps, np.empty((1, 0)))
            self._advance((0.0, 0.0, 0.0), 1, nothing)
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
        order = np.argsort(points[:, -1], kind="stable")
        values = np.empty((len(points), self._fields))
        steps = max(2, _UPDATES_PER_CALL // self.grid.size)
        if self._memory.diffuses:  # a step may have a stage for each few cells along an axis
            steps = max(2, int(steps / math.sqrt(max(self.grid.cells))))
        while len(order):
            readings = Readings(points, order, self.grid.index_maps, values)
            order = order[self._advance(self._limits, steps, readings) :]
            self._steps_left -= steps if len(order) else 0
            self._marcher.tick()
        return values

    def _advance(self, limits: tuple[float, ...], steps: int, readings: Readings) -> int:
        """Take at most that many `steps` towards the `readings`. Returns how many were made."""
        step, levels = self._marcher.step, self._memory.levels
        done, failed = advance(
            step, self._memory, self._clock, self._duration, limits, steps, readings
        )
        if failed or self._steps_left < 0:
            cell = int(levels[:, -1, : self.grid.size].max(axis=0).argmax())
            time = self._marcher.system.period[0] + self.time * self._duration
            state = levels[int(self._clock[3]), : self._fields, cell].copy()
            raise Breakdown(self.grid.centre(cell), time, state)
        return done
