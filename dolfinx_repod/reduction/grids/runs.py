"""One run in (x, y, t) on its own grid, and what is read from it.

A run is read between its points as a cubic spline: a linear interpolant, there and back, would
double the error at a front. An uneven axis is first made even by cubic Hermite interpolation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.ndimage import distance_transform_edt

from ...domain.mask import Mask
from ...domain.pixels import apply_along_axes, cell_centres
from ...errors import InputError
from ...maps.bsplines import SplineMaps
from ...maps.splines import Lattice, interpolate
from ...parameters.designs import kronecker_sequence
from ...types import Array

MOST_VALUES = 1e8
"""Of one run on the reference grid. Some seven copies of it are in memory at the worst moment."""

_EVEN = 1e-2
"""An axis is even if no point is off by this share of a step, as after rounding in a file."""
_FINE_SPACING, _MOST_REFINEMENT = 0.1, 3
"""The quantile of an uneven axis's steps that is resolved, with up to so many times its points."""
_SLAB = 2**18
"""Points of the reference grid that are mapped at a time."""
_SUBSAMPLES = 8
"""Along each axis of a pixel, for its mean."""


@dataclass(frozen=True, eq=False)
class GridRun:
    """`values` (nx, ny, nt, D) on the product of three rising `lines` in the unit cube.

    A periodic axis does not repeat its first point. Masked cells hold NaN at every time.
    """

    lines: Sequence[Array]
    values: Array

    def find_mask(self) -> Mask | None:
        missing = ~np.isfinite(self.values)
        cells = missing.any(axis=(2, 3))
        if not cells.any():
            return None
        if cells.all() or not missing[cells].all():
            raise InputError(
                "a run has values that are not finite; only cells that are missing in every frame "
                "and field, such as land, can be masked"
            )
        return Mask(self.lines[0], self.lines[1], cells)

    def fill(self) -> Array:
        """The fields (D, nx, ny, nt) in single precision. Masked cells repeat the nearest other."""
        fields, mask = np.moveaxis(self.values, -1, 0), self.find_mask()
        if mask is not None:
            i, j = distance_transform_edt(mask.cells, return_distances=False, return_indices=True)
            fields = fields[:, i, j]
        return np.ascontiguousarray(fields, dtype=np.float32)

    def image(self, pixels: Sequence[int]) -> Array:
        """The means (D, *pixels) over equal parts of the cube."""
        means = []
        for line, count in zip(self.lines, pixels):
            places = np.interp(cell_centres(_SUBSAMPLES * count), line, np.arange(len(line)))
            hats = np.maximum(1 - np.abs(places[:, None] - np.arange(len(line))), 0)
            means.append(hats.reshape(count, _SUBSAMPLES, -1).mean(axis=1))
        return apply_along_axes(means, self.fill())

    def pick(self, count: int) -> tuple[Array, Array]:
        """About `count` of its own points (3, k), well spread and not masked, and their values."""
        spread = kronecker_sequence(np.arange(count), 3, 0.5).T
        index = [np.searchsorted((x[1:] + x[:-1]) / 2, at) for x, at in zip(self.lines, spread)]
        points = np.array([x[i] for x, i in zip(self.lines, index)])
        values = self.values[tuple(index)]
        known = np.isfinite(values).all(axis=1)
        return points[:, known], values[known]

    def measure_roughness(self) -> Array:
        """The mean size (3, D) of the second differences along each axis.

        A sixth of it is about the error of interpolating linearly along that axis.
        """
        fields = self.fill()
        bends = ([np.diff(field, 2, axis) for field in fields] for axis in range(3))
        return np.array(
            [[np.abs(b).sum(dtype=float) / max(b.size, 1) for b in row] for row in bends]
        )

    def pull_back(self, maps: SplineMaps, weights: Array, lines: Sequence[Array]) -> Array:
        """u∘Φ (D, *grid) on the product of the reference `lines`, for the map with `weights`."""
        fields, even = self.fill(), list(self.lines)
        for axis, line in enumerate(even):
            if not is_even(line, axis in maps.periodic):
                even[axis], matrix = _make_even(line, axis in maps.periodic)
                fields = np.moveaxis(np.moveaxis(fields, axis + 1, -1) @ matrix.T, -1, axis + 1)
        lattice, fields = Lattice.through(even), interpolate(fields, 3, maps.periodic)
        # The spline is trusted for one step beyond the points, and is constant from there.
        low, high = lattice.first, lattice.first + lattice.step * (np.array(lattice.shape) - 3)
        if not weights.any():
            return lattice.on_grid(fields, [x.clip(*ends) for x, *ends in zip(lines, low, high)])
        table = fields.reshape(len(fields), -1).T
        fields = np.empty((len(fields), *map(len, lines)), np.float32)
        rows = max(1, _SLAB // fields[0, 0].size)
        for start in range(0, len(lines[0]), rows):
            places = maps.forward_on_grid(weights, [lines[0][start : start + rows], *lines[1:]])
            places = maps.wrap(places).reshape(3, -1).clip(low[:, None], high[:, None])
            slab = fields[:, start : start + rows]
            slab[:] = lattice.read(table, places).T.reshape(slab.shape)
        return fields


def is_even(line: Array, periodic: bool) -> bool:
    even = np.linspace(line[0], line[0] + 1 - 1 / len(line) if periodic else line[-1], len(line))
    return bool(np.abs(line - even).max() <= _EVEN * (even[1] - even[0]))


def count_even_steps(line: Array) -> int:
    """The number of even steps across the unit interval that resolve what the `line` does."""
    steps = np.diff(line)
    return max(
        2, round(1 / max(np.quantile(steps, _FINE_SPACING), steps.mean() / _MOST_REFINEMENT))
    )


def _make_even(line: Array, periodic: bool) -> tuple[Array, Array]:
    """An even line, and the matrix that takes values on `line` to it."""
    count, same = count_even_steps(line), np.eye(len(line))
    if periodic:
        even, line = cell_centres(count), np.concatenate([line[-2:] - 1, line, line[:2] + 1])
        same = np.vstack([same[-2:], same, same[:2]])
    else:
        even = np.linspace(line[0], line[-1], 2 + int(count * (line[-1] - line[0])))
    # A slope across both neighbours stays bounded next to a very short step.
    slopes = np.gradient(same, axis=0) / np.gradient(line)[:, None]
    return even, CubicHermiteSpline(line, same, slopes)(even).astype(np.float32)
