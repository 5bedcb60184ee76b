"""Where a flow takes one place, and which nodes are blended there.

These follow `Simplices.walk`, `Flows.trace` and `Sites.weigh_nodes`. A function that takes the
dimension d and the number of axes g is copied into its caller, so that constants unroll its loops.
"""

from __future__ import annotations

import math

import numpy as np

from ...domain.meshes.simplices import LONGEST_WALK, Simplices
from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import SCRATCH, add_lanes, load, load_some, reserve, spread
from ...jit.structs import Indices, Reals, Struct
from ...maps.meshes.flows import STEPS
from ...rounding import ROUNDING, TINY
from .sets import enlist

PLACE, POINT = 16, 8
_BEFORE, _EARLIER, _TARGET = 6, 7, 12
"""A place's numbers: its simplex and weights, two simplices of its walk, and two points."""


class Cells(Struct):
    """`Simplices` of a `dimension` in so many `axes`, between `count` points.

    `affine` (simplices, 2 + dimension, axes) has the first corner, and the weights' gradients.
    """

    dimension: int
    axes: int
    count: int
    points: Reals
    corners: Indices
    neighbours: Indices
    affine: Reals

    @classmethod
    def of(cls, simplices: Simplices) -> Cells:
        tables = {name: getattr(simplices, name) for name in ("points", "corners", "neighbours")}
        affine = np.hstack([simplices.points[simplices.corners[:, :1]], simplices.gradients])
        count, axes = simplices.points.shape
        return cls(dimension=simplices.dimension, axes=axes, count=count, affine=affine, **tables)


@inline
def interpolate(cells: Cells, d: int, g: int, simplex: int, weights: Reals, point: Reals) -> None:
    for axis in range(g):
        total = 0.0
        for j in range(d + 1):
            total += weights[j] * cells.points[cells.corners[simplex * (d + 1) + j] * g + axis]
        point[axis] = total


@inline
def _weigh(cells: Cells, d: int, g: int, simplex: int, target: Reals, weights: Reals) -> None:
    origin = cells.affine + simplex * (d + 2) * g
    gradients = origin + g
    for j in range(d + 1):
        total = 0.0
        for axis in range(g):
            total += gradients[j * g + axis] * (target[axis] - origin[axis])
        weights[j] = total + (j == 0)


@inline
def _confine(cells: Cells, d: int, g: int, simplex: int, weights: Reals) -> None:
    gradients, face, least, step = cells.affine + (simplex * (d + 2) + 1) * g, 0, math.inf, 0.0
    for j in range(d + 1):
        square = TINY
        for axis in range(g):
            square += gradients[j * g + axis] ** 2
        if weights[j] / math.sqrt(square) < least:
            face, least, step = j, weights[j] / math.sqrt(square), weights[j] / square
    total = 0.0
    for j in range(d + 1):
        for axis in range(g):
            weights[j] -= gradients[j * g + axis] * step * gradients[face * g + axis]
        weights[j] = max(weights[j], 0.0)
        total += weights[j]
    for j in range(d + 1):
        weights[j] /= total


@inline
def _cross(cells: Cells, d: int, g: int, place: Reals, step: int) -> bool:
    """One step of a walk, and whether it goes on. Only a wall makes it branch."""
    here, weights, before, earlier = int(place[0]), reserve(), -1, -1
    if step:
        before, earlier = int(place[_BEFORE]), int(place[_EARLIER])
    _weigh(cells, d, g, here, place + _TARGET, weights)
    least, lowest, ahead = -ROUNDING, 0.0, -1
    for j in range(d + 1):
        across = cells.neighbours[here * (d + 1) + j]
        is_better = (weights[j] < least) & (across >= 0) & (across != before)
        least, ahead = min(least, weights[j] * is_better), ahead + is_better * (across - ahead)
        place[1 + j], lowest = weights[j], min(lowest, weights[j])
    goes = (ahead >= 0) & (ahead != earlier) & (step < LONGEST_WALK - 1)
    if (lowest < -ROUNDING) > goes:
        _confine(cells, d, g, here, place + 1)
    place[0], place[_BEFORE] = here + goes * (ahead - here), here
    if step & (step + 1) == 0:
        place[_EARLIER] = here
    return goes


class Flow(Struct):
    """The velocities `modes` (points, axes, count) in their `geometry`."""

    geometry: Cells
    count: int
    modes: Reals


