"""Rewienski's benchmark: Burgers' equation with an inflow and an exponential source."""

import ufl

import dolfinx_repod as repod

law = repod.Law(
    fields=["u"],
    x=(0.0, 100.0),
    t=(0.0, 25.0),
    parameters={"inflow": (4.25, 5.5), "growth": (0.015, 0.03)},
    flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
    source=lambda u, x, t, mu: [0.02 * ufl.exp(mu.growth * x)],
    initial=lambda x, mu: [1.0],
    left=lambda u, t, mu: [mu.inflow],
    right="open",
)
