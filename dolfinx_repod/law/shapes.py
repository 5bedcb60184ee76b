"""Check a shape over the parameter box, and find the corners of a steady law's sides.

A shape S(a, b, μ) is a domain if det ∇S keeps one sign and stays clear of zero. A corner is a point
of a side where its tangent turns or its data jump. A fan or a shock starts there, so the line of
the unit square through it becomes a seam: meshes follow it, and maps leave it in place. Where a
corner moves with the parameters, the square is stretched piecewise linearly so that it does not.
All of this is ours.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize

from ..domain.domain import SIDES, Domain
from ..domain.shape import COORDINATES, Shape
from ..errors import InputError
from ..parameters import designs
from ..parameters.box import Box
from ..rounding import ROUNDING, TINY
from ..symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    apply,
    as_formula,
    derivative,
    name_values,
    substitute,
    variable,
)
from ..symbolic.table_reads import TableReads
from ..symbolic.tape import Tape, evaluate
from ..types import Array
from .statement import Statement, build_position
from .tracing.steps import LINE_POINTS, find_switches

_NODES = 97
"""A shape is tried on a grid of the unit square with so many nodes a side."""
PINCHED = 1e-4
"""A determinant under this share of the mean one is a pinch."""
_LEAST_JUMP, _MOST_SEAMS, _CLOSEST = 0.03, 4, 0.02
"""A corner turns the normal by `_LEAST_JUMP` radians, or changes data by that share. Each takes one
order from the map, so only the `_MOST_SEAMS` strongest along an axis are kept, `_CLOSEST` apart."""


def cover_ranges(box: Box, *measures: Callable[[Array], Array]) -> Array:
    """The unit box's centre, 24 points inside, and corners, also where `measures` are least."""
    if not len(box):
        return np.zeros((1, 0))

    def seek(measure: Callable[[Array], Array]) -> Array:
        return designs.seek_corners(lambda unit: measure(box.from_unit(unit)), len(box))

    corners = [designs.list_corners(len(box)), *map(seek, measures)]
    inside = designs.scatter_points(24, len(box), seed=1)
    return np.vstack([np.full(len(box), 0.5), *corners, inside])


def enclose_shape(formulas: list[Formula], box: Box) -> Domain:
    """The domain with the shape (x, y) = `formulas`, unless that folds or pinches in the `box`."""
    points, shape = np.indices((_NODES,) * 2).reshape(2, -1).T / (_NODES - 1), Shape(formulas)

    def measure(column: int, sign: int, mu: Array) -> Array:
        places = points, mu[:, None]
        values = shape(*places)[..., column] if column < 2 else shape.determinant(*places)
        return sign * np.broadcast_to(values, (len(mu), len(points)))

    unit = cover_ranges(box, *(partial(measure, k, sign) for k in range(3) for sign in (1, -1)))
    mu = box.from_unit(unit)[:, None]
    TableReads(formulas).check(shape.inputs(points, mu), " in the shape")
    areas = np.atleast_2d(shape.determinant(points, mu))
    areas[~np.isfinite(areas)] = np.nan
    shape = Shape(formulas, -1 if np.nansum(areas[0]) < 0 else 1)
    typical = np.nanmean(np.abs(areas[0])) + TINY

    def share(both: Array) -> float:
        area = shape.determinant(both[None, :2], box.from_unit(both[None, 2:]))[0]
        return float(area / typical) if np.isfinite(area) else -1.0

    row, column = np.unravel_index(np.argmin(shape.orientation * areas), areas.shape)
    worst = np.concatenate([points[column], unit[row]])
    if share(worst) > PINCHED:  # two walls may touch between the nodes
        worst = minimize(share, worst, bounds=[(0, 1)] * len(worst), method="L-BFGS-B").x
    if not share(worst) > PINCHED:
        where = box.from_unit(worst[2:])
        x, y = shape(worst[None, :2], where[None])[0]
        fault = "folds" if share(worst) < -PINCHED else "pinches"
        if not np.isfinite(shape.determinant(worst[None, :2], where[None])).all():
            fault = "has no finite slope"
        remedy = f" for {box.describe(where)}; narrow the ranges, or" if len(box) else ";"
        raise InputError(
            f"the shape {fault} at x={x:.4g}, y={y:.4g} (a={worst[0]:.3g}, b={worst[1]:.3g})"
            f"{remedy} keep its sides apart"
        )
    images = shape(points, mu).reshape(-1, 2)
    return Domain(("x", "y"), np.transpose([images.min(axis=0), images.max(axis=0)]), shape=shape)


