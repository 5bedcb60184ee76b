"""Two columns of shallow water that meet on a face of any grid.

By the hydrostatic reconstruction of Audusse and others (2004), their depths are cut to

    h* = max(0, η − z),    z = the higher of the two beds, or the crest between the two centres,

and meet in HLL. A cell feels that flux less g h*²/2, and a crest above the water is a wall.

Ours are these. The discharge passes a cut whole, up to critical flow, so a wave keeps its height
over a rough bed. What does not pass is slowed as at a wall.
"""

from __future__ import annotations

from typing import NamedTuple

from ...law.fluxes import hll
from ...law.statement import Water
from ...rounding import TINY
from ...symbolic.formula import ONE, ZERO, Formula, apply, clip, least, most, total
from ...symbolic.matrices import Vector

_THIN = 2.0
"""Water is a film if it is under this times what the bed rises from one cell to the next."""


class Column(NamedTuple):
    """The water on one side of a face. `speeds` has each field over the depth, by its number."""

    depth: Formula
    level: Formula
    speeds: dict[int, Formula]


class Hydraulics(NamedTuple):
    """The formulas of some `water` under this `gravity`. Ground under less than `film` is dry."""

    water: Water
    gravity: Formula
    film: float

    def is_dry(self, depth: Formula) -> Formula:
        return 1 - apply("less", self.film, depth)

    def wave_speed(self, depth: Formula) -> Formula:
        return apply("sqrt", self.gravity * depth)

    def front_speed(self, column: Column, depth: Formula) -> Formula:
        """How fast that `depth` of a column would run on to dry ground."""
        moving = most(*(apply("abs", column.speeds[k]) for k in self.water.discharges))
        return apply("where", self.is_dry(depth), 0.0, moving + 2 * self.wave_speed(depth))

    def meet(
        self, axis: int, left: Column, right: Column, crest: Formula, braking: Formula = ONE
    ) -> list[Formula]:
        """What the water carries; the push on the cell below and above; and the greatest speed.

        What does not pass is slowed by the share `braking` of a wall's push.
        """
        water, normal, gravity = self.water, self.water.discharges[axis], self.gravity
        top = most(left.level - left.depth, right.level - right.depth, crest)
        states, fluxes, pressures, waves, pushes, reaches = [], [], [], [], [], []
        for column in (left, right):
            depth, speed = clip(column.level - top, 0.0, column.depth), column.speeds[normal]
            wave, whole = self.wave_speed(depth), column.depth * speed
            passing = depth * most(apply("abs", speed), wave)
            flow = clip(whole, -passing, passing)
            through = flow / most(depth, TINY)
            states.append([depth, flow, ZERO])
            pressures.append(gravity * depth * depth / 2)
            fluxes.append([flow, flow * speed, pressures[-1]])
            waves += [through - wave, through + wave]
            wall = braking * self.wave_speed(column.depth)
            pushes.append(wall * (whole - flow) * (1 - depth / most(column.depth, TINY)))
            reaches.append(self.front_speed(column, depth))
        mass, momentum, pressure = hll(states[0], states[1], fluxes, least(*waves), most(*waves))
        upwind = apply("less", 0.0, mass)
        flux = {
            k: mass * apply("where", upwind, v, right.speeds[k]) for k, v in left.speeds.items()
        }
        flux |= {water.depth: mass, normal: momentum}
        below, above = pressure - pressures[0] + pushes[0], pressure - pressures[1] - pushes[1]
        return [*(flux[k] for k in sorted(flux)), below, above, most(*reaches)]

    def stand(self, column: Column, bed: Formula) -> list[Formula]:
        """The fields of a column as a side takes them: over its own `bed`, with the same level."""
        depth = most(column.level - bed, self.film)
        carrying = least(depth, 2 * column.depth)
        fields = {k: carrying * speed for k, speed in column.speeds.items()}
        return [fields.get(k, depth) for k in range(len(fields) + 1)]

    def spill(
        self, axis: int, end: int, flux: Vector, inner: Column, outer: Column, crest: Formula | None
    ) -> list[Formula]:
        """As `meet`, for a side's `flux` less the inner pressure. A `crest` is a weir."""
        normal = self.water.discharges[axis]
        push, flux = flux[normal], [ZERO if k == normal else f for k, f in enumerate(flux)]
        if crest is not None:
            above = most(most(inner.level, outer.level) - crest, 0.0)
            weir = above * self.wave_speed(above)
            share = least(weir / most(apply("abs", flux[self.water.depth]), TINY), 1.0)
            wall = self.wave_speed(inner.depth) * inner.depth * inner.speeds[normal]
            flux = [share * f for f in flux]
            push = share * push + (1 - share) * (2 * end - 1) * wall
        return [*flux, push, push, most(*(self.front_speed(c, c.depth) for c in (inner, outer)))]

    def square_speed(self, column: Column) -> Formula:
        return total(column.speeds[k] ** 2 for k in self.water.discharges)

    def bound_speeds(
        self,
        new: Vector,
        source: Vector,
        old: Column,
        fronts: Formula,
        around: Formula,
        rise: Formula,
    ) -> list[Formula]:
        """The `new` state, in which no water outruns the `fronts`, and no film slides freely.

        A falling shore leaves a film behind, which only friction would slow. Without any, it is no
        faster than the water `around` it (a squared speed), or than a fall through half of the
        bed's `rise` makes it.
        """
        discharges, depth = self.water.discharges, most(new[self.water.depth], 0.0)
        reach = most(fronts, apply("sqrt", self.square_speed(old)) + 2 * self.wave_speed(depth))
        braked = apply("less", total(source[k] * new[k] for k in discharges), 0.0)
        slides = (1 - braked) * apply("less", depth, _THIN * rise)
        among = apply("sqrt", most(around, self.gravity * rise))
        reach = apply("where", slides, least(reach, among), reach)
        flow = apply("sqrt", total(new[k] ** 2 for k in discharges))
        kept = apply("where", self.is_dry(depth), 0.0, least(depth * reach / most(flow, TINY), 1.0))
        return [kept * q if k in discharges else q for k, q in enumerate(new)]

    def to_column(self, state: Vector, bed: Formula) -> Column:
        depth = most(state[self.water.depth], 0.0)
        per_depth = apply("where", self.is_dry(depth), 0.0, 1 / depth)
        speeds = {k: state[k] * per_depth for k in range(len(state)) if k != self.water.depth}
        return Column(depth, depth + bed, speeds)
