"""The sampled residual of `online.residual.reduced` for one query:

    R = Σ_regions test · f(state α, geometry (1, a), μ) + Σ_cells ε(α) local α.

The regions' tables lie side by side, so that each product is one sum of long rows. The viscosity ε
is a last region, whose points are the cells. Points are repeated to fill whole vectors, with no
weight in the test.
"""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import clip, load, store
from ...jit.routines import Routine, Routines, compile_routines, run_routine
from ...jit.rows import add_rows, pad, round_up, sum_rows
from ...jit.structs import Reals, Struct, Wholes
from ...online.residual.reduced import Residual
from ...online.residual.tables import Block
from ...spaces.triangles import triangle
from ...symbolic.formula import ZERO, jacobian, names, substitute, total, variables
from ...types import Array


class Region(Struct):
    """So many `states`, `geometries` and `outputs` at its `points`, and where those rows start."""

    points: int
    states: int
    geometries: int
    outputs: int
    state: int
    geometry: int
    output: int


class Sampled(Struct):
    """A `Residual` with `size` entries, padded to `width`.

    Its tables are `state` (N, states), `geometry` (1 + M, geometries), `test` (outputs, width) and
    `local` (cells, N · width). Routine k gives region k's outputs, routine count + k their
    derivatives by the state, and 2 count + k those by the geometry. On a shape, the last two are S
    and its gradient, for `nodes` (1 + M, 2 · shaped). Then each of the geometry's `bent` rows gains
    `reach` of the shaped nodes, by `index` and `weights`.

    The members that end in `_at` are places in the scratch memory, which has `room` numbers.
    """

    code: Routines
    regions: list[Region]
    count: int
    modes: int
    maps: int
    size: int
    width: int
    states: int
    geometries: int
    outputs: int
    cells: int
    state: Reals
    geometry: Reals
    test: Reals
    local: Reals
    shaped: int
    bent: int
    reach: int
    nodes: Reals
    rows: Wholes
    index: Wholes
    weights: Reals
    state_at: int
    output_at: int
    frozen_at: int
    slopes_at: int
    tangents_at: int
    nodes_at: int
    moves_at: int
    room: int


def _describe_viscosity(residual: Residual) -> tuple[Routine, Block]:
    """ε as a region, whose state is the coefficients beyond each cell's mean."""
    fields, higher = residual.terms.fields, residual.diffusion.higher_modes
    bands = triangle.bands(residual.degree)[:, 1:]
    higher_modes = variables("u", len(higher) * fields)
    energies = [
        total(u * u for u, counts in zip(higher_modes[field::fields], band) if counts)
        for band in bands
        for field in range(fields)
    ]
    epsilon = substitute(residual.terms["viscosity"], dict(zip(names("e", 2 * fields), energies)))
    heights = np.zeros((1, higher.shape[2], residual.blocks["cell"].geometry.shape[2]))
    heights[0, :, 0] = residual.diffusion.heights
    block = Block(higher.reshape(-1, *higher.shape[2:]), heights, None)
    return Routine(epsilon, names("u", len(higher_modes)), ["height"]), block


def _join(tables: list[Array]) -> Array:
    """Tables (inputs, points, k) as one, (k, ·)."""
    return np.concatenate([pad(t, 1, repeat=True).reshape(-1, t.shape[2]) for t in tables]).T


def _list_bending(residual: Residual) -> dict[str, Array | int]:
    """The members of `Sampled` that a shape has."""
    assert residual.nodes is not None
    count, parts = residual.nodes.shape[1], []
    for block in residual.blocks.values():
        assert block.bending is not None
        inputs, _, each, reach = block.bending.weights.shape
        weights = block.bending.weights.reshape(inputs, block.points, reach)
        index = np.repeat(block.bending.index, each, axis=1)
        parts.append([pad(t, 1, repeat=True).reshape(-1, reach) for t in (weights, index)])
    weights, index = map(np.concatenate, zip(*parts))
    rows = np.flatnonzero(weights.any(axis=1))
    return {
        "shaped": round_up(count),
        "bent": len(rows),
        "reach": weights.shape[1],
        "nodes": _join([residual.nodes]),
        "rows": rows,
        "index": index[rows] + (index[rows] >= count) * (round_up(count) - count),
        "weights": weights[rows],
    }


def _differentiate(routines: list[Routine], by_state: bool, by_map: bool) -> list[Routine]:
    """The derivatives by the state, and then by the geometry. The map does not move ε."""
    first = [jacobian(r.outputs, r.first) if by_state else [] for r in routines]
    second = [jacobian(r.outputs, r.second) if by_map else [] for r in routines[:-1]] + [[ZERO]]
    return [r._replace(outputs=outputs) for r, outputs in zip(2 * routines, first + second)]


