"""A river's surveyed sections, as tables of the depth d above the lowest point and of the station.

A section has the width B(d) at the surface, the area A = ∫B dd and the moment I = ∫A dd. Between
two stations each is blended at equal depth, so a trapezoid's base and sides change linearly. Above
its ends a section goes on in vertical walls. All that lies under the surface is wet.

A part with the wetted perimeter P has the conveyance A^(5/3) / P^(2/3), less Manning's coefficient.
The channel and its two banks are separate parts (Chow 1959, section 6-5).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator, PPoly

from ..rounding import TINY
from ..symbolic.formula import Formula, lookup, sort_nodes, variable, variables
from ..symbolic.layers import Layers
from ..symbolic.piecewise import Piecewise
from ..types import Array
from .statement import Statement

_LADDER = np.geomspace(1e-4, 4, 90)
"""The depths at which a conveyance is tabulated, as shares of the greatest height of a section.
A cubic between them is good to about 1e-4."""
_BANK = 0.1
"""A bank stands out from its side's convex hull by this share of its height. Less is roughness."""


@dataclass(frozen=True, eq=False)
class Section:
    """`offsets` (n,) that do not fall, the `heights` there, and the offsets of the two `banks`."""

    offsets: Array
    heights: Array
    banks: tuple[float, float]

    def find_area(self) -> PPoly:
        depths = np.unique(self.heights - self.heights.min())
        spans, lows, rises = np.diff(self.offsets), *self._measure_edges(self.heights)
        widths = _find_wet_shares(depths, lows, rises) @ spans
        highs = np.maximum(self.heights[1:], self.heights[:-1]) - self.heights.min()
        crossed = (lows <= depths[:, None]) & (depths[:, None] < highs)
        flares = crossed @ np.divide(spans, rises, out=0 * spans, where=rises > 0)
        return PPoly([flares, widths], np.append(depths, 2 * depths[-1] + 1)).antiderivative()

    def find_conveyances(self, depths: Array) -> Array:
        """Those of the channel and of both banks, at rising `depths` (m,): (2, m)."""
        top = self.heights.max() + depths[-1]
        offsets, heights = np.pad(self.offsets, 1, "edge"), np.r_[top, self.heights, top]
        for bank in set(self.banks) - set(offsets):
            k, height = np.searchsorted(offsets, bank), np.interp(bank, offsets, heights)
            offsets, heights = np.insert(offsets, k, bank), np.insert(heights, k, height)
        spans, lows, rises = np.diff(offsets), *self._measure_edges(heights)
        # A flat that is only just wet must not add its whole perimeter to the layer below.
        wet = _find_wet_shares(np.nextafter(depths, -1), lows, rises)
        areas = wet * spans * (depths[:, None] - lows - wet * rises / 2)
        middles, rims = offsets[:-1] + spans / 2, wet * np.hypot(spans, rises)
        left, right = middles < self.banks[0], middles > self.banks[1]
        channel, *banks = (
            (areas @ part).clip(0) ** (5 / 3) / (rims @ part + TINY) ** (2 / 3)
            for part in (~left & ~right, left, right)
        )
        # A berm inside one part would else let more water carry less.
        return np.maximum.accumulate([channel, sum(banks)], axis=1)

    def _measure_edges(self, heights: Array) -> tuple[Array, Array]:
        """The depth of each edge's lower end, and its rise."""
        return np.minimum(heights[1:], heights[:-1]) - heights.min(), np.abs(np.diff(heights))


def _find_wet_shares(depths: Array, lows: Array, rises: Array) -> Array:
    """(depths, edges). A flat edge is wet from its own depth on."""
    above = depths[:, None] - lows
    return np.where(above >= rises, 1.0, above.clip(0, rises) / (rises + TINY))


def find_banks(offsets: Array, heights: Array) -> tuple[float, float]:
    """On each side of the lowest point, the shoulder that most stands out; or else the end."""
    lowest, banks = int(heights.argmin()), []
    for side in (slice(lowest, None, -1), slice(lowest, None)):
        y, z = np.abs(offsets[side] - offsets[lowest]), heights[side] - heights[lowest]
        hull = [0]
        while y[hull[-1]] < y[-1]:
            run, rise = y - y[hull[-1]], z - z[hull[-1]]
            hull.append(int(np.where(run > 0, rise / run.clip(TINY), np.inf).argmin()))
        excess = (z - np.interp(y, y[hull], z[hull])) * (y < y[-1])
        k = int(excess.argmax())
        banks.append(float(offsets[side][k if excess[k] > _BANK * z[k] else -1]))
    return banks[0], banks[1]


