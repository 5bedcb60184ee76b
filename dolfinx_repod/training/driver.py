"""The method, from any source of runs to a validated model.

    register ─► discretise ─► pull back ─► compress ─► hyper-reduce ─► validate
                    ▲             ▲            │                          │
                    │             └─ more runs ┘                          │
                    └───────────────── a finer space ─────────────────────┘

The row is Algorithms 2 and 3 of Taddei and Zhang (2020). Registration finds a map Φ_μ that holds
the fronts still. The snapshots u_μ∘Φ_μ are then alike, so a few POD modes hold them, and their
coefficients are regressed over μ. A law's residual, sampled on a few cells, corrects those.

The two loops are ours. Runs are added while they lower the error, and after that the space is
refined. Errors are counted as shares of the tolerance, which `budget` divides.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import NumericalError
from ..online.bounding import bound_films
from ..online.surrogate import Surrogate
from ..online.validation import Figures, Validation, summarise_errors
from ..reduction import budget
from ..reduction.registration.mapping import FittedMap
from ..types import Array
from .source import Errors, OutOfTime, Reduction, Source, Unsuitable


def build_model(source: Source) -> Surrogate:
    """The source's model, with its `Validation` in the record."""
    return _Training(source).run()


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A `model` that regresses, and has `used` that share. `limit` says why it has no more runs.

    It is `shipped` if its projection meets the tolerance, though its regression does not.
    """

    reduction: Reduction
    model: Surrogate
    errors: Errors
    used: float
    limit: str = ""
    shipped: Surrogate | None = None


class _Training:
    """It remembers the best candidate, for when time runs out."""

    def __init__(self, source: Source) -> None:
        self._source, self._tolerance = source, source.tolerance
        self._best: _Candidate | None = None
        self._validations = 0

    def run(self) -> Surrogate:
        source, maps = self._source, None
        try:
            maps = source.register()
            source.report(f"{len(maps.modes)} map modes hold the fronts still")
            return self._try_full_models(maps)
        except OutOfTime:
            cause = source.stop()
        return self._finish(self._best or self._add_runs(source.draft(maps)), cause)[0]

    def _try_full_models(self, maps: FittedMap) -> Surrogate:
        while True:
            try:
                return self._refine(self._source.discretise(maps))
            except NumericalError as failure:
                self._source.fall_back(failure)

    def _refine(self, reduction: Reduction) -> Surrogate:
        """The outer loop."""
        before = np.inf
        while True:
            candidate = self._add_runs(reduction)
            if candidate.shipped is not None:
                return candidate.shipped
            used, limit = candidate.used, self._find_limit(candidate, before)
            if used > 1 and limit and reduction.has_fallback:
                raise Unsuitable("it falls short of the tolerance")
            if used <= reduction.accepted or limit:
                model, used = self._finish(candidate, limit or candidate.limit)
                stalls = used > budget.FINER * before and not reduction.has_fallback
                if used <= 1 or limit or (stalls and candidate.limit):
                    return model
            before, reduction = used, reduction.refine(candidate.errors, used)

    def _add_runs(self, reduction: Reduction) -> _Candidate:
        """The inner loop. It returns the best candidate on this space."""
        tried: list[_Candidate] = []
        hope, runs = budget.MARGIN, 0
        with reduction:
            mu: Array | str = reduction.choose_samples()
            while not isinstance(mu, str):
                reduction.pull_back(mu)
                runs += len(mu)
                is_early = len(mu) > 0 and runs < budget.RUNS_TO_JUDGE * mu.shape[1]
                latest = self._compress(reduction, tighter=bool(tried))
                # Errors at other parameters cannot be compared.
                tried = [c for c in tried if len(c.errors.mu) == len(latest.errors.mu)] + [latest]
                best, parts = min(tried, key=lambda c: c.used), [*map(self._blame_runs, tried)]
                enough = budget.MARGIN if best is latest else reduction.accepted
                if best.used <= enough or parts[-1] < budget.REDUCTION_ENOUGH:
                    return best
                if latest.errors.promise <= hope:
                    model, used = self._finish(latest, "")
                    if used <= reduction.accepted:
                        return replace(latest, shipped=model)
                    hope = latest.errors.promise / used - budget.REDUCTION_ENOUGH
                mu = "more samples did not lower it; narrow the ranges"
                gains = len(parts) < 3 or min(parts[-2:]) <= budget.MORE_RUNS * min(parts[:-2])
                if is_early or gains:
                    mu = reduction.suggest(latest.model, latest.errors)
        return replace(best, limit=mu)

    def _compress(self, reduction: Reduction, tighter: bool) -> _Candidate:
        model = reduction.compress(tighter)
        errors = reduction.calibrate(model)
        candidate = _Candidate(reduction, model, errors, self._tolerance.used(errors.whole))
        self._best = min(self._best or candidate, candidate, key=lambda c: c.used)
        modes, runs = model.space.mode_counts[0], len(model.training["samples"])
        error = self._summarise(errors.whole)["mean"]
        self._source.report(f"{modes} modes from {runs} snapshots: the error is {error:.1e}")
        return candidate

    def _split(self, errors: Errors) -> tuple[float, float]:
        """The shares that the discretisation and the reduction use."""
        if errors.discretisation is None or errors.reduction is None:
            return 0.0, self._tolerance.used(errors.whole)
        return self._tolerance.used(errors.discretisation), self._tolerance.used(errors.reduction)

    def _blame_runs(self, candidate: _Candidate) -> float:
        """The error that more runs could remove: a share of the tolerance, or of a higher floor."""
        floor, reduction = self._split(candidate.errors)
        if floor >= 1:
            return reduction / floor
        return max(reduction, candidate.used - budget.MESH_ENOUGH * floor)

    def _find_limit(self, candidate: _Candidate, before: float) -> str:
        """Why a finer space cannot lower the candidate's error, if it cannot."""
        (floor, reduction), limit = self._split(candidate.errors), candidate.reduction.limit
        if candidate.errors.discretisation is None:
            return limit
        if candidate.limit and candidate.used - floor > max(floor, budget.MARGIN):
            return f"most of it is the reduction's, and {candidate.limit}"
        if not limit and candidate.used > budget.FINER * before:
            limit = candidate.limit or "refining did not lower it"
        part = "reduction" if reduction > floor else "discretisation"
        return limit and f"most of it is the {part}'s, and {limit}"

    def _finish(self, candidate: _Candidate, limit: str) -> tuple[Surrogate, float]:
        """The model as it is shipped, and the share that it uses. `limit` explains a miss."""
        reduction, tolerance, source = candidate.reduction, self._tolerance, self._source
        model = bound_films(reduction.hyperreduce(candidate.model, candidate.errors))
        errors = reduction.validate(model, candidate.errors, self._validations)
        self._validations += 1
        used, error = tolerance.used(errors.whole), self._summarise(errors.whole)
        source.report(f"at {len(errors.mu)} new parameters, the error is {error['mean']:.1e}")
        miss = f"{tolerance.describe_miss(errors.whole)}: {limit}" if used > 1 else ""
        request = tolerance.request if source.is_judged else None
        parts = (errors.regression, errors.reduction, errors.discretisation)
        regression, reduced, discretised = (e if e is None else self._summarise(e) for e in parts)
        validation = Validation(
            count=len(errors.mu),
            against=source.truth,
            error=error,
            regression=regression,
            reduction=reduced,
            discretisation=discretised,
            **tolerance.tabulate(errors.whole, source.is_judged),
            estimate_ratio=self._compare_estimates(model, errors),
            parameters=errors.mu.tolist(),
            target=None if isinstance(request, Mapping) else request,
            limit=miss if source.is_judged else None,
            warnings=list(reduction.diagnose(model, errors)),
        )
        return replace(model, record={**model.record, "validation": validation.to_record()}), used

    def _summarise(self, errors: Array) -> Figures:
        return summarise_errors(self._tolerance.worst_field(errors))

    def _compare_estimates(self, model: Surrogate, errors: Errors) -> list[float] | None:
        """The least and greatest estimate over the error, unless one was made of the other."""
        if errors.discretisation is None:
            return None
        solved = model.solve_coefficients(errors.mu, model.method)
        regressed = model.method == "regression"
        estimates = model.estimate_errors(errors.mu, solved.alpha, solved.a, regressed)
        ratios = estimates / (self._tolerance.worst_field(errors.whole) + 1e-300)
        return [float(ratios.min().clip(max=1e300)), float(ratios.max().clip(max=1e300))]
