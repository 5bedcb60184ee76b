"""The solve of `online.projection` for one query, step for step as `online.gauss_newton` takes it:

    min over α of  ‖r(α)‖² + Σₙ wₙ² (αₙ - α̂ₙ)².

A joint solve moves the map too. The unknowns lie as (α, 1, a), so that the map's weights follow α.
The normal equations are solved by elimination without pivots, as they are positive definite.
"""

from __future__ import annotations

import math

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import add_lanes, load, spread
from ...jit.rows import pad, round_up, sum_rows
from ...jit.structs import Reals, Struct
from ...online.folds import NEAR_FOLD
from ...online.gauss_newton import (
    ALLOWED_RISE,
    CHORD_STEPS,
    CONTRACTION,
    FAILED,
    LEAST_DIAGONAL,
    MOST_STEPS,
    MOST_TRIALS,
    RIDGE,
    SHORT_STEP,
    STATIONARY,
)
from ...online.projection import Projection
from ...online.residual.reduced import Residual
from .folds import Folds, stays_above
from .jacobian import linearise_residual
from .regression import Fit, regress
from .residual import Sampled, bind_residual, evaluate_residual, pack_residual


class Projector(Struct):
    """A `Projection`. If it `chords`, `inverse` gives the transposed pseudo-inverse (J + N, pitch).

    The scratch memory has `room` numbers: the residual's, then `vector` numbers each for the
    objective, the step and a trial, and then a matrix and a regression's features.
    """

    residual: Sampled
    inverse: Fit
    folds: Folds
    chords: int
    sizes: Reals
    weights: Reals
    tolerance: float
    pitch: int
    vector: int
    room: int

    @classmethod
    def of(cls, projection: Projection, folds: Folds) -> Projector:
        assert isinstance(projection.residual, Residual)
        residual = pack_residual(projection.residual, True, projection.is_joint)
        fit, inverse = projection.inverse, None
        modes, pitch = residual.modes, round_up(residual.modes)
        unknowns = round_up(modes + 1 + residual.maps)
        matrix = unknowns**2
        if fit is not None:
            rows = pad(fit.weights.reshape(len(fit.weights), modes, -1).swapaxes(1, 2))
            inverse = Fit.of(fit, rows.reshape(len(rows), -1))
            matrix = max(matrix, inverse.width + inverse.pitch + inverse.terms)
        vector = residual.width + unknowns
        return cls(
            residual=residual,
            inverse=inverse,
            folds=folds,
            chords=fit is not None,
            sizes=np.insert(projection.sizes, modes, 0.0),
            weights=np.insert(projection.tikhonov_weights, modes, 0.0),
            tolerance=projection.tolerance,
            pitch=pitch,
            vector=vector,
            room=residual.room + 3 * vector + matrix,
        )


@part
def _dot(first: Reals, second: Reals, width: int) -> float:
    total = spread(0.0)
    for k in range(0, width, LANES):
        total += load(first, k) * load(second, k)
    return add_lanes(total)


@part
def _measure(values: Reals, weights: Reals, count: int) -> float:
    """The squared norm of the weighted `values`."""
    total = 0.0
    for k in range(count):
        total += (values[k] * weights[k]) * (values[k] * weights[k])
    return total


@part
def _evaluate(
    projector: Projector, mu: Reals, alpha: Reals, guess: Reals, count: int, work: Reals
) -> float:
    """The objective's norm. Its residual is left in the first of the scratch vectors."""
    values = work + projector.residual.room
    if count > projector.residual.modes:
        bind_residual(projector.residual, mu, alpha + projector.residual.modes, work)
    evaluate_residual(projector.residual, mu, alpha, work, values)
    total = _dot(values, values, projector.residual.width)
    for k in range(count):
        pull = projector.weights[k] * (alpha[k] - guess[k])
        total += pull * pull
    return math.sqrt(total)


@part
def _eliminate(matrix: Reals, vector: Reals, count: int) -> None:
    """Solve in place, reading the upper triangle of the symmetric `matrix` (count, count)."""
    for i in range(count):
        for j in range(i + 1, count):
            factor = matrix[i * count + j] / matrix[i * count + i]
            vector[j] -= factor * vector[i]
            k = j
            while k < count:
                matrix[j * count + k] -= factor * matrix[i * count + k]
                k += 1
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            vector[i] -= matrix[i * count + j] * vector[j]
        vector[i] /= matrix[i * count + i]


