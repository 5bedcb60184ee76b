"""Derivatives, branches and long sums in a law mean what they say, or are refused."""

import pickle

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.symbolic.table_reads import TableReads
from dolfinx_repod.symbolic.tape import evaluate, formulas_from_tree, formulas_to_tree

X, T, A, U = np.linspace(0.013, 0.987, 30), 0.7, 1.3, 1.1
BED = repod.Table([0, 0.5, 1], [0, 1, 0.5])
SMOOTH = repod.Table([0, 0.3, 0.5, 1], [0, 0.8, 1, 0.5], "pchip")
BED_SLOPE = np.where(X < 0.5, 2, -1)


def stated(term):
    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 2),
        parameters={"a": (1, 2), "fixed": 3},
        flux=lambda u, x, t, mu: [u[0]],
        source=lambda u, x, t, mu: [term(u[0], x, t, mu)],
        initial=lambda x, mu: [1 + x],
        left=lambda u, t, mu: [1],
        right="open",
    )
    return law._statement.source


def values(term):
    return evaluate(stated(term), {"u0": U, "x": X, "y": T, "mu0": A})[0]


def diff(function, value, times=1):
    variable = ufl.variable(value)
    result = function(variable)
    for _ in range(times):
        result = ufl.diff(result, variable)
    return result


def step(distance):
    return ufl.conditional(distance < 0, 0, 1)


def partial(u, x, t, mu):
    density, energy = ufl.variable(u), ufl.variable(x / u)
    return ufl.diff(density**2 * energy, density)


def by_vector(u, x, t, mu):
    v = ufl.variable(ufl.as_vector([u, u * x]))
    return ufl.diff(ufl.as_vector([v[0] * v[1] ** 2, v[0]]), v)[0, 1]


SLOPES = {
    "dx": (lambda u, x, t, mu: u * (mu.a * x**3).dx(0), U * 3 * A * X**2),
    "x itself": (lambda u, x, t, mu: x.dx(0) + mu.a.dx(0) + t.dx(0), 1),
    "Dx in time": (lambda u, x, t, mu: ufl.Dx(x * t**2, 1), 2 * X * T),
    "mixed": (lambda u, x, t, mu: (x**2 * t**2).dx(0, 1), 4 * X * T),
    "grad": (lambda u, x, t, mu: ufl.grad(ufl.sin(x * t))[0], T * np.cos(X * T)),
    "div": (lambda u, x, t, mu: ufl.div(ufl.grad(x**3 + t**2)), 6 * X + 2),
    "kink": (lambda u, x, t, mu: ufl.max_value(0, x - 0.5).dx(0), X > 0.5),
    "joined": (lambda u, x, t, mu: (step(x - mu.a / 2) * (x - mu.a / 2)).dx(0), X > A / 2),
    "step in time": (lambda u, x, t, mu: (step(t - 0.5) * x).dx(0), 1),
    "step outside": (lambda u, x, t, mu: (step(x - 3) + step(x) * (x + 1)).dx(0), 1),
    "steep": (lambda u, x, t, mu: ufl.max_value(0, ufl.tanh(1e6 * (x - 0.5))).dx(0), 0),
    "table": (lambda u, x, t, mu: BED(x).dx(0), BED_SLOPE),
    "table in a table": (lambda u, x, t, mu: BED(BED(x) / 4).dx(0), BED_SLOPE / 2),
    "curvature": (lambda u, x, t, mu: SMOOTH(x).dx(0).dx(0), SMOOTH.derivative.derivative(X)),
    "diff of a table": (lambda u, x, t, mu: diff(BED, x), BED_SLOPE),
    "diff by x": (lambda u, x, t, mu: ufl.diff(BED(x), x), BED_SLOPE),
    "diff by a new x": (lambda u, x, t, mu: ufl.diff(BED(x), ufl.variable(x)), BED_SLOPE),
    "diff by a new u": (lambda u, x, t, mu: ufl.diff(u**2, ufl.variable(u)), 2 * U),
    "diff by a parameter": (lambda u, x, t, mu: ufl.diff(u * mu.a**2, mu.a), 2 * U * A),
    "diff twice": (lambda u, x, t, mu: diff(lambda v: v**3, u * x, 2), 6 * U * X),
    "diff of dx": (lambda u, x, t, mu: diff(lambda v: (v**3).dx(0), 2 * x), 24 * X),
    "dx of diff": (lambda u, x, t, mu: diff(lambda v: v**3, 2 * x).dx(0), 24 * X),
    "partial": (partial, 2 * X),
    "by a vector": (by_vector, 2 * U**2 * X),
}


@pytest.mark.parametrize("name", SLOPES)
def test_a_derivative_is_the_true_one(name):
    term, right = SLOPES[name]
    assert values(term) == pytest.approx(right + 0 * X)


