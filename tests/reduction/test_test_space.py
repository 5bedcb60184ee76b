"""The empirical test space against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from dolfinx_repod.reduction import empirical_test_space

SIZE = 80
PRODUCT = 2.01 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)


def angle(a, b):
    return scipy.linalg.subspace_angles(a, b).max()


@pytest.mark.parametrize("fields", [1, 2])
def test_one_operator_gives_its_optimal_test_space(fields):
    dual = np.random.default_rng(0).normal(size=(SIZE * fields, 4))
    whole = np.kron(PRODUCT, np.eye(fields))
    tests = empirical_test_space([dual, 2 * dual, dual], scipy.sparse.csr_array(PRODUCT), 8)
    np.testing.assert_allclose(tests.T @ whole @ tests, np.eye(4), atol=1e-12)
    assert angle(tests, np.linalg.solve(whole, dual)) < 1e-10


def test_a_long_stream_gives_the_leading_modes():
    rng = np.random.default_rng(1)
    directions = rng.normal(size=(SIZE, 40)) * 0.6 ** np.arange(40)
    duals = directions @ rng.normal(size=(50, 40, 3))
    root = np.linalg.cholesky(PRODUCT)
    leading = np.linalg.svd(np.linalg.solve(root, np.hstack(duals)))[0][:, :6]
    tests = empirical_test_space(iter(duals), PRODUCT, 6)
    np.testing.assert_allclose(tests.T @ PRODUCT @ tests, np.eye(6), atol=1e-12)
    assert angle(root.T @ tests, leading) < 1e-4


def test_weak_directions_stay_orthonormal():
    rng = np.random.default_rng(2)
    dual = rng.normal(size=(SIZE, 7)) * np.logspace(0, -5, 7) @ rng.normal(size=(7, 12))
    tests = empirical_test_space([dual], PRODUCT, 12)
    np.testing.assert_allclose(tests.T @ PRODUCT @ tests, np.eye(7), atol=1e-9)
