"""Members on a mesh, whose sites a kernel reads. All else is NumPy's, on top of those values.

What does not depend on the parameters is kept: each side's rule, and the last points' stencil.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...domain.boundaries import Stations
from ...domain.problem import Problem
from ...jit.functions import share_rows
from ...results.batch import WHOLE_SIDE, SideValues, SolutionBatch
from ...results.points import Points
from ...results.reader import Reader
from ...spaces.meshes.resampling import spread_in_time
from ...spaces.meshes.space import MeshSpace
from ...spaces.protocol import POINTS_AT_ONCE
from ...types import Array, Coordinates
from .reading import Members, plan_memory, read_members

_SITE_COST = 0.2
"""Rough microseconds for a site in one frame, by which work is shared."""
_FIRST = np.zeros(1, int)


class _Side(NamedTuple):
    """Some `stations`, each of which has the value of that one of the side's `sites` in `own`."""

    sites: Array
    own: Array
    stations: Stations
    points: Array
    scaled: Array
    normals: Array


class _Stencil(NamedTuple):
    """The `matrix` takes values at some `sites` and `frames` to the `points` that are `inside`."""

    coordinates: list[Array]
    points: Points
    inside: Array | slice
    sites: Array
    frames: Array
    matrix: csr_array


class MeshKernels:
    """The machine code and the data for the members of one space, with so many `threads`."""

    def __init__(self, problem: Problem, space: MeshSpace, threads: int) -> None:
        self.problem, self.plain, self._threads = problem, space, threads
        self._members, self._run = Members.of(space), read_members.run
        self._plan = lru_cache(32)(partial(plan_memory, space))
        self.space = copy.copy(space)
        vars(self.space)["read_sites"] = self.read_sites  # which all its other methods call
        self._sides: dict[tuple[str, bool], _Side] = {}
        self._last: _Stencil | None = None

    def read_sites(self, alpha: Array, a: Array, sites: Array, frames: Array) -> Array:
        """As `MeshSpace.read_sites`, for rising `frames`."""
        times = self.plain.domain.times[frames]
        out = np.empty((len(alpha), len(sites), len(times), self.plain.remainders.shape[2]))
        if out.size:
            plan, room = self._plan(len(sites), len(times))
            weights = np.ascontiguousarray(alpha, float), np.ascontiguousarray(a, float)
            places = np.ascontiguousarray(sites, np.int32), len(sites), times, len(times)
            args = (self._members.memory, *weights, *places, out, plan)
            cost = _SITE_COST * len(sites) * len(times)
            share_rows(self._job, args, room, len(alpha), self._threads, cost)
        if self.plain.envelope is not None:
            self.plain.envelope.cap(out, alpha, sites)
        return out

    def _job(self, *args: object) -> int:
        return self._run(*args, args[-1])

    def open_side(self, name: str, is_rule: bool) -> _Side:
        if (name, is_rule) not in self._sides:
            domain = self.plain.domain
            side, mu = domain.open_side(name), self.problem.box.centre[None]
            stations = (
                side.build_rule(WHOLE_SIDE, WHOLE_SIDE[0], 1, None)
                if is_rule
                else side.pick(None, WHOLE_SIDE)
            )
            stencil, points = side.build_stencil(*stations[:2]), side.place(stations, mu)
            stencil.eliminate_zeros()
            other = self._sides.get((name, not is_rule))
            sites = np.unique(stencil.indices).astype(np.int32) if other is None else other.sites
            scaled = domain.pad(np.moveaxis(points, 0, -1), 0.0)
            normals = side.weigh(points, 1) if is_rule else points[:0]
            own = sites.searchsorted(stencil.indices)
            self._sides[name, is_rule] = _Side(sites, own, stations, points, scaled, normals)
        return self._sides[name, is_rule]

    def find_stencil(self, coordinates: Coordinates) -> _Stencil | None:
        """None unless all coordinates are plain finite numbers, and any time is in its range."""
        last, domain = self._last, self.plain.domain
        if not all(type(z) in (np.ndarray, float, int, np.float64) for z in coordinates):
            return None
        own = [np.array(z) for z in coordinates]
        if last is not None and all(map(np.array_equal, own, last.coordinates)):
            return last
        points = Points(self.problem, own, "nan")
        times = points.scaled[-1] if not domain.steady else np.zeros(len(points))
        if not (
            len(points) and np.abs(points.scaled).max() < 1e3 and abs(times - 0.5).max() <= 0.5
        ):
            return None
        places, inside = domain.find_places(points.scaled)
        if not inside.any():
            return None
        stencil = domain.sites.build_stencil(places.pick(inside))
        spread = spread_in_time(stencil, domain.times, times[inside])
        last = self._last = _Stencil(own, points, np.s_[:] if inside.all() else inside, *spread)
        return last


