"""The deformed cells of a space, and quadrature on the part of them inside a rectangle.

The integral of a quantity q over a rectangle B is taken on the reference cells K, by the change of
variables (40) of Taddei and Zhang (2020):

    ∫_B q dx = Σ_K ∫ over {X in K : Φ(X) in B} of q(Φ(X)) det ∇Φ dX.

The clipping is ours. A side of B is a curve in K, so a triangle that it crosses is quartered until
that curve is nearly straight, and is then cut along it. No rule straddles a jump between cells.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb
from weakref import WeakKeyDictionary

import numpy as np

from ..geometry import dg_fields, triangle
from ..geometry.maps import Expansion, map_degree, monomial_rows
from ..geometry.space import TriangleSpace
from ..types import Array
from .batch import SolutionBatch

Reader = Callable[[Array, Array, Array], Array]
"""A quantity from the members' rows (n,), fields (D, …, n) and unit points (2, …, n)."""

PERIMETER = triangle.VERTICES[[0, 1, 2, 0]]
"""Edge e runs from PERIMETER[e] to PERIMETER[e + 1]."""

_SAG = 1e-5
"""How far a clipped triangle's edge may bend, as a share of the range integrated over."""
_LEAST_RANGE, _MOST_SPLITS = 1e-3, 11
"""A range counts as this wide at least, and a cell is quartered this often at most. Both bound the
number of triangles."""
_POINTS_AT_ONCE = 16384
"""Quadrature points evaluated together, which bounds the memory."""
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
"""A triangle's four quarters, by its corners 0 to 2 and its edges' midpoints 3 to 5."""
_cache: WeakKeyDictionary[TriangleSpace, DeformedCells] = WeakKeyDictionary()


class DeformedCells:
    """Where the cells lie in the unit square, which is linear in the weights (1, a).

    `controls` (2, 3 · degree, cells, 1 + M) are the Bézier points around each cell, and so bound
    it. `to_powers` takes an edge's Bézier points to the coefficients of a cubic.
    """

    def __init__(self, space: TriangleSpace) -> None:
        self.degree = degree = map_degree(space.degree)
        count, local = len(space.map_modes), triangle.nodes(degree)
        nodal = np.stack([space.maps.forward(a, local) for a in np.eye(count + 1)[:, 1:]], axis=-1)
        nodal[..., 1:] -= nodal[..., :1]
        modes = dg_fields.interpolate(nodal, degree)
        self.positions = Expansion(modes)
        self.to_powers = np.zeros((4, degree + 1))
        for i, j in zip(*np.tril_indices(degree + 1)):
            self.to_powers[i, j] = (-1) ** (i - j) * comb(degree, i) * comb(i, j)
        along = np.linspace(0, 1, degree + 1)[:, None]
        from_values = np.linalg.inv(along ** np.arange(4) @ self.to_powers)[:-1]
        edges = [
            dg_fields.evaluate_local(modes, a + along * (b - a))
            for a, b in zip(PERIMETER, PERIMETER[1:])
        ]
        controls = np.einsum("bq,ecqdm->debcm", from_values, np.array(edges))
        self.controls = controls.reshape(2, 3 * degree, len(modes), -1)

    @staticmethod
    def of(space: TriangleSpace) -> DeformedCells:
        return _cache.get(space) or _cache.setdefault(space, DeformedCells(space))


def prepend_one(a: Array) -> Array:
    """The weights (1, a) of the identity and the map's modes: (n, 1 + M)."""
    return np.hstack([np.ones((len(a), 1)), a])


def evaluate_polynomials(terms: Array, local: Array) -> Array:
    """Polynomials `terms` (size, components, n) at `local` (2, k, n): (components, k, n)."""
    rows = monomial_rows(dg_fields.degree_of(terms.swapaxes(0, 1)), *local.reshape(2, -1))
    return np.einsum("mkn,mdn->dkn", rows.reshape(len(rows), *local.shape[1:]), terms)


def differentiate_polynomials(terms: Array) -> Array:
    """The polynomials' derivatives, all by r and then all by s: (smaller size, 2 components, n)."""
    degree = dg_fields.degree_of(terms.swapaxes(0, 1))
    derivatives = triangle.monomial_derivatives(degree)[:, : triangle.size(degree - 1)]
    return np.concatenate([np.tensordot(slope, terms, 1) for slope in derivatives], axis=1)


def integrate_area(member: SolutionBatch, read: Reader, ranges: Array, order: int) -> float:
    """The integral of one member over `ranges` (2, 2), with the triangle's rule of that `order`."""
    if not np.diff(ranges).all():
        return 0.0
    geometry, weights = DeformedCells.of(member.space), prepend_one(member.a)
    hull = geometry.controls @ weights[0]
    near = (hull.max(axis=1) > ranges[:, :1]) & (hull.min(axis=1) < ranges[:, 1:])
    cells = np.flatnonzero(near.all(axis=0))
    shape = geometry.positions.gather(weights, 0 * cells, cells)
    state = member.space.expansion.gather(member.alpha, 0 * cells, cells)
    owner = np.arange(len(cells))
    corners = np.repeat(triangle.VERTICES.T[:, :, None], len(cells), axis=2)
    for axis, (low, high) in enumerate(ranges):
        for sign, bound in ((1, low), (-1, high)):
            if 0 < bound < 1:
                depth = sign * shape[:, axis, None]
                depth[0] -= sign * bound
                owner, corners = _clip(depth, owner, corners, _SAG * max(high - low, _LEAST_RANGE))
    points, shares = triangle.cell_rule(order)
    barycentric, derivatives = (
        np.column_stack([1 - points.sum(axis=1), points]),
        differentiate_polynomials(shape),
    )
    total = 0.0
    for part in np.array_split(
        np.arange(len(owner)), 1 + len(owner) * len(points) // _POINTS_AT_ONCE
    ):
        own, piece = owner[part], corners[:, :, part]
        local, (a, b) = barycentric @ piece, (piece[:, 1:] - piece[:, :1]).swapaxes(0, 1)
        xr, yr, xs, ys = evaluate_polynomials(derivatives[..., own], local)
        values = read(
            0 * own,
            evaluate_polynomials(state[..., own], local),
            evaluate_polynomials(shape[..., own], local),
        )
        total += shares @ (values * (xr * ys - xs * yr)) @ np.abs(a[0] * b[1] - a[1] * b[0]) / 2
    return total


def _clip(depth: Array, owner: Array, corners: Array, sag: float) -> tuple[Array, Array]:
    """The parts of triangles `corners` (2, 3, n) where their `owner`'s polynomial is positive."""
    kept = []
    for level in range(_MOST_SPLITS + 1):
        six = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        ends, middles = np.split(evaluate_polynomials(depth[..., owner], six)[0], 2)
        bend = np.abs(middles - (ends + np.roll(ends, -1, axis=0)) / 2).max(axis=0)
        split = (bend > sag) & (ends.min(axis=0) < 2 * bend) & (ends.max(axis=0) > -2 * bend)
        split &= level < _MOST_SPLITS
        kept += _cut(owner[~split], corners[..., ~split], ends[:, ~split])
        if not split.any():
            break
        owner = np.tile(owner[split], 4)
        corners = six[..., split][:, _QUARTERS.T].reshape(2, 3, -1)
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
