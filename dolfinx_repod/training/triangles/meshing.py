"""Mesh: stretched triangles that follow the registered fronts, as few as meet the tolerance.

Each round takes the mean Hessian of some marched runs under their maps, remeshes on it, and tries
the full model at two probes. A round can only make a front's cells a few times thinner than those
that it was seen on, so even the right number of cells takes two or three. This stage is ours.

Where no run is fine enough to be a reference, the probes' own solutions guide the next mesh, and
two meshes measure each other. Fronts narrow from one mesh to the next, so the distance between the
two solutions is e_coarse − e_fine. The ratio of those errors lies between that of the modal
indicators and that of the fronts' widths, and is taken as their geometric mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from ...errors import spell
from ...reduction import budget
from ...reduction.options import MeshOptions
from ...reduction.registration.mapping import FittedMap
from ...reduction.snapshots import Snapshots
from ...sources.dg.remeshing import remesh
from ...spaces.triangles import triangle
from ...spaces.triangles.mesh import Mesh
from ...spaces.triangles.metric import SHORTEST, build_vertex_average, recover_hessian
from ...types import Array, Tree
from ..cluster.store import digest
from ..source import Unsuitable
from ..survey import Survey
from ..workspace import Workspace
from . import references as truth
from .choosing import choose_references
from .references import MarchedReferences
from .solver import build_first_mesh
from .solving import FiniteVolumes, FullModel

_FIRST_CELLS, _FIRST_BACKGROUND = 1000, 32
"""The first mesh, and the squares along a side of the one whose refinement shows it the runs."""

_PER_ROW = 16
"""A strip is one row of cells, so its first mesh has this many times fewer."""

_WIDEST, _TIGHT = 3e-3, 8e-3
"""The first mesh's fronts are this wide, which is not worth trying under that tolerance."""

_RATE, _GROWTH = 1.5, (1.2, 2.0)
"""The error falls about as this power of the cells, which grow within these factors a round."""

_HOPELESS = 4
"""DG on trial stops early if it seems to need this many times the moderate size."""

_MODERATE = 130_000
"""The most unknowns of DG on trial. Such a solve takes some seconds and under a gigabyte."""

_FRONT, _NARROWING, _SLACK = 0.1, (0.3, 1.0), 0.7
"""A front's error is in proportion to its width, which is that quantile of the cells' heights.

A round narrows it as the error asks, within these limits, and with some slack. Cells that are
thinner still would stall Newton's method, and make the modes ring where the map misses a front.
"""

_LONGEST = (0.2, 0.1)
"""The longest cell, and the same if the map's interpolant folds on such cells."""

