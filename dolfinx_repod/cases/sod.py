"""Sod's shock tube for Euler's equations."""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.law.types import Flux, Parameters, Scalar, Vector

GAMMA = 1.4
gas = Euler(1, GAMMA)
pressure = gas.pressure


def flux(u: Vector, x: Scalar, t: Scalar, mu: Parameters) -> Flux:
    return gas.flux(u)


def initial(x: Scalar, mu: Parameters) -> Vector:
    density = ufl.conditional(x < 0.5, 1.0, mu.right_density)
    return gas.conserved(density, 0, ufl.conditional(x < 0.5, mu.left_pressure, 0.1))


law = repod.Law(
    fields=gas.fields,
    x=(0.0, 1.0),
    t=(0.0, 0.2),
    parameters={"left_pressure": (0.8, 1.2), "right_density": (0.1, 0.15)},
    flux=flux,
    initial=initial,
    left="open",
    right="open",
    derived={"pressure": pressure},
)
