"""The surge of `shallow_water`, with a tailwater that holds a standing jump behind the bump."""

import ufl
from scipy.optimize import brentq

from dolfinx_repod.law.types import Scalar

from .shallow_water import CREST, DISCHARGE, GRAVITY, base_depth, bed, channel, depth

TAILWATER = 2.2


def tail_depth(x: Scalar) -> Scalar:
    energy = TAILWATER + DISCHARGE**2 / (2 * GRAVITY * TAILWATER**2) + bed(25.0) - bed(x)
    return depth(energy, 0.0)


def thrust(h: Scalar) -> float:
    return DISCHARGE**2 / float(h) + GRAVITY * float(h) ** 2 / 2


JUMP = brentq(lambda x: thrust(base_depth(x)) - thrust(tail_depth(x)), CREST + 1.5, 25.0)

law = channel(
    lambda x: ufl.conditional(x < JUMP, base_depth(x), tail_depth(x)),
    lambda u, t, mu: [TAILWATER, u[1]],
)
