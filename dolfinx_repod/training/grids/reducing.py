"""A law's runs on one grid, and the model that is made of them.

A further run goes where the regression's leave-one-out errors, interpolated and times the distance
from the nearest sample, are largest. That weak greedy choice is ours, and needs no run. The
estimate interpolates the errors at the calibration parameters, and watches the law's data.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ...law.positivity import add_floors
from ...law.probes import build_probes
from ...maps.bsplines import SplineMaps
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...reduction.grids.basis import build_basis
from ...reduction.grids.snapshots import ReferenceGrid, Spill
from ...symbolic.reliefs import Raster
from ...symbolic.surfaces import Surface
from ...types import Array, Tree
from ..cluster.store import digest
from ..marched import CHECKS, LawSource, choose_first_samples, replace_tables, suggest_samples
from ..source import Errors, Reduction
from .marching import Marching, find_floors
from .references import References
from .registering import COMPRESSION, Registered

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
        self._asked, self._mu = np.empty((2, 0, len(source.box)))
        self._snapshots = Spill()

    def __enter__(self) -> None:
        self._snapshots.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._snapshots.__exit__(kind, error, trace)

    def choose_samples(self) -> Array:
        samples = self._source.options.loop.samples
        return choose_first_samples(self._box, samples)[
            : self._source.most_samples if samples is None else None
        ]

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
        return suggest_samples(self._source, model, self._asked, errors.mu)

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
            problem=replace_tables(add_floors(law, floors), cache(self._coarsen)),
            estimator=replace(estimator, probes=probes),
            record={"estimate_shares": tolerance.compare_quantities(errors.whole)},
        )
        cells = list(self._work.runs.grid(self._cells))
        made = {"name": "finite_volume", "reason": "the law has x, y and t", "cells": cells}
        return self._source.describe_runs(model, made, len(model.training["samples"]))

    def _coarsen(self, table: Surface) -> Raster | None:
        """A table at the centres, faces and corners of the cells, if it has more values."""
        bounds, counts = self._work.law.problem.domain.bounds, self._work.runs.grid(self._cells)
        x, y = (np.linspace(a, b, 2 * count + 1) for (a, b), count in zip(bounds, counts))
        return (
            Raster(x, y, table(x[:, None], y))
            if table.relief.values.size > x.size * y.size
            else None
        )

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
