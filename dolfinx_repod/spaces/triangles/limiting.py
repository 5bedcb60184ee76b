"""The limiter on triangles: each cell's polynomial is brought within its bounds, and stays one.

A polynomial lies between its least and its greatest Bézier point, and its mean is theirs. So those
are clipped, and what that takes from the clipped mean is given back to each in proportion to its
room. The clipping follows Lohmann, Kuzmin, Shadid and Mabuza (2017).

The runs' ranges come from the means of neighbouring cells, as in Barth and Jespersen (1989), since
means hardly ring. A cell that passes them by far more than it jumps at its edges holds a true
peak, and counts with its Bézier points. A run that was projected on the mesh brings its own ranges.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...rounding import TINY
from ...types import Array
from ..bounds import Bounds, Coefficients, find_greatest
from . import dg_fields, triangle
from .maps import Expansion
from .mesh import Mesh

_SMOOTH = 2.0
"""A peak begins to count at so many times its cell's jumps, and counts in full at twice that."""
_EASINGS = (0.2, 0.4, 0.6, 0.8, 0.9)
"""The shares of their Bézier points' excess by which bounds are eased, one after the other."""
_RINGING = 0.1
"""A bound is not eased where a sum passes it by this share of the range, as it does at a front."""
_SHOCK = 0.01
"""A jump over this share of a field's range makes a side's mean doubtful by as much."""
_FINEST_BOX = 10
"""The smallest neighbourhood is three boxes wide, of which the square has 2 to this power."""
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
    runs: Array | None = None,
    ranges: Array | None = None,
) -> Bounds:
    """For `modes` (cells, size, D, N) of the `runs` (cells, size, D, n), or else of their sums.

    If the runs are projections, `ranges` (n, cells, D, 2) are those of what was projected.
    The bounds take half of the `allowance`. Where no sum passes them by the other half, there
    are none.
    """
    runs = modes @ alpha.runs.T if runs is None else runs
    bounds = Bounds.fit(_list_ranges(mesh, runs, ranges), alpha, allowance / 2)
    nodal = dg_fields.evaluate_local(modes, triangle.nodes(2 * dg_fields.degree_of(modes)))
    floor, passed = _FLAT * np.ptp(runs[:, 0], axis=(0, 2)), np.zeros(bounds.count, dtype=bool)
    tried = np.unique(np.vstack([alpha.left_out, alpha.other]), axis=0)
    for some in np.array_split(tried, -(-len(tried) // 8)):
        values = np.tensordot(nodal, some.T, 1)
        low, high = (end.reshape(values[:, 0].shape) for end in bounds.tabulate(some))
        excess = np.maximum(values.max(axis=1) - high, low - values.min(axis=1))
        passed |= (excess > allowance / 2 * np.maximum(high - low, floor[:, None])).any(2).ravel()
    tried = np.unique(np.vstack([alpha.other, alpha.runs[:16]]), axis=0)
    return _ease(bounds.keep(passed), modes, tried, allowance / 2)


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


def limit_run(mesh: Mesh, state: Array, allowance: float, ranges: Array | None = None) -> Array:
    """A lone `state` (cells, size, D), within the bounds that it has by itself."""
    modes, one = state[..., None], Coefficients.of_one_run()
    bounds = fit_bounds(mesh, modes, one, allowance, modes, ranges)
    limited = LimitedModes(modes, np.ones(state.shape[2]), bounds)
    return sum_limited(limited, one.runs[0], len(mesh))


def sum_limited(modes: LimitedModes, weights: Array, cells: int) -> Array:
    """One member (cells, size, D), in the orthonormal basis."""
    terms = modes.gather(weights[None], np.zeros(cells, dtype=int), np.arange(cells))
    from_monomials = np.linalg.inv(triangle.to_monomials(modes.degree))
    return dg_fields.apply_in_cells(from_monomials, terms.transpose(2, 0, 1))


def measure_ranges(values: Array) -> Array:
    """Minus the least of `values` (cells, k, D, ...), and the greatest: (cells, D, 2, ...)."""
    return np.stack([-values.min(axis=1), values.max(axis=1)], axis=2)


def _list_ranges(mesh: Mesh, runs: Array, known: Array | None) -> Iterator[Array]:
    """See `Bounds.fit`. They span a ring of cells or two, and then boxes, which are isotropic."""
    kept, corners = np.unique(mesh.joined[mesh.cells], return_inverse=True)
    corners, degree = corners.reshape(-1, 3), dg_fields.degree_of(runs)

    def spread(ranges: Array) -> Array:
        """From the cells to their vertices."""
        return find_greatest(corners.ravel(), np.repeat(ranges, 3, axis=0))

    # A side has no cells beyond it, so the means along its facets stand in for theirs.
    facets = triangle.facet_rule(degree)[1] @ triangle.basis(degree, triangle.facet_points(degree))
    is_side = (mesh.twins < 0)[..., None, None]
    sides = np.where(is_side, dg_fields.apply_in_cells(facets, runs), runs[:, :1])
    jumps = _measure_jumps(mesh, runs)
    doubt = np.where(jumps > _SHOCK * np.ptp(runs[:, 0], axis=0), jumps, 0)[:, None]
    sides -= (sides - runs[:, :1]).clip(-doubt, doubt)
    means = measure_ranges(np.hstack([runs[:, :1], sides]))
    ring = spread(means)[corners].max(axis=1)
    excess = measure_ranges(dg_fields.evaluate_local(runs, triangle.nodes(2 * degree))) - ring
    smooth = _SMOOTH * jumps[:, :, None]
    trust = ((excess - smooth) / np.maximum(smooth, np.abs(excess - smooth) + TINY)).clip(0, 1)
    if known is not None:
        means = np.maximum(means, np.moveaxis(known, 0, -1))
        ring = spread(means)[corners].max(axis=1)
    to_controls = triangle.convert_to_controls(degree)[0].T @ triangle.to_monomials(degree)
    own = ring + trust * (measure_ranges(dg_fields.apply_in_cells(to_controls, runs)) - ring).clip(
        0
    )
    yield own
    if runs.shape[-1] == 1:
        return
    near = wide = spread(np.where(trust > 0, own, means))
    for _ in range(3):
        yield (ring := wide[corners].max(axis=1))
        wide = spread(ring)
    for level in range(_FINEST_BOX, -1, -1):
        yield _widen(mesh.points[kept], near, 2**level, mesh.periodic)[corners].max(axis=1)


def _measure_jumps(mesh: Mesh, runs: Array) -> Array:
    """The largest jump (cells, D, n) at any of each cell's nodes."""
    degree = dg_fields.degree_of(runs)
    local = triangle.nodes(degree)
    node = mesh.number_nodes(degree, local)[0]
    values = dg_fields.evaluate_local(runs, local).reshape(len(node), *runs.shape[2:])
    jumps = find_greatest(node, values) + find_greatest(node, -values)
    return jumps[node.reshape(len(mesh), -1)].max(axis=1)


def _widen(points: Array, ranges: Array, count: int, periodic: tuple[int, ...]) -> Array:
    """For each of the `points`, the range over its own box and the eight around, of `count`²."""
    shape, modes = (count, count), ["wrap" if axis in periodic else "clip" for axis in (0, 1)]
    places = np.minimum(points * count, count - 1).astype(int)
    boxes, box = np.unique(places @ [count, 1], return_inverse=True)
    own = find_greatest(box, ranges)
    wide, (i, j) = own.copy(), np.divmod(boxes, count)
    for di, dj in itertools.product((-1, 0, 1), repeat=2):
        wanted = np.ravel_multi_index((i + di, j + dj), shape, modes)  # type: ignore[call-overload]
        k = boxes.searchsorted(wanted).clip(max=len(boxes) - 1)
        np.maximum(wide, own[np.where(boxes[k] == wanted, k, np.arange(len(k)))], out=wide)
    return wide[box]
