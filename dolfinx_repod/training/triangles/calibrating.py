"""Choose a model's default method, and calibrate its estimate.

The estimate is (f(μ)^1.5 + (g·r)^1.5)^(2/3), where r is the norm of a sampled residual and f is
interpolated between the calibration parameters. It is what the residual leaves of the error
measured at each of them, and the gain g is the one that best predicts those errors from each other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import NumericalError
from ...law.probes import build_probes
from ...online.estimator import Estimator, combine_errors
from ...online.residual.reduced import Residual
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...rounding import TINY
from ...types import Array
from .solving import FiniteVolumes, FullModel, Galerkin

_RESIDUAL_SHARES = (0.2, 0.3, 0.45, 0.6, 0.75, 0.9)
"""The residual always carries enough to show a query that goes wrong, and never the whole."""

_LEAST_LEFT = 0.4
"""At a calibration parameter, at least this share of the error is interpolated."""

_BETTER = 0.95
"""A method gives way to one with this share of its error. DG starts out projecting, as the paper
does, and marched runs regressing, which is quicker."""

_PAIRS, _STEP, _SMOOTH = 4, 0.04, 0.9
"""Pairs of runs that are so far apart in the unit box, and the share of points off their fronts."""

_BOX_POINTS, _USUAL = 100, 0.95
"""Parameters all over the box. An erratic residual counts beyond twice this quantile of theirs."""

_METHODS, _SOLVES = ("projection", "regression"), ("joint", "projection")


Measure = Callable[[Surrogate, str], Array]
"""A model's errors (n, Q + D) with a method, at the calibration parameters."""


def choose_method(full: FullModel, model: Surrogate, measure: Measure, used: float) -> Surrogate:
    """The better method is the default: by its error, times the root of its derivatives' error.

    The regression has `used` that share of the tolerance. A projection that fails somewhere in the
    box is never chosen, and one of DG snapshots always is if the user asked for DG. A model
    that can solve for the map does so if that is the most accurate.
    """
    if model.projection is not None and model.projection.is_joint:
        share, plain = (full.marched.survey.tolerance.used(measure(model, m)) for m in _SOLVES)
        if share < _BETTER * min(plain, used) and _projects_everywhere(model, "joint"):
            return replace(model, record={**model.record, "method": "joint"})
    if model.projection is None or (isinstance(full, Galerkin) and full.asked):
        return model
    projects = _projects_everywhere(model)
    if projects:
        share = full.marched.survey.tolerance.used(measure(model, "projection"))
        gain, needed = share / (used + TINY), 1 / _BETTER if isinstance(full, Galerkin) else _BETTER
        is_needed = share <= 1 < used
        projects = gain < needed and (
            is_needed or gain * np.sqrt(_compare_slopes(full.marched, model)) < needed
        )
    return replace(model, record={**model.record, "method": _METHODS[not projects]})


def _projects_everywhere(model: Surrogate, method: str = "projection") -> bool:
    box = model.problem.box
    everywhere = box.draw(designs.cover_box(_BOX_POINTS, len(box)))
    return all(model.solve_coefficients(everywhere, method).ok)


def _compare_slopes(marched: FiniteVolumes, model: Surrogate) -> float:
    """The projection's error in ∂u/∂μ over the regression's, against differences of runs.

    The largest misses are cut off, since a shock has no derivative. It is 1 if runs are too dear.
    """
    work, box, domain = marched.work, model.problem.box, model.problem.domain
    if work.clock.late or domain.dimension > 1 or box.ensemble:
        return 1.0
    centres = _STEP + (1 - 2 * _STEP) * designs.scatter_points(_PAIRS, len(box), 4)
    steps = _STEP * (2 * designs.scatter_points(_PAIRS, len(box), 5) > 1) - _STEP / 2
    mu = box.from_unit(np.vstack([centres + steps, centres - steps]))
    points = designs.golden_lattice(987)

    def march(row: int) -> Array:
        try:
            return work.runs.read(mu[row], marched.cells, points.T)
        except NumericalError:
            return np.full((points.shape[1], len(model.problem.fields)), np.nan)

    runs, found = np.array(work.team.map(march, range(len(mu)))), []
    for method in _METHODS:
        solved = model.solve_coefficients(mu, method)
        if not solved.ok.all() or not np.isfinite(runs).all():
            return 1.0
        found.append(np.subtract(*np.split(model.space.tabulate(*solved[:2], points) - runs, 2)))
    misses = np.abs(found) / marched.survey.tolerance.sizes
    projected, regressed = np.minimum(misses, np.quantile(misses, _SMOOTH)).mean(axis=(1, 2, 3))
    return float((projected + TINY) / (regressed + TINY))


