"""Mapped runs, each kept only where it has detail, and on disk.

A run is pulled back by its map, and split into the levels of spaces/grids/levels.py. A node's
worth is its largest coefficient over the scaled fields, times its cell's volume: about the L¹ error
of dropping it. The least worthy are dropped until their sum reaches what is allowed. This is ours.
"""

from __future__ import annotations

import errno
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...domain.mask import Mask
from ...errors import InputError
from ...maps.bsplines import SplineMaps
from ...maps.splines import Lattice, interpolate
from ...spaces.bounds import Coefficients
from ...spaces.grids.levels import Level, count_levels, list_lattices, split_levels
from ...spaces.grids.limiting import measure_ranges
from ...spaces.grids.space import GridSpace
from ...types import Array, Tree
from .runs import GridRun

_FINEST = 2e-6
"""No field is resolved more finely than this share of its size, in single precision."""
_BIN_BITS = 20
"""Worths are ranked by the leading bits of their floats: eight bins to a factor of 2."""


def choose_scales(images: Array, sizes: Array, allowed: float) -> Array:
    """What each field's error is measured against: its size (D,), or its variation if that is less.

    `images` is (n, D, ·, ·, ·). So a small wave on deep water is not lost.
    """
    axes = (0, 2, 3, 4)
    middle = images.mean(axis=axes, keepdims=True, dtype=float).astype(images.dtype)
    spreads = np.abs(images - middle).mean(axis=axes, dtype=float)
    return np.maximum(np.minimum(sizes, spreads), sizes * min(_FINEST / allowed, 1.0))


class Ranking:
    """The `worths` of the nodes of each level but the coarsest, which is always kept whole."""

    def __init__(self, worths: Sequence[Array]) -> None:
        self._bins = [worth.astype(np.float32).view(np.int32) >> _BIN_BITS for worth in worths]
        counts = np.zeros(2 ** (31 - _BIN_BITS), int)
        for bins in self._bins:
            counts += np.bincount(bins, minlength=len(counts))
        values = ((2 * np.arange(len(counts), dtype=np.int32) + 1) << _BIN_BITS - 1).view("f4")
        self.lost = np.cumsum(np.r_[0, counts * np.where(counts, values, 0).astype(float)])
        self.kept = counts.sum() - np.cumsum(np.r_[0, counts])

    def cut(self, allowed: float, most: float = np.inf) -> int:
        """The index into `lost` and `kept` that loses what is `allowed`, and keeps at `most`."""
        return max(int(np.searchsorted(self.lost, allowed)) - 1, int((self.kept > most).sum()), 1)

    def select(self, cut: int) -> list[Array]:
        """The nodes that stay in each level."""
        return [np.flatnonzero(bins >= cut).astype(np.int32) for bins in self._bins]


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """The even `lines` on which mapped runs are sampled, with the rest of a `GridSpace`.

    `allowed` is the L¹ error, over the `scales`, of each step that drops nodes or modes.
    """

    lines: Sequence[Array]
    maps: SplineMaps
    scales: Array
    allowed: float
    mask: Mask | None = None

    @cached_property
    def lattices(self) -> list[Lattice]:
        finest = Lattice.through(self.lines)
        return list_lattices(finest, count_levels(finest))

    @property
    def volumes(self) -> list[float]:
        """Of a cell of each level."""
        return [float(lattice.step.prod()) for lattice in self.lattices]

    def measure_worth(self, level: int, values: Array) -> Array:
        """The worth (k,) of nodes with `values` (D, k)."""
        largest = np.maximum(values.max(axis=0), -values.min(axis=0))
        return np.abs(largest, out=largest) * np.float32(self.volumes[level])

    def compress(self, run: GridRun, weights: Array) -> Tree:
        """The snapshot of a `run` under the map with these `weights` (M,).

        It has "nodes0" (k,), "values0" (D, k) and so on for each level, and the limiter's "ranges".
        """
        fields = run.pull_back(self.maps, weights, self.lines)
        fields /= self.scales.astype(np.float32)[:, None, None, None]
        levels = split_levels(interpolate(fields, 3, self.maps.periodic), len(self.lattices))
        levels = [level.reshape(len(level), -1) for level in levels]
        ranking = Ranking([self.measure_worth(*pair) for pair in enumerate(levels)][1:])
        kept = [np.arange(levels[0].shape[1]), *ranking.select(ranking.cut(self.allowed / 2))]
        ranges = measure_ranges(run.fill(), run.lines, self.maps, weights)
        snapshot = {"ranges": ranges / self.scales[:, None].astype(np.float32)}
        for index, (level, nodes) in enumerate(zip(levels, kept)):
            snapshot.update({f"nodes{index}": nodes, f"values{index}": level.take(nodes, axis=1)})
        return snapshot

    def build_space(self, nodes: Sequence[Array], values: Sequence[Array]) -> GridSpace:
        """With modes that have `values` (k, D, N) at the `nodes` (k,) of each level."""
        levels = tuple(Level.from_nodes(*parts) for parts in zip(self.lattices, nodes, values))
        return GridSpace(levels, self.maps, self.scales, self.mask)

    def wrap_snapshot(self, snapshot: Tree, allowance: float | None) -> GridSpace:
        """The space whose only mode is the `snapshot`, within its own ranges and an `allowance`."""
        levels = range(len(self.lattices))
        values = [snapshot[f"values{index}"].T[..., None] for index in levels]
        space = self.build_space([snapshot[f"nodes{index}"] for index in levels], values)
        return space.limit(Coefficients.of_one_run(), allowance, [snapshot["ranges"]])


class Spill:
    """A list of snapshots in a temporary `folder`. Use it in a `with` block."""

    def __enter__(self) -> Spill:
        self._temporary, self._count = tempfile.TemporaryDirectory(prefix="repod-"), 0
        self.folder = Path(self._temporary.name)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._temporary.cleanup()
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise InputError(
                f"{self.folder.parent} has no room for the runs; set TMPDIR to a larger folder"
            ) from error

    def __len__(self) -> int:
        return self._count

    def extend(self, snapshots: Iterable[Tree]) -> None:
        for snapshot in snapshots:
            np.savez(self.folder / f"{self._count}.npz", **snapshot)
            self._count += 1

    def read(self, index: int, *names: str) -> list[Array]:
        with np.load(self.folder / f"{index}.npz") as snapshot:
            return [snapshot[name] for name in names]

    def __iter__(self) -> Iterator[Tree]:
        """Each snapshot, whose arrays are read when they are asked for."""
        for index in range(self._count):
            with np.load(self.folder / f"{index}.npz") as snapshot:
                yield snapshot
