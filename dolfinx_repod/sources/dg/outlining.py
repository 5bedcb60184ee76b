"""A new `CurvedMesh` from a metric. The walls are divided here, and Gmsh fills the inside.

Each facet of a wall has unit length in the metric, unless the wall would turn too far along it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...errors import InputError, NumericalError
from ...spaces.triangles import triangle
from ...spaces.triangles.curved.mesh import CurvedMesh
from ...spaces.triangles.metric import build_metric, build_vertex_average, count_cells, limit_slope
from ...types import Array
from .remeshing import run_gmsh

_TURN = 0.25
"""The most that a wall turns along a facet, in radians. A parabola then misses it by 1e-5 radii."""
_TIP_SIZE, _TIP_GRADING = 0.1, 0.5
"""The size of the cells at a tip, over that of an even mesh, and their growth with the distance.
The lift of a symmetric flow is then about four times less."""
_GRADING = 0.4
"""The steepest change of the facets' length along a wall."""


def fill_walls(background: CurvedMesh, metric: Array, tips: bool = True) -> CurvedMesh:
    """Triangles of unit size in the `metric` (vertices, 2, 2), which is given on `background`."""
    metric = _refine_tips(background, metric) if tips else metric
    for factor in (1.0, 1.05):  # Gmsh fails now and then, on points that happen to lie in a row
        with suppress(NumericalError):
            return _fill(background, factor * metric)
    return _fill(background, metric / 1.05)


def _fill(background: CurvedMesh, metric: Array) -> CurvedMesh:
    """One try of `fill_walls`: join the walls' new facets into loops, and let Gmsh fill those."""
    domain, walls = background.domain, background.domain.walls
    facets: dict[tuple[int, float], tuple[tuple[int, float], float, float]] = {}
    for curve, c in zip(walls.curves, _divide_walls(background, metric)):
        # An end is known by its point of the user's mesh, which the next curve shares.
        names = [
            (int(curve.nodes[0]), 0.0),
            *((-1, z) for z in c[1:-1]),
            (int(curve.nodes[-1]), 0.0),
        ]
        names, c = (names, c) if curve.sign > 0 else (names[::-1], c[::-1])
        facets.update(zip(names, zip(names[1:], c, c[1:])))
    loops = []
    while facets:
        loops.append([facets.pop(next(iter(facets)))])
        while loops[-1][-1][0] in facets:
            loops[-1].append(facets.pop(loops[-1][-1][0]))
    marks = [np.array([facet[1:] for facet in loop]) for loop in loops]
    outlines = [domain.to_scaled(walls.position(z[:, 0]).T).T for z in marks]
    areas = np.array(
        [(z[:, 0] * (np.roll(z[:, 1], -1) - np.roll(z[:, 1], 1))).sum() for z in outlines]
    )
    if (areas > 0).sum() != 1:
        raise NumericalError("the mesh is in several parts, which Gmsh is not given")
    order = np.argsort(-areas, kind="stable")
    sizes = np.array([len(marks[k]) for k in order])
    outline, first = np.vstack([outlines[k] for k in order]), np.arange(sizes.sum())
    points, cells = run_gmsh(background, metric, outline=outline, sizes=sizes)
    second = np.concatenate([np.roll(z, -1) for z in np.split(first, sizes.cumsum()[:-1])])
    try:
        edges = np.c_[first, second] + 1  # Gmsh counts from one, and the outline comes first
        return CurvedMesh.of(
            domain, points[:, :2], cells, edges, np.vstack([marks[k] for k in order])
        )
    except InputError as error:
        raise NumericalError(f"Gmsh made no valid mesh: {error}") from None


def _refine_tips(background: CurvedMesh, metric: Array) -> Array:
    """The metric with small and even cells round each tip.

    The flow is singular there, and uneven cells at a trailing edge make a lift of their own.
    """
    lengths, tips = background.domain.lengths, background.tips
    physical = metric / np.outer(lengths, lengths)
    # The metric is singular there too, and would ask for smaller cells on each new mesh.
    counts = count_cells(background, metric) * background.domain.measure_density(
        background.points[tips]
    )
    for tip, size in zip(tips, _TIP_SIZE * np.sqrt(lengths.prod() / counts)):
        distances = np.linalg.norm((background.points - background.points[tip]) * lengths, axis=1)
        values, vectors = np.linalg.eigh(physical)
        wanted = (size + _TIP_GRADING * distances) ** -2
        most = np.where(distances < size / _TIP_SIZE, size**-2, np.inf)
        values = values.clip(wanted[:, None], most[:, None])
        physical = (vectors * values[:, None]) @ vectors.swapaxes(1, 2)
    return physical * np.outer(lengths, lengths)


def _divide_walls(background: CurvedMesh, metric: Array) -> Iterator[Array]:
    """The c of the new vertices on each curve."""
    domain, outer = background.domain, background.twins < 0
    known, first = np.unique(background.marks[outer], return_index=True)
    tensors = metric[background.cells[:, triangle.FACET_ENDS][outer].ravel()[first]]
    along = domain.walls.position(known, 1) / domain.lengths
    rates = np.einsum("ki,kij,kj->k", along, tensors, along) / np.square(along).sum(axis=1)
    for curve in domain.walls.curves:
        c = np.union1d(curve.knots, known[(known > curve.knots[0]) & (known < curve.knots[-1])])
        c = np.interp(np.arange(4 * len(c) - 3) / 4, np.arange(len(c)), c)
        tangents, bends = (domain.walls.position(c, k) / domain.lengths @ [1, 1j] for k in (1, 2))
        speeds = np.abs(tangents)
        s = np.append(0, np.cumsum(np.diff(c) * (speeds[1:] + speeds[:-1]) / 2))
        counts = np.maximum(
            np.abs((bends / tangents).imag) / speeds / _TURN, 1 / np.interp(c, known, rates**-0.5)
        )
        counts = 1 / limit_slope(s, 1 / counts, _GRADING, False)
        counts = np.append(0, np.cumsum(np.diff(s) * (counts[1:] + counts[:-1]) / 2))
        yield np.interp(np.linspace(0, counts[-1], int(np.ceil(counts[-1])) + 1), counts, c)


def grade_evenly(background: CurvedMesh, cells: int, tips: bool = True) -> CurvedMesh:
    """About so many triangles, which are graded as those of the user's mesh are."""
    density = np.exp(build_vertex_average(background) @ np.log(background.density))
    hessians = density[:, None, None] * np.diag(np.square(background.domain.lengths))
    return fill_walls(background, build_metric(background, hessians, cells), tips)
