"""A quantity q along a side, its force ∫ q n ds and moment ∫ q (x - x₀) × n ds, and derivatives.

The domain's `Boundary` has the geometry and the rule, and the space's `Trace` has the fields.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_finite_array
from ..domain.boundaries import Stations
from ..domain.domain import SLACK
from ..errors import InputError
from ..spaces.parts import Query, Trace
from ..spaces.protocol import CHUNK, Space
from ..types import Array
from .batch import WHOLE_SIDE, SolutionBatch
from .points import parse_times
from .reader import Reader
from .rows import SolutionRows

_AT_ONCE = 32
"""Members that are integrated at a time, which bounds the memory."""


def parse_shares(s: ArrayLike) -> Array:
    """A side's own coordinate, as the user gave it."""
    s = as_finite_array("s", s)
    if s.size and not -SLACK <= s.min() <= s.max() <= 1 + SLACK:
        value = s.flat[np.abs(s - 0.5).argmax()]
        raise InputError(f"s runs from 0 to 1 along a side, and {value:.8g} is outside")
    return s.clip(0, 1)


def place_side(solution: SolutionRows, side: str, s: ArrayLike | None) -> Array:
    """The physical points (n, ..., axes) of a side."""
    boundary, shares = solution.problem.domain.open_side(side), s is None or parse_shares(s)
    stations = boundary.pick(None if s is None else np.ravel(shares), WHOLE_SIDE)
    mu = np.where(solution.ok[:, None], solution.mu, solution.problem.box.centre)
    points = np.moveaxis(boundary.place(stations, mu), 0, -1).copy()
    return points if s is None else points.reshape(len(mu), *np.shape(shares), points.shape[-1])


