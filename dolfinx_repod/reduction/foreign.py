"""A projection for snapshots that another scheme made, whether the marcher or a user's solver.

Their fronts have other profiles than DG's, so they leave defects dₖ = R(uₖ) in our residual, and
its plain minimum would lie away from them. So cell K counts with the weight 1/wₖ, where
wₖ² = 1 + (its mean square defect)/(the median cell's), and the test functions are made orthogonal
to the defects. Each of those snapshots then solves the reduced problem. The method is ours, for the
paper's second open problem.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.sparse

from ..online.residual.dual import DualResidual
from ..online.residual.reduced import Residual
from ..online.residual.riesz import factorise_riesz_map
from ..online.residual.terms import Terms
from ..online.surrogate import Surrogate
from ..parallel import ParallelMap
from ..parameters import designs
from ..rounding import TINY
from ..types import Array
from .estimating import build_estimator_residual
from .hyperreduction import build_dual_residual, hyperreduce
from .options import ProjectionOptions

_FLATTENINGS = (0.6, 0.5, 0.0)
"""In turn, the share of its higher modes that a cell keeps if it leaves the flux's domain."""

_ROOM = 1.2
"""Cells are tried this much steeper, which leaves the projection room to move."""

_QUICK_SAMPLES = 16
"""The snapshots that a quick projection's test functions are made from."""


def hyperreduce_foreign(
    model: Surrogate,
    terms: Terms,
    options: ProjectionOptions,
    accuracy: float,
    mapper: ParallelMap,
    quick: bool = False,
) -> tuple[Surrogate, Residual | None]:
    """The model with a projection, and a residual for its estimate; or neither, if none is finite.

    A `quick` one uses few of the snapshots, and does not search for the fewest sampled cells.
    """
    rows = slice(_QUICK_SAMPLES if quick else None)
    names = ("samples", "coefficients", "map_coefficients")
    some = replace(model, training={name: model.training[name][rows] for name in names})
    some = _flatten(some, terms, options, mapper)
    dual = build_dual_residual(some, terms, options)
    mu, alpha, a = (some.training[name] for name in names)
    defects = _assemble_residuals(dual, mu, alpha, a, mapper)
    if not np.isfinite(defects).all(axis=(0, 1)).any():
        return model, None
    defects = np.nan_to_num(defects, nan=0.0, posinf=0.0, neginf=0.0)
    noise = (defects**2).mean(axis=(1, 2))
    cell_weights = np.sqrt(1 + noise / (max(np.median(noise), 0.01 * noise.mean()) + TINY))
    defects = defects.reshape(-1, defects.shape[-1])

    def test_space(duals: Iterable[Array], product: scipy.sparse.sparray, size: int) -> Array:
        weights = scipy.sparse.diags(np.repeat(cell_weights, product.shape[0] // len(cell_weights)))
        product = weights @ product @ weights
        primal = factorise_riesz_map(product)(defects)
        inverse = np.linalg.pinv(defects.T @ primal, 1e-8, hermitian=True)
        blind = (part - defects @ (inverse @ (primal.T @ part)) for part in duals)
        return options.empirical_test_space(blind, product, size)

    blind_options = replace(options, empirical_test_space=test_space)
    some = hyperreduce(some, dual, blind_options, accuracy, mapper, search=not quick)
    return replace(model, projection=some.projection), build_estimator_residual(some, dual)


def _assemble_residuals(
    dual: DualResidual, mu: Array, alpha: Array, a: Array, mapper: ParallelMap
) -> Array:
    """The whole residual of each member: (cells, rows of a cell, n)."""

    def one(row: int) -> Array:
        with np.errstate(all="ignore"):
            return dual.whole.at(mu[row, None], a[row, None])(alpha[row, None])[0]

    columns = np.transpose(mapper(one, range(len(mu))))
    return columns.reshape(len(dual.space.mesh), -1, len(mu))


def _flatten(
    model: Surrogate, terms: Terms, options: ProjectionOptions, mapper: ParallelMap
) -> Surrogate:
    """The model, flattened in the cells where it overshoots out of the flux's domain."""
    box = model.problem.box
    unit = designs.cover_box(16, len(box))[-24:]
    members = box.from_unit(unit), model.state_fit(unit), model.map_fit(unit)

    def scale(cells: Array | slice, factor: float) -> Surrogate:
        modes = model.triangles.modes.copy()
        modes[cells, 1:] *= factor
        return replace(model, space=replace(model.triangles, modes=modes))

    for factor in _FLATTENINGS:
        dual = build_dual_residual(scale(slice(None), _ROOM), terms, options)
        outside = ~np.isfinite(_assemble_residuals(dual, *members, mapper)).all(axis=(1, 2))
        if not outside.any():
            break
        model = scale(outside, factor)
    return model
