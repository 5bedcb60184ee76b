"""The part of the deformed cells that is inside a rectangle, as triangles in local coordinates.

The integral of a quantity q over a rectangle B is taken on the reference cells K, by the change of
variables (40) of Taddei and Zhang (2020):

    ∫_B q dx = Σ_K ∫ over {X in K : Φ(X) in B} of q(Φ(X)) |det ∇Φ| dX.

The clipping is ours. A side of B is a curve in K, so a triangle that it crosses is quartered until
that curve is nearly straight, and is then cut along it. No rule straddles a jump between cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...types import Array
from ..parts import Rule
from ..protocol import CHUNK
from . import triangle
from .cells import (
    PERIMETER,
    Placement,
    differentiate_polynomials,
    evaluate_polynomials,
    list_periods,
    open_ends,
)

WHOLE = ((0.0, 1.0), (0.0, 1.0))

_SAG = 1e-5
"""How far a clipped triangle's edge may bend, as a share of the range integrated over."""
_MOST_SPLITS = 11
"""A cell is quartered this often at most, which bounds the number of triangles."""
_SLIVER = 1e-11
"""A triangle with less than this share of its cell's area comes from rounding."""


class Patches:
    """Triangles that cover one member within the scaled `ranges`, or with None its uncut cells.

    Where nothing is cut, they are the cells in order. See `parts.Patches`.
    """

    def __init__(
        self, placement: Placement, ranges: Sequence[tuple[float, float]] | None = WHOLE
    ) -> None:
        self._placement, weights = placement, placement.weights
        self._nodes = triangle.nodes(max(placement.order, 2)).T[..., None]
        self.steps = np.diff(PERIMETER, axis=0) / max(placement.order, 2)
        periodic = () if ranges is None else placement.domain.periodic
        hull = placement.cells.controls @ weights[0]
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
        self._state = placement.modes.gather(placement.query.members.alpha, 0 * cells, cells)
        owner = np.arange(len(cells))
        corners = np.repeat(triangle.VERTICES.T[:, :, None], len(cells), axis=2)
        for axis, (start, end) in enumerate(ends):
            for sign, bound in ((1, start), (-1, end)):
                if np.isfinite(bound) and len(owner):
                    depth = sign * self._shape[:, axis, None]
                    depth[0] -= sign * bound
                    sag = _SAG * np.clip(end - start, 2.0 ** (1 - _MOST_SPLITS), 1)
                    owner, corners = _clip(depth, owner, corners, sag)
        areas = _measure(corners)
        corners = np.where(areas < 0, corners[:, [0, 2, 1]], corners)
        kept = np.abs(areas) > _SLIVER
        self._owner, self._corners = owner[kept], corners[..., kept]

    def __len__(self) -> int:
        return len(self._owner)

    def _to_cells(self, patch: Array | slice, local: Array) -> tuple[Array, Array]:
        """Some patches' cells, and their `local` points (2, m, k or 1) in those."""
        first, second, third = self._corners[:, :, None, patch].swapaxes(0, 1)
        return self._owner[patch], first + local[0] * (second - first) + local[1] * (third - first)

    def evaluate(self, patch: Array | slice, local: Array) -> tuple[Array, Array]:
        owner, local = self._to_cells(patch, local)
        points = evaluate_polynomials(self._shape[..., owner], local)
        return points, evaluate_polynomials(self._state[..., owner], local)

    def sample(self) -> Iterator[tuple[Array, Array, Array]]:
        points, state = self.evaluate(slice(None), self._nodes)
        yield np.broadcast_to(self._nodes, points.shape), points, state

    def confine(self, local: Array) -> Array:
        local = np.maximum(local, 0)
        return local / np.maximum(local.sum(axis=0), 1)

    def outline(self, local: Array) -> Array:
        """Scaled points (2, k, n) at `local` (k, 2) of the cells, before they were cut."""
        count = self._shape.shape[-1]
        return evaluate_polynomials(self._shape, np.repeat(local.T[..., None], count, axis=2))

    def list_rules(self) -> Iterator[Rule]:
        """The triangle's rule on each patch, with an order to spare for a formula or a shape."""
        placement = self._placement
        spare = bool(placement.query.extra_degree) + (not placement.domain.fills_bounds)
        nodes, shares = triangle.cell_rule(placement.order + spare)
        derivatives, step = differentiate_polynomials(self._shape), 2 * CHUNK // len(nodes)
        for start in range(0, len(self), step):
            patch = slice(start, start + step)
            owner, local = self._to_cells(patch, nodes.T[..., None])
            xr, yr, xs, ys = evaluate_polynomials(derivatives[..., owner], local)
            areas = np.abs(xr * ys - xs * yr) * _measure(self._corners[..., patch]) / 2
            rows = placement.query.rows[0 * owner]
            yield Rule(rows, *self.evaluate(patch, nodes.T[..., None]), shares[:, None] * areas)


def _measure(corners: Array) -> Array:
    """The signed shares (n,) of their cells that triangles `corners` (2, 3, n) cover."""
    a, b = corners[:, 1:] - corners[:, :1]
    return a[0] * b[1] - a[1] * b[0]


def _add_midpoints(corners: Array) -> Array:
    return np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)


def _quarter(owner: Array, corners: Array) -> tuple[Array, Array]:
    """Each triangle's four quarters, from its corners 0 to 2 and its edges' midpoints 3 to 5."""
    quarters = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
    return np.tile(owner, 4), _add_midpoints(corners)[:, quarters.T].reshape(2, 3, -1)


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
        cut = np.flatnonzero(inside == count)
        # The corner that is alone on its side comes first.
        order = np.argsort(depths[:, cut] * (-1) ** count, axis=0)
        (a, b, c), (da, db, dc) = corners[:, order, cut].swapaxes(0, 1), depths[order, cut]
        ab, ac = a + (b - a) * da / (da - db), a + (c - a) * da / (da - dc)
        parts = [(a, ab, ac)] if count == 1 else [(ab, b, c), (ab, c, ac)]
        pieces += [(owner[cut], np.stack(part, axis=1)) for part in parts]
    return pieces
