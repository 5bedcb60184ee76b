"""A line parallel to an axis, cut by one cell into pieces, and a quantity along such a piece.

As in `spaces.triangles.pieces`, the cuts are the roots of the cell's edges, which are Bézier
curves of degree two or three.
"""

from __future__ import annotations

import math

import numpy as np

from ....domain.problem import Problem
from ....jit.emitter import LANES
from ....jit.functions import inline, part
from ....jit.lanes import (
    Lanes,
    choose,
    clip,
    find_top,
    floor,
    least,
    load,
    magnitude,
    most,
    reserve,
    spread,
    store,
)
from ....jit.routines import Routine, run_routine
from ....jit.rows import pad, sum_few_rows
from ....jit.structs import Indices, Reals, Struct, view
from ....spaces.triangles import triangle
from ....spaces.triangles.cells import SHAPE_DEGREE
from ....spaces.triangles.pieces import CELL_SLACK, NEWTON_TOLERANCE, ROOT_STEPS, ROOT_TOLERANCE
from ....symbolic.formula import ZERO, Formula, apply, as_formula, names, variables
from ...frame import Frame, build_routine
from ..cells import (
    SLOT,
    Cells,
    evaluate,
    measure_depth,
    step_towards,
    sum_position,
)
from ..shapes import SHAPE, SHIFTS
from .bounds import Hulls, Limits

DENSE = 8 * LANES
"""Points at which the interpolant on a piece is scanned for its peak, which a parabola refines."""
_NEWTON_STEPS = 8
"""A point that has not converged by then keeps its guess, on the chord of the piece."""
_NO_FLOOR = as_formula(-np.inf)


class Grouping:
    """What the gauges of all quantities share. Cells are sorted along the fixed `axis`."""

    def __init__(self, cells: Cells, axis: int) -> None:
        order = np.argsort(view(cells.positions)[axis, :, 0, :3] @ [1, 1 / 3, 1 / 3])
        self.axis, self.groups = axis, pad(order, repeat=True).reshape(-1, LANES)
        self.places = [Hulls.of(table, cells.curve, self.groups) for table in view(cells.positions)]
        self.fields = [Hulls.of(table, cells.degree, self.groups) for table in view(cells.state)]
        self.limits = [Limits.of(cells, field, self.groups) for field in range(cells.fields)]


def _split_shift(quantity: Formula, varying: set[str]) -> tuple[Formula, Formula]:
    """A core, and added terms that read none of the inputs `varying`, such as a bed."""
    if quantity.op in ("add", "sub"):
        first, second = quantity.operands
        if varying.isdisjoint(second.inputs):
            core, shift = _split_shift(first, varying)
            return core, apply(quantity.op, shift, second)
        if quantity.op == "add" and varying.isdisjoint(first.inputs):
            core, shift = _split_shift(second, varying)
            return core, first + shift
    return quantity, ZERO


def _split_quantity(problem: Problem, name: str) -> tuple[int, Formula, Formula]:
    """k, floor and shift, if along a gauge a quantity is max(uₖ, floor) + shift; else k is -1."""
    state, domain = variables("u", len(problem.fields)), problem.domain
    varying = {domain.inputs[len(domain.axes) - 1], *names("u", len(state))}
    (core, shift), floor = _split_shift(problem.formula_of(name), varying), _NO_FLOOR
    if core.op == "max" and core.operands[1].op == "constant":
        (core, background), floor = _split_shift(core.operands[0], varying), core.operands[1]
        floor, shift = floor - background, shift + background
    return (state.index(core), floor, shift) if core in state else (-1, _NO_FLOOR, ZERO)


def list_shifts(problem: Problem) -> list[Routine]:
    """For each quantity, the routine that gives its floor and its shift on a line."""
    parts = {name: _split_quantity(problem, name)[1:] for name in problem.quantities}
    return [build_routine(problem, [name], outputs) for name, outputs in parts.items()]


