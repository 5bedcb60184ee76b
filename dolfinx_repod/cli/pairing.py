"""Pair the rows of a table of parameters with the runs that they describe."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

from ..errors import InputError
from ..io.contents import Contents, split_numbers
from ..io.formats import SUFFIXES
from ..io.roles import COUNTER, list_run_labels
from ..io.tables.cells import NUMBER
from ..io.tables.reading import ParameterTable

_ROW_NUMBER = re.compile(r"|#|index|row|unnamed: 0", re.IGNORECASE)
_FLOAT = re.compile(r"\d+(\.0*|(\.\d+)?[eE]\+\d+)")  # a run's number, as savetxt writes it


def _loosen(label: str) -> tuple[str | float, ...]:
    """A label without its letter case, its punctuation and its leading zeros."""
    parts = split_numbers(unicodedata.normalize("NFKC", label).casefold())
    return tuple(re.sub(r"[\W_]", "", part) if isinstance(part, str) else part for part in parts)


def _list_spellings(label: str) -> list[object]:
    """The ways to name a run, the most exact first. The last three are its number alone."""
    path = PureWindowsPath(label)
    stem, folder = re.sub(r"\.[A-Za-z]\w*$", "", path.name), path.parent.name
    bare = re.sub(r"(\.[A-Za-z]\w*)+$", "", path.name)  # as of HEC-RAS's run3.p01.hdf
    names = [f"{folder}/{path.name}", path.name, stem, folder, bare]
    numbers = [("", *_loosen(name)[-2:-1], "") for name in (stem, folder, bare)]
    return [*names, *map(_loosen, names), *numbers]


def _find_runs(cells: Sequence[str], labels: Sequence[str]) -> list[int]:
    """The run that each cell names, or -1."""
    forms = [form for form in zip(*map(_list_spellings, labels)) if len(set(form)) == len(labels)]
    known = {key: run for form in reversed(forms) for run, key in enumerate(form)}
    # Where the runs have only numbers, a cell may put any word before its number.
    end = None if all(PureWindowsPath(label).name.isdecimal() for label in labels) else -3
    matches = (
        [known[key] for key in _list_spellings(cell)[:end] if key in known] for cell in cells
    )
    return [runs[0] if runs else -1 for runs in matches]


def _rank(name: str, cells: Sequence[str], runs: Sequence[int], has_names: bool) -> int | None:
    """Least for the surest column of labels, and None for any other column."""
    hits, is_text = len({-1, *runs}) - 1, not all(map(NUMBER.fullmatch, filter(None, cells)))
    if is_text and (2 * hits > len(cells) or cells[0].lower().endswith(SUFFIXES)):
        return 0
    if COUNTER.fullmatch(name) and (has_names if is_text else not _ROW_NUMBER.fullmatch(name)):
        return 3 if not hits else 2 if name.lower() == "id" else 1
    if hits == len(cells):
        return 2
    return 3 if is_text and has_names and hits and len(set(cells)) == len(cells) else None


def pair_rows(contents: Contents, table: ParameterTable) -> tuple[Contents, list[int]]:
    """The runs and the row of each: by a column of labels, or without one in order."""
    files, count = list(contents.members), len(table.values)
    run_labels = list_run_labels(contents, count, [name for name, _ in table.other])
    are_numbered = any(all(re.search(r"\d", label) for label in labels) for labels in run_labels)
    places = [[str(start + k) for k in range(count)] for start in (0, 1)]
    labellings, columns = run_labels if files or are_numbered else run_labels + places, []
    for name, cells in table.other:
        cells = [f"{float(cell):.15g}" if _FLOAT.fullmatch(cell) else cell for cell in cells]
        runs = max((_find_runs(cells, one) for one in labellings), key=lambda r: len({-1, *r}))
        is_rising = all(map(str.isdecimal, cells)) and cells == sorted(set(cells), key=int)
        rank = _rank(name, cells, runs, bool(run_labels))
        if rank is not None and (are_numbered or not is_rising):
            columns.append((rank, -1 in runs, name, cells, runs))
    if not columns:
        # Files may be named after their parameters, as h2_q0.5.npz is.
        cells = ["".join(map("{}{:f}".format, table.names or (), row)) for row in table.values]
        runs = _find_runs(cells, files)
        if sorted(runs) != list(range(len(files))) or files[0][-1].isdecimal():
            return _sort_files(contents), list(range(count))
        columns.append((0, False, "", cells, runs))
    rank, _, name, cells, runs = min(columns)
    for row, (cell, run) in enumerate(zip(cells, runs)):
        if run < 0 or run in runs[:row]:
            problem = "matches no run" if run < 0 else "names a run for the second time"
            listed = ", ".join(labellings[0][:3])
            raise InputError(f"the label {cell!r} {problem}; the runs are {listed}, …")
    for run in sorted(set(range(len(files))) - set(runs)):
        raise InputError(f"it has no row for {files[run]}")
    for other_rank, _, other, _, other_runs in columns:
        if other_rank == rank and other_runs != runs and sorted(other_runs) == sorted(runs):
            raise InputError(f"{name!r} and {other!r} number the runs differently; keep one")
    return contents, sorted(range(count), key=runs.__getitem__)


def _sort_files(contents: Contents) -> Contents:
    """A shell lists run10 before run2, and nobody's table does."""
    files = list(contents.members)
    if files != sorted(files) or files == (ordered := sorted(files, key=split_numbers)):
        return contents
    warnings.warn(
        f"the table's rows are paired with {', '.join(ordered[:3])}, … in the order of their "
        "numbers; a column of the files' names would settle it",
        stacklevel=2,
    )
    return replace(contents, members={file: contents.members[file] for file in ordered})
