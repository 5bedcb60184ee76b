"""The marcher on its own: one run on a chosen grid, with no mesh, map or estimate."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_finite_array, check_count
from ..domain.meshes.domain import MeshDomain
from ..errors import InputError
from ..law.law import Law, statement_of
from ..law.positivity import add_floors
from ..law.scales import estimate_scales
from ..law.statement import Statement
from ..results.points import Points
from ..sources.finite_volume.meshes.runs import MeshRuns, RunEnvelope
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
        self._law = stated = statement_of(law)
        on_mesh = isinstance(stated.problem.domain, MeshDomain)
        self._runs = (
            MeshRuns(stated, estimate_scales(stated))
            if on_mesh
            else _compile(solve_steady_start(stated))
        )

    def _parse(self, mu: object) -> Array:
        values, batch = self._law.problem.box.parse(mu)
        if batch:
            raise InputError("a run takes one parameter; loop over a batch, or use solve")
        self._law.problem.box.check(values, True, batch)
        return values

    def run(self, mu: object, *coordinates: ArrayLike, cells: int | None = None) -> Array:
        """The fields (..., D) for one parameter, at physical `coordinates` that broadcast.

        In time, the longest axis has `cells`. A steady grid in x and y has `cells`² in all. A law
        on a mesh takes no `cells`.
        """
        problem, runs = self._law.problem, self._runs
        if not isinstance(runs, MeshRuns):
            check_count("cells", cells, most=_MOST_CELLS[problem.domain.dimension])
        elif cells is not None:
            raise InputError("this law is marched on the cells of its mesh, so leave cells out")
        values, points = self._parse(mu), Points(problem, coordinates)
        places = np.column_stack([*points.locate(values)[:, 0]])
        if isinstance(runs, MeshRuns):
            return runs.read(values[0], places).reshape(*points.shape, -1)
        if self._law.settles and problem.box.find_refused(values, False).any():
            runs = _compile(solve_steady_start_at(self._law, values[0]))
        runs.forget()
        fields = runs.read(values[0], cast(int, cells), places)
        if not problem.is_plain:
            floored = add_floors(self._law, dict.fromkeys(self._law.vanishing, 0.0))
            fields = floored.complete(places, values[0], fields)
        return fields.reshape(*points.shape, -1)

    def envelope(self, mu: object, level: float | None = None) -> RunEnvelope:
        """What all steps of a run on a mesh show: extremes, arrivals at a `level`, a balance."""
        if not isinstance(self._runs, MeshRuns) or self._law.steady:
            raise InputError("only a law in time on a mesh has an envelope; use solve for others")
        if level is not None and as_finite_array("level", level).ndim:
            raise InputError(f"level must be one number, not {level!r:.60}")
        threshold = np.inf if level is None else float(level)
        return self._runs.record(self._parse(mu)[0], np.zeros(0), level=threshold)[1]
