"""A mesh's `shape` as a `Morph`, unless it folds somewhere in the parameter box.

The points that the shape moves are found at many parameters. POD gives the modes of their moves,
whose weights are regressed; that is exact if the shape is linear in its parameters. A side that is
not named stays, but follows an end that it shares with one that moves. The inside follows all the
sides by Laplace's equation. This is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from ..domain.meshes.domain import MeshDomain
from ..domain.meshes.extension import build_extension
from ..domain.meshes.mesh import Mesh
from ..domain.meshes.morphing import Morph
from ..domain.meshes.walls import Walls, find_corners
from ..errors import InputError
from ..parameters import designs
from ..parameters.box import Box
from ..parameters.pod import pod
from ..parameters.regression import regress
from ..rounding import NOISE
from ..symbolic.formula import Formula, name_values
from ..symbolic.table_reads import TableReads
from ..symbolic.tape import evaluate
from ..types import Array
from .shapes import PINCHED, cover_ranges
from .tracer import Tracer
from .types import Function

_SAMPLES, _MOST_SAMPLES = 12, 600
"""The first samples for each parameter. They are doubled until the moves are known to `NOISE`."""
_ROUGHEST = 1e-3
"""The share of its largest move by which a shape may be missed, with the most samples."""


def move_mesh(domain: MeshDomain, shape: object, tracer: Tracer) -> MeshDomain:
    """The `domain` under the user's `shape`."""
    mesh, box = domain.mesh, tracer.box
    parts = [(points, tracer.trace_move(function)) for points, function in _list_parts(mesh, shape)]
    held = np.unique(np.concatenate([points for points, _ in parts]))
    morph = _fit_moves(partial(_move_points, mesh, parts, held, box), box)
    morph = replace(morph, modes=_follow_sides(mesh, held, morph.modes))
    hull = np.concatenate([[z.min(axis=0), z.max(axis=0)] for z in _check_folds(mesh, morph)])
    bounds = MeshDomain.of(domain.sites, None, hull=np.r_[hull, mesh.points]).bounds
    return replace(domain, bounds=np.r_[bounds, domain.bounds[2:]], morph=morph)


def _list_parts(mesh: Mesh, shape: object) -> list[tuple[Array, Function]]:
    """The numbers of some points, and the function that moves them."""
    if callable(shape):
        return [(np.unique(mesh.simplices.corners), shape)]
    known = f"the mesh's sides are {', '.join(mesh.sides)}"
    if not (isinstance(shape, Mapping) and shape and all(map(callable, shape.values()))):
        raise InputError(
            f"shape must be a function of (x, y, mu), or a dict of those by side, not {shape!r:.60}"
        )
    for name in (name for name in shape if name not in mesh.sides):
        raise InputError(f"the shape moves {name!r:.60}, which is no side; {known}")
    return [(np.unique(mesh.sides[name]), function) for name, function in shape.items()]


def _move_points(
    mesh: Mesh, parts: list[tuple[Array, list[Formula]]], held: Array, box: Box, unit: Array
) -> Array:
    """The moves (held, 2, n) at `unit` (n, P)."""
    mu, moves = box.from_unit(unit), np.full((len(held), 2, len(unit)), np.nan)
    for points, formulas in parts:
        places, rows = mesh.points[points, :, None], held.searchsorted(points)
        inputs = {"x": places[:, 0], "y": places[:, 1], **name_values("mu", mu.T)}
        TableReads(formulas).check(inputs, " in the shape")
        with np.errstate(all="ignore"):
            found = evaluate(formulas, inputs).swapaxes(0, 1) - places + 0 * unit.sum(axis=1)
        torn = np.abs(found - moves[rows]) > NOISE * np.ptp(mesh.points)
        for fault, wrong in (
            ("is not finite", ~np.isfinite(found)),
            ("tears two sides apart", torn),
        ):
            for row, _, column in np.argwhere(wrong)[:1]:
                raise InputError(
                    f"the shape {fault} {_describe(places[row, :, 0], box, mu[column])}"
                )
        moves[rows] = found
    return moves


