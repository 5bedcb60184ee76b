"""Mesh a `CurvedDomain`. No run is fine enough to judge DG there, so meshes measure each other.

The probes' solutions show how thin a front's cells must be. The guides' rough runs keep some cells
where only other parameters have a front, as on an airfoil's lower side.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ...reduction.options import MeshOptions
from ...reduction.registration.mapping import FittedMap
from ...reduction.snapshots import Snapshots
from ...sources.dg.outlining import fill_walls, grade_evenly
from ...sources.dg.remeshing import can_stretch, stretch_to
from ...spaces.triangles.curved.mesh import CurvedMesh
from ...spaces.triangles.mesh import Mesh
from ...types import Array, Tree
from ..source import Unsuitable
from ..triangles.meshing import Discretisation, Mesher
from ..workspace import Workspace
from .runs import COARSEST
from .scheme import CurvedWorkspace

_RIM_WEIGHT, _RIM_DEPTH = 15, 0.025
"""Cells on the sides count so much more, down to this depth in the measure of the user's cells.

The tolerance holds on the sides too, and a layer of wrong entropy clings to a wall from its nose.
"""


@dataclass(frozen=True, eq=False)
class CurvedMesher(Mesher):
    @property
    def work(self) -> CurvedWorkspace:
        return cast(CurvedWorkspace, self.marched.work)

    @staticmethod
    def build_identity(work: Workspace, only: Array | None = None) -> FittedMap:
        return cast(CurvedWorkspace, work).build_identity(only)

    @staticmethod
    def build_first_mesh(work: Workspace, options: MeshOptions) -> Mesh:
        """The user's cells, so many that are graded as theirs, or those of the roughest run."""
        work = cast(CurvedWorkspace, work)
        if options.adapts:
            return work.runs.mesh(COARSEST)
        own = CurvedMesh.from_domain(work.domain)
        return own if options.cells is None else grade_evenly(own, options.cells)

    def measure(self, mesh: Mesh, maps: FittedMap) -> Discretisation:
        """It is compared with a mesh of a quarter of the cells, or without Gmsh four times."""
        mesh = cast(CurvedMesh, mesh)
        if can_stretch():
            found = self.probe(
                mesh, maps, self.probe(grade_evenly(mesh, len(mesh) // 4), maps, None)
            )
        else:
            found = self.probe(mesh, maps, None)
            gains = self.probe(mesh.refine(), maps, found).gains
            errors = found.probes.modal_indicator()[:, None] * gains
            found = replace(
                found, errors=errors, used=self.survey.tolerance.used(errors), gains=gains
            )
        return replace(found, limit="the mesh is fixed")

    def _choose_background(self, last: Mesh | None) -> Mesh:
        if not can_stretch():
            raise Unsuitable("Gmsh is missing, so no mesh can be adapted; install python-gmsh")
        return self.work.runs.mesh(self.survey.cells) if last is None else last.refine()

    def _find_hessians(self, background: Mesh, maps: FittedMap, solved: Snapshots | None) -> Array:
        stage = self.work.runs.mesh(self.survey.cells)
        if maps not in self._marched_hessians:
            self._marched_hessians[maps] = self._average_hessians(
                stage, maps, None, self.survey.cells
            )
        marched = stage.simplices.interpolate(
            self._marched_hessians[maps], stage.simplices.locate(background.points, 0.0)[0]
        )
        if solved is None:
            return marched
        return marched + self._average_hessians(background, maps, solved, self.survey.cells)

    @cached_property
    def _marched_hessians(self) -> dict[FittedMap, Array]:
        return {}

    def _fill(
        self, background: Mesh, hessians: Array, cells: int, longest: float, thinnest: float
    ) -> Mesh:
        background = cast(CurvedMesh, background)
        rim = KDTree(background.middles[background.twins < 0])
        density = self.work.domain.measure_density(background.points)
        depths = rim.query(background.points)[0] * np.sqrt(density) / _RIM_DEPTH
        hessians = hessians * (1 + _RIM_WEIGHT * np.exp(-depths))[:, None, None]
        return stretch_to(background, hessians, cells, longest, thinnest, fill_walls)

    def _read_mesh(self, tree: Tree) -> Mesh:
        return CurvedMesh.read(tree, self.work.domain)
