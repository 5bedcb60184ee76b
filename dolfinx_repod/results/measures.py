"""A quantity's peaks, crossings, integrals and derivatives, in a space of any kind.

Places are scaled. A result has the solution's rows on its first axis, and is NaN with no data.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..parameters.designs import kronecker_sequence
from ..spaces.parts import Pieces, Span
from ..spaces.protocol import CHUNK
from ..symbolic.tape import evaluate
from ..types import Array
from . import peaks
from .crests import search_crests
from .lines import Lines
from .points import Points
from .reader import Reader
from .rows import SolutionRows
from .sampling import sample_inputs

_AT_REST = 2**16
"""Points that integrate a background. A step in it then costs about 1e-5 of its jump."""
_TIE = 1e-4
"""Of a plateau's ripple: values so close are the same."""
_FAINT, _SUDDEN = 1e-4, 0.1
"""A gauge's range counts as no less than the first share of the quantity's size. A top is that of
a front if the slope below it would climb that range within a third of the second share of time."""


def _cut_lines(solution: SolutionRows, reader: Reader, places: Array) -> Iterator[Pieces]:
    for space, query in solution.list_queries(reader):
        yield from space.cut_lines(query, places)


def find_peaks(
    solution: SolutionRows, reader: Reader, places: Array, sign: float
) -> Sequence[Array] | Array:
    """The greatest values (n, k) for `sign` 1, the least for -1, and how far along they are.

    The gauges are the lines along the last axis at the `places` (d - 1, k). Peaks that were
    recorded at every step count too. The first field is kept under its own, so it needs no search,
    and has no place.
    """
    recorded = _read_envelope(solution, reader, places, sign)
    if recorded is None:
        return _search_peaks(solution, reader, places, sign)
    if sign > 0 and reader.names[0] == solution.problem.fields[0] and _is_alone(solution):
        return [recorded]
    values, where = _search_peaks(solution, reader, places, sign)
    is_known = ~np.isnan(values) | (sign * recorded > 0)
    return np.where(is_known, sign * np.fmax(sign * values, sign * recorded), np.nan), where


def _is_alone(solution: SolutionRows) -> bool:
    """Whether the first field, as users get it, reads nothing else."""
    return solution.problem.formula_of(solution.problem.fields[0]).inputs == {"u0"}


def _read_envelope(
    solution: SolutionRows, reader: Reader, places: Array | None, sign: float
) -> Array | None:
    """The recorded extremes (n, k) at gauges, or at every site, if the space has any."""
    problem, name, parts = solution.problem, reader.names[0], []
    for space, query in solution.list_queries(reader):
        number, alpha = [*problem.quantities].index(name), query.members.alpha
        part = space.envelope.read(alpha, number, sign, places) if space.envelope else None
        if part is None:
            return None
        parts.append(part)
    if not parts:
        return None
    values = parts[0] if len(parts) == 1 else np.vstack(parts)
    formula = problem.formula_of(name)
    if formula.op == "max" and formula.operands[1].op == "constant":
        np.maximum(values, formula.operands[1].data, out=values)
    result = np.full((len(solution.mu), values.shape[1]), np.nan)
    result[solution.ok] = values
    return result


def _search_peaks(
    solution: SolutionRows, reader: Reader, places: Array, sign: float
) -> Sequence[Array] | Array:
    if reader.names[0] in solution.problem.wet:
        reader = _skip_dry(solution, reader, sign)
    elif compiled := solution.search_lines(reader, places, sign):
        return compiled
    result = np.full((2, len(solution.mu), places.shape[1]), np.nan)
    for pieces in _cut_lines(solution, reader, places):
        result[:, pieces.query.rows[:, None], pieces.columns] = Lines(pieces).find_peak(sign)
    return np.where(np.abs(result[0]) < peaks.DRY, result, np.nan)


def _skip_dry(solution: SolutionRows, reader: Reader, sign: float) -> Reader:
    """A reader for which a ratio on dry ground is worse than any value."""
    return Reader(solution.problem, reader.names, -sign * peaks.DRY)


