"""The search of one cell for a line's peak, start or first crossing, as in `triangles.lines`."""

from __future__ import annotations

import numpy as np

from ....geometry.triangles.pieces import NUDGE, SHORTEST_PIECE
from ....jit.emitter import LANES
from ....jit.functions import inline, part
from ....jit.lanes import (
    EVERY_LANE,
    Lanes,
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
from ..frame import IRREGULAR
from .pieces import DENSE, Gauge, cut, sample

PEAK, START, CROSSING = range(3)
"""What is sought."""
SCORE, FOUND, SIGN, GOAL, SHIFT, TRIED = range(6)
"""The numbers of a line: its best score and what goes with that, for a crossing sign · level, what
the quantity adds to its field, and the entry that was searched first."""
_OVERSHOOT = 0.25
"""A generous share of the samples' spread by which a piece's peak could pass them."""
_ZOOMS = 4
"""A crossing's bracket shrinks to 8⁻⁴ of a piece, on which linear interpolation is accurate."""


@inline
def round_down(value: float) -> float:
    return floor(spread(value))[0]


@part
def _guess_peak(gauge: Gauge, values: Lanes) -> float:
    """How far along a piece the interpolant of `values` at its Chebyshev points is greatest."""
    samples, dense = reserve(), reserve()
    store(samples, 0, values)
    sum_few_rows(dense, gauge.to_dense, samples, LANES, DENSE)
    highest = load(dense, 0)
    for k in range(LANES, DENSE, LANES):
        highest = most(highest, load(dense, k))
    top, best = find_top(highest), 0
    while best < DENSE - 1 and dense[best] < top:
        best += 1
    best = min(max(best, 1), DENSE - 2)
    left, middle, right = dense[best - 1], dense[best], dense[best + 1]
    shift = (right - left) / max(2 * (2 * middle - left - right), 1e-200)
    return (best + min(max(shift, -1.0), 1.0)) / (DENSE - 1)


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
    smooth, lowest = sample(gauge, mu, position, ends, place, lap, along), spread(gauge.floor)
    values = sign * most(lowest, smooth)
    if (magnitude(smooth) < np.inf) != EVERY_LANE:
        return IRREGULAR
    if sought == START:
        line[SCORE], line[FOUND] = lap - start, values[0]
        return 0
    top = find_top(values)
    peak = along[find_first(~(values < top))]
    needed = line[SCORE] if sought == PEAK else line[GOAL]
    if top + _OVERSHOOT * (top + find_top(0.0 - values)) > needed:
        share = _guess_peak(gauge, sign * smooth)
        if 0 < share < 1:
            guess = start + (end - start) * share
            there = sample(gauge, mu, position, ends, place, lap, spread(guess))
            value = sign * most(lowest, there)[0]
            peak, top = (guess, value) if value > top else (peak, top)
    if not top >= needed:
        return 0
    if sought == PEAK:
        if top > needed or peak - lap < line[FOUND]:
            line[SCORE], line[FOUND] = top, peak - lap
        return 0
    width, below, above = peak - start, min(values[0] - needed, 0.0), 0.0
    for _ in range(_ZOOMS if below else 0):
        width /= LANES
        along = start + width * count_from(1)
        excess = sign * most(lowest, sample(gauge, mu, position, ends, place, lap, along)) - needed
        past = min(find_first(~(excess < 0.0)), LANES - 1)
        above = abs(excess[past])
        if past:
            start, below = along[past - 1], excess[past - 1]
    line[SCORE] = max(line[SCORE], lap - start + width * below / (above - below + 1e-300))
    return 0


@part
def search_cell(
    gauge: Gauge, mu: Reals, sought: int, line: Reals, position: Reals, place: float
) -> int:
    cuts, irregular = reserve(), 0
    for k in range(
        0, cut(gauge, position, place, cuts) - 1, 2
    ):  # a line enters and leaves by turns
        ends, lap, last = cuts + 3 * k, 0.0, 0.0
        if gauge.frame.periodic[1 - gauge.axis]:
            lap, last = round_down(ends[0] + NUDGE), round_down(ends[3] - NUDGE)
        while lap <= last and ends[3] - ends[0] > SHORTEST_PIECE:
            irregular |= _search_piece(gauge, mu, sought, line, position, ends, place, lap)
            lap += 1
    return irregular
