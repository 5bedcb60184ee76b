"""What stands still in another solver's runs, such as a bed's imprint on the depth.

A map would drag it along with the fronts, so it is taken out before and put back after. A front
is at any one place in few of the frames, so the median of their slopes there is the background's.
Those slopes are integrated by least squares. Formulas hold tables of one variable, so in a plane
the result is a sum of products f(x) g(y), by its SVD. The method is ours.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.fft import dctn, idctn
from scipy.interpolate import PchipInterpolator

from ..domain.domain import Domain
from ..symbolic.formula import ZERO, Formula, lookup, total, variable
from ..symbolic.piecewise import Piecewise
from ..types import Array

_MOST_PRODUCTS = 16
"""Each costs every query two lookups. What they leave out stays with the modes."""


def find_background(
    domain: Domain, lines: Sequence[Array], frames: Array, allowed: Array
) -> list[Formula] | None:
    """Each field's background, with the mean zero; or None if all are less than is `allowed` (D,).

    `frames` (m, *grid, D) lie on the `lines` in space, which are in the unit box. Along a periodic
    axis the last point is the first, one period on.
    """
    places = [low + (high - low) * line for line, (low, high) in zip(lines, domain.bounds)]
    formulas = []
    for field, least in zip(np.moveaxis(frames, -1, 0), allowed):
        rest = _integrate_median_slopes(field, domain.periodic)
        is_there = np.abs(rest).mean() > least
        formulas.append(_tabulate(rest, places, least) if is_there else ZERO)
    return formulas if any(formula is not ZERO for formula in formulas) else None


def _integrate_median_slopes(frames: Array, periodic: Sequence[int]) -> Array:
    """Poisson's equation on the grid's indices, by the cosine transform."""
    shape = frames.shape[1:]
    divergence, eigenvalues = np.zeros(shape), np.zeros(shape)
    for axis, waves in enumerate(np.indices(shape)):
        slopes = np.median(np.diff(frames, axis=axis + 1), axis=0).astype(float)
        divergence += np.diff(slopes, axis=axis, prepend=0, append=0)
        eigenvalues += 2 * np.cos(np.pi * waves / shape[axis]) - 2
    eigenvalues.flat[0] = np.inf
    rest = idctn(dctn(divergence) / eigenvalues)
    for axis in periodic:  # close the period
        gap = rest.take([-1], axis) - rest.take([0], axis)
        rest -= gap * (np.indices(shape)[axis] / (shape[axis] - 1) - 0.5)
    return rest


def _tabulate(values: Array, places: Sequence[Array], allowed: float) -> Formula:
    def read(axis: int, column: Array) -> Formula:
        with np.errstate(over="ignore"):  # a harmonic mean of slopes that are all but zero
            pieces = PchipInterpolator(places[axis], column).c
        return lookup(Piecewise(places[axis], pieces), variable("xy"[axis]))

    if values.ndim == 1:
        return read(0, values)
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    tails = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / values.size)
    count = min(int((tails > allowed).sum()), _MOST_PRODUCTS)
    return total(read(0, sizes[k] * left[:, k]) * read(1, right[k]) for k in range(count))
