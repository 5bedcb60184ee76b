"""Floors under the quantities of a solution on a grid that must not become negative."""

from __future__ import annotations

import numpy as np

from ...geometry.space import Space
from ...types import Array
from ..stages.finishing import choose_floors
from .marching import POINTS, Marching


def find_floors(
    marching: Marching, space: Space, mu: Array, alpha: Array, a: Array
) -> dict[str, float]:
    """As `choose_floors`, from the members `alpha` (n, N) and `a` (n, M) at `mu` (n, P)."""
    work, survey = marching.work, marching.survey

    def find_least(row: int) -> Array:
        state = space.tabulate(alpha[[row]], a[[row]], POINTS.T)[0]
        return np.fmin.reduce(survey.tolerance.evaluate(mu[row], POINTS, state), axis=1)

    least = np.fmin.reduce(work.team.map(find_least, range(len(mu))))
    return choose_floors(work, survey, least, least)
