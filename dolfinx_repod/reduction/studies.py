"""Tools to study a trained model: its mapped snapshots, its best fits, and other projections.

Equation numbers are those of Taddei and Zhang (2020). Φ is the model's regressed map at a
solution's parameter, and ζ₁, …, ζ_N are the model's modes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arguments import check_count
from ..errors import InputError
from ..online.estimator import Estimator, combine_errors
from ..online.model import Model
from ..online.residual.dual import DualResidual
from ..online.surrogate import Surrogate
from ..online.validation import summarise_errors
from ..options import refuse_unknown, to_record
from ..parameters.designs import survey_points
from ..parameters.regression import regress_with
from ..results.batch import SolutionBatch
from ..results.comparison import error
from ..results.norms import worst_relative_error
from ..results.solution import Solution
from ..spaces.triangles import dg_fields, triangle
from ..spaces.triangles.space import TriangleSpace
from ..types import Array
from .hyperreduction import build_dual_residual, hyperreduce
from .options import ProjectionOptions, ReductionOptions
from .snapshots import l1_norms, project_function

_OPTIONS = ("projection", "test_functions", "quadrature", "quadrature_tolerance", "trust", "joint")
_STAGES = ("regress", "empirical_test_space", "empirical_quadrature")
_RULE = 4
"""The cell rule of a best fit. It is finer than the modes need, since fronts cross the cells."""
_CHECKS = 4
"""Parameters at which a new projection is compared with its source; each costs a reduced solve."""
_LAST_DUAL: WeakKeyDictionary[Surrogate, DualResidual] = WeakKeyDictionary()
"""Each model's latest whole residual, whose tables serve every projection with as many modes."""


class BestFit(NamedTuple):
    """The best fit as a `solution`, and the `errors` (N,) with 1 to N modes; (n, N) for a batch."""

    solution: Solution
    errors: Array


def pull_back(model: Model, solution: Solution) -> Solution:
    """The mapped snapshot u∘Φ of a `solution` or a batch, projected in L² on the model's mesh.

    The result's `vector` holds u∘Φ at `model.nodes`, as `model.modes` holds the modes. Called at
    physical points it gives u again, up to that projection. This is a step of Algorithm 2.
    """
    maps, space = _regress_maps(model, solution), model._surrogate.triangles

    def read(row: int, points: Array) -> Array:
        return _depart(model, solution, row, points)

    states = [
        project_function(partial(read, row), space.mesh, space.degree, displacement)
        for row, displacement in enumerate(np.tensordot(maps, space.map_modes, 1))
    ]
    pulled = replace(space, modes=np.stack(states, axis=-1) / space.scales[:, None], bounds=None)
    return _stand_in_for(model, solution, SolutionBatch(pulled, np.eye(len(maps)), maps))


def best_fit(model: Model, solution: Solution, *, modes: int | None = None) -> BestFit:
    """The closest that the model's space comes to a `solution` or a batch, and the errors left.

    The error with N modes is min over α of ‖u − (Σₙ αₙζₙ)∘Φ⁻¹‖ / ‖u‖. That is equation (2b),
    except that Φ is the regressed map and not the best one. The norm is L² over the physical
    domain, of all the fields together and in their own units. `modes` uses only the first few.
    """
    maps = _regress_maps(model, solution)
    space = _truncate_space(model._surrogate.triangles, modes)
    local, rule = triangle.cell_rule(_RULE)
    values = dg_fields.evaluate_local(space.modes, local) * space.scales[:, None]
    gradients, count = space.maps.gradients(local), space.modes.shape[-1]
    alpha, errors = np.empty((2, len(maps), count))
    for row, a in enumerate(maps):
        # The integral is taken on the reference mesh, with the weight det ∇Φ.
        determinants = np.abs(np.linalg.det(np.eye(2) + gradients @ a))
        root = np.sqrt(space.mesh.areas[:, None] * rule * determinants)[..., None]
        points = space.map_basis.confine(space.maps.forward(a, local).reshape(-1, 2))
        remainder = _depart(model, solution, row, points)
        whole = model._surrogate.problem.complete(points, solution._rows.mu[row], remainder)
        target, whole = ((root * u.reshape(values.shape[:-1])).ravel() for u in (remainder, whole))
        q, r = np.linalg.qr((root[..., None] * values).reshape(len(target), count))
        parts = target @ q
        left = target[:, None] - np.cumsum(q * parts, axis=1)
        errors[row] = np.linalg.norm(left, axis=0) / (np.linalg.norm(whole) or 1.0)
        alpha[row] = np.linalg.solve(r, parts)
    fitted = _stand_in_for(model, solution, SolutionBatch(replace(space, bounds=None), alpha, maps))
    return BestFit(fitted, solution._rows.present(errors))


