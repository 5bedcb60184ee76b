"""Euler's equations for an ideal gas, with the density ρ, velocity v, energy E and pressure p:

    ρₜ + div(ρv) = 0,   (ρv)ₜ + div(ρv ⊗ v + pI) = 0,   Eₜ + div((E + p) v) = 0,

where p = (γ − 1)(E − ρ|v|²/2), and the speed of sound is c = √(γp/ρ).

A side takes from the inside only what the outgoing waves carry. With w = v·n for the outward normal
n, the outgoing sound wave carries Riemann's invariant w + 2c/(γ − 1), and the stream carries the
entropy and the velocity along the side (Toro, Riemann Solvers and Numerical Methods for Fluid
Dynamics, chapters 3, 4 and 9). Each side is continuous in the state, for Newton's method.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import ufl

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
    weigh_inflow,
)
from .stream import FreeStream

Primitive = tuple[Scalar, Vector, Scalar]
"""The density, the velocity's components and the pressure."""


@dataclass(frozen=True)
class Euler:
    """A gas in `dimension` 1 or 2, whose specific heats have the ratio `gamma`.

    A side's data are numbers, or functions of what the side gets after the state, such as `(t, mu)`
    or `(y, mu)`. A `Table` is read at the last of those coordinates. In two dimensions a velocity
    is a pair of data, or a function that returns a pair.
    """

    dimension: int
    gamma: float = 1.4

    def __post_init__(self) -> None:
        check_dimension(self.dimension)
        check_number("gamma", self.gamma, 1)

    @property
    def fields(self) -> list[str]:
        momentum = ["momentum"] if self.dimension == 1 else ["momentum_x", "momentum_y"]
        return ["density", *momentum, "energy"]

    @property
    def derived(self) -> dict[str, Callable[..., Scalar]]:
        return {"pressure": self.pressure, "mach": self.mach}

    def conserved(self, density: Scalar, velocity: Scalar | Vector, pressure: Scalar) -> Vector:
        """The fields, from primitive values."""
        v = as_vector("velocity", velocity, self.dimension)
        energy = pressure / (self.gamma - 1) + density * sum(entry**2 for entry in v) / 2
        return [density, *(density * entry for entry in v), energy]

    def pressure(self, u: Vector, *_: Where) -> Scalar:
        density, *momentum, energy = u
        return (self.gamma - 1) * (energy - sum(m**2 for m in momentum) / (2 * density))

    def mach(self, u: Vector, *_: Where) -> Scalar:
        density, velocity, pressure = self._primitive(u)
        return norm(velocity) / self._sound_speed(density, pressure)

    def flux(self, u: Vector, *_: Where) -> Flux:
        """The flux along x, or the pair along x and y."""
        density, *momentum, energy = u
        pressure, fluxes = self.pressure(u), []
        for axis, mass in enumerate(momentum):
            velocity = mass / density
            carried = [m * velocity for m in momentum]
            carried[axis] += pressure
            fluxes.append([mass, *carried, (energy + pressure) * velocity])
        return fluxes[0] if self.dimension == 1 else tuple(fluxes)

    def wall(self, u: Vector, *_: Where, n: Vector) -> Vector:
        """A side along which the gas slips, or a line of symmetry. No mass or energy crosses it."""
        density, *momentum, energy = u
        return [density, *add_normal(momentum, -dot(momentum, n), n), energy]

    def inflow(self, density: Datum, velocity: VectorDatum, pressure: Datum) -> Side:
        """A side that prescribes the whole state, as a supersonic stream needs."""
        check_datum("density", density, 0)
        check_datum("pressure", pressure, 0)
        return lambda u, *where: self.conserved(*read((density, velocity, pressure), where))

    def far_field(self, density: Datum, velocity: VectorDatum, pressure: Datum) -> Side:
        """A side that lets waves leave into this stream, at any speed and in any direction.

        The outgoing invariant of the inside and the incoming one of the stream set the pressure
        between them, each at its own entropy. So a wake leaves without an echo.
        """
        stream = self.inflow(density, velocity, pressure)
        k, power = (self.gamma - 1) / 2, (self.gamma - 1) / (2 * self.gamma)

        def far_field(u: Vector, *where: Where, n: Vector) -> Vector:
            outer = self._primitive(stream(u, *where))
            inner = self._read_inside(u, outer[2])
            (w_in, c_in), (w_out, c_out) = (
                (dot(v, n), self._sound_speed(rho, p)) for rho, v, p in (inner, outer)
            )
            gap = ufl.max_value(c_in + c_out + k * (w_in - w_out), 0)
            rise = gap / (c_in + c_out * (inner[2] / outer[2]) ** power)
            between = inner[2] * rise ** (1 / power)
            rho, v, p = self._meet_pressure(inner, between, n)
            rho_out, v_out, p_out = self._meet_pressure(outer, between, [-entry for entry in n])
            share = weigh_inflow(w_in + c_in * (1 - rise) / k, c_out)
            pairs = zip([rho, *v, p], [rho_out, *v_out, p_out])
            rho, *v, p = (a + share * (b - a) for a, b in pairs)
            return self.conserved(rho, v, p)

        return far_field

    def free_stream(self, density: Datum, velocity: VectorDatum, pressure: Datum) -> FreeStream:
        """A plane stream, against which the coefficients of pressure and force are measured."""
        check_datum("density", density, 0)
        check_datum("pressure", pressure, 0)
        return FreeStream(self.pressure, density, velocity, pressure)

    def total_pressure_inlet(
        self, pressure: Datum, density: Datum, direction: VectorDatum | None = None
    ) -> Side:
        """A side fed by a reservoir, in which the gas rests at this `pressure` and `density`.

        The gas enters along the normal, or along `direction`, a vector of any length that points
        inwards. Its speed V is that at which c² + (γ − 1)V²/2 is the reservoir's c², and the
        outgoing invariant the inside's. The inlet chokes at the speed of sound.
        """
        check_datum("pressure", pressure, 0)
        check_datum("density", density, 0)
        k, power = (self.gamma - 1) / 2, (self.gamma - 1) / (2 * self.gamma)

        def total_pressure_inlet(u: Vector, *where: Where, n: Vector) -> Vector:
            p0, rho0 = read((pressure, density), where)
            heading, cosine = [-entry for entry in n], 1.0
            if direction is not None:
                arrow = as_vector("direction", read(direction, where), self.dimension)
                heading = [entry / norm(arrow) for entry in arrow]
                # Stating the law fails on this root where the direction points outwards.
                cosine = ufl.sqrt(-dot(heading, n)) ** 2
            c0, (_, v, p) = self._sound_speed(rho0, p0), self._primitive(u)
            # Speeds are in units of c0. The invariant lies between its values at choking and rest.
            choked = (1 / k - cosine) / (1 + k) ** 0.5
            invariant = clip(dot(v, n) / c0 + (p / p0) ** power / k, choked, 1 / k)
            root = ufl.sqrt(cosine**2 + 1 / k - k * invariant**2)
            speed = (root - k * invariant * cosine) / (1 + k * cosine**2)
            cooling = 1 - k * speed**2
            rho = rho0 * cooling ** (1 / (self.gamma - 1))
            velocity = [c0 * speed * entry for entry in heading]
            return self.conserved(rho, velocity, p0 * cooling * rho / rho0)

        return total_pressure_inlet

    def pressure_outlet(self, pressure: Datum) -> Side:
        """A side that holds the static `pressure` while the outflow is subsonic.

        Under a low pressure it chokes. A supersonic outflow is left alone, unless the pressure is
        above that behind a normal shock, which then enters.
        """
        check_datum("pressure", pressure, 0)

        def pressure_outlet(u: Vector, *where: Where, n: Vector) -> Vector:
            target = read(pressure, where)
            return self.conserved(*self._meet_pressure(self._read_inside(u, target), target, n))

        return pressure_outlet

    def _primitive(self, u: Vector) -> Primitive:
        """The absolute values let Newton's method pass through an overshoot below zero."""
        density, *momentum, _ = u
        return absolute(density), [m / density for m in momentum], absolute(self.pressure(u))

    def _read_inside(self, u: Vector, outside: Scalar) -> Primitive:
        """A vacuum has no sound speed to divide by, so it gets a trace of the pressure outside."""
        density, velocity, pressure = self._primitive(u)
        return density, velocity, ufl.max_value(pressure, 1e-12 * outside)

    def _sound_speed(self, density: Scalar, pressure: Scalar) -> Scalar:
        return ufl.sqrt(self.gamma * pressure / density)

    def _meet_pressure(self, state: Primitive, target: Scalar, n: Vector) -> Primitive:
        """The state on a side once a sound wave, running against `n`, has brought it to `target`.

        An expansion gets no further than the sonic pressure. Of a compression, a supersonic stream
        sweeps out as much as a standing normal shock would hold.
        """
        (rho, v, p), gamma = state, self.gamma
        c = self._sound_speed(rho, p)
        mach = dot(v, n) / c
        slowing = (2 + (gamma - 1) * clip(mach, -1, 1)) / (gamma + 1)
        sonic = ufl.max_value(slowing, 0) ** (2 * gamma / (gamma - 1))
        swept = 2 * gamma / (gamma + 1) * (ufl.max_value(mach, 1) ** 2 - 1)
        ratio = ufl.max_value(target / p - swept, sonic)
        gain = 2 * c / (gamma - 1) * (1 - ratio ** ((gamma - 1) / (2 * gamma)))
        return rho * ratio ** (1 / gamma), add_normal(v, gain, n), p * ratio
