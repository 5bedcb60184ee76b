"""An evenly spaced grid, and which of its points may lie in each mapped cell.

The method is ours. A mapped cell lies in the hull of its Bézier points, and so in a straight
triangle that is barely larger. That triangle is cut with each line of the grid.
"""

from __future__ import annotations

from ...domain.domain import SLACK as BOX_SLACK
from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import (
    EVERY_LANE,
    choose,
    count_from,
    find_first,
    floor,
    gather,
    least,
    load,
    magnitude,
    most,
    reserve,
    spread,
    store,
)
from ...jit.structs import Reals
from ...rounding import TINY
from ...spaces.triangles.pieces import NUDGES
from ..frame import Frame
from .cells import Cells

_UNEVEN = 1e-3
"""The share of their spacing by which lines may stray. A cell reaches twice as far for them."""
X, Y, PLACE, R, S, OWNER, CONVERGED, ROWS = range(8)
"""The rows of the list of points. The last two have one number to a vector."""
_CUTS, GUESS, _FIRST, _LAST, OUTLINE = (k * LANES for k in (0, 12, 18, 19, 20))
"""The rows of an outline of eight cells: bounds on the column, three from each side, as affine
functions of the line; r and s as affine functions of the point; and the range of lines."""


@part
def _scale_line(
    frame: Frame, axis: int, raw: bool, source: Reals, step: int, count: int, out: Reals
) -> bool:
    """Every `step`-th coordinate, as the walk takes it; and whether they rise evenly in the box."""
    low, length = (0.0, 1.0) if raw else (frame.low[axis], frame.lengths[axis])
    spacing, even = (source[(count - 1) * step] - source[0]) / (count - 1), True
    for k in range(count):
        unit = (source[k * step] - low) / length
        even &= abs(source[k * step] - source[0] - k * spacing) < _UNEVEN * spacing
        even &= abs(unit - 0.5) < 0.5 + BOX_SLACK
        out[k] = min(max(unit, 0.0) + NUDGES[axis], 1 - NUDGES[axis])
    return even


