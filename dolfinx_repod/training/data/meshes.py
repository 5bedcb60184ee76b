"""Another solver's runs on a mesh, which are read one at a time, as a source of snapshots.

Every site counts alike in an error, since a mesh is fine where its maker wants accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ...domain.films import keep_signs
from ...domain.meshes.sides import list_facets
from ...domain.meshes.sites import Sites
from ...domain.problem import Problem
from ...maps.meshes.maps import MeshMaps
from ...online.estimator import Estimator, combine_errors
from ...online.surrogate import Surrogate
from ...parallel import Workers
from ...reduction.budget import FIT
from ...reduction.meshes.basis import Note, Snapshots
from ...reduction.meshes.registering import Registrar, pick_probes
from ...reduction.options import ReductionOptions
from ...reduction.registration.mapping import FittedMap
from ...results.batch import SolutionBatch
from ...results.norms import find_relative_errors, replace_zeros
from ...rounding import NOISE
from ...sources.data.diagnostics import OUTLIER, judge_fit, name_outliers
from ...sources.data.meshes import MeshRuns
from ...spaces.meshes.space import MeshSpace
from ...symbolic.formula import name_values
from ...symbolic.tape import evaluate
from ...types import Array
from ..answers import Answer
from ..source import Errors, Reduction
from .judging import DataSource, Sample

UNUSED = (
    "degree max_cells templates most_templates norms continuous register pod sensor_style "
    "sensor_width map_order least_r_squared"
).split()
"""The settings and stages that have no effect on a mesh."""

_AIM = 2e-3
"""With no tolerance, the modes aim at this share of the runs' variation."""
_UNSEEN = 0.06
"""Of the variation, across a gap of one. A front does not move in proportion to a map's weights,
and runs that are placed symmetrically predict each other without showing that."""
_AT_ONCE = 2**25
"""The numbers of the snapshots that the workers hold at a time."""


