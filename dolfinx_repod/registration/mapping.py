"""From images of the snapshots to a map that is smooth in the parameters and never folds."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import NumericalError
from ..geometry.displacement import DisplacementBasis
from ..geometry.legendre import LEGENDRE
from ..geometry.maps import MapSpace, determinants, map_degree
from ..geometry.mesh import Mesh
from ..parallel import ParallelMap, map_serially
from ..parameters import designs
from ..parameters.pod import pod
from ..parameters.regression import Regression, r_squared, regress, regress_with
from ..types import Array, Tree
from . import sensors
from .options import MapOptions

_LEAST = 0.05
"""The fitted map's determinant stays above this, so that no interpolant of it folds."""
_MOST_WEAKENINGS = 500
"""These leave 1e-11 of a map, so one that still fails is not finite."""
_CHECKS = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2


@dataclass(frozen=True, eq=False)
class FittedMap:
    """Displacement `modes` (M, 2, order, order), and the `fit` of their weights over the box."""

    modes: Array
    fit: Regression
    eigenvalues: Array
    basis: DisplacementBasis = LEGENDRE

    @classmethod
    def identity(cls, parameters: int) -> FittedMap:
        fit = regress(np.full((1, parameters), 0.5), np.zeros((1, 0)))
        return cls(np.zeros((0, 2, 1, 1)), fit, np.zeros(0))

    def __call__(self, unit: Array) -> Array:
        """Displacements (n, 2, order, order), rounded so that stored snapshots are known again."""
        rows = [np.tensordot(self.fit(row[None])[0], self.modes, 1) for row in unit]
        return np.reshape(rows, (len(unit), *self.modes.shape[1:])).round(9) + 0.0

    def interpolate(self, mesh: Mesh, degree: int) -> MapSpace:
        """The modes on `mesh`, as a solution of that `degree` sees them."""
        return MapSpace(mesh, map_degree(degree), self.modes, self.basis)

    def least_determinant(self) -> float:
        weights = self.fit(designs.cover_box(150, self.fit.centres.shape[1]))
        return float(self.basis.determinant(np.tensordot(weights, self.modes, 1), _CHECKS).min())

    def find_closest_folds(self, mesh: Mesh, degree: int) -> tuple[float, Array]:
        """The least determinant on `mesh` over the box, and the gradients where it is low."""
        gradients = self.interpolate(mesh, degree).node_gradients
        weights = self.fit(designs.cover_box(300, self.fit.centres.shape[1]))
        blocks = np.array_split(weights, 1 + len(weights) // 16)
        worst = np.concatenate([determinants(gradients, block).argmin(axis=0) for block in blocks])
        least = determinants(gradients[worst], weights).diagonal()
        return float(least.min()), gradients[list(dict.fromkeys(worst[np.argsort(least)]))[:16]]

    def is_bijective_on(self, mesh: Mesh, degree: int) -> bool:
        return self.find_closest_folds(mesh, degree)[0] > _LEAST / 2

    def weaken(self, until: Callable[[FittedMap], bool]) -> FittedMap:
        """The map, moved towards the identity for as long as it fails a test."""
        found = self
        for _ in range(_MOST_WEAKENINGS):
            if until(found):
                return found
            found = replace(found, fit=found.fit.transform(0.95 * np.eye(len(found.modes))))
        raise NumericalError("the map folds however much it is weakened; try registration=False")

    def to_tree(self) -> Tree:
        return {"modes": self.modes, "fit": self.fit.to_tree(), "eigenvalues": self.eigenvalues}

    @classmethod
    def from_tree(cls, tree: Tree) -> FittedMap:
        fit = Regression.from_tree(tree["fit"], len(tree["fit"]["lengths"]), len(tree["modes"]))
        return cls(tree["modes"], fit, tree["eigenvalues"])


def fit_map(unit: Array, displacements: Array, options: MapOptions, accuracy: float) -> FittedMap:
    """Compress and regress the displacements, dropping modes that move less than `accuracy`."""
    flat = displacements.reshape(len(unit), -1)
    if not flat.any():
        return FittedMap.identity(unit.shape[1])
    tolerance = options.map_tolerance or min(
        0.01, (5 * accuracy) ** 2 * len(unit) / (flat**2).sum()
    )
    modes, eigenvalues, weights = pod(flat.T, tolerance=tolerance)
    fit = regress_with(options.regress, unit, weights)
    kept = np.eye(weights.shape[1])
    if options.least_r_squared is not None:
        kept = kept[:, r_squared(fit, weights) >= options.least_r_squared]
    shape = (kept.shape[1], *displacements.shape[1:])
    return FittedMap((modes @ kept).T.reshape(shape), fit.transform(kept), eigenvalues)


def _takes(stage: Callable[..., Any], keyword: str) -> bool:
    """Whether a user's stage accepts a keyword that it need not have."""
    parameters = inspect.signature(stage).parameters
    return keyword in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def find_map(
    images: Array,
    unit: Array,
    start: Array,
    options: MapOptions,
    widths: list[float],
    accuracy: float,
    mapper: ParallelMap = map_serially,
    lengths: tuple[float, float] | None = None,
) -> FittedMap:
    """Register `images` (n, channels, m, m) of order one, blurred over each of `widths` in turn.

    The template is the image nearest the centre of the box, which so keeps its shape. `start` holds
    first guesses for the displacements. `lengths` is that of `register`.
    """
    style = sensors.smooth if options.sensor_style == "smoothed" else sensors.extract_fronts
    centre = images[np.linalg.norm(unit - 0.5, axis=1).argmin()]
    choices = {"centre": centre, "initial": np.broadcast_to(centre[..., :1], centre.shape)}
    everything = np.concatenate([images, [choices[name] for name in options.templates]])
    order = max(options.map_order or 8, start.shape[-1])
    # Sharp sensors can be trusted to bend the map more, as it must where a front meets a side.
    penalty, floor = options.map_penalty or min(1e-3, 16 * widths[-1] ** 2), 0.3
    register = options.register
    if lengths is not None and _takes(register, "lengths"):
        register = partial(register, lengths=lengths)
    for _ in range(4):
        for width in widths:
            seen = style(everything, width)
            start = register(
                seen[: len(images)],
                seen[len(images) :],
                start=start,
                order=order,
                penalty=penalty,
                most_templates=options.most_templates,
                tolerance=options.map_tolerance or 0.0,
                least_determinant=floor,
                mapper=mapper,
            )[0]
        found = fit_map(unit, start, options, accuracy)
        if found.least_determinant() >= _LEAST:
            break
        # Maps that fold between the samples differ too much: ask for gentler ones.
        start, widths, penalty, floor = found(unit), widths[-2:], 4 * penalty, floor + 0.1
    return found.weaken(lambda maps: maps.least_determinant() >= _LEAST)
