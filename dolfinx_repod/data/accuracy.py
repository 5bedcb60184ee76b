"""Register another solver's snapshots, and put them on one mesh under their maps."""

from __future__ import annotations

import numpy as np

from ..geometry import triangle
from ..geometry.space import TriangleSpace
from ..results.norms import worst_relative_error
from ..types import Array
from .dataset import Dataset


def estimate_grid_error(data: Dataset) -> float:
    """The accuracy worth aiming for: about what the data's own grid loses."""
    return float(
        np.clip(np.mean([frames.estimate_grid_error() for frames in data.frames]), 2e-5, 1e-2)
    )


def measure_data_errors(data: Dataset, space: TriangleSpace, alpha: Array, a: Array) -> Array:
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
        errors[row] = worst_relative_error(miss, size)
    # Against a snapshot that is zero everywhere, a relative error has no bound.
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)
