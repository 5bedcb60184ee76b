"""Limit a Newton step cell by cell.

A line search shortens the whole step for the sake of a few cells at a shock. Here cell k takes the
share min(1, _LONGEST / ‖δ_k‖) of its own step δ_k, and less if its wave speeds would turn complex.

For A = ∂f/∂u with D real eigenvalues, tr A² - (tr A)²/D is D times their variance, so where it is
negative some are complex. That finds a negative depth or pressure in any law. The method is ours.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...online.residual.terms import Terms
from ...rounding import ROUNDING
from ...spaces.triangles import dg_fields, triangle
from ...symbolic.formula import names
from ...symbolic.matrices import bound_spectrum
from ...symbolic.tape import Tape
from ...types import Array

_LONGEST = 0.2
"""The most that a cell's scaled state may change in a step, in root mean square."""


class Hyperbolicity:
    """Finds states whose wave speeds are complex, such as a negative depth or pressure."""

    def __init__(self, terms: Terms, degree: int) -> None:
        count, self._points = terms.fields, triangle.facet_points(degree).reshape(-1, 2)
        self._state = names("u", count)
        centre, square = bound_spectrum(terms["flux"][:count], self._state)
        # Equal eigenvalues, whose variance is zero, must not count as complex.
        self._spread = Tape([square + ROUNDING * centre**2])

    def find_complex_speeds(
        self, state: Array, inputs: Mapping[str, Array | float], in_mean: bool = False
    ) -> Array:
        """Which cells of `state` have them on a facet, or `in_mean`. `inputs` has all but u."""
        values = state[:, :1] if in_mean else dg_fields.evaluate_local(state, self._points)
        spread = self._spread({**inputs, **dict(zip(self._state, np.moveaxis(values, -1, 0)))})
        return ~(spread[0].min(axis=1) >= 0)


def limit_step(
    state: Array, step: Array, check: Hyperbolicity, inputs: Mapping[str, Array | float]
) -> Array:
    """The share (cells,) of `step` that each cell takes from `state`, both (cells, size, D)."""
    shares = _LONGEST / np.maximum(np.linalg.norm(step, axis=(1, 2)), _LONGEST)
    real = ~check.find_complex_speeds(state, inputs)
    for _ in range(2):  # more halvings would freeze a cell at the edge of real speeds
        lost = real & check.find_complex_speeds(state + shares[:, None, None] * step, inputs)
        if not lost.any():
            break
        shares[lost] /= 2
    return shares
