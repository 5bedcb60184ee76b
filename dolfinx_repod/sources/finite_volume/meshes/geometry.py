"""The polygons of a mesh, their faces and their stencils, as the marcher reads them.

A cell's gradient is fitted by least squares to the cells across its faces. Where a face is on a
side, a cell that shares a corner stands in. A limiter would clip a linear field in a skewed cell,
whose faces reach further than its neighbours' centres do. So its bounds take in one more cell at a
corner: that which encloses the faces best. That choice is ours.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ....domain.meshes.cells import find_twins, measure_signed, number_facets
from ....domain.meshes.mesh import Mesh
from ....domain.meshes.sides import pair_periodic_facets
from ....rounding import NOISE, TINY
from ....types import Array
from ..program import CELL
from .program import CENTRE, FACE, MIDDLE

_FLAT = 1e-2
"""A stencil that is flatter than this gives no gradient across itself."""
_FEWEST_SAMPLES, _SIDE_SAMPLES = 2**18, 32
"""Data are averaged from `_FEWEST_SAMPLES` points or more in the whole mesh, and from
`_SIDE_SAMPLES` on each face of a side."""


class Geometry:
    """The n cells of a `mesh`, in an `order` that keeps neighbours close, with K slots each.

    A slot holds a face, or -1. `across` (n, K) has the cell beyond it, or -1. Each of the faces has
    two `halves` (f, 2), numbered cell · K + slot; the normal points from the first to the second.
    The faces of the `sides` come last, each side's from one of the `starts` on, and their second
    halves follow the cells'. Sides that are `joined` in pairs have inner faces.
    """

    def __init__(self, mesh: Mesh, sides: Sequence[str], joined: Sequence[tuple[str, str]]) -> None:
        self.mesh, self.order = mesh, KDTree(mesh.centres, leafsize=4).indices
        self.ranks, self.areas = np.argsort(self.order), mesh.sizes[self.order]
        self.centres, first = mesh.centres[self.order], mesh.cells[self.order]
        self.used, self.slots = first >= 0, first.shape[1]
        after = (np.arange(self.slots) + 1) % self.used.sum(axis=1, keepdims=True)
        edges = np.stack([first, np.take_along_axis(first, after, axis=1)], axis=-1)
        turned = measure_signed(mesh.points - mesh.origin, first) < 0
        edges[turned] = edges[turned, :, ::-1]
        self._edges, ends = edges.reshape(-1, 2), mesh.points[edges] - self.centres[:, None, None]
        self.arms = ends.mean(axis=2) * self.used[..., None]
        self.spans = np.diff(ends, axis=2)[:, :, 0, ::-1] * [1, -1] * self.used[..., None]
        self._link(sides, joined)

    def _link(self, sides: Sequence[str], joined: Sequence[tuple[str, str]]) -> None:
        own, twins = np.flatnonzero(self.used), np.full(self.used.size, -1)
        found = find_twins(self._edges[own])
        twins[own] = np.where(found < 0, -1, own[found])
        rim = own[found < 0]

        def find_halves(facets: Array) -> Array:
            return rim[number_facets(facets, self._edges[rim])]

        for pair in joined:
            a, b = map(find_halves, pair_periodic_facets(self.mesh, *pair))
            twins[a], twins[b] = b, a
        groups = [np.flatnonzero(twins > np.arange(len(twins)))]
        groups += [np.unique(find_halves(self.mesh.sides[name])) for name in sides]
        self.starts, first = np.cumsum([0, *map(len, groups)]), np.concatenate(groups)
        beyond = self.used.size + np.arange(len(first) - len(groups[0]))
        self.halves = np.column_stack([first, np.r_[twins[groups[0]], beyond]])
        faces = np.full(self.used.size + len(beyond), -1)
        faces[self.halves] = np.arange(len(first))[:, None]
        self.faces = faces[: self.used.size].reshape(self.used.shape)
        self.across = np.where(twins < 0, -1, twins // self.slots).reshape(self.used.shape)
        self._twins = twins.reshape(self.used.shape)

    @cached_property
    def _frames(self) -> Array:
        """Matrices (n, 2, 2) that make each cell round, so that stretching changes nothing."""
        return np.linalg.inv(np.linalg.cholesky(self.arms.swapaxes(1, 2) @ self.arms))

    @cached_property
    def stencil(self) -> tuple[Array, Array]:
        """A cell (n, K + 1) for each slot and the bounds, and the way to it in the round frame."""
        own, inner = np.arange(len(self.areas)), np.pad(self.across >= 0, ((0, 0), (0, 1)))
        cells = np.where(inner, np.pad(self.across, ((0, 0), (0, 1))), own[:, None])
        ways = np.pad(self.arms - self.arms.reshape(-1, 2)[self._twins], ((0, 0), (0, 1), (0, 0)))
        ways, arms = (z @ self._frames.swapaxes(1, 2) for z in (ways * inner[..., None], self.arms))
        corners = self._edges[:, 0].reshape(self.used.shape)[self.used]
        holds = csr_array((np.ones(len(corners)), (np.nonzero(self.used)[0], corners)))
        cell, other = (holds @ holds.T).nonzero()
        way = np.einsum("kab,kb->ka", self._frames[cell], self.centres[other] - self.centres[cell])

        def choose(slot: int, pairs: Array, costs: Array) -> None:
            best = pairs[np.lexsort((costs, cell[pairs]))]
            best = best[np.unique(cell[best], return_index=True)[1]]
            cells[cell[best], slot], ways[cell[best], slot] = other[best], way[best]

        for slot in range(self.slots):
            pairs = np.flatnonzero((self.used[:, slot] & ~inner[:, slot])[cell] & (other != cell))
            pairs = pairs[(other[pairs, None] != cells[cell[pairs]]).all(axis=1)]
            choose(slot, pairs, np.square(way[pairs]).sum(axis=1))
        skews = np.zeros(len(cell))
        for angle in np.linspace(0, 2 * np.pi, 24, endpoint=False):
            along = np.array([np.cos(angle), np.sin(angle)])
            face, near = ((arms @ along) * inner[:, :-1]).max(axis=1), (ways @ along).max(axis=1)
            skews = np.maximum(skews, face[cell] / np.maximum(near[cell].clip(NOISE), way @ along))
        choose(self.slots, np.arange(len(cell)), skews)
        return cells, ways

    def _fit_gradients(self) -> Array:
        """The weights (n, K, 2) of the differences to the stencil."""
        ways = self.stencil[1][:, :-1]
        pulls = ways / (np.square(ways).sum(axis=2, keepdims=True) + TINY)
        inverses = np.linalg.pinv(ways.swapaxes(1, 2) @ pulls, _FLAT, hermitian=True)
        return pulls @ inverses @ self._frames

    @cached_property
    def metric(self) -> Mapping[str, Array]:
        """What the loops read of each cell or face, by name."""
        first, second = self.halves.T
        inner, arms = second < self.used.size, self.arms.reshape(-1, 2)
        second, spans = np.where(inner, second, first), self.spans.reshape(-1, 2)[first]
        lengths = np.linalg.norm(spans, axis=1)
        ways = arms[first] - arms[second] * inner[:, None]
        rows = {"nx": spans[:, 0] / lengths, "ny": spans[:, 1] / lengths}
        rows["per_distance"] = lengths / (ways * spans).sum(axis=1)
        for end, half in enumerate((first, second)):
            rows[f"size{end}"] = lengths / self.areas[half // self.slots]
            rows |= {f"{z}_from{end}": arms[half, axis] for axis, z in enumerate("xy")}
        leads = self.halves[self.faces, 0] == np.arange(self.used.size).reshape(self.used.shape)
        sizes = (2 * leads - 1) * np.linalg.norm(self.spans, axis=2) / self.areas[:, None]
        weights = self._fit_gradients()
        for slot in range(self.slots):
            rows[f"outward{slot}"] = sizes[:, slot]
            for name, vector in (("weight", weights), ("arm", self.arms)):
                rows |= {f"{z}_{name}{slot}": vector[:, slot, axis] for axis, z in enumerate("xy")}
        return rows

    @cached_property
    def middles(self) -> Array:
        """Of the faces (f, 2)."""
        return self.mesh.points[self._edges[self.halves[:, 0]]].mean(axis=1)

    def sample(self, place: int) -> tuple[Array, csr_array]:
        """Points (k, 2), and the matrix that averages values there over each cell or face."""
        if place in (CENTRE, MIDDLE):
            points = self.centres if place == CENTRE else self.middles
            owners, weights = np.arange(len(points)), np.ones(len(points))
        elif place == FACE:
            counts = np.where(np.arange(len(self.halves)) < self.starts[1], 1, _SIDE_SAMPLES)
            owners = np.repeat(np.arange(len(counts)), counts)
            weights = 1 / counts[owners]
            shares = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners] + 0.5) * weights
            a, b = self.mesh.points[self._edges[self.halves[owners, 0]].T]
            points = a + shares[:, None] * (b - a)
        else:
            assert place == CELL
            points, owners, weights = self._sample_cells()
        return points, csr_array((weights, (owners, np.arange(len(owners)))))

    def _sample_cells(self) -> list[Array]:
        """The centroids of equal parts of each simplex, of which larger ones have more."""
        mesh, parts = self.mesh, []
        sizes, corners = mesh.simplices.sizes, mesh.points[mesh.simplices.corners]
        cuts = np.sqrt(_FEWEST_SAMPLES * sizes / sizes.sum()).clip(2, 16).astype(int)
        for count in np.unique(cuts):
            rows, lattice = np.flatnonzero(cuts == count), np.indices((count, count)).reshape(2, -1)
            shares = np.hstack([lattice + 1 / 3, lattice + 2 / 3]).T / count
            shares = np.column_stack([shares, 1 - shares.sum(axis=1)])[shares.sum(axis=1) < 1]
            owners = self.ranks[mesh.owners[rows]]
            each = (owners, sizes[rows] / self.areas[owners] / count**2)
            parts.append(
                [(shares @ corners[rows]).reshape(-1, 2), *(z.repeat(count**2) for z in each)]
            )
        return [np.concatenate(part) for part in zip(*parts)]
