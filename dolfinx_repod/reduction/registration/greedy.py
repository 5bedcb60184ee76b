"""Parametric registration with a greedy template space: Algorithm 1 of Taddei and Zhang (2020).

Each pass takes three steps, until there are enough templates:

    1. Solve (24) for every sensor sₖ, which gives a map Φₖ = id + φₖ and a misfit fₖ.
    2. Compress the φₖ by POD, with the criterion (3) and the Euclidean product (25) of their
       coefficients. The next pass searches only the span of these modes.
    3. Add sₖ∘Φₖ with the largest fₖ to the templates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arguments import as_finite_array, check_count, check_function, check_number, check_share
from ...domain.domain import Domain
from ...errors import InputError
from ...maps import legendre
from ...parallel import ParallelMap, map_serially
from ...parameters.pod import pod
from ...types import Array
from .alignment import EXACT_FIT, Aligner, warp
from .domains import span_displacements

MOST_ORDER = 50
"""Each step of each fit solves a dense system of 2·order² unknowns."""
MOST_TEMPLATES = 100
"""Each template that joins costs a pass over all the sensors."""
_LARGEST = 1e15
"""Images are squared in single precision."""


class Registration(NamedTuple):
    """Each sensor's Legendre `displacements` (n, 2, order, order), and the `misfits` (n,) left."""

    displacements: Array
    misfits: Array


def register(
    sensors: Array,
    templates: Array,
    *,
    start: Array | None = None,
    order: int = 8,
    penalty: float = 1e-4,
    most_templates: int = 1,
    tolerance: float = 0.0,
    least_determinant: float = 0.3,
    lengths: tuple[float, float] = (1.0, 1.0),
    mapper: ParallelMap = map_serially,
    domain: Domain | None = None,
) -> Registration:
    """Find maps of the unit square that bring each sensor close to a space of templates.

    Args:
        sensors: smooth images on a grid of cells, (n, mx, my) or (n, channels, mx, my).
        templates: the first templates, shaped likewise.
        start: first guesses for the displacements; zero by default.
        order: Legendre polynomials along each axis; there are 2·order² unknowns.
        penalty: ξ, the weight of the displacement's squared H² seminorm.
        most_templates: the worst-fitted sensor joins the templates until there are this many.
        tolerance: the POD tolerance of the displacements, whose modes restrict the next pass.
        least_determinant: determinants under this are penalised.
        lengths: the sides of the rectangle that the images show, on which the seminorm is taken.
        mapper: `mapper(function, items)` runs the independent fits, perhaps in parallel.
        domain: training gives the law's, if that is periodic, has corners or is a line.
    """
    check_options(order, penalty, most_templates, tolerance, mapper)
    check_number("least_determinant", least_determinant, zero=True, most=1)
    sides = as_finite_array("lengths", lengths)
    if sides.shape != (2,) or sides.min() <= 0:
        raise InputError(f"lengths must be two positive numbers, not {lengths!r:.60}")
    lengths = (float(sides[0]), float(sides[1]))
    sensors, templates = _check_images(sensors, templates)
    displacements = _check_start(start, len(sensors), order)
    if not isinstance(domain, Domain | None):
        raise InputError(f"domain is for training to give, and is not {domain!r:.60}")
    basis = legendre.Legendre(domain.periodic if domain else ())
    subspace = None if domain is None else span_displacements(domain, order)
    while True:
        aligner = Aligner(
            templates,
            basis,
            (order, order),
            penalty,
            least_determinant,
            subspace=subspace,
            lengths=lengths,
        )
        displacements, misfits = _align_all(aligner, sensors, displacements, mapper)
        if len(templates) >= most_templates or misfits.max() < EXACT_FIT:
            return Registration(displacements, misfits)
        if tolerance:
            subspace, _, weights = pod(
                displacements.reshape(len(displacements), -1).T, tolerance=tolerance
            )
            displacements = (weights @ subspace.T).reshape(displacements.shape)
        worst = misfits.argmax()
        templates = np.concatenate([templates, [warp(sensors[worst], displacements[worst], basis)]])


def check_options(
    order: int, penalty: float, templates: int, tolerance: float, mapper: ParallelMap
) -> None:
    """Refuse mistakes in the options that every registration has."""
    check_count("order", order, MOST_ORDER)
    check_number("penalty", penalty, zero=True)
    check_count("most_templates", templates, MOST_TEMPLATES)
    check_share("tolerance", tolerance, zero=True)
    check_function("mapper", mapper)


def _check_images(sensors: Array, templates: Array) -> tuple[Array, Array]:
    """The sensors and the templates, each as (n, channels, mx, my)."""
    both = (
        as_finite_array("sensors", sensors, None),
        as_finite_array("templates", templates, None),
    )
    sensors, templates = (images[:, None] if images.ndim == 3 else images for images in both)
    flat = sensors.ndim == 4 and min(sensors.shape[2:]) > 1
    if not (flat and templates.shape[1:] == sensors.shape[1:] and sensors.size * templates.size):
        raise InputError(
            "sensors and templates must be stacks of equal images, "
            f"but their shapes are {sensors.shape} and {templates.shape}"
        )
    if max(float(np.abs(images).max()) for images in both) > _LARGEST:
        raise InputError(f"a sensor or template is over {_LARGEST:g}; scale them to about 1")
    return sensors, templates


def _check_start(start: Array | None, count: int, order: int) -> Array:
    """The first guesses as (count, 2, order, order), padded with zeros from a lower order."""
    if start is None:
        return np.zeros((count, 2, order, order))
    start = as_finite_array("start", start)
    if start.shape not in [(count, 2, k, k) for k in range(1, order + 1)]:
        wanted = f"({count}, 2, k, k) with k up to order={order}"
        raise InputError(f"start must have the shape {wanted}, not {start.shape}")
    if np.abs(start).max() > _LARGEST:
        raise InputError(f"start is over {_LARGEST:g}; displacements are shares of the unit square")
    return legendre.raise_order(start, order)


def _align_all(
    aligner: Aligner, sensors: Array, start: Array, mapper: ParallelMap
) -> tuple[Array, Array]:
    results = mapper(lambda k: aligner(sensors[k], start[k]), range(len(sensors)))
    return np.array([c for c, _ in results]), np.array([misfit for _, misfit in results])
