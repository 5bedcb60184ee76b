"""How compiled code reads each kind of table from a list of numbers, from a `start` on."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..rounding import TINY
from ..symbolic.formula import Table
from ..symbolic.layers import Layers
from ..types import Array


def lay_out(table: Table) -> tuple[Callable[..., float], list[Array], tuple[float, ...]]:
    """The function `read(numbers, start, *settings, *point)`, the numbers and the settings."""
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
