"""Registration in space alone, of the profiles of a time series.

This is the comparison in appendix E of Taddei and Zhang (2020). Time takes the place of the
parameter in Algorithm 1: each profile uₖ gets a map Φₖ of (0, 1) such that uₖ∘Φₖ is close to a
space of templates.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...arguments import as_finite_array, check_number
from ...domain.pixels import cell_centres
from ...errors import InputError
from ...maps.legendre import LEGENDRE
from ...parallel import ParallelMap, map_serially
from ...types import Array
from .alignment import EPSILON
from .greedy import check_options, register

_PIXELS = 96
"""The sensors' resolution: a pixel is about as wide as the default blur."""


class Series(NamedTuple):
    """Each profile composed with its map, and where the map takes each point; both are (n, m)."""

    profiles: Array
    positions: Array


def register_series(
    profiles: Array,
    *,
    width: float = 0.01,
    order: int = 10,
    penalty: float = 1e-2,
    most_templates: int = 5,
    tolerance: float = 1e-4,
    mapper: ParallelMap = map_serially,
) -> Series:
    """Give each profile a map of (0, 1) that brings it close to a space of templates.

    `profiles` (n, m) holds values at m cell centres, in the order of time. The first and the last
    are the first templates, and the sensor is the profile blurred over `width`. The other options
    are those of `register`.
    """
    check_options(order, penalty, most_templates, tolerance, mapper)
    check_number("width", width, most=1)
    profiles = as_finite_array("profiles", profiles)
    if profiles.ndim != 2 or min(profiles.shape) < 2:
        raise InputError(
            f"profiles must be (times, points), two or more each, not {profiles.shape}"
        )
    line = cell_centres(profiles.shape[1])
    blurred = gaussian_filter1d(profiles, width * len(line), mode="nearest")
    sensors = np.array([np.interp(cell_centres(_PIXELS), line, row) for row in blurred])
    # An image that is constant along its second axis is displaced along the first alone.
    images = np.broadcast_to(sensors[..., None], (*sensors.shape, _PIXELS))
    fit = partial(
        register,
        templates=images[[0, -1]],
        order=order,
        penalty=penalty,
        least_determinant=EPSILON,  # these maps are not regressed, so need no room above it
    )
    # A front travels far beyond its own width, so each fit starts from the one before.
    starts = [np.zeros((1, 2, order, order))]
    for image in images:
        starts.append(fit(image[None], start=starts[-1]).displacements)
    registration = fit(
        images,
        start=np.concatenate(starts[1:]),
        most_templates=most_templates,
        tolerance=tolerance,
        mapper=mapper,
    )
    positions = (
        line + registration.displacements[:, 0, :, 0] @ LEGENDRE.factors(order, line, True).T
    )
    mapped = [np.interp(moved, line, row) for moved, row in zip(positions, profiles)]
    return Series(np.array(mapped), positions)
