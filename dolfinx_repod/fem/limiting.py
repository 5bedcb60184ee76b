"""Limit a Newton step cell by cell.

A line search shortens the whole step for the sake of a few cells at a shock. Shortening it in those
cells alone lets a front cross many thin cells in a few steps.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..dg.terms import Terms
from ..geometry import dg_fields, triangle
from ..symbolic.formula import jacobian, names, total
from ..symbolic.tape import Tape
from ..types import Array

_LONGEST = 0.2
"""The most that a cell's scaled state may change in a step, in root mean square."""


class Hyperbolicity:
    """Finds states whose wave speeds are complex, such as a negative depth or pressure."""

    def __init__(self, terms: Terms, degree: int) -> None:
        count, self._points = terms.fields, triangle.facet_points(degree).reshape(-1, 2)
        self._state = names("u", count)
        a = jacobian(terms["flux"][:count], self._state)
        squares = total(
            a[i * count + j] * a[j * count + i] for i in range(count) for j in range(count)
        )
        self._spread = Tape([squares - total(a[:: count + 1]) ** 2 / count * (1 - 1e-9)])

    def find_complex_speeds(
        self, state: Array, inputs: Mapping[str, Array | float], in_mean: bool = False
    ) -> Array:
        """Which cells of `state` have them on a facet, or `in_mean`. `inputs` has all but u."""
        values = state[:, :1] if in_mean else dg_fields.evaluate_local(state, self._points)
        spread = self._spread({**inputs, **dict(zip(self._state, np.moveaxis(values, -1, 0)))})
        return ~(spread[0].min(axis=1) >= 0)


class Limiter:
    """The share of its step that each cell takes; less, in a cell whose steps swing to and fro."""

    def __init__(self, check: Hyperbolicity, inputs: Mapping[str, Array | float]) -> None:
        self._check, self._inputs = check, inputs
        self._longest: Array | float = _LONGEST
        self._last: Array | float = 0.0

    def __call__(self, state: Array, step: Array) -> Array:
        lengths = np.linalg.norm(step, axis=(1, 2))
        turned = (step * self._last).sum(axis=(1, 2)) < 0
        factors = np.where(turned & (lengths > self._longest / 2), 0.6, 1.3)
        self._longest, self._last = np.minimum(factors * self._longest, _LONGEST), step
        shares = self._longest / np.maximum(lengths, self._longest)
        allowed = self._check.find_complex_speeds(state, self._inputs)
        for _ in range(2):
            lost = (
                self._check.find_complex_speeds(state + shares[:, None, None] * step, self._inputs)
                & ~allowed
            )
            if not lost.any():
                break
            shares[lost] /= 2
        return shares
