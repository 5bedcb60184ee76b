"""A quantity along lines parallel to an axis: its peak, its first crossing and its integral.

The method is ours. The lines are cut into pieces on which the solution is smooth. On a piece,

    a peak      is that of the interpolant at Chebyshev points, and is then evaluated exactly;
    a crossing  is bracketed on ever finer grids, and then interpolated linearly;
    an integral is a Gauss rule.

A few samples of each piece first rule out those that cannot hold the peak or the crossing.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ...geometry.triangles import triangle
from ...types import Array
from .cells import Read
from .pieces import ALL, Pieces

_PEAK_DEGREE = 8
"""Of the interpolant on a piece. It is well above the fields', for the map and derived formulas."""
_NODES = (1 - np.cos(np.linspace(0, np.pi, _PEAK_DEGREE + 1))) / 2
_DENSE = np.linspace(0, 1, 65)
"""Where the interpolant is scanned for its peak, which a parabola then refines."""
_TO_DENSE = chebyshev.chebvander(2 * _DENSE - 1, _PEAK_DEGREE) @ np.linalg.inv(
    chebyshev.chebvander(2 * _NODES - 1, _PEAK_DEGREE)
)
_NARROW = 1 / 8
"""A floor's kink spoils the interpolant, so a second one spans this share around its peak."""
_ZOOMS, _ZOOM_INTERVALS = 4, 8
"""A crossing's bracket shrinks to 8⁻⁴ of a piece, on which linear interpolation is accurate."""


