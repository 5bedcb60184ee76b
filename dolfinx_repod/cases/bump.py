"""Flow through a channel with a Gaussian bump, behind whose crest a shock stands if it is fast.

The outlet holds the pressure 1/γ. The inlet has the total conditions of a stream with that
pressure, a density of one, and the Mach number `mach`.
"""

from typing import Any

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

gas = Euler(2)


def floor(x: Any, mu: Any) -> Any:
    return mu.height * ufl.exp(-25 * x**2)


def total_density(y: Any, mu: Any) -> Any:
    return (1 + (gas.gamma - 1) / 2 * mu.mach**2) ** (1 / (gas.gamma - 1))


def total_pressure(y: Any, mu: Any) -> Any:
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
