"""Many members of a space at the same points, in parts that fit the cache.

The method is ours. For a large batch, Φ⁻¹ at each point is fitted as a function of the map's
weights to a few members, and that gives Newton's method its start for all of them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..types import Array
from .protocol import CHUNK

_FIT_CUTOFF = 1e-6
"""Relative singular values below this are directions in which the batch's maps do not vary."""


def tabulate_members(
    values: Callable[[Array, Array, Array, Array, Array | None], Array],
    invert: Callable[[Array, Array, Array], Array] | None,
    members: tuple[Array, Array],
    points: Array,
    out: Array,
    size: int,
) -> Array:
    """Fill `out` (n, k, D) with the `members` (α, a) at `points` (d, k), about `size` at a time.

    `values` is `Space.values` with a last argument for Newton's start. That comes from `invert`,
    which takes a, the rows and the points to those of the reference.
    """
    (alpha, a), count, trend = members, points.shape[1], None
    terms = np.column_stack([np.ones(len(a)), a - a[:1]])
    terms = np.hstack([terms, terms[:, 1:2] * terms[:, 1:3], terms[:, 2:3] ** 2])
    some = np.linspace(0, len(a) - 1, 3 * terms.shape[1]).astype(int)
    if invert and a.size and len(a) > 5 * len(some) and 0 < count <= CHUNK:
        exact = invert(a[some], np.repeat(np.arange(len(some)), count), np.tile(points, len(some)))
        trend = np.linalg.pinv(terms[some], _FIT_CUTOFF) @ exact.reshape(-1, len(some), count)
    group = max(1, size // max(count, 1))
    for first in range(0, len(alpha), group):
        rows = slice(first, first + group)
        guess = None if trend is None else (terms[rows] @ trend).reshape(len(points), -1)
        for start in range(0, count, 4 * size):
            block = out[rows, start : start + 4 * size]
            row = np.repeat(np.arange(len(block)), block.shape[1])
            target = np.tile(points[:, start : start + 4 * size], len(block))
            block[:] = values(alpha[rows], a[rows], row, target, guess).T.reshape(block.shape)
    return out
