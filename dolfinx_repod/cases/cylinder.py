"""A bow shock stands before the unit cylinder, in a supersonic stream along x.

The flow is symmetric, so the domain is the upper half of the front: x < 0 < y. The left side is a
curve ahead of the shock, and the right is the body. The bottom is the line of symmetry, which acts
as a wall, and ends in the stagnation point (−1, 0). The gas leaves the top, x = 0, supersonically.
"""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.law.types import Parameters, Scalar

UPSTREAM, HEIGHT = 2.3, 5.0
"""Where the outer curve meets the axes. It clears the widest shock, that of Mach 2.5."""

gas = Euler(2)


def shape(a: Scalar, b: Scalar, mu: Parameters) -> tuple[Scalar, Scalar]:
    cos, sin = ufl.cos(b * ufl.pi / 2), ufl.sin(b * ufl.pi / 2)
    return -((1 - a) * UPSTREAM + a) * cos, (1 - a) * HEIGHT * b + a * sin


law = repod.SteadyLaw(
    fields=gas.fields,
    shape=shape,
    parameters={"mach": (2.5, 4.0)},
    flux=gas.flux,
    left=gas.inflow(density=1.0, velocity=lambda b, mu: (mu.mach, 0.0), pressure=1 / gas.gamma),
    right=gas.wall,
    bottom=gas.wall,
    top="open",
    derived=gas.derived,
)
