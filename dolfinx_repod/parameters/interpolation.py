"""A regression that passes through its values, unless smoothing is far better.

Leaving a sample out doubles a gap. Where few samples only just resolve a function, no fit spans the
doubled gap, and a smoothed one misses least. Yet between the real samples it is two or three times
worse than the interpolant. So `regress` must win by a wide margin. This rule is ours.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..types import Array
from .regression import Regression, Regressor, _fit, regress, score

_MARGIN = 2.0
"""Noise between close samples, or a very smooth function, gives a larger factor than this."""


def interpolate(points: Array, values: Array, slack: float = 0.0, even: bool = False) -> Regression:
    """As `regress`, preferring the cubic kernel without smoothing.

    A fit is kept anyway if it misses the values by no more than the `slack`, on average. An `even`
    kernel, which is as wide along every axis, may be preferred too.
    """
    chosen = regress(points, values)
    if chosen.directions is not None:  # its smoothing is the likeliest, and no gap was doubled
        return chosen
    if not len(chosen.centres) or np.linalg.norm(chosen.residuals, axis=1).mean() < slack:
        return chosen
    lengths = np.ones(points.shape[1]) if even else chosen.lengths / chosen.lengths.mean()
    exact = min(
        (_fit(points, values, "cubic", lengths, degree, 0.0) for degree in (1, 2)), key=score
    )
    return exact if exact is not None and score(exact) <= _MARGIN * score(chosen) else chosen


def prefer_interpolation(regressor: Regressor, slack: float = 0.0, even: bool = False) -> Regressor:
    """`interpolate` in place of the default `regressor`; the user's own stays."""
    return partial(interpolate, slack=slack, even=even) if regressor is regress else regressor
