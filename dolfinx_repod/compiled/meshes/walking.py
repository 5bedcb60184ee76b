"""Where a flow takes some places, and which nodes are blended there, for eight places at a time.

These follow `Simplices.walk`, `Flows.trace` and `Sites.weigh_nodes`. The numbers of simplices and
points are held as floats, so that they fit in lanes. A group of places is `ROWS` vectors: from
`WEIGHTS` on their nodes' weights, from `NODES` on those nodes, and from `POINT` on their points.
"""

from __future__ import annotations

import math

import numpy as np

from ...domain.meshes.simplices import LONGEST_WALK, Simplices
from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import (
    EVERY_LANE,
    LaneRows,
    Lanes,
    add_lanes,
    choose,
    clip,
    find_first,
    least,
    load,
    load_some,
    look_up,
    magnitude,
    most,
    reserve_lanes,
    root,
    spread,
    store,
)
from ...jit.structs import Indices, Reals, Struct
from ...maps.meshes.flows import STEPS
from ...rounding import ROUNDING, TINY
from .sets import enlist

WEIGHTS, NODES, POINT, ROWS = 0, 5, 10, 14


class Cells(Struct):
    """`Simplices` of a `dimension` in so many `axes`, between `count` points.

    Each has `pitch` numbers of the `table`: its first corner's point, its weights' gradients, and
    from these columns on its `neighbours` and its `corners`.
    """

    dimension: int
    axes: int
    count: int
    points: Reals
    table: Reals
    pitch: int
    neighbours: int
    corners: int

    @classmethod
    def of(cls, simplices: Simplices) -> Cells:
        points, corners = simplices.points, simplices.corners
        affine = points[corners[:, 0]], simplices.gradients.reshape(len(corners), -1)
        table, width = np.hstack([*affine, simplices.neighbours, corners]), corners.shape[1]
        return cls(
            dimension=simplices.dimension,
            axes=points.shape[1],
            count=len(points),
            points=points,
            table=table,
            pitch=table.shape[1],
            neighbours=table.shape[1] - 2 * width,
            corners=table.shape[1] - width,
        )


@inline
def _list_corners(cells: Cells, simplex: Lanes, corners: LaneRows) -> None:
    for j in range(cells.dimension + 1):
        corners[j] = look_up(cells.table + (cells.corners + j), simplex * float(cells.pitch))


@inline
def _interpolate(
    cells: Cells, corners: LaneRows, weights: LaneRows, values: Reals, out: LaneRows
) -> None:
    """`values` (points, axes), between the `corners`."""
    for axis in range(cells.axes):
        out[axis] = spread(0.0)
    for j in range(cells.dimension + 1):
        rows = corners[j] * float(cells.axes)
        for axis in range(cells.axes):
            out[axis] += weights[j] * look_up(values + axis, rows)


@inline
def _weigh(cells: Cells, simplex: Lanes, target: LaneRows, weights: LaneRows) -> Lanes:
    """Fill the `weights`, and return the least."""
    d, g, rows, arms = cells.dimension, cells.axes, simplex * float(cells.pitch), reserve_lanes()
    for axis in range(g):
        arms[axis] = target[axis] - look_up(cells.table + axis, rows)
    rest = lowest = spread(1.0)
    for j in range(1, d + 1):
        total = spread(0.0)
        for axis in range(g):
            total += look_up(cells.table + ((j + 1) * g + axis), rows) * arms[axis]
        weights[j], rest, lowest = total, rest - total, least(lowest, total)
    weights[0] = rest
    return least(lowest, rest)


@part
def _confine(cells: Cells, simplex: Lanes, beyond: int, weights: LaneRows) -> None:
    """Put the lanes that are `beyond` their simplices on the nearest face."""
    d, g, rows = cells.dimension, cells.axes, simplex * float(cells.pitch)
    gradients = reserve_lanes()
    step = reserve_lanes()
    deepest = spread(math.inf)
    total = spread(0.0)
    for axis in range(g):
        step[axis] = spread(0.0)
    for j in range(d + 1):
        own, square = gradients + j * g, spread(TINY)
        for axis in range(g):
            own[axis] = look_up(cells.table + ((j + 1) * g + axis), rows)
            square += own[axis] * own[axis]
        depth, length = weights[j] / root(square), weights[j] / square
        for axis in range(g):
            step[axis] = choose(beyond & (depth < deepest), length * own[axis], step[axis])
        deepest = least(depth, deepest)
    for j in range(d + 1):
        for axis in range(g):
            weights[j] -= gradients[j * g + axis] * step[axis]
        weights[j] = choose(beyond, most(weights[j], spread(0.0)), weights[j])
        total += weights[j]
    for j in range(d + 1):
        weights[j] /= total


@part
def _walk(cells: Cells, here: Lanes, target: LaneRows, weights: LaneRows) -> Lanes:
    """The simplices in which the walks from `here` end, and the `weights` there."""
    before, earlier, going, step = here, here, EVERY_LANE, 0
    while True:
        beyond = _weigh(cells, here, target, weights) < -ROUNDING
        if not beyond:
            return here
        lowest, ahead = spread(-ROUNDING), earlier
        for j in range(cells.dimension + 1):
            across = look_up(cells.table + (cells.neighbours + j), here * float(cells.pitch))
            better = (weights[j] < lowest) & (across > -1.0) & (magnitude(across - before) > 0.0)
            lowest, ahead = choose(better, weights[j], lowest), choose(better, across, ahead)
        going &= magnitude(ahead - earlier) > 0.0
        if not going or step == LONGEST_WALK - 1:
            _confine(cells, here, beyond, weights)
            return here
        if step & (step + 1) == 0:
            earlier = here
        before, here, step = here, choose(going, ahead, here), step + 1


