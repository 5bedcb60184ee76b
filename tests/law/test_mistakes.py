"""A mistake in a law is refused when the law is built, in the user's words."""

import math

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.law.checks import check_solution

SHORT = repod.Table([0, 0.8], [1, 2])


def water(**changes):
    stated = {
        "fields": ["h", "q"],
        "x": (0, 1),
        "t": (0, 2),
        "parameters": {"depth": (1, 2), "g": 9.81},
        "flux": lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + mu.g * u[0] ** 2 / 2],
        "initial": lambda x, mu: [mu.depth, 0],
        "left": lambda u, t, mu: [u[0], t],
        "right": "open",
    }
    return repod.Law(**{**stated, **changes})


def stream(**changes):
    stated = {
        "fields": ["u"],
        "x": (0, 1),
        "y": (0, 1),
        "flux": lambda u, x, y, mu: ([u[0]], [u[0] ** 2 / 2]),
        "left": lambda u, y, mu: [1],
        "right": "open",
        "bottom": "open",
        "top": "open",
    }
    return repod.SteadyLaw(**{**stated, **changes})


def source(term):
    return {"source": lambda u, x, t, mu: [0, term(u, x, mu)]}


def depth(value):
    return {"parameters": {"depth": value, "g": 9.81}}


MISTAKES = {
    "no side": ({"right": None}, "right side is not stated.*'open'"),
    "unknown side": ({"left": "wall"}, "left side is 'wall'"),
    "side is a list": ({"left": [1, 0]}, r"left must be a function left\(u, t, mu\)"),
    "side is an array": ({"left": np.ones(2)}, "left must be a function"),
    "no start": ({"initial": None}, "no initial state"),
    "too few": ({"flux": lambda u, x, t, mu: [u[1]]}, r"flux .* field \(h, q\), but returned 1"),
    "too many": ({"left": lambda u, t, mu: [1, 2, 3]}, "left must .* returned 3"),
    "bare value": ({"initial": lambda x, mu: x}, "initial must .* not a single value"),
    "bare array": ({"initial": lambda x, mu: np.array(1.0)}, "initial must .* a single value"),
    "dict": ({"initial": lambda x, mu: {"h": 1, "q": 0}}, "initial must return a sequence"),
    "no return": ({"source": lambda u, x, t, mu: None}, "source must .* not None"),
    "nested": (source(lambda u, x, mu: [x]), "in source: each entry must be one number"),
    "derived list": ({"derived": {"v": lambda u, x, t, mu: [x]}}, "in v: .* one number"),
    "arguments": ({"initial": lambda x: [1, 0]}, r"in initial\(x, mu\)"),
    "whole u": (source(lambda u, x, mu: u**2), r"write u\[0\]"),
    "numpy": (source(lambda u, x, mu: np.exp(x)), "numpy .* use ufl.exp"),
    "numpy of a sum": (source(lambda u, x, mu: np.sqrt(x + 1)), "numpy .* use ufl.exp"),
    "math": (source(lambda u, x, mu: math.exp(x)), "math .* use ufl.exp"),
    "math of a sum": (source(lambda u, x, mu: math.exp(x + 1)), "math .* use ufl.exp"),
    "interp": (source(lambda u, x, mu: np.interp(x, [0, 1], [0, 1])), "numpy .*Table"),
    "if": (source(lambda u, x, mu: 1 if x < 0.5 else 0), "Python's if.*ufl.conditional"),
    "if value": (source(lambda u, x, mu: 1 if x else 0), "Python's if"),
    "max": (source(lambda u, x, mu: max(x, 0.5)), "ufl.max_value"),
    "numpy where": (source(lambda u, x, mu: np.where(x < 0.5, 1, 0)), "ufl.conditional"),
    "unknown parameter": (source(lambda u, x, mu: mu.dept), "no parameter 'dept'.*depth, g"),
    "reversed range": (depth((2, 1)), "'depth'.* is empty"),
    "empty range": (depth((1, 1)), "'depth'.* is empty"),
    "three ends": (depth((1, 2, 3)), "'depth' must be a range"),
    "text range": (depth("12"), "'depth' must be a range"),
    "log of zero": (depth(repod.Log(0, 1)), "'depth' must be positive"),
    "fixed nan": (depth(math.nan), "'depth' is nan"),
    "empty time": ({"t": (0, 0)}, "range of t.* is empty"),
    "fields": ({"fields": "hq"}, "list of names"),
    "twice": ({"derived": {"h": lambda u, x, t, mu: x}}, "'h' is used twice"),
    "complex speeds": (
        {"flux": lambda u, x, t, mu: [u[1], -u[0]]},
        "not hyperbolic.* complex at x=.*depth=",
    ),
    "dry": ({"initial": lambda x, mu: [x, 1]}, "flux is not finite at x=0, .*h=0"),
    "bad start": ({"initial": lambda x, mu: [ufl.sqrt(x - 0.5), 0]}, "initial is not finite"),
    "short bed": (source(lambda u, x, mu: SHORT(x)), "0 to 0.8, but is read at 1 in source"),
    "short slope": (source(lambda u, x, mu: SHORT.derivative(x)), "0 to 0.8.* in source"),
    "short hydrograph": ({"left": lambda u, t, mu: [u[0], SHORT(t)]}, "read at 2 in left"),
    "short derived": ({"derived": {"z": lambda u, x, t, mu: SHORT(x)}}, "0.8.* derived"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistake(name):
    changes, words = MISTAKES[name]
    with pytest.raises(repod.InputError, match=words) as caught:
        water(**changes)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"top": None}, "top side is not stated.*lambda u, x, mu"),
        ({"flux": lambda u, x, y, mu: [u[0]]}, r"pair \(flux_x, flux_y\)"),
        ({"left": lambda u, y, mu: [u[0]]}, "needs guess"),
    ],
)
def test_mistake_in_a_steady_law(changes, words):
    with pytest.raises(repod.InputError, match=words):
        stream(**changes)


def test_data_need_to_hold_only_where_they_are_read():
    inflow = repod.Table([0, 2], [0, 1])
    law = water(
        initial=lambda x, mu: [mu.depth * SHORT(0.8 * x), 0],
        left=lambda u, t, mu: [u[0], inflow(t)],
    )
    assert law.fields == ("h", "q")


def test_a_table_of_the_state_is_checked_on_the_solution():
    law = water(right=lambda u, t, mu: [u[0], SHORT(u[0])])._statement
    arguments = law, np.array([1.5]), np.array([[1.0, 0.5]])
    check_solution(*arguments, np.array([[0.7, 0.0]]), "right")
    with pytest.raises(repod.InputError, match="read at 0.9 by the solution for depth=1.5"):
        check_solution(*arguments, np.array([[0.9, 0.0]]), "right")


def test_inflow_through_an_open_side_of_a_steady_law():
    law, state = stream()._statement, np.ones((1, 1))
    check_solution(law, np.zeros(0), np.array([[0.5, 1.0]]), state, "top")
    with pytest.raises(repod.InputError, match="flows in through the open bottom side"):
        check_solution(law, np.zeros(0), np.array([[0.5, 0.0]]), state, "bottom")
