"""What a flood study reads besides peaks: durations, chances over an ensemble, and discharges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_finite_array, as_floats, broadcast_finite
from ..domain.problem import Problem
from ..domain.vectors import find_vectors
from ..errors import InputError, spell
from ..spaces.protocol import POINTS_AT_ONCE
from ..types import Array, Coordinates
from . import measures
from .points import list_frames, parse_times
from .reader import Reader
from .rows import SolutionRows

_STATIONS = 2000
"""Of the midpoint rule along a line. A bank then costs about a thousandth of the discharge."""


def parse_levels(
    solution: SolutionRows, place: Coordinates, level: ArrayLike | None, per_row: bool
) -> Array:
    """An arrival's levels (n, …) for each row, broadcast against the gauges at `place`."""
    names, count = [*solution.problem.domain.axes[:-1], "level"], len(solution.mu)
    leading = per_row and solution.batch
    try:
        levels = as_floats(level)
        row = levels.shape[leading:]
        shape = np.broadcast_shapes(*(as_floats(z).shape for z in place), row)
    except (TypeError, ValueError) as error:
        raise InputError(f"{' and '.join(names)} must be numbers that broadcast: {error}") from None
    if leading and levels.shape[:1] != (count,):
        raise InputError(
            f"per_row needs a level for each of the {count} rows, on a first axis, "
            f"but level has the shape {levels.shape}"
        )
    # The peaks of a failed row or on land are NaN, and so are the levels made from them.
    refused = np.isinf(levels) if per_row else ~np.isfinite(levels)
    if refused.any():
        raise InputError(f"level must be finite, not {levels[refused][0]}")
    levels = levels.reshape(count if leading else 1, *[1] * (len(shape) - len(row)), *row)
    return np.broadcast_to(levels, (count, *shape))


def _broadcast(solution: SolutionRows, place: Coordinates, level: ArrayLike | None) -> list[Array]:
    named = {**dict(zip(solution.problem.domain.axes, place)), "level": level}
    if missing := [name for name, value in named.items() if value is None]:
        raise InputError(f"{missing[0]} is missing; give {', '.join(named)}")
    return broadcast_finite(named, ", ")


def measure_durations(
    solution: SolutionRows, reader: Reader, place: Coordinates, level: ArrayLike | None
) -> Array:
    """See `Quantity.duration`."""
    domain, count = solution.problem.domain, len(solution.mu)
    if domain.steady:
        raise InputError("a steady solution has no time, and so no duration")
    *gauges, level = _broadcast(solution, place, level)
    places = domain.scale_gauges(gauges).reshape(len(gauges), -1)
    levels = np.broadcast_to(level.ravel(), (count, level.size))
    shares = measures.measure_durations(solution, reader, places, levels)
    return domain.lengths[-1] * shares.reshape(count, *level.shape)


def measure_exceedance(
    solution: SolutionRows, reader: Reader, place: Coordinates, level: ArrayLike | None
) -> Array:
    """See `Quantity.exceedance`. It is NaN where no row has data."""
    domain, level = solution.problem.domain, _broadcast(solution, place, level)[-1]
    if not solution.ok.any():
        raise InputError("no row was solved, so there is nothing to count")
    shape = np.broadcast_shapes(*map(np.shape, place))  # type: ignore[arg-type]
    shape = (1,) * (level.ndim - len(shape)) + shape
    gauges = None if domain.steady else domain.scale_gauges(place).reshape(len(place), -1)
    solved, size = np.flatnonzero(solution.ok), max(8 * POINTS_AT_ONCE // max(level.size, 1), 1)
    above, has_data = np.zeros(level.shape), np.zeros(shape, bool)
    for rows in (solved[start : start + size] for start in range(0, len(solved), size)):
        members, mu, ok = solution.members[rows], solution.mu[rows], solution.ok[rows]
        part = replace(solution, mu=mu, members=members, ok=ok)
        if gauges is None:
            peaks = part.read(reader.names, place, "nan" if domain.moves else "raise")
        else:
            peaks = measures.find_peaks(part, reader, gauges, 1.0)[0]
        peaks = peaks.reshape(len(rows), *shape)
        above += (peaks > level).sum(axis=0, dtype=np.int32)
        if not has_data.all():
            has_data |= ~np.isnan(peaks).all(axis=0)
    # A ratio has no peak where it stays dry, and is then above no level.
    has_data |= reader.names[0] in solution.problem.wet
    return np.where(has_data, above / len(solved), np.nan)


def _choose_vector(problem: Problem, of: str | Sequence[str] | None) -> tuple[str, ...]:
    if isinstance(of, list | tuple) and len(of) == 2:
        return Reader.of(problem, *of).names
    vectors = find_vectors(problem.fields if of is None else problem.quantities)
    if of is None and len(vectors) == 1:
        [of] = vectors
    if not isinstance(of, str) or of not in vectors:
        known = ", ".join(find_vectors(problem.quantities)) or "there is none"
        raise InputError(
            f"name the vector ({known}), or two of {', '.join(problem.quantities)}, "
            f"with {spell('field', 'of=')}"
        )
    return vectors[of][:2]


def check_line(
    problem: Problem, line: ArrayLike, of: str | Sequence[str] | None
) -> tuple[Array, tuple[str, ...]]:
    """The line's corners (k, 2), and the components of the vector that crosses it."""
    corners = as_finite_array("line", line)
    if problem.domain.dimension != 2:
        raise InputError("a discharge through a line is for a domain in the plane")
    if corners.shape[1:] != (2,) or not len(corners) or not np.ptp(corners, axis=0).any():
        raise InputError(
            f"a line is two or more distinct points (x, y), not {corners.tolist()!r:.60}"
        )
    return corners, _choose_vector(problem, of)


def measure_discharge(
    solution: SolutionRows, line: ArrayLike, t: ArrayLike | None, of: str | Sequence[str] | None
) -> Array:
    """See `Solution.discharge`. What is outside the domain, or has no data, adds nothing."""
    domain, (corners, names) = solution.problem.domain, check_line(solution.problem, line, of)
    steps = np.diff(corners, axis=0)
    if t is None and not domain.steady:
        t = list_frames(domain)
    times = np.zeros(()) if t is None else parse_times(domain, t)
    lengths = np.hypot(*steps.T)
    counts = np.ceil(_STATIONS * lengths / lengths.sum()).astype(int)
    leg = np.repeat(np.arange(len(steps)), counts)
    shares = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in counts])
    x, y = (corners[leg] + shares[:, None] * steps[leg]).T
    normals = steps[leg, ::-1] * [-1, 1] / counts[leg, None]
    result = np.empty((len(solution.mu), times.size))
    for column, time in enumerate(times.flat):
        values = solution.read(names, (x, y, time)[: len(domain.axes)], "nan")
        if solution.ok.any() and np.isnan(values).all():
            raise InputError("the line is wholly outside the domain")
        result[:, column] = np.nansum(values * normals, axis=(1, 2))
    return result.reshape(len(result), *times.shape)
