"""Registration of fronts whose true displacement is known."""

import numpy as np
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.maps.legendre import LEGENDRE
from dolfinx_repod.reduction import register

LINE = (np.arange(48) + 0.5) / 48
X, Y = np.meshgrid(LINE, LINE, indexing="ij")


def front(shift):
    return np.tanh((X - 0.4 - 0.2 * Y - shift) / 0.06)


def bump(x, y):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 0.12**2)


def least_determinant(displacements):
    """By differences on a finer grid than registration looks at."""
    line = np.linspace(0, 1, 201)
    x, y = np.moveaxis(LEGENDRE.evaluate_on_grid(displacements, [line, line]), 1, 0)
    (xx, xy), (yx, yy) = (
        np.gradient(z, line, line, axis=(1, 2)) for z in (x + line[:, None], y + line)
    )
    return (xx * yy - xy * yx).min()


def test_a_shifted_front_is_brought_back_whatever_its_height():
    shifts, heights = np.array([-0.12, -0.04, 0.0, 0.1]), [1.0, 0.6, 2.0, 1.3]
    sensors = np.array([height * front(shift) for height, shift in zip(heights, shifts)])
    found = register(sensors, front(0.0)[None], order=4, penalty=1e-5)
    moved = LEGENDRE.evaluate(found.displacements, np.column_stack([0.4 + 0.2 * LINE, LINE]))
    # A slide along the front cannot be seen.
    assert np.abs(moved @ [1, -0.2] - shifts[:, None]).max() < 2e-3
    assert found.misfits.max() < 1e-4


def test_a_shifted_bump_is_brought_back():
    found = register(bump(0.58, 0.44)[None], bump(0.5, 0.5)[None], order=4, penalty=1e-6)
    moved = LEGENDRE.evaluate(found.displacements, np.array([[0.5, 0.5]]))
    np.testing.assert_allclose(moved[0, 0], [0.08, -0.06], atol=3e-3)


@pytest.mark.parametrize("floor", [0.3, 0.0])
def test_no_map_folds_where_a_fold_would_fit_better(floor):
    noise = np.random.default_rng(0).normal(size=X.shape)
    sensors = np.array([front(0.45), np.sin(14 * X) * np.cos(9 * Y), front(0) * (Y - 0.3), noise])
    found = register(sensors, front(0.0)[None], order=6, penalty=1e-9, least_determinant=floor)
    assert np.abs(found.displacements).max() > 0.1
    assert least_determinant(found.displacements) > floor / 3


def test_a_folded_start_is_unfolded():
    start = np.random.default_rng(1).normal(size=(1, 2, 3, 3))
    assert least_determinant(start) < 0
    found = register(front(0.05)[None], front(0.0)[None], start=start, order=4)
    assert least_determinant(found.displacements) > 0


def test_a_second_template_takes_what_no_map_can():
    sensors = np.array([front(0.05), front(-0.05) + bump(0.8, 0.4), front(0.02) + bump(0.82, 0.4)])
    one, two = (
        register(sensors, front(0.0)[None], order=4, most_templates=count).misfits.max()
        for count in (1, 2)
    )
    assert two < one / 20


def test_unequal_images_are_refused():
    with pytest.raises(InputError, match="equal images"):
        register(np.ones((2, 8, 8)), np.ones((1, 6, 6)))