def _describe(point: Array, box: Box, mu: Array) -> str:
    return f"at x={point[0]:.6g}, y={point[1]:.6g}" + f" for {box.describe(mu)}" * bool(len(box))


def _fit_moves(move: Callable[[Array], Array], box: Box) -> Morph:
    """The morph of the points that `move` gives."""
    count = _SAMPLES * len(box)
    while True:
        inside = designs.scatter_points(count, len(box), seed=13, margin=0.05)
        unit = np.r_[cover_ranges(box)[:1], inside]
        moves = move(unit := np.unique(unit, axis=0) if len(box) else unit[:1])
        modes, _, weights = pod(moves.reshape(-1, len(unit)), tolerance=(NOISE / 10) ** 2)
        if not modes.size:
            modes, weights = np.zeros((2 * len(moves), 1)), np.zeros((len(unit), 1))
        morph = Morph(modes.reshape(len(moves), 2, -1), regress(unit, weights), box, 0.0)
        unseen = cover_ranges(box)
        miss = np.abs(morph.modes @ morph.fit(unseen).T - move(unseen)).max()
        if miss <= NOISE * np.abs(moves).max() or 2 * count > _MOST_SAMPLES:
            break
        count *= 2
    if miss > _ROUGHEST * np.abs(moves).max():
        raise InputError(
            "the shape does not move each point smoothly with the parameters; "
            "move a corner's own point, and the others with it"
        )
    return replace(morph, slack=2 * miss)


def _follow_sides(mesh: Mesh, held: Array, modes: Array) -> Array:
    """The modes (points, 2, S) of all points, from those of the `held` ones."""
    whole = np.zeros((len(mesh.points), *modes.shape[1:]))
    is_held = np.zeros(len(mesh.points), bool)
    whole[held], is_held[held] = modes, True
    rim = mesh.strip_sides()
    walls = Walls(rim, [*rim.sides], find_corners(rim, [*rim.sides], [mesh.points]))
    for _, nodes, knots, _, _ in walls.curves:
        known = np.flatnonzero(is_held[nodes] | np.isin(knots, knots[[0, -1]]))
        columns = whole[nodes[known]].reshape(len(known), -1).T
        moves = np.transpose([np.interp(knots, knots[known], z) for z in columns])
        whole[nodes] = moves.reshape(-1, *modes.shape[1:])
    held = np.union1d(held, mesh.boundary)
    return build_extension(mesh.simplices.points, mesh.simplices.corners, held)(whole[held])


def _check_folds(mesh: Mesh, morph: Morph) -> Array:
    """The points (n, points, 2) at the parameters that were tried, if no triangle turns over."""
    box, corners = morph.box, mesh.simplices.corners

    def span(points: Array) -> Array:
        first, second, third = (points @ [1, 1j]).T[corners.T]
        return ((second - first).conj() * (third - first)).imag.T

    def measure(mu: Array) -> Array:
        """Each triangle's area (n, triangles), over that in the user's mesh."""
        return span(mesh.simplices.points + morph.shift(mu, np.s_[:])) / areas

    areas = span(mesh.simplices.points)
    unit = cover_ranges(box, measure)
    worst = unit[measure(box.from_unit(unit)).min(axis=1).argmin()]
    if len(box):
        least = minimize(
            lambda z: measure(box.from_unit(z[None])).min(),
            worst,
            bounds=[(0, 1)] * len(box),
            options={"maxiter": 5},
        )
        worst = least.x
    shares = measure(mu := box.from_unit(worst[None]))[0]
    if shares.min() < PINCHED:
        place = _describe(mesh.points[corners[shares.argmin()]].mean(axis=0), box, mu[0])
        raise InputError(f"the shape folds the mesh {place}; narrow the ranges, or move more of it")
    return mesh.points + morph.shift(box.from_unit(unit), np.s_[:])