def calibrate(
    full: FullModel, model: Surrogate, residual: Residual | None, mu: Array, measure: Measure
) -> Surrogate:
    """The model with its estimator, and each quantity's share of the estimate in its record."""
    tolerance, problem = full.marched.survey.tolerance, model.problem
    projected = "joint" if model.method == "joint" else "projection"
    methods = ("regression",) if model.projection is None else (projected, "regression")
    measured = {m: measure(model, m) for m in methods}
    errors = {method: tolerance.worst_field(found) for method, found in measured.items()}
    own = errors[model.method]
    estimator = Estimator(problem.box.to_unit(mu), own, residual)
    gains = dict.fromkeys((projected, "regression"), 0.0)
    # Another scheme's fronts leave an erratic residual, which counts only where it is unusual.
    # So do states at the edge of the flux's domain, for which DG's projection was given up.
    erratic = isinstance(full, FiniteVolumes) or (
        model.method == "regression" and residual is not None and not _projects_everywhere(model)
    )
    blind = ["regression", model.method] if erratic else []
    allowances, samples = dict.fromkeys(gains, 0.0), model.training["samples"]
    for method in sorted(methods, key=lambda method: method != model.method):
        if residual is None:
            continue
        if method in blind:
            somewhere = problem.box.draw(designs.cover_box(_BOX_POINTS, len(problem.box)))
            norms, usable = _measure_residuals(model, estimator, somewhere, method)
            if usable.any() and (usual := float(np.quantile(norms[usable], _USUAL))):
                gains[method], allowances[method] = errors[method].mean() / usual, 2 * usual
            continue
        norms, usable = _measure_residuals(model, estimator, mu, method)
        if not usable.any() or not norms[usable].any():
            gains[method] = 1.0
        elif method == model.method:
            gains[method], estimator = _choose_gain(estimator, np.where(usable, norms, 0.0))
        else:
            least = (not erratic) * _RESIDUAL_SHARES[0] * errors[method].mean()
            part = _subtract(errors[method].mean(), estimator.errors.mean(), least)
            gains[method] = float(part / norms[usable].mean())
    record = {
        **model.record,
        "estimate_shares": tolerance.compare_quantities(measured[model.method]),
    }
    if erratic:
        estimator = Estimator.from_checks(estimator.points, own, problem.box.to_unit(samples))
    estimator = replace(
        estimator,
        residual=residual,
        gains=(gains[projected], gains["regression"]),
        allowances=(allowances[projected], allowances["regression"]),
        probes=build_probes(full.marched.work.law, samples, tolerance.means[: len(problem.fields)]),
    )
    return replace(model, estimator=estimator, record=record)


def _measure_residuals(
    model: Surrogate, estimator: Estimator, mu: Array, method: str
) -> tuple[Array, Array]:
    """The residual's norms (n,), and which of them are usable."""
    found = model.solve_coefficients(mu, method)
    with np.errstate(all="ignore"):
        norms = estimator.residual_norms(mu, found.alpha, found.a)
    return norms, np.isfinite(norms) & found.ok


def _choose_gain(estimator: Estimator, norms: Array) -> tuple[float, Estimator]:
    """The gain for the residual `norms` (n,) at the estimator's points, and what it leaves."""
    own, rows = estimator.errors + 1e-300, np.arange(len(norms))

    def leave(gain: float) -> Estimator:
        return replace(estimator, errors=_subtract(own, gain * norms, _LEAST_LEFT * own))

    def misfit(gain: float) -> float:
        points, errors = estimator.points, leave(gain).errors
        others = (Estimator(points[rows != k], errors[rows != k]) for k in rows)
        left = np.concatenate(
            [rest.interpolate_errors(points[k, None]) for k, rest in enumerate(others)]
        )
        return float(np.square(np.log(combine_errors(left, gain * norms) / own)).sum())

    gain = min((float(share * own.mean() / norms.mean()) for share in _RESIDUAL_SHARES), key=misfit)
    return gain, leave(gain)


def _subtract(whole: Array | float, part: Array | float, least: Array | float) -> Array:
    """The error that `combine_errors` joins with `part` to give the `whole`, or else `least`."""
    return np.maximum(whole**1.5 - part**1.5, least**1.5) ** (2 / 3)
