"""Lines parallel to an axis, cut into pieces on which the solution is smooth.

The method is ours. Each line is cut where it crosses the deformed cells' edges, at the roots of
polynomials of degree three at most, so a shock or a peak cannot hide between samples, however thin.
"""

from __future__ import annotations

import numpy as np

from ...geometry.grids.mask import Mask
from ...types import Array
from ..points import SLACK
from .cells import (
    PERIMETER,
    DeformedCells,
    Placement,
    differentiate_polynomials,
    evaluate_polynomials,
    list_periods,
)

ALL = slice(None)

NUDGE = 1e-11
"""Moves a line off the boundary, and off any edge that it would run along."""
SHORTEST_PIECE, _HULL_SLACK = 1e-8, 1e-9
"""For rounding: a shorter piece only touches a vertex, and a cell's bounds are widened by this."""
_NEWTON_STEPS, NEWTON_TOLERANCE, CELL_SLACK = 3, 1e-4, 1e-3
"""Inverting the map in a known cell. The error is about the last step squared. A point that does
not converge, or ends further than the slack outside the cell, goes to the general search.
"""
ROOT_STEPS, ROOT_TOLERANCE = 50, 1e-7
"""Enough steps for bisection alone, and a Newton step that leaves an error near rounding."""


class Pieces:
    """For each member, the pieces of the lines on which scaled coordinate `axis` has the `places`.

    Each piece has its member's `row`, the number of its `line` in the `layout` (members, places),
    and the other coordinate at its `ends` (2, pieces). They are in the order of the lines. What a
    `mask` hides is left out.
    """

    def __init__(
        self, placement: Placement, axis: int, places: Array, mask: Mask | None = None
    ) -> None:
        self._placement, self._axis = placement, axis
        members, cells, weights = placement.members, placement.cells, placement.weights
        domain, controls = placement.domain, cells.controls[axis]
        self.layout = (len(weights), len(places))
        low, high = (0.0, 1.0) if domain.shape is None else (controls.min(), controls.max())
        inward = np.clip(places + NUDGE, low + NUDGE, high - NUDGE)
        places = np.where(np.abs(inward - places) < SLACK, inward, places)
        near = _find_near_cells(controls, weights, places, axis in domain.periodic)
        row, place, period, cell, perimeters = near
        shape = cells.positions.gather(weights, row, cell)
        shape[0, axis] -= period
        owner, local = _find_crossings(cells, perimeters)
        terms = shape[:, 1 - axis, None].take(owner, axis=2)
        along = evaluate_polynomials(terms, local[:, None])[0, 0]
        # In each cell, a line enters and leaves by turns.
        keys = (2 * np.abs(along).max(initial=0) + 1) * owner + along
        pairs = np.argsort(keys, kind="stable").reshape(-1, 2).T
        pairs = pairs[:, along[pairs[1]] - along[pairs[0]] > SHORTEST_PIECE]
        own, self.ends, self._local = owner[pairs[0]], along[pairs], local[:, pairs]
        self._shape = shape.take(own, axis=2)
        self._wrapped = 1 - axis in domain.periodic
        if self._wrapped:
            own = own[self._wrap()]
        elif domain.shape is None:
            self.ends = self.ends.clip(0, 1)
        self._is_cut = self._wrapped or mask is not None
        if mask is not None:
            own = own[self._keep([mask.list_intervals(axis, z) for z in places], place[own])]
        self.row, self._place, self._cell = row[own], places[place[own]], cell[own]
        self.line = self.row * len(places) + place[own]
        self._state = members.space.expansion.gather(members.alpha, self.row, self._cell)

    def _wrap(self) -> Array:
        """Cut the pieces at the join and bring them back. Returns the piece that each one was."""
        copy, period = list_periods(self.ends[0] + NUDGE, self.ends[1] - NUDGE)
        self._cut(copy, self.ends[:, copy] - period, 0.0, 1.0)
        self._shape[0, 1 - self._axis] -= period
        return copy

    def _keep(self, intervals: list[Array], place: Array) -> Array:
        """Cut each piece to the `intervals` of its `place`. Returns the piece that each one was."""
        table = np.zeros((len(intervals), max(map(len, intervals)), 2))
        for row, own in zip(table, intervals):
            row[: len(own)] = own
        low, high = table[place].T
        copy, k = np.nonzero((np.minimum(high, self.ends[1]) > np.maximum(low, self.ends[0])).T)
        self._cut(copy, self.ends[:, copy], low[k, copy], high[k, copy])
        return copy

    def _cut(self, copy: Array, ends: Array, low: Array | float, high: Array | float) -> None:
        """Keep the part from `low` to `high` of each `copy` of a piece, which has these `ends`."""
        self.ends, local = ends.clip(low, high), self._local[..., copy]
        shares = (self.ends - ends[0]) / (ends[1] - ends[0])
        self._local = local[:, :1] + shares * (local[:, 1:] - local[:, :1])
        self._shape = self._shape.take(copy, axis=2)

    def along(self, piece: Array | slice, shares: Array) -> Array:
        """The other coordinate at `shares` of the way along some pieces."""
        start, end = self.ends[:, piece]
        return start + shares * (end - start)

    def _points(self, piece: Array | slice, along: Array) -> Array:
        pair = [np.broadcast_to(self._place[piece], along.shape), along]
        return np.array(pair[::-1] if self._axis else pair)

    def _locate(self, piece: Array | slice, shares: Array) -> tuple[Array, Array, Array]:
        """The scaled and the local points (2, k, pieces), and where the second were not found."""
        target = self._points(piece, self.along(piece, shares))
        shape = self._shape[..., piece]
        start, end = self._local[:, :1, piece], self._local[:, 1:, piece]
        local, derivatives = start + shares * (end - start), differentiate_polynomials(shape)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):  # in a known cell, this is far cheaper than a search
                (dx, dy), (xr, yr, xs, ys) = (
                    target - evaluate_polynomials(shape, local),
                    evaluate_polynomials(derivatives, local),
                )
                move = np.array([ys * dx - xs * dy, xr * dy - yr * dx]) / (xr * ys - xs * yr)
                local += move
                converged = np.abs(move).max(axis=0) < NEWTON_TOLERANCE
                if converged.all():
                    break
            inside = (local.min(axis=0) > -CELL_SLACK) & (local.sum(axis=0) < 1 + CELL_SLACK)
        return target, local, ~(converged & inside)

    def evaluate(self, piece: Array | slice, shares: Array) -> tuple[Array, Array]:
        """Scaled points (2, k, n) and sums of modes (D, k, n) at `shares` (k, n or 1) of pieces."""
        target, local, lost = self._locate(piece, shares)
        with np.errstate(all="ignore"):
            state = evaluate_polynomials(self._state[..., piece], local)
        if lost.any():
            row = self.row[piece][np.nonzero(lost)[1]]
            found = self._placement.search(row, target[:, lost])
            # The cells' curved edges may reach a little beyond the shape.
            state[:, lost] = np.where(np.isnan(found), state[:, lost], found)
        return target, state

    def evaluate_ends(self) -> tuple[Array, Array]:
        """As `evaluate`, at both ends of every piece, where the local points are mostly known."""
        if self._is_cut:
            return self.evaluate(ALL, np.array([[0.0], [1.0]]))
        return self._points(ALL, self.ends), evaluate_polynomials(self._state, self._local)


