"""From images of the snapshots to a map that is smooth in the parameters and does not fold.

The map is (26) of Taddei and Zhang (2020),

    Φ_μ = id + Σₘ âₘ(μ) φₘ,

where the φₘ are POD modes of the registered displacements, and â is regressed on their
coefficients. It is a bijection if det ∇Φ_μ > 0 everywhere, by (18).

Two steps are ours. The sensors are registered from a wide blur to a narrow one, since a fit only
finds a front that overlaps its template. And the determinant is checked between the samples: where
it is too low, registration is repeated with stronger penalties, and at last â is scaled down.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...domain.problem import Problem
from ...errors import InputError
from ...maps.legendre import Legendre
from ...maps.protocol import Maps
from ...parallel import ParallelMap, map_serially
from ...parameters import designs
from ...parameters.pod import pod
from ...parameters.regression import r_squared, regress_with
from ...types import Array
from . import sensors
from .domains import add_drift, follow_flow
from .fitted import FittedMap
from .options import MapOptions
from .strays import find_strays, recall_strays

__all__ = ["FittedMap", "choose_pixels", "fit_map", "register_images", "register_outwards"]

_WIDEST = 0.04
"""The first blur of the sensors, as a share of the square."""
_DISPLACEMENT_ERROR, _LOOSEST_POD = 5, 0.01
"""The default POD may leave this many times `accuracy` in a displacement's coefficients (RMS over
the samples), and at most this share of their energy. Larger values give fewer modes.
"""
_DEFAULT_ORDER = 8
"""Polynomials along each axis. More follow curved fronts better, and fold more easily."""
_PENALTY_PER_WIDTH, _MOST_PENALTY = 16, 1e-3
"""The default ξ of (24a) is the first times the narrowest blur squared, up to the second."""
FIRST_FLOOR = 0.3
"""Determinants under this are penalised, which leaves the regression room to undershoot."""
_ATTEMPTS, _PENALTY_GROWTH, _FLOOR_GROWTH = 4, 4, 0.1
"""Registrations tried before the map is weakened, and how ξ and the floor rise between them."""


def fit_map(
    unit: Array, displacements: Array, options: MapOptions, accuracy: float, basis: Maps
) -> FittedMap:
    """Compress by POD, and regress, the `displacements` (n, d, *shape) at the points `unit` (n, P).

    `accuracy` sets the POD's tolerance unless the options do. With `least_r_squared`, modes are
    dropped whose regression has a lower R², as in (27).
    """
    flat = displacements.reshape(len(unit), -1)
    if not flat.any():
        return replace(FittedMap.identity(unit.shape[1]), modes=displacements[:0], basis=basis)
    tolerance = options.map_tolerance or min(
        _LOOSEST_POD, (_DISPLACEMENT_ERROR * accuracy) ** 2 * len(unit) / (flat**2).sum()
    )
    modes, eigenvalues, weights = pod(flat.T, tolerance=tolerance)
    fit = regress_with(options.regress, unit, weights)
    kept = np.eye(weights.shape[1])
    if options.least_r_squared is not None:
        kept = kept[:, r_squared(fit, weights) >= options.least_r_squared]
    shape = (kept.shape[1], *displacements.shape[1:])
    return FittedMap((modes @ kept).T.reshape(shape), fit.transform(kept), eigenvalues, basis)


def _takes(stage: Callable[..., object], keyword: str) -> bool:
    """Whether a user's stage accepts a keyword that it need not have."""
    parameters = inspect.signature(stage).parameters
    return keyword in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def choose_pixels(blur: float) -> int:
    """The pixels along a side of an image in which that `blur` is a little over one of them."""
    return int(np.clip(2 ** np.ceil(np.log2(1.2 / blur)), 128, 512))


