"""The fields of members on triangles at given points: u(x) = U(Φ⁻¹(x)).

The method is ours. Newton's method solves Φ(X) = x on one cell's polynomial, for the next eight
points at once. Those that turn out to lie in the cell are read. The first that does not has an
estimate of its X, which leads to the next cell. So the points of a grid are walked through in runs,
with no search. In a batch, each point starts in the cell that held it for the member before.
"""

from __future__ import annotations

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import Lanes, clip, find_first, floor, load, magnitude, most, spread, store
from ...jit.rows import round_up
from ...jit.structs import Reals, Wholes
from ...spaces.triangles.pieces import NUDGES
from ..frame import BLOCK, IRREGULAR
from .cells import (
    ALMOST,
    SLACK,
    SLOT,
    STEPS,
    TOLERANCE,
    Cells,
    evaluate,
    locate,
    look_up,
    measure_depth,
    step_towards,
    sum_field,
    sum_position,
)

_NEAR = 0.5
"""Of a cell's height. Newton's method goes on if the leading point seems this near to the cell."""
_ATTEMPTS, _LONGEST_MOVE, _DAMPING_STEPS = 48, 0.3, 3
"""Cells tried for a point. The moves between them have a shrinking cap, against cycles."""
_SLACK_GROWTH, _MOST_SLACK = 10, 1e-4
"""Rounding can put a point on a facet outside both cells, so each near miss tolerates more."""
_NEIGHBOURLY = 0.05
"""A point within this of a cell in the square starts from there, and any other from itself."""
ROW = BLOCK + LANES
"""The room for a row of a block, past whose end the last run may write."""


@inline
def _wrap(target: Lanes, position: Reals, degree: int) -> Lanes:
    """The copy of a periodic coordinate that is nearest to a cell."""
    return target - floor(target - evaluate(position, degree, spread(1 / 3), spread(1 / 3)) + 0.5)


@inline
def measure_move(cells: Cells, cell: int, r: float, s: float) -> tuple[float, float, float]:
    """From the middle of a cell to local coordinates, in the square: the move and its length."""
    f = cells.frames + (12 * cell + 6)
    dx, dy = f[0] * (r - 1 / 3) + f[1] * (s - 1 / 3), f[3] * (r - 1 / 3) + f[4] * (s - 1 / 3)
    return dx, dy, max(abs(dx), abs(dy))


@inline
def follow(
    cells: Cells, periodic: Wholes, cell: int, dx: float, dy: float
) -> tuple[int, float, float]:
    """The cell and local coordinates after a move from the middle of a `cell`."""
    f = cells.frames + (12 * cell + 6)
    x, y = dx + f[2] + (f[0] + f[1]) * (1 / 3), dy + f[5] + (f[3] + f[4]) * (1 / 3)
    if periodic[0]:
        x -= floor(spread(x))[0]
    if periodic[1]:
        y -= floor(spread(y))[0]
    return locate(cells, cell, x, y)


@inline
def _fetch(cells: Cells, affine: Reals, alpha: Reals, kept: Reals, slots: int, cell: int) -> Reals:
    """A cell's polynomials, of the map and then the fields.

    `kept` has the cell that each of its `slots` holds, and then their polynomials.
    """
    slot = cell & (slots - 1)
    summed = kept + (slots + slot * (2 + cells.fields) * SLOT)
    if kept[slot] != cell:
        kept[slot] = cell
        sum_position(cells, cell, 0, affine, summed)
        sum_position(cells, cell, 1, affine, summed + SLOT)
        for field in range(cells.fields):
            sum_field(cells, cell, field, alpha, summed + (2 + field) * SLOT)
    return summed


@part
def walk(
    cells: Cells,
    periodic: Wholes,
    affine: Reals,
    alpha: Reals,
    unit: Reals,
    count: int,
    hints: Reals,
    hinted: bool,
    kept: Reals,
    slots: int,
    state: Reals,
) -> int:
    """Fill the rows `state` for the rows `unit`, and each point's cell in `hints`."""
    width, curve, point = round_up(count), cells.curve, 0
    cell, r0, s0 = look_up(cells, unit[0], unit[width]), 1 / 3, 1 / 3
    while point < count:
        if hinted:
            cell = int(hints[point])
        x = clip(load(unit, point) + NUDGES[0], 0.0, 1 - NUDGES[0])
        y = clip(load(unit, width + point) + NUDGES[1], 0.0, 1 - NUDGES[1])
        slack, attempt = SLACK, 0
        while True:
            position = _fetch(cells, affine, alpha, kept, slots, cell)
            if periodic[0]:
                x = _wrap(x, position, curve)
            if periodic[1]:
                y = _wrap(y, position + SLOT, curve)
            dr, ds = step_towards(position, curve, spread(r0), spread(s0), x, y)
            rough_r, rough_s = r0 + dr, s0 + ds
            r, s, converged = rough_r, rough_s, 0
            if (measure_depth(r, s) > -_NEAR) & 1:
                for _ in range(STEPS):
                    dr, ds = step_towards(position, curve, r, s, x, y)
                    r, s = r + dr, s + ds
                    converged = most(magnitude(dr), magnitude(ds)) < TOLERANCE
                    if not ~converged & ((measure_depth(r, s) > -ALMOST) | 1):
                        break
            found = converged & (measure_depth(r, s) > -slack)
            if found & 1:
                break
            attempt += 1
            if attempt == _ATTEMPTS:
                return IRREGULAR
            if converged & 1:
                rough_r, rough_s, slack = r, s, min(slack * _SLACK_GROWTH, _MOST_SLACK)
            dx, dy, length = measure_move(cells, cell, rough_r[0], rough_s[0])
            longest = _LONGEST_MOVE / (1 + attempt / _DAMPING_STEPS)
            if length > longest and not converged & 1:
                dx, dy = dx * longest / length, dy * longest / length
            cell, r0, s0 = follow(cells, periodic, cell, dx, dy)
        for field in range(cells.fields):
            store(
                state,
                field * ROW + point,
                evaluate(position + (2 + field) * SLOT, cells.degree, r, s),
            )
        run, r0, s0 = 1 if hinted else find_first(~found), 1 / 3, 1 / 3
        if hinted:
            hints[point] = cell
        else:
            store(hints, point, spread(cell))
            if run < LANES and point + run < count:
                dx, dy, length = measure_move(cells, cell, rough_r[run], rough_s[run])
                if length < _NEIGHBOURLY:
                    cell = follow(cells, periodic, cell, dx, dy)[0]
                else:
                    cell = look_up(cells, unit[point + run], unit[width + point + run])
        point += run
    for field in range(cells.fields):
        store(state, field * ROW + count, spread(state[field * ROW + count - 1]))
        for k in range(0, width if field else 0, LANES):
            store(state, field * width + k, load(state, field * ROW + k))
    return 0
