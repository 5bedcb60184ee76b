"""Find the parameters of a table whose columns nobody has named."""

import re
from collections import Counter
from collections.abc import Sequence

from ...errors import InputError, spell
from ..roles import COUNTER
from .cells import NUMBER
from .headers import BRACKETS, UNIT, Header, header_cells, is_units, pick
from .sheets import Row

# A column with thousands separators or units in its cells is read or refused, never passed over.
_GROUPED = r"[+-]?\d{1,3}([,. '’]\d{3})+([.,]\d+)?"
_QUANTITY = re.compile(rf"(?i:{NUMBER.pattern}|{_GROUPED})( ?%| {UNIT.pattern})?")


def _find_names(rows: list[Row], delimiter: str) -> tuple[bool, list[str]]:
    """Whether there is a header, and the names of the columns of numbers that vary."""

    def list_numbers(row: Row) -> list[int]:
        return [j for j, cell in enumerate(row.cells) if _QUANTITY.fullmatch(cell)]

    data = [row for row in rows if not row.has_hash or row.cells[0][1:].isdecimal()]
    data = list(filter(list_numbers, data))
    # Half of the rows decide, so that one bad cell is refused later, and hides no column.
    counts = Counter(j for row in data for j in list_numbers(row))
    columns = sorted(j for j, count in counts.items() if 2 * count >= len(data))
    if not columns:
        return False, []
    width = len(data[len(data) // 2].cells)
    data = [row for row in data if len(row.cells) >= width]
    headings: list[tuple[bool, bool, int, list[str]]] = []
    for row in rows[: rows.index(data[0])]:
        cells = header_cells(row, delimiter)
        if delimiter and len(cells) == width - 1:
            cells = ["", *cells]  # R writes no cell above the rows' names
        names = [re.sub(rf"\s*({BRACKETS})$", "", cell) for cell in pick(cells, columns)]
        fits = len(cells) == width or (len(cells) > width and delimiter != " ")
        if fits and not list_numbers(row) and any(names):
            varies = [len({pick(one.cells, [j])[0] for one in data}) > 1 for j in columns]
            chosen = [name for name, ok in zip(names, varies) if ok and not COUNTER.fullmatch(name)]
            is_below_header = bool(headings) and is_units(row, Header(row, cells, columns))
            headings.append((not is_below_header, not row.has_hash, row.number, chosen))
    if headings:
        return True, max(headings)[-1]
    return False, ["mu"] if len(columns) == 1 else [f"mu{k}" for k in range(len(columns))]


def guess_names(readings: Sequence[tuple[str, list[Row]]]) -> list[str]:
    """The parameters' names, from the likeliest of the `readings`: a delimiter and its rows."""
    guesses = [_find_names(rows, delimiter) for delimiter, rows in readings]
    # Under "run,level", the row "1,5" is two numbers, and not one and a half.
    guesses.sort(key=lambda one: any(COUNTER.fullmatch(z) for n in one[1] for z in n.split(",")))
    names = max(guesses, key=lambda one: (one[0] and bool(one[1]), len(one[1])), default=(0, []))[1]
    if not names:
        raise InputError(f"it has no column of numbers that vary; see {spell('parameters')}")
    return names
