"""A fit by radial basis functions over the unit box, and its leave-one-out errors.

Taddei and Zhang (2020) regress the map's coefficients on radial basis functions, equation (26). Our
fit to values y_i at points x_i has a kernel k(r) = r³ or exp(-r²) and monomials p_j:

    f(x) = Σ w_i k(‖(x - x_i) / lengths‖) + Σ c_j p_j(x),
    A (w, c) = (y, 0),    A = [[K + smoothing · I, P], [Pᵀ, 0]].

The fit without point i is off there by w_i / (A⁻¹)_ii (Rippa 1999), so one inverse gives every
leave-one-out error.

With many parameters, the distance also counts along a few learnt `directions`. The linear part is
then damped, by a diagonal in place of the zero in A, so that any number of points determines it.
Under a `Partition`, each part has its own polynomial and its own points' kernels, times its weight.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import scipy

from ..errors import InputError
from ..rounding import NOISE, ROUNDING
from ..types import Array, Tree
from .partitions.kinds import read_partition
from .partitions.protocol import Partition
from .partitions.whole import WHOLE

KERNELS = ("cubic", "gaussian")


@cache
def list_powers(inputs: int, degree: int) -> Array:
    """The powers (k, P) of the monomials up to a `degree`."""
    choices = itertools.combinations_with_replacement(range(inputs + 1), degree)
    return np.array([np.bincount([*c, inputs], minlength=inputs + 1)[:-1] for c in choices])


def _monomials(points: Array, powers: Array) -> Array:
    """The monomials with `powers` (k, P) in 2x - 1, at `points` (m, P): (m, k)."""
    centred = 2 * points.T - 1
    if powers.sum(axis=1).max(initial=0) <= 1:
        return centred.T @ powers.T + ~powers.any(axis=1)
    table = np.ones((powers.max(initial=0) + 1, *centred.shape))
    for power in range(1, len(table)):
        np.multiply(table[power - 1], centred, out=table[power])
    return table[powers, np.arange(len(centred))].prod(axis=1).T


@dataclass(frozen=True, eq=False)
class Regression:
    """Kernels at `centres` (n, P) and monomials with `powers` (k, P), with `weights` (n + k, out).

    `leave_one_out_errors` (n, out) is the error at each centre of the fit made without it.
    Distances are those of x / `lengths`, and beside that of x @ `directions` (P, r).
    The monomials, and so k, are repeated for each part of the `partition`.
    The values of the `addends`, which are fits at the same centres, are added. The errors are those
    of the whole sum.
    """

    kernel: str
    centres: Array
    lengths: Array
    powers: Array
    weights: Array
    leave_one_out_errors: Array = field(repr=False)
    smoothing: float = 0.0
    directions: Array | None = None
    partition: Partition = WHOLE
    addends: tuple[Regression, ...] = ()

    @cached_property
    def owners(self) -> Array:
        """The part of each feature."""
        own = self.partition.weigh(self.centres).argmax(axis=1)
        return np.r_[own, np.repeat(np.arange(len(self.partition)), len(self.powers))]

    @property
    def residuals(self) -> Array:
        """What smoothing leaves of the values (n, out) at the centres."""
        count, left = len(self.leave_one_out_errors), np.zeros_like(self.leave_one_out_errors)
        parts = (z.smoothing * z.weights[:count] for z in (self, *self.addends) if z.smoothing)
        return sum(parts, left)

    @property
    def leave_one_out_shifts(self) -> Array:
        """How far the fit moves at a centre without it."""
        return self.leave_one_out_errors - self.residuals

    def predict_left_out(self, points: Array) -> Array:
        """The fit at `points` (m, P), made without each one that is a centre."""
        values, shifts = self(points), np.nan_to_num(self.leave_one_out_shifts)
        if len(self.centres):
            gaps, nearest = scipy.spatial.KDTree(self.centres[: len(shifts)]).query(points)
            values[gaps < ROUNDING] -= shifts[nearest[gaps < ROUNDING]]
        return values

    def embed(self, points: Array) -> Array:
        """The coordinates (m, P + r) of `points` (m, P) in which distances are measured."""
        scaled = points / self.lengths
        return scaled if self.directions is None else np.hstack([scaled, points @ self.directions])

    def features(self, points: Array, shares: Array | None = None) -> Array:
        """The kernels and then the monomials at `points` (m, P): (m, n + k).

        `shares` (m, parts) replace the partition's weights.
        """
        shape = (len(points), len(self.centres))
        pairs = zip(self.embed(points).T, self.embed(self.centres).T)
        # SciPy's cdist would double the start of a query from the command.
        squares = sum((np.subtract.outer(a, b) ** 2 for a, b in pairs), np.zeros(shape))
        kernels = np.exp(-squares) if self.kernel == "gaussian" else squares * np.sqrt(squares)
        parts = len(self.partition)
        plain = np.concatenate([kernels, *[_monomials(points, self.powers)] * parts], axis=1)
        if parts == 1:
            return plain
        return plain * (self.partition.weigh(points) if shares is None else shares)[:, self.owners]

    def __call__(self, points: Array) -> Array:
        """(m, P) -> (m, outputs)."""
        return sum((fit(points) for fit in self.addends), self.features(points) @ self.weights)

    def add(self, others: Sequence[Regression]) -> Regression:
        """The sum with `others`, which have kernels of their own."""
        errors = sum((fit.leave_one_out_errors for fit in others), self.leave_one_out_errors)
        addends = tuple(replace(fit, leave_one_out_errors=errors[:0]) for fit in others)
        return replace(self, leave_one_out_errors=errors, addends=addends)

    def transform(self, matrix: Array) -> Regression:
        """The regression of the outputs times `matrix`."""
        weights, errors = self.weights @ matrix, self.leave_one_out_errors @ matrix
        addends = tuple(fit.transform(matrix) for fit in self.addends)
        return replace(self, weights=weights, leave_one_out_errors=errors, addends=addends)

    def to_tree(self) -> Tree:
        return {
            "kernel": self.kernel,
            "centres": self.centres,
            "lengths": self.lengths,
            "powers": self.powers,
            "weights": self.weights,
            "misses": self.leave_one_out_errors,
            **self.partition.to_tree(),
            **{f"addend_{k}": fit.to_tree() for k, fit in enumerate(self.addends)},
        } | ({} if self.directions is None else {"directions": self.directions})

    @classmethod
    def from_tree(cls, tree: Tree, inputs: int, outputs: int) -> Regression:
        keys = ("kernel", "centres", "lengths", "powers", "weights", "misses")
        addends = (tree[key] for key in sorted(tree) if key.startswith("addend_"))
        read = tuple(cls.from_tree(addend, inputs, outputs) for addend in addends)
        fit, partition = cls(*(tree[key] for key in keys)), read_partition(tree, inputs)
        fit = replace(fit, directions=tree.get("directions"), partition=partition, addends=read)
        shapes = (fit.centres.shape[1:], fit.lengths.shape, fit.powers.shape[1:])
        rows = len(fit.centres) + len(fit.partition) * len(fit.powers)
        if shapes != ((inputs,),) * 3 or fit.weights.shape != (rows, outputs):
            raise InputError("a regression's arrays have the wrong shape")
        if fit.directions is not None and fit.directions.shape[:-1] != (inputs,):
            raise InputError("a regression's directions have the wrong shape")
        if fit.powers.dtype.kind != "i" or not np.isin(fit.powers, range(17)).all():
            raise InputError("a regression's powers are not whole numbers from 0 to 16")
        if any(addend.addends for addend in read):
            raise InputError("a regression's addends have addends of their own")
        if fit.kernel not in KERNELS:
            raise InputError(f"a regression has the unknown kernel {fit.kernel!r}")
        return fit


def fit_kernel(
    points: Array,
    values: Array,
    kernel: str,
    lengths: Array,
    degree: int,
    smoothing: float,
    directions: Array | None = None,
    damping: float = 0.0,
    partition: Partition = WHOLE,
) -> Regression | None:
    """The fit with these settings, or None if the points do not determine it."""
    count, inputs = points.shape
    if degree and not damping and count <= len(partition) * math.comb(inputs + degree, degree):
        return None
    powers = list_powers(inputs, degree)
    fit = Regression(
        kernel, points, lengths, powers, values, values, smoothing, directions, partition
    )
    if len(partition) > 1 and np.bincount(fit.owners).min() <= 2 * len(powers):
        return None
    gram, tail = np.hsplit(fit.features(points), [count])
    if degree and not damping and np.linalg.cond(tail) > 1 / NOISE:
        return None
    gram = gram + smoothing * np.eye(count)
    corner = np.diag(np.tile(-damping * powers.any(axis=1), len(partition)))
    try:
        inverse = np.linalg.inv(np.block([[gram, tail], [tail.T, corner]]))
    except np.linalg.LinAlgError:
        return None
    weights = inverse[:, :count] @ values
    with np.errstate(all="ignore"):  # Rippa's formula
        leave_one_out_errors = weights[:count] / np.diag(inverse)[:count, None]
    return replace(fit, weights=weights, leave_one_out_errors=leave_one_out_errors)


def score(fit: Regression | None) -> float:
    """The mean leave-one-out error, which is infinite if there is no fit."""
    error = np.inf if fit is None else np.linalg.norm(fit.leave_one_out_errors, axis=1).mean()
    return float(error) if np.isfinite(error) else np.inf
