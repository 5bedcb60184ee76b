"""Read a river's sections from a table with a row for each surveyed point."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...errors import InputError
from ...storage.container import PathLike
from ...types import Array
from .headers import BRACKETS, Column
from .reading import read_table

_ALIASES = {
    "station": ("chainage", "river station", "x"),
    "offset": ("y",),
    "height": ("elevation", "elev", "level", "bed level", "z"),
}


def read_sections(
    path: PathLike, columns: Sequence[str] | None
) -> dict[float, tuple[Array, Array]]:
    """The offsets and heights by station. A station may be given in its first row alone."""
    if columns is not None:
        is_names = isinstance(columns, list | tuple) and all(isinstance(c, str) for c in columns)
        if not is_names or len(columns) != 3 or len(set(columns)) != 3:
            raise InputError(f"columns names the station, offset and height, not {columns!r:.60}")
    names = [Column(name) for name in columns or _ALIASES]
    for name in names:
        name.aliases, name.is_chainage = () if columns else _ALIASES[name], name is names[0]
    table = read_table(path, names)
    units = [unit[1:-1].strip() for cell in table.headings for unit in re.findall(BRACKETS, cell)]
    lengths = {unit.partition(" ")[0].lower() for unit in units} & {"km", "m", "cm", "mm", "ft"}
    if len(lengths) > 1 or lengths & {"km", "cm", "mm"}:
        listed = ", ".join(table.headings)
        raise InputError(f"{path}: the columns {listed} must all be in m, or all in ft")
    stations, offsets, heights = table.values.T
    return {x: (offsets[stations == x], heights[stations == x]) for x in set(stations.tolist())}
