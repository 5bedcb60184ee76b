"""Saint-Venant's equations in a river of any section, for the wetted area A and the discharge Q:

    Aₜ + Qₓ = q,    Qₜ + (Q²/A + g I)ₓ = g (∂I/∂x − A ∂b/∂x) − g A Q |Q| / K² + min(q, 0) Q/A.

b is the height of the lowest point, and q the lateral inflow, which brings no momentum. The moment
I and the conveyance K are functions of x and the depth; see law/sections.py. Under a surface of the
width B, waves run at c = √(gA/B). The sides are those of shallow water, with A/B as its depth.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from numpy.typing import ArrayLike

import dolfinx_repod as repod

from ..law.tracing.expressions import stand_in
from ..law.types import Scalar, Vector
from ..rounding import TINY
from ..symbolic.formula import variable
from ..symbolic.layers import Layers
from ..types import Array
from .common import (
    Datum,
    Side,
    Where,
    absolute,
    check_datum,
    check_number,
    clip,
    read,
    read_rating_curve,
)
from .surveys import Banks, Sections, read_reach


class Channel:
    """A river between surveyed sections. Its law needs `fields`, `flux` and `source`.

    A side's data are as for `ShallowWater`, but a discharge is that of the whole section. If the
    bed can run dry, give the law `positive=["area"]`.

    Args:
        sections: `{station: (offsets, heights)}`, or the path of a table with a row for each point.
            The station is x.
        manning: Manning's coefficient: a number, a function of `(x, mu)`, or a `Table` of x.
        bank_manning: that beyond the banks, if it is another.
        banks: `{station: (left, right)}`, the offsets that part the channel from its floodplains.
            Where a station has none, they are the shoulders that most stand out.
        lateral: what enters for each unit of length: a number, a function of `(x, t, mu)`, or a
            `Table` of x.
        columns: the table's names for the station, the offset and the height, if they are unusual.
    """

    def __init__(
        self,
        sections: Sections,
        manning: Datum = 0.0,
        *,
        bank_manning: Datum | None = None,
        banks: Banks | None = None,
        lateral: Datum = 0.0,
        gravity: float = 9.81,
        columns: Sequence[str] | None = None,
    ) -> None:
        check_number("gravity", gravity, 0)
        check_datum("lateral", lateral)
        if bank_manning is not None:
            check_datum("bank_manning", bank_manning, 0)
        self._has_friction = callable(manning) or bank_manning is not None or manning != 0
        if self._has_friction:
            check_datum("manning", manning, 0)
        self._manning, self._bank_manning, self._lateral = manning, bank_manning, lateral
        self._reach = reach = read_reach(sections, banks, columns)
        self.gravity, self.stations = gravity, reach.stations.copy()
        self.x = float(reach.stations[0]), float(reach.stations[-1])
        self.banks = {x: s.banks for x, s in zip(reach.stations.tolist(), reach.sections)}
        self.bed = repod.Table(reach.stations, reach.bed(reach.stations))
        self._x = stand_in(variable("x"))  # a side is not told where it lies

    @property
    def fields(self) -> list[str]:
        return ["area", "discharge"]

    @property
    def derived(self) -> dict[str, Callable[..., Scalar]]:
        return {"level": self.level, "depth": self.depth}

    def conserved(self, depth: Scalar, velocity: Scalar) -> Vector:
        """The fields, wherever the law reads them. A negative depth is dry."""
        area = self._read(self._reach.area, depth)
        return [area, area * velocity]

    def depth(self, u: Vector, *_: Where) -> Scalar:
        """The height of the surface above the section's lowest point."""
        return self._read(self._reach.area.inverted, u[0])

    def level(self, u: Vector, *_: Where) -> Scalar:
        return self.depth(u) + stand_in(self._reach.bed, self._x)

    def find_level(self, area: ArrayLike, x: ArrayLike) -> Array:
        """The level for numbers that broadcast, such as those of a `Marcher`."""
        bed, place = self.bed(x), self._reach.place(np.asarray(x, float))
        return bed + self._reach.area.inverted(np.asarray(area, float), place)

    def flux(self, u: Vector, *_: Where) -> Vector:
        area, flow = u
        return [flow, flow**2 / area + self.gravity * self._read(self._reach.moment, self.depth(u))]

    def source(self, u: Vector, *where: Where) -> Vector:
        """The lateral inflow; the push of the bed and the banks, and their friction."""
        (area, flow), depth = u, self.depth(u)
        force = self.gravity * self._read(self._reach.thrust, depth)
        if self._has_friction:
            conveyance = self._sum_conveyances(depth, where)
            force -= self.gravity * area * flow * absolute(flow) / conveyance**2
        entering = read(self._lateral, self._place(self._lateral, where))
        if callable(self._lateral) or entering < 0:
            force += ufl.min_value(entering, 0) * flow / area
        return [entering, force]

    def wall(self, u: Vector, *_: Where) -> Vector:
        return [u[0], 0.0]

    def inflow(self, depth: Datum, velocity: Datum) -> Side:
        """A side that prescribes the whole state, as a supercritical stream needs."""
        check_datum("depth", depth, 0)
        check_datum("velocity", velocity)
        return lambda u, *where: self.conserved(*read((depth, velocity), where))

    def discharge(self, discharge: Datum) -> Side:
        """A side through which this `discharge` enters, such as a hydrograph.

        It enters at the critical depth at least. A negative one leaves, at most at critical flow.
        """
        check_datum("discharge", discharge)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            entering = read(discharge, where)
            critical = self._read(self._reach.critical_depth, entering / np.sqrt(self.gravity))
            area = ufl.max_value(u[0], self._read(self._reach.area, critical))
            return [area, self._limit_outflow(-entering, u, n)]

        return side

    def water_level(self, level: Datum) -> Side:
        """A side that holds the surface at `level`, as a lake or the tide does.

        Under a low level the outflow is critical. A supercritical one is left alone, unless the
        level drives a jump in. Water enters at most critically.
        """
        check_datum("level", level)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            inside, w, c = self.depth(u), u[1] * n[0] / u[0], self._wave_speed(u[0])
            critical = inside * (clip(w / c, -1, 1) + 2) ** 2 / 9
            held = read(level, where) - stand_in(self._reach.bed, self._x)
            depth = ufl.max_value(held - self._measure_jump(u, n), critical)
            area = self._read(self._reach.area, depth)
            speed = self._wave_speed(area, depth)
            outward = ufl.max_value(w + 2 * self.gravity * (inside - depth) / (c + speed), -speed)
            return [area, area * outward * n[0]]

        return side

    def rating_curve(self, curve: Callable[..., Scalar]) -> Side:
        """An outlet whose discharge follows the depth above the section's lowest point.

        The `curve` is a `Table` of the depth, or a function of the depth and then what the side
        gets, such as `(depth, t, mu)`. No more leaves than at critical flow. A supercritical
        outflow is left alone, unless the curve holds back enough to drive a jump in.
        """
        discharge = read_rating_curve(curve)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            depth = self.depth(u) + self._measure_jump(u, n)
            return [u[0], self._limit_outflow(discharge(depth, *where), u, n)]

        return side

    def normal_depth(self, slope: Datum) -> Side:
        """An outlet to uniform flow on this `slope`, where Q = K √slope."""
        check_datum("slope", slope, 0)
        if not self._has_friction:
            raise repod.InputError("a normal depth needs friction; give the channel manning=")
        return self.rating_curve(
            lambda depth, *where: self._sum_conveyances(depth, where) * read(slope, where) ** 0.5
        )

    def _read(self, table: Layers, value: Scalar) -> Scalar:
        return stand_in(table, value, stand_in(self._reach.place, self._x))

    def _place(self, datum: Datum, where: Sequence[Where]) -> Sequence[Where]:
        """A table is read at x, and not at the time."""
        return [self._x, where[-1]] if isinstance(datum, repod.Table) else where

    def _sum_conveyances(self, depth: Scalar, where: Sequence[Where]) -> Scalar:
        """The conveyance K at a `depth`: the sum over the parts, each with its own roughness."""
        parts = {"channel": self._manning, "banks": self._bank_manning}
        if self._bank_manning is None:
            parts = {"whole": self._manning}
        return sum(
            self._read(self._reach.conveyances[name], depth) * (1 / read(n, [self._x, where[-1]]))
            for name, n in parts.items()
            if n is not None
        )

    def _wave_speed(self, area: Scalar, depth: Scalar | None = None) -> Scalar:
        depth = self.depth([area]) if depth is None else depth
        width = self._read(self._reach.area.derivative, depth)
        return ufl.sqrt(self.gravity * absolute(area) / (width + TINY))

    def _limit_outflow(self, leaving: Scalar, u: Vector, n: Vector) -> Scalar:
        """The discharge if so much is `leaving`, but no more than arrives or is critical."""
        most = ufl.max_value(u[1] * n[0], u[0] * self._wave_speed(u[0]))
        return ufl.min_value(leaving, most) * n[0]

    def _measure_jump(self, u: Vector, n: Vector) -> Scalar:
        """The height of a standing jump in a supercritical outflow. It is exact in a rectangle."""
        c = self._wave_speed(u[0])
        froude = ufl.max_value(u[1] * n[0] / (u[0] * c), 1)
        return c**2 / self.gravity * (ufl.sqrt(1 + 8 * froude**2) - 3) / 2