@part
def _add_velocities(flow: Flow, g: int, a: Reals, point: int, speeds: Reals) -> None:
    for row in range(point * g, point * g + g):
        total = spread(0.0)
        for m in range(0, flow.count, LANES):
            bits = (1 << min(flow.count - m, LANES)) - 1
            total -= load_some(a, m, bits, spread(0.0)) * load(flow.modes, row * flow.count + m)
        speeds[row] = add_lanes(total)


@inline
def _aim(
    flow: Flow, d: int, g: int, a: Reals, known: Indices, speeds: Reals, stage: int, place: Reals
) -> None:
    """Set the target of a midpoint step's first or second half."""
    cells, simplex, speed = flow.geometry, int(place[0]), reserve()
    if stage % 2 == 0:
        interpolate(cells, d, g, simplex, place + 1, place + POINT)
    for axis in range(g):
        speed[axis] = 0.0
    for j in range(d + 1):
        point, size = cells.corners[simplex * (d + 1) + j], known[0]
        if size < cells.count and enlist(known, cells.count, point) == size:
            _add_velocities(flow, g, a, point, speeds)
        for axis in range(g):
            speed[axis] += place[1 + j] * speeds[point * g + axis]
    for axis in range(g):
        place[_TARGET + axis] = place[POINT + axis] + speed[axis] * ((1 + stage % 2) / (2 * STEPS))


@inline
def _trace(
    flow: Flow, d: int, g: int, a: Reals, known: Indices, speeds: Reals, places: Reals, count: int
) -> None:
    """Up to `SCRATCH` places take each step together, so that the processor overlaps them."""
    cells, going = flow.geometry, reserve()
    for stage in range(2 * STEPS):
        for k in range(count):
            _aim(flow, d, g, a, known, speeds, stage, places + k * PLACE)
            going[k] = k
        step, left = 0, count
        while left:
            end, left = left, 0
            for slot in range(end):
                going[left] = own = going[slot]
                left += _cross(cells, d, g, places + int(own) * PLACE, step)
            step += 1


@part
def flow_back(
    flow: Flow, a: Reals, known: Indices, speeds: Reals, places: Reals, count: int
) -> None:
    """Apply Φ⁻¹ to `count` `places`. The set `known` gets the points that have `speeds`."""
    d, g, known[0] = flow.geometry.dimension, flow.geometry.axes, 0
    if 4 * count > flow.geometry.count:
        for point in range(flow.geometry.count):
            _add_velocities(flow, g, a, point, speeds)
        known[0] = flow.geometry.count
    for start in range(0, count, SCRATCH):
        some, size = places + start * PLACE, min(SCRATCH, count - start)
        if d == 2 and g == 2:
            _trace(flow, 2, 2, a, known, speeds, some, size)
        else:
            _trace(flow, d, g, a, known, speeds, some, size)


class Polygons(Struct):
    """Values in cells: each simplex's cell in `owners`, each cell's `firsts`, and its `centres`."""

    simplices: Cells
    owners: Indices
    firsts: Indices
    centres: Reals


@part
def weigh_in_cell(polygons: Polygons, place: Reals, nodes: Indices) -> None:
    """Give a `place` the weights of its `nodes` (d + 2,), of which the last is the cell."""
    cells, cell, weights = polygons.simplices, polygons.owners[int(place[0])], place + 1
    d, g, share, step = cells.dimension, cells.axes, 1.0, 0
    point, heights, centre = place + _TARGET, reserve(), polygons.centres + cell * cells.axes
    interpolate(cells, d, g, int(place[0]), weights, point)
    for own in range(polygons.firsts[cell], polygons.firsts[cell + 1]):
        _weigh(cells, d, g, own, centre, heights)
        _weigh(cells, d, g, own, point, weights)
        for j in range(d + 1):
            across = cells.neighbours[own * (d + 1) + j]
            if (across < 0 or polygons.owners[across] != cell) and heights[j] > ROUNDING:
                share = min(share, weights[j] / heights[j])
    share = min(max(share, 0.0), 1 - ROUNDING)
    for axis in range(g):
        point[axis] = centre[axis] + (point[axis] - centre[axis]) / (1 - share)
    while _cross(cells, d, g, place, step):
        step += 1
    rim = int(place[0])
    for j in range(d + 1):
        nodes[j], weights[j] = cells.corners[rim * (d + 1) + j], (1 - share) * weights[j]
    nodes[d + 1], weights[d + 1] = cells.count + cell, share
