"""Stop the modes from ringing where the map misses a shock, by widening the shock just there.

A sum of modes overshoots where the snapshots' shocks stray from each other by about their width.
More modes cure that slowly, and a blur of about the stray at once.
"""

from __future__ import annotations

import numpy as np

from ..numerics import triangle
from ..numerics.blur import blurred, reader
from ..numerics.regression import regress
from ..numerics.types import Array
from .snapshots import Snapshots

_REACH, _POINTS = 0.016, 12
"""A transect's length to each side of its start, and its points on that side."""
_STARTS, _MOST = np.array([[1, 1], [4, 1], [1, 4]]) / 6, 8000
"""Where in a cell the transects start, and how many there may be in all."""
_WEAK = 0.1
"""A jump under this share of a field's range is not taken for a shock."""
_FIRST, _GROWTH, _STEPS = 0.12, 1.4, 14
"""The first blur, as a share of a shock's width, and how it grows; it stops at the whole width."""


def _steepness(snapshots: Snapshots, ranges: Array) -> tuple[Array, Array]:
    """Each cell's root-mean-square slope in units of the `ranges`, and its direction (cells, 2)."""
    mesh, states = snapshots.mesh, np.moveaxis(snapshots.states / ranges, 0, -1)
    shapes = triangle.basis_gradient(snapshots.degree, np.full(2, 1 / 3))
    slopes = shapes.T @ states.reshape(len(mesh), len(shapes), -1)
    slopes = mesh.inverse_jacobians.swapaxes(1, 2) @ slopes
    squares, directions = np.linalg.eigh(slopes @ slopes.swapaxes(1, 2) / len(snapshots))
    return np.sqrt(np.abs(squares[:, 1])), directions[..., 1]


class _Transects:
    """Short lines across the shocks of `snapshots`, from the cells that lie in them.

    They pass the `cells` (points, transects), and cross shocks of the `widths` (transects,).
    """

    def __init__(self, snapshots: Snapshots) -> None:
        mesh, means = snapshots.mesh, snapshots.states[:, :, 0]
        ranges = np.maximum(np.ptp(means, axis=1).mean(axis=0), _WEAK * snapshots.yardsticks)
        slopes, directions = _steepness(snapshots, ranges)
        cell, start = np.nonzero(np.tile(slopes[:, None] >= 2 * _WEAK / _REACH, len(_STARTS)))
        some = np.linspace(0, len(cell) - 1, min(len(cell), _MOST)).astype(int)
        cell, start = cell[some], start[some]
        side = np.geomspace(np.minimum(mesh.heights[cell], _REACH / 4) / 4, _REACH, _POINTS)
        offsets = np.vstack([-side[::-1], 0 * side[:1], side])[..., None]
        points = mesh.positions(_STARTS)[cell, start] + offsets * directions[cell]
        self._reader = reader(mesh, snapshots.degree, points, cell)
        self.cells = self._reader.indices.reshape(points.shape[:2])

        profiles = self._read(np.moveaxis(snapshots.states, 0, -1))
        spans = np.ptp(profiles, axis=0).mean(axis=-1)
        self.widths = np.linalg.norm(spans / ranges, axis=1) / slopes[self.cells].max(axis=0)
        jumps = np.abs(profiles[-1] - profiles[0]).mean(axis=-1)
        # A pulse has no jump, and blur would only lower it.
        self._jumps = np.where(jumps > np.maximum(_WEAK * ranges, spans / 2), jumps, np.inf)
        excess = [self._excess(profile).ravel() for profile in np.moveaxis(profiles, -1, 0)]
        self._true_excess = regress(snapshots.unit, np.array(excess))

    def _read(self, fields: Array) -> Array:
        """`fields` (cells, size, D, n) along the transects: (points, transects, D, n)."""
        values = self._reader @ fields.reshape(self._reader.shape[1], -1)
        return values.astype(np.float32).reshape(*self.cells.shape, *fields.shape[2:])

    def _excess(self, profiles: Array) -> Array:
        """How far `profiles` pass above and below their ends, over the jump: (2, transects, D)."""
        ends = profiles[[0, -1]]
        above = profiles.max(axis=0) - ends.max(axis=0)
        below = ends.min(axis=0) - profiles.min(axis=0)
        return np.array([above, below]) / self._jumps

    def overshoots(self, modes: Array, alpha: Array, unit: Array) -> Array:
        """Each transect's worst overshoot, in the solutions `alpha` (n, N) at `unit` (n, P).

        A peak behind a shock may be true. Its height does not depend on where the shock strays to,
        so it can be regressed from the snapshots, and only what passes it counts.
        """
        along, worst = self._read(modes), np.zeros(len(self.widths))
        for weights, true in zip(alpha.astype(np.float32), self._true_excess(unit)):
            excess = self._excess(np.tensordot(along, weights, 1))
            excess -= np.maximum(true, 0).reshape(excess.shape)
            worst = np.maximum(worst, excess.max(axis=(0, 2)))
        return worst


def calmed(
    snapshots: Snapshots, modes: Array, alpha: Array, unit: Array, allowed: float, budget: float
) -> Array:
    """The `modes`, blurred until the solutions `alpha` at `unit` overshoot by only `allowed`.

    The blur goes first to where they ring most, and stops before its mean change passes `budget`.
    """
    mesh, transects, found = snapshots.mesh, _Transects(snapshots), modes
    corners = mesh.cells[transects.cells]

    def at_vertices(pick: np.ufunc, start: float, values: Array) -> Array:
        result = np.full(len(mesh.points), start)
        pick.at(result, corners, np.broadcast_to(values[:, None], corners.shape))
        return result

    # Where shocks meet, true peaks are hard to regress, so the thinner shock bounds the blur.
    widths = at_vertices(np.minimum, _REACH, transects.widths)
    shares = np.zeros(len(transects.widths))
    for step in range(_STEPS):
        overshoots = transects.overshoots(found, alpha, unit) * (shares < 1)
        if not (overshoots > allowed).any():
            break
        ringing = overshoots > max(allowed, 0.1 / _GROWTH**step)
        if not ringing.any():
            continue
        shares[ringing] = np.clip(_GROWTH * shares[ringing], _FIRST, 1)
        wider = blurred(mesh, modes, at_vertices(np.maximum, 0.0, shares) * widths)
        if snapshots.relative_norms((wider - modes) @ alpha[:8].T).mean() > budget:
            break
        found = wider
    return found
