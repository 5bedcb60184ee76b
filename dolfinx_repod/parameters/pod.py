"""Proper orthogonal decomposition (POD).

For snapshots S and an inner product X, the modes are the leading left singular vectors of S in that
product, and the eigenvalues λ are the squared singular values. Equation (3) of Taddei and Zhang
(2020) gives their number: the least N with

    λ_1 + … + λ_N ≥ (1 - tolerance) Σ λ_i.

The paper takes the eigenvectors of Sᵀ X S. We factorise S = Q R with Qᵀ X Q = I and take the SVD of
R, which gives the same modes without squaring the condition number.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..arguments import as_finite_array, check_count, check_share, is_symmetric
from ..errors import InputError
from ..rounding import TINY
from ..types import Array

_RANK_TOLERANCE = 1e-11
"""A singular value under this share of the largest is taken for round-off."""
_PANEL = 8
"""Columns that LAPACK eliminates at a time. It affects speed alone."""


class Pod(NamedTuple):
    """Orthonormal `modes` (size, N), all `eigenvalues`, and the `coefficients` (n, N)."""

    modes: Array
    eigenvalues: Array
    coefficients: Array


def pod(
    snapshots: Array,
    product: ArrayLike | None = None,
    *,
    modes: int | None = None,
    tolerance: float = 0.0,
) -> Pod:
    """Compress the columns of `snapshots` (size, n).

    Args:
        product: the inner product: a matrix, its diagonal, or None for the Euclidean one.
        modes: keep at most this many.
        tolerance: keep the fewest whose eigenvalues leave at most this share of their sum.

    No mode is returned beyond the snapshots' numerical rank.
    """
    snapshots = as_finite_array("snapshots", snapshots)
    if snapshots.ndim != 2 or not snapshots.size:
        raise InputError("snapshots must be a (size, n) array with one snapshot per column")
    if modes is not None:
        check_count("modes", modes)
    check_share("tolerance", tolerance, zero=True)
    unweighted = np.zeros(len(snapshots), dtype=bool)
    if product is None:
        orthonormal, factor = scipy.linalg.qr(snapshots, mode="economic")
    elif (weights := _check_product(product, len(snapshots))).ndim == 1:
        root, unweighted = np.sqrt(weights)[:, None], weights == 0
        orthonormal, factor = scipy.linalg.qr(root * snapshots, mode="economic")
        orthonormal = orthonormal / np.where(root > 0, root, 1.0)
    else:
        orthonormal, factor = scipy.linalg.qr(snapshots, mode="economic")
        upper = _cholesky(orthonormal.T @ (weights @ orthonormal))
        orthonormal = scipy.linalg.solve_triangular(upper, orthonormal.T, trans="T").T
        factor = upper @ factor
    left, values, right = np.linalg.svd(factor, full_matrices=False)
    remainder = np.cumsum(values[::-1] ** 2)[::-1]
    needed = (remainder > tolerance * remainder[0]) & (values > _RANK_TOLERANCE * values[0])
    count = int(np.sum(needed))
    count = min(count, count if modes is None else modes)
    coefficients = right[:count].T * values[:count]
    # A fixed sign makes the result the same wherever it is computed.
    signs = np.sign(np.linspace(1, 2, len(coefficients)) @ coefficients + TINY)
    vectors = orthonormal @ (left[:, :count] * signs)
    # Where the weight is zero, a mode is the same blend of the snapshots as elsewhere.
    vectors[unweighted] = snapshots[unweighted] @ (right[:count].T * signs / values[:count])
    return Pod(vectors, values**2, coefficients * signs)


def condense(blocks: Iterable[Array], count: int) -> Array:
    """R (count, count) for snapshots S = Q R that come as `blocks` of rows (k, count).

    Its columns have the snapshots' inner products, so its `pod` has their eigenvalues and
    coefficients.
    """
    factor = np.zeros((count, count), order="F")
    for block in blocks:
        factor = scipy.linalg.lapack.dtpqrt(0, min(count, _PANEL), factor, block, True)[0]
    return factor


def _check_product(product: Any, size: int) -> Array:
    """Weights or a dense matrix as an array; a sparse matrix or an operator as it is."""
    if isinstance(product, np.ndarray) or getattr(product, "ndim", 0) != 2:
        product = as_finite_array("product", product)
    if product.shape not in ((size,), (size, size)):
        raise InputError(f"product must be ({size},) or ({size}, {size}), not {product.shape}")
    if product.ndim == 1 and (product.min() < 0 or not product.any()):
        raise InputError("the weights in product must not be negative, nor all zero")
    return product


def _cholesky(gram: Array) -> Array:
    gram = as_finite_array("product", gram)
    if is_symmetric(gram):
        with suppress(np.linalg.LinAlgError):
            return scipy.linalg.cholesky(gram)
    raise InputError("product must be symmetric and positive definite")
