"""A steady law in two dimensions, marched in pseudo-time until it settles.

Each cell takes its own longest step, and each grid starts from the next coarser one. Let Φ(u) be
the state after the steps in which a wave crosses the grid. Sound echoes through a subsonic flow for
hundreds of crossings, but in few modes. So u = Φ(u) is solved by Anderson's acceleration: the next
start is the combination Σ cₖ Φ(uₖ), with Σ cₖ = 1, whose change Σ cₖ (Φ(uₖ) − uₖ) is least.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ...rounding import NOISE, ROUNDING, TINY
from ...types import Array
from .marcher import Breakdown

_MOST_CROSSINGS = 400

_SETTLED, _OF_THE_CHANGE = 0.02, 0.03
"""A field has settled when what is left to change, in L¹, is under `_SETTLED` / (cells along an
axis): about a hundredth of the error at a shock. It must also be under the share `_OF_THE_CHANGE`
of its change since the start, which measures the error of a smooth flow, or else be rounding."""

_RATIOS = (0.4, 0.8)
"""What is left is summed as a geometric series, whose ratio is taken between these."""

_STALLED, _JITTER = 0.9, 10 * _SETTLED
"""The limiter can keep a shock jittering. A run therefore also ends if its change is under
`_JITTER` / cells, and `_MEMORY` crossings have not cut it to the share `_STALLED`."""

_MEMORY = 8
"""The crossings that are combined."""


class Unsettled(Breakdown):
    """A run kept changing, most of all at `place`."""


def settle(
    cross: Callable[[Array], Array], first: Array, sizes: Array, cells: float, centres: Array
) -> Array:
    """March the `first` state (D, ...) to rest, by `cross`, which is Φ.

    `sizes` (D,) are the fields'. An axis has about so many `cells`, at `centres` (..., 2).
    """
    axes, start = tuple(range(1, first.ndim)), first
    sizes, state = np.expand_dims(sizes, axes), first
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    changes = [np.inf] * _MEMORY
    for _ in range(_MOST_CROSSINGS):
        try:
            state = cross(start)
        except Breakdown:
            if start is state:
                raise
            start = state  # the combination was not admissible
            history.clear()
            continue
        step = (state - start) / sizes
        change, so_far = (np.abs(d).mean(axis=axes) for d in (step, (state - first) / sizes))
        changes.append(change.max())
        ratio = np.clip(changes[-1] / (changes[-2] + TINY), *_RATIOS)
        allowed = np.minimum(_SETTLED / cells, _OF_THE_CHANGE * so_far) + ROUNDING
        stalled = min(changes[-_MEMORY:]) > _STALLED * min(changes[:-_MEMORY])
        jitters = stalled and changes[-1] < _JITTER / cells
        if jitters or all(change * ratio / (1 - ratio) < allowed):
            return state
        history.append((state, step.ravel()))
        # A combination that stalls gives way to plain marching, which follows the physics.
        start = state if stalled else _combine(history)
    worst = np.unravel_index(np.abs(step).sum(axis=0).argmax(), step.shape[1:])
    raise Unsettled(centres[worst], 0.0, state[(..., *worst)])


def _combine(history: Sequence[tuple[Array, Array]]) -> Array:
    """Anderson's next start. No sum is left to BLAS, whose order depends on its threads."""
    states, steps = map(np.array, zip(*history))
    gram = np.einsum("in,jn->ij", steps, steps)
    weights = np.linalg.solve(gram + NOISE * gram[-1, -1] * np.eye(len(gram)), np.ones(len(gram)))
    return np.einsum("k,k...->...", weights / weights.sum(), states)
