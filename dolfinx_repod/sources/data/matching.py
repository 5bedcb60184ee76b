"""Runs on different meshes, brought on to that of the most central one.

A moved mesh has the same cells, and its points are regressed. For a mesh of its own, the reference
is first moved into its shape; that is ours. Each side's points go to the like-named side: along a
curve at the same share of the length between two corners, and on a surface to the nearest place,
with sharp edges to sharp edges. The inside follows by radial basis functions (de Boer and others
2007), and the run is read there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from ...domain.domain import SLACK
from ...domain.meshes.mesh import Mesh
from ...domain.meshes.morphing import Morph
from ...domain.meshes.sides import list_facets
from ...domain.meshes.simplices import SMOOTH, Simplices, find_neighbours, list_opposite_faces
from ...domain.meshes.sites import Sites
from ...errors import InputError
from ...maps.meshes.geometry import unfold
from ...parameters.box import Box
from ...parameters.interpolation import interpolate
from ...parameters.pod import pod
from ...rounding import NOISE
from ...spaces.meshes.resampling import Resampler
from ...types import Array

_ANCHORS, _PROJECTIONS = 600, 3
"""The points of the sides that move the inside, and how often a surface's are projected."""
_CHECKED = 20_000
"""The sites at which a run's loss is measured."""


@dataclass(frozen=True, eq=False)
class Matching:
    """The runs' `meshes`, of which row `reference` is the `mesh`, and how that moves.

    `shifts` has its points' moves into the shape of each run that has cells of its own, and `hull`
    (·, axes) the corners of every shape's bounds.
    """

    meshes: Sequence[Mesh]
    reference: int
    mesh: Mesh
    shifts: dict[int, Array]
    hull: Array
    morph: Morph | None

    def transfer(self, row: int, values: Array, in_cells: bool) -> Array:
        """A run's `values` (its own sites, ...) at the reference's sites."""
        if row not in self.shifts:
            return values
        own, sites = self.meshes[row], Sites(self.mesh, in_cells)
        targets = self.mesh.simplices.interpolate(self.mesh.points + self.shifts[row], sites.places)
        places = own.simplices.locate(targets - own.origin, 0.0)[0]
        stencil = Resampler(Sites(own, in_cells), own.simplices).build_stencil(places)
        return stencil.limit(values[stencil.sources])

    def measure_loss(self, row: int, values: Array, in_cells: bool) -> Array:
        """The mean (D,) by which a run's `values` are off, after `transfer`, at its own sites."""
        moved = self.mesh.move(self.mesh.points + self.shifts[row])
        some = np.random.default_rng(0).permutation(len(values))[:_CHECKED]
        targets = Sites(self.meshes[row], in_cells).points[some] - moved.origin
        stencil = Sites(self.mesh, in_cells).build_stencil(moved.simplices.locate(targets, 0.0)[0])
        back = stencil @ self.transfer(row, values, in_cells).reshape(stencil.shape[1], -1)
        return np.abs(back.reshape(-1, *values.shape[1:]) - values[some]).mean(axis=(0, 1))

    def measure_misplacement(self, row: int, values: Array, in_cells: bool) -> Array:
        """The mean (D,) by which a run's transferred `values` are off where the others put them."""
        assert self.morph is not None
        fit, sites = self.morph.fit, Sites(self.mesh, in_cells)
        points = self.mesh.points + self.morph.modes @ fit(fit.centres[row, None])[0]
        guessed = points + self.morph.modes @ np.nan_to_num(fit.leave_one_out_errors[row])
        some = np.random.default_rng(0).permutation(len(values))[:_CHECKED]
        moved, places = self.mesh.move(points), sites.places.pick(some)
        targets = self.mesh.simplices.interpolate(guessed - moved.origin, places)
        stencil = sites.build_stencil(moved.simplices.walk(targets, places.simplex))
        change = (stencil - sites.build_stencil(places)) @ values.reshape(len(values), -1)
        return np.abs(change.reshape(-1, values.shape[-1])).mean(axis=0)


