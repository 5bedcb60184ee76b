"""A steady flow as a piecewise linear function, and the grids that adapt to it.

Positions are in the unit interval, and fields are scaled. The layers that a scheme leaves at the
sides and in a shock are not the flow's, so they are taken out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....rounding import NOISE, ROUNDING
from ....types import Array

COARSEST = 64
"""The nominal cell count of the first grid. Each later one has twice the last's."""
_GRADING = 0.12
"""Neighbouring widths differ by about this share at most, since abrupt changes cost accuracy."""
_LAYER = 16
"""A side's data that cannot enter leave a numerical layer in about this many cells."""
_LEAST_SIZE = 0.05
"""The least L1 norm that errors are divided by, so that a field at rest can converge."""
_WIDEST_SHOCK, _TAIL = 24, 2e-3
"""A captured shock ends within this many cells to each side, where the change from cell to cell is
this share of its largest. A wider one is physical, or too weak to matter."""


@dataclass(frozen=True, eq=False)
class Flow:
    """`values` (n, D) at increasing `points` (n,), and an estimate of their relative L1 `error`.

    `shocks` has the positions of its standing shocks.
    """

    points: Array
    values: Array
    shocks: tuple[float, ...] = ()
    error: float = 0.0

    def __call__(self, points: Array) -> Array:
        return np.column_stack([np.interp(points, self.points, v) for v in self.values.T])

    @property
    def weights(self) -> Array:
        """The trapezoidal rule."""
        return np.convolve(np.diff(self.points), [0.5, 0.5])

    @property
    def sizes(self) -> Array:
        """Each field's L1 norm, with a floor for those that are at rest."""
        return np.maximum(self.weights @ np.abs(self.values), _LEAST_SIZE)

    def distance(self, other: Flow) -> float:
        """The largest relative L1 difference of any field."""
        points = np.union1d(self.points, other.points)
        gaps = find_middles(np.abs(other(points) - self(points)))
        return float((np.diff(points) @ gaps / self.sizes).max())


def find_middles(faces: Array) -> Array:
    return (faces[1:] + faces[:-1]) / 2


def adapt_grid(faces: Array, u: Array | None, level: int) -> Array:
    """Faces of about `level` cells with density 1 + ∛|u''|, and more cells to grade the sides."""
    density = np.ones(len(faces))
    if u is not None:
        derivatives = np.diff(u, axis=0) / np.diff(find_middles(faces))[:, None]
        curvature = np.abs(np.diff(derivatives, axis=0)).sum(axis=1) / np.diff(faces)[1:-1]
        # The cube root gives the least L1 error, and lets no jump take all the cells.
        density += np.interp(faces, find_middles(faces)[1:-1], np.cbrt(curvature))
    least = (COARSEST / level) ** 2 / level / 2
    sizes = np.maximum(find_middles(density) @ np.diff(faces) / level / density, least)
    sizes[[0, -1]] = least
    ramp = _GRADING * faces
    sizes = np.minimum.accumulate(sizes - ramp) + ramp
    sizes = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    counted = np.concatenate([[0.0], np.cumsum(np.diff(faces) / find_middles(sizes))])
    return np.interp(np.linspace(0, counted[-1], round(counted[-1]) + 1), counted, faces)


def snap_to_kinks(faces: Array, kinks: Array) -> Array:
    """The grid stretched so that the face nearest to each kink lies on it."""
    index = np.arange(len(faces))
    exact = np.interp(kinks, faces, index)
    nearest, first = np.unique(np.rint(exact), return_index=True)
    inside = (nearest > 0) & (nearest < index[-1])
    knots = [0, *nearest[inside], index[-1]], [0, *exact[first][inside], index[-1]]
    return np.interp(np.interp(index, *knots), index, faces)


def transfer(u: Array, old: Array, faces: Array) -> Array:
    """The state on other cells, with the same integrals."""
    new = Flow(find_middles(old), u)(find_middles(faces))
    return new + (np.diff(old) @ u - np.diff(faces) @ new)


def build_flow(faces: Array, u: Array, forward: Array, viscous: bool) -> Flow:
    """The flow of the means `u` (n, D), in each of which `forward` (n,) waves run to the right.

    Unless it is `viscous`, the layers at the sides give way to extrapolation from inside: an open
    side of the law would read them as its outer state. A shock is where a wave turns back.
    """
    layer = 0 if viscous else min(_LAYER, len(u) // _LAYER)
    x, u, forward = (a[layer : len(u) - layer] for a in (find_middles(faces), u, forward))
    reach = 1 if viscous else 4
    first = u[0] - x[0] * (u[reach] - u[0]) / (x[reach] - x[0])
    last = u[-1] + (1 - x[-1]) * (u[-1] - u[-1 - reach]) / (x[-1] - x[-1 - reach])
    steps = np.abs(np.diff(u, axis=0)).max(axis=1)
    points, values, shocks, done = [np.zeros(1)], [first[None]], [], 0
    for k in np.flatnonzero(np.diff(forward) < 0):
        if k < done or steps[k] < NOISE:  # the stream in a lake turns over no change
            continue
        # On a coarse grid the smooth flow around a shock changes faster than its tail does.
        around = steps.take([k - _WIDEST_SHOCK, k + _WIDEST_SHOCK], mode="clip").max()
        tail = _TAIL * steps[k] + (0 if viscous else min(2 * around, steps[k] / 4))
        quiet = np.convolve(steps > tail, np.ones(3), "same") == 0
        low = k - np.argmax(np.append(quiet[k::-1], True))
        high = k + np.argmax(np.append(quiet[k:], True)) + 1
        if low < done or high >= len(x) or max(k - low, high - k) > _WIDEST_SHOCK:
            shocks.append(_find_steepest(x, steps, int(k)))
            continue
        # The jump goes where it keeps the integral of the field that changes most.
        field = u[low : high + 1, np.abs(u[high] - u[low]).argmax()]
        before = (find_middles(field) - field[-1]) / (field[0] - field[-1])
        place = np.clip(x[low] + np.diff(x[low : high + 1]) @ before, x[low + 1], x[high - 1])
        points += [x[done : low + 1], place + ROUNDING * np.array([-0.5, 0.5])]
        values += [u[done : low + 1], u[[low, high]]]
        shocks.append(float(place))
        done = int(high)
    points, values = [*points, x[done:], np.ones(1)], [*values, u[done:], last[None]]
    return Flow(np.concatenate(points), np.vstack(values), tuple(shocks))


def _find_steepest(x: Array, steps: Array, near: int) -> float:
    """The centroid of the steep part of a front, which moves smoothly as the front does."""
    slopes = steps / np.diff(x)
    excess = np.maximum(slopes - slopes[near] / 2, 0)
    parts = np.cumsum(excess == 0)
    weights = excess * np.diff(x) * (parts == parts[near])
    return float(weights @ find_middles(x) / weights.sum())
