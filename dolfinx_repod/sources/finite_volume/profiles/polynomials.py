"""Profiles as formulas: a few tables, each times a polynomial in the parameters.

Each field is fitted to profiles at sample parameters:

    u(x, μ) ≈ Σ_j c_j(x) Π_k T_{p_jk}(z_k).

T_p is a Chebyshev polynomial, z is μ scaled to [-1, 1], and c_j is piecewise linear. The degrees
p_j are chosen greedily by the leave-one-out error. An SVD then compresses the c_j to a few tables.
The method is ours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import qr

from ....parameters.box import Box
from ....rounding import NOISE, ROUNDING
from ....symbolic.formula import ONE, Formula, apply, lookup, total, variable
from ....symbolic.piecewise import Piecewise
from ....types import Array

Powers = tuple[int, ...]

TOLERANCE, NEGLIGIBLE = 1e-4, 1e-5
"""Relative L1 errors: of a steady flow or its fit, and of what may be dropped from them."""


def tabulate(breaks: Array, values: Array, position: Formula) -> Formula:
    """The piecewise linear function of a `position` through `values` (n,) at `breaks` (n,)."""
    return lookup(Piecewise.join(breaks, values), position)


def _evaluate_terms(units: Array, powers: list[Powers]) -> Array:
    """Products of Chebyshev polynomials at `units` (n, P): (n, terms)."""
    degrees = np.array(powers, dtype=int)
    table = chebvander(2 * units - 1, degrees.max(initial=0))
    return table[:, np.arange(units.shape[1]), degrees].prod(axis=-1)


@dataclass(frozen=True, eq=False)
class Fit:
    """One field as Chebyshev terms times `coefficients` (terms, points).

    `powers` holds each term's degree in each parameter. `weights` (points,) are the quadrature
    weights that turn a change in the fitted values into a relative L1 error of the field.
    """

    powers: list[Powers]
    coefficients: Array
    weights: Array

    def __call__(self, units: Array) -> Array:
        return _evaluate_terms(units, self.powers) @ self.coefficients

    def polynomials(self, box: Box) -> list[Formula]:
        """The fit at each of its points, in the law's inputs."""
        terms = [_build_term(box, powers) for powers in self.powers]
        return [total(c * term for c, term in zip(column, terms)) for column in self.coefficients.T]

    def formula(self, box: Box, breaks: Array, position: Formula) -> Formula:
        """The fit in the law's inputs, with no table if it does not vary with the `position`.

        What is dropped, here and in `_list_products`, is held to a fraction of `TOLERANCE` or
        `NEGLIGIBLE`, since those errors add to the fit's own.
        """
        terms = [_build_term(box, powers) for powers in self.powers]
        level = np.median(self.coefficients, axis=1)
        if (np.abs(self.coefficients - level[:, None]) @ self.weights).sum() < TOLERANCE / 2:
            return total(c * term for c, term in zip(level, terms) if abs(c) > NEGLIGIBLE / 10)
        return total(self._list_products(terms, breaks, position))

    def _list_products(
        self, terms: list[Formula], breaks: Array, position: Formula
    ) -> Iterator[Formula]:
        """The truncated SVD of the coefficients, as products of a polynomial and a table in x."""
        mixes = np.linalg.svd(self.coefficients * np.sqrt(self.weights), full_matrices=False)[0].T
        rank = max(1, np.sum(np.abs(mixes @ self.coefficients) @ self.weights > TOLERANCE / 4))
        mixes = mixes[:rank]
        # Give each table a term that no other has, which removes rank² multiplications.
        pivots = mixes[:, qr(mixes, pivoting=True)[2][:rank]]
        for mix, shape in zip(np.linalg.solve(pivots, mixes), pivots.T @ mixes @ self.coefficients):
            kept = np.flatnonzero(np.abs(mix) * (self.weights @ np.abs(shape)) > NEGLIGIBLE / 2)
            polynomial = total(round(mix[k], 12) * terms[k] for k in kept)
            yield polynomial * tabulate(breaks, shape, position)


def fit_greedily(units: Array, values: Array, weights: Array, active: list[int]) -> Fit:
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
        one_minus_leverage = np.maximum(1 - (basis**2).sum(axis=1), ROUNDING)
        fit_errors.append(float(np.mean(np.abs(residual) @ weights / one_minus_leverage)))
        is_full = len(powers) + 1 >= len(units)  # one more would leave no sample out
        if fit_errors[-1] < TOLERANCE / 4 or is_full or not active:
            break
        raised = {(*p[:k], p[k] + 1, *p[k + 1 :]) for p in powers for k in active}
        candidates = sorted(raised.difference(powers))
        new = _evaluate_terms(units, candidates)
        new -= basis @ (basis.T @ new)
        gains = np.abs(new.T @ residual) @ weights / (np.linalg.norm(new, axis=0) + NOISE)
        powers.append(candidates[int(gains.argmax())])
    powers = powers[: int(np.argmin(fit_errors)) + 1]
    coefficients = np.linalg.pinv(_evaluate_terms(units, powers)) @ values
    return Fit(powers, coefficients, weights)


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
