"""Filter the ringing of the modes at a shock, by widening the shock just there.

The method is ours. A sum of modes overshoots where the mapped snapshots' shocks are misaligned by
about their width. More modes cure that slowly, and a blur over the misalignment does so at once.
Along a transect with the end values u₋ and u₊, the upward overshoot is

    (max u - max(u₋, u₊) - true peak) / |u₊ - u₋|,

and the downward one likewise. The true peak is regressed from the snapshots. Where the overshoot is
too large, the modes are blurred over a growing share of the shock's width.
"""

from __future__ import annotations

import numpy as np

from ...parameters.regression import regress
from ...types import Array
from .blur import blur_field
from .transects import REACH, WEAK, Transects

_FIRST, _GROWTH, _STEPS = 0.12, 1.4, 14
"""The first blur, as a share of a shock's width, and how it grows; it stops at the whole width."""
_FIRST_THRESHOLD = 0.1
"""Overshoots above this are treated first. It falls at each step, so the worst get the budget."""
_SHOWN = 0.5
"""The cell means show at least this share of a true peak that spans a cell or more."""
_COST_SAMPLES = 8
"""The solutions on which the blur's mean L¹ change is measured; few, since each step repeats it."""


class _Overshoots:
    """A measure of overshoot along `transects`.

    A peak behind a shock may be true. Its height does not depend on the shock's position, so
    it can be regressed from the snapshots, and only what exceeds it counts. A `projected` front has
    Gibbs's peaks besides, which are told from true ones by their absence from the cell means.
    """

    def __init__(self, transects: Transects, projected: bool) -> None:
        self._transects, profiles = transects, transects.profiles
        jumps = np.abs(profiles[-1] - profiles[0]).mean(axis=-1)
        # A pulse has no jump, and blur would only lower it.
        least = np.maximum(WEAK * transects.ranges, transects.spans / 2)
        self._jumps = np.where(jumps > least, jumps, np.inf)
        snapshots = transects.snapshots
        excess = np.array([self._excess(profile) for profile in np.moveaxis(profiles, -1, 0)])
        if projected:
            shown = [self._excess(means[transects.cells]) for means in snapshots.states[:, :, 0]]
            excess = np.minimum(excess, np.array(shown) / _SHOWN)
        self._true_excess = regress(snapshots.unit, excess.reshape(len(snapshots), -1))

    def _excess(self, profiles: Array) -> Array:
        """How far `profiles` pass their ends, up and down, in mean jumps: (2, transects, D)."""
        ends = profiles[[0, -1]]
        above = profiles.max(axis=0) - ends.max(axis=0)
        below = ends.min(axis=0) - profiles.min(axis=0)
        return np.array([above, below]) / self._jumps

    def _strength(self, profiles: Array) -> Array:
        """The jumps of `profiles` in mean jumps, or 1 where they have no shock: (transects, D)."""
        jumps = np.abs(profiles[-1] - profiles[0])
        shock = (jumps > WEAK * self._transects.ranges) & np.isfinite(self._jumps)
        return np.where(shock, jumps / self._jumps, 1.0)

    def __call__(self, modes: Array, alpha: Array, unit: Array) -> Array:
        """Each transect's worst overshoot, in the solutions `alpha` (n, N) at `unit` (n, P)."""
        along, worst = self._transects.read(modes), np.zeros(len(self._jumps))
        for weights, true in zip(alpha.astype(np.float32), self._true_excess(unit)):
            profiles = np.tensordot(along, weights, 1)
            excess = self._excess(profiles)
            excess -= np.maximum(true, 0).reshape(excess.shape)
            excess /= self._strength(profiles)
            worst = np.maximum(worst, excess.max(axis=(0, 2)))
        return worst


def filter_ringing(
    transects: Transects,
    modes: Array,
    alpha: Array,
    unit: Array,
    allowed: float,
    budget: float,
    projected: bool = False,
) -> Array:
    """The `modes`, blurred until the solutions `alpha` at `unit` overshoot by only `allowed`.

    The blur goes first to where they ring most, and stops before its mean change passes `budget`.
    `projected` says that the snapshots are runs projected on the mesh, not solved with a viscosity.
    """
    snapshots, measure, filtered = transects.snapshots, _Overshoots(transects, projected), modes
    mesh = snapshots.mesh
    corners = mesh.joined[mesh.cells[transects.cells]]

    def at_vertices(pick: np.ufunc, start: float, values: Array) -> Array:
        result = np.full(len(mesh.points), start)
        pick.at(result, corners, np.broadcast_to(values[:, None], corners.shape))
        return result[mesh.joined]

    # Where shocks meet, true peaks are hard to regress, so the thinner shock bounds the blur.
    widths = at_vertices(np.minimum, REACH, transects.widths)
    shares = np.zeros(len(transects.widths))
    for step in range(_STEPS):
        overshoots = measure(filtered, alpha, unit) * (shares < 1)
        if not (overshoots > allowed).any():
            break
        ringing = overshoots > max(allowed, _FIRST_THRESHOLD / _GROWTH**step)
        if not ringing.any():
            continue
        shares[ringing] = np.clip(_GROWTH * shares[ringing], _FIRST, 1)
        wider = blur_field(mesh, modes, at_vertices(np.maximum, 0.0, shares) * widths)
        if snapshots.relative_norms((wider - modes) @ alpha[:_COST_SAMPLES].T).mean() > budget:
            break
        filtered = wider
    return filtered
