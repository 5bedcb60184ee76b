"""A quantity q along a side of a steady domain, its integral ∫ q n ds, and their derivatives.

The method is ours. The integral is a Lobatto rule on each deformed facet, with n ds from the
interpolant of the side's points at the rule's nodes. So a uniform q gives exactly the normal of the
chord, kinks or not.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ..arguments import as_finite_array
from ..domain.domain import SLACK, Domain
from ..errors import InputError
from ..spaces.parts import Query, Trace
from ..spaces.protocol import CHUNK
from ..types import Array
from .reader import Reader
from .rows import SolutionRows

_EXTRA_NODES = 4
"""Of the rule, beyond the fields' degree: for the map, the shape and derived formulas."""


def check_side(domain: Domain, name: object) -> None:
    if domain.axes != ("x", "y"):
        point = ", ".join(domain.axes)
        raise InputError(f"sides are for a steady law in x and y; here, ask for points ({point})")
    if not isinstance(name, str) or name not in domain.sides:
        known = ", ".join(map(repr, domain.sides)) or "none, since both axes are periodic"
        raise InputError(f"there is no side {name!r:.60}; there are {known}")


def parse_shares(s: ArrayLike | None) -> Array:
    """A side's own coordinate, as the user gave it."""
    if s is None:
        return np.linspace(0, 1, 201)
    s = as_finite_array("s", s)
    if s.size and not -SLACK <= s.min() <= s.max() <= 1 + SLACK:
        value = s.flat[np.abs(s - 0.5).argmax()]
        raise InputError(f"s runs from 0 to 1 along a side, and {value:.8g} is outside")
    return s.clip(0, 1)


def parse_part(s: ArrayLike | None) -> Array:
    """The ends of a part of a side, by default of all of it."""
    ends = parse_shares((0.0, 1.0) if s is None else s)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"s must be a pair (low, high), not {s!r:.60}")
    return ends


class AlongSide:
    """The `reader`'s quantity on a side, in each row of a `solution`.

    With `derivatives`, the methods give those by the parameters, on a further last axis.
    """

    def __init__(self, solution: SolutionRows, reader: Reader, side: str) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain
        check_side(self._domain, side)
        self._side = side

    def _fill(self, size: int, derivatives: bool) -> Array:
        mu = self._solution.mu
        return np.full((len(mu), size, *mu.shape[1:] * derivatives), np.nan)

    def evaluate(self, s: Array, derivatives: bool = False) -> Array:
        """The values (n, *s.shape) at the side's own coordinate."""
        result, flat = self._fill(s.size, derivatives), s.ravel()
        for space, query in self._solution.list_queries(self._reader, 4 * CHUNK // max(s.size, 1)):
            trace, slide = space.trace(query, self._side), np.zeros(()) if derivatives else None
            facet = np.array([np.searchsorted(joints, flat) for joints in trace.joints[:, 1:-1]])
            results = self._read(query, trace, facet, flat[None], slide)
            result[query.rows] = results[2].transpose(1, 2, 0) if derivatives else results[0]
            if query.mask:
                result[:, query.mask(self._domain.locate_side(self._side, flat).T)] = np.nan
        return result.reshape(len(result), *s.shape, *result.shape[2:])

    def integrate(self, ends: Array, derivatives: bool = False) -> Array:
        """∫ q n ds (n, 2) between two values of the side's own coordinate, where it has data."""
        result, sign = self._fill(2, derivatives), self._domain.orient_side(self._side)
        for space, query in self._solution.list_queries(self._reader, 32):  # bounds the memory
            trace = space.trace(query, self._side)
            parts = [z for z in trace.intervals.clip(*ends) if z[0] < z[1] or not query.mask]
            if parts:
                sums = [self._sum_steps(query, trace, part, derivatives).T for part in parts]
                x, y = np.sum(sums, axis=0).swapaxes(0, 1)
                result[query.rows] = sign * np.stack([y, -x], axis=1)
        return result

    def _sum_steps(self, query: Query, trace: Trace, ends: Array, derivatives: bool) -> Array:
        """∫ q d(x, y), (2, n), or with `derivatives` (P, 2, n)."""
        nodes, rule = _lobatto(trace.degree + _EXTRA_NODES)

        def spread(joints: Array) -> Array:
            s = joints[..., :-1, None] + nodes * np.diff(joints)[..., None]
            return s.reshape(*joints.shape[:-1], -1)

        def add_up(q: Array, points: Array) -> Array:
            steps = (points.reshape(-1, len(rule)) @ rule.T).reshape(points.shape)
            return (q[..., None, :, :] * steps).sum(axis=-1)

        joints, slide = trace.joints.clip(*ends), None
        if derivatives:
            moving = (ends[0] < joints) & (joints < ends[1])
            slide = spread(moving * trace.move_joints(self._solution.sensitivities[1][query.rows]))
        facet = np.repeat(np.arange(joints.shape[1] - 1), len(nodes))[None]
        q, points, *changes = self._read(query, trace, facet, spread(joints), slide)
        return add_up(changes[0], points) + add_up(q, changes[1]) if changes else add_up(q, points)

    def _read(
        self, query: Query, trace: Trace, facet: Array, s: Array, slide: Array | None
    ) -> tuple[Array, ...]:
        """The quantity (n, k) and physical points (2, n, k) at `s` (n or 1, k) in their `facet`.

        If ∂s/∂μ is given as `slide` (P, n, k), their derivatives follow, on a first axis.
        """
        domain, mu = self._domain, query.mu[:, None]
        physical = domain.from_unit(domain.locate_side(self._side, s), mu).transpose(2, 0, 1)
        inputs = mu.transpose(2, 0, 1), trace.evaluate(facet, s), domain.to_scaled(physical)
        values = self._reader(*inputs)[0]
        if slide is None:
            return values, physical
        slopes = [part[query.rows] for part in self._solution.sensitivities]
        changes = trace.differentiate(facet, s, [*slopes, slide])
        by_s, by_mu = domain.differentiate_side(self._side, s, mu)
        moves = by_mu + np.broadcast_to(slide, changes[:, 0].shape)[:, None] * by_s
        return values, physical, self._reader.differentiate(*inputs, changes, moves), moves


@cache
def _lobatto(count: int) -> tuple[Array, Array]:
    """The rule's nodes in [0, 1], and the matrix from values there to weighted slopes."""
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(last.deriv().roots().real), [1.0]])
    weights = 2 / (count * (count - 1) * last(nodes) ** 2)
    slopes = legendre.legval(nodes, legendre.legder(np.eye(count))).T
    return (nodes + 1) / 2, weights[:, None] * slopes @ np.linalg.inv(
        legendre.legvander(nodes, count - 1)
    )
