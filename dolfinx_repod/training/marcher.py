"""The marcher on its own: one run on a chosen grid, with no mesh, map or estimate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_count
from ..errors import InputError
from ..law.law import Law, statement_of
from ..law.positivity import add_floors
from ..law.scales import estimate_scales
from ..law.statement import Statement
from ..results.points import Points
from ..sources.finite_volume.profiles.start import solve_steady_start, solve_steady_start_at
from ..sources.finite_volume.runs import Runs
from ..types import Array

_MOST_CELLS = {1: 1_000_000, 2: 4096}
"""Along an axis, by the axes in space. Such a run already takes hours."""


def _compile(law: Statement) -> Runs:
    return Runs(law, estimate_scales(law))


class Marcher:
    """A law's finite-volume solver, compiled once. It runs on the calling rank alone.

    It is the peer against which a model's speed should be judged, and the better tool for a few
    queries of a small law. `solve` adds a grid that meets a tolerance, and a whole `Solution`.
    """

    def __init__(self, law: Law) -> None:
        self._law = statement_of(law)
        self._runs = _compile(solve_steady_start(self._law))

    def run(self, mu: object, *coordinates: ArrayLike, cells: int) -> Array:
        """The fields (..., D) for one parameter, at physical `coordinates` that broadcast.

        In time, the longest axis has `cells`. A steady grid in x and y has `cells` squared in all.
        """
        problem = self._law.problem
        check_count("cells", cells, most=_MOST_CELLS[problem.domain.dimension])
        values, batch = problem.box.parse(mu)
        if batch:
            raise InputError("a run takes one parameter; loop over a batch, or use solve")
        problem.box.check(values, True, batch)
        points, runs = Points(problem, coordinates), self._runs
        unit = points.locate(values)[:, 0]
        if self._law.settles and problem.box.find_refused(values, False).any():
            runs = _compile(solve_steady_start_at(self._law, values[0]))
        runs.forget()
        places = np.column_stack([*unit])
        fields = runs.read(values[0], cells, places)
        if problem.background is not None:
            floored = add_floors(self._law, dict.fromkeys(self._law.vanishing, 0.0))
            fields = floored.complete(places, values[0], fields)
        return fields.reshape(*points.shape, -1)
