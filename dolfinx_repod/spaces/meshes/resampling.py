"""Values at a mesh's sites and frames, read where a map takes them, with little blur.

In space that is the linear blend plus half of what the nodes' recovered gradients add, which is
exact for a quadratic. In time it is the cubic through four frames, held between the nearest two.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...domain.meshes.simplices import Places, Simplices, list_blocks
from ...domain.meshes.sites import Sites, build_rows, drop_columns, renumber
from ...maps.meshes.geometry import average_at_points
from ...maps.meshes.levels import find_greatest
from ...types import Array


class Stencil(NamedTuple):
    """It reads values (sources, ...) at the sites `sources`, and gives those (k, ...) at k places.

    `to_nodes` gives the values at some nodes, and `slopes` each derivative there. `blend` weighs
    the former, and `arms` the latter.
    """

    sources: Array | slice
    to_nodes: csr_array
    slopes: list[csr_array]
    blend: csr_array
    arms: list[csr_array]

    def __call__(self, values: Array, sharp: bool = True) -> Array:
        nodal = self.to_nodes @ values.reshape(len(values), -1)
        result = self.blend @ nodal
        for slope, arm in zip(self.slopes, self.arms) if sharp else ():
            result += arm @ (slope @ nodal)
        return result.reshape(-1, *values.shape[1:])

    def limit(self, values: Array) -> Array:
        """As a call, but within the range of the values that are blended."""
        blend = self.blend @ self.to_nodes
        return self(values).clip(-find_greatest(blend, -values), find_greatest(blend, values))


@dataclass(frozen=True, eq=False)
class Resampler:
    """For values at the `sites`, whose gradients are taken in a flow's `geometry`."""

    sites: Sites
    geometry: Simplices

    @cached_property
    def slopes(self) -> list[csr_array]:
        """For each axis, from values at the nodes to the mean derivative around each node."""
        geometry, mesh, count = self.geometry, self.sites.mesh, self.sites.to_nodes.shape[0]
        means = average_at_points(geometry.corners, geometry.sizes, len(geometry.points))
        if self.sites.in_cells:
            cells = average_at_points(mesh.owners[:, None], geometry.sizes, len(mesh.cells))
            means = csr_array(vstack([means, cells]))
        parts = np.moveaxis(geometry.gradients, -1, 0)
        return [means @ build_rows(geometry.corners, part, count) for part in parts]

    @cached_property
    def nodes(self) -> Array:
        """Their places in the geometry."""
        points = self.geometry.points
        if not self.sites.in_cells:
            return points
        return np.vstack([points, self.geometry.interpolate(points, self.sites.places)])

    def build_stencil(self, places: Places) -> Stencil:
        """For a few places, it reads only the sites around them."""
        parts = (self.sites.weigh_nodes(places.pick(z)) for z in list_blocks(len(places.simplex)))
        nodes, weights = map(np.concatenate, zip(*parts))
        points, count = self.geometry.interpolate(self.geometry.points, places), len(self.nodes)
        arms = [weights / 2 * (z[:, None] - line[nodes]) for z, line in zip(points.T, self.nodes.T)]
        if 4 * len(nodes) > len(self.sites):
            blend, *rows = (build_rows(nodes, part, count) for part in (weights, *arms))
            return Stencil(np.s_[:], self.sites.to_nodes, self.slopes, blend, rows)
        used, own = renumber(nodes, count)
        slopes = [slope[used] for slope in self.slopes]
        read = np.unique(np.concatenate([used, *(slope.indices for slope in slopes)]))
        slopes = [
            csr_array((z.data, read.searchsorted(z.indices), z.indptr), (len(used), len(read)))
            for z in slopes
        ]
        blend = build_rows(read.searchsorted(nodes), weights, len(read))
        rows = [build_rows(own, part, len(used)) for part in arms]
        return Stencil(*drop_columns(self.sites.to_nodes[read]), slopes, blend, rows)


def spread_in_time(
    stencil: csr_array, knots: Array, times: Array
) -> tuple[Array, Array, csr_array]:
    """The sites and frames that a `stencil`'s places read, each at its own one of the `times`.

    The matrix takes the values (sites · frames) there to the places.
    """
    sites, stencil = drop_columns(stencil)
    place = np.interp(times, knots, np.arange(len(knots)))
    frames, frame = np.unique([np.floor(place), np.ceil(place)], return_inverse=True)
    counts, matrices = np.diff(stencil.indptr), []
    for own, share in zip(frame.reshape(2, -1), (1 - place % 1, place % 1)):
        columns = stencil.indices.astype(np.int64) * len(frames) + np.repeat(own, counts)
        entries = stencil.data * np.repeat(share, counts), columns, stencil.indptr
        matrices.append(csr_array(entries, (len(times), len(sites) * len(frames))))
    return sites, frames.astype(int), matrices[0] + matrices[1]


def read_series(series: Array, knots: Array, times: Array, sharp: bool = True) -> Array:
    """`series` (k, frames, D) with frames at the `knots`, at each one's `times` (k or 1, m)."""
    count, result = len(knots), np.empty((len(series), times.shape[1], series.shape[2]))
    if count == 1:
        return series.repeat(times.shape[1], axis=1)
    for part in list_blocks(len(series), 2**15 // max(times.shape[1], 1)):
        place = np.interp(times[part] if len(times) > 1 else times, knots, np.arange(count))
        frame = np.minimum(place.astype(int), count - 2)
        share, flat = (place - frame)[..., None], series[part].reshape(-1, series.shape[2])
        starts = np.arange(0, len(flat), count)[:, None]
        low, high = (flat.take(starts + frame + k, axis=0) for k in (0, 1))
        rise = high - low
        result[part] = low + share * rise
        if sharp:  # slopes of at most three times the rise keep it monotone (Fritsch and Carlson)
            before, after = (flat.take(starts + (frame + k).clip(0, count - 1), 0) for k in (-1, 2))
            first = np.where(frame[..., None] > 0, _limit(low - before, rise), rise)
            last = np.where(frame[..., None] < count - 2, _limit(after - high, rise), rise)
            result[part] += share * (1 - share) * (first - rise + share * (2 * rise - first - last))
    return result


def _limit(beside: Array, rise: Array) -> Array:
    sign = np.sign(rise)
    most = 3 * np.minimum(sign * beside, sign * rise)
    return sign * np.minimum(sign * (beside + rise) / 2, most).clip(0)
