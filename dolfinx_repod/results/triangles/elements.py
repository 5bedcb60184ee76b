"""One solution as curved elements that share no nodes, for pictures and exports."""

from __future__ import annotations

import numpy as np

from ...types import Array
from ..reader import Reader
from ..rows import SolutionRows
from .cells import Placement
from .measures import MIDDLE
from .patches import WHOLE, Patches
from .pieces import Pieces


class Elements:
    """Triangles that cover the domain; or intervals in order, for x alone or at one scaled `time`.

    The triangles are the deformed cells, cut at a periodic join unless they are to stay `whole`.
    Their positions have the `degree`, and the fields are about of the `field_degree`.
    """

    def __init__(
        self, solution: SolutionRows, action: str, time: Array | None = None, whole: bool = False
    ) -> None:
        self.member, self._problem = solution.require_single(action), solution.problem
        self._mu, self._whole, domain = solution.mu[0], whole, solution.problem.domain
        self._hide = solution.hide
        placement = Placement.of(self.member, solution.mu, domain)
        self.degree, self.field_degree = placement.cells.degree, self.member.space.degree
        self.dimension = 1 if domain.is_line or time is not None else 2
        if self.dimension == 1:
            self._pieces = Pieces(placement, 1, MIDDLE if time is None else time.reshape(1))
        else:
            self._patches = Patches(placement, None if whole else WHOLE)

    def _to_physical(self, points: Array) -> Array:
        domain = self._problem.domain
        return (domain.bounds[:, 0] + domain.lengths * points.T)[..., : self.dimension]

    def evaluate(self, local: Array, *names: str) -> tuple[Array, Array]:
        """Physical points (elements, k, dimension) and quantities (elements, k, names).

        `local` (k, dimension) is on the unit interval or triangle.
        """
        if self.dimension == 1:
            points, state = self._pieces.evaluate(np.argsort(self._pieces.ends[0]), local)
        else:
            points, state = self._patches.evaluate(local)
        wrapped = self._problem.domain.wrap(points.T).T if self._whole else points
        values = Reader.of(self._problem, *names)(self._mu, state, wrapped)
        return self._to_physical(points), self._hide(values.T, names, wrapped.swapaxes(1, 2))

    def outline(self, local: Array) -> Array:
        """The physical points (cells, k, 2) at `local` (k, 2) of the triangles' uncut cells."""
        return self._to_physical(self._patches.outline(local))
