"""The true solution in (x, y, t), as far as it can be known, and a model's errors against it.

A reference is a run on a finer grid than the model's. Its own error follows from a run on half its
cells, and is added to the distance from it, as in ../triangles/references.py.
"""

from __future__ import annotations

import numpy as np

from ...online.surrogate import Surrogate
from ...types import Array
from ..answers import list_answers
from ..source import Errors
from .marching import POINTS, Marching

_FINER = 1.5
"""Finer than the model's runs, at five times their cost. Equal runs would hide a shared error."""


class References:
    """References at those of `mu` (n, P) that can be marched, for a model of runs on `cells`."""

    def __init__(self, marching: Marching, cells: int, mu: Array, label: str) -> None:
        self._work, self._survey = marching.work, marching.survey
        work, half = marching.work, round(_FINER * cells / 2)
        grids = half, 2 * half, cells
        found = work.attempt(lambda row: [marching.read(mu[row], n) for n in grids], mu, label)
        work.require(len(found), len(mu))
        self.mu, self._runs = mu[list(found)], list(found.values())

    def measure(self, model: Surrogate) -> Errors:
        """Of the model's answers as a user gets them."""
        tolerance, answers = self._survey.tolerance, list_answers(model, self.mu, "regression")

        def compare(row: int) -> list[Array]:
            (half, fine, run), answer = self._runs[row], answers[row]
            ours = answer and tolerance.read(answer, POINTS)
            own = tolerance.compare(half, fine) / (self._survey.gains - 1)
            errors = [tolerance.compare(reading, fine) + own for reading in (ours, run)]
            return [*errors, tolerance.compare(ours, run)]

        rows = self._work.team.map(compare, range(len(self.mu)), "measuring")
        whole, runs, reduction = np.swapaxes(rows, 0, 1)
        return Errors(self.mu, whole, runs, reduction, regression=whole)
