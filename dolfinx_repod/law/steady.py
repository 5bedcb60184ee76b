"""A steady start as formulas: a few tables in x, each times a polynomial in the parameters."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import qr

from ..errors import AccuracyWarning
from ..parameters.box import Box
from ..parameters.designs import kronecker_sequence
from ..symbolic.formula import ONE, Formula, apply, lookup, names, total, variable
from ..symbolic.piecewise import Piecewise
from ..types import Array
from .statement import Statement
from .steady_flow import Flow, FlowSolver

_AIM, _NEGLIGIBLE, _POOR = 1e-4, 1e-5, 1e-3
"""Relative L1 errors: of the fit, of what may be dropped from it, and worth a warning."""
_MOST_SAMPLES = 200

Powers = tuple[int, ...]


def solve_steady_start(law: Statement) -> Statement:
    """The law with its guess replaced by the steady flow, if it starts from one."""
    if not law.settles:
        return law
    box, solver = law.problem.box, FlowSolver(law)
    units, flows, active = _screen_parameters(box, solver)
    base = flows[0]

    def relative(flows: list[Flow]) -> Array:
        return np.array([(flow(base.points) / base.sizes).T for flow in flows]).swapaxes(0, 1)

    def fit_all() -> list[_Fit]:
        return [_fit_best(units, field, base.weights, active) for field in relative(flows)]

    fits, history = fit_all(), [np.inf, np.inf]
    errors, tried = np.array([base.error]), units
    while not solver.inputs.isdisjoint(names("mu", len(box))):
        # Parameters that seem idle vary too, so that the errors would show if they were not.
        tried = _sample_box(len(box), len(units), max(6, len(units) // 3) if active else 3)
        fresh = [solver(mu) for mu in box.from_unit(tried)]
        gaps = np.array([fit(tried) for fit in fits]) - relative(fresh)
        fit_errors = (np.abs(gaps) @ base.weights).max(axis=0)
        errors = fit_errors + [flow.error for flow in fresh]
        history.append(fit_errors.mean())
        units, flows = np.vstack([units, tried]), flows + fresh
        fits = fit_all()
        stalled = len(units) > 16 * len(active) and history[-1] > 0.7 * history[-3]
        if fit_errors.max() < _AIM or stalled or len(units) > _MOST_SAMPLES:
            break
    if errors.max() > _POOR:
        worst = box.describe(box.from_unit(tried[errors.argmax()]))
        warning = AccuracyWarning(
            f"the steady start is off by about {errors.max():.1e} for {worst}, as when a jump "
            "moves with the parameters; narrow their ranges, or state initial(x, mu) yourself"
        )
        warning.missed_tolerance = True
        warnings.warn(warning, stacklevel=2)
    low, high = law.problem.domain.bounds[0]
    breaks, sizes = low + (high - low) * base.points, base.sizes * solver.scales.fields
    initial = [float(size) * fit.formula(box, breaks) for size, fit in zip(sizes, fits)]
    return replace(law, initial=initial, settles=False)


def solve_steady_start_at(law: Statement, mu: Array) -> Statement:
    """The law with the steady flow of `mu` (P,) alone, which may lie outside the box."""
    solver = FlowSolver(law)
    flow, (low, high) = solver(mu), law.problem.domain.bounds[0]
    if flow.error > _POOR:
        place = law.problem.box.describe(mu)
        message = f"the steady start is off by about {flow.error:.1e} for {place}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    breaks = low + (high - low) * flow.points
    initial = [_interpolate(breaks, field) for field in (flow.values * solver.scales.fields).T]
    return replace(law, initial=initial, settles=False)


def _interpolate(breaks: Array, values: Array) -> Formula:
    lines = np.array([np.diff(values) / np.diff(breaks), values[:-1]])
    return lookup(Piecewise(breaks, lines), variable("x"))


def _screen_parameters(box: Box, solver: FlowSolver) -> tuple[Array, list[Flow], list[int]]:
    """First samples in the unit box, their flows, and the parameters that change the flow."""
    # Off the centre, where a symmetry could hide a parameter's effect.
    middle = np.full(len(box), 0.55)
    units, flows = [middle], [solver(box.from_unit(middle))]
    active: list[int] = []
    for k in range(len(box)):
        if f"mu{k}" in solver.inputs:
            ends = [np.where(np.arange(len(box)) == k, end, middle) for end in (0.0, 1.0)]
            pair = [solver(box.from_unit(unit)) for unit in ends]
            if max(map(flows[0].distance, pair)) > _NEGLIGIBLE:
                units, flows, active = units + ends, flows + pair, [*active, k]
    # A polynomial is worst in the corners, and a flow most likely to change its regime there.
    for corner in itertools.product((0.0, 1.0), repeat=len(active)) if len(active) > 1 else ():
        units.append(middle.copy())
        units[-1][active] = corner
        flows.append(solver(box.from_unit(units[-1])))
    return np.array(units), flows, active


def _sample_box(dimension: int, start: int, count: int) -> Array:
    """Roberts' sequence in the unit box, crowded to its faces as Chebyshev points are."""
    even = kronecker_sequence(start + np.arange(count), dimension, 0.5)
    return (1 - np.cos(np.pi * even)) / 2