_DISTINCT = 0.8
"""Two meshes measure each other only if the modal indicator fell to this share or less."""


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A `mesh`, the `maps` as it can hold them, and the full model's `probes` on it.

    The rows of `errors` are theirs against the true solution, and `used` is the share of the
    tolerance that more cells would lower. `limit` says what stopped the mesh short of its aim, if
    anything. `gains` turn the modal indicator into errors, if two meshes measured each
    other.
    """

    mesh: Mesh
    maps: FittedMap
    probes: Snapshots
    errors: Array
    used: float
    limit: str = ""
    gains: Array | None = None


@dataclass(frozen=True, eq=False)
class Mesher:
    """Fits meshes to a `full` model. `guides` (n, P) are the parameters whose runs shape them.

    Without `references`, meshes measure each other. `keep` is told of each mesh that was tried.
    """

    full: FullModel
    references: MarchedReferences | None
    guides: Array
    max_cells: int
    keep: Callable[[Discretisation], None] = lambda _: None

    @property
    def marched(self) -> FiniteVolumes:
        return self.full.marched

    @property
    def work(self) -> Workspace:
        return self.marched.work

    @property
    def survey(self) -> Survey:
        return self.marched.survey

    @staticmethod
    def build_identity(work: Workspace, only: Array | None = None) -> FittedMap:
        """The map that moves no front: over the box, or `only` at one parameter (P,)."""
        return FittedMap.identity(len(work.law.problem.box), work.law.problem.domain.periodic)

    @staticmethod
    def build_first_mesh(work: Workspace, options: MeshOptions) -> Mesh:
        return build_first_mesh(work.law.problem.domain, options)

    def measure(self, mesh: Mesh, maps: FittedMap) -> Discretisation:
        """The full model's error on a `mesh` that is not to be adapted."""
        return replace(self.probe(mesh, maps, None), limit="the mesh is fixed")

    def adapt(self, maps: FittedMap, aim: float, last: Discretisation | None) -> Discretisation:
        """Refine from the `last` mesh, or from nothing, until it uses the share `aim`."""
        if last is None:
            tight = self.survey.tolerance.relative < _TIGHT and self.references is not None
            first = _FIRST_CELLS // (_PER_ROW if self.work.law.problem.domain.is_line else 1)
            cells = min(first, self.max_cells)
            mesh = self._remesh(None, maps, cells, SHORTEST if tight else _WIDEST, None)
            if tight:
                cells = min(2 * first, self.max_cells)
                mesh = self._remesh(mesh, maps, cells, SHORTEST, None)
            self._check_size(len(mesh), 0.0)
            last = self.probe(mesh, maps, None)
        best, stalled, ceiling = last, 0, f"{spell('max_cells')}={self.max_cells} is reached"
        while last.used > budget.MESH_ENOUGH * aim:
            needed = len(last.mesh) * (last.used / aim) ** (1 / _RATE)
            fewest, most = (factor * len(last.mesh) for factor in _GROWTH)
            cells = int(np.clip(needed, fewest, most))
            self._check_size(cells, needed if np.isfinite(needed) else 0.0)
            if self._is_largest(last):
                return replace(last, limit=ceiling)
            if stalled == 2:
                return replace(best, limit="more cells did not lower it")
            cells = min(cells, self.max_cells)
            width = np.quantile(last.mesh.widths, _FRONT) * np.clip(aim / last.used, *_NARROWING)
            solved = last.probes if self.references is None else None
            mesh = self._remesh(last.mesh, maps, cells, float(f"{_SLACK * width:.1e}"), solved)
            before, last = last, self.probe(mesh, maps, last)
            stalled = stalled + 1 if not last.used < 0.95 * before.used else 0
            best = last if last.used < 0.95 * best.used or not np.isfinite(best.used) else best
        # The marcher's runs can still be made finer, but DG would only solve everything again.
        is_final = self._is_largest(last) and not isinstance(self.full, FiniteVolumes)
        return replace(last, limit=ceiling) if is_final else last

    def _is_largest(self, found: Discretisation) -> bool:
        """Whether a measured mesh has `max_cells`, to within the eighth that Gmsh may miss by."""
        return len(found.mesh) >= 0.88 * self.max_cells and bool(np.isfinite(found.used))

    def tighten(self, last: Discretisation, aim: float, used: float) -> tuple[Mesher, float]:
        """The mesher and the aim that follow the `last` mesh, on which too much was `used`."""
        full = self.full
        survey = self.survey
        tighter = max(budget.MARGIN / used * budget.FINER, 0.5)
        lower = min(aim, last.used / budget.MESH_ENOUGH) * tighter
        if not isinstance(full, FiniteVolumes):
            return self, lower
        cells = full.cells / tighter ** (1 / np.log2(survey.gain))
        full = replace(full, cells=min(int(cells), survey.most_cells))
        references = choose_references(self.work, survey, full, True)
        return replace(self, full=full, references=references), lower

    def probe(self, mesh: Mesh, maps: FittedMap, last: Discretisation | None) -> Discretisation:
        """The full model's error on `mesh`. `last` is the mesh before it."""
        work, survey, degree = self.work, self.survey, self.marched.degree
        maps = maps.follow(mesh, degree)
        solve = self.full.solve
        if last is not None and not isinstance(self.full, FiniteVolumes):
            solve = partial(self.full.solve, coarse=last.probes)
        probes = solve(mesh, maps, survey.probes, f"{len(mesh)} cells")
        work.require(len(probes), len(survey.probes))
        answers, gains = truth.read_snapshots(work, probes), None
        if self.references is None:
            gains = self._compare_meshes(probes, last)
            errors = probes.modal_indicator()[:, None] * gains
        else:
            known = self.references.prepare(probes.mu)
            kept = [(row == known).all(axis=1).any() for row in probes.mu]
            errors = self.references.measure(known, list(compress(answers, kept)))
        used, limit = survey.tolerance.used(errors) if np.isfinite(errors).all() else np.inf, ""
        if isinstance(self.full, FiniteVolumes):  # more cells cannot mend the run itself
            floor = survey.predict_use(self.full.cells)
            used = (
                float(probes.modal_indicator().mean()) / survey.tolerance.relative / max(floor, 1)
            )
            if work.law.problem.decoded and not len(maps.modes):  # a smooth river does not ring
                whole = survey.tolerance.used(errors)
                used = min(used, whole * budget.PROJECTION / budget.FROM_SOLVES.mesh)
            limit = survey.ceiling if floor > 1 else ""
        if np.isfinite(used):
            error = survey.tolerance.worst_field(errors).mean()
            work.report(f"{len(mesh)} cells: the full model's error is {error:.1e}")
        found = Discretisation(mesh, maps, probes, errors, used, limit, gains)
        self.keep(found)
        return found

    def _compare_meshes(self, probes: Snapshots, last: Discretisation | None) -> Array:
        unknown = np.full_like(self.survey.gains, np.inf)
        if last is None or not np.array_equal(last.probes.unit, probes.unit):
            return unknown
        coarse, fine = (found.modal_indicator().mean() for found in (last.probes, probes))
        if fine > _DISTINCT * coarse and last.gains is not None and np.isfinite(last.gains).all():
            return last.gains
        better = truth.tabulate_references(self.work, self.survey, probes)
        worse = truth.read_snapshots(self.work, last.probes)
        distances = truth.measure_distances(self.work, self.survey, better, worse)
        wide, narrow = (np.quantile(found.mesh.widths, _FRONT) for found in (last, probes))
        ratio = np.sqrt(coarse / fine * max(wide / narrow, coarse / fine))
        return distances.mean(axis=0) / (max(ratio, 1 / _DISTINCT) - 1) / fine

    def _check_size(self, cells: int, needed: float) -> None:
        if self.full.most_steps is None:
            return
        moderate = _MODERATE // (triangle.size(self.marched.degree) * len(self.work.law.state))
        if min(cells, self.max_cells) > moderate or needed > _HOPELESS * moderate:
            raise Unsuitable(f"it would need more than {moderate:,} cells")

    def _remesh(
        self,
        last: Mesh | None,
        maps: FittedMap,
        cells: int,
        thinnest: float,
        solved: Snapshots | None,
    ) -> Mesh:
        """A mesh for the guides' runs, or the `solved` probes, as they look on `last` refined."""
        work, marched = self.work, self.marched
        work.clock.check(work.team.comm)
        background, mu = self._choose_background(last), self.guides if solved is None else solved.mu

        def compute(longest: float) -> Tree:
            hessians = self._find_hessians(background, maps, solved)
            build = partial(self._fill, background, hessians, cells, longest, thinnest)
            return work.team.once(work.clock.watch()(build), "meshing").to_tree()

        source = marched.cells if solved is None else digest(solved.states)
        seen = mu, maps(work.law.problem.box.to_unit(mu)), source, self.survey.tolerance.sizes
        for longest in _LONGEST:
            name = work.name("mesh", background.to_tree(), seen, cells, thinnest, longest)
            mesh = self._read_mesh(work.recall(name, partial(compute, longest)))
            if maps.is_bijective_on(mesh, marched.degree):
                break
        return mesh

    def _choose_background(self, last: Mesh | None) -> Mesh:
        domain = self.work.law.problem.domain
        return (last or Mesh.uniform(_FIRST_BACKGROUND, _FIRST_BACKGROUND, domain)).refine()

    def _find_hessians(self, background: Mesh, maps: FittedMap, solved: Snapshots | None) -> Array:
        # A run whose fronts are narrower than the background's cells could slip between them.
        grid = min(self.marched.cells, int(2 / np.quantile(background.heights, 0.05)))
        return self._average_hessians(background, maps, solved, grid)

    def _average_hessians(
        self, background: Mesh, maps: FittedMap, solved: Snapshots | None, grid: int
    ) -> Array:
        """Those of the `solved` probes, or else of the guides' runs on a `grid`."""
        work, mu = self.work, self.guides if solved is None else solved.mu
        average, places = build_vertex_average(background), background.corners.mean(axis=1)

        def curvature(row: int) -> Array:
            moved = maps.carry(work.law.problem.box.to_unit(mu[row]), places)
            if solved is None:
                values = work.runs.read(mu[row], grid, moved)
            else:
                values = solved.member(row).tabulate(moved.T)[0]
            return recover_hessian(background, average @ (values / self.survey.tolerance.sizes))

        found = work.attempt(curvature, mu, "meshing")
        work.require(len(found), len(mu))
        return np.mean(list(found.values()), axis=0)

    def _fill(
        self, background: Mesh, hessians: Array, cells: int, longest: float, thinnest: float
    ) -> Mesh:
        return remesh(background, hessians, cells, longest, thinnest, self.work.law.problem.domain)

    def _read_mesh(self, tree: Tree) -> Mesh:
        return Mesh.from_tree(tree)
