"""The Jacobian of the sampled residual for one query, by the unknowns (α, 1, a).

A column is the test times a tangent: the integrands' derivatives times that mode's rows of the
state or of the geometry. The viscous term adds ε local, and (local α) ∂ε/∂α.
"""

from __future__ import annotations

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import load, spread, store
from ...jit.routines import run_routine
from ...jit.rows import add_rows, sum_rows
from ...jit.structs import Reals
from .residual import Region, Sampled, add_bending

_TILE = 64
"""Rows of the test that stay in the nearest cache while every column of the Jacobian reads them."""


@part
def _push(at: Region, slopes: Reals, inputs: int, table: Reals, out: Reals) -> None:
    """`slopes` (outputs, inputs, points) times `table` (inputs, points), at each point."""
    for output in range(at.outputs):
        row = slopes + output * inputs * at.points
        for point in range(0, at.points, LANES):
            change = spread(0.0)
            for k in range(inputs):
                change += load(row + point, k * at.points) * load(table + point, k * at.points)
            store(out, output * at.points + point, change)


@part
def _move_geometry(sampled: Sampled, mu: Reals, work: Reals) -> Reals:
    """The geometry's derivatives (M, geometries) by the map's coefficients."""
    if not sampled.shaped:
        return sampled.geometry + sampled.geometries
    n, nodes, moves = sampled.shaped, work + sampled.nodes_at, work + sampled.moves_at
    change, gradient = nodes + 2 * n, nodes + 4 * n
    run_routine(sampled.code, 3 * sampled.count + 1, nodes, nodes, gradient, mu, n)
    for k in range(0, sampled.maps * sampled.geometries, LANES):
        store(moves, k, load(sampled.geometry, sampled.geometries + k))
    for mode in range(sampled.maps):
        for k in range(0, n, LANES):
            g, move = gradient + k, sampled.nodes + (2 * (1 + mode) * n + k)
            da, db = load(move, 0), load(move, n)
            store(change, k, load(g, 0) * da + load(g, n) * db)
            store(change, n + k, load(g, 2 * n) * da + load(g, 3 * n) * db)
        add_bending(sampled, change, moves + mode * sampled.geometries)
    return moves


@part
def linearise_residual(
    sampled: Sampled, mu: Reals, alpha: Reals, work: Reals, free: int, columns: int
) -> Reals:
    """The first `columns` of the Jacobian (columns, width), just after `evaluate_residual`.

    Only the first `free` of α move, so the columns from there to the map's are zero.
    """
    result, slopes = work + sampled.frozen_at, work + sampled.slopes_at
    tangents = work + sampled.tangents_at
    pitch, width, joint = sampled.frozen_at - sampled.output_at, sampled.width, columns > free
    moves = _move_geometry(sampled, mu, work) if joint else work
    for number in range(sampled.count):
        at = sampled.regions[number]
        first, second = work + (sampled.state_at + at.state), work + at.geometry
        run_routine(sampled.code, sampled.count + number, first, second, slopes, mu, at.points)
        for column in range(free):
            table = sampled.state + (column * sampled.states + at.state)
            _push(at, slopes, at.states, table, tangents + (column * pitch + at.output))
        if joint:
            run_routine(
                sampled.code, 2 * sampled.count + number, first, second, slopes, mu, at.points
            )
            for column in range(sampled.modes + 1, columns):
                table = moves + ((column - sampled.modes - 1) * sampled.geometries + at.geometry)
                _push(at, slopes, at.geometries, table, tangents + (column * pitch + at.output))
    for k in range(free * width, columns * width, LANES):
        store(result, k, spread(0.0))
    for start in range(0, sampled.outputs, _TILE):
        count, table = min(_TILE, sampled.outputs - start), sampled.test + start * width
        for column in range(columns):
            if not free <= column <= sampled.modes:
                weights = tangents + (column * pitch + start)
                add_rows(result + column * width, table, weights, count, width)
    applied = slopes
    for cell in range(sampled.cells):
        sum_rows(applied, sampled.local + cell * sampled.modes * width, alpha, sampled.modes, width)
        for column in range(free):
            switch = tangents[column * pitch + sampled.outputs + cell]
            target = result + column * width
            for k in range(0, width, LANES):
                store(target, k, load(target, k) + switch * load(applied, k))
    return result
