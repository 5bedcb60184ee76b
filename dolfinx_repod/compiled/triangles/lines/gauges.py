"""The search of all cells for the peaks or first crossings along some lines.

The method is ours, and is a branch and bound. Each line seeks the piece with the best score: the
highest value for a peak, and the earliest place for its start or a crossing. Bézier points bound
the score in each cell, eight cells at a time. The cell with the best bound is searched first, and
then only those that could beat it.
"""

from __future__ import annotations

import math

import numpy as np

from ....jit.emitter import LANES
from ....jit.functions import Kernel, inline, part
from ....jit.lanes import (
    EVERY_LANE,
    choose,
    count_from,
    find_first,
    find_top,
    load,
    reserve,
    spread,
    store,
)
from ....jit.rows import copy, round_up
from ....jit.structs import Reals, Wholes, view
from ...frame import IRREGULAR
from ..cells import SLOT, sum_field
from .bounds import BUCKETS, bound_group, find_range, index_lines, limit_group, measure_rounding
from .pieces import Gauge, bound_shaped, measure_shift, place_cell
from .scoring import (
    CROSSING,
    FLOOR,
    FOUND,
    GOAL,
    PEAK,
    SCORE,
    SHIFT,
    SIGN,
    START,
    TRIED,
    round_down,
    search_cell,
)

_TOP, _TOP_BOUND, _LINE = LANES, 2 * LANES, 3 * LANES
"""After a line's numbers: the most promising entry in each lane of the groups, and its bound."""
_LEFT, _RIGHT, _LOW, _HIGH, _BOUND, _GROUP = range(0, 6 * LANES, LANES)
"""A group's vectors: bounds on the fixed coordinate, on the field, and on the score."""


def plan_memory(gauge: Gauge, lines: int) -> int:
    """The scratch numbers that `measure_lines` needs."""
    cells = gauge.cells
    fixed = (2 + 2 * cells.fields) * SLOT + round_up(1 + cells.maps) + BUCKETS + LANES
    return fixed + _LINE * lines + _GROUP * len(view(gauge.groups))


@part
def _bound_groups(
    gauge: Gauge,
    mu: Reals,
    alpha: Reals,
    affine: Reals,
    sign: float,
    near: Wholes,
    groups: int,
    index: Reals,
    out: Reals,
) -> None:
    """Fill the vectors of the groups `near`; if no line meets one, only those of its place."""
    axis, across, along = gauge.axis, gauge.hulls[gauge.axis], gauge.hulls[1 - gauge.axis]
    field = gauge.hulls[2]
    roundings = measure_rounding(across, affine), measure_rounding(along, affine)
    rounding, summed = measure_rounding(field, alpha), reserve()
    for k in range(groups):
        at, start = out + _GROUP * k, spread(-np.inf)
        left, right = bound_group(across, near[k], affine, roundings[0])
        for lane in range(LANES if gauge.frame.shaped else 0):
            place_cell(gauge, mu, affine, gauge.groups[near[k] * LANES + lane], summed)
            ends, bit = bound_shaped(gauge, summed + axis * SLOT), 1 << lane
            left, right = choose(bit, spread(ends[0]), left), choose(bit, spread(ends[1]), right)
            start = choose(bit, spread(bound_shaped(gauge, summed + (1 - axis) * SLOT)[0]), start)
        store(at, _LEFT, left)
        store(at, _RIGHT, right)
        first, end = find_range(index, -find_top(0.0 - left), find_top(right))
        if first == end and not gauge.frame.periodic[axis]:
            continue
        low, high = spread(-np.inf), spread(np.inf)
        if gauge.field >= 0:
            low, high = bound_group(field, near[k], alpha, rounding)
            low, high = limit_group(gauge.limits, near[k], alpha, low, high)
        if not (sign or gauge.frame.shaped or gauge.frame.periodic[1 - axis]):
            start = bound_group(along, near[k], affine, roundings[1])[0]
        store(at, _LOW, low)
        store(at, _HIGH, high)
        store(at, _BOUND, high if sign > 0 else 0.0 - (low if sign else start))


