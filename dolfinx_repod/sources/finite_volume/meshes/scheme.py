"""The MUSCL-Hancock scheme of ../scheme.py on polygons, in which each cell has its own steps.

A cell holds its mean u at the start of its step, a limited gradient σ, and a predicted rate u̇. So
it has the state u + σ·r + u̇ τ at any arm r and time τ, which its neighbours and faces read.

The limiter is Barth and Jespersen's (1989). It would clip smooth fields in the odd skewed cell, so
it gets half as much room again, but no more than a hundredth of the field's range. A scalar is then
confined, so that it makes no new extremes. A steady law marches in pseudo-time, of which each cell
makes its own longest step. Its limiter is Venkatakrishnan's (1993), which lets it settle.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from ....rounding import NOISE, TINY
from ....symbolic.formula import ZERO, Formula, apply, least, most, substitute, total
from ....symbolic.matrices import Vector, differentiate, dot, multiply
from ..compiled.stepping import COURANT
from ..program import CELL, INADMISSIBLE, Loop
from ..scheme import damp_change
from .faces import Faces
from .program import CENTRE, FACE, MeshProgram, link_cell, link_face, link_half, link_neighbour
from .stencil import Rows

RINGS = 2
"""A cell keeps a scalar's range in so many rings, and sees one more. Fewer clip smooth fields."""


