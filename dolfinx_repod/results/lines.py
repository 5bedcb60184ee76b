"""A quantity along lines parallel to an axis: its peak, its first crossing and its integral.

The method is ours. Each line is cut where it crosses the deformed cells' edges, at the roots of
polynomials of degree three at most. The solution is smooth on each piece, so a shock or a peak
cannot hide between samples, however thin it is. On a piece,

    a peak      is that of the interpolant at Chebyshev points, and is then evaluated exactly;
    a crossing  is bracketed on ever finer grids, and then interpolated linearly;
    an integral is a Gauss rule.

A few samples of each piece first rule out those that cannot hold the peak or the crossing.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..geometry import triangle
from ..types import Array
from .batch import SolutionBatch
from .deformed_cells import (
    PERIMETER,
    DeformedCells,
    Reader,
    differentiate_polynomials,
    evaluate_polynomials,
    prepend_one,
)

_NUDGE = 1e-11
"""Moves a line off the boundary, and off any edge that it would run along."""
_PEAK_DEGREE = 8
"""Of the interpolant on a piece. It is well above the fields', for the map and derived formulas."""
_NODES = (1 - np.cos(np.linspace(0, np.pi, _PEAK_DEGREE + 1))) / 2
_DENSE = np.linspace(0, 1, 65)
"""Where the interpolant is scanned for its peak, which a parabola then refines."""
_TO_DENSE = chebyshev.chebvander(2 * _DENSE - 1, _PEAK_DEGREE) @ np.linalg.inv(
    chebyshev.chebvander(2 * _NODES - 1, _PEAK_DEGREE)
)
_ALL = slice(None)
_SHORTEST_PIECE, _HULL_SLACK = 1e-8, 1e-9
"""For rounding: a shorter piece only touches a vertex, and a cell's bounds are widened by this."""
_NEWTON_STEPS, _NEWTON_TOLERANCE, _CELL_SLACK = 3, 1e-4, 1e-3
"""Inverting the map in a known cell. The error is about the last step squared. A point that does
not converge, or ends further than the slack outside the cell, goes to the general search.
"""
_ZOOMS, _ZOOM_INTERVALS = 4, 8
"""A crossing's bracket shrinks to 8⁻⁴ of a piece, on which linear interpolation is accurate."""
_ROOT_STEPS, _ROOT_TOLERANCE = 50, 1e-7
"""Enough steps for bisection alone, and a Newton step that leaves an error near rounding."""


