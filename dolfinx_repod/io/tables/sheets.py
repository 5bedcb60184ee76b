"""Rows of cells, read from delimited text or a workbook, and written for a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from typing import IO, TYPE_CHECKING, Literal, NamedTuple

from ...errors import InputError
from ...storage.container import PathLike, atomic
from ...types import Array

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

DELIMITERS = "\t;|, "

# Only digits and names matter, so other code pages may pass as Latin-1.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\u200b\x1a")
# "#N/A", "#DIV/0!" and "###" are a spreadsheet's failed cells.
_HASH = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)")
_NO_ROW = re.compile(r"(sep=.|```\w*)\s*")  # Excel's hint, and Markdown's fence


class Row(NamedTuple):
    """`number` counts as an editor does. `lines` is the row's text, which a workbook lacks."""

    number: int
    cells: list[str]
    lines: Sequence[str] = ()

    @property
    def has_hash(self) -> bool:
        return bool(_HASH.match(self.cells[0]))


def decode(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # A table is not prose, so none of it is scored: the first encoding that is valid is taken.
    readings = from_bytes(data, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS)
    return _plain(str(readings.best()))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_PLAIN)


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that are not blank. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    lines = list(io.StringIO(text.replace("\0", "\ufffd"), newline=None))  # or csv may refuse
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for record in reader:
            cells = [cell.strip() for cell in record if delimiter != " " or cell.strip()]
            if any(cells) and not _NO_ROW.fullmatch(lines[start]):
                rows.append(Row(start + 1, cells, lines[start : reader.line_num]))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {start + 1}: {error}; is a quote left open?") from None
    return rows


def read_workbook(stream: IO[bytes]) -> dict[str, list[Row]]:
    """The rows that are not blank in each sheet of an .xlsx file, by the sheet's name."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and charts, which are not read
            values, formulas = (
                load_workbook(stream, read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            return {sheet.title: _read_sheet(sheet, twin) for sheet, twin in zip(values, formulas)}
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"the workbook is damaged ({error}); save it again, or as CSV") from None


def _read_sheet(values: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet) -> list[Row]:
    # Some programs record too small a size, and the rows beyond it would be left out.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for number, (row, typed) in enumerate(zip(values.rows, formulas.values), start=1):
        # A formula that was never calculated must not pass for a blank.
        entries = [
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(row, typed)
        ]
        cells = ["" if value is None else _plain(str(value)).strip() for value in entries]
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Array]) -> None:
    """Write a table whose numbers keep every digit and whose names stay text in a spreadsheet."""
    # Any other start may be taken for a formula, a number or a date.
    names = [name if name[:1].isalpha() or name[:1] == "_" else "'" + name for name in header]
    text = "".join(names)
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better without.
    encoding = "ascii" if text.isascii() else "utf-8-sig"
    # A spreadsheet may also split at semicolons and tabs.
    quoting: Literal[0, 1] = csv.QUOTE_ALL if re.search(r"[;\t\r]", text) else csv.QUOTE_MINIMAL
    with atomic(path) as temporary, open(temporary, "w", encoding=encoding, newline="") as stream:
        csv.writer(stream, lineterminator="\n", quoting=quoting).writerow(names)
        csv.writer(stream, lineterminator="\n").writerows(row.tolist() for row in rows)
