"""The quadrature's solver against SciPy's, and on systems that rounding makes hard."""

import numpy as np
import pytest
from scipy.optimize import nnls

from dolfinx_repod.errors import InputError
from dolfinx_repod.reduction import empirical_quadrature

POINTS = (np.arange(400) + 0.5) / 400
MOMENTS = POINTS ** np.arange(40)[:, None] / 400


def miss(matrix, weights):
    return np.linalg.norm(matrix @ (weights - 1)) / np.linalg.norm(matrix.sum(axis=1))


@pytest.mark.parametrize("shape", [(40, 25), (30, 45), (12, 6)])
@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_scipy(shape, seed):
    rng = np.random.default_rng(seed)
    # Columns that lean one way keep the target out of reach, so the answer is unique.
    matrix = (rng.normal(size=shape) + 0.7) * 10 ** rng.uniform(-2, 2, shape[1])
    target = rng.normal(size=shape[0]) + 1
    found = empirical_quadrature(matrix, tolerance=0.0, target=target)
    np.testing.assert_allclose(found, nnls(matrix, target)[0], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9, 1e-12])
def test_an_ill_conditioned_system_reaches_the_tolerance(tolerance):
    assert np.linalg.cond(MOMENTS) > 1e15
    weights = empirical_quadrature(MOMENTS, tolerance=tolerance)
    assert weights.min() >= 0 and np.count_nonzero(weights) < 30
    assert miss(MOMENTS, weights) <= tolerance
    # The rule also integrates a function that it was not given.
    assert weights @ np.exp(POINTS) == pytest.approx(np.exp(POINTS).sum(), rel=10 * tolerance)


def test_repeated_and_empty_cells_do_no_harm():
    matrix = np.hstack([MOMENTS, MOMENTS, np.zeros((len(MOMENTS), 5))])
    weights = empirical_quadrature(np.vstack([matrix, matrix]), tolerance=0.0)
    assert weights.min() >= 0 and not weights[-5:].any()
    assert miss(matrix, weights) < 1e-11


def test_it_stops_early():
    loose, tight = (empirical_quadrature(MOMENTS, tolerance=t) for t in (1e-2, 1e-6))
    assert np.count_nonzero(loose) < np.count_nonzero(tight)
    assert np.count_nonzero(empirical_quadrature(MOMENTS, tolerance=0.0, most=5)) == 5


@pytest.mark.parametrize("constraints", [np.ones(3), np.full((2, 2), np.inf)])
def test_bad_constraints_are_refused(constraints):
    with pytest.raises(InputError, match="constraints"):
        empirical_quadrature(constraints, tolerance=1e-3)
