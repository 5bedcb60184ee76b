"""Short lines across the shocks of a set of snapshots, along which spikes are measured.

The method is ours. With each field divided by its range, a cell's steepness is √λ for the largest
eigenvalue λ of the mean of Σ ∇u ∇uᵀ over the snapshots, summed over the fields. Its eigenvector is
the shock's normal. A cell lies in a shock if that slope would climb a weak jump within half a
transect's reach, and the shock's width is its height over its steepest slope.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ...maps.legendre import Legendre
from ...spaces.triangles import triangle
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from ..snapshots import Snapshots

REACH, _POINTS = 0.016, 12
"""A transect's length to each side, in the unit square, and its points on that side. A longer one
clears wider shocks, and sooner meets another wave."""
_STARTS, _MOST = np.array([[1, 1], [4, 1], [1, 4]]) / 6, 8000
"""Where in a cell the transects start, and how many there may be, which bounds the memory."""
WEAK = 0.1
"""A jump under this share of a field's range is not taken for a shock."""


def _measure_steepness(snapshots: Snapshots, ranges: Array) -> tuple[Array, Array]:
    """Each cell's root-mean-square slope in units of the `ranges`, and its direction (cells, 2)."""
    mesh, states = snapshots.mesh, np.moveaxis(snapshots.states / ranges, 0, -1)
    shapes = triangle.basis_gradient(snapshots.degree, np.full(2, 1 / 3))
    slopes = shapes.T @ states.reshape(len(mesh), len(shapes), -1)
    slopes = mesh.inverse_jacobians.swapaxes(1, 2) @ slopes
    squares, directions = np.linalg.eigh(slopes @ slopes.swapaxes(1, 2) / len(snapshots))
    return np.sqrt(np.abs(squares[:, 1])), directions[..., 1]


def build_point_reader(
    mesh: Mesh, degree: int, points: Array, near: Array
) -> scipy.sparse.bsr_array:
    """The matrix from a flat field to its values at `points` (..., 2), found from cells `near`.

    A point outside the square reads the nearest side, or wraps. The `indices` are the points'
    cells.
    """
    near = np.broadcast_to(near, points.shape[:-1]).ravel()
    x, y = Legendre(mesh.periodic).confine(points.reshape(-1, 2)).T
    cells, r, s = mesh.locate(x, y, None if mesh.periodic else near)
    rows = triangle.basis(degree, np.column_stack([r, s]))[:, None]
    shape = (len(cells), len(mesh) * triangle.size(degree))
    return scipy.sparse.bsr_array((rows, cells, np.arange(len(cells) + 1)), shape)


def read_points(read: scipy.sparse.bsr_array, fields: Array, shape: tuple[int, ...]) -> Array:
    """`fields` (cells, size, D, n) at the points of the matrix `read`: (*shape, D, n)."""
    return (read @ fields.reshape(read.shape[1], -1)).reshape(*shape, *fields.shape[2:])


class Transects:
    """Lines from the cells that lie in a shock of the `snapshots`, along the steepest slope.

    They run in `directions` through `starts` (transects, 2) in the cells `homes`, have points at
    `offsets` in `cells` (points, transects), and cross shocks of the `widths` (transects,). The
    snapshots' `profiles` along them cover `spans` (transects, D) of the fields' `ranges` (D,).
    """

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots, mesh, means = snapshots, snapshots.mesh, snapshots.states[:, :, 0]
        self.ranges = np.maximum(np.ptp(means, axis=1).mean(axis=0), WEAK * snapshots.sizes)
        slopes, directions = _measure_steepness(snapshots, self.ranges)
        cell, start = np.nonzero(np.tile(slopes[:, None] >= 2 * WEAK / REACH, len(_STARTS)))
        some = np.linspace(0, len(cell) - 1, min(len(cell), _MOST)).astype(int)
        cell, start = cell[some], start[some]
        side = np.geomspace(np.minimum(mesh.heights[cell], REACH / 4) / 4, REACH, _POINTS)
        self.offsets = np.vstack([-side[::-1], 0 * side[:1], side])
        self.homes, self.directions = cell, directions[cell]
        self.starts = mesh.positions(_STARTS)[cell, start]
        points = self.starts + self.offsets[..., None] * self.directions
        self._reader = build_point_reader(mesh, snapshots.degree, points, cell)
        self.cells = self._reader.indices.reshape(points.shape[:2])

        self.profiles = self.read(np.moveaxis(snapshots.states, 0, -1))
        self.spans = np.ptp(self.profiles, axis=0).mean(axis=-1)
        heights = np.linalg.norm(self.spans / self.ranges, axis=1)
        self.widths = heights / slopes[self.cells].max(axis=0)

    def read(self, fields: Array) -> Array:
        """`fields` (cells, size, D, n) along the transects: (points, transects, D, n)."""
        return read_points(self._reader, fields, self.cells.shape).astype(np.float32)
