"""The limiter on triangles: each cell's polynomial is brought within its bounds, and stays one.

A polynomial lies between its least and its greatest Bézier point, and its mean is theirs. So those
are clipped, and what that takes from the clipped mean is given back to each in proportion to its
room. The clipping follows Lohmann, Kuzmin, Shadid and Mabuza (2017).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...rounding import TINY
from ...types import Array
from ..bounds import Bounds, Coefficients
from . import dg_fields, triangle
from .maps import Expansion
from .mesh import Mesh
from .ranges import list_ranges

_EASINGS = (0.2, 0.4, 0.6, 0.8, 0.9)
"""The shares of their Bézier points' excess by which bounds are eased, one after the other."""
_RINGING = 0.1
"""A bound is not eased where a sum passes it by this share of the range, as it does at a front."""
_FLAT = 0.1
"""On a plateau, the allowance is taken of this share of the field's range."""
_STEP = 1e-6
"""Of a difference of limited polynomials, relative to the coefficients."""


def limit_polynomials(terms: Array, degree: int, low: Array, high: Array) -> Array:
    """Monomial coefficients `terms` (size, k), brought between `low` and `high` (k,)."""
    to_controls, from_controls = triangle.convert_to_controls(degree)
    controls = to_controls.T @ terms
    clipped = controls.clip(low, high)
    lack = controls.mean(axis=0).clip(low, high) - clipped.mean(axis=0)
    room = np.where(lack > 0, high - clipped, clipped - low)
    clipped += room * (lack / (room.mean(axis=0) + TINY))
    return terms + from_controls.T @ (clipped - controls)


class LimitedModes(Expansion):
    """Scaled `modes` (cells, size, D, N) times the `scales` (D,), whose sums obey the `bounds`."""

    def __init__(self, modes: Array, scales: Array, bounds: Bounds | None) -> None:
        super().__init__(modes * scales[:, None])
        self._scales, self._bounds = scales, bounds

    def gather(self, weights: Array, row: Array, cell: Array) -> Array:
        count = len(self._table)
        if self._bounds is None or len(cell) <= len(weights) * count:
            return self._limit(super().gather(weights, row, cell), weights, row, cell)
        every = self.gather(weights, *np.divmod(np.arange(len(weights) * count), count))
        return every.take(row * count + cell, axis=2)

    def differentiate(self, weights: Array, changes: Array, row: Array, cell: Array) -> Array:
        """The derivative of `gather` in the directions `changes`, one for each of the `weights`."""
        linear = super().gather(changes, row, cell)
        if self._bounds is None:
            return linear
        sizes = [np.linalg.norm(z, axis=1) + 1e-100 for z in (weights, changes)]
        terms, shifts = super().gather(weights, row, cell), []
        for step in np.outer([_STEP, -_STEP], sizes[0] / sizes[1]):
            near, moved = terms + step[row] * linear, weights + step[:, None] * changes
            shifts.append((self._limit(near.copy(), moved, row, cell) - near) / step[row])
        return linear + np.mean(shifts, axis=0)

    def _limit(self, terms: Array, weights: Array, row: Array, cell: Array) -> Array:
        if self._bounds is None:
            return terms
        entries = self._bounds.index.reshape(-1, len(self._scales))[cell]
        k, field = np.nonzero(entries >= 0)
        ends = self._bounds.evaluate(weights[row[k]], entries[k, field])
        low, high = (end * self._scales[field] for end in ends)
        terms[:, field, k] = limit_polynomials(terms[:, field, k], self.degree, low, high)
        return terms


def fit_bounds(
    mesh: Mesh,
    modes: Array,
    alpha: Coefficients,
    allowance: float,
    ranges: Iterable[Array] | None = None,
) -> Bounds:
    """For `modes` (cells, size, D, N), from `list_ranges` of the runs, or else of their sums.

    The bounds take half of the `allowance`. Where no sum passes them by the other half, there
    are none.
    """
    ranges = ranges or list_ranges(mesh, modes @ alpha.runs.T)
    bounds = _fit_in_subdomains(modes, ranges, alpha, allowance / 2)
    degree, floor = dg_fields.degree_of(modes), np.ptp(modes[:, 0] @ alpha.runs.T, axis=(0, 2))
    shapes = triangle.basis(degree, triangle.nodes(6 * degree))
    passed = np.zeros(bounds.count, bool)
    to_controls = triangle.convert_values_to_controls(degree)
    by_site = modes.swapaxes(0, 1).reshape(modes.shape[1], bounds.count, -1)
    floor = np.tile(_FLAT * floor, len(mesh))
    for weights in np.unique(np.vstack([alpha.left_out, alpha.other]), axis=0):
        sums, (low, high) = by_site @ weights, np.squeeze(bounds.tabulate(weights[None]), 2)
        reach = (high - low + allowance * np.maximum(high - low, floor)) / 2
        sums[0] -= (low + high) / 2
        # The Bézier points clear most sites at little cost.
        rows = np.flatnonzero((np.abs(to_controls @ sums).max(axis=0) > reach) & ~passed)
        passed[rows] = np.abs(shapes @ sums[:, rows]).max(axis=0) > reach[rows]
    tried = np.unique(np.vstack([alpha.other, alpha.runs[:16]]), axis=0)
    return _ease(bounds.keep(passed), modes, tried, allowance / 2)


