"""A quantity q along a side of a steady domain, its integral ∫ q n ds, and their derivatives.

The method is ours. The map keeps a side on itself, so the traces of the modes and of the map on the
side's facets are polynomials in one coordinate ξ. The point at the side's own coordinate s is found
from Φ(ξ) = s, and the sum of modes there changes with a parameter by

    du = dU + U' (ds - dΦ) / Φ'.

The integral is a Lobatto rule on each deformed facet, with n ds from the interpolant of the side's
points at the rule's nodes. So a uniform q gives exactly the normal of the chord, kinks or not.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import legendre

from ...arguments import as_finite_array
from ...errors import InputError
from ...geometry.domain import SIDES, Domain, Side
from ...geometry.shape import COORDINATES, Shape
from ...geometry.space import TriangleSpace
from ...geometry.triangles import dg_fields, triangle
from ...symbolic import formula
from ...symbolic.tape import Tape
from ...types import Array
from ..batch import SolutionBatch
from ..points import SLACK
from ..reader import Reader
from ..rows import SolutionRows

_DEFAULT_POINTS = np.linspace(0, 1, 201)
_EXTRA_NODES = 4
"""Of the rule, beyond the fields' degree: for the map, the shape and derived formulas."""
_ON_SIDE = 1e-9
"""A vertex this close to a side is on it."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 20, 1e-6
"""Inverting the map on a facet. The error is about the last step squared."""
_POINTS_AT_ONCE, _POINTS_ON_FACETS = 2**15, 1000
"""The first bounds the memory. The second is about the nodes of a side's rule."""
_traces: WeakKeyDictionary[TriangleSpace, dict[Side, tuple[Array, Array]]] = WeakKeyDictionary()
_slopes: WeakKeyDictionary[Shape, Tape] = WeakKeyDictionary()


def find_side(domain: Domain, name: Any) -> Side:
    if domain.axes != ("x", "y"):
        point = ", ".join(domain.axes)
        raise InputError(f"sides are for a steady law in x and y; here, ask for points ({point})")
    if not isinstance(name, str) or name not in domain.sides:
        known = ", ".join(map(repr, domain.sides)) or "none, since both axes are periodic"
        raise InputError(f"there is no side {name!r:.60}; there are {known}")
    return SIDES[name]


def parse_shares(s: Any) -> Array:
    """A side's own coordinate, as the user gave it."""
    if s is None:
        return _DEFAULT_POINTS
    s = as_finite_array("s", s)
    if s.size and not -SLACK <= s.min() <= s.max() <= 1 + SLACK:
        value = s.flat[np.abs(s - 0.5).argmax()]
        raise InputError(f"s runs from 0 to 1 along a side, and {value:.8g} is outside")
    return s.clip(0, 1)


def parse_part(s: Any) -> Array:
    """The ends of a part of a side, by default of all of it."""
    ends = parse_shares((0.0, 1.0) if s is None else s)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"s must be a pair (low, high), not {s!r:.60}")
    return ends


def to_square(side: Side, s: Array) -> Array:
    """The points (..., 2) of the unit square at `s` along a side."""
    points = np.empty((*s.shape, 2))
    points[..., side.axis], points[..., 1 - side.axis] = side.end, s
    return points


