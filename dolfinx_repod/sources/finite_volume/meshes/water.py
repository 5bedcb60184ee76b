"""Shallow water over a bed on polygons: at rest it stays at rest, and no depth is negative.

The depth h, the level η and the discharge get limited gradients (Audusse and others 2004), and on a
face two columns meet as ../columns.py says, turned to its normal. Inside itself a cell feels the
force g h ∇η, as a sum over its faces. The predictor steps the speeds, and no face starts faster
than the cells around it. Gradients of the speeds would be unstable over a rough bed.

A limiter on polygons keeps a face within the range of all the neighbours, and not of the one beyond
it. So a bank could sink below the lake beside it. Its face is lifted back; that rule is ours.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

from ....law.statement import Water
from ....symbolic.formula import ONE, ZERO, Formula, apply, clip, least, most, total
from ....symbolic.matrices import Vector, dot
from ..columns import Column, Hydraulics
from ..program import CELL
from ..system import Side, System
from ..terrain import NO_CREST
from .program import (
    CENTRE,
    CREST,
    FACE,
    MIDDLE,
    OWN_FACE,
    link_cell,
    link_half,
    link_neighbour,
)
from .scheme import MeshScheme
from .stencil import Rows

_BANK = 0.25
"""A cell above its neighbour's level is a bank, if it has under this share of that one's depth."""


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

    def _compare(self, slot: int) -> tuple[Column, dict[Hashable, Formula]]:
        """A column of the stencil, and its differences from the cell's, by the label of a slope."""
        hydraulics, centre, cell = self._hydraulics, self._column(), link_neighbour(slot)
        depth, *speeds = self._look([self._depth, *(("v", k) for k in self._carried)], slot)
        depth, bed = most(depth, 0.0), self._get("level", cell) - self._get(self._depth, cell)
        other = Column(depth, bed + depth, dict(zip(self._carried, speeds)))
        dry = hydraulics.is_dry(depth)
        gaps = {self._depth: depth - centre.depth, "level": other.level - centre.level}
        for k, speed in other.speeds.items():
            flow, mixing = depth * speed - self._get(("u", k)), speed - centre.speeds[k]
            gaps["v", k] = flow if k in self._water.discharges else (1 - dry) * mixing
        # Water knows nothing of what lies behind a crest, or of the height of a dry bank.
        is_bank = dry * (1 - hydraulics.is_dry(centre.depth))
        gaps["level"] = apply("where", is_bank, least(gaps["level"], 0.0), gaps["level"])
        hidden = apply("less", most(centre.level, other.level), self._get(("crest", slot)))
        return other, {label: apply("where", hidden, 0.0, gap) for label, gap in gaps.items()}

    def _reconstruct(self, dt: Formula, per_tick: Formula) -> Rows:
        """The slope under a velocity's label is that of its discharge."""
        centre, (others, gaps) = self._column(), zip(*map(self._compare, self.slots))
        top = apply("sqrt", most(*map(self._hydraulics.square_speed, (centre, *others))))
        caps = {("v", k): [2 * top * centre.depth] * 2 for k in self._water.discharges}
        caps[self._depth], slopes = [centre.depth], {}
        for label, k in zip(gaps[0], [self._water.depth] * 2 + self._carried):
            slopes[label] = self._limit([each[label] for each in gaps], k, caps.get(label, ()))
        beds = [column.level - column.depth for column in (centre, *others)]
        rows: Rows = {
            "around": top,
            "rise": most(*(apply("abs", bed - beds[0]) for bed in beds[1:])),
        }
        rows |= {(z, label): f for label in slopes for z, f in zip(("∂x", "∂y"), slopes[label])}
        return rows | {("∂t", z): per_tick * f for z, f in self._predict(slopes, dt).items()}

    def _predict(self, slopes: Mapping[Hashable, Vector], dt: Formula) -> Rows:
        """The changes of the depth and the speeds."""
        water, centre = self._water, self._column()
        velocity = [centre.speeds[k] for k in water.discharges]
        spreading = total(slopes["v", k][axis] for axis, k in enumerate(water.discharges))
        outflow = {water.depth: spreading}
        for k, speed in centre.speeds.items():
            along = dot(velocity, slopes["v", k])
            if k in water.discharges:
                weight = self._hydraulics.gravity * centre.depth
                along += weight * slopes["level"][water.discharges.index(k)]
                outflow[k] = speed * (spreading - dot(velocity, slopes[self._depth])) + along
            else:
                outflow[k] = speed * spreading + centre.depth * along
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
        per_depth, top = 1 / most(first + rise, self.system.film), self._get("around", cell)
        speeds = {}
        for k in self._carried:
            speed = self._get(("v", k), cell)
            if k in self._water.discharges:
                speed = clip((first * speed + self._rise(("v", k), end)) * per_depth, -top, top)
            else:
                speed += self._rise(("v", k), end)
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
        return apply(
            "where",
            self._hydraulics.is_dry(column.depth),
            0.0,
            moving + self._hydraulics.wave_speed(column.depth),
        )

    def _add_push(self, carried: Vector, push: Formula) -> list[Formula]:
        """The flux in x and y. A face out of a cell that runs dry carries only a share."""
        flux = {k: self._get("share", OWN_FACE) * f for k, f in enumerate(carried)}
        flux[self._water.discharges[0]] += push
        return list(self._turn(flux, -1).values())

    def _damp_shear(self, columns: Sequence[Column], flow: Formula) -> Formula:
        """What HLL adds to the upwind flux along a face. On triangles, eddies would else grow."""
        top = most(*(column.level - column.depth for column in columns), self._find_crest())
        depth = most(least(*(column.level for column in columns)) - top, 0.0)
        left, right = (column.speeds[self._water.discharges[1]] for column in columns)
        mixing = depth * self._hydraulics.wave_speed(depth) - apply("abs", flow)
        return most(mixing, 0.0) * (left - right) / 2

    def _meet(self) -> tuple[list[Vector], list[Rows]]:
        columns, forces = [], []
        depths, levels = (
            [self._get(z, link_cell(k)) for k in (0, 1)] for z in (self._depth, "level")
        )
        faces = [self._face_column(end) for end in (0, 1)]
        for end, (column, force) in enumerate(faces):
            bed, beyond = levels[end] - depths[end], faces[1 - end][0].level
            is_bank = apply("less", levels[1 - end], bed) * apply(
                "less", depths[end], _BANK * depths[1 - end]
            )
            level = most(
                column.level, apply("where", is_bank, least(bed, beyond) + column.depth, NO_CREST)
            )
            columns.append(Column(column.depth, level, self._turn(column.speeds)))
            forces.append(force)
        *carried, below, above, reach = self._hydraulics.meet(
            0, columns[0], columns[1], self._find_crest()
        )
        carried[self._water.discharges[1]] += self._damp_shear(columns, carried[self._water.depth])
        speeds = [self._measure_speed(column) for column in columns]
        rows: list[Rows] = [
            {"speed": apply("where", reach, most(*speeds), own), "reach": reach} for own in speeds
        ]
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
        if side.state is None or self._is_data(side):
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
        return self._add_push(carried, push + force), {"speed": speed, "reach": reach}

    def _finish(self, new: Vector) -> tuple[Vector, Formula, Rows]:
        hydraulics, [bed] = self._hydraulics, self.evaluate([self._water.bed], [], CENTRE)
        fronts = most(*(self._get("reach", link_half(slot)) for slot in self.slots))
        source, old = (
            self.evaluate(self.system.source, new, CELL),
            hydraulics.to_column(self._list("u"), ZERO),
        )
        u = hydraulics.bound_speeds(
            new, source, old, fronts, self._get("around") ** 2, self._get("rise")
        )
        column = hydraulics.to_column(u, bed)
        u[self._water.depth] = column.depth
        return u, ONE, {"level": column.level, **{("v", k): v for k, v in column.speeds.items()}}