def reproject(
    model: Model,
    *,
    modes: int | None = None,
    stages: Mapping[str, Callable[..., object]] | None = None,
    **options: object,
) -> Model:
    """A model with the same mesh, map and first `modes`, and a new test space and quadrature.

    No full solve is needed, so projections (29) to (32) are compared far faster than by training
    each. The new model's error is measured against the regression of `model` at a few parameters,
    and joined with that one's estimate. So its own estimate does not notice one bad query.

    Args:
        stages: replacements for "regress", "empirical_test_space" or "empirical_quadrature".
            Here "regress" fits the solution's coefficients alone.
        options: `projection`, `test_functions`, `quadrature`, `quadrature_tolerance`, `trust` and
            `joint`, as in `train`. Those left out keep the values that `model` was trained with.
    """
    source = _surrogate_of(model)
    # Only a model of another solver's data measures its distance from the samples.
    if source.projection is None or source.estimator.samples is not None:
        raise InputError("reproject needs a model that was trained on solves of its law, not data")
    refuse_unknown(options, _OPTIONS, "reproject has no option")
    space = _truncate_space(source.triangles, modes)
    settings, count = source.record["settings"], space.modes.shape[-1]
    known = {field.name for field in fields(ProjectionOptions)}
    kept = {name: value for name, value in settings.items() if name in known}
    changes = {**options, "modes": count, "stages": {} if stages is None else stages}
    chosen = ReductionOptions.from_keywords({**kept, **changes})
    refuse_unknown(chosen.stages, _STAGES, "reproject has no stage")

    alpha = source.training["coefficients"][:, :count]
    if "regress" in chosen.stages:
        unit = source.problem.box.to_unit(source.training["samples"])
        fit = regress_with(chosen.basis.regress, unit, alpha)
    else:
        fit = source.state_fit.transform(np.eye(source.triangles.modes.shape[-1], count))
    training = {**source.training, "coefficients": alpha}
    reprojected = replace(source, space=space, state_fit=fit, training=training)
    dual = _LAST_DUAL.get(source)
    if dual is None or dual.space.modes.shape[-1] != count:
        terms = source.projection.residual.terms
        dual = _LAST_DUAL[source] = build_dual_residual(reprojected, terms, chosen.projection)
    reprojected = hyperreduce(reprojected, dual, chosen.projection, source.projection.tolerance)

    estimator = _compare_with_source(reprojected, model)
    validation = {
        "count": len(estimator.errors),
        "against": "through the model that it was projected from",
        "error": summarise_errors(estimator.errors),
    }
    record = {**source.record, "settings": settings | to_record(changes), "validation": validation}
    return Model(
        replace(reprojected, estimator=estimator, record={**record, "method": "projection"})
    )


def _surrogate_of(model: Model) -> Surrogate:
    if not isinstance(model, Model):
        raise InputError(f"model must come from train, fit or load, not {model!r:.60}")
    return model._surrogate


def _regress_maps(model: Model, solution: Solution) -> Array:
    """The weights (n, M) of the model's map at the parameters of a solution of the same problem."""
    ours = _surrogate_of(model).problem
    if not isinstance(solution, Solution):
        raise InputError(f"solution must come from a solve, not {solution!r:.60}")
    theirs = solution._rows.problem
    same = ours.fields == theirs.fields and ours.box.names == theirs.box.names
    if not same or not np.allclose(ours.domain.bounds, theirs.domain.bounds):
        raise InputError("the solution has other fields, parameters or domain than the model")
    if not np.all(solution.ok):
        raise InputError("the solution has rows that failed; solve again without them")
    return np.atleast_2d(model.solve(solution.mu, method="regression").map_coefficients)


def _truncate_space(space: TriangleSpace, modes: int | None) -> TriangleSpace:
    if modes is None:
        return space
    check_count("modes", modes, most=space.modes.shape[-1])
    bounds = space.bounds and space.bounds.truncate(modes)
    return replace(space, modes=np.ascontiguousarray(space.modes[..., :modes]), bounds=bounds)


def _depart(model: Model, solution: Solution, row: int, points: Array) -> Array:
    """A row of a solution (k, D) at `points` (k, 2), less the model's background."""
    rows, mu = solution._rows, solution._rows.mu[row]
    state = rows.members.one(row).tabulate(points.T)[0]
    whole = replace(rows.problem, floored=None).complete(points, mu, state)
    return model._surrogate.problem.depart(points, mu, whole)


def _stand_in_for(model: Model, solution: Solution, members: SolutionBatch) -> Solution:
    rows, ours = solution._rows, model._surrogate.problem
    held = {key: getattr(ours, key) for key in ("background", "decoded", "encoded")}
    problem = replace(rows.problem, **held)
    stand_in = partial(Solution, problem, rows.mu, rows.batch, members, rows.ok)
    return stand_in(partial(_estimate_stand_in, solution, stand_in(solution._rows.estimate)))


def _estimate_stand_in(solution: Solution, stand_in: Solution) -> Array:
    """The solution's own estimate, joined with the L¹ distance from it."""
    return combine_errors(solution.error_estimate, np.atleast_1d(error(stand_in, solution)))


def _compare_with_source(reprojected: Surrogate, source: Model) -> Estimator:
    """The errors of `reprojected` at a few parameters; 1 where its solve fails."""
    box, space = reprojected.problem.box, source._surrogate.triangles
    unit = survey_points(len(box))[:_CHECKS]
    ours = reprojected.solve_coefficients(box.from_unit(unit), "projection")
    theirs = source.solve(box.from_unit(unit), method="regression")
    reference = space.modes @ theirs.coefficients.T
    gaps = reprojected.triangles.modes @ ours.alpha.T - reference
    distances = worst_relative_error(*(l1_norms(space.mesh, u).T for u in (gaps, reference)))
    errors = combine_errors(theirs.error_estimate, distances)
    return Estimator(unit, np.where(ours.ok & np.isfinite(errors), errors, 1.0))
