"""Ever coarser graphs of a mesh's points, so that work on them does not grow with the mesh.

Each point joins a neighbour from a maximal independent set. Values go back to the finer graph as
in smoothed aggregation (Vaněk, Mandel and Brezina 1996). Lengths are counted in edges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, identity

from ...domain.meshes.simplices import Simplices
from ...domain.meshes.sites import build_rows, normalise_rows
from ...types import Array

_COARSEST, _MOST_SWEEPS = 1000, 40


def link_points(simplices: Simplices) -> csr_array:
    """The graph of the edges, with ones, in which each point is also its own neighbour."""
    count = len(simplices.points)
    holds = build_rows(simplices.corners, np.ones(simplices.corners.shape, np.float32), count)
    return _flatten(holds.T.tocsr() @ holds + identity(count, np.float32, "csr"))


def _flatten(graph: csr_array) -> csr_array:
    graph = csr_array(graph)
    graph.data[:] = 1
    return graph


def find_greatest(graph: csr_array, values: Array) -> Array:
    """The greatest of the `values` (n, ...) among each row's neighbours, of which it has some."""
    counts, result = np.diff(graph.indptr), values.take(graph.indices[graph.indptr[:-1]], axis=0)
    for k in range(1, counts.max()):
        rows = np.flatnonzero(counts > k)
        if 2 * len(rows) > len(counts):
            entries = graph.indptr[:-1] + np.minimum(k, counts - 1)
            np.maximum(result, values.take(graph.indices[entries], axis=0), out=result)
        else:
            result[rows] = np.maximum(result[rows], values[graph.indices[graph.indptr[rows] + k]])
    return result


def _aggregate(graph: csr_array) -> Array:
    """Each point's group. The independent set is Luby's (1986), with fixed random ranks."""
    ranks = np.random.default_rng(0).permutation(graph.shape[0]) + 1
    is_seed, is_open = np.zeros(len(ranks), bool), np.ones(len(ranks), bool)
    while is_open.any():
        rows = np.flatnonzero(is_open)
        is_seed[rows] = find_greatest(graph[rows], ranks * is_open) == ranks[rows]
        is_open &= graph @ is_seed.astype(np.float32) == 0
    return np.unique(find_greatest(graph, ranks * is_seed), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Levels:
    """For each level: its `means` over neighbours, and each finest point's `groups` in it.

    `prolongations[k]` takes values from level k + 1 to level k.
    """

    dimension: int
    means: list[csr_array]
    groups: list[Array]
    prolongations: list[csr_array]

    @classmethod
    def of(cls, simplices: Simplices) -> Levels:
        graph = link_points(simplices)
        levels = cls(simplices.dimension, [normalise_rows(graph)], [np.arange(graph.shape[0])], [])
        while graph.shape[0] > _COARSEST:
            group = _aggregate(graph)
            if group.max() > 0.9 * len(group):  # points that no cell uses
                break
            joins = build_rows(group[:, None], np.ones(len(group), np.float32), group.max() + 1)
            graph = _flatten(joins.T.tocsr() @ (graph @ joins))
            levels.prolongations.append(levels.means[-1] @ joins)
            levels.means.append(normalise_rows(graph))
            levels.groups.append(group[levels.groups[-1]])
        return levels

    def find_level(self, most: int) -> int:
        """The finest with at `most` so many points, or else the coarsest."""
        return min(sum(mean.shape[0] > most for mean in self.means), len(self.means) - 1)

    def prolong(self, values: Array, start: int, end: int = 0) -> Array:
        for prolongation in self.prolongations[end:start][::-1]:
            values = prolongation @ values
        return values

    def blur(self, values: Array, width: float) -> Array:
        """`values` (points, ...) averaged over about `width` edges."""
        level, sweeps = 0, self.dimension * width**2
        while sweeps > _MOST_SWEEPS and level < len(self.prolongations):
            fine, coarse = self.prolongations[level].shape
            sums = self.prolongations[level].T @ np.ones(fine)
            values = ((self.prolongations[level].T @ values).T / sums).T
            level, sweeps = level + 1, (sweeps - 4) * (coarse / fine) ** (2 / self.dimension)
        for _ in range(round(sweeps)):
            values = self.means[level] @ values
        return self.prolong(values, level)