class Gauge(Struct):
    """One quantity, routine `number` of the `frame`, on lines that fix the `axis`.

    If it is a `field`, perhaps cut off at a floor and shifted by what is constant along a line, its
    number is not negative. The routine `shifts` gives those two, or is zero if there is no shift
    and the `floor` is constant. Cells are polynomials of a `degree`, with `size` terms, which
    `to_controls` takes to Bézier points. A shape is interpolated at `nodes` (2, SLOT), by
    `from_nodes`. The cells are in `groups` (·, lanes) that meet few lines, and for those there are
    the `hulls` of the two coordinates, and then of the field, which has `limits`.
    `to_dense` takes values at the Chebyshev points `shares` of a piece to those at even ones.
    """

    cells: Cells
    frame: Frame
    axis: int
    number: int
    field: int
    floor: float
    shifts: int
    degree: int
    size: int
    to_controls: Reals
    groups: Indices
    hulls: list[Hulls]
    limits: Limits
    nodes: Reals
    from_nodes: Reals
    shares: Reals
    to_dense: Reals

    @classmethod
    def of(cls, problem: Problem, cells: Cells, frame: Frame, name: str, shared: Grouping) -> Gauge:
        field, floor, shift = _split_quantity(problem, name)
        index = list(problem.quantities).index(name)
        fixed = shift is ZERO and floor.op == "constant"
        degree, nodes = SHAPE_DEGREE if frame.shaped else cells.curve, triangle.nodes(SHAPE_DEGREE)
        chebyshev = -np.cos(np.linspace(0, np.pi, LANES))
        dense = np.vander(np.linspace(-1, 1, DENSE), LANES) @ np.linalg.inv(np.vander(chebyshev))
        return cls(
            cells=cells,
            frame=frame,
            axis=shared.axis,
            number=frame.first + 1 + index,
            field=field,
            floor=floor.data if fixed else -np.inf,
            shifts=0 if fixed else SHIFTS + index,
            degree=degree,
            size=triangle.size(degree),
            to_controls=pad(triangle.convert_to_controls(degree)[0], repeat=True),
            groups=shared.groups,
            hulls=[*shared.places, shared.fields[max(field, 0)]],
            limits=shared.limits[max(field, 0)],
            nodes=pad(nodes.T, repeat=True),
            from_nodes=pad(np.linalg.inv(triangle.monomials(SHAPE_DEGREE, nodes)).T),
            shares=(chebyshev + 1) / 2,
            to_dense=dense.T,
        )


