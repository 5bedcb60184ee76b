"""Lines parallel to an axis, cut into pieces on which the solution is smooth.

The method is ours. Each line is cut where it crosses the deformed cells' edges, at the roots of
polynomials of degree three at most, so a shock or a peak cannot hide between samples, however thin.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...domain.domain import SLACK
from ...domain.mask import Mask
from ...errors import InputError
from ...types import Array
from ..parts import Query, Rule
from . import triangle
from .cells import (
    PERIMETER,
    DeformedCells,
    Placement,
    differentiate_polynomials,
    evaluate_polynomials,
    list_periods,
    open_ends,
)

NUDGES = (1e-12, 0.618e-12)
"""Move a point off any edge, so that its side of a jump does not depend on the other points."""
NUDGE = 1e-11
"""Moves a line off the boundary, and off any edge that it would run along."""
SHORTEST_PIECE = 1e-8
"""For rounding: a shorter piece only touches a vertex. A cell's bounds are widened by as much."""
_NEWTON_STEPS, NEWTON_TOLERANCE, CELL_SLACK = 3, 1e-4, 1e-3
"""Inverting the map in a known cell. The error is about the last step squared. A point that does
not converge, or ends further than the slack outside the cell, goes to the general search.
"""
ROOT_STEPS, ROOT_TOLERANCE = 50, 1e-7
"""Enough steps for bisection alone, and a Newton step that leaves an error near rounding."""
_LINES = 128
"""Lines cut at a time, which bounds the memory for any batch."""


def cut_lines(
    place: Callable[[Query], Placement], query: Query, axis: int, places: Array
) -> Iterator[Pieces]:
    """The lines on which scaled coordinate `axis` has the `places`, but none that has no data."""
    mask, known = query.mask, np.arange(len(places))
    if mask is not None:
        known = np.flatnonzero([len(mask.list_intervals(axis, z + NUDGE)) for z in places])
    size = _LINES // max(len(places), 1) if query.problem.domain.fills_bounds else 1
    for placement in map(place, query.split(size)):
        for start in range(0, len(known), _LINES):
            columns, domain = known[start : start + _LINES], placement.domain
            pieces = Pieces(placement, axis, places, columns, mask)
            for column in [] if domain.fills_bounds else np.delete(columns, pieces.line):
                value = domain.bounds[axis, 0] + domain.lengths[axis] * places[column]
                where = query.problem.describe_parameters(placement.query.mu[0])
                raise InputError(
                    f"the line {domain.axes[axis]}={value:.8g} misses the domain{where}"
                )
            yield pieces


