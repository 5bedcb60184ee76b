"""A regression that passes through its values, unless smoothing is far better.

Leaving a sample out doubles a gap. Where few samples only just resolve a function, no fit spans the
doubled gap, and a smoothed one misses least. Yet between the real samples it is two or three times
worse than the interpolant. So `regress` must win by a wide margin. This rule is ours.
Where a front comes and goes, the regimes of `borders` are used if they predict the runs better.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..types import Array
from .borders import doubt_border, list_regimes
from .partitions.protocol import Partition
from .partitions.whole import WHOLE
from .radial import Regression, fit_kernel, score
from .regression import Regressor, regress

_MARGIN = 2.0
"""Noise between close samples, or a very smooth function, gives a larger factor than this."""
_SLIGHT = 0.05
"""Along learnt directions, a fit may miss its own values by this share of its error elsewhere."""


def interpolate(
    points: Array, values: Array, slack: float = 0.0, even: bool = False, jumps: Array | None = None
) -> Regression:
    """As `regress`, preferring the cubic kernel without smoothing.

    A fit is kept anyway if it misses the values by no more than the `slack`, on average. An `even`
    kernel, which is as wide along every axis, may be preferred too. The runs' `jumps` (n, places)
    may show two regimes.
    """
    fits = [_interpolate(points, values, slack, even, WHOLE)]
    for regimes in [] if jumps is None else list_regimes(points, jumps):
        with suppress(InputError):  # the runs of one regime may not determine a fit
            fits.append(doubt_border(_interpolate(points, values, slack, even, regimes), values))
    return min(fits, key=score)


def _interpolate(
    points: Array, values: Array, slack: float, even: bool, partition: Partition
) -> Regression:
    chosen = regress(points, values, partition)
    lost = np.linalg.norm(chosen.residuals, axis=1).mean()
    if not len(chosen.centres) or lost < slack:
        return chosen
    if chosen.directions is not None:
        if slack or lost < _SLIGHT * score(chosen):
            return chosen
        metric = chosen.lengths, 1, 0.0, chosen.directions
        exact = fit_kernel(points, values, "cubic", *metric, partition=partition)
        if exact is None or score(exact) > _MARGIN * score(chosen):
            return chosen
        # Its own errors would flatter, since the directions have seen every sample.
        return replace(exact, leave_one_out_errors=chosen.leave_one_out_errors)
    lengths = np.ones(points.shape[1]) if even else chosen.lengths / chosen.lengths.mean()
    cubic = partial(fit_kernel, points, values, "cubic", lengths, partition=partition)
    exact = min((cubic(degree, 0.0) for degree in (1, 2)), key=score)
    return exact if exact is not None and score(exact) <= _MARGIN * score(chosen) else chosen


def prefer_interpolation(
    regressor: Regressor, slack: float = 0.0, even: bool = False, jumps: Array | None = None
) -> Regressor:
    """`interpolate` in place of the default `regressor`; the user's own stays."""
    preferred = partial(interpolate, slack=slack, even=even, jumps=jumps)
    return preferred if regressor is regress else regressor
