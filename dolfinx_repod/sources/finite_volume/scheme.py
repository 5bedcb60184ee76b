"""The MUSCL-Hancock scheme with HLL fluxes, written as formulas for any law.

See E. F. Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, sections 10.3 and 14.4.
With σₐ the limited slope of a cell along axis a, one step is

    predict   δ  = φ(J dt/2) dt/2 (S(u) − Σₐ [Fₐ(u + σₐ/2) − Fₐ(u − σₐ/2)]/Δxₐ),
    faces     u± = u ± σₐ/2 + δ,
    fluxes    F̂ₐ = HLL(u⁺ of the cell below, u⁻ of the cell above),
    update    u ← u + φ(J dt) dt (S(u) − Σₐ [F̂ₐ above − F̂ₐ below]/Δxₐ).

J is ∂S/∂u, and φ(Z) = (I − Z + Z²/2)⁻¹ (I − Z/2) comes from the (0, 2) Padé approximant of the
exponential. It is of second order, damps a stiff source without a change of sign, and leaves a
balance of flux and source as it is.

A time level has the rows u (D), if D > 1 the slowest and the fastest speed along each axis, and
last the `rate`: Σₐ |speed|/Δxₐ, which bounds 1/dt, or `INADMISSIBLE`. For a steady system that sum
is the `local_rate`, each cell divides dt by the largest one around it, and the rate is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from ...rounding import ROUNDING, TINY
from ...symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    apply,
    derivative,
    fix_node,
    jacobian,
    total,
    variable,
)
from .formulas import (
    State,
    bound_spectrum,
    hll,
    least,
    minmod,
    monotonised_central,
    most,
    solve_linear,
)
from .program import (
    CELL,
    HERE,
    INADMISSIBLE,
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
from .system import PER_VOLUME, Side, System

_BETWEEN = (0.25, 0.5, 0.75)
"""Where a scalar flux is not convex, the wave speed is also tried this far between two states."""


def keep_finite(bound: Formula) -> Formula:
    """Zero in place of NaN. The state that gives it is caught by the rate of its own cell."""
    return apply("where", apply("less", bound, INADMISSIBLE), bound, 0.0)


class Scheme:
    """Builds the loops of one time step of a `system`."""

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
        self.nonconvex = len(self.fields) == 1 and any(
            system.state[0] in curvature.inputs for curvature in curvatures
        )

    def build(self) -> Program:
        loops, outflow = self._transport()
        loops += self._update(self._advance(self._state("old"), outflow, self.dt))
        self.program.loops = [loop for loop in loops if loop.assignments]
        self.program.levels = len(self.rows)
        return self.program

    def _transport(self) -> tuple[list[Loop], State]:
        """The loops that find the fluxes, and what those take out of a cell."""
        joined = [axis for axis in self.axes if self.system.sides[axis][0].joined]
        loops = [self._reconstruct()]
        loops += [self._join(self._scratch("low", axis), axis, 1) for axis in joined]
        loops += [self._inner_fluxes(axis) for axis in self.axes]
        return loops + [self._blend_side(*side) for side in self.sides], self._divergence()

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

    def _per_length(self, axis: int, shift: Shift = HERE) -> Formula:
        """1/Δx, or on a shape one over the cell's area."""
        if self.system.shape is None:
            return self.per_step[axis]
        return self.program.evaluate([variable(PER_VOLUME)], [], CELL, shift)[0]

    def _sum_outflow(self, faces: Sequence[Sequence[State]]) -> list[Formula]:
        """The divergence, from the fluxes through the low and the high face along each axis."""
        within = self.program.evaluate([*map(self.system.within, self.axes)], [], CELL)
        return [
            total(within[a] * self._per_length(a) * (f[k] - g[k]) for a, (g, f) in enumerate(faces))
            for k in self.fields
        ]

    def _divergence(self) -> list[Formula]:
        read = self._read
        return self._sum_outflow([(read("flux", a, (a, -1)), read("flux", a)) for a in self.axes])

    def _pull(self) -> State:
        """What else changes the state, for each unit of time."""
        return [ZERO] * len(self.fields)

    def _join(self, entries: list[Entry], axis: int, end: int) -> Loop:
        """Copy rows into a periodic side's ghost cells, from the other end."""
        lap = (len(self.axes) + axis, 1 - 2 * end)
        copies = {entry: self.program.read(entry._replace(shift=lap)) for entry in entries}
        return Loop(copies, 2 * axis + end)

    def _stored_speeds(self, axis: int, shift: Shift) -> list[Formula]:
        if len(self.fields) == 1:  # one speed is quicker to compute again than to keep
            return self._speeds(axis, self._state("old", shift), CELL, shift)[:2]
        return [self._stored("old", (name, axis), shift) for name in ("slow", "fast")]

    def _speeds(self, axis: int, state: State, place: int, shift: Shift = HERE) -> list[Formula]:
        """The slowest and fastest wave speed, and whether they are real."""
        centre, square = self.program.evaluate(self.spectra[axis], state, place, shift)
        radius = apply("sqrt", most(square, 0.0))
        real = ONE if square is ZERO else apply("less", -ROUNDING * centre**2 - TINY, square)
        return [centre - radius, centre + radius, real]

    def _speeds_between(self, axis: int, a: State, b: State, shift: Shift) -> list[Formula]:
        shares = _BETWEEN if self.nonconvex else ()
        return [self._speeds(axis, [a[0] + s * (b[0] - a[0])], axis, shift)[0] for s in shares]

    def _admissible(self, state: State, place: int = CELL, shift: Shift = HERE) -> Formula:
        """1 if none of the law's positive quantities is negative, and else 0."""
        values = self.program.evaluate(self.system.positive, state, place, shift)
        return least(ONE, *(apply("less", -TINY, value) for value in values))

    def _advance(self, state: State, outflow: State, dt: Formula) -> list[Formula]:
        """φ(J dt) dt (S + pull − outflow)."""
        system, count = self.system, len(self.fields)
        source = self.program.evaluate(system.source, state, CELL)
        flat = self.program.evaluate(jacobian(system.source, system.state), state, CELL)
        z = [[dt * flat[i * count + j] for j in self.fields] for i in self.fields]
        explicit = [dt * (s + p - f) for s, p, f in zip(source, self._pull(), outflow)]
        load = [e - total(a * b for a, b in zip(row, explicit)) / 2 for e, row in zip(explicit, z)]
        square = [[total(a * b for a, b in zip(row, column)) for column in zip(*z)] for row in z]
        matrix = [
            [float(i == j) - z[i][j] + square[i][j] / 2 for j in self.fields] for i in self.fields
        ]
        return solve_linear(matrix, load)

    def _limit(self, below: Formula, above: Formula) -> Formula:
        """Half a cell's slope.

        Where a flux is not convex, the MC limiter converges to a solution that is not the entropy
        one, and minmod does not (Kurganov, Petrova and Popov 2007).
        """
        if self.nonconvex and not self.system.convex:
            return minmod(below, above) / 2
        return monotonised_central(below, above)

    def _nearness(self, axis: int) -> list[Formula]:
        """One over the cells to each neighbour. A margin's state is half a cell away."""
        near = [2 - self.system.within(axis)]
        return [self.program.evaluate(near, [], CELL, (axis, k))[0] for k in (-1, 1)]

    def _to_limit(self, cell: Shift) -> State:
        """What the slopes are taken from, in a `cell` of the stencil."""
        return self._state("old", cell)

    def _on_face(self, state: State, mean: State, axis: int, end: int, cell: Shift) -> State:
        """What a `state` of the `cell` with this `mean` is on its low or high face."""
        return state

    def _face_place(self, axis: int, end: int) -> tuple[int, Shift]:
        """Where the data are read by which a state on a face is judged."""
        return CELL, HERE

    def _reconstruct(self) -> Loop:
        """Each cell's states on its faces, half a step ahead."""
        u, evaluate = self._state("old"), self.program.evaluate
        faces: dict[tuple[int, int], State] = {}
        through: list[tuple[State, State]] = []
        for axis, flux in enumerate(self.system.fluxes):
            neighbours = zip(*(self._to_limit((axis, k)) for k in (-1, 0, 1)))
            below, above = self._nearness(axis)
            rises = [
                self.keep_slope * self._limit(below * (b - a), above * (c - b))
                for a, b, c in neighbours
            ]
            ends = [a - b for a, b in zip(u, rises)], [a + b for a, b in zip(u, rises)]
            low, high = (self._on_face(ends[end], u, axis, end, HERE) for end in (0, 1))
            faces[axis, 0], faces[axis, 1] = low, high
            through.append((evaluate(flux, low, axis, (axis, -1)), evaluate(flux, high, axis)))
        change = self._advance(u, self._sum_outflow(through), self.dt / 2)
        faces = {key: [a + b for a, b in zip(state, change)] for key, state in faces.items()}
        # A cell with a face that is inadmissible, or too fast for this step, is of first order.
        valid = ONE
        for (axis, end), state in faces.items() if self.system.positive else ():
            place = self._face_place(axis, end)
            slow, fast, real = self._speeds(axis, state, *place)
            in_reach = apply("less", most(-slow, fast) * self._per_length(axis) * self.dt, 1.0)
            valid = least(valid, real, in_reach, self._admissible(state, *place))
        assignments: dict[Entry, Formula] = {}
        for (axis, end), state in faces.items():
            entries = self._scratch(("low", "high")[end], axis)
            flat = self._on_face(u, u, axis, end, HERE)
            assignments |= {e: apply("where", valid, a, b) for e, a, b in zip(entries, state, flat)}
        return Loop(assignments)

    def _inner_fluxes(self, axis: int) -> Loop:
        """The flux through each cell's high face, with the wave speeds of the two cells' means."""
        left, right = self._read("high", axis), self._read("low", axis, (axis, 1))
        fluxes: list[State] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis) for u in (left, right)
        ]
        (slow, fast), (slower, faster) = (self._stored_speeds(axis, (axis, k)) for k in (0, 1))
        means = self._state("old"), self._state("old", (axis, 1))
        between = self._speeds_between(axis, *means, HERE)
        slow, fast = least(slow, slower, *between), most(fast, faster, *between)
        assignments = dict(zip(self._scratch("flux", axis), hll(left, right, fluxes, slow, fast)))
        if between:
            assignments[self.program.work(("speed", axis))] = most(-slow, fast)
        return Loop(assignments)

    def _outside(self, axis: int, end: int, inner: State) -> tuple[State, Formula, Formula]:
        """A side's state, and bounds on the wave speeds between it and the `inner` one."""
        stated, face = self.system.sides[axis][end].state, (axis, -end)
        outer = inner if stated is None else self.program.evaluate(stated, inner, axis, face)
        speeds = [self._speeds(axis, u, axis, face)[k] for u in (inner, outer) for k in (0, 1)]
        speeds += self._speeds_between(axis, inner, outer, face)
        return outer, least(*speeds), most(*speeds)

    def _is_data(self, side: Side) -> bool:
        stated = side.state
        return stated is not None and all(f.inputs.isdisjoint(self.system.state) for f in stated)

    def _cross_side(self, axis: int, end: int, inner: State) -> State:
        """Data meet the inner state in HLL. A side that reads the inner state gets its own flux.

        That is F(u_side) + |speed| (u − u_side) outwards, as in the DG scheme, which is exact for
        each component whose flux the side prescribes. But as far as u − u_side is a wave that
        enters, F(u_side) is the upwind flux already, and a penalty on top would be unstable.
        """
        side, outward = self.system.sides[axis][end], 2 * end - 1
        outer, slow, fast = self._outside(axis, end, inner)
        states = (outer, inner)[::-outward]
        fluxes: list[State] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis, (axis, -end)) for u in states
        ]
        if self._is_data(side):
            return hll(states[0], states[1], fluxes, slow, fast)
        leaving = most(fast if end else -slow, 0.0)  # zero where every wave enters
        flux, speed = list(fluxes[end]), outward * least(most(-slow, fast), 2 * leaving)
        for k in set(self.fields) - set(side.fixed):
            penalty = speed * (inner[k] - outer[k])
            flux[k] += minmod(penalty, penalty + fluxes[1 - end][k] - flux[k])
        return flux

    def _blend_side(self, axis: int, end: int) -> Loop:
        """A face that is partly a breach and partly a wall gets its share of either flux."""
        side, system = self.system.sides[axis][end], self.system
        switch = None if system.steady else self.program.find_switch(side.state or [])
        if switch is None:
            return self._side_fluxes(axis, end)
        parts = []
        for value in (ONE, ZERO):
            alone, sides = copy(self), list(system.sides)
            sides[axis] = (replace(side, state=fix_node(side.state or [], switch, value)),) * 2
            alone.system = replace(system, sides=sides)
            parts.append(alone._side_fluxes(axis, end).assignments)
        [share] = self.program.evaluate([apply("where", switch, 1.0, 0.0)], [], axis, (axis, -end))
        mixed = {
            entry: apply("where", share, share * on, 0.0)
            + apply("where", 1 - share, (1 - share) * parts[1][entry], 0.0)
            for entry, on in parts[0].items()
        }
        return Loop(mixed, 2 * axis + end)

    def _side_fluxes(self, axis: int, end: int) -> Loop:
        if self.system.sides[axis][end].joined:  # both ends get the flux of the high one
            speed = [self.program.work(("speed", axis))] * self.nonconvex
            return self._join([] if end else [*self._scratch("flux", axis), *speed], axis, end)
        inner, face = self._read(("low", "high")[end], axis, (axis, 1 - 2 * end)), (axis, -end)
        flux = self._cross_side(axis, end, inner)
        assignments = dict(zip(self._scratch("flux", axis, face), flux))
        if self.nonconvex:
            _, slow, fast = self._outside(axis, end, inner)
            assignments[self.program.work(("speed", axis), face)] = most(-slow, fast)
        return Loop(assignments, 2 * axis + end)

    def _update(self, change: State) -> list[Loop]:
        new = [a + b for a, b in zip(self._state("old"), change)]
        return [self._conclude(new), *(self._fill_ghosts(*side) for side in self.sides)]

    def _conclude(self, new: State) -> Loop:
        """Store the `new` means, their wave speeds and their rate."""
        program, system = self.program, self.system
        u, valid = program.evaluate(system.dried, new, CELL), self._admissible(new)
        rows: dict[object, Formula] = dict(enumerate(u))
        # A source that amplifies must be resolved in time, unlike one that damps.
        diagonal = jacobian(system.source, system.state)[:: len(u) + 1]
        rate = most(*program.evaluate(diagonal, u, CELL), 0.0)
        for axis in self.axes:
            slow, fast, real = self._speeds(axis, u, CELL)
            speed = most(-slow, fast)
            if self.nonconvex:
                speed = most(speed, program.read(program.work(("speed", axis))))
            rows |= {("slow", axis): slow, ("fast", axis): fast} if len(u) > 1 else {}
            rate, valid = rate + self._per_length(axis) * speed, least(valid, real)
        # Any comparison with NaN is false.
        finite = apply("less", apply("abs", total([rate, *new])), INADMISSIBLE)
        if system.steady:
            rows["local_rate"], rate = most(rate, self.uniforms[LEAST_RATE]), ONE
        rate = apply("where", finite, rate, INADMISSIBLE)
        rows["rate"] = apply("where", valid, rate, INADMISSIBLE)
        return Loop({self._entry("new", name): value for name, value in rows.items()})

    def _extend(self, axis: int, end: int) -> dict[Entry, Formula]:
        """Continue the state past a side by a limited slope, and past a margin by none."""
        cells = zip(*(self._state("new", (axis, k * (1 - 2 * end))) for k in (1, 2, 3)))
        flat = self.system.sides[axis][end].margin
        return {
            Entry("new", k): a if flat else a + minmod(a - b, b - c)
            for k, (a, b, c) in enumerate(cells)
        }

    def _fill_ghosts(self, axis: int, end: int) -> Loop:
        """The rate in a ghost cell is the side's own."""
        if self.system.sides[axis][end].joined:
            return self._join([self._entry("new", name) for name in self.rows], axis, end)
        inward = (axis, 1 - 2 * end)
        mean = self._state("new", inward)
        _, slow, fast = self._outside(axis, end, self._on_face(mean, mean, axis, end, inward))
        rate = self._per_length(axis, inward) * most(-slow, fast)
        rows = {"rate": keep_finite(rate)}
        if self.system.steady:
            rows = {"local_rate": rows["rate"], "rate": ZERO}
        stored = {self._entry("new", name): value for name, value in rows.items()}
        return Loop(self._extend(axis, end) | stored, 2 * axis + end)
