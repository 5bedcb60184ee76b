"""Empirical quadrature: a few cells with non-negative weights that stand in for all of them.

The sparse representation problem (36) of Taddei and Zhang (2020) asks for the w ≥ 0 with the fewest
non-zeros such that ‖C w - b‖ ≤ δ. It is approximated by non-negative least squares, stopped early.
The active-set method of Lawson and Hanson (Solving Least Squares Problems, 1974) adds the column
most aligned with the residual, solves on the active columns, and drops any whose weight would turn
negative. Their QR factors are updated at each change. SciPy's `nnls` cannot stop at a residual or
at a number of columns.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..arguments import as_finite_array, check_count, check_share
from ..errors import InputError
from ..rounding import TINY
from ..types import Array

_NEGLIGIBLE = 1e-14
"""A relative residual, or a cosine between it and a column, under this is rounding."""
_DEPENDENT = 1e-11
"""A unit column this close to the span of the active ones would make their factor singular."""
_STEPS_PER_CELL, _SPARE_STEPS = 10, 100
"""Columns may leave and enter again, so this bound is generous. It only ends a cycle."""


def empirical_quadrature(
    constraints: Array, *, tolerance: float, most: int | None = None, target: Array | None = None
) -> Array:
    """Sparse weights w ≥ 0 with ‖C w − b‖ ≤ tolerance ‖b‖, by Lawson and Hanson's method.

    Args:
        constraints: C, (rows, cells); each column is what one cell adds.
        tolerance: the relative residual at which to stop.
        most: stop at this many cells, whatever the residual.
        target: b; by default C·1, the sum over all the cells.
    """
    matrix = as_finite_array("constraints", constraints)
    if matrix.ndim != 2:
        raise InputError("the quadrature's constraints must be a (rows, cells) array")
    target = as_finite_array("target", matrix.sum(axis=1) if target is None else target)
    if target.shape != (len(matrix),):
        raise InputError(f"target is {target.shape}, but the constraints have {len(matrix)} rows")
    check_share("tolerance", tolerance, zero=True)
    if most is not None:
        check_count("most", most)
    norms = np.linalg.norm(matrix, axis=0)
    columns = np.ascontiguousarray((matrix / np.where(norms > 0, norms, 1.0)).T)
    most = min(matrix.shape) if most is None else min(most, *matrix.shape)
    active: list[int] = []
    weights, residual = np.zeros(0), target
    q, r = np.zeros((len(target), 0)), np.zeros((0, 0))
    barred = np.zeros(len(columns), dtype=bool)
    enough = max(tolerance, _NEGLIGIBLE) * np.linalg.norm(target)
    for _ in range(_STEPS_PER_CELL * most + _SPARE_STEPS):
        if len(active) >= most or np.linalg.norm(residual) <= enough:
            break
        gains = np.where(barred, 0.0, columns @ residual)
        gains[active] = 0.0
        best = int(gains.argmax())
        if gains[best] <= _NEGLIGIBLE * np.linalg.norm(residual):
            break
        # Gram-Schmidt, applied twice to keep q orthogonal.
        along = q.T @ columns[best]
        across = columns[best] - q @ along
        again = q.T @ across
        across, along = across - q @ again, along + again
        length = np.linalg.norm(across)
        if length < _DEPENDENT or across @ residual <= 0:
            barred[best] = True
            continue
        q = np.column_stack([q, across / length])
        r = np.block([[r, along[:, None]], [np.zeros((1, len(r))), np.full((1, 1), length)]])
        active.append(best)
        weights = np.append(weights, 0.0)
        while (trial := scipy.linalg.solve_triangular(r, q.T @ target)).min() <= 0:
            shares = np.full_like(weights, np.inf)
            np.divide(weights, np.maximum(weights - trial, TINY), out=shares, where=trial <= 0)
            leaving = int(shares.argmin())
            weights = np.delete(weights + shares[leaving] * (trial - weights), leaving)
            del active[leaving]
            q, r = scipy.linalg.qr_delete(q, r, leaving, which="col")
            q, r = q[:, : len(active)], r[: len(active)]
        weights = trial
        residual = target - q @ (r @ weights)
        # Gains shrink like the residual squared, so rounding along q would soon hide them.
        residual -= q @ (q.T @ residual)
    result = np.zeros(len(columns))
    result[active] = weights / norms[active]
    return result
