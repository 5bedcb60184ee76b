"""Shallow water over a bed on polygons: at rest it stays at rest, and no depth is negative.

The depth h, the level η and the discharge get limited gradients (Audusse and others 2004), and on a
face two columns meet as ../columns.py says, turned to its normal. Inside itself a cell feels the
force g h ∇η, as a sum over its faces. The predictor steps the speeds, and no face starts faster
than the cells around it. Gradients of the speeds would be unstable over a rough bed.

A limiter on polygons keeps a face within the range of all the neighbours, and not of the one beyond
it. So a bank could sink below the lake beside it, and its face is lifted back. Water that is fast
enough to climb a bank or step is neither held nor slowed by it. These rules are ours.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

from ....law.statement import Water
from ....rounding import TINY
from ....symbolic.formula import ONE, ZERO, Formula, apply, as_formula, clip, least, most, total
from ....symbolic.matrices import Vector, dot
from ..columns import Column, Hydraulics
from ..program import CELL
from ..system import Side, System
from ..terrain import NO_CREST
from .program import CENTRE, CREST, FACE, MIDDLE, OWN_FACE, link_cell, link_half, link_neighbour
from .scheme import MeshScheme
from .stencil import Rows

_SLIDING = 0.02
"""A film is judged by this share of the bed's rise. With all of it, a shore is of first order."""
_JUMP = 0.2
"""Speeds that differ by this share of a wave's have no gradient left, or a jump would slosh."""
_UNEVEN, _CALM = (0.1, 0.4), 0.1
"""Where depths differ much, gradients would make eddies grow. So those of the speeds fade out as
the least depth around a cell falls through the `_UNEVEN` shares of the greatest. That of the level
fades too, unless it tilts by the share `_CALM` of the depth."""


def _ramp(value: Formula, start: float, end: float) -> Formula:
    """From 0 at the `start` to 1 at the `end`. A switch would flicker, and make a flow noisy."""
    return clip((value - start) * (1 / (end - start)), 0.0, 1.0)


