"""How accurate another solver's data are, and how close a model comes to them."""

from __future__ import annotations

import numpy as np

from ...results.norms import find_relative_errors
from ...spaces.protocol import Space
from ...spaces.triangles.space import require_triangles
from ...types import Array
from .dataset import Dataset

_TIGHTEST, _LOOSEST = 2e-5, 1e-2
"""Limits on the default aim, so smooth data get a small mesh and coarse data a useful one."""


def choose_aim(lost: float) -> float:
    """The accuracy worth aiming for, if the data's own grid has `lost` this much."""
    return float(np.clip(lost, _TIGHTEST, _LOOSEST))


def estimate_grid_error(data: Dataset) -> float:
    return choose_aim(float(np.mean([frames.estimate_grid_error() for frames in data.frames])))


def measure_field_errors(data: Dataset, space: Space, alpha: Array, a: Array) -> Array:
    """The relative L¹ errors (n, D) of members against their snapshots, in the physical domain."""
    errors = np.empty((len(data), len(data.scales)))
    for row, (points, weights, ours) in enumerate(require_triangles(space).quadrature(alpha, a)):
        theirs = data.frames[row](points)
        norms = (
            np.tensordot(weights, np.abs(part), weights.ndim) for part in (ours - theirs, theirs)
        )
        errors[row] = find_relative_errors(*norms)
    return errors
