"""Registration sensors: the images s(U) whose misfit (24b) of Taddei and Zhang (2020) measures.

With G_w a Gaussian blur of width w, there are two kinds:

    smoothed:  s = G_w U
    fronts:    s = b / √(e + floor² ē),   b = (I - G_2w) G_w U,   e = G_3w |b|²

where ē is the mean over the snapshots of the largest e. The first stands for the filtered field of
Remark 3.1. The second is ours: a band-pass filter, divided by its local amplitude, so that weak and
strong fronts count alike.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from ...domain.pixels import cell_centres
from ...domain.problem import Problem
from ...symbolic.tape import evaluate
from ...types import Array

_KERNEL_REACH = 3.5
"""The Gaussian is cut off at this many widths, where it has fallen to 0.2% of its peak."""
_FEWEST_TO_HALVE = 64
"""An image with fewer pixels a side is not coarsened, so that it still resolves the map."""
_BACKGROUND, _NEIGHBOURHOOD = 2, 3
"""In widths: the blur that is subtracted, and the wider one over which amplitude is measured."""
_FAINT = 0.2
"""The floor. Fronts weaker than this share of the strongest fade out."""


def evaluate_sensors(
    problem: Problem, names: Sequence[str] | None, unit: Array, images: Array
) -> Array:
    """Images (n, channels, *pixels) of some quantities, from the fields' at `unit` (n, P).

    They are zero where a quantity is not finite.
    """
    formulas = problem.sensor_formulas(names)
    points = np.stack(np.meshgrid(*map(cell_centres, images.shape[2:]), indexing="ij"), axis=-1)
    sensors = np.empty((len(unit), len(formulas), *images.shape[2:]), np.float32)
    for sensor, mu, image in zip(sensors, problem.box.from_unit(unit), images):
        sensor[:] = evaluate(formulas, problem.inputs(points, mu, np.moveaxis(image, 0, -1)))
    return np.nan_to_num(sensors, copy=False, posinf=0.0, neginf=0.0)


def halve(images: Array) -> Array:
    """Images (n, channels, *pixels) with half as many pixels along each axis that has over two."""
    for axis in (k for k in range(2, images.ndim) if images.shape[k] > 2):
        pairs = images.reshape(*images.shape[:axis], -1, 2, *images.shape[axis + 1 :])
        images = (pairs.take(0, axis + 1) + pairs.take(1, axis + 1)) / 2
    return images


def coarsen(images: Array, width: float) -> Array:
    """The images, halved while a `width` of the unit square spans more than two pixels."""
    count = images.shape[2]
    if count % 2 or count < _FEWEST_TO_HALVE or width * count <= 2:
        return images
    return coarsen(halve(images), width)


def filter_sensors(
    images: Array, width: float, periodic: Sequence[int], style: str | None
) -> Array:
    """The features of about `width` pixels in `images` (n, channels, *pixels).

    Unless the `style` is "smoothed", they are the fronts. Removing the background leaves an odd
    profile at each, so a change in a front's height does not shift the best fit.
    """
    axes = tuple(range(2, images.ndim))
    ends = ["wrap" if axis - 2 in periodic else "nearest" for axis in axes]

    def blur(values: Array, widths: float) -> Array:
        return gaussian_filter(values, widths * width, mode=ends, truncate=_KERNEL_REACH, axes=axes)

    band = blur(images, 1)
    if style == "smoothed":
        return band
    band -= blur(band, _BACKGROUND)
    energy = blur(np.einsum("nc...,nc...->n...", band, band)[:, None], _NEIGHBOURHOOD)
    band /= np.sqrt(energy + _FAINT**2 * energy.max(axis=(1, *axes)).mean() + 1e-12)
    return band
