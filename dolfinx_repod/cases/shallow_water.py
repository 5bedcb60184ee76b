"""A surge over a bump in a transcritical channel (Taddei and Zhang, 2020)."""

from collections.abc import Callable

import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater
from dolfinx_repod.law.law import Side
from dolfinx_repod.law.types import Parameters, Scalar, Vector

GRAVITY, DISCHARGE, CREST = 9.81, 4.4, 10.0
CRITICAL_DEPTH = (DISCHARGE**2 / GRAVITY) ** (1 / 3)


def bed(x: Scalar) -> Scalar:
    return -0.2 + ufl.exp(-0.125 * (x - CREST) ** 4)


water = ShallowWater(1, GRAVITY, bed=lambda x, mu: bed(x))


def depth(energy: Scalar, fast: Scalar) -> Scalar:
    """The root of h + q²/(2gh²) = energy; `fast` is 1 for the supercritical one, or 0."""
    angle = ufl.acos(ufl.max_value(-1, 1 - 6.75 * (CRITICAL_DEPTH / energy) ** 3))
    return energy / 3 * (1 + 2 * ufl.cos((angle - 2 * ufl.pi * fast) / 3))


def base_depth(x: Scalar) -> Scalar:
    """The steady flow that is critical at the crest."""
    energy = 1.5 * CRITICAL_DEPTH + bed(CREST) - bed(x)
    return depth(energy, ufl.conditional(ufl.gt(x, CREST), 1.0, 0.0))


def inflow(u: Vector, t: Scalar, mu: Parameters) -> Vector:
    surge = mu.surge * t * ufl.exp(-((t - 0.05) ** 2) / (2 * mu.width**2))
    return [u[0], DISCHARGE * (1 + surge)]


def channel(initial_depth: Callable[[Scalar], Scalar], outlet: Side) -> repod.Law:
    return repod.Law(
        fields=water.fields,
        x=(0.0, 25.0),
        t=(0.0, 3.0),
        parameters={"surge": (2.0, 8.0), "width": (0.1, 0.2)},
        flux=water.flux,
        source=water.source,
        initial=lambda x, mu: [initial_depth(x), DISCHARGE],
        left=inflow,
        right=outlet,
        derived={"surface": water.level},
    )


law = channel(base_depth, "open")
