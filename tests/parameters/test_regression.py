"""Regression against known functions, and its misses against fits made without each point."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from dolfinx_repod.errors import InputError
from dolfinx_repod.parameters.interpolation import interpolate
from dolfinx_repod.parameters.radial import fit_kernel
from dolfinx_repod.parameters.regression import Regression, r_squared, regress

POINTS, OTHERS = np.random.default_rng(0).random((2, 40, 2))


def smooth(points):
    x, y = points.T
    return np.column_stack([np.sin(3 * x) * np.exp(y), 1 / (1 + x + y)])


def test_a_smooth_function_is_learnt_and_the_misses_tell_how_well():
    fit = regress(POINTS, smooth(POINTS))
    error = np.abs(fit(OTHERS) - smooth(OTHERS)).mean()
    assert error < 2e-3
    assert 0.1 < np.abs(fit.leave_one_out_errors).mean() / error < 10


@pytest.mark.parametrize("kernel, smoothing", [("cubic", 0.0), ("cubic", 0.03), ("gaussian", 1e-4)])
def test_misses_are_those_of_leaving_each_point_out(kernel, smoothing):
    points, values, lengths = POINTS[:15], smooth(POINTS[:15]), np.array([0.7, 1.3])
    fit = fit_kernel(points, values, kernel, lengths, 1, smoothing)
    for k, keep in enumerate(~np.eye(15, dtype=bool)):
        without = RBFInterpolator(
            points[keep] / lengths, values[keep], None, smoothing, kernel, epsilon=1, degree=1
        )
        assert fit.leave_one_out_errors[k] == pytest.approx(
            values[k] - without(points / lengths)[k], abs=1e-8
        )


def test_r_squared_tells_signal_from_noise():
    values = np.column_stack([10 * smooth(POINTS)[:, 0], OTHERS[:, 0]])
    signal, noise = r_squared(regress(POINTS, values), values)
    assert signal > 0.99 and noise < 0.3


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_few_points_reproduce_a_constant(count):
    assert regress(POINTS[:count], np.full((count, 1), 7.0))(OTHERS) == pytest.approx(7)


def test_storage():
    fit = regress(POINTS[:10], smooth(POINTS[:10]))
    assert np.array_equal(Regression.from_tree(fit.to_tree(), 2, 2)(OTHERS), fit(OTHERS))
    with pytest.raises(InputError, match="wrong shape"):
        Regression.from_tree(fit.to_tree(), 3, 2)
    with pytest.raises(InputError, match="powers"):
        Regression.from_tree({**fit.to_tree(), "powers": fit.powers + 10**9}, 2, 2)


def ridge(points):
    """A front whose place follows one oblique direction, and whose height follows another."""
    across = np.random.default_rng(1).normal(size=(points.shape[1], 2)) / points.shape[1] ** 0.5
    place, height = (3 * (points - 0.5) @ across).T[..., None]
    return np.tanh(place - np.linspace(-2, 2, 9)) * (1 + 0.2 * height)


@pytest.mark.parametrize("inputs", [6, 24])
def test_a_few_directions_are_found_among_many_parameters(inputs):
    points, others = np.random.default_rng(inputs).random((2, 4 * inputs, inputs))
    fit = regress(points, ridge(points))
    plain = RBFInterpolator(points, ridge(points), kernel="cubic")
    error, usual = (np.abs(f(others) - ridge(others)).mean() for f in (fit, plain))
    assert error < usual / 5
    assert 0.5 < np.abs(fit.leave_one_out_errors).mean() / error < 3
    assert np.array_equal(Regression.from_tree(fit.to_tree(), inputs, 9)(others), fit(others))
    with pytest.raises(InputError, match="directions"):
        Regression.from_tree(fit.to_tree() | {"directions": np.ones(inputs)}, inputs, 9)


def test_directions_that_fit_only_noise_are_not_flattered():
    points, noise = np.random.default_rng(3).random((2, 24, 8))
    assert r_squared(regress(points, noise[:, :1]), noise[:, :1]) < 0.2


def test_a_rough_function_of_many_parameters_is_interpolated_though_smoothing_is_a_little_better():
    points = np.random.default_rng(0).random((40, 6))
    values = np.sin(3 * points[:, :2] @ [[1], [0.7]]) + 0.05 * np.sin(300 * points[:, 2:3])
    smoothed, exact = regress(points, values), interpolate(points, values)
    assert np.abs(smoothed(points) - values).max() > 0.01
    assert exact(points) == pytest.approx(values, abs=1e-6)
