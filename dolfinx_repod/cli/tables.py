"""Tables that pass between the command line and a spreadsheet."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_repod.errors import InputError
from dolfinx_repod.online.container import PathLike, atomic

MAX_BYTES = 2**28

_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\u200b\x1a")


class _Row(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool


class _Cell(NamedTuple):
    row: int
    column: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"row {self.row}, column {self.column}: {self.text[:40]!r} {problem}")


def read_parameters(path: PathLike, names: Sequence[str]) -> np.ndarray:
    """Read an (n, P) array from an `.npz` that holds `mu`, or from text with a row per query.

    Under a header, columns are found by name and the others are ignored. Without one, there
    must be exactly one column for each of `names`, in that order.
    """
    try:
        with open(path, "rb") as stream:
            is_archive = stream.peek(4).startswith((b"PK\x03\x04", b"PK\x05\x06"))
            if is_archive:
                return _read_archive(stream, names)
            return _read_text(_decode(stream.read(MAX_BYTES + 1)), names)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table whose numbers keep every digit and whose text stays text in a spreadsheet."""
    lines = [",".join(map(_field, row)) + "\n" for row in (header, *rows)]
    text = "".join(lines)
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better without.
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _field(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    # Anything else may be taken for a formula, a number or a date.
    if value and not (value[0].isalpha() or value[0] == "_"):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', value) else value


def _read_archive(stream: io.BufferedReader, names: Sequence[str]) -> np.ndarray:
    try:
        with zipfile.ZipFile(stream) as archive:
            if "mu.npy" not in archive.namelist():
                raise InputError("it holds no array 'mu'; a workbook must be saved as CSV first")
            if archive.getinfo("mu.npy").file_size > MAX_BYTES:
                raise InputError(f"'mu' is larger than the limit of {MAX_BYTES:,} bytes")
            with archive.open("mu.npy") as member:
                mu = np.lib.format.read_array(member, allow_pickle=False)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, MemoryError):
        raise InputError("it is damaged, or 'mu' is not an array of numbers") from None
    if mu.dtype.kind not in "iuf":
        raise InputError(f"'mu' holds {mu.dtype}, not real numbers")
    table = np.atleast_2d(mu).astype(float)
    if table.shape[1:] != (len(names),) or not len(table):
        raise InputError(
            f"'mu' has shape {mu.shape}; expected (n, {len(names)}), "
            f"a row of {', '.join(names)} for each of n > 0 queries"
        )
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise _Cell(row + 1, column + 1, str(table[row, column])).error("is not finite")
    return table


