"""Newton's inverse of a map, where its plain steps would fail."""

import numpy as np
import pytest

from dolfinx_repod.domain.inversion import invert
from dolfinx_repod.domain.jacobians import cofactors, determinant, solve_pointwise
from dolfinx_repod.domain.shape import Shape
from dolfinx_repod.errors import NumericalError
from dolfinx_repod.symbolic import formula

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("axes", [2, 3])
def test_the_pointwise_algebra_is_numpys(axes):
    matrices = np.eye(axes) + RANDOM.uniform(-0.3, 0.3, (20, axes, axes))
    stack, vector = matrices.transpose(1, 2, 0), RANDOM.random((axes, 20))
    inverses, sizes = np.linalg.inv(matrices), np.linalg.det(matrices)
    assert determinant(stack) == pytest.approx(sizes)
    assert cofactors(stack) == pytest.approx(inverses.T * sizes)
    assert solve_pointwise(stack, vector) == pytest.approx(
        np.einsum("kij,jk->ik", inverses, vector)
    )


def steep(_, points):
    """From most of the square, undamped steps leap across the middle for ever."""
    z, size = 300 * (points - 0.5), 2 * np.arctan(150)
    return 0.5 + np.arctan(z) / size, np.eye(2)[..., None] * 300 / size / (1 + z**2)


def test_a_steep_map_is_inverted_from_any_guess():
    points, guess = RANDOM.random((2, 2, 500))
    points[0] = 0.5 + (points[0] - 0.5) / 100
    assert invert(steep, steep(None, points)[0], guess, 1e-8) == pytest.approx(points, abs=1e-9)


def test_a_target_that_is_not_reached_is_named():
    with pytest.raises(NumericalError, match=r"no inverse at \(1.5, 0.5\)"):
        invert(steep, np.array([[0.5, 1.5], [0.5, 0.5]]), np.full((2, 2), 0.5), 1e-8)


@pytest.mark.parametrize("width", [2.0, 1e-2, 1e-4])
@pytest.mark.parametrize("turn", [5.0, -5.0])
def test_a_horseshoe_knows_its_points_however_thin(width, turn):
    a, b = map(formula.variable, "ab")
    formulas = [1e3 * (1 + width * b) * formula.apply(name, turn * a) for name in ("cos", "sin")]
    shape, mu = Shape(formulas, -int(np.sign(turn))), np.zeros((1, 1))
    points = RANDOM.uniform(-0.1, 1.1, (2000, 2))
    inside = (points == points.clip(0, 1)).all(axis=1)
    found = shape.invert(shape(points, mu), mu)[0]
    assert found[inside] == pytest.approx(points[inside], abs=1e-8)
    assert np.isnan(found[~inside]).all()
