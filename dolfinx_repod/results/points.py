"""The physical points and ranges that a user asks for, and their places in the unit box.

Unit points are those of the square or cube on which a space lives. Scaled points are physical ones,
measured so that `domain.bounds` is the unit box. The two differ only for a shape.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arguments import check_choice
from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.pixels import cell_centres
from ..geometry.problem import Problem
from ..geometry.shape import COORDINATES
from ..geometry.space import CHUNK
from ..types import Array
from .batch import SolutionBatch

Range = tuple[int, float, float]
"""How often a part of an axis counts, and its scaled ends."""

DEFAULT_COUNTS = {1: (1000,), 2: (200, 100), 3: (64, 64, 32)}
"""Cells along each axis of a grid that the user does not choose, by the number of axes."""
SLACK = 1e-7
"""A point may lie outside by this share of the range: about the rounding of single precision."""
_LEAST_TENSOR = 64
"""Fewer points are read one by one, which costs less than looking for a grid in them."""


def order_arguments(
    names: Sequence[str], given: Sequence[Any], named: Mapping[str, Any], rule: str = ""
) -> Sequence[Any]:
    """A value or None for each of the `names`, from those `given` in that order and those `named`.

    The names are those of the axes, unless a `rule` says what they are.
    """
    if not named and len(given) == len(names):
        return given
    named = {name: value for name, value in named.items() if value is not None}
    rest = names[len(given) :]
    if len(given) > len(names) or not set(named) <= set(rest):
        axes = f"axes are {', '.join(names[:-1])} and" if len(names) > 1 else "only axis is"
        rule = rule or f"the {axes} {names[-1]}"
        raise InputError(f"{rule}, but the call has ({', '.join(['…'] * len(given) + [*named])})")
    return [*given, *map(named.get, rest)]


def scale_along(domain: Domain, axis: int, values: Any) -> Array:
    """Values of one coordinate, scaled. They must be within its bounds, unless it is periodic."""
    if type(values) is np.ndarray and values.dtype == float and values.size:
        low, high = domain.bounds[axis].tolist()
        if low <= values.min() and values.max() < high:  # the usual case, at a quarter of the cost
            return np.asarray((values - low) / (high - low))
    corner: list[Any] = list(domain.bounds[: len(domain.axes), 0])
    corner[axis] = values
    return domain.to_unit(*corner)[axis]


def list_centres(domain: Domain, counts: Sequence[int]) -> list[Array]:
    """Along each axis, the physical centres of so many equal cells between its bounds."""
    return [low + cell_centres(n) * (high - low) for (low, high), n in zip(domain.bounds, counts)]


def span_axis(domain: Domain, axis: int, count: int) -> Array:
    """So many physical points, evenly from one bound of an axis to the other."""
    low, high = domain.bounds[axis]
    return np.linspace(low, high, count)


def parse_times(domain: Domain, t: Any) -> Array:
    """Physical times, which must be in the domain."""
    if domain.steady:
        raise InputError("a steady solution has no time, so leave out t")
    scale_along(domain, len(domain.axes) - 1, t)
    return np.asarray(t, dtype=float)


def parse_span(domain: Domain, axis: int, given: Any) -> float | list[Range]:
    """A number as a scaled place; a pair, or None for the whole axis, as ranges in (0, 1)."""
    if given is None:
        return [(1, 0.0, 1.0)]
    ends = scale_along(domain, axis, given)
    if not ends.ndim:
        return float(ends)
    if axis in domain.periodic:
        ends = (np.asarray(given, dtype=float) - domain.bounds[axis, 0]) / domain.lengths[axis]
    if ends.shape != (2,) or ends[0] > ends[1]:
        name, shown = domain.axes[axis], np.asarray(given).tolist()
        raise InputError(f"{name} must be a number or a pair (low, high), not {shown!r:.60}")
    if axis not in domain.periodic:
        return [(1, ends[0], ends[1])]
    periods, rest = divmod(ends[1] - ends[0], 1)
    low = ends[0] % 1
    parts = [(int(periods), 0.0, 1.0), (1, low, min(low + rest, 1.0)), (1, 0.0, low + rest - 1)]
    return [(count, start, end) for count, start, end in parts if count and end > start]


class Points:
    """Physical `coordinates`, one for each axis, that broadcast to `shape`.

    `scaled` (2 or 3, k) holds them flat. A point outside the domain raises an InputError, unless
    `outside` is "nan".
    """

    def __init__(
        self, problem: Problem, coordinates: Sequence[Any], outside: str = "raise"
    ) -> None:
        check_choice("outside", outside, ("raise", "nan"))
        domain = problem.domain
        for name, value in zip(domain.axes, coordinates):
            if value is None:
                raise InputError(f"a point is ({', '.join(domain.axes)}), and {name} is missing")
        self._problem, self._strict = problem, outside == "raise"
        self._inside: Array | None = None
        if domain.shape is None and self._strict:
            scaled = domain.to_unit(*coordinates)
        else:
            scaled = domain.broadcast(*coordinates)
            low, lengths = domain.bounds[: len(scaled), 0], domain.lengths[: len(scaled)]
            self._physical = scaled.reshape(len(scaled), -1).T
            scaled = ((scaled.T - low) / lengths).T
        self.shape: tuple[int, ...] = scaled.shape[1:]
        self.scaled = scaled.reshape(len(scaled), -1)
        if domain.shape is None and not self._strict:
            self._drop_outside_box()

    @classmethod
    def from_scaled(cls, problem: Problem, coordinates: Sequence[Array]) -> Points:
        spans = zip(problem.domain.bounds, coordinates)
        return cls(problem, [low + (high - low) * z for (low, high), z in spans])

    def __len__(self) -> int:
        return self.scaled.shape[1]

    def _drop_outside_box(self) -> None:
        domain, scaled = self._problem.domain, self.scaled
        joined = np.isin(np.arange(len(scaled)), domain.periodic)[:, None]
        within = np.where(joined, np.isfinite(scaled), np.abs(scaled - 0.5) <= 0.5 + SLACK)
        self._inside = within.all(axis=0)
        scaled = domain.wrap(np.where(within, scaled, 0.0).T).T.clip(0, 1)
        self.scaled = np.vstack([scaled, np.full_like(scaled, 0.5)]) if domain.is_line else scaled

    def locate(self, mu: Array, part: slice) -> tuple[Array, Array, Array]:
        """Each pair of a row of `mu` (n, P) and a point of the `part` that is inside its domain.

        Returns the rows (m,), the points' numbers (m,), and the unit points (2 or 3, m).
        """
        shape, columns = self._problem.domain.shape, np.arange(*part.indices(len(self)))
        if shape is None:
            columns = columns if self._inside is None else columns[self._inside[part]]
            row, column = np.repeat(np.arange(len(mu)), len(columns)), np.tile(columns, len(mu))
            return row, column, self.scaled[:, column]
        fixed = all(formula.inputs <= set(COORDINATES) for formula in shape.formulas)
        with np.errstate(all="ignore"):
            unit = shape.invert(self._physical[part], mu[:1] if fixed else mu)
        unit = np.broadcast_to(unit, (len(mu), len(columns), 2))
        inside = ~np.isnan(unit[..., 0])
        if self._strict and not inside.all():
            first, point = np.argwhere(~inside)[0]
            (x, y), box = self._physical[columns[point]], self._problem.box
            where = f" for {box.describe(mu[first])}" if len(box) else ""
            raise InputError(
                f"x={x:.8g}, y={y:.8g} is outside the domain{where}; outside='nan' gives NaN there"
            )
        row, column = np.nonzero(inside)
        return row, columns[column], np.ascontiguousarray(unit[inside].T)

    def tabulate(self, members: SolutionBatch, mu: Array) -> Array:
        """The sums of modes (n, k, D) of `members`, whose parameters are `mu` (n, P)."""
        if self._problem.domain.shape is not None:
            state = np.full((len(mu), len(self), len(self._problem.fields)), np.nan)
            for start in range(0, len(self), 4 * CHUNK):
                row, column, unit = self.locate(mu, slice(start, start + 4 * CHUNK))
                if len(row):
                    state[row, column] = members.values(row, unit).T
            return state
        if self._tensor is None:
            state = members.tabulate(self.scaled)
        else:
            lines, index = self._tensor
            state = members.tabulate_grid(lines)
            state = state.reshape(len(state), -1, state.shape[-1]).take(index, axis=1)
        if self._inside is not None:
            state[:, ~self._inside] = np.nan
        return state

    @cached_property
    def _tensor(self) -> tuple[list[Array], Array] | None:
        """If points in (x, y, t) fill a tensor grid: its sorted lines, and their places in it."""
        if len(self.scaled) < 3 or len(self) < _LEAST_TENSOR:
            return None
        lines, index = [], np.zeros((), dtype=np.intp)
        for values in self.scaled.reshape(3, *self.shape):
            for axis in range(values.ndim):  # this spares the sorting of all that was broadcast
                first = values.take([0], axis=axis)
                values = first if (values == first).all() else values
            line, places = np.unique(values, return_inverse=True)
            lines.append(line)
            if math.prod(map(len, lines)) > len(self):
                return None
            index = index * len(line) + places.reshape(values.shape)
        return lines, np.broadcast_to(index, self.shape).ravel()
