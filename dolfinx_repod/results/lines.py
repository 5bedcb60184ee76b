"""A quantity along lines: its peak, and its first crossing of a level.

The method is ours. The space cuts the lines into pieces on which the solution is smooth, and a few
samples of each rule out those that cannot hold the peak or the crossing. A crossing is bracketed by
the first sample past the level, then on ever finer grids, and at last interpolated linearly.
"""

from __future__ import annotations

import numpy as np

from ..rounding import TINY
from ..spaces.parts import Pieces
from ..types import Array
from .peaks import bound_peaks, find_peaks


class Lines:
    """The quantity on `pieces`. Coordinates are scaled, and results are (members, places)."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces, self._line, self._starts = pieces, pieces.line, pieces.ends[0]
        self._layout = len(pieces.query.rows), len(pieces.columns)
        self._firsts = self._line.searchsorted(np.arange(self._line[-1] + 1))
        self._samples = pieces.sample()
        self._top, self._bottom = self._samples.max(axis=0), self._samples.min(axis=0)

    def _read(self, piece: Array, shares: Array) -> Array:
        """The quantity (m, k) at `shares` (m, k or 1) of the way along some pieces (k,)."""
        points, state = self._pieces.evaluate(piece, shares)
        return self._pieces.query.read(self._pieces.row[piece], state, points)

    def _find_peaks(
        self, piece: Array, sign: Array | float, goal: Array | None = None
    ) -> tuple[Array, Array]:
        """How far along some pieces sign · quantity peaks or is past a `goal`, and its value."""
        degree = self._pieces.degree
        share, height = find_peaks(lambda z: sign * self._read(piece, z), degree, goal)
        if self._pieces.query.problem.is_plain:
            return share, height
        # A floor's kink spoils the interpolant, so a second one spans a short way around its peak.
        start = (share - 0.5 / degree).clip(0, 1 - 1 / degree)
        near, higher = find_peaks(lambda z: sign * self._read(piece, start + z / degree), degree)
        better = (higher > height) & (goal is None or height < goal)
        return np.where(better, start + near / degree, share), np.where(better, higher, height)

    def _find_earliest(self, piece: Array) -> Array:
        """Each line's first among some pieces, or -1."""
        piece = piece[np.lexsort((self._starts[piece], self._line[piece]))]
        piece = piece[np.diff(self._line[piece], prepend=-1) > 0]
        first = np.full(len(self._firsts), -1)
        first[self._line[piece]] = piece
        return first

    def _place(self, first: Array, shares: Array) -> Array:
        """The coordinate at `shares` of the way along each line's `first` piece, or NaN."""
        start, end = self._pieces.ends[:, first]
        return np.where(first < 0, np.nan, start + shares * (end - start)).reshape(self._layout)

    def find_peak(self, sign: float) -> tuple[Array, Array]:
        """The greatest value for `sign` 1, the least for -1, and where it is first reached."""
        top, bottom = (self._top.copy(), self._bottom) if sign > 0 else (-self._bottom, -self._top)
        best = np.maximum.reduceat(top, self._firsts)[self._line]
        piece, share = np.flatnonzero(bound_peaks(top, bottom) > best), np.zeros(len(top))
        refined, heights = self._find_peaks(piece, sign)
        sampled = (sign * self._samples[:, piece]).argmax(axis=0) / (len(self._samples) - 1)
        share[piece] = np.where(heights > top[piece], refined, sampled)
        top[piece] = np.maximum(top[piece], heights)
        peaks = np.maximum.reduceat(top, self._firsts)
        first = self._find_earliest(np.flatnonzero(top >= peaks[self._line]))
        return sign * peaks.reshape(self._layout), self._place(first, share[first])

    def find_crossing(self, levels: Array, rising: bool = False) -> Array:
        """Where the quantity first reaches `levels`, or NaN; unless `rising`, from either side."""
        level, line = levels.ravel(), self._line
        initial = self._starts == np.minimum.reduceat(self._starts, self._firsts)[line]
        falls = self._samples[0, self._find_earliest(np.flatnonzero(initial))] > level
        falls &= not rising
        sign, goal = np.where(falls, -1.0, 1.0), np.where(falls, -level, level)
        top = np.where(falls[line], -self._bottom, self._top) - goal[line]
        sure = np.minimum.reduceat(np.where(top >= 0, self._starts, np.inf), self._firsts)
        bounds = bound_peaks(top, top - (self._top - self._bottom))
        piece = np.flatnonzero((bounds >= 0) & (self._starts <= sure[line]))
        signs, goals, width = sign[line[piece]], goal[line[piece]], np.full(len(top), np.inf)
        shares, heights = self._find_peaks(piece, signs, goals)
        even = np.linspace(0, 1, len(self._samples))[:, None]
        sampled = np.where(signs * self._samples[:, piece] >= goals, even, np.inf).min(axis=0)
        width[piece] = np.minimum(sampled, np.where(heights >= goals, shares, np.inf))
        first = self._find_earliest(np.flatnonzero(width <= 1))
        met, share = first >= 0, np.zeros(len(first))
        share[met] = self._zoom(first[met], sign[met], goal[met], width[first[met]])
        return self._place(first, share)

    def measure_duration(self, levels: Array) -> Array:
        """How much of each line is above its level, if the quantity is linear between samples."""
        excess = self._samples - levels.ravel()[self._line]
        first, second = excess[:-1], excess[1:]
        shares = (first.clip(0) + second.clip(0)) / (np.abs(first) + np.abs(second) + TINY)
        lengths = shares.mean(axis=0) * (self._pieces.ends[1] - self._starts)
        return np.add.reduceat(lengths, self._firsts).reshape(self._layout)

    def _zoom(self, piece: Array, sign: Array, goal: Array, width: Array) -> Array:
        """The share of each piece at its first crossing, which is within `width` of its start."""
        start, each, parts = np.zeros(len(piece)), np.arange(len(piece)), self._pieces.degree
        for _ in range(parts // 2):
            width = width / parts
            excess = sign * self._read(piece, start + width * np.arange(parts + 1)[:, None]) - goal
            excess[-1] = np.maximum(excess[-1], 0)  # round-off must not lose the bracket
            before = np.maximum((excess >= 0).argmax(axis=0) - 1, 0)
            start = start + width * before
        below = np.minimum(excess[before, each], 0)
        return start - width * below / (np.abs(excess[before + 1, each]) - below + TINY)
