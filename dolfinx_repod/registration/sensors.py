"""Registration sensors: the images s(U) whose misfit (24b) of Taddei and Zhang (2020) measures.

With G_w a Gaussian blur of width w, there are two kinds:

    smoothed:  s = G_w U
    fronts:    s = b / √(e + floor² ē),   b = (I - G_2w) G_w U,   e = G_3w |b|²

where ē is the mean over the snapshots of the largest e. The first stands for the filtered field of
Remark 3.1. The second is ours: a band-pass filter, divided by its local amplitude, so that weak and
strong fronts count alike.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..geometry.pixels import pixel_centres
from ..geometry.problem import Problem
from ..symbolic.formula import Formula
from ..symbolic.tape import evaluate
from ..types import Array

_KERNEL_REACH = 3.5
"""The Gaussian is cut off at this many widths, where it has fallen to 0.2% of its peak."""
_FEWEST_TO_HALVE = 64
"""An image with fewer pixels a side is not coarsened, so that it still resolves the map."""
_BACKGROUND, _NEIGHBOURHOOD = 2, 3
"""In widths: the blur that is subtracted, and the wider one over which amplitude is measured."""


def evaluate_sensors(problem: Problem, sensors: list[Formula], mu: Array, image: Array) -> Array:
    """Images (channels, m, m) of the `sensors`, from one (D, m, m) of the fields at `mu` (P,)."""
    inputs = problem.inputs(pixel_centres(image.shape[-1]), mu, np.moveaxis(image, 0, -1))
    return evaluate(sensors, inputs).astype(np.float32)


def _blur(images: Array, width: float, periodic: tuple[int, ...]) -> Array:
    pixels, modes = (
        width * images.shape[-1],
        ["wrap" if d in periodic else "nearest" for d in (0, 1)],
    )
    return gaussian_filter(images, pixels, mode=modes, truncate=_KERNEL_REACH, axes=(-2, -1))


def coarsen(images: Array, width: float) -> Array:
    """Images (..., m, m), halved in resolution while `width` spans more than two pixels."""
    while (
        images.shape[-1] % 2 == 0
        and images.shape[-1] >= _FEWEST_TO_HALVE
        and width * images.shape[-1] > 2
    ):
        images = images[..., ::2, :] + images[..., 1::2, :]
        images = (images[..., ::2] + images[..., 1::2]) / 4
    return images


def smooth(images: Array, width: float, periodic: tuple[int, ...] = ()) -> Array:
    """The fields themselves, blurred over `width` of the unit square."""
    return _blur(coarsen(images, width), width, periodic)


def extract_fronts(
    images: Array, width: float, periodic: tuple[int, ...] = (), floor: float = 0.2
) -> Array:
    """Features of about `width` in the fields (n, channels, m, m), at even contrast.

    Removing the background leaves an odd profile at each front, so a change in a front's height
    does not shift the best fit. Fronts weaker than `floor` times the strongest fade out.
    """
    sharp = smooth(images, width, periodic)
    band = sharp - _blur(sharp, _BACKGROUND * width, periodic)
    energy = _blur((band**2).sum(axis=1, keepdims=True), _NEIGHBOURHOOD * width, periodic)
    return band / np.sqrt(energy + floor**2 * energy.max(axis=(1, 2, 3)).mean() + 1e-12)
