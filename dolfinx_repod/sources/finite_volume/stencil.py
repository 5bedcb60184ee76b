"""What the loops of a scheme read: rows in the cells around their own, and the wave speeds there.

A time level has the rows u (D), if D > 1 the slowest and the fastest speed along each axis, and
last the `rate`: Σₐ |speed|/Δxₐ, which bounds 1/dt, or `INADMISSIBLE`. For a steady system that sum
is the `local_rate`, each cell divides dt by the largest one around it, and the rate is 1.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...rounding import ROUNDING, TINY
from ...symbolic.formula import ONE, ZERO, Formula, apply, derivative, least, most, total, variable
from ...symbolic.matrices import Vector, bound_spectrum
from .program import (
    CELL,
    HERE,
    LEAST_RATE,
    PER_COUNT,
    PER_STEP,
    STEP_LENGTH,
    Bank,
    Entry,
    Loop,
    Program,
    Shift,
)
from .system import PER_VOLUME, System


def list_between(a: Vector, b: Vector) -> list[Vector]:
    """Where a flux is not convex, the fastest wave may be at one of these, between two states."""
    return [[u + share * (v - u) for u, v in zip(a, b)] for share in (0.25, 0.5, 0.75)]


def bound_waves(centre: Formula, square: Formula) -> list[Formula]:
    """The slowest and fastest wave speed, and whether they are real, from `bound_spectrum`."""
    radius = apply("sqrt", most(square, 0.0))
    real = ONE if square is ZERO else apply("less", -ROUNDING * centre**2 - TINY, square)
    return [centre - radius, centre + radius, real]


class Stencil:
    """The rows and uniforms of the `program` for a `system`."""

    def __init__(self, system: System) -> None:
        self.system, self.program = system, Program(system)
        self.fields, self.axes = range(len(system.state)), range(len(system.axes))
        self.sides = [(axis, end) for axis in self.axes for end in (0, 1)]
        self.rows = self._name_rows()
        self.uniforms = [self.program.add_uniform() for _ in range(PER_STEP + len(self.axes))]
        self.dt, self.per_count = self.uniforms[STEP_LENGTH], self.uniforms[PER_COUNT]
        self.per_step = self.uniforms[PER_STEP:]
        self.keep_slope = self.program.read(self.program.work("slopes"))  # the first row
        if system.steady:
            shifts = [(axis, k) for axis in self.axes for k in (-1, 0, 1)]
            around = (self._stored("old", "local_rate", shift) for shift in shifts)
            self.dt /= most(self.uniforms[LEAST_RATE], *around)
        self.spectra = [bound_spectrum(flux, system.state, system.paired) for flux in system.fluxes]
        curvatures = derivative([centre for centre, _ in self.spectra], system.state[0])
        is_curved = any(system.state[0] in curvature.inputs for curvature in curvatures)
        self.nonconvex = is_curved if len(self.fields) == 1 else not system.convex

    def _name_rows(self) -> list[object]:
        speeds = [(name, axis) for axis in self.axes for name in ("slow", "fast")]
        speeds *= len(self.fields) > 1
        return [*self.fields, *speeds, *["local_rate"] * self.system.steady, "rate"]

    def _entry(self, bank: Bank, name: object, shift: Shift = HERE) -> Entry:
        return Entry(bank, self.rows.index(name), shift)

    def _stored(self, bank: Bank, name: object, shift: Shift = HERE) -> Formula:
        return self.program.read(self._entry(bank, name, shift))

    def _state(self, bank: Bank, *shifts: Shift) -> list[Formula]:
        return [self.program.read(Entry(bank, k, *shifts)) for k in self.fields]

    def _scratch(self, label: str, axis: int, shift: Shift = HERE) -> list[Entry]:
        return [self.program.work((label, axis, k), shift) for k in self.fields]

    def _read(self, label: str, axis: int, shift: Shift = HERE) -> list[Formula]:
        return [self.program.read(entry) for entry in self._scratch(label, axis, shift)]

    def _face_entries(self, label: str, axis: int, shift: Shift = HERE) -> list[Entry]:
        """Where a cell keeps its state on its "low" or "high" face."""
        return self._scratch(label, axis, shift)

    def _flux_entries(self, axis: int, shift: Shift = HERE) -> list[Entry]:
        """Where it keeps the flux through its high face, and perhaps the greatest speed there."""
        speed = [self.program.work(("speed", axis), shift)] if self.nonconvex else []
        return [*self._scratch("flux", axis, shift), *speed]

    def _per_length(self, axis: int, shift: Shift = HERE) -> Formula:
        """1/Δx, or on a shape one over the cell's area."""
        if self.system.shape is None:
            return self.per_step[axis]
        return self.program.evaluate([variable(PER_VOLUME)], [], CELL, shift)[0]

    def _sum_outflow(self, faces: Sequence[Sequence[Vector]]) -> list[Formula]:
        """The divergence, from the fluxes through the low and the high face along each axis."""
        within = self.program.evaluate([*map(self.system.within, self.axes)], [], CELL)
        return [
            total(within[a] * self._per_length(a) * (f[k] - g[k]) for a, (g, f) in enumerate(faces))
            for k in self.fields
        ]

    def _divergence(self) -> list[Formula]:
        read = self._read
        return self._sum_outflow([(read("flux", a, (a, -1)), read("flux", a)) for a in self.axes])

    def _join(self, entries: list[Entry], axis: int, end: int) -> Loop:
        """Copy rows into a periodic side's ghost cells, from the other end."""
        lap = (len(self.axes) + axis, 1 - 2 * end)
        copies = {entry: self.program.read(entry._replace(shift=lap)) for entry in entries}
        return Loop(copies, 2 * axis + end)

    def _stored_speeds(self, axis: int, shift: Shift) -> list[Formula]:
        if len(self.fields) == 1:  # one speed is quicker to compute again than to keep
            return self._speeds(axis, self._state("old", shift), CELL, shift)[:2]
        return [self._stored("old", (name, axis), shift) for name in ("slow", "fast")]

    def _speeds(self, axis: int, state: Vector, place: int, shift: Shift = HERE) -> list[Formula]:
        """The slowest and fastest wave speed, and whether they are real."""
        return bound_waves(*self.program.evaluate(self.spectra[axis], state, place, shift))

    def _speeds_between(self, axis: int, a: Vector, b: Vector, shift: Shift) -> list[Formula]:
        states = list_between(a, b) if self.nonconvex else []
        return [speed for u in states for speed in self._speeds(axis, u, axis, shift)[:2]]

    def _admissible(self, state: Vector, place: int = CELL, shift: Shift = HERE) -> Formula:
        """1 if none of the law's positive quantities is negative, and else 0."""
        values = self.program.evaluate(self.system.positive, state, place, shift)
        return least(ONE, *(apply("less", -TINY, value) for value in values))
