"""Another solver's runs in (x, y, t), which are read one at a time, as a source of snapshots.

The errors are each run's, at some of its own points, when both regressions go without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...domain.pixels import cell_centres
from ...domain.problem import Problem
from ...maps.bsplines import SplineMaps
from ...online.estimator import Estimator, combine_errors
from ...online.surrogate import Surrogate
from ...reduction.budget import DEFAULT_TOLERANCE, FIT
from ...reduction.grids.basis import build_basis, predict_left_out
from ...reduction.grids.reading import Reader, replace_zeros
from ...reduction.grids.runs import MOST_VALUES, GridRun, count_even_steps, is_even
from ...reduction.grids.snapshots import ReferenceGrid, Spill, choose_scales
from ...reduction.options import ReductionOptions
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.volumes import build_identity, count_registered, register_volumes
from ...results.norms import find_relative_errors
from ...sources.data.accuracy import choose_aim
from ...sources.data.diagnostics import diagnose_grid_fit
from ...sources.data.grids import count_in_period
from ...sources.data.runs import LazyRuns, Runs
from ...types import Array
from ..source import Errors, Reduction, Source
from ..tolerance import Tolerance

UNUSED = "degree max_cells templates most_templates norms continuous register pod".split()
"""The settings and stages that have no effect on a grid."""

_REFINEMENT, _CHEAP_VALUES = 1.5, 2e7
"""A map squeezes some fronts, so the reference grid is finer than the runs', if that is cheap."""
_CHECK_POINTS = 20_000
"""A run keeps its own values at these, of which some hundreds lie in a front."""


class DataOnGrids(Source, Reduction):
    """The `runs` at the parameters `mu` (n, P). They have one reduction."""

    truth = "one at a time, relative to the data"
    limit = "the runs are too few or too coarse, or modes limits it"

    def __init__(
        self, problem: Problem, mu: Array, runs: Sequence[GridRun], options: ReductionOptions
    ) -> None:
        self._problem, self._mu, self._runs, self._options = problem, mu, runs, options
        self._unit, self._snapshots = problem.box.to_unit(mu), Spill()
        self.tolerance = Tolerance.of_fields(problem, options.tolerance or 1.0)
        self.is_judged = bool(options.tolerance)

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
        options, rows = self._options, _choose_registered(self._unit)
        self._reader, roughness = Reader.open(self._runs, rows[0], self._problem.domain.periodic)
        images, self._lines = self._reader.look(rows)
        means = np.abs(images).mean(axis=(2, 3, 4), dtype=float)
        misses = np.abs(images - images.mean(axis=0)).mean(axis=(2, 3, 4), dtype=float)
        self._variation = float(find_relative_errors(misses, means).max(axis=1).mean())
        self._sizes = replace_zeros(means.mean(axis=0))
        in_space = (roughness / self._sizes).max(axis=1).sum() / 6
        self._allowed = FIT.of(options.tolerance or choose_aim(in_space))
        self._scales = choose_scales(images, self._sizes, self._allowed.modes)
        if not options.map.registration:
            return build_identity(self._unit.shape[1])
        arguments = (self._problem, self._unit[rows], images, options.map, self._allowed.map)
        return register_volumes(*arguments, moves_time=not self._reader.is_sparse)

    def discretise(self, maps: FittedMap) -> Reduction:
        periodic, self._maps = self._problem.domain.periodic, maps
        lines = _choose_lines(self._lines, periodic, len(self._sizes), bool(len(maps.modes)))
        splines, mask = SplineMaps(maps.modes, periodic), self._reader.mask
        self._grid = ReferenceGrid(lines, splines, self._scales, self._allowed.modes, mask)
        return self

    def __enter__(self) -> None:
        self._snapshots.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.__exit__(kind, error, trace)

    def choose_samples(self) -> Array:
        return self._mu

    def pull_back(self, mu: Array) -> None:
        for row, weights in enumerate(self._maps.fit(self._unit)):
            run = self._reader.read(row)
            checks = dict(zip(("points", "truth"), run.pick(_CHECK_POINTS)))
            self._snapshots.extend([self._grid.compress(self._reader.fill(run), weights) | checks])

    def compress(self, tighter: bool) -> Surrogate:
        parts = self._snapshots, self._grid, self._maps, self._options.basis
        model, is_full = build_basis(self._problem, self._unit, *parts)
        self.limit = "the size of a model limits it" if is_full else self.limit
        return model

    def calibrate(self, model: Surrogate) -> Errors:
        alpha, a = predict_left_out(model, self._unit)
        misses, means = np.empty((2, len(alpha), len(self._sizes)))
        for row, snapshot in enumerate(self._snapshots):
            truth = snapshot["truth"].astype(float)
            ours = model.space.tabulate(alpha[[row]], a[[row]], snapshot["points"])[0]
            misses[row], means[row] = np.nanmean(np.abs(ours - truth), 0), np.abs(truth).mean(0)
        errors = find_relative_errors(combine_errors(misses, self._reader.gaps), means)
        return Errors(self._mu, np.tile(errors, 2))

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        worst = self.tolerance.worst_field(errors.whole)
        estimator = Estimator.from_data(self._unit, worst, self._unit, self._variation)
        record = {"estimate_shares": self.tolerance.compare_quantities(errors.whole)}
        return replace(model, estimator=estimator, record=record)

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        worst = self.tolerance.worst_field(errors.whole)
        notes = diagnose_grid_fit(model, self._runs, worst, self._variation)
        between = float((self._reader.gaps / self._sizes).max())
        if between > max(worst.mean() / 2, DEFAULT_TOLERANCE):
            notes.append(
                f"the frames are far apart, and about {between:.0e} of the error lies between "
                "them; save more frames"
            )
        return notes


def _choose_registered(unit: Array) -> list[int]:
    """The rows of `unit` (n, P) to register: the most central, then each farthest from those."""
    chosen = [int(np.linalg.norm(unit - 0.5, axis=1).argmin())]
    gaps = np.full(len(unit), np.inf)
    while len(chosen) < min(len(unit), count_registered(unit.shape[1])):
        gaps = np.minimum(gaps, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen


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
