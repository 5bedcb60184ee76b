"""Read a table of parameters. Each row is read, or the table is refused with the row's number."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, NamedTuple

import numpy as np

from ...errors import InputError, blame
from ...storage.container import PathLike
from ...types import Array
from . import headers, sheets
from .cells import NUMBER, Cell, read_chainages, read_numbers, ungroup
from .columns import guess_names
from .headers import Header, is_numbers, pick, simplify
from .sheets import Row

MAX_BYTES = 2**28
"""A table is parsed in memory, where it takes many times its size."""

_START = 2**16  # characters that settle a text's layout, which keeps a long table quick to read


class ParameterTable(NamedTuple):
    """`values` (n, P) of the parameters `names`, and the name and cells of each `other` column.

    `headings` are the parameters' own cells in the header.
    """

    values: Array
    names: Sequence[str] | None = None
    other: Sequence[tuple[str, list[str]]] = ()
    headings: Sequence[str] = ()


def read_parameters(path: PathLike, names: Sequence[str]) -> Array:
    """Read an (n, P) array from text or an `.xlsx` with a row per query, or `mu` from an `.npz`.

    Under a header, columns are found by name and the others are ignored. Without one, there
    must be exactly one column for each of `names`, in that order.
    """
    return read_table(path, names).values


def read_table(path: PathLike, names: Sequence[str] | None) -> ParameterTable:
    """Without `names`, the parameters are the columns of numbers that vary."""
    notes: list[str] = []
    try:
        with blame(path), open(path, "rb") as stream:
            if stream.peek(4).startswith((b"PK\x03\x04", b"PK\x05\x06")):
                table = _read_archive(stream, names, notes)
            else:
                data = stream.read(MAX_BYTES + 1)
                _check_size(len(data))
                table = _read_text(sheets.decode(data), names, notes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return table


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"its table is larger than the limit of {MAX_BYTES:,} bytes")


def _read_archive(
    stream: IO[bytes], names: Sequence[str] | None, notes: list[str]
) -> ParameterTable:
    try:
        with zipfile.ZipFile(stream) as archive:
            if "xl/workbook.xml" in archive.namelist():
                _check_size(sum(member.file_size for member in archive.infolist()))
                return _read_sheets(sheets.read_workbook(stream), names, notes)
            if "mu.npy" not in archive.namelist():
                raise InputError("it holds no array 'mu'; save a workbook as .xlsx or CSV")
            _check_size(archive.getinfo("mu.npy").file_size)
            with archive.open("mu.npy") as member:
                mu = np.lib.format.read_array(member, allow_pickle=False)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, MemoryError):
        raise InputError("it is damaged, or 'mu' is not an array of numbers") from None
    if mu.dtype.kind not in "iuf":
        raise InputError(f"'mu' holds {mu.dtype}, not real numbers")
    if names is None:
        return ParameterTable(mu)
    table = np.atleast_2d(mu).astype(float)
    if table.shape[1:] != (len(names),) or not len(table):
        raise InputError(
            f"'mu' has shape {mu.shape}; expected (n, {len(names)}), "
            f"a row of {', '.join(names)} for each of n > 0 queries"
        )
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise Cell(row + 1, column + 1, str(table[row, column])).error("is not finite")
    return ParameterTable(table, names)


def _read_sheets(
    book: dict[str, list[Row]], names: Sequence[str] | None, notes: list[str]
) -> ParameterTable:
    names = guess_names([("", rows) for rows in book.values()]) if names is None else names
    by_sheet = {title: headers.find_header(rows, names, "") for title, rows in book.items()}
    titles = (
        [title for title, header in by_sheet.items() if header]
        or [title for title, rows in book.items() if any(map(is_numbers, rows))]
        or [title for title, rows in book.items() if rows][:1]
    )
    if len(titles) != 1:
        which = f"the sheets {', '.join(titles)} each hold a table" if titles else "it is empty"
        raise InputError(f"{which}; expected one sheet with the columns {', '.join(names)}")
    rows, header = book[titles[0]], by_sheet[titles[0]]
    if header:
        return _read_by_name(rows, header, names, "", notes)
    return _read_by_position(rows, names, "", notes)


def _read_text(text: str, names: Sequence[str] | None, notes: list[str]) -> ParameterTable:
    if "\0" in text[:16]:
        raise InputError("it is neither a text table, an .xlsx nor an .npz; save it as CSV UTF-8")
    starts = {key: sheets.split(text[:_START], key) for key in sheets.DELIMITERS}
    names = guess_names(list(starts.items())) if names is None else names
    if not starts[" "]:
        raise InputError(f"it is empty; expected a row of {', '.join(names)} for each query")
    by_delimiter = {
        key: header
        for key, rows in starts.items()
        if (header := headers.find_header(rows, names, key))
    }
    if by_delimiter:
        key = min(by_delimiter, key=lambda key: _rank(by_delimiter[key]))
        if len(by_delimiter[key].cells) == 1:
            # A header of one name shows no delimiter, but the rows may, after their names.
            for other, header in by_delimiter.items():
                body = _list_body(starts[other], header, other)
                body = body[:-1] if len(text) > _START else body  # its last row may be cut
                if body and headers.has_row_names(body, header, other):
                    key = other
        return _read_by_name(sheets.split(text, key), by_delimiter[key], names, key, notes)
    key = max(starts, key=lambda key: _score(starts[key], len(names)))
    table = _read_by_position(sheets.split(text, key), names, key, notes)
    # "# run,level" above "1,5" is a header of two columns, not a remark on one and a half.
    first = next(filter(is_numbers, starts[key]), None)
    for above, row in zip(starts[","], starts[","][1:]):
        if first and row.number == first.number and is_numbers(row) and all(row.cells):
            words = [re.sub(r"^# *| *[(\[].*", "", cell) for cell in above.cells]
            if len(words) == len(row.cells) > len(names) and " " not in "".join(words):
                raise InputError(f"row {above.number}: no column for {', '.join(names)}")
    return table


def _rank(header: Header) -> int:
    """Least for the likeliest header: several cells before one, and a comment last."""
    return 2 if header.row.has_hash else int(len(header.cells) == 1)


def _score(rows: list[Row], width: int) -> tuple[int, int, int]:
    """How well a delimiter explains a table that has no header."""
    widths = [sum(map(bool, row.cells)) for row in rows if is_numbers(row)]
    cells = [cell for row in rows if not row.has_hash for cell in row.cells]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    return widths.count(width), len(widths), numbers


def _check_quotes(rows: list[Row], columns: Sequence[int], delimiter: str) -> None:
    """Refuse a quoted cell that runs on over lines of data."""

    def is_data(line: Row, width: int) -> bool:
        numbers = [NUMBER.fullmatch(cell) for cell in pick(line.cells, columns)]
        return all(numbers) or (any(numbers) and len(line.cells) >= width)

    for row in rows:
        if len(row.lines) > 1:
            lines = sheets.split("".join(row.lines).replace('"', ""), delimiter)
            if sum(is_data(line, len(row.cells)) for line in lines) > is_data(row, 0):
                raise InputError(
                    f"row {row.number}: a quote is left open, and hides the rows below; close it"
                )


def _list_body(rows: list[Row], header: Header, delimiter: str) -> list[Row]:
    """The rows of data: those below the header, less comments, units and the header's repeats."""
    body, under_header = [], True
    for row in rows:
        if row.number <= header.row.number or headers.is_comment(row, header, delimiter):
            continue
        if row.cells in (header.row.cells, header.cells):
            under_header = True
            continue
        if not (under_header and headers.is_units(row, header)):
            body.append(row)
        under_header = False
    return body


