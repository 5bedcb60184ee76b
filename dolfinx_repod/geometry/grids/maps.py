"""Maps of the unit cube whose displacements are cubic B-splines, in any number of axes.

The map is Φ(X) = X + Σ aₘ φₘ(X), equation (1) of Taddei and Zhang (2020). Component d of φ vanishes
at both ends of axis d, which is their condition (17), so Φ is a bijection if det ∇Φ > 0. Along a
periodic axis nothing is pinned, and Φ(X) may leave the cube. The splines are ours.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...types import Array
from ..inversion import invert
from ..jacobians import add_identity
from .splines import Lattice, apply_along_axes, weigh

_CHUNK, _MEMBERS = 2048, 256
"""The points, and the members' coefficients, that are in the cache at a time."""
TOLERANCE = 2e-5
"""On Newton's last step, which leaves about its square."""
_CHECKS_PER_INTERVAL = 3
"""Points along an interval at which a fold is looked for; the slopes are only quadratics."""


def build_constraint(intervals: int, pinned: bool, periodic: bool) -> Array:
    """From an axis's free coefficients to all of them: (intervals + 3, free)."""
    if periodic:
        return np.eye(intervals)[np.arange(intervals + 3) % intervals]
    matrix = np.eye(intervals + 3)
    if not pinned:
        return matrix
    matrix[0, 1:3], matrix[-1, -3:-1] = (-4, -1), (-1, -4)
    return matrix[:, 1:-1]


def differentiate_on_grid(coefficients: Array, lines: Sequence[Array]) -> Array:
    """∇φ (d, d, ..., *grid) of displacements (d, ..., *shape) on the product of `lines`."""
    lattice = Lattice.on_unit_cube(coefficients.shape[-len(lines) :])
    return np.stack([lattice.on_grid(coefficients, lines, d) for d in range(len(lines))], axis=1)


def list_checks(shape: Sequence[int]) -> list[Array]:
    """The lines on whose product the determinant is checked, for coefficients of this `shape`."""
    return [np.linspace(0, 1, _CHECKS_PER_INTERVAL * (n - 3) + 1) for n in shape]