@part
def place_cell(gauge: Gauge, mu: Reals, affine: Reals, cell: int, position: Reals) -> None:
    """A cell's scaled x and y as two polynomials. In a shape they interpolate S ∘ Φ."""
    for axis in range(2):
        sum_position(gauge.cells, cell, axis, affine, position + axis * SLOT)
    if gauge.frame.shaped:
        unit, images = reserve(), reserve()
        for k in range(0, 2 * SLOT, LANES):
            r, s = load(gauge.nodes, k % SLOT), load(gauge.nodes, SLOT + k % SLOT)
            value = evaluate(position + k // SLOT * SLOT, gauge.cells.curve, r, s)
            store(unit, k, clip(value, 0.0, 1.0))
        run_routine(gauge.frame.code, SHAPE, unit, unit, images, mu, SLOT)
        for k in range(0, 2 * SLOT, SLOT):
            sum_few_rows(position + k, gauge.from_nodes, images + k, gauge.size, SLOT)


@part
def bound_shaped(gauge: Gauge, position: Reals) -> tuple[float, float]:
    """The least and the greatest Bézier point of one coordinate of a cell in a shape."""
    controls = reserve()
    sum_few_rows(controls, gauge.to_controls, position, gauge.size, SLOT)
    first, second = load(controls, 0), load(controls, LANES)
    return -find_top(0.0 - least(first, second)), find_top(most(first, second))


@part
def measure_shift(gauge: Gauge, mu: Reals, place: float) -> tuple[float, float]:
    """The floor of the quantity's field on a line, and what the quantity adds to that field."""
    point = reserve()
    store(point, gauge.axis * LANES, spread(place))
    store(point, (1 - gauge.axis) * LANES, spread(0.5))
    run_routine(gauge.frame.code, gauge.shifts, point, point, point + 2 * LANES, mu, LANES)
    return point[2 * LANES], point[3 * LANES]


@inline
def _find_root(
    c0: float, c1: float, c2: float, c3: float, low: float, high: float, first: float, last: float
) -> float:
    """Of a cubic whose values are `first` and `last` at the ends of a bracket."""
    s = low + (high - low) * first / (first - last)
    for _ in range(ROOT_STEPS):
        value = c0 + s * (c1 + s * (c2 + s * c3))
        low, high = (low, s) if (value > 0) == (last > 0) else (s, high)
        step = value / (c1 + s * (2 * c2 + 3 * s * c3))
        s -= step
        if not low <= s <= high:
            s = (low + high) / 2
        if abs(step) < ROOT_TOLERANCE:
            break
    return s


@part
def cut(gauge: Gauge, position: Reals, place: float, cuts: Reals) -> int:
    """How often a line crosses a cell's edges. `cuts` gets (along, r, s) for each, in order."""
    controls, degree, count = reserve(), gauge.degree, 0
    width = LANES if degree == 2 else SLOT
    sum_few_rows(controls, gauge.to_controls, position + gauge.axis * SLOT, gauge.size, width)
    controls[3 * degree] = controls[0]
    for edge in range(3):
        b = controls + edge * degree
        c0, last = b[0] - place, b[degree] - place
        side = c0 > 0
        if (b[1] > place) == side and (b[degree - 1] > place) == side and (last > 0) == side:
            continue
        c1, c2, c3 = degree * (b[1] - b[0]), b[0] - 2 * b[1] + b[2], 0.0
        if degree == 3:
            c2, c3 = 3 * c2, b[3] - b[0] + 3 * (b[1] - b[2])
        # Between its turning points an edge is monotone, so it crosses once at most.
        turn, again = 1.0, 1.0
        if degree == 3 or c1 * (c1 + 2 * c2) < 0:
            q = -(c2 + math.copysign(math.sqrt(c2 * c2 - 3 * c1 * c3), c2))
            turn, again = q / (3 * c3), c1 / q
            turn, again = turn if 0 < turn < 1 else 1.0, again if 0 < again < 1 else 1.0
        low, first = 0.0, c0
        while low < 1:
            high = min(turn if turn > low else 1.0, again if again > low else 1.0)
            value = last if high == 1 else c0 + high * (c1 + high * (c2 + high * c3))
            if (first > 0) != (value > 0):
                share = _find_root(c0, c1, c2, c3, low, high, first, value)
                r = share if edge == 0 else 1 - share if edge == 1 else 0.0
                s = 0.0 if edge == 0 else share if edge == 1 else 1 - share
                other = position + (1 - gauge.axis) * SLOT
                along = evaluate(other, degree, spread(r), spread(s))[0]
                at = 3 * count
                while at and cuts[at - 3] > along:
                    cuts[at], cuts[at + 1], cuts[at + 2] = cuts[at - 3], cuts[at - 2], cuts[at - 1]
                    at -= 3
                cuts[at], cuts[at + 1], cuts[at + 2] = along, r, s
                count += 1
            low, first = high, value
    return count


@part
def sample(
    gauge: Gauge, mu: Reals, position: Reals, ends: Reals, place: float, lap: float, along: Lanes
) -> Lanes:
    """The quantity at places `along` the piece between two cuts, `ends`, less whole periods `lap`.

    A field is not yet cut off at its floor, whose kink would spoil an interpolant.
    The fields' polynomials follow the `position`, and then there is room for a vector of each.
    """
    share = (along - ends[0]) * (1 / (ends[3] - ends[0]))
    r0, s0 = ends[1] + share * (ends[4] - ends[1]), ends[2] + share * (ends[5] - ends[2])
    x, y = (along, spread(place)) if gauge.axis else (spread(place), along)
    r, s, converged = r0, s0, 0
    for _ in range(_NEWTON_STEPS):
        dr, ds = step_towards(position, gauge.degree, r, s, x, y)
        r, s = r + dr, s + ds
        converged = most(magnitude(dr), magnitude(ds)) < NEWTON_TOLERANCE
        if converged == 2**LANES - 1:
            break
    converged &= measure_depth(r, s) > -CELL_SLACK
    r, s, cells = choose(converged, r, r0), choose(converged, s, s0), gauge.cells
    if gauge.field >= 0:
        return evaluate(position + (2 + gauge.field) * SLOT, cells.degree, r, s)
    state, point = position + (2 + cells.fields) * SLOT, reserve()
    for field in range(cells.fields):
        store(state, field * LANES, evaluate(position + (2 + field) * SLOT, cells.degree, r, s))
    store(point, gauge.axis * LANES, spread(place) - floor(spread(place)))
    store(point, (1 - gauge.axis) * LANES, clip(along - lap, 0.0, 1.0))
    run_routine(gauge.frame.code, gauge.number, state, point, point + 2 * LANES, mu, LANES)
    return load(point, 2 * LANES)
