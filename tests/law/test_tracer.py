"""A law is traced on whatever sides its domain names."""

import numpy as np
import pytest

from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.law.tracer import StatedSide, Tracer
from dolfinx_repod.symbolic.formula import as_formula
from dolfinx_repod.symbolic.tape import evaluate

NORMALS = {"inlet": (-1, 0), "floor": (0, -1), "source": (0.6, 0.8)}


class Wedge(Domain):
    sides = list(NORMALS)

    def normal(self, side):
        return [as_formula(entry) for entry in NORMALS[side]]


def trace(**functions):
    sides = {name: StatedSide(function, "xy") for name, function in functions.items()}
    domain, tracer = Wedge(("x", "y"), np.array([[0, 4.0], [0, 3.0]])), Tracer(["c"], "xy", {}, {})
    return tracer.state(domain, sides, lambda u, x, y, mu: (u, u), None, None, None)


def test_each_side_gets_its_own_function_and_normal():
    def side(u, x, y, mu, n):
        return [x * n[0] + y * n[1]]

    law = trace(source=side, inlet=side, floor="open")
    assert list(law.sides) == list(NORMALS) and law.sides["floor"] is None
    values = evaluate(law.sides["inlet"] + law.sides["source"], {"x": 2.0, "y": 1.5})
    assert values == pytest.approx([-2, 2.4])