def differentiate_shape(shape: Shape, points: Array, mu: Array) -> Array:
    """The derivatives (2 + P, 2, ...) of x and y by a, b and each parameter."""
    if shape not in _slopes:
        inputs = [*COORDINATES, *formula.names("mu", mu.shape[-1])]
        _slopes[shape] = Tape([f for n in inputs for f in formula.derivative(shape.formulas, n)])
    slopes = _slopes[shape](shape.inputs(points, mu))
    return slopes.reshape(len(slopes) // 2, 2, *slopes.shape[1:])


class AlongSide:
    """The `reader`'s quantity on a side, in each row of a `solution`.

    With `derivatives`, the methods give those by the parameters, on a further last axis.
    """

    def __init__(self, solution: SolutionRows, reader: Reader, name: str) -> None:
        self._solution, self._reader, self._domain = solution, reader, solution.problem.domain
        self._side, self._mask = find_side(self._domain, name), solution.masks.get(reader.names[0])

    def _fill(self, shape: tuple[int, ...], derivatives: bool) -> Array:
        mu = self._solution.mu
        return np.full((len(mu), *shape, *mu.shape[1:] * derivatives), np.nan)

    def values(self, s: Array, derivatives: bool = False) -> Array:
        """The values (n, *s.shape) at the side's own coordinate."""
        result, flat = self._fill((s.size,), derivatives), s.ravel()
        for rows, members in self._solution.split(_POINTS_AT_ONCE // max(s.size, 1)):
            trace = _Trace(members, self._side, self._domain)
            facet = np.array([np.searchsorted(own, flat) for own in trace.joints[:, 1:-1]])
            found = self._read(
                rows, trace, facet, flat[None], np.zeros(()) if derivatives else None
            )
            result[rows] = found[2].transpose(1, 2, 0) if derivatives else found[0]
        if self._mask:
            result[:, self._mask(to_square(self._side, flat).T)] = np.nan
        return result.reshape(len(result), *s.shape, *result.shape[2:])

    def force(self, ends: Array, derivatives: bool = False) -> Array:
        """∫ q n ds (n, 2) between two values of the side's own coordinate, where it has data."""
        if not self._mask:
            return self._integrate(ends, derivatives)
        parts = self._mask.list_intervals(*self._side).clip(*ends)
        forces = [self._integrate(part, derivatives) for part in parts if part[0] < part[1]]
        return np.sum(forces, axis=0) if forces else self._fill((2,), derivatives)

    def _integrate(self, ends: Array, derivatives: bool) -> Array:
        result, side, shape = self._fill((2,), derivatives), self._side, self._domain.shape
        sign = side.outward * (1 - 2 * side.axis) * (1 if shape is None else shape.orientation)
        for rows, members in self._solution.split(_POINTS_AT_ONCE // _POINTS_ON_FACETS):
            trace = _Trace(members, side, self._domain)
            nodes, weighted_slopes = _lobatto(members.space.degree + _EXTRA_NODES)

            def spread(joints: Array, nodes: Array = nodes) -> Array:
                s = joints[..., :-1, None] + nodes * np.diff(joints)[..., None]
                return s.reshape(*joints.shape[:-1], -1)

            def integrate(q: Array, points: Array, rule: Array = weighted_slopes) -> Array:
                steps = (points.reshape(-1, len(rule)) @ rule.T).reshape(points.shape)
                return (q[..., None, :, :] * steps).sum(axis=-1)

            joints, slide = trace.joints.clip(*ends), None
            if derivatives:
                moving = (ends[0] < joints) & (joints < ends[1])
                slide = spread(moving * trace.move_joints(self._solution.sensitivities[1][rows]))
            facet = np.repeat(np.arange(joints.shape[1] - 1), len(nodes))[None]
            q, points, *changes = self._read(rows, trace, facet, spread(joints), slide)
            if derivatives:
                chord = integrate(changes[0], points) + integrate(q, changes[1])
            else:
                chord = integrate(q, points)
            result[rows] = sign * np.stack([chord.T[:, 1], -chord.T[:, 0]], axis=1)
        return result

    def _read(
        self, rows: Array, trace: _Trace, facet: Array, s: Array, slide: Array | None
    ) -> tuple[Array, ...]:
        """The quantity (n, k) and physical points (2, n, k) at `s` (n or 1, k) in their `facet`.

        If ∂s/∂μ is given as `slide` (P, n, k), their derivatives follow, on a first axis.
        """
        domain, mu = self._domain, self._solution.mu[rows, None]
        unit, along = to_square(self._side, s), 1 - self._side.axis
        slopes = () if slide is None else [part[rows] for part in self._solution.sensitivities]
        state, changes = trace.evaluate(facet, s, slide, slopes)
        physical = domain.from_unit(unit, mu)
        scaled = ((physical - domain.bounds[:, 0]) / domain.lengths).transpose(2, 0, 1)
        inputs = (mu.transpose(2, 0, 1), state, scaled)
        found = self._reader(*inputs)[0], physical.transpose(2, 0, 1)
        if slide is None:
            return found
        slide = np.broadcast_to(slide, changes[:, 0].shape)[:, None]
        if domain.shape is None:
            moves = slide * (domain.lengths * np.eye(2)[along])[:, None, None]
        else:
            by_input = differentiate_shape(domain.shape, unit, mu)
            moves = by_input[2:] + slide * by_input[along]
        return *found, self._reader.differentiate(*inputs, changes, moves), moves


class _Trace:
    """Some members on the facets of a side, in order. Those meet at the `joints` (n, facets + 1).

    Along a periodic axis the facets are laid out twice, so that they cover 0 ≤ s ≤ 1.
    """

    def __init__(self, members: SolutionBatch, side: Side, domain: Domain) -> None:
        self._alpha = members.alpha
        self._modes, self._maps = _tabulate_traces(members.space, side)
        place = self._maps[..., 0, None] + self._maps[..., 1:] @ members.a.T
        self._copies = 2 if 1 - side.axis in domain.periodic else 1
        if self._copies == 2:
            place[0] -= np.ceil(place[0, 0])
            place = np.concatenate([place, place], axis=1)
            place[0, place.shape[1] // 2 :] += 1
        self._place, self.joints = place, _join(place)

    def _move(self, by_map: Array) -> Array:
        """∂Φ/∂μ (powers, P, facets, n) for the derivatives `by_map` (n, P, M)."""
        moves = np.einsum("kfm,npm->kpfn", self._maps[..., 1:], by_map)
        return np.tile(moves, (1, 1, self._copies, 1))

    def move_joints(self, by_map: Array) -> Array:
        """The joints' derivatives (P, n, facets + 1)."""
        return _join(self._move(by_map))

    def evaluate(
        self, facet: Array, s: Array, slide: Array | None, slopes: Sequence[Array]
    ) -> tuple[Array, Array]:
        """The sums of modes (D, n, k) at `s`, and with a `slide` their derivatives (P, D, n, k).

        Those need the `slopes` ∂α/∂μ (n, P, N) and ∂a/∂μ (n, P, M).
        """
        row = np.arange(len(self._alpha))[:, None]
        place, own = self._place[:, facet, row], facet % self._modes.shape[2]
        slope = _differentiate(place)
        xi = ((s - place[0]) / place[1:].sum(axis=0)).clip(0, 1)
        for _ in range(_NEWTON_STEPS):
            before, xi = xi, (xi + (s - _horner(place, xi)) / _horner(slope, xi)).clip(0, 1)
            if not np.abs(xi - before).max(initial=0) > _NEWTON_TOLERANCE:
                break
        terms = (self._modes @ self._alpha.T)[:, :, own, row]
        if slide is None:
            return _horner(terms, xi), np.empty(0)
        by_state, by_map = slopes
        changes = np.einsum("kdfm,npm->kpdfn", self._modes, by_state, optimize=True)[..., own, row]
        carried = (slide - _horner(self._move(by_map)[..., facet, row], xi)) / _horner(slope, xi)
        gradient = _horner(_differentiate(terms), xi)
        return _horner(terms, xi), _horner(changes, xi) + gradient * carried[:, None]


def _join(place: Array) -> Array:
    """The ends (..., n, facets + 1) of polynomials `place` (powers, ..., facets, n)."""
    return np.concatenate([place[0], place[..., -1:, :].sum(axis=0)], axis=-2).swapaxes(-1, -2)


def _horner(terms: Array, xi: Array) -> Array:
    value = terms[-1]
    for term in terms[-2::-1]:
        value = value * xi + term
    return value


def _differentiate(terms: Array) -> Array:
    return (terms[1:].T * np.arange(1, len(terms))).T


def _tabulate_traces(space: TriangleSpace, side: Side) -> tuple[Array, Array]:
    """In powers of ξ: the modes (powers, D, facets, N), and Φ (powers, facets, 1 + M)."""
    known = _traces.setdefault(space, {})
    if side not in known:
        ends, along = space.mesh.corners[:, triangle.FACET_ENDS], 1 - side.axis
        cell, facet = np.nonzero((np.abs(ends[..., side.axis] - side.end) < _ON_SIDE).all(axis=2))
        s = ends[cell, facet, :, along]
        order = np.argsort(s.sum(axis=1))
        cell, facet, s = cell[order], facet[order], s[order]
        vertices = np.take_along_axis(triangle.FACET_ENDS[facet], np.argsort(s, axis=1), axis=1)
        start, end = triangle.VERTICES[vertices.T][:, None]

        def restrict(field: Array) -> Array:
            degree = dg_fields.degree_of(field)
            xi = np.linspace(0, 1, degree + 1)
            shapes = triangle.basis(degree, start + xi[:, None, None] * (end - start))
            to_powers = np.linalg.inv(np.vander(xi, increasing=True))
            return np.einsum("kq,qfb,fb...->kf...", to_powers, shapes, field)

        moves = restrict(space.maps.fields[cell, :, along])
        straight = np.zeros((*moves.shape[:2], 1))
        straight[:2, :, 0] = s.min(axis=1), np.ptp(s, axis=1)
        modes = restrict(space.modes[cell]) * space.scales[:, None]
        known[side] = np.ascontiguousarray(modes.swapaxes(1, 2)), np.dstack([straight, moves])
    return known[side]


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
