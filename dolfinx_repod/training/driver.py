"""The row of stages, from a law to a validated model.

    march ─► register ─► mesh ─► solve ─► compress ─► hyper-reduce ─► validate

If the result falls short, `compress` has already added all the samples that help, so the mesh is
refined and the row runs again from there. Every rank takes the same decisions.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import spell
from ..online.surrogate import Surrogate
from ..parameters import designs
from ..reduction import budget
from ..registration.mapping import FittedMap
from ..types import Array
from .clock import OutOfTime
from .options import Options
from .solver import Solver, build_first_mesh
from .stages import finishing, validating
from .stages.choosing import choose_full_model, choose_references
from .stages.compressing import Candidate, compress
from .stages.marching import Survey
from .stages.meshing import Discretisation, Mesher
from .stages.references import MarchedReferences, References, SolvedReferences
from .stages.registering import register_runs
from .stages.solving import FiniteVolumes, FullModel, Galerkin, Unsuitable
from .stages.workspace import Workspace

_MOST_GUIDES = 9
"""The samples whose runs shape the mesh."""

_LOOSER = 5
"""Newton's method stops this much sooner in a steady plane flow. There a shock flickers between
thin cells, by a few percent of the tolerance, for as many steps again as it took to get there.
"""

_PROGRESS = 0.9
"""A pass through the row is the last if it does not cut the error to this share."""


class Outcome(NamedTuple):
    """A validated `model`, the `candidate` that it came from, and its validation's `errors`."""

    model: Surrogate
    candidate: Candidate
    errors: Array
    limit: str


