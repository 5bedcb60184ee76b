"""Read discontinuous fields at fixed points, and blur them over a length that varies.

The blur, which is not in the paper, is (B u)(X) = meanᵢ u(X + ℓ(X) zᵢ), projected back on each
cell's polynomials. The zᵢ sample a unit Gaussian, and the length ℓ is linear in each cell.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ...maps.legendre import Legendre
from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.mesh import Mesh
from ...types import Array


def _gaussian_points(pairs: int) -> Array:
    """Opposite pairs of points on a spiral, each with an equal share of a unit Gaussian."""
    index = np.arange(pairs) + 0.5
    radii, angles = np.sqrt(-2 * np.log(index / pairs)), index * np.pi * (3 - np.sqrt(5)) / 2
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([points, -points])


_KERNEL = _gaussian_points(8)
"""The zᵢ (16, 2). More points make a smoother blur, and each costs a search through the mesh."""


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


def blur_field(mesh: Mesh, field: Array, lengths: Array) -> Array:
    """`field` (cells, size, ...) under a Gaussian of width `lengths` (vertices,).

    The kernel is positive and even, so it adds no extremum and preserves linear fields.
    """
    degree, cells = dg_fields.degree_of(field), np.flatnonzero(lengths[mesh.cells].any(axis=1))
    local = triangle.cell_rule(degree)[0]
    widths = lengths[mesh.cells[cells]] @ np.column_stack([1 - local.sum(axis=1), local]).T
    points = mesh.positions(local)[cells] + widths[..., None] * _KERNEL[:, None, None]
    read = build_point_reader(mesh, degree, points, cells[:, None])
    # The kernel is summed in the matrix, since the values at all its points would fill the memory.
    mean = scipy.sparse.kron(
        np.full((1, len(_KERNEL)), 1 / len(_KERNEL)), scipy.sparse.eye(widths.size)
    )
    values = (mean.tocsr() @ read.tocsr()) @ field.reshape(read.shape[1], -1)
    result, means = field.copy(), values.reshape(*widths.shape, *field.shape[2:])
    result[cells] = dg_fields.project(means, degree)
    return result
