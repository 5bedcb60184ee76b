"""Another solver's runs on a mesh, which are read one at a time, as a source of snapshots.

The errors are each run's when both regressions go without it. Every site counts alike, since a mesh
is fine where its maker wants accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...domain.films import keep_signs
from ...domain.problem import Problem
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parallel import Workers
from ...reduction.budget import FIT
from ...reduction.grids.reading import replace_zeros
from ...reduction.left_out import predict_left_out
from ...reduction.meshes.basis import Snapshots
from ...reduction.meshes.registering import Registrar, pick_probes
from ...reduction.options import ReductionOptions
from ...reduction.registration.mapping import FittedMap
from ...results.norms import find_relative_errors
from ...rounding import NOISE, TINY
from ...sources.data.diagnostics import _OUTLIER, _judge_fit, _name_outliers
from ...sources.data.meshes import MeshRuns
from ...spaces.meshes.space import MeshSpace
from ...symbolic.formula import name_values
from ...symbolic.tape import evaluate
from ...types import Array
from ..source import Errors, Reduction, Source
from ..tolerance import Tolerance

UNUSED = (
    "degree max_cells templates most_templates norms continuous register pod sensor_style "
    "sensor_width map_order least_r_squared"
).split()
"""The settings and stages that have no effect on a mesh."""

_AIM = 2e-3
"""With no tolerance, the modes aim at this share of the runs' variation."""
_AT_ONCE = 2**25
"""The numbers of the snapshots that the workers hold at a time."""


