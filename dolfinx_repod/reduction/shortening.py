"""A model on triangles, with no more digits than its accuracy needs, so that its file is small.

The method is ours. A mode is rounded to a step that is inverse to its usual weight, so each adds
the same noise. The residual's terms cancel to far below their size, so its tables keep many more
digits. Steps are powers of two, which leaves zeros that deflate well.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..online.residual.reduced import Residual
from ..online.surrogate import Surrogate
from ..rounding import TINY
from ..types import Array

_STEP = 2**-5
"""Of the model's error. The noise of the modes is then 1 or 2% of that."""
_FLUX_STEP, _VISCOUS_STEP = 2**-16, 2**-11
"""Of an entry of a residual's table. The first is times the relative tolerance."""


def round_to(values: Array, steps: Array) -> Array:
    """To multiples of the powers of two below the `steps`. A step of zero rounds nothing."""
    steps = 2 ** np.floor(np.log2(np.maximum(steps, np.spacing(np.abs(values))) + TINY))
    return np.rint(values / steps) * steps + 0.0  # with no negative zeros


def shorten_modes(model: Surrogate, allowed: Array | float = np.inf) -> Surrogate:
    """Round the modes and bounds to a small share of each field's error.

    That is the field's least leave-one-out error, or the `allowed` one (D,) if that is smaller.
    """
    space, misses = model.triangles, model.state_fit.leave_one_out_errors
    if not (misses.size and np.isfinite(misses).all()):
        return model
    errors = np.tensordot(space.mesh.areas, np.abs(space.modes[:, 0] @ misses.T), 1).min(axis=1)
    errors = np.minimum(errors / space.mesh.areas.sum(), allowed / space.scales)
    alpha = model.training["coefficients"]
    weights = np.append(np.sqrt((alpha**2).mean(axis=0) * alpha.shape[1]), 1.0)
    steps, bounds = _STEP * errors[:, None] / (weights + TINY), space.bounds
    if bounds is not None:
        own = steps[bounds.sites % len(steps), None]
        bounds = replace(bounds, weights=round_to(bounds.weights, own))
    modes = round_to(space.modes, steps[:, :-1])
    return replace(model, space=replace(space, modes=modes, bounds=bounds))


def shorten_residuals(model: Surrogate, tolerance: float) -> Surrogate:
    """The sampled residuals of the projection and of the estimate, for a relative `tolerance`."""

    def cut(table: Array, step: float = _FLUX_STEP * tolerance) -> Array:
        return round_to(table, step * np.abs(table))

    def shorten(residual: Residual) -> Residual:
        blocks = {
            region: replace(z, state=cut(z.state), geometry=cut(z.geometry), test=cut(z.test))
            for region, z in residual.blocks.items()
        }
        viscous = residual.diffusion
        higher, local = (cut(z, _VISCOUS_STEP) for z in (viscous.higher_modes, viscous.local))
        diffusion = replace(viscous, higher_modes=higher, local=local)
        return replace(residual, blocks=blocks, diffusion=diffusion)

    projection, estimator = model.projection, model.estimator
    if projection is not None and isinstance(projection.residual, Residual):
        fit = projection.inverse
        inverse = fit and replace(fit, weights=cut(fit.weights))
        projection = replace(projection, residual=shorten(projection.residual), inverse=inverse)
    if estimator.residual is not None:
        estimator = replace(estimator, residual=shorten(estimator.residual))
    return replace(model, projection=projection, estimator=estimator)