def _columns(units: Array, powers: list[Powers]) -> Array:
    """Products of Chebyshev polynomials at `units` (n, P): (n, terms)."""
    degrees = np.array(powers, dtype=int)
    table = chebvander(2 * units - 1, degrees.max(initial=0))
    return table[:, np.arange(units.shape[1]), degrees].prod(axis=-1)


@dataclass(frozen=True, eq=False)
class _Fit:
    """One field, or its logarithm, as terms with `powers` times `coefficients` (terms, points).

    `weights` turn a change in it into an L1 error, and `miss` is that of a sample left out.
    """

    powers: list[Powers]
    coefficients: Array
    weights: Array
    logarithmic: bool
    miss: float

    def __call__(self, units: Array) -> Array:
        values = _columns(units, self.powers) @ self.coefficients
        return np.exp(values) if self.logarithmic else values

    def formula(self, box: Box, breaks: Array) -> Formula:
        terms = [_term(box, powers) for powers in self.powers]
        level = np.median(self.coefficients, axis=1)
        if (np.abs(self.coefficients - level[:, None]) @ self.weights).sum() < _AIM / 2:
            value = total(c * term for c, term in zip(level, terms) if abs(c) > _NEGLIGIBLE / 10)
        else:
            value = total(self._products(terms, breaks))
        return apply("exp", value) if self.logarithmic else value

    def _products(self, terms: list[Formula], breaks: Array) -> Iterator[Formula]:
        """As few tables as matter, each times its mix of terms."""
        mixes = np.linalg.svd(self.coefficients * np.sqrt(self.weights), full_matrices=False)[0].T
        rank = max(1, np.sum(np.abs(mixes @ self.coefficients) @ self.weights > _AIM / 4))
        mixes = mixes[:rank]
        # Give each table a term that no other has, which removes rank² multiplications.
        own = mixes[:, qr(mixes, pivoting=True)[2][:rank]]
        for mix, shape in zip(np.linalg.solve(own, mixes), own.T @ mixes @ self.coefficients):
            kept = np.flatnonzero(np.abs(mix) * (self.weights @ np.abs(shape)) > _NEGLIGIBLE / 2)
            yield total(round(mix[k], 12) * terms[k] for k in kept) * _interpolate(breaks, shape)


def _fit_best(units: Array, values: Array, weights: Array, active: list[int]) -> _Fit:
    """Fit `values` (n, points), in the logarithm if that does better, as it does for power laws."""
    fits = [_fit_greedily(units, values, weights, active, False)]
    if active and values.min() > 1e-3:
        fits.append(
            _fit_greedily(units, np.log(values), weights * values.mean(axis=0), active, True)
        )
    return min(fits, key=lambda fit: (max(fit.miss, _AIM / 4), len(fit.powers)))


def _fit_greedily(
    units: Array, values: Array, weights: Array, active: list[int], logarithmic: bool
) -> _Fit:
    """Least squares, adding the most useful next term while that helps the samples left out."""
    powers: list[Powers] = [(0,) * units.shape[1]]
    fit_errors = []
    while True:
        basis = np.linalg.qr(_columns(units, powers))[0]
        rest = values - basis @ (basis.T @ values)
        freedom = np.maximum(1 - (basis**2).sum(axis=1), 1e-12)
        fit_errors.append(float(np.mean(np.abs(rest) @ weights / freedom)))
        if fit_errors[-1] < _AIM / 4 or len(powers) > 0.7 * len(units) or not active:
            break
        raised = {(*p[:k], p[k] + 1, *p[k + 1 :]) for p in powers for k in active}
        candidates = sorted(raised.difference(powers))
        new = _columns(units, candidates)
        new -= basis @ (basis.T @ new)
        gains = np.abs(new.T @ rest) @ weights / (np.linalg.norm(new, axis=0) + 1e-6)
        # On few samples a high power can mimic a low one, so it must do clearly better.
        powers.append(candidates[int((gains / 2.0 ** np.sum(candidates, axis=1)).argmax())])
    powers = powers[: int(np.argmin(fit_errors)) + 1]
    coefficients = np.linalg.pinv(_columns(units, powers)) @ values
    return _Fit(powers, coefficients, weights, logarithmic, min(fit_errors))


def _term(box: Box, powers: Powers) -> Formula:
    factors = []
    for k, power in enumerate(powers):
        mu, ends = variable(f"mu{k}"), box.bounds[k]
        if box.logarithmic[k]:
            mu, ends = apply("ln", mu), np.log(ends)
        z = (mu - ends.mean()) / (ends[1] - ends.mean())
        series = [ONE, z]
        while len(series) <= power:
            series.append(2 * z * series[-1] - series[-2])
        factors.append(series[power])
    return math.prod(factors, start=ONE)
