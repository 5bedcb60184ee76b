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
from ...symbolic.formula import ZERO, Formula, apply, clip, least, most
from ...symbolic.matrices import Vector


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

    def meet(self, axis: int, left: Column, right: Column, crest: Formula) -> list[Formula]:
        """What the water carries; the push on the cell below and above; and the greatest speed."""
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
            wall = self.wave_speed(column.depth)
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

    def to_column(self, state: Vector, bed: Formula) -> Column:
        depth = most(state[self.water.depth], 0.0)
        per_depth = apply("where", self.is_dry(depth), 0.0, 1 / depth)
        return Column(
            depth,
            depth + bed,
            {k: state[k] * per_depth for k in range(len(state)) if k != self.water.depth},
        )