def match_meshes(meshes: Sequence[Mesh], box: Box, unit: Array) -> Matching:
    """For the runs at `unit` (n, P). Each mesh is asked for once, and is not kept."""
    reference = int(np.linalg.norm(unit - 0.5, axis=1).argmin())
    mesh, moves, own = _check(meshes[reference], reference), [], []
    for row in range(len(meshes)):
        other = _check(meshes[row], row)
        if (other.dimension, other.points.shape[1]) != (mesh.dimension, mesh.points.shape[1]):
            raise InputError(f"the meshes of runs {reference} and {row} differ in dimension")
        if other.crs != mesh.crs:
            raise InputError(f"run {row} is in {other.crs}, and run {reference} in {mesh.crs}")
        if other is mesh:
            moves.append(np.zeros(mesh.points.shape[1]))
        elif other.points.shape == mesh.points.shape and np.array_equal(other.cells, mesh.cells):
            moves.append(other.points - mesh.points)
        else:
            moves.append(_move_into(mesh, other, row))
            own.append(row)
    shapes = (mesh.points + move for move in moves)
    hull = np.vstack([[points.min(axis=0), points.max(axis=0)] for points in shapes])
    morph = None
    if max(np.abs(move).max() for move in moves) > SLACK * np.ptp(mesh.points, axis=0).max():
        flat = np.transpose([np.broadcast_to(move, mesh.points.shape).ravel() for move in moves])
        modes, _, weights = pod(flat, tolerance=NOISE**2)
        fit = interpolate(unit, weights)
        slack = np.median([np.abs(modes @ miss).max() for miss in fit.leave_one_out_errors])
        morph = Morph(modes.reshape(*mesh.points.shape, -1), fit, box, float(slack))
    return Matching(meshes, reference, mesh, {row: moves[row] for row in own}, hull, morph)


def _check(mesh: object, row: int) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh[{row}] must be a Mesh, not {mesh!r:.60}")
    return mesh


def _list_walls(mesh: Mesh) -> dict[str, Array]:
    """The facets of each named side, and of all that bounds the mesh but has no name."""
    walls = {name: list_facets(mesh, name)[0] for name in mesh.sides}
    for name in (whole := mesh.strip_sides()).sides:
        facets = list_facets(whole, name)[0]
        named = {frozenset(row) for rows in walls.values() for row in rows.tolist()}
        rest = facets[[frozenset(row) not in named for row in facets.tolist()]]
        walls |= {f"the rest of the {name}": rest} if len(rest) else {}
    return dict(sorted(walls.items(), key=lambda wall: -wall[1].shape[1]))


def _move_into(mesh: Mesh, other: Mesh, row: int) -> Array:
    """The moves (points, axes) that give the `mesh` the `other` one's shape."""
    ours, theirs = _list_walls(mesh), _list_walls(other)
    if set(ours) != set(theirs):
        raise InputError(
            f"run {row} has the sides {', '.join(theirs)}, but the others have {', '.join(ours)}"
        )
    points, (old, new) = mesh.points, (np.ptp(z.points, axis=0) for z in (mesh, other))
    guess = other.origin + (points - mesh.origin) * np.divide(new, old, 1 + 0 * old, where=old > 0)
    moved, fixed = guess.copy(), np.unique(np.concatenate([z.ravel() for z in ours.values()]))
    projected, same = {}, True
    for name, facets in ours.items():
        wall = Simplices(other.points - other.origin, theirs[name], find_neighbours(theirs[name]))
        own = np.unique(facets)
        sags = _find_sags(Simplices(points - mesh.origin, facets, find_neighbours(facets)), wall)
        local = points[own] - other.origin
        same &= np.abs(_project(wall, local) - local).max() <= sags
        projected[name] = own, wall
    if same and np.abs(new - old).max() <= 1e-2 * old.max():
        return np.zeros_like(points)
    for name, facets in ours.items():
        if facets.shape[1] == 2 and _slide(guess, facets, other.points, theirs[name], moved):
            del projected[name]
    pairs = [*projected.values()]
    for name, (_, wall) in projected.items():
        pairs += _pair_ridges(Simplices(guess, ours[name], find_neighbours(ours[name])), wall)
    pairs.sort(key=lambda pair: -pair[1].dimension)
    for _ in range(_PROJECTIONS):
        for own, wall in pairs:
            moved[own] = other.origin + _project(wall, moved[own] - other.origin)
    anchors = np.unique(points[fixed], axis=0, return_index=True)[1]
    anchors = fixed[anchors[np.random.default_rng(0).permutation(len(anchors))[:_ANCHORS]]]
    local = points - mesh.origin
    follow = RBFInterpolator(local[anchors], (moved - guess)[anchors], kernel="linear")
    inner = np.setdiff1d(np.arange(len(points)), fixed)
    moved[inner] += follow(local[inner]) if len(inner) else 0
    return moved - points


