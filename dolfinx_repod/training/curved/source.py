"""A steady law on a mesh as a source of DG snapshots, under a flow along its walls."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ...maps.meshes.maps import MeshMaps
from ...options import to_record
from ...parameters.regression import Regression
from ...reduction.meshes.registering import Registrar
from ...reduction.registration.mapping import FittedMap
from ...results.norms import replace_zeros
from ...symbolic.tape import evaluate
from ...types import Array, Tree
from ..triangles.registering import choose_runs
from ..triangles.source import LawOnTriangles
from .meshing import CurvedMesher
from .scheme import CurvedScheme, CurvedWorkspace


class LawOnCurves(LawOnTriangles):
    """Its law has a `CurvedDomain`. Where DG does not suit, it raises `Unsuitable`."""

    scheme_kind, mesher_kind = CurvedScheme, CurvedMesher

    def register(self) -> FittedMap:
        work, options, box = cast(CurvedWorkspace, self.work), self.options.map, self.box
        if not options.registration:
            return work.build_identity()
        unit, usual = choose_runs(box)
        stage, unit = work.runs.stage(self.survey.cells), unit[:usual]

        def compute() -> Tree:
            mu, centres = box.from_unit(unit), stage.to_scaled(stage.sites.points.T).T
            found = work.attempt(
                lambda row: work.runs.read(mu[row], self.survey.cells, centres), mu, "marching"
            )
            work.require(len(found), len(mu))
            runs, rows = np.array([*found.values()])[:, :, None], list(found)
            sensors = self._sense(centres, mu[rows], runs)
            parts = stage, unit[rows], runs.__getitem__, sensors.__getitem__, options, work.team
            _, maps, fit, eigenvalues = Registrar(*parts).register()
            return {"maps": maps.to_tree(2), "fit": fit.to_tree(), "eigenvalues": eigenvalues}

        meshes = stage.mesh.points, work.runs.mesh(self.survey.cells).points
        name = work.name("map", unit, meshes, to_record(vars(options)))
        tree = compute() if options.has_own_stage else work.recall(name, compute)
        flow = MeshMaps.from_tree(tree["maps"], stage.sites).flows
        fit = Regression.from_tree(tree["fit"], len(box), len(flow.modes))
        parts = {"modes": flow.modes, "fit": fit, "eigenvalues": tree["eigenvalues"]}
        return replace(work.build_identity(), **parts, stage=stage, flow=flow)

    def _sense(self, points: Array, mu: Array, runs: Array) -> Array:
        """The sensors (n, k, 1, ·) of the `runs` at unit `points` (k, 2), of about unit spread."""
        problem = self.work.law.problem
        formulas = problem.sensor_formulas(self.options.map.sensor)
        found = [evaluate(formulas, problem.inputs(points, z, u[:, 0])).T for z, u in zip(mu, runs)]
        sensors = np.nan_to_num(found, posinf=0, neginf=0)
        return (sensors / replace_zeros(sensors.std(axis=1).max(axis=0)))[:, :, None]
