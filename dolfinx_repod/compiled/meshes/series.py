"""A sum of modes at one site, read at the times of that site's clock, as in `read_series`."""

from __future__ import annotations

import math

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import Lanes, choose, least, load, load_singles, most, spread, store
from ...jit.structs import Indices, Reals, Singles, Struct
from ...maps.meshes.clocks import EARLIEST
from ...types import Array

_FIRST, _LAST = math.log(EARLIEST), math.log(1 - EARLIEST)


class Table(Struct):
    """`values` (rows, count, frames, fields) of `count` modes, and the row of each site.

    The frames are at the `knots`. Between them and between sites, it is linear unless `sharp`.
    """

    count: int
    frames: int
    fields: int
    sharp: int
    knots: Reals
    rows: Indices
    values: Singles

    @classmethod
    def of(cls, modes: Array, knots: Array, sharp: bool, rows: Array | None = None) -> Table:
        """From `modes` (rows, frames, fields, count); by default a row for each site."""
        size, frames, fields, count = modes.shape
        rows, values = np.arange(size) if rows is None else rows, np.moveaxis(modes, -1, 1)
        sizes = {"count": count, "frames": frames, "fields": fields}
        return cls(**sizes, sharp=sharp, knots=knots, rows=rows, values=values)


class Clock(Struct):
    """`Clocks` with `count` `modes` (sites, count)."""

    count: int
    mean: Reals
    modes: Reals


@inline
def find_rates(clock: Clock, a: Reals, site: int) -> tuple[float, float, float]:
    """The arrival, and the inverse map's slopes before and after it."""
    mean = shifted = clock.mean[site]
    for m in range(clock.count):
        shifted += a[m] * clock.modes[site * clock.count + m]
    new, old = math.exp(min(max(mean, _FIRST), _LAST)), math.exp(min(max(shifted, _FIRST), _LAST))
    return old, new / old, (1 - new) / (1 - old)


@inline
def add_modes(table: Table, site: int, alpha: Reals, first: int, end: int, out: Reals) -> None:
    """Fill `out` (frames, fields) from the frame `first` to `end`, and on to a whole vector."""
    pitch = table.frames * table.fields
    values = table.values + table.rows[site] * table.count * pitch
    for k in range(first * table.fields, end * table.fields, LANES):
        even, odd = spread(0.0), spread(0.0)
        for n in range(0, table.count - 1, 2):
            even += alpha[n] * load_singles(values, n * pitch + k)
            odd += alpha[n + 1] * load_singles(values, (n + 1) * pitch + k)
        if table.count & 1:
            even += alpha[table.count - 1] * load_singles(values, (table.count - 1) * pitch + k)
        store(out, k, even + odd)


@inline
def _find_frame(table: Table, time: float, frame: int) -> int:
    """The last frame not after the `time`, from that one on; but never the very last."""
    while frame < table.frames - 2 and table.knots[frame + 1] <= time:
        frame += 1
    return frame


@inline
def _limit(beside: Lanes, rise: Lanes) -> Lanes:
    sign = choose(rise < 0.0, spread(-1.0), spread(1.0))
    steepest = 3.0 * least(sign * beside, sign * rise)
    return sign * most(least(sign * (beside + rise) * 0.5, steepest), spread(0.0))


@part
def read_series(
    table: Table, site: int, alpha: Reals, times: Reals, count: int, series: Reals, out: Reals
) -> None:
    """Fill `out` (count, fields) at rising `times`. `series` has room for all frames."""
    fields, last, frame = table.fields, table.frames - 1, _find_frame(table, times[0], 0)
    end = min(_find_frame(table, times[count - 1], frame) + 2 + table.sharp, table.frames)
    add_modes(table, site, alpha, max(frame - table.sharp, 0), end, series)
    for i in range(count):
        frame = _find_frame(table, times[i], frame)
        share = (times[i] - table.knots[frame]) / (table.knots[frame + 1] - table.knots[frame])
        share = min(max(share, 0.0), 1.0)
        for k in range(0, fields, LANES):
            at = series + (frame * fields + k)
            low, high = load(at, 0), load(at, fields)
            rise = high - low
            value = low + share * rise
            if table.sharp:
                before = _limit(low - load(at, -fields), rise) if frame else rise
                after = _limit(load(at, 2 * fields) - high, rise) if frame + 1 < last else rise
                bend = before - rise + share * (2.0 * rise - before - after)
                value += share * (1 - share) * bend
            store(out, i * fields + k, value)
