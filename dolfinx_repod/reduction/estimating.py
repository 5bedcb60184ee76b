"""Build the residual that estimates a query's error, and use the whole one to choose samples.

Both rest on the dual norm ‖R‖ = √(Rᵀ Y⁻¹ R) that (30) of Taddei and Zhang (2020) minimises. Its use
as an estimate is our addition. To make it cheap, sample residuals Rᵢ of norm 1 are compressed: the
test functions ηⱼ are POD modes of the Y⁻¹Rᵢ, and sparse weights ρ ≥ 0 on the cells k satisfy

    Σₖ ρₖ Rᵢ,ₖ(ηⱼ) ≈ Rᵢ(ηⱼ)   for all i and j.

The Euclidean norm of the left side, over j, then approximates ‖R‖.
"""

from __future__ import annotations

import numpy as np

from ..online.residual.assembly import assemble
from ..online.residual.dual import DualResidual
from ..online.residual.reduced import Residual
from ..online.surrogate import Surrogate
from ..parallel import ParallelMap, map_serially
from ..parameters import designs
from ..types import Array
from .hyperreduction import split_by_cell
from .quadrature import empirical_quadrature
from .test_space import empirical_test_space

_TESTS, _CELLS = 24, 64
"""The most test functions and cells. More sharpen the estimate, and slow each one that is read."""
_QUADRATURE_TOLERANCE = 0.1
"""This can be loose, since the norm is afterwards calibrated against measured errors."""
_CANDIDATES, _CANDIDATE_MARGIN = 24, 0.06
"""Candidate samples per parameter, at one whole residual each, and the margin that puts some on the
faces of the box.
"""
_SAMPLES, _SAMPLES_PER_PARAMETER, _SAMPLE_MARGIN = 24, 8, 0.05
"""The sample residuals, which must outnumber `_TESTS`, and the margin that puts some on the faces
of the box.
"""
_MOST_CELLS_TO_PROJECT = 1000
"""A projection on more cells is too slow to repeat for every sample, so regression stands in."""


def find_worst_parameters(
    surrogate: Surrogate,
    dual: DualResidual,
    taken: Array,
    count: int,
    mapper: ParallelMap = map_serially,
) -> Array:
    """Up to `count` unit points, away from those `taken`, where the residual is largest."""
    box = surrogate.problem.box
    unit = designs.scatter_points(
        _CANDIDATES * len(box), len(box), 100 + len(taken), margin=_CANDIDATE_MARGIN
    )

    def norm(row: int) -> float:
        point = unit[row, None]
        with np.errstate(all="ignore"):
            query = dual.at(box.from_unit(point), surrogate.map_fit(point))
            return float(query(surrogate.state_fit(point))[0, 0])

    return designs.pick_worst_apart(unit, np.array(mapper(norm, range(len(unit)))), taken, count)


def build_estimator_residual(surrogate: Surrogate, dual: DualResidual) -> Residual | None:
    """A few test functions and cells that reproduce the whole residual's norm.

    They are fitted to the residuals of projected, regressed and truncated solutions, so they see
    what the projection's own test functions cannot.
    """
    box, space = surrogate.problem.box, surrogate.triangles
    count = _SAMPLES + _SAMPLES_PER_PARAMETER * len(box)
    mu = box.from_unit(designs.scatter_points(count, len(box), 7, margin=_SAMPLE_MARGIN))
    modes = space.modes.shape[-1]
    projection = surrogate.projection
    cheap = projection is not None and len(projection.residual.cells) < _MOST_CELLS_TO_PROJECT
    method = "projection" if cheap else "regression"
    duals = []
    for row, point in enumerate(mu[:, None]):
        # Of every four samples one is regressed, and one keeps only 1/8 to 7/8 of the modes.
        kept = max(1, modes * (row % 7 + 1) // 8) if row % 4 == 3 else None
        solved = surrogate.solve_coefficients(point, "regression" if row % 4 == 1 else method, kept)
        with np.errstate(all="ignore"):
            duals.append(dual.whole.at(point, solved.a)(solved.alpha)[0])
    columns = np.nan_to_num(np.transpose(duals), nan=0.0, posinf=0.0, neginf=0.0)
    norms = np.sqrt(np.abs((columns * dual.riesz(columns)).sum(axis=0)))
    if not norms.any():
        return None
    columns = columns[:, norms > 0] / norms[norms > 0]
    tests = empirical_test_space([columns], dual.product, _TESTS)
    parts = split_by_cell(tests, columns, len(space.mesh))
    # Where the state is constant, a cell's residual is only rounding. The quadrature judges a cell
    # by direction alone, and would blow that up. So cells go that together add less than one does.
    sizes = np.linalg.norm(parts, axis=0)
    parts[:, sizes < sizes.mean() / len(sizes)] = 0.0
    weights = empirical_quadrature(parts, tolerance=_QUADRATURE_TOLERANCE, most=_CELLS)
    return assemble(dual.terms, space, tests.reshape(*space.modes.shape[:-1], -1), weights)
