"""The few directions in the unit box along which values bend, found by maximum likelihood.

Values Y (n, outputs) at points x are taken as draws of one Gaussian process, with the covariance

    k(x, x') = 1 + exp(-‖(x - x') / lengths‖² - ‖(x - x') D‖²) + β (2x - 1)·(2x' - 1) + ε δ(x, x').

The columns of D (P, 3) are the directions, as in Vivarelli and Williams (1999), and the linear term
carries every parameter. With the variance maximised out, the likelihood is greatest where

    L = q/2 (n log tr(Yᵀ K⁻¹ Y) + log det K),    dL = q/2 tr((K⁻¹ - n W Wᵀ / tr(Yᵀ W)) dK),

is least, for W = K⁻¹ Y and q independent outputs. A step costs n³ + n² P.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..rounding import TINY
from ..types import Array

_DIRECTIONS, _STEPS = 3, 50
"""More of either gained nothing on ridge functions of 4 to 16 parameters."""
_MOST_OUTPUTS = 10
"""Of q. A field's coefficients are never quite independent."""
_STIFFNESS = 3
"""The prior variance of a direction's length is one over this; that of log lengths is one."""
_LOG_BOUNDS = (-7, 3), (-12, 6), (-18, 0)
"""Of 1 / lengths, β and ε. The last keeps K positive definite in double precision."""


class Covariance(NamedTuple):
    """`lengths` (P,), `directions` D, the `trend` β and the `noise` ε."""

    lengths: Array
    directions: Array
    trend: float
    noise: float


def find_directions(points: Array, values: Array) -> Covariance:
    """The likeliest covariance of `values` (n, outputs) at `points` (n, P)."""
    (count, inputs), x, y = points.shape, points - 0.5, values - values.mean(axis=0)
    y = y / (np.linalg.norm(y) + TINY)
    products, linear = y @ y.T + TINY * np.eye(count), 4 * x @ x.T
    outputs = min(2 / (np.square(products).sum() + TINY), _MOST_OUTPUTS)

    def unpack(free: Array) -> Covariance:
        directions = free[inputs:-2].reshape(inputs, -1)
        return Covariance(np.exp(-free[:inputs]), directions, *np.exp(free[-2:]).tolist())

    def measure(free: Array) -> tuple[float, Array]:
        lengths, directions, trend, noise = unpack(free)
        z = np.hstack([x / lengths, x @ directions])
        kernel = np.exp(-scipy.spatial.distance.cdist(z, z, "sqeuclidean"))
        factor = scipy.linalg.lapack.dpotrf(1 + kernel + trend * linear + noise * np.eye(count))[0]
        upper = scipy.linalg.lapack.dpotri(factor)[0]
        inverse = upper + np.triu(upper, 1).T
        weights = inverse @ y
        misfit = (weights * y).sum() + TINY
        by_entry = outputs / 2 * (inverse - count * weights @ weights.T / misfit)
        pulls = by_entry * kernel
        by_metric = 4 * x.T @ (pulls @ z - pulls.sum(axis=1)[:, None] * z)
        uneven, held = free[:inputs] - free[:inputs].mean(), _STIFFNESS * inputs * directions
        value = outputs * (count / 2 * np.log(misfit) + np.log(factor.diagonal()).sum())
        return value + (uneven @ uneven + (held * directions).sum()) / 2, np.r_[
            by_metric.diagonal() / lengths + uneven,
            (by_metric[:, inputs:] + held).ravel(),
            trend * (by_entry * linear).sum(),
            noise * by_entry.trace(),
        ]

    # Values mostly bend along the directions in which they change most.
    slopes = np.linalg.solve(x.T @ x + 1e-2 * np.eye(inputs), x.T @ y)
    axes, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    first = (axes * sizes / (2 * sizes[0] + TINY))[:, :_DIRECTIONS].ravel()
    start = np.r_[np.full(inputs, -np.log(np.e * inputs) / 2), first, -1 - np.log(inputs), -7]
    bounds = [_LOG_BOUNDS[0]] * inputs + [(None, None)] * len(first) + [*_LOG_BOUNDS[1:]]
    options = {"maxiter": _STEPS}
    return unpack(
        scipy.optimize.minimize(measure, start, jac=True, bounds=bounds, options=options).x
    )