@dataclass(frozen=True, eq=False)
class SplineMaps:
    """The maps with displacement `modes` (M, d, *shape), and these `periodic` axes. M may be zero.

    A method with a `row` (k,) takes member `row` of the `weights` (n, M) at each of its k points.
    """

    modes: Array
    periodic: tuple[int, ...] = ()

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.on_unit_cube(self.modes.shape[2:])

    @cached_property
    def node_gradients(self) -> Array:
        """The modes' gradients (points, d, d, M) where a fold is looked for."""
        found = differentiate_on_grid(self.modes.swapaxes(0, 1), list_checks(self.lattice.shape))
        flat = found.reshape(*found.shape[:3], int(np.prod(found.shape[3:])))
        return np.ascontiguousarray(np.moveaxis(flat, -1, 0))

    def wrap(self, points: Array) -> Array:
        """`points` (d, ...) brought into the cube: round a periodic axis, or else to its side."""
        inside = points.clip(0, 1)
        for axis in self.periodic:
            inside[axis] = points[axis] % 1
        return inside

    def forward_on_grid(self, weights: Array, lines: Sequence[Array]) -> Array:
        """Where one map, with `weights` (M,), takes the product of `lines`: (d, *grid)."""
        places = self.lattice.on_grid(np.tensordot(weights, self.modes, 1), lines)
        for place, line in zip(places, np.ix_(*lines)):
            place += line
        return places

    def displace(self, weights: Array, row: Array, points: Array) -> tuple[Array, Array]:
        """φ (d, k) and ∇φ (d, d, k) at reference `points` (d, k)."""
        moves, slopes = np.empty(points.shape), np.empty((len(points), *points.shape))
        for part, table, starts in self._split(weights, row):
            moves[:, part], slopes[..., part] = self._evaluate(table, starts, points[:, part])
        return moves, slopes

    def inverse(
        self, weights: Array, row: Array, target: Array, guess: Array | None = None
    ) -> Array:
        """The points (d, k) that are taken to `target`. They are not wrapped into the cube."""
        if not len(self.modes):
            return target
        found = np.array(target if guess is None else guess, dtype=float)
        for part, table, starts in self._split(weights, row):
            found[:, part] = self._solve(table, starts, target[:, part], found[:, part])
        return found

    def invert_on_grid(self, weights: Array, lines: Sequence[Array], per_interval: int) -> Array:
        """One map's inverse (d, *grid), interpolated from so many points to an interval."""
        knots, spread = [], []
        for line, size in zip(lines, self.lattice.shape):
            low, width = line.min(), np.ptp(line)
            count = 5 + int(per_interval * (size - 3) * width)
            if count >= len(line) or not width:
                knots.append(line)
                spread.append(np.eye(len(line)))
            else:
                knots.append(np.linspace(low, low + width, count))
                spread.append(_build_interpolation(count, (line - low) / width))
        target = np.array(np.meshgrid(*knots, indexing="ij"))
        flat = target.reshape(len(lines), -1)
        found = self.inverse(weights[None], np.zeros(flat.shape[1], dtype=int), flat)
        return apply_along_axes(spread, found.reshape(target.shape))

    def _split(self, weights: Array, row: Array) -> Iterator[tuple[Array | slice, Array, Array]]:
        """Parts of the points, their members' coefficients (d, ·), and where each one's start."""
        size, axes = self.lattice.size, self.modes.shape[1]
        by_axis = self.modes.reshape(len(self.modes), axes, size).swapaxes(0, 1)
        order = None if (np.diff(row) >= 0).all() else np.argsort(row, kind="stable")
        rising, start = row if order is None else row[order], 0
        while start < len(row):
            first = rising[start]
            end = start + int(np.searchsorted(rising[start : start + _CHUNK], first + _MEMBERS))
            table = (weights[first : rising[end - 1] + 1] @ by_axis).reshape(axes, -1)
            part = slice(start, end) if order is None else order[start:end]
            yield part, table, (rising[start:end] - first) * size
            start = end

    def _evaluate(self, table: Array, starts: Array, points: Array) -> tuple[Array, Array]:
        index, fraction = self.lattice.locate(self.wrap(points))
        local = table.take(starts + index + self.lattice.offsets[:, None], axis=1, mode="clip")
        values, slopes = weigh(fraction), weigh(fraction, 1) / self.lattice.step[:, None, None]
        # One axis is summed at a time, for the value and then each slope that is known so far.
        sums = local[None]
        for value, slope in zip(values, slopes):
            sums = sums.reshape(len(sums), len(points), 4, -1, len(index))
            last = np.einsum("dark,ak->drk", sums[0], slope)
            sums = np.concatenate([np.einsum("sdark,ak->sdrk", sums, value), last[None]])
        return sums[0, :, 0], sums[1:, :, 0].swapaxes(0, 1)

    def _solve(self, table: Array, starts: Array, target: Array, guess: Array) -> Array:
        def linearise(some: Array, points: Array) -> tuple[Array, Array]:
            move, gradient = self._evaluate(table, starts[some], points)
            return points + move, add_identity(gradient)

        return invert(linearise, target, guess, TOLERANCE, self.periodic)


def _build_interpolation(count: int, points: Array) -> Array:
    """The matrix (m, count) of the not-a-knot spline through `count` even points of (0, 1)."""
    lattice = Lattice.on_unit_cube([count + 2])
    ends = np.zeros((2, count + 2))
    ends[0, :5] = ends[1, -5:] = 1, -4, 6, -4, 1
    conditions = np.vstack([lattice.matrix(0, np.linspace(0, 1, count)), ends])
    return lattice.matrix(0, points) @ np.linalg.inv(conditions)[:, :count]
