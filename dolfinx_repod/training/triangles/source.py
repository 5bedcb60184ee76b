"""A law as a source of runs on triangles, from DG or from the marcher."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import NumericalError
from ...law.statement import Statement
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...reduction.registration.mapping import FittedMap
from ...sources.dg.remeshing import can_stretch
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..marched import LawSource
from ..options import Options
from ..survey import survey_law
from .choosing import Choice, choose_references
from .meshing import Discretisation, Mesher
from .reducing import MeshReduction
from .references import MarchedReferences
from .registering import register_runs
from .solver import Scheme, Solver, discretise
from .solving import FiniteVolumes, FullModel, Galerkin

_MOST_GUIDES = 9
"""The samples whose runs shape the mesh."""

_LOOSER = 5
"""Newton's method stops this much sooner in a steady plane flow. There a shock flickers between
thin cells, by a few percent of the tolerance, for as many steps again as it took to get there.
"""


class LawOnTriangles(LawSource):
    """Its `solver` holds matrices, which `close` frees."""

    scheme_kind, mesher_kind = Scheme, Mesher

    def __init__(
        self, law: Statement, options: Options, team: Team, store: Store, clock: Clock
    ) -> None:
        scheme = discretise(law, options.scheme, self.scheme_kind)
        box, domain = law.problem.box, law.problem.domain
        work = scheme.open_workspace(team, store, clock)
        if options.mesh.adapts and not can_stretch():
            team.say("Gmsh is missing, so cells are bisected; python-gmsh would need far fewer")
        mu = box.draw(designs.survey_points(len(box)))
        survey = survey_law(work, mu, scheme.plan_survey(options))
        super().__init__(work, survey, options)
        self.solver = Solver(scheme, survey.scales, team, store)
        looser = _LOOSER if domain.steady and not domain.is_line else 1
        precision = budget.choose_precision(looser * survey.tolerance.finest)
        self.choice = Choice(work, survey, self.solver, options, precision)
        self._identity = self.mesher_kind.build_identity(work)
        self._meshes: list[Discretisation] = []

    def close(self, model: Surrogate) -> Surrogate:
        self.solver.release()
        return super().close(model)

    def register(self) -> FittedMap:
        if not self.options.loop.solve_again:  # the snapshots are registered once they are solved
            return self._identity
        accuracy = budget.FROM_SOLVES.map * self.tolerance.relative
        return register_runs(self.work, self.survey, self.options.map, accuracy)

    def discretise(self, maps: FittedMap) -> MeshReduction:
        full = self.choice.full
        aim = budget.FROM_SOLVES.mesh if isinstance(full, Galerkin) else budget.PROJECTION
        references = choose_references(self.work, self.survey, full, self.options.mesh.adapts)
        return self._adapt(maps, self._make_mesher(full, references), aim, None)

    def _adapt(
        self, maps: FittedMap, mesher: Mesher, aim: float, last: Discretisation | None
    ) -> MeshReduction:
        """On a mesh that uses the share `aim`, refined from the `last`."""
        if self.options.mesh.adapts:
            found = mesher.adapt(maps, aim, last)
        else:
            found = mesher.measure(mesher.build_first_mesh(self.work, self.options.mesh), maps)

        def refine(used: float) -> MeshReduction:
            return self._adapt(maps, *mesher.tighten(found, aim, used), found)

        return MeshReduction(self, self.choice, mesher, found, self.options, refine)

    def _make_mesher(self, full: FullModel, references: MarchedReferences | None) -> Mesher:
        unit = designs.first_samples(len(self.box))
        guides = self.box.draw(np.vstack([unit[:1], unit[1:][1 - _MOST_GUIDES :]]))
        return self.mesher_kind(
            full, references, guides, self.options.mesh.max_cells, self._meshes.append
        )

    def fall_back(self, failure: NumericalError) -> None:
        self.choice.fall_back(failure)

    def stop(self) -> str:
        self.choice.reason = super().stop()
        return self.choice.reason

    def draft(self, maps: FittedMap | None) -> MeshReduction:
        """A few cheap runs, on the latest mesh."""
        work, survey, options = self.work, self.survey, self.options
        full = FiniteVolumes(work, survey, self.solver.degree, survey.cells)
        references = MarchedReferences(work, survey, survey.cells)
        mesh = self.mesher_kind.build_first_mesh(work, options.mesh)
        mesh = self._meshes[-1].mesh if self._meshes else mesh
        mesher = self._make_mesher(full, references)
        found = mesher.probe(mesh, maps or self._identity, None)
        mapped = replace(options, loop=replace(options.loop, solve_again=True))
        return MeshReduction(self, self.choice, mesher, found, mapped, None)
