"""One solution as its space's cells with quantities on them, for pictures and exports."""

from __future__ import annotations

import numpy as np

from ..types import Array
from .reader import Reader
from .rows import SolutionRows


class View:
    """The quantities `names` on the `elements` of the whole domain, or of one physical `time`."""

    def __init__(
        self,
        solution: SolutionRows,
        names: tuple[str, ...],
        time: float | None = None,
        reference: bool = False,
    ) -> None:
        domain, self._reader = solution.problem.domain, Reader.of(solution.problem, *names)
        if time is not None:
            time = float(domain.scale_along(len(domain.axes) - 1, time))
        [(space, query)] = solution.list_queries(self._reader)
        self.dimension = domain.dimension
        self._solution, self.elements = solution, space.list_elements(query, time, reference)

    def evaluate(self, local: Array) -> tuple[Array, Array]:
        """Physical points (*cells, k, 1 or 2) and quantities (names, *cells, k) at `local`."""
        places, points, state = self.elements.evaluate(local)
        values = self._reader(self._solution.mu[0], state, points)
        self._solution.hide(np.moveaxis(values, 0, -1), self._reader.names, points)
        return places, np.moveaxis(values, 1, -1)
