"""A `TriangleSpace` for kernels: each cell's polynomials, and the walk in the reference mesh.

In the local coordinates r and s of a cell, the map and the fields are sums of 1, r, s, r², rs, s²,
…, whose coefficients are linear in (1, a) and in α. Only cells that are visited are summed.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import (
    LaneRows,
    Lanes,
    choose,
    least,
    magnitude,
    most,
    reserve,
    reserve_lanes,
    spread,
)
from ...jit.rows import pad, sum_few_rows
from ...jit.structs import Indices, Reals, Struct
from ...rounding import TINY
from ...spaces.bounds import Bounds
from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.space import TriangleSpace
from ...types import Array

SLOT = 16
"""The room for one polynomial, which is at most a cubic."""
TOLERANCE, STEPS, SLACK = 3e-5, 6, 1e-13
"""Of Newton's method in a cell: its last step, which leaves about its square; its most steps; and
how far outside the answer may be by rounding."""
ALMOST = 0.05
"""Of a cell's height: points that are so near to it are solved for to the end."""
_FAR = 2.0
"""A point more than this many cells' heights away is looked up in the table, not walked to."""
_GREEDY_STEPS, _WALK_STEPS = 16, 64
"""A greedy walk can circle among stretched cells, so later steps prefer each facet in turn."""
_INSET = 1e-14
_DISTINCT = 2**30
"""Bézier points of the reference mesh are the same if they agree to one part in this."""


class Cells(Struct):
    """The coefficients `positions` (2, cells, 1 + M, curve_size) and `state` (D, cells, N, size).

    Cells share the map's Bézier points: `node_modes` (1 + M, 2, nodes) has them all, `controls`
    (groups, curve_size, lanes) numbers those of each cell, and `from_controls` gives monomials.
    `frames` (cells, 12) has r and s as affine functions of a reference point, and then the reverse.
    `neighbours` (cells, 3) is -1 on a side. `starts` (side, side) has a cell for each small square.
    `limited` (D, cells) is a row of `limits` (·, N + 1, 2), the weights of two bounds, or else -1.
    `conversions` (2, size, size) takes a field's monomials to Bézier points, and back.
    """

    count: int
    modes: int
    maps: int
    fields: int
    degree: int
    size: int
    curve: int
    curve_size: int
    positions: Reals
    state: Reals
    nodes: int
    node_modes: Reals
    controls: Indices
    from_controls: Reals
    frames: Reals
    neighbours: Indices
    side: int
    starts: Indices
    limited: Indices
    limits: Reals
    conversions: Reals

    @classmethod
    def of(cls, space: TriangleSpace) -> Cells:
        mesh, curve = space.mesh, space.maps.degree
        straight = dg_fields.interpolate(mesh.positions(triangle.nodes(curve)), curve)
        origins = mesh.corners[:, 0, :, None]
        to_local = np.concatenate([mesh.inverse_jacobians, -mesh.inverse_jacobians @ origins], 2)
        positions = _lay_out(np.concatenate([straight[..., None], space.maps.fields], axis=-1))
        places = mesh.positions(triangle.place_controls(curve))
        to_controls, from_controls = triangle.convert_to_controls(curve)
        keys = np.rint(places * _DISTINCT).astype(np.int64) @ [2 * _DISTINCT, 1]
        _, first, controls = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        order = np.argsort(first)  # as the cells meet them
        cell, control = np.divmod(first[order], len(to_controls))
        node_modes = pad(np.einsum("dnms,sn->mdn", positions[:, cell], to_controls[:, control]))
        controls = pad(np.argsort(order)[controls].reshape(keys.shape), 0, repeat=True)
        return cls(
            **tabulate_fields(space, np.arange(len(mesh))),
            maps=space.mode_counts[1],
            curve=curve,
            curve_size=triangle.size(curve),
            positions=positions,
            nodes=node_modes.shape[2],
            node_modes=node_modes,
            controls=controls.reshape(-1, LANES, len(to_controls)).swapaxes(1, 2),
            from_controls=from_controls @ np.eye(len(to_controls), SLOT),
            frames=np.hstack([to_local, np.concatenate([mesh.jacobians, origins], 2)]),
            neighbours=mesh.inner_twins // 3,
            side=len(mesh.starts),
            starts=mesh.starts,
        )