def bound_cells(controls: Array, weights: Array) -> tuple[Array, Array]:
    """The least and the greatest value (cells,) that a coordinate has for any of the `weights`."""
    low, high = weights.min(axis=0), weights.max(axis=0)
    middle, reach = controls @ (low + high) / 2, np.abs(controls) @ (high - low) / 2 + _HULL_SLACK
    return (middle - reach).min(axis=0), (middle + reach).max(axis=0)


def _find_near_cells(
    controls: Array, weights: Array, places: Array, periodic: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """The member, place, period and cell (each (n,)) of every cell that a line may cross.

    The last result holds those cells' Bézier points, measured from the line: (3 · degree, n).
    """
    least, most = bound_cells(controls, weights)
    periods = np.arange(np.floor(least.min()), most.max()) if periodic else np.zeros(1)
    places = (places[:, None] + periods).ravel()
    cells = np.flatnonzero((least <= places.max()) & (most >= places.min()))
    perimeters = weights @ controls[:, cells].swapaxes(1, 2)
    above, below = perimeters.max(axis=0)[:, None], perimeters.min(axis=0)[:, None]
    row, copy, cell = np.nonzero((below <= places[:, None]) & (above > places[:, None]))
    place, period = np.divmod(copy, len(periods))
    return row, place, periods[period], cells[cell], perimeters[:, row, cell] - places[copy]


def _find_crossings(geometry: DeformedCells, perimeters: Array) -> tuple[Array, Array]:
    """The column and local point (2, n) of each zero on the cells' Bézier `perimeters`."""
    degree = geometry.degree
    controls = perimeters[
        (np.arange(degree + 1)[:, None] + degree * np.arange(3)) % len(perimeters)
    ]
    positive = controls > 0
    edge, owner = np.nonzero(positive.any(axis=0) & ~positive.all(axis=0))
    controls = controls.reshape(degree + 1, -1).take(edge * perimeters.shape[1] + owner, axis=1)
    cubics = geometry.to_powers @ controls
    # Between its turning points an edge is monotone, so it crosses once at most.
    _, c1, c2, c3 = cubics
    with np.errstate(all="ignore"):
        q = -(c2 + np.copysign(np.sqrt(c2 * c2 - 3 * c1 * c3), c2))
        a, b = np.fmin(np.fmax([q / (3 * c3), c1 / q], 0), 1)
    knots = np.array([0 * a, np.minimum(a, b), np.maximum(a, b), 0 * a + 1])
    # The next edge starts from this very number, which makes a cell's crossings even in number.
    values = np.where(knots == 1, controls[-1], _cubic(cubics, knots))
    span, own = np.nonzero((values[1:] > 0) != (values[:-1] > 0))
    bracket = (span + np.array([[0], [1]])) * len(a) + own
    share = _find_roots(cubics.take(own, axis=1), knots.take(bracket), values.take(bracket))
    edge = edge[own]
    return owner[own], PERIMETER.T.take(edge, axis=1) + share * np.diff(PERIMETER.T).take(
        edge, axis=1
    )


def _cubic(c: Array, s: Array) -> Array:
    return c[0] + s * (c[1] + s * (c[2] + s * c[3]))


def _find_roots(c: Array, bracket: Array, values: Array) -> Array:
    """The zero of each cubic in its `bracket`, by Newton's method, or bisection if that leaves."""
    (low, high), rising = bracket, values[1] > 0
    s = low + (high - low) * values[0] / (values[0] - values[1])
    roots, todo = s.copy(), np.arange(len(s))
    for _ in range(ROOT_STEPS):
        value = _cubic(c, s)
        past = (value > 0) == rising
        low, high = np.where(past, low, s), np.where(past, s, high)
        with np.errstate(all="ignore"):
            step = value / (c[1] + s * (2 * c[2] + 3 * s * c[3]))
        s = s - step
        s = roots[todo] = np.where((s >= low) & (s <= high), s, (low + high) / 2)
        left = np.flatnonzero(~(np.abs(step) < ROOT_TOLERANCE))
        if not len(left):
            break
        if 2 * len(left) < len(s):
            c, s, low, high, rising, todo = (v[..., left] for v in (c, s, low, high, rising, todo))
    return roots
