"""Compress: POD of the snapshots and a regression of their coefficients, with samples added.

Samples and modes are added while the regression misses the tolerance at the calibration parameters,
and the reduction has a real part in that. A DG solve is dear, so it goes where the residual is
largest. Runs are cheap, so their number grows along a low-discrepancy sequence.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, spell
from ...geometry.pixels import sample_image
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...parameters.box import Box
from ...reduction import budget
from ...reduction.basis import build_basis
from ...reduction.estimating import find_worst_parameters
from ...reduction.hyperreduction import build_dual_residual
from ...reduction.snapshots import Snapshots, project_function
from ...registration.mapping import FittedMap
from ...types import Array
from ..cluster.store import digest
from ..options import Options
from . import references as truth
from .meshing import Discretisation
from .references import References
from .registering import register_solutions
from .solving import FiniteVolumes, FullModel

_SOLVES_PER_PARAMETER = 30
"""The default `max_samples` of DG, for two parameters at least."""

_TRIAL_UNKNOWNS = 4_000_000
"""DG on trial may solve for this many unknowns over all its snapshots, a few minutes' work."""

_MOST_RUNS, _MOST_NUMBERS = 600, 25_000_000
"""The default `max_samples` of the marcher, and the numbers in its snapshots. POD copies them."""

_PROGRESS = 0.8
"""New samples must cut the reduction's error to this share, at the first or the second try."""

_CHECKS, _SPREAD, _MORE_CHECKS = 8, 0.25, 3
"""A mean over this many parameters is good to a tenth, if the errors spread by at most that share.
If they spread more, there are that many times the parameters.
"""

_CALIBRATION_SEED = 20

_TIGHTER = 2.0
"""If the first model falls short, the modes of later ones may lose this many times less."""

_FOR_PEAKS = 2
"""An absolute tolerance is for a level, whose peak in time picks out the worst of a model's ripple.
A mean hardly shows that, so this many times more samples lie inside the box than on its faces, and
the modes lose that much less.
"""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A regressing `model` of the mapped `snapshots`, from the `full` model.

    `errors` are at the `calibration` parameters, against the true solution. `reduction` holds the
    errors against the full model, at its probes. `limit` says why no more samples were added.
    """

    model: Surrogate
    snapshots: Snapshots
    full: FullModel
    discretisation: Discretisation
    references: References
    calibration: Array
    errors: Array
    reduction: Array
    limit: str = ""


def choose_first_samples(box: Box, samples: object) -> Array:
    """The user's `samples`, or the centre, faces and corners of the box: (n, P)."""
    if samples is None:
        return box.from_unit(designs.first_samples(len(box)))
    if isinstance(samples, numbers.Integral):
        others = np.random.default_rng(0).random((max(0, int(samples) - 1), len(box)))
        mu = box.from_unit(np.vstack([np.full(len(box), 0.5), others]))
    else:
        mu = box.parse(samples)[0]
        box.check(mu, False, True)
    if len(np.unique(mu, axis=0)) < max(2, len(mu)):
        raise InputError("samples must be two or more parameters, none of them repeated")
    return mu


