"""The inverse of a shape, (a, b) = S⁻¹(x, y, μ), as `domain.shape` finds it.

Newton's method first starts from where the points were for the member before, or from their
neighbours. Only if that fails does it start from the nearest node of a coarse grid.
"""

from __future__ import annotations

import numpy as np

from ...domain.domain import Domain
from ...domain.inversion import LONGEST_STEP, MOST_STEPS
from ...domain.shape import COORDINATES, GUESSES, SLACK, TOLERANCE
from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import (
    EVERY_LANE,
    Lanes,
    choose,
    clip,
    load,
    magnitude,
    most,
    reserve,
    spread,
    store,
)
from ...jit.routines import Routine, run_routine
from ...jit.rows import round_up
from ...jit.structs import Reals
from ...symbolic.formula import jacobian
from ..frame import SUMS, Frame
from .cells import solve_2x2

SHAPE, SHAPE_AND_GRADIENT, SHIFTS = range(SUMS + 1, SUMS + 4)
"""The routines of `list_shapes`, and the first of the gauges' that follow them."""
_NODES = round_up(GUESSES**2)
SHAPE_ROOM = 4 * _NODES
"""The scratch memory for the grid's nodes and their images."""
_WARM_STEPS = 8
"""From a good start Newton's method needs three or four."""


def list_shapes(domain: Domain) -> list[Routine]:
    """The routines that give scaled points, and those with their gradient. A box's are empty."""
    spans = zip(domain.bounds[:, 0].tolist(), domain.lengths.tolist())
    formulas = domain.shape.formulas if domain.shape else []
    shape = [(z - low) / size for z, (low, size) in zip(formulas, spans)]
    return [
        Routine(outputs, COORDINATES) for outputs in (shape, shape + jacobian(shape, COORDINATES))
    ]


@part
def _iterate(frame: Frame, mu: Reals, x: Lanes, y: Lanes, unit: Reals, steps: int) -> int:
    """Move the two vectors at `unit` towards x and y. Returns the lanes that arrive."""
    out, length = reserve(), spread(np.inf)
    for _ in range(steps):
        run_routine(frame.code, SHAPE_AND_GRADIENT, unit, unit, out, mu, LANES)
        da, db = solve_2x2(
            (
                load(out, 2 * LANES),
                load(out, 3 * LANES),
                load(out, 4 * LANES),
                load(out, 5 * LANES),
            ),
            x - load(out, 0),
            y - load(out, LANES),
        )
        a, b, length = load(unit, 0), load(unit, LANES), most(magnitude(da), magnitude(db))
        da, db = clip(a + da, 0.0, 1.0) - a, clip(b + db, 0.0, 1.0) - b
        reach = most(magnitude(da), magnitude(db))
        scale = LONGEST_STEP / most(reach, spread(LONGEST_STEP))
        store(unit, 0, a + scale * da)
        store(unit, LANES, b + scale * db)
        if not reach > TOLERANCE:
            return length < SLACK
    return length < SLACK if steps == MOST_STEPS else 0


@part
def invert_shape(
    frame: Frame,
    mu: Reals,
    scaled: Reals,
    unit: Reals,
    absent: Reals,
    width: int,
    warm: bool,
    nodes: Reals,
) -> None:
    """Fill the rows `unit` and `absent` for the points `scaled`. If `warm`, `unit` has a guess."""
    point, images, mapped = reserve(), nodes + 2 * _NODES, False
    store(point, 0, spread(0.5))
    store(point, LANES, spread(0.5))
    for k in range(0, width, LANES):
        x, y = load(scaled, k), load(scaled, width + k)
        if warm:
            store(point, 0, load(unit, k))
            store(point, LANES, load(unit, width + k))
        inside = _iterate(frame, mu, x, y, point, _WARM_STEPS)
        if inside != EVERY_LANE:
            if not mapped:
                for node in range(_NODES):
                    nodes[node] = min(node // GUESSES / (GUESSES - 1), 1.0)
                    nodes[_NODES + node] = node % GUESSES / (GUESSES - 1)
                run_routine(frame.code, SHAPE, nodes, nodes, images, mu, _NODES)
                mapped = True
            nearest, a, b = spread(np.inf), spread(0.5), spread(0.5)
            for node in range(GUESSES * GUESSES):
                dx, dy = x - images[node], y - images[_NODES + node]
                closer = dx * dx + dy * dy < nearest
                nearest = choose(closer, dx * dx + dy * dy, nearest)
                a = choose(closer, spread(nodes[node]), a)
                b = choose(closer, spread(nodes[_NODES + node]), b)
            store(point, 0, choose(inside, load(point, 0), a))
            store(point, LANES, choose(inside, load(point, LANES), b))
            inside = _iterate(frame, mu, x, y, point, MOST_STEPS)
        store(unit, k, load(point, 0))
        store(unit, width + k, load(point, LANES))
        store(absent, k, choose(inside, spread(0.0), spread(np.nan)))
