"""Check a river's surveyed sections, given as arrays or in a table."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..law.sections import Reach, Section, find_banks
from ..storage.container import PathLike

Sections = Mapping[float, tuple[ArrayLike, ArrayLike]] | PathLike
Banks = Mapping[float, Sequence[float]]

_MOST_SECTIONS, _MOST_POINTS = 1000, 500
"""A model stores some hundred numbers for each section times the points of the largest."""


def read_reach(sections: Sections, banks: Banks | None, columns: Sequence[str] | None) -> Reach:
    """The arguments are those of `Channel`."""
    if isinstance(sections, str | os.PathLike):
        from ..io.tables.sections import read_sections

        sections = read_sections(sections, columns)
    if not isinstance(sections, Mapping) or not isinstance(banks, Mapping | None):
        raise InputError(
            "sections is {station: (offsets, heights)} or a table's path, "
            "and banks is {station: (left, right)}"
        )
    for station in sections:
        if not isinstance(station, numbers.Real) or not np.isfinite(float(station)):
            raise InputError(f"a station is a distance along the river, not {station!r:.60}")
    if not 2 <= len(sections) <= _MOST_SECTIONS:
        raise InputError(f"a reach has 2 to {_MOST_SECTIONS:,} sections, not {len(sections)}")
    for station in (banks or {}).keys() - sections.keys():
        raise InputError(f"banks names the station {station!r:.60}, which has no section")
    stations, checked = sorted(sections), []
    for station in stations:
        try:
            checked.append(_check_section(sections[station], (banks or {}).get(station)))
        except InputError as error:
            raise InputError(f"the section at {float(station):g} {error}") from None
    return Reach(np.array(stations, float), checked)


def _check_section(section: tuple[ArrayLike, ArrayLike], banks: Sequence[float] | None) -> Section:
    try:
        offsets, heights = np.array(section, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("must be (offsets, heights): two lists of as many numbers") from None
    if offsets.ndim != 1 or not 2 <= len(offsets) <= _MOST_POINTS:
        raise InputError(f"needs 2 to {_MOST_POINTS} points, not {offsets.size}")
    if not np.isfinite(offsets + heights).all():
        raise InputError(f"is not finite at point {np.isfinite(offsets + heights).argmin()}")
    for k in np.flatnonzero(np.diff(offsets) * np.sign(offsets[-1] - offsets[0]) < 0)[:1]:
        raise InputError(
            f"turns back from the offset {offsets[k]:g} to {offsets[k + 1]:g}; "
            "list its points from one side to the other"
        )
    if offsets[-1] == offsets[0]:
        raise InputError(f"has no width: it begins and ends at the offset {offsets[0]:g}")
    if offsets[-1] < offsets[0]:
        offsets, heights = offsets[::-1], heights[::-1]
    lowest, spans = heights == heights.min(), np.diff(offsets)
    if not spans[lowest[1:] | lowest[:-1]].any():
        raise InputError(f"has no width at its lowest point, {heights.min():g}")
    if banks is None:
        return Section(offsets, heights, find_banks(offsets, heights))
    try:
        left, right = sorted(map(float, banks))
    except (TypeError, ValueError):
        raise InputError(f"has the banks {banks!r:.60}; give two offsets") from None
    if not offsets[0] <= left <= offsets[lowest][-1] or not (
        max(offsets[lowest][0], np.nextafter(left, np.inf)) <= right <= offsets[-1]
    ):
        raise InputError(
            f"has its banks at {left:g} and {right:g}; they must lie within its offsets, "
            f"on both sides of its lowest point at {offsets[lowest][0]:g}"
        )
    return Section(offsets, heights, (left, right))
