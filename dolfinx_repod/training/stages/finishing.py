"""Hyper-reduce: give a regressing model its projection, and mend its overshoots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...dg.residual import Residual
from ...dg.terms import Terms
from ...geometry.triangles import dg_fields, triangle
from ...law.positivity import add_floors
from ...online.surrogate import Surrogate
from ...parallel import ParallelMap
from ...parameters import designs
from ...reduction import budget
from ...reduction.estimating import build_estimator_residual
from ...reduction.foreign import hyperreduce_foreign
from ...reduction.hyperreduction import build_dual_residual, hyperreduce
from ...reduction.overshoot.ringing import filter_ringing
from ...reduction.overshoot.spikes import remove_spikes
from ...reduction.overshoot.transects import Transects
from ...reduction.snapshots import Snapshots
from ...symbolic.tape import evaluate
from ...types import Array
from ..options import Options
from .compressing import Candidate
from .marching import Survey
from .solving import FiniteVolumes
from .workspace import Workspace

_MOST_PROJECTED = 3_000_000
"""Modes times unknowns. The whole residual's tables hold some thirty numbers for each."""

_FLOOR = 0.5
"""A positive quantity is held above this share of its least true value, if the model goes there."""


def add_projection(
    work: Workspace, survey: Survey, candidate: Candidate, terms: Terms, options: Options
) -> tuple[Surrogate, Residual | None]:
    """The model with its projection, and the residual that estimates its error."""
    model, tolerance = candidate.model, survey.tolerance
    used = max(1.0, tolerance.used(candidate.discretisation.errors))
    accuracy = budget.FROM_SOLVES.quadrature * tolerance.relative * used

    def mapper(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        work.clock.check(work.team.comm)
        return work.team.map(function, items, "hyper-reducing")

    if not isinstance(candidate.full, FiniteVolumes):
        candidate.full.solver.release()
        dual = build_dual_residual(model, terms, options.projection)
        model = hyperreduce(model, dual, options.projection, accuracy, mapper, not work.clock.late)
        return model, build_estimator_residual(model, dual)
    stepped = work.law.water is not None and work.law.water.stepped  # the residual lacks its force
    if model.triangles.modes.size > _MOST_PROJECTED or stepped:
        return model, None
    return hyperreduce_foreign(model, terms, options.projection, accuracy, mapper, quick=True)


def damp_overshoots(
    survey: Survey, candidate: Candidate, model: Surrogate, terms: Terms, options: Options
) -> Surrogate:
    """The model without spikes, and blurred where it rings, as far as the tolerance leaves room.

    Its residuals keep the sharp modes, so the coefficients stay as they were.
    """
    # These two variants need the modes as they are.
    variant = options.basis.continuous or options.projection.projection == "minimum_residual"
    if options.loop.overshoot is None or variant or not options.mesh.adapts:
        return model
    tolerance, box = survey.tolerance, model.problem.box
    room = np.clip(budget.MARGIN - tolerance.used(candidate.errors), 0.0, budget.BLUR)
    unit = designs.scatter_points(24 + 8 * len(box), len(box), 11, margin=0.05)
    found = model.solve_coefficients(box.from_unit(unit), model.method)
    if not found.ok.any():
        return model
    allowed, transects = budget.RINGING * options.loop.overshoot, Transects(candidate.snapshots)
    sharp = model.triangles.modes
    if not terms.is_viscous:  # physical diffusion has spikes of its own
        sharp = remove_spikes(transects, terms, sharp, allowed)
    solved = (found.alpha[found.ok], unit[found.ok])
    projected = isinstance(candidate.full, FiniteVolumes)
    modes = filter_ringing(transects, sharp, *solved, allowed, room * tolerance.relative, projected)
    return replace(model, space=replace(model.triangles, modes=modes))


def keep_positive(
    work: Workspace, survey: Survey, model: Surrogate, mapper: ParallelMap
) -> Surrogate:
    """The model with a floor under each positive quantity that it would take near zero."""
    problem, space = model.problem, model.triangles
    unit = designs.cover_box(40, len(problem.box))[-64:]
    mu = problem.box.from_unit(unit)
    found = model.solve_coefficients(mu, "regression")

    def look(row: int) -> Array:
        state = space.modes @ found.alpha[row] * space.scales
        return _find_least(work, space.maps.forward, found.a[row], mu[row], state)

    least = np.transpose(mapper(look, range(len(mu))), (1, 0, 2)).min(axis=1)
    return replace(model, problem=add_floors(work.law, choose_floors(work, survey, *least)))


def find_least(work: Workspace, snapshots: Snapshots) -> Array:
    """Each quantity's least value in a lone snapshot's cell means, and anywhere in it: (2, Q)."""
    member = snapshots.member(0)
    state = snapshots.states[0] * snapshots.scales
    return _find_least(work, member.space.maps.forward, member.a[0], snapshots.mu[0], state)


def _find_least(
    work: Workspace, forward: Callable[[Array, Array], Array], a: Array, mu: Array, state: Array
) -> Array:
    problem = work.law.problem
    local = np.vstack([np.full((1, 2), 1 / 3), triangle.nodes(4)])
    values = dg_fields.evaluate_local(state, local)
    values[:, 0] = state[:, 0]
    found = evaluate(
        list(problem.quantities.values()), problem.inputs(forward(a, local), mu, values)
    )
    return np.array([np.fmin.reduce(part, axis=(1, 2)) for part in (found[..., :1], found)])


def choose_floors(work: Workspace, survey: Survey, means: Array, least: Array) -> dict[str, float]:
    """The floors by name, given the `least` values (Q,) of a solution and of its cell `means`.

    What the law calls `positive` gets zero. In a system, a quantity that no run took near zero,
    such as a pressure, gets a share of its least value in the runs. A scalar law holds at any
    state.
    """
    floors = dict.fromkeys(work.law.positive, 0.0)
    rows = zip(work.law.problem.quantities, survey.least, survey.tolerance.means, means, least)
    for name, true, size, mean, reached in rows:
        floor = _FLOOR * (min(true, mean) if mean > 0 else true)
        if len(work.law.state) > 1 and true > 1e-9 * size and reached < floor:
            floors[name] = float(floor)
    return floors
