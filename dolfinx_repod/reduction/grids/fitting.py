"""A model in (x, y, t) from another solver's runs, which are read one at a time.

It is Algorithm 2 of Taddei and Zhang (2020), with the solution's coefficients regressed as the
map's are in (26). A bounded number of runs is registered, since the map is smooth in the
parameters. The error estimate is ours: each run's error, at its own points, when both regressions
go without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...geometry.grids.maps import SplineMaps
from ...geometry.pixels import cell_centres
from ...geometry.problem import Problem
from ...online.estimator import Estimator, combine_errors
from ...online.surrogate import Surrogate
from ...registration.volumes import build_identity, register_volumes
from ...results.norms import summarise_errors, worst_relative_error
from ...types import Array, Tree
from ..budget import FIT
from ..options import ReductionOptions
from .basis import build_basis, predict_left_out
from .reading import Reader, replace_zeros
from .runs import GridRun, count_even_steps, is_even
from .snapshots import ReferenceGrid, Spill, choose_scales

UNUSED = "degree max_cells templates most_templates norms continuous register pod".split()
"""The settings and stages that have no effect on a grid."""

MOST_VALUES = 1e8
"""Of one run on the reference grid. Some seven copies of it are in memory at the worst moment."""

_TIGHTEST, _LOOSEST = 2e-5, 1e-2
"""Limits on the default aim, as in one dimension."""
_REGISTERED = (10, 6)
"""The most runs that are registered: so many, and so many more for each parameter."""
_REFINEMENT, _CHEAP_VALUES = 1.5, 2e7
"""A map squeezes some fronts, so the reference grid is finer than the runs', if that is cheap."""
_CHECK_POINTS = 20_000
"""A run keeps its own values at these, of which some hundreds lie in a front."""
_OUTLIER = 5.0
"""A run is named if the others miss it by this many times their median error."""


def fit_runs(
    problem: Problem, unit: Array, runs: Sequence[GridRun], options: ReductionOptions
) -> tuple[Surrogate, float]:
    """The model of the `runs` at `unit` (n, P), with its validation, and the runs' variation.

    That is the relative L¹ error of answering with their mean.
    """
    periodic, registered = problem.domain.periodic, choose_registered(unit)
    reader, roughness = Reader.open(runs, registered[0], periodic)
    images, own_lines = reader.look(registered)
    means = np.abs(images).mean(axis=(2, 3, 4), dtype=float)
    misses = np.abs(images - images.mean(axis=0)).mean(axis=(2, 3, 4), dtype=float)
    variation = float(np.nan_to_num(worst_relative_error(misses, means), posinf=1.0).mean())
    sizes = replace_zeros(means.mean(axis=0))
    in_space = (roughness / sizes).max(axis=1).sum() / 6
    goal = options.tolerance or float(np.clip(in_space, _TIGHTEST, _LOOSEST))
    allowed, mask = FIT.of(goal), reader.mask
    scales = choose_scales(images, sizes, allowed.modes)
    fitted = build_identity(unit.shape[1])
    if options.map.registration:
        arguments = (problem, unit[registered], images, options.map, allowed.map)
        fitted = register_volumes(*arguments, moves_time=not reader.is_sparse)
    del images

    lines = _choose_lines(own_lines, periodic, len(sizes), refine=bool(len(fitted.modes)))
    grid = ReferenceGrid(lines, SplineMaps(fitted.modes, periodic), scales, allowed.modes, mask)
    with Spill() as snapshots:
        for row, weights in enumerate(fitted.fit(unit)):
            run = reader.read(row)
            snapshots.extend([grid.compress(reader.fill(run), weights) | pick_checks(run)])
        model, limited = build_basis(problem, unit, snapshots, grid, fitted, options.basis)
        misses, means = cross_validate(model, unit, snapshots)
    between = float((reader.gaps / sizes).max())
    misses = combine_errors(misses, reader.gaps)
    errors = np.nan_to_num(worst_relative_error(misses, means), nan=1.0, posinf=1.0)
    validation: dict[str, Any] = {
        "count": len(unit),
        "against": "one at a time, relative to the data",
        "error": summarise_errors(errors),
        "warnings": _diagnose(model, errors, variation),
    }
    if between > max(errors.mean() / 2, _LOOSEST):
        validation["warnings"].append(
            f"the frames are far apart, and about {between:.0e} of the error lies between them; "
            "save more frames"
        )
    if options.tolerance:
        limit = "the size of a model" if limited else "the runs are too few or too coarse, or modes"
        validation.update(target=goal, limit=f"{limit} limits it" if errors.mean() > goal else "")
    shares = (misses / sizes).mean(axis=0)
    shares = dict(zip(problem.fields, (shares / (shares.max() + 1e-300)).tolist()))
    estimator = Estimator.from_data(unit, errors, unit, variation)
    record = {"validation": validation, "estimate_shares": shares}
    return replace(model, estimator=estimator, record=record), variation


def pick_checks(run: GridRun) -> Tree:
    """Some of the run's own "points" (3, m), with their "truth" (m, D)."""
    return dict(zip(("points", "truth"), run.pick(_CHECK_POINTS)))


def count_registered(parameters: int) -> int:
    return _REGISTERED[0] + _REGISTERED[1] * parameters


def choose_registered(unit: Array) -> list[int]:
    """The rows of `unit` (n, P) to register: the most central, then each farthest from those."""
    chosen = [int(np.linalg.norm(unit - 0.5, axis=1).argmin())]
    gaps = np.full(len(unit), np.inf)
    while len(chosen) < min(len(unit), count_registered(unit.shape[1])):
        gaps = np.minimum(gaps, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen


def cross_validate(model: Surrogate, unit: Array, snapshots: Spill) -> tuple[Array, Array]:
    """Each run's mean absolute error (n, D) when it is left out, and its mean absolute value."""
    alpha, a = predict_left_out(model, unit)
    misses, means = np.empty((2, len(unit), len(model.problem.fields)))
    for row, snapshot in enumerate(snapshots):
        truth = snapshot["truth"].astype(float)
        ours = model.space.tabulate(alpha[[row]], a[[row]], snapshot["points"])[0]
        misses[row], means[row] = np.nanmean(np.abs(ours - truth), 0), np.abs(truth).mean(axis=0)
    return misses, means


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


def _diagnose(model: Surrogate, errors: Array, variation: float) -> list[str]:
    notes, worst = [], int(errors.argmax())
    if errors.mean() > max(variation / 2, 1e-5):
        notes.append(
            f"the error on runs left out is {errors.mean():.2e}, and their mean alone would miss "
            f"by {variation:.2e}, so the model explains little of their variation; check that the "
            "rows of mu and u match, or add runs"
        )
    if errors[worst] > max(_OUTLIER * np.median(errors), variation / 2, 1e-5):
        place = model.problem.box.describe(model.training["samples"][worst])
        notes.append(
            f"snapshot {worst} ({place}) fits none of the others, which miss it by "
            f"{errors[worst]:.2e}; check that run and its parameters, or add snapshots near it"
        )
    return notes
