"""Sod's shock tube for Euler's equations."""

from typing import Any

import ufl

import dolfinx_repod as repod

GAMMA = 1.4


def pressure(u: Any, *_: Any) -> Any:
    density, momentum, energy = u
    return (GAMMA - 1) * (energy - momentum**2 / (2 * density))


def flux(u: Any, x: Any, t: Any, mu: Any) -> list[Any]:
    density, momentum, energy = u
    velocity = momentum / density
    return [momentum, momentum * velocity + pressure(u), (energy + pressure(u)) * velocity]


def initial(x: Any, mu: Any) -> list[Any]:
    density = ufl.conditional(x < 0.5, 1.0, mu.right_density)
    return [density, 0, ufl.conditional(x < 0.5, mu.left_pressure, 0.1) / (GAMMA - 1)]


law = repod.Law(
    fields=["density", "momentum", "energy"],
    x=(0.0, 1.0),
    t=(0.0, 0.2),
    parameters={"left_pressure": (0.8, 1.2), "right_density": (0.1, 0.15)},
    flux=flux,
    initial=initial,
    left="open",
    right="open",
    derived={"pressure": pressure},
)
