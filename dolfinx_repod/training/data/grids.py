"""Another solver's runs in (x, y, t), which are read one at a time, as a source of snapshots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.ndimage import map_coordinates

from ...domain.films import keep_signs
from ...domain.pixels import cell_centres
from ...domain.problem import Problem
from ...io.contents import LazyRuns
from ...maps.bsplines import SplineMaps
from ...online.surrogate import Surrogate
from ...parameters.designs import pick_evenly, pick_farthest
from ...reduction.background import find_background
from ...reduction.budget import DEFAULT_TOLERANCE, FIT
from ...reduction.grids.basis import build_basis
from ...reduction.grids.reading import RunReader
from ...reduction.grids.runs import MOST_VALUES, GridRun, count_even_steps, is_even
from ...reduction.grids.snapshots import ReferenceGrid, Spill, choose_scales
from ...reduction.options import ReductionOptions
from ...reduction.registration.choosing import Images, choose_map
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.volumes import build_identity, count_registered, register_volumes
from ...results.norms import find_relative_errors, replace_zeros
from ...sources.data.accuracy import choose_aim
from ...sources.data.diagnostics import diagnose_grid_fit
from ...sources.data.frames import count_in_period
from ...sources.data.runs import Runs
from ...types import Array
from ..answers import Answer
from ..source import Reduction, Source
from .judging import DataSource, Sample

UNUSED = "degree max_cells templates most_templates norms continuous register pod".split()
"""The settings and stages that have no effect on a grid."""

_REFINEMENT, _CHEAP_VALUES = 1.5, 2e7
"""A map squeezes some fronts, so the reference grid is finer than the runs', if that is cheap."""
_CHECK_POINTS = 20_000
"""A run keeps its own values at these, of which some hundreds lie in a front."""
_BACKGROUND_RUNS = 8
"""So many frames of so many runs show what stands still."""


