"""The trend of maps that each run fixes only in part.

A run says nothing of where a front should be that it does not have. If its map took any value
there, the regression would bend towards that, and misplace the front in the runs that have it. So
run k's map cₖ counts only as far as its misfit holds it, with the stiffness Hₖ against a prior of
unit weight. The trend t is the likeliest Gaussian process:

    min over t of  Σₖ (tₖ - cₖ)ᵀ Hₖ (I + Hₖ)⁻¹ (tₖ - cₖ) + ‖t‖²_K.

K is a line plus a Gaussian as wide as the box. So a front is carried on smoothly into the
parameters where it has vanished. This method is ours.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..types import Array
from .designs import pick_farthest

_MOST_CENTRES, _MOST_UNKNOWNS = 80, 1200
"""Of the kernel, and of those times the maps' leading modes, which one dense solve finds."""
_BENDING = 0.1
"""The Gaussian's variance over the line's, which is that of the maps."""


def fit_trend(unit: Array, maps: Array, stiffnesses: Array) -> Array:
    """t (n, m) at `unit` (n, P), for the `maps` c (n, m) and their `stiffnesses` H (n, m, m)."""
    x = (2 * unit - 1) / np.sqrt(unit.shape[1])
    centres = pick_farthest(unit, _MOST_CENTRES)
    kernel = 1 + x @ x[centres].T + _BENDING * np.exp(-cdist(x, x[centres], "sqeuclidean") / 2)
    values, vectors = np.linalg.eigh(kernel[centres])
    kept = values > 1e-6 * values[-1]
    variance = np.square(maps).sum(axis=1).mean()
    features = kernel @ (vectors[:, kept] * np.sqrt(variance / values[kept]))
    modes = np.linalg.svd(maps, full_matrices=False)[2][: _MOST_UNKNOWNS // kept.sum()]
    felt = modes.T - np.linalg.solve(stiffnesses + np.eye(maps.shape[1]), modes.T[None])
    matrix = np.einsum("kf,kg,kij->figj", features, features, modes @ felt, optimize=True)
    load = features.T @ np.einsum("km,kmi->ki", maps, felt)
    weights = np.linalg.solve(matrix.reshape(load.size, -1) + np.eye(load.size), load.ravel())
    return features @ weights.reshape(load.shape) @ modes
