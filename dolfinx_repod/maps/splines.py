"""Tensor products of uniform cubic B-splines, in any number of axes.

Along an axis with knots first + i · step, a point at the fraction f of interval i has the value

    [(1 - f)³ cᵢ + (3f³ - 6f² + 4) cᵢ₊₁ + (-3f³ + 3f² + 3f + 1) cᵢ₊₂ + f³ cᵢ₊₃] / 6,

so n intervals have n + 3 coefficients. A periodic spline repeats its coefficients at the ends, and
is read like any other. The prefilter that makes a spline interpolate is that of Unser (1999), and
the subdivision that of Lane and Riesenfeld (1980).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..domain.pixels import apply_along_axes, apply_in_slabs
from ..types import Array

_POLYNOMIALS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
"""A row for each of the four B-splines on an interval, and a column for each power of f."""
_DERIVED = [
    _POLYNOMIALS @ np.linalg.matrix_power(np.diag([1.0, 2.0, 3.0], -1), order) for order in range(3)
]
_NEGLIGIBLE = 1e-10
"""Smaller entries of a filter are dropped, since subnormal products are very slow."""

CHUNK = 2048
"""Points evaluated at a time: few enough for the cache, enough to hide NumPy's call overhead."""


def weigh(fraction: Array, derivative: int = 0) -> Array:
    """A derivative of an interval's four B-splines at each `fraction` (..., k): (..., 4, k)."""
    square = fraction * fraction
    powers = np.stack([np.ones_like(fraction), fraction, square, square * fraction], axis=-2)
    return _DERIVED[derivative].astype(fraction.dtype) @ powers