class Lines:
    """For each member, the lines on which coordinate `axis` has the values `places` (k,).

    All is in the unit square, and results are (members, k). `order` is the degree of a polynomial
    that follows the quantity roughly across one cell.
    """

    def __init__(
        self, members: SolutionBatch, read: Reader, order: int, axis: int, places: Array
    ) -> None:
        self._members, self._read, self._order, self._axis = members, read, max(order, 2), axis
        self._layout = (len(members.a), len(places))
        places = np.minimum(places + _NUDGE, 1 - _NUDGE)
        geometry, weights = DeformedCells.of(members.space), prepend_one(members.a)
        row, place, cell, perimeters = _find_near_cells(geometry.controls[axis], weights, places)
        shape = geometry.positions.gather(weights, row, cell)
        owner, local = _find_crossings(geometry, perimeters)
        along = evaluate_polynomials(shape[:, 1 - axis, None].take(owner, axis=2), local[:, None])[
            0, 0
        ]
        # In each cell, a line enters and leaves by turns.
        pairs = np.argsort(2 * owner + along, kind="stable").reshape(-1, 2).T
        pairs = pairs[:, along[pairs[1]] - along[pairs[0]] > _SHORTEST_PIECE]
        own = owner[pairs[0]]
        self._row, self._place = row[own], places[place[own]]
        self._line = self._row * len(places) + place[own]
        self._firsts = np.flatnonzero(np.diff(self._line, prepend=-1))
        self._ends, self._local = along[pairs].clip(0, 1), local[:, pairs]
        self._shape = shape.take(own, axis=2)
        self._state = members.space.expansion.gather(members.alpha, self._row, cell[own])

    def _along(self, piece: Array | slice, shares: Array) -> Array:
        start, end = self._ends[:, piece]
        return start + shares * (end - start)

    def _points(self, piece: Array | slice, along: Array) -> Array:
        pair = [np.broadcast_to(self._place[piece], along.shape), along]
        return np.array(pair[::-1] if self._axis else pair)

    def _at(self, piece: Array | slice, shares: Array) -> Array:
        """The quantity (k, pieces) at `shares` (k, pieces or 1) of the way along some pieces."""
        target = self._points(piece, self._along(piece, shares))
        shape, row = self._shape[..., piece], self._row[piece]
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
                converged = np.abs(move).max(axis=0) < _NEWTON_TOLERANCE
                if converged.all():
                    break
            state = evaluate_polynomials(self._state[..., piece], local)
            inside = (local.min(axis=0) > -_CELL_SLACK) & (local.sum(axis=0) < 1 + _CELL_SLACK)
            lost = ~(converged & inside)
        if lost.any():
            state[:, lost] = self._members.values(row[np.nonzero(lost)[1]], target[:, lost])
        return self._read(row, state, target)

    def _reduce_by_line(self, reduction: np.ufunc, values: Array) -> Array:
        return reduction.reduceat(values, self._firsts)

    @cached_property
    def _samples(self) -> Array:
        """(order + 1, pieces), of which the first is at each piece's start."""
        state = evaluate_polynomials(self._state, self._local)
        ends = self._read(self._row, state, self._points(_ALL, self._ends))
        return np.vstack([ends, self._at(_ALL, np.arange(1, self._order)[:, None] / self._order)])

    def _bounds(self, sign: Array | float) -> tuple[Array, Array]:
        """Bounds (pieces,) on the peak of sign · quantity: the largest sample, and a generous
        guess.

        The guess adds half of the samples' spread.
        """
        samples = sign * self._samples
        top = samples.max(axis=0)
        return top, top + (top - samples.min(axis=0)) / 2

    def _find_peaks(self, piece: Array, sign: Array | float) -> tuple[Array, Array]:
        """How far along some pieces sign · quantity peaks, and that peak."""
        values, each = sign * self._at(piece, _NODES[:, None]), np.arange(len(piece))
        dense = _TO_DENSE @ values
        best = dense.argmax(axis=0).clip(1, len(_DENSE) - 2)
        left, middle, right = dense[best + np.array([[-1], [0], [1]]), each]
        shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-200)
        guess = _DENSE[best] + shift.clip(-1, 1) * _DENSE[1]
        guess = np.nan_to_num(guess).clip(0, 1)
        values = np.vstack([values, sign * self._at(piece, guess[None])])
        best = values.argmax(axis=0)
        return np.where(best == len(_NODES), guess, _NODES[best % len(_NODES)]), values[best, each]

    def peak(self, sign: float) -> Array:
        """The greatest value if `sign` is 1, the least if it is -1."""
        least, most = self._bounds(sign)
        piece = np.flatnonzero(most > self._reduce_by_line(np.maximum, least)[self._line])
        least[piece] = np.maximum(least[piece], self._find_peaks(piece, sign)[1])
        return sign * self._reduce_by_line(np.maximum, least).reshape(self._layout)

    def _earliest(self, chosen: Array) -> Array:
        """Each line's first piece among the `chosen`, or -1."""
        starts = np.where(chosen, self._ends[0], np.inf)
        first = chosen & (starts == self._reduce_by_line(np.minimum, starts)[self._line])
        return self._reduce_by_line(np.maximum, np.where(first, np.arange(len(starts)), -1))

    def crossing(self, levels: Array) -> Array:
        """Where the quantity first reaches `levels` (k,) from the side it starts on, or NaN."""
        level = np.tile(levels, self._layout[0])
        initial = self._samples[0, self._earliest(self._line >= 0)]
        sign = np.where(initial > level, -1.0, 1.0)[self._line]
        goal = sign * level[self._line]
        least, most = self._bounds(sign)
        sure = self._earliest(least >= goal)
        latest = np.where(sure < 0, np.inf, self._ends[0, sure])[self._line]
        piece = np.flatnonzero((most >= goal) & (self._ends[0] <= latest))
        peak_share = np.ones(len(goal))
        peak_share[piece], heights = self._find_peaks(piece, sign[piece])
        least[piece] = np.maximum(least[piece], heights)
        first = self._earliest(least >= goal)
        piece = first[first >= 0]
        share = self._first_share(piece, sign[piece], goal[piece], peak_share[piece])
        result = np.full(len(level), np.nan)
        result[first >= 0] = self._along(piece, share)
        return result.reshape(self._layout)

    def _first_share(self, piece: Array, sign: Array, goal: Array, width: Array) -> Array:
        """Zoom in on the first crossing, which lies within `width` of each piece's start."""
        start, each = np.zeros(len(piece)), np.arange(len(piece))
        for _ in range(_ZOOMS):
            width = width / _ZOOM_INTERVALS
            shares = start + width * np.arange(_ZOOM_INTERVALS + 1)[:, None]
            excess = sign * self._at(piece, shares) - goal
            excess[-1] = np.maximum(excess[-1], 0)  # round-off must not lose the bracket
            before = np.maximum((excess >= 0).argmax(axis=0) - 1, 0)
            start = start + width * before
        below = np.minimum(excess[before, each], 0)
        return start - width * below / (np.abs(excess[before + 1, each]) - below + 1e-300)

    def integral(self, low: float, high: float) -> Array:
        """The integral between two values of the other coordinate."""
        start, end = self._ends.clip(low, high)
        piece = np.flatnonzero(end > start)
        points, weights = triangle.facet_rule(self._order + 1)
        lengths, (first, last) = (end - start)[piece], self._ends[:, piece]
        shares = (start[piece] + points[:, None] * lengths - first) / (last - first)
        parts = lengths * (weights @ self._at(piece, shares))
        return np.bincount(self._line[piece], parts, len(self._firsts)).reshape(self._layout)


