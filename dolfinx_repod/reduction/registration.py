"""Parametric registration with a greedy template space (Taddei and Zhang, section 3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics import legendre
from ..numerics.types import Array
from .alignment import Aligner, warp
from .compression import pod

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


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
    mapper: Mapper = in_turn,
) -> Registration:
    """Find maps of the unit square that bring each sensor close to a space of templates.

    Args:
        sensors: smooth images on a square grid of cells, (n, m, m) or (n, channels, m, m).
        templates: the first templates, shaped likewise.
        start: first guesses for the displacements; zero by default.
        order: Legendre polynomials along each axis; there are 2·order² unknowns.
        penalty: ξ, the weight of the displacement's squared H² seminorm.
        most_templates: the worst-fitted sensor joins the templates until there are this many.
        tolerance: the POD tolerance of the displacements, whose modes restrict the next pass.
        least_determinant: determinants under this are penalised.
        lengths: the sides of the rectangle that the images show, on which the seminorm is taken.
        mapper: `mapper(function, items)` runs the independent fits, perhaps in parallel.
    """
    sensors, templates = (
        np.expand_dims(images, 1) if np.ndim(images) == 3 else np.asarray(images)
        for images in (sensors, templates)
    )
    square = sensors.ndim == 4 and sensors.shape[2] == sensors.shape[3]
    if not square or templates.shape[1:] != sensors.shape[1:]:
        raise InputError(
            "sensors and templates must be stacks of equal square images, "
            f"but their shapes are {sensors.shape} and {templates.shape}"
        )
    if not (np.isfinite(sensors).all() and np.isfinite(templates).all()):
        raise InputError("a sensor or template is not finite")
    found = (
        np.zeros((len(sensors), 2, order, order))
        if start is None
        else legendre.padded(start, order)
    )
    basis = None
    while True:
        aligner = Aligner(templates, order, penalty, least_determinant, basis, lengths)
        found, misfits = _align_all(aligner, sensors, found, mapper)
        if len(templates) >= most_templates or misfits.max() < 1e-12:
            return Registration(found, misfits)
        if tolerance:
            basis, _, weights = pod(found.reshape(len(found), -1).T, tolerance=tolerance)
            found = (weights @ basis.T).reshape(found.shape)
        worst = misfits.argmax()
        templates = np.concatenate([templates, [warp(sensors[worst], found[worst])]])


def _align_all(
    aligner: Aligner, sensors: Array, start: Array, mapper: Mapper
) -> tuple[Array, Array]:
    results = mapper(lambda k: aligner(sensors[k], start[k]), range(len(sensors)))
    return np.array([c for c, _ in results]), np.array([misfit for _, misfit in results])
