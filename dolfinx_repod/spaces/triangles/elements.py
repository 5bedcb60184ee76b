"""One member on triangles as curved cells, for pictures and exports. See `parts.Elements`."""

from __future__ import annotations

import numpy as np

from ...types import Array
from .cells import Placement
from .patches import WHOLE, Patches
from .pieces import Pieces


class Triangles:
    """The deformed cells, cut at a periodic join; or the whole cells of the `reference` mesh."""

    cell = "triangle"

    def __init__(self, placement: Placement, reference: bool) -> None:
        self._placement, self._reference, self._domain = placement, reference, placement.domain
        self._patches = Patches(placement, None if reference else WHOLE)
        self.degree, self.field_degree = placement.cells.degree, placement.modes.degree

    def evaluate(self, local: Array) -> tuple[Array, Array, Array]:
        points, state = self._patches.evaluate(slice(None), local.T[..., None])
        if self._reference:
            return self.outline(local), self._domain.wrap(points.T).T, state
        return self._domain.from_scaled(points).T, points, state

    def outline(self, local: Array) -> Array:
        if not self._reference:
            return self._domain.from_scaled(self._patches.outline(local)).T
        unit = self._placement.maps.mesh.positions(local)
        return self._domain.from_unit(unit, self._placement.query.mu[0])

    def number_nodes(self, local: Array) -> tuple[Array, Array]:
        if not self._domain.periodic:
            return self._placement.maps.mesh.number_nodes(self.degree, local)
        each = np.arange(len(self._patches) * len(local))  # the cuts leave hanging nodes
        return each, each


class Intervals:
    """The pieces of the line along x on which the second scaled coordinate is at `place`."""

    cell = "interval"

    def __init__(self, placement: Placement, place: float, reference: bool) -> None:
        self._placement, self._reference = placement, reference
        self._pieces = Pieces(placement, 1, np.array([place]), np.zeros(1, dtype=int))
        self.degree, self.field_degree = placement.cells.degree, placement.modes.degree

    def evaluate(self, local: Array) -> tuple[Array, Array, Array]:
        points, state = self._pieces.evaluate(np.argsort(self._pieces.ends[0]), local)
        shown, maps = points, self._placement.maps
        if self._reference:
            flat, a = points.reshape(2, -1), self._placement.query.members.a
            cells = maps.inverse(a, np.zeros(flat.shape[1], dtype=int), flat)
            shown = maps.reference(*cells).reshape(points.shape)
        return self._placement.domain.from_scaled(shown[:1]).T, points, state

    def outline(self, local: Array) -> Array:
        return self.evaluate(local)[0]

    def number_nodes(self, local: Array) -> tuple[Array, Array]:
        """For the two ends of each interval."""
        each = np.arange(2 * len(self._pieces.line))
        return (each + 1) // 2, np.r_[0, each[1::2]]
