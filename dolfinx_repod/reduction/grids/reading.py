"""Another solver's runs in (x, y, t), checked as they are read, and filled if frames are sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from ...domain.mask import Mask
from ...errors import InputError
from ...results.norms import replace_zeros
from ...types import Array
from ..registration.volumes import choose_pixels
from .frames import fill_frames, measure_gaps
from .runs import GridRun, count_even_steps

_SPARSE = 3.0
"""Frames are sparse if interpolating between them loses this many times what it does in space."""
_WORTHWHILE = 0.7
"""Frames are filled along the fronts if that cuts the error of a plain blend to this share."""
_HALF_THE_GAP = 1 / 3
"""The mean error within a gap, over that in the middle of one twice as long, at first order."""


@dataclass(frozen=True, eq=False)
class RunReader:
    """The `runs`, which share a `mask`. `gaps` (D,) is the mean error between sparse frames.

    If they are filled, `scales` (D,) weighs the fields.
    """

    runs: Sequence[GridRun]
    periodic: Sequence[int]
    mask: Mask | None
    gaps: Array
    scales: Array | None = None

    @classmethod
    def open(
        cls, runs: Sequence[GridRun], row: int, periodic: Sequence[int]
    ) -> tuple[RunReader, Array]:
        """Judged by the run in this `row`, whose roughness (2, D) in x and y is returned too."""
        run = _check_axes(runs[row], row)
        mask, roughness, fields = run.find_mask(), run.measure_roughness(), run.fill()
        means = fields.mean(axis=(1, 2, 3), dtype=float)
        spreads = np.array([np.abs(field - mean).mean() for field, mean in zip(fields, means)])
        scales = replace_zeros(np.maximum(spreads, 1e-4 * np.abs(means)))
        *in_space, in_time = (roughness / scales).max(axis=1)
        if len(run.lines[2]) > 2 and in_time <= _SPARSE * max(in_space):
            return cls(runs, periodic, mask, 0 * scales), roughness[:2]
        plain, followed = measure_gaps(run, scales, periodic)
        fills = (
            len(run.lines[2]) == 2
            or (followed / scales).sum() < _WORTHWHILE * (plain / scales).sum()
        )
        gaps = _HALF_THE_GAP * (followed if fills else plain)
        return cls(runs, periodic, mask, gaps, scales if fills else None), roughness[:2]

    @property
    def is_sparse(self) -> bool:
        """Whether the frames stay sparse, so that a map must not read between them."""
        return self.scales is None and bool(self.gaps.any())

    def fill(self, run: GridRun) -> GridRun:
        return run if self.scales is None else fill_frames(run, self.scales, self.periodic)

    def look(self, rows: Sequence[int]) -> tuple[Array, list[Sequence[Array]]]:
        """The images (n, D, ·, ·, ·) of some runs, and their lines."""
        images, lines = [], []
        for row in rows:
            run = self.fill(self.read(row))
            lines.append(run.lines)
            images.append(run.image(choose_pixels([count_even_steps(x) for x in lines[0]])))
        return np.array(images), lines

    def read(self, row: int) -> GridRun:
        """A run, whose masked cells must be the others', as far as its own grid can tell."""
        run, mask = _check_axes(self.runs[row], row), self.mask
        missing = ~np.isfinite(run.values[:, :, -1, 0])
        places = np.array(np.meshgrid(*run.lines[:2], indexing="ij"))
        expected = np.zeros_like(missing) if mask is None else mask(places)
        differ = missing != expected
        if mask is not None and missing.shape != mask.cells.shape:  # another grid, another coast
            width = 3 + 2 * int(max(np.divide(missing.shape, mask.cells.shape)))
            differ &= maximum_filter(expected, width) == minimum_filter(expected, width)
        if differ.any():
            raise InputError(
                f"run {row} is not finite in the same cells as the others; only cells that are "
                "missing in every run, such as land, can be masked"
            )
        return run


def _check_axes(run: GridRun, row: int) -> GridRun:
    if min(map(len, run.lines)) < 2:
        raise InputError(f"run {row} has only one point along an axis; each needs two or more")
    return run