class Flow(Struct):
    """The velocities `modes` (points, axes, count) in their `geometry`.

    It starts from the `places` (sites, 2 + dimension), each a simplex and its weights.
    """

    geometry: Cells
    count: int
    modes: Reals
    places: Reals


@part
def add_velocities(flow: Flow, a: Reals, point: int, speeds: Reals) -> None:
    """Fill one row of `speeds` (points, axes), for the inverse of the map `a`."""
    for row in range(point * flow.geometry.axes, (point + 1) * flow.geometry.axes):
        total = spread(0.0)
        for m in range(0, flow.count, LANES):
            bits = (1 << min(flow.count - m, LANES)) - 1
            total -= load_some(a, m, bits, spread(0.0)) * load(flow.modes, row * flow.count + m)
        speeds[row] = add_lanes(total)


@part
def flow_back(
    flow: Flow, a: Reals, known: Indices, speeds: Reals, sites: Lanes, group: Reals
) -> Lanes:
    """Fill the `group` with Φ⁻¹ of the `sites`, and return its simplices.

    The set `known` has the points whose `speeds` are there already, unless those are all.
    """
    cells, d, g = flow.geometry, flow.geometry.dimension, flow.geometry.axes
    weights, corners = reserve_lanes(), reserve_lanes()
    here = reserve_lanes()
    target = reserve_lanes()
    simplex = look_up(flow.places, sites * (d + 2.0))
    for j in range(d + 1):
        weights[j] = look_up(flow.places + (1 + j), sites * (d + 2.0))
    moved = EVERY_LANE
    for stage in range(2 * STEPS + 1):
        if moved:
            _list_corners(cells, simplex, corners)
        if stage % 2 == 0:
            _interpolate(cells, corners, weights, cells.points, here)
        if stage == 2 * STEPS:
            break
        while moved and known[0] < cells.count:
            lane, moved = find_first(moved), moved & (moved - 1)
            for j in range(d + 1):
                point, size = int(corners[j][lane]), known[0]
                if enlist(known, cells.count, point) == size:
                    add_velocities(flow, a, point, speeds)
        _interpolate(cells, corners, weights, speeds, target)
        for axis in range(g):
            target[axis] = here[axis] + target[axis] * ((1 + stage % 2) / (2 * STEPS))
        reached = _walk(cells, simplex, target, weights)
        simplex, moved = reached, magnitude(reached - simplex) > 0.0
    for j in range(d + 1):
        store(group, (WEIGHTS + j) * LANES, weights[j])
        store(group, (NODES + j) * LANES, corners[j])
    for axis in range(g):
        store(group, (POINT + axis) * LANES, here[axis])
    return simplex


class Polygons(Struct):
    """Values in cells: each simplex's cell in `owners`, each cell's `firsts`, and its `centres`."""

    simplices: Cells
    owners: Reals
    firsts: Reals
    centres: Reals


@part
def weigh_in_cells(polygons: Polygons, simplex: Lanes, group: Reals) -> None:
    """Give a `group` the nodes and weights for values in cells. The last node is the cell."""
    cells, cell, share = polygons.simplices, look_up(polygons.owners, simplex), spread(1.0)
    d, g, weights, corners = cells.dimension, cells.axes, reserve_lanes(), reserve_lanes()
    point, centre, heights = reserve_lanes(), reserve_lanes(), reserve_lanes()
    for j in range(d + 1):
        weights[j] = load(group, (WEIGHTS + j) * LANES)
        corners[j] = load(group, (NODES + j) * LANES)
    _interpolate(cells, corners, weights, cells.points, point)
    for axis in range(g):
        centre[axis] = look_up(polygons.centres + axis, cell * float(g))
    own, last = look_up(polygons.firsts, cell) - 1.0, look_up(polygons.firsts + 1, cell) - 1.0
    while own < last:
        own = least(own + 1.0, last)
        _weigh(cells, own, centre, heights)
        _weigh(cells, own, point, weights)
        for j in range(d + 1):
            across = look_up(cells.table + (cells.neighbours + j), own * float(cells.pitch))
            other = look_up(polygons.owners, most(across, spread(0.0)))
            is_face = ((across < 0.0) | (magnitude(other - cell) > 0.0)) & (heights[j] > ROUNDING)
            share = choose(is_face, least(weights[j] / heights[j], share), share)
    share = clip(share, 0.0, 1 - ROUNDING)
    for axis in range(g):
        point[axis] = centre[axis] + (point[axis] - centre[axis]) / (1.0 - share)
    _list_corners(cells, _walk(cells, simplex, point, weights), corners)
    corners[d + 1] = cell + float(cells.count)
    for j in range(d + 2):
        store(group, (WEIGHTS + j) * LANES, share if j > d else (1.0 - share) * weights[j])
        store(group, (NODES + j) * LANES, corners[j])
