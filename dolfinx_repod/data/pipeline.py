"""From another solver's data to snapshots on one mesh, under a map: register, mesh, resample."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..geometry import triangle
from ..geometry.bisection import refine_adaptively
from ..geometry.maps import determinants
from ..geometry.mesh import Mesh
from ..parallel import ParallelMap, map_serially
from ..parameters import designs
from ..reduction.options import Settings
from ..reduction.snapshots import Snapshots
from ..registration.mapping import FittedMap, find_map
from ..types import Array
from .dataset import Dataset

_GUIDES = 12
"""The most snapshots that shape the mesh."""


_LARGEST_MESH = 1_000_000
"""Refinement without a budget still ends here, since noise could ask for cells for ever."""


def register_data(
    data: Dataset,
    settings: Settings,
    accuracy: float,
    sense: Callable[[int, Array], Array],
    mapper: ParallelMap = map_serially,
) -> FittedMap:
    """The map. `sense(row, image)` turns an image (D, m, m) of the fields into one of sensors."""
    if not settings.registration:
        return FittedMap.identity(data.unit.shape[1])
    # A sensor narrower than the data's cells would see the grid, not the fronts.
    spacing = np.quantile(np.diff(data.frames[0].x), 0.25)
    widths = [width for width in (0.04, 0.02, 0.01, 0.005) if width >= min(0.99 * spacing, 0.02)]
    widths = [settings.sensor_width] if settings.sensor_width else widths
    pixels = 256 if widths[-1] < 0.01 else 128
    images = np.nan_to_num(
        mapper(lambda row: sense(row, data.frames[row].image(pixels)), range(len(data)))
    )
    sizes = np.abs(images).mean(axis=(0, 2, 3), keepdims=True)
    images /= np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)
    start = np.zeros((len(data), 2, 1, 1))
    return find_map(images, data.unit, start, settings, widths, 0.1 * accuracy, mapper)


def _projector(degree: int) -> tuple[Array, Array, Array]:
    """Points and weights that see a front inside a cell, and the projection from them."""
    local, weights = triangle.cell_rule(degree + 2)
    return local, weights, (weights[:, None] * triangle.basis(degree, local)).T


def build_mesh(
    data: Dataset, maps: FittedMap, degree: int, goal: float, most: float | None
) -> Mesh:
    """Holds the mapped snapshots to a relative L¹ error of `goal`, or else has `most` cells."""
    guides = data[np.unique(np.linspace(0, len(data) - 1, _GUIDES).astype(int))]
    displacements = maps(guides.unit)
    extremes = maps.fit(designs.cover_box(150, data.unit.shape[1]))
    local, weights, project = _projector(degree)
    lose = np.eye(len(local)) - triangle.basis(degree, local) @ project

    def errors(mesh: Mesh) -> Array:
        points = mesh.positions(local)
        moves = maps.basis.evaluate(displacements, points.reshape(-1, 2))
        misses = [
            weights @ np.abs(lose @ frames(points + move.reshape(points.shape))) / frames.sizes
            for frames, move in zip(guides.frames, moves)
        ]
        # A cell on which the map's interpolant all but folds is cut before any other.
        space = maps.interpolate(mesh, degree)
        least = determinants(space.node_gradients, extremes).reshape(len(mesh), -1).min(axis=1)
        folds = (least < 0.03) & (mesh.areas > 1e-4)
        return mesh.areas * np.mean(misses, axis=0).max(axis=1) + folds

    return refine_adaptively(errors, goal, int(min(most or np.inf, _LARGEST_MESH)))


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