def pack_residual(residual: Residual, by_state: bool = False, by_map: bool = False) -> Sampled:
    """It may be linearised only by what is asked for here, as derivatives are slow to compile."""
    pairs = [(Routine(list(i.outputs.values()), i.state, i.geometry), b) for i, b in residual.parts]
    routines, blocks = map(list, zip(*pairs, _describe_viscosity(residual)))
    regions, starts = [], np.zeros(3, dtype=int)
    for routine, block in zip(routines, blocks):
        points, rows = round_up(block.points), [len(routine[k]) for k in (1, 2, 0)]
        firsts = dict(zip(("state", "geometry", "output"), starts))
        counts = dict(zip(("states", "geometries", "outputs"), rows))
        regions.append(Region(points=points, **counts, **firsts))
        starts = starts + points * np.array(rows)
    routines += _differentiate(routines, by_state, by_map)
    bending = {} if residual.nodes is None else _list_bending(residual)
    if bending:
        shape, unit = residual.terms["shape"], ["x", "y"]
        routines += [Routine(shape, unit), Routine(jacobian(shape, unit), unit)]
    diffusion, width = residual.diffusion, round_up(residual.size)
    modes, maps = diffusion.local.shape[2], blocks[0].geometry.shape[2] - 1
    local = np.zeros((len(diffusion.heights), residual.size, modes))
    np.add.at(local, diffusion.source, diffusion.local)
    tests = [block.test.T.reshape(-1, block.points, residual.size) for block in blocks[:-1]]
    # The room for the derivatives also serves one cell's local α.
    slopes = max(width, *(r.points * max(r.states, r.geometries) * r.outputs for r in regions))
    columns, shaped = modes + by_map * (1 + maps), bending.get("shaped", 0)
    sizes = [starts[1], starts[0], starts[2], columns * width, slopes, columns * starts[2]]
    sizes += [8 * shaped, by_map * bool(shaped) * maps * starts[1]]
    places = [f"{name}_at" for name in "state output frozen slopes tangents nodes moves".split()]
    return Sampled(
        code=compile_routines(routines),
        regions=regions,
        count=len(regions),
        modes=modes,
        maps=maps,
        size=residual.size,
        width=width,
        states=starts[0],
        geometries=starts[1],
        outputs=regions[-1].output,
        cells=len(local),
        state=_join([block.state for block in blocks]),
        geometry=_join([block.geometry for block in blocks]),
        test=pad(np.concatenate([pad(test, 1).reshape(-1, residual.size) for test in tests])),
        local=pad(local.swapaxes(1, 2)),
        **bending,
        **dict(zip([*places, "room"], np.cumsum(sizes).tolist())),
    )


@part
def add_bending(sampled: Sampled, shaped: Reals, geometry: Reals) -> None:
    """Add to the `geometry` what the `shaped` nodes make of it."""
    for row in range(sampled.bent):
        value = 0.0
        for k in range(row * sampled.reach, (row + 1) * sampled.reach):
            value += sampled.weights[k] * shaped[sampled.index[k]]
        geometry[sampled.rows[row]] += value


@part
def bind_residual(sampled: Sampled, mu: Reals, affine: Reals, work: Reals) -> None:
    """Put the geometry of the map with the weights `affine` = (1, a) at the start of `work`."""
    sum_rows(work, sampled.geometry, affine, 1 + sampled.maps, sampled.geometries)
    if not sampled.shaped:
        return
    nodes = work + sampled.nodes_at
    shaped = nodes + 2 * sampled.shaped
    sum_rows(nodes, sampled.nodes, affine, 1 + sampled.maps, 2 * sampled.shaped)
    for column in range(0, 2 * sampled.shaped, LANES):
        store(nodes, column, clip(load(nodes, column), 0.0, 1.0))
    run_routine(sampled.code, 3 * sampled.count, nodes, nodes, shaped, mu, sampled.shaped)
    add_bending(sampled, shaped, work)


@part
def evaluate_residual(sampled: Sampled, mu: Reals, alpha: Reals, work: Reals, out: Reals) -> None:
    """Fill `out` (width,), after `bind_residual`."""
    state, outputs = work + sampled.state_at, work + sampled.output_at
    frozen = work + sampled.frozen_at
    sum_rows(state, sampled.state, alpha, sampled.modes, sampled.states)
    for number in range(sampled.count):
        at = sampled.regions[number]
        first, second = state + at.state, work + at.geometry
        run_routine(sampled.code, number, first, second, outputs + at.output, mu, at.points)
    sum_rows(out, sampled.test, outputs, sampled.outputs, sampled.width)
    sum_rows(
        frozen,
        sampled.local,
        outputs + sampled.outputs,
        sampled.cells,
        sampled.modes * sampled.width,
    )
    add_rows(out, frozen, alpha, sampled.modes, sampled.width)
