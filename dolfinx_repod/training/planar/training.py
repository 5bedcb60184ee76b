"""The row of stages in (x, y, t), from a law to a validated model.

    march ─► register ─► compress ─► validate

If the result falls short, `compress` has already added all the samples that help, so the runs are
made finer and the row runs again from there. Every rank takes the same decisions. The estimate
interpolates the errors at the calibration parameters, and the reported errors are measured at
parameters that chose nothing.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import AccuracyWarning, InputError, spell
from ...law.positivity import add_floors
from ...law.scales import Scales
from ...law.statement import Statement
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...registration.volumes import build_identity
from ...results.norms import summarise_errors
from ..clock import Clock, OutOfTime
from ..cluster.store import Store
from ..cluster.team import Team
from ..options import Options
from ..stages.resolving import disown_model
from .floors import find_floors
from .marching import Marching, open_workspace, survey_law
from .options import is_given
from .references import References
from .registering import Registered, register_runs
from .sampling import CHECKS, Candidate, compress

_RUNS = 0.65
"""The runs' share of the tolerance. Their cost grows with its inverse cubed, so they get most."""
_PROGRESS, _MOST_REFINEMENT = 0.92, 2.0
"""A pass must cut the error to this share, and the next has at most so many times the cells."""
_OUT_OF_REACH = 1.5
"""The finest runs' error is extrapolated, so a miss by less than this factor is only warned of."""
_DRAFT_CELLS = 48
"""The runs of a model that is made within seconds, when the time is over."""
_SEED = 40


def train_planar(
    law: Statement, options: Options, team: Team, store: Store, clock: Clock
) -> tuple[Surrogate, Scales]:
    """The model with its validation, and the scales of the law's solutions."""
    work, box = open_workspace(law, team, store, clock), law.problem.box
    marching = survey_law(work, box.from_unit(designs.survey_points(len(box))), options)
    _check_reach(marching, options)
    model = _Training(marching, options).run()
    return disown_model(model, marching.survey.unseen), marching.survey.scales


def _check_reach(marching: Marching, options: Options) -> None:
    """Say at once if even the finest runs miss the tolerance.

    That is an error, unless the miss is narrow, or the user bounded the work or left the tolerance
    to us.
    """
    survey = marching.survey
    used = marching.predict_use(survey.most_cells)
    if used <= 1:
        return
    request, factor = survey.tolerance.request, used / _RUNS
    reach = f"{factor:.1f} times as much"
    if not isinstance(request, Mapping):
        reach = f"{request * factor:.1e}"
    grid = " x ".join(map(str, marching.work.runs.grid(survey.most_cells)))
    note = (
        f"the tolerance cannot be met: on {grid} cells {marching.ceiling}, and about {reach} can be"
    )
    bounded = any(is_given(options, name) for name in ("max_minutes", "max_cells"))
    if options.tolerance and not bounded and used > _OUT_OF_REACH:
        raise InputError(f"{note}; ask for that, or give {spell('max_minutes')} for the best model")
    warnings.warn(note, AccuracyWarning, stacklevel=4)


