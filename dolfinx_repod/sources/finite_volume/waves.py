"""What a flux's waves are like at states around a law's data, which decides how it is marched."""

from __future__ import annotations

import numpy as np

from ...law.scales import Scales
from ...law.statement import Statement
from ...law.tracing.steps import LINE_POINTS
from ...rounding import NOISE, ROUNDING, TINY
from ...symbolic.formula import derivative
from ...symbolic.tape import evaluate
from ...types import Array

_PLACES, _AROUND = 128, 0.2
"""A flux is tried at so many positions, with fields moved from the data by this share of a size."""
_LINES, _STEP = 16, 1e-3
"""Lines from each of the data, and points on each; and a difference step, in the fields' sizes."""


def is_paired(law: Statement, scales: Scales) -> bool:
    """Whether the inner wave speeds lie midway, in any direction at states around the data's."""
    values, rng = law.pool_samples(_PLACES), np.random.default_rng(0)
    for name, size in zip(law.state, scales.fields):
        values[name] = values[name] + size * rng.uniform(-_AROUND, _AROUND, len(values[name]))
    matrices = law.flux_jacobians(values)[: law.problem.domain.dimension]
    matrices = np.einsum("dn,dnij->nij", rng.normal(size=matrices.shape[:2]), matrices)
    speeds = np.linalg.eigvals(matrices[np.isfinite(matrices).all(axis=(1, 2))])
    real = np.abs(speeds.imag).max(axis=1) <= NOISE * np.abs(speeds).max(axis=1)
    speeds = np.sort(speeds.real[real])
    offsets = np.abs(speeds[:, 1:-1] - (speeds[:, :1] + speeds[:, -1:]) / 2).max(axis=1)
    return len(speeds) >= _PLACES / 2 and bool(
        np.all(offsets <= NOISE * np.abs(speeds).max(axis=1))
    )


def is_convex(law: Statement, scales: Scales) -> bool:
    """Whether each wave's speed is monotone along that wave, so that no shock has a fan on it."""
    return _is_monotone(law) if len(law.state) == 1 else not _has_inflection(law, scales)


def _is_monotone(law: Statement) -> bool:
    """For a scalar law, to well beyond the states of its data."""
    samples = law.pool_samples()
    known = samples["u0"]
    reach = np.abs(known).max() or 1.0
    states = np.linspace(known.min() - reach, known.max() + reach, LINE_POINTS)
    values = {key: value[:_PLACES, None] for key, value in samples.items()}
    fluxes = law.fluxes[: law.problem.domain.dimension]
    speeds = evaluate(derivative(fluxes, "u0"), {**values, "u0": states})
    # Beyond a table's ends the speed is zero, and no solution may go there.
    steps = np.diff(np.where(speeds == 0, np.nan, speeds))
    rounding = ROUNDING * np.nanmax(np.abs(speeds), initial=0.0)
    return not ((steps > rounding).any(axis=-1) & (steps < -rounding).any(axis=-1)).any()


def _has_inflection(law: Statement, scales: Scales) -> bool:
    """Whether ∇λ·r changes its sign for some wave, on lines between states around the data's.

    The eigenvector r has no sign of its own, but (∇λ·r) r has, and turns round at an inflection.
    """
    values, rng, sizes = law.pool_samples(_LINES), np.random.default_rng(0), scales.fields
    known = np.array([values[name] for name in law.state]).T / sizes
    ends = np.array([known, rng.permutation(known)])
    ends += rng.uniform(-_AROUND, _AROUND, ends.shape)
    # A flux may be singular where a density is zero, so no line crosses that.
    ends = np.where((known >= 0).all(axis=0) & known.any(axis=0), np.abs(ends), ends)
    states = np.linspace(ends[0], ends[1], _LINES)
    places = {key: np.tile(value, _LINES) for key, value in values.items()}

    def find_waves(states: Array, axis: int) -> tuple[Array, Array]:
        """The rising speeds (points, lines, D), which are NaN unless all are real, and the r."""
        inputs = places | dict(zip(law.state, (states * sizes).reshape(-1, len(sizes)).T))
        matrices = law.flux_jacobians(inputs)[axis].reshape(*states.shape, -1)
        is_real = np.isfinite(matrices).all(axis=(2, 3))
        speeds, vectors = np.linalg.eig(np.where(is_real[..., None, None], matrices, 0))
        is_real &= np.abs(speeds.imag).max(axis=2) <= NOISE * np.abs(speeds).max(axis=2)
        order = speeds.real.argsort(axis=2)
        vectors = np.take_along_axis(vectors.real.swapaxes(2, 3), order[..., None], 2) / sizes
        vectors /= np.linalg.norm(vectors, axis=3, keepdims=True) + TINY
        return np.where(is_real[..., None], np.sort(speeds.real), np.nan), vectors

    for axis in range(law.problem.domain.dimension):
        speeds, vectors = find_waves(states, axis)
        for wave, r in enumerate(np.moveaxis(vectors, 2, 0)):
            ahead, behind = (find_waves(states + step * r, axis)[0] for step in (_STEP, -_STEP))
            rises = (ahead - behind)[..., wave]
            # Where two speeds meet, the waves swap their places in the order.
            gaps = np.delete(np.abs(speeds - speeds[..., [wave]]), wave, axis=2).min(axis=2)
            fastest = np.abs(speeds).max(axis=2)
            counts = (np.abs(rises) > NOISE * fastest) & (gaps > _AROUND * fastest)
            turns = np.where(counts, np.sign(rises), 0)[..., None] * r
            if (np.sum(turns[1:] * turns[:-1], axis=2) < _AROUND - 1).any():
                return True
    return False