class MeshWaterScheme(MeshScheme):
    """The scheme of a system with `water`. A cell also has the rows of its level and speeds."""

    def __init__(
        self, system: System, sides: Sequence[Side], slots: int, watched: Sequence[Formula]
    ) -> None:
        super().__init__(system, sides, slots, watched)
        assert system.water is not None
        self._water: Water = system.water
        self.vanishing, self._depth = self._water.depth, ("u", self._water.depth)
        self._carried = [k for k in self.fields if k != self._water.depth]

    @cached_property
    def _hydraulics(self) -> Hydraulics:
        [gravity] = self.evaluate([self._water.gravity], [], CELL)
        return Hydraulics(self._water, gravity, self.system.film)

    def _column(self) -> Column:
        speeds = {k: self._get(("v", k)) for k in self._carried}
        return Column(self._get(self._depth), self._get("level"), speeds)

    def _look_at(self, slot: int) -> Column:
        """A column of the stencil, at the present time."""
        depth, *speeds = self._look([self._depth, *(("v", k) for k in self._carried)], slot)
        cell = link_neighbour(slot)
        bed = self._get("level", cell) - self._get(self._depth, cell)
        return Column(most(depth, 0.0), bed + most(depth, 0.0), dict(zip(self._carried, speeds)))

    def _compare(self, others: Sequence[Column], rise: Formula) -> dict[Hashable, list[Formula]]:
        """The differences to the `others`. The bed's are `rise` at most.

        Water knows nothing of the height of a dry bank, or of what lies behind a crest. On a slope,
        the middle of a face may be above both centres, which is no such crest.
        """
        is_dry, centre, gaps = self._hydraulics.is_dry, self._column(), list[Vector]()
        is_wet, tilts = 1 - is_dry(centre.depth), list[Formula]()
        for other in others:
            tilt = other.level - centre.level
            tilts.append(apply("where", is_wet * is_dry(other.depth), least(tilt, 0.0), tilt))
        slope = least(rise, most(*(apply("abs", tilt) for tilt in tilts)))
        crests = [*(self._get(("crest", slot)) for slot in self.slots), as_formula(NO_CREST)]
        for other, tilt, crest in zip(others, tilts, crests):
            dry = is_dry(other.depth)
            shears = [(1 - dry) * (v - centre.speeds[k]) for k, v in other.speeds.items()]
            hidden = apply("less", most(centre.level, other.level) + slope / 2, crest)
            seen: Vector = [other.depth - centre.depth, tilt, *shears]
            gaps.append([apply("where", hidden, 0.0, gap) for gap in seen])
        labels = [self._depth, "level", *(("v", k) for k in self._carried)]
        return dict(zip(labels, map(list, zip(*gaps))))

    def _reconstruct(self, dt: Formula, per_tick: Formula) -> Rows:
        """The slope under the label of a speed v is h ∇v = ∇q − v ∇h."""
        centre, others = self._column(), [*map(self._look_at, self.around)]
        beds = [column.level - column.depth for column in (centre, *others)]
        rows: Rows = {
            "around": apply("sqrt", most(*map(self._hydraulics.square_speed, (centre, *others)))),
            "rise": most(*(apply("abs", bed - beds[0]) for bed in beds[1:])),
        }
        gaps, slopes = self._compare(others, rows["rise"]), dict[Hashable, Vector]()
        depths = [column.depth for column in (centre, *others[:-1])]
        evenness = _ramp(least(*depths) / most(*depths, TINY), *_UNEVEN)
        tilt = most(*(apply("abs", gap) for gap in gaps["level"][:-1]))
        per_depth = 1 / most(centre.depth, TINY)
        tilting = most(evenness, _ramp(tilt * per_depth, 0.0, _CALM))
        fit = self._fit(gaps[self._depth][:-1])
        slopes[self._depth] = self._limit(fit, gaps[self._depth], self._water.depth, centre.depth)
        fit = [tilting * slope for slope in self._fit(gaps["level"][:-1])]
        slopes["level"] = self._limit(fit, gaps["level"], self._water.depth)
        shears = zip(*(gaps["v", k][:-1] for k in self._water.discharges))
        jump = most(*(dot(shear, shear) for shear in shears))
        froude = apply("sqrt", jump * per_depth * (1 / self._hydraulics.gravity))
        smoothness = evenness * _ramp(froude, _JUMP, 0.0)
        for k in self._carried:
            fit = self._fit([other.depth * gap for other, gap in zip(others[:-1], gaps["v", k])])
            room = [smoothness * centre.depth * gap for gap in gaps["v", k]]
            slopes["v", k] = self._limit(fit, room, k)
        rows |= {(z, label): f for label in slopes for z, f in zip(("∂x", "∂y"), slopes[label])}
        return rows | {("∂t", z): per_tick * f for z, f in self._predict(slopes, dt).items()}

    def _predict(self, slopes: Mapping[Hashable, Vector], dt: Formula) -> Rows:
        """The changes of the depth and the speeds."""
        water, centre = self._water, self._column()
        velocity = [centre.speeds[k] for k in water.discharges]
        spreading = total(slopes["v", k][axis] for axis, k in enumerate(water.discharges))
        outflow = {water.depth: spreading + dot(velocity, slopes[self._depth])}
        for k, speed in centre.speeds.items():
            outflow[k] = speed * outflow[water.depth] + dot(velocity, slopes["v", k])
        for k, tilt in zip(water.discharges, slopes["level"]):
            outflow[k] += self._hydraulics.gravity * centre.depth * tilt
        change = self._advance(self._list("u"), [dt * outflow[k] for k in self.fields], dt)
        rising = change[water.depth]
        per_depth = 1 / most(centre.depth + rising, centre.depth, self.system.film)
        gains: Rows = {
            ("v", k): (change[k] - rising * v) * per_depth for k, v in centre.speeds.items()
        }
        return {self._depth: rising, **gains}

    def _turn(self, values: dict[int, Formula], sign: int = 1) -> dict[int, Formula]:
        """A vector's components along the normal and the face; or with the `sign` -1, back."""
        (i, j), (nx, ny) = self._water.discharges, self._normal()
        a, b, ny = values[i], values[j], sign * ny
        return values | {i: a * nx + b * ny, j: b * nx - a * ny}

    def _face_column(self, end: int) -> tuple[Column, Formula]:
        """A cell's column on the face, and that face's part of the force g h ∇η."""
        cell, since = link_cell(end), self._wait(end)
        first, rise = self._get(self._depth, cell), self._rise(self._depth, end)
        top, speeds = self._get("around", cell), {}
        for k in self._carried:
            speed, is_flow = self._get(("v", k), cell), k in self._water.discharges
            speed += self._rise(("v", k), end) / most(
                first + rise, self.system.film if is_flow else first, TINY
            )
            speed = clip(speed, -top, top) if is_flow else speed
            speeds[k] = speed + since * self._get(("∂t", ("v", k)), cell)
        rising, tilt = since * self._get(("∂t", self._depth), cell), self._rise("level", end)
        depth, inside = most(first + rise + rising, 0.0), most(first + rising, 0.0)
        column = Column(depth, self._get("level", cell) + tilt + rising, speeds)
        return column, self._hydraulics.gravity * (depth + inside) / 2 * tilt

    def _find_crest(self) -> Formula:
        [height] = self.evaluate([self._water.bed], [], CREST, OWN_FACE)
        return apply("where", self._get("has_crest", OWN_FACE), height, NO_CREST)

    def _measure_speed(self, column: Column) -> Formula:
        """Of the fastest wave along the normal, in a column that is turned to it."""
        moving = apply("abs", column.speeds[self._water.discharges[0]])
        fastest = moving + self._hydraulics.wave_speed(column.depth)
        return apply("where", self._hydraulics.is_dry(column.depth), 0.0, fastest)

    def _measure_lever(self, column: Column, end: int) -> Formula:
        """A face that is deeper than its cell changes that cell's speed so many times as fast."""
        depth = most(self._get(self._depth, link_cell(end)), self.system.film)
        return clip(column.depth / depth, 1.0, len(self.slots))

    def _add_push(self, carried: Vector, push: Formula) -> list[Formula]:
        """The flux in x and y. A face out of a cell that runs dry carries only a share."""
        flux = {k: self._get("share", OWN_FACE) * f for k, f in enumerate(carried)}
        flux[self._water.discharges[0]] += push
        return list(self._turn(flux, -1).values())

    def _lift_bank(self, column: Column, end: int, beyond: Column, head: Formula) -> Column:
        """A `column`, whose bed the water `beyond` cannot climb with that kinetic `head`."""
        own, other = link_cell(end), link_cell(1 - end)
        depth = self._get(self._depth, own)
        bed = self._get("level", own) - depth
        is_bank = apply("less", self._get("level", other) + head, bed)
        is_bank *= apply("less", depth, sum(_UNEVEN) / 2 * self._get(self._depth, other))
        lifted = apply("where", is_bank, least(bed, beyond.level) + column.depth, NO_CREST)
        return column._replace(level=most(column.level, lifted))

    def _meet(self) -> tuple[list[Vector], list[Rows]]:
        hydraulics, (normal, along) = self._hydraulics, self._water.discharges
        faces, forces = zip(*map(self._face_column, (0, 1)))
        a, b = (column._replace(speeds=self._turn(column.speeds)) for column in faces)
        towards = most(a.speeds[normal], 0.0), least(b.speeds[normal], 0.0)
        heads = [v * v * (0.5 / hydraulics.gravity) for v in towards]
        columns = a, b = self._lift_bank(a, 0, b, heads[1]), self._lift_bank(b, 1, a, heads[0])
        beds = [column.level - column.depth for column in columns]
        top = most(*beds, crest := self._find_crest())
        braking = most(1 - most(*heads) / most(top - least(*beds), TINY), 0.0)
        *carried, below, above, reach = hydraulics.meet(0, a, b, crest, braking)
        # What HLL adds to the upwind flux along the face. On triangles, eddies would else grow.
        depth = most(least(a.level, b.level) - top, 0.0)
        mixing = depth * hydraulics.wave_speed(depth) - apply("abs", carried[self._water.depth])
        carried[along] += most(mixing, 0.0) * (a.speeds[along] - b.speeds[along]) / 2
        speeds = [self._measure_speed(column) for column in columns]
        rows: list[Rows] = []
        for end, (own, column) in enumerate(zip(speeds, columns)):
            speed = apply("where", reach, most(*speeds), own) * self._measure_lever(column, end)
            rows.append({"speed": speed, "reach": reach})
        fluxes: list[Vector] = [
            self._add_push(carried, a + b) for a, b in zip((below, above), forces)
        ]
        return self._diffuse(fluxes, rows, None)

    def _cross_side(self, side: Side) -> tuple[Vector, Rows]:
        """Data meet the inner column as a neighbour would. Any other side has its own flux."""
        hydraulics, water, (column, force) = self._hydraulics, self._water, self._face_column(0)
        [bed] = self.evaluate([water.bed], [], MIDDLE if side.open else FACE, OWN_FACE)
        inner = hydraulics.stand(column, bed)
        state, flux, _ = self._cross(side, inner)
        pair = [
            c._replace(speeds=self._turn(c.speeds))
            for c in (column, hydraulics.to_column(state, bed))
        ]
        if side.state is None or self.system.is_data(side):
            *carried, push, _, reach = hydraulics.meet(0, pair[0], pair[1], self._find_crest())
        else:
            turned = self._turn(dict(enumerate(flux)))
            turned[water.discharges[0]] -= hydraulics.gravity * inner[water.depth] ** 2 / 2
            weir = None if water.depth in side.fixed else self._find_crest()
            *carried, push, _, reach = hydraulics.spill(
                0, 1, [*turned.values()], pair[0], pair[1], weir
            )
        flow = apply("abs", carried[water.depth])
        is_idle = hydraulics.is_dry(column.depth) * apply("less", flow, self.system.film**1.5)
        speed = apply("where", is_idle, 0.0, most(*map(self._measure_speed, pair)))
        speed *= clip(inner[water.depth] / most(column.depth, self.system.film), 1.0, 2.0)
        speed *= self._measure_lever(column, 0)
        return self._add_push(carried, push + force), {"speed": speed, "reach": reach}

    def _finish(self, new: Vector) -> tuple[Vector, Formula, Rows]:
        hydraulics, [bed] = self._hydraulics, self.evaluate([self._water.bed], [], CENTRE)
        fronts = most(*(self._get("reach", link_half(slot)) for slot in self.slots))
        source = self.evaluate(self.system.source, new, CELL)
        old = hydraulics.to_column(self._list("u"), ZERO)
        u = hydraulics.bound_speeds(
            new, source, old, fronts, self._get("around") ** 2, _SLIDING * self._get("rise")
        )
        column = hydraulics.to_column(u, bed)
        u[self._water.depth] = column.depth
        return u, ONE, {"level": column.level, **{("v", k): v for k, v in column.speeds.items()}}