@part
def find_grid(
    frame: Frame, raw: bool, axis: int, along: Reals, across: Reals, count: int, lines: Reals
) -> int:
    """The length of a line, if flat coordinates are an even grid along an `axis`; and else zero.

    `lines` then has the scaled places along a line, followed by those of the lines.
    """
    length = 1
    while length < count and across[length] == across[0]:
        length += 1
    if length < LANES or length == count or count % length:
        return 0
    for start in range(length, count, length):
        gaps = spread(0.0)
        for first in range(0, length, LANES):
            k = min(first, length - LANES)
            shift = magnitude(load(along, start + k) - load(along, k))
            gaps += shift + magnitude(load(across, start + k) - across[start])
        if (gaps < TINY) != EVERY_LANE:
            return 0
    even = _scale_line(frame, axis, raw, along, 1, length, lines)
    even &= _scale_line(frame, 1 - axis, raw, across, length, count // length, lines + length)
    return length if even else 0


@part
def outline_cells(
    cells: Cells, group: int, xs: Reals, ys: Reals, lines: Reals, length: int, rows: int, out: Reals
) -> int:
    """Outline eight cells, with nodes at `xs` and `ys`. Returns those that may hold a point."""
    nodes, side = cells.controls + group * cells.curve_size * LANES, cells.curve * LANES
    x0, y0 = gather(xs, nodes), gather(ys, nodes)
    xp, yp = gather(xs, nodes + side) - x0, gather(ys, nodes + side) - y0
    xq, yq = gather(xs, nodes + 2 * side) - x0, gather(ys, nodes + 2 * side) - y0
    scale, zero = 1.0 / (xp * yq - xq * yp), spread(0.0)
    rx, ry, sx, sy = yq * scale, (zero - xq) * scale, (zero - yp) * scale, xp * scale
    left, right = least(least(xp, xq), zero), most(most(xp, xq), zero)
    low, high = least(least(yp, yq), zero), most(most(yp, yq), zero)
    least_r, least_s, most_sum = zero, zero, spread(1.0)
    for k in range(1, cells.curve_size):
        if k != cells.curve and k != 2 * cells.curve:
            x, y = gather(xs, nodes + k * LANES) - x0, gather(ys, nodes + k * LANES) - y0
            r, s = rx * x + ry * y, sx * x + sy * y
            left, right, low, high = least(left, x), most(right, x), least(low, y), most(high, y)
            least_r, least_s, most_sum = least(least_r, r), least(least_s, s), most(most_sum, r + s)
    for k, value in enumerate((zero - rx * x0 - ry * y0, rx, ry, zero - sx * x0 - sy * y0, sx, sy)):
        store(out, GUESS + k * LANES, value)
    # From here on places are measured in the grid's spacings, from its first point.
    dx = (lines[length - 1] - lines[0]) / (length - 1)
    dy = (lines[length + rows - 1] - lines[length]) / (rows - 1)
    x0, y0, reach = x0 - lines[0], y0 - lines[length], 2 * _UNEVEN
    left = most(zero - floor(reach - (x0 + left) * (1 / dx)), zero)
    right = least(floor((x0 + right) * (1 / dx) + reach), spread(length - 1.0))
    low = most(zero - floor(reach - (y0 + low) * (1 / dy)), zero)
    high = least(floor((y0 + high) * (1 / dy) + reach), spread(rows - 1.0))
    store(out, _FIRST, low)
    store(out, _LAST, high)
    edges = (
        (rx, ry, zero - least_r),
        (sx, sy, zero - least_s),
        (zero - rx - sx, zero - ry - sy, most_sum),
    )
    for k in range(3):
        a, b, c = edges[k]  # the cell has a (x - x0) + b (y - y0) + c ≥ 0
        c += reach * (magnitude(a) * dx + magnitude(b) * dy) - a * x0 - b * y0
        scale, steep, at = -1.0 / (a * dx), 1e-9 * magnitude(b), out + (_CUTS + 4 * k * LANES)
        store(at, 0, choose(a > steep, c * scale, left))
        store(at, LANES, choose(a > steep, b * dy * scale, zero))
        store(at, 2 * LANES, choose(a < zero - steep, c * scale, right))
        store(at, 3 * LANES, choose(a < zero - steep, b * dy * scale, zero))
    return (left < right + 0.5) & (low < high + 0.5)


@inline
def list_points(
    outline: Reals, lines: Reals, length: int, step: int, points: Reals, pitch: int, listed: int
) -> int:
    """Add the points in one lane of an `outline` to the list, and return its new length."""
    ends, last = reserve(), outline[_LAST]
    for first in range(int(outline[_FIRST]), int(last) + 1, LANES):
        line, low, high = count_from(first), spread(0.0), spread(length - 1.0)
        for k in range(_CUTS, GUESS, 4 * LANES):
            low = most(outline[k] + outline[k + LANES] * line, low)
            high = least(outline[k + 2 * LANES] + outline[k + 3 * LANES] * line, high)
        low = 0.0 - floor(0.0 - low)
        counts = floor(high) - low + 1.0
        store(ends, 0, low)
        store(ends, LANES, counts)
        hit = (counts > 0.5) & (line < last + 0.5)
        while hit:
            lane = find_first(hit)
            hit &= hit - 1
            column, count = int(ends[lane]), int(ends[LANES + lane])
            y = lines[length + first + lane]
            place, at, k = (first + lane) * length + column, points + listed, 0
            while True:
                store(at, X * pitch + k, load(lines, column + k))
                store(at, Y * pitch + k, spread(y))
                store(at, PLACE * pitch + k, count_from(place + k) * float(step))
                k += LANES
                if k >= count:
                    break
            listed += count
    return listed
