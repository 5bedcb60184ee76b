"""The modes of snapshots that do not fit in memory, and the regression of their coefficients.

It is the POD (3) of Taddei and Zhang (2020), with the volumes of the nodes' cells as the inner
product. The snapshots S are read from disk a block of nodes at a time: once for the coefficients
V σ, and again for the modes Sᵀ V / σ. The numbers of modes and of nodes are ours: the least that
lose an allowed L¹ error, or else the pair that loses least within the size of a model.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...domain.problem import Problem
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters.interpolation import prefer_interpolation
from ...parameters.pod import condense, pod
from ...parameters.regression import regress_with
from ...spaces.bounds import Coefficients
from ...types import Array
from ..options import BasisOptions
from ..registration.mapping import FittedMap
from .snapshots import Ranking, ReferenceGrid, Spill

MOST_BYTES = 90e6
"""Of the modes, before they are deflated. A detail has two bytes, and a coarsest value four."""
_BLOCK, _FEWEST_NODES = 2**19, 512
"""The numbers, of all snapshots together, that are in memory at a time; and the shortest read."""
_RANK_TOLERANCE = 3e-7
"""A singular value under this share of the largest is the rounding of single precision."""


class Basis(NamedTuple):
    """A `model` without an estimate, and whether the size of its file was its `limit`."""

    model: Surrogate
    limited: bool


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The file at `path`, with `count` snapshots (nodes, `fields`). `volumes` is (nodes,)."""

    path: Path
    count: int
    fields: int
    volumes: Array

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Some nodes, and every snapshot there: (n, D, nodes)."""
        size, total = max(_FEWEST_NODES, _BLOCK // (self.count * self.fields)), len(self.volumes)
        with open(self.path, "rb") as stream:
            for start in range(0, total, size):
                block = np.empty((self.count, min(size, total - start), self.fields), np.float32)
                for index, row in enumerate(block):
                    stream.seek(4 * self.fields * (index * total + start))
                    stream.readinto(row)
                yield slice(start, start + size), block


def _rank_nodes(grid: ReferenceGrid, snapshots: Spill) -> Ranking:
    worths = {k: np.zeros(at.size, np.float32) for k, at in enumerate(grid.lattices) if k}
    for snapshot in snapshots:
        for k, worth in worths.items():
            share = grid.measure_worth(k, snapshot[f"values{k}"])
            worth[snapshot[f"nodes{k}"]] += share / len(snapshots)
    return Ranking(list(worths.values()))


def _write_matrix(grid: ReferenceGrid, snapshots: Spill, nodes: Sequence[Array]) -> _Matrix:
    path, fields = snapshots.folder / "matrix", len(grid.scales)
    with open(path, "wb") as stream:
        for snapshot in snapshots:
            for k, wanted in enumerate(nodes):
                rows = np.zeros((len(wanted), fields), np.float32)
                stored = snapshot[f"nodes{k}"]
                common = np.isin(stored, wanted, assume_unique=True, kind="table")
                rows[np.searchsorted(wanted, stored[common])] = snapshot[f"values{k}"].T[common]
                stream.write(rows.data)
    return _Matrix(path, len(snapshots), fields, np.repeat(grid.volumes, list(map(len, nodes))))


def _decompose(matrix: _Matrix) -> tuple[Array, Array, Array]:
    """V (n, K), σ (K,), and the L¹ error (K,) of keeping the first one, two, … of the modes."""
    blocks = (block * np.sqrt(matrix.volumes[part, None]) for part, block in matrix)
    factor = condense((block.reshape(len(block), -1).T for block in blocks), matrix.count)
    # Snapshots that are all zero still get one mode.
    _, squares, alpha = pod(factor if factor.any() else np.full_like(factor, 1e-30))
    rank = int((squares > _RANK_TOLERANCE**2 * squares[0]).sum())
    values = np.sqrt(squares[:rank])
    vectors = alpha[:, :rank] / values
    sizes = np.zeros((rank, matrix.fields))
    for part, block in matrix:
        sizes += matrix.volumes[part] @ np.abs(np.tensordot(vectors.T.astype("f4"), block, 1))
    # The modes' shares of a snapshot have either sign, so they add as squares do.
    tails = np.cumsum(sizes[::-1] ** 2, axis=0)[::-1].max(axis=1) / matrix.count
    return vectors, values, np.sqrt(np.r_[tails[1:], 0.0])


def _round(modes: Array, steps: Array) -> None:
    """Round in place to about the `steps` (N,), in powers of two, so that the modes deflate well.

    A mode's step is inverse to its usual weight, and a level's to its cells' volume. Then every
    node and mode adds the same noise, and all together about a third of what is allowed.
    """
    steps = 2 ** np.log2(steps).round().clip(-60, 60).astype(np.float32)
    modes /= steps
    np.rint(modes, out=modes)
    modes *= steps
    modes += 0.0  # no negative zeros


def build_basis(
    problem: Problem,
    unit: Array,
    snapshots: Spill,
    grid: ReferenceGrid,
    fitted: FittedMap,
    options: BasisOptions,
) -> Basis:
    """The model of the `snapshots` at `unit` (n, P), which were mapped by the `fitted` map."""
    ranking, coarsest = _rank_nodes(grid, snapshots), np.arange(grid.lattices[0].size)
    room, whole = MOST_BYTES / (2 * len(grid.scales)), 2 * len(coarsest)
    first = ranking.cut(grid.allowed, room / 4)
    nodes = [coarsest, *ranking.select(first)]
    matrix = _write_matrix(grid, snapshots, nodes)
    vectors, values, tails = _decompose(matrix)

    wanted = min(options.modes or 1 + int((tails > grid.allowed).sum()), len(values))
    counts = [wanted] if options.modes else range(1, wanted + 1)
    cuts = {n: max(first, ranking.cut(0.0, max(room / n - whole, 0))) for n in counts}
    if cuts[wanted] > first:
        fitting = [n for n in cuts if n * whole <= room] or counts[:1]
        count = min(fitting, key=lambda n: tails[n - 1] + ranking.lost[cuts[n]])
    else:
        count = wanted
    kept = [coarsest, *ranking.select(cuts[count])]
    stays = np.concatenate([np.isin(*pair, kind="table") for pair in zip(nodes, kept)])
    modes, done = np.empty((stays.sum(), len(grid.scales), count), np.float32), 0
    for part, block in matrix:
        some = np.tensordot(block[:, stays[part]], vectors[:, :count] / values[:count], (0, 0))
        modes[done : done + len(some)], done = some, done + len(some)
    levels = np.split(modes, np.cumsum(list(map(len, kept)))[:-1])
    for level, volume in zip(levels, grid.volumes):
        _round(level, 2 * grid.allowed / len(modes) / volume * np.sqrt(len(unit)) / values[:count])
    modes[len(coarsest) :] = modes[len(coarsest) :].astype(np.float16)
    space = grid.build_space(kept, levels)

    alpha = vectors[:, :count] * values[:count]
    training = {
        "samples": problem.box.from_unit(unit),
        "coefficients": alpha,
        "map_coefficients": fitted.fit(unit),
        "eigenvalues": values**2,
        "map_eigenvalues": fitted.eigenvalues,
    }
    ranges = [snapshot["ranges"] for snapshot in snapshots]
    jumps = np.array([ends.sum(axis=(1, 2)) for ends in ranges])
    fits = regress_with(prefer_interpolation(options.regress, jumps=jumps), unit, alpha), fitted.fit
    space = space.limit(Coefficients.of(alpha, fits[0]), options.overshoot, ranges)
    watched = fitted.find_closest_folds(grid.maps.node_gradients)[1]
    model = Surrogate(problem, space, *fits, watched, training, Estimator(unit, 0 * unit[:, 0]))
    return Basis(model, tails[count - 1] + ranking.lost[cuts[count]] > 4 * grid.allowed)
