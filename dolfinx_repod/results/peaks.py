"""The peak of a smooth function on an interval, and by such searches that over a whole domain.

The method is ours. The function is interpolated at Chebyshev points, the interpolant is scanned,
and a parabola refines its best point, where the function is then evaluated exactly. So the place of
a peak follows the parameters smoothly.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..rounding import ROUNDING, TINY
from ..spaces.parts import Patches, Query
from ..types import Array

_SCAN = np.linspace(0, 1, 65)
_HALVINGS, _MOST_CLIMBS = 6, 256
"""How often a climb halves its steps, and from how many patches at most it starts."""
_RIPPLE = 0.01
"""Of the range of values: no plateau is more uneven."""
DRY = 1e30
"""What a ratio on dry ground falls short of any peak by."""
_LONG = 0.1
"""Over a whole domain, a plateau lasts longer than this share of the time."""


@cache
def _interpolate(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in [0, 1], and the matrix from values there to those of the scan."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    at_scan, at_nodes = (chebyshev.chebvander(2 * z - 1, degree) for z in (_SCAN, nodes))
    return nodes, at_scan @ np.linalg.inv(at_nodes)


def find_peaks(
    evaluate: Callable[[Array], Array], degree: int, goal: Array | None = None
) -> tuple[Array, Array]:
    """Where (k,) in [0, 1] each of k functions is greatest, and its value there.

    `evaluate` takes points (m, k or 1) to values (m, k). The interpolant has the `degree`. A
    function that reaches its `goal` (k,) gives instead the first sample that does, which is no
    later than the top of the first bump that is so high.
    """
    nodes, to_scan = _interpolate(degree)
    values = evaluate(nodes[:, None])
    scanned, each = values.T @ to_scan.T, np.arange(values.shape[1])
    best = scanned.argmax(axis=1).clip(1, len(_SCAN) - 2)
    left, middle, right = scanned[each, best + np.array([[-1], [0], [1]])]
    bend = np.maximum(2 * (2 * middle - left - right), TINY)
    shift = (right - left).clip(-bend, bend) / bend
    guesses = [np.nan_to_num(_SCAN[best] + shift * _SCAN[1]).clip(0, 1)]
    if goal is not None:
        falls = np.diff(scanned, append=-np.inf) <= 0
        guesses.append(_SCAN[(falls & (scanned >= goal[:, None])).argmax(axis=1)])
    shares = np.vstack([np.broadcast_to(nodes[:, None], values.shape), *guesses])
    values = np.vstack([values, evaluate(shares[len(nodes) :])])
    best = values.argmax(axis=0)
    if goal is not None:
        past = values >= goal
        best = np.where(past.any(axis=0), np.where(past, shares, np.inf).argmin(axis=0), best)
    return shares[best, each], values[best, each]


def bound_peaks(top: Array, bottom: Array) -> Array:
    """A generous bound on the peaks of parts whose samples lie between `bottom` and `top`."""
    return top + (top - bottom) / 2


def measure_ripple(spread: Array, size: Array, error: Array | float) -> Array:
    """How uneven a plateau may be, for values of that `spread` and `size`, and relative `error`.

    The error is a mean, and ripples near a front are some ten times as large.
    """
    return np.minimum(_RIPPLE * spread, 10 * error * size) + ROUNDING * size


def find_extreme(query: Query, patches: Patches, sign: float, error: float) -> tuple[float, Array]:
    """The greatest value of sign · quantity in the `patches`, and its scaled point (d,).

    A climb starts from the best sample of each patch that may hold it. On a plateau, the point's
    last coordinate is that of the first sample on it; see `measures.find_peak_times`.
    """

    def read(points: Array, state: Array, absent: float) -> Array:
        values = sign * query.read(np.zeros(1, dtype=int), state, points)
        return np.where(np.isnan(state[0]), absent, values)

    parts, samples = [], []
    for local, points, state in patches.sample():
        values = read(points, state, -np.inf)
        best = local[:, values.argmax(axis=0), np.arange(values.shape[1])]
        least = values.min(axis=0, where=values > -np.inf, initial=np.inf)
        parts.append((best, values.max(axis=0), least))
        high = values >= values.max() - 4 * _RIPPLE * (values.max() - least.min())
        samples.append([values[high], np.broadcast_to(points[-1], values.shape)[high]])
    local, top, bottom = (np.concatenate(part, axis=-1) for part in zip(*parts))
    if not np.isfinite(top.max()):
        return np.nan, np.full(len(local), np.nan)
    patch = np.flatnonzero((bound_peaks(top, bottom) > top.max()) | (top == top.max()))
    patch = patch[np.argsort(-top[patch], kind="stable")[:_MOST_CLIMBS]]
    local, top = climb(
        lambda z: read(*patches.evaluate(patch, z), bottom.min()),
        patches.confine,
        patches.steps,
        local[:, None, patch],
        top[patch],
    )
    point = patches.evaluate(patch, local)[0][:, 0, top.argmax()]
    values, times = np.hstack(samples)
    ends = np.array([bottom.min(where=bottom > -DRY, initial=top.max()), top.max()])
    noise = measure_ripple(np.ptp(ends), np.abs(ends).max(), error)
    near, before = (times.min(where=values >= top.max() - k * noise, initial=1) for k in (1, 4))
    last = times.max(where=values >= top.max() - noise, initial=point[-1])
    if last - near > 3 * (near - before) + _LONG:
        point[-1] = near
    return top.max(), point


def climb(
    evaluate: Callable[[Array], Array],
    confine: Callable[[Array], Array],
    steps: Array,
    local: Array,
    top: Array,
) -> tuple[Array, Array]:
    """Higher points and their values, from k points `local` (d, 1, k) with the values `top`.

    It searches along each of the `steps` (·, d) in turn, over ever shorter reaches. `evaluate`
    takes points (d, m, k), which `confine` has brought in, to values (m, k).
    """
    for step in np.concatenate([steps / 2**k for k in range(_HALVINGS)]):

        def move(shares: Array, start: Array = local, step: Array = step) -> Array:
            return confine(start + step[:, None, None] * (2 * shares - 1))

        share, height = find_peaks(lambda z: evaluate(move(z)), 4)
        local, top = np.where(height > top, move(share), local), np.fmax(height, top)
    return local, top