def _pair_ridges(ours: Simplices, theirs: Simplices) -> list[tuple[Array, Simplices]]:
    """Our points on a wall's sharp edges and rims, and their edges; then likewise the corners.

    On a coarse mesh a smooth wall has sharp edges by chance, but the other has not as many.
    """
    if not ours.dimension:
        return []
    ridges = []
    for wall in (ours, theirs):
        is_sharp = unfold(wall, wall.points[:, :0]).neighbours < 0
        faces = np.unique(np.sort(list_opposite_faces(wall.corners)[is_sharp]), axis=0)
        if not len(faces):
            return []
        joins = find_neighbours(faces) if wall.dimension > 1 else np.full(faces.shape, -1)
        ridges.append(Simplices(wall.points, faces, joins))
    if not 2 / 3 < ridges[0].sizes.sum() / ridges[1].sizes.sum() < 3 / 2:
        return []
    return [(np.unique(ridges[0].corners), ridges[1]), *_pair_ridges(*ridges)]


def _project(wall: Simplices, points: Array) -> Array:
    return wall.interpolate(wall.points, wall.locate(points, 0.0)[0])


def _find_sags(*walls: Simplices) -> float:
    """How far apart two meshes of one smooth wall may be: about length · angle / 8 for each."""
    total = SLACK * np.ptp(walls[0].points)
    for wall in walls:
        simplex, face = np.nonzero(wall.neighbours >= 0)
        if wall.dimension and len(simplex):
            beside = wall.points[wall.corners[wall.neighbours[simplex, face]]].mean(axis=1)
            weights = wall.weigh(beside, simplex)
            level = np.einsum("kj,kja->ka", weights, wall.points[wall.corners[simplex]])
            heights = np.linalg.norm(beside - level, axis=1)
            lengths = np.linalg.norm(beside - wall.points[wall.corners[simplex, face]], axis=1)
            total += heights[heights < lengths / 5].max(initial=0) / 3
    return total


def _split_curves(points: Array, segments: Array) -> list[list[Array]]:
    """Ordered `segments` as curves, each a list of its smooth arcs."""
    curves = []
    for rows in np.split(segments, 1 + np.flatnonzero(segments[1:, 0] != segments[:-1, 1])):
        path = np.r_[rows[:, 0], rows[-1, 1]]
        steps = np.diff(points[path], axis=0)
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        ends = [0, *1 + np.flatnonzero((steps[1:] * steps[:-1]).sum(axis=1) < SMOOTH), len(steps)]
        curves.append([path[start : end + 1] for start, end in zip(ends, ends[1:])])
    return curves


def _slide(points: Array, segments: Array, theirs: Array, others: Array, moved: Array) -> bool:
    """Put the points of some curves on the `others`, in `moved`; unless their corners differ."""
    curves, rivals = _split_curves(points, segments), _split_curves(theirs, others)
    pairs: list[tuple[Array, Array]] = []
    for arcs in curves:
        options = [
            rival[k:] + rival[:k]
            for rival in rivals
            if len(rival) == len(arcs)
            for k in range(len(rival) if rival[0][0] == rival[-1][-1] else 1)
        ]
        options += [
            [arc[::-1] for arc in rival[::-1]] for rival in options if rival[0][0] != rival[-1][-1]
        ]
        if not options:
            return False
        starts = points[[arc[0] for arc in arcs]]
        gaps = [np.abs(theirs[[arc[0] for arc in rival]] - starts).sum() for rival in options]
        pairs += zip(arcs, options[np.argmin(gaps)])
    for arc, rival in pairs:
        lengths = [
            np.r_[0, np.linalg.norm(np.diff(z, axis=0), axis=1).cumsum()]
            for z in (points[arc], theirs[rival])
        ]
        old, new = (length / length[-1] for length in lengths)
        moved[arc] = np.transpose([np.interp(old, new, line) for line in theirs[rival].T])
    return True
