"""Flow through a channel with a Gaussian bump, behind whose crest a shock stands if it is fast.

The outlet holds the pressure 1/γ. The inlet has the total conditions of a stream with that
pressure, a density of one, and the Mach number `mach`.
"""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.law.types import Parameters, Scalar

gas = Euler(2)


def floor(x: Scalar, mu: Parameters) -> Scalar:
    return mu.height * ufl.exp(-25 * x**2)


def total_density(y: Scalar, mu: Parameters) -> Scalar:
    return (1 + (gas.gamma - 1) / 2 * mu.mach**2) ** (1 / (gas.gamma - 1))


def total_pressure(y: Scalar, mu: Parameters) -> Scalar:
    return total_density(y, mu) ** gas.gamma / gas.gamma


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(-1.5, 1.5),
    y=(floor, 0.8),
    parameters={"height": (0.05, 0.065), "mach": (0.58, 0.72)},
    flux=gas.flux,
    left=gas.total_pressure_inlet(total_pressure, total_density),
    right=gas.pressure_outlet(1 / gas.gamma),
    bottom=gas.wall,
    top=gas.wall,
    guess=lambda x, y, mu: gas.conserved(1.0, (mu.mach, 0.0), 1 / gas.gamma),
    derived=gas.derived,
)
