"""A quantity's peaks, crossings, integrals and derivatives, for a batch of solutions on triangles.

A derivative by the parameters is taken at a fixed physical point x = S(Y, μ), where Y = Φ(X) and S
is the domain's shape. Differentiating u(x) = U(X) gives

    ∂u/∂μ = ∂U/∂μ + ∇U (∇Φ)⁻¹ (∂Y/∂μ - ∂Φ/∂μ),    ∂Y/∂μ = -(∇S)⁻¹ ∂S/∂μ.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import InputError
from ...types import Array
from ..batch import SolutionBatch
from ..points import Range, scale_along
from ..reader import Reader
from ..rows import SolutionRows
from .cells import DeformedCells, Placement, Read, evaluate_polynomials, open_ends, prepend_one
from .lines import Lines
from .patches import WHOLE, Patches
from .pieces import NUDGE, Pieces
from .sides import differentiate_shape

MIDDLE = np.array([0.5])
"""Where a law in x alone is read along its idle axis."""

_LINES = 128
"""Lines cut at a time, which bounds the memory for any batch."""


class TriangleMeasures:
    """The `reader`'s quantity in each row of a `solution`. The rows are the results' first axis.

    A gauge is the line along the second axis at some x. With x alone, the only one is the domain.
    """

    def __init__(self, solution: SolutionRows, reader: Reader) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain
        self._mask = solution.masks.get(reader.names[0])

    def _place(self, size: int) -> Iterator[tuple[Array, Placement, Read, int]]:
        """Some rows at a time, with a degree of polynomials that follow the quantity in a cell."""
        for rows, members in self._solution.split(size if self._domain.shape is None else 1):
            mu = self._solution.mu[rows]

            def read(row: Array, state: Array, points: Array, mu: Array = mu) -> Array:
                return self._reader(mu[row].T, state, points)[0]

            order = members.space.degree + (0 if self._reader.plain else 2)
            yield rows, Placement.of(members, mu, self._domain), read, order

    def _cut_lines(self, axis: int, places: Array) -> Iterator[tuple[Array, Array, Lines]]:
        """Some rows (n, 1) and `places` (k,) at a time, but no line that is all masked."""
        mask, known = self._mask, np.arange(len(places))
        if mask is not None:
            known = np.flatnonzero([len(mask.list_intervals(axis, z + NUDGE)) for z in places])
        for rows, placement, read, order in self._place(_LINES // max(len(places), 1)):
            for start in range(0, len(known), _LINES):
                columns = known[start : start + _LINES]
                pieces = Pieces(placement, axis, places[columns], mask)
                if self._domain.shape is not None:
                    self._check_hit(pieces, axis, places[columns], placement.mu[0])
                kinked = not self._solution.problem.is_plain
                yield rows[:, None], columns, Lines(pieces, read, order, kinked)

    def _check_hit(self, pieces: Pieces, axis: int, places: Array, mu: Array) -> None:
        domain, box = self._domain, self._solution.problem.box
        for place in np.delete(places, pieces.line):
            value = domain.bounds[axis, 0] + domain.lengths[axis] * place
            where = f" for {box.describe(mu)}" if len(box) else ""
            raise InputError(f"the line {domain.axes[axis]}={value:.8g} misses the domain{where}")

    def _fill(self, *shape: int) -> Array:
        return np.full((len(self._solution.mu), *shape), np.nan)

    def _find_gauges(self, place: Sequence[Array]) -> tuple[int, Array]:
        """The axis that is fixed along the gauges at a physical `place`, and its scaled values."""
        return (0, scale_along(self._domain, 0, place[0])) if place else (1, MIDDLE.reshape(()))

    def _search_compiled(
        self, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        members, mu = self._solution.members, self._solution.mu
        if not isinstance(members, SolutionBatch) or self._mask is not None:
            return None
        return members.search_lines(self._reader.names[0], mu, places, sign, levels)

    def _measure_gauges(self, place: Sequence[Array], sign: float, locate: bool) -> Array:
        """The peaks at gauges, or if asked to `locate` them, their scaled places."""
        axis, places = self._find_gauges(place)
        if found := self._search_compiled(places.ravel(), sign):
            result = found[locate]
        else:
            result = self._fill(places.size)
            for rows, columns, lines in self._cut_lines(axis, places.ravel()):
                result[rows, columns] = lines.locate_peak() if locate else lines.peak(sign)
        return result.reshape(len(result), *places.shape)

    def _tile(
        self, ranges: Sequence[tuple[float, float]]
    ) -> Sequence[Sequence[tuple[float, float]]]:
        """The rectangle with these scaled `ranges`, or those of its parts that have data."""
        return [ranges] if self._mask is None else self._mask.list_rectangles(ranges)

    def _find_extreme(self, sign: float) -> tuple[Array, Array]:
        """The whole domain's peak (n,), and its second coordinate (n,), scaled."""
        values, times = self._fill(), self._fill()
        for rows, placement, read, order in self._place(1):
            peaks = [Patches(placement, part).peak(read, order, sign) for part in self._tile(WHOLE)]
            values[rows], (_, times[rows]) = max(peaks, key=lambda peak: sign * peak[0])
        return values, times

    def peak(self, place: Sequence[Array], sign: float) -> Array:
        """The greatest value for `sign` 1, the least for -1: at gauges, or else anywhere."""
        if not place and not self._domain.is_line:
            return self._find_extreme(sign)[0]
        return self._measure_gauges(place, sign, False)

    def locate_peak(self, place: Sequence[Array]) -> Array:
        """How far along the last axis, scaled, the greatest value of `peak` lies."""
        if not place and not self._domain.is_line:
            return self._find_extreme(1.0)[1]
        return self._measure_gauges(place, 1.0, True)

    def crossing(self, place: Sequence[Array], level: Array) -> Array:
        """How far along the gauges, scaled, `level` is first reached. Both are (n, …)."""
        axis, places = self._find_gauges(place)
        places = np.broadcast_to(places, level.shape[1:]).ravel()
        if found := self._search_compiled(places, 0.0, level.reshape(len(level), len(places))):
            return found[1].reshape(level.shape)
        # A gauge is cut into pieces once for all its levels, which `table` holds in a column.
        places, gauge = np.unique(places, return_inverse=True)
        order, turn = np.argsort(gauge), np.empty_like(gauge)
        turn[order] = np.arange(len(gauge)) - np.searchsorted(gauge[order], gauge[order])
        table = self._fill(int(turn.max(initial=-1)) + 1, len(places))
        table[:, turn, gauge] = level.reshape(len(level), len(gauge))
        result = np.full_like(table, np.nan)
        for rows, columns, lines in self._cut_lines(axis, places):
            for index in range(table.shape[1]):
                result[rows, index, columns] = lines.crossing(table[rows, index, columns])
        return result[:, turn, gauge].reshape(level.shape)

    def integral(self, spans: Sequence[float | list[Range]]) -> Array:
        """The integral (n,) in scaled coordinates. Each axis has a place or ranges.

        It is NaN if all of it is masked.
        """
        first, second = (spans[0], MIDDLE[0]) if self._domain.is_line else spans
        result = np.zeros(len(self._solution.mu))
        if self._mask is not None and not self._has_data([first, second]):
            return result + np.nan
        if isinstance(first, list) and isinstance(second, list):
            for rows, placement, read, order in self._place(1):
                order += (not self._reader.plain) + (self._domain.shape is not None)
                for (m, left, right), (n, low, high) in itertools.product(first, second):
                    if left < right and low < high:
                        for part in self._tile([(left, right), (low, high)]):
                            result[rows] += m * n * Patches(placement, part).integral(read, order)
            return result
        axis, place, ranges = (1, second, first) if isinstance(first, list) else (0, first, second)
        assert isinstance(ranges, list)
        for rows, _, lines in self._cut_lines(axis, np.array([place])):
            for count, low, high in ranges:
                if low < high:
                    result[rows] += count * lines.integral(*open_ends(low, high))
        return result

    def _has_data(self, spans: Sequence[float | list[Range]]) -> bool:
        """Whether some of the places or ranges are not masked. An empty range counts as such."""
        ranges = [span if isinstance(span, list) else [(1, span, span)] for span in spans]
        return [] in ranges or any(
            self._tile([(low - NUDGE, high + NUDGE) for _, low, high in box])
            for box in itertools.product(*ranges)
        )

    def differentiate(
        self, rows: Array, members: SolutionBatch, row: Array, unit: Array
    ) -> tuple[Array, Array]:
        """Member `row` (k,) at `unit` points (2, k): its sums of modes (D, k), and their
        derivatives (P, D, k). The members are the solution's `rows`.
        """
        by_state, by_map = (part[rows].swapaxes(0, 1) for part in self._solution.sensitivities)
        space, positions = members.space, DeformedCells.of(members.space).positions
        cell, r, s = space.maps.inverse(members.a, row, unit)
        local = np.array([r, s])[:, None]
        terms = space.expansion.gather(members.alpha, row, cell)
        state, (ux, uy) = space.maps.evaluate_with_gradient(terms, cell, r, s)
        terms = positions.gather(prepend_one(members.a), row, cell)
        (xx, yx), (xy, yy) = space.maps.evaluate_with_gradient(terms, cell, r, s)[1]
        slides, derivatives = self._slide(self._solution.mu[rows[row]], unit), []
        for alpha, a, slide in zip(by_state, by_map, slides):
            change = evaluate_polynomials(space.expansion.gather(alpha, row, cell), local)[:, 0]
            terms = positions.gather(np.pad(a, ((0, 0), (1, 0))), row, cell)
            dx, dy = slide - evaluate_polynomials(terms, local)[:, 0]
            carried = ux * (yy * dx - xy * dy) + uy * (xx * dy - yx * dx)
            derivatives.append(change + carried / (xx * yy - xy * yx))
        return state, np.array(derivatives)

    def _slide(self, mu: Array, unit: Array) -> Array:
        """∂Y/∂μ (P, 2, k) of the physical points that `mu` (k, P) has at `unit` (2, k)."""
        if self._domain.shape is None:
            return np.zeros((mu.shape[1], 2, 1))
        slopes = differentiate_shape(self._domain.shape, unit.T, mu)
        (xa, ya), (xb, yb), (dx, dy) = slopes[0], slopes[1], slopes[2:].swapaxes(0, 1)
        return np.stack([xb * dy - yb * dx, ya * dx - xa * dy], axis=1) / (xa * yb - xb * ya)
