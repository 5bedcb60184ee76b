"""The time loop, compiled once for all laws: it chooses steps, redoes bad ones and reads points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from ....jit.dispatchers import compile_cached
from ....rounding import ROUNDING, TINY
from ....types import Array
from ..program import FINISH, INADMISSIBLE, SLOPE_ROW, STAGE, STAGE_WEIGHTS, START, STEP_LENGTH
from .primitives import call_step

_compile = compile_cached(nogil=True, error_model="numpy", _nrt=False)
"""Nothing here allocates, and counting references would cost more than a step on a small grid."""

COURANT = 0.9
"""Leaves room for the waves to speed up by a tenth within a step."""

_MOST_ATTEMPTS = 60
"""The tries at one step. Most of them halve it, so the last is far below any scale of the law."""

_ONE_STAGE = 0.1
"""Under this product of step and stiffness, diffusion is itself of the order of a cell's width, so
Euler's method keeps the second order."""

_RESERVE = 1.15
"""Stages are counted for this times the stiffness, so that it may grow and all modes decay."""

_WEIGHTS = STAGE_WEIGHTS.start


class Memory(NamedTuple):
    """The arrays of one run. `levels` (2, rows, cells) has the last two time levels.

    `uniforms`, `layout` and `ghosts` are as in `kernels.compile_step`. `signals` (k, m + 1) has the
    integral from the start of each function of time, at even times over the period, and
    `signal_slots` (k,) says which uniform gets its mean over a step.
    """

    levels: Array
    work: Array
    uniforms: Array
    layout: Array
    ghosts: Array
    signals: Array
    signal_slots: Array
    diffuses: bool


class Readings(NamedTuple):
    """`values` (n, D) to fill at `points` (n, d + 1), whose rows are taken in the `order` of time.

    A point has a share of each axis, and of the period. `index_maps` (d, 4) are the `Grid`'s.
    """

    points: Array
    order: Array
    index_maps: Array
    values: Array


@_compile
def _average_signals(memory: Memory, start: float, length: float) -> None:
    """Times are shares of the period."""
    intervals = memory.signals.shape[1] - 1
    begin = min(start, 1 - 1e-9) * intervals
    end = begin + max(length * intervals, 1e-6)
    i, j = min(max(int(begin), 0), intervals - 1), min(int(end), intervals - 1)
    for k, slot in enumerate(memory.signal_slots):
        sums = memory.signals[k]
        partial = (end - j) * (sums[j + 1] - sums[j]) - (begin - i) * (sums[i + 1] - sums[i])
        memory.uniforms[slot] = (sums[j] - sums[i] + partial) / (end - begin)


@_compile
def _find_largest(rates: Array) -> float:
    """Positive doubles are ordered as their bits are, and a search of integers is vectorised."""
    bits = np.int64(0)
    for k in range(len(rates)):
        bits = np.maximum(bits, np.float64(rates[k]).view(np.int64))
    return np.int64(bits).view(np.float64)


@_compile
def _flatten(slopes: Array, rates: Array, limit: float, strides: Array) -> bool:
    """Take the slopes from cells over the `limit`, and their neighbours. False if none had one."""
    changed = False
    for cell in range(len(rates)):
        if rates[cell] > limit:
            for stride in strides:
                for near in range(cell - stride, cell + stride + 1, stride):
                    if 0 <= near < len(slopes) and slopes[near]:
                        slopes[near], changed = 0.0, True
    return changed


@njit(inline="always")
def _bracket(readings: Readings, row: int, axis: int) -> tuple[int, float]:
    """The cell whose centre is next below a point, and how far beyond that the point lies."""
    maps = readings.index_maps
    place = maps[axis, 0] * readings.points[row, axis] + maps[axis, 1]
    place = min(place, maps[axis, 3]) if place > maps[axis, 2] else maps[axis, 2]
    return int(place), place - int(place)


@njit(inline="always")
def _blend(new: Array, old: Array, cell: int, early: float, beyond: float) -> float:
    """The value a share `beyond` a cell's centre, and a share `early` of a step back."""
    a = new[cell] + early * (old[cell] - new[cell])
    b = new[cell + 1] + early * (old[cell + 1] - new[cell + 1])
    return a + beyond * (b - a)


@_compile
def _read(memory: Memory, clock: Array, readings: Readings, done: int) -> int:
    """Fill the values that the last step has passed, linearly in time and along each axis."""
    points, order, _, values = readings
    now, length, present, last = clock[0], clock[2], int(clock[3]), points.shape[1] - 2
    new, old = memory.levels[present], memory.levels[1 - present]
    while length and done < len(order) and not points[order[done], last + 1] > now:
        row, done = order[done], done + 1
        early = (now - points[row, last + 1]) / length
        first, beyond = _bracket(readings, row, last)
        if not last:  # on a line, the loops below would cost as much as a coarse run
            for k in range(values.shape[1]):
                values[row, k] = _blend(new[k], old[k], first, early, beyond)
            continue
        for corner in range(1 << last):  # along the last axis, neighbours are next in memory
            i, weight = first, 1.0
            for axis in range(last):
                (below, share), upper = _bracket(readings, row, axis), (corner >> axis) & 1
                i += (below + upper) * memory.layout[3 + axis]
                weight *= share if upper else 1 - share
            for k in range(values.shape[1]):
                value = weight * _blend(new[k], old[k], i, early, beyond)
                values[row, k] = value + (values[row, k] if corner else 0)
    return done