def _decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    encodings = ["utf-8", "cp1252"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return unicodedata.normalize("NFC", text).translate(_PLAIN)
    raise InputError("it is neither a text table nor an .npz file; save it as CSV in UTF-8")


def _read_text(text: str, names: Sequence[str]) -> np.ndarray:
    # The start of the file settles its layout, which keeps a long table quick to read.
    starts = {delimiter: _split(text[:65536], delimiter) for delimiter in _DELIMITERS}
    if not starts[" "]:
        raise InputError(f"it is empty; expected a row of {', '.join(names)} for each query")
    headers = {key: found for key, rows in starts.items() if (found := _find_header(rows, names))}
    if headers:
        delimiter = min(headers, key=lambda key: headers[key][0].is_comment)
        cells = _cells_by_name(_split(text, delimiter), *headers[delimiter], delimiter)
    else:
        delimiter = max(starts, key=lambda key: _score(starts[key], len(names)))
        cells = _cells_by_position(_split(text, delimiter), names)
    if not cells:
        raise InputError(f"it has no rows of numbers; expected columns {', '.join(names)}")
    return _numbers(cells).reshape(-1, len(names))


def _split(text: str, delimiter: str) -> list[_Row]:
    """The rows that are not blank, numbered as a text editor does."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            # numpy.savetxt writes its header as a comment; "#N/A" is a spreadsheet's failed cell.
            is_comment = bool(cells and re.match(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)", cells[0]))
            if is_comment:
                cells[0] = cells[0].lstrip("# ")
            if delimiter == " ":
                cells = [cell for cell in cells if cell]
            if any(cells):
                rows.append(_Row(reader.line_num, cells, is_comment))
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}; is a quote left open?") from None
    return rows


def _key(name: str) -> str:
    """A column's name without its case, its unit in brackets, or its way of joining words."""
    name = re.sub(r"(?<=\w)\s*(\([^()]*\)|\[[^\[\]]*\D[^\[\]]*\])$", "", name)
    return re.sub(r"[\s_'-]", "", unicodedata.normalize("NFKC", name)).casefold()


def _is_data(row: _Row) -> bool:
    return not row.is_comment and all(_NUMBER.fullmatch(cell) for cell in row.cells if cell)


def _find_header(rows: list[_Row], names: Sequence[str]) -> tuple[_Row, list[int]] | None:
    """The row that names every parameter, and the column of each."""
    wanted = [_key(name) for name in names]
    found = None
    for row in rows:
        if _is_data(row):
            break
        keys = [_key(cell) for cell in row.cells]
        # Names such as h and H can be told apart only by their exact spelling.
        matches = [
            [j for j, cell in enumerate(row.cells) if cell == name]
            if wanted.count(key) > 1
            else [j for j, other in enumerate(keys) if other == key]
            for name, key in zip(names, wanted)
        ]
        if all(matches) and not (found and row.is_comment and not found[0].is_comment):
            found = row, matches
        elif found and not row.is_comment and any(map(_NUMBER.fullmatch, row.cells)):
            break
    if not found:
        return None
    header, matches = found
    for first, *others in matches:
        for j in others:
            cell = _Cell(header.number, j + 1, header.cells[j])
            raise cell.error(f"repeats column {first + 1}; keep one of them")
    return header, [columns[0] for columns in matches]


def _cells_by_name(
    rows: list[_Row], header: _Row, columns: list[int], delimiter: str
) -> list[_Cell]:
    width = len(header.cells)
    cells = []
    for number, texts, is_comment in rows:
        if number <= header.number or is_comment or texts == header.cells:
            continue
        # A surplus empty cell is harmless unless a split number could have pushed it there.
        if width - 1 in columns and not any(texts[width:]):
            texts = texts[:width]
        if len(texts) > width or (delimiter == " " and len(texts) < width):
            raise InputError(
                f"row {number}, column {min(len(texts), width) + 1}: the row has {len(texts)} "
                f"cells and the header {width}; look for a decimal comma or a stray separator"
            )
        for j, text in enumerate(texts):
            if text.casefold().rstrip(":") in _SUMMARIES:
                raise _Cell(number, j + 1, text).error("looks like a summary; remove the row")
        cells += [_Cell(number, j + 1, texts[j] if j < len(texts) else "") for j in columns]
    return cells


def _score(rows: list[_Row], width: int) -> tuple[int, int, int]:
    """How well a delimiter explains a table that has no header."""
    widths = [sum(map(bool, row.cells)) for row in rows if _is_data(row)]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row.cells)
    return widths.count(width), len(widths), numbers


def _cells_by_position(rows: list[_Row], names: Sequence[str]) -> list[_Cell]:
    expected = f"expected the columns {', '.join(names)}"
    wanted = {_key(name) for name in names}
    data = [row for row in rows if _is_data(row)]
    margin = min((next(j for j, text in enumerate(row.cells) if text) for row in data), default=0)
    cells: list[_Cell] = []
    for row in rows:
        filled = [_Cell(row.number, j + 1, text) for j, text in enumerate(row.cells) if text]
        words = [cell for cell in filled if not _NUMBER.fullmatch(cell.text)]
        if words and not cells:
            # Skipping a mistyped header or first row as if it were a title would go unnoticed.
            keys = {_key(cell.text) for cell in words}
            if keys & wanted and (not row.is_comment or len(filled) == len(names)):
                missing = ", ".join(name for name in names if _key(name) not in keys)
                raise InputError(f"row {row.number}: no column for {missing or 'each'}; {expected}")
            is_title = len(filled) != len(names) and 2 * len(words) > len(filled)
            if row.is_comment or (is_title and not re.match(r"[-+.]?\d", filled[0].text)):
                continue
            raise words[0].error(f"is neither a number nor a parameter's name; {expected}")
        if row.is_comment:
            continue
        end = margin + len(names)
        for cell in filled:
            if not margin < cell.column <= end:
                raise cell.error(f"is in a column too many; {expected}, or a header to name them")
        texts = row.cells + [""] * len(names) + [""] * margin
        cells += [_Cell(row.number, j + 1, texts[j]) for j in range(margin, end)]
    return cells


def _numbers(cells: list[_Cell]) -> np.ndarray:
    for cell in cells:
        if not _NUMBER.fullmatch(cell.text):
            raise cell.error("is not a plain number" if cell.text else "is empty; give a number")
    if commas := [cell for cell in cells if "," in cell.text]:
        if point := next((cell for cell in cells if "." in cell.text), None):
            raise commas[0].error(
                f"has a comma but {point.text!r} in row {point.row} has a point; "
                "use one decimal mark, and no thousands separator"
            )
        if all(_MAYBE_THOUSANDS.fullmatch(cell.text) for cell in commas):
            raise commas[0].error("may be decimals or thousands; use a point or no separator")
    spelling = str.maketrans(",dD", ".ee")
    values = np.array([float(cell.text.translate(spelling)) for cell in cells])
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise cells[index].error("is too large")
    return values
