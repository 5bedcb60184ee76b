"""The model of a law's runs on its mesh. It is a fit whose runs can be added to, and checked.

The runs that check it are read between its frames, so their spacing counts in its error. That
part is its discretisation's, which more runs cannot lower.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple, Protocol, cast

import numpy as np

from ...domain.films import keep_signs
from ...domain.meshes.tables import tabulate_on_cells
from ...domain.problem import Problem
from ...errors import spell
from ...law.positivity import add_floors
from ...online.bounding import bound_films
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction.left_out import predict_left_out
from ...sources.data.meshes import MeshRuns
from ...spaces.meshes.envelope import Envelope
from ...spaces.meshes.space import MeshSpace
from ...symbolic.reliefs import Relief
from ...symbolic.surfaces import Surface
from ...symbolic.tape import evaluate
from ...types import Array
from ..answers import Answer, Outputs, list_answers
from ..data.meshes import DataOnMeshes
from ..marched import LawSource, choose_floors, replace_tables, suggest_samples
from ..readings import Reading, add_sides
from ..source import Errors
from ..tolerance import Tolerance
from .marching import MarchedRuns, MeshWork

_STALLED = "more samples did not lower it; narrow the ranges"


class _Reference(NamedTuple):
    """A run between the frames: as it is, and as a model's frames would hold it."""

    true: Reading
    framed: Reading


class Marching(Protocol):
    """What a source on a mesh has, besides all of a `LawSource`."""

    on_mesh: MeshWork
    runs: MarchedRuns
    reason: str
    times: Array
    points: Array