class DataOnMeshes(DataSource):
    """The `runs` at the parameters `mu` (n, P), shared among `workers`."""

    ceiling = "the runs are too few, or modes limits it"
    power = 5 / 6
    """The error is then of order 5/4 in a gap: between a smeared front's 1 and the kernel's 3/2."""

    def __init__(
        self,
        problem: Problem,
        mu: Array,
        runs: MeshRuns,
        options: ReductionOptions,
        workers: Workers,
    ) -> None:
        super().__init__(problem, mu, options, workers)
        self._runs, self._domain = runs, runs.domain
        self._probes = pick_probes(len(runs.domain.sites), len(runs.domain.times))
        outer = _list_side_sites(runs.domain.sites)
        self._checked = np.r_[self._probes, outer[:: 1 + 4 * len(outer) // len(self._probes)]]

    def _evaluate(self, names: Sequence[str], row: int, values: Array, sites: Array) -> Array:
        """Quantities (k, frames, names), from the fields' `values` at some `sites` of a run."""
        domain, mu = self._domain, self.mu[row]
        if tuple(names) == self.problem.fields and self.problem.is_plain:
            return values
        points = domain.from_scaled(domain.pad(domain.deform(mu).points[sites, None], domain.times))
        inputs = {**name_values("u", np.moveaxis(values, -1, 0)), **name_values("mu", mu)}
        formulas = [self.problem.formula_of(name) for name in names]
        found = evaluate(formulas, {**inputs, **dict(zip(domain.inputs, points))})
        return np.nan_to_num(np.moveaxis(found, 0, -1), posinf=0, neginf=0)

    def measure_gaps(self) -> Array | None:
        """What the runs with meshes of their own lose on the common one, if there are any."""
        rows = list(self._runs.matching.shifts)
        return np.mean(self.workers.map(self._runs.measure_loss, rows), axis=0) if rows else None

    def register(self) -> FittedMap:
        """A first pass checks the runs, and gives the fields' sizes and how much they vary."""
        names, rows = self.options.map.sensor or self.problem.fields, range(len(self.mu))
        every = np.arange(len(self._domain.sites))

        def look(row: int) -> tuple[Array, Array]:
            run = self._runs.read(row)
            return run[self._checked], np.array([run.min(axis=(0, 1)), run.max(axis=(0, 1))])

        self._truths, ends = map(np.array, zip(*self.workers.map(look, rows)))
        self.gaps = self.measure_gaps()
        self._range = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
        truths = self._truths[:, : len(self._probes)]
        means = np.abs(truths).mean(axis=(1, 2), dtype=float)
        misses = np.abs(truths - truths.mean(axis=0)).mean(axis=(1, 2), dtype=float)
        self.variation = float(find_relative_errors(misses, means).max(axis=1).mean())
        self._sizes = replace_zeros(means.mean(axis=0))
        sensed = np.array([self._evaluate(names, k, truths[k], self._probes) for k in rows])
        scales = replace_zeros(sensed.std(axis=(1, 2)).max(axis=0))
        # What is the same in every run, such as the terrain, would only pin the map.
        scales[np.ptp(sensed, axis=0).max(axis=(0, 1)) <= NOISE * scales] = np.inf

        def sense(row: int) -> Array:
            return self._evaluate(names, row, self._runs.read(row), every) / scales

        parts = self._domain, self.unit, self._runs.read, sense, self.options.map, self.workers
        self._resampler, self._mesh_maps, fit, eigenvalues = Registrar(*parts).register()
        return FittedMap(np.eye(len(self._mesh_maps)), fit, eigenvalues)

    def discretise(self, maps: FittedMap) -> Reduction:
        self.maps = maps
        return self

    def __enter__(self) -> None:
        self._snapshots = Snapshots(self._domain, self._resampler, self._mesh_maps, self._sizes)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.close()

    def pull_back(self, mu: Array) -> None:
        self.pull_rows(range(len(self.mu)))

    def pull_rows(self, rows: range) -> None:
        a, size = self.maps.fit(self.unit), len(self._domain.sites) * self._truths[0, 0].size

        def pull(row: int) -> tuple[Array, Note]:
            return self._snapshots.pull_back(self._runs.read(row), a[row])

        step = max(_AT_ONCE // size, self.workers.size)
        for start in range(0, len(rows), step):
            for snapshot in self.workers.map(pull, rows[start : start + step]):
                self._snapshots.add(*snapshot)

    def compress(self, tighter: bool) -> Surrogate:
        allowed = self.aim * FIT.of(self.goal or _AIM * self.variation + 1e-6).modes
        space, fit, map_fit, alpha, eigenvalues = self._snapshots.compress(
            self.unit, self.options.basis, allowed
        )
        vars(space)["resampler"] = self._resampler
        training = {
            "samples": self.mu,
            "coefficients": alpha,
            "map_coefficients": self.maps.fit(self.unit),
            "eigenvalues": eigenvalues,
            "map_eigenvalues": self.maps.eigenvalues,
        }
        self.problem = keep_signs(self.problem, *self._range)
        estimator = Estimator(self.unit, np.zeros(len(alpha)))
        return Surrogate(
            self.problem, space, fit, map_fit, space.map_gradients, training, estimator
        )

    def calibrate(self, model: Surrogate) -> Errors:
        """Values that are right at a site are wrong in space if the site is misplaced."""
        errors = super().calibrate(model)
        if self._runs.matching.morph is None:
            return errors
        losses = self.workers.map(self._runs.measure_misplacement, range(len(self.mu)))
        rows = np.array([*map(self._sized.spread, losses)])
        return errors._replace(whole=combine_errors(errors.whole, rows))

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        model, gap = super().hyperreduce(model, errors), KDTree(self.unit).query(self.unit, [2])[0]
        least = _UNSEEN * self.variation * gap.mean() ** (1.5 * self.power) * bool(self._mesh_maps)
        estimator = replace(model.estimator, errors=model.estimator.errors.clip(least))
        return replace(model, estimator=estimator)

    def sample_run(self, row: int) -> Sample:
        domain, state = self._domain, self._truths[row].astype(float)
        points = domain.pad(domain.sites.points[self._checked, None], domain.times)
        weights = np.ones(len(self._probes) * len(domain.times))
        return Sample(points.reshape(len(points), -1).T, weights, state.reshape(-1, state.shape[2]))

    def tabulate(self, model: Surrogate, alpha: Array, a: Array, sample: Sample) -> Array:
        space, frames = cast("MeshSpace", model.space), np.arange(len(self._domain.times))
        return space.read_sites(alpha, a, self._checked, frames).reshape(sample.state.shape)

    def open_run(self, model: Surrogate, row: int) -> Answer:
        still = MeshMaps.identity(self._domain.sites)
        space = MeshSpace(self._domain, still, None, self._runs.read(row)[..., None])
        member = SolutionBatch(space, np.ones((1, 1)), np.ones((1, 0)))
        return Answer.of_member(model.problem, self.mu[row], member)

    def find_faults(self, model: Surrogate, errors: Array) -> list[str]:
        is_odd = errors.max() > max(OUTLIER * np.median(errors), self.variation / 2, NOISE)
        outliers = {int(errors.argmax()): errors.max()} if is_odd else {}
        return judge_fit(errors.mean(), self.variation) + name_outliers(model, outliers)


def _list_side_sites(sites: Sites) -> Array:
    """The points on the mesh's sides, or the cells beside them."""
    found = [list_facets(sites.mesh, name)[sites.in_cells].ravel() for name in sites.mesh.sides]
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *found]))