@dataclass(eq=False)
class MeshBatch(SolutionBatch):
    """It keeps the values on the last side that was read, and pickles as a plain batch."""

    kernels: MeshKernels
    _wall: tuple[Array, Array] | None = field(default=None, init=False)
    _rule: tuple[Reader, str, SideValues | None] | None = field(default=None, init=False)

    @classmethod
    def of(cls, _: MeshSpace, alpha: Array, a: Array, kernels: MeshKernels) -> MeshBatch:
        return cls(kernels.space, alpha, a, kernels)

    def __getitem__(self, rows: slice | Array) -> MeshBatch:
        return MeshBatch(self.space, self.alpha[rows], self.a[rows], self.kernels)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SolutionBatch, (self.kernels.plain, self.alpha, self.a)

    def read(
        self, names: tuple[str, ...], mu: Array, coordinates: Coordinates, outside: object
    ) -> Array | None:
        problem = self.kernels.problem
        if problem.domain.moves or type(outside) is not str or outside not in ("raise", "nan"):
            return None
        if not np.isfinite(mu).all() or (found := self.kernels.find_stencil(coordinates)) is None:
            return None
        _, points, inside, sites, frames, matrix = found
        if outside == "raise" and matrix.shape[0] < len(points):
            return None
        reader = Reader.of(problem, *names)
        out = np.full((len(mu), len(points), len(names)), np.nan)
        scaled, size = points.scaled[:, inside, None], max(POINTS_AT_ONCE // max(matrix.shape), 1)
        for rows in (np.s_[start : start + size] for start in range(0, len(mu), size)):
            values = self.kernels.read_sites(self.alpha[rows], self.a[rows], sites, frames)
            nodal = values.reshape(len(values), matrix.shape[1], -1).swapaxes(0, 1)
            state = (matrix @ nodal.reshape(len(nodal), -1)).reshape(-1, *nodal.shape[1:])
            if reader.plain and names == problem.fields:
                out[rows, inside] = state.swapaxes(0, 1)
            else:
                out[rows, inside] = reader(mu[rows].T, state.transpose(2, 0, 1), scaled).T
        return out.reshape(len(mu), *points.shape, len(names))

    def read_side(self, reader: Reader, mu: Array, name: str, s: Array | None) -> Array | None:
        found = self._read_stations(reader, mu, name, False) if s is None else None
        return None if found is None else found[0]

    def weigh_side(self, reader: Reader, mu: Array, name: str) -> SideValues | None:
        if (rule := self._rule) is None or rule[:2] != (reader, name):
            rule = self._rule = reader, name, self._read_stations(reader, mu, name, True)
        return rule[2]  # kept, since a moment mostly follows its force

    def _read_stations(
        self, reader: Reader, mu: Array, name: str, is_rule: bool
    ) -> SideValues | None:
        domain, side = self.kernels.plain.domain, self.kernels.open_side(name, is_rule)
        if len(mu) * len(side.own) > 4 * POINTS_AT_ONCE:
            return None
        if (wall := self._wall) is None or wall[0] is not side.sites:
            state = self.kernels.read_sites(self.alpha, self.a, side.sites, _FIRST)
            wall = self._wall = side.sites, state[:, :, 0].transpose(2, 0, 1)
        points, scaled, normals = side[3:]
        if domain.moves:
            points = domain.open_side(name).place(side.stations, mu)
            scaled = domain.pad(points.transpose(1, 2, 0), 0.0)
            normals = domain.open_side(name).weigh(points, 1) if is_rule else normals
        return reader(mu.T[..., None], wall[1].take(side.own, 2), scaled)[0], points, normals
