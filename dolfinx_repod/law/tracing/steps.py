"""Find steps in what a law differentiates, since no formula can hold their infinite derivative.

A jump is a step if it is more than a small share of the formula's variation.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...rounding import NOISE, ROUNDING
from ...symbolic.formula import Formula, sort_nodes
from ...symbolic.inputs import Kind, find_kinds
from ...symbolic.intervals import Boxes, bound_corners, find_jumps
from ...symbolic.tape import evaluate
from ...types import Array
from ..statement import TRIED_PARAMETERS

LINE_POINTS = 2049
"""The points at which a line is searched."""
_SMALLEST_STEP = 1e-4
"""Of the formula's variation, so that pieces with rounded constants count as joined."""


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
    samples = dict(samples)
    for name, meaning in taken.meanings.items():
        samples[name] = evaluate([meaning], samples)[0]
    low, high = np.nanmin(samples[taken.name]), np.nanmax(samples[taken.name])
    moving = taken.meanings.get(taken.name)
    if moving is not None and Kind.STATE in find_kinds(moving):
        # A solution leaves the range of its data; half their size is a fair reach.
        low, high = low - abs(low) / 2, high + abs(high) / 2
    # A switch on an end of the range is no step inside it.
    edges = low + (high - low) * np.linspace(NOISE, 1 - NOISE, LINE_POINTS // TRIED_PARAMETERS)
    ranges = {
        name: np.tile(column[:TRIED_PARAMETERS], (2, len(edges) - 1))
        for name, column in samples.items()
    }
    ranges[taken.name] = np.repeat([edges[:-1], edges[1:]], TRIED_PARAMETERS, axis=1)
    boxes = Boxes(ranges, [taken.name])
    values = np.nan_to_num(bound_corners(taken.formula, boxes), posinf=0.0, neginf=0.0)
    allowed = _SMALLEST_STEP * np.ptp(values) + ROUNDING * np.abs(values).max()
    jumps = find_jumps(taken.formula, boxes, allowed, LINE_POINTS)
    return float(jumps.centres[taken.name].min()) if len(jumps) else None
