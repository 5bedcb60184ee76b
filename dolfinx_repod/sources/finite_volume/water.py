"""The scheme for shallow water over a bed: at rest it stays at rest, and no depth is negative.

It is MUSCL-Hancock with the hydrostatic reconstruction of Audusse and others (2004). The level
η = h + b and the discharge get limited slopes, and on a face two columns meet as `columns.py` says.
Inside itself a cell feels the force g h ∇η, so only differences of level move the water. A cell
that would give away more than it holds has its outflow scaled down (Bollermann, Noelle and
Lukáčová-Medviďová 2011).

The speeds in a cell are bounded by those on its faces, since the last water of a draining cell
would else keep all the momentum. That bound is ours.
"""

from __future__ import annotations

from functools import cached_property

from ...law.statement import Water
from ...rounding import TINY
from ...symbolic.formula import ONE, ZERO, Formula, apply, clip, least, most
from ...symbolic.matrices import Vector
from .columns import Column, Hydraulics
from .limiters import continue_slope, minmod, monotonised_central
from .program import CELL, HERE, Entry, Loop, Shift
from .scheme import Scheme
from .system import Side


class WaterScheme(Scheme):
    """The scheme of a system with `water`.

    A level also has the rows of the departure from the background, the level and the speeds. A step
    that is done again keeps its slopes, since a sheet without them would lose the bed's pull.
    """

    @property
    def _water(self) -> Water:
        assert self.system.water is not None
        return self.system.water

    @cached_property
    def _hydraulics(self) -> Hydraulics:
        [gravity] = self.program.evaluate([self._water.gravity], [], CELL)
        return Hydraulics(self._water, gravity, self.system.film)

    @property
    def _carried(self) -> list[int]:
        return [k for k in self.fields if k != self._water.depth]

    def _name_rows(self) -> list[object]:
        rows, count = super()._name_rows(), len(self.fields)
        departures = [("departure", k) for k in self.fields if self.system.rest]
        speeds = [("speed", k) for k in self._carried]
        return [*rows[:count], *departures, "level", *speeds, *rows[count:]]

    def _terrain(self, name: object, shift: Shift = HERE) -> Formula:
        """A row that `Terrain` fills."""
        return self.program.read(self.program.work(("terrain", name), shift))

    def _row(self, label: str, axis: int, shift: Shift = HERE) -> Formula:
        return self.program.read(self.program.work((label, axis), shift))

    def _lift(self, axis: int, face: Shift) -> Formula:
        """What a bed that tilts along a periodic axis gains in a lap, on the face at the join."""
        return self._terrain(("lift", axis), face) if self.system.sides[axis][0].joined else ZERO

    def _column(self, shift: Shift = HERE) -> Column:
        speeds = {k: self._stored("old", ("speed", k), shift) for k in self._carried}
        depth = self._stored("old", self._water.depth, shift)
        return Column(depth, self._stored("old", "level", shift), speeds)

    def _face_entries(self, label: str, axis: int, shift: Shift = HERE) -> list[Entry]:
        return [self.program.work((label, axis, k), shift) for k in ("h", "η", *self._carried)]

    def _face_column(self, label: str, axis: int, shift: Shift = HERE) -> Column:
        depth, level, *speeds = map(self.program.read, self._face_entries(label, axis, shift))
        return Column(depth, level, dict(zip(self._carried, speeds)))

    def _flux_entries(self, axis: int, shift: Shift = HERE) -> list[Entry]:
        """What the water carries; the push on the cell below and above; and the greatest speed."""
        extra = [self.program.work((label, axis), shift) for label in ("below", "above", "reach")]
        return [*self._scratch("flux", axis, shift), *extra]

    def _transport(self) -> tuple[list[Loop], Vector]:
        return [*super()._transport()[0], *self._drain()], self._outflow()

    def _tilt(self, axis: int, around: list[Column]) -> Formula:
        """Half the level's slope. It is zero where a crest hides a neighbour from the water."""
        centre, differences = around[1], []
        for sign, other in zip((-1, 1), around[::2]):
            face = (axis, min(sign, 0))
            level = other.level + sign * self._lift(axis, face)
            hidden = apply("less", most(centre.level, level), self._terrain(("crest", axis), face))
            differences.append(apply("where", hidden, 0.0, sign * (level - centre.level)))
        tilt = monotonised_central(*(n * d for n, d in zip(self._nearness(axis), differences)))
        if any(side.margin for side in self.system.sides[axis]):  # no face may pass a neighbour
            tilt = minmod(tilt, minmod(*differences))
        return tilt

    def _reconstruct_along(self, axis: int) -> tuple[Column, Column]:
        around = [self._column((axis, k)) for k in (-1, 0, 1)]
        centre, normal, near = around[1], self._water.discharges[axis], self._nearness(axis)

        def rise(a: Formula, b: Formula, c: Formula) -> Formula:
            return monotonised_central(near[0] * (b - a), near[1] * (c - b))

        tilt = self._tilt(axis, around)
        bed = rise(*(self._terrain("bed", (axis, k)) for k in (-1, 0, 1)))
        deepening = clip(tilt - bed, -centre.depth, centre.depth)
        rises = {k: rise(*(column.speeds[k] for column in around)) for k in self._carried}
        flows = [self._stored("old", normal, (axis, k)) for k in (-1, 0, 1)]
        speeds = [column.speeds[normal] for column in around]
        # Only a film needs its neighbours' range. In a bore that would make the discharge spike.
        shallowest = most(least(*(column.depth for column in around)), 0.0)
        room = self._hydraulics.wave_speed(shallowest) / 10

        def extrapolate(sign: int) -> Column:
            depth = centre.depth + sign * deepening
            there = {k: centre.speeds[k] + sign * rises[k] for k in self._carried}
            speed = (flows[1] + sign * rise(*flows)) / most(depth, self.system.film)
            there[normal] = clip(speed, least(*speeds) - room, most(*speeds) + room)
            return Column(depth, centre.level + sign * tilt, there)

        return extrapolate(-1), extrapolate(1)

    def _reconstruct(self) -> Loop:
        """Each cell's columns on its faces, half a step ahead. The speeds are stepped, not q."""
        centre, water = self._column(), self._water
        faces = [self._reconstruct_along(axis) for axis in self.axes]
        through: list[tuple[Vector, Vector]] = []
        for pair, normal in zip(faces, water.discharges):
            ends = []
            for face in pair:
                flow = face.depth * face.speeds[normal]
                flux = {water.depth: flow}
                for k, speed in face.speeds.items():
                    flux[k] = flow * centre.speeds[k] + centre.depth * centre.speeds[normal] * speed
                flux[normal] += self._hydraulics.gravity * centre.depth * face.level
                ends.append([flux[k] for k in self.fields])
            through.append((ends[0], ends[1]))
        outflow = self._add_fall(self._sum_outflow(through))
        change = self._advance(self._state("old"), outflow, self.dt / 2)
        rising = change[water.depth]
        per_depth = 1 / most(centre.depth + rising, centre.depth, self.system.film)
        gains = {k: (change[k] - rising * speed) * per_depth for k, speed in centre.speeds.items()}
        assignments: dict[Entry, Formula] = {}
        for axis, pair in enumerate(faces):
            for label, face in zip(("low", "high"), pair):
                depth = most(face.depth + rising, 0.0)
                speeds = [face.speeds[k] + gains[k] for k in self._carried]
                values = [depth, face.level + (depth - face.depth), *speeds]
                assignments.update(zip(self._face_entries(label, axis), values))
        return Loop(assignments)

    def _add_fall(self, outflow: Vector) -> Vector:
        """A margin has no slope across its side, but keeps the pull that it had at the start."""
        outflow, weight = list(outflow), self._hydraulics.gravity * self._column().depth
        for axis, normal in enumerate(self._water.discharges):
            if any(side.margin for side in self.system.sides[axis]):
                outflow[normal] += weight * self._terrain(("fall", axis))
        return outflow

    def _inner_fluxes(self, axis: int) -> Vector:
        left, right = self._face_column("high", axis), self._face_column("low", axis, (axis, 1))
        right = right._replace(level=right.level + self._lift(axis, HERE))
        return self._hydraulics.meet(axis, left, right, self._terrain(("crest", axis)))

    def _side_bed(self, axis: int, end: int) -> Formula:
        return self.program.evaluate([self._water.bed], [], axis, (axis, -end))[0]

    def _stand_on_side(self, column: Column, axis: int, end: int) -> Vector:
        return self._hydraulics.stand(column, self._side_bed(axis, end))

    def _on_face(self, state: Vector, mean: Vector, axis: int, end: int, cell: Shift) -> Vector:
        return self._stand_on_side(
            self._hydraulics.to_column(state, self._terrain("bed", cell)), axis, end
        )

    def _side_fluxes(self, side: Side, axis: int, end: int) -> Vector:
        """Data meet the inner column as a neighbour would. Any other side has its own flux."""
        water, hydraulics, normal = self._water, self._hydraulics, self._water.discharges[axis]
        column = self._face_column(("low", "high")[end], axis, (axis, 1 - 2 * end))
        inner = self._stand_on_side(column, axis, end)
        crest = self._terrain(("crest", axis), (axis, -end))
        outer = hydraulics.to_column(
            self._outside(side, axis, end, inner)[0], self._side_bed(axis, end)
        )
        if side.state is None or self.system.is_data(side):
            left, right = (column, outer) if end else (outer, column)
            return hydraulics.meet(axis, left, right, crest)
        flux = list(self._cross_side(side, axis, end, inner))
        flux[normal] -= hydraulics.gravity * inner[water.depth] ** 2 / 2
        weir = None if water.depth in side.fixed else crest
        return hydraulics.spill(axis, end, flux, column, outer, weir)

    def _drain(self) -> list[Loop]:
        """The share of its outflow that each cell can give."""
        depth, entry = self._water.depth, self.program.work("affords")
        flows = [[self._read("flux", a, (a, k))[depth] for k in (-1, 0)] for a in self.axes]
        ends = [
            ([least(f, 0.0)] * len(self.fields), [most(g, 0.0)] * len(self.fields))
            for f, g in flows
        ]
        wanted = self.dt * self._sum_outflow(ends)[0]
        loops = [Loop({entry: least(self._column().depth / most(wanted, TINY), ONE)})]
        for axis, end in self.sides:
            joined = self.system.sides[axis][end].joined
            loops.append(
                self._join([entry], axis, end) if joined else Loop({entry: ONE}, 2 * axis + end)
            )
        return loops

    def _outflow(self) -> Vector:
        faces: list[tuple[Vector, Vector]] = []
        for axis, normal in enumerate(self._water.discharges):
            columns = [self._face_column(label, axis) for label in ("low", "high")]
            weight, ends = self._hydraulics.gravity * (columns[0].depth + columns[1].depth) / 2, []
            for k, column, push in zip((-1, 0), columns, ("above", "below")):
                flux = self._read("flux", axis, (axis, k))
                shares = (
                    self.program.read(self.program.work("affords", (axis, k + j))) for j in (0, 1)
                )
                share = apply("where", apply("less", 0.0, flux[self._water.depth]), *shares)
                ends.append([share * f for f in flux])
                rise = column.level - self._column().level
                ends[-1][normal] += self._row(push, axis, (axis, k)) + weight * rise
            faces.append((ends[0], ends[1]))
        return self._add_fall(self._sum_outflow(faces))

    def _bound_speeds(self, new: Vector) -> Vector:
        hydraulics, shifts = self._hydraulics, [(axis, k) for axis in self.axes for k in (-1, 1)]
        centre = hydraulics.to_column(self._state("old"), ZERO)
        fronts = (self._row("reach", axis, (axis, k)) for axis in self.axes for k in (-1, 0))
        rise = most(*(apply("abs", self._terrain("bed", k) - self._terrain("bed")) for k in shifts))
        around = most(*map(hydraulics.square_speed, [centre, *map(self._column, shifts)]))
        source = self.program.evaluate(self.system.source, new, CELL)
        return hydraulics.bound_speeds(new, source, centre, most(*fronts), around, rise)

    def _conclude(self, new: Vector) -> Loop:
        loop = super()._conclude(self._bound_speeds(new))
        state = [loop.assignments[Entry("new", k)] for k in self.fields]
        column = self._hydraulics.to_column(state, self._terrain("bed"))
        rows: dict[object, Formula] = {"level": column.level}
        rows |= {("speed", k): speed for k, speed in column.speeds.items()}
        for k in self.fields if self.system.rest else ():
            rows["departure", k] = state[k] - self._terrain(("rest", k))
        loop.assignments.update({self._entry("new", name): value for name, value in rows.items()})
        return loop

    def _extend(self, axis: int, end: int) -> dict[Entry, Formula]:
        """The level and the speeds go on past a side only where the water does."""
        cells, ghosts = self._look_inwards(axis, end), {}
        dry = self._hydraulics.is_dry(
            least(*(self._stored("new", self._water.depth, k) for k in cells))
        )
        for name in self.rows[: self.rows.index(("speed", self._carried[-1])) + 1]:
            means = [self._stored("new", name, cell) for cell in cells]
            step = ZERO if self.system.sides[axis][end].margin else continue_slope(means)
            ghosts[self._entry("new", name)] = means[0] + apply("where", dry, 0.0, step)
        return ghosts
