"""Quantities of members on triangles at given points, by the quickest way that suits them.

A grid is swept, a batch is read in groups of eight, and all else, or a miss, is walked to.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import Kernel, inline, part
from ...jit.lanes import EVERY_LANE, choose, count_from, load_some, spread, store
from ...jit.rows import copy, prefetch, round_up
from ...jit.structs import Reals, Wholes
from ..frame import (
    BLOCK,
    IRREGULAR,
    SUMS,
    Frame,
    count_absent,
    mark_present,
    scale_points,
    write_quantities,
)
from .cells import SLOT, Cells
from .groups import read_group
from .outlines import find_grid
from .shapes import SHAPE_ROOM, invert_shape
from .sweeping import measure_room, sweep
from .walking import ROW, walk

_FEW_SLOTS, _MANY_SLOTS = 32, 2048
"""Summed cells that a walk keeps: for a few points, or for more than some lines of a grid meet."""


def plan_memory(cells: Cells, points: int) -> tuple[int, int]:
    """The slots for summed cells, and the scratch numbers, that `read_cells` needs."""
    slots = _MANY_SLOTS if points > _FEW_SLOTS else _FEW_SLOTS
    room = (6 + 2 * cells.fields) * ROW + SHAPE_ROOM + cells.maps + LANES
    room += slots * (1 + (2 + cells.fields) * SLOT)
    if _may_sweep(cells, points):
        room += (1 + cells.fields) * (points + 2 * LANES) + measure_room(cells, points)
    elif points <= BLOCK:
        room += LANES * (cells.fields * (points + 2 * LANES) + 1 + cells.maps + cells.modes)
    return slots, room


@inline
def _may_sweep(cells: Cells, points: int) -> bool:
    """A sweep outlines every cell, which fewer points do not repay."""
    return points > BLOCK and 4 * points > cells.count


@part
def _is_filled(values: Reals, count: int) -> bool:
    finite = EVERY_LANE
    for k in range(0, count, LANES):
        finite &= load_some(values, k, (1 << min(count - k, LANES)) - 1, spread(0.0)) < np.inf
    return finite == EVERY_LANE


@part
def _copy_rows(ready: Reals, pitch: int, fields: int, count: int, state: Reals) -> None:
    """Take a block's rows from a sweep or a group."""
    for field in range(fields):
        row, target = ready + field * pitch, state + field * round_up(count)
        copy(target, row, count)
        store(target, count, spread(row[count - 1]))


@Kernel
def read_cells(
    cells: Cells,
    frame: Frame,
    number: int,
    outputs: int,
    mu: Reals,
    alpha: Reals,
    a: Reals,
    x: Reals,
    y: Reals,
    count: int,
    out: Reals,
    slots: int,
    order: Wholes,
    members: int,
    work: Reals,
) -> int:
    """Fill the rows `order` (members,) of `out` (n, count, outputs) by routine `number`.

    The points are physical, or for `SUMS` in the unit square.
    """
    raw, outside, periodic = number == SUMS, 0, frame.periodic
    shaped, axis, length, missing = frame.shaped and not raw, 0, 0, 0
    scaled, absent, hints, state = work, work + 4 * ROW, work + 5 * ROW, work + 6 * ROW
    unit = work + 2 * ROW if shaped else scaled
    nodes = state + 2 * cells.fields * ROW
    kept = nodes + SHAPE_ROOM
    affine = kept + slots * (1 + (2 + cells.fields) * SLOT)
    rows, pitch = affine + round_up(1 + cells.maps), round_up(count) + LANES
    # Sweeps and groups write plain fields straight to the result, and all else to `rows`.
    plain, lines = frame.copies[number] >= 0, rows + cells.fields * pitch
    first, fields = (frame.copies[number], outputs) if plain else (0, cells.fields)
    step, gap = (outputs, 1) if plain else (1, pitch)
    box = not (shaped or periodic[0] or periodic[1])
    if box and _may_sweep(cells, count) and frame.given == 2:
        axis = int(x[1] == x[0])
        length = find_grid(frame, raw, axis, (x, y)[axis], (y, x)[axis], count, lines)
    affine[0] = 1.0
    for member in range(members):
        row, again, ready = order[member], member > 0 and count <= BLOCK, rows
        # The first member walks, which finds the hints. Then each eight are read together.
        lane = (member - 1) % LANES
        done = box and again and not outside and member - lane + LANES <= members
        if done and not lane:
            starts = count_from(0) * float(cells.fields * pitch)
            for k in range(LANES):
                if plain:
                    starts = choose(1 << k, spread(order[member + k] * count * outputs), starts)
                coming = order[min(member + LANES + k, members - 1)]
                prefetch(a + coming * cells.maps, cells.maps)
                prefetch(alpha + coming * cells.modes, cells.modes)
                prefetch(out + coming * count * outputs, count * outputs)
            group, target = order + member, out if plain else rows
            spare = rows + LANES * cells.fields * pitch
            missing = read_group(
                cells,
                periodic,
                alpha,
                a,
                group,
                unit,
                count,
                hints,
                first,
                fields,
                target,
                starts,
                step,
                gap,
                spare,
            )
        if done:
            done, ready = not missing >> lane & 1, rows + lane * cells.fields * pitch
        if done and plain:
            continue
        mu_row, weights = mu + row * frame.parameters, alpha + row * cells.modes
        copy(affine + 1, a + row * cells.maps, cells.maps)
        if length:
            target, size = (
                (out + row * count * outputs, count * outputs) if plain else (rows, fields * pitch)
            )
            for k in range(size):
                target[k] = np.nan
            sweep(
                cells,
                affine,
                weights,
                axis,
                lines,
                length,
                count,
                first,
                fields,
                target,
                step,
                gap,
                lines + pitch,
            )
        for k in range(0, slots, LANES):
            store(kept, k, spread(-1.0))
        for start in range(0, count, BLOCK):
            some, target = min(BLOCK, count - start), out + (row * count + start) * outputs
            if length:
                done = (
                    _is_filled(target, some * outputs) if plain else _is_filled(rows + start, some)
                )
                if done and plain:
                    continue
            if length and done and not frame.placed[number]:
                mark_present(absent)
            elif not again:
                scale_points(frame, 0, raw, x + start, some, scaled, absent)
                scale_points(frame, 1, raw, y + start, some, scaled, absent)
            if shaped:
                invert_shape(frame, mu_row, scaled, unit, absent, round_up(some), again, nodes)
            outside |= count_absent(absent, some)
            if done:
                _copy_rows(ready + start, pitch, cells.fields, some, state)
            elif walk(
                cells, periodic, affine, weights, unit, some, hints, again, kept, slots, state
            ):
                return IRREGULAR
            if write_quantities(
                frame, number, outputs, state, scaled, absent, mu_row, some, target
            ):
                return IRREGULAR
    return outside
