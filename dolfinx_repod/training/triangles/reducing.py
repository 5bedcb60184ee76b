"""A law's snapshots on one mesh of triangles, and the model that is made of them.

A DG solve is dear, so a further one goes where the residual is largest. Marched runs are cheap, so
their number grows along a low-discrepancy sequence.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...domain.pixels import sample_image
from ...errors import spell
from ...online.estimator import combine_errors
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...parameters.box import Box
from ...reduction import budget
from ...reduction.basis import build_basis, measure_left_out
from ...reduction.estimating import find_worst_parameters
from ...reduction.hyperreduction import build_dual_residual
from ...reduction.registration.mapping import FittedMap
from ...reduction.shortening import shorten_modes, shorten_residuals
from ...reduction.snapshots import Snapshots, project_function
from ...types import Array
from ..answers import list_answers
from ..cluster.store import digest
from ..marched import CHECKS, LawSource, choose_first_samples
from ..options import Options
from ..source import Errors, Reduction
from . import calibrating, finishing
from . import references as truth
from .capping import Peaks
from .choosing import Choice
from .meshing import Discretisation, Mesher
from .registering import register_solutions
from .solving import FiniteVolumes

_SOLVES_PER_PARAMETER = 30
"""The default `max_samples` of DG, for two parameters at least."""

_TRIAL_UNKNOWNS = 4_000_000
"""DG on trial may solve for this many unknowns over all its snapshots, a few minutes' work."""

_MOST_RUNS, _MOST_NUMBERS = 600, 25_000_000
"""The default `max_samples` of the marcher, and the numbers in its snapshots. POD copies them."""

_DG_SUBDOMAINS, _MARCHED_SUBDOMAINS = 2, 8
"""DG gets fewer, since the tables of its projection grow with every mode."""

_PROJECTION_LOSS = 2.5
"""A projection has about this many times the error of the best fit by the same modes."""

_SPREAD = 0.25
"""If the errors spread by more than this share, three times the parameters are checked."""


