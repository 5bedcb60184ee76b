"""The search of one cell for a line's peak, start or first crossing, as in `results.lines`."""

from __future__ import annotations

import numpy as np

from ....jit.emitter import LANES
from ....jit.functions import inline, part
from ....jit.lanes import (
    EVERY_LANE,
    Lanes,
    choose,
    count_from,
    find_first,
    find_top,
    floor,
    load,
    magnitude,
    most,
    reserve,
    spread,
    store,
)
from ....jit.rows import sum_few_rows
from ....jit.structs import Reals
from ....rounding import TINY
from ....spaces.triangles.pieces import NUDGE, SHORTEST_PIECE
from ...frame import IRREGULAR
from .pieces import DENSE, Gauge, cut, sample

PEAK, START, CROSSING = range(3)
"""What is sought."""
SCORE, FOUND, SIGN, GOAL, FLOOR, SHIFT, TRIED = range(7)
"""The numbers of a line: its best score and what goes with that, for a crossing sign · level, its
field's floor, what the quantity adds to that field, and the entry that was searched first."""
_OVERSHOOT = 0.25
"""A generous share of the samples' spread by which a piece's peak could pass them."""
_ZOOMS = 4
"""A crossing's bracket shrinks to 8⁻⁴ of a piece, on which linear interpolation is accurate."""


@inline
def round_down(value: float) -> float:
    return floor(spread(value))[0]


@part
def _scan(gauge: Gauge, values: Lanes, dense: Reals) -> None:
    """Fill `dense` with the interpolant of `values` at a piece's Chebyshev points."""
    samples = reserve()
    store(samples, 0, values)
    sum_few_rows(dense, gauge.to_dense, samples, LANES, DENSE)
    store(dense, DENSE, spread(-np.inf))


@inline
def _guess_bump(dense: Reals, goal: float) -> float:
    """How far along a piece the first bump of a scan that reaches the `goal` has its top, or 1."""
    for k in range(0, DENSE, LANES):
        values = load(dense, k)
        tops = EVERY_LANE & ~((values < goal) | (values < load(dense, k + 1)))
        if tops:
            return (k + find_first(tops)) / (DENSE - 1)
    return 1.0


@part
def _guess_peak(dense: Reals) -> float:
    """How far along a piece a scan is greatest."""
    highest = load(dense, 0)
    for k in range(LANES, DENSE, LANES):
        highest = most(highest, load(dense, k))
    top, best = find_top(highest), 0
    while best < DENSE - 1 and dense[best] < top:
        best += 1
    best = min(max(best, 1), DENSE - 2)
    left, middle, right = dense[best - 1], dense[best], dense[best + 1]
    shift = (right - left) / max(2 * (2 * middle - left - right), TINY)
    return (best + min(max(shift, -1.0), 1.0)) / (DENSE - 1)


@inline
def _find_past(along: Lanes, values: Lanes, goal: float) -> float:
    """The first of the places `along` a piece whose value reaches the `goal`, or infinity."""
    return -find_top(choose(values < goal, spread(-np.inf), 0.0 - along))


@part
def _search_piece(
    gauge: Gauge,
    mu: Reals,
    sought: int,
    line: Reals,
    position: Reals,
    ends: Reals,
    place: float,
    lap: float,
) -> int:
    """Improve the `line`'s score on the part of a piece that is in the period `lap`."""
    start, end, sign = ends[0], ends[3], line[SIGN]
    if gauge.frame.periodic[1 - gauge.axis]:
        start, end = max(start, lap), min(end, lap + 1)
    if sought != PEAK and lap - start <= line[SCORE]:
        return 0
    along = start + (end - start) * load(gauge.shares, 0)
    smooth, lowest = sample(gauge, mu, position, ends, place, lap, along), spread(line[FLOOR])
    values = sign * most(lowest, smooth)
    if (magnitude(smooth) < np.inf) != EVERY_LANE:
        return IRREGULAR
    if sought == START:
        line[SCORE], line[FOUND] = lap - start, values[0]
        return 0
    top = find_top(values)
    peak = along[find_first(~(values < top))]
    needed = line[SCORE] if sought == PEAK else line[GOAL]
    past = _find_past(along, values, needed)
    if top + _OVERSHOOT * (top + find_top(0.0 - values)) > needed:
        dense = reserve()
        _scan(gauge, sign * smooth, dense)
        share = _guess_peak(dense)
        bump = share if sought == PEAK else _guess_bump(dense, needed)
        if 0 < share < 1 or 0 < bump < 1:
            along = start + (end - start) * choose(1, spread(share), spread(bump))
            there = sign * most(lowest, sample(gauge, mu, position, ends, place, lap, along))
            peak, top = (along[0], there[0]) if there[0] > top else (peak, top)
            past = min(past, _find_past(along, there, needed))
    if sought == PEAK:
        if top > needed or (top == needed and peak - lap < line[FOUND]):
            line[SCORE], line[FOUND] = top, peak - lap
        return 0
    if not past < np.inf:
        return 0
    width, below, above = past - start, min(values[0] - needed, 0.0), 0.0
    for _ in range(_ZOOMS if below else 0):
        width /= LANES
        along = start + width * count_from(1)
        excess = sign * most(lowest, sample(gauge, mu, position, ends, place, lap, along)) - needed
        lane = min(find_first(~(excess < 0.0)), LANES - 1)
        above = abs(excess[lane])
        if lane:
            start, below = along[lane - 1], excess[lane - 1]
    line[SCORE] = max(line[SCORE], lap - start + width * below / (above - below + TINY))
    return 0


@part
def search_cell(
    gauge: Gauge, mu: Reals, sought: int, line: Reals, position: Reals, place: float
) -> int:
    cuts, irregular = reserve(), 0
    # A line enters and leaves by turns.
    for k in range(0, cut(gauge, position, place, cuts) - 1, 2):
        ends, lap, last = cuts + 3 * k, 0.0, 0.0
        if gauge.frame.periodic[1 - gauge.axis]:
            lap, last = round_down(ends[0] + NUDGE), round_down(ends[3] - NUDGE)
        while lap <= last and ends[3] - ends[0] > SHORTEST_PIECE:
            irregular |= _search_piece(gauge, mu, sought, line, position, ends, place, lap)
            lap += 1
    return irregular
