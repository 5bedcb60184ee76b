"""The scheme for a river between surveyed sections: still water stays still, in any of them.

It is MUSCL-Hancock with the hydrostatic reconstruction of Audusse and others (2004), as in
`water.py`. The level η and the discharge get the slopes, since they are smooth where the area is
not. Two cells meet in the section of their face. Inside itself a cell feels the force g Ā ∂η/∂x,
where Ā is the mean area between the depths on its faces, so a prismatic channel keeps its momentum.
"""

from __future__ import annotations

from ...law.fluxes import hll
from ...rounding import NOISE, TINY
from ...symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    apply,
    clip,
    derivative,
    least,
    lookup,
    most,
    replace_nodes,
    variable,
)
from ...symbolic.layers import Layers
from ...symbolic.matrices import Vector
from .limiters import minmod, monotonised_central
from .program import CELL, HERE, INADMISSIBLE, Entry, Loop, Shift
from .rivers import AREA, FLOW, WIDEST
from .scheme import Scheme, damp_change
from .system import River, Side


class ChannelScheme(Scheme):
    """The scheme of a system with a `river`. A time level also has the level and the width."""

    @property
    def _river(self) -> River:
        assert self.system.river is not None
        return self.system.river

    def _name_rows(self) -> list[object]:
        return [AREA, FLOW, "level", "width", *super()._name_rows()[2:]]

    def _read_table(
        self, table: Layers, value: Formula, place: int, shift: Shift = HERE
    ) -> Formula:
        formula = self._river.reach.read(table, variable(self.system.state[0]))
        return self.program.evaluate([formula], [value], place, shift)[0]

    def _bed(self, place: int, shift: Shift = HERE) -> Formula:
        bed = lookup(self._river.reach.bed, variable("x"))
        return self.program.evaluate([bed], [], place, shift)[0]

    def _face_entries(self, label: str, axis: int, shift: Shift = HERE) -> list[Entry]:
        return [self.program.work((label, name), shift) for name in ("depth", "level", "flow")]

    def _read_face(self, label: str, shift: Shift = HERE) -> list[Formula]:
        return [*map(self.program.read, self._face_entries(label, 0, shift))]

    def _flux_entries(self, axis: int, shift: Shift = HERE) -> list[Entry]:
        """The flux of volume, and that of momentum less the pressure below and above the face."""
        extra = [self.program.work(("pressure", side), shift) for side in (0, 1)]
        return [*self._scratch("flux", axis, shift), *extra]

    def _step(self, area: Formula, depth: Formula, outflow: Vector, dt: Formula) -> Vector:
        """The change of the fields. The friction is that at this `area` and `depth`."""
        river, state = self._river, self.system.state
        stated = [*river.source, derivative(river.source, state[FLOW])[FLOW]]
        wet = apply("less", river.film, area) * apply("less", 0.0, depth)
        at = [area, self._stored("old", FLOW)]

        def skip_inversion(node: Formula, _: object) -> Formula | None:
            return depth if node.data is river.reach.area.inverted else None

        rain, force, rate = replace_nodes(self.program.evaluate(stated, at, CELL), skip_inversion)
        [gain] = damp_change([[dt * rate]], [dt * (force - outflow[FLOW])])
        return [dt * (rain - outflow[AREA]), apply("where", wet, gain, 0.0)]

    def _reconstruct(self) -> Loop:
        """Each cell's depth, level and discharge on its faces, half a step ahead."""
        river, (area, flow) = self._river, self._state("old")
        levels, flows = (
            [self._stored("old", name, (0, k)) for k in (-1, 0, 1)] for name in ("level", FLOW)
        )
        tilt, rise = (
            self.keep_slope * monotonised_central(b - a, c - b) for a, b, c in (levels, flows)
        )
        depth, faces = most(levels[1] - self._bed(CELL), 0.0), []
        for sign, face in ((-1, (0, -1)), (1, HERE)):
            level = levels[1] + sign * tilt
            there = clip(level - self._bed(0, face), 0.0, 2 * depth)
            wetted = self._read_table(river.reach.area, there, 0, face)
            faces.append((there, level, flow + sign * rise, wetted))
        slow, fast = self._stored_speeds(0, HERE)
        carried = [q * clip(q / most(a, river.film), slow, fast) for *_, q, a in faces]
        forces = carried[1] - carried[0] + 2 * river.gravity * area * tilt
        outflow = [2 * rise * self.per_step[0], forces * self.per_step[0]]
        filling, gain = self._step(area, depth, outflow, self.dt / 2)
        rising = clip(filling / most(self._stored("old", "width"), TINY), -depth, depth)
        middle = self.program.work("middle depth"), self.program.work("middle area")
        assignments = dict(zip(middle, [depth + rising, most(area + filling, 0.0)]))
        for label, (there, level, passing, _) in zip(("low", "high"), faces):
            ahead = most(there + rising, 0.0)
            values = [ahead, level + (ahead - there), passing + gain]
            assignments.update(zip(self._face_entries(label, 0), values))
        return Loop(assignments)

    def _inner_fluxes(self, axis: int) -> Vector:
        river, read = self._river, self._read_table
        faces = self._read_face("high"), self._read_face("low", (0, 1))
        crest = most(*(level - depth for depth, level, _ in faces))
        speeds = [self._stored_speeds(0, (0, k)) for k in (0, 1)]
        slow, fast = least(speeds[0][0], speeds[1][0]), most(speeds[0][1], speeds[1][1])
        states, fluxes, pressures, depths = [], [], [], []
        for _, level, flow in faces:
            depths.append(most(level - crest, 0.0))
            area = read(river.reach.area, depths[-1], 0)
            speed = clip(flow / most(area, river.film), least(slow, 0.0), most(fast, 0.0))
            pressures.append(river.gravity * read(river.reach.moment, depths[-1], 0))
            states.append([area, area * speed])
            fluxes.append([area * speed, area * speed * speed + pressures[-1]])
        # A face on a floodplain would else level two narrow cells past each other.
        widest = most(*(self._stored("old", "width", (0, k)) for k in (0, 1)))
        jump = minmod(states[1][AREA] - states[0][AREA], widest * (depths[1] - depths[0]))
        states[0][AREA], states[1][AREA] = ZERO, jump
        return [*hll(states[0], states[1], fluxes, slow, fast), *pressures]

    def _stand_on_side(self, level: Formula, flow: Formula, cell: Formula, end: int) -> Vector:
        """The fields in a side's own section, next to a cell with that area."""
        river, face = self._river, (0, -end)
        area = self._read_table(river.reach.area, level - self._bed(0, face), 0, face)
        area = most(least(area, WIDEST * cell), river.film)
        return [area, flow * least(2 * area / most(cell, river.film), ONE)]

    def _on_face(self, state: Vector, mean: Vector, axis: int, end: int, cell: Shift) -> Vector:
        return self._stand_on_side(
            self._stored("new", "level", cell), state[FLOW], state[AREA], end
        )

    def _side_fluxes(self, side: Side, axis: int, end: int) -> Vector:
        river, cell, face = self._river, (0, 1 - 2 * end), (0, -end)
        _, level, flow = self._read_face(("low", "high")[end], cell)
        inner = self._stand_on_side(level, flow, self._stored("old", AREA, cell), end)
        depth = self._read_table(river.reach.area.inverted, inner[AREA], 0, face)
        pressure = river.gravity * self._read_table(river.reach.moment, depth, 0, face)
        return [*self._cross_side(side, axis, end, inner), pressure, pressure]

    def _transport(self) -> tuple[list[Loop], Vector]:
        """No cell gives away more than it holds (Bollermann and others 2011)."""
        river, program = self._river, self.program
        loops, affords = super()._transport()[0], program.work("affords")
        low, high = (self._read("flux", 0, (0, k))[AREA] for k in (-1, 0))
        wanted = self.dt * self.per_step[0] * (most(high, 0.0) - least(low, 0.0))
        loops.append(Loop({affords: least(self._stored("old", AREA) / most(wanted, TINY), ONE)}))
        loops += [Loop({affords: ONE}, end) for end in (0, 1)]
        ends = []
        for k in (-1, 0):
            volume, momentum, *pressures = map(program.read, self._flux_entries(0, (0, k)))
            shares = (program.read(program.work("affords", (0, k + j))) for j in (0, 1))
            share = apply("where", apply("less", 0.0, volume), *shares)
            ends.append([share * volume, share * (momentum - pressures[-k])])
        (shallow, below, _), (deep, above, _) = map(self._read_face, ("low", "high"))
        moments = [self._read_table(river.reach.moment, d, CELL) for d in (shallow, deep)]
        differs = apply("less", NOISE * deep, apply("abs", deep - shallow))
        middle = program.read(program.work("middle area"))
        area = apply("where", differs, (moments[1] - moments[0]) / (deep - shallow), middle)
        ends[1][FLOW] += river.gravity * area * (above - below)
        return loops, self._sum_outflow([ends])

    def _advance(self, state: Vector, outflow: Vector, dt: Formula) -> list[Formula]:
        area, depth = (
            self.program.read(self.program.work(f"middle {k}")) for k in ("area", "depth")
        )
        return list(self._step(area, depth, outflow, dt))

    def _conclude(self, new: Vector) -> Loop:
        """No water outruns the waves around it, as the last in a draining cell would."""
        river, area, old = self._river, most(new[AREA], 0.0), self._state("old")
        depth = self._read_table(river.reach.area.inverted, area, CELL)
        width = self._read_table(river.reach.area.derivative, depth, CELL)
        wave = apply("sqrt", river.gravity * area / most(width, TINY))
        around = [apply("abs", s) for k in (-1, 1) for s in self._stored_speeds(0, (0, k))]
        own = apply("abs", old[FLOW]) / most(old[AREA], river.film)
        reach = apply("less", river.film, area) * (most(own, *around) + 2 * wave)
        speed = clip(new[FLOW] / most(area, river.film), -reach, reach)
        rate = self.per_step[0] * (apply("abs", speed) + wave)
        finite = apply("less", apply("abs", rate + new[AREA] + new[FLOW]), INADMISSIBLE)
        rows: dict[object, Formula] = {AREA: area, FLOW: area * speed, "width": width}
        rows |= {("slow", 0): speed - wave, ("fast", 0): speed + wave}
        rows["level"] = depth + self._bed(CELL)
        rows["rate"] = apply("where", finite, rate, INADMISSIBLE)
        return Loop({self._entry("new", name): value for name, value in rows.items()})

    def _extend(self, axis: int, end: int) -> dict[Entry, Formula]:
        ghosts = super()._extend(axis, end)
        a, b, c = (self._stored("new", "level", (0, k * (1 - 2 * end))) for k in (1, 2, 3))
        return ghosts | {self._entry("new", "level"): a + minmod(a - b, b - c)}