def _read_by_name(
    rows: list[Row], header: Header, names: Sequence[str], delimiter: str, notes: list[str]
) -> ParameterTable:
    body = _list_body(rows, header, delimiter)
    if body and headers.has_row_names(body, header, delimiter):
        header = Header(header.row, ["", *header.cells], [j + 1 for j in header.columns])
        body = _list_body(rows, header, delimiter)
    columns, width = header.columns, len(header.cells)
    _check_quotes(rows, columns, delimiter)
    cells = []
    for number, texts, _ in body:
        # A surplus empty cell is harmless unless a split number could have pushed it there.
        if not delimiter or (width - 1 in columns and not any(texts[width:])):
            texts = texts[:width]
        if len(texts) > width or (delimiter == " " and len(texts) < width):
            raise InputError(
                f"row {number}, column {min(len(texts), width) + 1}: the row has {len(texts)} "
                f"cells and the header {width}; look for a decimal comma or a stray separator"
            )
        cells += [Cell(number, j + 1, text) for j, text in zip(columns, pick(texts, columns))]
    cells = read_chainages(cells, names)
    # In a lone column, what looks like a thousands separator may be a delimiter.
    table = _read_values(ungroup(cells) if width > 1 or not delimiter else cells, names)
    _check_summaries(body, table, notes)
    for name, cell in zip(names, pick(header.cells, header.columns)):
        if simplify(cell) not in map(simplify, [name, *getattr(name, "aliases", ())]):
            notes.append(f"the column {cell!r} is read as {name}, with no change of units")
    for row in [row for row in body if row.cells[0].startswith("# ")][:1]:
        notes.append(f"row {row.number} has the data's columns, so it is read despite its #")
    below = zip(*(pick(row.cells, range(width)) for row in body))
    named = enumerate(zip(header.cells, map(list, below)))
    other = [column for j, column in named if j not in columns]
    return ParameterTable(table, names, other, pick(header.cells, columns))


