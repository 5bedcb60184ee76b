"""Maps of the unit cube whose displacements are cubic B-splines, in any number of axes.

The map is Φ(X) = X + Σ aₘ φₘ(X), equation (1) of Taddei and Zhang (2020). The splines are ours.
They do not vanish at the ends of an axis, so the condition (17) constrains their coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..domain.pixels import apply_along_axes
from ..types import Array
from .protocol import Maps
from .splines import CHUNK, Lattice, weigh

_MEMBERS = 256
"""The members whose coefficients are in the cache at a time."""
_CHECKS_PER_INTERVAL = 3
"""Points along an interval at which a fold is looked for; the slopes are only quadratics."""


_find_lattice = lru_cache(maxsize=32)(Lattice.on_unit_cube)


@dataclass(frozen=True)
class BSplines(Maps):
    """Uniform cubic B-splines. An axis with `size` of them has `size` - 3 intervals."""

    periodic: tuple[int, ...] = ()

    def factors(
        self, size: int, points: Array, pinned: bool, derivative: int = 0, axis: int = 0
    ) -> Array:
        return _find_lattice((size,)).matrix(0, points, derivative)

    def build_constraint(self, size: int, pinned: bool, axis: int) -> Array:
        if axis in self.periodic:
            return np.eye(size - 3)[np.arange(size) % (size - 3)]
        matrix = np.eye(size)
        if not pinned:
            return matrix
        matrix[0, 1:3], matrix[-1, -3:-1] = (-4, -1), (-1, -4)
        return matrix[:, 1:-1]

    def list_checks(self, shape: Sequence[int]) -> list[Array]:
        return [np.linspace(0, 1, _CHECKS_PER_INTERVAL * (size - 3) + 1) for size in shape]

    def displace(self, coefficients: Array, row: Array, points: Array) -> tuple[Array, Array]:
        """A point reads only 4ᵈ coefficients. SciPy's `NdBSpline` takes four times as long."""
        lattice = _find_lattice(coefficients.shape[2:])
        index, fraction = lattice.locate(self.confine(points.T).T)
        table = coefficients.swapaxes(0, 1).reshape(len(points), -1)
        sums = table.take(row * lattice.size + index + lattice.offsets[:, None], 1, mode="clip")[
            None
        ]
        values, slopes = weigh(fraction), weigh(fraction, 1) / lattice.step[:, None, None]
        # One axis is summed at a time, for the value and then each slope that is known so far.
        for value, slope in zip(values, slopes):
            sums = sums.reshape(len(sums), len(points), 4, -1, len(index))
            last = np.einsum("dark,ak->drk", sums[0], slope)
            sums = np.concatenate([np.einsum("sdark,ak->sdrk", sums, value), last[None]])
        return sums[0, :, 0], sums[1:, :, 0].swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class SplineMaps:
    """The maps with displacement `modes` (M, d, *shape), and these `periodic` axes. M may be zero.

    A method with a `row` (k,) takes member `row` of the `weights` (n, M) at each of its k points.
    """

    modes: Array
    periodic: tuple[int, ...] = ()

    @cached_property
    def basis(self) -> BSplines:
        return BSplines(self.periodic)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.on_unit_cube(self.modes.shape[2:])

    @cached_property
    def node_gradients(self) -> Array:
        """The modes' gradients (points, d, d, M) where a fold is looked for."""
        inverse = self.basis.differentiate_on_grid(
            self.modes, self.basis.list_checks(self.lattice.shape)
        )
        flat = inverse.reshape(*inverse.shape[:3], int(np.prod(inverse.shape[3:])))
        return np.ascontiguousarray(np.moveaxis(flat, -1, 0))

    def wrap(self, points: Array) -> Array:
        """`points` (d, ...) brought into the cube: round a periodic axis, or else to its side."""
        return self.basis.confine(points.T).T

    def forward_on_grid(self, weights: Array, lines: Sequence[Array]) -> Array:
        """Where one map, with `weights` (M,), takes the product of `lines`: (d, *grid)."""
        return self.basis.forward_on_grid(np.tensordot(weights, self.modes, 1), lines)

    def displace(self, weights: Array, row: Array, points: Array) -> tuple[Array, Array]:
        """φ (d, k) and ∇φ (d, d, k) at reference `points` (d, k)."""
        moves, slopes = np.empty(points.shape), np.empty((len(points), *points.shape))
        for part, members, rows in self._split(weights, row):
            moves[:, part], slopes[..., part] = self.basis.displace(members, rows, points[:, part])
        return moves, slopes

    def inverse(
        self, weights: Array, row: Array, target: Array, guess: Array | None = None
    ) -> Array:
        """The points (d, k) that are taken to `target`. They are not wrapped into the cube."""
        if not len(self.modes):
            return target
        inverse = np.array(target if guess is None else guess, dtype=float)
        for part, members, rows in self._split(weights, row):
            inverse[:, part] = self.basis.invert(members, rows, target[:, part], inverse[:, part])
        return inverse

    def invert_on_grid(self, weights: Array, lines: Sequence[Array], per_interval: int) -> Array:
        """One map's inverse (d, *grid), interpolated from so many points to an interval."""
        from scipy.interpolate import CubicSpline  # slow to import, and only frames need it

        knots, spread = [], []
        for line, size in zip(lines, self.lattice.shape):
            low, width = line.min(), np.ptp(line)
            count = 5 + int(per_interval * (size - 3) * width)
            if count >= len(line) or not width:
                knots.append(line)
                spread.append(np.eye(len(line)))
            else:
                knots.append(np.linspace(low, low + width, count))
                spread.append(CubicSpline(knots[-1], np.eye(count))(line))
        target = np.array(np.meshgrid(*knots, indexing="ij"))
        flat = target.reshape(len(lines), -1)
        inverse = self.inverse(weights[None], np.zeros(flat.shape[1], dtype=int), flat)
        return apply_along_axes(spread, inverse.reshape(target.shape))

    def _split(self, weights: Array, row: Array) -> Iterator[tuple[Array | slice, Array, Array]]:
        """Parts of the points, their members' coefficients (n, d, *shape), and rows in those."""
        size, axes = self.lattice.size, self.modes.shape[1]
        by_axis = self.modes.reshape(len(self.modes), axes, size).swapaxes(0, 1)
        order = None if (np.diff(row) >= 0).all() else np.argsort(row, kind="stable")
        rising, start = row if order is None else row[order], 0
        while start < len(row):
            first = rising[start]
            end = start + int(np.searchsorted(rising[start : start + CHUNK], first + _MEMBERS))
            members = weights[first : rising[end - 1] + 1] @ by_axis
            part = slice(start, end) if order is None else order[start:end]
            members = members.reshape(axes, -1, *self.lattice.shape).swapaxes(0, 1)
            yield part, members, rising[start:end] - first
            start = end
