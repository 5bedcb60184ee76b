"""From another solver's data to snapshots on one mesh, under a map: register, mesh, resample."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..geometry import triangle
from ..geometry.bisection import refine_adaptively
from ..geometry.maps import determinants
from ..geometry.mesh import Mesh
from ..parallel import ALONE, ParallelMap, Workers, map_serially
from ..parameters import designs
from ..reduction.budget import Budget
from ..reduction.options import MeshOptions
from ..reduction.snapshots import Snapshots
from ..registration.mapping import FittedMap, find_map
from ..registration.options import MapOptions
from ..registration.sensors import evaluate_sensors
from ..types import Array
from .dataset import Dataset

_GUIDES = 12
"""The most snapshots that shape the mesh."""
_LARGEST_MESH = 1_000_000
"""Refinement without a budget still ends here, since noise could ask for cells for ever."""


def make_snapshots(
    data: Dataset,
    map_options: MapOptions,
    mesh_options: MeshOptions,
    allowed: Budget,
    workers: Workers = ALONE,
    mesh: Mesh | None = None,
) -> tuple[Snapshots, FittedMap]:
    """Register the data, build a mesh for them unless one is given, and put them on it.

    `allowed` holds the errors that the map and the mesh may make. `build_basis` comes next.
    """
    found = register_data(data, map_options, allowed.map, partial(workers.map, label="registering"))
    maps = workers.once(lambda: found)
    if mesh is None:
        mesh = workers.once(lambda: build_mesh(data, maps, mesh_options, allowed.mesh))
    return resample(data, maps, mesh, mesh_options.degree, workers.map), maps


def register_data(
    data: Dataset, options: MapOptions, accuracy: float, mapper: ParallelMap = map_serially
) -> FittedMap:
    """The map that holds the data's fronts still, without modes that move less than `accuracy`."""
    if not options.registration:
        return FittedMap.identity(data.unit.shape[1])
    # A sensor narrower than the data's cells would see the grid, not the fronts.
    spacing = np.quantile(np.diff(data.frames[0].x), 0.25)
    widths = [width for width in (0.04, 0.02, 0.01, 0.005) if width >= min(0.99 * spacing, 0.02)]
    widths = [options.sensor_width] if options.sensor_width else widths
    pixels = 256 if widths[-1] < 0.01 else 128
    sensors, mu = (
        data.problem.sensor_formulas(options.sensor),
        data.problem.box.from_unit(data.unit),
    )

    def look(row: int) -> Array:
        return evaluate_sensors(data.problem, sensors, mu[row], data.frames[row].image(pixels))

    images = np.nan_to_num(mapper(look, range(len(data))))
    sizes = np.abs(images).mean(axis=(0, 2, 3), keepdims=True)
    images /= np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)
    start = np.zeros((len(data), 2, 1, 1))
    return find_map(images, data.unit, start, options, widths, accuracy, mapper)


def _projector(degree: int) -> tuple[Array, Array, Array]:
    """Points and weights that see a front inside a cell, and the projection from them."""
    local, weights = triangle.cell_rule(degree + 2)
    return local, weights, (weights[:, None] * triangle.basis(degree, local)).T


def build_mesh(data: Dataset, maps: FittedMap, options: MeshOptions, goal: float) -> Mesh:
    """Holds the mapped snapshots to a relative L¹ error of `goal`, within `max_cells`.

    With `cells`, it has about that many, whatever the error.
    """
    degree, most = options.degree, min(options.cells or options.max_cells, _LARGEST_MESH)
    guides = data[np.unique(np.linspace(0, len(data) - 1, _GUIDES).astype(int))]
    displacements = maps(guides.unit)
    extremes = maps.fit(designs.cover_box(150, data.unit.shape[1]))
    local, weights, project = _projector(degree)
    lose = np.eye(len(local)) - triangle.basis(degree, local) @ project

    def errors(mesh: Mesh) -> Array:
        points = mesh.positions(local)
        moves = maps.basis.evaluate(displacements, points.reshape(-1, 2))
        losses = [
            weights @ np.abs(lose @ frames(points + move.reshape(points.shape))) / frames.sizes
            for frames, move in zip(guides.frames, moves)
        ]
        # A cell on which the map's interpolant all but folds is cut before any other.
        space = maps.interpolate(mesh, degree)
        least = determinants(space.node_gradients, extremes).reshape(len(mesh), -1).min(axis=1)
        folds = (least < 0.03) & (mesh.areas > 1e-4)
        return mesh.areas * np.mean(losses, axis=0).max(axis=1) + folds

    return refine_adaptively(errors, 0.0 if options.cells else goal, most)


def resample(
    data: Dataset, maps: FittedMap, mesh: Mesh, degree: int, mapper: ParallelMap = map_serially
) -> Snapshots:
    """The L² projection of each snapshot, composed with its map."""
    local, _, project = _projector(degree)
    space, weights = maps.interpolate(mesh, degree), maps.fit(data.unit)

    def state(row: int) -> Array:
        return project @ data.frames[row](space.forward(weights[row], local)) / data.scales

    states = np.array(mapper(state, range(len(data))))
    return Snapshots(
        data.problem, mesh, data.scales, data.unit, states, maps(data.unit), maps.basis
    )
