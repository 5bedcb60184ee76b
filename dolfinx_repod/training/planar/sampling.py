"""Compress: runs on one grid become snapshots and a model, and samples are added where it is worst.

A new sample goes where the regression's leave-one-out errors, interpolated and times the distance
from the nearest sample, are largest. That weak greedy choice is ours, and needs no run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import spell
from ...geometry.grids.maps import SplineMaps
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...reduction.grids.basis import build_basis
from ...reduction.grids.snapshots import ReferenceGrid, Spill
from ...types import Array, Tree
from ..cluster.store import digest
from ..options import Options
from ..stages.compressing import choose_first_samples
from .marching import Marching
from .references import Errors, References, recall_alone
from .registering import COMPRESSION, Registered

CHECKS = 8
"""The parameters of a calibration or a validation."""

_CALIBRATION_SEED, _CANDIDATE_SEED, _CANDIDATES = 20, 12, 500
_RUNS_PER_PARAMETER = 40
"""The default `max_samples`, for two parameters at least."""
_BATCH, _DECIMALS = 3, 12
"""A rank's runs between two meetings, and a map's decimals, so that the store knows it again."""
_ENOUGH = 0.1
"""If a model uses only this much more of the tolerance than its runs do, samples cannot help."""
_PROGRESS = 0.85
"""New samples must cut the reduction's error to this share, at the first or the second try."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `model` of runs on `cells`, with its `errors` at the `calibration` parameters.

    `limit` says why no more samples were added.
    """

    model: Surrogate
    cells: int
    calibration: Array
    errors: Errors
    limit: str = ""


def compress(
    marching: Marching,
    registered: Registered,
    cells: int,
    options: Options,
    keep: Callable[[Candidate], None],
) -> Candidate:
    """The best model of runs on `cells`. `keep` is told of each one on the way."""
    work, tolerance, loop = marching.work, marching.survey.tolerance, options.loop
    problem, box, fitted = work.law.problem, work.law.problem.box, registered.fitted
    # Accuracy far beyond the runs' own would only cost memory.
    allowed = COMPRESSION * tolerance.relative * max(1.0, marching.predict_use(cells))
    maps = SplineMaps(fitted.modes, problem.domain.periodic)
    grid = ReferenceGrid(marching.list_lines(cells), maps, registered.scales, allowed)
    most = max(2, loop.max_samples or _RUNS_PER_PARAMETER * max(2, len(box)))
    new = choose_first_samples(box, loop.samples)[: most if loop.samples is None else None]
    checks = designs.scatter_points(CHECKS, len(box), _CALIBRATION_SEED)
    checks = box.from_unit(checks[: CHECKS // 2 if work.clock.late else None])
    references = References(marching, cells, checks, "calibration runs")
    asked, mu, tried = new[:0], new[:0], list[float]()
    best: Candidate | None = None
    with Spill() as snapshots:
        while True:
            asked = np.vstack([asked, new])
            mu = np.vstack([mu, _add_snapshots(marching, grid, registered, cells, new, snapshots)])
            work.require(len(mu), len(asked))
            given = (problem, box.to_unit(mu), snapshots, grid, fitted, options.basis)
            model, full = work.team.once(partial(build_basis, *given), "compressing")
            errors = references.measure(model)
            latest = Candidate(model, cells, references.mu, errors)
            keep(latest)
            if best is None or tolerance.used(errors.whole) < tolerance.used(best.errors.whole):
                best = latest
            tried.append(tolerance.used(errors.reduction))
            counts = f"{model.space.mode_counts[0]} modes from {len(mu)} runs on {cells} cells"
            work.report(f"{counts}: the error is {tolerance.worst_field(errors.whole).mean():.1e}")
            used, floor = tolerance.used(errors.whole), tolerance.used(errors.runs)
            if used <= budget.MARGIN or used - floor < _ENOUGH * max(1.0, floor):
                return best
            if loop.samples is not None:
                return replace(best, limit=f"the given {spell('samples')} are too few")
            if len(asked) >= most:
                return replace(best, limit=f"{spell('max_samples')}={most} is reached")
            if work.clock.late or (
                len(tried) > 2 and min(tried[-2:]) > _PROGRESS * min(tried[:-2])
            ):
                return replace(best, limit=_explain_stall(options, full))
            count = min(max(4, 2 * len(box), len(asked) // 3), most - len(asked))
            new = box.from_unit(
                _pick_samples(model, box.to_unit(np.vstack([asked, checks])), count)
            )
            if not len(new):
                return replace(best, limit=_explain_stall(options, full))


def _explain_stall(options: Options, full: bool) -> str:
    if options.basis.modes:
        return f"{spell('modes')}={options.basis.modes} limits it"
    cause = "no more modes fit in a model" if full else "more samples did not lower it"
    return f"{cause}; narrow the ranges"


def _add_snapshots(
    marching: Marching,
    grid: ReferenceGrid,
    registered: Registered,
    cells: int,
    mu: Array,
    snapshots: Spill,
) -> Array:
    """March and compress `mu` (n, P), onto the first rank's disk. Returns the rows that ran."""
    work, made = marching.work, []
    common = digest(grid.lines, grid.maps.modes, grid.scales, grid.allowed)

    def make(point: Array) -> Tree:
        weights = registered.fitted.fit(work.law.problem.box.to_unit(point[None]))[0].round(
            _DECIMALS
        )
        name = work.name("run", point, common, weights)
        return recall_alone(
            work, name, lambda: grid.compress(marching.march(point, cells), weights)
        )

    # Every rank receives a whole batch, so a batch is short.
    for batch in np.array_split(mu, math.ceil(len(mu) / (_BATCH * work.team.size))):
        found = work.attempt(lambda row, at=batch: make(at[row]), batch, f"runs on {cells} cells")  # type: ignore[misc]
        work.team.once(partial(snapshots.extend, found.values()))
        made.append(batch[list(found)])
    return np.vstack(made)


def _pick_samples(model: Surrogate, taken: Array, count: int) -> Array:
    """Up to `count` points of the unit box, away from those `taken`."""
    fit = model.state_fit
    unit = model.problem.box.to_unit(model.training["samples"])
    misses = np.nan_to_num(np.linalg.norm(fit.leave_one_out_errors, axis=1), nan=1.0, posinf=1.0)
    candidates = designs.scatter_points(_CANDIDATES, unit.shape[1], _CANDIDATE_SEED, margin=0.05)
    gaps = np.linalg.norm(candidates[:, None] - unit, axis=-1).min(axis=1)
    scores = Estimator(unit, misses).interpolate_errors(candidates) * gaps
    return designs.pick_worst_apart(candidates, scores, taken, count)
