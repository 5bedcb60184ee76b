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
    If it is `split`, it has the `border` of `Regimes`, and `sides` (features,) that are -1 or 1.
    """

    inputs: int
    axes: int
    kernels: int
    pitch: int
    terms: int
    width: int
    gaussian: int
    split: int
    border: Reals
    sides: Reals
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
            terms=len(fit.partition) * len(fit.powers),
            width=weights.shape[1],
            gaussian=fit.kernel == "gaussian",
            centres=pad(fit.embed(fit.centres).T),
            lengths=fit.lengths,
            directions=embedding[inputs:],
            powers=np.tile(fit.powers, (len(fit.partition), 1)),
            split=len(fit.partition) > 1,
            border=fit.partition.to_tree().get("border", ()),
            sides=2 * fit.owners - 1,
            weights=weights,
        )


class Addend(Struct):
    """One of a regression's addends, which has weights only in `count` of its `columns`."""

    fit: Fit
    count: int
    columns: Wholes

    @classmethod
    def of(cls, fit: Regression) -> Addend:
        columns = np.flatnonzero(fit.weights.any(axis=0))
        return cls(fit=Fit.of(fit, fit.weights[:, columns]), count=len(columns), columns=columns)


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
    if fit.split:
        s, size = 0.0, fit.inputs + 1
        for i in range(size):
            for j in range(size):
                first = 2 * unit[i - 1] - 1 if i else 1.0
                s += fit.border[i * size + j] * first * (2 * unit[j - 1] - 1 if j else 1.0)
        s = 1.0 if s > 1 else -1.0 if s < -1 else s
        rise = s * (15 - s * s * (10 - 3 * s * s)) / 16
        for feature in range(fit.kernels + fit.terms):
            features[feature] *= 0.5 + fit.sides[feature] * rise
    sum_rows(out, fit.weights, features, fit.kernels + fit.terms, fit.width)
