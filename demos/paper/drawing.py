"""Small pictures and tables in one style."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image


def panels(rows: int, columns: int, width: float = 3.6, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * columns, 2.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which takes a third of the space."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=85)
    picture = Image.open(buffer).convert("RGB").quantize(200, Image.Quantize.FASTOCTREE)
    picture.save(path, optimize=True)


def table(title: str, rows: Mapping[str, Any]) -> Iterator[str]:
    """Lines with a column for each N from 1 on."""
    count = max(map(len, rows.values()))
    yield ""
    yield f"{title:<42}" + "".join(f"{f'N={n + 1}':>9}" for n in range(count))
    for label, values in rows.items():
        cells = (f"{v:9.1e}" if 0 < v < 0.1 else f"{v:9.{3 if v < 1000 else 5}g}" for v in values)
        yield f"  {label:<40}" + "".join(cells)
