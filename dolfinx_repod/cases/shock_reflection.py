"""Steady Euler flow: an oblique shock from the top left corner reflects off a wall."""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.law.types import Flux, Parameters, Scalar, Vector

GAMMA = 1.4
gas = Euler(2, GAMMA)
pressure = gas.pressure


def flux(u: Vector, x: Scalar, y: Scalar, mu: Parameters) -> Flux:
    return gas.flux(u)


def conserved(density: Scalar, vx: Scalar, vy: Scalar, p: Scalar) -> Vector:
    return gas.conserved(density, (vx, vy), p)


def behind_shock(u: Vector, x: Scalar, mu: Parameters) -> Vector:
    sin, cos = ufl.sin(mu.angle * ufl.pi / 180), ufl.cos(mu.angle * ufl.pi / 180)
    normal = mu.mach * sin
    density = (GAMMA + 1) * normal**2 / ((GAMMA - 1) * normal**2 + 2)
    loss = normal * (1 - 1 / density)
    return conserved(density, mu.mach - loss * sin, -loss * cos, 1 / GAMMA + normal * loss)


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(0.0, 3.5),
    y=(0.0, 1.0),
    parameters={"mach": (2.7, 3.1), "angle": (27.0, 31.0)},
    flux=flux,
    left=gas.inflow(density=1.0, velocity=lambda y, mu: (mu.mach, 0.0), pressure=1 / GAMMA),
    top=behind_shock,
    bottom=lambda u, x, mu: [u[0], u[1], 0, u[3] - u[2] ** 2 / (2 * u[0])],
    right="open",
    derived={"pressure": pressure},
)
