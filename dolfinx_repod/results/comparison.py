"""The relative error between two solutions: the largest ‖u - v‖ / ‖v‖ over the fields.

The L¹ or L² norm is over the physical domain, by equal weights on a golden-ratio lattice. Unlike a
grid, the lattice has no rows that a straight shock could line up with.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..arguments import as_floats, check_choice
from ..errors import InputError
from ..geometry.space import Space
from ..parameters.designs import golden_lattice
from ..types import Array
from .norms import worst_relative_error
from .solution import Solution

_ROUGH_POINTS, _FINE_POINTS = 4181, 121393
"""Points for an estimate and for a measurement. Fibonacci numbers make the lattice most even."""
_MEMBERS_AT_ONCE, _FINE_MEMBERS_AT_ONCE = 256, 8
"""These bound the memory: it holds the values of about this many members on each lattice."""


def estimate_distances(
    space: Space, members: tuple[Array, Array], references: tuple[Array, Array]
) -> Array:
    """The relative L¹ error (n,) of each member (α, a), roughly, at a cost free of the mesh."""
    points, result = golden_lattice(_ROUGH_POINTS), np.empty(len(members[0]))
    for start in range(0, len(result), _MEMBERS_AT_ONCE):
        rows = slice(start, start + _MEMBERS_AT_ONCE)
        ours, theirs = (
            space.tabulate(alpha[rows], a[rows], points) for alpha, a in (members, references)
        )
        result[rows] = worst_relative_error(
            np.abs(ours - theirs).sum(axis=1), np.abs(theirs).sum(axis=1)
        )
    return result


def error(
    solution: Solution, reference: Callable[..., Any], norm: Literal["L1", "L2"] = "L1"
) -> Any:
    """The relative error of the worst field over the rectangle; an array for a batch.

    `reference` is another solution, or a function of (x, t) that returns what a solution would.
    """
    check_choice("norm", norm, ("L1", "L2"))
    if not isinstance(solution, Solution) or not callable(reference):
        raise InputError("error takes a solution, and another solution or a function of (x, t)")
    power, count = (1 if norm == "L1" else 2), _FINE_POINTS
    x, t = solution._rows.problem.domain.from_unit(golden_lattice(count).T).T
    errors, sizes = np.zeros((2, 1))
    parts = min(count, 1 + len(solution._rows.mu) // _FINE_MEMBERS_AT_ONCE)
    for part in np.array_split(np.arange(count), parts):
        ours, theirs = solution(x[part], t[part]), reference(x[part], t[part])
        try:
            theirs = as_floats(theirs)
        except (TypeError, ValueError) as cause:
            raise InputError(f"the reference must return real numbers: {cause}") from None
        if ours.shape[-1] == 1 and theirs.shape[-1:] == (len(part),):
            theirs = theirs[..., None]
        if theirs.shape not in (ours.shape, ours.shape[-2:]):
            raise InputError(f"the reference returned the shape {theirs.shape}, not {ours.shape}")
        errors = errors + (np.abs(ours - theirs) ** power).sum(axis=-2)
        sizes = sizes + (np.abs(theirs) ** power).sum(axis=-2)
    return worst_relative_error(errors ** (1 / power), sizes ** (1 / power))[()]
