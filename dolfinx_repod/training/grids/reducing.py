"""A law's runs on one grid, and the model that is made of them.

A further run goes where the regression's leave-one-out errors, interpolated and times the distance
from the nearest sample, are largest. That weak greedy choice is ours, and needs no run. The
estimate interpolates the errors at the calibration parameters, and watches the law's data.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...errors import spell
from ...law.positivity import add_floors
from ...law.probes import build_probes
from ...maps.bsplines import SplineMaps
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...reduction.grids.basis import build_basis
from ...reduction.grids.snapshots import ReferenceGrid, Spill
from ...types import Array, Tree
from ..cluster.store import digest
from ..marched import CHECKS, LawSource, choose_first_samples
from ..source import Errors, Reduction
from .marching import Marching, find_floors
from .references import References
from .registering import COMPRESSION, Registered

_CANDIDATE_SEED, _CANDIDATES = 12, 500
_RUNS_PER_PARAMETER = 40
"""The default `max_samples`, for two parameters at least."""
_BATCH = 3
"""A rank's runs between two meetings. Every rank receives a whole batch, so it is short."""


class GridReduction(Reduction):
    """Runs on `cells`, whose snapshots are on the first rank's disk."""

    def __init__(
        self, source: LawSource, marching: Marching, registered: Registered, cells: int
    ) -> None:
        self._source, self._marching, self._registered = source, marching, registered
        self._work, self._box, self._cells, survey = source.work, source.box, cells, source.survey
        self.limit = survey.ceiling if cells >= survey.most_cells else ""
        # Accuracy far beyond the runs' own would only cost memory.
        allowed = COMPRESSION * source.tolerance.relative * max(1.0, survey.predict_use(cells))
        maps = SplineMaps(registered.fitted.modes, source.work.law.problem.domain.periodic)
        self._grid = ReferenceGrid(marching.list_lines(cells), maps, registered.scales, allowed)
        loop = source.options.loop
        self._most = max(2, loop.max_samples or _RUNS_PER_PARAMETER * max(2, len(source.box)))
        self._asked, self._mu = np.empty((2, 0, len(source.box)))
        self._snapshots = Spill()

    def __enter__(self) -> None:
        self._snapshots.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.__exit__(kind, error, trace)

    def choose_samples(self) -> Array:
        samples = self._source.options.loop.samples
        return choose_first_samples(self._box, samples)[: self._most if samples is None else None]

    def pull_back(self, mu: Array) -> None:
        work, label = self._work, f"runs on {self._cells} cells"
        for batch in np.array_split(mu, math.ceil(len(mu) / (_BATCH * work.team.size))):
            found = work.attempt(partial(self._make_snapshot, batch), batch, label)
            work.team.once(partial(self._snapshots.extend, found.values()))
            self._mu = np.vstack([self._mu, batch[list(found)]])
        self._asked = np.vstack([self._asked, mu])
        work.require(len(self._mu), len(self._asked))

    def _make_snapshot(self, mu: Array, row: int) -> Tree:
        grid, unit = self._grid, self._box.to_unit(mu[row, None])
        weights = self._registered.fitted.fit(unit)[0].round(12)  # so the store knows it again
        common = digest(grid.lines, grid.maps.modes, grid.scales, grid.allowed)
        return self._work.recall_alone(
            self._work.name("run", mu[row], common, weights),
            self._work.clock.watch()(
                lambda: grid.compress(self._marching.march(mu[row], self._cells), weights)
            ),
        )

    def compress(self, tighter: bool) -> Surrogate:
        problem, unit = self._work.law.problem, self._box.to_unit(self._mu)
        parts = self._snapshots, self._grid, self._registered.fitted, self._source.options.basis
        build = partial(build_basis, problem, unit, *parts)
        model, is_full = self._work.team.once(self._work.clock.watch()(build), "compressing")
        self.limit = "no more fits in a model" if is_full else self.limit
        return model

    def _make_references(self, label: str, attempt: int | None = None) -> References:
        mu = self._source.list_checks(self._source.checks, attempt)
        return References(self._marching, self._cells, mu, label)

    @cached_property
    def _references(self) -> References:
        return self._make_references("calibration runs")

    def calibrate(self, model: Surrogate) -> Errors:
        return self._references.measure(replace(model, problem=self._work.problem))

    def suggest(self, model: Surrogate, errors: Errors) -> Array | str:
        box, asked, options = self._box, self._asked, self._source.options
        if options.loop.samples is not None:
            return f"the given {spell('samples')} are too few"
        if len(asked) >= self._most:
            return f"{spell('max_samples')}={self._most} is reached"
        if options.basis.modes and len(asked) > 2 * options.basis.modes:
            return f"{spell('modes')}={options.basis.modes} limits it"
        count = min(designs.count_further(len(box), len(asked)), self._most - len(asked))
        new = _pick_samples(model, box.to_unit(np.vstack([asked, errors.mu])), count)
        if self._work.clock.late or not len(new):
            return "there is no time or place for more samples"
        return box.from_unit(new)

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        box, tolerance = self._box, self._source.tolerance
        somewhere = box.draw(designs.cover_box(CHECKS, len(box))[-2 * CHECKS :])
        found = model.solve_coefficients(somewhere, "regression")
        floors = find_floors(self._marching, model.space, somewhere, found.alpha, found.a)
        law, samples = self._work.law, model.training["samples"]
        worst = tolerance.worst_field(errors.whole)
        estimator = Estimator.from_checks(box.to_unit(errors.mu), worst, box.to_unit(samples))
        probes = build_probes(law, samples, tolerance.means[: len(law.state)])
        model = replace(
            model,
            problem=add_floors(law, floors),
            estimator=replace(estimator, probes=probes),
            record={"estimate_shares": tolerance.compare_quantities(errors.whole)},
        )
        cells = list(self._work.runs.grid(self._cells))
        made = {"name": "finite_volume", "reason": "the law has x, y and t", "cells": cells}
        return self._source.describe_runs(model, made, len(model.training["samples"]))

    def validate(self, model: Surrogate, errors: Errors, attempt: int) -> Errors:
        if self._work.clock.late:
            return self._references.measure(model)
        return self._make_references("validation runs", attempt).measure(model)

    def refine(self, errors: Errors, used: float) -> Reduction:
        """The runs' error falls by what is too much, but their cells at most double."""
        assert errors.discretisation is not None
        survey = self._source.survey
        floor = survey.tolerance.used(errors.discretisation)
        tighter = max(1 - (used - budget.FINER * budget.MARGIN) / floor, 1 / survey.gain)
        cells = math.ceil(self._cells * tighter ** (-1 / np.log2(survey.gain)))
        return GridReduction(
            self._source, self._marching, self._registered, min(cells, survey.most_cells)
        )


def _pick_samples(model: Surrogate, taken: Array, count: int) -> Array:
    """Up to `count` points of the unit box, away from those `taken`."""
    fit = model.state_fit
    unit = model.problem.box.to_unit(model.training["samples"])
    misses = np.nan_to_num(np.linalg.norm(fit.leave_one_out_errors, axis=1), nan=1.0, posinf=1.0)
    candidates = designs.scatter_points(_CANDIDATES, unit.shape[1], _CANDIDATE_SEED, margin=0.05)
    if members := model.problem.box.ensemble:
        candidates = model.problem.box.to_unit(members.run)
    gaps = np.linalg.norm(candidates[:, None] - unit, axis=-1).min(axis=1)
    scores = Estimator(unit, misses).interpolate_errors(candidates) * gaps
    return designs.pick_worst_apart(candidates, scores, taken, count)