def find_seams(law: Statement) -> Statement:
    """The steady law with the seams of its domain."""
    seams = []
    for axis, name in enumerate(COORDINATES):
        corners = _find_corners(law, axis)
        seams.append(tuple(corners))
        if any(root.inputs for root in corners.values()):
            law = _stretch(law, name, corners)
    domain = replace(law.problem.domain, seams=tuple(seams))
    return replace(law, problem=replace(law.problem, domain=domain))


def _find_corners(law: Statement, axis: int) -> dict[float, Formula]:
    """The corners along an axis: each one's place at the box's centre, and as a formula of μ."""
    domain, name = law.problem.domain, COORDINATES[axis]
    positions = dict(zip("xy", build_position(domain)))
    centre, samples = name_values("mu", law.problem.box.centre), law.data_samples()["initial"]
    typical = {key: float(np.median(samples[key])) for key in law.state}
    candidates: list[tuple[float, float, Formula]] = []
    for side in (side for side in domain.sides if SIDES[side].axis != axis):
        stated = substitute(substitute(law.sides[side] or [], positions), typical)
        on_side = {COORDINATES[1 - axis]: SIDES[side].end}
        traced = substitute([*domain.normal(side), *stated], on_side)
        values = Tape(substitute(traced, centre))
        sizes = np.abs(values({name: np.linspace(0, 1, LINE_POINTS)})).max(axis=1) + TINY
        sizes[:2] = 1.0
        for formula in traced:
            for switch, levels in find_switches(formula, name):
                for place, root in _find_roots(switch, levels, name, centre):
                    beside = values({name: place + np.array([-ROUNDING, ROUNDING])})
                    jump = np.fmax.reduce(np.abs(np.diff(beside)[:, 0]) / sizes)
                    candidates.append((jump, place, root))
    corners: dict[float, Formula] = {}
    for jump, place, root in sorted(candidates, key=lambda corner: -corner[0]):
        apart = all(abs(place - other) > _CLOSEST for other in (0, 1, *corners))
        movable = not root.inputs or domain.shape is not None
        if jump > _LEAST_JUMP and apart and movable and len(corners) < _MOST_SEAMS:
            corners[place] = root
    corners = dict(sorted(corners.items()))
    if _keep_order(law, list(corners.values())):
        return corners
    return {place: root for place, root in corners.items() if not root.inputs}


def _find_roots(
    switch: Formula, levels: Array, name: str, centre: dict[str, float]
) -> list[tuple[float, Formula]]:
    """Where the `switch` passes one of its `levels`, as for `_find_corners`.

    A root that moves has a formula only if the switch is linear in the coordinate.
    """
    tape, line = Tape(substitute([switch], centre)), np.linspace(0, 1, LINE_POINTS)
    [slope], rank = derivative([switch], name), np.searchsorted(levels, tape({name: line})[0])

    def excess(place: float, level: float) -> float:
        return tape({name: np.array([place])})[0, 0] - level

    roots = []
    for k in np.flatnonzero(np.diff(rank)):
        level = float(levels[min(rank[k : k + 2])])
        place = brentq(excess, *line[k : k + 2], args=(level,), xtol=1e-15)
        if switch.inputs == {name}:
            roots.append((place, as_formula(place)))
        elif name not in slope.inputs:
            roots.append((place, (level - substitute([switch], {name: 0.0})[0]) / slope))
    return roots


def _keep_order(law: Statement, roots: list[Formula]) -> bool:
    """Whether these corners stay apart, and inside the side, over the whole box."""
    box = law.problem.box

    def measure(mu: Array) -> Array:
        places = evaluate([ZERO, *roots, ONE], Shape.inputs(np.zeros((len(mu), 2)), mu))
        return np.broadcast_to(np.diff(places, axis=0).T, (len(mu), len(roots) + 1))

    return bool(measure(box.from_unit(cover_ranges(box, measure))).min() > _CLOSEST / 2)


def _stretch(law: Statement, name: str, corners: dict[float, Formula]) -> Statement:
    """The law in a new coordinate, in which each corner stays where it is at the box's centre."""
    knots, images = [0.0, *corners, 1.0], [ZERO, *corners.values(), ONE]
    new = variable(name)
    pieces = [
        start + (end - start) * (new - low) / (high - low)
        for (low, high), (start, end) in zip(itertools.pairwise(knots), itertools.pairwise(images))
    ]
    old = pieces[-1]
    for knot, piece in zip(knots[-2:0:-1], pieces[-2::-1]):
        old = apply("where", apply("less", new, knot), piece, old)
    domain = law.problem.domain
    assert domain.shape is not None
    shape = replace(domain.shape, formulas=substitute(domain.shape.formulas, {name: old}))
    sides = {side: state and substitute(state, {name: old}) for side, state in law.sides.items()}
    problem = replace(law.problem, domain=replace(domain, shape=shape))
    return replace(law, problem=problem, sides=sides)
