"""Values in the plane: bilinear on a raster, and linear or constant on each triangle of a mesh.

Both lie on a grid of tiles, which are a raster's cells, or list the triangles that they touch. The
extremes over blocks of tiles bound the table in any box, so that searches miss no thin crest.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..rounding import NOISE
from ..types import Array, Tree

Orders = tuple[int, int]
"""Of a derivative by x and by y."""


def find_nearest(is_known: Array) -> tuple[Array, ...]:
    """For each entry of a grid, the index of the nearest that is known."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(~is_known, return_distances=False, return_indices=True))


def _invert(matrices: Array) -> Array:
    """Of (m, 2, 2). Those of a flat triangle are finite, and hold no point."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    determinants = a * d - b * c
    adjugates = np.array([[d, -b], [-c, a]])
    return (adjugates / np.where(determinants, determinants, 1e-30)).transpose(2, 0, 1)


class Relief(ABC):
    """`values` over the tiles between two sets of `lines`. Beyond them the nearest is held."""

    lines: tuple[Array, Array]
    values: Array
    is_stepped = False

    @abstractmethod
    def read(self, x: Array, y: Array, orders: Orders) -> Array:
        """The values or a derivative, at flat arrays of points."""

    @abstractmethod
    def covers(self, x: Array, y: Array) -> Array:
        """Where there are data."""

    @abstractmethod
    def _span_tiles(self) -> Array:
        """The least and the greatest value on each tile: (2, nx, ny)."""

    @abstractmethod
    def _span_near(self, x: Array, y: Array, tiles: list[Array], orders: Orders) -> Array:
        """As `Surface.bound`, for boxes that touch two `tiles` (2, n) at most along each axis."""

    @abstractmethod
    def to_tree(self) -> Tree: ...

    def find_tiles(self, x: Array, y: Array) -> list[Array]:
        return [line[1:-1].searchsorted(z, "right") for line, z in zip(self.lines, (x, y))]

    @cached_property
    def _pyramid(self) -> list[Array]:
        """The extremes over blocks of 2, 4, 8, … tiles a side."""
        levels = [self._span_tiles()]
        while levels[-1][0].size > 1 or len(levels) < 2:
            even = np.pad(levels[-1], [(0, 0), *((0, n % 2) for n in levels[-1].shape[1:])], "edge")
            low, high = zip(*(even[:, i::2, j::2] for i in (0, 1) for j in (0, 1)))
            levels.append(np.array([np.minimum.reduce(low), np.maximum.reduce(high)]))
        return levels[1:]

    def span(self, x: Array, y: Array, orders: Orders) -> Array:
        i, j = self.find_tiles(x, y)
        reach = np.maximum(i[1] - i[0], j[1] - j[0])
        near, bounds = reach < 2, np.tile([[-np.inf], [np.inf]], len(reach))
        bounds[:, near] = self._span_near(x[:, near], y[:, near], [i[:, near], j[:, near]], orders)
        levels = np.ceil(np.log2(np.maximum(reach, 1))).astype(int)
        for level in () if any(orders) else np.unique(levels[~near]):
            own = levels == level
            blocks = self._pyramid[level - 1][:, i[:, None, own] >> level, j[:, own] >> level]
            bounds[:, own] = blocks[0].min(axis=(0, 1)), blocks[1].max(axis=(0, 1))
        return bounds

    def _span_samples(self, x: Array, y: Array, orders: Orders) -> Array:
        """The extremes on the grids of x (k, n) and y (k, n)."""
        x, y = np.broadcast_arrays(x[:, None], y)
        values = self.read(x.ravel(), y.ravel(), orders).reshape(x.shape)
        return np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))])


class Raster(Relief):
    """`values` (nx, ny) at rising x and y. A NaN has no data, and gets the nearest value.

    The data reach the share `rim` of a cell past the outer lines.
    """

    def __init__(self, x: Array, y: Array, values: Array) -> None:
        self.lines, self.rim, self._gaps = (x, y), 0.0, np.isnan(values)
        self.values = values[find_nearest(~self._gaps)] if self._gaps.any() else values

    def read(self, x: Array, y: Array, orders: Orders) -> Array:
        (i, j), factors = self.find_tiles(x, y), []
        for line, k, z, order in zip(self.lines, (i, j), (x, y), orders):
            step = np.diff(line)[k]
            share = (z - line[k]) / step
            slope = (np.abs(share - 0.5) <= 0.5 + NOISE) / step if order == 1 else 0.0
            factors.append((0.0, slope) if order else (1.0, share.clip(0, 1)))

        def blend(axis: int, low: Array, high: Array) -> Array:
            return factors[axis][0] * low + factors[axis][1] * (high - low)

        rows = ([self.values[i + a, j + b].astype(float) for b in (0, 1)] for a in (0, 1))
        return blend(0, *(blend(1, *row) for row in rows))

    def covers(self, x: Array, y: Array) -> Array:
        """A point needs one value of the four around it."""
        i, j = self.find_tiles(x, y)
        inside = ~np.all([self._gaps[i + a, j + b] for a in (0, 1) for b in (0, 1)], axis=0)
        for line, z in zip(self.lines, (x, y)):
            low, high = line[[0, -1]] + (self.rim + NOISE) * (line[[0, -1]] - line[[1, -2]])
            inside &= (low <= z) & (z <= high)
        return inside

    def _span_tiles(self) -> Array:
        rows = [f(self.values[1:], self.values[:-1]) for f in (np.minimum, np.maximum)]
        return np.array([f(z[:, 1:], z[:, :-1]) for f, z in zip((np.minimum, np.maximum), rows)])

    def _span_near(self, x: Array, y: Array, tiles: list[Array], orders: Orders) -> Array:
        """A bilinear piece has its extremes at its corners."""
        x, y = (
            np.array([*z, line[k[1]].clip(*z)]) for line, k, z in zip(self.lines, tiles, (x, y))
        )
        return self._span_samples(x, y, orders)

    def to_tree(self) -> Tree:
        return {"x": self.lines[0], "y": self.lines[1], "values": self.values}


class Facets(Relief):
    """`values` at the `points` (n, 2) of `triangles` (m, 3), or on each one if it `is_stepped`."""

    def __init__(self, points: Array, triangles: Array, values: Array, is_stepped: bool) -> None:
        self.points, self.triangles, self.values = points, triangles, values
        self.is_stepped, corners = is_stepped, points[triangles]
        shares = np.linspace(0, 1, 2 + 2 * int(np.sqrt(len(triangles))))
        x, y = (np.unique(np.quantile(z, shares)) for z in points[np.unique(triangles)].T)
        self.lines, duals = (x, y), _invert(corners[:, 1:] - corners[:, :1])
        self.frames = np.hstack([corners[:, 0], duals.swapaxes(1, 2).reshape(-1, 4)])
        """Each triangle's first corner, and the gradients of the other two corners' weights."""
        self.heights = values[:, None].repeat(3, axis=1) if is_stepped else values[triangles]
        self._slopes = np.einsum("mak,mk->ma", duals, self.heights[:, 1:] - self.heights[:, :1])

    @cached_property
    def lists(self) -> tuple[Array, Array, Array]:
        """Triangles, and where those of each tile (nx, ny) begin and end. An empty one borrows."""
        corners, shape = self.points[self.triangles], [len(line) - 1 for line in self.lines]
        (i, j), (last_i, last_j) = (
            self.find_tiles(*f(corners, axis=1).T) for f in (np.min, np.max)
        )
        counts = (last_i - i + 1) * (last_j - j + 1)
        owners = np.repeat(np.arange(len(counts)), counts)
        ranks = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        a, b = np.divmod(ranks, (last_j - j + 1)[owners])
        tiles = (i[owners] + a) * shape[1] + j[owners] + b
        counts = np.bincount(tiles, minlength=shape[0] * shape[1]).reshape(shape)
        ends, nearest = counts.cumsum().reshape(shape), find_nearest(counts > 0)
        return owners[tiles.argsort(kind="stable")], (ends - counts)[nearest], ends[nearest]

    def _locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Each point's triangle, or the best of its tile, and its weights (3, n) there."""
        listed, *tiles = self.lists
        first, end = (z[tuple(self.find_tiles(x, y))] for z in tiles)
        found, best, rows = listed[first], np.full(len(x), -np.inf), np.arange(len(x))

        def weigh(triangle: Array, rows: Array | slice) -> Array:
            x0, y0, ax, ay, bx, by = self.frames[triangle].T
            dx, dy = x[rows] - x0, y[rows] - y0
            a, b = ax * dx + ay * dy, bx * dx + by * dy
            return np.array([1 - a - b, a, b])

        while len(rows):
            tried = listed[first[rows]]
            least = weigh(tried, rows).min(axis=0)
            wins = least > best[rows]
            found[rows[wins]], best[rows[wins]] = tried[wins], least[wins]
            first[rows] += 1
            rows = rows[(least < 0) & (first[rows] < end[rows])]
        return found, weigh(found, np.s_[:])

    def read(self, x: Array, y: Array, orders: Orders) -> Array:
        triangle, weights = self._locate(x, y)
        if any(orders):
            is_sloped = (sum(orders) == 1) & (weights.min(axis=0) >= -NOISE)
            return is_sloped * self._slopes[triangle, int(not orders[0])]
        (first, *others), weights = self.heights[triangle].T, weights.clip(0)
        return first + (weights[1:] * (others - first)).sum(axis=0) / weights.sum(axis=0)

    def covers(self, x: Array, y: Array) -> Array:
        return self._locate(x, y)[1].min(axis=0) >= -np.sqrt(NOISE)

    def _reduce_tiles(self, values: Array) -> Array:
        """The greatest of the triangles' `values` on each tile."""
        listed, first, _ = self.lists
        starts = np.unique(first)
        return np.maximum.reduceat(values[listed], starts)[starts.searchsorted(first)]

    def _span_tiles(self) -> Array:
        return np.array([s * self._reduce_tiles((s * self.heights).max(axis=1)) for s in (-1, 1)])

    @cached_property
    def _steepest(self) -> Array:
        return self._reduce_tiles(np.linalg.norm(self._slopes, axis=1))

    def _span_near(self, x: Array, y: Array, tiles: list[Array], orders: Orders) -> Array:
        if self.is_stepped or any(orders):
            x, y = (np.array([*z, z.mean(axis=0)]) for z in (x, y))
            return self._span_samples(x, y, orders)
        slope = self._steepest[tiles[0][:, None], tiles[1]].max(axis=(0, 1))
        reach = slope * np.hypot(x[1] - x[0], y[1] - y[0]) / 2
        return self.read(x.mean(axis=0), y.mean(axis=0), orders) + np.array([-reach, reach])

    def to_tree(self) -> Tree:
        mesh = {"points": self.points, "triangles": self.triangles.astype(np.int32)}
        return {**mesh, "values": self.values, "stepped": int(self.is_stepped)}
