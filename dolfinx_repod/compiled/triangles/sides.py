"""Quantities of members on triangles along a side, as `spaces.triangles.traces` finds them.

The kernel solves Φ(ξ) = s on each facet, and reads the limited fields there. The side's own points,
rule and normals are its `Boundary`'s, in NumPy.
"""

from __future__ import annotations

import numpy as np

from ...domain.boundaries import BoxSide, Stations
from ...domain.problem import Problem
from ...jit.functions import Kernel, inline, part, share_rows
from ...jit.rows import round_up, sum_few_rows
from ...jit.structs import Reals, Struct
from ...results.batch import WHOLE_SIDE, SideValues
from ...spaces.triangles.pieces import ROOT_STEPS, ROOT_TOLERANCE
from ...spaces.triangles.space import TriangleSpace
from ...spaces.triangles.traces import tabulate_traces
from ...types import Array
from ..frame import BLOCK, Frame, mark_present, number_routines, write_quantities
from ..kernels import POINT_COST, SideKernels
from .cells import SLOT, Cells, sum_field, tabulate_fields

_POWERS = 4
"""Of ξ on a facet, where no polynomial is more than a cubic."""


class Facets(Struct):
    """A side's `cells`, in its order. `restrictions` (facets, size, powers) take a cell's monomials
    to the powers of ξ.
    """

    cells: Cells
    restrictions: Reals


@inline
def _horner(c: Reals, xi: float) -> float:
    return c[0] + xi * (c[1] + xi * (c[2] + xi * c[3]))


@inline
def _invert(place: Reals, s: float) -> float:
    xi = min(max((s - place[0]) / (place[1] + place[2] + place[3]), 0.0), 1.0)
    for _ in range(ROOT_STEPS):
        slope = place[1] + xi * (2 * place[2] + 3 * xi * place[3])
        before, xi = xi, min(max(xi + (s - _horner(place, xi)) / slope, 0.0), 1.0)
        if not abs(xi - before) > ROOT_TOLERANCE:
            break
    return xi


@part
def _restrict(facets: Facets, facet: int, alpha: Reals, out: Reals) -> None:
    """Each field's powers of ξ. `out` has room for one more polynomial."""
    cells = facets.cells
    summed, table = out + (cells.fields + 2) * _POWERS, facets.restrictions
    for field in range(cells.fields):
        sum_field(cells, facet, field, alpha, summed)
        own = table + facet * cells.size * _POWERS
        sum_few_rows(out + field * _POWERS, own, summed, cells.size, _POWERS)


@Kernel
def read_facets(
    facets: Facets,
    frame: Frame,
    number: int,
    mu: Reals,
    alpha: Reals,
    places: Reals,
    s: Reals,
    points: Reals,
    count: int,
    nodes: int,
    out: Reals,
    first: int,
    end: int,
    work: Reals,
) -> int:
    """Fill the rows `first` to `end` of `out` (n, count) by routine `number`.

    `places` (n, facets, powers) is Φ, and `points` (n, 2, count) are scaled. For a rule, `s` is
    (n, count), with so many `nodes` on each facet. With none, it is (count,), and anywhere.
    """
    cells, irregular = facets.cells, 0
    scaled, absent, state = work, work + 2 * BLOCK, work + 3 * BLOCK
    terms = state + (cells.fields + 1) * BLOCK
    mark_present(absent)
    for row in range(first, end):
        place, own = places + row * cells.count * _POWERS, s + (row * count if nodes else 0)
        facet, summed = 0, -1
        for start in range(0, count, BLOCK):
            some = min(BLOCK, count - start)
            width = round_up(some)
            for k in range(width):
                point = start + min(k, some - 1)
                if nodes:
                    facet = point // nodes
                else:
                    while facet + 1 < cells.count and place[(facet + 1) * _POWERS] < own[point]:
                        facet += 1
                    while facet and not place[facet * _POWERS] < own[point]:
                        facet -= 1
                if facet != summed:
                    summed = facet
                    _restrict(facets, facet, alpha + row * cells.modes, terms)
                xi = _invert(place + facet * _POWERS, own[point])
                for field in range(cells.fields):
                    state[field * width + k] = _horner(terms + field * _POWERS, xi)
                for axis in range(2):
                    scaled[axis * width + k] = points[(2 * row + axis) * count + point]
            mu_row, target = mu + row * frame.parameters, out + (row * count + start)
            irregular |= write_quantities(
                frame, number, 1, state, scaled, absent, mu_row, some, target
            )
    return irregular