class AlongSide:
    """The `reader`'s quantity on a side, in each row of a `solution`, and in time at each of `t`.

    With `derivatives`, the methods give those by the parameters, on a further last axis.
    """

    def __init__(
        self, solution: SolutionRows, reader: Reader, side: str, t: ArrayLike | None
    ) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain
        self._boundary, self._side, self._times = self._domain.open_side(side), side, np.zeros(())
        if t is not None:
            self._times = self._domain.scale_along(
                len(self._domain.axes) - 1, parse_times(self._domain, t)
            )
        elif not self._domain.steady:
            raise InputError("a side is read at some times; give t")

    def _fill(self, size: int, derivatives: bool) -> Array:
        mu = self._solution.mu
        return np.full((len(mu), self._times.size, size, *mu.shape[1:] * derivatives), np.nan)

    def _list_traces(self, size: int) -> Iterator[tuple[int, Query, Trace]]:
        for space, query in self._solution.list_queries(self._reader, size):
            for frame, time in enumerate(self._times.flat):
                query = replace(query, time=time)
                yield frame, query, space.trace(query, self._side)

    def _find_compiled(self, derivatives: bool) -> SolutionBatch[Space] | None:
        """The members, if compiled code could read them."""
        solution, members = self._solution, self._solution.members
        is_regular = self._domain.steady and not derivatives and solution.ok.all()
        return members if is_regular and isinstance(members, SolutionBatch) else None

    def _weigh_whole(self, members: SolutionBatch[Space], centre: Array | None) -> Array | None:
        """The force or moment (n, components) by compiled code, if it has them."""
        mu, sums = self._solution.mu, []
        for rows in (np.s_[start : start + _AT_ONCE] for start in range(0, len(mu), _AT_ONCE)):
            part = members if len(mu) <= _AT_ONCE else members[rows]
            if (found := part.weigh_side(self._reader, mu[rows], self._side)) is None:
                return None
            q, points, normals = found
            weights = normals if centre is None else _cross(points - centre[:, None, None], normals)
            sums.append((q * weights).sum(axis=-1).T)
        return np.concatenate(sums)

    def _present(self, result: Array, shape: tuple[int, ...]) -> Array:
        return result.reshape(len(result), *self._times.shape, *shape, *result.shape[3:])

    def evaluate(self, s: ArrayLike | None, derivatives: bool = False) -> Array:
        """The values (n, ...) at the side's own coordinate, or else at its usual points."""
        flat = None if s is None else parse_shares(s).ravel()
        if members := self._find_compiled(derivatives):
            values = members.read_side(self._reader, self._solution.mu, self._side, flat)
            if values is not None:
                return values if s is None else values.reshape(len(values), *np.shape(s))
        count = self._boundary.pick(flat, WHOLE_SIDE).facet.shape[1]
        result = self._fill(count, derivatives)
        for frame, query, trace in self._list_traces(4 * CHUNK // max(count, 1)):
            stations = self._boundary.pick(flat, trace.joints)
            found = self._read(query, trace, stations, derivatives)
            result[query.rows, frame] = found[2].transpose(1, 2, 0) if derivatives else found[0]
            if query.mask:
                result[:, :, query.mask(self._domain.to_scaled(found[1][:, 0]))] = np.nan
        return self._present(result, (count,) if s is None else np.shape(s))

    def integrate(
        self, s: ArrayLike | None, about: ArrayLike | None = None, derivatives: bool = False
    ) -> Array:
        """The force (n, axes) on a range `s`, where it has data; or its moment `about` a point."""
        ends, axes = WHOLE_SIDE[0] if s is None else parse_shares(s), self._domain.dimension
        if ends.shape != (2,) or ends[0] > ends[1]:
            raise InputError(f"s must be a pair (low, high), not {s!r:.60}")
        centre, shape = None, tuple[int, ...]([axes])
        if about is not None:
            centre, shape = as_finite_array("about", about), (3,) * (axes == 3)
            if axes == 1 or centre.shape != (axes,):
                raise InputError(
                    f"about must be a point of the plane or of space, not {about!r:.60}"
                )
        if s is None and (members := self._find_compiled(derivatives)):
            if (whole := self._weigh_whole(members, centre)) is not None:
                return whole.reshape(len(whole), *shape)
        result = self._fill(math.prod(shape), derivatives)
        for frame, query, trace in self._list_traces(_AT_ONCE):
            parts = [z for z in trace.intervals.clip(*ends) if z[0] < z[1] or not query.mask]
            if parts:
                sums = [self._add_up(query, trace, z, centre, derivatives).T for z in parts]
                result[query.rows, frame] = np.sum(sums, axis=0)
        return self._present(result, shape)

    def _add_up(
        self, query: Query, trace: Trace, ends: Array, centre: Array | None, derivatives: bool
    ) -> Array:
        """(components, n), or with `derivatives` (P, components, n)."""
        slopes = self._solution.sensitivities[1][query.rows] if derivatives else None
        slides = None if slopes is None else trace.move_joints(slopes)
        stations = self._boundary.build_rule(trace.joints, ends, trace.degree, slides)
        q, points, *changes = self._read(query, trace, stations, derivatives)
        weights = normals = self._boundary.weigh(points, trace.degree)
        if centre is not None:
            weights = _cross(arms := points - centre[:, None, None], normals)
        if not derivatives:
            return (q * weights).sum(axis=-1)
        turns = self._boundary.weigh(points, trace.degree, changes[1])
        if centre is not None:
            turns = _cross(changes[1], normals) + _cross(arms, turns)
        return (changes[0][:, None] * weights + q * turns).sum(axis=-1)

    def _read(
        self, query: Query, trace: Trace, stations: Stations, derivatives: bool
    ) -> tuple[Array, ...]:
        """The quantity (n, k) and the physical points (axes, n, k), and their `derivatives`."""
        (facet, s, slide), physical = stations, self._boundary.place(stations, query.mu)
        points = self._domain.pad(np.moveaxis(physical, 0, -1), query.time)
        inputs = query.mu.T[..., None], trace.evaluate(facet, s), points
        values = self._reader(*inputs)[0]
        if not derivatives:
            return values, physical
        slopes = [part[query.rows] for part in self._solution.sensitivities]
        changes = trace.differentiate(facet, s, [*slopes, slide])
        moves = self._boundary.move(stations, query.mu)
        return values, physical, self._reader.differentiate(*inputs, changes, moves), moves


def _cross(a: Array, b: Array) -> Array:
    """Of vectors (..., 2 or 3, n, k), with one component in the plane."""
    if a.shape[-3] == 3:
        return np.cross(a, b, axis=-3)
    return a[..., :1, :, :] * b[..., 1:, :, :] - a[..., 1:, :, :] * b[..., :1, :, :]
