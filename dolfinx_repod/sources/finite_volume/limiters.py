"""The limiters of the schemes' slopes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ...symbolic.formula import Formula, least, most


def monotonised_central(below: Formula, above: Formula) -> Formula:
    """Half of van Leer's MC slope, from the differences to a cell's two neighbours."""
    low, high = least(most(below, above), 0.0), most(least(below, above), 0.0)
    return least(most((below + above) / 4, low), high)


def minmod(a: Formula, b: Formula) -> Formula:
    return least(most(a, b), 0.0) + most(least(a, b), 0.0)


def continue_slope(means: Sequence[Formula]) -> Formula:
    """The rise from the first of some `means` in a row to the cell before it: their least one.

    It is less if they die out towards the first, as at the foot of a front that is about to leave.
    """
    rises = [a - b for a, b in zip(means, means[1:])]
    return reduce(minmod, [*rises, 2 * rises[0] - rises[1]])
