"""The paper's two problems.

Burgers' equation (14), on 0 < x < 1 and 0 < t < 0.8, with H(s) = (1 + tanh 130 s)/2:

    ∂u/∂t + ∂(u²/2)/∂x = 0,
    u(x, 0) = height · (2 − H(x − position) − H(x − ½)) + 0.3 sin πx,   u(0, t) = u(0, 0).

Shallow water (15) over the bed b = −0.2 + exp(−(x − 10)⁴/8), on 0 < x < 25 and 0 < t < 3:

    ∂h/∂t + ∂q/∂x = 0,   ∂q/∂t + ∂(q²/h + gh²/2)/∂x = −gh b′,
    q(0, t) = 4.4 (1 + surge · t · exp(−(t − 0.05)²/(2 width²))).

It starts from the steady flow with q = 4.4 that is critical at the crest. Both outlets are open.
"""

import ufl

import dolfinx_repod as repod


def step(distance):
    return (1 + ufl.tanh(130 * distance)) / 2


def two_steps(x, mu):
    return [mu.height * (2 - step(x - mu.position) - step(x - 0.5)) + 0.3 * ufl.sin(ufl.pi * x)]


burgers = repod.Law(
    fields=["u"],
    x=(0.0, 1.0),
    t=(0.0, 0.8),
    parameters={"height": (1.0, 1.3), "position": (0.25, 0.35)},
    flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
    initial=two_steps,
    left=lambda u, t, mu: two_steps(0.0, mu),
    right="open",
)

GRAVITY, DISCHARGE, CREST = 9.81, 4.4, 10.0
CRITICAL_DEPTH = (DISCHARGE**2 / GRAVITY) ** (1 / 3)


def bed(x):
    return -0.2 + ufl.exp(-0.125 * (x - CREST) ** 4)


def base_depth(x):
    """Bernoulli's h + q²/(2gh²) = energy: its slow root before the crest, its fast one after."""
    energy = 1.5 * CRITICAL_DEPTH + bed(CREST) - bed(x)
    angle = ufl.acos(ufl.max_value(-1, 1 - 6.75 * (CRITICAL_DEPTH / energy) ** 3))
    fast = ufl.conditional(ufl.gt(x, CREST), 1.0, 0.0)
    return energy / 3 * (1 + 2 * ufl.cos((angle - 2 * ufl.pi * fast) / 3))


def inflow(u, t, mu):
    surge = mu.surge * t * ufl.exp(-((t - 0.05) ** 2) / (2 * mu.width**2))
    return [u[0], DISCHARGE * (1 + surge)]


shallow_water = repod.Law(
    fields=["h", "q"],
    x=(0.0, 25.0),
    t=(0.0, 3.0),
    parameters={"surge": (2.0, 8.0), "width": (0.1, 0.2)},
    flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + GRAVITY * u[0] ** 2 / 2],
    source=lambda u, x, t, mu: [0, -GRAVITY * u[0] * bed(x).dx(0)],
    initial=lambda x, mu: [base_depth(x), DISCHARGE],
    left=inflow,
    right="open",
    derived={"surface": lambda u, x, t, mu: u[0] + bed(x)},
)
