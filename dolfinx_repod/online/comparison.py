"""The relative error between two solutions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..numerics.types import Array
from .inputs import check_choice, floats
from .members import Shared
from .solution import Solution


def lattice(count: int) -> Array:
    """Points (2, count) spread evenly over the unit square, no two on a line along an axis."""
    index = np.arange(count) + 0.5
    return np.array([index / count, index * (np.sqrt(5) - 1) / 2 % 1])


def relative(misses: Array, sizes: Array) -> Array:
    """The worst ratio over the last axis, the fields; one that is zero everywhere is left out."""
    absent = sizes <= 1e-12 * sizes.max(axis=-1, keepdims=True)
    ratios = misses / np.where(absent, np.inf, sizes)
    return np.where(absent.all(axis=-1) & (misses.max(axis=-1) > 0), np.inf, ratios.max(axis=-1))


def distances(members: Shared, references: Shared) -> Array:
    """Each member's relative L¹ error (n,), roughly, and at a cost free of the mesh."""
    points, result = lattice(4181), np.empty(len(members.alpha))
    for start in range(0, len(result), 256):
        rows = slice(start, start + 256)
        ours, theirs = members[rows].table(points), references[rows].table(points)
        result[rows] = relative(np.abs(ours - theirs).sum(axis=1), np.abs(theirs).sum(axis=1))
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
    power, count = (1 if norm == "L1" else 2), 121393  # a Fibonacci number suits the lattice
    x, t = solution._problem.from_unit(lattice(count).T).T
    misses, sizes = np.zeros((2, 1))
    for part in np.array_split(np.arange(count), min(count, 1 + len(solution._mu) // 8)):
        ours, theirs = solution(x[part], t[part]), reference(x[part], t[part])
        try:
            theirs = floats(theirs)
        except (TypeError, ValueError) as cause:
            raise InputError(f"the reference must return real numbers: {cause}") from None
        if ours.shape[-1] == 1 and theirs.shape[-1:] == (len(part),):
            theirs = theirs[..., None]
        if theirs.shape not in (ours.shape, ours.shape[-2:]):
            raise InputError(f"the reference returned the shape {theirs.shape}, not {ours.shape}")
        misses = misses + (np.abs(ours - theirs) ** power).sum(axis=-2)
        sizes = sizes + (np.abs(theirs) ** power).sum(axis=-2)
    return relative(misses ** (1 / power), sizes ** (1 / power))[()]
