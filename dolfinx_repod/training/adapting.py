"""The next round's map and mesh, from the present snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..fem.remeshing import remesh
from ..geometry.mesh import Mesh
from ..geometry.metric import SHORTEST, build_vertex_average, recover_hessian
from ..options import to_record
from ..parallel import ParallelMap
from ..reduction.snapshots import Snapshots, pull_back, render_image
from ..registration.mapping import FittedMap, find_map
from ..registration.options import MapOptions
from ..registration.sensors import evaluate_sensors
from ..symbolic.formula import Formula
from ..symbolic.tape import formulas_to_tree
from ..types import Array
from .cluster.store import digest
from .solver import Solver

SMEARED = 0.03
"""The error above which fronts are too wide for more samples, or many more cells, to help."""
_SHARPNESS = [(SMEARED, 0.02, 96), (0.007, 0.01, 128), (0.003, 0.005, 256), (0.0, 0.0025, 512)]
"""From each error upwards: the sensor's blur, and its pixels along a side.

Blur shifts a front that has a slope behind it, so it must shrink with the cells.
"""


def _sensor_images(
    snapshots: Snapshots, sensors: list[Formula], pixels: int, mapper: ParallelMap
) -> tuple[Array, float]:
    """Each sensor's images over its mean size, and the mean of those sizes."""

    def look(row: int) -> Array:
        image = render_image(snapshots.member(row), pixels)
        return evaluate_sensors(snapshots.problem, sensors, snapshots.mu[row], image)

    images = np.nan_to_num(mapper(look, range(len(snapshots))))
    sizes = np.abs(images).mean(axis=(0, 2, 3), keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1)
    return images / sizes, float(sizes.mean())


def update_map(
    solver: Solver, options: MapOptions, snapshots: Snapshots, error: float, accuracy: float
) -> FittedMap:
    """Register the snapshots, the more sharply the smaller their `error` and their cells are."""
    team = solver.team
    if not options.registration:
        return FittedMap.identity(len(snapshots.problem.box))
    if options.sensor_width:
        widths, pixels = [options.sensor_width], 96 if options.sensor_width >= 0.01 else 256
    else:
        # A front that strays by more than its thin cells makes the modes ring, and Newton slow.
        thin = float(np.quantile(snapshots.mesh.heights, 0.1))
        if error < SMEARED:
            error, accuracy = min(error, 2 * thin), min(accuracy, thin / 10)
        finest, pixels = next((w, p) for least, w, p in _SHARPNESS if error >= least)
        widest = max(0.02, 2 * finest) if snapshots.displacements.any() else 0.08
        widths = [finest * factor for factor in (32, 16, 8, 4, 2, 1) if finest * factor <= widest]
    chosen = to_record(vars(options))
    sensors = snapshots.problem.sensor_formulas(options.sensor)
    # The weight that training chooses is meant for the unit square, whatever the norms.
    physical = options.norms == "physical" and options.map_penalty is not None
    if physical:
        chosen["domain"] = snapshots.problem.domain.bounds.tolist()
    inputs = (
        snapshots.states,
        snapshots.displacements,
        snapshots.unit,
        chosen,
        formulas_to_tree(sensors),
        widths,
        accuracy,
    )
    name = f"map-{digest(inputs)}"
    stored = None if options.has_own_stage else team.once(lambda: solver.store.get(name))
    if stored is not None:
        return FittedMap.from_tree(stored)
    images, size = _sensor_images(snapshots, sensors, pixels, team.map)
    # The misfit of the scaled sensor is size² too small. So is the seminorm of a rectangle that is
    # `size` times as large, which restores their balance.
    width, height = size * snapshots.problem.domain.lengths
    lengths = (width, height) if physical else None
    mapper = partial(team.map, label="registering")
    found = find_map(
        images, snapshots.unit, snapshots.displacements, options, widths, accuracy, mapper, lengths
    )
    if not options.has_own_stage:
        team.once(lambda: solver.store.put(name, found.to_tree()))
    return team.once(lambda: found)


def _thinnest(snapshots: Snapshots, error: float) -> float:
    """The width under which fronts add little to `error`, and only get hard to solve and to map.

    Their error is about that width times the field's total variation over its size.
    """
    rises = 128 * np.abs(np.diff(render_image(snapshots.member(0), 128), axis=1)).mean(axis=(1, 2))
    variation = (rises / (snapshots.feature_scales * snapshots.scales)).max()
    return float(f"{np.clip(1.2 * error / max(variation, 4), SHORTEST, 3e-3):.1e}")


def update_mesh(
    solver: Solver,
    snapshots: Snapshots,
    displacements: Array,
    cells: int,
    error: float,
    longest: float = 0.25,
) -> Mesh:
    """A mesh of about `cells` for the snapshots, which have `error`, under new displacements."""
    limits = (cells, longest, _thinnest(snapshots, error * (len(snapshots.mesh) / cells) ** 1.5))
    team, name = solver.team, f"mesh-{digest(snapshots.states, displacements, limits)}"
    stored = team.once(lambda: solver.store.get(name))
    if stored is not None:
        return Mesh.from_tree(stored)
    background = snapshots.mesh.refine()
    average, places = build_vertex_average(background), background.corners.mean(axis=1)
    sizes = snapshots.feature_scales * snapshots.scales

    def curvature(row: int) -> Array:
        values = pull_back(snapshots.member(row), displacements[row], places)
        return recover_hessian(background, average @ (values / sizes))

    hessians = np.mean(team.map(curvature, range(len(snapshots))), axis=0)

    def build() -> Mesh:
        mesh = remesh(background, hessians, *limits)
        solver.store.put(name, mesh.to_tree())
        return mesh

    return Mesh.from_tree(team.once(build).to_tree())


def choose_cell_count(history: Sequence[tuple[int, float]], goal: float) -> int:
    """The next mesh's size on the way to an error of `goal`, from each round's cells and error."""
    (older, worse), (cells, error) = [(1, np.inf), *history][-2:]
    gain = np.log((worse + 1e-30) / (error + 1e-30))
    rate = np.clip(gain / np.log(max(cells / older, 1.05)), 1.2, 2.0)
    growth = max(1.0, error / goal) ** (1 / rate)
    # Equal steps, so that the last round is not a small one at the full price.
    growth **= 1 / max(1, np.ceil(np.log(growth) / np.log(2.1)))
    # A front sharpens only so much in a round, so a smeared one needs rounds more than cells.
    return int(cells * np.clip(growth, 1.15, 1.4 if error > SMEARED else np.inf))
