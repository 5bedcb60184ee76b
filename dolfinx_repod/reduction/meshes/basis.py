"""Snapshots on a mesh, and their modes and bounds. See `spaces.meshes.space`.

This is the last step of Algorithm 2 of Taddei and Zhang (2020). The snapshots wait in a temporary
file, and their POD reads that a block at a time, so only the modes are ever in memory.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.simplices import list_blocks
from ...domain.meshes.sites import build_rows
from ...maps.meshes.levels import find_greatest
from ...maps.meshes.maps import MeshMaps
from ...parameters.folds import is_grid
from ...parameters.interpolation import prefer_interpolation
from ...parameters.pod import condense, pod
from ...parameters.regression import Regression, regress_with
from ...rounding import NOISE, TINY
from ...spaces.bounds import Bounds, Coefficients
from ...spaces.meshes.resampling import Resampler, read_series
from ...spaces.meshes.space import MeshSpace, list_windows
from ...storage.container import MAX_BYTES
from ...types import Array
from ..options import BasisOptions

_SHARPENINGS = 3
"""How often what the way there and back loses is pulled back too. It then moves with its front."""
_MOST_PLACES, _WIDENINGS = 40_000, (1, 1, 2, 4, 8)
"""The places that have bounds of their own, and the rings by which their neighbourhoods grow."""
_LARGE = 2**22
"""Modes with more numbers are rounded, so that their file is small."""


class Note(NamedTuple):
    """A run's local `ranges`, its map `a`, and the relative `change` which that map makes."""

    ranges: Array
    a: Array
    change: float


