"""A law's rough runs, on meshes that are graded as the user's is, however fine that is."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache
from typing import cast

import numpy as np

from ...domain.meshes.curved import CurvedDomain
from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.mesh import Mesh
from ...domain.meshes.sites import Sites
from ...law.features import Feature
from ...law.scales import Scales
from ...law.statement import Statement
from ...sources.dg.outlining import grade_evenly
from ...sources.dg.remeshing import can_stretch
from ...sources.finite_volume.meshes.runs import MeshRuns
from ...spaces.triangles import triangle
from ...spaces.triangles.curved.mesh import CurvedMesh
from ...types import Array
from ..cluster.store import Store, digest

FINEST = 64
"""Of a run, whose mesh has twice the square of so many triangles. It shows a front's place."""
COARSEST = 16
"""This run starts from the guess, and each finer one from the last."""


def _round(cells: int) -> int:
    return int(2 ** round(np.log2(np.clip(cells, COARSEST, FINEST))))


class RoughRuns:
    """As `finite_volume.runs.Runs`, for a law on a `CurvedDomain`."""

    def __init__(
        self,
        law: Statement,
        scales: Scales,
        tick: Callable[[], None],
        guess: Callable[[Array, Array], Array] | None,
        store: Store,
    ) -> None:
        self.law, self.finest, self._guess, self._store = law, FINEST, guess, store
        self._name = digest(law)
        self._domain, self._runs = (
            cast(CurvedDomain, law.problem.domain),
            MeshRuns(law, scales, tick),
        )
        self._meshes, self._stages = cache(self._build_mesh), cache(self._build_stage)
        self._settle = lru_cache(maxsize=256)(self._march_to_rest)

    def mesh(self, cells: int) -> CurvedMesh:
        """The triangles of the run on so many `cells`."""
        return self._meshes(_round(cells))

    def stage(self, cells: int) -> MeshDomain:
        """The same as a user's mesh, with values in its cells."""
        return self._stages(_round(cells))

    def _build_mesh(self, cells: int) -> CurvedMesh:
        own = CurvedMesh.from_domain(self._domain)
        # A flow's velocities are smooth from cell to cell, so would shear the small ones at a tip.
        return grade_evenly(own, 2 * cells**2, tips=False) if can_stretch() else own

    def _build_stage(self, cells: int) -> MeshDomain:
        mesh, domain = self.mesh(cells), self._domain
        ends = mesh.cells[:, triangle.FACET_ENDS]
        sides = {name: ends[mesh.sides == k] for k, name in enumerate(domain.stated)}
        sites = Sites(Mesh(domain.from_scaled(mesh.points.T).T, mesh.cells, sides), True)
        return MeshDomain(domain.axes, domain.bounds, sites=sites, times=domain.times)

    def count_updates(self, cells: int, scales: Scales) -> float:
        return float(cells**3)

    def most_cells(self, updates: float, scales: Scales) -> int:
        return self.finest

    def count_cells_to_see(self, feature: Feature) -> int:
        return 0

    def start(self, mu: Array, cells: int) -> Array | None:
        """The user's guess (n, D), if there is one."""
        if self._guess is None:
            return None
        return self._guess(self.mesh(cells).corners.mean(axis=1), mu)

    def settle(self, mu: Array, cells: int) -> Array:
        """The means (n, D) in the cells of `stage(cells)`."""
        return self._settle(tuple(mu), _round(cells))

    def _march_to_rest(self, row: tuple[float, ...], cells: int) -> Array:
        mu, mesh, own = np.array(row), self.stage(cells).mesh, self.mesh(cells)
        if self._domain.moves:
            mesh = mesh.move(self._domain.from_unit(own.points, mu))
        name = f"run-{digest(self._name, mesh.points, mu, start := self.start(mu, cells))}"
        if (stored := self._store.get(name)) is None:
            if cells > COARSEST:
                start = self.read(mu, cells // 2, own.corners.mean(axis=1))
            self._store.put(name, stored := {"means": self._runs.settle(mu, mesh, start)})
        return stored["means"]

    def read(self, mu: Array, cells: int, points: Array) -> Array:
        """The fields (k, D) at unit `points` (k, 2)."""
        stage = self.stage(cells)
        return stage.sites.build_stencil(stage.find_places(points.T)[0]) @ self.settle(mu, cells)
