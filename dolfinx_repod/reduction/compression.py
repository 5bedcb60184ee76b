"""Proper orthogonal decomposition."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import InputError
from ..numerics.types import Array


class Pod(NamedTuple):
    """Orthonormal `modes` (size, N), all `eigenvalues`, and the `coefficients` (n, N)."""

    modes: Array
    eigenvalues: Array
    coefficients: Array


def pod(
    snapshots: Array, product: Any = None, *, modes: int | None = None, tolerance: float = 0.0
) -> Pod:
    """Compress the columns of `snapshots` (size, n).

    Args:
        product: the inner product: a matrix, its diagonal, or None for the Euclidean one.
        modes: keep at most this many.
        tolerance: keep the fewest whose eigenvalues leave at most this share of their sum.

    No mode is returned beyond the snapshots' numerical rank.
    """
    snapshots = np.asarray(snapshots, dtype=float)
    if snapshots.ndim != 2 or not snapshots.size or not np.isfinite(snapshots).all():
        raise InputError("snapshots must be a finite (size, n) array with one snapshot per column")
    # Orthonormalising first keeps the small modes, which the snapshots' Gram matrix would lose.
    if product is None or np.ndim(product) == 1:
        root = 1.0 if product is None else np.sqrt(product)[:, None]
        frame, factor = scipy.linalg.qr(root * snapshots, mode="economic")
        frame = frame / root
    else:
        frame, factor = scipy.linalg.qr(snapshots, mode="economic")
        upper = scipy.linalg.cholesky(frame.T @ (product @ frame))
        frame, factor = scipy.linalg.solve_triangular(upper, frame.T, trans="T").T, upper @ factor
    left, values, right = np.linalg.svd(factor, full_matrices=False)
    remainder = np.cumsum(values[::-1] ** 2)[::-1]
    count = int(np.sum((remainder > tolerance * remainder[0]) & (values > 1e-11 * values[0])))
    count = min(count, count if modes is None else modes)
    coefficients = right[:count].T * values[:count]
    # A fixed sign makes the result the same wherever it is computed.
    signs = np.sign(np.linspace(1, 2, len(coefficients)) @ coefficients + 1e-300)
    return Pod(frame @ (left[:, :count] * signs), values**2, coefficients * signs)
