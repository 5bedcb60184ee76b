"""Reach a solution of the full model from any start, by one plan after another.

A close start is relaxed in pseudo-time (`solver.py`), quickly and then slowly. A cold one follows
the solutions with an extra viscosity e·h, for each cell's least height h, as e falls from 1 to 0.
Each falls back on the other. The method is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...types import Array
from .solver import Attempt, FullModel, Relaxation

Tick = Callable[[], None]
_QUICK, _QUICK_STEPS = Relaxation(inertia=0.3, fall=4.0), 45
"""With a tenth of this inertia, a strong standing shock that starts too sharp is lost."""
_SLOW, _SLOW_STEPS = Relaxation(inertia=3.0, fall=1.3), 80
"""Leaves a front some twenty steps in which to cross the cells between it and its place."""
_ROUGH, _STAGE_STEPS = 3e-4, 20
"""The residual and the steps allowed for a viscous stage, which is only the start of the next."""
_FACTOR, _LAST, _MOST_FAILURES = 6.0, 0.03, 5
"""e falls by `_FACTOR`, about the most that Newton's method follows, and from under `_LAST` to 0.
The continuation gives up after `_MOST_FAILURES` stages that did not converge."""
_FLATTENINGS = (0.5, 0.0, 0.0, 0.0)
"""The share of its slopes that an inadmissible cell keeps, in passes that reach its neighbours."""


class _OutOfSteps(Exception):
    """`converge` has taken its `most_steps`."""


def converge(
    model: FullModel,
    start: Array,
    precision: float,
    close: bool,
    tick: Tick = lambda: None,
    most_steps: int | None = None,
) -> Attempt:
    """Solve the model's current problem from `start` (cells, size, D), which may be `close`.

    `tick` is called before every Newton step. What it raises comes out as itself, and the model
    stays usable; on several ranks it must raise on all at the same step. After `most_steps` steps
    in all, the attempt ends as not converged.
    """
    steps = 0

    def count() -> None:
        nonlocal steps
        if most_steps is not None and steps >= most_steps:
            raise _OutOfSteps
        tick()
        steps += 1

    start = _make_admissible(model, start)
    plans = (_relax_quickly, _relax_slowly, _lower_viscosity)
    try:
        for plan in plans if close else (_lower_viscosity, _relax_slowly):
            attempt = plan(model, start, precision, count)
            if attempt.converged:
                break
    except _OutOfSteps:
        state = model.forms.state.gather()
        return Attempt(state, False, steps, float(np.linalg.norm(model.residual(state))))
    return replace(attempt, steps=steps)


def _make_admissible(model: FullModel, state: Array) -> Array:
    """The state, with the cells flattened where it leaves the flux's domain."""
    state = state.copy()
    for share in _FLATTENINGS:
        bad = model.inadmissible(state)
        if not bad.any():
            break
        flat = bad & ~state[:, 1:].any(axis=(1, 2))
        if not bad.all():  # a flat cell is wrong in its mean
            state[flat, 0] = state[~bad, 0].mean(axis=0)
        state[bad, 1:] *= share
    return state


def _relax_quickly(model: FullModel, start: Array, precision: float, tick: Tick) -> Attempt:
    return model.newton(start, precision, _QUICK_STEPS, _QUICK, tick)


def _relax_slowly(model: FullModel, start: Array, precision: float, tick: Tick) -> Attempt:
    return model.newton(start, precision, _SLOW_STEPS, _SLOW, tick)


def _lower_viscosity(model: FullModel, start: Array, precision: float, tick: Tick) -> Attempt:
    """From the cells' means, lower e to zero in stages that shrink where Newton's method fails."""
    state, solved, extra, failures = start.copy(), np.inf, 1.0, 0
    state[:, 1:] = 0
    try:
        while failures < _MOST_FAILURES:
            model.extra = extra * model.heights
            goal = max(precision, _ROUGH) if extra else precision
            # A line search stalls at a kink, so after a failure relaxed steps have their turn.
            if failures % 2:
                attempt = _relax_quickly(model, state, goal, tick)
            else:
                attempt = model.newton(state, goal, _STAGE_STEPS, tick=tick)
            failures += not attempt.converged
            if attempt.converged and not extra:
                break
            if attempt.converged:
                state, solved = attempt.state, extra
                extra = extra / _FACTOR if extra > _LAST else 0.0
            elif solved == np.inf:
                extra *= _FACTOR
            else:
                extra = np.sqrt(solved * extra) if extra else solved / _FACTOR
        return attempt
    finally:
        model.extra = np.zeros(len(model.mesh))
