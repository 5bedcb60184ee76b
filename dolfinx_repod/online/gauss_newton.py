"""Nonlinear least squares for a batch, each row stopping when it has converged.

Algorithm 4 of Taddei and Zhang (2020) minimises ‖r(x)‖ by the Gauss-Newton method,

    x ← x - t (JᵀJ)⁻¹ Jᵀ r(x),   J = ∂r/∂x.

We halve t from 1 until the residual falls. The chord method, which is our addition, iterates x ← x
- B r(x) with a fixed approximation B of the pseudo-inverse, and so needs no Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..types import Array

FAILED = -1
"""The number of steps of a row that did not converge."""
CHORD_STEPS = 8
"""A chord iteration that needs more has a poor inverse, and Gauss-Newton takes over."""
CONTRACTION = 0.8
"""A chord step must be under this share of the one before, or the iteration is given up."""
MOST_STEPS, MOST_TRIALS = 60, 9
"""Bounds on the work for a row that does not converge: steps, and values of t for each."""
RIDGE, LEAST_DIAGONAL = 1e-13, 1e-150
"""Added to the diagonal of JᵀJ, relatively and absolutely, so that it is never singular."""
ALLOWED_RISE, SHORT_STEP = 1e-11, 1e-7
"""A relative rise of the residual that is only rounding, and a step whose gain rounding hides."""
STATIONARY = 0.1
"""A stalled row has converged if ‖J step‖ is under this share of ‖r‖: it could gain only 0.5%."""


class Objective(Protocol):
    """Residuals (n, J) of unknowns (n, K), alone or with their Jacobians (n, J, K)."""

    def __call__(self, unknowns: Array, /) -> Array: ...

    def linearise(self, unknowns: Array, /) -> tuple[Array, Array]: ...


Restriction = Callable[[Array], Objective]
"""The objective of some rows of the batch."""


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("nk,nk->n", rows, rows))


def _least_squares(values: Array, jacobian: Array) -> Array:
    """(JᵀJ)⁻¹Jᵀr (n, K), for `values` r (n, J) and their `jacobian` (n, J, K)."""
    normal = jacobian.swapaxes(1, 2) @ jacobian
    diagonal = np.einsum("nkk->nk", normal)
    diagonal += RIDGE * diagonal + LEAST_DIAGONAL
    bad = ~np.isfinite(diagonal).all(axis=1)
    normal[bad] = np.eye(normal.shape[1])
    return np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ values[..., None])[..., 0]


def gauss_newton(
    restrict: Restriction, start: Array, sizes: Array, tolerance: float
) -> tuple[Array, Array]:
    """Iterate with backtracking until a step, weighted by `sizes` (K,), is under `tolerance`.

    Returns the unknowns (n, K) and each row's number of steps.
    """
    unknowns, steps = start.copy(), np.full(len(start), FAILED)
    rows = np.arange(len(start))
    for count in range(1, MOST_STEPS + 1):
        values, jacobian = restrict(rows).linearise(unknowns[rows])
        step = _least_squares(values, jacobian)
        length, size = _norms(step * sizes), _norms(values)
        gain = _norms((jacobian @ step[..., None])[..., 0])
        done = length <= tolerance
        unknowns[rows[done]] -= step[done]
        waiting = np.flatnonzero(length > tolerance)
        moved = np.zeros(len(rows), dtype=bool)
        for share in 0.5 ** np.arange(MOST_TRIALS):
            if not len(waiting):
                break
            trial = unknowns[rows[waiting]] - share * step[waiting]
            better = _norms(restrict(rows[waiting])(trial)) < size[waiting] * (1 + ALLOWED_RISE)
            better |= length[waiting] < SHORT_STEP
            unknowns[rows[waiting[better]]], moved[waiting[better]] = trial[better], True
            waiting = waiting[~better]
        # At a kink, or at the limit of rounding, steps stall at a minimum without getting short.
        done |= (~moved | (count == MOST_STEPS)) & (gain <= STATIONARY * size)
        steps[rows[done]] = count
        rows = rows[moved & ~done]
        if not len(rows):
            break
    return unknowns, steps


def chord(
    restrict: Restriction, inverses: Array, start: Array, sizes: Array, tolerance: float
) -> tuple[Array, Array]:
    """Like `gauss_newton`, with fixed pseudo-inverses (n, K, J). A row fails if its steps grow."""
    unknowns, steps = start.copy(), np.full(len(start), FAILED)
    rows, before = np.arange(len(start)), np.full(len(start), np.inf)
    for count in range(1, CHORD_STEPS + 1):
        step = (inverses @ restrict(rows)(unknowns[rows])[..., None])[..., 0]
        unknowns[rows] -= step
        length = _norms(step * sizes)
        steps[rows[length <= tolerance]] = count
        going = (length > tolerance) & (length < CONTRACTION * before)
        if not going.any():
            break
        rows, before, inverses = rows[going], length[going], inverses[going]
    return unknowns, steps
