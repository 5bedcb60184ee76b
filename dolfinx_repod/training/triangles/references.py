"""The true solution, as far as it can be known, and the errors of other solutions against it.

A reference is a run on a fine grid, which shares nothing with the DG scheme. Its own error follows
from a run on half the cells, and is added to the distance from it: ‖u − u_true‖ ≤ ‖u − u_ref‖ +
‖u_ref − u_true‖. That is close to an equality, since every scheme smears a front the same way.

A steady flow with shocks cannot be marched finely enough for that. There the reference is the DG
solution, whose own error is a multiple of its modal indicator; see `meshing`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...online.estimator import combine_errors
from ...reduction.snapshots import Snapshots
from ...types import Array
from ..answers import Answer
from ..readings import Reading
from ..survey import CHEAP_UPDATES, Survey
from ..workspace import Workspace
from .solver import spread_points

_OWN_SHARE = 0.6
"""A reference is made finer, if that is cheap, when its own error is more than this of the sum."""


class Reference(NamedTuple):
    """A `reading` at `points` (k, 2), and the row of its own `errors`."""

    points: Array
    reading: Reading
    errors: Array


class MarchedReferences:
    """References from runs on `cells`. They are kept, so a second model is measured at no cost."""

    def __init__(self, work: Workspace, survey: Survey, cells: int) -> None:
        self._work, self._survey, self._cells = work, survey, cells
        self._known: dict[tuple[float, ...], tuple[int, Reference]] = {}

    @property
    def is_cheap(self) -> bool:
        """Whether many more references can be afforded."""
        cheap = self._work.runs.most_cells(CHEAP_UPDATES, self._survey.scales)
        return self._cells <= cheap and not self._work.clock.late

    def prepare(self, mu: Array) -> Array:
        """Make the references at `mu` (n, P), and return the rows that have one."""
        work, survey, tolerance = self._work, self._survey, self._survey.tolerance
        cells, enough = self._cells, 1 if work.clock.late else self._cells
        new = mu[[self._known.get(tuple(row), [0])[0] < enough for row in mu]]
        points = work.law.problem.domain.project(spread_points(cells))

        def march(row: int) -> tuple[Reading, Array]:
            runs = (work.march(new[row], grid) for grid in (cells // 2, cells))
            coarse, fine = (tolerance.read(run, points) for run in runs)
            return fine, tolerance.compare(coarse, fine) / (survey.gains - 1)

        for row, found in work.attempt(march, new, f"marching on {cells} cells").items():
            self._known[tuple(new[row])] = cells, Reference(points, *found)
        made = mu[[tuple(row) in self._known for row in mu]]
        work.require(len(made), len(mu))
        return made

    def measure(self, mu: Array, answers: Sequence[Answer | None]) -> Array:
        """The rows of errors of an answer at each prepared `mu`; None is one that failed."""
        work, survey, tolerance = self._work, self._survey, self._survey.tolerance
        cheap = work.runs.most_cells(CHEAP_UPDATES, survey.scales)
        while True:
            self.prepare(mu)
            references = [self._known[tuple(row)][1] for row in mu]
            own = np.array([reference.errors for reference in references])
            errors = measure_distances(work, survey, references, answers) + own
            sharp = tolerance.used(own) <= _OWN_SHARE * tolerance.used(errors)
            if sharp or 1.5 * self._cells > cheap or work.clock.late:
                # Every run shares the error of a `Steady` start, so no distance can show it.
                return errors + tolerance.spread(work.law.start_errors)
            self._cells = min(2 * self._cells, cheap)


class SolvedReferences:
    """References that `solve(mu)` makes by DG, with errors of `gains` times the modal indicator."""

    is_cheap = False

    def __init__(
        self,
        work: Workspace,
        survey: Survey,
        solve: Callable[[Array], Snapshots],
        gains: Array | None,
    ) -> None:
        assert gains is not None
        self._work, self._survey, self._solve, self._gains = work, survey, solve, gains
        self._known: dict[tuple[float, ...], Reference] = {}

    def prepare(self, mu: Array) -> Array:
        snapshots = self._solve(mu)
        self._work.require(len(snapshots), len(mu))
        own = snapshots.modal_indicator()[:, None] * self._gains
        references = tabulate_references(self._work, self._survey, snapshots, own)
        self._known |= dict(zip(map(tuple, snapshots.mu), references))
        return snapshots.mu

    def measure(self, mu: Array, answers: Sequence[Answer | None]) -> Array:
        references = [self._known[tuple(row)] for row in mu]
        distances = measure_distances(self._work, self._survey, references, answers)
        return combine_errors(distances, np.array([reference.errors for reference in references]))


References = MarchedReferences | SolvedReferences


def tabulate_references(
    work: Workspace, survey: Survey, snapshots: Snapshots, errors: Array | None = None
) -> list[Reference]:
    """The snapshots as references that have these `errors`, or none."""
    errors = np.zeros((len(snapshots), 0)) if errors is None else errors
    points = spread_points(int(1 / np.quantile(snapshots.mesh.widths, 0.1)))
    points = work.law.problem.domain.project(points)
    answers = read_snapshots(work, snapshots)
    readings = work.team.map(lambda answer: survey.tolerance.read(answer, points), answers)
    return [Reference(points, *pair) for pair in zip(readings, errors)]


def read_snapshots(work: Workspace, snapshots: Snapshots) -> list[Answer]:
    members = map(snapshots.member, range(len(snapshots)))
    return [Answer.of_member(work.problem, *pair) for pair in zip(snapshots.mu, members)]


def measure_distances(
    work: Workspace,
    survey: Survey,
    references: Sequence[Reference],
    answers: Sequence[Answer | None],
) -> Array:
    """A row of errors for each of the `answers`."""
    tolerance = survey.tolerance

    def measure(row: int) -> Array:
        (points, truth, _), answer = references[row], answers[row]
        return tolerance.compare(answer and tolerance.read(answer, points), truth)

    return np.array(work.team.map(measure, range(len(references)), "measuring"))
