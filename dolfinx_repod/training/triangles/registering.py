"""Register: the map over the whole box, from as many cheap runs as it needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...domain.pixels import sample_image
from ...options import to_record
from ...parameters import designs
from ...parameters.box import Box
from ...reduction.registration.choosing import Images, choose_map
from ...reduction.registration.mapping import FittedMap, choose_pixels, register_images
from ...reduction.registration.options import MapOptions
from ...types import Array, Tree
from ..survey import ROUGH_UPDATES, Survey
from ..workspace import Workspace

_SHARPNESS = [(8e-3, 0.01, 8), (8e-4, 0.005, 8), (0.0, 0.0025, 12)]
"""From each tolerance upwards: the sensor's finest blur, and the map's order.

Blur shifts a front that has a slope behind it, so it must shrink with the cells.
"""

_ROUGHEST = 1e-4
"""The map's accuracy at any tolerance. A map that misses a shock by its width makes the modes
ring there, which an error in L¹ hardly shows.
"""

_SMOOTH_GAIN = 2**1.25
"""Twice the cells cut the error of a bore by two, and else by up to four. A river without one gets
no map: that would move the stations, and costs as much as hundreds of its runs."""

_RUNS_PER_PARAMETER = 6, 30
"""Runs inside the box, beside the first samples; and the same if a front comes and goes."""


def choose_runs(box: Box) -> tuple[Array, int]:
    """The points (n, P) of the unit box whose runs are registered; usually so many."""
    count, first = len(box), designs.first_registered(len(box))
    usual, most = np.multiply(_RUNS_PER_PARAMETER, [count, min(count, designs.FEW)])
    inside = designs.scatter_points(max(usual, most), count, 2)
    unit = np.vstack([first, inside])
    return box.to_unit(box.draw(unit)) if box.ensemble else unit, len(first) + usual


def register_runs(
    work: Workspace, survey: Survey, options: MapOptions, accuracy: float
) -> FittedMap:
    """Register marched runs. Modes of the map that move less than `accuracy` are dropped."""
    box, is_smooth = work.law.problem.box, survey.gains[: len(work.law.state)].min() > _SMOOTH_GAIN
    if work.law.problem.decoded and not work.law.steady and is_smooth and options == MapOptions():
        return FittedMap.identity(len(box), ())
    unit, usual = choose_runs(box)
    mu = box.from_unit(unit)
    most = work.runs.most_cells(ROUGH_UPDATES, survey.scales)

    def look(row: int, pixels: int) -> Array:
        return sample_image(partial(work.runs.read, mu[row], min(2 * pixels, most)), pixels)

    register = partial(register_solutions, work, survey, options, min(accuracy, _ROUGHEST))
    maps = register(unit[:usual], look, most)
    return register(unit, look, most) if maps.strays and len(unit) > usual else maps


def register_solutions(
    work: Workspace,
    survey: Survey,
    options: MapOptions,
    accuracy: float,
    unit: Array,
    look: Callable[[int, int], Array],
    source: object,
) -> FittedMap:
    """Register the images `look(row, pixels)` at `unit` (n, P). `source` names them in a store."""
    problem = work.law.problem
    if not options.registration:
        return FittedMap.identity(len(problem.box), problem.domain.periodic)
    finest, order = next(
        (blur, order) for least, blur, order in _SHARPNESS if survey.tolerance.relative >= least
    )

    def compute() -> Tree:
        pixels = choose_pixels(options.sensor_width or finest)
        found = work.attempt(lambda k: look(k, pixels), problem.box.from_unit(unit), "marching")
        work.require(len(found), len(unit))
        images = np.array(list(found.values()))
        mapper, tolerance = work.share_out("registering"), survey.tolerance
        build = partial(
            register_images, finest=finest, accuracy=accuracy, mapper=mapper, order=order
        )
        runs = Images(
            problem, unit[list(found)], images, tolerance.sizes, tolerance.relative, build
        )
        return choose_map(runs, options)[0].to_tree()

    if options.has_own_stage:
        tree = compute()
        return FittedMap.from_tree(work.team.once(lambda: tree))
    name = work.name("map", unit, source, to_record(vars(options)), finest, order, accuracy)
    return FittedMap.from_tree(work.recall(name, compute))
