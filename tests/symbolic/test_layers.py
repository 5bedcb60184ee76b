import numpy as np
import pytest
from scipy.interpolate import PPoly

from dolfinx_repod.errors import InputError
from dolfinx_repod.symbolic.formula import jacobian, lookup, variable
from dolfinx_repod.symbolic.layers import Layers
from dolfinx_repod.symbolic.tape import evaluate, formulas_from_tree, formulas_to_tree

RNG = np.random.default_rng(0)
CURVES = [
    PPoly(RNG.random((2, count)), np.r_[0, RNG.random(count).cumsum()]).antiderivative()
    for count in (1, 7, 3, 12)
]
TABLE = Layers.blend(CURVES)
POINTS = {"x": RNG.uniform(0, 9, 500), "y": RNG.uniform(0, 3, 500)}
FORMULAS = [lookup(table, variable("x"), variable("y")) for table in (TABLE, TABLE.inverted)]


def test_layers_blend_their_curves_and_invert_the_blend():
    depth, place = POINTS.values()
    blend = sum(np.maximum(1 - abs(place - k), 0) * f(depth) for k, f in enumerate(CURVES))
    assert TABLE(depth, place) == pytest.approx(blend, rel=1e-12)
    assert TABLE.inverted(blend, place) == pytest.approx(depth, rel=1e-12)
    assert TABLE.inverted(-1.0, 3.0) == 0 and np.isnan(TABLE(np.nan, np.nan))


@pytest.mark.parametrize("name", POINTS)
def test_their_derivatives_match_differences(name):
    low, high = (evaluate(FORMULAS, POINTS | {name: POINTS[name] + h}) for h in (-1e-7, 1e-7))
    exact = evaluate(jacobian(FORMULAS, [name]), POINTS)
    assert exact == pytest.approx((high - low) / 2e-7, rel=1e-5, abs=1e-6)


def test_they_are_stored_and_a_wrong_shape_is_refused():
    tree = formulas_to_tree(FORMULAS)
    assert (evaluate(formulas_from_tree(tree, "xy"), POINTS) == evaluate(FORMULAS, POINTS)).all()
    for table in tree["tables"].values():
        table["breaks"] = table["breaks"][:, 1:]
    with pytest.raises(InputError, match="wrong shape"):
        formulas_from_tree(tree, "xy")
