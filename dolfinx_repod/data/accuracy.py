"""How accurate another solver's data are, and how close a model comes to them."""

from __future__ import annotations

import numpy as np

from ..geometry.space import Space
from ..results.norms import worst_relative_error
from ..types import Array
from .dataset import Dataset

_TIGHTEST, _LOOSEST = 2e-5, 1e-2
"""Limits on the default aim, so smooth data get a small mesh and coarse data a useful one."""


def estimate_grid_error(data: Dataset) -> float:
    """The accuracy worth aiming for: about what the data's own grid loses."""
    mean = np.mean([frames.estimate_grid_error() for frames in data.frames])
    return float(np.clip(mean, _TIGHTEST, _LOOSEST))


def measure_data_errors(data: Dataset, space: Space, alpha: Array, a: Array) -> Array:
    """The relative L¹ error (n,) of each member against its snapshot, over the physical domain."""
    errors = np.empty(len(data))
    for row, (points, weights, ours) in enumerate(space.quadrature(alpha, a)):
        theirs = data.frames[row](points)
        norms = (
            np.tensordot(weights, np.abs(part), weights.ndim) for part in (ours - theirs, theirs)
        )
        errors[row] = worst_relative_error(*norms)
    # Against a snapshot that is zero everywhere, a relative error has no bound.
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)
