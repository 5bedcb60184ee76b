"""Burgers' equation with two steps that steepen and merge (Taddei and Zhang, 2020)."""

import ufl

import dolfinx_repod as repod
from dolfinx_repod.law.types import Parameters, Scalar, Vector


def step(distance: Scalar) -> Scalar:
    return (1 + ufl.tanh(130 * distance)) / 2


def initial(x: Scalar, mu: Parameters) -> Vector:
    return [mu.height * (2 - step(x - mu.position) - step(x - 0.5)) + 0.3 * ufl.sin(ufl.pi * x)]


law = repod.Law(
    fields=["u"],
    x=(0.0, 1.0),
    t=(0.0, 0.8),
    parameters={"height": (1.0, 1.3), "position": (0.25, 0.35)},
    flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
    initial=initial,
    left=lambda u, t, mu: initial(0.0, mu),
    right="open",
)
