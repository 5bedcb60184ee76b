"""How accurate another solver's data are, and how close a model comes to them."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...errors import NumericalError
from ...results.norms import find_relative_errors
from ...spaces.protocol import Space
from ...types import Array
from .dataset import Dataset

_TIGHTEST, _LOOSEST = 2e-5, 1e-2
"""Limits on the default aim, so smooth data get a small mesh and coarse data a useful one."""
CHECK_POINTS = 17_711
"""A run is compared at these, of which some hundreds lie in a front; a Fibonacci number."""


def choose_aim(lost: float) -> float:
    """The accuracy worth aiming for, if the data's own grid has `lost` this much."""
    return float(np.clip(lost, _TIGHTEST, _LOOSEST))


def estimate_grid_error(data: Dataset) -> float:
    return choose_aim(float(np.mean([frames.estimate_grid_error() for frames in data.frames])))


def measure_field_errors(data: Dataset, space: Space, alpha: Array, a: Array) -> Array:
    """The relative L¹ errors (n, D) of members at their snapshots' own points."""
    errors, problem = np.ones((len(data), len(data.scales))), data.problem
    for row, frames in enumerate(data.frames):
        points, weights, theirs = frames.pick(CHECK_POINTS)
        with suppress(NumericalError):  # the map folds
            ours = space.tabulate(alpha[row, None], a[row, None], points.T)[0]
            whole = problem.complete(points, problem.box.centre, theirs)
            errors[row] = find_relative_errors(weights @ abs(ours - theirs), weights @ abs(whole))
    return errors
