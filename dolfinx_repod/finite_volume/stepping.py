"""The time loop, compiled once for all laws: it chooses steps, redoes bad ones and reads points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from ..types import Array
from .primitives import OPTIONS, call_step
from .scheme import INADMISSIBLE, SLOPE_ROW

COURANT = 0.9
"""Leaves room for the waves to speed up by a tenth within a step."""

_MOST_ATTEMPTS = 60
"""At one step. Most of them halve it, so the last is far below any scale of the law."""


class Memory(NamedTuple):
    """The arrays of one run. `levels` (2, rows, cells) has the present time level first.

    `uniforms`, `layout` and `ghosts` are as in `kernels.write_source`. `signals` (k, m + 1) has the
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


@njit(**OPTIONS)
def _average_signals(memory: Memory, start: float, length: float) -> None:
    """Times are shares of the period."""
    intervals = memory.signals.shape[1] - 1
    begin = min(start, 1 - 1e-9) * intervals
    end = begin + max(length * intervals, 1e-6)
    i, j = min(int(begin), intervals - 1), min(int(end), intervals - 1)
    for k, slot in enumerate(memory.signal_slots):
        sums = memory.signals[k]
        partial = (end - j) * (sums[j + 1] - sums[j]) - (begin - i) * (sums[i + 1] - sums[i])
        memory.uniforms[slot] = (sums[j] - sums[i] + partial) / (end - begin)


@njit(cache=True)
def _largest(rates: Array) -> float:
    """Positive doubles are ordered as their bits are, and a search of integers is vectorised."""
    bits, most = rates.view(np.int64), np.zeros(1, np.int64)
    found = 0
    for k in range(len(bits)):
        found = max(found, bits[k])
    most[0] = found
    return most.view(np.float64)[0]


@njit(**OPTIONS)
def _flatten(slopes: Array, rates: Array, limit: float, strides: Array) -> bool:
    """Take the slopes from cells with a rate over `limit`, and their neighbours. False if none had."""
    changed = False
    for cell in range(len(rates)):
        if rates[cell] > limit:
            for stride in strides:
                for near in range(cell - stride, cell + stride + 1, stride):
                    if 0 <= near < len(slopes) and slopes[near]:
                        slopes[near], changed = 0.0, True
    return changed


@njit(**OPTIONS)
def _interpolate(
    old: Array, new: Array, late: float, place: Array, strides: Array, values: Array
) -> None:
    """Linear in time, and in each axis between the cells' centres, which lie at whole `place`s."""
    for field in range(len(values)):
        values[field] = 0.0
    for corner in range(1 << len(strides)):
        cell, weight = 0, 1.0
        for axis, stride in enumerate(strides):
            below, upper = int(place[axis]), (corner >> axis) & 1
            cell += (below + upper) * stride
            weight *= place[axis] - below if upper else 1 - place[axis] + below
        for field in range(len(values)):
            values[field] += weight * (
                old[field, cell] + late * (new[field, cell] - old[field, cell])
            )


@njit(nogil=True, **OPTIONS)
def advance(
    step: int,
    memory: Memory,
    clock: Array,
    duration: float,
    limits: tuple[float, float, float],
    most_steps: int,
    points: Array,
    values: Array,
) -> tuple[int, bool]:
    """Step until every point has its value. Returns how many have, and whether a step failed.

    Args:
        step: the address of the law's compiled step.
        clock: the time and the last step's largest rate, which are updated. Times are shares of
            `duration`. A negative rate asks for a step of no length, which finds the wave speeds.
        limits: a step is at most the first, and at most the second plus the third times the time.
        points: (n, d + 1), in the order of time: the place in cells from the ghosts, and the time.
        values: (n, D), to be filled.
    """
    dimension, done = points.shape[1] - 1, 0
    strides, slopes = memory.layout[3 : 3 + dimension], memory.work[SLOPE_ROW]
    old, new, swapped, failed = memory.levels[0], memory.levels[1], False, False
    for _ in range(most_steps):
        if done == len(points):
            break
        now, rate = clock
        length = min(COURANT / (rate * duration + 1e-300), limits[0], limits[1] + limits[2] * now)
        length, attempts = max(length, 0.0) if rate >= 0 else 0.0, 0
        while attempts < _MOST_ATTEMPTS:
            memory.uniforms[0] = length * duration
            _average_signals(memory, now, length)
            call_step(step, (old, new, memory.work, memory.uniforms, memory.layout, memory.ghosts))
            rate, limit = _largest(new[-1]), min(1 / (length * duration), INADMISSIBLE / 2)
            if rate <= limit:
                break
            attempts += 1
            if not _flatten(slopes, new[-1], limit, strides):
                length *= max(COURANT * limit / rate, 0.5)
        if attempts == _MOST_ATTEMPTS:
            failed = True
            break
        if attempts:
            slopes.fill(1.0)
        while length and done < len(points) and points[done, dimension] <= now + length:
            late = (points[done, dimension] - now) / length
            _interpolate(old, new, late, points[done], strides, values[done])
            done += 1
        clock[0], clock[1] = now + length, rate
        old, new, swapped = new, old, not swapped
    if swapped:
        for row in range(len(old)):  # Numba is slow to compile an assignment of arrays
            for cell in range(old.shape[1]):
                new[row, cell] = old[row, cell]
    return done, failed
