"""A sum of modes that are cubic B-splines on a lattice in (x, y, t), at one point after another.

A point reads 4 × 4 columns of nodes along t, and four nodes of each. A member's sums over the modes
are made when a node is first read, and are kept by column. So a frame sums only the nodes near its
time, and a gauge only those near its place. A node holds its fields in groups of four, so that
a vector is two nodes.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import (
    Lanes,
    add_lanes,
    choose,
    clip,
    count_bits,
    floor,
    load,
    load_singles,
    prefetch_singles,
    spread,
    store,
    store_some,
)
from ...jit.structs import Reals, Singles, Struct, Wholes
from ...spaces.grids.levels import Level
from ...types import Array

GROUP = 4
MANY_SLOTS, FEW_SLOTS = 2048, 16
"""Columns that are kept: for a few lines of a grid, or for one point."""
_STRIDE = 516
"""Column (i, j) has the slot 516 i + j, so that a strip four wide fits along either axis."""
_AHEAD = 3
"""Columns along y. Those so far beyond a new one are fetched, since a grid soon reads them."""
_TAG = 4
"""The numbers that a slot has besides its nodes: its column, and the range that is summed."""


def _pack_flags(flags: Array) -> Array:
    """A word for each 32 `flags`: their bits, and above those the count of all set before.

    That is a sixteenth of an index of rows, so it stays in the cache.
    """
    bits = np.packbits(np.pad(flags != 0, (0, -len(flags) % 32)), bitorder="little")
    counts = np.unpackbits(bits).reshape(-1, 32).sum(axis=1, dtype=np.int64)
    return bits.view("<u4") + (np.cumsum(counts) - counts << 32)


@inline
def _read_flag(words: Wholes, place: int) -> int:
    return words[place >> 5] >> (place & 31) & 1


@inline
def _count_flags(words: Wholes, place: int) -> int:
    """Those that are set before a `place`."""
    word = words[place >> 5]
    return (word >> 32) + count_bits(word & ((1 << (place & 31)) - 1))


class Spline(Struct):
    """A `Level`, whose knots begin at `first` and have `density` to a unit length.

    If it is `sparse`, `stored` says which nodes have a row of the `values` (rows, fields, modes),
    and `reached` which cells read any. Both are from `_pack_flags`. A column of sums takes `pitch`
    numbers.
    """

    first: Reals
    density: Reals
    shape: Wholes
    fields: int
    modes: int
    values: Singles
    sparse: int
    stored: Wholes
    reached: Wholes
    pitch: int

    @classmethod
    def of(cls, level: Level) -> Spline:
        lattice, (_, fields, modes) = level.lattice, level.values.shape
        stored, reached = map(_pack_flags, [np.zeros(0)] * 2 if level.kept is None else level.index)
        return cls(
            first=lattice.first,
            density=1 / lattice.step,
            shape=lattice.shape,
            fields=fields,
            modes=modes,
            values=level.values,
            sparse=level.kept is not None,
            stored=stored,
            reached=reached,
            pitch=-(-fields // GROUP) * GROUP * lattice.shape[2],
        )


@inline
def measure_room(spline: Spline, slots: int) -> int:
    """The numbers of the memory `kept`: the last cell that was read, the tags, and the sums."""
    return LANES + slots * (_TAG + spline.pitch)


@part
def forget(spline: Spline, kept: Reals, slots: int) -> int:
    """Empty the memory for a new member, and return its length."""
    kept[0] = -np.inf
    for slot in range(slots):
        kept[LANES + _TAG * slot] = -1.0
    return measure_room(spline, slots)


@inline
def _locate(spline: Spline, axis: int, place: float) -> tuple[int, float]:
    scaled = (place - spline.first[axis]) * spline.density[axis]
    cell = min(max(int(scaled), 0), spline.shape[axis] - 4)
    return cell, scaled - cell


@inline
def _sum_node(spline: Spline, weights: Reals, row: int, sums: Reals) -> None:
    """A node's fields, from its `row` of the values."""
    for group in range(0, spline.fields, GROUP):
        out = sums + group * spline.shape[2]
        store_some(out, 0, spread(0.0), 2**GROUP - 1)
        for field in range(min(spline.fields - group, GROUP) if row or not spline.sparse else 0):
            table = spline.values + (row * spline.fields + group + field) * spline.modes
            total = spread(0.0)
            for mode in range(0, spline.modes, LANES):
                total += load(weights, mode) * load_singles(table, mode)
            out[field] = add_lanes(total)


@inline
def _prefetch_nodes(spline: Spline, node: int) -> None:
    """Ask for the values of four nodes, from one on."""
    first, end = node, node + 4
    if end < spline.shape[0] * spline.shape[1] * spline.shape[2]:
        if spline.sparse:
            first = 1 + _count_flags(spline.stored, first)
            end = 1 + _count_flags(spline.stored, end)
        size = spline.fields * spline.modes
        for place in range(first * size, end * size, 2 * LANES):
            prefetch_singles(spline.values + place)


@part
def _sum_column(
    spline: Spline, weights: Reals, kept: Reals, slots: int, slot: int, column: int, k: int
) -> None:
    """Extend the range that is summed to the four nodes from k on, or begin a new one."""
    tag, first = kept + (LANES + _TAG * slot), column * spline.shape[2]
    low, high = int(tag[1]), int(tag[2])
    if tag[0] != column or high < k or k + 4 < low:
        low, high = k, k
        _prefetch_nodes(spline, first + _AHEAD * spline.shape[2] + k)
    tag[0], tag[1], tag[2] = column, min(low, k), max(high, k + 4)
    sums = kept + (LANES + _TAG * slots + slot * spline.pitch)
    for node in range(high if low <= k else k, k + 4 if high < k + 4 else low):
        row = first + node
        if spline.sparse:
            row = _read_flag(spline.stored, row) * (1 + _count_flags(spline.stored, row))
        _sum_node(spline, weights, row, sums + GROUP * node)


