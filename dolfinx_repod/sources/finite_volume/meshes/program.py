"""A step on a mesh as data: loops over lists of cells or faces, which assign formulas to records.

There is a table of records for the cells, one for the faces, and one for the halves of faces, which
each belong to the cell on their side. A loop reaches other records by the links of its own.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from ..program import HERE, Entry, Program, Shift

CENTRE, FACE, MIDDLE, CREST = -2, 0, 1, 2
"""Where a datum is read, besides as the mean over a `CELL`: at the cell's `CENTRE`, as the mean
over a `FACE`, at the face's `MIDDLE`, or on the `CREST` of the bed between its two cells."""
CELLS, FACES, HALVES = range(3)
"""The tables. A `Shift` is one of them and a link, of which the 0-th is a loop's own record."""
OWN_FACE: Shift = (FACES, 0)
BLOCK = 4
"""The numbers of a record that are moved at once."""
CONCLUDE, RECONSTRUCT, MEET = range(3)
"""The first loops. One for each side follows."""


def link_cell(end: int) -> Shift:
    """From a face to its first or second cell."""
    return CELLS, 1 + 3 * end


def link_half(slot: int) -> Shift:
    """From a face to its first or second half, or from a cell to that in a slot."""
    return HALVES, 2 + 3 * slot


def link_face(slot: int) -> Shift:
    return FACES, 3 + 3 * slot


link_neighbour = link_cell
"""From a cell to that of its stencil in a slot."""


@dataclass(eq=False)
class MeshProgram(Program):
    """Each row is in one of the tables, where it has one of the `columns`."""

    columns: dict[int, int] = field(default_factory=dict)
    widths: list[int] = field(default_factory=list)

    def work(self, label: Hashable, shift: Shift = HERE) -> Entry:
        return super().work((shift[0], label), shift)

    def find_column(self, table: int, label: Hashable) -> int:
        """Or -1, if no loop needs that row."""
        return self.columns.get(self.rows.get((table, label), -1), -1)

    def lay_out(self, kept: list[Entry]) -> None:
        """Rows that are used together lie together, and first those that others' loops use most.

        Those that no loop uses go, unless `kept`.
        """
        uses: dict[int, set[tuple[bool, int, bool]]] = {entry.row: set() for entry in kept}
        tables = {entry.row: entry.shift[0] for entry in kept}
        for number, loop in enumerate(self.loops):
            names = set().union(*(formula.inputs for formula in loop.assignments.values()))
            read = [self.entries[name] for name in names & self.entries.keys()]
            for is_read, entries in enumerate((loop.assignments, read)):
                for entry in entries:
                    use = (bool(is_read), min(number, MEET), not entry.shift[1])
                    uses.setdefault(entry.row, set()).add(use)
                    tables[entry.row] = entry.shift[0]
        for table in (CELLS, FACES, HALVES):
            rows = [row for row in sorted(uses) if tables[row] == table]
            rows.sort(key=lambda row: (-sum(not own for *_, own in uses[row]), sorted(uses[row])))
            self.columns |= {row: column for column, row in enumerate(rows)}
            self.widths.append(-(-max(len(rows), 1) // BLOCK) * BLOCK)
