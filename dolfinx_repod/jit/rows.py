"""Rows of numbers in whole vectors: how they are laid out, copied and summed."""

from __future__ import annotations

import numpy as np

from ..types import Array
from .emitter import LANES
from .functions import inline, part
from .lanes import load, load_some, prefetch_line, spread, store, store_some
from .structs import Reals


@inline
def prefetch(start: Reals, count: int) -> None:
    """Ask for numbers that will soon be read."""
    for k in range(0, count + LANES - 1, LANES):
        prefetch_line(start + k)


@inline
def copy(out: Reals, source: Reals, count: int) -> None:
    """It touches no more than `count` numbers."""
    for k in range(0, count, LANES):
        bits = (1 << min(count - k, LANES)) - 1
        store_some(out, k, load_some(source, k, bits, spread(0.0)), bits)


@inline
def sum_few_rows(out: Reals, table: Reals, weights: Reals, count: int, width: int) -> None:
    """`weights` (count,) times a small `table` (count, width). It fills whole vectors of `out`."""
    for column in range(0, width, LANES):
        even, odd, at = spread(0.0), spread(0.0), table + column
        for row in range(0, count - 1, 2):
            even += weights[row] * load(at, 0)
            odd += weights[row + 1] * load(at, width)
            at = at + 2 * width
        store(
            out, column, even + odd + weights[count - 1] * load(at, 0) if count & 1 else even + odd
        )


@part
def add_rows(out: Reals, table: Reals, weights: Reals, count: int, width: int) -> None:
    """Add `weights` (count,) times `table` (count, width) to `out`. The width is whole vectors.

    Four rows at a time are read from end to end, which suits a table that is not in the cache.
    """
    whole = count & -4
    for row in range(0, whole, 4):
        a, b, c, d = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        for column in range(0, width, LANES):
            at = table + (row * width + column)
            first = a * load(at, 0) + b * load(at, width)
            second = c * load(at, 2 * width) + d * load(at, 3 * width)
            store(out, column, load(out, column) + (first + second))
    for row in range(whole, count):
        for column in range(0, width, LANES):
            store(out, column, load(out, column) + weights[row] * load(table, row * width + column))


@part
def sum_rows(out: Reals, table: Reals, weights: Reals, count: int, width: int) -> None:
    """As `add_rows`, from zero."""
    for column in range(0, width, LANES):
        store(out, column, spread(0.0))
    add_rows(out, table, weights, count, width)


@inline
def round_up(count: int) -> int:
    """To whole vectors."""
    return (count + (LANES - 1)) & -LANES


def pad(values: Array, axis: int = -1, repeat: bool = False) -> Array:
    """`values` with whole vectors along an axis: filled with zeros, or the last one `repeat`ed."""
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, -values.shape[axis] % LANES)
    return np.pad(values, widths, "edge" if repeat and values.size else "constant")
