"""A map of x that holds each standing shock at one place, whatever the parameters.

The map is piecewise linear, and takes each shock to where it is in one base flow. Outside the reach
that the shocks travel it is the identity, so that a bed's features stay in place. Each shock's
position is a polynomial in the parameters. This is landmark registration (Kneip and Gasser 1992).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....parameters.box import Box
from ....rounding import NOISE, ROUNDING
from ....symbolic.formula import Formula, Operand, apply
from ....types import Array
from .flow import Flow
from .polynomials import NEGLIGIBLE, Fit, fit_greedily

_MARGIN = 0.5
"""The map reaches past the shocks' travel by this share of it, which bounds its stretch."""


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The map takes the shocks, whose positions `fit` gives, to the inner ones of its `knots`.

    The first and last knot stay in place. Without a `fit`, no shock moves.
    """

    knots: Array
    fit: Fit | None = None

    @classmethod
    def find(cls, units: Array, flows: list[Flow], base: Flow, active: list[int]) -> Landmarks:
        """From the `flows` at `units` (n, P) of the unit box that have the `base`'s shocks."""
        rows = [k for k, flow in enumerate(flows) if len(flow.shocks) == len(base.shocks)]
        places = np.array([flows[k].shocks for k in rows])
        travel = np.ptp(places, axis=0).max(initial=0.0)
        if travel < NEGLIGIBLE:
            return cls(np.array([0.0, 1.0]))
        fit = fit_greedily(units[rows], places, np.ones(len(base.shocks)), active)
        reached = np.vstack([places, fit(units)])
        ends = np.clip([reached.min() - _MARGIN * travel, reached.max() + _MARGIN * travel], 0, 1)
        return cls(np.array([ends[0], *base.shocks, ends[1]]), fit)

    def _order(self, shocks: Sequence[Operand]) -> list[Formula]:
        """The knots before the map, kept apart and in order even if a shock has left the domain."""
        low, high = self.knots[[0, -1]].tolist()
        knots = [apply("add", low, 0.0)]
        for k, shock in enumerate(shocks):
            inside = apply("min", shock, high - (len(shocks) - k) * NOISE)
            knots.append(apply("max", inside, knots[-1] + NOISE))
        return [*knots, apply("add", high, 0.0)]

    def _predict(self, unit: Array) -> Array:
        shocks = [] if self.fit is None else self.fit(unit[None])[0].tolist()
        return np.array([knot.data for knot in self._order(shocks)])

    def _undo(self, points: Array, knots: Array) -> Array:
        """The inverse of the map that takes these `knots` to its own. A jump keeps its width."""
        sides = ROUNDING * np.array([-1, 1])
        before, after = ((line[:, None] + sides).ravel() for line in (knots, self.knots))
        return points + np.interp(points, after, before - after)

    def register(self, units: Array, flows: list[Flow], points: Array) -> Array:
        """The `flows` after their maps, at `points` (k,): (n, k, D).

        One that lacks a shock is mapped as if it had it where the fit says. If that is outside, the
        part that is squeezed out takes the nearest whole flow's values, to keep the fit smooth.
        """
        whole = np.array([len(flow.shocks) == len(self.knots) - 2 for flow in flows])
        knots = np.array([self._predict(unit) for unit in units])
        knots[whole, 1:-1] = [flow.shocks for flow, has in zip(flows, whole) if has]
        values = np.array([flow(self._undo(points, line)) for flow, line in zip(flows, knots)])
        for row, k in np.argwhere((np.diff(knots) < 2 * NOISE) & ~whole[:, None]):
            nearest = np.linalg.norm(units[whole] - units[row], axis=1).argmin()
            part = (self.knots[k] <= points) & (points <= self.knots[k + 1])
            values[row, part] = values[whole][nearest, part]
        return values

    def restore(self, unit: Array, points: Array, values: Array) -> Flow:
        """The flow at `unit` (P,) that has these `values` (k, D) at `points` after its map."""
        return Flow(self._undo(points, self._predict(unit)), values)

    def formula(self, box: Box, position: Formula, low: float, high: float) -> Formula:
        """The map at a `position` between `low` and `high`, in the law's inputs."""
        if self.fit is None:
            return position
        before = [low + (high - low) * knot for knot in self._order(self.fit.polynomials(box))]
        after = (low + (high - low) * self.knots).tolist()
        mapped = position
        for (a, b), (c, d) in zip(pairwise(before), pairwise(after)):
            piece = c + (d - c) / (b - a) * (position - a)
            mapped = apply("where", apply("less", a, position), piece, mapped)
        return apply("where", apply("less", before[-1], position), position, mapped)
