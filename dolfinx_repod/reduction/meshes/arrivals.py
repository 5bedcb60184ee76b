"""When a front arrives at each site, from which the clocks are set.

The method is ours. The arrival is when the sensors' change since the start first reaches a share
of its greatest. Where a run never gets, the other runs' arrivals are extrapolated to it.
"""

from __future__ import annotations

import numpy as np

from ...maps.meshes.clocks import EARLIEST
from ...rounding import TINY
from ...types import Array

_SHARE, _FAINT = 0.2, 1e-3
"""Of the greatest change at the site, and of that anywhere, under which nothing has arrived."""


def find_arrivals(run: Array, times: Array) -> Array:
    """log τ (sites,) for the scaled sensors `run` (sites, frames, D); NaN where nothing arrives."""
    change = np.linalg.norm(run - run[:, :1], axis=2)
    greatest, each = change.max(axis=1), np.arange(len(change))
    after = (change > _SHARE * greatest[:, None]).argmax(axis=1).clip(1)
    low, high = change[each, after - 1].astype(float), change[each, after]
    share = ((_SHARE * greatest - low) / (high - low + TINY)).clip(0, 1)
    arrivals = np.interp(after - 1 + share, np.arange(len(times)), times)
    logarithms = np.log(arrivals.clip(EARLIEST, 1 - EARLIEST))
    return np.where(greatest > _FAINT * greatest.max(), logarithms, np.nan)


def fill_arrivals(logarithms: Array, unit: Array) -> Array:
    """The runs' `logarithms` (n, sites), with a linear fit over `unit` (n, P) in place of NaN."""
    known, terms = ~np.isnan(logarithms), np.c_[np.ones(len(unit)), unit - 0.5]
    filled, some = np.where(known, logarithms, -1.0), known.any(axis=0) & ~known.all(axis=0)
    grams = np.tensordot(known[:, some], terms[:, :, None] * terms[:, None], (0, 0))
    ridge = np.diag([0] + [1e-2] * unit.shape[1])
    slopes = np.linalg.solve(grams + ridge, ((known * filled)[:, some].T @ terms)[..., None])
    filled[:, some] = np.where(known[:, some], filled[:, some], terms @ slopes[..., 0].T)
    return filled.clip(*np.log([EARLIEST, 1 - EARLIEST]))
