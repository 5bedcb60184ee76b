"""Hold a river's level under its own peak. The method is ours.

A flood comes early or late with the parameters, so a sum of modes rings, and most where it falls
back into its banks. Nor does a mesh follow the dip of the level in a narrows. The highest level at
a station has no timing, and is far smoother in the parameters. So that is fitted on its own, by
polynomials and from a few finer runs. The sum is shifted by what its peaks usually lack of those,
and is cut off there.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...domain.problem import Problem
from ...online.surrogate import Surrogate
from ...parameters.designs import FEW
from ...sources.finite_volume.profiles.polynomials import fit_greedily, tabulate
from ...symbolic.formula import least, substitute, variable
from ...types import Array
from ..answers import list_answers
from ..survey import CHEAP_UPDATES
from .solving import FiniteVolumes

_RUNS_PER_PARAMETER, _SHIFTS, _CHECKS = 20, 12, 6
_FINER, _TIMES = 2.5, 300
"""The runs have this times the cells of the snapshots, and are read at so many times."""


class Peaks:
    """The highest levels in the runs of a `marched` law, in the variable that its modes hold."""

    def __init__(self, marched: FiniteVolumes) -> None:
        self._marched, self._work = marched, marched.work
        self._known: dict[tuple[float, ...], Array] = {}

    @cached_property
    def _cells(self) -> int:
        cheap = self._work.runs.most_cells(CHEAP_UPDATES, self._marched.survey.scales)
        return max(self._marched.cells, min(round(_FINER * self._marched.cells), cheap))

    def cap(self, model: Surrogate, checks: Array) -> Problem:
        """The model's problem; with a cap, if that mends a river's peaks at the `checks` (n, P)."""
        problem = model.problem
        river = self._work.runs.system.river if problem.decoded else None
        # Among many parameters there are several crests, and the highest changes abruptly.
        if river is None or not problem.decoded or len(problem.box) > FEW or self._work.clock.late:
            return problem
        box, (low, high) = problem.box, problem.domain.bounds[0]
        x = np.union1d(np.linspace(low, high, self._cells), river.reach.stations.clip(low, high))
        mu, peaks = self._find(model.training["samples"][: _RUNS_PER_PARAMETER * len(box)], x)
        weights = np.full(len(x), 1 / np.abs(peaks).mean(axis=0).sum())
        fit = fit_greedily(box.to_unit(mu), peaks, weights, [*range(len(box))])

        checks, truth = self._find(checks[:_CHECKS], x)
        plain, both = replace(model, problem=problem.drop_background()), [mu[:_SHIFTS], checks]
        answers = [
            answer for answer in list_answers(plain, np.vstack(both), "regression") if answer
        ]
        if len(answers) < sum(map(len, both)):
            return problem
        found = [answer.solution()[problem.fields[0]].max(x) for answer in answers]
        seen, ours = np.split(np.array(found), [len(both[0])])
        shift = np.median(peaks[:_SHIFTS] - seen, axis=0)
        errors = np.abs([ours - truth, np.minimum(ours + shift, fit(box.to_unit(checks))) - truth])
        if not np.argmin(errors.max(axis=2).sum(axis=1)):
            return problem
        shifted = variable("u0") + tabulate(x, shift, variable("x"))
        capped = {"u0": least(shifted, fit.formula(box, x, variable("x")))}
        return replace(problem, decoded=substitute(problem.decoded, capped))

    def _find(self, mu: Array, x: Array) -> tuple[Array, Array]:
        """Those of `mu` that can be run, and their peaks (n, places) at `x`."""
        work, new = self._work, mu[[tuple(row) not in self._known for row in mu]]
        lines = (x - x[0]) / np.ptp(x), np.linspace(0, 1, _TIMES)
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)

        def march(row: int) -> Array:
            levels = work.runs.read(new[row], self._cells, points)[..., 0]
            around = levels.argmax(axis=1)[:, None] + [-1, 0, 1]
            before, top, after = np.take_along_axis(levels, around.clip(0, _TIMES - 1), 1).T
            is_inside = (around[:, 0] >= 0) & (around[:, 2] < _TIMES)
            return top + is_inside * np.abs(after - before) / 2  # a sharp crest between two times

        for row, peaks in work.attempt(march, new, "peaks").items():
            self._known[tuple(new[row])] = peaks
        made = mu[[tuple(row) in self._known for row in mu]]
        work.require(len(made), len(mu))
        return made, np.array([self._known[tuple(row)] for row in made])