class DataOnMeshes(Source, Reduction):
    """The `runs` at the parameters `mu` (n, P), shared among `workers`. They have one reduction."""

    truth = "one at a time, relative to the data"
    limit = "the runs are too few, or modes limits it"

    def __init__(
        self,
        problem: Problem,
        mu: Array,
        runs: MeshRuns,
        options: ReductionOptions,
        workers: Workers,
    ) -> None:
        self._problem, self._mu, self._runs, self._options = problem, mu, runs, options
        self._domain, self._unit, self._workers = runs.domain, problem.box.to_unit(mu), workers
        self._probes = pick_probes(len(runs.domain.sites), len(runs.domain.times))
        self.tolerance = Tolerance.of_fields(problem, options.tolerance or 1.0)
        self.is_judged = bool(options.tolerance)

    def _evaluate(self, names: Sequence[str], row: int, values: Array, sites: Array) -> Array:
        """Quantities (k, frames, names), from the fields' `values` at some `sites` of a run."""
        domain, mu = self._domain, self._mu[row]
        if tuple(names) == self._problem.fields and self._problem.is_plain:
            return values
        points = domain.from_scaled(domain.pad(domain.deform(mu).points[sites, None], domain.times))
        inputs = {**name_values("u", np.moveaxis(values, -1, 0)), **name_values("mu", mu)}
        formulas = [self._problem.formula_of(name) for name in names]
        found = evaluate(formulas, {**inputs, **dict(zip(domain.inputs, points))})
        return np.nan_to_num(np.moveaxis(found, 0, -1), posinf=0, neginf=0)

    def register(self) -> FittedMap:
        """A first pass checks the runs, and gives the fields' sizes and how much they vary."""
        names, every = (
            self._options.map.sensor or self._problem.fields,
            np.arange(len(self._domain.sites)),
        )

        def look(row: int) -> tuple[Array, Array, Array]:
            run = self._runs.read(row)
            spread = self._evaluate(names, row, run[self._probes], self._probes).std(axis=(0, 1))
            return run[self._probes], np.array([run.min(axis=(0, 1)), run.max(axis=(0, 1))]), spread

        self._truths, ends, spreads = map(
            np.array, zip(*self._workers.map(look, range(len(self._mu))))
        )
        self._range = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
        means = np.abs(self._truths).mean(axis=(1, 2), dtype=float)
        misses = np.abs(self._truths - self._truths.mean(axis=0)).mean(axis=(1, 2), dtype=float)
        self._variation = float(find_relative_errors(misses, means).max(axis=1).mean())
        self._sizes, scales = replace_zeros(means.mean(axis=0)), replace_zeros(spreads.max(axis=0))

        def sense(row: int) -> Array:
            return self._evaluate(names, row, self._runs.read(row), every) / scales

        parts = self._domain, self._unit, self._runs.read, sense, self._options.map, self._workers
        self._resampler, self._maps, fit, eigenvalues = Registrar(*parts).register()
        return FittedMap(np.eye(len(self._maps)), fit, eigenvalues)

    def discretise(self, maps: FittedMap) -> Reduction:
        self._fitted = maps
        return self

    def __enter__(self) -> None:
        self._snapshots = Snapshots(self._domain, self._resampler, self._maps, self._sizes)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.close()

    def choose_samples(self) -> Array:
        return self._mu

    def pull_back(self, mu: Array) -> None:
        a, size = self._fitted.fit(self._unit), len(self._domain.sites) * self._truths[0, 0].size

        def pull(row: int) -> tuple[Array, Array]:
            return self._snapshots.pull_back(self._runs.read(row), a[row])

        rows, step = range(len(a)), max(_AT_ONCE // size, getattr(self._workers, "size", 1))
        for start in rows[::step]:
            for snapshot in self._workers.map(pull, rows[start : start + step]):
                self._snapshots.add(*snapshot)

    def compress(self, tighter: bool) -> Surrogate:
        allowed = FIT.of(self._options.tolerance or _AIM * self._variation + 1e-6).modes
        space, fit, alpha, eigenvalues = self._snapshots.compress(
            self._unit, self._options.basis, allowed
        )
        vars(space)["resampler"] = self._resampler
        training = {
            "samples": self._mu,
            "coefficients": alpha,
            "map_coefficients": self._fitted.fit(self._unit),
            "eigenvalues": eigenvalues,
            "map_eigenvalues": self._fitted.eigenvalues,
        }
        self._problem = keep_signs(self._problem, *self._range)
        estimator = Estimator(self._unit, np.zeros(len(alpha)))
        return Surrogate(
            self._problem, space, fit, self._fitted.fit, space.map_gradients, training, estimator
        )

    def calibrate(self, model: Surrogate) -> Errors:
        own = (model.training[name] for name in ("coefficients", "map_coefficients"))
        count, errors = len(self._sizes), self._measure(model, *predict_left_out(model))
        self._floors = self._measure(model, *own)[:, :count].max(axis=1)
        self._derived = dict(zip(self._problem.derived, errors[:, count:].mean(axis=0)))
        return Errors(self._mu, np.tile(errors[:, :count], 2))

    def _measure(self, model: Surrogate, alpha: Array, a: Array) -> Array:
        """Each quantity's relative error (n, Q) in the runs, for their weights α and a."""
        space, names = cast("MeshSpace", model.space), list(self._problem.quantities)
        frames, count = np.arange(len(self._domain.times)), len(self._sizes)

        def compare(row: int) -> Array:
            both = (
                space.read_sites(alpha[[row]], a[[row]], self._probes, frames)[0],
                self._truths[row],
            )
            ours, truth = (self._evaluate(names, row, z, self._probes) for z in both)
            return np.abs([ours - truth, truth]).mean(axis=(1, 2), dtype=float)

        misses, means = np.stack(self._workers.map(compare, range(len(a))), axis=1)
        fields = find_relative_errors(misses[:, :count], means[:, :count])
        return np.hstack([fields, (misses / (means + 1e-30))[:, count:]])

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        worst = self.tolerance.worst_field(errors.whole)
        estimator = Estimator.from_data(
            self._unit, worst, self._unit, self._variation, self._floors
        )
        shares = {name: float(z / (worst.mean() + TINY)) for name, z in self._derived.items()}
        record = {"estimate_shares": self.tolerance.compare_quantities(errors.whole) | shares}
        return replace(model, estimator=estimator, record=record)

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        worst = self.tolerance.worst_field(errors.whole)
        is_odd = worst.max() > max(_OUTLIER * np.median(worst), self._variation / 2, NOISE)
        outliers = {int(worst.argmax()): worst.max()} if is_odd else {}
        return _judge_fit(worst.mean(), self._variation) + _name_outliers(model, outliers)
