"""A model's answers at its own samples, when both of its regressions go without each in turn."""

from __future__ import annotations

import numpy as np

from ..online.folds import NEAR_FOLD, find_least_determinants, stop_before_fold
from ..online.surrogate import Surrogate
from ..types import Array


def predict_left_out(model: Surrogate) -> tuple[Array, Array]:
    """α (n, N) and a (n, M). A map that would fold stops short of that."""
    unit = model.problem.box.to_unit(model.training["samples"])
    gradients = model.space.map_gradients
    own, a = model.training["map_coefficients"], model.map_fit.predict_left_out(unit)
    for row in np.flatnonzero((a != own).any(axis=1)):
        if not find_least_determinants(gradients, a[row, None]) > NEAR_FOLD:
            a[row] = stop_before_fold(gradients, own[row], a[row])
    return model.training["coefficients"] - model.state_fit.leave_one_out_errors, a