@dataclass(frozen=True, eq=False)
class Reach:
    """The `sections` at increasing `stations`. Its tables are read at a depth and a `place`."""

    stations: Array
    sections: Sequence[Section]

    @cached_property
    def bed(self) -> Piecewise:
        """The height of the lowest point."""
        return self._join(np.array([section.heights.min() for section in self.sections]))

    @cached_property
    def place(self) -> Piecewise:
        """The number of a station, and fractions between them."""
        return self._join(np.arange(len(self.stations), dtype=float))

    def _join(self, values: Array) -> Piecewise:
        pieces = Piecewise.join(self.stations, values).coefficients
        return Piecewise(self.stations, pieces, bounded=True)

    @cached_property
    def _areas(self) -> list[PPoly]:
        return [section.find_area() for section in self.sections]

    @cached_property
    def area(self) -> Layers:
        return Layers.blend(self._areas)

    @cached_property
    def moment(self) -> Layers:
        return Layers.blend([area.antiderivative() for area in self._areas])

    @cached_property
    def thrust(self) -> Thrust:
        """∂I/∂x − A ∂b/∂x: the push of the banks and the bed b, over gravity."""
        lengths, slopes = np.diff(self.stations), self.bed.coefficients[0]
        area = np.pad(self.area.coefficients, [(0, 0)] * 3 + [(1, 0)])
        pushes = self.moment.along.coefficients.T / lengths - area.T * slopes
        return Thrust(self.area.breaks, pushes.T, reach=self)

    @cached_property
    def height(self) -> float:
        """The greatest of any section; or a width, if all are flat."""
        heights = max(np.ptp(section.heights) for section in self.sections)
        return float(heights or np.ptp(self.sections[0].offsets))

    @cached_property
    def _depths(self) -> list[Array]:
        """Where each section is tabulated: on one ladder, and at its own points."""
        return [np.union1d(_LADDER * self.height, area.x[:-1]) for area in self._areas]

    @cached_property
    def conveyances(self) -> dict[str, Layers]:
        """Those of the "channel", the "banks" and the "whole"."""
        parts = [s.find_conveyances(d) for s, d in zip(self.sections, self._depths)]
        weights = {"channel": [1, 0], "banks": [0, 1], "whole": [1, 1]}
        return {
            name: Layers.blend([_smooth(d, weight @ k) for d, k in zip(self._depths, parts)])
            for name, weight in weights.items()
        }

    @cached_property
    def critical_depth(self) -> Layers:
        """The least depth at which √(A³/B) has a value, that of Q/√g."""
        curves = []
        for area, depths in zip(self._areas, self._depths):
            widths = area(np.nextafter(depths, -1).clip(0), 1)
            factors = np.maximum.accumulate(np.sqrt(area(depths) ** 3 / (widths + TINY)))
            slopes = np.diff(factors) / np.diff(depths)
            curves.append(PPoly([0 * slopes, slopes, factors[:-1]], depths))
        return Layers.blend(curves).inverted

    def find_narrowest(self, prominence: float) -> tuple[float, float] | None:
        """The station and the length of the shortest narrows or pool, if there is any.

        At one level, its area differs from that between its neighbours by this `prominence`.
        """
        x, beds, k = self.stations, self.bed(self.stations), np.arange(1, len(self.stations) - 1)
        share = (x[k] - x[k - 1]) / (x[k + 1] - x[k - 1])
        level = (1 - share) * beds[k - 1] + share * beds[k + 1] + self.height / 2
        before, area, after = (self.area(level - beds[j], j) for j in (k - 1, k, k + 1))
        k = k[np.abs(area - (1 - share) * before - share * after) > prominence * area]
        return min(zip(x[k], (x[k + 1] - x[k - 1]) / 2), key=lambda pair: pair[1], default=None)

    def read(self, table: Layers, value: Formula) -> Formula:
        """A `table` at a depth or another `value`, and at the input x."""
        return lookup(table, value, lookup(self.place, variable("x")))


def _smooth(depths: Array, values: Array) -> PPoly:
    """A rising cubic through the `values`, which goes on straight after the last."""
    curve = PchipInterpolator(depths, values)
    curve.extend([[0], [0], [curve(depths[-1], 1)], [values[-1]]], [2 * depths[-1]])
    return curve


@dataclass(frozen=True, eq=False)
class Thrust(Layers):
    """The table by which a law is known to be that of a `reach`."""

    reach: Reach | None = None


def encode_level(law: Statement) -> Statement:
    """The law with the level in its modes in place of the area, if that is its first field.

    The area has a kink at each station and wherever water leaves its banks, and the level has none.
    It is counted from the bed's chord, and times a usual width, so it is as large as the area.
    """
    if (reach := find_reach(law.source)) is None:
        return law
    area, *others = variables("u", len(law.state))
    reads = (node for node in sort_nodes(law.source) if node.data is reach.area.inverted)
    if not any(node.operands[0].inputs == area.inputs for node in reads):
        return law
    x, ends, half = variable("x"), reach.stations[[0, -1]], reach.height / 2
    width = float(reach.area(np.array(half), np.arange(len(reach.stations))).mean() / half)
    rise = lookup(reach.bed, x) - lookup(Piecewise.join(ends, reach.bed(ends)), x)
    encoded = [width * (reach.read(reach.area.inverted, area) + rise), *others]
    decoded = [reach.read(reach.area, area / width - rise), *others]
    return replace(law, problem=replace(law.problem, encoded=encoded, decoded=decoded))


def find_reach(source: Sequence[Formula]) -> Reach | None:
    """The reach whose thrust is in a law's `source`, if any."""
    return next((n.data.reach for n in sort_nodes(source) if isinstance(n.data, Thrust)), None)
