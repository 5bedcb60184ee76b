"""Local bounds on a sum of modes, which follow its coefficients.

The method is ours. A sum of modes rings where the runs' fronts are misaligned, and so do
polynomials at a jump. But the least and the greatest value near a place hardly depend on where
a front is, once the neighbourhood holds both of its sides in every run. So each is fitted as

    b(α) = w·α + c,

by least squares over the runs. Of ever wider neighbourhoods, that one counts for which b plus its
worst leave-one-out error is tightest. No true bound passes that of a wider neighbourhood, so a fit
that does so anywhere in the box gives way.
The bounds follow α, so they suit a projection too, and may lie beyond the runs' range.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..parameters.designs import scatter_points
from ..parameters.regression import Regression
from ..types import Array, Tree

OVERSHOOT = 0.002
"""The default allowance, as a share of the range between the two bounds."""
_AT_ONCE = 2**16
_RANK = 1e-8
"""A singular value of the coefficients under this share of the largest is rounding."""


class Coefficients(NamedTuple):
    """Those of the `runs` (n, N), of each as the others predict it, and at `other` parameters.

    If the domain has subdomains, the `groups` (subdomains, N) say which coefficients are of each.
    """

    runs: Array
    left_out: Array
    other: Array
    groups: Sequence[Array] = ()

    @classmethod
    def of(cls, runs: Array, fit: Regression) -> Coefficients:
        misses = fit.leave_one_out_errors
        left_out = runs - np.nan_to_num(misses, posinf=0, neginf=0) if misses.size else runs
        other = fit(scatter_points(48, fit.centres.shape[1], 7, margin=0.05))
        groups = [part.weights.any(axis=0) for part in (fit, *fit.addends)]
        return cls(runs, left_out, other, groups if fit.addends else ())

    @classmethod
    def of_one_run(cls) -> Coefficients:
        one = np.ones((1, 1))
        return cls(one, one, one)


@dataclass(frozen=True, eq=False)
class Bounds:
    """The `weights` (k, 2, N + 1) of two bounds, at k of `count` rising `sites`.

    A site is a place in a space, times the number of fields, plus the field. The last weight is c.
    """

    count: int
    sites: Array
    weights: Array

    @classmethod
    def fit(
        cls, ranges: Iterable[Array], alpha: Coefficients, allowance: float, encloses: bool = True
    ) -> Bounds:
        """From the `ranges` (places, D, 2, n) of the runs, over ever wider neighbourhoods.

        A range is minus the least value, and the greatest. If it `encloses`, c is moved until every
        run obeys the bound. Bounds as fine as the cells need not: they miss a run as its sum does.
        """
        runs, left_out = append_one(alpha.runs).T, append_one(alpha.left_out).T
        sizes = np.linalg.norm(runs, axis=1).max(), np.sqrt(runs.shape[1])
        units = np.repeat(np.maximum(sizes, 1e-300), [len(runs) - 1, 1])
        inverse = np.linalg.pinv(runs / units[:, None], _RANK) / units

        def fit(values: Array) -> Array:
            """For each row: the weights, their noise, and how loose the bound is with that."""
            weights = values @ inverse
            misses, unseen = values - weights @ runs, values - weights @ left_out
            weights[:, -1] += encloses * misses.max(axis=1)
            errors = np.maximum(abs(misses), abs(unseen)).max(axis=1)
            return np.column_stack([weights, errors, values.mean(axis=1) + errors])

        best, tried = None, append_one(np.vstack([alpha.runs, alpha.other])).T
        for given in ranges:
            rows = given.reshape(-1, given.shape[-1])
            fits = np.vstack([*map(fit, np.array_split(rows, 1 + rows.size // _AT_ONCE))])
            best = fits if best is None else best
            gains = np.array_split(
                best[:, :-2] - fits[:, :-2], 1 + len(rows) * len(tried.T) // _AT_ONCE
            )
            excess = np.concatenate([(part @ tried).max(axis=1) for part in gains])
            is_better = (fits[:, -1] < best[:, -1]) | (excess > fits[:, -2])
            best = np.where(is_better[:, None], fits, best)
        assert best is not None
        pairs, noise = best[:, :-2].reshape(-1, 2, len(runs)), best[:, -2].reshape(-1, 2)
        # At the fringe of a front one bound is noisy, and must not cross the other.
        gaps = pairs.sum(axis=1) @ runs.mean(axis=1, keepdims=True)
        pairs[..., -1] += (noise - noise[:, ::-1] - gaps.clip(0)).clip(0)
        # Where it still does between the runs, it gives up what it is tighter than in any of them.
        for part in np.array_split(pairs, 1 + len(pairs) * len(tried.T) // _AT_ONCE):
            heights = part @ tried
            strays = heights[..., : runs.shape[1]].min(axis=2) - heights.min(axis=2)
            part[..., -1] += np.minimum(strays, -heights.sum(axis=1).min(axis=1)[:, None]).clip(0)
        pairs = (pairs + allowance * pairs.sum(axis=1, keepdims=True)) * [[-1], [1]]
        return cls(len(pairs), np.arange(len(pairs)), pairs)

    @cached_property
    def index(self) -> Array:
        """Each site's row of the `weights`, or -1."""
        index = np.full(self.count, -1)
        index[self.sites] = np.arange(len(self.sites))
        return index

    def evaluate(self, alpha: Array, entry: Array) -> tuple[Array, Array]:
        """The lower and upper bound (k,) in some rows, each `entry` for its own `alpha` (k, N)."""
        weights = self.weights.take(entry, axis=0)
        return _sort(np.einsum("kbn,kn->bk", weights[..., :-1], alpha) + weights[..., -1].T)

    def tabulate(self, alpha: Array) -> tuple[Array, Array]:
        """The lower and upper bound (k, n) in every row, for all of `alpha` (n, N)."""
        return _sort((self.weights @ append_one(alpha).T).swapaxes(0, 1))

    def clip(self, values: Array, alpha: Array, row: Array, place: Array) -> Array:
        """`values` (k, D) of the members `row` (k,) of `alpha`, each at its `place`."""
        entries = self.index.reshape(-1, values.shape[1])[place]
        point, field = np.nonzero(entries >= 0)
        entry, clipped = entries[point, field], values.copy()
        if len(alpha) * len(self.sites) < len(entry):
            low, high = (ends[entry, row[point]] for ends in self.tabulate(alpha))
        else:
            low, high = self.evaluate(alpha[row[point]], entry)
        clipped[point, field] = values[point, field].clip(low, high)
        return clipped

    def keep(self, rows: Array) -> Bounds:
        return replace(self, sites=self.sites[rows], weights=self.weights[rows])

    def truncate(self, modes: int) -> Bounds:
        """For the first few `modes`."""
        return replace(self, weights=np.delete(self.weights, np.s_[modes:-1], axis=2))

    def to_tree(self) -> Tree:
        return {"sites": self.sites.astype(np.int32), "weights": self.weights}

    @classmethod
    def from_tree(cls, tree: Tree, count: int, modes: int) -> Bounds:
        sites, weights = tree["sites"], tree["weights"]
        if sites.dtype.kind != "i" or weights.shape != (*sites.shape[:1], 2, modes + 1):
            raise InputError("the bounds do not fit the modes")
        if sites.ndim != 1 or not (np.diff(sites, prepend=-1, append=count) > 0).all():
            raise InputError("the bounds do not fit the space")
        return cls(count, sites, weights)


def _sort(pair: Sequence[Array] | Array) -> tuple[Array, Array]:
    """Beyond the runs, a jump may change its sign."""
    return np.minimum(pair[0], pair[1]), np.maximum(pair[0], pair[1])


def append_one(alpha: Array) -> Array:
    return np.hstack([alpha, np.ones((len(alpha), 1))])


def find_group_maxima(groups: Array, values: Array) -> Array:
    """The greatest of the `values` (k, ...) in each of the `groups` (k,), in rising order."""
    order = np.argsort(groups, kind="stable")
    return np.maximum.reduceat(values[order], np.flatnonzero(np.diff(groups[order], prepend=-1)))
