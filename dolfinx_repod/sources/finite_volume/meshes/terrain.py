"""The bed under a mesh, and the water on it at the start, as `water.py` reads them.

A cell has the bed at its centre. A face's crest is the highest bed on the way from one centre over
its middle to the other, if that is a peak. However thin a levee is, it then holds. A cell that is
wholly under the level of its water starts with its share of that, and any other as its centre does.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from ....symbolic.formula import Formula, substitute, variable
from ....symbolic.intervals import Boxes, find_highest
from ....symbolic.tape import evaluate
from ....types import Array
from ..terrain import FINE, NO_CREST, ROUGH
from .geometry import Geometry


def find_crests(
    bed: Formula, geometry: Geometry, fixed: Mapping[str, Array]
) -> tuple[Array, Array]:
    """Each face's highest point (f, 2), and its height or `NO_CREST`, at the `fixed` inputs."""
    slots, count = np.flatnonzero(geometry.used), geometry.slots
    centres, arms = geometry.centres[slots // count], geometry.arms.reshape(-1, 2)[slots]
    own = evaluate([bed], {**fixed, **dict(zip("xy", geometry.centres.T))})[0]
    around = np.where(geometry.across < 0, own[:, None], own[geometry.across])
    higher = np.maximum(around, own[:, None]).ravel()[slots]
    relief, fine = np.abs(around - own[:, None]).max(axis=1)[slots // count], FINE * np.ptp(own)
    way = {z: variable(f"{z}0") + variable("s") * variable(f"d{z}") for z in "xy"}
    [along] = substitute([bed], {**way, **{name: float(v) for name, v in fixed.items()}})
    ranges = {n: np.array([v, v]) for n, v in zip(("x0", "y0", "dx", "dy"), [*centres.T, *arms.T])}
    boxes = Boxes({**ranges, "s": np.array([[0.0], [1.0]])}, ["s"])
    heights, places = find_highest(along, boxes, higher, ROUGH * relief + fine)
    peaks = np.flatnonzero(heights > higher + fine)
    best, better = find_highest(along, boxes[peaks], heights[peaks], fine)
    shares = np.where(best > heights[peaks], better["s"], places["s"][peaks])
    order, faces = best.argsort(), geometry.faces.ravel()[slots[peaks]]  # the higher half is last
    points, crests = geometry.middles.copy(), np.full(len(geometry.halves), NO_CREST)
    points[faces[order]] = (centres[peaks] + shares[:, None] * arms[peaks])[order]
    crests[faces[order]] = best[order]
    return points, crests


def fill_cells(
    samples: Array, centres: Array, means: csr_array, crests: Array, depth: int
) -> Array:
    """The start (D, n), from the start and then the bed at `samples` and `centres` (D + 1, ·).

    `crests` (n,) has the highest around each cell.
    """
    wet = samples[depth] > 0
    share, level = means @ wet.astype(float), means @ (wet * (samples[depth] + samples[-1]))
    level = level / np.where(share > 0, share, 1.0)
    highest = np.maximum.reduceat(samples[-1, means.indices], means.indptr[:-1])
    submerged = (share > 0) & (np.max([highest, crests, centres[-1]], axis=0) < level)
    start = (means @ samples[:-1].T).T
    start[depth] = share * (level - centres[-1])
    return np.where(submerged, start, centres[:-1])
