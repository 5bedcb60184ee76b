"""Tables, logarithmic ranges and fixed parameters."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import dolfinx_repod as repod
from dolfinx_repod.law.tracing.expressions import stand_in
from dolfinx_repod.law.tracing.lowering import lower
from dolfinx_repod.symbolic.formula import variable
from dolfinx_repod.symbolic.tape import evaluate

POINTS, VALUES = [0.0, 1.0, 2.5, 3.0], [1.0, 3.0, 2.0, 2.0]
X = np.linspace(0, 3, 38)


def test_tables_match_numpy_and_scipy():
    assert repod.Table(POINTS, VALUES)(X) == pytest.approx(np.interp(X, POINTS, VALUES))
    smooth, reference = repod.Table(POINTS, VALUES, "pchip"), PchipInterpolator(POINTS, VALUES)
    assert smooth(X) == pytest.approx(reference(X))
    assert smooth.derivative(X) == pytest.approx(reference(X, 1))
    assert smooth.derivative.derivative(X) == pytest.approx(reference(X, 2))


def test_a_table_reads_ufl_values():
    formula = lower(repod.Table(POINTS, VALUES)(3 - stand_in(variable("x"))) ** 2)
    assert evaluate([formula], {"x": X})[0] == pytest.approx(np.interp(3 - X, POINTS, VALUES) ** 2)


def test_beyond_the_ends():
    held = repod.Table(POINTS, VALUES, outside="hold")
    assert held([-1, 9]).tolist() == [1, 2]
    assert held.derivative([-1, 0, 9]).tolist() == [0, 2, 0]
    for table in (repod.Table(POINTS, VALUES), repod.Table(POINTS, VALUES).derivative):
        with pytest.raises(repod.InputError, match="covers 0 to 3, but is read at -1.*'hold'"):
            table([1, -1])


@pytest.mark.parametrize(
    "arguments, words",
    [
        (([0, 2, 1], [0, 0, 0]), "must increase, but 1 follows 2"),
        (([0, 1, 1], [0, 0, 0]), "must increase"),
        (([0], [1]), "two or more points"),
        (([0, 1], [1, 2, 3]), "a value for each"),
        (([0, 1], [1, np.nan]), "entry 1 .* not finite"),
        (([0, 1], ["low", "high"]), "holds numbers"),
        (([0, 1], np.ma.masked_equal([1, -9999], -9999)), "some are masked"),
        ((np.array(["2020-01-01", "2020-01-02"], "M8[ns]"), [0, 1]), "they are datetime64"),
        (([0, 1], [0, 1], "cubic"), "'linear' or 'pchip'"),
        (([0, 1], [0, 1], "linear", "extend"), "'raise' or 'hold'"),
    ],
)
def test_bad_tables(arguments, words):
    with pytest.raises(repod.InputError, match=words):
        repod.Table(*arguments)


def advection(speed, parameters):
    return repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 1),
        parameters=parameters,
        flux=lambda u, x, t, mu: [speed(mu) * u[0]],
        initial=lambda x, mu: [x],
        left="open",
        right="open",
    )


def test_a_log_range_is_halved_at_its_geometric_mean():
    box = advection(
        lambda mu: mu.a, {"a": repod.Log(0.01, 100), "b": (0, 4)}
    )._statement.problem.box
    assert box.from_unit(np.array([0.5, 0.5])) == pytest.approx([1, 2])
    assert box.to_unit(np.array([10.0, 1.0])) == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("fixed", [3, np.float32(3), np.array(3.0)])
def test_a_fixed_parameter_is_no_part_of_a_query(fixed):
    law = advection(lambda mu: mu.a * mu["b"] + mu[2], {"a": (1, 2), "b": fixed, "c": (4, 5)})
    assert law.parameters == ("a", "c")
    assert law.bounds.tolist() == [[1, 2], [4, 5]]
    assert evaluate(law._statement.flux[0], {"u0": 2.0, "mu0": 1.5, "mu1": 4.0}) == [17]
