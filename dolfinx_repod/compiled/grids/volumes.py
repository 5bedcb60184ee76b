"""The fields of members in (x, y, t) at given points: u(x) = U(Φ⁻¹(x)).

Newton's method solves Φ(X) = x as in `domain.inversion`. Along evenly spaced points it starts
from the parabola through the last three answers, and then mostly takes one step. In a batch, each
point starts from its answer for the member before.
"""

from __future__ import annotations

import numpy as np

from ...domain.inversion import LONGEST_STEP, MOST_STEPS
from ...domain.jacobians import TINY_DETERMINANT
from ...jit.emitter import LANES
from ...jit.functions import Kernel, inline, part
from ...jit.lanes import floor, load, reserve, spread, store
from ...jit.rows import round_up
from ...jit.structs import Flags, Reals, Singles, Struct, Wholes, view
from ...maps.protocol import TOLERANCE
from ...rounding import ROUNDING
from ...spaces.grids.levels import Level
from ...spaces.grids.limiting import BLOCKS
from ...spaces.grids.space import GridSpace
from ..frame import (
    BLOCK,
    IRREGULAR,
    SUMS,
    Frame,
    count_absent,
    scale_points,
    write_quantities,
)
from .splines import FEW_SLOTS, MANY_SLOTS, Spline, add_values, displace, forget, measure_room

_NEIGHBOURLY = 0.1
"""A point this near to the last starts from its answer."""


class Volume(Struct):
    """A `GridSpace`: its `count` of `levels`, its `map`, and their numbers of modes in `pitches`.

    Points between `x_edges` and `y_edges` are `masked` by cell; with no `columns`, none is. If it
    is `limited`, the bounds have the weights `limits` (blocks, D, 2, N + 1).
    """

    count: int
    levels: list[Spline]
    map: Spline
    pitches: Wholes
    scales: Reals
    columns: int
    rows: int
    x_edges: Reals
    y_edges: Reals
    masked: Flags
    limited: int
    limits: Singles

    @classmethod
    def of(cls, space: GridSpace) -> Volume:
        maps, mask, masked = space.maps, space.mask, {}
        moves = maps.modes.reshape(len(maps.modes), 3, maps.lattice.size).T
        if mask is not None:
            x, y = ((line[1:] + line[:-1]) / 2 for line in (mask.x, mask.y))
            masked = dict(
                columns=len(mask.x), rows=len(mask.y), x_edges=x, y_edges=y, masked=mask.cells
            )
        return cls(
            count=len(space.levels),
            levels=[Spline.of(level) for level in space.levels],
            map=Spline.of(Level(maps.lattice, moves)),
            pitches=[round_up(count) for count in space.mode_counts],
            scales=space.scales,
            limited=space.bounds is not None,
            limits=space.bounds.weights if space.bounds else np.zeros(0),
            **masked,
        )

    def plan_memory(self, points: int) -> tuple[int, int]:
        """The slots for columns, and the scratch numbers, that `read_volume` needs."""
        slots = MANY_SLOTS if points > BLOCK else FEW_SLOTS
        rows = (10 + 2 * self.levels[0].fields) * BLOCK + int(view(self.pitches).sum())
        return slots, rows + sum(measure_room(spline, slots) for spline in (self.map, *self.levels))


@inline
def _wrap(periodic: Wholes, point: Reals, inside: Reals, pitch: int) -> None:
    for d in range(3):
        inside[d * pitch] = point[d] - floor(spread(point[d]))[0] if periodic[d] else point[d]


@inline
def _confine(periodic: int, place: float) -> float:
    return place if periodic else min(max(place, 0.0), 1.0)


@part
def _invert(
    spline: Spline, periodic: Wholes, a: Reals, kept: Reals, slots: int, target: Reals, point: Reals
) -> bool:
    """Move `point` (3,) to where the map gives the `target` (3,), if it can."""
    g, inside, before, least = reserve(), reserve(), reserve(), np.inf
    for _ in range(MOST_STEPS):
        _wrap(periodic, point, inside, 1)
        displace(spline, a, kept, slots, inside, g)
        x, y = target[0] - point[0] - g[0], target[1] - point[1] - g[1]
        t = target[2] - point[2] - g[2]
        xx, yx, tx = 1 + g[3], g[4], g[5]
        xy, yy, ty = g[6], 1 + g[7], g[8]
        xt, yt, tt = g[9], g[10], 1 + g[11]
        cx, cy, ct = yy * tt - ty * yt, ty * xt - xy * tt, xy * yt - yy * xt
        scale = 1 / max(xx * cx + yx * cy + tx * ct, TINY_DETERMINANT)
        px, py, pt = yx * t - tx * y, tx * x - xx * t, xx * y - yx * x
        step = (
            x * cx + y * cy + t * ct,
            xt * px + yt * py + tt * pt,
            -(xy * px + yy * py + ty * pt),
        )
        length, size = scale * max(abs(step[0]), abs(step[1]), abs(step[2])), x * x + y * y + t * t
        if not length < np.inf:
            return False
        if size > least and length > TOLERANCE:
            for d in range(3):
                point[d] = (point[d] + before[d]) / 2
            continue
        if length > LONGEST_STEP:
            scale *= LONGEST_STEP / length
        for d in range(3):
            before[d], point[d] = point[d], _confine(periodic[d], point[d] + scale * step[d])
        if length <= TOLERANCE:
            return True
        least = size
    return False