FIELD, STEP, EQUAL, TRUTH = "field has no derivative", "a step", "ufl.eq", "Python's if"
REFUSED = {
    "dx of a field": (lambda u, x, t, mu: u.dx(0), FIELD),
    "rate of a field": (lambda u, x, t, mu: ufl.Dx(x * u, 1), FIELD),
    "grad of a field": (lambda u, x, t, mu: ufl.grad(BED(u / 9))[0], FIELD),
    "diff of a field": (lambda u, x, t, mu: diff(lambda v: u, x), FIELD),
    "diff by a length": (lambda u, x, t, mu: diff(lambda v: u * v, x / 2), FIELD),
    "idle variable": (lambda u, x, t, mu: diff(lambda v: x, x / 2), "not written in"),
    "step": (lambda u, x, t, mu: step(x - 0.4).dx(0), "step, where x is 0.4,.*tanh"),
    "step in time": (lambda u, x, t, mu: diff(step, t - 1.5), STEP),
    "step of the state": (lambda u, x, t, mu: diff(lambda v: step(v - 1.5), u), STEP),
    "step for some": (lambda u, x, t, mu: step(x - mu.a + 0.3).dx(0), STEP),
    "step on a slope": (lambda u, x, t, mu: (100 + x + step(x - 0.3) / 100).dx(0), STEP),
    "sign": (lambda u, x, t, mu: ufl.sign(x - 0.5).dx(0), STEP),
    "sign by abs": (lambda u, x, t, mu: (abs(x - 0.3) / (x - 0.3)).dx(0), STEP),
    "pulse": (lambda u, x, t, mu: step(abs(x - 0.3137) - 1e-6).dx(0), STEP),
    "kink twice": (lambda u, x, t, mu: abs(x - 0.5).dx(0).dx(0), STEP),
    "table twice": (lambda u, x, t, mu: BED.derivative(x).dx(0), STEP),
    "number": (lambda u, x, t, mu: mu.fixed.dx(0), "plain number"),
    "==": (lambda u, x, t, mu: 5 if mu.a == 1 else 1, EQUAL),
    "== reversed": (lambda u, x, t, mu: 1.0 * (np.float64(1) == 2 * x), EQUAL),
    "== of two": (lambda u, x, t, mu: ufl.conditional(x == t, 1, 0), EQUAL),
    "!=": (lambda u, x, t, mu: 1 / u if ufl.sin(u) != 0 else 0, EQUAL),
    "in": (lambda u, x, t, mu: mu.a + 1 in (2, 3), EQUAL),
    "in a set": (lambda u, x, t, mu: mu.a in {1, 2}, "key of a dict"),
    "key": (lambda u, x, t, mu: {1: 5}.get(2 * mu.a, 1), "key of a dict"),
    "or": (lambda u, x, t, mu: (x - 1) or 2, TRUTH),
    "not": (lambda u, x, t, mu: 1.0 * (not BED(x)), TRUTH),
    "any": (lambda u, x, t, mu: 1.0 * any([u * x]), TRUTH),
    "if ufl.eq": (lambda u, x, t, mu: 1 if ufl.eq(x, 0) else 0, TRUTH),
    "round": (lambda u, x, t, mu: 1 if round(2 * x) == 1 else 0, "round"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_remedy(name):
    term, words = REFUSED[name]
    with pytest.raises(repod.InputError, match=f"in source.*{words}"):
        stated(term)


def test_python_decides_on_what_is_fixed_and_ufl_is_left_as_it_was():
    def term(u, x, t, mu):
        return x if mu.fixed == 3 and x not in (None, "wall") and 0 * x == 0 else t

    assert values(term) == pytest.approx(X)
    kept = []
    with pytest.raises(repod.InputError):
        stated(lambda u, x, t, mu: kept.append(x + 1) or bool(x))
    assert kept[0] in {kept[0]}
    assert kept[0] != 1


def test_a_long_sum():
    def series(x, sin):
        return sum(sin(k * x) / k**2 for k in range(1, 401))

    def term(u, x, t, mu):
        return ufl.dot(ufl.as_vector([series(x, ufl.sin), 1]), ufl.as_vector([u, 0]))

    assert values(term) == pytest.approx(U * series(X, np.sin))
    slope = sum(np.cos(k * X) / k for k in range(1, 401))
    assert values(lambda u, x, t, mu: series(x, ufl.sin).dx(0)) == pytest.approx(slope)
    sent = pickle.loads(pickle.dumps(stated(term)))
    assert evaluate(sent, {"u0": 1.0, "x": X})[0] == pytest.approx(series(X, np.sin))


def test_a_stored_table_keeps_its_ends_where_it_is_read():
    held = repod.Table([0, 1], [0, 1], outside="hold")
    source = stated(lambda u, x, t, mu: held(u) + ufl.conditional(u < 2, BED(u), 0))
    tree = formulas_to_tree(source)
    reads = TableReads(formulas_from_tree(tree, ["u0"]))
    reads.check({"u0": np.array([0.5, 3.0])}, "")
    with pytest.raises(repod.InputError, match="covers 0 to 1, but is read at 1.5"):
        reads.check({"u0": np.array([1.5, 3.0])}, "")
    del tree["bounded"]  # the key is optional, and without it every table holds its ends
    TableReads(formulas_from_tree(tree, ["u0"])).check({"u0": 1.5}, "")
