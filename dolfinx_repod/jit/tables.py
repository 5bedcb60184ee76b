"""How compiled code reads each kind of table from a list of numbers, from a `start` on."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from ..rounding import NOISE, TINY
from ..symbolic.formula import Table
from ..symbolic.layers import Layers
from ..symbolic.reliefs import Facets
from ..symbolic.surfaces import Surface
from ..types import Array


def lay_out(table: Table) -> tuple[Callable[..., float], list[Array], tuple[float, ...]]:
    """The function `read(numbers, start, *settings, *point)`, the numbers and the settings."""
    if isinstance(table, Surface):
        relief, settings = table.relief, (*map(len, table.relief.lines), *table.orders)
        if not isinstance(relief, Facets):
            return _read_raster, [*relief.lines, relief.values], settings
        (listed, *tiles), rows = relief.lists, np.hstack([relief.frames, relief.heights])
        return (
            _read_facets,
            [*relief.lines, np.dstack(tiles), listed, rows],
            (*settings, len(listed)),
        )
    if isinstance(table, Layers):
        read = _invert_layers if table.inverse else _read_layers
        sizes = (*table.breaks.shape, table.coefficients.shape[-1])
        return read, [table.breaks, table.coefficients], sizes
    order, pieces = table.coefficients.shape
    reach = table.slack if table.vanishes else math.inf
    return _read_pieces, [table.breaks, table.coefficients.T], (pieces, order, reach)


def _read_pieces(
    numbers: Array, start: int, pieces: int, order: int, reach: float, point: float
) -> float:
    """It is zero further than `reach` beyond its ends."""
    held = min(max(point, numbers[start]), numbers[start + pieces])
    low, high = 0, pieces
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if held < numbers[start + middle] else (middle, high)
    value = 0.0
    for k in range(order):
        value = (
            value * (held - numbers[start + low]) + numbers[start + pieces + 1 + low * order + k]
        )
    return 0.0 if abs(point - held) > reach else value


def _read_layers(
    numbers: Array, start: int, stretches: int, count: int, order: int, depth: float, place: float
) -> float:
    stretch = int(min(place, stretches - 1.0)) if place > 0 else 0  # NaN must be no index
    share, depth = min(max(place - stretch, 0.0), 1.0), 0.0 if depth < 0 else depth
    layer, left = stretch * count, count
    while left > 1:
        tried, left = layer + (left >> 1), left - (left >> 1)
        layer = tried if depth >= numbers[start + tried] else layer
    value, offset = 0.0, depth - numbers[start + layer]
    first = start + stretches * count + 2 * order * layer
    for k in range(order):
        value = value * offset + numbers[first + k] + share * numbers[first + order + k]
    return value


def _invert_layers(
    numbers: Array, start: int, stretches: int, count: int, order: int, value: float, place: float
) -> float:
    stretch = int(min(place, stretches - 1.0)) if place > 0 else 0
    share, value = min(max(place - stretch, 0.0), 1.0), 0.0 if value < 0 else value
    layer, left, first = stretch * count, count, start + stretches * count
    while left > 1:
        tried, left = layer + (left >> 1), left - (left >> 1)
        begins = numbers[first + 6 * tried + 2] + share * numbers[first + 6 * tried + 5]
        layer = tried if value >= begins else layer
    first += 6 * layer
    a = numbers[first] + share * numbers[first + 3]
    b = numbers[first + 1] + share * numbers[first + 4]
    rest = value - (numbers[first + 2] + share * numbers[first + 5])
    return numbers[start + layer] + 2 * rest / (b + math.sqrt(b * b + 4 * a * rest) + TINY)


@register_jitable
def _find_tile(numbers: Array, start: int, count: int, point: float) -> int:
    """Between which two of so many rising lines a point lies, or the nearest two."""
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if point < numbers[start + middle] else (middle, high)
    return low


@register_jitable
def _weigh_ends(numbers: Array, at: int, order: int, point: float) -> tuple[float, float]:
    """The weights of a tile's low value, and of its rise, in a derivative of that `order`."""
    step = numbers[at + 1] - numbers[at]
    share = (point - numbers[at]) / step
    if order:
        return 0.0, (order == 1 and abs(share - 0.5) <= 0.5 + NOISE) / step
    return 1.0, min(max(share, 0.0), 1.0)


def _read_raster(
    numbers: Array, start: int, nx: int, ny: int, by_x: int, by_y: int, x: float, y: float
) -> float:
    i, j = _find_tile(numbers, start, nx, x), _find_tile(numbers, start + nx, ny, y)
    a, b = _weigh_ends(numbers, start + i, by_x, x)
    c, d = _weigh_ends(numbers, start + nx + j, by_y, y)
    at = start + nx + ny + i * ny + j
    low = c * numbers[at] + d * (numbers[at + 1] - numbers[at])
    return a * low + b * (
        c * numbers[at + ny] + d * (numbers[at + ny + 1] - numbers[at + ny]) - low
    )


def _read_facets(
    numbers: Array,
    start: int,
    nx: int,
    ny: int,
    by_x: int,
    by_y: int,
    count: int,
    x: float,
    y: float,
) -> float:
    i, j = _find_tile(numbers, start, nx, x), _find_tile(numbers, start + nx, ny, y)
    tile = start + nx + ny + 2 * (i * (ny - 1) + j)
    listed = start + nx + ny + 2 * (nx - 1) * (ny - 1)
    best, value = -math.inf, math.nan
    for k in range(int(numbers[tile]), int(numbers[tile + 1])):
        row = listed + count + 9 * int(numbers[listed + k])
        dx, dy = x - numbers[row], y - numbers[row + 1]
        a = numbers[row + 2] * dx + numbers[row + 3] * dy
        b = numbers[row + 4] * dx + numbers[row + 5] * dy
        least = min(a, b, 1 - a - b)
        if least > best:
            best, rest, a, b = least, max(1 - a - b, 0.0), max(a, 0.0), max(b, 0.0)
            p, q = numbers[row + 7] - numbers[row + 6], numbers[row + 8] - numbers[row + 6]
            value = numbers[row + 6] + (a * p + b * q) / (rest + a + b)
            if by_x + by_y:
                axis = min(by_y, 1)
                slope = p * numbers[row + 2 + axis] + q * numbers[row + 4 + axis]
                value = slope if by_x + by_y == 1 and least >= -NOISE else 0.0
        if least >= 0:
            break
    return value
