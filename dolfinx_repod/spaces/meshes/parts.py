"""Members on a mesh, cut into parts. See `spaces.parts`.

A member is linear between its sites and frames. So its peaks are at those, and an integral is a
weighted sum of them, by the rule that the solver itself would use.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from ...domain.meshes.clipping import clip
from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.sides import MeshSide
from ...domain.meshes.simplices import Places, list_blocks
from ...domain.meshes.sites import Sites, drop_columns
from ...errors import InputError
from ...maps.meshes.maps import MeshMaps
from ...types import Array
from ..parts import Query, Rule, Span
from ..protocol import POINTS_AT_ONCE, OnSites


class Source(OnSites, Protocol):
    """What the parts need of a `MeshSpace`."""

    @property
    def domain(self) -> MeshDomain: ...

    @property
    def maps(self) -> MeshMaps: ...

    def read_sites(self, alpha: Array, a: Array, sites: Array, frames: Array) -> Array: ...

    def blend(self, alpha: Array, a: Array, stencil: csr_array, times: Array) -> Array: ...

    def vary(
        self, alpha: Array, a: Array, slopes: Sequence[Array], stencil: csr_array, times: Array
    ) -> Array: ...


def _split_by_shape(domain: MeshDomain, query: Query, size: int) -> Iterator[tuple[Query, Sites]]:
    for part in query.split(1 if domain.moves else size):
        yield part, domain.deform(part.mu[0])


def _localise(domain: MeshDomain, sites: Sites, spans: Sequence[Span]) -> list[Span]:
    """Scaled `spans` of the first axes, measured from the mesh's origin."""
    starts, own = domain.bounds[: domain.dimension, 0] - sites.mesh.origin, []
    for span, start, length in zip(spans, starts, domain.lengths):
        ends = (start + length * np.array(span)).tolist()
        own.append((-np.inf, np.inf) if span == (0, 1) else tuple(ends) if np.ndim(span) else ends)
    return own


class Segments:
    """The `Pieces` along which `points` (d, 2, k) and the `state` (D, 2, k) are linear."""

    degree = 4

    def __init__(
        self, query: Query, columns: Array, line: Array, points: Array, state: Array
    ) -> None:
        self.query, self.columns, self.line, self.row = query, columns, line, line // len(columns)
        self.ends = points[len(query.problem.domain.axes) - 1]
        self._both = np.concatenate([points, state])

    def sample(self) -> Array:
        points, state = self.evaluate(np.s_[:], np.linspace(0, 1, 3)[:, None])
        return self.query.read(self.row, state, points)

    def evaluate(self, piece: Array | slice, shares: Array) -> tuple[Array, Array]:
        start, end = self._both[:, :1, piece], self._both[:, 1:, piece]
        both, axes = start + shares * (end - start), len(self.query.problem.domain.bounds)
        return both[:axes], both[axes:]


