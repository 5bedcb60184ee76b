"""From another solver's data to snapshots on one mesh, under a map: register, mesh, resample.

These are the first two steps of Algorithm 2 of Taddei and Zhang (2020). The mesh is ours: cells K
are bisected where the mean over some snapshots of ∫_K |(I - Π)(U∘Φ)| is largest, relative to the
field's size. Π is the L² projection on the cell's polynomials, and Π(U∘Φ) is the mapped snapshot.
A model's answers are limited, and so is Π here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...domain.jacobians import determinants
from ...parallel import ParallelMap, map_serially
from ...parameters import designs
from ...parameters.designs import pick_evenly
from ...reduction.background import find_background
from ...reduction.options import MeshOptions
from ...reduction.registration.mapping import FittedMap, choose_pixels, register_images
from ...reduction.registration.options import MapOptions
from ...reduction.snapshots import Snapshots, build_projector
from ...spaces.triangles import triangle
from ...spaces.triangles.bisection import refine_adaptively
from ...spaces.triangles.limiting import limit_run
from ...spaces.triangles.mesh import Mesh
from ...spaces.triangles.ranges import measure_ranges
from ...types import Array
from .dataset import Dataset
from .frames import Frames

_BLURS = (0.02, 0.01, 0.005)
"""The finest blurs that a sensor of data may have."""

_TYPICAL = 12
"""The most snapshots that shape the mesh. Mapped ones are alike, so a few stand for all."""
_LARGEST_MESH = 1_000_000
"""Refinement without a budget still ends here, since noise could ask for cells for ever."""
_FOLD_PARAMETERS, _NEAR_FOLD, _LEAST_FOLD_AREA = 150, 0.03, 1e-4
"""A cell is cut if the map's interpolant has a determinant under `_NEAR_FOLD` at any of so many
parameters. In a cell under `_LEAST_FOLD_AREA`, the map itself must be the cause."""


def register_data(
    data: Dataset,
    options: MapOptions,
    accuracy: float,
    mapper: ParallelMap = map_serially,
    rough: bool = False,
) -> FittedMap:
    """The map that holds the data's fronts still, without modes that move less than `accuracy`."""
    if not options.registration:
        return FittedMap.identity(data.unit.shape[1], data.problem.domain.periodic)
    # A sensor narrower than the data's cells would see the grid, not the fronts.
    spacing = 0.99 * np.quantile(np.diff(data.frames[0].x), 0.25)  # a blur may equal a step
    finest = min(blur for blur in _BLURS if blur >= min(spacing, _BLURS[0]))
    pixels = choose_pixels(options.sensor_width or (_BLURS[0] if rough else finest))
    images = np.array(mapper(lambda frames: frames.image(pixels), data.frames))
    arguments = (data.problem, data.unit, images, options, finest, accuracy, mapper)
    return register_images(*arguments, rough=rough)


def subtract_background(data: Dataset, allowed: float) -> Dataset | None:
    """The data less what stands still in them, unless that is under the share `allowed`."""
    domain, first = data.problem.domain, data.frames[0]
    times = first.t if domain.steady else first.t[pick_evenly(len(first.t), _TYPICAL)]
    runs = [
        data.frames[row] for row in pick_evenly(len(data), _TYPICAL**2 // len(times) + _TYPICAL)
    ]
    values = np.array([run(_list_points(first.x, times)) for run in runs])
    if domain.dimension == 1:
        values = np.concatenate(values.swapaxes(1, 2))
    lines = (first.x, first.t)[: domain.dimension]
    background = find_background(domain, lines, values, allowed * first.sizes)
    if background is None:
        return None
    problem = replace(data.problem, background=background)

    def depart(run: Frames) -> Frames:
        values = problem.depart(_list_points(run.x, run.t), problem.box.centre, run.values)
        return replace(run, values=values.astype(run.values.dtype))

    return replace(data, problem=problem, frames=[*map(depart, data.frames)])


def _list_points(x: Array, t: Array) -> Array:
    return np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1)


def build_mesh(
    data: Dataset,
    maps: FittedMap,
    options: MeshOptions,
    goal: float,
    allowance: float | None = None,
) -> Mesh:
    """A mesh on which the mapped snapshots have a relative L¹ error `goal`, within `max_cells`.

    With `cells`, it has about that many, whatever the error. The `allowance` is the limiter's.
    """
    degree, most = options.degree, min(options.cells or options.max_cells, _LARGEST_MESH)
    typical = data[pick_evenly(len(data), _TYPICAL)]
    displacements = maps(typical.unit)
    extremes = maps.fit(designs.cover_box(_FOLD_PARAMETERS, data.unit.shape[1]))
    local, weights, project = build_projector(degree)
    shapes = triangle.basis(degree, local)

    def errors(mesh: Mesh) -> Array:
        points = mesh.positions(local)
        moves = maps.basis.evaluate(displacements, points.reshape(-1, 2))
        pairs = zip(typical.frames, moves)
        values = [
            frames(points + move.reshape(points.shape)) / frames.sizes for frames, move in pairs
        ]
        states = project @ np.dstack(values)
        if allowance is not None:
            states = limit_run(mesh, states, allowance)
        losses = np.split(weights @ np.abs(shapes @ states - np.dstack(values)), len(values), 1)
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

    def pull_back(row: int) -> tuple[Array, Array]:
        values = data.frames[row](space.forward(weights[row], local)) / data.scales
        return project @ values, measure_ranges(values)

    states, ranges = map(np.array, zip(*mapper(pull_back, range(len(data)))))
    sizes = None if data.problem.background is None else data.frames[0].sizes / data.scales
    arguments = (data.unit, states, maps(data.unit), maps.basis, sizes, ranges)
    return Snapshots(data.problem, mesh, data.scales, *arguments)
