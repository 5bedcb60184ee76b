"""A clock at each site, which holds the arrival of a front still.

Terrain does not move, so a map in space would drag the bed along with a flood. Here only time is
mapped. On (0, 1), each site's map is linear before and after the arrival τ, where

    log τ = log τ̄ + Σ a_m ψ_m,

and takes τ̄ to τ. It cannot fold, and its inverse swaps the two. The method is ours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...types import Array

EARLIEST = 1e-3
"""No arrival is nearer to either end, so that a clock's rate is bounded."""


@dataclass(frozen=True, eq=False)
class Clocks:
    """log τ̄, `mean` (sites,), and the ψ_m, `modes` (M, sites)."""

    mean: Array
    modes: Array

    def _find_arrivals(self, a: Array, sites: Array | slice) -> Array:
        logarithms = np.array([self.mean[sites], self.mean[sites] + a @ self.modes[:, sites]])
        return np.exp(logarithms.clip(*np.log([EARLIEST, 1 - EARLIEST])))[..., None]

    def apply(self, a: Array, sites: Array | slice, times: Array) -> Array:
        """The times (sites, m) to which one map `a` (M,) takes the reference's `times` (m,)."""
        return _stretch(times, *self._find_arrivals(a, sites))

    def invert(self, a: Array, sites: Array | slice, times: Array) -> Array:
        return _stretch(times, *self._find_arrivals(a, sites)[::-1])


def _stretch(times: Array, old: Array, new: Array) -> Array:
    return np.where(times < old, times * (new / old), 1 - (1 - times) * ((1 - new) / (1 - old)))