class Lines:
    """The quantity that `read` gives on `pieces`, of which each line must have one at least.

    Coordinates are scaled, and results are (members, places). `order` is the degree of a polynomial
    that follows the quantity roughly across one cell. It is `kinked` if a floor may cut it off.
    """

    def __init__(self, pieces: Pieces, read: Read, order: int, kinked: bool) -> None:
        self._kinked = kinked
        self._pieces, self._read, self._order = pieces, read, max(order, 2)
        self._layout, self._line, self._ends = pieces.layout, pieces.line, pieces.ends
        self._firsts = np.flatnonzero(np.diff(self._line, prepend=-1))

    def _at(self, piece: Array | slice, shares: Array) -> Array:
        """The quantity (k, pieces) at `shares` (k, pieces or 1) of the way along some pieces."""
        points, state = self._pieces.evaluate(piece, shares)
        return self._read(self._pieces.row[piece], state, points)

    def _reduce_by_line(self, reduction: np.ufunc, values: Array) -> Array:
        return reduction.reduceat(values, self._firsts)

    @cached_property
    def _samples(self) -> Array:
        """(order + 1, pieces), at each piece's start, at its end, and then evenly between them."""
        points, state = self._pieces.evaluate_ends()
        ends = self._read(self._pieces.row, state, points)
        return np.vstack([ends, self._at(ALL, np.arange(1, self._order)[:, None] / self._order)])

    def _bounds(self, sign: Array | float) -> tuple[Array, Array]:
        """Bounds (pieces,) on the peak of sign · quantity: the largest sample, and a generous
        guess.

        The guess adds half of the samples' spread.
        """
        samples = sign * self._samples
        top = samples.max(axis=0)
        return top, top + (top - samples.min(axis=0)) / 2

    def _find_peaks(self, piece: Array, sign: Array | float) -> tuple[Array, Array]:
        """How far along some pieces sign · quantity peaks, and that peak."""
        share, height = self._interpolate_peaks(piece, sign, 0.0, 1.0)
        if not self._kinked:
            return share, height
        start = (share - _NARROW / 2).clip(0, 1 - _NARROW)
        nearer, higher = self._interpolate_peaks(piece, sign, start, _NARROW)
        return np.where(higher > height, nearer, share), np.maximum(height, higher)

    def _interpolate_peaks(
        self, piece: Array, sign: Array | float, start: Array | float, width: float
    ) -> tuple[Array, Array]:
        """As `_find_peaks`, between the shares `start` and `start + width`."""
        values = sign * self._at(piece, start + width * _NODES[:, None])
        dense, each = _TO_DENSE @ values, np.arange(len(piece))
        best = dense.argmax(axis=0).clip(1, len(_DENSE) - 2)
        left, middle, right = dense[best + np.array([[-1], [0], [1]]), each]
        shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-200)
        guess = _DENSE[best] + shift.clip(-1, 1) * _DENSE[1]
        guess = np.nan_to_num(guess).clip(0, 1)
        values = np.vstack([values, sign * self._at(piece, (start + width * guess)[None])])
        best = values.argmax(axis=0)
        found = np.where(best == len(_NODES), guess, _NODES[best % len(_NODES)])
        return start + width * found, values[best, each]

    def _refine_peaks(self, sign: float) -> tuple[Array, Array]:
        """As `_find_peaks` for all pieces. One that cannot hold the peak gives its best sample."""
        least, most = self._bounds(sign)
        sampled = np.r_[0, self._order, 1 : self._order] / self._order
        share = sampled[(sign * self._samples).argmax(axis=0)]
        piece = np.flatnonzero(most > self._reduce_by_line(np.maximum, least)[self._line])
        found, heights = self._find_peaks(piece, sign)
        share[piece] = np.where(heights > least[piece], found, share[piece])
        least[piece] = np.maximum(least[piece], heights)
        return share, least

    def peak(self, sign: float) -> Array:
        """The greatest value if `sign` is 1, the least if it is -1."""
        heights = self._refine_peaks(sign)[1]
        return sign * self._reduce_by_line(np.maximum, heights).reshape(self._layout)

    def locate_peak(self) -> Array:
        """Where the quantity is greatest; of equal peaks, the first."""
        share, heights = self._refine_peaks(1.0)
        first = self._earliest(heights >= self._reduce_by_line(np.maximum, heights)[self._line])
        found = np.where(first < 0, np.nan, self._pieces.along(first, share[first]))
        return found.reshape(self._layout)

    def _earliest(self, chosen: Array) -> Array:
        """Each line's first piece among the `chosen`, or -1."""
        starts = np.where(chosen, self._ends[0], np.inf)
        first = chosen & (starts == self._reduce_by_line(np.minimum, starts)[self._line])
        return self._reduce_by_line(np.maximum, np.where(first, np.arange(len(starts)), -1))

    def crossing(self, levels: Array) -> Array:
        """Where the quantity first reaches `levels` from the side it starts on, or NaN.

        They broadcast to (members, places).
        """
        level = np.broadcast_to(levels, self._layout).ravel()
        initial = self._samples[0, self._earliest(self._line >= 0)]
        sign = np.where(initial > level, -1.0, 1.0)[self._line]
        goal = sign * level[self._line]
        least, most = self._bounds(sign)
        sure = self._earliest(least >= goal)
        latest = np.where(sure < 0, np.inf, self._ends[0, sure])[self._line]
        piece = np.flatnonzero((most >= goal) & (self._ends[0] <= latest))
        peak_share = np.ones(len(goal))
        peak_share[piece], heights = self._find_peaks(piece, sign[piece])
        least[piece] = np.maximum(least[piece], heights)
        first = self._earliest(least >= goal)
        piece = first[first >= 0]
        share = self._first_share(piece, sign[piece], goal[piece], peak_share[piece])
        result = np.full(len(level), np.nan)
        result[first >= 0] = self._pieces.along(piece, share)
        return result.reshape(self._layout)

    def _first_share(self, piece: Array, sign: Array, goal: Array, width: Array) -> Array:
        """Zoom in on the first crossing, which lies within `width` of each piece's start."""
        start, each = np.zeros(len(piece)), np.arange(len(piece))
        for _ in range(_ZOOMS):
            width = width / _ZOOM_INTERVALS
            shares = start + width * np.arange(_ZOOM_INTERVALS + 1)[:, None]
            excess = sign * self._at(piece, shares) - goal
            excess[-1] = np.maximum(excess[-1], 0)  # round-off must not lose the bracket
            before = np.maximum((excess >= 0).argmax(axis=0) - 1, 0)
            start = start + width * before
        below = np.minimum(excess[before, each], 0)
        return start - width * below / (np.abs(excess[before + 1, each]) - below + 1e-300)

    def integral(self, low: float, high: float) -> Array:
        """The integral between two values of the other coordinate."""
        start, end = self._ends.clip(low, high)
        piece = np.flatnonzero(end > start)
        points, weights = triangle.facet_rule(self._order + 1)
        lengths, (first, last) = (end - start)[piece], self._ends[:, piece]
        shares = (start[piece] + points[:, None] * lengths - first) / (last - first)
        parts = lengths * (weights @ self._at(piece, shares))
        return np.bincount(self._line[piece], parts, len(self._firsts)).reshape(self._layout)