class MeshScheme(Faces):
    """Builds the loops of a step."""

    def build(self) -> MeshProgram:
        program, own = self.program, self.program.work
        loops = [{own(k): f for k, f in rows.items()} for rows in (self._conclude(), self._begin())]
        loops += [self._settle_face(*self._meet(), is_inner=True)]
        loops += [self._settle_face(*self._blend_side(side), is_inner=False) for side in self.sides]
        kept = [*(own(("signal", k)) for k in program.signals.values()), own("end")]
        for number, loop in enumerate(loops):
            signals = {
                program.uniforms[k]: self._read_signal(k, number > 1)
                for k in program.signals.values()
            }
            program.loops.append(Loop(dict(zip(loop, substitute([*loop.values()], signals)))))
        program.lay_out(kept)
        return program

    def _read_signal(self, number: int, on_face: bool) -> Formula:
        """A face takes the mean over the step that ends first."""
        if not on_face:
            return self._get(("signal", number))
        ends, means = (
            [self._get(z, link_cell(k)) for k in (0, 1)] for z in ("end", ("signal", number))
        )
        return apply("where", apply("less", *ends), *means)

    def _advance(self, state: Vector, outflow: Vector, dt: Formula) -> list[Formula]:
        """φ(J dt) (dt S − outflow)."""
        source, rates = self.system.source, differentiate(self.system.source, self.system.state)
        z = [[dt * rate for rate in self.evaluate(row, state, CELL)] for row in rates]
        return damp_change(
            z, [dt * s - f for s, f in zip(self.evaluate(source, state, CELL), outflow)]
        )

    def _admit(self, state: Vector, slot: int = 0) -> Formula:
        """1 if the wave speeds are real, and none of the positive quantities is negative."""
        values = self.evaluate(self.system.positive, state, CELL)
        real = self._bound_waves(state, link_face(slot))[2]
        return least(real, *(apply("less", -TINY, value) for value in values))

    def _fit(self, differences: Vector) -> list[Formula]:
        """The gradient, from the `differences` to the stencil."""
        return multiply(list(zip(*(self._vector(f"weight{k}") for k in self.slots))), differences)

    def _limit(
        self, gradient: Vector, differences: Vector, field: int, depth: Formula | None = None
    ) -> list[Formula]:
        """The part of a `gradient` that keeps the faces within the `differences` to the stencil.

        A flux that is not convex gets half the room; see ../scheme.py. With a `depth`, no face may
        fall by more than that.
        """
        rises, shares = [dot(gradient, self._vector(f"arm{k}")) for k in self.slots], []
        share = 1.0 if self.system.convex else 0.5
        for extreme, sign in ((least, -1.0), (most, 1.0)):
            room, rise = share * extreme(*differences, sign * TINY), extreme(*rises, sign * TINY)
            if self.system.steady:
                common = room * (room + rise) + self.slacks[field] ** 2 + TINY
                shares.append((common + room * rise) / (common + 2 * rise * rise))
                shares += [-depth / rise] if depth is not None and sign < 0 else []
            else:
                more = least(sign * room / 2, self.slacks[field] / 3) * (self.vanishing is None)
                shares.append((room + sign * more) / rise)
        return [least(self._get("slopes"), *shares) * slope for slope in gradient]

    def _begin(self) -> Rows:
        dt, rows = self._get("end") - self.now, Rows()
        if self.system.steady:
            rate = total(self._get("local", link_half(k)) for k in self.slots)
            dt = rows["pace"] = COURANT / most(rate, self.least_rate)
        rows |= self._reconstruct(dt, 1 / (self._get("end") - self.now))
        for k, u in enumerate(self._list("u") if self.viscous else ()):
            slopes = self._fit([self._list("u", link_neighbour(j))[k] - u for j in self.slots])
            rows |= {(f"u_{z}", k): slope for z, slope in zip("xy", slopes)}
        return rows

    def _look(self, labels: Sequence[Hashable], slot: int) -> list[Formula]:
        """Some rows of a cell of the stencil, at the present time."""
        cell = link_neighbour(slot)
        since = ZERO if self.system.steady else self.now - self._get("start", cell)
        return [self._get(z, cell) + since * self._get(("∂t", z), cell) for z in labels]

    def _sum_outflow(self, faces: Sequence[Vector]) -> list[Formula]:
        """The flux's divergence in a cell that has these states on its `faces`."""
        fluxes = (self.evaluate(self.flux, u, FACE, link_face(k)) for k, u in enumerate(faces))
        return multiply(list(zip(*fluxes)), [self._measure(f"outward{k}") for k in self.slots])

    def _reconstruct(self, dt: Formula, per_tick: Formula) -> Rows:
        """The gradients and rates. A cell with a face that is not admissible is of first order."""
        u, labels = self._list("u"), [("u", k) for k in self.fields]
        around = zip(*(self._look(labels, slot) for slot in self.around))
        gaps = [[v - own for v in near] for own, near in zip(u, around)]
        slopes = [self._limit(self._fit(gap[:-1]), gap, k) for k, gap in enumerate(gaps)]
        rises = (multiply(slopes, self._vector(f"arm{slot}")) for slot in self.slots)
        faces: list[Vector] = [[a + b for a, b in zip(u, rise)] for rise in rises]
        change = self._advance(u, [dt * f for f in self._sum_outflow(faces)], dt)
        ahead = [[a + b / 2 for a, b in zip(face, change)] for face in faces]
        valid, rows = least(*map(self._admit, ahead, self.slots)), Rows()
        for label, slope, step in zip(labels, slopes, change):
            values = zip(("∂x", "∂y", "∂t"), [*slope, step * per_tick])
            rows |= {(z, label): apply("where", valid, value, 0.0) for z, value in values}
        return rows | (self._confine(u[0], dt) if self.is_bounded else {})

    def _confine(self, u: Formula, dt: Formula) -> Rows:
        """The range of a scalar on the faces, so that no cell leaves that of the rings around it.

        If the share λ of a cell flows out at v, what stays has (u − λv)/(1 − λ). Both are held in
        that range, as by Zhang and Shu (2010), but for what a level field would gain.
        """
        rows, rooms, flat = Rows(), [], [[u]] * len(self.slots)
        cells = [*map(link_neighbour, self.around)]
        for sign in (1, -1):
            top, inner = sign * u, [sign * self._get(("u", 0), cell) for cell in cells]
            for ring in range(RINGS):
                top = rows["top", sign, ring] = most(top, *inner)
                inner = [self._get(("top", sign, ring), cell) for cell in cells]
            rooms.append(most(top, *inner) - sign * u)
        leaving = dt * total(self._get("speed", link_half(k)) for k in self.slots)
        (up, down), stays = rooms, most(1 - leaving, 0.0) / most(leaving, NOISE)
        gain = dt * (self.evaluate(self.system.source, [u], CELL)[0] - self._sum_outflow(flat)[0])
        rows["high"] = u + least(up, stays * down) + most(gain, 0.0)
        return rows | {"low": u - least(down, stays * up) + least(gain, 0.0)}

    def _finish(self, new: Vector) -> tuple[Vector, Formula, Rows]:
        """The state that is kept, whether it is admissible, and what else follows from it."""
        return self.evaluate(self.system.dried, new, CELL), self._admit(new), {}

    def _conclude(self) -> Rows:
        system, old, start = self.system, self._list("u"), self._get("start")
        outflow = [
            total(parts) for parts in zip(*(self._owe(link_half(k), start) for k in self.slots))
        ]
        change = self._advance(old, outflow, self._pace() * (self.now - start))
        u, valid, rows = self._finish([a + b for a, b in zip(old, change)])
        valid = least(valid, apply("less", apply("abs", total(change)), INADMISSIBLE))
        rows |= {("u", k): value for k, value in enumerate(u)}
        # A source that amplifies must be resolved in time, unlike one that damps.
        rates = differentiate(system.source, system.state)
        free = set(self.fields) - set(system.water.discharges if system.water else ())
        growth = most(*self.evaluate([rates[k][k] for k in free], u, CELL), 0.0)
        rows["growth"] = apply("where", valid, ZERO if system.steady else growth, INADMISSIBLE)
        return {**rows, "start": self.now, **({} if system.steady else self._record(u, outflow))}

    def _record(self, u: Vector, outflow: Vector) -> Rows:
        """The extremes so far; and the first field's arrival, and what its source has added."""
        rows, k = Rows(), self.vanishing or 0
        for number, value in enumerate(self.evaluate(self.watched, u, CENTRE)):
            rows["max", number] = most(value, self._get(("max", number)))
            rows["min", number] = least(value, self._get(("min", number)))
        old, start, level = map(self._get, [("u", k), "start", "threshold"])
        share = most((level - old) / most(u[k] - old, TINY), 0.0)
        time = apply(
            "where", apply("less", u[k], level), INADMISSIBLE, start + share * (self.now - start)
        )
        rows["arrival"] = least(time, self._get("arrival"))
        if self.system.source[k] is not ZERO:
            kept = old - outflow[k] if self.vanishing is None else most(old - outflow[k], 0.0)
            rows["gained"] = self._get("gained") + (u[k] - kept)
        return rows