def _fit_in_subdomains(
    modes: Array, ranges: Iterable[Array], alpha: Coefficients, allowance: float
) -> Bounds:
    """A subdomain's bounds follow its own coefficients alone.

    Its neighbours' are nearly the same in the runs, so a fit to both would magnify their errors.
    Among many parameters a range is far from affine in them, so these bounds enclose every run.
    """
    if not alpha.groups:
        return Bounds.fit(ranges, alpha, allowance, encloses=False)
    sizes = np.abs(modes).sum(axis=(1, 2)) * np.abs(alpha.runs).mean(axis=0)
    owners, ranges = (sizes @ np.transpose(alpha.groups)).argmax(axis=1), list(ranges)
    weights = np.zeros((len(modes) * modes.shape[2], 2, modes.shape[3] + 1))
    for subdomain in np.unique(owners):
        own, cells = alpha.groups[subdomain], owners == subdomain
        part = Coefficients(alpha.runs[:, own], alpha.left_out[:, own], alpha.other[:, own])
        found = Bounds.fit((z[cells] for z in ranges), part, allowance)
        weights[np.ix_(cells.repeat(modes.shape[2]), range(2), np.append(own, True))] = (
            found.weights
        )
    return Bounds(len(weights), np.arange(len(weights)), weights)


def _ease(bounds: Bounds, modes: Array, tried: Array, allowance: float) -> Bounds:
    """A peak lies well under its Bézier points, so clipping those to a bound cuts off too much.

    Each bound is eased as far as no limited sum, for the weights `tried` (n, N), then passes it.
    """
    degree, (cell, field) = dg_fields.degree_of(modes), np.divmod(bounds.sites, modes.shape[2])
    terms = np.tensordot(triangle.to_monomials(degree), modes[cell, :, field], (1, 1))
    shapes, weights = triangle.monomials(degree, triangle.nodes(6 * degree)), bounds.weights.copy()
    ends, sums = np.array(bounds.tabulate(tried)), terms @ tried.T
    controls = np.tensordot(triangle.convert_to_controls(degree)[0], sums, (0, 0))
    nodal = np.tensordot(triangle.monomials(degree, triangle.nodes(2 * degree)), sums, 1)
    low, high = ends + allowance * (ends - ends[::-1])
    for side, sign in enumerate((-1, 1)):
        excess = sign * (sign * (controls - ends[side])).max(axis=(0, 2), initial=0)
        rings = (sign * (nodal - ends[side]) > _RINGING * (high - low)).any(axis=(0, 2))
        rows, shifts = np.flatnonzero((excess != 0) & ~rings), np.zeros(len(excess))
        for share in _EASINGS:
            for k in range(len(tried) if len(rows) else 0):
                eased = ends[:, rows, k]
                eased[side] += share * excess[rows]
                values = shapes @ limit_polynomials(sums[:, rows, k], degree, *eased)
                rows = rows[((low[rows, k] <= values) & (values <= high[rows, k])).all(axis=0)]
            shifts[rows] = share * excess[rows]
        ends[side] += shifts[:, None]
        weights[:, side, -1] += shifts
    return replace(bounds, weights=weights)


def limit_run(
    mesh: Mesh, state: Array, allowance: float, ranges: Iterable[Array] | None = None
) -> Array:
    """A lone `state` (cells, size, D), within the bounds that it has by itself."""
    modes, one = state[..., None], Coefficients.of_one_run()
    bounds = fit_bounds(mesh, modes, one, allowance, ranges)
    limited = LimitedModes(modes, np.ones(state.shape[2]), bounds)
    return sum_limited(limited, one.runs[0], len(mesh))


def sum_limited(modes: LimitedModes, weights: Array, cells: int) -> Array:
    """One member (cells, size, D), in the orthonormal basis."""
    terms = modes.gather(weights[None], np.zeros(cells, dtype=int), np.arange(cells))
    from_monomials = np.linalg.inv(triangle.to_monomials(modes.degree))
    return dg_fields.apply_in_cells(from_monomials, terms.transpose(2, 0, 1))