class Snapshots:
    """Runs on a `domain` under the `maps`, whose fields have these `sizes` (D,)."""

    def __init__(
        self, domain: MeshDomain, resampler: Resampler, maps: MeshMaps, sizes: Array
    ) -> None:
        self._domain, self._resampler, self._maps, self._sizes = domain, resampler, maps, sizes
        self._shape = (1 + bool(len(maps)), len(domain.sites), len(domain.times), len(sizes))
        self._file, self._notes = tempfile.TemporaryFile(), list[Note]()

    def close(self) -> None:
        self._file.close()

    @cached_property
    def _neighbourhoods(self) -> tuple[Array, csr_array]:
        """Each site's group, and the graph of the groups."""
        levels, sites = self._maps.flows.levels, self._domain.sites
        level = levels.find_level(_MOST_PLACES // len(list_windows(self._domain.times)))
        point = sites.mesh.cells[:, 0] if sites.in_cells else np.s_[:]
        used, groups = np.unique(levels.groups[level][point], return_inverse=True)
        graph = levels.means[level]
        return groups, (graph @ graph if len(used) < graph.shape[0] else graph)[used][:, used]

    def pull_back(self, run: Array, a: Array) -> tuple[Array, Note]:
        """For `add`: the snapshot and remainder of a `run` under the map `a`, and a note."""
        times, maps, (by_flow, by_clock) = self._domain.times, self._maps, self._maps.split(a)
        there, back = (
            self._resampler.build_stencil(maps.flows.apply(z[None], self._domain.sites.places))
            if len(z)
            else None
            for z in (by_flow, -by_flow)
        )
        clocks = maps.clocks
        late, early = (move(by_clock, np.s_[:], times) for move in (clocks.apply, clocks.invert))

        def pull(values: Array) -> Array:
            values = values if there is None else there(values)
            return read_series(values, times, late) if len(by_clock) else values

        def push(values: Array) -> Array:
            values = read_series(values, times, early) if len(by_clock) else values
            return values if back is None else back(values)

        parts, change = [run], 0.0
        if len(a):
            pulled = pull(run)
            for _ in range(_SHARPENINGS):
                pulled += pull(run - push(pulled))
            moves = ~np.isin(np.arange(run.shape[-1]), maps.still)
            change = np.sqrt((((pulled - run) / self._sizes) ** 2).mean(axis=(0, 1)) @ moves)
            parts = [pulled * moves, run - push(pulled) * moves]
        ends = _widen_in_time(np.stack([-run, run], axis=-1).reshape(*run.shape[:2], -1))
        ends = ends if there is None else find_greatest(there.blend @ there.to_nodes, ends)
        ends = read_series(ends, times, late, False) if len(by_clock) else ends
        knots, (groups, graph) = list_windows(times), self._neighbourhoods
        starts, stops = np.r_[0, knots[:-1]], np.r_[knots[1:], knots[-1]] + 1
        ends = np.stack([ends[:, start:stop].max(axis=1) for start, stop in zip(starts, stops)], 1)
        members = build_rows(groups[:, None], np.ones(len(groups)), graph.shape[0]).T.tocsr()
        ranges = find_greatest(members, ends).astype(np.float32)
        still = np.isin(np.arange(ranges.shape[-1]) // 2, maps.still)  # local bounds would move
        ranges[..., still] = ranges[..., still].max(axis=(0, 1))
        return np.array(parts, np.float32), Note(ranges, a, change / np.sqrt(run.shape[-1]))

    def add(self, snapshot: Array, note: Note) -> None:
        self._file.seek(len(self._notes) * snapshot.nbytes)
        self._file.write(snapshot.data)
        self._notes.append(note)

    def _read(self) -> Iterator[tuple[int, slice, Array]]:
        """Which part, which sites, and their values (k, frames, D, n)."""
        (parts, sites, *rest), count = self._shape, len(self._notes)
        for part in range(parts):
            for rows in list_blocks(sites, 2**20 // (count * rest[0] * rest[1])):
                block = np.empty((count, len(range(sites)[rows]), *rest), np.float32)
                for run, values in enumerate(block):
                    self._file.seek(((run * parts + part) * sites + rows.start) * values[0].nbytes)
                    self._file.readinto(values.data)
                yield part, rows, np.moveaxis(block, 0, -1)

    def compress(
        self, unit: Array, options: BasisOptions, allowed: float
    ) -> tuple[MeshSpace, Regression, Regression, Array, Array]:
        """The space, the fits of α and a, α (n, N) and the eigenvalues, for an error `allowed`."""
        count, size = len(unit), int(np.prod(self._shape[1:]))
        scales = (self._sizes * np.sqrt(size))[:, None]
        factor = condense(((z / scales).reshape(-1, count) for *_, z in self._read()), count)
        most = min(options.modes or count, max(1, MAX_BYTES // 2 // (4 * size * self._shape[0])))
        share = 0 if options.modes else min(count * allowed**2 / ((factor**2).sum() + TINY), 0.1)
        _, eigenvalues, alpha = pod(factor, modes=most, tolerance=share)
        alpha = alpha if alpha.size else np.ones((count, 1))
        tables = np.empty((*self._shape, alpha.shape[1]), np.float32)
        mixing, reach = np.linalg.pinv(alpha.T), np.abs(alpha).max(axis=0)
        for part, rows, block in self._read():
            modes = (block.reshape(-1, count) @ mixing).reshape(*block.shape[:-1], -1)
            if tables.size > _LARGE:
                whole = np.abs(tables[0, rows] @ reach if part else block).reshape(
                    *block.shape[:3], -1
                )
                local = np.minimum(whole.max(axis=(1, 3)), self._sizes)[:, None, :, None]
                steps = 2 ** np.floor(np.log2(4 * allowed * local / reach + 1e-30))
                modes = np.rint(modes / steps) * steps + 0.0
            tables[part, rows] = modes
        fit, map_fit = self._regress(unit, alpha, options)
        space = MeshSpace(self._domain, self._maps, tables[0] if self._maps else None, tables[-1])
        if options.overshoot is not None:
            bounds = Bounds.fit(self._widen(), Coefficients.of(alpha, fit), options.overshoot)
            bounds = replace(bounds, weights=bounds.weights.astype(np.float32))
            space = replace(space, bounds=bounds, groups=self._neighbourhoods[0].astype(np.int32))
        return space, fit, map_fit, alpha, eigenvalues

    def _regress(self, unit: Array, alpha: Array, options: BasisOptions) -> list[Regression]:
        """One regression gives α and a, each counted by how much it changes the fields.

        The answer is Σ wₖ uₖ∘Φₖ∘Φ⁻¹. If Φ has the same weights w, then to first order the map
        leaves alone whatever the runs have in common, and forces are as good as with no map.
        """
        a, changes = np.array([z.a for z in self._notes]), [z.change for z in self._notes]
        scale = (np.linalg.norm(changes) + NOISE) / (np.linalg.norm(a) + NOISE)
        both = np.hstack([alpha, scale * a])
        spans = (z.ranges.reshape(-1, len(self._sizes), 2).sum(axis=2) for z in self._notes)
        jumps = np.array([(z / self._sizes).sum(axis=1, dtype=np.float32) for z in spans])
        regressor = prefer_interpolation(options.regress, even=is_grid(unit), jumps=jumps)
        fit = regress_with(regressor, unit, both)
        to_alpha, to_a = np.hsplit(np.eye(both.shape[1]), [alpha.shape[1]])
        return [fit.transform(to_alpha), fit.transform(to_a / scale)]

    def _widen(self) -> Iterator[Array]:
        ranges = np.stack([note.ranges for note in self._notes], axis=-1)
        for rings in _WIDENINGS:
            for _ in range(rings):
                ranges = find_greatest(self._neighbourhoods[1], ranges)
            yield ranges.reshape(-1, len(self._sizes), 2, ranges.shape[-1])
            ranges = _widen_in_time(ranges)
        whole = ranges.max(axis=(0, 1)).reshape(-1, 2, ranges.shape[-1])
        yield np.broadcast_to(whole, (ranges.shape[0] * ranges.shape[1], *whole.shape))


def _widen_in_time(values: Array) -> Array:
    """The greatest of `values` (sites, frames, ...) in each frame and the two beside it."""
    wide = values.copy()
    np.maximum(wide[:, 1:], values[:, :-1], out=wide[:, 1:])
    np.maximum(wide[:, :-1], values[:, 1:], out=wide[:, :-1])
    return wide
