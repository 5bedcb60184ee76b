"""A steady start as formulas: a few tables in x, each times a polynomial in the parameters.

The shallow-water problem of Taddei and Zhang (2020) starts from a steady flow, their equation
(15d). A reduced model needs that flow for any parameters without a solve, so we fit each field, or
its logarithm, to flows computed at sample parameters:

    u(x, μ) ≈ Σ_j c_j(x) Π_k T_{p_jk}(z_k).

T_p is a Chebyshev polynomial, z is μ scaled to [-1, 1], and c_j is piecewise linear. The degrees
p_j are chosen greedily by the leave-one-out error, and samples are added until the fit predicts new
ones. An SVD then compresses the c_j to a few tables. The method is ours.
"""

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

_TOLERANCE, _NEGLIGIBLE, _POOR = 1e-4, 1e-5, 1e-3
"""Relative L1 errors: of the fit, of what may be dropped from it, and worth a warning."""
_MOST_SAMPLES = 200
"""Sampling stops beyond this many flows, since each costs a solve."""

Powers = tuple[int, ...]
_LEAST_BATCH, _BATCH_DIVISOR, _IDLE_BATCH = 6, 3, 3
"""A round adds a third more samples, which keeps the refits few, and at least six, to judge the fit
by. Three serve as a check when no parameter seems to matter."""
_SAMPLES_PER_PARAMETER, _STALL_RATIO = 16, 0.7
"""Past this many samples, stop if two rounds leave this share of the error, as a moving jump
does."""
_OFF_CENTRE = 0.55
"""The first sample in the unit box. At the centre a symmetry could hide a parameter's effect."""
_LEAST_POSITIVE = 1e-3
"""A field's logarithm is fitted only if it stays above this share of its size, clear of zero."""
_TERMS_PER_SAMPLE = 0.7
"""With more terms the fit nearly interpolates, and its leave-one-out error says little."""
_DEGREE_PENALTY = 2.0
"""A term must gain this factor more per degree, since on few samples a high one mimics a low
one."""
_TINY, _LEAST_NORM = 1e-12, 1e-6
"""Guards against division by zero: for a sample fitted exactly, and a term that adds nothing."""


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
        count = max(_LEAST_BATCH, len(units) // _BATCH_DIVISOR) if active else _IDLE_BATCH
        # Parameters that seem idle vary too, so that the errors would show if they were not.
        tried = _sample_box(len(box), len(units), count)
        fresh = [solver(mu) for mu in box.from_unit(tried)]
        gaps = np.array([fit(tried) for fit in fits]) - relative(fresh)
        fit_errors = (np.abs(gaps) @ base.weights).max(axis=0)
        errors = fit_errors + [flow.error for flow in fresh]
        history.append(fit_errors.mean())
        units, flows = np.vstack([units, tried]), flows + fresh
        fits = fit_all()
        enough = len(units) > _SAMPLES_PER_PARAMETER * len(active)
        stalled = enough and history[-1] > _STALL_RATIO * history[-3]
        if fit_errors.max() < _TOLERANCE or stalled or len(units) > _MOST_SAMPLES:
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
    return replace(law, initial=initial, settles=False, start_errors=errors.mean() * sizes)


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
    errors = flow.error * flow.sizes * solver.scales.fields
    return replace(law, initial=initial, settles=False, start_errors=errors)


def _interpolate(breaks: Array, values: Array) -> Formula:
    """The piecewise linear function of x through `values` (n,) at `breaks` (n,)."""
    lines = np.array([np.diff(values) / np.diff(breaks), values[:-1]])
    return lookup(Piecewise(breaks, lines), variable("x"))


def _screen_parameters(box: Box, solver: FlowSolver) -> tuple[Array, list[Flow], list[int]]:
    """First samples in the unit box, their flows, and the parameters that change the flow."""
    middle = np.full(len(box), _OFF_CENTRE)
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


def _evaluate_terms(units: Array, powers: list[Powers]) -> Array:
    """Products of Chebyshev polynomials at `units` (n, P): (n, terms)."""
    degrees = np.array(powers, dtype=int)
    table = chebvander(2 * units - 1, degrees.max(initial=0))
    return table[:, np.arange(units.shape[1]), degrees].prod(axis=-1)


@dataclass(frozen=True, eq=False)
class _Fit:
    """One field, or its logarithm, as Chebyshev terms times `coefficients` (terms, points).

    `powers` holds each term's degree in each parameter. `weights` (points,) are the quadrature
    weights that turn a change in the fitted values into a relative L1 error of the field.
    """

    powers: list[Powers]
    coefficients: Array
    weights: Array
    logarithmic: bool
    leave_one_out_error: float

    def __call__(self, units: Array) -> Array:
        values = _evaluate_terms(units, self.powers) @ self.coefficients
        return np.exp(values) if self.logarithmic else values

    def formula(self, box: Box, breaks: Array) -> Formula:
        """The fit in the law's inputs, with no table if it does not vary with x.

        What is dropped, here and in `_products`, is held to a fraction of `_TOLERANCE` or
        `_NEGLIGIBLE`, since those errors add to the fit's own.
        """
        terms = [_build_term(box, powers) for powers in self.powers]
        level = np.median(self.coefficients, axis=1)
        if (np.abs(self.coefficients - level[:, None]) @ self.weights).sum() < _TOLERANCE / 2:
            value = total(c * term for c, term in zip(level, terms) if abs(c) > _NEGLIGIBLE / 10)
        else:
            value = total(self._products(terms, breaks))
        return apply("exp", value) if self.logarithmic else value

    def _products(self, terms: list[Formula], breaks: Array) -> Iterator[Formula]:
        """The truncated SVD of the coefficients, as products of a polynomial and a table in x."""
        mixes = np.linalg.svd(self.coefficients * np.sqrt(self.weights), full_matrices=False)[0].T
        rank = max(1, np.sum(np.abs(mixes @ self.coefficients) @ self.weights > _TOLERANCE / 4))
        mixes = mixes[:rank]
        # Give each table a term that no other has, which removes rank² multiplications.
        own = mixes[:, qr(mixes, pivoting=True)[2][:rank]]
        for mix, shape in zip(np.linalg.solve(own, mixes), own.T @ mixes @ self.coefficients):
            kept = np.flatnonzero(np.abs(mix) * (self.weights @ np.abs(shape)) > _NEGLIGIBLE / 2)
            yield total(round(mix[k], 12) * terms[k] for k in kept) * _interpolate(breaks, shape)


def _fit_best(units: Array, values: Array, weights: Array, active: list[int]) -> _Fit:
    """Fit `values` (n, points), in the logarithm if that does better, as it does for power laws."""
    fits = [_fit_greedily(units, values, weights, active, False)]
    if active and values.min() > _LEAST_POSITIVE:
        fits.append(
            _fit_greedily(units, np.log(values), weights * values.mean(axis=0), active, True)
        )
    return min(
        fits, key=lambda fit: (max(fit.leave_one_out_error, _TOLERANCE / 4), len(fit.powers))
    )


def _fit_greedily(
    units: Array, values: Array, weights: Array, active: list[int], logarithmic: bool
) -> _Fit:
    """Fit `values` (n, points) by least squares, adding one term at a time.

    A candidate raises one degree of a term in use, and the one that best matches the residual r is
    taken. The terms are kept up to the least mean leave-one-out error ‖r_i‖₁ / (1 - h_i), where h_i
    is the leverage of sample i.
    """
    powers: list[Powers] = [(0,) * units.shape[1]]
    fit_errors = []
    while True:
        basis = np.linalg.qr(_evaluate_terms(units, powers))[0]
        residual = values - basis @ (basis.T @ values)
        one_minus_leverage = np.maximum(1 - (basis**2).sum(axis=1), _TINY)
        fit_errors.append(float(np.mean(np.abs(residual) @ weights / one_minus_leverage)))
        if (
            fit_errors[-1] < _TOLERANCE / 4
            or len(powers) > _TERMS_PER_SAMPLE * len(units)
            or not active
        ):
            break
        raised = {(*p[:k], p[k] + 1, *p[k + 1 :]) for p in powers for k in active}
        candidates = sorted(raised.difference(powers))
        new = _evaluate_terms(units, candidates)
        new -= basis @ (basis.T @ new)
        gains = np.abs(new.T @ residual) @ weights / (np.linalg.norm(new, axis=0) + _LEAST_NORM)
        powers.append(
            candidates[int((gains / _DEGREE_PENALTY ** np.sum(candidates, axis=1)).argmax())]
        )
    powers = powers[: int(np.argmin(fit_errors)) + 1]
    coefficients = np.linalg.pinv(_evaluate_terms(units, powers)) @ values
    return _Fit(powers, coefficients, weights, logarithmic, min(fit_errors))


def _build_term(box: Box, powers: Powers) -> Formula:
    """Π_k T_{p_k}(z_k) as a formula, by the recurrence T_{p+1} = 2 z T_p - T_{p-1}."""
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
