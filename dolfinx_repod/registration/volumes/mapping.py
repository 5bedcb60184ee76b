"""From images of runs in (x, y, t) to a map that is smooth in the parameters and does not fold.

The steps are those of ../mapping.py, with the sensors of ../sensors.py: from a wide blur to a
narrow one, and outwards from the centre of the box. Fronts leave most of a volume empty, where the
sensors do not fix the map. So between two blurs, the displacements are replaced by their quadratic
fit in the parameters, which removes what the runs do not share. That is ours.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ...geometry.grids.maps import SplineMaps
from ...geometry.grids.splines import Lattice, apply_along_axes
from ...geometry.jacobians import determinants
from ...geometry.pixels import cell_centres
from ...geometry.problem import Problem
from ...parallel import ParallelMap, map_serially
from ...parameters import designs
from ...parameters.interpolation import prefer_interpolation
from ...symbolic.tape import evaluate
from ...types import Array
from ..mapping import FittedMap, fit_map
from ..options import MapOptions
from .alignment import Aligner, sample

PIXELS = 64
"""Along the longer side of an image. Fronts are placed to a small part of a pixel."""
MOST_ORDER = 14
"""B-splines along an axis. The normal equations are dense, with three times its cube in rows."""
NO_MODES = np.zeros((0, 3, 4, 4, 4))
"""Those of the identity."""

_PASSES = ((4.0, 2, 12, (7, 7, 6)), (2.0, 2, 6, (8, 8, 7)), (1.0, 1, 4, (8, 8, 7)))
"""For each pass: the blur in pixels, the factor by which images are coarsened, the most steps, and
the B-splines along each axis. With many from the start, a fit tears a front to reach its place."""
_BACKGROUND, _NEIGHBOURHOOD, _FAINT = 2, 3, 0.2
"""As for the sensor of fronts on the square."""
_PENALTY = 2e-3
"""ξ over the squared blur. A stiff map finds distant fronts; a supple one follows sharp ones."""
_FLOOR, _LEAST_DETERMINANT = 0.3, 0.05
"""Determinants under the first are penalised, and the fitted map stays above the second."""
_FOLD_PARAMETERS, _FOLD_POINTS = 150, 16
"""The parameters at which folds are sought, and the points at which each query checks for one."""


def choose_pixels(resolution: Sequence[int]) -> list[int]:
    """The shape of the images of runs that have this `resolution`. Each count is even."""
    counts = np.array(resolution) * min(1.0, PIXELS / max(resolution[:2]))
    return [2 * int(np.clip(round(count / 2), 8, PIXELS * 3 / 4)) for count in counts]


def build_identity(parameters: int) -> FittedMap:
    return replace(FittedMap.identity(parameters), modes=NO_MODES)


def register_volumes(
    problem: Problem,
    unit: Array,
    images: Array,
    options: MapOptions,
    accuracy: float,
    mapper: ParallelMap = map_serially,
    moves_time: bool = True,
) -> FittedMap:
    """The map over the box, from `images` (n, D, *pixels) of the fields at `unit` (n, P).

    The template is the image nearest the centre. Modes that move less than `accuracy` are dropped.
    Unless it `moves_time`, the map takes each frame to itself.
    """
    periodic, sensors = problem.domain.periodic, _evaluate_sensors(problem, unit, images, options)
    order = np.argsort(np.linalg.norm(unit - 0.5, axis=1), kind="stable")
    unit, sensors = unit[order], sensors[order]
    found = np.zeros((len(unit), 3, 4, 4, 4))
    sharpest = options.sensor_width * max(images.shape[2:4]) if options.sensor_width else 1.0
    for index, (blur, factor, steps, orders) in enumerate(_PASSES):
        if options.map_order is not None:
            own = int(np.clip(options.map_order, 4, MOST_ORDER))
            last = index == len(_PASSES) - 1
            nx, ny, nt = (own if last else min(count, own) for count in orders)
            orders = nx, ny, nt
        found, intervals = _change_basis(found, orders), [int(count) - 3 for count in orders]
        seen = _filter(sensors, max(blur, sharpest), factor, periodic, options.sensor_style)
        penalty = options.map_penalty or _PENALTY * blur**2
        align = Aligner(seen[0], intervals, periodic, 2 + moves_time, penalty, _FLOOR)
        done = 1
        while done < len(unit):
            ring = range(done, len(unit))
            if index:
                starts = _fit_quadratic(unit, found)[ring]
            else:
                ring = ring[: max(2 * unit.shape[1], done // 2)]
                starts = _continue_outwards(unit[:done], found[:done], unit[ring])
            tasks = [(seen[row], start, steps) for row, start in zip(ring, starts)]
            found[ring], done = mapper(lambda task, f=align: f(*task), tasks), ring.stop  # type: ignore[misc]
    options = replace(options, regress=prefer_interpolation(options.regress))
    fitted = fit_map(unit, found, options, accuracy)
    if not len(fitted.modes):
        return build_identity(unit.shape[1])
    gradients = SplineMaps(fitted.modes).node_gradients
    return fitted.weaken(lambda weaker: find_folds(weaker, gradients)[0] >= _LEAST_DETERMINANT)


def find_folds(fitted: FittedMap, gradients: Array) -> tuple[float, Array]:
    """The least determinant over the box, and those of the `gradients` where it is least."""
    weights = fitted.fit(designs.cover_box(_FOLD_PARAMETERS, len(fitted.fit.lengths)))
    blocks = np.array_split(weights, 1 + len(weights) // _FOLD_POINTS)
    worst = np.concatenate([determinants(gradients, b).argmin(axis=0) for b in blocks])
    least = determinants(gradients[worst], weights).diagonal()
    closest = list(dict.fromkeys(worst[np.argsort(least)]))[:_FOLD_POINTS]
    return float(least.min()), gradients[closest]


def _evaluate_sensors(problem: Problem, unit: Array, images: Array, options: MapOptions) -> Array:
    """Images (n, channels, *pixels) of the sensors, each divided by how much it varies."""
    formulas = problem.sensor_formulas(options.sensor)
    points = np.stack(np.meshgrid(*map(cell_centres, images.shape[2:]), indexing="ij"), axis=-1)
    sensors = np.empty((len(unit), len(formulas), *images.shape[2:]), np.float32)
    for sensor, mu, image in zip(sensors, problem.box.from_unit(unit), images):
        found = evaluate(formulas, problem.inputs(points, mu, np.moveaxis(image, 0, -1)))
        sensor[:] = np.nan_to_num(found, posinf=0.0, neginf=0.0)
    axes = (0, 2, 3, 4)
    sizes = np.abs(sensors).mean(axis=axes, keepdims=True, dtype=float)
    sensors -= sensors.mean(axis=axes, keepdims=True, dtype=float)
    spreads = np.abs(sensors).mean(axis=axes, keepdims=True, dtype=float)
    sensors /= np.where(spreads > np.maximum(1e-6 * sizes, 1e-12 * sizes.max()), spreads, np.inf)
    return sensors


def _filter(
    sensors: Array, width: float, factor: int, periodic: Sequence[int], style: str | None
) -> Array:
    """Features of about `width` pixels, at even contrast, on images coarser by the `factor`."""
    if factor > 1:
        lines = [cell_centres(count // factor) for count in sensors.shape[2:]]
        places = np.array(np.meshgrid(*lines, indexing="ij"))
        sensors = np.array([sample(np.moveaxis(s, 0, -1), places, periodic) for s in sensors])
    ends = ["wrap" if axis in periodic else "nearest" for axis in range(3)]

    def blur(images: Array, widths: float) -> Array:
        return gaussian_filter(images, widths * width / factor, mode=ends, axes=(2, 3, 4))

    band = blur(sensors, 1)
    if style == "smoothed":
        return band
    band -= blur(band, _BACKGROUND)
    energy = blur(np.einsum("nc...,nc...->n...", band, band)[:, None], _NEIGHBOURHOOD)
    band /= np.sqrt(energy + _FAINT**2 * energy.max(axis=(1, 2, 3, 4)).mean() + 1e-12)
    return band


def _change_basis(found: Array, shape: Sequence[int]) -> Array:
    """The nearest displacements whose coefficients have this `shape`."""
    line, old, new = cell_centres(PIXELS), *map(Lattice.on_unit_cube, (found.shape[2:], shape))
    changes = [np.linalg.pinv(new.matrix(k, line)) @ old.matrix(k, line) for k in range(3)]
    return apply_along_axes(changes, found)


def _continue_outwards(known: Array, found: Array, unit: Array) -> Array:
    """Starts at `unit`: the nearest of the `known` samples' displacements, moved by their trend."""
    # A direction that the finished samples hardly span has no trend yet.
    trend = np.tensordot(np.linalg.pinv(known - known[0], 0.1), found, 1)
    nearest = np.linalg.norm(unit[:, None] - known, axis=-1).argmin(axis=1)
    return found[nearest] + np.tensordot(unit - known[nearest], trend, 1)


def _fit_quadratic(unit: Array, found: Array) -> Array:
    """The least-squares quadratic through `found` at `unit` that is zero at the first sample."""
    offsets = (unit - unit[0]).T
    pairs = itertools.combinations_with_replacement(offsets, 2)
    terms = np.column_stack([*offsets, *(first * second for first, second in pairs)])
    return np.tensordot(terms @ np.linalg.pinv(terms, 1e-6), found, 1)
