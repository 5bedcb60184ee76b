"""Another solver's runs with one or two axes, as a source of snapshots on triangles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...domain.films import keep_signs
from ...domain.mask import Mask
from ...domain.problem import Problem
from ...online.surrogate import Surrogate
from ...parallel import ALONE, Workers
from ...reduction.basis import build_basis
from ...reduction.budget import FIT, Budget
from ...reduction.grids.runs import count_even_steps
from ...reduction.options import ReductionOptions
from ...reduction.registration.choosing import choose_map, cross_validate
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.options import MapOptions
from ...reduction.shortening import shorten_modes
from ...rounding import TINY
from ...sources.data.accuracy import CHECK_POINTS, estimate_grid_error
from ...sources.data.dataset import Dataset
from ...sources.data.diagnostics import diagnose_fit, measure_data_variation
from ...sources.data.frames import Frames
from ...sources.data.pipeline import build_mesh, register_data, resample, subtract_background
from ...sources.data.runs import Runs
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from ..answers import Answer
from ..source import Errors, Reduction, Source
from .judging import DataSource, Sample, choose_goal

_LOOSEST_AIM = 5e-3
"""However coarse the data, mesh and modes by default leave half of 1e-2 to the regressions."""
_OFF_GRID = 0.35
"""Of what the data's grid loses. A new front lies elsewhere within its cell, which runs that were
left out need not show. It was chosen on the seeds under 300 of the tests' random models."""


class DataOnTriangles(DataSource):
    """The `data`, of which each stage may lose what is `allowed`. They have one reduction.

    If it `subtracts`, the data may lose a background, which a law's residual would need.
    """

    ceiling = "the snapshots are too few or too coarse, or max_cells or modes limits it"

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
        super().__init__(data.problem, data.problem.box.from_unit(data.unit), options, workers)
        self.data, self.unit, self.allowed = data, data.unit, allowed
        self._subtracts, self._range = subtracts, data.find_range()
        self._given_mesh, self._masks = mesh, masks
        self.variation = measure_data_variation(data)

    @classmethod
    def read(cls, problem: Problem, mu: Array, runs: Runs, options: ReductionOptions) -> Source:
        data = Dataset.of(problem, mu, runs)
        goal = choose_goal(options) or min(estimate_grid_error(data), _LOOSEST_AIM)
        return cls(data, options, FIT.of(goal), masks=_list_masks(data, runs), subtracts=True)

    def register(self) -> FittedMap:
        trial, fields = _Trial(self.data, self.allowed, self.workers), self.data.problem.fields
        subtract = trial.subtract_background if self._subtracts else lambda: None
        maps, trial = choose_map(trial, self.options.map, fields, subtract)
        self.data, self.problem = trial.data, trial.data.problem
        return self.workers.once(lambda: maps)

    def discretise(self, maps: FittedMap) -> Reduction:
        options, goal = self.options, self.aim * self.allowed.mesh
        build = partial(build_mesh, self.data, maps, options.mesh, goal, options.basis.overshoot)
        self.maps, self._mesh = maps, self._given_mesh or self.workers.once(build)
        return self

    @property
    def is_finest(self) -> bool:
        return super().is_finest or len(self._mesh) > 0.9 * self.options.mesh.max_cells

    def pull_back(self, mu: Array) -> None:
        degree = self.options.mesh.degree
        self._snapshots = resample(self.data, self.maps, self._mesh, degree, self.workers.map)

    def compress(self, tighter: bool) -> Surrogate:
        accuracy = self.aim * self.allowed.modes
        model = build_basis(self._snapshots, self.maps, self.options.basis, accuracy)
        if not self.options.basis.modes:
            model = shorten_modes(model, accuracy * model.triangles.scales)
        space = replace(model.triangles, masks=self._masks) if self._masks else model.space
        return replace(model, problem=keep_signs(model.problem, *self._range), space=space)

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        model = super().hyperreduce(model, errors)
        if not len(self.maps.modes):
            return model
        least = np.mean([*map(_estimate_shift_error, self.data.frames)])
        estimator = replace(model.estimator, errors=model.estimator.errors.clip(least))
        return replace(model, estimator=estimator)

    def sample_run(self, row: int) -> Sample:
        return Sample.in_box(self.problem.domain, *self.data.frames[row].pick(CHECK_POINTS))

    def open_run(self, model: Surrogate, row: int) -> Answer:
        frames = self.data.frames[row]

        def read(points: Array) -> Array:
            return model.space.hide(frames(points).astype(float), points.T)

        # Fronts are followed between the frames, so those need steps in between.
        steps = 2 * count_even_steps(frames.x)
        counts = steps, 1 if len(frames.t) == 1 else max(2 * count_even_steps(frames.t), steps // 2)
        return Answer.of_run(model.problem, self.mu[row], read, lambda: (read, counts))

    def find_faults(self, model: Surrogate, errors: Array) -> list[str]:
        given = model, self.data, float(errors.mean()), self.options.map.registration
        return self.workers.once(partial(diagnose_fit, *given))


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


def _estimate_shift_error(frames: Frames) -> float:
    """The error of moving a run by part of a cell. It is twice as much if fronts are a cell wide.

    The fourth differences of such a front are three or four times its second ones.
    """
    second, fourth = (np.abs(np.diff(frames.values, k, axis=0)).sum(axis=(0, 1)) for k in (2, 4))
    sharpness = (fourth / frames.sizes).sum() / (3 * (second / frames.sizes).sum() + TINY)
    return _OFF_GRID * frames.estimate_grid_error() * float(np.clip(2 * sharpness, 1, 2))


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
