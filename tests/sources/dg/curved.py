"""Laws on meshes with curved and moving walls, whose solutions are known."""

from functools import cache

import numpy as np
import ufl

import dolfinx_repod as repod
from tests.domain.meshes import quadrilaterals


def sector(around, across):
    """A quarter of a ring between the radii 1 and 2, in quadrilaterals."""
    unit, cells = quadrilaterals(around, across)
    z = (1 + unit[:, 1]) * np.exp(0.5j * np.pi * unit[:, 0])
    places = {"inlet": (0, 0), "outlet": (0, 1), "inner": (1, 0), "outer": (1, 1)}
    sides = {name: np.flatnonzero(unit[:, axis] == end) for name, (axis, end) in places.items()}
    return repod.Mesh(np.c_[z.real, z.imag], cells, sides)


def potential(x, y, mu):
    """The pressure and velocity of a stream past a cylinder, whose radius is 1 + `mu[1]`."""
    square, reach = x * x + y * y, (1 + mu[1]) ** 2
    parts = (
        x + reach * x / square,
        -1 + reach * (x * x - y * y) / square**2,
        2 * reach * x * y / square**2,
    )
    return [mu[0] * part for part in parts]


@cache
def cylinder(around, across):
    """div v = 0 and ∇p = -v: sound with friction, at rest. The walls take their normal."""

    def wall(u, x, y, mu, n):
        through = u[1] * n[0] + u[2] * n[1]
        return [u[0], u[1] - through * n[0], u[2] - through * n[1]]

    def far(u, x, y, mu):
        return potential(x, y, mu)

    return repod.SteadyLaw(
        fields=["p", "u", "v"],
        mesh=sector(around, across),
        shape={"inner": lambda x, y, mu: (x * (1 + mu.growth), y * (1 + mu.growth))},
        parameters={"speed": (1.0, 2.0), "growth": (0.0, 0.1)},
        flux=lambda u, x, y, mu: ([u[1], u[0], 0], [u[2], 0, u[0]]),
        source=lambda u, x, y, mu: [0, -u[1], -u[2]],
        sides={"inlet": wall, "inner": wall, "outer": far, "outlet": far},
    )


def layer(x, y, mu, sqrt=ufl.sqrt):
    """A sink draws the heat of the outer wall on to the cold inner one: u = 1 - r^(-Pe)."""
    return 1 - sqrt(x * x + y * y) ** -mu[0]


@cache
def sink(around, across):
    """div(-Pe x u / r² - ∇u) = 0 in a sector, with the value of `layer` on its two arcs."""

    def held(u, x, y, mu):
        return [layer(x, y, mu)]

    return repod.SteadyLaw(
        fields=["u"],
        mesh=sector(around, across),
        parameters={"peclet": (3.0, 5.0)},
        flux=lambda u, x, y, mu: tuple([-mu.peclet * z * u[0] / (x * x + y * y)] for z in (x, y)),
        diffusion=lambda u, du, x, y, mu: ([du[0][0]], [du[1][0]]),
        sides={"inner": held, "outer": held, "inlet": "open", "outlet": "open"},
        guess=lambda x, y, mu: [1.0],
    )


def jump(x, y, mu, where=ufl.conditional):
    """Burgers' shock from (1.5, 0), as if y were time."""
    return where(x - 1.5 < (mu[0] - 0.8) / 2 * y, mu[0], -0.8)


@cache
def shock():
    """That shock runs into a curved wall, which moves. The side "half" lies within that wall."""
    unit, cells = quadrilaterals(12, 8)
    x, y = 1 + unit[:, 0], unit[:, 1] * (0.6 + 0.2 * np.sin(np.pi * unit[:, 0]))
    roof = unit[:, 1] == 1
    sides = {"roof": np.flatnonzero(roof), "half": np.flatnonzero(roof & (x >= 1.5))}
    return repod.SteadyLaw(
        fields=["u"],
        mesh=repod.Mesh(np.c_[x, y], cells, sides),
        shape={"roof": lambda x, y, mu: (x, y + mu.rise * (x - 1) * (2 - x))},
        parameters={"left": (0.5, 1.2), "rise": (-0.2, 0.0)},
        flux=lambda u, x, y, mu: ([u[0] ** 2 / 2], [u[0]]),
        sides={"roof": "open", "boundary": lambda u, x, y, mu: [jump(x, 0, mu)]},
    )