def tabulate_fields(space: TriangleSpace, cells: Array) -> dict[str, object]:
    """The members of `Cells` that `sum_field` reads, for some `cells` of the space."""
    fields, none = len(space.scales), np.zeros((0, 2, 1 + space.mode_counts[0]))
    bounds = space.bounds or Bounds(len(space.mesh) * fields, np.zeros(0, dtype=int), none)
    entries = bounds.index.reshape(-1, fields)[cells].T
    used = entries >= 0
    scales = space.scales[np.nonzero(used)[0], None, None]
    return {
        "count": len(cells),
        "modes": space.mode_counts[0],
        "fields": fields,
        "degree": space.degree,
        "size": triangle.size(space.degree),
        "state": _lay_out(space.modes[cells] * space.scales[:, None]),
        "limited": np.where(used, used.cumsum().reshape(used.shape) - 1, -1),
        "limits": bounds.weights[entries[used]].swapaxes(1, 2) * scales,
        "conversions": triangle.convert_to_controls(space.degree),
    }


def _lay_out(modes: Array) -> Array:
    """Modes (cells, size, components, count) as monomials (components, cells, count, size)."""
    table, basis = modes.transpose(2, 0, 3, 1), triangle.to_monomials(dg_fields.degree_of(modes))
    return (table.reshape(-1, len(basis)) @ basis.T).reshape(table.shape)


@inline
def sum_position(cells: Cells, cell: int, axis: int, affine: Reals, out: Reals) -> None:
    """One component of the map with the weights `affine` = (1, a)."""
    table = cells.positions + (axis * cells.count + cell) * (1 + cells.maps) * cells.curve_size
    sum_few_rows(out, table, affine, 1 + cells.maps, cells.curve_size)


@inline
def sum_field(cells: Cells, cell: int, field: int, alpha: Reals, out: Reals) -> None:
    """One field's limited polynomial."""
    site = field * cells.count + cell
    sum_few_rows(out, cells.state + site * cells.modes * cells.size, alpha, cells.modes, cells.size)
    if cells.limited[site] >= 0:
        _limit_one(cells, cells.limited[site], alpha, out)


@part
def _limit_one(cells: Cells, entry: int, alpha: Reals, terms: Reals) -> None:
    table, ends = cells.limits + entry * 2 * (cells.modes + 1), reserve()
    sum_few_rows(ends, table, alpha, cells.modes, 2)
    first, second = ends[0] + table[2 * cells.modes], ends[1] + table[2 * cells.modes + 1]
    low, high, inside = min(first, second), max(first, second), True
    sum_few_rows(ends, cells.conversions, terms, cells.size, cells.size)
    for k in range(cells.size):
        inside &= (low <= ends[k]) & (ends[k] <= high)
    if inside:
        return
    rows = reserve_lanes()
    for k in range(cells.size):
        rows[k] = spread(terms[k])
    limit(cells, rows, spread(first), spread(second))
    for k in range(cells.size):
        terms[k] = rows[k][0]


@part
def limit(cells: Cells, terms: LaneRows, first: Lanes, second: Lanes) -> None:
    """As `limit_polynomials`, for a polynomial in each lane. The bounds come in either order."""
    size, low, high = cells.size, least(first, second), most(first, second)
    clipped, mean, kept = reserve_lanes(), spread(0.0), spread(0.0)
    for k in range(size):
        control = spread(0.0)
        for term in range(size):
            control += terms[term] * cells.conversions[term * size + k]
        clipped[k] = least(most(control, low), high)
        mean, kept = mean + control * (1 / size), kept + clipped[k] * (1 / size)
    lack = least(most(mean, low), high) - kept
    bound = choose(lack > 0.0, high, low)
    share = magnitude(lack) / (magnitude(bound - kept) + TINY)
    for k in range(size):
        clipped[k] = clipped[k] + share * (bound - clipped[k])
    for term in range(size):
        total = spread(0.0)
        for k in range(size):
            total += clipped[k] * cells.conversions[(size + k) * size + term]
        terms[term] = total


