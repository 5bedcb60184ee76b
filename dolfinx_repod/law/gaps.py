"""The narrow gaps in a bed's crests, however those run across the unit square. The search is ours.

Neighbouring high points of the bed are joined by chords. No water crosses a chord along which the
bed stays high, and interval bounds prove that. Any other chord is cut at stations, each of which
moves sideways on to the crest, so that the new chords follow it more closely. A chord that no
station shortens spans a hollow. That is a gap if it is open on both sides, unlike the corner
between two levees. A side of the square is a mirror, so a levee that stops short of one has a gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..symbolic.formula import Formula, apply, substitute, variable
from ..symbolic.intervals import HALVINGS, Boxes, bound_along, find_highest
from ..symbolic.tape import evaluate
from ..types import Array

_PARTS = 8
"""A chord is cut into so many parts. A gap must be open for so many of its own lengths."""
_MOST_CHORDS = 2**13
"""So many chords with the lowest bounds are followed. A crest a millionth wide needs fewer."""


class _Chords(NamedTuple):
    """From `start` to `end`, on a crest of the height `top`: (n,) each. Points are x + iy."""

    start: Array
    end: Array
    top: Array

    def select(self, chosen: Array) -> _Chords:
        return _Chords(*(column[chosen] for column in self))


class _Bed:
    """A formula of a and b, along the lines `start` + s `step` for s from 0 to 1."""

    def __init__(self, bed: Formula) -> None:
        lines = {z: variable(f"{z}0") + variable("s") * variable(f"{z}1") for z in "ab"}
        mirrored = {z: 1 - apply("abs", 1 - apply("abs", line)) for z, line in lines.items()}
        [self._formula] = substitute([bed], mirrored)

    @staticmethod
    def _name_inputs(start: Array, step: Array) -> dict[str, Array]:
        return {"a0": start.real, "b0": start.imag, "a1": step.real, "b1": step.imag}

    def _box(self, start: Array, step: Array, **more: Array) -> Boxes:
        inputs = self._name_inputs(start, step) | more
        fixed = {name: np.array([value, value]) for name, value in inputs.items()}
        return Boxes({**fixed, "s": np.array([[0.0], [1.0]])}, ["s"])

    def __call__(self, points: Array) -> Array:
        return evaluate([self._formula], {**self._name_inputs(points, points), "s": 0.0})[0]

    def bound_below(self, start: Array, step: Array) -> Array:
        return bound_along(self._formula, self._box(start, step))[0]

    def climb(self, start: Array, step: Array, top: Array, fall: float) -> Array:
        """On each line, a point that is less than `fall` under the `top`, or else NaN."""
        capped = apply("min", self._formula, variable("top"))
        boxes = self._box(start, step, top=top)
        floor = np.fmax(self(start + step / 2), top - fall)
        best, places = find_highest(capped, boxes, floor, fall / 4)
        return np.where(best > top - fall, start + places["s"] * step, np.nan)


def find_gaps(formula: Formula, peaks: Array, spacing: float, depth: float) -> tuple[Array, Array]:
    """The middles (n, 2) of the gaps of some `depth`, and their widths (n, 2) along a and b.

    `peaks` (k, 2) has a high point in each tile of the size `spacing` that a crest crosses.
    """
    bed = _Bed(formula)
    for axis in np.eye(2):
        peaks = np.vstack([peaks, peaks * (1 - 2 * axis), peaks + 2 * axis * (1 - peaks)])
    peaks = peaks[np.abs(peaks - 0.5).max(axis=1) < 0.5 + spacing]
    ends = (peaks @ [1, 1j])[KDTree(peaks).query_pairs(2 * spacing, np.inf, output_type="ndarray")]
    chords = _Chords(ends[:, 0], ends[:, 1], bed(ends).min(axis=1))
    hollows = [chords.select(np.zeros(0, int))]
    for _ in range(HALVINGS):
        excess = bed.bound_below(chords.start, chords.end - chords.start) - (chords.top - depth)
        chords = chords.select(np.argsort(excess)[: min(np.sum(excess < 0), _MOST_CHORDS)])
        if not len(chords.top):
            break
        chords, stuck = _cut(bed, chords, depth / 2)
        hollows.append(chords.select(stuck))
        chords = chords.select(~stuck)
    middles, spans = _measure(bed, _Chords(*map(np.concatenate, zip(*hollows))), depth)
    places = np.column_stack([middles.real, middles.imag])
    return 1 - np.abs(1 - np.abs(places)), np.abs([spans.real, spans.imag]).T


def _cut(bed: _Bed, chords: _Chords, fall: float) -> tuple[_Chords, Array]:
    """The chords between the stations that reach the crest, and which are hardly shorter."""
    step = chords.end - chords.start
    points = chords.start[:, None] + step[:, None] * np.linspace(0, 1, _PARTS + 1)
    across, top = (np.repeat(v, _PARTS - 1) for v in (0.5j * step, chords.top))
    stations = bed.climb(points[:, 1:-1].ravel() - across / 2, across, top, fall)
    points[:, 1:-1] = stations.reshape(len(step), -1)
    owner, reached = np.nonzero(~np.isnan(points))[0], points[~np.isnan(points)]
    parts = _Chords(reached[:-1], reached[1:], chords.top[owner[1:]])
    stuck = np.abs(np.diff(reached)) > (1 - 0.5 / _PARTS) * np.abs(step[owner[1:]])
    joined = np.diff(owner) == 0
    return parts.select(joined), stuck[joined]


def _measure(bed: _Bed, hollows: _Chords, depth: float) -> tuple[Array, Array]:
    """The middle of each hollow that is a gap, and its span at half of its depth."""
    step = hollows.end - hollows.start
    points = hollows.start[:, None] + step[:, None] * np.linspace(0, 1, _PARTS**2)
    drops = np.nan_to_num(hollows.top[:, None] - bed(points))
    deepest = drops.max(axis=1)
    low = (drops > deepest[:, None] / 2)[deepest > depth]
    points, step, top = (v[deepest > depth] for v in (points, step, hollows.top))
    middles, spans = np.mean(points, axis=1, where=low), step * low.mean(axis=1)
    # Rays so close together that one of them runs along any straight slot.
    turns = np.exp(2j * np.pi * (np.arange(2 * _PARTS**2) + 0.5) / (2 * _PARTS**2))
    rays = np.outer(_PARTS * step, turns).ravel()
    ends = bed.climb(middles.repeat(len(turns)), rays, top.repeat(len(turns)), depth / 2)
    passes = np.isnan(ends).reshape(-1, 2, len(turns) // 2).any(axis=2).all(axis=1)
    return middles[passes], spans[passes]
