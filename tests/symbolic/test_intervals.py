"""Bounds hold every value, and the searches built on them miss no narrow feature."""

import numpy as np
import pytest

from dolfinx_repod.symbolic.formula import OPERATIONS, apply, lookup, variable
from dolfinx_repod.symbolic.intervals import Boxes, bound_nodes, find_highest, find_jumps
from dolfinx_repod.symbolic.piecewise import Piecewise
from dolfinx_repod.symbolic.tape import evaluate

X, Y = variable("x"), variable("y")
KNOTS, HEIGHTS = np.linspace(-3, 3, 38), np.random.default_rng(0).normal(size=38)
TABLE = Piecewise(KNOTS, np.array([np.diff(HEIGHTS) / np.diff(KNOTS), HEIGHTS[:-1]]))
FORMULAS = {op: apply(op, *[X, Y, X * Y][:count]) for op, (count, _) in OPERATIONS.items()}
FORMULAS |= {"square": X * X, "sixth": X**6, "root": apply("abs", X) ** -1.5}
FORMULAS |= {"table": lookup(TABLE, X), "slope": lookup(TABLE.derivative, X)}
SQUARE = Boxes.tile(dict.fromkeys("xy", np.linspace(0, 1, 8)), {})


@pytest.mark.parametrize("name", FORMULAS)
def test_bounds_hold_every_value(name):
    rng, formula = np.random.default_rng(1), FORMULAS[name]
    starts, widths = rng.uniform(-4, 4, (2, 500)), 10 ** rng.uniform(-3, 0.7, (2, 500))
    ranges = {z: np.array([a, a + w]) for z, a, w in zip("xy", starts, widths)}
    points = dict(zip("xy", (starts + widths * rng.random((200, 2, 500))).swapaxes(0, 1)))
    (low, high), values = bound_nodes([formula], ranges)[formula], evaluate([formula], points)[0]
    slack = 1e-12 * (1 + np.abs(values))
    assert np.all((low <= values + slack) & (values - slack <= high) | np.isnan(values))
    small = (widths.max(axis=0) < 0.01) & np.isfinite(values[0])
    assert np.median((high[small] - low[small]) / (1 + np.abs(values[0, small]))) < 0.02


def test_a_needle_is_found():
    needle = 3 * apply("exp", -((X - 0.31) ** 2 + (Y - 0.77) ** 2) / 1e-12) + X * (1 - X)
    heights, places = find_highest(needle, SQUARE, np.zeros(len(SQUARE)), 1e-3)
    assert heights.max() == pytest.approx(3 + 0.31 * 0.69, abs=1e-3)
    assert [places[z][heights.argmax()] for z in "xy"] == pytest.approx([0.31, 0.77], abs=1e-6)


def test_a_tiny_step_is_found_and_a_kink_is_none():
    inside = apply("less", (X - 0.3) ** 2 + (Y - 0.6) ** 2, 1e-8)
    kink = apply("where", apply("less", X, 0.4), 50 * (0.4 - X), 0.0)
    assert not len(find_jumps(kink, SQUARE, 1e-7))
    found = find_jumps(kink / 1e3 + 0.01 * inside, SQUARE, 1e-7).centres
    assert len(found["x"])
    assert np.hypot(found["x"] - 0.3, found["y"] - 0.6) == pytest.approx(1e-4, rel=1e-3)
