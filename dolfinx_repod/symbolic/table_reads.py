"""Refuse to read a table beyond its ends, unless it holds its end values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..types import Array
from .formula import ONE, ZERO, Formula, apply, sort_nodes
from .piecewise import Piecewise
from .tape import Tape, Value


def check_range(table: Piecewise, points: Array, where: str = "", margin: float = 0.0) -> None:
    """Refuse `points` that lie beyond a bounded table by more than the share `margin` of it."""
    low, high = table.breaks[[0, -1]]
    beyond = np.maximum(low - points, points - high)
    if table.bounded and np.any(beyond > table.slack + margin * (high - low)):
        raise InputError(
            f"a table covers {low:g} to {high:g}, but is read at "
            f"{points.flat[np.nanargmax(beyond)]:g}{where}; extend it, or pass outside='hold'"
        )


class TableReads:
    """Where formulas read their bounded tables. A branch that is not taken reads nothing.

    `margin(lookup)` is the share of its range by which a table may be overrun.
    """

    def __init__(
        self, outputs: Sequence[Formula], margin: Callable[[Formula], float] = lambda node: 0.0
    ) -> None:
        nodes = sort_nodes(outputs)
        self._tables = [node for node in nodes if node.op == "lookup" and node.data.bounded]
        self._margins = [margin(node) for node in self._tables]
        planes = [n for n in nodes if n.op == "surface" and n.data.bounded and not margin(n) > 1]
        taken = dict.fromkeys(outputs, ONE)
        for node in reversed(nodes) if self._tables or planes else ():
            flags = [taken[node]] * len(node.operands)
            if node.op == "where":
                flags[1:] = flags[0] * node.operands[0], flags[0] * (1 - node.operands[0])
            for operand, flag in zip(node.operands, flags):
                other = taken.get(operand, ZERO)
                taken[operand] = flag if other in (ZERO, flag) else apply("max", other, flag)
        self._points = [apply("where", taken[n], n.operands[0], np.nan) for n in self._tables]
        self._tape = Tape(self._points)
        self._planes = [
            (node.data, Tape([apply("where", taken[node], z, np.nan) for z in node.operands]))
            for node in planes
        ]

    @property
    def overrun(self) -> Formula:
        """1 where `check` would refuse, and else 0."""
        flag = ZERO
        for node, point, margin in zip(self._tables, self._points, self._margins):
            low, high = node.data.breaks[[0, -1]].tolist()
            beyond = apply("max", low - point, point - high)
            allowed = node.data.slack + margin * (high - low)
            flag = apply("max", flag, apply("less", allowed, beyond))
        return flag

    def check(self, values: Mapping[str, Value], where: str) -> None:
        for table, tape in self._planes:
            table.check(*tape(values), where)
        if self._tables:
            for node, points, margin in zip(self._tables, self._tape(values), self._margins):
                check_range(node.data, points, where, margin)