class DataOnGrids(DataSource):
    """The `runs` at the parameters `mu` (n, P)."""

    ceiling = "the runs are too few or too coarse, or modes limits it"

    def __init__(
        self, problem: Problem, mu: Array, runs: Sequence[GridRun], options: ReductionOptions
    ) -> None:
        super().__init__(problem, mu, options)
        self._runs = runs

    @classmethod
    def read(cls, problem: Problem, mu: Array, runs: Runs, options: ReductionOptions) -> Source:
        def read(row: int) -> GridRun:
            lines, values = runs.scale_lines(row, problem.domain.bounds), runs.read(row, fill=False)
            kept = [slice(None)] * 3
            for axis in problem.domain.periodic:
                kept[axis] = slice(count_in_period(lines[axis]))
            return GridRun([line[part] for line, part in zip(lines, kept)], values[tuple(kept)])

        return cls(problem, mu, LazyRuns([partial(read, row) for row in range(len(runs))]), options)

    def register(self) -> FittedMap:
        """The runs that are registered also give the fields' sizes, and how much they vary."""
        options = self.options
        rows = pick_farthest(self.unit, count_registered(self.unit.shape[1]))
        self._reader, roughness = RunReader.open(self._runs, rows[0], self.problem.domain.periodic)
        self.gaps = self._reader.gaps
        images, self._lines = self._reader.look(rows)
        means = np.abs(images).mean(axis=(2, 3, 4), dtype=float)
        misses = np.abs(images - images.mean(axis=0)).mean(axis=(2, 3, 4), dtype=float)
        self.variation = float(find_relative_errors(misses, means).max(axis=1).mean())
        self._sizes = replace_zeros(means.mean(axis=0))
        in_space = (roughness / self._sizes).max(axis=1).sum() / 6
        self._allowed = FIT.of(self.goal or choose_aim(in_space))
        self._scales = choose_scales(images, self._sizes, self._allowed.modes)
        if not options.map.registration:
            return build_identity(self.unit.shape[1])
        trial = self._try(self.problem, self.unit[rows], images)
        subtract = partial(self._subtract_background, trial, rows)
        maps, trial = choose_map(trial, options.map, self.problem.fields, subtract)
        self.problem = trial.problem
        return maps

    def _try(self, problem: Problem, unit: Array, images: Array) -> Images:
        moves_time = not self._reader.is_sparse
        register = partial(register_volumes, accuracy=self._allowed.map, moves_time=moves_time)
        return Images(problem, unit, images, self._sizes, self._allowed.mesh, register)

    def _subtract_background(self, trial: Images, rows: Sequence[int]) -> Images | None:
        """It is read from some frames of those runs that have the first one's grid."""
        problem, lines, frames = self.problem, list(self._lines[0][:2]), []
        for row, own in zip(rows[:_BACKGROUND_RUNS], self._lines):
            if all(map(np.array_equal, lines, own)):
                run = self._reader.read(row)
                some = run.values[:, :, pick_evenly(len(run.lines[2]), _BACKGROUND_RUNS)]
                frames.append(GridRun(run.lines, some).fill().transpose(3, 1, 2, 0))
        values = np.concatenate(frames)
        for axis in problem.domain.periodic:
            values = values.take([*range(len(lines[axis])), 0], axis=axis + 1)
            lines[axis] = np.append(lines[axis], lines[axis][0] + 1)
        background = find_background(problem.domain, lines, values, trial.noise * self._sizes)
        if background is None:
            return None
        problem, lines = replace(problem, background=background), [*self._lines[0][:2], np.zeros(1)]
        zero = GridRun(lines, np.zeros((*map(len, lines), len(self._sizes))))
        less = _depart(problem, zero).image([*trial.images.shape[2:4], 1])
        return self._try(problem, trial.unit, trial.images + less)

    def discretise(self, maps: FittedMap) -> Reduction:
        periodic, self.maps = self.problem.domain.periodic, maps
        lines = _choose_lines(self._lines, periodic, len(self._sizes), bool(len(maps.modes)))
        splines, mask = SplineMaps(maps.modes, periodic), self._reader.mask
        allowed = self.aim * self._allowed.modes
        self._grid = ReferenceGrid(lines, splines, self._scales, allowed, mask)
        self._snapshots = Spill()
        return self

    def __enter__(self) -> None:
        self._snapshots.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.__exit__(kind, error, trace)

    def pull_back(self, mu: Array) -> None:
        self._least, self._greatest = np.outer([np.inf, -np.inf], self._sizes > 0)
        for row, weights in enumerate(self.maps.fit(self.unit)):
            run = self._reader.read(row)
            self._least = np.fmin(self._least, np.nanmin(run.values, axis=(0, 1, 2)))
            self._greatest = np.fmax(self._greatest, np.nanmax(run.values, axis=(0, 1, 2)))
            checks = dict(zip(("points", "truth"), run.pick(_CHECK_POINTS)))
            run = self._reader.fill(_depart(self.problem, run))
            self._snapshots.extend([self._grid.compress(run, weights) | checks])

    def compress(self, tighter: bool) -> Surrogate:
        parts = self._snapshots, self._grid, self.maps, self.options.basis
        model, is_full = build_basis(self.problem, self.unit, *parts)
        self.ceiling = "the size of a model limits it" if is_full else self.ceiling
        return replace(model, problem=keep_signs(model.problem, self._least, self._greatest))

    def sample_run(self, row: int) -> Sample:
        points, truth = self._snapshots.read(row, "points", "truth")
        state = self.problem.depart(points.T, self.mu[row], truth.astype(float))
        return Sample.in_box(self.problem.domain, points.T, np.ones(len(state)), state)

    def open_run(self, model: Surrogate, row: int) -> Answer:
        """It is linear between the run's points, so its peaks are the data's."""

        @cache
        def load() -> tuple[Sequence[Array], Array]:
            run = self._reader.fill(_depart(self.problem, self._reader.read(row)))
            return run.lines, run.fill()

        def read(points: Array) -> Array:
            (lines, fields), places = load(), []
            for axis, (line, along) in enumerate(zip(lines, points.T)):
                if axis in self.problem.domain.periodic:
                    line, along = np.append(line, line[0] + 1), line[0] + (along - line[0]) % 1
                places.append(np.interp(along, line, np.arange(len(line))))
            values = [map_coordinates(field, places, float, 1, "grid-wrap") for field in fields]
            return model.space.hide(np.transpose(values), points.T)

        def record() -> tuple[Callable[[Array], Array], list[int]]:
            return read, [*map(count_even_steps, load()[0])]

        return Answer.of_run(model.problem, self.mu[row], read, record)

    def find_faults(self, model: Surrogate, errors: Array) -> list[str]:
        notes = diagnose_grid_fit(model, self._runs, errors, self.variation)
        between = float((self._reader.gaps / self._sizes).max())
        if between > max(errors.mean() / 2, DEFAULT_TOLERANCE):
            notes.append(
                f"the frames are far apart, and about {between:.0e} of the error lies between "
                "them; save more frames"
            )
        return notes


def _depart(problem: Problem, run: GridRun) -> GridRun:
    """The run less the background, which does not change in time."""
    if problem.background is None:
        return run
    points = np.stack(np.meshgrid(*run.lines[:2], [0.0], indexing="ij"), axis=-1)
    less = problem.depart(points, problem.box.centre, np.zeros(len(problem.fields)))
    return GridRun(run.lines, run.values + less.astype(np.result_type(run.values, np.float32)))


def _choose_lines(
    runs: Sequence[Sequence[Array]], periodic: Sequence[int], fields: int, refine: bool
) -> list[Array]:
    """The reference grid, from the lines of some `runs`. Where it can, it keeps their points."""
    finest = [max(lines, key=count_even_steps) for lines in zip(*runs)]
    counts = np.array([count_even_steps(line) for line in finest])
    values = fields * counts.prod(dtype=float)
    factor = float(np.clip(np.sqrt(_CHEAP_VALUES / values), 1, _REFINEMENT if refine else 1))
    factors = np.array([factor, factor, 1]) * min(1.0, (MOST_VALUES / values) ** (1 / 3))
    lines = []
    for axis, (line, count, factor) in enumerate(zip(finest, counts, factors)):
        covers = max(line[0], 1 - line[-1]) < 0.99 * (line[1] - line[0])
        if not (factor == 1 and covers and is_even(line, axis in periodic)):
            count = max(2, round(factor * count))
            line = np.linspace(0, 1, count + 1) if axis == 2 else cell_centres(count)
        lines.append(np.linspace(line[0], line[-1], len(line)))
    return lines
