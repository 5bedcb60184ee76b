"""The part of the deformed cells that is inside a rectangle, as triangles in local coordinates.

The integral of a quantity q over a rectangle B is taken on the reference cells K, by the change of
variables (40) of Taddei and Zhang (2020):

    ∫_B q dx = Σ_K ∫ over {X in K : Φ(X) in B} of q(Φ(X)) |det ∇Φ| dX.

The clipping is ours. A side of B is a curve in K, so a triangle that it crosses is quartered until
that curve is nearly straight, and is then cut along it. No rule straddles a jump between cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geometry.triangles import triangle
from ...types import Array
from .cells import (
    Placement,
    Read,
    differentiate_polynomials,
    evaluate_polynomials,
    list_periods,
    open_ends,
)

WHOLE = ((0.0, 1.0), (0.0, 1.0))

_SAG = 1e-5
"""How far a clipped triangle's edge may bend, as a share of the range integrated over."""
_LEAST_RANGE, _MOST_SPLITS = 1e-3, 11
"""A range counts as this wide at least, and a cell is quartered this often at most. Both bound the
number of triangles."""
_SLIVER = 1e-11
"""A triangle with less than this share of its cell's area comes from rounding."""
_POINTS_AT_ONCE = 16384
"""Quadrature points evaluated together, which bounds the memory."""
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
"""A triangle's four quarters, by its corners 0 to 2 and its edges' midpoints 3 to 5."""
_ZOOMS, _CANDIDATES = 8, 64
"""A peak is sought by quartering the most promising triangles, down to 2⁻⁸ of a cell."""


class Patches:
    """Triangles that cover one member within the scaled `ranges`, or with None its uncut cells.

    Where nothing is cut, they are the cells in order.
    """

    def __init__(
        self, placement: Placement, ranges: Sequence[tuple[float, float]] | None = WHOLE
    ) -> None:
        members, weights = placement.members, placement.weights
        periodic = () if ranges is None else placement.domain.periodic
        self.degree, hull = placement.cells.degree, placement.cells.controls @ weights[0]
        low, high = hull.min(axis=1), hull.max(axis=1)
        cells, shift = np.arange(low.shape[1]), np.zeros_like(low)
        for axis in periodic:
            copy, period = list_periods(low[axis, cells], high[axis, cells])
            cells, shift = cells[copy], shift[:, copy]
            shift[axis] = period
        spans = enumerate(ranges or WHOLE)
        ends = np.array([span if axis in periodic else open_ends(*span) for axis, span in spans])
        near = (high[:, cells] - shift > ends[:, :1]) & (low[:, cells] - shift < ends[:, 1:])
        cells, shift = cells[near.all(axis=0)], shift[:, near.all(axis=0)]
        self._shape = placement.cells.positions.gather(weights, 0 * cells, cells)
        self._shape[0] -= shift
        self._state = members.space.expansion.gather(members.alpha, 0 * cells, cells)
        owner = np.arange(len(cells))
        corners = np.repeat(triangle.VERTICES.T[:, :, None], len(cells), axis=2)
        for axis, (start, end) in enumerate(ends):
            for sign, bound in ((1, start), (-1, end)):
                if np.isfinite(bound) and len(owner):
                    depth = sign * self._shape[:, axis, None]
                    depth[0] -= sign * bound
                    sag = _SAG * np.clip(end - start, _LEAST_RANGE, 1)
                    owner, corners = _clip(depth, owner, corners, sag)
        areas = _measure(corners)
        corners = np.where(areas < 0, corners[:, [0, 2, 1]], corners)
        kept = np.abs(areas) > _SLIVER
        self._owner, self._corners = owner[kept], corners[..., kept]

    def _evaluate(self, owner: Array, local: Array) -> tuple[Array, Array]:
        points, state = (
            evaluate_polynomials(terms[..., owner], local) for terms in (self._shape, self._state)
        )
        return points, state

    def evaluate(self, local: Array) -> tuple[Array, Array]:
        """Scaled points (2, k, n) and sums of modes (D, k, n) at each triangle's `local`."""
        return self._evaluate(self._owner, _barycentric(local) @ self._corners)

    def outline(self, local: Array) -> Array:
        """Scaled points (2, k, n) at `local` (k, 2) of the cells, before they were cut."""
        count = self._shape.shape[-1]
        return evaluate_polynomials(self._shape, np.repeat(local.T[..., None], count, axis=2))

    def integral(self, read: Read, order: int) -> float:
        """The integral in scaled coordinates, with the triangle's rule of that `order`."""
        points, shares = triangle.cell_rule(order)
        derivatives, total = differentiate_polynomials(self._shape), 0.0
        step = _POINTS_AT_ONCE // len(points)
        for start in range(0, len(self._owner), step):
            owner, corners = self._owner[start:][:step], self._corners[..., start : start + step]
            local = _barycentric(points) @ corners
            xr, yr, xs, ys = evaluate_polynomials(derivatives[..., owner], local)
            places, state = self._evaluate(owner, local)
            values = read(0 * owner, state, places) * np.abs(xr * ys - xs * yr)
            total += shares @ values @ _measure(corners) / 2
        return total

    def peak(self, read: Read, order: int, sign: float) -> tuple[float, Array]:
        """The greatest value if `sign` is 1, the least if it is -1, and its scaled point (2,)."""
        owner, corners, best, point = self._owner, self._corners, -np.inf, np.full(2, np.nan)
        nodes = _barycentric(triangle.nodes(max(order, 2)))
        for _ in range(_ZOOMS + 1):
            places, state = self._evaluate(owner, nodes @ corners)
            values = sign * read(0 * owner, state, places)
            if np.isnan(values).any():
                return np.nan, np.full(2, np.nan)
            if values.max() > best:
                best, point = values.max(), places.reshape(2, -1)[:, values.argmax()]
            chosen = np.argsort(values.max(axis=0) + np.ptp(values, axis=0) / 2)[-_CANDIDATES:]
            owner, corners = _quarter(owner[chosen], corners[..., chosen])
        return sign * best, point