@inline
def evaluate(c: Reals | LaneRows, degree: int, r: Lanes, s: Lanes) -> Lanes:
    if degree == 1:
        return c[0] + r * c[1] + s * c[2]
    value = c[0] + r * (c[1] + r * c[3] + s * c[4]) + s * (c[2] + s * c[5])
    if degree == 2:
        return value
    return value + r * r * (r * c[6] + s * c[7]) + s * s * (r * c[8] + s * c[9])


@inline
def _differentiate(c: Reals | LaneRows, degree: int, r: Lanes, s: Lanes) -> tuple[Lanes, Lanes]:
    by_r, by_s = c[1] + (r + r) * c[3] + s * c[4], c[2] + r * c[4] + (s + s) * c[5]
    if degree == 3:
        by_r += r * r * (3 * c[6]) + r * s * (2 * c[7]) + s * s * c[8]
        by_s += r * r * c[7] + r * s * (2 * c[8]) + s * s * (3 * c[9])
    return by_r, by_s


@inline
def solve_2x2(rows: tuple[Lanes, Lanes, Lanes, Lanes], x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The vector that a matrix, given by `rows`, takes to (x, y)."""
    a, b, c, d = rows
    scale = 1.0 / (a * d - b * c)
    return (d * x - b * y) * scale, (a * y - c * x) * scale


@inline
def step_towards(
    position: Reals | LaneRows, degree: int, r: Lanes, s: Lanes, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes]:
    """Newton's step in r and s to where the two polynomials at `position` are x and y."""
    dx, dy = x - evaluate(position, degree, r, s), y - evaluate(position + SLOT, degree, r, s)
    xr, xs = _differentiate(position, degree, r, s)
    yr, ys = _differentiate(position + SLOT, degree, r, s)
    return solve_2x2((xr, xs, yr, ys), dx, dy)


@inline
def measure_depth(r: Lanes, s: Lanes) -> Lanes:
    """The least barycentric coordinate, which is negative outside the cell."""
    return least(least(r, s), 1.0 - r - s)


@inline
def _confine(value: float) -> float:
    """NaN becomes a number too, since it will be an index."""
    value = value if value > _INSET else _INSET
    return value if value < 1 - _INSET else 1 - _INSET


@inline
def look_up(cells: Cells, x: float, y: float) -> int:
    """A cell near a reference point."""
    return cells.starts[int(_confine(x) * cells.side) * cells.side + int(_confine(y) * cells.side)]


@part
def locate(cells: Cells, cell: int, x: float, y: float) -> tuple[int, float, float]:
    """The cell and local coordinates of a reference point, by a walk from a `cell`."""
    x, y, step = _confine(x), _confine(y), 0
    while True:
        f = cells.frames + 12 * cell
        r, s = f[0] * x + f[1] * y + f[2], f[3] * x + f[4] * y + f[5]
        facet, depth = (1, r) if r < s else (2, s)
        if 1 - r - s < depth:
            facet, depth = 0, 1 - r - s
        if depth >= 0 or step == _WALK_STEPS:
            return cell, r, s
        if step > _GREEDY_STEPS:
            turn = (step * step >> 3) % 3
            if (r if turn == 1 else s if turn == 2 else 1 - r - s) < 0:
                facet = turn
        if depth < -_FAR and not step:
            cell = look_up(cells, x, y)
        elif cells.neighbours[3 * cell + facet] < 0:
            return cell, r, s
        else:
            cell = cells.neighbours[3 * cell + facet]
        step += 1
