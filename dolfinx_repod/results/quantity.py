"""One field or derived quantity of a solution: its values, peaks, integrals and derivatives.

Lines and areas are integrated by lines.py and deformed_cells.py. A derivative by the parameters is
taken at a fixed physical point x = Φ(X). Differentiating u(Φ(X)) = U(X) gives

    ∂u/∂μ = ∂U/∂μ - ∇U (∇Φ)⁻¹ ∂Φ/∂μ,

and a derived quantity q(u, μ) follows by the chain rule.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_floats
from ..errors import InputError
from ..geometry import dg_fields
from ..geometry.space import CHUNK
from ..symbolic import formula
from ..symbolic.table_reads import TableReads
from ..symbolic.tape import Tape
from ..types import Array
from .batch import MultiMeshBatch, SolutionBatch
from .deformed_cells import DeformedCells, evaluate_polynomials, integrate_area, prepend_one
from .lines import Lines
from .rows import SolutionRows

_LINES = 128
"""Lines cut at a time, which bounds the memory for any batch."""
_OVERSHOOT = 0.01
"""The share of a table's range by which a computed state may overrun it, as it rings at a front."""


class Quantity:
    """What `solution["h"]` returns. For a batch, every result has a leading axis.

    In a steady law, y takes the place of t.
    """

    def __init__(self, solution: SolutionRows, name: str) -> None:
        known = [*solution.problem.fields, *solution.problem.derived]
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"there is no field {name!r}; there are {', '.join(known)}. "
                "For one solution of a batch, use solution.row(index)"
            )
        self.name, self._solution, self._problem = name, solution, solution.problem
        self._derived = name not in solution.problem.fields or solution.problem.floored is not None

    @property
    def error_estimate(self) -> Any:
        """The estimated relative L¹ error; or the mean absolute one, if its tolerance was that."""
        if self.name not in self._solution.shares:
            raise InputError(f"this model has no estimate for {self.name}; train it again for one")
        return self._solution.present(self._solution.shares[self.name] * self._solution.estimates)

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The values at physical points; x and t broadcast."""
        points, shape = self._points(x, t)
        result = np.full((len(self._solution.mu), points.shape[1]), np.nan)
        for rows, members in self._blocks(8 * CHUNK // max(points.shape[1], 1)):
            state = members.tabulate(points).T
            result[rows] = self._read(rows, slice(None), state, points[:, :, None]).T
        return self._shaped(result, shape)

    def max(self, x: ArrayLike) -> Array:
        """The greatest value over time at each gauge x."""
        return self._peak(x, 1.0)

    def min(self, x: ArrayLike) -> Array:
        """The least value over time at each gauge x."""
        return self._peak(x, -1.0)

    def arrival(self, x: ArrayLike, level: ArrayLike) -> Array:
        """When the value at x first reaches `level`, rising or falling; NaN if it never does.

        x and `level` broadcast.
        """
        try:
            x, level = np.broadcast_arrays(as_floats(x), as_floats(level))
        except (TypeError, ValueError) as error:
            raise InputError(f"x and level must be numbers that broadcast: {error}") from None
        if not np.isfinite(level).all():
            raise InputError(f"level must be finite, not {level[~np.isfinite(level)][0]}")
        # A gauge is cut into pieces once for all its levels, which `table` holds in a column.
        places, gauge = np.unique(self._unit(0, x).ravel(), return_inverse=True)
        order, turn = np.argsort(gauge), np.empty_like(gauge)
        turn[order] = np.arange(len(gauge)) - np.searchsorted(gauge[order], gauge[order])
        table = np.full((turn.max(initial=-1) + 1, len(places)), np.nan)
        table[turn, gauge] = level.ravel()
        result = np.full((len(table), len(self._solution.mu), len(places)), np.nan)
        for rows, columns, lines in self._lines(0, places):
            for found, levels in zip(result, table):
                found[rows, columns] = lines.crossing(levels[columns])
        start, end = self._problem.domain.bounds[1]
        return self._shaped(start + (end - start) * result[turn, :, gauge].T, x.shape)

    def integral(self, x: Any = None, t: Any = None, *, y: Any = None) -> Array:
        """The integral in physical units: a pair is a range, a number a place, None the whole axis.

        So `integral(t=2.0)` is the amount at one time, and `integral(x=5.0)` sums a gauge's series.
        """
        second = self._problem.domain.axes[1]
        if y is not None and (not self._problem.domain.steady or t is not None):
            raise InputError(f"the axes are x and {second}, so give only x= and {second}=")
        given = (x, t if y is None else y)
        spans = [self._span(axis, value) for axis, value in enumerate(given)]
        ranged = [span.ndim == 1 for span in spans]
        if not any(ranged):
            return self(*given)
        result = np.full(len(self._solution.mu), np.nan)
        if all(ranged):
            for rows, member in self._blocks(1):
                read, order = partial(self._read, rows), self._order(member) + self._derived
                result[rows] = integrate_area(member, read, np.array(spans), order)
        else:
            axis = ranged.index(False)
            for rows, _, lines in self._lines(axis, spans[axis][None]):
                result[rows] = lines.integral(*spans[1 - axis])[:, 0]
        return self._shaped(result * self._problem.domain.lengths[ranged].prod(), ())

    def jacobian(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The derivatives at fixed physical points; the last axis is the parameters."""
        points, shape = self._points(x, t)
        by_state, by_map = self._solution.sensitivities
        count = by_state.shape[1]
        result = np.full((len(by_state), points.shape[1], count), np.nan)
        for rows, members in self._blocks(CHUNK // max(points.shape[1], 1)):
            for start in range(0, points.shape[1], CHUNK):
                part = points[:, start : start + CHUNK]
                row = np.repeat(np.arange(len(rows)), part.shape[1])
                target = np.tile(part, len(rows))
                state, derivatives = _differentiate_at_fixed_points(
                    members, by_state[rows], by_map[rows], row, target
                )
                partials = self._partials(self._inputs(rows[row], state, target))
                total = np.einsum("dk,pdk->pk", partials[:-count], derivatives) + partials[-count:]
                result[rows, start : start + CHUNK] = total.T.reshape(len(rows), -1, count)
        return self._shaped(result, (*shape, count))

    def __repr__(self) -> str:
        return f"<{self.name} of {self._solution.describe()}>"

    def __reduce__(self) -> tuple[type, tuple[SolutionRows, str]]:
        return Quantity, (self._solution, self.name)

    def _on_cells(self, member: SolutionBatch, local: Array) -> tuple[Array, Array]:
        """A lone member's physical points (cells, n, 2) and values (cells, n) at `local` (n, 2)."""
        space = member.space
        points = space.maps.forward(member.a[0], local)
        state = dg_fields.evaluate_local(space.modes @ member.alpha[0], local) * space.scales
        values = self._read(np.zeros(1, dtype=int), slice(None), state.T, points.T)
        return self._problem.domain.from_unit(points), values.T

    @cached_property
    def _formula(self) -> formula.Formula:
        return self._problem.formula_of(self.name)

    @cached_property
    def _tape(self) -> Tape:
        return Tape([self._formula])

    @cached_property
    def _reads(self) -> TableReads:
        state = formula.names("u", len(self._problem.fields))
        return TableReads(
            [self._formula], lambda n: 0.0 if n.inputs.isdisjoint(state) else _OVERSHOOT
        )

    @cached_property
    def _partials(self) -> Tape:
        """The derivatives by each field, and then by each parameter."""
        fields, parameters = len(self._problem.fields), len(self._problem.box)
        inputs = [*formula.names("u", fields), *formula.names("mu", parameters)]
        return Tape(formula.jacobian([self._formula], inputs))

    def _inputs(self, rows: Array, state: Array, points: Array) -> dict[str, Array]:
        mu, (x, y) = self._solution.mu[rows].T, self._problem.domain.from_unit(points.T).T
        names = [*formula.names("u", len(state)), *formula.names("mu", len(mu)), "x", "y"]
        values = dict(zip(names, [*state, *mu, x, y], strict=True))
        self._reads.check(values, f" in {self.name}")
        return values

    def _read(self, rows: Array, row: Array | slice, state: Array, points: Array) -> Array:
        """With `rows` given, this is a `Reader` for those rows of the solution."""
        if not self._derived:
            return state[self._problem.fields.index(self.name)]
        return self._tape(self._inputs(rows[row], state, points))[0]

    def _order(self, members: SolutionBatch) -> int:
        """The degree of a polynomial that follows the quantity in a cell; higher if derived."""
        return members.space.degree + 2 * self._derived

    def _shaped(self, result: Array, shape: tuple[int, ...]) -> Array:
        return self._solution.present(result.reshape(len(result), *shape))

    def _points(self, x: ArrayLike, t: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        points = self._problem.domain.to_unit(x, t)
        return points.reshape(2, -1), points.shape[1:]

    def _unit(self, axis: int, values: Any) -> Array:
        x, t = self._problem.domain.bounds[:, 0]
        return self._problem.domain.to_unit(*((x, values) if axis else (values, t)))[axis]

    def _span(self, axis: int, given: Any) -> Array:
        span = np.array([0.0, 1.0]) if given is None else self._unit(axis, given)
        if span.ndim and (span.shape != (2,) or span[0] > span[1]):
            name, shown = self._problem.domain.axes[axis], np.asarray(given).tolist()
            raise InputError(f"{name} must be a number or a pair (low, high), not {shown!r:.60}")
        return span

    def _blocks(self, size: int) -> Iterator[tuple[Array, SolutionBatch]]:
        """The rows that were solved, at most `size` at a time, and their members."""
        members, solved = self._solution.members, np.flatnonzero(self._solution.ok)
        size = 1 if isinstance(members, MultiMeshBatch) else max(size, 1)
        for start in range(0, len(solved), size):
            rows = solved[start : start + size]
            yield (
                rows,
                members.one(rows[0]) if isinstance(members, MultiMeshBatch) else members[rows],
            )

    def _lines(self, axis: int, places: Array) -> Iterator[tuple[Array, slice, Lines]]:
        for rows, members in self._blocks(_LINES // max(len(places), 1)):
            read, order = partial(self._read, rows), self._order(members)
            for start in range(0, len(places), _LINES):
                columns = slice(start, start + _LINES)
                yield rows, columns, Lines(members, read, order, axis, places[columns])

    def _peak(self, x: ArrayLike, sign: float) -> Array:
        places = self._unit(0, x)
        result = np.full((len(self._solution.mu), places.size), np.nan)
        for rows, columns, lines in self._lines(0, places.ravel()):
            result[rows, columns] = lines.peak(sign)
        return self._shaped(result, places.shape)


def _differentiate_at_fixed_points(
    members: SolutionBatch, by_state: Array, by_map: Array, row: Array, target: Array
) -> tuple[Array, Array]:
    """The fields (D, k) at `target`, and their derivatives (P, D, k) with the target held fixed.

    u(Φ(X)) = U(X) gives du = dU - ∇U (∇Φ)⁻¹ dΦ.
    """
    space, positions = members.space, DeformedCells.of(members.space).positions
    cell, r, s = space.maps.inverse(members.a, row, target)
    local = np.array([r, s])[:, None]
    terms = space.expansion.gather(members.alpha, row, cell)
    state, (ux, uy) = space.maps.evaluate_with_gradient(terms, cell, r, s)
    terms = positions.gather(prepend_one(members.a), row, cell)
    (xx, yx), (xy, yy) = space.maps.evaluate_with_gradient(terms, cell, r, s)[1]
    derivatives = []
    for alpha, a in zip(by_state.swapaxes(0, 1), by_map.swapaxes(0, 1)):
        change = evaluate_polynomials(space.expansion.gather(alpha, row, cell), local)[:, 0]
        dx, dy = evaluate_polynomials(
            positions.gather(np.pad(a, ((0, 0), (1, 0))), row, cell), local
        )[:, 0]
        carried = ux * (yy * dx - xy * dy) + uy * (xx * dy - yx * dx)
        derivatives.append(change - carried / (xx * yy - xy * yx))
    return state, np.array(derivatives)
