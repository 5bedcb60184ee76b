"""The true solution in (x, y, t), as far as it can be known, and a model's errors against it.

A reference is a run on a finer grid than the model's. Its own error follows from a run on half its
cells, and is added to the distance from it, as in ../triangles/references.py.
"""

from __future__ import annotations

import numpy as np

from ...online.surrogate import Surrogate
from ...types import Array, Tree
from ..source import Errors
from .marching import POINTS, Marching, read_quantities

_FINER = 1.5
"""Finer than the model's runs, at five times their cost. Equal runs would hide a shared error."""


class References:
    """References at those of `mu` (n, P) that can be marched, for a model of runs on `cells`."""

    def __init__(self, marching: Marching, cells: int, mu: Array, label: str) -> None:
        work, survey = self._work, self._survey = marching.work, marching.survey
        half = round(_FINER * cells / 2)
        grids = {"half": half, "fine": 2 * half, "run": cells}

        def prepare(row: int) -> Tree:
            def march() -> Tree:
                given = (work, survey.tolerance, mu[row])
                return {key: read_quantities(*given, count) for key, count in grids.items()}

            return work.recall_alone(work.name("reference", mu[row], grids, len(POINTS)), march)

        found = work.attempt(prepare, mu, label)
        work.require(len(found), len(mu))
        self.mu, self._runs = mu[list(found)], list(found.values())

    def measure(self, model: Surrogate) -> Errors:
        """Of the model's answers as a user gets them. One that fails is as far away as zero is."""
        tolerance, found = self._survey.tolerance, model.solve_coefficients(self.mu, "regression")

        def compare(row: int) -> list[Array]:
            mu, runs = self.mu[row], self._runs[row]
            half, fine, run = runs["half"], runs["fine"], runs["run"]
            ours = 0 * fine
            if found.ok[row]:
                state = model.space.tabulate(found.alpha[[row]], found.a[[row]], POINTS.T)[0]
                state = model.problem.depart(POINTS, mu, model.problem.complete(POINTS, mu, state))
                ours = tolerance.evaluate(mu, POINTS, state)
            own = tolerance.compare(half, fine) / (self._survey.gains - 1)
            errors = [tolerance.compare(values, fine) + own for values in (ours, run)]
            return [*errors, tolerance.compare(ours, run)]

        rows = self._work.team.map(compare, range(len(self.mu)), "measuring")
        whole, runs, reduction = np.swapaxes(rows, 0, 1)
        return Errors(self.mu, whole, runs, reduction, regression=whole)