class MeshReduction(Reduction):
    """Snapshots of the `mesher`'s full model on the `found` mesh. Its references judge them, or DG.

    `refine(used)` makes the next finer one.
    """

    def __init__(
        self,
        source: LawSource,
        choice: Choice,
        mesher: Mesher,
        found: Discretisation,
        options: Options,
        refine: Callable[[float], Reduction] | None,
    ) -> None:
        full, references = mesher.full, mesher.references
        self._source, self._full, self._found, self._options = source, full, found, options
        self._work, self._tolerance, self._refine = source.work, source.tolerance, refine
        self._choice = choice
        self._solve = partial(full.solve, found.mesh, found.maps)
        self._references = references or truth.SolvedReferences(
            source.work, source.survey, partial(self._solve, label="validation"), found.gains
        )
        # Where only DG can judge DG, another pass is too dear to spend on a wider margin.
        self.accepted = budget.ACCEPTED if references else 1.0
        is_bound = options.loop.samples is not None or options.basis.modes is not None
        self.has_fallback = full.most_steps is not None and not is_bound
        self.limit = found.limit
        start = self._tolerance.spread(source.work.law.start_errors) + 0 * found.errors
        if self._tolerance.used(start) > budget.MARGIN:
            self.limit = "that is the steady start's; narrow the ranges, or state initial(x, mu)"
        self._is_cheap = isinstance(full, FiniteVolumes) and self._references.is_cheap
        self._asked, self._checks = np.empty((2, 0, len(source.box)))
        self._snapshots: Snapshots | None = None
        self._peaks = Peaks(full.marched)
        self._passes, self._leverage = 0, 1.0

    def choose_samples(self) -> Array:
        box, samples = self._source.box, self._options.loop.samples
        mu = choose_first_samples(box, samples)
        if samples is not None:
            return mu
        # Points inside the box, beside those on its faces; more, if they are cheap.
        inside = len(mu) if self._is_cheap else 2 * len(box) * (len(box) <= designs.FEW)
        more = _spread_samples(box, mu, 0 if self._work.clock.late else 2 * inside)
        if len(more) and not self._is_cheap:
            more = more[designs.measure_gaps(box.to_unit(more), box.to_unit(mu)) > 0]
        return np.vstack([mu, more[:inside]])[: self._limit_samples()[0]]

    def pull_back(self, mu: Array) -> None:
        self._asked = np.vstack([self._asked, mu])
        if self._snapshots is None:
            self._snapshots = self._solve(mu, "snapshots")
            self._work.require(len(self._snapshots), len(mu))
        elif len(mu):
            self._snapshots += self._solve(mu, "more snapshots")

    def compress(self, tighter: bool) -> Surrogate:
        assert self._snapshots is not None
        # Accuracy far beyond the full model's own would only cost time.
        goal = self._tolerance.relative * max(1.0, self._tolerance.used(self._found.errors))
        self._mapped, maps = self._snapshots, self._found.maps
        if not self._options.loop.solve_again:
            accuracy = budget.FROM_SOLVES.map * goal
            self._mapped, maps = _compose(self._full.marched, self._mapped, self._options, accuracy)
        self._passes += 1
        accuracy = budget.FROM_SOLVES.modes * goal / 2**tighter / self._leverage
        parts = self._count_subdomains() if tighter else 1
        return build_basis(self._mapped, maps, self._options.basis, accuracy, parts)

    def _count_subdomains(self) -> int:
        """Subdomains make a query dear, so they come only once no more snapshots may be made."""
        basis, count = self._options.basis, len(self._source.box)
        is_last = len(self._asked) >= self._limit_samples()[0] and not self._work.clock.late
        if count <= designs.FEW or not is_last or basis.modes or basis.continuous:
            return 1
        return _MARCHED_SUBDOMAINS if isinstance(self._full, FiniteVolumes) else _DG_SUBDOMAINS

    def _measure(self, model: Surrogate, mu: Array, method: str) -> Array:
        return self._references.measure(mu, list_answers(model, mu, method))

    def calibrate(self, model: Surrogate) -> Errors:
        source, references, probes = self._source, self._references, self._found.probes
        seeds, model = source.list_checks(3 * CHECKS), replace(model, problem=self._work.problem)
        if not len(self._checks):
            self._checks = references.prepare(seeds[: source.checks + max(0, len(source.box) - 2)])
        if self._tolerance.holds_outputs:  # else a cap would hardly show, and can wait
            model = replace(model, problem=self._peaks.cap(model, self._checks))
        errors = self._measure(model, self._checks, "regression")
        worst = self._tolerance.worst_field(errors)
        few = len(self._checks) < len(seeds)
        varies = self._tolerance.holds_outputs or worst.std() > _SPREAD * worst.mean()
        if varies and references.is_cheap and few:
            self._checks = references.prepare(seeds)
            errors = self._measure(model, self._checks, "regression")
        solved = truth.tabulate_references(source.work, source.survey, probes)
        regressed = list_answers(model, probes.mu, "regression")
        reduction = truth.measure_distances(source.work, source.survey, solved, regressed)
        self._leverage = self._tolerance.measure_leverage(reduction)
        return Errors(
            self._checks, errors, self._found.errors, reduction, None, self._promise(model)
        )

    def _promise(self, model: Surrogate) -> float:
        """From how well the modes hold the probes. Few parameters are sampled densely anyway."""
        probes, modes = self._found.probes, model.triangles.modes
        is_usual = self._options.loop.solve_again and self._options.loop.samples is None
        is_few = len(self._source.box) <= designs.FEW
        if isinstance(self._full, FiniteVolumes) or is_few or not is_usual:
            return np.inf
        states = np.moveaxis(probes.states, 0, -1)
        roots = np.sqrt(probes.mesh.areas)[:, None, None, None] / probes.sizes[:, None]
        basis, wanted = ((roots * part).reshape(-1, part.shape[-1]) for part in (modes, states))
        left = probes.relative_norms(
            states - modes @ np.linalg.lstsq(basis, wanted, rcond=None)[0]
        ).mean()
        floor = self._tolerance.used(self._found.errors)
        return float(combine_errors(floor, _PROJECTION_LOSS * left / self._tolerance.relative))

    def suggest(self, model: Surrogate, errors: Errors) -> Array | str:
        box, asked, modes = self._source.box, self._asked, self._options.basis.modes
        if self._work.clock.late:
            return "there is no time for more samples"
        if modes and len(model.training["samples"]) > 2 * modes and self._passes > 1:
            return f"{spell('modes')}={modes} limits it"
        most, ceiling = self._limit_samples()
        count = len(asked) if self._is_cheap else designs.count_further(len(box), len(asked))
        count = min(count, most - len(asked))
        if count <= 0:
            return ceiling if self._passes > 1 or modes else asked[:0]
        if box.ensemble:
            return _spread_samples(box, asked, count)
        if isinstance(self._full, FiniteVolumes) and self._found.maps.strays:
            # A front that comes and goes leaves most of the error along a border.
            misses, lengths = measure_left_out(self._mapped, model), model.state_fit.lengths
            unit = designs.pick_among_worst(self._mapped.unit, misses, count, lengths)
            return box.from_unit(unit)
        if isinstance(self._full, FiniteVolumes):
            return _spread_samples(box, asked, count)
        dual = build_dual_residual(model, self._full.solver.terms, self._options.projection)
        taken = box.to_unit(np.vstack([asked, errors.mu, self._found.probes.mu]))
        return box.from_unit(find_worst_parameters(model, dual, taken, count, self._work.team.map))

    def _limit_samples(self) -> tuple[int, str]:
        """The most snapshots, and what to say on reaching them."""
        loop, probes = self._options.loop, self._found.probes
        if loop.samples is not None:
            return 0, f"the given {spell('samples')} are too few"
        if isinstance(self._full, FiniteVolumes):
            most = min(_MOST_RUNS, _MOST_NUMBERS // probes.states[0].size)
        else:
            most = _SOLVES_PER_PARAMETER * max(2, len(self._source.box))
            if self._full.most_steps:
                most = min(most, _TRIAL_UNKNOWNS // probes.states[0].size)
        most, members = loop.max_samples or most, self._source.box.ensemble
        if members and len(members.run) < most:
            return len(members.run), "the ensemble has no more members to run"
        return max(2, most - len(probes)), f"{spell('max_samples')}={most} is reached"

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        source, full, options = self._source, self._full, self._options
        work, survey, terms = source.work, source.survey, self._choice.solver.terms

        def measure(model: Surrogate, method: str) -> Array:
            return self._measure(model, errors.mu, method)

        floor, used = map(self._tolerance.used, (self._found.errors, errors.whole))
        # A study of some number of modes needs those of the POD as they are.
        allowed = 0 if options.basis.modes else self._tolerance.relative * self._tolerance.sizes
        model = shorten_modes(model, allowed)
        project = partial(finishing.add_projection, full, model, floor, terms, options)
        model, residual = work.clock.spare(project, work.team.comm) or (model, None)
        model = calibrating.choose_method(full, model, measure, used)
        model = shorten_modes(finishing.mend_spikes(self._mapped, model, terms, options), allowed)
        model = finishing.keep_positive(work, survey, model, work.team.map)
        model = replace(model, problem=self._peaks.cap(model, errors.mu))
        model = calibrating.calibrate(full, model, residual, errors.mu, measure)
        if not options.basis.modes:
            model = shorten_residuals(model, self._tolerance.finest)
        made: dict[str, object] = {"name": "dg", "reason": self._choice.reason}
        if isinstance(full, FiniteVolumes):
            made |= {"name": "finite_volume", "cells": full.cells}
        return source.describe_runs(model, made, len(self._mapped) + len(self._found.probes))

    def validate(self, model: Surrogate, errors: Errors, attempt: int) -> Errors:
        mu = errors.mu
        if not self._work.clock.late:
            mu = self._references.prepare(self._source.list_checks(len(mu), attempt))
        whole = regressed = self._measure(model, mu, model.method)
        if model.method != "regression":
            regressed = self._measure(model, mu, "regression")
        return errors._replace(mu=mu, whole=whole, regression=regressed)

    def refine(self, errors: Errors, used: float) -> Reduction:
        assert self._refine is not None
        return self._refine(used)


def _spread_samples(box: Box, taken: Array, count: int) -> Array:
    """The next `count` parameters of one sequence, a few of which lie on the box's faces."""
    mu = box.draw(designs.scatter_points(len(taken) + count, len(box), 12, margin=0.03))
    known = set(map(tuple, taken))
    new = [row for row in dict.fromkeys(map(tuple, mu)) if row not in known]
    return np.reshape(new[:count], (-1, len(box)))


def _compose(
    marched: FiniteVolumes, snapshots: Snapshots, options: Options, accuracy: float
) -> tuple[Snapshots, FittedMap]:
    """Register snapshots that were solved with no map, and compose them with it."""
    work, mesh, degree = marched.work, snapshots.mesh, snapshots.degree
    readers = [answer.read for answer in truth.read_snapshots(work, snapshots)]

    def look(row: int, pixels: int) -> Array:
        return sample_image(readers[row], pixels)

    given = (snapshots.unit, look, digest(snapshots.states))
    maps = register_solutions(work, marched.survey, options.map, accuracy, *given)
    maps = maps.follow(mesh, degree)
    displacements = maps(snapshots.unit)
    states = work.team.map(
        lambda row: project_function(readers[row], mesh, degree, displacements[row]),
        range(len(snapshots)),
    )
    mapped = replace(snapshots, states=np.array(states) / snapshots.scales)
    return replace(mapped, displacements=displacements, ranges=None, marched=None), maps
