"""The estimate of `online.estimator`, (e(μ)ᵖ + (γ ‖r(α, μ)‖)ᵖ)^(1/p), one query at a time."""

from __future__ import annotations

import math

import numpy as np

from ...jit.functions import Kernel, part
from ...jit.structs import Reals, Struct
from ...online.estimator import GROWTH_OUTSIDE, OVERLAP_POWER, SMOOTHING, Estimator
from ...rounding import TINY
from .residual import Sampled, bind_residual, evaluate_residual, pack_residual


class Errors(Struct):
    """An `Estimator`, with the `logarithms` of its errors, and the `low` corner and `widths` of
    the samples. It is `tested` if it has a residual. The scratch memory has `room` numbers.
    """

    inputs: int
    count: int
    points: Reals
    logarithms: Reals
    reaches: Reals
    sampled: int
    samples: Reals
    low: Reals
    widths: Reals
    variation: float
    tested: int
    residual: Sampled
    room: int

    @classmethod
    def of(cls, estimator: Estimator) -> Errors:
        count, inputs = estimator.points.shape
        residual = estimator.residual and pack_residual(estimator.residual)
        samples = (
            np.array([[0.0] * inputs, [1.0] * inputs])
            if estimator.samples is None
            else estimator.samples
        )
        return cls(
            inputs=inputs,
            count=count,
            points=estimator.points,
            logarithms=np.log(estimator.errors + TINY),
            reaches=np.ones(count) if estimator.reaches is None else estimator.reaches,
            sampled=0 if estimator.samples is None else len(samples),
            samples=samples,
            low=samples.min(axis=0),
            widths=np.ptp(samples, axis=0),
            variation=estimator.variation,
            tested=residual is not None,
            residual=residual,
            room=residual.room + residual.width + 1 + residual.maps if residual else 0,
        )


@part
def _square_distance(first: Reals, second: Reals, count: int) -> float:
    total, k = 0.0, 0
    while k < count:
        total += (first[k] - second[k]) * (first[k] - second[k])
        k += 1
    return total


@part
def _interpolate_errors(errors: Errors, unit: Reals) -> float:
    total, mean, reach = 0.0, 0.0, 0.0
    for k in range(errors.count):
        distance = (
            _square_distance(unit, errors.points + k * errors.inputs, errors.inputs) + SMOOTHING
        )
        weight = 1 / (distance * distance)
        total += weight
        mean += weight * errors.logarithms[k]
        reach += weight * errors.reaches[k]
    nearest, outside = np.inf if errors.sampled else 0.0, 0.0
    for k in range(errors.sampled):
        nearest = min(
            nearest, _square_distance(unit, errors.samples + k * errors.inputs, errors.inputs)
        )
    for axis in range(errors.inputs):
        beyond = max(abs((unit[axis] - errors.low[axis]) / errors.widths[axis] - 0.5) - 0.5, 0.0)
        outside += beyond * beyond
    outside, reach = math.sqrt(outside), reach / total
    growth = 1 + GROWTH_OUTSIDE * outside
    growth = max(nearest / (reach * reach), growth if errors.tested else growth * growth)
    return math.exp(mean / total) * growth + 4 * errors.variation * outside * outside / (
        1 + outside
    )


@Kernel
def estimate_rows(
    errors: Errors,
    mu: Reals,
    unit: Reals,
    alpha: Reals,
    a: Reals,
    gain: float,
    out: Reals,
    first: int,
    end: int,
    work: Reals,
) -> int:
    """Fill `out` (n,) from row `first` to `end`."""
    for row in range(first, end):
        norm = 0.0
        if errors.tested and gain:
            residual, mu_row = errors.residual, mu + row * errors.inputs
            values = work + residual.room
            affine = values + residual.width
            affine[0] = 1.0
            for k in range(residual.maps):
                affine[1 + k] = a[row * residual.maps + k]
            bind_residual(residual, mu_row, affine, work)
            evaluate_residual(residual, mu_row, alpha + row * residual.modes, work, values)
            for k in range(residual.size):
                norm += values[k] * values[k]
            norm = gain * math.sqrt(norm) if norm == norm else np.inf
        measured = _interpolate_errors(errors, unit + row * errors.inputs)
        out[row] = (measured**OVERLAP_POWER + norm**OVERLAP_POWER) ** (1 / OVERLAP_POWER)
    return end - first
