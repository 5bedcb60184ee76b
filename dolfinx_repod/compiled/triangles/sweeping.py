"""The fields of one member on triangles, at all points of an evenly spaced grid.

The method is ours. The points within a cell's outline are packed into vectors. Newton's method
solves Φ(X) = x for eight at once, and those that lie in the cell are written. No cell waits for
another, and one that holds no point is never summed, so this is several times faster than a walk.
A point that no cell claims is left as it was, for the walk to read.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import find_first, load, magnitude, most, scatter, spread, store
from ...jit.rows import prefetch, sum_rows
from ...jit.structs import Reals
from .cells import (
    ALMOST,
    SLACK,
    SLOT,
    STEPS,
    TOLERANCE,
    Cells,
    evaluate,
    measure_depth,
    step_towards,
    sum_field,
)
from .outlines import (
    CONVERGED,
    GUESS,
    OUTLINE,
    OWNER,
    PLACE,
    ROWS,
    R,
    S,
    X,
    Y,
    list_points,
    outline_cells,
)

_LISTED = 32 * LANES
"""Points that are listed before any is solved for, while their cells' modes are fetched."""
_MOST_CELLS = _LISTED // LANES
_CELL = 6
"""Where a listed cell's number is, after the coefficients of its guess."""


def measure_room(cells: Cells, points: int) -> int:
    """The scratch numbers that `sweep` needs."""
    summed = _MOST_CELLS * (3 + cells.fields) * SLOT
    return 2 * cells.nodes + OUTLINE + summed + ROWS * _measure_pitch(points)


@inline
def _measure_pitch(points: int) -> int:
    """Of the list's rows. An odd number of vectors keeps them apart in the cache."""
    return (_LISTED + points + 4 * LANES) & -LANES | LANES


@inline
def _improve(cells: Cells, summed: Reals, at: Reals, pitch: int) -> int:
    """One step of Newton's method for a vector of points. Returns the lanes that have converged."""
    r, s = load(at, R * pitch), load(at, S * pitch)
    dr, ds = step_towards(summed, cells.curve, r, s, load(at, X * pitch), load(at, Y * pitch))
    store(at, R * pitch, r + dr)
    store(at, S * pitch, s + ds)
    return most(magnitude(dr), magnitude(ds)) < TOLERANCE


@inline
def _place(cells: Cells, cell: int, xs: Reals, ys: Reals, out: Reals) -> None:
    """A cell's two polynomials, from its Bézier points."""
    nodes = cells.controls + ((cell & -LANES) * cells.curve_size + (cell & (LANES - 1)))
    for column in range(0, cells.curve_size, LANES):
        x = y = spread(0.0)
        for k in range(cells.curve_size):
            row = load(cells.from_controls, k * SLOT + column)
            x, y = x + xs[nodes[k * LANES]] * row, y + ys[nodes[k * LANES]] * row
        store(out, column, x)
        store(out, SLOT + column, y)


@part
def _finish(
    cells: Cells,
    alpha: Reals,
    xs: Reals,
    ys: Reals,
    slots: Reals,
    kept: int,
    points: Reals,
    pitch: int,
    listed: int,
    first: int,
    fields: int,
    out: Reals,
    gap: int,
) -> None:
    """Solve and write the list. The loops are short, so that the processor overlaps their turns.

    A cell has one of the `slots` for its guess and number, and then one for each polynomial.
    """
    size = (3 + fields) * SLOT
    for k in range(0, kept * size, size):
        _place(cells, int(slots[k + _CELL]), xs, ys, slots + (k + SLOT))
    for k in range(0, listed, LANES):
        at = points + k
        guess, x, y = slots + int(at[OWNER * pitch]), load(at, X * pitch), load(at, Y * pitch)
        r, s = guess[0] + guess[1] * x + guess[2] * y, guess[3] + guess[4] * x + guess[5] * y
        dr, ds = step_towards(guess + SLOT, cells.curve, r, s, x, y)
        store(at, R * pitch, r + dr)
        store(at, S * pitch, s + ds)
    for k in range(0, listed, LANES):
        at = points + k
        at[CONVERGED * pitch] = _improve(cells, slots + (int(at[OWNER * pitch]) + SLOT), at, pitch)
    for k in range(0, kept * size, size):
        for field in range(fields):
            summed = slots + (k + (3 + field) * SLOT)
            sum_field(cells, int(slots[k + _CELL]), first + field, alpha, summed)
    for k in range(0, listed, LANES):
        at, steps = points + k, 2
        summed, converged = slots + (int(at[OWNER * pitch]) + SLOT), int(at[CONVERGED * pitch])
        while True:
            r, s = load(at, R * pitch), load(at, S * pitch)
            if steps == STEPS or not ~converged & (measure_depth(r, s) > -ALMOST):
                break
            converged, steps = _improve(cells, summed, at, pitch), steps + 1
        found = converged & (measure_depth(r, s) > -SLACK)
        for field in range(fields):
            value = evaluate(summed + (2 + field) * SLOT, cells.degree, r, s)
            scatter(out + field * gap, load(at, PLACE * pitch), value, found)


@part
def sweep(
    cells: Cells,
    affine: Reals,
    alpha: Reals,
    axis: int,
    lines: Reals,
    length: int,
    count: int,
    first: int,
    fields: int,
    out: Reals,
    step: int,
    gap: int,
    work: Reals,
) -> None:
    """Write some `fields` from the `first` on, at the `count` points that `find_grid` has found.

    In `out`, points lie a `step` apart, and fields a `gap`.
    """
    size, pitch, modes = (3 + fields) * SLOT, _measure_pitch(count), cells.modes * cells.size
    xs, ys = work + axis * cells.nodes, work + (1 - axis) * cells.nodes
    outline = work + 2 * cells.nodes
    slots = outline + OUTLINE
    points, kept, listed = slots + _MOST_CELLS * size, 0, 0
    sum_rows(work, cells.node_modes, affine, 1 + cells.maps, 2 * cells.nodes)
    for start in range(0, cells.count, LANES):
        near = outline_cells(cells, start // LANES, xs, ys, lines, length, count // length, outline)
        near &= (1 << min(cells.count - start, LANES)) - 1
        while near:
            lane, before = find_first(near), listed
            near &= near - 1
            listed = list_points(outline + lane, lines, length, step, points, pitch, listed)
            if listed > before:
                store(points, X * pitch + listed, spread(np.nan))
                listed = (listed + LANES - 1) & -LANES
                for k in range(before, listed, LANES):
                    points[OWNER * pitch + k] = kept * size
                for k in range(_CELL):
                    slots[kept * size + k] = outline[GUESS + k * LANES + lane]
                slots[kept * size + _CELL] = start + lane
                kept += 1
                for field in range(first, first + fields):
                    prefetch(cells.state + (field * cells.count + start + lane) * modes, modes)
            if listed >= _LISTED:
                _finish(
                    cells,
                    alpha,
                    xs,
                    ys,
                    slots,
                    kept,
                    points,
                    pitch,
                    listed,
                    first,
                    fields,
                    out,
                    gap,
                )
                kept = listed = 0
    _finish(cells, alpha, xs, ys, slots, kept, points, pitch, listed, first, fields, out, gap)