def register_images(
    problem: Problem,
    unit: Array,
    images: Array,
    options: MapOptions,
    finest: float,
    accuracy: float,
    mapper: ParallelMap = map_serially,
    order: int = _DEFAULT_ORDER,
    rough: bool = False,
) -> FittedMap:
    """The map over the box, from `images` (n, D, m, m) of the fields at `unit` (n, P).

    The sensors are blurred less and less, down to `finest`. The template is the image nearest the
    centre of the box, which so keeps its shape. `options` override `finest` and `order`, and modes
    that move less than `accuracy` are dropped. A `rough` map stops at the second blur.
    """
    if problem.domain.is_line:  # nothing varies across it, and a slope needs two pixels
        images = images.mean(axis=-1, keepdims=True).repeat(2, axis=-1)
    images = sensors.evaluate_sensors(problem, options.sensor, unit, images)
    sizes = np.abs(images).mean(axis=(0, 2, 3), keepdims=True)
    images /= np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)
    domain, speeds, basis = problem.domain, np.zeros(len(unit)), Legendre(problem.domain.periodic)
    if domain.periodic and not domain.steady:
        images, speeds = follow_flow(images)
    finest = _WIDEST / 2 if rough else finest
    # In a plane a front is followed from where it moves least. On a line it must be seen afar.
    widest = _WIDEST * (4 if domain.is_line else 1)
    halvings = range(round(np.log2(widest / finest)), -1, -1)
    widths = [options.sensor_width] if options.sensor_width else [finest * 2**k for k in halvings]
    centre = images[np.linalg.norm(unit - 0.5, axis=1).argmin()]
    choices = {"centre": centre, "initial": np.broadcast_to(centre[..., :1], centre.shape)}
    everything = np.concatenate([images, [choices[name] for name in options.templates]])
    # Sharp sensors can be trusted to bend the map more, as it must where a front meets a side.
    penalty = options.map_penalty or min(_MOST_PENALTY, _PENALTY_PER_WIDTH * widths[-1] ** 2)
    floor = FIRST_FLOOR
    register = partial(options.register, order=options.map_order or order)
    # The weight that training chooses is meant for the unit square, whatever the norms.
    if options.norms == "physical" and options.map_penalty and _takes(options.register, "lengths"):
        # The misfit of the scaled sensor is size² too small. So is the seminorm of a rectangle
        # that is `size` times as large, which restores their balance.
        register = partial(register, lengths=tuple(sizes.mean() * problem.domain.lengths))
    if domain.periodic or domain.is_line or any(domain.seams):
        if not _takes(options.register, "domain"):
            raise InputError("on this domain, your own register must take the keyword domain")
        register = partial(register, domain=domain)
    start, strays = None, 0
    for _ in range(_ATTEMPTS):
        for width in widths:
            seen = sensors.coarsen(everything, width)
            blur = width * seen.shape[2]
            seen = sensors.filter_sensors(seen, blur, domain.periodic, options.sensor_style)
            seen, templates = np.split(seen, [len(images)])
            align = partial(
                register,
                penalty=penalty,
                tolerance=options.map_tolerance or 0.0,
                least_determinant=floor,
                mapper=mapper,
            )
            if start is None:
                start = register_outwards(
                    partial(_align_once, align, templates), seen, unit, (2, 1, 1)
                )
                if options.most_templates == 1:
                    continue
            start = align(seen, templates, start=start, most_templates=options.most_templates)[0]
        assert start is not None
        if options.most_templates == len(options.templates) == 1:
            find = partial(find_strays, seen, templates[0], basis=basis)
            gentle = partial(align, least_determinant=floor / 2)
            again = partial(_align_some, gentle, templates, seen)
            start, strays = recall_strays(unit, start, basis, find, again)
        fitted = replace(fit_map(unit, start, options, accuracy, basis), strays=strays)
        fitted = fitted.mend_folds(unit, options) if unit.shape[1] > designs.FEW else fitted
        if fitted.is_clear_of_folds():
            break
        # Maps that fold between the samples differ too much: ask for gentler ones.
        start, widths = fitted(unit), widths[-2:]
        penalty, floor = _PENALTY_GROWTH * penalty, floor + _FLOOR_GROWTH
    bijective = fitted.weaken(FittedMap.is_clear_of_folds)
    if not speeds.any():
        return bijective
    assert start is not None
    drifting = add_drift(start if bijective is fitted else bijective(unit), speeds)
    return fit_map(unit, drifting, options, accuracy, basis).weaken(FittedMap.is_clear_of_folds)


def _align_once(
    align: Callable[..., Sequence[Array]], templates: Array, seen: Array, start: Array
) -> Array:
    return align(seen, templates, start=start, most_templates=1)[0]


def _align_some(
    align: Callable[..., Sequence[Array]], templates: Array, seen: Array, rows: Array, start: Array
) -> Array:
    return _align_once(align, templates, seen[rows], start)


def register_outwards(
    align: Callable[[Array, Array], Array], seen: Array, unit: Array, shape: tuple[int, ...]
) -> Array:
    """The displacements of the sensors `seen` at `unit` (n, P), in rings around the box's centre.

    `align` takes some sensors and their starts. The first start is zero, and has this `shape`.

    A front that moves by more than its width traps a fit that starts from the identity. So each
    sample starts from its nearest finished neighbour, moved along the finished ones' linear trend.
    """
    by_distance = np.argsort(np.linalg.norm(unit - 0.5, axis=1), kind="stable")
    unit, seen = unit[by_distance], seen[by_distance]
    displacements = align(seen[:1], np.zeros((1, *shape)))
    while (done := len(displacements)) < len(unit):
        ring = slice(done, done + max(2 * unit.shape[1], done // 2))
        # A direction that the finished samples hardly span has no trend yet.
        inverse = np.linalg.pinv(unit[:done] - unit[0], 0.1)
        trend = np.tensordot(inverse, displacements - displacements[0], 1)
        nearest = np.linalg.norm(unit[ring, None] - unit[:done], axis=-1).argmin(axis=1)
        start = displacements[nearest] + np.tensordot(unit[ring] - unit[nearest], trend, 1)
        displacements = np.concatenate([displacements, align(seen[ring], start)])
    return displacements[np.argsort(by_distance)]
