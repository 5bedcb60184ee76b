"""Numbers as people type them in a table's cells."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...types import Array

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Cell(NamedTuple):
    row: int
    column: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"row {self.row}, column {self.column}: {self.text[:40]!r} {problem}")


def read_chainages(cells: list[Cell], names: Sequence[str]) -> list[Cell]:
    """The `cells` of rows of these `names`, with plain numbers in a column that `is_chainage`."""
    cells = list(cells)
    for first in (k for k, name in enumerate(names) if getattr(name, "is_chainage", False)):
        text = ""
        for k in range(first, len(cells), len(names)):
            text = re.sub(r"^(\d+)\+(?=\d{2,3}\b)", r"\1", cells[k].text) or text
            cells[k] = cells[k]._replace(text=text)
    return cells


def ungroup(cells: list[Cell]) -> list[Cell]:
    """Drop the thousands separator, if a cell such as 1,250.5 shows it and all others agree."""
    if all(NUMBER.fullmatch(cell.text) for cell in cells):
        return cells
    for group, mark in (",.", ".,", (" ", ".,"), ("'’", ".")):
        whole = rf"\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+"
        pattern = re.compile(rf"[+-]?({whole})([{mark}]\d+)?([eE][+-]?\d+)?", re.ASCII)
        if all(pattern.fullmatch(cell.text) for cell in cells):
            return [cell._replace(text=re.sub(f"[{group}]", "", cell.text)) for cell in cells]
    return cells


def read_numbers(cells: list[Cell]) -> Array:
    """The cells' values. All must have the same decimal mark."""
    for cell in cells:
        if not NUMBER.fullmatch(cell.text):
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
