"""The check of `online.folds` for one map: det ∇Φ at a few points, eight at a time."""

from __future__ import annotations

import numpy as np

from ...jit.emitter import LANES
from ...jit.functions import part
from ...jit.lanes import EVERY_LANE, load, reserve
from ...jit.rows import pad, sum_few_rows
from ...jit.structs import Reals, Struct
from ...types import Array


class Folds(Struct):
    """`gradients` (groups, 1 + maps, axes², lanes) of the identity, and then of the map's modes."""

    axes: int
    maps: int
    groups: int
    gradients: Reals

    @classmethod
    def of(cls, gradients: Array) -> Folds:
        count, axes, _, maps = gradients.shape
        same = np.broadcast_to(np.eye(axes)[..., None], (count, axes, axes, 1))
        table = pad(np.concatenate([same, gradients], axis=-1), 0, repeat=True)
        table = table.reshape(-1, LANES, axes * axes, 1 + maps).swapaxes(1, 3)
        return cls(axes=axes, maps=maps, groups=len(table), gradients=table)


@part
def stays_above(folds: Folds, affine: Reals, least: float) -> bool:
    """Whether the map with the weights `affine` = (1, a) has det ∇Φ > `least` at every point."""
    g, n, width = reserve(), LANES, folds.axes * folds.axes * LANES
    for group in range(folds.groups):
        table = folds.gradients + group * (1 + folds.maps) * width
        sum_few_rows(g, table, affine, 1 + folds.maps, width)
        if folds.axes == 2:
            size = load(g, 0) * load(g, 3 * n) - load(g, n) * load(g, 2 * n)
        else:
            d, e, f = load(g, 3 * n), load(g, 4 * n), load(g, 5 * n)
            p, q, r = load(g, 6 * n), load(g, 7 * n), load(g, 8 * n)
            size = load(g, 0) * (e * r - f * q) + load(g, n) * (f * p - d * r)
            size += load(g, 2 * n) * (d * q - e * p)
        if (size > least) != EVERY_LANE:
            return False
    return True