@inline
def _sum_nodes(
    spline: Spline, weights: Reals, kept: Reals, slots: int, i: int, j: int, k: int
) -> None:
    """Have the sums of the cell that starts at a node. The `weights` are padded with zeros."""
    cell, depth = (i * spline.shape[1] + j) * spline.shape[2] + k, spline.shape[2]
    moved = cell - kept[0]
    if moved == 0:
        return
    # A line of a grid moves on along y, and shares columns with its last cell.
    shared = 3 if moved == depth else 2 if moved == 2 * depth else 1 if moved == 3 * depth else 0
    kept[0] = cell
    for dj in range(j + shared, j + 4):
        for di in range(i, i + 4):
            slot, column = (_STRIDE * di + dj) & (slots - 1), di * spline.shape[1] + dj
            tag = kept + (LANES + _TAG * slot)
            if (tag[0] != column) | (k < tag[1]) | (tag[2] < k + 4):
                _sum_column(spline, weights, kept, slots, slot, column, k)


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
    spline: Spline, sums: Reals, slots: int, slot: int, w: tuple[float, float, float, float]
) -> tuple[Lanes, Lanes]:
    """Four columns along y, from a `slot` on."""
    a = sums + (slot & (slots - 1)) * spline.pitch
    b = sums + ((slot + 1) & (slots - 1)) * spline.pitch
    c = sums + ((slot + 2) & (slots - 1)) * spline.pitch
    d = sums + ((slot + 3) & (slots - 1)) * spline.pitch
    early = w[0] * load(a, 0) + w[1] * load(b, 0) + w[2] * load(c, 0) + w[3] * load(d, 0)
    late = w[0] * load(a, LANES) + w[1] * load(b, LANES) + w[2] * load(c, LANES)
    return early, late + w[3] * load(d, LANES)


@inline
def _add_point(
    spline: Spline, weights: Reals, kept: Reals, slots: int, point: Reals, out: Reals, pitch: int
) -> None:
    """Add the fields at a `point` to `out`. Its coordinates, and the fields, lie `pitch` apart."""
    (i, fx), (j, fy) = _locate(spline, 0, point[0]), _locate(spline, 1, point[pitch])
    k, ft = _locate(spline, 2, point[2 * pitch])
    _sum_nodes(spline, weights, kept, slots, i, j, k)
    wx, wy, (first, second) = _weigh(fx), _weigh(fy), _pair(_weigh(ft))
    for group in range(0, spline.fields, GROUP):
        sums = kept + (LANES + _TAG * slots + group * spline.shape[2] + GROUP * k)
        total = spread(0.0)
        for di in range(4):
            early, late = _sum_strip(spline, sums, slots, _STRIDE * (i + di) + j, wy)
            total += wx[di] * (first * early + second * late)
        for field in range(GROUP):
            if group + field < spline.fields:
                out[(group + field) * pitch] += total[field] + total[GROUP + field]


@part
def add_values(
    spline: Spline,
    weights: Reals,
    kept: Reals,
    slots: int,
    points: Reals,
    count: int,
    out: Reals,
    near: Reals,
) -> None:
    """Add the fields at `points` (3, count) to `out` (fields, count), for whole vectors of them.

    The points that the level reaches are first listed in the scratch row `near` (count,).
    """
    for n in range(0, count, LANES):
        cell = spread(0.0)
        for axis in range(3):
            scaled = (load(points, axis * count + n) - spline.first[axis]) * spline.density[axis]
            cell = cell * float(spline.shape[axis]) + clip(
                floor(scaled), 0.0, spline.shape[axis] - 4.0
            )
        store(near, n, cell)
    listed = 0
    for n in range(count):
        reached = _read_flag(spline.reached, int(near[n])) if spline.sparse else 1
        near[listed], listed = n, listed + reached
    for k in range(listed):
        n = int(near[k])
        _add_point(spline, weights, kept, slots, points + n, out + n, count)


@inline
def displace(
    spline: Spline, weights: Reals, kept: Reals, slots: int, point: Reals, out: Reals
) -> None:
    """A map's displacement at a `point` (3,), and its derivative by each axis: `out` (4, 3)."""
    (i, fx), (j, fy) = _locate(spline, 0, point[0]), _locate(spline, 1, point[1])
    k, ft = _locate(spline, 2, point[2])
    _sum_nodes(spline, weights, kept, slots, i, j, k)
    wx, wy, (first, second) = _weigh(fx), _weigh(fy), _pair(_weigh(ft))
    sx = _weigh_slopes(fx)
    sy = _weigh_slopes(fy)
    (first_slope, second_slope) = _pair(_weigh_slopes(ft))
    sums = kept + (LANES + _TAG * slots + GROUP * k)
    value = by_x = by_y = by_t = spread(0.0)
    for di in range(4):
        early, late = _sum_strip(spline, sums, slots, _STRIDE * (i + di) + j, wy)
        strip = first * early + second * late
        value, by_x = value + wx[di] * strip, by_x + sx[di] * strip
        by_t += wx[di] * (first_slope * early + second_slope * late)
        early, late = _sum_strip(spline, sums, slots, _STRIDE * (i + di) + j, sy)
        by_y += wx[di] * (first * early + second * late)
    for d in range(3):
        out[d] = value[d] + value[GROUP + d]
        out[3 + d] = (by_x[d] + by_x[GROUP + d]) * spline.density[0]
        out[6 + d] = (by_y[d] + by_y[GROUP + d]) * spline.density[1]
        out[9 + d] = (by_t[d] + by_t[GROUP + d]) * spline.density[2]
