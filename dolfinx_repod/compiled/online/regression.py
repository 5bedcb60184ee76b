"""A `Regression` at one point of the unit box: f(x) = Σ wᵢ k(‖(x - xᵢ) / lengths‖) + Σ cⱼ pⱼ(x)."""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import decay, load, root, spread, store
from ...jit.rows import pad, round_up, sum_rows
from ...jit.structs import Reals, Struct, Wholes
from ...parameters.regression import Regression
from ...types import Array


class Fit(Struct):
    """`centres` (axes, pitch) and `weights` (kernels + terms, width).

    The first axes are the inputs over their `lengths`, and the rest are `directions` (r, inputs).
    """

    inputs: int
    axes: int
    kernels: int
    pitch: int
    terms: int
    width: int
    gaussian: int
    centres: Reals
    lengths: Reals
    directions: Reals
    powers: Wholes
    weights: Reals

    @classmethod
    def of(cls, fit: Regression, weights: Array | None = None) -> Fit:
        """The `fit`, perhaps with its `weights` laid out anew."""
        weights = pad(fit.weights if weights is None else weights)
        inputs, embedding = len(fit.lengths), fit.embed(np.eye(len(fit.lengths))).T
        return cls(
            inputs=inputs,
            axes=len(embedding),
            kernels=len(fit.centres),
            pitch=round_up(len(fit.centres)),
            terms=len(fit.powers),
            width=weights.shape[1],
            gaussian=fit.kernel == "gaussian",
            centres=pad(fit.embed(fit.centres).T),
            lengths=fit.lengths,
            directions=embedding[inputs:],
            powers=fit.powers,
            weights=weights,
        )


@part
def regress(fit: Fit, unit: Reals, features: Reals, out: Reals) -> None:
    """Fill `out` (width,). `features` has room for pitch + terms numbers."""
    for column in range(0, fit.pitch, LANES):
        squares = spread(0.0)
        for axis in range(fit.inputs):
            gaps = unit[axis] / fit.lengths[axis] - load(fit.centres, axis * fit.pitch + column)
            squares += gaps * gaps
        for axis in range(fit.inputs, fit.axes):
            along = 0.0
            for k in range(fit.inputs):
                along += unit[k] * fit.directions[(axis - fit.inputs) * fit.inputs + k]
            gaps = along - load(fit.centres, axis * fit.pitch + column)
            squares += gaps * gaps
        store(features, column, decay(squares) if fit.gaussian else squares * root(squares))
    for term in range(fit.terms):
        value = 1.0
        for axis in range(fit.inputs):
            power = fit.powers[term * fit.inputs + axis]
            while power:
                value *= 2 * unit[axis] - 1
                power -= 1
        features[fit.kernels + term] = value
    sum_rows(out, fit.weights, features, fit.kernels + fit.terms, fit.width)
