"""A sum of modes that are cubic B-splines on a lattice in (x, y, t), at one point after another.

A point reads 4 × 4 columns of nodes along t, and four nodes of each. A member's sums over the modes
are made when a node is first read, and are kept by column. So a frame sums only the nodes near its
time, and a gauge only those near its place. A node holds its fields in groups of four, so that
a vector is two nodes.
"""

from __future__ import annotations

import numpy as np

from ...geometry.grids.levels import Level
from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import Lanes, add_lanes, choose, load, load_singles, spread
from ...jit.structs import Flags, Indices, Reals, Singles, Struct, Wholes

GROUP = 4
MANY_SLOTS, FEW_SLOTS = 2048, 16
"""Columns that are kept: for a few lines of a grid, or for one point."""
_STRIDE = 516
"""Column (i, j) has the slot 516 i + j, so that a strip four wide fits along either axis."""
_TAG = 4
"""The numbers that a slot has besides its nodes: its column, and the range that is summed."""


class Spline(Struct):
    """A `Level`, whose knots begin at `first` and have `density` to a unit length.

    If it is `sparse`, `numbers` has each node's row of the `values` (rows, fields, modes), and
    `reached` says whether a cell reads any. A column of sums takes `pitch` numbers.
    """

    first: Reals
    density: Reals
    shape: Wholes
    fields: int
    modes: int
    values: Singles
    sparse: int
    numbers: Indices
    reached: Flags
    pitch: int

    @classmethod
    def of(cls, level: Level) -> Spline:
        lattice, (_, fields, modes) = level.lattice, level.values.shape
        numbers, reached = (np.zeros(0),) * 2 if level.kept is None else level.index
        return cls(
            first=lattice.first,
            density=1 / lattice.step,
            shape=lattice.shape,
            fields=fields,
            modes=modes,
            values=level.values,
            sparse=level.kept is not None,
            numbers=numbers,
            reached=reached,
            pitch=-(-fields // GROUP) * GROUP * lattice.shape[2],
        )


@inline
def measure_room(own: Spline, slots: int) -> int:
    """The numbers of the memory `kept`: the last cell that was read, the tags, and the sums."""
    return LANES + slots * (_TAG + own.pitch)


@part
def forget(own: Spline, kept: Reals, slots: int) -> int:
    """Empty the memory for a new member, and return its length."""
    kept[0] = -1.0
    for slot in range(slots):
        kept[LANES + _TAG * slot] = -1.0
    return measure_room(own, slots)


@inline
def _locate(own: Spline, axis: int, place: float) -> tuple[int, float]:
    scaled = (place - own.first[axis]) * own.density[axis]
    cell = min(max(int(scaled), 0), own.shape[axis] - 4)
    return cell, scaled - cell


@part
def _sum_nodes(
    own: Spline, weights: Reals, kept: Reals, slots: int, i: int, j: int, k: int
) -> None:
    """Have the sums of the cell that starts at a node. The `weights` are padded with zeros."""
    depth = own.shape[2]
    for corner in range(16):
        di, dj = i + (corner >> 2), j + (corner & 3)
        slot, column = (_STRIDE * di + dj) & (slots - 1), di * own.shape[1] + dj
        tag = kept + (LANES + _TAG * slot)
        low, high = tag[1], tag[2]
        if tag[0] != column or high < k or k + 4 < low:
            low, high = k, k
        elif low <= k and k + 4 <= high:
            continue
        tag[0], tag[1], tag[2] = column, min(low, k), max(high, k + 4)
        sums = kept + (LANES + _TAG * slots + slot * own.pitch)
        for node in range(int(high) if low <= k else k, k + 4 if high < k + 4 else int(low)):
            row = own.numbers[column * depth + node] if own.sparse else column * depth + node
            for field in range((own.fields + GROUP - 1) & -GROUP):
                total = spread(0.0)
                if field < own.fields:
                    table = own.values + (row * own.fields + field) * own.modes
                    for mode in range(0, own.modes, LANES):
                        total += load(weights, mode) * load_singles(table, mode)
                sums[(field & -GROUP) * depth + GROUP * node + (field & 3)] = add_lanes(total)


@inline
def _weigh(f: float) -> tuple[float, float, float, float]:
    g = 1 - f
    return (
        g * g * g * (1 / 6),
        2 / 3 + f * f * (f / 2 - 1),
        2 / 3 + g * g * (g / 2 - 1),
        f * f * f * (1 / 6),
    )


@inline
def _weigh_slopes(f: float) -> tuple[float, float, float, float]:
    g = 1 - f
    return -g * g / 2, f * (1.5 * f - 2), g * (2 - 1.5 * g), f * f / 2


@inline
def _pair(weights: tuple[float, float, float, float]) -> tuple[Lanes, Lanes]:
    """The weights along t, for the two vectors that hold four nodes."""
    early = choose(2**GROUP - 1, spread(weights[0]), spread(weights[1]))
    return early, choose(2**GROUP - 1, spread(weights[2]), spread(weights[3]))


@inline
def _sum_strip(
    own: Spline, sums: Reals, slots: int, slot: int, w: tuple[float, float, float, float]
) -> tuple[Lanes, Lanes]:
    """Four columns along y, from a `slot` on."""
    a, b = sums + (slot & (slots - 1)) * own.pitch, sums + ((slot + 1) & (slots - 1)) * own.pitch
    c, d = (
        sums + ((slot + 2) & (slots - 1)) * own.pitch,
        sums + ((slot + 3) & (slots - 1)) * own.pitch,
    )
    early = w[0] * load(a, 0) + w[1] * load(b, 0) + w[2] * load(c, 0) + w[3] * load(d, 0)
    late = w[0] * load(a, LANES) + w[1] * load(b, LANES) + w[2] * load(c, LANES)
    return early, late + w[3] * load(d, LANES)


@part
def add_values(
    own: Spline, weights: Reals, kept: Reals, slots: int, point: Reals, out: Reals, pitch: int
) -> None:
    """Add the fields at a `point` (3,) to `out`, where they lie `pitch` apart."""
    (i, fx), (j, fy) = _locate(own, 0, point[0]), _locate(own, 1, point[1])
    k, ft = _locate(own, 2, point[2])
    cell = (i * own.shape[1] + j) * own.shape[2] + k
    if own.sparse and not own.reached[cell]:
        return
    if kept[0] != cell:
        kept[0] = cell
        _sum_nodes(own, weights, kept, slots, i, j, k)
    wx, wy, (first, second) = _weigh(fx), _weigh(fy), _pair(_weigh(ft))
    for group in range(0, own.fields, GROUP):
        sums, total = kept + (LANES + _TAG * slots + group * own.shape[2] + GROUP * k), spread(0.0)
        for di in range(4):
            early, late = _sum_strip(own, sums, slots, _STRIDE * (i + di) + j, wy)
            total += wx[di] * (first * early + second * late)
        for field in range(GROUP):
            if group + field < own.fields:
                out[(group + field) * pitch] += total[field] + total[GROUP + field]


@part
def displace(
    own: Spline, weights: Reals, kept: Reals, slots: int, point: Reals, out: Reals
) -> None:
    """A map's displacement at a `point` (3,), and its derivative by each axis: `out` (4, 3)."""
    (i, fx), (j, fy) = _locate(own, 0, point[0]), _locate(own, 1, point[1])
    k, ft = _locate(own, 2, point[2])
    cell = (i * own.shape[1] + j) * own.shape[2] + k
    if kept[0] != cell:
        kept[0] = cell
        _sum_nodes(own, weights, kept, slots, i, j, k)
    wx, wy, (first, second) = _weigh(fx), _weigh(fy), _pair(_weigh(ft))
    sx, sy, (first_slope, second_slope) = (
        _weigh_slopes(fx),
        _weigh_slopes(fy),
        _pair(_weigh_slopes(ft)),
    )
    sums = kept + (LANES + _TAG * slots + GROUP * k)
    value = by_x = by_y = by_t = spread(0.0)
    for di in range(4):
        early, late = _sum_strip(own, sums, slots, _STRIDE * (i + di) + j, wy)
        strip = first * early + second * late
        value, by_x = value + wx[di] * strip, by_x + sx[di] * strip
        by_t += wx[di] * (first_slope * early + second_slope * late)
        early, late = _sum_strip(own, sums, slots, _STRIDE * (i + di) + j, sy)
        by_y += wx[di] * (first * early + second * late)
    for d in range(3):
        out[d], out[3 + d] = (
            value[d] + value[GROUP + d],
            (by_x[d] + by_x[GROUP + d]) * own.density[0],
        )
        out[6 + d] = (by_y[d] + by_y[GROUP + d]) * own.density[1]
        out[9 + d] = (by_t[d] + by_t[GROUP + d]) * own.density[2]