class Training:
    """One run. It remembers the best that each stage has made, for when time runs out."""

    def __init__(self, work: Workspace, survey: Survey, solver: Solver, options: Options) -> None:
        self.work, self.survey, self.solver, self.options = work, survey, solver, options
        self.box, self.used = work.law.problem.box, survey.tolerance.used
        self._maps = FittedMap.identity(len(self.box), work.law.problem.domain.periodic)
        self._meshes: list[Discretisation] = []
        self._best: Candidate | None = None
        self._validations = 0

    def run(self) -> Surrogate:
        work, survey, options = self.work, self.survey, self.options
        work.clock.arm()
        try:
            if options.loop.solve_again:
                accuracy = budget.FROM_SOLVES.map * survey.tolerance.relative
                self._maps = register_runs(work, survey, options.map, accuracy)
                work.report(f"{len(self._maps.modes)} map modes hold the fronts still")
            flickers = work.law.steady and not work.law.problem.domain.is_line
            looser = _LOOSER if flickers else 1
            precision = budget.choose_precision(looser * survey.tolerance.relative)
            given = (work, survey, self.solver, options, precision)
            outcome, reason = choose_full_model(*given, self._train_on)
        except OutOfTime:
            work.clock.relent()
            reason = f"{spell('max_minutes')}={options.loop.max_minutes:g} is reached"
            outcome = self._finish(self._best or self._draft(), reason)
        return self._judge(outcome, reason)

    def _train_on(self, full: FullModel) -> Outcome:
        work, survey, options = self.work, self.survey, self.options
        on_trial = isinstance(full, Galerkin) and full.most_steps is not None
        references = choose_references(work, survey, full, options.mesh.adapts)
        aim = budget.FROM_SOLVES.mesh if isinstance(full, Galerkin) else budget.PROJECTION
        found, before = None, np.inf
        while True:
            mesher = self._make_mesher(full, references)
            if options.mesh.adapts:
                found = mesher.adapt(self._maps, aim, found)
            else:
                mesh = build_first_mesh(work.law.problem.domain, options.mesh)
                found = replace(mesher.probe(mesh, self._maps, None), limit="the mesh is fixed")
            truth: References = references or self._solve_references(full, found)
            candidate = compress(full, found, truth, options, self._keep)
            used, limit = self.used(candidate.errors), self._find_limit(candidate, before)
            if used > 1 and limit and on_trial and not self._is_bound_by_user():
                raise Unsuitable("DG falls short of the tolerance")
            # Where only DG can judge DG, another pass is too dear to spend on a wider margin.
            if used <= (budget.ACCEPTED if references else 1) or limit:
                outcome = self._finish(candidate, limit)
                used = self.used(outcome.errors)
                if used <= 1 or limit:
                    return outcome
                if candidate.limit and not on_trial and used > _PROGRESS * before:
                    return outcome._replace(limit=candidate.limit)
            before, tighter = used, budget.MARGIN / used * _PROGRESS
            aim = min(aim, found.used / budget.MESH_ENOUGH) * max(tighter, 0.5)
            if isinstance(full, FiniteVolumes):
                finer = full.cells / max(tighter, 0.5) ** (1 / np.log2(survey.gain))
                full = replace(full, cells=min(int(finer), survey.most_cells))
                references = choose_references(work, survey, full, options.mesh.adapts)

    def _make_mesher(self, full: FullModel, references: MarchedReferences | None) -> Mesher:
        unit = designs.first_samples(len(self.box))
        guides = self.box.from_unit(np.vstack([unit[:1], unit[1:][1 - _MOST_GUIDES :]]))
        return Mesher(full, references, guides, self.options.mesh.max_cells, self._meshes.append)

    def _solve_references(self, full: FullModel, found: Discretisation) -> SolvedReferences:
        assert found.gains is not None
        solve = partial(full.solve, found.mesh, found.maps, label="validation")
        return SolvedReferences(self.work, self.survey, solve, found.gains)

    def _keep(self, candidate: Candidate) -> None:
        if self._best is None or self.used(candidate.errors) < self.used(self._best.errors):
            self._best = candidate

    def _is_bound_by_user(self) -> bool:
        return self.options.loop.samples is not None or self.options.basis.modes is not None

    def _find_limit(self, candidate: Candidate, before: float) -> str:
        """Why a finer mesh cannot lower the candidate's error, if it cannot."""
        found = candidate.discretisation
        floor = self.used(found.errors)
        if candidate.limit and self.used(candidate.errors) - floor > max(floor, budget.MARGIN):
            return f"most of it is the reduction's, and {candidate.limit}"
        start = self.survey.tolerance.spread(self.work.law.start_errors)
        if self.used(start + 0 * found.errors) > budget.MARGIN:
            return "most of it is the steady start's; narrow the ranges, or state initial(x, mu)"
        limit = found.limit
        if not limit and self.used(candidate.errors) > _PROGRESS * before:
            limit = candidate.limit or "a finer mesh did not lower it"
        part = "reduction" if self.used(candidate.reduction) > floor else "discretisation"
        return limit and f"most of it is the {part}'s, and {limit}"

    def _draft(self) -> Candidate:
        """A model within seconds: a few cheap runs, on the latest mesh and under the latest map."""
        work, survey, options = self.work, self.survey, self.options
        full = FiniteVolumes(work, survey, self.solver.degree, survey.cells)
        references = MarchedReferences(work, survey, survey.cells)
        mesh = build_first_mesh(work.law.problem.domain, options.mesh)
        mesh = self._meshes[-1].mesh if self._meshes else mesh
        found = self._make_mesher(full, references).probe(mesh, self._maps, None)
        unmapped = replace(options, loop=replace(options.loop, solve_again=True))
        return compress(full, found, references, unmapped, self._keep)

    def _finish(self, candidate: Candidate, limit: str) -> Outcome:
        work, survey, options, terms = self.work, self.survey, self.options, self.solver.terms
        tolerance = survey.tolerance
        model, residual = finishing.add_projection(work, survey, candidate, terms, options)
        model = validating.choose_method(candidate, model, tolerance)
        model = finishing.damp_overshoots(survey, candidate, model, terms, options)
        model = finishing.keep_positive(work, survey, model, work.team.map)
        model = validating.calibrate(candidate, model, residual, tolerance)
        model, errors = validating.validate(candidate, model, tolerance, self._validations)
        self._validations += 1
        error = tolerance.worst_field(errors).mean()
        work.report(f"at {len(errors)} new parameters, the error is {error:.1e}")
        return Outcome(model, candidate, errors, limit)

    def _judge(self, outcome: Outcome, reason: str) -> Surrogate:
        """The model, with its full model, its cost and the tolerance's verdict in its record."""
        model, candidate, errors, limit = outcome
        work, tolerance, validation = self.work, self.survey.tolerance, model.record["validation"]
        if self.options.mesh.adapts or self.options.tolerance:
            missed = tolerance.used(errors) > 1
            validation["limit"] = f"{tolerance.describe_miss(errors)}: {limit}" if missed else ""
            if not isinstance(tolerance.request, Mapping):
                validation["target"] = tolerance.request
        full = {"name": "dg", "reason": reason}
        if isinstance(candidate.full, FiniteVolumes):
            full = {"name": "finite_volume", "reason": reason, "cells": candidate.full.cells}  # type: ignore[dict-item]
        cost = {
            "solved": len(candidate.snapshots) + len(candidate.discretisation.probes),
            "seconds": work.team.once(work.clock.elapsed),
            "ranks": work.team.size,
        }
        failures = list(work.failures.values())
        return replace(
            model, record={**model.record, "full_model": full, "cost": cost, "failures": failures}
        )
