"""Images of a solution for registration to look at."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..geometry.pixels import pixel_centres
from ..geometry.problem import Problem
from ..symbolic.formula import Formula
from ..symbolic.tape import evaluate
from ..types import Array


def evaluate_sensors(problem: Problem, sensors: list[Formula], mu: Array, image: Array) -> Array:
    """Images (channels, m, m) of the `sensors`, from one (D, m, m) of the fields at `mu` (P,)."""
    inputs = problem.inputs(pixel_centres(image.shape[-1]), mu, np.moveaxis(image, 0, -1))
    return evaluate(sensors, inputs).astype(np.float32)


def _blur(images: Array, width: float) -> Array:
    pixels = width * images.shape[-1]
    return gaussian_filter(images, pixels, mode="nearest", truncate=3.5, axes=(-2, -1))


def coarsen(images: Array, width: float) -> Array:
    """Images (..., m, m) with pixels merged for as long as `width` spans more than two."""
    while images.shape[-1] % 2 == 0 and images.shape[-1] >= 64 and width * images.shape[-1] > 2:
        images = images[..., ::2, :] + images[..., 1::2, :]
        images = (images[..., ::2] + images[..., 1::2]) / 4
    return images


def smooth(images: Array, width: float) -> Array:
    """The fields themselves, blurred over `width` of the unit square."""
    return _blur(coarsen(images, width), width)


def extract_fronts(images: Array, width: float, floor: float = 0.2) -> Array:
    """Features of about `width` in the fields (n, channels, m, m), at even contrast.

    Removing the background leaves an odd profile at each front, so a change in a front's height
    does not shift the best fit. Fronts weaker than `floor` times the strongest fade out.
    """
    sharp = smooth(images, width)
    band = sharp - _blur(sharp, 2 * width)
    energy = _blur((band**2).sum(axis=1, keepdims=True), 3 * width)
    return band / np.sqrt(energy + floor**2 * energy.max(axis=(1, 2, 3)).mean() + 1e-12)
