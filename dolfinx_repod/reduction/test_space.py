"""The empirical test space: Algorithm 3 of Taddei and Zhang (2020).

The optimal test functions (33) at a parameter are Y⁻¹ J ζₙ, for the Jacobian J, the modes ζₙ and
the test product Y. One space serves all parameters: the POD of those functions over the snapshots.
With the columns J ζₙ in D, it takes the leading eigenpairs (λ, v) of Dᵀ Y⁻¹ D, and η = Y⁻¹ D v /
√λ. Unlike in the paper, the columns are compressed as they arrive, to bound the memory.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..arguments import as_finite_array, check_count, is_symmetric
from ..errors import InputError
from ..online.residual.riesz import factorise_riesz_map
from ..types import Array

Matrix: TypeAlias = Array | scipy.sparse.spmatrix | scipy.sparse.sparray

_NO_PRODUCT = "product must be symmetric and positive definite"
_INDEFINITE, _NEGLIGIBLE = 1e-6, 1e-13
"""Shares of the largest eigenvalue: a negative one beyond rounding, and a positive one within it.
"""
_COMPRESS_AT, _COMPRESS_TO = 6, 3
"""Columns held, in multiples of J. Spare ones are kept, as a weak direction may yet gain weight."""


def _check_product(product: Matrix) -> scipy.sparse.csc_matrix:
    if not scipy.sparse.issparse(product):
        product = as_finite_array("product", product)
    if product.ndim != 2 or not 0 < product.shape[0] == product.shape[1]:
        raise InputError(f"product must be a square matrix, not of the shape {product.shape}")
    product = scipy.sparse.csc_matrix(product)
    as_finite_array("product", product.data)
    if not is_symmetric(product):
        raise InputError(_NO_PRODUCT)
    return product


def _join(parts: list[Array]) -> Array:
    """The columns side by side. The list is emptied, so that they are not held twice."""
    joined = np.hstack(parts)
    parts.clear()
    return joined


def empirical_test_space(duals: Iterable[Array], product: Matrix, size: int) -> Array:
    """The leading POD modes, in the product Y, of Y⁻¹ applied to the `duals`.

    Args:
        duals: arrays (rows, k); for the paper's space, each training Jacobian times the modes.
        product: Y. With D fields it may be that of one field, the fields varying fastest in a row.
        size: J, the most test functions wanted.

    Returns:
        Y-orthonormal test functions, (rows, J).
    """
    check_count("size", size)
    if not isinstance(duals, Iterable):
        raise InputError(f"duals must be a list of (rows, k) arrays, not {duals!r:.60}")
    product = _check_product(product)
    try:
        solve = factorise_riesz_map(product)
    except RuntimeError:  # SuperLU's word for a singular matrix
        raise InputError(_NO_PRODUCT) from None
    held: list[Array] = []
    solved: list[Array] = []

    def compress(count: int) -> tuple[Array, Array, Array]:
        dual, primal = _join(held), _join(solved)
        values, vectors = np.linalg.eigh(dual.T @ primal)
        if values[0] < -_INDEFINITE * values[-1]:
            raise InputError(_NO_PRODUCT)
        leading = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1][:count]
        return dual @ vectors[:, leading], primal @ vectors[:, leading], values[leading]

    for dual in duals:
        dual = as_finite_array("duals", dual)
        rows = len(held[0]) if held else dual.shape[0] if dual.ndim else 0
        if dual.ndim != 2 or not dual.size or len(dual) != rows or rows % product.shape[0]:
            raise InputError(
                f"duals must be (rows, k) arrays with the same rows, a multiple of the product's "
                f"{product.shape[0]}, but one is {dual.shape}"
            )
        held.append(dual)
        solved.append(solve(dual))
        if sum(part.shape[1] for part in held) > _COMPRESS_AT * size:
            held[:], solved[:] = ([part] for part in compress(_COMPRESS_TO * size)[:2])
    if not held:
        raise InputError("duals holds no array")
    dual, primal, values = compress(size)
    dual, primal = dual / np.sqrt(values), primal / np.sqrt(values)
    return primal @ np.linalg.inv(np.linalg.cholesky(dual.T @ primal)).T