def _check_summaries(body: list[Row], table: Array, notes: list[str]) -> None:
    """A label alone does not make a row a summary: it must also add up the rows above."""
    for i, row in enumerate(body):
        for j, text in enumerate(row.cells):
            word = text.casefold().rstrip(":").removeprefix("grand ")
            if i and word in ("total", "totals", "sum"):
                # A total may be shown with only three digits.
                if np.allclose(table[i], table[:i].sum(axis=0), rtol=5e-3, atol=0):
                    raise Cell(row.number, j + 1, text).error("is a summary; remove the row")
            if row is body[-1] and word in ("total", "totals", "sum", "mean", "average"):
                notes.append(f"row {row.number}, {text!r}, is read as a query like the others")


def _read_by_position(
    rows: list[Row], names: Sequence[str], delimiter: str, notes: list[str]
) -> ParameterTable:
    expected = f"expected the columns {', '.join(names)}"
    wanted = {simplify(name) for name in names}
    data = filter(is_numbers, rows)
    margin = min((next(j for j, text in enumerate(row.cells) if text) for row in data), default=0)
    columns = range(margin, margin + len(names))
    _check_quotes(rows, columns, delimiter)
    cells: list[Cell] = []
    title = None
    for row in rows:
        texts = headers.header_cells(row, delimiter) if row.has_hash else row.cells
        filled = [Cell(row.number, j + 1, text) for j, text in enumerate(texts) if text]
        words = [cell for cell in filled if not NUMBER.fullmatch(cell.text)]
        if words and not cells:
            # A mistyped header or first row must not be skipped as if it were a title.
            keys = {simplify(cell.text) for cell in words}
            if keys & wanted and (not row.has_hash or len(filled) == len(names)):
                missing = ", ".join(name for name in names if simplify(name) not in keys)
                raise InputError(f"row {row.number}: no column for {missing or 'each'}; {expected}")
            is_title = len(filled) != len(names) and 2 * len(words) > len(filled)
            if not row.has_hash and (not is_title or re.match(r"[-+.]?\d", filled[0].text)):
                raise words[0].error(f"is neither a number nor a parameter's name; {expected}")
            title = row
        elif not row.has_hash:
            for cell in filled:
                if cell.column - 1 not in columns:
                    raise cell.error(f"is in a column too many; {expected}, or a header for them")
            cells += [Cell(row.number, j + 1, t) for j, t in zip(columns, pick(texts, columns))]
    if title:
        notes.append(
            f"row {title.number} is skipped, as it is no header of the parameters; "
            f"the columns are taken to be {', '.join(names)}"
        )
    return ParameterTable(_read_values(cells, names), names)


def _read_values(cells: list[Cell], names: Sequence[str]) -> Array:
    if not cells:
        raise InputError(f"it has no rows of numbers; expected columns {', '.join(names)}")
    return read_numbers(cells).reshape(-1, len(names))