class Pieces:
    """Of the lines on which scaled coordinate `axis` is at the `columns` of the `places`.

    What a `mask` hides is left out. See `parts.Pieces`.
    """

    degree = 8  # well above the fields', for the map and derived formulas

    def __init__(
        self,
        placement: Placement,
        axis: int,
        places: Array,
        columns: Array,
        mask: Mask | None = None,
    ) -> None:
        self._placement, self._axis, self._order = placement, axis, max(placement.order, 2)
        self.query, self.columns, places = placement.query, columns, places[columns]
        cells, weights, domain = placement.cells, placement.weights, placement.domain
        controls = cells.controls[axis]
        low, high = (0.0, 1.0) if domain.fills_bounds else (controls.min(), controls.max())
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
        source, self.ends, self._local = owner[pairs[0]], along[pairs], local[:, pairs]
        self._shape = shape.take(source, axis=2)
        self._wrapped = 1 - axis in domain.periodic
        if self._wrapped:
            source = source[self._wrap()]
        elif domain.fills_bounds:
            self.ends = self.ends.clip(0, 1)
        self._is_cut = self._wrapped or mask is not None
        if mask is not None:
            source = source[
                self._keep([mask.list_intervals(axis, z) for z in places], place[source])
            ]
        self.row, self._place = row[source], places[place[source]]
        self.line = self.row * len(places) + place[source]
        self._state = placement.modes.gather(self.query.members.alpha, self.row, cell[source])

    def _wrap(self) -> Array:
        """Cut the pieces at the join and bring them back. Returns the piece that each one was."""
        copy, period = list_periods(self.ends[0] + NUDGE, self.ends[1] - NUDGE)
        self._cut(copy, self.ends[:, copy] - period, 0.0, 1.0)
        self._shape[0, 1 - self._axis] -= period
        return copy

    def _keep(self, intervals: list[Array], place: Array) -> Array:
        """Cut each piece to the `intervals` of its `place`. Returns the piece that each one was."""
        table = np.zeros((len(intervals), max(map(len, intervals)), 2))
        for row, parts in zip(table, intervals):
            row[: len(parts)] = parts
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

    def _points(self, piece: Array | slice, along: Array) -> Array:
        pair = [np.broadcast_to(self._place[piece], along.shape), along]
        return np.array(pair[::-1] if self._axis else pair)

    def _locate(self, piece: Array | slice, shares: Array) -> tuple[Array, Array, Array]:
        """The scaled and the local points (2, k, pieces), and where the second were not found."""
        (first, last), shape = self.ends[:, piece], self._shape[..., piece]
        target = self._points(piece, first + shares * (last - first))
        start, end = self._local[:, :1, piece], self._local[:, 1:, piece]
        local, derivatives = start + shares * (end - start), differentiate_polynomials(shape)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):  # in a known cell, this is far cheaper than a search
                (dx, dy) = target - evaluate_polynomials(shape, local)
                (xr, yr, xs, ys) = evaluate_polynomials(derivatives, local)
                move = np.array([ys * dx - xs * dy, xr * dy - yr * dx]) / (xr * ys - xs * yr)
                local += move
                converged = np.abs(move).max(axis=0) < NEWTON_TOLERANCE
                if converged.all():
                    break
            inside = (local.min(axis=0) > -CELL_SLACK) & (local.sum(axis=0) < 1 + CELL_SLACK)
        return target, local, ~(converged & inside)

    def evaluate(self, piece: Array | slice, shares: Array) -> tuple[Array, Array]:
        target, local, lost = self._locate(piece, shares)
        with np.errstate(all="ignore"):
            state = evaluate_polynomials(self._state[..., piece], local)
        if lost.any():
            row = self.row[piece][np.nonzero(lost)[1]]
            searched = self._placement.search(row, target[:, lost])
            # The cells' curved edges may reach a little beyond the shape.
            state[:, lost] = np.where(np.isnan(searched), state[:, lost], searched)
        return target, state

    def sample(self) -> Array:
        shares, each = np.linspace(0, 1, self._order + 1)[:, None], slice(None)
        if self._is_cut:
            points, state = self.evaluate(each, shares)
        else:  # the ends' local points are known
            ends = self._points(each, self.ends), evaluate_polynomials(self._state, self._local)
            pairs = zip(ends, self.evaluate(each, shares[1:-1]))
            points, state = (np.hstack([end[:, :1], inner, end[:, 1:]]) for end, inner in pairs)
        return self.query.read(self.row, state, points)

    def build_rule(self, low: float, high: float) -> Rule:
        """A Gauss rule on each piece, between two values of the other coordinate."""
        start, end = self.ends.clip(*open_ends(low, high))
        piece = np.flatnonzero(end > start)
        nodes, weights = triangle.facet_rule(self._order + 1)
        lengths, (first, last) = (end - start)[piece], self.ends[:, piece]
        shares = (start[piece] + nodes[:, None] * lengths - first) / (last - first)
        rows = self.query.rows[self.row[piece]]
        return Rule(rows, *self.evaluate(piece, shares), weights[:, None] * lengths)


def bound_cells(controls: Array, weights: Array) -> tuple[Array, Array]:
    """The least and the greatest value (cells,) that a coordinate has for any of the `weights`."""
    low, high = weights.min(axis=0), weights.max(axis=0)
    middle = controls @ (low + high) / 2
    reach = np.abs(controls) @ (high - low) / 2 + SHORTEST_PIECE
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
    span, cubic = np.nonzero((values[1:] > 0) != (values[:-1] > 0))
    bracket = (span + np.array([[0], [1]])) * len(a) + cubic
    share = _find_roots(cubics.take(cubic, axis=1), knots.take(bracket), values.take(bracket))
    edge = edge[cubic]
    return owner[cubic], PERIMETER.T.take(edge, axis=1) + share * np.diff(PERIMETER.T).take(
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