@part
def _gauss_newton(
    projector: Projector,
    mu: Reals,
    alpha: Reals,
    guess: Reals,
    free: int,
    joint: bool,
    tolerance: float,
    work: Reals,
) -> int:
    residual, width, modes = projector.residual, projector.residual.width, projector.residual.modes
    values, n = work + residual.room, modes + 1 + residual.maps if joint else free
    step, trial = values + projector.vector, values + 2 * projector.vector
    normal = values + 3 * projector.vector
    size = _evaluate(projector, mu, alpha, guess, n, work)
    for count in range(1, MOST_STEPS + 1):
        columns = linearise_residual(residual, mu, alpha, work, free, n)
        for i in range(n):
            column, square = columns + i * width, projector.weights[i] * projector.weights[i]
            step[i] = _dot(column, values, width) + square * (alpha[i] - guess[i])
            for j in range(i, n):
                normal[i * n + j] = _dot(column, columns + j * width, width)
            diagonal = normal[i * n + i] + square
            normal[i * n + i] = diagonal + (RIDGE * diagonal + LEAST_DIAGONAL)
        _eliminate(normal, step, n)
        length = math.sqrt(_measure(step, projector.sizes, n))
        if length <= tolerance:
            for k in range(n):
                alpha[k] -= step[k]
            return count
        if not length > tolerance:
            return FAILED
        sum_rows(trial, columns, step, n, width)
        gain = math.sqrt(_dot(trial, trial, width) + _measure(step, projector.weights, n))
        stationary, moved, share = gain <= STATIONARY * size, False, 1.0
        for _ in range(MOST_TRIALS):
            for k in range(max(n, modes)):
                trial[k] = alpha[k] - share * step[k] if k < n else 0.0
            reached = _evaluate(projector, mu, trial, guess, n, work)
            allowed = not joint or stays_above(projector.folds, trial + modes, NEAR_FOLD)
            if (allowed and reached < size * (1 + ALLOWED_RISE)) or length < SHORT_STEP:
                for k in range(n):
                    alpha[k] = trial[k]
                size, moved = reached, True
                break
            share /= 2
        if not moved or count == MOST_STEPS:
            return count if stationary else FAILED
    return FAILED


@part
def _chord(
    projector: Projector, mu: Reals, unit: Reals, alpha: Reals, guess: Reals, work: Reals
) -> int:
    residual, modes = projector.residual, projector.residual.modes
    values = work + residual.room
    step, inverse, before = values + projector.vector, values + 3 * projector.vector, np.inf
    regress(projector.inverse, unit, inverse + projector.inverse.width, inverse)
    for count in range(1, CHORD_STEPS + 1):
        evaluate_residual(residual, mu, alpha, work, values)
        for k in range(modes):
            values[residual.size + k] = projector.weights[k] * (alpha[k] - guess[k])
        sum_rows(step, inverse, values, residual.size + modes, projector.pitch)
        for k in range(modes):
            alpha[k] -= step[k]
        length = math.sqrt(_measure(step, projector.sizes, modes))
        if length <= projector.tolerance:
            return count
        if not length < CONTRACTION * before:
            break
        before = length
    return FAILED


@part
def project(
    projector: Projector,
    mu: Reals,
    unit: Reals,
    alpha: Reals,
    guess: Reals,
    free: int,
    joint: bool,
    precision: float,
    work: Reals,
) -> int:
    """Move `alpha` = (α, 1, a) from the `guess` to the minimum, and return the steps.

    The first `free` of α move, and a does if the solve is `joint`. A `precision` of zero is none.
    """
    bind_residual(projector.residual, mu, alpha + projector.residual.modes, work)
    before = 0
    if projector.chords and not (precision or joint) and free == projector.residual.modes:
        steps = _chord(projector, mu, unit, alpha, guess, work)
        if steps != FAILED:
            return steps
        before = CHORD_STEPS
        for k in range(free):
            alpha[k] = guess[k]
    tolerance = precision if precision else projector.tolerance
    steps = _gauss_newton(projector, mu, alpha, guess, free, joint, tolerance, work)
    return FAILED if steps == FAILED else before + steps
