"""Find steps in what a law differentiates, since no formula can hold their infinite derivative.

A formula f can jump only where a comparison, min, max, abs or table in it switches pieces. Each
switch s is located by bisection, and is a step if |f(s⁺) - f(s⁻)| is more than a small share of the
variation of f. The method is ours.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...rounding import NOISE, NUDGE, ROUNDING
from ...symbolic.formula import Formula, sort_nodes
from ...symbolic.inputs import Kind, find_kinds
from ...symbolic.intervals import HALVINGS
from ...symbolic.tape import Tape, evaluate
from ...types import Array

_LINES, LINE_POINTS = 12, 2049
"""Lines that are searched, each for other values of the other inputs, and points on each."""
_SMALLEST_STEP = 1e-4
"""Of the formula's variation on a line, so that pieces with rounded constants count as joined."""


class Derivative(NamedTuple):
    """That `formula` was differentiated by the input `name`, and what any stand-in inputs mean."""

    formula: Formula
    name: str
    meanings: dict[str, Formula]


def find_switches(formula: Formula, name: str) -> Iterator[tuple[Formula, Array]]:
    """Parts of a formula that read an input, and the levels at which they switch its pieces."""
    for node in sort_nodes([formula]):
        if name not in node.inputs:
            continue
        if node.op in ("less", "min", "max"):
            yield node.operands[0] - node.operands[1], np.zeros(1)
        elif node.op == "abs":
            yield node.operands[0], np.zeros(1)
        elif node.op == "lookup":
            levels = node.data.breaks.copy()
            levels[[0, -1]] += [-node.data.slack, node.data.slack]
            yield node.operands[0], levels


def find_step(taken: Derivative, samples: dict[str, Array]) -> float | None:
    """A value of the input `taken.name` at which the formula jumps, or None if there is none.

    `samples` holds the inputs by name, each (n,), and gives the range that is searched.
    """
    switches, samples = list(find_switches(taken.formula, taken.name)), dict(samples)
    if not switches:
        return None
    for name, meaning in taken.meanings.items():
        samples[name] = evaluate([meaning], samples)[0]
    low, high = np.nanmin(samples[taken.name]), np.nanmax(samples[taken.name])
    moving = taken.meanings.get(taken.name)
    if moving is not None and Kind.STATE in find_kinds(moving):
        # A solution leaves the range of its data; half their size is a fair reach.
        low, high = low - abs(low) / 2, high + abs(high) / 2

    def read(tape: Tape, line: Array, along: Array) -> Array:
        values = {name: column[line] for name, column in samples.items()}
        return tape({**values, taken.name: low + (high - low) * along})[0]

    # A switch on an end of the range is no step inside it.
    along = np.tile(np.linspace(NOISE, 1 - NOISE, LINE_POINTS), _LINES)
    line, whole = np.repeat(np.arange(_LINES), LINE_POINTS), Tape([taken.formula])
    values = np.ma.masked_invalid(read(whole, line, along)).reshape(_LINES, -1)
    noise = ROUNDING * abs(values).max(axis=1)
    allowed = (_SMALLEST_STEP * values.ptp(axis=1) + noise).filled(np.inf)
    brackets = []
    for argument, levels in switches:
        tape = Tape([argument])
        rank = np.searchsorted(levels, read(tape, line, along), side="right")
        k = np.flatnonzero((np.diff(rank) != 0) & (np.diff(line) == 0))
        before, after = along[k], along[k + 1]
        for _ in range(HALVINGS if len(k) else 0):
            middle = (before + after) / 2
            same = np.searchsorted(levels, read(tape, line[k], middle), side="right") == rank[k]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        brackets.append(np.array([line[k], before - NUDGE, after + NUDGE]))
        # A narrow pulse is centred on an inner switch, as in abs(x - a) < width.
        line, along = np.insert(line, k + 1, line[k]), np.insert(along, k + 1, after)
    lines, before, after = np.hstack(brackets)
    line = lines.astype(int)
    jumps = np.abs(read(whole, line, after) - read(whole, line, before)) > allowed[line]
    return float(low + (high - low) * after[jumps.argmax()]) if jumps.any() else None
