"""The derivatives by the parameters of any function J of a solution.

J is the user's code, so it is differenced. With c the coefficients of the modes and of the map,

    ∂J/∂μₚ ≈ (J(μ + h eₚ, c + h ∂c/∂μₚ) - J(μ - h eₚ, c - h ∂c/∂μₚ)) / 2h.

The neighbours' own coefficients would not do: they jump where the reduced solve takes one step
more. At a parameter's bound the difference is one-sided.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..results.solution import Solution
from ..types import Array


def differentiate_output(
    output: Callable[[Solution], Array], solve: Callable[[Array], Solution], solution: Solution
) -> list[Array]:
    """∂J/∂μₚ for each parameter, at one `solution` of those that `solve` returns."""
    rows, mu, box = solution._rows, solution.mu, solution._rows.problem.box
    members = rows.require_single("a derivative")
    by_state, by_map = rows.sensitivities
    step = members.space.difference_step
    ends = box.from_unit(box.to_unit(mu) + np.array([[-step], [step]]))
    inside = ~box.find_refused(mu, extrapolate=False)
    ends = np.where(inside, ends.clip(*box.bounds.T), ends)

    def evaluate(index: int, value: float) -> Array:
        near = solve(np.where(np.arange(len(mu)) == index, value, mu))
        shift = value - mu[index]
        alpha, a = members.alpha + shift * by_state[:, index], members.a + shift * by_map[:, index]
        near._rows = replace(near._rows, members=replace(members, alpha=alpha, a=a))
        return output(near)

    return [
        (evaluate(index, high) - evaluate(index, low)) / (high - low)
        for index, (low, high) in enumerate(ends.T)
    ]