@_compile
def count_stages(stiff: float) -> int:
    """The stages of diffusion for a step whose product with the stiffness is `stiff`."""
    if stiff < _ONE_STAGE:
        return int(stiff > ROUNDING)
    return int(np.ceil((np.sqrt(9 + 8 * _RESERVE * stiff) - 1) / 2))


@_compile
def _legendre(stage: int) -> float:
    """The bⱼ of RKL2."""
    return (stage**2 + stage - 2) / (2 * stage * (stage + 1)) if stage > 1 else 1 / 3


@_compile
def _weigh_stage(weights: Array, j: int, stages: int) -> float:
    """Set the `weights` of `diffusion.py` for stage j ≥ 1. Returns its share of the step's time."""
    if j == 1:
        weights[0], weights[1], weights[2], weights[4] = 1.0, 0.0, 0.0, 0.0
        weights[3] = 4 / 3 / (stages**2 + stages - 2) if stages > 1 else 1.0
        return 0.0 if stages > 1 else 0.5
    w = 4 / (stages**2 + stages - 2)
    weights[0], weights[1] = 0.0, (2 * j - 1) / j * _legendre(j) / _legendre(j - 1)
    weights[2], weights[3] = (1 - j) / j * _legendre(j) / _legendre(j - 2), w * weights[1]
    weights[4] = (_legendre(j - 1) - 1) * weights[3]
    return w * (1 / 3 if j == 2 else (j * j - j - 2) / 4)


@_compile
def advance(
    step: int,
    memory: Memory,
    clock: Array,
    duration: float,
    limits: tuple[float, ...],
    most_steps: int,
    readings: Readings,
) -> tuple[int, bool]:
    """Step until every point has its value. Returns how many have, and whether a step failed.

    Args:
        step: the address of the law's compiled step.
        clock: the time, the last step's largest rate, its length, and which level is the present
            one. They are updated. Times are shares of `duration`. A negative rate asks for a step
            of no length, which finds the wave speeds.
        limits: a step is at most the first, and at most the second plus the third times the time.
    """
    dimension, done = len(readings.index_maps), 0
    strides, slopes = memory.layout[3 : 3 + dimension], memory.work[SLOPE_ROW]
    size, weights = memory.layout[1] + memory.layout[2] + 1, memory.uniforms[_WEIGHTS:]
    for _ in range(most_steps):
        now, rate, present = clock[0], clock[1], int(clock[3])
        old, new = memory.levels[present], memory.levels[1 - present]
        done = _read(memory, clock, readings, done)
        if done == len(readings.order):
            break
        length = min(COURANT / (rate * duration + TINY), limits[0], limits[1] + limits[2] * now)
        length, attempts = max(length, 0.0) if rate >= 0 else 0.0, 0
        arrays = (old, new, memory.work, memory.uniforms, memory.layout, memory.ghosts)
        stiffness = _find_largest(old[-2, :size]) if memory.diffuses else 0.0
        while attempts < _MOST_ATTEMPTS:
            stages = count_stages(stiffness * length * duration)
            memory.uniforms[STEP_LENGTH], weights[0] = length * duration, stages == 0
            _average_signals(memory, now, length)
            call_step(step, arrays, START)
            for j in range(1, stages + 1):
                middle = now + _weigh_stage(weights, j, stages) * length
                _average_signals(memory, middle - length / 2, length)
                call_step(step, arrays, STAGE)
            if memory.diffuses:
                call_step(step, arrays, FINISH)
            rates = new[-1, :size]
            rate, limit = _find_largest(rates), min(1 / (length * duration), INADMISSIBLE / 2)
            # Too few stages blow up, so the stiffness that they leave says only that more are due.
            reached = _find_largest(new[-2, :size]) if memory.diffuses else 0.0
            stable = reached * length * duration <= max(stages**2 + stages - 2, 1) / 2
            if rate <= limit and stable:
                break
            attempts += 1
            if not stable:
                stiffness = min(reached, 4 * max(stiffness, 1 / (length * duration)))
            elif not _flatten(slopes, rates, limit, strides):
                length *= max(COURANT * limit / rate, 0.5)
        if attempts == _MOST_ATTEMPTS:
            return done, True
        for cell in range(size if attempts else 0):
            slopes[cell] = 1.0
        clock[0], clock[1], clock[2], clock[3] = now + length, rate, length, 1 - present
    return done, False
