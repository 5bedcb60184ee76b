"""Find the parameters' columns in a table's header, and tell units and row names from data."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from .cells import NUMBER
from .sheets import Row

_SYMBOL = (
    r"(?:[kcmμunMGh]?(?:m|s|g|Pa|N|J|W|Hz|bar|mol)|K|h|°[CF]?|%|deg[CF]?|rad|ft|psi|atm|kn|mph"
    r"|(?i:met(?:er|re)s?|sec(?:ond)?s?|hours?|degrees?|knots?|kelvin|units?))(?:\^?[-−]?\d)?"
)
UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[ ./*·_]{_SYMBOL})*")
BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"


class Column(str):
    """A name, and the `aliases` that are tried if no column has it.

    A chainage is carried down into empty cells, and may be written as 1+250.
    """

    aliases: Sequence[str] = ()
    is_chainage = False


class Header(NamedTuple):
    """`columns` holds the place of each parameter among the `cells`."""

    row: Row
    cells: list[str]
    columns: list[int]


def simplify(name: str) -> str:
    """A column's name without its case, its unit in brackets, or its way of joining words."""
    name = re.sub(r"(?<=\w)[\s/]*(\([^()]*\)|\[[^\[\]]*\D[^\[\]]*\])$", "", name)
    return re.sub(r"[\s_'.-]", "", unicodedata.normalize("NFKC", name)).casefold()


def _names_before_a_unit(cell: str) -> set[str]:
    """The name in `speed / m/s`, `speed in m/s`, `speed_m_s`, or R's `speed..m.s.`."""
    cell = unicodedata.normalize("NFKC", cell).rstrip(".")
    gaps = re.finditer(r" in |[\s,/_.]+", cell)
    return {simplify(cell[: gap.start()]) for gap in gaps if UNIT.fullmatch(cell[gap.end() :])}


def is_numbers(row: Row) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in row.cells if cell)


def header_cells(row: Row, delimiter: str) -> list[str]:
    """The row's cells as names. NumPy's `savetxt` writes its header after a hash."""
    cells = [row.cells[0].lstrip("# "), *row.cells[1:]] if row.has_hash else row.cells
    if delimiter != " ":
        return cells
    joined: list[str] = []
    for cell in filter(None, cells):
        if joined and re.fullmatch(BRACKETS, cell):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _match(cells: list[str], names: Sequence[str]) -> list[list[int]]:
    """The columns that each name could mean."""
    wanted, keys = [simplify(name) for name in names], [simplify(cell) for cell in cells]
    matches = []
    for name, key in zip(names, wanted):
        if wanted.count(key) > 1:  # names such as h and H differ only in their exact spelling
            spelling = re.compile(rf"{re.escape(name)}\s*({BRACKETS})?")
            columns = [j for j, cell in enumerate(cells) if spelling.fullmatch(cell)]
        else:
            columns = [j for j, other in enumerate(keys) if other == key] or [
                j
                for j, cell in enumerate(cells)
                if keys[j] not in wanted and key in _names_before_a_unit(cell)
            ]
        for alias in getattr(name, "aliases", ()):
            columns = columns or _match(cells, [alias])[0]
        matches.append(columns)
    return matches


def find_header(rows: list[Row], names: Sequence[str], delimiter: str) -> Header | None:
    """The last row above the data that names every parameter; a comment is the second choice."""
    header, matches = None, []
    for row in rows:
        if is_numbers(row) or (header and has_values(row, header, delimiter)):
            break
        cells = header_cells(row, delimiter)
        options = _match(cells, names)
        if all(options) and not (header and row.has_hash and not header.row.has_hash):
            header, matches = Header(row, cells, [first for first, *_ in options]), options
        elif header and not row.has_hash and any(map(NUMBER.fullmatch, row.cells)):
            break
    for first, *others in matches:
        if header and others:
            raise InputError(
                f"row {header.row.number}, column {others[0] + 1}: {header.cells[others[0]]!r} "
                f"repeats column {first + 1}; keep one of them"
            )
    return header


def pick(cells: list[str], columns: Sequence[int]) -> list[str]:
    return [cells[j] if j < len(cells) else "" for j in columns]


def has_values(row: Row, header: Header, delimiter: str) -> bool:
    values = pick(row.cells, header.columns)
    return any(map(NUMBER.fullmatch, values)) and not is_comment(row, header, delimiter)


def is_comment(row: Row, header: Header, delimiter: str) -> bool:
    """A hash starts a comment, unless it starts the label of a row with the data's columns."""
    if not row.has_hash or 0 in header.columns:
        return row.has_hash
    label, width = row.cells[0], len(header.cells)
    numeric = any(re.match(r"[-+]?[.,]?\d", cell) for cell in pick(row.cells, header.columns))
    if delimiter == " ":
        fits = label != "#" and numeric and len(row.cells) == width
        return not (fits or re.fullmatch(r"#\d+", label))
    if re.fullmatch(r"# ?\d+", label) and len(row.cells) > 1:
        return False
    if " " not in label:
        return not numeric
    return any(row.cells[width:]) or not any(map(NUMBER.fullmatch, pick(row.cells, header.columns)))


def is_units(row: Row, header: Header) -> bool:
    """Whether a row gives units. A first row of missing or mistyped values does not."""

    def is_unit(cell: str) -> bool:
        if re.fullmatch(BRACKETS, cell):
            return not NUMBER.fullmatch(cell[1:-1]) or cell == "[1]"
        return bool(UNIT.fullmatch(unicodedata.normalize("NFKC", cell)))

    values = pick(row.cells, header.columns)
    if any(NUMBER.fullmatch(cell) for cell in values if cell != "1") or set(values) == {"1"}:
        return False
    if simplify(row.cells[0]).strip("#:") in ("unit", "units"):
        return True
    if all(cell in ("", "-", "--", "—") or is_unit(cell) for cell in row.cells):
        return True
    return any(map(is_unit, values)) and not any(re.match(r"[-+.]?\d.", cell) for cell in values)


def has_row_names(rows: list[Row], header: Header, delimiter: str) -> bool:
    """Whether each row starts with a name that has no cell in the header, as R writes them."""
    if not delimiter or header.row.has_hash:
        return False
    if any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    labels = [row.cells[0] for row in rows]
    if not any(row.cells[-1] for row in rows) or len(set(labels)) < len(rows):
        return False
    # Read from the left, a parameter's column would hold nothing but words.
    if any(not any(re.match(r"[-+.]?\d", row.cells[j]) for row in rows) for j in header.columns):
        return True
    if not all(label.isdecimal() for label in labels):
        return False
    if all(row.lines[0].startswith('"') for row in rows):
        return True
    # Otherwise they must count the rows, and not be one half of a number that was split.
    halves = re.compile(r"[+-]?(\d+,\d+([eE].*)?|\d{1,3}[, ]\d{3}([.,]\d*)?)")
    is_split = all(
        any(halves.fullmatch(delimiter.join(pair)) for pair in zip(row.cells, row.cells[1:]))
        for row in rows
    )
    counts = ([str(start + i) for i in range(len(rows))] for start in (0, 1))
    return 0 in header.columns and len(rows) > 1 and labels in counts and not is_split
