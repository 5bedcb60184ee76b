"""Register: the map of (x, y, t), from coarse runs, whose fronts lie where fine runs' do."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...options import to_record
from ...parameters import designs
from ...reduction import budget
from ...reduction.grids.snapshots import choose_scales
from ...reduction.registration.choosing import Images, choose_map
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.options import MapOptions
from ...reduction.registration.volumes import (
    PIXELS,
    build_identity,
    choose_pixels,
    count_registered,
    register_volumes,
)
from ...types import Array, Tree
from .marching import Marching

COMPRESSION = 0.12
"""The share of the tolerance that dropped nodes may lose, and again dropped modes."""

_SEED, _MARGIN = 5, 0.05


class Registered(NamedTuple):
    """The `fitted` map, and the `scales` (D,) against which the compression's errors count."""

    fitted: FittedMap
    scales: Array


def register_runs(marching: Marching, options: MapOptions) -> Registered:
    work, tolerance = marching.work, marching.survey.tolerance
    problem, cells = work.law.problem, min(2 * PIXELS, marching.survey.most_cells)
    count, first = len(problem.box), designs.first_samples(len(problem.box))
    inside = designs.scatter_points(
        max(count, count_registered(count) - len(first)), count, _SEED, _MARGIN
    )
    unit = np.vstack([first, inside[(inside % 1).any(axis=1)]]) if options.registration else first
    mu, pixels = problem.box.draw(unit), choose_pixels([*map(len, marching.list_lines(cells))])
    unit = problem.box.to_unit(mu) if problem.box.ensemble else unit

    def register() -> Tree:
        found = work.attempt(
            lambda k: marching.march(mu[k], cells).image(pixels), mu, "coarse runs"
        )
        work.require(len(found), len(mu))
        kept, images = unit[list(found)], np.array(list(found.values()))
        del found
        fitted, accuracy = build_identity(count), budget.FROM_SOLVES.map * tolerance.relative
        if options.registration:
            mapper = work.share_out("registering")
            build = partial(register_volumes, accuracy=accuracy, mapper=mapper)
            runs = Images(problem, kept, images, tolerance.sizes, tolerance.relative, build)
            fitted = choose_map(runs, options)[0]
        scales = choose_scales(images, tolerance.sizes, COMPRESSION * tolerance.relative)
        return {**fitted.to_tree(), "scales": scales}

    name = work.name("map", unit, cells, to_record(vars(options)), repr(tolerance.request))
    tree = register() if options.has_own_stage else work.recall(name, register)
    return Registered(FittedMap.from_tree(tree), tree["scales"])
