"""Reach a solution of the full model from a poor guess: by viscosity, then by pseudo-time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..types import Array
from .solver import Attempt, FullModel

_LOST, _NEAR, _ROUGH = 0.3, 1e-2, 3e-4
"""Residuals in scaled units: of a Newton run that is astray, or near, and of a stage on the way."""


def converge(model: FullModel, start: Array, precision: float, close: bool) -> Attempt:
    """Solve the model's current problem. A `close` start gets plain Newton steps first."""
    cold = partial(_by_viscosity, close=False, limited=False)
    warm = partial(_by_viscosity, close=close, limited=True)
    steps, start = 0, _make_admissible(model, start)
    for plan in (_plain, warm, _by_pseudo_time) if close else (cold, warm, _by_pseudo_time):
        attempt = plan(model, start, precision)
        steps += attempt.steps
        if attempt.converged:
            break
    return replace(attempt, steps=steps)


def _make_admissible(model: FullModel, state: Array) -> Array:
    """The state, with the cells flattened where it leaves the flux's domain."""
    state = state.copy()
    for share in (0.5, 0.0, 0.0, 0.0):
        bad = model.inadmissible(state)
        if not bad.any():
            break
        flat = bad & ~state[:, 1:].any(axis=(1, 2))
        if not bad.all():  # a flat cell is wrong in its mean
            state[flat, 0] = state[~bad, 0].mean(axis=0)
        state[bad, 1:] *= share
    return state


def _plain(model: FullModel, start: Array, precision: float) -> Attempt:
    """Limited steps, given up early: a front that is too wide for its cells has no viscosity."""
    state, before, total = start, _LOST, 0
    for _ in range(7):
        attempt = model.newton(state, precision, steps=4, limited=True)
        state, total = attempt.state, total + attempt.steps
        if attempt.converged or not attempt.residual < before:
            break
        before = max(attempt.residual / 2, _NEAR)
    return replace(attempt, steps=total)


def _by_viscosity(
    model: FullModel, start: Array, precision: float, close: bool, limited: bool
) -> Attempt:
    """Lower an extra viscosity to zero, in steps that shrink where Newton's method fails.

    From a `close` start it is that of the thinnest cells, which widens fronts and moves nothing.
    """
    state, solved, extra, steps, failures = start.copy(), np.inf, 1.0, 0, 0
    lengths = model.mesh.heights
    if close:
        lengths = np.minimum(lengths, np.quantile(lengths, 0.15))
    else:
        state[:, 1:] = 0
    try:
        while failures < 5:
            model.extra = extra * lengths
            goal = max(precision, _ROUGH) if extra else precision
            # Limited steps can circle, so after a failure the line search has its turn.
            attempt = model.newton(state, goal, 20, limited=limited and not failures % 2)
            steps += attempt.steps
            failures += not attempt.converged
            if attempt.converged and not extra:
                break
            if attempt.converged:
                state, solved, extra = attempt.state, extra, extra / 6 if extra > 0.03 else 0.0
            elif solved == np.inf:
                extra *= 8
            else:
                extra = np.sqrt(solved * extra) if extra else solved / 3
        return replace(attempt, steps=steps)
    finally:
        model.extra = 0 * lengths


def _by_pseudo_time(model: FullModel, start: Array, precision: float) -> Attempt:
    """Implicit steps in a fictitious time, each cell at its own pace, that grow as they succeed."""
    state, inertia, steps = start, 0.3, 0
    size = float(np.linalg.norm(model.residual(state)))
    for _ in range(25):
        attempt = model.newton(state, max(0.2 * size, precision), steps=4, inertia=inertia)
        steps += attempt.steps
        if not attempt.converged:
            inertia *= 4
            continue
        state, inertia = attempt.state, inertia / (4 if attempt.steps <= 2 else 1.2)
        size = float(np.linalg.norm(model.residual(state)))
        if size < 2 * precision:
            break
    attempt = model.newton(state, precision, steps=8)
    return replace(attempt, steps=steps + attempt.steps)
