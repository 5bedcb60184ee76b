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

A time level has the rows u (D), then the slowest and the fastest wave speed along each axis, and
last the `rate`: Σₐ |speed|/Δxₐ, which bounds 1/dt, or `INADMISSIBLE`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ..symbolic.formula import ONE, ZERO, Formula, Operand, apply, derivative, jacobian, total
from .program import CELL, HERE, Bank, Entry, Loop, Program, Shift
from .system import System

State = Sequence[Formula]

INADMISSIBLE = 1e300
SLOPE_ROW = 0
"""The scratch row that multiplies each cell's slopes: 1, or 0 where a step is done again."""

_ROUNDING = 1e-10
"""The variance of wave speeds that are equal may round to this share of their square below zero."""

_BETWEEN = (0.25, 0.5, 0.75)
"""Where a scalar flux is not convex, the wave speed is also tried this far between two states."""


def _least(*values: Operand) -> Formula:
    return reduce(lambda a, b: apply("min", a, b), values)  # type: ignore[return-value]


def _most(*values: Operand) -> Formula:
    return reduce(lambda a, b: apply("max", a, b), values)  # type: ignore[return-value]


def _monotonised_central(below: Formula, above: Formula) -> Formula:
    """Half of van Leer's MC slope, from the differences to a cell's two neighbours."""
    low, high = _least(_most(below, above), 0.0), _most(_least(below, above), 0.0)
    return _least(_most((below + above) / 4, low), high)


def minmod(a: Formula, b: Formula) -> Formula:
    return _least(_most(a, b), 0.0) + _most(_least(a, b), 0.0)


def _bound_spectrum(flux: State, state: list[str]) -> list[Formula]:
    """The centre c and squared radius r² of an interval that holds the eigenvalues of A = ∂F/∂u.

    By Laguerre and Samuelson, c = tr A / D and r² = (D − 1)/D · tr (A − cI)².
    """
    count, flat = len(state), jacobian(flux, state)
    centre = total(flat[:: count + 1]) / count
    flat[:: count + 1] = [entry - centre for entry in flat[:: count + 1]]
    pairs = ((i, j) for i in range(count) for j in range(i + 1))
    trace = total((1 + (i != j)) * (flat[i * count + j] * flat[j * count + i]) for i, j in pairs)
    return [centre, (count - 1) / count * trace]


