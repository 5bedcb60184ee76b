"""The time loop on a mesh, compiled once for all laws. Each cell takes steps of its own length.

Time is counted in ticks. A cell of level l takes a step of 2ˡ ticks, which begins at a multiple of
that, and waits in that level's bucket. When steps end, their cells are concluded and planned anew,
and their faces get new fluxes. If those bring a wave that is too fast for the step of either cell,
that step is cut short there and then. So dry land takes the longest step, until water arrives.

A face's flux counts for both its cells for just as long as it holds, which conserves. No cell
promises its faces more than it has of a field that may vanish. The method is ours.
"""

from __future__ import annotations

from llvmlite import ir

from .....jit.functions import Kernel, inline, part, primitive
from .....jit.structs import Indices, Reals, Struct, Wholes
from ..program import CONCLUDE, MEET, RECONSTRUCT

TOP = 26
"""The level of the longest step."""
NOW, ROUND, UPDATES, FAILED = range(4)
"""The entries of the `clock`. `FAILED` is one more than a cell that has no admissible step."""


class Memory(Struct):
    """The arrays of one run, with so many `cells` and `slots`; see `Geometry` and `compile_loops`.

    The `records` of a cell, face and half are so many numbers wide, and the second two tables begin
    at an offset. The names from `start` to `share` are columns; `store` is negative if no field is
    kept from running out. `signals` (k, intervals + 1) has the running integral of each function of
    time, over `ticks` in all, and a cell holds their means over its step in the `signal_columns`.
    A step is planned at the Courant number `courant[0]`, and cut short above `courant[1]`.
    """

    code: int
    records: Reals
    links: Indices
    uniforms: Reals
    cells: int
    slots: int
    sides: int
    starts: Wholes
    faces: Indices
    across: Indices
    halves: Indices
    cell_width: int
    face_width: int
    half_width: int
    face_offset: int
    half_offset: int
    start: int
    end: int
    growth: int
    store: int
    speed: int
    outflow: int
    share: int
    tick: float
    ticks: int
    courant: Reals
    signals: Reals
    signal_columns: Wholes
    signal_count: int
    intervals: int
    clock: Wholes
    buckets: Indices
    filled: Wholes
    levels: Indices
    stamps: Wholes
    ends: Reals
    reserves: Reals
    due: Indices
    moved: Indices
    met: Indices
    counts: Wholes
    fresh: Indices


@primitive(None, int, int, Indices, int, Reals, Indices, Reals)
def _call(builder: ir.IRBuilder, address: ir.Value, *args: ir.Value) -> None:
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in args])
    builder.call(builder.inttoptr(address, kind.as_pointer()), args)


@inline
def _loop(m: Memory, number: int, items: Indices, count: int) -> None:
    _call(m.code, number, items, count, m.records, m.links, m.uniforms)


@part
def _average_signals(m: Memory, cell: int, start: float, end: float) -> None:
    scale = m.intervals / (m.ticks * m.tick)
    a, b = start * scale, end * scale
    i, j = min(int(a), m.intervals - 1), min(int(b), m.intervals - 1)
    for k in range(m.signal_count):
        sums = m.signals + k * (m.intervals + 1)
        mean = sums[i + 1] - sums[i]
        if j > i:
            whole = sums[j] - sums[i + 1] + (b - j) * (sums[j + 1] - sums[j])
            mean = (whole + (i + 1 - a) * mean) / (b - a)
        m.records[cell * m.cell_width + m.signal_columns[k]] = mean


@part
def _conclude(m: Memory, items: Indices, count: int, time: float) -> None:
    m.uniforms[0] = time
    for k in range(count if m.signal_count else 0):
        record = m.records + items[k] * m.cell_width
        if record[m.start] < time < record[m.end]:
            _average_signals(m, items[k], record[m.start], time)
    _loop(m, CONCLUDE, items, count)


@inline
def _sum_rates(m: Memory, cell: int) -> float:
    """One over the longest step that the cell could take."""
    rate = m.records[cell * m.cell_width + m.growth]
    speeds = m.records + (m.half_offset + cell * m.slots * m.half_width + m.speed)
    for slot in range(m.slots):
        rate += speeds[slot * m.half_width]
    return rate


@part
def _plan(m: Memory, count: int, now: int, highest: int) -> None:
    """Choose the levels of the cells that are due, and list their faces by side."""
    stamp, inner, courant = m.clock[ROUND], 0, m.courant[0] / m.tick
    for side in range(m.sides + 1):
        m.counts[side] = 0
    for k in range(count):
        cell = m.due[k]
        rate, level = _sum_rates(m, cell), min(m.levels[cell] + 1, highest)
        while level >= 0 and not rate * (1 << level) <= courant:
            level -= 1
        if level < 0:
            m.clock[FAILED], level = cell + 1, 0
        m.levels[cell] = level
        m.ends[cell] = m.records[cell * m.cell_width + m.end] = (now + (1 << level)) * m.tick
        if m.signal_count:
            _average_signals(m, cell, now * m.tick, (now + (1 << level)) * m.tick)
        for half in range(cell * m.slots, (cell + 1) * m.slots):
            face, other = m.faces[half], m.across[half]
            if other >= 0:
                m.met[inner] = m.cells + face
                inner += (m.stamps[other] != stamp) | (m.halves[2 * face] == half)
            elif face >= 0:
                side = 1
                while face >= m.starts[side + 1]:
                    side += 1
                m.met[m.starts[side] + side + m.counts[side]] = m.cells + face
                m.counts[side] += 1
    m.counts[0] = inner


