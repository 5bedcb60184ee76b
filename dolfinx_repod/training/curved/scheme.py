"""The DG scheme of a law on a mesh, with its rough runs and its identity map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from ...domain.meshes.curved import CurvedDomain
from ...maps.meshes.maps import MeshMaps
from ...reduction.meshes.following import FlowMap
from ...reduction.registration.mapping import FittedMap
from ...reduction.snapshots import project_function, wrap_state
from ...results.solution import Solution
from ...types import Array
from ..answers import Answer
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..options import Options
from ..survey import Plan
from ..triangles.solver import Scheme
from ..workspace import Workspace
from .runs import FINEST, RoughRuns


@dataclass(frozen=True, eq=False)
class CurvedWorkspace(Workspace):
    runs: RoughRuns  # type: ignore[assignment]
    has_fine_runs = False

    @property
    def domain(self) -> CurvedDomain:
        return cast(CurvedDomain, self.law.problem.domain)

    def build_identity(self, only: Array | None = None) -> FlowMap:
        """The map that only curves the cells and shapes them; see `FlowMap` for `only`."""
        box, domain = self.law.problem.box, self.domain
        still, flow = FittedMap.identity(len(box)), MeshMaps.identity(domain.sites).flows
        parts = still.modes, still.fit, still.eigenvalues
        return FlowMap(*parts, stage=domain, flow=flow, box=box, only=only)

    def march(self, mu: Array, cells: int) -> Answer:
        """Outputs are taken of its projection on its own triangles."""
        read, unit = partial(self.runs.read, mu, cells), self.law.problem.box.to_unit(mu[None])

        def solution() -> Solution:
            mesh = self.runs.mesh(cells)
            displacement = self.build_identity(mu).follow(mesh, 1)(unit)[0]
            state = project_function(read, mesh, 1, displacement)
            member = wrap_state(mesh, state, displacement, np.ones(state.shape[-1]))
            return Answer.of_member(self.problem, mu, member).solution()

        return Answer(mu, read, solution)


@dataclass(frozen=True, eq=False)
class CurvedScheme(Scheme):
    def open_workspace(self, team: Team, store: Store, clock: Clock) -> CurvedWorkspace:
        guess = self.guess if self.options.guess else None
        runs = RoughRuns(self.law, self.data_scales, clock.check, guess, store)
        return CurvedWorkspace(self.law, self.data_scales, runs, team, store, clock)

    def plan_survey(self, options: Options) -> Plan:
        plan, project = super().plan_survey(options), self.law.problem.domain.project
        return plan._replace(
            cells=FINEST, few=project(plan.few), spread=lambda cells: project(plan.spread(cells))
        )
