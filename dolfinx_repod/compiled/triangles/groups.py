"""The fields of eight members on triangles at once, at the same few points.

The method is ours. A batch is read in an order in which neighbours have similar maps, so a point
mostly lies in one cell for all eight. Each lane then sums that cell's polynomials for its own
member, and solves Φ(X) = x. A member with a point that is not found is left to the walk.
"""

from __future__ import annotations

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import (
    EVERY_LANE,
    LaneRows,
    Lanes,
    choose,
    find_first,
    load,
    magnitude,
    most,
    reserve_lanes,
    scatter,
    spread,
)
from ...jit.rows import round_up
from ...jit.structs import Reals, Wholes
from ...spaces.triangles.pieces import NUDGES
from .cells import (
    SLACK,
    SLOT,
    STEPS,
    TOLERANCE,
    Cells,
    evaluate,
    limit,
    measure_depth,
    step_towards,
)
from .walking import follow, measure_move

_ATTEMPTS = 12
"""Cells tried for a point: one for each member, and a few on the way."""


@part
def _sum_lanes(table: Reals, weights: Reals, count: int, size: int, out: LaneRows) -> None:
    """A polynomial for each lane of `weights` (count, lanes). Its `size` is 3, 6 or 10."""
    for first in range(0, size, 6):
        a = b = c = d = e = f = spread(0.0)
        for k in range(count):
            w, at = load(weights, k * LANES), table + (k * size + first)
            a, b, c = a + w * at[0], b + w * at[1], c + w * at[2]
            d, e, f = d + w * at[3], e + w * at[4], f + w * at[5]
        to = out + first
        to[0], to[1], to[2], to[3], to[4], to[5] = a, b, c, d, e, f


@part
def _limit_lanes(cells: Cells, entry: int, weights: Reals, terms: LaneRows) -> None:
    table = cells.limits + entry * 2 * (cells.modes + 1)
    first, second = spread(table[2 * cells.modes]), spread(table[2 * cells.modes + 1])
    for k in range(cells.modes):
        w = load(weights, k * LANES)
        first, second = first + w * table[2 * k], second + w * table[2 * k + 1]
    limit(cells, terms, first, second)


@part
def read_group(
    cells: Cells,
    periodic: Wholes,
    alpha: Reals,
    a: Reals,
    rows: Wholes,
    unit: Reals,
    count: int,
    hints: Reals,
    first: int,
    fields: int,
    out: Reals,
    starts: Lanes,
    step: int,
    gap: int,
    work: Reals,
) -> int:
    """Write some `fields` from the `first` on, for the members `rows` at the rows `unit` of a box.

    In `out` the members have their `starts`, points lie a `step` apart, and fields a `gap`. Each
    point's cell in `hints` is tried first, and is renewed. Returns the lanes that are incomplete.
    """
    affine, summed, width, missing = work, reserve_lanes(), round_up(count), 0
    weights, positions = affine + LANES * (1 + cells.maps), (1 + cells.maps) * cells.curve_size
    for lane in range(LANES):
        affine[lane] = 1.0
        for k in range(cells.maps):
            affine[LANES * (1 + k) + lane] = a[rows[lane] * cells.maps + k]
        for k in range(cells.modes):
            weights[LANES * k + lane] = alpha[rows[lane] * cells.modes + k]
    for point in range(count):
        x = spread(min(unit[point] + NUDGES[0], 1 - NUDGES[0]))
        y = spread(min(unit[width + point] + NUDGES[1], 1 - NUDGES[1]))
        cell, pending = int(hints[point]), EVERY_LANE
        for _ in range(_ATTEMPTS):
            for axis in range(2):
                table = cells.positions + (axis * cells.count + cell) * positions
                _sum_lanes(table, affine, 1 + cells.maps, cells.curve_size, summed + axis * SLOT)
            r = s = rough_r = rough_s = spread(1 / 3)
            converged = 0
            for turn in range(1 + STEPS):
                dr, ds = step_towards(summed, cells.curve, r, s, x, y)
                r, s = r + dr, s + ds
                converged = most(magnitude(dr), magnitude(ds)) < TOLERANCE
                if not turn:
                    rough_r, rough_s = r, s
                elif turn > 1 and not pending & ~converged & (measure_depth(r, s) > -1.0):
                    break
            found = pending & converged & (measure_depth(r, s) > -SLACK)
            for field in range(fields if found else 0):
                site = (first + field) * cells.count + cell
                table = cells.state + site * cells.modes * cells.size
                _sum_lanes(table, weights, cells.modes, cells.size, summed)
                if cells.limited[site] >= 0:
                    _limit_lanes(cells, cells.limited[site], weights, summed)
                value = evaluate(summed, cells.degree, r, s)
                scatter(out + (point * step + field * gap), starts, value, found)
            pending &= ~found
            if not pending:
                break
            r = choose(converged, r, rough_r)
            s = choose(converged, s, rough_s)
            lane = find_first(pending)
            move = measure_move(cells, cell, r[lane], s[lane])
            cell = follow(cells, periodic, cell, move[0], move[1])[0]
        hints[point], missing = cell, missing | pending
    return missing
