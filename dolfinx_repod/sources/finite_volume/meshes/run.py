"""One run on the cells of a mesh."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from ....jit.structs import view
from ....law.scales import LEAST_SPEED
from ....symbolic.tape import Tape
from ....types import Array
from ..compiled.stepping import COURANT
from ..marcher import Breakdown
from ..program import CELL, INADMISSIBLE
from ..terrain import NO_CREST
from .compiled.stepping import FAILED, NOW, ROUND, TOP, UPDATES, advance, conclude
from .marcher import MeshMarcher
from .program import CELLS, CENTRE, CREST, FACES, HALVES
from .scheme import RINGS
from .stencil import LEAST_RATE, SLACKS
from .terrain import fill_cells

_UPDATES_PER_CALL = 2**22
"""Compiled code returns after about this many updates, so that progress and Ctrl-C are seen."""
_FIRST_LEVEL = TOP - 12
"""Steps grow from this level, which finds the wave speeds and resolves a stiff start."""
_MOST_ATTEMPTS = 6
"""A run breaks down once it has gone back so often without getting past its trouble."""
_SMOOTH = 0.03
"""The limiter is lenient with differences under this share of a field's range."""


class MeshRun:
    """One parameter `mu`, from the first time on. All that it gives is in the mesh's own order.

    `level` is the value of the depth, or else of the first field, whose arrival is recorded.
    """

    def __init__(self, marcher: MeshMarcher, mu: Array, level: Array | float = np.inf) -> None:
        system, geometry, program = marcher.system, marcher.geometry, marcher.program
        self._marcher, self._mu = marcher, dict(zip(system.parameters, mu, strict=True))
        self._fields, self._duration = range(len(system.state)), system.period[1] - system.period[0]
        self.width, self._memory = marcher.width, (memory := marcher.allocate(self._mu))
        self._clock, records = view(memory.clock), view(memory.records)
        parts = zip(np.split(records, marcher.offsets[1:-1]), program.widths)
        self._tables = [part.reshape(-1, width) for part, width in parts]
        self._uniforms = view(memory.uniforms)
        self._uniforms[LEAST_RATE] = LEAST_SPEED * self.width / self._duration
        if program.constants:
            self._uniforms[[*program.constants.values()]] = Tape([*program.constants])(self._mu)
        for row, (name, place) in program.metric.items():
            if row in program.columns:
                self._tables[place >= 0][:, program.columns[row]] = geometry.metric[name]
        self._first = self._lay_out_data()
        self._set(FACES, "share", 1.0)
        self._set(CELLS, "threshold", np.broadcast_to(level, len(geometry.order))[geometry.order])
        if system.steady:  # the first step has no length, and finds the wave speeds
            column = program.find_column(HALVES, "local")
            self._tables[HALVES][geometry.halves, column] = INADMISSIBLE
        self._set(CELLS, "arrival", INADMISSIBLE)
        for number in range(marcher.watched):
            self._set(CELLS, ("min", number), np.inf)
            self._set(CELLS, ("max", number), -np.inf)
        self.restart(self._first[:, geometry.ranks])

    def _set(self, table: int, label: object, values: Array | float) -> None:
        if (column := self._marcher.program.find_column(table, label)) >= 0:
            self._tables[table][:, column] = values

    def _get(self, table: int, label: object) -> Array:
        column = self._marcher.program.find_column(table, label)
        return self._tables[table][:, column] * (column >= 0)

    def _lay_out_data(self) -> Array:
        """Fill in the law's data, and return the start (D, n) in the marcher's order."""
        marcher, mu = self._marcher, self._mu
        system, program, geometry = marcher.system, marcher.program, marcher.geometry
        water, means = system.water, marcher.sample(CELL)[1]
        if water is None:
            start = (means @ marcher.read_data(system.initial, CELL, mu).T).T
        else:
            read = {system.time: np.float64(system.period[0]), **mu}.items()
            tops, crests = marcher.survey_bed(tuple(z for z in read if z[0] in water.bed.inputs))
            self._set(FACES, "has_crest", crests > NO_CREST)
            crests = np.where(geometry.used, crests[geometry.faces], NO_CREST)
            for slot, heights in enumerate(crests.T):
                self._set(CELLS, ("crest", slot), heights)
            samples, centres = (
                marcher.read_data([*system.initial, water.bed], z, mu) for z in (CELL, CENTRE)
            )
            start = fill_cells(samples, centres, means, crests.max(axis=1), water.depth)
        for row, (formula, place) in program.data.items():
            if row not in program.columns:
                continue
            if place == CREST:
                values = np.zeros(len(tops))
                peaks = self._get(FACES, "has_crest") > 0
                values[peaks] = Tape([formula])({**mu, **dict(zip("xy", tops[peaks].T))})[0]
            else:
                values = marcher.sample(place)[1] @ marcher.read_data([formula], place, mu)[0]
            self._tables[place >= 0][:, program.columns[row]] = values
        return start

    def restart(self, state: Array) -> None:
        """Begin again at the first time, from `state` (D, n)."""
        memory, steady = self._memory, self._marcher.system.steady
        for k, values in enumerate(state):
            self._set(CELLS, ("u", k), values[self._marcher.geometry.order])
            self._set(HALVES, ("rate", k), 0.0)
        self._set(CELLS, "start", 0.0)
        for sign, ring in product((1, -1), range(RINGS)):
            self._set(CELLS, ("top", sign, ring), -np.inf)
        self._measure_ranges()
        self._set(CELLS, "slopes", 1.0)
        self._clock[[NOW, FAILED]], view(memory.levels)[:] = 0, TOP if steady else _FIRST_LEVEL
        # A bed may read the time, and the first conclusion needs it.
        for column, sums in zip(view(memory.signal_columns), view(memory.signals)):
            self._tables[CELLS][:, column] = sums[1]
        self._saved: list[Array] = []
        self._attempts, self._trouble = 0, 0

    def _measure_ranges(self) -> None:
        for k in self._fields:
            self._uniforms[SLACKS + k] = _SMOOTH * np.ptp(self._get(CELLS, ("u", k)))

    @property
    def updates(self) -> int:
        """How many steps the cells have taken, all together."""
        return int(self._clock[UPDATES])

    def _march(self, until: float) -> None:
        """To the tick `until`. A failure goes back to when all steps last ended together."""
        memory, clock = self._memory, self._clock
        kept = [view(memory.records), view(memory.clock), view(memory.levels)]
        stride = (16 if self._marcher.system.steady else 1) << TOP
        while clock[NOW] < until:
            if clock[NOW] % stride == 0 and self._marcher.vanishing is None:
                if self._attempts and clock[NOW] > self._trouble:
                    self._attempts, view(memory.courant)[:] = 0, (COURANT, 1.0)
                    self._set(CELLS, "slopes", 1.0)
                if not self._marcher.system.steady:
                    self._measure_ranges()
                self._saved = [array.copy() for array in kept]
            goal = min(until, (clock[NOW] // stride + 1) * stride)
            advance.run(memory.memory, float(goal), _UPDATES_PER_CALL)
            self._marcher.tick()
            if clock[FAILED]:
                self._go_back(kept, int(clock[FAILED]) - 1)

    def _go_back(self, kept: list[Array], cell: int) -> None:
        """Try again with shorter steps, and no slopes near the `cell` that failed."""
        geometry, memory, clock = self._marcher.geometry, self._memory, self._clock
        if not self._saved or self._attempts == _MOST_ATTEMPTS:
            time = self._marcher.system.period[0] + clock[NOW] * memory.tick
            state = np.array([self._get(CELLS, ("u", k))[cell] for k in self._fields])
            raise Breakdown(geometry.centres[cell], time, state)
        self._attempts, self._trouble = self._attempts + 1, max(self._trouble, int(clock[NOW]))
        slopes, stamp = self._get(CELLS, "slopes"), clock[ROUND]
        slopes[cell] = 0.0
        for _ in range(2 * self._attempts**2):
            slopes = np.minimum(slopes, slopes[geometry.stencil[0]].min(axis=1))
        for array, saved in zip(kept, self._saved):
            array[:] = saved
        self._set(CELLS, "slopes", slopes)
        clock[ROUND] = stamp
        if self._attempts > 1:
            view(memory.courant)[:] /= 2

    def read(self, labels: Sequence[object], time: float, cells: Array | None = None) -> Array:
        """March on to that share of the period, and return rows (labels, cells) there.

        No step is cut short for it, so the run does not depend on when it is read.
        """
        memory, ranks, table = self._memory, self._marcher.geometry.ranks, self._tables[CELLS]
        self._march(until := time * memory.ticks)
        rows = (ranks if cells is None else ranks[cells]).astype(np.int32)
        saved = table[rows]
        conclude.run(memory.memory, rows, len(rows), until * memory.tick)
        columns = np.array([self._marcher.program.find_column(CELLS, label) for label in labels])
        values = table[rows, columns[:, None]] * (columns[:, None] >= 0)
        table[rows] = saved
        return values

    def frame(self, time: float, cells: Array | None = None) -> Array:
        """The means (D, cells) at a share of the period, or of a steady law after so many steps."""
        return self.read([("u", k) for k in self._fields], time, cells)

    def measure_balance(self) -> dict[str, float]:
        """The amount of the depth or first field at both ends of the run, and what was added."""
        geometry, k = self._marcher.geometry, self._marcher.vanishing or 0
        last, gained = self.read([("u", k), "gained"], 1.0) @ geometry.mesh.sizes
        owed, rate = (self._get(HALVES, (z, k)) for z in ("owed", "rate"))
        inner, outer = geometry.halves[geometry.starts[1] :].T
        entered = (owed + rate * self._duration)[outer] @ geometry.areas[inner // geometry.slots]
        amounts = self._first[k] @ geometry.areas, entered, gained, last
        return dict(zip(("first", "sides", "source", "last"), map(float, amounts)))
