"""The relative error between two solutions: the largest ‖u - v‖ / ‖v‖ over the fields.

The L¹ or L² norm has equal weights on the points that the domain scatters: a lattice that fills its
bounds, or the points or cells of a mesh. Those outside a shape, or masked, do not count.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_floats, check_choice
from ..domain.problem import Problem
from ..errors import InputError
from ..spaces.protocol import POINTS_AT_ONCE, Space
from ..types import Array
from .norms import worst_relative_error
from .solution import Solution

_ROUGH_POINTS, _FINE_POINTS = 4181, 121393
"""Points for an estimate and for a measurement. Fibonacci numbers make the lattice most even."""


def estimate_distances(
    problem: Problem,
    mu: Array,
    space: Space,
    members: tuple[Array, Array],
    references: tuple[Array, Array],
) -> Array:
    """The relative L¹ error (n,) of each member (α, a) at `mu`, roughly, on any mesh."""
    step = 4 * POINTS_AT_ONCE // _ROUGH_POINTS
    points, result = problem.domain.scatter_points(_ROUGH_POINTS), np.empty(len(members[0]))
    for start in range(0, len(result), step):
        rows = slice(start, start + step)
        ours, theirs = (
            space.tabulate(alpha[rows], a[rows], points) for alpha, a in (members, references)
        )
        whole = problem.complete(points.T, mu[rows, None], theirs)
        result[rows] = worst_relative_error(
            np.nansum(np.abs(ours - theirs), axis=1), np.nansum(np.abs(whole), axis=1)
        )
    return result


def error(
    solution: Solution, reference: Callable[..., ArrayLike], norm: Literal["L1", "L2"] = "L1"
) -> Array:
    """The relative error of the worst field over the domain; an array for a batch.

    `reference` is another solution, or a function of the coordinates that returns what a solution
    would. Two solutions of different shapes are compared where both are defined.
    """
    check_choice("norm", norm, ("L1", "L2"))
    if not isinstance(solution, Solution) or not callable(reference):
        raise InputError("error takes a solution, and another solution or a function of its points")
    power, rows, domain = (1 if norm == "L1" else 2), solution._rows, solution._rows.problem.domain
    scaled = domain.scatter_points(_FINE_POINTS, rows.mu[rows.ok][0] if rows.ok.any() else None)
    points, count = domain.from_scaled(scaled[: len(domain.axes)]), scaled.shape[1]
    errors, sizes, seen = np.zeros(1), np.zeros(1), np.zeros((), dtype=bool)
    parts = min(count, 1 + len(solution._rows.mu) * count // (4 * POINTS_AT_ONCE))
    for part in np.array_split(points, parts, axis=1):
        ours = solution(*part, outside="nan")
        used = ~np.isnan(ours[..., 0]).reshape(-1, part.shape[1]).all(axis=0)
        if not used.any():
            continue
        ours = ours[..., used, :]
        theirs = _ask(reference, part[:, used], ours.shape, not domain.fills_bounds)
        both = ~np.isnan(ours + theirs if isinstance(reference, Solution) else ours)
        errors = errors + np.where(both, np.abs(ours - theirs) ** power, 0).sum(axis=-2)
        sizes = sizes + np.where(both, np.abs(theirs) ** power, 0).sum(axis=-2)
        seen = seen | both.any(axis=(-2, -1))
    worst = worst_relative_error(errors ** (1 / power), sizes ** (1 / power))
    return np.where(seen & solution.ok, worst, np.nan)[()]


def _ask(
    reference: Callable[..., ArrayLike], points: Array, wanted: tuple[int, ...], shaped: bool
) -> Array:
    """The reference at physical `points` (axes, k), in the `wanted` shape or that of one row."""
    lenient = shaped and isinstance(reference, Solution)
    values = reference(*points, outside="nan") if lenient else reference(*points)
    try:
        values = as_floats(values)
    except (TypeError, ValueError) as cause:
        raise InputError(f"the reference must return real numbers: {cause}") from None
    if wanted[-1] == 1 and values.shape[-1:] == points.shape[1:]:
        values = values[..., None]
    if values.shape not in (wanted, wanted[-2:]):
        raise InputError(f"the reference returned the shape {values.shape}, not {wanted}")
    return values