def find_peak_times(solution: SolutionRows, reader: Reader, places: Array) -> Array:
    """How far along the gauges of `find_peaks` the greatest values are first reached: (n, k).

    With δ the noise of a plateau, a smooth peak comes as long after the value δ below it as that
    comes after the value 4δ below. A far later one is a ripple, and the first of the two counts.
    """
    (top, found), bottom = (_search_peaks(solution, reader, places, sign) for sign in (1.0, -1.0))
    sizes, spread = _measure_sizes(solution, reader), top - bottom[0]
    noise = peaks.measure_ripple(spread + _FAINT * sizes, sizes, solution.estimates[:, None])
    levels = top[:, None] - noise[:, None] * [[_TIE], [1], [4]]
    first, near, before = find_crossings(solution, reader, places, levels, True).swapaxes(0, 1)
    # The limiter can make a top exactly flat, and then rounding would decide.
    found = np.where(found - first > 3 * _TIE**0.5 * (near - before), first, found)
    is_front = noise * _SUDDEN > spread * (near - before)
    return np.where(is_front | (found - near > 3 * (near - before)), near, found)


def _measure_sizes(solution: SolutionRows, reader: Reader) -> Array:
    """Roughly the quantity's greatest size (n, 1) in the whole domain."""
    result = np.zeros((len(solution.mu), 1))
    for _, query in solution.list_queries(reader):
        inputs = sample_inputs(solution.problem, query.mu, [query.members], 64)
        values = evaluate([solution.problem.quantities[reader.names[0]]], inputs)[0]
        result[query.rows, 0] = np.fmax.reduce(np.abs(values), axis=-1, initial=0)
    return result


def find_extremes(solution: SolutionRows, reader: Reader, sign: float, timed: bool) -> Array:
    """As `find_peaks`, over the whole domain: (2, n). If it is `timed`, plateaus are looked for."""
    result = np.full((2, len(solution.mu)), np.nan)
    if reader.names[0] in solution.problem.wet:
        reader = _skip_dry(solution, reader, sign)
    for space, query in solution.list_queries(reader, 1):
        error = solution.estimates[query.rows[0]] if timed else 0.0
        tops = [peaks.find_extreme(query, patches, sign, error) for patches in space.cover(query)]
        value, point = max(tops + search_crests(space, query, sign), key=lambda peak: peak[0])
        result[:, query.rows[0]] = sign * value, point[-1]
    result = np.where(np.abs(result[0]) < peaks.DRY, result, np.nan)
    if (recorded := _read_envelope(solution, reader, None, sign)) is not None:
        result[0] = sign * np.maximum(sign * result[0], (sign * recorded).max(axis=1))
    return result