@inline
def _span_periods(gauge: Gauge, at: Reals) -> tuple[float, float, int, int]:
    """The ends of a group along the fixed axis, and the range of periods that it reaches into."""
    left, right = -find_top(0.0 - load(at, _LEFT)), find_top(load(at, _RIGHT))
    if not gauge.frame.periodic[gauge.axis]:
        return left, right, 0, 1
    return left, right, int(round_down(left)), int(round_down(right)) + 1


@inline
def _meet(at: Reals, place: float) -> int:
    """The cells of a group that a line may cross."""
    return EVERY_LANE & ~((load(at, _LEFT) > place) | (load(at, _RIGHT) < place))


@part
def _find_tops(
    gauge: Gauge, groups: int, bounds: Reals, places: Reals, count: int, index: Reals, lines: Reals
) -> None:
    """Give each line the entry with the best bound. An entry counts lanes, groups, then periods."""
    for k in range(groups):
        at = bounds + _GROUP * k
        left, right, earliest, latest = _span_periods(gauge, at)
        for period in range(earliest, latest):
            first, end = find_range(index, left - period, right - period)
            entries, bound = count_from((period * groups + k) * LANES), load(at, _BOUND)
            for number in range(first, end):
                line = lines + _LINE * number
                better = _meet(at, places[number] + period) & (bound > load(line, _TOP_BOUND))
                store(line, _TOP, choose(better, entries, load(line, _TOP)))
                store(line, _TOP_BOUND, choose(better, bound, load(line, _TOP_BOUND)))
    for number in range(count):
        line = lines + _LINE * number
        best = load(line, _TOP_BOUND)
        line[TRIED] = line[_TOP + (find_first(~(best < find_top(best))) & (LANES - 1))]
        if not find_top(best) > -np.inf:
            line[TRIED] = np.nan


@part
def _sum_cell(gauge: Gauge, mu: Reals, alpha: Reals, affine: Reals, cell: int, out: Reals) -> None:
    place_cell(gauge, mu, affine, cell, out)
    for field in range(gauge.cells.fields):
        if gauge.field < 0 or gauge.field == field:
            sum_field(gauge.cells, cell, field, alpha, out + (2 + field) * SLOT)


@inline
def _sift(at: Reals, line: Reals, sought: int) -> int:
    """The cells of a group that could beat a line's score. The bounds know nothing of its floor."""
    hopeful = ~(load(at, _BOUND) < line[SCORE])
    if sought == PEAK and line[SCORE] <= line[FLOOR] and line[SIGN] > 0:
        return EVERY_LANE
    if sought == CROSSING:
        if line[SIGN] > 0 and line[GOAL] > line[FLOOR]:
            hopeful &= ~(load(at, _HIGH) < line[GOAL])
        elif line[SIGN] < 0 and -line[GOAL] >= line[FLOOR]:
            hopeful &= ~(load(at, _LOW) > -line[GOAL])
        elif line[SIGN] < 0 or math.isnan(line[GOAL]):
            return 0
    return hopeful