def _barycentric(local: Array) -> Array:
    return np.column_stack([1 - local.sum(axis=1), local])


def _measure(corners: Array) -> Array:
    """The signed shares (n,) of their cells that triangles `corners` (2, 3, n) cover."""
    a, b = corners[:, 1:] - corners[:, :1]
    return a[0] * b[1] - a[1] * b[0]


def _add_midpoints(corners: Array) -> Array:
    return np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)


def _quarter(owner: Array, corners: Array) -> tuple[Array, Array]:
    return np.tile(owner, 4), _add_midpoints(corners)[:, _QUARTERS.T].reshape(2, 3, -1)


def _clip(depth: Array, owner: Array, corners: Array, sag: float) -> tuple[Array, Array]:
    """The parts of triangles `corners` (2, 3, n) where their `owner`'s polynomial is positive."""
    kept = []
    for level in range(_MOST_SPLITS + 1):
        six = _add_midpoints(corners)
        ends, middles = np.split(evaluate_polynomials(depth[..., owner], six)[0], 2)
        bend = np.abs(middles - (ends + np.roll(ends, -1, axis=0)) / 2).max(axis=0)
        split = (bend > sag) & (ends.min(axis=0) < 2 * bend) & (ends.max(axis=0) > -2 * bend)
        split &= level < _MOST_SPLITS
        kept += _cut(owner[~split], corners[..., ~split], ends[:, ~split])
        if not split.any():
            break
        owner, corners = _quarter(owner[split], corners[..., split])
    owners, pieces = zip(*kept)
    return np.concatenate(owners), np.concatenate(pieces, axis=2)


def _cut(owner: Array, corners: Array, depths: Array) -> list[tuple[Array, Array]]:
    """As `_clip`, for a function that is linear between its `depths` (3, n) at the corners."""
    inside = (depths > 0).sum(axis=0)
    pieces = [(owner[inside == 3], corners[..., inside == 3])]
    for count in (1, 2):
        own = np.flatnonzero(inside == count)
        # The corner that is alone on its side comes first.
        order = np.argsort(depths[:, own] * (-1) ** count, axis=0)
        (a, b, c), (da, db, dc) = corners[:, order, own].swapaxes(0, 1), depths[order, own]
        ab, ac = a + (b - a) * da / (da - db), a + (c - a) * da / (da - dc)
        parts = [(a, ab, ac)] if count == 1 else [(ab, b, c), (ab, c, ac)]
        pieces += [(owner[own], np.stack(part, axis=1)) for part in parts]
    return pieces
