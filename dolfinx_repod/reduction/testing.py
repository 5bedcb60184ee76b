"""The empirical test space of the approximate minimum residual (Taddei and Zhang, section 4)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..numerics.types import Array


def riesz_solver(product: Any) -> Any:
    """A function that applies the inverse of a symmetric positive `product` to each field.

    Its argument's rows are those of `product`, each repeated for every field.
    """
    factors = scipy.sparse.linalg.splu(
        scipy.sparse.csc_matrix(product), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return lambda duals: factors.solve(duals.reshape(product.shape[0], -1)).reshape(duals.shape)


def empirical_test_space(duals: Iterable[Array], product: Any, size: int) -> Array:
    """The leading POD modes, in the product Y, of Y⁻¹ applied to the `duals`.

    Args:
        duals: arrays (rows, k); for the paper's space, each training Jacobian times the modes.
        product: Y. With D fields it may be that of one field, the fields varying fastest in a row.
        size: J, the most test functions wanted.

    Returns:
        Y-orthonormal test functions, (rows, J).
    """
    solve = riesz_solver(product)
    kept: list[tuple[Array, Array]] = []

    def compress(count: int) -> tuple[Array, Array, Array]:
        dual, primal = (np.hstack(parts) for parts in zip(*kept, strict=True))
        values, vectors = np.linalg.eigh(dual.T @ primal)
        leading = np.flatnonzero(values > 1e-13 * values[-1])[::-1][:count]
        return dual @ vectors[:, leading], primal @ vectors[:, leading], values[leading]

    for dual in duals:
        kept.append((dual, solve(dual)))
        if sum(part.shape[1] for part, _ in kept) > 6 * size:  # bounds memory, whatever the count
            kept = [compress(3 * size)[:2]]
    dual, primal, values = compress(size)
    dual, primal = dual / np.sqrt(values), primal / np.sqrt(values)
    return primal @ np.linalg.inv(np.linalg.cholesky(dual.T @ primal)).T