def compress(
    full: FullModel,
    found: Discretisation,
    references: References,
    options: Options,
    keep: Callable[[Candidate], None],
) -> Candidate:
    """The best model on this mesh. `keep` is told of each one on the way."""
    marched = full if isinstance(full, FiniteVolumes) else full.marched
    work, survey, tolerance = marched.work, marched.survey, marched.survey.tolerance
    box, (most, ceiling) = work.law.problem.box, _limit_samples(full, found, options)
    solve = partial(full.solve, found.mesh, found.maps)
    asked = choose_first_samples(box, options.loop.samples)
    cheap = marched is full and references.is_cheap
    peaks = tolerance.absolute.any() and not work.law.steady
    if options.loop.samples is None:
        # Points inside the box, beside those on its faces; more, if they are cheap.
        inside = _FOR_PEAKS * len(asked) if peaks else len(asked) if cheap else 2 * len(box)
        asked = np.vstack([asked, _spread_samples(box, asked, 0 if work.clock.late else inside)])
        asked = asked[:most]
    snapshots = solve(asked, "snapshots")
    work.require(len(snapshots), len(asked))
    seeds = box.from_unit(
        designs.scatter_points(_MORE_CHECKS * _CHECKS, len(box), _CALIBRATION_SEED)
    )
    calibration = references.prepare(seeds[: _CHECKS + max(0, len(box) - 2)])
    probes = truth.tabulate_references(survey, found.probes, found.probes.unit)
    floor = tolerance.used(found.errors)
    # Accuracy far beyond the full model's own would only cost time.
    goal, tried, parts = tolerance.relative * max(1.0, floor), list[Candidate](), list[float]()
    accuracy = budget.FROM_SOLVES.modes * goal / (_FOR_PEAKS if peaks else 1)
    while True:
        mapped = (snapshots, found.maps)
        if not options.loop.solve_again:
            mapped = _compose(marched, snapshots, options, budget.FROM_SOLVES.map * goal)
        model = build_basis(*mapped, options.basis, accuracy / (_TIGHTER if tried else 1))
        errors = references.measure(calibration, truth.read_model(model, calibration, "regression"))
        spread = np.std(tolerance.worst_field(errors)) / tolerance.worst_field(errors).mean()
        if spread > _SPREAD and references.is_cheap and len(calibration) < len(seeds):
            calibration, tried, parts = references.prepare(seeds), [], []
            errors = references.measure(
                calibration, truth.read_model(model, calibration, "regression")
            )
        at_probes = truth.read_model(model, found.probes.mu, "regression")
        reduction = truth.measure_distances(work, survey, probes, at_probes)
        tried.append(
            Candidate(model, mapped[0], full, found, references, calibration, errors, reduction)
        )
        keep(tried[-1])
        counts = f"{model.triangles.modes.shape[-1]} modes from {len(snapshots)} snapshots"
        work.report(f"{counts}: the error is {tolerance.worst_field(errors).mean():.1e}")
        used = tolerance.used(errors)
        parts.append(
            max(tolerance.used(reduction), used - budget.MESH_ENOUGH * floor if floor < 1 else 0.0)
        )
        best = min(tried, key=lambda candidate: tolerance.used(candidate.errors))
        if used <= budget.MARGIN or parts[-1] < budget.REDUCTION_ENOUGH * max(1.0, floor):
            return best
        if work.clock.late or (len(parts) > 2 and min(parts[-2:]) > _PROGRESS * min(parts[:-2])):
            return replace(best, limit="more samples did not lower it; narrow the ranges")
        if options.basis.modes and len(snapshots) > 2 * options.basis.modes and len(tried) > 1:
            return replace(best, limit=f"{spell('modes')}={options.basis.modes} limits it")
        count = len(asked) if cheap else max(4, 2 * len(box), len(asked) // 3)
        count = 0 if options.loop.samples is not None else min(count, most - len(asked))
        if count <= 0:
            if len(tried) > 1 or options.basis.modes:
                return replace(best, limit=ceiling)
            continue  # more modes are still to be had
        if isinstance(full, FiniteVolumes):
            new = _spread_samples(box, asked, count)
        else:
            dual = build_dual_residual(model, full.solver.terms, options.projection)
            taken = box.to_unit(np.vstack([asked, calibration, found.probes.mu]))
            new = box.from_unit(find_worst_parameters(model, dual, taken, count, work.team.map))
        asked, snapshots = np.vstack([asked, new]), snapshots + solve(new, "more snapshots")


def _limit_samples(full: FullModel, found: Discretisation, options: Options) -> tuple[int, str]:
    """The most snapshots, and what to say on reaching them."""
    loop, unknowns = options.loop, found.probes.states[0].size
    if loop.samples is not None:
        return 0, f"the given {spell('samples')} are too few"
    if isinstance(full, FiniteVolumes):
        most = min(_MOST_RUNS, _MOST_NUMBERS // unknowns)
    else:
        most = _SOLVES_PER_PARAMETER * max(2, found.probes.unit.shape[1])
        most = min(most, _TRIAL_UNKNOWNS // unknowns) if full.most_steps else most
    most = loop.max_samples or most
    return max(2, most - len(found.probes)), f"{spell('max_samples')}={most} is reached"


def _spread_samples(box: Box, taken: Array, count: int) -> Array:
    """The next `count` parameters of one sequence, a few of which lie on the box's faces."""
    mu = box.from_unit(designs.scatter_points(len(taken) + count, len(box), 12, margin=0.03))
    known = set(map(tuple, taken))
    new = [row for row in dict.fromkeys(map(tuple, mu)) if row not in known]
    return np.reshape(new[:count], (-1, len(box)))


def _compose(
    marched: FiniteVolumes, snapshots: Snapshots, options: Options, accuracy: float
) -> tuple[Snapshots, FittedMap]:
    """Register snapshots that were solved with no map, and compose them with it."""
    work, mesh, degree = marched.work, snapshots.mesh, snapshots.degree
    readers = truth.read_snapshots(snapshots)

    def look(row: int, pixels: int) -> Array:
        return sample_image(readers[row], pixels)

    given = (snapshots.unit, look, digest(snapshots.states))
    maps = register_solutions(work, marched.survey, options.map, accuracy, *given)
    maps = maps.weaken(lambda found: found.is_bijective_on(mesh, degree))
    displacements = maps(snapshots.unit)
    states = work.team.map(
        lambda row: project_function(readers[row], mesh, degree, displacements[row]),
        range(len(snapshots)),
    )
    scaled = np.array(states) / snapshots.scales
    return replace(snapshots, states=scaled, displacements=displacements), maps