class _Training:
    """One run. It remembers the best model so far, for when time runs out."""

    def __init__(self, marching: Marching, options: Options) -> None:
        self.marching, self.options, self.work = marching, options, marching.work
        self.tolerance, self.box = marching.survey.tolerance, marching.work.law.problem.box
        self._registered = Registered(build_identity(len(self.box)), self.tolerance.sizes)
        self._best: Candidate | None = None
        self._validations = 0

    def run(self) -> Surrogate:
        work, marching, options = self.work, self.marching, self.options
        work.clock.arm()
        try:
            self._registered = register_runs(marching, options.map)
            work.report(f"{len(self._registered.fitted.modes)} map modes hold the fronts still")
            return self._refine()
        except OutOfTime:
            work.clock.relent()
        if self._best is None:
            cells = min(_DRAFT_CELLS, marching.survey.most_cells)
            compress(marching, self._registered, cells, options, self._keep)
        assert self._best is not None
        limit = f"{spell('max_minutes')}={options.loop.max_minutes:g} is reached"
        return self._finish(self._best, limit)[0]

    def _refine(self) -> Surrogate:
        marching, survey, before = self.marching, self.marching.survey, np.inf
        cells = marching.choose_cells(_RUNS)
        while True:
            candidate = compress(marching, self._registered, cells, self.options, self._keep)
            used, limit = self._use(candidate), self._find_limit(candidate, before)
            before = used
            # Another pass costs more than all before it, so a narrow margin is validated too.
            if used <= 1 or limit:
                model, used = self._finish(self._best or candidate, limit)
                if used <= 1 or limit:
                    return model
            floor = self.tolerance.used(candidate.errors.runs)
            tighter = max(1 - (used - _PROGRESS * budget.MARGIN) / floor, 1e-2)
            finer = min(tighter ** (-1 / np.log2(survey.gain)), _MOST_REFINEMENT)
            cells = min(math.ceil(finer * cells), survey.most_cells)

    def _use(self, candidate: Candidate) -> float:
        return self.tolerance.used(candidate.errors.whole)

    def _keep(self, candidate: Candidate) -> None:
        if self._best is None or self._use(candidate) < self._use(self._best):
            self._best = candidate

    def _find_limit(self, candidate: Candidate, before: float) -> str:
        """Why finer runs cannot lower the candidate's error, if they cannot."""
        floor, reduction = map(self.tolerance.used, candidate.errors[1:])
        if candidate.limit and reduction > max(floor, budget.MARGIN):
            return f"most of it is the reduction's, and {candidate.limit}"
        limit = self.marching.ceiling if candidate.cells >= self.marching.survey.most_cells else ""
        if not limit and self._use(candidate) > _PROGRESS * before:
            limit = candidate.limit or "finer runs did not lower it"
        part = "reduction" if reduction > floor else "discretisation"
        return limit and f"most of it is the {part}'s, and {limit}"

    def _finish(self, candidate: Candidate, limit: str) -> tuple[Surrogate, float]:
        """The model as it is shipped, and the share of the tolerance that it uses."""
        work, box, tolerance, model = self.work, self.box, self.tolerance, candidate.model
        somewhere = box.from_unit(designs.cover_box(CHECKS, len(box))[-2 * CHECKS :])
        found = model.solve_coefficients(somewhere, "regression")
        floors = find_floors(self.marching, model.space, somewhere, found.alpha, found.a)
        measured = tolerance.worst_field(candidate.errors.whole)
        estimator = Estimator(box.to_unit(candidate.calibration), measured)
        model = replace(model, problem=add_floors(work.law, floors), estimator=estimator)

        # Each validation has new parameters, since those before sent training round again.
        count = CHECKS // 2 if work.clock.late else CHECKS
        mu = box.from_unit(designs.scatter_points(count, len(box), _SEED + self._validations))
        references = References(self.marching, candidate.cells, mu, "validation runs")
        errors, self._validations = references.measure(model), self._validations + 1
        whole, runs, reduction = map(tolerance.worst_field, errors)
        work.report(f"at {len(whole)} new parameters, the error is {whole.mean():.1e}")
        ratios = estimator.interpolate_errors(box.to_unit(references.mu)) / (whole + 1e-300)
        used = tolerance.used(errors.whole)
        validation: dict[str, Any] = {
            "count": len(whole),
            "against": "relative to the true solution",
            "error": summarise_errors(whole),
            "regression": summarise_errors(whole),
            "reduction": summarise_errors(reduction),
            "discretisation": summarise_errors(runs),
            "quantities": tolerance.tabulate(errors.whole),
            "estimate_ratio": [float(ratios.min()), float(ratios.max())],
            "parameters": references.mu.tolist(),
            "limit": f"{tolerance.describe_miss(errors.whole)}: {limit}" if used > 1 else "",
            **({} if isinstance(tolerance.request, Mapping) else {"target": tolerance.request}),
        }
        shares = candidate.errors.whole.mean(axis=0) / (measured.mean() + 1e-300)
        record = {
            "validation": validation,
            "estimate_shares": dict(zip(model.problem.quantities, shares.tolist())),
            "full_model": {
                "name": "finite_volume",
                "reason": "the law has x, y and t",
                "cells": list(work.runs.grid(candidate.cells)),
            },
            "cost": {
                "solved": len(model.training["samples"]),
                "seconds": work.team.once(work.clock.elapsed),
                "ranks": work.team.size,
            },
            "failures": list(work.failures.values()),
        }
        return replace(model, record=record), used
