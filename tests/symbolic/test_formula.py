"""Formulas: derivatives against differences, tapes against NumPy, and storage."""

import numpy as np
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.symbolic.formula import (
    OPERATIONS,
    apply,
    derivative,
    jacobian,
    lookup,
    substitute,
    variable,
)
from dolfinx_repod.symbolic.piecewise import Piecewise
from dolfinx_repod.symbolic.tape import Tape, evaluate, formulas_from_tree, formulas_to_tree

a, b = variable("a"), variable("b")
VALUES = dict(zip("ab", np.random.default_rng(0).uniform(0.1, 0.9, (2, 40))))
TABLE = Piecewise(np.array([0.2, 0.5, 0.8]), np.array([[1.0, -2.0], [0.5, 1.0], [0.0, 0.24]]))


def example(op):
    if op == "lookup":
        return lookup(TABLE, a * b + 0.1)
    if op == "where":
        return apply(op, apply("less", a, b), a * a * b, b / a)
    return apply(op, *[a * b - (0.3 if op == "abs" else 0), a * a + b / 9][: OPERATIONS[op][0]])


@pytest.mark.parametrize("op", [*OPERATIONS, "lookup"])
def test_first_and_second_derivatives(op):
    formulas = [example(op), *jacobian([example(op)], "ab")]
    exact = evaluate(jacobian(formulas, "ab"), VALUES).reshape(3, 2, -1)
    for column, name in enumerate("ab"):
        up, down = (evaluate(formulas, {**VALUES, name: VALUES[name] + h}) for h in (1e-6, -1e-6))
        assert exact[:, column] == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-7)


def test_slopes_of_powers_hold_at_zero_and_below():
    at = {"a": np.array([-2.0, 0.0]), "b": 2.5}
    assert evaluate(derivative([a**5], "a"), at)[0].tolist() == [80, 0]
    # An exponent that is a parameter, on a state that starts at zero.
    assert evaluate(jacobian([a**b], "ab"), at)[:, 1].tolist() == [0, 0]


def test_substitution_is_simultaneous():
    (swapped,) = substitute([a - 2 * lookup(TABLE, b)], {"a": b, "b": a})
    assert evaluate([swapped], VALUES)[0] == pytest.approx(VALUES["b"] - 2 * TABLE(VALUES["a"]))


@pytest.mark.parametrize("seed", range(5))
def test_a_random_graph_matches_numpy_on_every_run(seed):
    rng = np.random.default_rng(seed)
    pool = [(a, VALUES["a"]), (b, VALUES["b"]), (0.0, 0.0), (1.0, 1.0), (-0.7, -0.7)]
    functions = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "max": np.maximum}
    for op in rng.choice(list(functions), 80):
        (f, u), (g, v) = (pool[k] for k in rng.integers(len(pool), size=2))
        pool.append((apply(str(op), f, g), functions[op](u, v)))
    outputs = pool[5::4]
    tape = Tape([formula for formula, _ in outputs], varying={"a"})
    prepared = tape.prepare({"b": VALUES["b"]})
    tape.run(prepared, {"a": VALUES["b"]})
    for found, (_, value) in zip(tape.run(prepared, VALUES), outputs, strict=True):
        np.testing.assert_allclose(found, value, atol=1e-12)


def test_storage_round_trip():
    formulas = jacobian([example(op) for op in [*OPERATIONS, "lookup"]], "ab")
    again = formulas_from_tree(formulas_to_tree(formulas), ["a", "b"])
    assert np.array_equal(evaluate(again, VALUES), evaluate(formulas, VALUES))
    assert formulas_from_tree(formulas_to_tree([]), []) == []


def table(**changes):
    return {"tables": {"1": {**vars(Piecewise(TABLE.breaks, TABLE.coefficients)), **changes}}}


@pytest.mark.parametrize(
    "damage, words",
    [
        ({"operations": "$a lookup system"}, "unknown operation 'system'"),
        ({"operations": "$c lookup exp"}, "unknown operation '.c'"),
        ({"operations": "$a lookup add"}, "unknown operation 'add'"),
        ({"operations": "$a lookup"}, "wrong shape"),
        ({"operands": np.array([[-1, -1, -1], [0, -1, -1], [2, -1, -1]])}, "later node"),
        ({"outputs": np.array([-1])}, "no node"),
        ({"outputs": np.array([3])}, "no node"),
        ({"tables": {}}, "table of formula node 1"),
        (table(coefficients=np.ones((2, 3))), "table of formula node 1"),
        (table(coefficients=np.ones((0, 2))), "table of formula node 1"),
        (table(breaks=np.array([0.2, 0.9, 0.8])), "table of formula node 1"),
    ],
)
def test_a_bad_graph_is_refused(damage, words):
    tree = formulas_to_tree([apply("exp", lookup(TABLE, a))])
    with pytest.raises(InputError, match=words):
        formulas_from_tree({**tree, **damage}, ["a"])
