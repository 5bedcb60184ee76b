"""Hyper-reduce: give a regressing model its projection, and mend its spikes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...law.positivity import add_floors
from ...online.residual.reduced import Residual
from ...online.residual.terms import Terms
from ...online.surrogate import Surrogate
from ...parallel import ParallelMap
from ...parameters import designs
from ...reduction import budget
from ...reduction.estimating import build_estimator_residual
from ...reduction.foreign import hyperreduce_foreign
from ...reduction.hyperreduction import build_dual_residual, hyperreduce
from ...reduction.snapshots import Snapshots
from ...reduction.spikes.removal import remove_spikes
from ...reduction.spikes.transects import Transects
from ...spaces.bounds import Coefficients
from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.limiting import limit_run, sum_limited
from ...symbolic.tape import evaluate
from ...types import Array
from ..marched import choose_floors
from ..options import Options
from ..survey import Survey
from ..workspace import Workspace
from .solving import FiniteVolumes, FullModel

_MOST_PROJECTED = 3_000_000
"""Modes times unknowns. The whole residual's tables hold some thirty numbers for each."""


def add_projection(
    full: FullModel, model: Surrogate, floor: float, terms: Terms, options: Options
) -> tuple[Surrogate, Residual | None]:
    """The model with its projection, and the residual that estimates its error.

    The mesh uses the share `floor` of the tolerance.
    """
    work, tolerance = full.marched.work, full.marched.survey.tolerance
    accuracy = budget.FROM_SOLVES.quadrature * tolerance.relative * max(1.0, floor)
    mapper = work.share_out("hyper-reducing")
    if not isinstance(full, FiniteVolumes):
        full.solver.release()
        dual = build_dual_residual(model, terms, options.projection)
        model = hyperreduce(model, dual, options.projection, accuracy, mapper, not work.clock.late)
        return model, build_estimator_residual(model, dual)
    stepped = work.law.water is not None and work.law.water.stepped  # the residual lacks its force
    modes = model.triangles.modes  # each needs about two sampled cells
    is_large = modes.size > _MOST_PROJECTED or 2 * modes.shape[-1] > len(modes)
    if is_large or stepped or model.problem.decoded:
        return model, None
    return hyperreduce_foreign(model, terms, options.projection, accuracy, mapper, quick=True)


def mend_spikes(
    snapshots: Snapshots, model: Surrogate, terms: Terms, options: Options
) -> Surrogate:
    """The model without spikes. Its residuals keep the modes, so the coefficients stay."""
    space, alpha = model.triangles, model.training["coefficients"]
    changes = _bridge_spikes(snapshots, space.modes, terms, options)
    if not changes.any():
        return model
    # The runs' bounds would put their spikes back.
    ranges = _change_states(snapshots, changes @ alpha.T).list_ranges()
    space = replace(space, modes=space.modes + changes)
    known = Coefficients.of(alpha, model.state_fit)
    return replace(model, space=space.limit(known, options.basis.overshoot, ranges))


def mend_run(run: Snapshots, terms: Terms, options: Options) -> Snapshots:
    """A lone snapshot without spikes, and within its bounds."""
    if options.basis.overshoot is None:
        return run
    run = _change_states(run, _bridge_spikes(run, run.states[0, ..., None], terms, options))
    limited = limit_run(run.mesh, run.states[0], options.basis.overshoot, run.list_ranges())
    return replace(run, states=limited[None])


def _bridge_spikes(snapshots: Snapshots, modes: Array, terms: Terms, options: Options) -> Array:
    """The change that rids the `modes` of their spikes."""
    # These two variants need the modes as they are, and physical diffusion has spikes of its own.
    variant = options.basis.continuous or options.projection.projection == "minimum_residual"
    variant |= bool(snapshots.problem.decoded)  # `terms` read the fields
    variant |= not snapshots.problem.domain.fills_unit_box  # which gives transects their lengths
    allowed = options.basis.overshoot
    if allowed is None or variant or terms.is_viscous or not options.mesh.adapts:
        return np.zeros_like(modes)
    return remove_spikes(Transects(snapshots), terms, modes, allowed / 2) - modes


def _change_states(snapshots: Snapshots, changes: Array) -> Snapshots:
    """The snapshots plus the `changes` (cells, size, D, n). A changed cell's range is unknown."""
    states, ranges = snapshots.states + np.moveaxis(changes, -1, 0), snapshots.ranges
    if ranges is not None:
        ranges = np.where(changes.any(axis=(1, 3))[..., None], -np.inf, ranges)
    return replace(snapshots, states=states, ranges=ranges)


def keep_positive(
    work: Workspace, survey: Survey, model: Surrogate, mapper: ParallelMap
) -> Surrogate:
    """The model with a floor under each positive quantity that it would take near zero."""
    problem, space = model.problem, model.triangles
    mu = problem.box.draw(designs.cover_box(40, len(problem.box))[-64:])
    found = model.solve_coefficients(mu, "regression")

    def look(row: int) -> Array:
        state = sum_limited(space.expansion, found.alpha[row], len(space.mesh))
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
