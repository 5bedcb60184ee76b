"""Fields as a sum of splines on ever finer lattices, the finer ones only near the fronts.

With S the subdivision from one lattice to the next finer, coefficients c are split into

    coarse = S⁺ c,    detail = c - S coarse,

and the coarse part is split again: the pyramid of Burt and Adelson (1983). The levels add up to the
same spline. A detail is negligible where the field is smooth, and is not stored there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...domain.pixels import apply_in_slabs
from ...errors import InputError
from ...maps.splines import Lattice, subdivide, sum_rows
from ...types import Array, Tree

_FEWEST_LEVELS, _MOST_COARSEST = 3, 100_000
"""The coarsest level is stored whole, so there are more if it would have more nodes than this.
Each slows every query.
"""
_MOST_NODES = 2**28
"""A level's index takes five bytes for each node, however few are kept."""


def count_levels(finest: Lattice) -> int:
    count = _FEWEST_LEVELS
    while list_lattices(finest, count)[0].size > _MOST_COARSEST:
        count += 1
    return count


def list_lattices(finest: Lattice, count: int) -> list[Lattice]:
    """From the coarsest to the `finest`."""
    return [finest] if count == 1 else [*list_lattices(finest.coarsen(), count - 1), finest]


def split_levels(coefficients: Array, count: int) -> list[Array]:
    """`coefficients` (D, *shape) as the coarsest ones and then the details, in their place."""
    if count == 1:
        return [coefficients]
    finer, coarser = zip(*map(subdivide, coefficients.shape[1:]))
    coarse = np.hstack([slab for _, slab in apply_in_slabs(coarser, coefficients)])
    for field, part in zip(coefficients, coarse):
        for rows, slab in apply_in_slabs(finer, part):
            field[rows] -= slab
    return [*split_levels(coarse, count - 1), coefficients]


@dataclass(frozen=True, eq=False)
class Level:
    """Modes on a `lattice`, with `values` (rows, D, N) in single precision.

    `kept` has a bit for each node that has a row, and then the first row is zero and stands for all
    other nodes. It is None if every node has one.
    """

    lattice: Lattice
    values: Array
    kept: bytes | None = None

    @classmethod
    def from_nodes(cls, lattice: Lattice, nodes: Array, values: Array) -> Level:
        """With `values` (k, D, N) at the rising flat indices `nodes` (k,)."""
        values = np.ascontiguousarray(values, dtype=np.float32)
        if len(nodes) == lattice.size:
            return cls(lattice, values)
        kept = np.zeros(lattice.size, dtype=bool)
        kept[nodes] = True
        return cls(lattice, np.pad(values, ((1, 0), (0, 0), (0, 0))), np.packbits(kept).tobytes())

    @property
    def index(self) -> tuple[Array, Array]:
        """If only some nodes are `kept`: each one's row, and whether its cell reads any."""
        assert self.kept is not None
        return _index(self.kept, self.lattice.shape)

    def reaches(self, points: Array) -> Array:
        """Whether the level adds anything at each of `points` (d, k)."""
        if self.kept is None:
            return np.ones(points.shape[1], dtype=bool)
        return self.index[1].take(self.lattice.locate(points)[0])

    def add(self, total: Array, table: Array, points: Array, along: int | None = None) -> None:
        """Add to `total` (k, C) the columns of `table` (rows, C), or slopes `along` an axis."""
        index, fraction = self.lattice.locate(points)
        if self.kept is None:
            rows = index[:, None] + self.lattice.offsets
            total += sum_rows(self.lattice.stencil(fraction, along), rows, table)
            return
        numbers, reached = self.index
        near = np.flatnonzero(reached.take(index))
        if len(near):
            rows = numbers.take(index[near, None] + self.lattice.offsets.astype(np.intp))
            total[near] += sum_rows(self.lattice.stencil(fraction[:, near], along), rows, table)

    def expand(self, weights: Array) -> Array:
        """All coefficients (D, *shape) of the member with these `weights` (N,)."""
        summed = (self.values @ weights.astype(np.float32)).T
        if self.kept is not None:
            summed = summed.take(self.index[0], axis=1)
        return summed.reshape(-1, *self.lattice.shape)

    def to_tree(self) -> Tree:
        """The values are in half precision if that loses nothing."""
        kept = {} if self.kept is None else {"kept": np.frombuffer(self.kept, np.uint8)}
        with np.errstate(over="ignore"):
            half = self.values.astype(np.float16)
        return {"values": half if np.array_equal(half, self.values) else self.values, **kept}

    @classmethod
    def from_tree(cls, tree: Tree, lattice: Lattice) -> Level:
        values, kept, rows = tree["values"], tree.get("kept"), lattice.size
        if rows > _MOST_NODES:
            raise InputError(f"the grid has {rows:,} nodes; the limit is {_MOST_NODES:,}")
        if kept is not None:
            if kept.dtype != np.uint8 or kept.shape != ((rows + 7) // 8,):
                raise InputError("the list of the nodes that are kept does not fit the grid")
            rows = 1 + int(np.unpackbits(kept, count=rows).sum())
        if values.ndim != 3 or len(values) != rows or values.dtype not in ("f2", "f4"):
            raise InputError(
                f"the modes have the shape {values.shape}, which does not fit the grid"
            )
        values = values.astype(np.float32, copy=False)
        return cls(lattice, values, None if kept is None else kept.tobytes())


@lru_cache(maxsize=4 * _FEWEST_LEVELS)
def _index(kept: bytes, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Each node's row, and whether the cell that starts there reads any; both flat.

    These are far larger than a lone solution, so a batch of those shares the room for a few.
    """
    mask = np.unpackbits(np.frombuffer(kept, np.uint8), count=int(np.prod(shape))).view(bool)
    numbers, nodes = np.zeros(len(mask), dtype=np.int32), np.flatnonzero(mask)
    numbers[nodes] = np.arange(1, len(nodes) + 1)
    for stride in np.cumprod([1, *shape[:0:-1]]):
        for shift in (stride, 2 * stride):
            mask[:-shift] |= mask[shift:]
    return numbers, mask
