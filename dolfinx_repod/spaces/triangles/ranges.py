"""The least and the greatest value that runs have near each cell, to which bounds are fitted.

Polynomials ring, so the ranges come from the means of neighbouring cells, as in Barth and Jespersen
(1989). The rest is ours. A cell that passes those by far more than it jumps at its edges holds a
true peak, and counts with its Bézier points. A run that was projected on the mesh brings its own
ranges. DG's means ripple beside a shock, so they give way to a marched run at the same parameter,
but only by about as much as DG jumps nearby. In smooth flow that is next to nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...rounding import TINY
from ...types import Array
from ..bounds import find_group_maxima
from . import dg_fields, triangle
from .mesh import Mesh

_DOUBT = 2.0
"""A polynomial is doubtful by so many times its jumps. A peak of twice that counts in full."""
_FRONT = 0.01
"""A jump over this share of a field's range marks a front."""
_FINEST_BOX = 10
"""The smallest neighbourhood is three boxes wide, of which the square has 2 to this power."""


def measure_ranges(values: Array) -> Array:
    """Minus the least of `values` (cells, k, D, ...), and the greatest: (cells, D, 2, ...)."""
    return np.stack([-values.min(axis=1), values.max(axis=1)], axis=2)


def list_ranges(
    mesh: Mesh, runs: Array, known: Array | None = None, marched: Array | None = None
) -> Iterator[Array]:
    """The ranges of `runs` (cells, size, D, n), for `Bounds.fit`.

    They span a ring of cells or two, and then boxes, which are isotropic. Projected runs have
    `known` ranges (n, cells, D, 2), and those of DG may have a `marched` twin's.
    """
    kept, corners = np.unique(mesh.joined[mesh.cells], return_inverse=True)
    corners, degree = corners.reshape(-1, 3), dg_fields.degree_of(runs)

    def spread(ranges: Array) -> Array:
        """From the cells to their vertices."""
        return find_group_maxima(corners.ravel(), np.repeat(ranges, 3, axis=0))

    def surround(ranges: Array) -> Array:
        return spread(ranges)[corners].max(axis=1)

    jumps = _measure_jumps(mesh, runs)
    own_doubt, doubt = _DOUBT * jumps[:, :, None], _DOUBT * surround(jumps)
    at_front = doubt * (doubt > _DOUBT * _FRONT * np.ptp(runs[:, 0], axis=0))
    means = measure_ranges(np.hstack([runs[:, :1], _average_sides(mesh, runs, at_front)]))
    nodal = measure_ranges(dg_fields.evaluate_local(runs, triangle.nodes(2 * degree)))
    excess = nodal - surround(means) - own_doubt
    trust = (excess / np.maximum(own_doubt, np.abs(excess) + TINY)).clip(0, 1)
    if known is not None:
        known = np.moveaxis(known, 0, -1)
        means = np.maximum(means, known)
    ring = surround(means)
    if marched is not None:
        plain, doubt = surround(np.moveaxis(marched, 0, -1)), doubt[:, :, None]
        means -= (means - plain).clip(0, doubt)
        ring = surround(means)
        ring -= (ring - plain).clip(0, doubt)
        trust *= excess + own_doubt > doubt
    to_controls = triangle.convert_values_to_controls(degree)
    controls = measure_ranges(dg_fields.apply_in_cells(to_controls, runs))
    own = ring + trust * (controls - ring).clip(0)
    yield own
    if runs.shape[-1] == 1:
        return
    near = wide = spread(np.where(trust > 0, own, means))
    for _ in range(3):
        yield (ring := wide[corners].max(axis=1))
        wide = spread(ring)
    for level in range(_FINEST_BOX, -1, -1):
        yield _widen(mesh.points[kept], near, 2**level, mesh.periodic)[corners].max(axis=1)


def _average_sides(mesh: Mesh, runs: Array, doubt: Array) -> Array:
    """A side has no cells beyond it, so the means (cells, 3, D, n) along its facets stand in.

    Each is moved towards its cell's mean by the `doubt` (cells, D, n).
    """
    degree, is_side = dg_fields.degree_of(runs), (mesh.twins < 0)[..., None, None]
    facets = triangle.facet_rule(degree)[1] @ triangle.basis(degree, triangle.facet_points(degree))
    sides = np.where(is_side, dg_fields.apply_in_cells(facets, runs), runs[:, :1])
    return sides - (sides - runs[:, :1]).clip(-doubt[:, None], doubt[:, None])


def _measure_jumps(mesh: Mesh, runs: Array) -> Array:
    """The largest jump (cells, D, n) at any of each cell's nodes."""
    degree = dg_fields.degree_of(runs)
    local = triangle.nodes(degree)
    node = mesh.number_nodes(degree, local)[0]
    values = dg_fields.evaluate_local(runs, local).reshape(len(node), *runs.shape[2:])
    jumps = find_group_maxima(node, values) + find_group_maxima(node, -values)
    return jumps[node.reshape(len(mesh), -1)].max(axis=1)


def _widen(points: Array, ranges: Array, count: int, periodic: tuple[int, ...]) -> Array:
    """For each of the `points`, the range over its own box and the eight around, of `count`²."""
    shape, modes = (count, count), ["wrap" if axis in periodic else "clip" for axis in (0, 1)]
    places = np.minimum(points * count, count - 1).astype(int)
    boxes, box = np.unique(places @ [count, 1], return_inverse=True)
    own = find_group_maxima(box, ranges)
    wide, (i, j) = own.copy(), np.divmod(boxes, count)
    for di, dj in itertools.product((-1, 0, 1), repeat=2):
        wanted = np.ravel_multi_index((i + di, j + dj), shape, modes)  # type: ignore[call-overload]
        k = boxes.searchsorted(wanted).clip(max=len(boxes) - 1)
        np.maximum(wide, own[np.where(boxes[k] == wanted, k, np.arange(len(k)))], out=wide)
    return wide[box]
