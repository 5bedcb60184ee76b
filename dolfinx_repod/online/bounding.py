"""A model's bounds that are found from its own answers at its runs' parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..domain.films import bound_ratios, keep_signs
from ..results.sampling import sample_inputs
from ..spaces.bounds import OVERSHOOT, Coefficients
from ..symbolic.formula import names
from ..types import Array
from .surrogate import Surrogate

_MOST_RUNS = 32


def _sample_runs(model: Surrogate) -> tuple[Array, dict[str, Array]]:
    training, count = model.training, len(model.training["samples"])
    rows = np.unique(np.linspace(0, count - 1, _MOST_RUNS).astype(int))
    members = model.build_members(training["coefficients"], training["map_coefficients"])
    mu = training["samples"][rows]
    return mu, sample_inputs(model.problem, mu, [members.one(row) for row in rows])


def bound_films(model: Surrogate) -> Surrogate:
    """The model with its derived ratios bounded where a field runs out. See `domain.films`."""
    if not model.problem.derived:
        return model
    return replace(model, problem=bound_ratios(model.problem, *_sample_runs(model)))


def bound_stored(model: Surrogate) -> Surrogate:
    """A model of format 1 or 2, with all bounds. Its runs are lost, so its sums stand for them."""
    if model.record.get("settings", {}).get("overshoot", OVERSHOOT) is not None:
        alpha = Coefficients.of(model.training["coefficients"], model.state_fit)
        model = replace(model, space=model.space.limit(alpha, OVERSHOOT))
    (mu, inputs), problem = _sample_runs(model), model.problem
    fields = np.array([inputs[name] for name in names("u", len(problem.fields))])
    least, greatest = np.nanmin(fields, axis=(1, 2)), np.nanmax(fields, axis=(1, 2))
    noise = (2 * OVERSHOOT + min(model.estimator.errors.mean(), 1e-2)) * greatest
    problem = keep_signs(problem, least, greatest, noise)
    return replace(model, problem=bound_ratios(problem, mu, inputs))
