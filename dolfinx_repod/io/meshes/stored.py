"""What every format yields: cells as the file has them, and named arrays that are not yet read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...types import Array


class Cells(NamedTuple):
    """Each row of `corners` is padded with -1, and belongs to the file's cell in `owners`."""

    corners: Array
    owners: Array

    @classmethod
    def of(cls, corners: Array) -> Cells:
        return cls(np.asarray(corners, dtype=int), np.arange(len(corners)))

    @classmethod
    def join(cls, parts: Sequence[Cells]) -> Cells:
        """In the order of their owners."""
        owners = np.concatenate([np.empty(0, int), *(part.owners for part in parts)])
        order = np.argsort(owners, kind="stable")
        return cls(stack([part.corners for part in parts])[order], owners[order])


@dataclass(frozen=True, eq=False)
class Block:
    """`points` (n, 2 or 3), and straight `cells` of one `dimension` with corners in VTK's order.

    Cells of higher order are also cut into `pieces` that use every node. Polyhedra are not among
    the cells, but have `faces`. `has_seams` says that a structured grid may meet itself.
    `count` is the number of the file's cells, where some may be left out. A format with no pieces
    has the `middles` (k, 3): both ends and the middle node of each edge of second order.
    """

    points: Array
    cells: Cells
    dimension: int
    pieces: Cells | None = None
    faces: Cells | None = None
    has_seams: bool = False
    count: int = 0
    middles: Array | None = None


@dataclass(frozen=True, eq=False)
class Stored:
    """A run in a file or a series. Each of its `arrays` is a scalar, and True if it is in cells.

    `read(names, frame)` gives a line of values for each name, with NaN where there are none.
    `vectors` lists the arrays that are components, and `unread` says why others are left out.
    """

    path: str
    block: Block
    sides: Mapping[str, Block] = field(default_factory=dict)
    crs: str | None = None
    times: Array | None = None
    arrays: Mapping[str, bool] = field(default_factory=dict)
    read: Callable[[Sequence[str], int], Sequence[Array]] = lambda names, frame: []
    vectors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unread: Mapping[str, str] = field(default_factory=dict)


def stack(tables: Sequence[Array]) -> Array:
    """Tables of corners one below the other, as wide as the longest row needs."""
    width = max((table.shape[1] for table in tables), default=0)
    padded = [np.pad(t, ((0, 0), (0, width - t.shape[1])), constant_values=-1) for t in tables]
    joined = np.concatenate([np.empty((0, width), int), *padded])
    return joined[:, (joined >= 0).any(axis=0)]


def renumber(corners: Array, numbers: Array) -> Array:
    return np.append(numbers, -1)[corners]


def name_components(name: str, count: int) -> tuple[str, ...]:
    endings = "xyz"[:count] if count <= 3 else map(str, range(count))
    return (name,) if count == 1 else tuple(f"{name}_{ending}" for ending in endings)
