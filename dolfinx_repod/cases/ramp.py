"""A supersonic stream meets a ramp, whose angle in degrees is a parameter, and turns in a shock."""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.law.types import Parameters, Scalar

gas = Euler(2)
stream = gas.inflow(density=1.0, velocity=lambda _, mu: (mu.mach, 0.0), pressure=1 / gas.gamma)


def floor(x: Scalar, mu: Parameters) -> Scalar:
    return ufl.max_value(0, x - 0.5) * ufl.tan(mu.angle * ufl.pi / 180)


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(0.0, 1.5),
    y=(floor, 1.2),
    parameters={"mach": (2.2, 3.0), "angle": (10.0, 16.0)},
    flux=gas.flux,
    left=stream,
    top=stream,
    bottom=gas.wall,
    right="open",
    derived=gas.derived,
)