def cut_lines(space: Source, query: Query, places: Array) -> Iterator[Segments]:
    """Lines that miss the mesh are left out."""
    domain, cut = space.domain, _cut_across if space.domain.steady else _cut_series
    size = POINTS_AT_ONCE // max(len(domain.times), 64)
    for part, sites in _split_by_shape(domain, query, size // max(places.shape[1], 1)):
        yield from cut(space, part, sites, places)


def _cut_series(space: Source, query: Query, sites: Sites, places: Array) -> Iterator[Segments]:
    times, members = space.domain.times, query.members
    found, inside = space.domain.find_places(places, sites.mesh)
    for block in list_blocks(inside.sum(), POINTS_AT_ONCE // len(times)) if inside.any() else ():
        columns = np.flatnonzero(inside)[block]
        used, stencil = drop_columns(space.domain.sites.build_stencil(found.pick(columns)))
        values = space.read_sites(members.alpha, members.a, used, np.arange(len(times)))
        series = np.array([stencil @ member.reshape(len(used), -1) for member in values])
        state = np.moveaxis(series.reshape(-1, *values.shape[2:]), -1, 0)
        where = np.tile(places[:, columns], len(values))[..., None]
        points = np.array(np.broadcast_arrays(*where, times))
        pairs = (
            np.stack([z[..., :-1], z[..., 1:]], 1).reshape(len(z), 2, -1) for z in (points, state)
        )
        yield Segments(query, columns, np.repeat(np.arange(where.shape[1]), len(times) - 1), *pairs)


def _cut_across(space: Source, query: Query, sites: Sites, places: Array) -> Iterator[Segments]:
    domain, mesh, members = space.domain, sites.mesh, query.members
    if mesh.dimension < domain.dimension:
        raise InputError("a curve or surface has no lines along an axis; leave out the gauge")
    steps = np.linspace(0, 1, 9 if sites.in_cells else 2)  # values in cells bend within those
    shares = np.array([steps[:-1], steps[1:]])[:, None, :, None]
    for column, place in enumerate(places.T):
        spans = _localise(domain, sites, [*place[: domain.dimension - 1].tolist(), (0.0, 1.0)])
        whole, shards = clip(mesh.simplices, spans)
        simplex, ends = (whole, np.tile(np.eye(2), (len(whole), 1, 1))) if len(whole) else shards
        if not len(simplex):
            continue
        heights = ends @ mesh.points[mesh.simplices.corners[simplex], -1:]
        ends = np.take_along_axis(ends, heights.argsort(axis=1), axis=1)[:, :, None]
        weights = (ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, ends.shape[-1])
        at = Places(np.tile(np.repeat(simplex, len(steps) - 1), 2), weights)
        stencil, count = domain.sites.build_stencil(at), len(weights) // 2
        state = space.blend(members.alpha, members.a, stencil, np.zeros(len(weights)))
        state = state.reshape(len(state), 2, count, -1).transpose(3, 1, 0, 2)
        points = domain.pad(mesh.simplices.interpolate(mesh.points, at).reshape(2, count, -1), 0)
        line = np.repeat(np.arange(len(query.rows)), count)
        points = np.tile(points, len(query.rows))
        yield Segments(query, np.array([column]), line, points, state.reshape(len(state), 2, -1))


class Frames:
    """The `Patches` of one member: its frames, in which a local point is the number of a site."""

    steps = np.zeros((0, 1))

    def __init__(self, space: Source, query: Query) -> None:
        self._domain, self._sites = space.domain, space.domain.deform(query.mu[0]).points
        each = np.arange(len(self._sites)), np.arange(len(space.domain.times))
        self._values = space.read_sites(query.members.alpha, query.members.a, *each)[0]

    def sample(self) -> Iterator[tuple[Array, Array, Array]]:
        local, patch = np.indices(self._values.shape[:2])[:, None]
        yield local, *self.evaluate(patch[0], local)

    def confine(self, local: Array) -> Array:
        return local

    def evaluate(self, patch: Array, local: Array) -> tuple[Array, Array]:
        points = self._domain.pad(self._sites[local[0]], self._domain.times[patch])
        return points, np.moveaxis(self._values[local[0], patch], -1, 0)


def list_rules(space: Source, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
    domain = space.domain
    in_time = np.ones(1) if domain.steady else _weigh_frames(domain.times, spans[-1])
    frames, size = np.flatnonzero(in_time), POINTS_AT_ONCE // len(domain.sites) // len(in_time)
    for part, sites in _split_by_shape(domain, query, size):
        in_space = _weigh_sites(domain, sites, spans[: domain.dimension])
        used = np.flatnonzero(in_space)
        if not len(used):
            continue
        state = space.read_sites(part.members.alpha, part.members.a, used, frames)
        points = domain.pad(sites.points[used, None], domain.times[frames])
        points = np.broadcast_to(points, (len(points), len(used), len(frames)))
        weights = np.outer(in_space[used], in_time[frames]).reshape(-1, 1)
        state = state.reshape(len(state), len(weights), -1).T
        yield Rule(part.rows, points.reshape(len(points), -1, 1), state, weights)


def _weigh_frames(times: Array, span: Span) -> Array:
    """The integrals over a `span` of each frame's hat function, or their values at one time."""
    points, sizes = np.array([span]), np.ones(1)
    if isinstance(span, tuple):
        ends = times.clip(*span)
        points, sizes = (ends[1:] + ends[:-1]) / 2, np.diff(ends)
    frame, share = np.divmod(np.interp(points, times, np.arange(len(times))), 1)
    frames, weights = np.r_[frame, frame + 1].astype(int), np.r_[sizes * (1 - share), sizes * share]
    return np.bincount(frames, weights, len(times) + 1)[:-1]


def _weigh_sites(domain: MeshDomain, sites: Sites, spans: Sequence[Span]) -> Array:
    """The weights of the integral over the `spans`, per unit of the ranges' bounds."""
    ranged, mesh = [isinstance(span, tuple) for span in spans], sites.mesh
    if not any(ranged):
        places, inside = domain.find_places(np.array(spans)[:, None], mesh)
        return domain.sites.build_stencil(places).T @ inside.astype(float)
    unit = domain.lengths[: len(spans)][ranged].prod()
    if all(span == (0, 1) for span in spans):
        return sites.volumes / unit
    whole, shards = clip(mesh.simplices, _localise(domain, sites, spans))
    middles, sizes = shards.weigh_middles(mesh.simplices)
    simplex, sizes = np.r_[whole, middles.simplex], np.r_[mesh.simplices.sizes[whole], sizes] / unit
    if sites.in_cells and all(ranged):
        return np.bincount(mesh.owners[simplex], sizes, len(sites))
    even = np.full((len(whole), mesh.dimension + 1), 1 / (mesh.dimension + 1))
    return domain.sites.build_stencil(Places(simplex, np.vstack([even, middles.weights]))).T @ sizes


class SideTrace:
    """The `Trace` on a `side`, whose facets stay as they are. `s` is a station's weights."""

    degree, intervals = 1, np.array([[0.0, 1.0]])

    def __init__(self, space: Source, query: Query, side: MeshSide) -> None:
        self._space, self._side, self._time = space, side, query.time
        self._weights, self.joints = (query.members.alpha, query.members.a), side.joints[None]

    def move_joints(self, by_map: Array) -> Array:
        return np.zeros((by_map.shape[1], *self.joints.shape))

    def _find(self, facet: Array, s: Array) -> tuple[csr_array, Array]:
        return self._side.build_stencil(facet, s), np.full(facet.size, self._time)

    def evaluate(self, facet: Array, s: Array) -> Array:
        return self._space.blend(*self._weights, *self._find(facet, s)).transpose(2, 0, 1)

    def differentiate(self, facet: Array, s: Array, slopes: Sequence[Array]) -> Array:
        return self._space.vary(*self._weights, slopes, *self._find(facet, s))


class Cells:
    """The `Elements` of one member at a scaled `time`: its simplices, level if it is in cells."""

    degree = 1

    def __init__(self, space: Source, query: Query, time: float, reference: bool) -> None:
        self._domain, self._time, members = space.domain, time, query.members
        self._mesh = self._drawn = self._domain.deform(query.mu[0]).mesh
        sites, self._corners = self._domain.sites, self._mesh.simplices.corners
        self.cell = ("interval", "triangle", "tetrahedron")[self._mesh.dimension - 1]
        self.field_degree, self._owners = int(not sites.in_cells), self._mesh.owners
        self._values = space.tabulate_sites(members.alpha, members.a, np.array([time]))[0, :, 0]
        if reference:
            start = Sites(sites.mesh, False).places
            places = space.maps.flows.apply(-space.maps.split(members.a)[0], start)
            self._drawn = sites.mesh.move(
                sites.mesh.simplices.interpolate(sites.mesh.points, places)
            )
        if self._domain.dimension == 1:
            ends = self._mesh.points[self._corners, 0]
            order = ends.sum(axis=1).argsort()
            self._corners = np.take_along_axis(self._corners, ends.argsort(axis=1), 1)[order]
            self._owners = self._owners[order]

    def _blend(self, values: Array, local: Array) -> Array:
        return np.column_stack([1 - local.sum(axis=1), local]) @ values[self._corners]

    def evaluate(self, local: Array) -> tuple[Array, Array, Array]:
        points = self._domain.pad(self._blend(self._mesh.points, local), self._time).swapaxes(1, 2)
        if self.field_degree:
            return self.outline(local), points, self._blend(self._values, local).T
        return self.outline(local), points, self._values[self._owners, None].repeat(len(local), 1).T

    def outline(self, local: Array) -> Array:
        return self._blend(self._drawn.points, local)

    def number_nodes(self, local: Array) -> tuple[Array, Array]:
        corner = np.column_stack([1 - local.sum(axis=1), local]).argmax(axis=1)
        points = self._corners[:, corner].ravel()
        _, first, numbers = np.unique(points, return_index=True, return_inverse=True)
        return numbers, first
