"""Ask the law's own data whether a query is like the samples.

The method is ours. The start, the sides, the source and the fluxes are formulas, so a few of their
means g(μ) cost next to nothing. Their regression ĝ on the model's samples shows what those samples
lead one to expect. A narrow resonance between two samples is in g and not in ĝ, and the solution's
regression misses it too. The relative error is then about

    maxⱼ gainⱼ · (|gⱼ - ĝⱼ| - slackⱼ),   and at most 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..parameters.regression import Regression
from ..symbolic.formula import Formula, name_values, names
from ..symbolic.tape import Tape, Value, formulas_from_tree, formulas_to_tree
from ..types import Array, Tree

POINTS = 128
"""Of each mean: whole vectors of a compiled query. More see narrower features, and slow it."""
_BLOCK = 256
"""Queries whose values at all the points are in the cache at once."""


@dataclass(frozen=True, eq=False)
class Means:
    """The means of F `formulas` of mu0, mu1, … over some points, where the `inputs` are (K,)."""

    formulas: list[Formula]
    inputs: dict[str, Array]

    @cached_property
    def _tape(self) -> tuple[Tape, list[Value]]:
        varying = {name for formula in self.formulas for name in formula.inputs} - set(self.inputs)
        tape = Tape(self.formulas, varying)
        return tape, tape.prepare(self.inputs)

    def __call__(self, mu: Array) -> Array:
        """(n, P) -> (n, F)."""
        means = np.empty((len(mu), len(self.formulas)))
        with np.errstate(all="ignore"):
            for start in range(0, len(mu), _BLOCK):
                rows, (tape, prepared) = slice(start, start + _BLOCK), self._tape
                outputs = tape.run(prepared, name_values("mu", mu[rows].T[..., None]))
                for column, values in enumerate(outputs):
                    means[rows, column] = np.add.reduce(values, -1) / np.shape(values)[-1]
        return means

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Means, (self.formulas, self.inputs)  # a tape cannot be pickled


@dataclass(frozen=True, eq=False)
class Probes:
    """The `means` g and their `fit` ĝ over the unit box, with `gains` and `slacks` (F,)."""

    means: Means
    fit: Regression
    gains: Array
    slacks: Array

    def __call__(self, mu: Array, unit: Array) -> Array:
        """The error (n,) that the data foretell. A mean that is undefined tells nothing."""
        misses = np.abs(self.means(mu) - self.fit(unit)) - self.slacks
        return np.minimum(np.fmax.reduce(self.gains * misses, axis=1, initial=0.0), 1)

    def to_tree(self) -> Tree:
        return {
            "formulas": formulas_to_tree(self.means.formulas),
            "inputs": self.means.inputs,
            "fit": self.fit.to_tree(),
            "gains": self.gains,
            "slacks": self.slacks,
        }

    @classmethod
    def from_tree(cls, tree: Tree, parameters: int) -> Probes:
        inputs, gains, slacks = tree["inputs"], tree["gains"], tree["slacks"]
        mu = set(names("mu", parameters))
        formulas = formulas_from_tree(tree["formulas"], {*inputs, *mu})
        fits = {gains.shape, slacks.shape} == {(len(formulas),)} and mu.isdisjoint(inputs)
        if not fits or {values.shape for values in inputs.values()} != {(POINTS,)}:
            raise InputError("the error estimate's probes have the wrong shape")
        if any(formula.inputs.isdisjoint(mu) for formula in formulas):
            raise InputError("a probe of the error estimate reads no parameter")
        fit = Regression.from_tree(tree["fit"], parameters, len(formulas))
        return cls(Means(formulas, inputs), fit, gains, slacks)
