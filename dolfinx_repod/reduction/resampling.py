"""Register another solver's snapshots, and put them on one mesh under their maps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics import legendre, triangle
from ..numerics.maps import MapSpace, determinants, map_degree
from ..numerics.mesh import Mesh
from ..numerics.types import Array
from ..online.comparison import relative
from ..online.space import Space
from . import designs
from .bisection import adapted
from .dataset import Dataset
from .mapping import FittedMap, find_map
from .registration import Mapper, in_turn
from .settings import Settings
from .snapshots import Snapshots

_GUIDES = 12
"""The most snapshots that shape the mesh."""
_LARGEST_MESH = 1_000_000
"""Refinement without a budget still ends here, since noise could ask for cells for ever."""


def grain(data: Dataset) -> float:
    """The accuracy worth aiming for: about what the data's own grid loses."""
    return float(np.clip(np.mean([frames.grain() for frames in data.frames]), 2e-5, 1e-2))


def registered(
    data: Dataset,
    settings: Settings,
    accuracy: float,
    sense: Callable[[int, Array], Array],
    mapper: Mapper = in_turn,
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


def resolving_mesh(
    data: Dataset, maps: FittedMap, degree: int, goal: float, most: float | None
) -> Mesh:
    """Holds the mapped snapshots to a relative L¹ error of `goal`, or else has `most` cells."""
    guides = data[np.unique(np.linspace(0, len(data) - 1, _GUIDES).astype(int))]
    displacements = maps(guides.unit)
    extremes = maps.fit(designs.everywhere(150, data.unit.shape[1]))
    local, weights, project = _projector(degree)
    lose = np.eye(len(local)) - triangle.basis(degree, local) @ project

    def errors(mesh: Mesh) -> Array:
        points = mesh.positions(local)
        moves = legendre.displacement(displacements, points.reshape(-1, 2))
        misses = [
            weights @ np.abs(lose @ frames(points + move.reshape(points.shape))) / frames.sizes
            for frames, move in zip(guides.frames, moves)
        ]
        # A cell on which the map's interpolant all but folds is cut before any other.
        space = MapSpace(mesh, map_degree(degree), maps.modes)
        least = determinants(space.checkpoints, extremes).reshape(len(mesh), -1).min(axis=1)
        folds = (least < 0.03) & (mesh.areas > 1e-4)
        return mesh.areas * np.mean(misses, axis=0).max(axis=1) + folds

    return adapted(errors, goal, int(min(most or np.inf, _LARGEST_MESH)))


def resampled(
    data: Dataset, maps: FittedMap, mesh: Mesh, degree: int, mapper: Mapper = in_turn
) -> Snapshots:
    """The L² projection of each snapshot, composed with its map."""
    local, _, project = _projector(degree)
    space, weights = MapSpace(mesh, map_degree(degree), maps.modes), maps.fit(data.unit)

    def state(row: int) -> Array:
        return project @ data.frames[row](space.forward(weights[row], local)) / data.scales

    states = np.array(mapper(state, range(len(data))))
    return Snapshots(data.problem, mesh, data.scales, data.unit, states, maps(data.unit))


def data_errors(data: Dataset, space: Space, alpha: Array, a: Array) -> Array:
    """The relative L¹ error (n,) of each member against its snapshot, over the physical domain.

    The integral is taken in reference coordinates, so that no map has to be inverted.
    """
    local, weights = triangle.cell_rule(space.degree)
    shapes, gradients = triangle.basis(space.degree, local), space.maps.gradients(local)
    errors = np.empty(len(data))
    for row, frames in enumerate(data.frames):
        (xx, xy), (yx, yy) = np.moveaxis(np.eye(2) + gradients @ a[row], (2, 3), (0, 1))
        areas = space.mesh.areas[:, None] * weights * np.abs(xx * yy - xy * yx)
        theirs = frames(space.maps.forward(a[row], local).clip(0, 1))
        ours = shapes @ (space.modes @ alpha[row]) * space.scales
        miss, size = (np.tensordot(areas, np.abs(part), 2) for part in (ours - theirs, theirs))
        errors[row] = relative(miss, size)
    # Against a snapshot that is zero everywhere, a relative error has no bound.
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def figures(errors: Array) -> dict[str, float]:
    return {"mean": float(errors.mean()), "worst": float(errors.max())}
