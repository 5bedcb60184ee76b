"""The inverse of any map of the unit square or cube, by Newton's method.

To solve Φ(X) = x, it repeats X ← X + (∇Φ)⁻¹ (x - Φ(X)). A step is kept in the box, is capped, and
is halved until it lowers the residual. Along a periodic axis X runs along the whole line.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NumericalError
from ..types import Array
from .jacobians import solve_pointwise

MOST_STEPS, LONGEST_STEP = 80, 0.25
"""A longer step could jump across a bend of the map."""

Linearisation = Callable[[Array, Array], tuple[Array, Array]]
"""From the numbers (k,) of some targets and their points X (d, k), to Φ (d, k) and ∇Φ (d, d, k)."""


def approach_inverse(
    linearise: Linearisation,
    target: Array,
    guess: Array,
    tolerance: float,
    periodic: Sequence[int] = (),
) -> tuple[Array, Array]:
    """The points (d, k) that are taken to `target`, and the lengths (k,) of their last steps.

    A step under the `tolerance` is the last, and leaves an error of about its square. A target
    outside the image keeps a longer step, which a side of the box blocks.
    """
    low, high = np.zeros((len(target), 1)), np.ones((len(target), 1))
    for axis in periodic:
        low[axis], high[axis] = -np.inf, np.inf
    point = before = np.minimum(np.maximum(guess, low), high)
    inverse, lengths = np.empty(target.shape), np.empty(target.shape[1])
    todo, least = np.arange(len(lengths)), np.full(len(lengths), np.inf)
    for _ in range(MOST_STEPS):
        image, jacobian = linearise(todo, point)
        residual = target - image
        step = solve_pointwise(jacobian, residual)
        length, size = np.abs(step).max(axis=0), (residual * residual).sum(axis=0)
        # Were the cap first, a long step into a side would leave nothing of the step along it.
        move = np.minimum(np.maximum(step, low - point), high - point)
        reach = np.abs(move).max(axis=0)
        ahead = point + move * (LONGEST_STEP / np.maximum(reach, LONGEST_STEP))
        going = reach > tolerance
        if (worse := going & (size > least)).any():
            # Along a side that blocks the step, the residual need not fall.
            worse &= ~((move == 0) & (np.abs(step) > tolerance)).any(axis=0)
            ahead = np.where(worse, (point + before) / 2, ahead)
            point, size = np.where(worse, before, point), np.where(worse, least, size)
        inverse[:, todo], lengths[todo] = ahead, length
        left = np.flatnonzero(going)
        if not len(left):
            break
        todo, least = todo[left], size[left]
        target, before, point = (z.take(left, axis=1) for z in (target, point, ahead))
    return inverse, lengths


def invert(
    linearise: Linearisation,
    target: Array,
    guess: Array,
    tolerance: float,
    periodic: Sequence[int] = (),
) -> Array:
    """The points of `approach_inverse` for a bijection of the box, which must reach each target."""
    inverse, lengths = approach_inverse(linearise, target, guess, tolerance, periodic)
    if not (reached := lengths <= tolerance).all():
        place = ", ".join(f"{value:.4g}" for value in target[:, reached.argmin()])
        raise NumericalError(f"the map has no inverse at ({place}) of the unit box")
    return inverse