@part
def _give(m: Memory, cell: int, half: int, wait: float) -> None:
    """Take from a cell's reserve what leaves by a `half`, or scale that down to what is left."""
    wanted = max(m.records[m.half_offset + half * m.half_width + m.outflow], 0.0) * wait
    reserve, face = m.reserves[cell], m.faces[half]
    m.reserves[cell] = max(reserve - wanted, 0.0)
    if wanted > reserve:
        side, share = 0, m.face_offset + face * m.face_width + m.share
        while face >= m.starts[side + 1]:
            side += 1
        m.records[share], m.met[0] = reserve / wanted, m.cells + face
        _loop(m, MEET + side, m.met, 1)
        m.records[share] = 1.0


@part
def _drain(m: Memory, count: int, time: float) -> None:
    """Keep cells from running dry through the faces of those that `moved`."""
    stamp = m.clock[ROUND]
    for k in range(count):
        m.stamps[m.moved[k]] = stamp
    for k in range(count):
        cell, wanted = m.moved[k], 0.0
        first, end, store = cell * m.slots, m.ends[cell], m.records[cell * m.cell_width + m.store]
        for half in range(first, first + m.slots):
            other = m.across[half] if m.across[half] >= 0 else cell
            wait = min(end, m.ends[other]) - time
            wanted += max(m.records[m.half_offset + half * m.half_width + m.outflow], 0.0) * wait
            if m.stamps[other] != stamp:
                face = m.faces[half]
                _give(m, other, m.halves[2 * face] + m.halves[2 * face + 1] - half, wait)
        m.reserves[cell] = store - wanted if wanted <= store else store
        for half in range(first, first + m.slots * (wanted > store)):
            other = m.across[half] if m.across[half] >= 0 else cell
            _give(m, cell, half, min(end, m.ends[other]) - time)


@part
def _step(m: Memory, count: int, now: int, highest: int) -> None:
    """End the steps of the cells that are `due`, and of any they disturb, and begin anew."""
    time, first, moved, limit = now * m.tick, m.clock[ROUND], count, m.courant[1] / m.tick
    for k in range(count):
        m.moved[k] = m.due[k]
    while count and not m.clock[FAILED]:
        _conclude(m, m.due, count, time)
        _plan(m, count, now, highest)
        _loop(m, RECONSTRUCT, m.due, count)
        for side in range(m.sides + 1):
            _loop(m, MEET + side, m.met + (m.starts[side] + side), m.counts[side])
        m.clock[UPDATES] += count
        m.clock[ROUND] += 1
        stamp, near, again = m.clock[ROUND], 0, 0
        for k in range(count):
            m.fresh[near], near = m.due[k], near + 1
            for half in range(m.due[k] * m.slots, (m.due[k] + 1) * m.slots):
                other = m.fresh[near] = m.across[half]
                near += (other >= 0) & (m.stamps[max(other, 0)] != stamp - 1)
        for k in range(near):
            cell = m.fresh[k]
            if not _sum_rates(m, cell) * (1 << m.levels[cell]) <= limit and m.stamps[cell] != stamp:
                if m.stamps[cell] < first:
                    m.moved[moved], moved = cell, moved + 1
                m.due[again], m.stamps[cell], again = cell, stamp, again + 1
                m.levels[cell] -= 2  # so that the next is shorter
        count = again
    if m.store >= 0:
        _drain(m, moved, time)
    for k in range(0 if m.clock[FAILED] else moved):
        level = m.levels[m.moved[k]]
        m.buckets[level * m.cells + m.filled[level]] = m.moved[k]
        m.filled[level] += 1


@Kernel
def advance(m: Memory, until: float, most: int) -> int:
    """Take the steps that begin before the tick `until`, or about `most`. Returns 1 if it has."""
    most += m.clock[UPDATES]
    while m.clock[NOW] < until:
        if m.clock[UPDATES] > most or m.clock[FAILED]:
            return 0
        now, highest, count = m.clock[NOW], 0, 0
        while highest < TOP and not now >> highest & 1:
            highest += 1
        m.clock[ROUND] += 1
        stamp = m.clock[ROUND]
        for level in range(highest + 1):
            for k in range(m.filled[level] if highest < TOP else 0):
                cell = m.due[count] = m.buckets[level * m.cells + k]
                count += m.stamps[cell] != stamp
                m.stamps[cell] = stamp
            m.filled[level] = 0
        for cell in range(m.cells if highest == TOP else 0):
            m.due[cell], m.stamps[cell], count = cell, stamp, m.cells
        _step(m, count, now, highest)
        level = 0
        while level < TOP and not m.filled[level]:
            level += 1
        m.clock[NOW] = (now >> level) + 1 << level
    return int(not m.clock[FAILED])


@Kernel
def conclude(m: Memory, items: Indices, count: int, time: float) -> int:
    """Bring some cells to a `time` within their steps. The caller puts their records back."""
    _conclude(m, items, count, time)
    return 0
