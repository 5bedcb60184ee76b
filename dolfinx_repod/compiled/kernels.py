"""What a compiled batch needs of a kind of space, and the order in which it is best read."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ..domain.problem import Problem
from ..results.batch import SideValues
from ..rounding import TINY
from ..types import Array
from .frame import Frame, number_routines

ONLY = np.zeros(1, dtype=np.int64)
"""The order of a batch of one."""
POINT_COST = 0.05
"""Rough microseconds for a point, by which work is shared."""
_LEAST_SORTED, _BINS = 64, 256
"""A batch of so many members is read in an order in which neighbours have similar maps."""


class SideKernels:
    """What reads a `quantity` on the side of that `name`, for members with `alpha` and `a`."""

    def read_side(
        self, quantity: str, mu: Array, alpha: Array, a: Array, name: str, s: Array | None
    ) -> Array | None:
        """As `SolutionBatch.read_side`."""
        return None

    def weigh_side(
        self, quantity: str, mu: Array, alpha: Array, a: Array, name: str
    ) -> SideValues | None:
        """As `SolutionBatch.weigh_side`."""
        return None


class Kernels(SideKernels, ABC):
    """The machine code and the data for the members of one space, with so many `threads`.

    A kind's kernel `read(memory, frame, number, outputs, mu, alpha, a, *places, out, slots, order,
    members, work)` fills the rows `order` (members,) of `out` (n, points, outputs) by the frame's
    routine `number`. What a kind does not replace here, NumPy answers.
    """

    def __init__(
        self, problem: Problem, frame: Frame, memory: Array, read: Callable[..., int], threads: int
    ) -> None:
        self.frame, self.memory, self.read, self.threads = frame, memory, read, threads
        self.numbers, self.last_plan = number_routines(problem, frame), (-1, 0, 0)

    @abstractmethod
    def plan_memory(self, points: int) -> tuple[int, int]:
        """The slots and the scratch numbers that `read` needs for so many `points`."""

    @abstractmethod
    def list_places(self, points: Sequence[Array], count: int) -> tuple[Array | int, ...]:
        """The `places` of `read`, for `count` points with an array for each of the user's axes."""

    def evaluate(self, alpha: Array, a: Array, row: Array, points: Array) -> Array | None:
        """As `Space.values`, or None."""
        return None

    def search_lines(
        self,
        name: str,
        mu: Array,
        alpha: Array,
        a: Array,
        places: Array,
        sign: float,
        levels: Array | None,
    ) -> tuple[Array, Array] | None:
        """As `SolutionBatch.search_lines`."""
        return None


def sort_rows(a: Array, first: int, end: int) -> Array:
    """Some rows, along a path that winds through the plane of the map's two leading weights."""
    if end - first < _LEAST_SORTED or not a.shape[1]:
        return ONLY if end == 1 else np.arange(first, end)
    leading = a[first:end].T[[0, min(1, a.shape[1] - 1)]]
    lanes = min(_BINS, math.isqrt(end - first))
    keys = []
    for weights, bins in zip(leading, (lanes, _BINS)):
        low = weights.min()
        keys.append(((weights - low) / (weights.max() - low + TINY) * (bins - 1)).astype("u2"))
    path = keys[0] * _BINS + (keys[1] ^ (keys[0] & 1) * (_BINS - 1))
    return first + np.argsort(path, kind="stable")
