"""Another solver's runs with one or two axes, as a source of snapshots on triangles.

The errors are those of leave-one-out cross-validation of both regressions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...domain.films import keep_signs
from ...domain.mask import Mask
from ...domain.problem import Problem
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parallel import ALONE, Workers
from ...reduction.basis import build_basis
from ...reduction.budget import FIT, Budget
from ...reduction.left_out import predict_left_out
from ...reduction.options import ReductionOptions
from ...reduction.registration.choosing import choose_map, cross_validate
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.options import MapOptions
from ...sources.data.accuracy import estimate_grid_error, measure_field_errors
from ...sources.data.dataset import Dataset
from ...sources.data.diagnostics import diagnose_fit, measure_data_variation
from ...sources.data.pipeline import build_mesh, register_data, resample, subtract_background
from ...sources.data.runs import Runs
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from ..source import Errors, Reduction, Source
from ..tolerance import Tolerance

_LOOSEST_AIM = 5e-3
"""However coarse the data, mesh and modes by default leave half of 1e-2 to the regressions."""


class DataOnTriangles(Source, Reduction):
    """The `data`, of which each stage may lose what is `allowed`. They have one reduction.

    If it `subtracts`, the data may lose a background, which a law's residual would need.
    """

    truth = "one at a time, relative to the data"
    limit = "the snapshots are too few or too coarse, or max_cells or modes limits it"

    def __init__(
        self,
        data: Dataset,
        options: ReductionOptions,
        allowed: Budget,
        workers: Workers = ALONE,
        mesh: Mesh | None = None,
        masks: tuple[Mask, ...] = (),
        subtracts: bool = False,
    ) -> None:
        self._subtracts, self._range = subtracts, data.find_range()
        self.data, self.options, self.allowed, self.workers = data, options, allowed, workers
        self._mesh, self._masks, self.is_judged = mesh, masks, bool(options.tolerance)
        self.tolerance = Tolerance.of_fields(data.problem, options.tolerance or 1.0)

    @classmethod
    def read(cls, problem: Problem, mu: Array, runs: Runs, options: ReductionOptions) -> Source:
        data = Dataset.of(problem, mu, runs)
        goal = options.tolerance or min(estimate_grid_error(data), _LOOSEST_AIM)
        return cls(data, options, FIT.of(goal), masks=_list_masks(data, runs), subtracts=True)

    def register(self) -> FittedMap:
        trial, fields = _Trial(self.data, self.allowed, self.workers), self.data.problem.fields
        subtract = trial.subtract_background if self._subtracts else lambda: None
        maps, trial = choose_map(trial, self.options.map, fields, subtract)
        self.data = trial.data
        return self.workers.once(lambda: maps)

    def discretise(self, maps: FittedMap) -> Reduction:
        options, goal = self.options, self.allowed.mesh
        build = partial(build_mesh, self.data, maps, options.mesh, goal, options.basis.overshoot)
        self._maps, self._mesh = maps, self._mesh or self.workers.once(build)
        return self

    def choose_samples(self) -> Array:
        return self.data.problem.box.from_unit(self.data.unit)

    def pull_back(self, mu: Array) -> None:
        assert self._mesh is not None
        degree = self.options.mesh.degree
        self._snapshots = resample(self.data, self._maps, self._mesh, degree, self.workers.map)

    def compress(self, tighter: bool) -> Surrogate:
        return build_basis(self._snapshots, self._maps, self.options.basis, self.allowed.modes)

    def calibrate(self, model: Surrogate) -> Errors:
        errors = measure_field_errors(self.data, model.space, *predict_left_out(model))
        return Errors(self.choose_samples(), np.tile(errors, 2))

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        unit, worst = self.data.unit, self.tolerance.worst_field(errors.whole)
        own = (model.training[name] for name in ("coefficients", "map_coefficients"))
        floors = measure_field_errors(self.data, model.space, *own).max(axis=1)
        estimator = Estimator.from_data(
            unit, worst, unit, measure_data_variation(self.data), floors
        )
        space = replace(model.triangles, masks=self._masks) if self._masks else model.space
        record = {"estimate_shares": self.tolerance.compare_quantities(errors.whole)}
        problem = keep_signs(model.problem, *self._range)
        return replace(model, problem=problem, space=space, estimator=estimator, record=record)

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        error = float(self.tolerance.worst_field(errors.whole).mean())
        registered = self.options.map.registration
        return self.workers.once(partial(diagnose_fit, model, self.data, error, registered))


@dataclass(frozen=True, eq=False)
class _Trial:
    data: Dataset
    allowed: Budget
    workers: Workers

    @property
    def noise(self) -> float:
        return self.allowed.mesh

    def register(self, options: MapOptions, rough: bool = False) -> FittedMap:
        mapper = partial(self.workers.map, label="registering")
        return register_data(self.data, options, self.allowed.map, mapper, rough)

    def judge(self, maps: FittedMap) -> float:
        frames = self.data.frames
        runs = self.data.unit, lambda row, points: frames[row](points), frames[0].sizes
        return self.workers.once(partial(cross_validate, maps, *runs, self.noise))

    def subtract_background(self) -> _Trial | None:
        rest = subtract_background(self.data, self.noise)
        return None if rest is None else replace(self, data=rest)


def _list_masks(data: Dataset, runs: Runs) -> tuple[Mask, ...]:
    """The cells in which each field has no data, on the grid of the first run."""
    if runs.mask is None:
        return ()
    frames, cells = data.frames[0], runs.mask
    lines = [frames.x, frames.t if "y" in runs.axes else np.array([0.5])]
    cells = cells if "y" in runs.axes else cells[:, None]
    for axis in frames.periodic:
        cells = cells.take([*range(len(lines[axis]) - 1), 0], axis=axis)
    return tuple(Mask(lines[0], lines[1], own) for own in np.moveaxis(cells, -1, 0))
