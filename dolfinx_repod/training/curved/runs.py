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
        self._domain = cast(CurvedDomain, law.problem.domain)
        self._runs, self._own = MeshRuns(law, scales, tick), CurvedMesh.from_domain(self._domain)
        self._meshes, self._stages = cache(self._build_mesh), cache(self._build_stage)
        self._settle = lru_cache(maxsize=256)(self._march_to_rest)

    def mesh(self, cells: int) -> CurvedMesh:
        """The triangles of the run on so many `cells`.

        They are small and even round each tip. Else a run has a lift of its own, which moves its
        shocks by several cells.
        """
        return self._meshes(_round(cells), len(self._own.tips) > 0)

    def stage(self, cells: int) -> MeshDomain:
        """A mesh as fine for the map's flow, which would shear small cells at a tip."""
        return self._stages(self._meshes(_round(cells), False))

    def _build_mesh(self, cells: int, tips: bool) -> CurvedMesh:
        return grade_evenly(self._own, 2 * cells**2, tips) if can_stretch() else self._own

    def _build_stage(self, mesh: CurvedMesh) -> MeshDomain:
        """The `mesh` as a user's own, with values in its cells."""
        domain, ends = self._domain, mesh.cells[:, triangle.FACET_ENDS]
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

    def _march_to_rest(self, row: tuple[float, ...], cells: int) -> Array:
        """The means (n, D) in the cells of `mesh(cells)`."""
        mu, own = np.array(row), self.mesh(cells)
        mesh = self._stages(own).mesh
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
        stage, means = self._stages(self.mesh(cells)), self._settle(tuple(mu), _round(cells))
        return stage.sites.build_stencil(stage.find_places(points.T)[0]) @ means
