"""The estimate of `online.estimator`, (e(μ)ᵖ + (γ ‖r(α, μ)‖)ᵖ)^(1/p), one query at a time."""

from __future__ import annotations

import math

import numpy as np

from ...jit.functions import Kernel, part
from ...jit.routines import Routine, Routines, compile_routines, run_routine
from ...jit.rows import copy
from ...jit.structs import Reals, Struct
from ...online.estimator import GROWTH_OUTSIDE, OVERLAP_POWER, SMOOTHING, Estimator
from ...online.probes import POINTS, Probes
from ...rounding import TINY
from .regression import Fit, regress
from .residual import Sampled, bind_residual, evaluate_residual, pack_residual


class Watched(Struct):
    """`Probes`, whose `code` reads the `table` (inputs, POINTS) and has `count` outputs."""

    count: int
    code: Routines
    table: Reals
    fit: Fit
    gains: Reals
    slacks: Reals

    @classmethod
    def of(cls, probes: Probes) -> Watched:
        formulas, inputs = probes.means.formulas, probes.means.inputs
        return cls(
            count=len(formulas),
            code=compile_routines([Routine(formulas, sorted(inputs))]),
            table=np.array([inputs[name] for name in sorted(inputs)]),
            fit=Fit.of(probes.fit),
            gains=probes.gains,
            slacks=probes.slacks,
        )


class Errors(Struct):
    """An `Estimator`, with the `logarithms` of its errors, and the `low` corner and `widths` of
    the samples. It is `tested` if it has a residual, `probed` if it has probes, and its coverage
    has so many `squares`. The scratch memory has `room` numbers.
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
    squares: int
    coverage: Fit
    signs: Reals
    power: float
    probed: int
    probes: Watched
    blind: int
    tested: int
    residual: Sampled
    room: int

    @classmethod
    def of(cls, estimator: Estimator) -> Errors:
        (count, inputs), coverage = estimator.points.shape, estimator.coverage
        residual = estimator.residual and pack_residual(estimator.residual)
        probes = Watched.of(estimator.probes) if estimator.probes else None
        samples = (
            np.array([[0.0] * inputs, [1.0] * inputs])
            if estimator.samples is None
            else estimator.samples
        )
        packed = Fit.of(coverage.fit) if coverage else None
        rooms = [
            residual.room + residual.width + 1 + residual.maps if residual else 0,
            packed.width + packed.pitch + packed.terms if packed else 0,
            POINTS * probes.count + probes.fit.width + probes.fit.pitch + probes.fit.terms
            if probes
            else 0,
        ]
        return cls(
            inputs=inputs,
            count=count,
            points=estimator.points,
            logarithms=np.log(estimator.errors + TINY),
            reaches=np.ones(count) if estimator.reaches is None else estimator.reaches,
            sampled=0 if estimator.samples is None or estimator.reaches is None else len(samples),
            samples=samples,
            low=samples.min(axis=0),
            widths=np.ptp(samples, axis=0),
            variation=estimator.variation,
            squares=len(coverage.signs) if coverage else 0,
            coverage=packed,
            signs=coverage.signs if coverage else np.zeros(0),
            power=float(coverage.power) if coverage else 0.0,
            probed=probes is not None,
            probes=probes,
            blind=estimator.is_blind,
            tested=residual is not None,
            residual=residual,
            room=max(rooms),
        )


@part
def _square_distance(first: Reals, second: Reals, count: int) -> float:
    total, k = 0.0, 0
    while k < count:
        total += (first[k] - second[k]) * (first[k] - second[k])
        k += 1
    return total


@part
def _interpolate_errors(errors: Errors, unit: Reals, work: Reals) -> float:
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
    growth = max(nearest / (reach * reach), growth * growth if errors.blind else growth)
    mean, unknown = math.exp(mean / total) * growth, 0.0
    if errors.squares:
        regress(errors.coverage, unit, work + errors.coverage.width, work)
        for k in range(errors.squares):
            unknown += errors.signs[k] * work[k] * work[k]
        if errors.power:
            mean *= math.exp(errors.power / 2 * math.log(max(unknown, 1e-300)))
        else:
            mean = math.sqrt(mean * mean + max(unknown, 0.0))
    return mean + 4 * errors.variation * outside * outside / (1 + outside)


@part
def _probe(probes: Watched, mu: Reals, unit: Reals, work: Reals) -> float:
    expected, worst = work + POINTS * probes.count, 0.0
    run_routine(probes.code, 0, probes.table, probes.table, work, mu, POINTS)
    regress(probes.fit, unit, expected + probes.fit.width, expected)
    for k in range(probes.count):
        total = 0.0
        for point in range(k * POINTS, (k + 1) * POINTS):
            total += work[point]
        miss = probes.gains[k] * (abs(total / POINTS - expected[k]) - probes.slacks[k])
        if miss > worst:
            worst = miss
    return min(worst, 1.0)


@Kernel
def estimate_rows(
    errors: Errors,
    mu: Reals,
    unit: Reals,
    alpha: Reals,
    a: Reals,
    gain: float,
    allowance: float,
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
            copy(affine + 1, a + row * residual.maps, residual.maps)
            bind_residual(residual, mu_row, affine, work)
            evaluate_residual(residual, mu_row, alpha + row * residual.modes, work, values)
            for k in range(residual.size):
                norm += values[k] * values[k]
            norm = math.sqrt(norm) if norm == norm else np.inf
            norm = 0.0 if allowance and norm == np.inf else gain * max(norm - allowance, 0.0)
        measured = _interpolate_errors(errors, unit + row * errors.inputs, work)
        out[row] = (measured**OVERLAP_POWER + norm**OVERLAP_POWER) ** (1 / OVERLAP_POWER)
        if errors.probed:
            at = row * errors.inputs
            out[row] = max(out[row], _probe(errors.probes, mu + at, unit + at, work))
    return end - first