def drop_negligible(matrix: Array) -> Array:
    return np.where(np.abs(matrix) > _NEGLIGIBLE, matrix, 0.0)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Splines with coefficients of this `shape`, and knots from `first` (d,) on at each `step`."""

    first: Array
    step: Array
    shape: tuple[int, ...]

    @classmethod
    def on_unit_cube(cls, shape: Sequence[int]) -> Lattice:
        return cls(np.zeros(len(shape)), 1 / (np.array(shape) - 3), tuple(shape))

    @classmethod
    def through(cls, lines: Sequence[Array]) -> Lattice:
        """Knots at the evenly spaced `lines`, and one more beyond each end."""
        step = np.array([(line[-1] - line[0]) / (len(line) - 1) for line in lines])
        return cls([line[0] for line in lines] - step, step, tuple(len(x) + 4 for x in lines))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def lines(self) -> list[Array]:
        """The inverse of `through`."""
        axes = zip(self.first, self.step, self.shape)
        return [(first + step * np.arange(1, n - 3)).clip(0, 1) for first, step, n in axes]

    @cached_property
    def offsets(self) -> Array:
        """The flat indices (4ᵈ,) of the coefficients that the first cell reads."""
        corner = np.indices((4,) * len(self.shape)).reshape(len(self.shape), -1)
        return np.asarray(np.ravel_multi_index(tuple(corner), self.shape), np.int32)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """For `points` (d, k), the flat index (k,) of a first coefficient, and fractions (d, k)."""
        scaled = (points - self.first[:, None]) * (1 / self.step[:, None])
        cell = np.minimum(np.maximum(scaled.astype(np.int32), 0), self._last_cell)
        index = cell[0]
        for axis in range(1, len(cell)):
            index = index * np.int32(self.shape[axis]) + cell[axis]
        return index, scaled - cell

    @cached_property
    def _last_cell(self) -> Array:
        return np.array(self.shape, dtype=np.int32)[:, None] - np.int32(4)

    def stencil(self, fraction: Array, along: int | None = None) -> Array:
        """The weights (k, 4ᵈ) of the coefficients: in the value, or its slope `along` an axis."""
        factors = weigh(fraction.astype(np.float32))
        if along is not None:
            factors[along] = weigh(fraction[along], 1) / self.step[along]
        rest = factors[-1]
        for factor in factors[-2:0:-1]:
            rest = (factor[:, None] * rest).reshape(4 * len(rest), -1)
        # Products with zeros and ones transpose and repeat far faster than broadcasting does.
        same = np.eye(len(rest), dtype=np.float32)
        products = rest.T @ np.tile(same, 4)
        products *= factors[0].T @ same[:4, :4].repeat(len(rest), axis=1)
        return products

    def matrix(self, axis: int, line: Array, derivative: int = 0) -> Array:
        """A derivative of an axis's B-splines at the points `line` (m,): (m, shape[axis])."""
        scaled = (line - self.first[axis]) / self.step[axis]
        cell = scaled.astype(int).clip(0, self.shape[axis] - 4)
        matrix = np.zeros((len(line), self.shape[axis]))
        columns = cell + np.arange(4)[:, None]
        matrix[np.arange(len(line)), columns] = weigh(scaled - cell, derivative)
        return matrix / self.step[axis] ** derivative

    def on_grid(self, coefficients: Array, lines: Sequence[Array], along: int = -1) -> Array:
        """`coefficients` (..., *shape) on the product of `lines`; or a slope `along` an axis."""
        matrices = [self.matrix(axis, line, int(axis == along)) for axis, line in enumerate(lines)]
        return apply_along_axes(matrices, coefficients)

    def read(self, table: Array, points: Array) -> Array:
        """A spline for each column of the coefficients `table` (size, C), at `points`: (k, C)."""
        values = np.empty((points.shape[1], table.shape[1]), table.dtype)
        for start in range(0, len(values), CHUNK):
            index, fraction = self.locate(points[:, start : start + CHUNK])
            rows = index[:, None] + self.offsets
            values[start : start + CHUNK] = sum_rows(self.stencil(fraction), rows, table)
        return values

    def coarsen(self) -> Lattice:
        """Every other knot."""
        return Lattice(self.first, 2 * self.step, tuple((n - 2) // 2 + 3 for n in self.shape))


def sum_rows(weights: Array, rows: Array, table: Array) -> Array:
    """Σⱼ weights[k, j] · table[rows[k, j]], as a sparse product, which copies no rows."""
    from scipy.sparse import csr_matrix  # slow to import, and other models never need it

    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    parts = (weights.ravel(), rows.ravel(), starts)
    matrix = csr_matrix(parts, shape=(len(rows), len(table)))
    if table.flags.f_contiguous:  # for a few columns, one at a time is faster
        return np.array([matrix @ column for column in table.T]).T
    return matrix @ table


@lru_cache(maxsize=32)
def subdivide(count: int) -> tuple[Array, Array]:
    """The matrix from a coarsened axis to its own `count` coefficients, and its pseudo-inverse."""
    fine, coarse = np.indices((count, (count - 2) // 2 + 3))
    mask = np.array([0, 1, 4, 6, 4, 1, 0]) / 8
    matrix = mask[np.clip(fine - 2 * coarse + 4, 0, 6)]
    return matrix, drop_negligible(np.linalg.pinv(matrix))


@lru_cache(maxsize=32)
def _prefilter(count: int, periodic: bool) -> Array:
    """From `count` values, and unless `periodic` one more at each end, to the coefficients."""
    if periodic:
        same = np.eye(count)
        sampling = (np.roll(same, 1, axis=1) + 4 * same + np.roll(same, -1, axis=1)) / 6
        return drop_negligible(np.linalg.inv(sampling)[np.arange(-2, count + 2) % count])
    size = count + 4
    sampling = (np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)) / 6
    sampling[0, :3] = sampling[-1, -3:] = 1, -2, 1  # no curvature at the ends
    return drop_negligible(np.linalg.inv(sampling)[:, 1:-1])


def _continue_ends(values: Array) -> None:
    """Fill the first and last row, along the lesser of the two slopes next to each (minmod).

    That continues a straight line, and does not overshoot where a front touches the side.
    """
    for rows in (values, values[::-1]):
        last = rows[1] - rows[2]
        before = rows[2] - rows[3] if len(rows) > 4 else last
        rows[0] = rows[1] + last.clip(np.minimum(before, 0), np.maximum(before, 0))


def interpolate(values: Array, axes: int, periodic: Sequence[int] = ()) -> Array:
    """The coefficients, on a lattice `through` its points, of `values` with that many last `axes`.

    Along a `periodic` axis the points span one period, and the first is not repeated.
    """
    lead, ends = values.shape[:-axes], [int(axis not in periodic) for axis in range(axes)]
    filters = [_prefilter(n, not end) for n, end in zip(values.shape[-axes:], ends)]
    padded = np.pad(values, [(0, 0)] * len(lead) + [(end, end) for end in ends])
    for axis in np.flatnonzero(ends):
        _continue_ends(np.moveaxis(padded, axis - axes, 0))
    coefficients = np.empty((*lead, *map(len, filters)), values.dtype)
    for rows, slab in apply_in_slabs(filters, padded):
        coefficients[(slice(None),) * len(lead) + (rows,)] = slab
    return coefficients