def find_crossings(
    solution: SolutionRows, reader: Reader, places: Array, levels: Array, rising: bool = False
) -> Array:
    """How far along the gauges of `find_peaks` the `levels` (n, ...) are first reached.

    The `places` (d - 1, ...) broadcast against a row of those. If `rising`, to start above counts.
    """
    wide, flat = np.empty((len(places), *levels.shape[1:])), levels.reshape(len(levels), -1)
    for axis, values in enumerate(places):
        wide[axis] = values
    if compiled := solution.search_lines(reader, wide.reshape(len(wide), -1), float(rising), flat):
        return compiled[1].reshape(levels.shape)
    # A gauge is cut into pieces once for all its levels, whose numbers `table` has in a column.
    count, result = places[0].size, np.full(flat.shape, np.nan)
    gauge = np.broadcast_to(np.arange(count).reshape(places.shape[1:]), levels.shape[1:])
    table = np.argsort(gauge.ravel()).reshape(count, gauge.size // max(count, 1)).T
    for pieces in _cut_lines(solution, reader, places.reshape(len(places), -1)):
        lines, rows = Lines(pieces), pieces.query.rows[:, None]
        for columns in table[:, pieces.columns]:
            result[rows, columns] = lines.find_crossing(flat[rows, columns], rising)
    return result.reshape(levels.shape)


def measure_durations(
    solution: SolutionRows, reader: Reader, places: Array, levels: Array
) -> Array:
    """How much of each gauge of `find_peaks` is above its own one of the `levels` (n, k)."""
    result = np.full(levels.shape, np.nan)
    for pieces in _cut_lines(solution, reader, places):
        own = pieces.query.rows[:, None], pieces.columns
        result[own] = Lines(pieces).measure_duration(levels[own])
    return result


def integrate(
    solution: SolutionRows, reader: Reader, spans: Sequence[Sequence[tuple[int, Span]]]
) -> Array:
    """The integral (n,) over the `spans` of each axis, each of which counts some times.

    A space's cells need not resolve a background, so the value at rest has a rule of its own.
    """
    count, problem = len(solution.mu), solution.problem

    def read_at_rest(rows: Array, points: Array) -> Array:
        state = np.zeros((len(problem.fields), 1, 1))
        return np.nan_to_num(reader(solution.mu[rows].T, state, points)[0], posinf=0, neginf=0)

    total, (seen, masked) = np.zeros(count), np.zeros((2, count), dtype=bool)
    for box, (space, query) in itertools.product(
        itertools.product(*spans), solution.list_queries(reader)
    ):
        times, ends = zip(*box)
        masked[query.rows] |= query.mask is not None
        for rows, points, state, weights in space.list_rules(query, ends):
            absent, values = np.isnan(state[0]), reader(solution.mu[rows].T, state, points)[0]
            if problem.background is not None:
                values = values - read_at_rest(rows, points)
            sums = (weights * np.where(absent, 0, values)).sum(axis=0)
            total += math.prod(times) * np.bincount(rows, sums, count)
            seen[rows[~absent.all(axis=0)]], masked[rows[absent.any(axis=0)]] = True, True
        if problem.background is not None:
            points, size = _fill_spans(ends)
            for row in query.rows[:, None]:
                total[row] += math.prod(times) * size * read_at_rest(row, points).mean()
    return np.where(masked & ~seen, np.nan, total)


def _fill_spans(spans: Sequence[Span]) -> tuple[Array, float]:
    """Points (d, k, 1) that are spread evenly over the `spans`, and the product of the ranges."""
    points, size = kronecker_sequence(np.arange(_AT_REST), len(spans), 0.5).T, 1.0
    points[0] = (np.arange(_AT_REST) + 0.5) / _AT_REST
    for axis, span in zip(points, spans):
        low, high = span if isinstance(span, tuple) else (span, span)
        axis[:] = low + (high - low) * axis
        size *= high - low if isinstance(span, tuple) else 1
    return points[..., None], size


def differentiate(solution: SolutionRows, reader: Reader, points: Points) -> Array:
    """The derivatives (n, k, P) by the parameters, at fixed physical `points`."""
    by_state, by_map = solution.sensitivities
    result = np.full((len(solution.mu), len(points), by_state.shape[1]), np.nan)
    for space, query in solution.list_queries(reader, CHUNK // max(len(points), 1)):
        rows, members, located = query.rows, query.members, points.locate(query.mu)
        located = np.broadcast_to(located, (len(located), len(rows), len(points)))
        pairs = np.array(np.nonzero(~np.isnan(located[0])))
        for start in range(0, pairs.shape[1], CHUNK):
            row, column = pairs[:, start : start + CHUNK]
            mu, unit = query.mu[row], located[:, row, column]
            slopes = by_state[rows], by_map[rows], solution.problem.domain.slide(unit.T, mu)
            state, changes = space.differentiate(members.alpha, members.a, slopes, row, unit)
            inputs = mu.T, state, points.scaled[:, column]
            result[rows[row], column] = reader.differentiate(*inputs, changes).T
    if mask := solution.masks.get(reader.names[0]):
        result[:, mask(points.scaled)] = np.nan
    return result
