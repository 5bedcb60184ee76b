"""Bounds of a formula over boxes, and searches that therefore miss no narrow feature.

Each operation takes the range of its operands to a range that holds its result (Moore 1966). The
bounds are too wide where an input appears twice, by a share that falls with the size of the box.
A `Range` is an array (2, n): the lower and the upper bound in each of n boxes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce

import numpy as np

from ..types import Array
from .formula import Formula, derivative, sort_nodes
from .operations import OPERATIONS
from .piecewise import Piecewise
from .tape import Tape, evaluate

Range = Array

HALVINGS = 36
"""These take a box down to about the rounding of its coordinates."""
_BEAM = 4
"""The parts of a box that a search follows at once."""


def _span(*values: Array) -> Range:
    arrays = np.broadcast_arrays(*values)
    return np.array([np.fmin.reduce(arrays), np.fmax.reduce(arrays)])


def _holds_zero(a: Range) -> Array:
    return (a[0] <= 0) & (a[1] >= 0)


def _bound_abs(a: Range) -> Range:
    return np.array([np.where(_holds_zero(a), 0.0, np.abs(a).min(axis=0)), np.abs(a).max(axis=0)])


def _bound_product(a: Range, b: Range) -> Range:
    return _bound_abs(a) ** 2 if a is b else _span(*(p * q for p in a for q in b))


def _bound_power(a: Range, b: Range) -> Range:
    bases = [*a, np.where(_holds_zero(a), 0.0, a[0])]
    return _span(*(p**q for p in bases for q in b))


def _bound_cosine(a: Range) -> Range:
    ends = _span(*np.cos(a))
    trough, crest = (np.ptp((a - at) // (2 * math.pi), axis=0) > 0 for at in (math.pi, 0.0))
    return np.array([np.where(trough, -1.0, ends[0]), np.where(crest, 1.0, ends[1])])


def _bound_choice(flag: Range, a: Range, b: Range) -> Range:
    return np.where(flag[0] > 0, a, np.where(flag[1] > 0, _span(*a, *b), b))


_ANY = np.array([[-np.inf], [np.inf]])
_RULES: dict[str, Callable[..., Range]] = {
    "sub": lambda a, b: a - b[::-1],
    "mul": _bound_product,
    "div": lambda a, b: _bound_product(a, np.where(_holds_zero(b), _ANY, 1 / b)),
    "pow": _bound_power,
    "less": lambda a, b: (a[::-1] < b) * 1.0,
    "where": _bound_choice,
    "abs": _bound_abs,
    "sqrt": lambda a: np.sqrt(a.clip(0)),
    "ln": lambda a: np.log(a.clip(0)),
    "sin": lambda a: _bound_cosine(a - math.pi / 2),
    "cos": _bound_cosine,
    "tan": lambda a: np.where(np.ptp((a + math.pi / 2) // math.pi, axis=0), _ANY, np.tan(a)),
    "cosh": lambda a: np.cosh(_bound_abs(a)),
    "asin": lambda a: np.arcsin(a.clip(-1, 1)),
    "acos": lambda a: np.arccos(a.clip(-1, 1))[::-1],
}
"""Every other operation rises with each of its operands."""


@lru_cache(maxsize=16)
def _tabulate_extremes(table: Piecewise) -> Array:
    """(2, j, k): the least and greatest value on both sides of the 2ʲ breaks from the k-th on."""
    below = table(np.nextafter(table.breaks, -np.inf))
    levels = [_span(below, table(table.breaks))]
    while (width := 2 ** (len(levels) - 1)) < len(below):
        levels.append(_span(*levels[-1], *np.roll(levels[-1], -width, axis=1)))
    return np.stack(levels, axis=1)


def _bound_table(table: Piecewise, a: Range) -> Range:
    """A piece is taken to be monotone, as those of a linear or a pchip table are."""
    first, end = np.searchsorted(table.breaks, a)
    level = np.log2(np.maximum(end - first, 1)).astype(int)
    starts = np.clip([first, end - 2**level], 0, len(table.breaks) - 1)
    inside = np.where(end > first, _tabulate_extremes(table)[:, level, starts], np.nan)
    return _span(*table(a), *inside[0], *inside[1])


def bound_nodes(
    formulas: Sequence[Formula],
    ranges: Mapping[str, Range],
    revise: Callable[[Formula, Range], Range] = lambda node, bounds: bounds,
) -> dict[Formula, Range]:
    """The range of every node, given those of the inputs. `revise` may give a node another."""
    known: dict[Formula, Range] = {}
    with np.errstate(all="ignore"):
        for node in sort_nodes(formulas):
            operands = [known[operand] for operand in node.operands]
            if node.op == "input":
                bounds = ranges[node.data]
            elif node.op == "constant":
                bounds = np.full((2, 1), node.data)
            elif node.op == "lookup":
                bounds = _bound_table(node.data, *operands)
            elif node.op == "surface":
                bounds = node.data.bound(*operands)
            elif node.op == "layers":  # at the corners, which holds between two stations
                bounds = _span(*(node.data(a, b) for a in operands[0] for b in operands[1]))
            else:
                bounds = _RULES.get(node.op, OPERATIONS[node.op][1])(*operands)
            known[node] = revise(node, bounds)
    return known


class Boxes:
    """n boxes, with a `Range` for each input. Those of the inputs `axes` are searched."""

    def __init__(self, ranges: Mapping[str, Range], axes: Sequence[str]) -> None:
        self.ranges, self.axes = dict(zip(ranges, np.broadcast_arrays(*ranges.values()))), axes

    @classmethod
    def tile(cls, edges: Mapping[str, Array], fixed: Mapping[str, Array | float]) -> Boxes:
        """The cells between the `edges` of each axis, with the other inputs `fixed`."""
        low = np.meshgrid(*(line[:-1] for line in edges.values()), indexing="ij")
        high = np.meshgrid(*(line[1:] for line in edges.values()), indexing="ij")
        ranges = {name: np.array([a.ravel(), b.ravel()]) for name, a, b in zip(edges, low, high)}
        return cls(ranges | {name: np.full((2, 1), v) for name, v in fixed.items()}, list(edges))

    def __len__(self) -> int:
        return next(iter(self.ranges.values())).shape[1]

    def __getitem__(self, chosen: Array) -> Boxes:
        return Boxes({name: r[:, chosen] for name, r in self.ranges.items()}, self.axes)

    @property
    def centres(self) -> dict[str, Array]:
        return {name: r.mean(axis=0) for name, r in self.ranges.items()}

    @property
    def corners(self) -> dict[str, Array]:
        """Each input at the 2ᵈ corners of every box: (2ᵈ, n)."""
        ends = dict(zip(self.axes, np.indices((2,) * len(self.axes)).reshape(len(self.axes), -1)))
        first = np.zeros(2 ** len(self.axes), int)
        return {name: r[ends.get(name, first)] for name, r in self.ranges.items()}

    @property
    def points(self) -> dict[str, Range]:
        """The centres, as ranges of no width."""
        return {name: np.array([centre, centre]) for name, centre in self.centres.items()}

    def halve(self) -> Boxes:
        """Cut along every axis. Box k becomes those whose numbers are k modulo n."""
        pairs = zip(self.ranges, self.corners.values(), self.centres.values())
        return Boxes({name: _span(a, b).reshape(2, -1) for name, a, b in pairs}, self.axes)


def bound_along(formula: Formula, boxes: Boxes) -> Range:
    """The formula's range on boxes with one axis s, too wide only by the square of their length.

    Each part f that does not jump also lies within f(centre) ± max |∂f/∂s| times half the length.
    """
    [axis], nodes = boxes.axes, sort_nodes([formula])
    slopes, half = dict(zip(nodes, derivative(nodes, axis))), np.ptp(boxes.ranges[axis], axis=0) / 2
    plain = bound_nodes([formula, *slopes.values()], boxes.ranges)
    centres, jumps = bound_nodes([formula], boxes.points), dict[Formula, Array]()

    def tighten(node: Formula, bounds: Range) -> Range:
        jumps[node] = reduce(
            np.logical_or, map(jumps.__getitem__, node.operands), _may_jump(node, bounds)
        )
        reach = np.where(jumps[node], np.inf, half * np.abs(plain[slopes[node]]).max(axis=0))
        low, high = centres[node][0] - reach, centres[node][1] + reach
        return np.array([np.fmax(bounds[0], low), np.fmin(bounds[1], high)])

    return bound_nodes([formula], boxes.ranges, tighten)[formula]


def find_highest(
    formula: Formula, boxes: Boxes, floor: Array, slack: Array | float
) -> tuple[Array, dict[str, Array]]:
    """The formula's greatest value in each box to within `slack`, or `floor` (n,) if that is more.

    Also returns where it is taken. The search halves each box, and follows the parts whose bounds
    leave most to gain.
    """
    best, places, owner = np.array(floor, float), boxes.centres, np.arange(len(boxes))
    slack, tape = np.broadcast_to(slack, best.shape), Tape([formula])
    for _ in range(HALVINGS):
        upper = np.broadcast_to(bound_nodes([formula], boxes.ranges)[formula][1], owner.shape)
        order = np.flatnonzero(upper > best[owner] + slack[owner])
        order = order[np.lexsort((-upper[order], owner[order]))]
        order = order[np.arange(len(order)) - np.searchsorted(owner[order], owner[order]) < _BEAM]
        if not len(order):
            break
        boxes, owner = boxes[order].halve(), np.tile(owner[order], 2 ** len(boxes.axes))
        centres = boxes.centres
        values = tape(centres)[0]
        np.fmax.at(best, owner, values)
        won = values == best[owner]
        for name, place in places.items():
            place[owner[won]] = centres[name][won]
    return best, places


def find_jumps(formula: Formula, boxes: Boxes, least: float, most: int = 256) -> Boxes:
    """Up to `most` tiny boxes across which the formula jumps by over `least`, largest first.

    It can jump only where a comparison or a table does, or a divisor vanishes. So those range over
    a box, while all else is held at its centre, and the boxes where that makes the most difference
    are halved.
    """
    for _ in range(HALVINGS):
        if not len(boxes):
            return boxes
        revise = partial(_keep_jumps, bound_nodes([formula], boxes.ranges))
        low, high = bound_nodes([formula], boxes.points, revise)[formula]
        gaps = np.broadcast_to(np.nan_to_num(high - low), len(boxes))
        order = np.argsort(-gaps, kind="stable")[:most]
        boxes = boxes[order[gaps[order] > least]].halve()
    # A quotient has no value on its jump, where a corner may lie.
    boxes = Boxes({name: 2 * r - r[::-1] for name, r in boxes.ranges.items()}, boxes.axes)
    low, high = bound_corners(formula, boxes)
    return boxes[np.flatnonzero(high - low > least)[:most]]


def _may_jump(node: Formula, bounds: Range) -> Array:
    """In which boxes, where it has these `bounds`."""
    if node.op == "surface":
        return (node.data.relief.is_stepped or any(node.data.orders)) & (bounds[0] < bounds[1])
    if node.op == "less" or (node.op == "lookup" and node.data.vanishes):
        return bounds[0] < bounds[1]
    return (node.op == "div") & np.isinf(bounds).any(axis=0)


def _keep_jumps(whole: Mapping[Formula, Range], node: Formula, bounds: Range) -> Range:
    return np.where(_may_jump(node, whole[node]), whole[node], bounds)


def bound_corners(formula: Formula, boxes: Boxes) -> Range:
    """The least and the greatest of the formula's values at each box's corners."""
    return _span(*evaluate([formula], boxes.corners)[0])