@part
def _guess(periodic: Wholes, target: Reals, inverse: Reals, known: int) -> None:
    """Start `inverse` (3,) for the `target` (3,) from the `known` points that lie before both."""
    near, even = known > 0, known > 2
    for d in range(3 * near):
        gap = target[d] - target[d - 3]
        near &= abs(gap) < _NEIGHBOURLY
        if even:
            even = (
                abs(target[d - 3] - target[d - 6] - gap) + abs(target[d - 6] - target[d - 9] - gap)
                < ROUNDING
            )
    for d in range(3):
        start = target[d]
        if near and even:
            start = 3 * (inverse[d - 3] - inverse[d - 6]) + inverse[d - 9]
        elif near:
            start += inverse[d - 3] - target[d - 3]
        inverse[d] = _confine(periodic[d], start)


@part
def _count_below(edges: Reals, count: int, place: float) -> int:
    low = 0
    while low < count:
        middle = (low + count) >> 1
        low, count = (middle + 1, count) if edges[middle] < place else (low, middle)
    return low


@part
def _limit(volume: Volume, alpha: Reals, points: Reals, width: int, state: Reals) -> None:
    """Clip the rows `state` to the bounds at the reference `points` (3, width)."""
    fields, modes = volume.levels[0].fields, volume.levels[0].modes
    for field in range(fields):
        last, low, high = -1, 0.0, 0.0
        for k in range(width):
            block = 0
            for d in range(3):
                block = block * BLOCKS + min(
                    max(int(points[d * width + k] * BLOCKS), 0), BLOCKS - 1
                )
            if block != last:
                table = volume.limits + (block * fields + field) * 2 * (modes + 1)
                first, second = float(table[modes]), float(table[2 * modes + 1])
                for n in range(modes):
                    first += alpha[n] * table[n]
                    second += alpha[n] * table[modes + 1 + n]
                last, low, high = block, min(first, second), max(first, second)
            state[field * width + k] = min(max(state[field * width + k], low), high)


@part
def _read_block(
    volume: Volume,
    periodic: Wholes,
    count: int,
    again: bool,
    slots: int,
    weights: Reals,
    work: Reals,
) -> int:
    """Fill the rows of the fields, from those of the points. `read_volume` lays out the memory."""
    absent, targets, inverse = work + 3 * BLOCK, work + 4 * BLOCK, work + 7 * BLOCK
    state = work + 10 * BLOCK
    width, fields = round_up(count), volume.levels[0].fields
    a = weights + volume.pitches[0]
    kept = a + volume.pitches[1]
    for k in range(count):
        target, point = targets + 3 * k, inverse + 3 * k
        target[0], target[1], target[2] = work[k], work[width + k], work[2 * width + k]
        if not again:
            _guess(periodic, target, point, k)
        if not _invert(volume.map, periodic, a, kept, slots, target, point):
            return IRREGULAR
    for k in range(0, fields * width, LANES):
        store(state, k, spread(0.0))
    kept = kept + measure_room(volume.map, slots)
    inside, near = targets, state + fields * BLOCK  # these rows are free by now
    for k in range(width):
        _wrap(periodic, inverse + 3 * min(k, count - 1), inside + k, width)
    for level in range(volume.count):
        add_values(volume.levels[level], weights, kept, slots, inside, width, state, near)
        kept = kept + measure_room(volume.levels[level], slots)
    if volume.limited:
        _limit(volume, weights, inside, width, state)
    for field in range(fields):
        for k in range(field * width, (field + 1) * width, LANES):
            store(state, k, volume.scales[field] * load(state, k))
    for k in range(width if volume.columns else 0):
        column = _count_below(volume.x_edges, volume.columns - 1, work[k])
        row = _count_below(volume.y_edges, volume.rows - 1, work[width + k])
        if volume.masked[column * volume.rows + row]:
            absent[k] = np.nan
    return 0


@Kernel
def read_volume(
    volume: Volume,
    frame: Frame,
    number: int,
    outputs: int,
    mu: Reals,
    alpha: Reals,
    a: Reals,
    x: Reals,
    y: Reals,
    t: Reals,
    count: int,
    ends: Wholes,
    out: Reals,
    slots: int,
    order: Wholes,
    members: int,
    work: Reals,
) -> int:
    """See `Kernels`. If the `count` is zero, each member has its own points.

    They, and their rows of `out` (points, outputs), then lie between the `ends` (members + 1,).
    """
    raw, outside, modes, maps = number == SUMS, 0, volume.levels[0].modes, volume.map.modes
    absent, state = work + 3 * BLOCK, work + 10 * BLOCK
    weights = state + 2 * frame.fields * BLOCK
    for member in range(members):
        row, again = order[member], member > 0 and 0 < count <= BLOCK
        for k in range(volume.pitches[0]):
            weights[k] = alpha[row * modes + k] if k < modes else 0.0
        for k in range(volume.pitches[1]):
            weights[volume.pitches[0] + k] = a[row * maps + k] if k < maps else 0.0
        kept = weights + (volume.pitches[0] + volume.pitches[1])
        kept = kept + forget(volume.map, kept, slots)
        for level in range(volume.count):
            kept = kept + forget(volume.levels[level], kept, slots)
        first, end = (0, count) if count else (ends[member], ends[member + 1])
        for start in range(first, end, BLOCK):
            some, mu_row = min(BLOCK, end - start), mu + row * frame.parameters
            if not again:
                for axis in range(3):
                    scale_points(frame, axis, raw, (x, y, t)[axis] + start, some, work, absent)
                outside |= count_absent(absent, some)
            if _read_block(volume, frame.periodic, some, again, slots, weights, work):
                return IRREGULAR
            target = out + (row * count + start) * outputs
            if write_quantities(frame, number, outputs, state, work, absent, mu_row, some, target):
                return IRREGULAR
    return outside