def _solve(matrix: list[list[Formula]], load: State) -> list[Formula]:
    """Gauss-Jordan elimination without pivoting, in which zeros cost nothing."""
    rows = [[*row, entry] for row, entry in zip(matrix, load)]
    for k in range(len(rows)):
        inverse = 1 / rows[k][k]
        pivot = [inverse * entry for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def _hll(left: State, right: State, fluxes: list[State], slow: Formula, fast: Formula) -> State:
    slow, fast = _least(slow, 0.0), _most(fast, 1e-150)
    share = slow / (slow - fast)
    return [f + share * (g - f + fast * (u - w)) for u, w, f, g in zip(left, right, *fluxes)]


def build_step(system: System) -> Program:
    """The loops of one time step of `system`."""
    return _Scheme(system).build()


class _Scheme:
    def __init__(self, system: System) -> None:
        self.system, self.program = system, Program(system)
        self.fields, self.axes = range(len(system.state)), range(len(system.axes))
        self.dt = self.program.add_uniform()
        self.per_length = [self.program.add_uniform() for _ in self.axes]
        self.keep_slope = self.program.read(self.program.work("slopes"))  # the first row
        within = self.program.evaluate([*map(system.within, self.axes)], self._state("old"), CELL)
        self.per_width = [a * b for a, b in zip(self.per_length, within)]
        self.spectra = [_bound_spectrum(flux, system.state) for flux in system.fluxes]
        self.rate_row = len(self.fields) + 2 * len(self.axes)
        curvatures = derivative([centre for centre, _ in self.spectra], system.state[0])
        self.nonconvex = len(self.fields) == 1 and any(
            system.state[0] in curvature.inputs for curvature in curvatures
        )

    def build(self) -> Program:
        sides = [(axis, end) for axis in self.axes for end in (0, 1)]
        joined = [axis for axis in self.axes if self.system.sides[axis][0].joined]
        self.program.loops += [self._reconstruct()]
        self.program.loops += [self._join(self._scratch("low", axis), axis, 1) for axis in joined]
        self.program.loops += [self._inner_fluxes(axis) for axis in self.axes]
        self.program.loops += [self._side_fluxes(*side) for side in sides]
        self.program.loops += [self._update()]
        self.program.loops += [self._fill_ghosts(*side) for side in sides]
        self.program.loops = [loop for loop in self.program.loops if loop.assignments]
        return self.program

    def _state(self, bank: Bank, shift: Shift = HERE) -> list[Formula]:
        return [self.program.read(Entry(bank, k, shift)) for k in self.fields]

    def _scratch(self, label: str, axis: int, shift: Shift = HERE) -> list[Entry]:
        return [self.program.work((label, axis, k), shift) for k in self.fields]

    def _read(self, label: str, axis: int, shift: Shift = HERE) -> list[Formula]:
        return [self.program.read(entry) for entry in self._scratch(label, axis, shift)]

    def _join(self, entries: list[Entry], axis: int, end: int) -> Loop:
        """Copy rows into a periodic side's ghost cells, from the other end."""
        lap = (len(self.axes) + axis, 1 - 2 * end)
        copies = {entry: self.program.read(entry._replace(shift=lap)) for entry in entries}
        return Loop(copies, 2 * axis + end)

    def _stored_speeds(self, axis: int, shift: Shift) -> list[Formula]:
        first = len(self.fields) + 2 * axis
        return [self.program.read(Entry("old", first + k, shift)) for k in (0, 1)]

    def _speeds(self, axis: int, state: State, place: int, shift: Shift = HERE) -> list[Formula]:
        """The slowest and fastest wave speed, and whether they are real."""
        centre, square = self.program.evaluate(self.spectra[axis], state, place, shift)
        radius = apply("sqrt", _most(square, 0.0))
        real = ONE if square is ZERO else apply("less", -_ROUNDING * centre**2 - 1e-300, square)
        return [centre - radius, centre + radius, real]

    def _speeds_between(self, axis: int, a: State, b: State, shift: Shift) -> list[Formula]:
        shares = _BETWEEN if self.nonconvex else ()
        return [self._speeds(axis, [a[0] + s * (b[0] - a[0])], axis, shift)[0] for s in shares]

    def _admissible(self, state: State) -> Formula:
        """1 if none of the law's positive quantities is negative, and else 0."""
        values = self.program.evaluate(self.system.positive, state, CELL)
        return _least(ONE, *(apply("less", -1e-300, value) for value in values))

    def _advance(self, state: State, outflow: State, dt: Formula) -> list[Formula]:
        """φ(J dt) dt (S − outflow)."""
        system, count = self.system, len(self.fields)
        source = self.program.evaluate(system.source, state, CELL)
        flat = self.program.evaluate(jacobian(system.source, system.state), state, CELL)
        z = [[dt * flat[i * count + j] for j in self.fields] for i in self.fields]
        explicit = [dt * (s - f) for s, f in zip(source, outflow)]
        load = [e - total(a * b for a, b in zip(row, explicit)) / 2 for e, row in zip(explicit, z)]
        matrix = [
            [
                float(i == j) - z[i][j] + total(z[i][k] * z[k][j] for k in self.fields) / 2
                for j in self.fields
            ]
            for i in self.fields
        ]
        return _solve(matrix, load)

    def _limit(self, below: Formula, above: Formula) -> Formula:
        """Half a cell's slope.

        Where a flux is not convex, the MC limiter converges to a solution that is not the entropy
        one, and minmod does not (Kurganov, Petrova and Popov 2007).
        """
        if self.nonconvex and not self.system.convex:
            return minmod(below, above) / 2
        return _monotonised_central(below, above)

    def _reconstruct(self) -> Loop:
        """Each cell's states on its faces, half a step ahead."""
        u, evaluate = self._state("old"), self.program.evaluate
        faces: dict[tuple[str, int], State] = {}
        outflow = [ZERO] * len(u)
        for axis, flux in enumerate(self.system.fluxes):
            neighbours = zip(self._state("old", (axis, -1)), u, self._state("old", (axis, 1)))
            # A margin holds the state on its side, which is only half a cell away.
            near = [2 - self.system.within(axis)]
            [below], [above] = (evaluate(near, u, CELL, (axis, k)) for k in (-1, 1))
            rises = [
                self.keep_slope * self._limit(below * (b - a), above * (c - b))
                for a, b, c in neighbours
            ]
            low = faces["low", axis] = [a - b for a, b in zip(u, rises)]
            high = faces["high", axis] = [a + b for a, b in zip(u, rises)]
            through = zip(
                outflow, evaluate(flux, low, axis, (axis, -1)), evaluate(flux, high, axis)
            )
            outflow = [rest + self.per_width[axis] * (f - g) for rest, g, f in through]
        change = self._advance(u, outflow, self.dt / 2)
        faces = {key: [a + b for a, b in zip(state, change)] for key, state in faces.items()}
        # A cell with a face that is inadmissible, or too fast for this step, is of first order.
        sound = ONE
        for (_, axis), state in faces.items() if self.system.positive else ():
            slow, fast, real = self._speeds(axis, state, CELL)
            in_reach = apply("less", _most(-slow, fast) * self.per_length[axis] * self.dt, 1.0)
            sound = _least(sound, real, in_reach, self._admissible(state))
        return Loop(
            {
                entry: apply("where", sound, value, mean)
                for key, state in faces.items()
                for entry, value, mean in zip(self._scratch(*key), state, u)
            }
        )

    def _inner_fluxes(self, axis: int) -> Loop:
        """The flux through each cell's high face, with the wave speeds of the two cells' means."""
        left, right = self._read("high", axis), self._read("low", axis, (axis, 1))
        fluxes: list[State] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis) for u in (left, right)
        ]
        (slow, fast), (slower, faster) = (self._stored_speeds(axis, (axis, k)) for k in (0, 1))
        between = self._speeds_between(
            axis, self._state("old"), self._state("old", (axis, 1)), HERE
        )
        slow, fast = _least(slow, slower, *between), _most(fast, faster, *between)
        assignments = dict(zip(self._scratch("flux", axis), _hll(left, right, fluxes, slow, fast)))
        if between:
            assignments[self.program.work(("speed", axis))] = _most(-slow, fast)
        return Loop(assignments)

    def _outside(self, axis: int, end: int, inner: State) -> tuple[State, Formula, Formula]:
        """A side's state, and bounds on the wave speeds between it and the `inner` one."""
        stated, face = self.system.sides[axis][end].state, (axis, -end)
        outer = inner if stated is None else self.program.evaluate(stated, inner, axis, face)
        speeds = [
            self._speeds(axis, state, axis, face)[k] for state in (inner, outer) for k in (0, 1)
        ]
        speeds += self._speeds_between(axis, inner, outer, face)
        return outer, _least(*speeds), _most(*speeds)

    def _side_fluxes(self, axis: int, end: int) -> Loop:
        """Data meet the inner state in HLL. A side that reads the inner state gets its own flux.

        That is F(u_side) + |speed| (u − u_side) outwards, as in the DG scheme, which is exact for
        each component whose flux the side prescribes.
        """
        if self.system.sides[axis][end].joined:  # both ends get the flux of the high one
            speed = [self.program.work(("speed", axis))] * self.nonconvex
            return self._join([] if end else [*self._scratch("flux", axis), *speed], axis, end)
        stated, face, outward = self.system.sides[axis][end].state, (axis, -end), 2 * end - 1
        inner = self._read(("low", "high")[end], axis, (axis, -outward))
        outer, slow, fast = self._outside(axis, end, inner)
        states = (outer, inner)[::-outward]
        fluxes: list[State] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis, face) for u in states
        ]
        if stated is not None and all(f.inputs.isdisjoint(self.system.state) for f in stated):
            flux = _hll(*states, fluxes, slow, fast)
        else:
            penalty = outward * _most(-slow, fast)
            flux = [f + penalty * (u - w) for f, u, w in zip(fluxes[end], inner, outer)]
        assignments = dict(zip(self._scratch("flux", axis, face), flux))
        if self.nonconvex:
            assignments[self.program.work(("speed", axis), face)] = _most(-slow, fast)
        return Loop(assignments, 2 * axis + end)

    def _update(self) -> Loop:
        """The new means, their wave speeds and their rate."""
        program, system, old = self.program, self.system, self._state("old")
        outflow = [ZERO] * len(old)
        for axis in self.axes:
            through = zip(outflow, self._read("flux", axis, (axis, -1)), self._read("flux", axis))
            outflow = [rest + self.per_width[axis] * (f - g) for rest, g, f in through]
        new = [a + b for a, b in zip(old, self._advance(old, outflow, self.dt))]
        rows = program.evaluate(system.dried, new, CELL)
        u, sound = rows[:], self._admissible(new)
        # A source that amplifies must be resolved in time, unlike one that damps.
        diagonal = jacobian(system.source, system.state)[:: len(u) + 1]
        rate = _most(*program.evaluate(diagonal, u, CELL), 0.0)
        for axis in self.axes:
            slow, fast, real = self._speeds(axis, u, CELL)
            speed = _most(-slow, fast)
            if self.nonconvex:
                speed = _most(speed, program.read(program.work(("speed", axis))))
            rows += [slow, fast]
            rate, sound = rate + self.per_length[axis] * speed, _least(sound, real)
        # Any comparison with NaN is false.
        finite = apply("less", apply("abs", total([rate, *new])), INADMISSIBLE)
        rows.append(apply("where", sound, apply("where", finite, rate, INADMISSIBLE), INADMISSIBLE))
        return Loop({Entry("new", row): value for row, value in enumerate(rows)})

    def _fill_ghosts(self, axis: int, end: int) -> Loop:
        """Continue the state past a side by a limited slope. The rate there is the side's own."""
        side = self.system.sides[axis][end]
        if side.joined:
            return self._join([Entry("new", row) for row in range(self.rate_row + 1)], axis, end)
        first, second, third = (self._state("new", (axis, k * (1 - 2 * end))) for k in (1, 2, 3))
        rises = [minmod(a - b, b - c) for a, b, c in zip(first, second, third)]
        rises = [ZERO] * len(rises) if side.margin else rises
        assignments = {Entry("new", k): first[k] + rises[k] for k in self.fields}
        _, slow, fast = self._outside(axis, end, first)
        rate = self.per_length[axis] * _most(-slow, fast)
        finite = apply("less", rate, INADMISSIBLE)
        assignments[Entry("new", self.rate_row)] = apply("where", finite, rate, 0.0)
        return Loop(assignments, 2 * axis + end)
