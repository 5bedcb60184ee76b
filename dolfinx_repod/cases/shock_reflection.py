"""Steady Euler flow: an oblique shock from the top left corner reflects off a wall."""

from typing import Any

import ufl

import dolfinx_repod as repod

GAMMA = 1.4


def pressure(u: Any, *_: Any) -> Any:
    return (GAMMA - 1) * (u[3] - (u[1] ** 2 + u[2] ** 2) / (2 * u[0]))


def flux(u: Any, x: Any, y: Any, mu: Any) -> tuple[list[Any], list[Any]]:
    p, vx, vy = pressure(u), u[1] / u[0], u[2] / u[0]
    along_x = [u[1], u[1] * vx + p, u[2] * vx, (u[3] + p) * vx]
    return along_x, [u[2], u[1] * vy, u[2] * vy + p, (u[3] + p) * vy]


def conserved(density: Any, vx: Any, vy: Any, p: Any) -> list[Any]:
    return [density, density * vx, density * vy, p / (GAMMA - 1) + density * (vx**2 + vy**2) / 2]


def behind_shock(u: Any, x: Any, mu: Any) -> list[Any]:
    sin, cos = ufl.sin(mu.angle * ufl.pi / 180), ufl.cos(mu.angle * ufl.pi / 180)
    normal = mu.mach * sin
    density = (GAMMA + 1) * normal**2 / ((GAMMA - 1) * normal**2 + 2)
    loss = normal * (1 - 1 / density)
    return conserved(density, mu.mach - loss * sin, -loss * cos, 1 / GAMMA + normal * loss)


law = repod.SteadyLaw(
    fields=["density", "momentum_x", "momentum_y", "energy"],
    x=(0.0, 3.5),
    y=(0.0, 1.0),
    parameters={"mach": (2.7, 3.1), "angle": (27.0, 31.0)},
    flux=flux,
    left=lambda u, y, mu: conserved(1.0, mu.mach, 0.0, 1 / GAMMA),
    top=behind_shock,
    bottom=lambda u, x, mu: [u[0], u[1], 0, u[3] - u[2] ** 2 / (2 * u[0])],
    right="open",
    derived={"pressure": pressure},
)
