"""A named side of a mesh, in order and with its outward normals.

A side that is a curve has a coordinate s from 0 to 1, in proportion to its length. A closed one
starts at its sharpest corner, or else at its rightmost point, and runs anticlockwise. An open one
runs from left to right, or upwards if it is steep. ∫ q n ds is the trapezoidal rule, as in solvers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...errors import InputError
from ...types import Array
from ..boundaries import Stations
from .cells import find_parity, find_twins, span_polygons, split_cells, split_faces
from .mesh import Mesh
from .simplices import SMOOTH, list_opposite_faces
from .sites import Sites, build_rows


@dataclass(frozen=True, eq=False)
class MeshSide:
    """The `Boundary` with these `facets` (f, v), which are simplices, each of one of the `cells`.

    A station's s is its weights (1, k, v) in its facet. `signs` (f,) turn the facets' normals
    outwards, and `joints` (f + 1,) are the values of s between them. `shift(mu, points)` gives the
    moves (n, k, axes) of some of the mesh's points, and `slopes` their derivatives (P, n, k, axes).
    """

    sites: Sites
    facets: Array
    cells: Array
    signs: Array
    joints: Array
    shift: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]

    def _require_curve(self) -> None:
        if self.facets.shape[1] != 2:
            raise InputError("this side is no curve, so it has no coordinate s; leave that out")

    def pick(self, s: Array | None, joints: Array) -> Stations:
        count, width = self.facets.shape
        if s is not None:
            self._require_curve()
            facet = self.joints[1:-1].searchsorted(s)
            return self._build_stations(facet, s)
        if self.sites.in_cells:
            return Stations(np.arange(count)[None], np.full((1, count, width), 1 / width))
        first = np.unique(self.facets, return_index=True)[1]
        facet, corner = np.divmod(np.sort(first) if width == 2 else first, width)
        return Stations(facet[None], np.eye(width)[corner][None])

    def _build_stations(self, facet: Array, s: Array) -> Stations:
        share = ((s - self.joints[facet]) / np.diff(self.joints)[facet]).clip(0, 1)
        return Stations(facet[None], np.column_stack([1 - share, share])[None])

    def build_rule(self, joints: Array, ends: Array, degree: int, moves: Array | None) -> Stations:
        count, width = self.facets.shape
        facet = np.repeat(np.arange(count), width)
        if ends[0] == 0 and ends[1] == 1:
            return Stations(facet[None], np.tile(np.eye(width), (1, count, 1)))
        self._require_curve()
        return self._build_stations(facet, np.repeat(self.joints.clip(*ends), 2)[1:-1])

    def build_stencil(self, facet: Array, weights: Array) -> csr_array:
        """From values at the sites to stations. A facet has the value of its cell, if that has."""
        if self.sites.in_cells:
            return build_rows(self.cells[facet.T], np.ones(facet.size), len(self.sites))
        return build_rows(self.facets[facet[0]], weights[0], len(self.sites))

    def place(self, stations: Stations, mu: Array) -> Array:
        corners = self.facets[stations.facet[0]]
        points = self.sites.mesh.points[corners] + self.shift(mu, corners)
        return np.einsum("kv,nkva->ank", stations.s[0], points)

    def move(self, stations: Stations, mu: Array) -> Array:
        slopes = self.slopes(mu, self.facets[stations.facet[0]])
        return np.einsum("kv,pnkva->pank", stations.s[0], slopes)

    def weigh(self, points: Array, degree: int, moves: Array | None = None) -> Array:
        width = self.facets.shape[1]
        if width != len(points):
            raise InputError("this side is the rim of a curve or surface, so it has no normal")

        def list_edges(points: Array) -> Array:
            corners = np.moveaxis(points, -3, -1).reshape(*points.shape[:-3], -1, width, width)
            return corners[..., 1:, :] - corners[..., :1, :]

        edges = list_edges(points)
        if moves is None:
            normals = _span(edges, edges)
        else:
            changes = list_edges(moves)
            normals = (width > 1) * _span(changes, edges) + (width > 2) * _span(edges, changes)
        normals = normals.reshape(*normals.shape[:-2], -1, len(self.signs), width)
        return np.moveaxis(np.repeat(normals * self.signs[:, None], width, -2), -1, -3) / width


def _span(first: Array, second: Array) -> Array:
    """The normals times the sizes of facets, whose edges (..., v - 1, v) are given twice."""
    if first.shape[-1] == 3:
        return np.cross(first[..., 0, :], second[..., 1, :]) / 2
    if first.shape[-1] == 2:
        return first[..., 0, ::-1] * [1, -1]
    return np.ones((*first.shape[:-2], 1))


def list_facets(mesh: Mesh, name: str) -> tuple[Array, Array, Array, Array]:
    """The `facets`, `cells`, `signs` and `joints` of a `MeshSide`."""
    rows, simplices = mesh.sides[name], mesh.simplices
    points, corners = simplices.points, simplices.corners
    is_part = mesh.dimension < points.shape[1] and (rows >= 0).sum(axis=1).min() > mesh.dimension
    if is_part:
        facets = split_cells(points, rows, mesh.dimension)[0]
    else:
        facets = split_faces(rows)[0] if mesh.dimension == 3 else rows
    facets = facets[np.sort(np.unique(np.sort(facets), axis=0, return_index=True)[1])]
    if facets.shape[1] == 2:
        facets = _order_segments(points, facets)
    near = np.flatnonzero(np.isin(corners, facets).sum(axis=1) >= facets.shape[1])
    known = corners[near, None] if is_part else list_opposite_faces(corners[near])
    both = np.sort(np.vstack([known.reshape(-1, facets.shape[1]), facets]))
    _, first, numbers = np.unique(both, axis=0, return_index=True, return_inverse=True)
    row, face = np.divmod(first[numbers.ravel()[-len(facets) :]], known.shape[1])
    simplex, edges = near[row], points[facets[:, 1:]] - points[facets[:, :1]]
    signs, lengths = np.ones(len(facets)), np.ones(len(facets))
    if is_part and facets.shape[1] == points.shape[1]:
        signs = _turn_inwards(mesh)[simplex] * _compare_turns(facets, corners[simplex])
    elif facets.shape[1] == points.shape[1]:
        inside = points[corners[simplex]].mean(axis=1) - points[facets[:, 0]]
        signs = -np.sign((_span(edges, edges) * inside).sum(axis=1))
        # A side within the mesh has no outside: a curve's normal is to its right as s rises.
        signs[simplices.neighbours[simplex, face] >= 0] = 1
    if facets.shape[1] == 2:
        lengths = np.linalg.norm(edges[:, 0], axis=1)
    return facets, mesh.owners[simplex], signs, np.r_[0, lengths.cumsum() / lengths.sum()]


def _compare_turns(first: Array, second: Array) -> Array:
    return 1 - 2 * (find_parity(first) != find_parity(second))


def _turn_inwards(mesh: Mesh) -> Array:
    """Signs for the simplices of a curve or surface, whose normals then point into its body.

    A force on it is then that on the wall of a mesh around it. A flat one keeps its cells' turn.
    """
    points, corners = mesh.simplices.points, mesh.simplices.corners
    faces, count = list_opposite_faces(corners), len(corners)
    turns = ((find_parity(faces) + np.arange(corners.shape[1])) % 2).ravel()
    twins = find_twins(faces.reshape(corners.size, -1))
    face = np.flatnonzero(twins >= 0)
    # Each simplex is in this graph twice, once turned over, and is joined to those that agree.
    ends = np.array([face, twins[face]]) // corners.shape[1]
    ends[1] += count * (turns[face] == turns[twins[face]])
    ends = np.hstack([ends, (ends + count) % (2 * count)])
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), (2 * count,) * 2)
    labels = connected_components(graph, directed=False)[1].reshape(2, count)
    signs, body = np.where(labels[0] <= labels[1], 1.0, -1.0), labels.min(axis=0)
    middles, edges = points[corners].mean(axis=1), points[corners[:, 1:]] - points[corners[:, :1]]
    centres = np.transpose(
        [np.bincount(body, z)[body] / np.bincount(body)[body] for z in middles.T]
    )
    volumes = np.bincount(body, signs * (_span(edges, edges) * (middles - centres)).sum(axis=1))
    return np.where(volumes[body] > 1e-9 * np.ptp(points) ** points.shape[1], -signs, signs)


def _order_segments(points: Array, segments: Array) -> Array:
    """The segments end to end: one curve after another, the longest first."""
    links: dict[int, list[int]] = defaultdict(list)
    for first, second in segments.tolist():
        links[first].append(second)
        links[second].append(first)
    curves = []
    for start in sorted(links, key=lambda point: len(links[point]) % 2 == 0):
        while links[start]:
            path = [start]
            while links[path[-1]]:
                path.append(links[path[-1]].pop())
                links[path[-1]].remove(path[-2])
            curves.append(_direct_curve(points, np.array(path)))
    curves.sort(key=lambda path: -np.linalg.norm(np.diff(points[path], axis=0), axis=1).sum())
    return np.vstack([np.column_stack([path[:-1], path[1:]]) for path in curves])


def _direct_curve(points: Array, path: Array) -> Array:
    if path[0] != path[-1]:
        chord = points[path[-1]] - points[path[0]]
        return path if chord[np.abs(chord).argmax()] > 0 else path[::-1]
    path = path[:-1] if span_polygons(points[None, path, :2])[0, 0] > 0 else path[:0:-1]
    steps = np.roll(points[path], -1, axis=0) - points[path]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    bends = np.minimum((steps * np.roll(steps, 1, axis=0)).sum(axis=1), SMOOTH).round(6)
    start = np.lexsort([points[path, 1], -points[path, 0], bends])[0]
    return np.r_[path[start:], path[: start + 1]]


def pair_periodic_facets(mesh: Mesh, first: str, second: str) -> tuple[Array, Array]:
    """The facets of two sides in matching order, or none if no shift takes one to the other."""
    a, b = mesh.sides[first], mesh.sides[second]
    here, there = (mesh.points[rows].mean(axis=1) for rows in (a, b))
    gaps, rows = KDTree(there - there.mean(axis=0)).query(here - here.mean(axis=0))
    lengths = np.linalg.norm(np.diff(mesh.points[a], axis=1)[:, 0], axis=1)
    return (a, b[rows]) if len(a) == len(b) and (gaps < 1e-4 * lengths).all() else (a[:0], b[:0])