def _find_near_cells(
    controls: Array, weights: Array, places: Array
) -> tuple[Array, Array, Array, Array]:
    """The member, place and cell (each (n,)) of every cell that a line may cross.

    The last result holds those cells' Bézier points, measured from the line: (3 · degree, n).
    """
    low, high = weights.min(axis=0), weights.max(axis=0)
    middle, reach = controls @ (low + high) / 2, np.abs(controls) @ (high - low) / 2 + _HULL_SLACK
    cells = np.flatnonzero(
        ((middle - reach).min(axis=0) <= places.max())
        & ((middle + reach).max(axis=0) >= places.min())
    )
    perimeters = weights @ controls[:, cells].swapaxes(1, 2)
    above, below = perimeters.max(axis=0)[:, None], perimeters.min(axis=0)[:, None]
    row, place, cell = np.nonzero((below <= places[:, None]) & (above > places[:, None]))
    perimeters = perimeters.reshape(len(perimeters), -1).take(row * len(cells) + cell, axis=1)
    return row, place, cells[cell], perimeters - places[place]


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
    for _ in range(_ROOT_STEPS):
        value = _cubic(c, s)
        past = (value > 0) == rising
        low, high = np.where(past, low, s), np.where(past, s, high)
        with np.errstate(all="ignore"):
            step = value / (c[1] + s * (2 * c[2] + 3 * s * c[3]))
        s = s - step
        s = roots[todo] = np.where((s >= low) & (s <= high), s, (low + high) / 2)
        left = np.flatnonzero(~(np.abs(step) < _ROOT_TOLERANCE))
        if not len(left):
            break
        if 2 * len(left) < len(s):
            c, s, low, high, rising, todo = (v[..., left] for v in (c, s, low, high, rising, todo))
    return roots
