"""A DG field at any points, by the plainest way."""

import numpy as np

from dolfinx_repod.spaces.triangles import triangle
from dolfinx_repod.spaces.triangles.dg_fields import degree_of


def evaluate_points(mesh, field, points):
    """Values at any `points` (..., 2) of the unit square."""
    x, y = np.clip(points.reshape(-1, 2), 0, 1).T
    cell, r, s = mesh.locate(x, y)
    shapes = triangle.basis(degree_of(field), np.column_stack([r, s]))
    values = np.einsum("pk,pk...->p...", shapes, field[cell])
    return values.reshape(*points.shape[:-1], *field.shape[2:])