@part
def _search(
    gauge: Gauge,
    mu: Reals,
    alpha: Reals,
    affine: Reals,
    sought: int,
    near: Wholes,
    groups: int,
    bounds: Reals,
    places: Reals,
    count: int,
    index: Reals,
    position: Reals,
    lines: Reals,
) -> int:
    """Each line's most promising cell, and then every other that could beat its score."""
    placed, irregular = -1, 0
    for number in range(count):
        line = lines + _LINE * number
        if math.isnan(line[TRIED]):
            return IRREGULAR
        period, entry = divmod(int(line[TRIED]), groups * LANES)
        cell = gauge.groups[near[entry // LANES] * LANES + entry % LANES]
        if placed != cell:
            placed = cell
            _sum_cell(gauge, mu, alpha, affine, cell, position)
        irregular |= search_cell(gauge, mu, sought, line, position, places[number] + period)
    for k in range(groups):
        at = bounds + _GROUP * k
        left, right, earliest, latest = _span_periods(gauge, at)
        for period in range(earliest, latest):
            first, end = find_range(index, left - period, right - period)
            hopeful = 0
            for number in range(first, end):
                hopeful |= _meet(at, places[number] + period) & _sift(
                    at, lines + _LINE * number, sought
                )
            while hopeful:
                lane = find_first(hopeful)
                hopeful &= hopeful - 1
                cell = gauge.groups[near[k] * LANES + lane]
                entry = (period * groups + k) * LANES + lane
                for number in range(first, end):
                    line, place = lines + _LINE * number, places[number] + period
                    if (_meet(at, place) & _sift(at, line, sought)) >> lane & (
                        line[TRIED] != entry
                    ):
                        if placed != cell:
                            placed = cell
                            _sum_cell(gauge, mu, alpha, affine, cell, position)
                        irregular |= search_cell(gauge, mu, sought, line, position, place)
    return irregular


@Kernel
def measure_lines(
    gauge: Gauge,
    sign: float,
    rising: bool,
    mu: Reals,
    alpha: Reals,
    a: Reals,
    places: Reals,
    count: int,
    values: Reals,
    where: Reals,
    near: Wholes,
    groups: int,
    order: Wholes,
    members: int,
    work: Reals,
) -> int:
    """For the rows `order` (members,), search the lines at the rising, scaled `places` (count,).

    With a `sign` of 1 or -1, `values` (n, count) gets the peaks, and `where` their scaled places.
    With zero, it gets where the `values` are first reached, or if `rising` reached or passed.
    Only the groups `near` are looked at.
    """
    space = gauge.cells
    affine = work + (2 + 2 * space.fields) * SLOT
    index = affine + round_up(1 + space.maps)
    bounds = index + (BUCKETS + LANES)
    lines = bounds + _GROUP * groups
    index_lines(places, count, index)
    affine[0] = 1.0
    for member in range(members):
        row = order[member]
        mu_row, weights = mu + row * gauge.frame.parameters, alpha + row * space.modes
        copy(affine + 1, a + row * space.maps, space.maps)
        for k in range(count):
            line = lines + _LINE * k
            store(line, _TOP_BOUND, spread(-np.inf))
            line[SCORE], line[SIGN] = -np.inf, sign if sign else 1.0
            line[FLOOR], line[SHIFT] = gauge.floor, 0.0
            if gauge.shifts:
                line[FLOOR], line[SHIFT] = measure_shift(gauge, mu_row, places[k])
            if not abs(line[SHIFT]) < np.inf:
                return IRREGULAR
        _bound_groups(gauge, mu_row, weights, affine, sign, near, groups, index, bounds)
        _find_tops(gauge, groups, bounds, places, count, index, lines)
        for sought in range(PEAK if sign else START, START if sign else CROSSING + 1):
            if _search(
                gauge,
                mu_row,
                weights,
                affine,
                sought,
                near,
                groups,
                bounds,
                places,
                count,
                index,
                work,
                lines,
            ):
                return IRREGULAR
            for k in range(count):
                line, at = lines + _LINE * k, row * count + k
                if sought == CROSSING:
                    where[at] = -line[SCORE] if line[SCORE] > -np.inf else np.nan
                elif line[SCORE] == -np.inf:
                    return IRREGULAR
                elif sought == PEAK:
                    values[at], where[at] = sign * line[SCORE] + line[SHIFT], line[FOUND]
                else:
                    level = values[at] - line[SHIFT]
                    line[SIGN] = -1.0 if line[FOUND] > level and not rising else 1.0
                    line[SCORE], line[GOAL] = -np.inf, line[SIGN] * level
    return 0
