"""`MeshSpace.read_sites` as a kernel: the flow, each table's sum where that leads, and the clip.

A row of values is one site's (times, fields), in `pitch` numbers, which are whole vectors.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import Kernel, inline, part
from ...jit.lanes import least, load, most, reserve, spread, store
from ...jit.rows import copy, round_up
from ...jit.structs import Indices, Reals, Struct, Wholes
from ...spaces.meshes.space import MeshSpace, list_windows
from ...types import Array
from .series import Clock, Table, add_modes, find_rates, read_series
from .sets import Matrix, enlist, enlist_columns, multiply
from .walking import (
    NODES,
    POINT,
    ROWS,
    WEIGHTS,
    Cells,
    Flow,
    Polygons,
    add_velocities,
    flow_back,
    weigh_in_cells,
)

_BLOCK, _PITCH, _KNOWN, _NODE_SET, _SOURCE_SET, _BLENDED = range(6)
_ALPHA, _TIMES, _SERIES, _SPEEDS, _PLACES, _ROWS, _SOURCES, _NODAL, _SLOPES = range(6, 15)
"""A plan's entries: the sites of a block, the pitch, and where each scratch array starts.

Those of indices are the sets of the points that have speeds, of the nodes and of the sites that are
read, and each place's nodes. The last four are every table's rows at the places, and one table's at
the sites that are read, at the nodes, and of its slopes.
"""
_WITHOUT_FLOW = 32
"""The sites that are read at a time, if none reads its neighbours."""


class Members(Struct):
    """A space. Its `tables` are the remainders, the modes, and two bounds, as far as it `has` them.

    With a flow, each place blends `width` of the `nodes`. There are then the matrices
    `to_nodes` and `slopes` of the `Resampler`, and for values `in_cells` the `polygons`.
    """

    tables: list[Table]
    has: int
    clock: Clock
    flow: Flow
    in_cells: int
    polygons: Polygons
    width: int
    nodes: Reals
    to_nodes: Matrix
    slopes: list[Matrix]

    @classmethod
    def of(cls, space: MeshSpace) -> Members:
        sites, knots = space.domain.sites, space.domain.times
        flows, clocks = space.maps.flows, space.maps.clocks
        tables = [Table.of(space.remainders, knots, False)]
        if space.modes is not None or space.bounds is not None:
            modes = space.remainders[..., :0] if space.modes is None else space.modes
            tables.append(Table.of(modes, knots, True))
        if space.bounds is not None:
            windows, shape = knots[list_windows(knots)], space.remainders.shape
            ends = space.bounds.weights.reshape(-1, len(windows), shape[2], 2, shape[3] + 1)
            tables += [Table.of(ends[..., k, :], windows, False, space.groups) for k in (0, 1)]
        clock = Clock(count=len(clocks.modes), mean=clocks.mean, modes=clocks.modes.T)
        if not len(flows.modes):
            return cls(tables=tables, has=len(tables), clock=clock, flow=Flow(count=0))
        geometry, mesh, polygons = Cells.of(flows.geometry), sites.mesh, None
        if sites.in_cells:
            centres = mesh.simplices.interpolate(mesh.simplices.points, sites.places)
            own = geometry if flows.geometry is mesh.simplices else Cells.of(mesh.simplices)
            firsts = mesh.owners.searchsorted(np.arange(len(sites) + 1))
            polygons = Polygons(simplices=own, owners=mesh.owners, firsts=firsts, centres=centres)
        return cls(
            tables=tables,
            has=len(tables),
            clock=clock,
            flow=Flow(
                geometry=geometry,
                count=len(flows.modes),
                modes=np.moveaxis(flows.modes, 0, -1),
                places=np.column_stack(sites.places),
            ),
            in_cells=sites.in_cells,
            polygons=polygons,
            width=mesh.dimension + 1 + sites.in_cells,
            nodes=space.resampler.nodes,
            to_nodes=Matrix.of(sites.to_nodes),
            slopes=[*map(Matrix.of, space.resampler.slopes)],
        )


def plan_memory(space: MeshSpace, sites: int, times: int) -> tuple[Array, int]:
    """The `plan` of `read_members` for so many `sites` and `times`, and the room that it takes."""
    _, frames, fields, modes = space.remainders.shape
    pitch, geometry = round_up(times * fields), space.maps.flows.geometry
    block, points, axes, nodes, cells, used, read, sources = _WITHOUT_FLOW, 0, 0, 0, 0, 0, 0, 0
    if len(space.maps.flows.modes):
        to_nodes, block, (points, axes) = space.domain.sites.to_nodes, sites, geometry.points.shape
        nodes, cells = to_nodes.shape
        used = min(sites * max(geometry.dimension + 2, 4), nodes)
        rings = sum(int(np.diff(slope.indptr).max()) for slope in space.resampler.slopes)
        read = min(used * (1 + rings), nodes)
        sources = min(read * int(np.diff(to_nodes.indptr).max()), cells)
    indices = [1 + 2 * points, 1 + 2 * nodes, 1 + 2 * cells, block * LANES]
    reals = [modes + 1, times, frames * fields, points * axes, round_up(block) * ROWS]
    reals += [pitch * rows for rows in (4 * block, sources, read, axes * used)]
    starts = np.cumsum([0, *(round_up(size + LANES) for size in (*indices, *reals))])
    starts[4:] -= starts[4] // 2 // LANES * LANES  # an index takes half the room of a number
    return np.r_[block, pitch, starts[:-1]].astype(np.int64), int(starts[-1])


@inline
def _read_sources(
    table: Table,
    clock: Clock,
    clocked: bool,
    sites: Indices,
    count: int,
    a: Reals,
    times: Reals,
    length: int,
    plan: Wholes,
    work: Reals,
    out: Reals,
) -> None:
    """Fill a row of `out` for each of `count` `sites`, at `length` `times`."""
    alpha, own, series = work + plan[_ALPHA], work + plan[_TIMES], work + plan[_SERIES]
    for k in range(count):
        row = out + k * plan[_PITCH]
        if table.frames == 1:
            add_modes(table, sites[k], alpha, 0, 1, row)
            continue
        if clocked:
            arrival, before, after = find_rates(clock, a, sites[k])
            for i in range(length):
                own[i] = times[i] * before if times[i] < arrival else 1 - (1 - times[i]) * after
        read_series(table, sites[k], alpha, own if clocked else times, length, series, row)


@part
def _find_stencils(
    space: Members, a: Reals, sites: Indices, count: int, plan: Wholes, sets: Indices, work: Reals
) -> tuple[int, int]:
    """Flow the `sites` back, and list the nodes and sites that are read there.

    Returns how many of those come first, which are all that a linear blend needs.
    """
    points, limit, own = space.flow.geometry.count, space.slopes[0].limit, reserve()
    known, nodes, sources = sets + plan[_KNOWN], sets + plan[_NODE_SET], sets + plan[_SOURCE_SET]
    speeds, blended, g = work + plan[_SPEEDS], sets + plan[_BLENDED], space.flow.geometry.axes
    known[0] = nodes[0] = sources[0] = 0
    if 4 * count > limit:  # in their own order, all are read faster than many
        known[0] = points
        for point in range(points):
            add_velocities(space.flow, a, point, speeds)
        for node in range(limit):
            enlist(nodes, limit, node)
    for start in range(0, count, LANES):
        group = work + (plan[_PLACES] + start * ROWS)
        for lane in range(LANES):
            own[lane] = sites[min(start + lane, count - 1)]
        simplex = flow_back(space.flow, a, known, speeds, load(own, 0), group)
        if space.in_cells:
            weigh_in_cells(space.polygons, simplex, group)
        for k in range(start, min(start + LANES, count)):
            for j in range(space.width):
                node = int(group[(NODES + j) * LANES + k - start])
                blended[k * LANES + j] = enlist(nodes, limit, node)
    used = near = nodes[0]
    if space.in_cells:
        enlist_columns(space.to_nodes, nodes, used, sources)
        near = sources[0]
    for axis in range(g):
        enlist_columns(space.slopes[axis], nodes, used, nodes)
    if space.in_cells:
        enlist_columns(space.to_nodes, nodes, nodes[0], sources)
    return used, near


@part
def _blend(
    space: Members,
    sharp: int,
    used: int,
    count: int,
    plan: Wholes,
    sets: Indices,
    work: Reals,
    out: Reals,
) -> None:
    """From the rows of the sources to those of `count` places, as a `Stencil` does."""
    pitch, g, nodes = plan[_PITCH], space.flow.geometry.axes, sets + plan[_NODE_SET]
    nodal, slopes = work + plan[_SOURCES], work + plan[_SLOPES]
    if space.in_cells:
        read = nodes[0] if sharp else used
        multiply(
            space.to_nodes, nodes, read, sets + plan[_SOURCE_SET], nodal, pitch, work + plan[_NODAL]
        )
        nodal = work + plan[_NODAL]
    for axis in range(g * sharp):
        multiply(space.slopes[axis], nodes, used, nodes, nodal, pitch, slopes + axis * used * pitch)
    for k in range(count):
        place = work + (plan[_PLACES] + (k & -LANES) * ROWS + k % LANES)
        own = sets + (plan[_BLENDED] + k * LANES)
        for column in range(0, pitch, LANES):
            total = spread(0.0)
            for j in range(space.width):
                value = load(nodal, own[j] * pitch + column)
                for axis in range(g * sharp):
                    arm = place[(POINT + axis) * LANES] - space.nodes[nodes[1 + own[j]] * g + axis]
                    value += 0.5 * arm * load(slopes, (axis * used + own[j]) * pitch + column)
                total += place[(WEIGHTS + j) * LANES] * value
            store(out, k * pitch + column, total)


@Kernel
def read_members(
    space: Members,
    alpha: Reals,
    a: Reals,
    sites: Indices,
    count: int,
    times: Reals,
    length: int,
    out: Reals,
    plan: Wholes,
    first: int,
    end: int,
    work: Reals,
    sets: Indices,
) -> int:
    """Fill the rows `first` to `end` of `out` (n, count, length, fields), at rising `times`.

    `sets` is the same memory as `work`.
    """
    block, pitch, flow, clock = plan[_BLOCK], plan[_PITCH], space.flow, space.clock
    modes, size, rows = space.tables[0].count, length * space.tables[0].fields, work + plan[_ROWS]
    for row in range(first, end):
        copy(work + plan[_ALPHA], alpha + row * modes, modes)
        work[plan[_ALPHA] + modes], weights = 1.0, a + row * (flow.count + clock.count)
        for start in range(0, count, block):
            own, places, used, near = sites + start, min(block, count - start), 0, 0
            if flow.count:
                used, near = _find_stencils(space, weights, own, places, plan, sets, work)
            for number in range(space.has):
                table, result = space.tables[number], rows + number * block * pitch
                listed, many, target = own, places, result
                if is_moved := number > 0 and flow.count > 0:
                    sources = sets + plan[_SOURCE_SET if space.in_cells else _NODE_SET]
                    listed, many = sources + 1, sources[0] if table.sharp else near
                    target = work + plan[_SOURCES]
                clocked, delays = number > 0 and clock.count > 0, weights + flow.count
                _read_sources(
                    table, clock, clocked, listed, many, delays, times, length, plan, work, target
                )
                if is_moved:
                    _blend(space, table.sharp, used, places, plan, sets, work, result)
            for k in range(0, places * pitch, LANES):
                value = load(rows, k)
                if space.has > 1:
                    value += load(rows, block * pitch + k)
                if space.has > 2:
                    one = load(rows, 2 * block * pitch + k)
                    other = load(rows, 3 * block * pitch + k)
                    value = least(most(value, least(one, other)), most(one, other))
                store(rows, k, value)
            for k in range(places):
                for column in range(size):
                    out[(row * count + start + k) * size + column] = rows[k * pitch + column]
    return 0
