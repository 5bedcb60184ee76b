"""Laws on a ring, a line and a shape, with diffusions of their own. Tests share their forms."""

from functools import cache

import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.spaces.triangles.mesh import Mesh
from tests.sources.dg.problems import BED, LENGTH, Scheme, map_modes

NO_VISCOSITY = repod.Viscosity(strength=0.0)
PARAMETERS = {"size": (0.0, 0.5), "bend": (0.0, 0.3), "nu": (0.0, 1.0)}


@cache
def ring():
    """Shallow water round a ring. Its momentum alone diffuses, at a rate read from a table."""
    law = repod.Law(
        fields=["h", "q"],
        x=(0.0, LENGTH),
        t=(0.0, 0.8),
        parameters=PARAMETERS,
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + u[0] ** 2],
        diffusion=lambda u, du, x, t, mu: [
            0,
            mu.nu * (0.05 + BED(x)) * (du[1] - u[1] / u[0] * du[0]),
        ],
        source=lambda u, x, t, mu: [0, mu.bend * x],
        initial=lambda x, mu: [1.5 + mu.size * x * (LENGTH - x), mu.bend],
        left="periodic",
        right="periodic",
    )
    return Scheme(law, 2, repod.Viscosity())


def hill(x, t, math=np):
    return 1.5 + 0.4 * math.sin(2 * x + t)


@cache
def heated(degree):
    """Burgers' equation with the diffusion ν u ∂u/∂x, and the source that `hill` solves."""

    def source(u, x, t, mu):
        exact = hill(x, t, ufl)
        return [0.4 * ufl.cos(2 * x + t) + (exact**2 / 2 - mu.nu * exact * exact.dx(0)).dx(0)]

    law = repod.Law(
        fields=["u"],
        x=(0.0, LENGTH),
        t=(0.0, 0.8),
        parameters={"nu": (0.1, 1.0)},
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        diffusion=lambda u, du, x, t, mu: [mu.nu * u[0] * du[0]],
        source=source,
        initial=lambda x, mu: [hill(x, 0.0, ufl)],
        left=lambda u, t, mu: [hill(0.0, t, ufl)],
        right=lambda u, t, mu: [hill(LENGTH, t, ufl)],
    )
    return Scheme(law, degree, NO_VISCOSITY)


@cache
def line():
    """u' = ν u'' and v' = ν v'' + u. At the right end u is held and v is free."""
    law = repod.SteadyLaw(
        fields=["u", "v"],
        x=(1.0, 3.0),
        parameters={**PARAMETERS, "nu": (0.5, 1.0)},
        flux=lambda u, x, mu: [u[0], u[1]],
        diffusion=lambda u, du, x, mu: [mu.nu * du[0], mu.nu * du[1]],
        source=lambda u, x, mu: [0, u[0]],
        left=lambda u, mu: [1.5, 1.0],
        right=lambda u, mu: [1.5 + mu.size, u[1]],
    )
    return Scheme(law, 2, repod.Viscosity())


def arc(turn):
    """Part of an annulus, which turns the square over if `turn` is negative."""

    def shape(a, b, mu):
        radius, angle = 1 + a * (1 + mu.bend * b**2), turn * (b - 0.3)
        return radius * ufl.cos(angle), radius * ufl.sin(angle)

    return shape


def slope(x, y, size, math=np):
    return 1.5 + size * math.sin(x + 2 * y)


@cache
def bent(turn=-1.2):
    """On an `arc`, a diffusion that grows with the gradient, and the source that `slope` solves."""

    def diffusion(u, du, x, y, mu):
        rate = mu.nu * (1 + du[0][0] ** 2 + du[1][0] ** 2)
        return [rate * du[0][0]], [rate * (2 * du[1][0] + du[0][0] / 2)]

    def flux(u, x, y, mu):
        return [u[0] ** 2 / 2], [u[0] / 2]

    def source(u, x, y, mu):
        exact = slope(x, y, mu.size, ufl)
        f, g = flux([exact], x, y, mu), diffusion(u, ([exact.dx(0)], [exact.dx(1)]), x, y, mu)
        return [(f[0][0] - g[0][0]).dx(0) + (f[1][0] - g[1][0]).dx(1)]

    def held(a, b, mu):
        return [slope(*arc(turn)(a, b, mu), mu.size, ufl)]

    law = repod.SteadyLaw(
        fields=["u"],
        shape=arc(turn),
        parameters={**PARAMETERS, "nu": (0.1, 1.0)},
        flux=flux,
        diffusion=diffusion,
        source=source,
        left=lambda u, b, mu: held(0.0, b, mu),
        right=lambda u, b, mu: held(1.0, b, mu),
        bottom=lambda u, a, mu: held(a, 0.0, mu),
        top=lambda u, a, mu: held(a, 1.0, mu),
    )
    return Scheme(law, 2, repod.Viscosity())


def uniform(scheme, count):
    return Mesh.uniform(count, count, scheme.problem.domain)


def map_modes_of(scheme, count=1):
    """Maps that do not fold. On a ring they also shift the square by more than its length."""
    modes = map_modes(count)
    if scheme.problem.domain.periodic:
        modes /= 8
        modes[:, 0, 0, 0] = 1.3
    if scheme.problem.domain.is_line:
        modes[:, 1] = modes[..., 1:] = 0.0
    return modes