class _Side:
    """One side's `boundary` and `facets`, and the `maps` (1 + M, facets · powers) that give Φ."""

    def __init__(self, space: TriangleSpace, boundary: BoxSide, name: str) -> None:
        cells, restrictions, maps = tabulate_traces(space.maps, space.degree, name)
        restrictions, maps = (
            np.pad(z, ((0, _POWERS - len(z)), (0, 0), (0, 0))) for z in (restrictions, maps)
        )
        self.boundary, self.maps = boundary, maps.T.reshape(maps.shape[2], -1).copy()
        self.facets = Facets(
            cells=Cells(**tabulate_fields(space, cells)),
            restrictions=restrictions.transpose(1, 2, 0),
        )
        self.usual = boundary.pick(None, WHOLE_SIDE).s[0].copy()

    def place(self, a: Array) -> Array:
        """Φ (n, facets, powers) for the weights `a` (n, M)."""
        return (self.maps[0] + a @ self.maps[1:]).reshape(len(a), -1, _POWERS)


class Sides(SideKernels):
    """Each side's tables are made when it is first read."""

    def __init__(
        self, problem: Problem, space: TriangleSpace, threads: int, frame: Frame | None = None
    ) -> None:
        self._domain, self._space, self._threads = problem.domain, space, threads
        self._frame = frame or Frame.of(problem)
        self._numbers = number_routines(problem, self._frame)
        self._sides: dict[str, _Side | None] = {}
        self._room = round_up((len(problem.fields) + 4) * (BLOCK + _POWERS) + SLOT)
        self._placed = {z[0] for z, k in self._numbers.items() if self._frame.placed[k]}
        self._run = read_facets.run if self._domain.axes == ("x", "y") else None

    def _open(self, name: str) -> _Side | None:
        """None if it is periodic or has gaps in its data, or if the cells do not follow it."""
        if name not in self._sides:
            boundary, space = self._domain.open_side(name), self._space
            is_plain = not (self._domain.periodic or space.masks)
            found = is_plain and isinstance(boundary, BoxSide) and _Side(space, boundary, name)
            self._sides[name] = found or None
        return self._sides[name]

    def read_side(
        self, quantity: str, mu: Array, alpha: Array, a: Array, name: str, s: Array | None
    ) -> Array | None:
        if (side := self._open(name)) is None:
            return None
        s, points = side.usual if s is None else s, None
        if quantity in self._placed:
            points = side.boundary.place(Stations(s[None], s[None]), mu)
        return self._read(side, quantity, mu, alpha, side.place(a), s, points, 0)

    def weigh_side(
        self, quantity: str, mu: Array, alpha: Array, a: Array, name: str
    ) -> SideValues | None:
        if (side := self._open(name)) is None:
            return None
        places, degree = side.place(a), self._space.degree
        joints = np.concatenate([places[..., 0], places[:, -1].sum(axis=1, keepdims=True)], axis=1)
        stations = side.boundary.build_rule(joints, WHOLE_SIDE[0], degree, None)
        points, nodes = side.boundary.place(stations, mu), stations.s.shape[1] // places.shape[1]
        values = self._read(side, quantity, mu, alpha, places, stations.s, points, nodes)
        return None if values is None else (values, points, side.boundary.weigh(points, degree))

    def _read(
        self,
        side: _Side,
        quantity: str,
        mu: Array,
        alpha: Array,
        places: Array,
        s: Array,
        points: Array | None,
        nodes: int,
    ) -> Array | None:
        assert self._run is not None
        count = s.shape[-1]
        out, scaled = np.empty((len(mu), count)), np.zeros((len(mu), 2, count))
        if points is not None and quantity in self._placed:
            scaled[:] = self._domain.to_scaled(points).swapaxes(0, 1)
        data = side.facets.memory, self._frame.memory, self._numbers[(quantity,)]
        args = (*data, mu, alpha, places, np.ascontiguousarray(s), scaled, count, nodes, out)
        cost = POINT_COST * count
        return (
            None if share_rows(self._run, args, self._room, len(mu), self._threads, cost) else out
        )
