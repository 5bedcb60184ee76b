"""The estimate of `online.estimator`, (e(μ)ᵖ + (γ ‖r(α, μ)‖)ᵖ)^(1/p), one query at a time."""

from __future__ import annotations

import math

import numpy as np

from ...jit.functions import Kernel, part
from ...jit.structs import Reals, Struct
from ..estimator import GROWTH_OUTSIDE, OVERLAP_POWER, SMOOTHING, Estimator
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
    def of(cls, own: Estimator) -> Errors:
        count, inputs = own.points.shape
        residual = own.residual and pack_residual(own.residual)
        samples = np.array([[0.0] * inputs, [1.0] * inputs]) if own.samples is None else own.samples
        return cls(
            inputs=inputs,
            count=count,
            points=own.points,
            logarithms=np.log(own.errors + 1e-300),
            reaches=np.ones(count) if own.reaches is None else own.reaches,
            sampled=0 if own.samples is None else len(samples),
            samples=samples,
            low=samples.min(axis=0),
            widths=np.ptp(samples, axis=0),
            variation=own.variation,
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
def _interpolate_errors(own: Errors, unit: Reals) -> float:
    total, mean, reach = 0.0, 0.0, 0.0
    for k in range(own.count):
        distance = _square_distance(unit, own.points + k * own.inputs, own.inputs) + SMOOTHING
        weight = 1 / (distance * distance)
        total += weight
        mean += weight * own.logarithms[k]
        reach += weight * own.reaches[k]
    nearest, outside = np.inf if own.sampled else 0.0, 0.0
    for k in range(own.sampled):
        nearest = min(nearest, _square_distance(unit, own.samples + k * own.inputs, own.inputs))
    for axis in range(own.inputs):
        beyond = max(abs((unit[axis] - own.low[axis]) / own.widths[axis] - 0.5) - 0.5, 0.0)
        outside += beyond * beyond
    outside, reach = math.sqrt(outside), reach / total
    growth = 1 + GROWTH_OUTSIDE * outside
    growth = max(nearest / (reach * reach), growth if own.tested else growth * growth)
    return math.exp(mean / total) * growth + 4 * own.variation * outside * outside / (1 + outside)


@Kernel
def estimate_rows(
    own: Errors,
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
        if own.tested and gain:
            residual, given = own.residual, mu + row * own.inputs
            values = work + residual.room
            affine = values + residual.width
            affine[0] = 1.0
            for k in range(residual.maps):
                affine[1 + k] = a[row * residual.maps + k]
            bind_residual(residual, given, affine, work)
            evaluate_residual(residual, given, alpha + row * residual.modes, work, values)
            for k in range(residual.size):
                norm += values[k] * values[k]
            norm = gain * math.sqrt(norm) if norm == norm else np.inf
        measured = _interpolate_errors(own, unit + row * own.inputs)
        out[row] = (measured**OVERLAP_POWER + norm**OVERLAP_POWER) ** (1 / OVERLAP_POWER)
    return end - first
