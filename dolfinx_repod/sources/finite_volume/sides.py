"""A scheme's loops over the sides of its grid: the fluxes through them, and the ghost cells."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from ...law.fluxes import hll
from ...symbolic.formula import ZERO, Formula, apply, least, most, total
from ...symbolic.matrices import Vector
from .limiters import continue_slope, minmod
from .program import INADMISSIBLE, Entry, Loop, Shift
from .stencil import Stencil
from .system import Side


def keep_finite(bound: Formula) -> Formula:
    """Zero in place of NaN. The state that gives it is caught by the rate of its own cell."""
    return apply("where", apply("less", bound, INADMISSIBLE), bound, 0.0)


def penalise_side(
    states: Sequence[Vector],
    fluxes: Sequence[Vector],
    slow: Formula,
    fast: Formula,
    fixed: Collection[int],
    end: int,
) -> list[Formula]:
    """The flux on a side that reads the inner state. Of the two `states`, its own is the `end`-th.

    That is F(u_side) + |speed| (u − u_side) outwards, as in the DG scheme, which is exact for
    each component whose flux the side prescribes. But as far as u − u_side is a wave that
    enters, F(u_side) is the upwind flux already, and a penalty on top would be unstable.
    """
    leaving = most(fast if end else -slow, 0.0)  # zero where every wave enters
    flux, speed = list(fluxes[end]), (2 * end - 1) * least(most(-slow, fast), 2 * leaving)
    for k in set(range(len(flux))) - set(fixed):
        penalty = speed * (states[1 - end][k] - states[end][k])
        flux[k] += minmod(penalty, penalty + fluxes[1 - end][k] - flux[k])
    return flux


class Sides(Stencil):
    """A side is the low or high `end`, 0 or 1, of an `axis`."""

    def _on_face(self, state: Vector, mean: Vector, axis: int, end: int, cell: Shift) -> Vector:
        """What a `state` of the `cell` with this `mean` is on its low or high face."""
        return state

    def _outside(
        self, side: Side, axis: int, end: int, inner: Vector
    ) -> tuple[Vector, Formula, Formula]:
        """A side's state, and bounds on the wave speeds between it and the `inner` one."""
        stated, face = side.state, (axis, -end)
        outer = inner if stated is None else self.program.evaluate(stated, inner, axis, face)
        speeds = [self._speeds(axis, u, axis, face)[k] for u in (inner, outer) for k in (0, 1)]
        speeds += self._speeds_between(axis, inner, outer, face)
        return outer, least(*speeds), most(*speeds)

    def _cross_side(self, side: Side, axis: int, end: int, inner: Vector) -> Vector:
        """Data meet the inner state in HLL. Any other side gets its own flux."""
        outward = 2 * end - 1
        outer, slow, fast = self._outside(side, axis, end, inner)
        states = (outer, inner)[::-outward]
        fluxes: list[Vector] = [
            self.program.evaluate(self.system.fluxes[axis], u, axis, (axis, -end)) for u in states
        ]
        if self.system.is_data(side):
            return hll(states[0], states[1], fluxes, slow, fast)
        return penalise_side(states, fluxes, slow, fast, side.fixed, end)

    def _side_fluxes(self, side: Side, axis: int, end: int) -> Vector:
        """The values of the `_flux_entries`."""
        inner = self._read(("low", "high")[end], axis, (axis, 1 - 2 * end))
        _, slow, fast = self._outside(side, axis, end, inner)
        return [*self._cross_side(side, axis, end, inner), *[most(-slow, fast)] * self.nonconvex]

    def _blend_side(self, axis: int, end: int) -> Loop:
        """A face that is partly a breach and partly a wall gets its share of either flux."""
        side, face = self.system.sides[axis][end], (axis, -end)
        if side.joined:  # both ends get the flux of the high one
            return self._join([] if end else self._flux_entries(axis), axis, end)
        parts = []
        for state, flag in self.program.split_cases(side.state or []).items():
            [share] = self.program.evaluate([flag], [], axis, face)
            fluxes = self._side_fluxes(replace(side, state=list(state) or None), axis, end)
            parts.append([apply("where", share, share * flux, 0.0) for flux in fluxes])
        fluxes = [total(shares) for shares in zip(*parts)]
        return Loop(dict(zip(self._flux_entries(axis, face), fluxes)), 2 * axis + end)

    def _look_inwards(self, axis: int, end: int) -> list[Shift]:
        """More cells than a shock is smeared over, so that one which leaves lends no slope."""
        return [(axis, k * (1 - 2 * end)) for k in range(1, 6)]

    def _extend(self, axis: int, end: int) -> dict[Entry, Formula]:
        """Continue the state past a side by a limited slope, and past a margin by none."""
        cells = zip(*(self._state("new", cell) for cell in self._look_inwards(axis, end)))
        flat = self.system.sides[axis][end].margin
        return {
            Entry("new", k): means[0] + (ZERO if flat else continue_slope(means))
            for k, means in enumerate(cells)
        }

    def _fill_ghosts(self, axis: int, end: int) -> Loop:
        """The rate in a ghost cell is the side's own."""
        side = self.system.sides[axis][end]
        if side.joined:
            return self._join([self._entry("new", name) for name in self.rows], axis, end)
        inward = (axis, 1 - 2 * end)
        mean = self._state("new", inward)
        _, slow, fast = self._outside(side, axis, end, self._on_face(mean, mean, axis, end, inward))
        rate = self._per_length(axis, inward) * most(-slow, fast)
        rows = {"rate": keep_finite(rate)}
        if self.system.steady:
            rows = {"local_rate": rows["rate"], "rate": ZERO}
        stored = {self._entry("new", name): value for name, value in rows.items()}
        return Loop(self._extend(axis, end) | stored, 2 * axis + end)
