"""From another solver's data to snapshots on one mesh, under a map: register, mesh, resample.

These are the first two steps of Algorithm 2 of Taddei and Zhang (2020). The mesh is ours: cells K
are bisected where the mean over some snapshots of ∫_K |(I - Π)(U∘Φ)| is largest, relative to the
field's size. Π is the L² projection on the cell's polynomials, and Π(U∘Φ) is the mapped snapshot.
"""

from __future__ import annotations

import numpy as np

from ...domain.jacobians import determinants
from ...parallel import ParallelMap, map_serially
from ...parameters import designs
from ...reduction.options import MeshOptions
from ...reduction.registration.mapping import FittedMap, choose_pixels, register_images
from ...reduction.registration.options import MapOptions
from ...reduction.snapshots import Snapshots, build_projector
from ...spaces.triangles import triangle
from ...spaces.triangles.bisection import refine_adaptively
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from .dataset import Dataset

_BLURS = (0.02, 0.01, 0.005)
"""The finest blurs that a sensor of data may have."""

_GUIDES = 12
"""The most snapshots that shape the mesh. Mapped ones are alike, so a few stand for all."""
_LARGEST_MESH = 1_000_000
"""Refinement without a budget still ends here, since noise could ask for cells for ever."""
_FINE_SPACING, _SPACING_SLACK = 0.25, 0.99
"""The quantile of the grid's steps that limits the blur, and room for a step that equals a width.
"""
_FOLD_PARAMETERS, _NEAR_FOLD, _LEAST_FOLD_AREA = 150, 0.03, 1e-4
"""A cell is cut if the map's interpolant has a determinant under the second number at any of so
many parameters, unless it is so small that the map itself must be the cause.
"""


def register_data(
    data: Dataset, options: MapOptions, accuracy: float, mapper: ParallelMap = map_serially
) -> FittedMap:
    """The map that holds the data's fronts still, without modes that move less than `accuracy`."""
    if not options.registration:
        return FittedMap.identity(data.unit.shape[1], data.problem.domain.periodic)
    # A sensor narrower than the data's cells would see the grid, not the fronts.
    spacing = np.quantile(np.diff(data.frames[0].x), _FINE_SPACING)
    finest = min(blur for blur in _BLURS if blur >= min(_SPACING_SLACK * spacing, _BLURS[0]))
    pixels = choose_pixels(options.sensor_width or finest)
    images = np.array(mapper(lambda frames: frames.image(pixels), data.frames))
    return register_images(data.problem, data.unit, images, options, finest, accuracy, mapper)


def build_mesh(data: Dataset, maps: FittedMap, options: MeshOptions, goal: float) -> Mesh:
    """A mesh on which the mapped snapshots have a relative L¹ error `goal`, within `max_cells`.

    With `cells`, it has about that many, whatever the error.
    """
    degree, most = options.degree, min(options.cells or options.max_cells, _LARGEST_MESH)
    guides = data[np.unique(np.linspace(0, len(data) - 1, _GUIDES).astype(int))]
    displacements = maps(guides.unit)
    extremes = maps.fit(designs.cover_box(_FOLD_PARAMETERS, data.unit.shape[1]))
    local, weights, project = build_projector(degree)
    complement = np.eye(len(local)) - triangle.basis(degree, local) @ project

    def errors(mesh: Mesh) -> Array:
        points = mesh.positions(local)
        moves = maps.basis.evaluate(displacements, points.reshape(-1, 2))
        losses = [
            weights
            @ np.abs(complement @ frames(points + move.reshape(points.shape)))
            / frames.sizes
            for frames, move in zip(guides.frames, moves)
        ]
        # A cell on which the map's interpolant all but folds is cut before any other.
        space = maps.interpolate(mesh, degree)
        least = determinants(space.node_gradients, extremes).reshape(len(mesh), -1).min(axis=1)
        folds = (least < _NEAR_FOLD) & (mesh.areas > _LEAST_FOLD_AREA)
        return mesh.areas * np.mean(losses, axis=0).max(axis=1) + folds

    return refine_adaptively(errors, 0.0 if options.cells else goal, most, data.problem.domain)


def resample(
    data: Dataset, maps: FittedMap, mesh: Mesh, degree: int, mapper: ParallelMap = map_serially
) -> Snapshots:
    """The L² projection of each snapshot, composed with its map."""
    local, _, project = build_projector(degree)
    space, weights = maps.interpolate(mesh, degree), maps.fit(data.unit)

    def state(row: int) -> Array:
        return project @ data.frames[row](space.forward(weights[row], local)) / data.scales

    states = np.array(mapper(state, range(len(data))))
    return Snapshots(
        data.problem, mesh, data.scales, data.unit, states, maps(data.unit), maps.basis
    )
