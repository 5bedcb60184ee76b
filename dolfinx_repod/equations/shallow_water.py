"""Shallow water of depth h and discharge q = hv per unit width, over a bed at the height b:

    hₜ + div q = 0,   qₜ + div(q ⊗ q / h + g h² I / 2) = −g h ∇b − g m² |q| q / h^(7/3),

where m is Manning's coefficient. Waves run at c = √(gh) through the water, and with w = v·n for the
outward normal n, the outgoing one carries Riemann's invariant w + 2c. A supercritical stream
sweeps a jump out unless the water behind is deeper than Bélanger's conjugate depth,
(√(h² + 8hw²/g) − h)/2. Each side is continuous in the state, for Newton's method.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

import dolfinx_repod as repod

from ..law.types import Flux, Scalar, Vector
from .common import (
    Datum,
    Side,
    VectorDatum,
    Where,
    absolute,
    add_normal,
    as_vector,
    check_datum,
    check_dimension,
    check_number,
    clip,
    dot,
    norm,
    read,
    read_rating_curve,
    weigh_inflow,
)


def _count_arguments(datum: Datum) -> int:
    """How many arguments a function must be given."""
    if not inspect.isfunction(datum):
        return 0
    return datum.__code__.co_argcount - len(datum.__defaults__ or ())


@dataclass(frozen=True)
class ShallowWater:
    """Water in `dimension` 1 or 2. A law with a `bed` or `manning` friction needs `source`.

    Those two are numbers, functions of `(x, mu)` or `(x, y, mu)`, or tables of x or of the plane.
    On a mesh they may be functions of `(x, y, t, mu)`, as a levee with a breach is. A side's data
    are numbers, or functions of what the side gets after the state, such as `(t, mu)` or `(y, mu)`;
    a `Table` of one variable is read at the last of those coordinates. If the bed can run dry, give
    the law `positive=["h"]`.
    """

    dimension: int
    gravity: float = 9.81
    bed: Datum = 0.0
    manning: Datum = 0.0

    def __post_init__(self) -> None:
        check_dimension(self.dimension)
        check_number("gravity", self.gravity, 0)
        check_datum("bed", self.bed)
        check_datum("manning", self.manning)

    @property
    def fields(self) -> list[str]:
        return ["h", "q"] if self.dimension == 1 else ["h", "q_x", "q_y"]

    @property
    def derived(self) -> dict[str, Callable[..., Scalar]]:
        derived = {"level": self.level, "froude": self.froude}
        return derived | ({"speed": self.speed} if self.dimension == 2 else {})

    def conserved(self, depth: Scalar, velocity: Scalar | Vector) -> Vector:
        """The fields, from primitive values."""
        return [depth, *(depth * v for v in as_vector("velocity", velocity, self.dimension))]

    def level(self, u: Vector, *where: Where) -> Scalar:
        """The height of the surface, h + b."""
        return u[0] + self._read_inside(self.bed, where)

    def speed(self, u: Vector, *_: Where) -> Scalar:
        h, *q = u
        return norm(q) / absolute(h)

    def froude(self, u: Vector, *_: Where) -> Scalar:
        h, *q = u
        return norm(q) / (absolute(h) * self._wave_speed(h))

    def flux(self, u: Vector, *_: Where) -> Flux:
        """The flux along x, or the pair along x and y."""
        h, *q = u
        fluxes = []
        for axis, mass in enumerate(q):
            carried = [entry * mass / h for entry in q]
            carried[axis] += self.gravity * h**2 / 2
            fluxes.append([mass, *carried])
        return fluxes[0] if self.dimension == 1 else tuple(fluxes)

    def source(self, u: Vector, *where: Where) -> Vector:
        """The pull of the bed's slope, and its friction."""
        h, *q = u
        bed, manning = (self._read_inside(datum, where) for datum in (self.bed, self.manning))
        slopes = [bed.dx(axis) if isinstance(bed, Expr) else 0 for axis in range(len(q))]
        pull = [-self.gravity * h * slope for slope in slopes]
        drag = self.gravity * manning**2 * norm(q) / absolute(h) ** (7 / 3)
        return [0, *(force - drag * entry for force, entry in zip(pull, q))]

    def wall(self, u: Vector, *_: Where, n: Vector) -> Vector:
        """A side along which the water slips, or a line of symmetry."""
        h, *q = u
        return [h, *add_normal(q, -dot(q, n), n)]

    def inflow(self, depth: Datum, velocity: VectorDatum) -> Side:
        """A side that prescribes the whole state, as a supercritical stream needs."""
        check_datum("depth", depth, 0)
        return lambda u, *where: self.conserved(*read((depth, velocity), where))

    def discharge(self, discharge: Datum) -> Side:
        """A side through which this `discharge` per unit width enters, along the normal.

        Where the water inside is too shallow to carry it subcritically, as on a dry bed, it enters
        at the critical depth. A negative one leaves, but no more than at critical flow.
        """
        check_datum("discharge", discharge)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            (h, *q), entering = u, read(discharge, where)
            critical = (ufl.max_value(entering, 0) ** 2 / self.gravity) ** (1 / 3)
            kept = ufl.conditional(ufl.lt(entering, 0), 1, 0)
            along = [kept * entry for entry in add_normal(q, -dot(q, n), n)]
            most = ufl.max_value(dot(q, n), h * self._wave_speed(h))
            leaving = ufl.min_value(-entering, most)
            return [ufl.max_value(h, critical), *add_normal(along, leaving, n)]

        return side

    def water_level(self, level: Datum, bed: Datum | None = None) -> Side:
        """A side that holds the surface at `level`, as a lake or the tide does.

        A side does not know where it lies, so unless the bed is a number it needs the height of
        the `bed` there. Under a low level the outflow is critical. A supercritical one is left
        alone, unless the level drives a jump in. Water enters along the normal, at most critically.
        """
        if bed is None and callable(self.bed):
            raise repod.InputError("the bed varies, so give its height on this side: bed=...")
        bed = self.bed if bed is None else bed
        check_datum("level", level)
        check_datum("bed", bed)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            h, *q = u
            w, c = dot(q, n) / h, self._wave_speed(h)
            critical = (clip(w, -c, c) + 2 * c) ** 2 / (9 * self.gravity)
            swept = self._conjugate_depth(h, w) - h
            depth = ufl.max_value(read(level, where) - read(bed, where) - swept, critical)
            speed = self._wave_speed(depth)
            outward = ufl.max_value(w + 2 * (c - speed), -speed)
            kept = 1 - weigh_inflow(outward, speed)
            along = [kept * entry / h for entry in add_normal(q, -dot(q, n), n)]
            return self.conserved(depth, add_normal(along, outward, n))

        return side

    def rating_curve(self, curve: Callable[..., Scalar]) -> Side:
        """An outlet whose discharge per unit width follows the depth, as at a weir.

        The `curve` is a `Table` of the depth, or a function of the depth and then what the side
        gets, such as `(h, t, mu)`. No more leaves than at critical flow. A supercritical outflow is
        left alone, unless the curve holds back enough to drive a jump in.
        """
        discharge = read_rating_curve(curve)

        def side(u: Vector, *where: Where, n: Vector) -> Vector:
            h, *q = u
            arriving = dot(q, n)
            depth = self._conjugate_depth(h, arriving / h)
            rated = discharge(depth, *where)
            leaving = ufl.min_value(rated, ufl.max_value(arriving, h * self._wave_speed(h)))
            return [h, *add_normal(q, leaving - arriving, n)]

        return side

    def _read_inside(self, datum: Datum, where: Sequence[Where]) -> Scalar:
        if isinstance(datum, repod.Table):
            return datum(*where[: min(datum.dimension, self.dimension)])
        if _count_arguments(datum) == len(where):
            return read(datum, where)
        return read(datum, [*where[: self.dimension], *where[-1:]])

    def _wave_speed(self, h: Scalar) -> Scalar:
        """The absolute value lets Newton's method pass through an overshoot below zero."""
        return ufl.sqrt(self.gravity * absolute(h))

    def _conjugate_depth(self, h: Scalar, outward: Scalar) -> Scalar:
        """The depth behind a standing jump, or |h| if the `outward` velocity is subcritical."""
        froude = ufl.max_value(outward / self._wave_speed(h), 1)
        return absolute(h) * (ufl.sqrt(1 + 8 * froude**2) - 1) / 2
