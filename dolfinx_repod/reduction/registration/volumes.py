"""From images of runs in (x, y, t) to a map that is smooth in the parameters and does not fold.

The steps are those of mapping.py, with maps of B-splines: from a wide blur to a narrow one, and
outwards from the centre of the box. Fronts leave most of a volume empty, where the sensors do not
fix the map. So between two blurs, the displacements are replaced by their quadratic fit in the
parameters, which removes what the runs do not share. That is ours.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...domain.pixels import apply_along_axes, cell_centres
from ...domain.problem import Problem
from ...maps.bsplines import BSplines
from ...parallel import ParallelMap, map_serially
from ...parameters.interpolation import prefer_interpolation
from ...types import Array
from .alignment import Aligner
from .mapping import FIRST_FLOOR, FittedMap, fit_map, register_outwards
from .options import MapOptions
from .sensors import evaluate_sensors, filter_sensors, halve

PIXELS = 64
"""Along the longer side of an image. Fronts are placed to a small part of a pixel."""
MOST_ORDER = 14
"""B-splines along an axis. The normal equations are dense, with three times its cube in rows."""
NO_MODES = np.zeros((0, 3, 4, 4, 4))
"""Those of the identity."""

_PASSES = ((4.0, 2, 12, (7, 7, 6)), (2.0, 2, 6, (8, 8, 7)), (1.0, 1, 4, (8, 8, 7)))
"""For each pass: the blur in pixels, the factor by which images are coarsened, the most steps, and
the B-splines along each axis. With many from the start, a fit tears a front to reach its place."""
_PENALTY = 2e-3
"""ξ over the squared blur. A stiff map finds distant fronts; a supple one follows sharp ones."""


def choose_pixels(resolution: Sequence[int]) -> list[int]:
    """The shape of the images of runs that have this `resolution`. Each count is even."""
    counts = np.array(resolution) * min(1.0, PIXELS / max(resolution[:2]))
    return [2 * int(np.clip(round(count / 2), 8, PIXELS * 3 / 4)) for count in counts]


def count_registered(parameters: int) -> int:
    """The most runs that are registered. The map is smooth in the parameters, so a few will do."""
    return 10 + 6 * parameters


def build_identity(parameters: int) -> FittedMap:
    return replace(FittedMap.identity(parameters), modes=NO_MODES, basis=BSplines())


def register_volumes(
    problem: Problem,
    unit: Array,
    images: Array,
    options: MapOptions,
    accuracy: float,
    mapper: ParallelMap = map_serially,
    moves_time: bool = True,
    rough: bool = False,
) -> FittedMap:
    """The map over the box, from `images` (n, D, *pixels) of the fields at `unit` (n, P).

    The template is the image nearest the centre. Modes that move less than `accuracy` are dropped.
    Unless it `moves_time`, the map takes each frame to itself. A `rough` one skips the last pass.
    """
    basis = BSplines(problem.domain.periodic)
    sensors = _standardise(evaluate_sensors(problem, options.sensor, unit, images))
    order = np.argsort(np.linalg.norm(unit - 0.5, axis=1), kind="stable")
    unit, sensors, moves = unit[order], sensors[order], NO_MODES
    sharpest = options.sensor_width * max(images.shape[2:4]) if options.sensor_width else 1.0
    for index, (blur, factor, steps, usual) in enumerate(_PASSES[: len(_PASSES) - rough]):
        shape = list(usual)
        if options.map_order is not None:
            size = int(np.clip(options.map_order, 4, MOST_ORDER))
            shape = [size if index == len(_PASSES) - 1 else min(count, size) for count in usual]
        seen, width = sensors if factor == 1 else halve(sensors), max(blur, sharpest) / factor
        seen = filter_sensors(seen, width, basis.periodic, options.sensor_style)
        penalty = options.map_penalty or _PENALTY * blur**2
        aligner = Aligner(seen[:1], basis, shape, penalty, FIRST_FLOOR, moving=2 + moves_time)
        align = partial(_align, aligner, mapper, steps)
        if index:
            moves = align(seen, _fit_quadratic(unit, _change_shape(moves, shape)))
        else:
            moves = register_outwards(align, seen, unit, (3, *shape))
    options = replace(options, regress=prefer_interpolation(options.regress))
    fitted = fit_map(unit, moves, options, accuracy, basis)
    if not len(fitted.modes):
        return build_identity(unit.shape[1])
    return fitted.weaken(FittedMap.is_clear_of_folds)


def _align(aligner: Aligner, mapper: ParallelMap, steps: int, seen: Array, starts: Array) -> Array:
    return np.array(mapper(lambda k: aligner(seen[k], starts[k], steps)[0], range(len(seen))))


def _standardise(sensors: Array) -> Array:
    """Each channel less its mean, and divided by how much it varies; in place."""
    axes = (0, 2, 3, 4)
    sizes = np.abs(sensors).mean(axis=axes, keepdims=True, dtype=float)
    sensors -= sensors.mean(axis=axes, keepdims=True, dtype=float)
    spreads = np.abs(sensors).mean(axis=axes, keepdims=True, dtype=float)
    sensors /= np.where(spreads > np.maximum(1e-6 * sizes, 1e-12 * sizes.max()), spreads, np.inf)
    return sensors


def _change_shape(displacements: Array, shape: Sequence[int]) -> Array:
    """The nearest displacements whose coefficients have this `shape`."""
    tabulate = partial(BSplines().factors, points=cell_centres(PIXELS), pinned=False)
    sizes = zip(shape, displacements.shape[2:])
    changes = [np.linalg.pinv(tabulate(new)) @ tabulate(old) for new, old in sizes]
    return apply_along_axes(changes, displacements)


def _fit_quadratic(unit: Array, moves: Array) -> Array:
    """The least-squares quadratic through `moves` at `unit` that is zero at the first sample."""
    offsets = (unit - unit[0]).T
    pairs = itertools.combinations_with_replacement(offsets, 2)
    terms = np.column_stack([*offsets, *(first * second for first, second in pairs)])
    return np.tensordot(terms @ np.linalg.pinv(terms, 1e-6), moves, 1)