class MeshReduction(DataOnMeshes):
    """Of the first runs of a `source`, and of all that it adds later."""

    def __init__(self, source: LawSource) -> None:
        self._source, self._marching = source, cast(Marching, source)
        self._work, self._marched = self._marching.on_mesh, self._marching.runs
        runs = cast(MeshRuns, self._marched)
        super().__init__(
            self._complete({}), self._marched.mu, runs, source.options, self._work.team
        )
        self.tolerance, self.limit = source.tolerance, _STALLED

    @cached_property
    def _sized(self) -> Tolerance:
        return self.tolerance

    @property
    def goal(self) -> float:
        return self.tolerance.finest

    def _complete(self, floors: dict[str, float]) -> Problem:
        """The law's problem with floors. Its tables keep only the values that the cells have."""
        law = self._work.law
        problem = add_floors(law, dict.fromkeys(law.positive, 0.0) | floors)
        return replace_tables(problem, self._tabulate)

    @cached_property
    def _tabulate(self) -> Callable[[Surface], Relief]:
        return cache(partial(tabulate_on_cells, self._work.domain.sites))

    def measure_gaps(self) -> None:
        return None

    def choose_samples(self) -> Array:
        self._pulled = 0
        return self._marched.mu

    def pull_back(self, mu: Array) -> None:
        if self._pulled:  # the first runs were made for the tolerance and the map
            self._marched.add(mu)
        self.mu = self._marched.mu
        self.unit = self.problem.box.to_unit(self.mu)
        self.pull_rows(range(self._pulled, len(self.mu)))
        self._pulled = len(self.mu)

    def compress(self, tighter: bool) -> Surrogate:
        model = super().compress(tighter)
        if not (extremes := self._marched.extremes):
            return model
        unit = self.unit if self.problem.fields[0] in self._work.law.positive else None
        alpha = model.training["coefficients"]
        envelope = Envelope.fit(self._domain, np.array(extremes), alpha, unit)
        space = replace(cast(MeshSpace, model.space), envelope=envelope)
        vars(space)["resampler"] = self._resampler
        return replace(model, space=space)

    def _make_references(self, label: str, attempt: int | None = None) -> list[_Reference]:
        work, marching, frames = self._work, self._marching, self._work.domain.times
        mu = self._source.list_checks(self._source.checks, attempt)
        times = np.union1d(frames, marching.times)

        def read(row: int) -> _Reference:
            run = work.record(mu[row], times)
            kept = {**run, "frames": run["frames"][:, np.isin(times, frames)]}
            answers = work.answer(mu[row], run, times), work.answer(mu[row], kept)
            return _Reference(*(self.tolerance.read(z, marching.points) for z in answers))

        found = work.attempt(read, mu, label)
        work.require(len(found), len(mu))
        return list(found.values())

    @cached_property
    def _references(self) -> list[_Reference]:
        """There are none if their time is better spent on the model's own runs."""
        if self._work.clock.late or self._marched.count_affordable(0.5) < 2 * self._source.checks:
            return []
        return self._make_references("calibration runs")

    def _compare(self, model: Surrogate, references: Sequence[_Reference]) -> Errors:
        """All are read by the model's formulas, which bound a ratio in a film."""
        mu, points = np.array([z.true.mu for z in references]), self._marching.points
        answers = list_answers(model, mu, "regression")
        tolerance = replace(self.tolerance, problem=model.problem)
        everywhere, formulas = add_sides(self._domain, points), [*model.problem.quantities.values()]

        def read_again(known: Reading) -> Reading:
            state = known.values[: len(model.problem.fields)].T
            inputs = model.problem.inputs(everywhere, known.mu, state)
            return known._replace(values=evaluate(formulas, inputs))

        def compare(row: int) -> list[Array]:
            (true, framed), answer = map(read_again, references[row]), answers[row]
            ours = answer and tolerance.read(answer, points)
            return [tolerance.compare(*z) for z in ((ours, true), (framed, true), (ours, framed))]

        found = np.stack(self._work.team.map(compare, range(len(mu)), "measuring"), axis=1)
        return Errors(mu, found[0]) if self._domain.steady else Errors(mu, *found)

    def calibrate(self, model: Surrogate) -> Errors:
        if self._references:
            return self._compare(bound_films(model), self._references)
        rows = range(len(self._truths))
        return Errors(self.mu[rows], self.measure(model, rows, predict_left_out(model))[0])

    def open_run(self, model: Surrogate, row: int) -> Answer:
        return self._marched.answer(row)

    def suggest(self, model: Surrogate, errors: Errors) -> Array | str:
        spare = self._marched.count_affordable(0.6) - self._source.checks * bool(self._references)
        mu = suggest_samples(self._source, model, self._marched.asked, errors.mu)
        if not isinstance(mu, str) and spare < 1:
            mu = f"{spell('max_minutes')} leaves no time for more samples"
        if isinstance(mu, str):
            self.limit = mu
            return mu
        return mu[: int(min(spare, len(mu)))]

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        box, tolerance, work = self.problem.box, self.tolerance, self._work
        corners = box.draw(designs.cover_box(4, len(box))[-8:])
        answers = filter(None, list_answers(model, corners, "regression"))
        plain = replace(tolerance, outputs=Outputs())
        values = [plain.read(answer, self._marching.points[:4096]).values for answer in answers]
        least = np.fmin.reduce(np.hstack(values), axis=1)
        floors = choose_floors(work, self._source.survey, least, least)
        unit, worst = box.to_unit(errors.mu), tolerance.worst_field(errors.whole)
        samples = box.to_unit(model.training["samples"])
        model = replace(
            model,
            problem=keep_signs(self._complete(floors), *self._range),
            estimator=Estimator.from_checks(unit, worst, samples),
            record={"estimate_shares": tolerance.compare_quantities(errors.whole)},
        )
        cells = [len(self._domain.sites)]
        made = {"name": "finite_volume", "reason": self._marching.reason, "cells": cells}
        return self._source.describe_runs(model, made, len(samples))

    def validate(self, model: Surrogate, errors: Errors, attempt: int) -> Errors:
        if self._work.clock.late or self._marched.count_affordable(1.0) < self._source.checks:
            return errors
        return self._compare(model, self._make_references("validation runs", attempt))

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        return ()
