"""The physical points and ranges that a user asks for, and their places in the unit box."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_choice
from ..domain.domain import Domain
from ..domain.pixels import cell_centres
from ..domain.problem import Problem
from ..errors import InputError
from ..spaces.parts import Members, Span
from ..spaces.protocol import CHUNK
from ..types import Array, Coordinates

DEFAULT_COUNTS = {1: (1000,), 2: (200, 100), 3: (64, 64, 32), 4: (32, 32, 32, 16)}
"""Cells along each axis of a grid that the user does not choose, by the number of axes."""
MOST_NUMBERS = 2**29
"""In the arrays of a grid that is built in memory: 4 GiB of doubles."""


def order_arguments(
    names: Sequence[str],
    ordered: Coordinates,
    named: Mapping[str, ArrayLike | None],
    rule: str = "",
) -> Coordinates:
    """A value or None for each of the `names`, from those `ordered` and those `named`.

    The names are those of the axes, unless a `rule` says what they are.
    """
    if not named and len(ordered) == len(names):
        return ordered
    named = {name: value for name, value in named.items() if value is not None}
    rest = names[len(ordered) :]
    if len(ordered) > len(names) or not set(named) <= set(rest):
        axes = f"axes are {', '.join(names[:-1])} and" if len(names) > 1 else "only axis is"
        rule = rule or f"the {axes} {names[-1]}"
        raise InputError(f"{rule}, but the call has ({', '.join(['…'] * len(ordered) + [*named])})")
    return [*ordered, *map(named.get, rest)]


def list_centres(domain: Domain, counts: Sequence[int]) -> list[Array]:
    """Along each axis, the physical centres of so many equal cells between its bounds."""
    return [low + cell_centres(n) * (high - low) for (low, high), n in zip(domain.bounds, counts)]


def span_axis(domain: Domain, axis: int, count: int) -> Array:
    """So many physical points, evenly from one bound of an axis to the other."""
    low, high = domain.bounds[axis]
    return np.linspace(low, high, count)


def list_frames(domain: Domain) -> Array:
    """The physical times at which a solution is shown by default."""
    return domain.bounds[-1] @ [1 - domain.frames, domain.frames]


def parse_times(domain: Domain, t: ArrayLike) -> Array:
    """Physical times, which must be in the domain."""
    if domain.steady:
        raise InputError("a steady solution has no time, so leave out t")
    domain.scale_along(len(domain.axes) - 1, t)
    return np.asarray(t, dtype=float)


def parse_spans(domain: Domain, axis: int, span: ArrayLike | None) -> list[tuple[int, Span]]:
    """A number, a pair, or None for the whole axis, as spans and how often each counts."""
    if span is None:
        return [(1, (0.0, 1.0))]
    ends = domain.scale_along(axis, span)
    if not ends.ndim:
        return [(1, float(ends))]
    if axis in domain.periodic:
        ends = (np.asarray(span, dtype=float) - domain.bounds[axis, 0]) / domain.lengths[axis]
    if ends.shape != (2,) or ends[0] > ends[1]:
        name, shown = domain.axes[axis], np.asarray(span).tolist()
        raise InputError(f"{name} must be a number or a pair (low, high), not {shown!r:.60}")
    parts = [(1, *ends)]
    if axis in domain.periodic:
        (turns, rest), low = divmod(ends[1] - ends[0], 1), ends[0] % 1
        parts = [(int(turns), 0.0, 1.0), (1, low, min(low + rest, 1.0)), (1, 0.0, low + rest - 1)]
    return [(count, (start, end)) for count, start, end in parts if count and end > start]


class Points:
    """Physical `coordinates`, one for each axis, that broadcast to `shape`.

    `scaled` (d, k) holds them flat. A point outside the domain raises an InputError, unless
    `outside` is "nan".
    """

    def __init__(self, problem: Problem, coordinates: Coordinates, outside: str = "raise") -> None:
        check_choice("outside", outside, ("raise", "nan"))
        domain = problem.domain
        for name, value in zip(domain.axes, coordinates):
            if value is None:
                raise InputError(f"a point is ({', '.join(domain.axes)}), and {name} is missing")
        self._problem, self._coordinates, self._strict = problem, coordinates, outside == "raise"
        scaled = domain.scale(coordinates, self._strict)
        self.shape: tuple[int, ...] = scaled.shape[1:]
        self.scaled = scaled.reshape(len(scaled), -1)

    def __len__(self) -> int:
        return self.scaled.shape[1]

    def locate(self, mu: Array) -> Array:
        """The unit points (d, n, k) for `mu` (n, P), NaN outside; n is 1 if they are the same."""
        domain, starts = self._problem.domain, range(0, max(len(self), 1), 4 * CHUNK)
        parts = [domain.locate(self.scaled[:, k : k + starts.step], mu) for k in starts]
        unit = np.concatenate(parts, axis=-1)
        if self._strict and np.isnan(unit[0]).any():
            row, column = np.argwhere(np.isnan(unit[0]))[0]
            point = domain.broadcast(*self._coordinates).reshape(-1, len(self))[:, column]
            raise InputError(
                f"{', '.join(f'{name}={z:.8g}' for name, z in zip(domain.axes, point))} is outside "
                f"the domain{self._problem.describe_parameters(mu[row])}; "
                "outside='nan' gives NaN there"
            )
        return unit

    def tabulate(self, members: Members, mu: Array) -> Array:
        """The sums of modes (n, k, D) of `members`, whose parameters are `mu` (n, P)."""
        unit = self.locate(mu)
        inside = ~np.isnan(unit[0])
        if len(inside) == 1 and inside.all():
            return members.tabulate(unit[:, 0])
        state = np.full((len(mu), len(self), len(self._problem.fields)), np.nan)
        if len(inside) == 1:
            state[:, inside[0]] = members.tabulate(unit[:, inside])
        elif inside.any():
            state[inside] = members.values(np.nonzero(inside)[0], unit[:, inside]).T
        return state
