"""The few points or cells that a query touches, and sparse matrices that work on those alone.

A set of numbers under `limit` is 1 + 2 · limit indices: its size, its members, and the slot of each
number. A slot counts only if the member there agrees, so a set is emptied by its size alone, and a
query's cost does not grow with the mesh (Briggs and Torczon 1993).
"""

from __future__ import annotations

from scipy.sparse import csr_array

from ...jit.emitter import LANES
from ...jit.functions import inline, part
from ...jit.lanes import load, spread, store
from ...jit.structs import Indices, Reals, Struct


@inline
def enlist(members: Indices, limit: int, number: int) -> int:
    """The slot of a `number`, which is added if it is new."""
    slot, size = members[1 + limit + number], members[0]
    if 0 <= slot < size and members[1 + slot] == number:
        return slot
    members[0], members[1 + size], members[1 + limit + number] = size + 1, number, size
    return size


class Matrix(Struct):
    """Compressed rows, with `limit` columns."""

    limit: int
    starts: Indices
    columns: Indices
    weights: Reals

    @classmethod
    def of(cls, matrix: csr_array) -> Matrix:
        rows = {"starts": matrix.indptr, "columns": matrix.indices, "weights": matrix.data}
        return cls(limit=matrix.shape[1], **rows)


@part
def enlist_columns(matrix: Matrix, rows: Indices, count: int, columns: Indices) -> None:
    """Add those that the first `count` members of the set `rows` read."""
    for slot in range(count):
        if columns[0] == matrix.limit:
            return
        for entry in range(matrix.starts[rows[1 + slot]], matrix.starts[rows[1 + slot] + 1]):
            enlist(columns, matrix.limit, matrix.columns[entry])


@part
def multiply(
    matrix: Matrix,
    rows: Indices,
    count: int,
    columns: Indices,
    values: Reals,
    pitch: int,
    out: Reals,
) -> None:
    """Fill `out` (count, pitch) from `values` (·, pitch). Both are in the order of the slots."""
    slots = columns + (1 + matrix.limit)
    for slot in range(count):
        first, end = matrix.starts[rows[1 + slot]], matrix.starts[rows[1 + slot] + 1]
        for k in range(0, pitch, LANES):
            total = spread(0.0)
            for entry in range(first, end):
                total += matrix.weights[entry] * load(
                    values, slots[matrix.columns[entry]] * pitch + k
                )
            store(out, slot * pitch + k, total)
