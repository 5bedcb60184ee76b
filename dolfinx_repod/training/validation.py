"""Check a model on parameters that its fit never saw, and calibrate its error estimate there."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..dg.residual import Residual
from ..online.estimator import Estimator, combine_errors
from ..online.surrogate import Surrogate
from ..parallel import ParallelMap
from ..reduction.snapshots import Snapshots, measure_error
from ..results.batch import SolutionBatch
from ..results.norms import summarise_errors


def validate(
    surrogate: Surrogate,
    residual: Residual | None,
    unseen: Snapshots,
    discretisation: Estimator,
    mapper: ParallelMap,
) -> Surrogate:
    """The model with its estimator, and with the "validation" in its record.

    `discretisation` holds the full model's own errors; `residual` estimates the reduction's.
    """
    estimator = replace(discretisation, residual=residual)
    projection = surrogate.projection
    joint = (
        projection is not None
        and len(projection.tikhonov_weights) > surrogate.space.modes.shape[-1]
    )
    methods = ("joint" if joint else "projection", "regression")

    def measure(row: int) -> list[tuple[float, float]]:
        mu, pairs = unseen.mu[row, None], []
        for method in methods:
            found = surrogate.solve_coefficients(mu, method)
            if found.ok[0]:
                error = measure_error(
                    SolutionBatch(surrogate.space, found.alpha, found.a), unseen.member(row)
                )
                pairs.append((error, estimator.residual_norms(mu, found.alpha, found.a)[0]))
            else:
                pairs.append((1.0, np.inf))
        return pairs

    errors, norms = np.transpose(mapper(measure, range(len(unseen))))
    usable = np.isfinite(norms)
    sums = [np.where(usable, values, 0.0) for values in (errors, norms)]
    gains = sums[0].sum(axis=1) / (sums[1].sum(axis=1) + 1e-300)
    others = [values[0].sum() - values[0] for values in sums]  # each is judged without itself
    floor = estimator.interpolate_errors(unseen.unit)
    total = combine_errors(floor, errors)
    ratios = combine_errors(floor, sums[1][0] * others[0] / (others[1] + 1e-300)) / total[0]
    validation: dict[str, Any] = {
        "count": len(unseen),
        "against": "relative to the true solution",
        "error": summarise_errors(total[0]),
        "regression": summarise_errors(total[1]),
        "reduction": summarise_errors(errors[0]),
        "discretisation": summarise_errors(floor),
        "estimate_ratio": [float(ratios.min()), float(ratios.max())],
        "parameters": unseen.mu.tolist(),
    }
    estimator = replace(estimator, gains=(float(gains[0]), float(gains[1])))
    return replace(surrogate, estimator=estimator, record={"validation": validation})
