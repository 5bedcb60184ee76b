"""What a domain asks of its maps: to leave seams in place, and to follow the flow round a ring.

A seam X_d = c stays in place if φ_d vanishes on it, which is linear in the coefficients.

On a ring, a front may go round many times, which no fit from the identity would find. So each image
is first seen from a frame that moves at its own mean speed v. A translation by Δ turns the phase of
Fourier mode k by -2πkΔ, and v is the least-squares fit of that to the turns from each time to the
next. The map Ψ = id + ψ that registers those images then gives Φ = Ψ + (v (t + ψ₁), 0).

Both are ours.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...domain.domain import Domain
from ...domain.pixels import cell_centres, resample
from ...maps.legendre import Legendre, raise_order
from ...types import Array

_WAVES = 6
"""The Fourier modes that measure v. Higher ones would turn by half a circle from time to time."""
_STEADIED = 0.7
"""A moving frame is used if it cuts the change in time to this share. Waves that run both ways, or
over a fixed bed, are no simpler in it."""


def span_displacements(domain: Domain, order: int) -> Array | None:
    """Orthonormal columns (2·order², M) that span the displacements allowed, or None for all."""
    if domain.is_line:
        return np.eye(2 * order**2)[:, : order**2 : order]
    if not any(domain.seams):
        return None
    basis, blocks = Legendre(domain.periodic), []
    for axis, lines in enumerate(domain.seams):
        along = np.eye(order)
        if lines:
            along = scipy.linalg.null_space(basis.factors(order, np.array(lines), True, 0, axis))
        blocks.append(np.kron(np.eye(order), along) if axis else np.kron(along, np.eye(order)))
    return scipy.linalg.block_diag(*blocks)


def follow_flow(images: Array) -> tuple[Array, Array]:
    """`images` (n, channels, m, m) of a ring in their moving frames, and the speeds (n,)."""
    count, waves = images.shape[-1], np.arange(1, _WAVES + 1)[:, None]
    spectra = np.fft.rfft(images, axis=2)[:, :, 1 : _WAVES + 1]
    turns = (spectra[..., 1:] * spectra[..., :-1].conj()).sum(axis=1)
    weights = np.abs(turns) * waves
    speeds = (weights * np.angle(turns)).sum(axis=(1, 2)) / (
        (weights * waves).sum(axis=(1, 2)) + 1e-30
    )
    speeds *= -count / (2 * np.pi)
    x, t = np.meshgrid(cell_centres(count), cell_centres(count), indexing="ij")
    moved = np.array(
        [resample(image, np.array([x + v * t, t]), (0,)) for image, v in zip(images, speeds)]
    )
    before, after = (
        np.abs(np.diff(np.fft.rfft(u, axis=2)[:, :, 1 : _WAVES + 1])).sum() for u in (images, moved)
    )
    return (moved, speeds) if after < _STEADIED * before else (images, 0 * speeds)


def add_drift(displacements: Array, speeds: Array) -> Array:
    """Φ - id (n, 2, k + 2, k + 2), from ψ in `displacements` (n, 2, k, k) and `speeds` (n,)."""
    order, basis = displacements.shape[-1] + 2, Legendre((0,))
    result, times = raise_order(displacements, order), cell_centres(2 * order)
    fit = np.linalg.pinv(basis.factors(order, times, False, axis=1)).T
    later = result[:, 1] @ basis.factors(order, times, True, axis=1).T
    later[:, 0] += times
    result[:, 0] += speeds[:, None, None] * (later @ fit)
    return result
