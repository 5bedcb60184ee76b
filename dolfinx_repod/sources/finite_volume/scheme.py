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
"""

from __future__ import annotations

from ...law.fluxes import hll
from ...symbolic.formula import ONE, ZERO, Formula, apply, least, most, total
from ...symbolic.matrices import (
    Vector,
    differentiate,
    multiply,
    solve_linear,
    subtract_from_identity,
)
from .limiters import minmod, monotonised_central
from .program import CELL, HERE, INADMISSIBLE, LEAST_RATE, Entry, Loop, Program, Shift
from .sides import Sides


def damp_change(z: list[list[Formula]], explicit: Vector) -> list[Formula]:
    """φ(Z) times the `explicit` change."""
    load = [e - half / 2 for e, half in zip(explicit, multiply(z, explicit))]
    series = [[a - b / 2 for a, b in zip(row, multiply(list(zip(*z)), row))] for row in z]
    return solve_linear(subtract_from_identity(series), load)


class Scheme(Sides):
    """Builds the loops of one time step of a `system`."""

    def build(self) -> Program:
        loops, outflow = self._transport()
        loops += self._update(self._advance(self._state("old"), outflow, self.dt))
        self.program.loops = [loop for loop in loops if loop.assignments]
        self.program.levels = len(self.rows)
        return self.program

    def _transport(self) -> tuple[list[Loop], Vector]:
        """The loops that find the fluxes, and what those take out of a cell."""
        joined = [axis for axis in self.axes if self.system.sides[axis][0].joined]
        loops = [self._reconstruct()]
        loops += [self._join(self._face_entries("low", axis), axis, 1) for axis in joined]
        loops += [Loop(dict(zip(self._flux_entries(a), self._inner_fluxes(a)))) for a in self.axes]
        return loops + [self._blend_side(*side) for side in self.sides], self._divergence()

    def _pull(self) -> Vector:
        """What else changes the state, for each unit of time."""
        return [ZERO] * len(self.fields)

    def _advance(self, state: Vector, outflow: Vector, dt: Formula) -> list[Formula]:
        """φ(J dt) dt (S + pull − outflow)."""
        system, evaluate = self.system, self.program.evaluate
        source = evaluate(system.source, state, CELL)
        rates = differentiate(system.source, system.state)
        z = [[dt * rate for rate in evaluate(row, state, CELL)] for row in rates]
        return damp_change(z, [dt * (s + p - f) for s, p, f in zip(source, self._pull(), outflow)])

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

    def _to_limit(self, cell: Shift) -> Vector:
        """What the slopes are taken from, in a `cell` of the stencil."""
        return self._state("old", cell)

    def _face_place(self, axis: int, end: int) -> tuple[int, Shift]:
        """Where the data are read by which a state on a face is judged."""
        return CELL, HERE

    def _reconstruct(self) -> Loop:
        """Each cell's states on its faces, half a step ahead."""
        u, evaluate = self._state("old"), self.program.evaluate
        faces: dict[tuple[int, int], Vector] = {}
        through: list[tuple[Vector, Vector]] = []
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
            entries = self._face_entries(("low", "high")[end], axis)
            flat = self._on_face(u, u, axis, end, HERE)
            assignments |= {e: apply("where", valid, a, b) for e, a, b in zip(entries, state, flat)}
        return Loop(assignments)

    def _inner_fluxes(self, axis: int) -> Vector:
        """The flux through each cell's high face, with the wave speeds of the two cells' means."""
        left, right = self._read("high", axis), self._read("low", axis, (axis, 1))
        fluxes: list[Vector] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis) for u in (left, right)
        ]
        (slow, fast), (slower, faster) = (self._stored_speeds(axis, (axis, k)) for k in (0, 1))
        means = self._state("old"), self._state("old", (axis, 1))
        between = self._speeds_between(axis, *means, HERE)
        slow, fast = least(slow, slower, *between), most(fast, faster, *between)
        return [*hll(left, right, fluxes, slow, fast), *[most(-slow, fast)] * self.nonconvex]

    def _update(self, change: Vector) -> list[Loop]:
        new = [a + b for a, b in zip(self._state("old"), change)]
        return [self._conclude(new), *(self._fill_ghosts(*side) for side in self.sides)]

    def _conclude(self, new: Vector) -> Loop:
        """Store the `new` means, their wave speeds and their rate."""
        program, system = self.program, self.system
        u, valid = program.evaluate(system.dried, new, CELL), self._admissible(new)
        rows: dict[object, Formula] = dict(enumerate(u))
        # A source that amplifies must be resolved in time, unlike one that damps.
        diagonal = [row[k] for k, row in enumerate(differentiate(system.source, system.state))]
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
