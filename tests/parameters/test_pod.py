"""POD against the singular value decomposition."""

import numpy as np
import pytest
import scipy.sparse

from dolfinx_repod.errors import InputError
from dolfinx_repod.parameters.pod import condense
from dolfinx_repod.reduction import pod

SIZE = 60
DIAGONAL = np.logspace(-6, 0, SIZE)
STIFFNESS = 2.01 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
PRODUCTS = pytest.mark.parametrize(
    "product, matrix",
    [
        (None, np.eye(SIZE)),
        (DIAGONAL, np.diag(DIAGONAL)),
        (STIFFNESS, STIFFNESS),
        (scipy.sparse.csr_array(STIFFNESS), STIFFNESS),
    ],
    ids=["euclidean", "diagonal", "dense", "sparse"],
)


def with_singular_values(values, count):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, len(values))))[0] for n in (SIZE, count))
    return left * values @ right.T


@PRODUCTS
@pytest.mark.parametrize(
    "snapshots, rank",
    [
        (np.tile(with_singular_values([1.0], 1), 5), 1),
        (np.tile(with_singular_values([3.0, 2.0, 1.0], 3), 4), 3),
        (with_singular_values([1.0, 0.5, 0.1, 0.1], 2 * SIZE), 4),
        (with_singular_values(np.logspace(0, -9, 10), 20), 10),
    ],
    ids=["identical", "repeated", "rank-deficient", "graded"],
)
def test_modes_are_orthonormal_and_stop_at_the_rank(snapshots, rank, product, matrix):
    modes, _, coefficients = pod(snapshots, product, modes=15)
    np.testing.assert_allclose(modes.T @ matrix @ modes, np.eye(rank), atol=1e-12)
    np.testing.assert_allclose(modes @ coefficients.T, snapshots, atol=1e-11)


@PRODUCTS
def test_truncation_leaves_the_least_possible_error(product, matrix):
    snapshots = with_singular_values(0.5 ** np.arange(12), 12)
    best = np.linalg.svd(np.linalg.cholesky(matrix).T @ snapshots, compute_uv=False) ** 2
    modes, eigenvalues, coefficients = pod(snapshots, product, modes=4)
    miss = snapshots - modes @ coefficients.T
    assert np.trace(miss.T @ matrix @ miss) == pytest.approx(best[4:].sum(), rel=1e-10)
    np.testing.assert_allclose(eigenvalues, best, rtol=1e-8)


@pytest.mark.parametrize("tolerance, count", [(0.11, 1), (0.09, 2), (0.011, 2), (0.009, 3)])
def test_the_tolerance_keeps_the_fewest_modes(tolerance, count):
    snapshots = with_singular_values(np.sqrt([0.9, 0.09, 0.01]), 8)
    assert pod(snapshots, tolerance=tolerance).modes.shape == (SIZE, count)


def test_zero_snapshots_have_no_modes():
    modes, _, coefficients = pod(np.zeros((SIZE, 3)))
    assert modes.shape == (SIZE, 0) and coefficients.shape == (3, 0)


@pytest.mark.parametrize("snapshots", [np.ones(4), np.ones((4, 0)), np.full((4, 2), np.nan)])
def test_bad_snapshots_are_refused(snapshots):
    with pytest.raises(InputError, match="snapshots"):
        pod(snapshots)


@pytest.mark.parametrize("count", [1, 5, 20])
def test_snapshots_that_come_in_blocks_have_the_same_coefficients(count):
    snapshots = np.random.default_rng(0).normal(size=(60, count)) * np.logspace(0, -9, count)
    whole, blocks = pod(snapshots), np.split(snapshots, [3, 40])
    condensed = pod(condense(blocks, count))
    np.testing.assert_allclose(condensed.eigenvalues, whole.eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(condensed.coefficients, whole.coefficients, atol=1e-12)
