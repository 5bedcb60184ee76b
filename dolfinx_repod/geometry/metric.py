"""Recovered Hessians, and the metric whose unit triangles minimise the L² interpolation error."""

import numpy as np
import scipy.sparse

from ..types import Array
from .mesh import Mesh

SHORTEST = 1e-5
"""No cell is asked to be smaller than this in any direction."""
_STRETCH, _STUBBY = 300.0, 6.0


def build_vertex_average(mesh: Mesh) -> scipy.sparse.csr_array:
    """The matrix that averages values on cells to the vertices, by area."""
    cell = np.repeat(np.arange(len(mesh)), 3)
    weights = (
        mesh.areas[cell] / np.bincount(mesh.cells.ravel(), mesh.areas[cell])[mesh.cells.ravel()]
    )
    return scipy.sparse.csr_array((weights, (mesh.cells.ravel(), cell)))


def recover_hessian(mesh: Mesh, values: Array) -> Array:
    """Σ |H| over the columns of `values` (vertices, k), by averaging gradients twice."""
    average = build_vertex_average(mesh)

    def gradient(nodal: Array) -> Array:
        rises = nodal[mesh.cells[:, 1:]] - nodal[mesh.cells[:, :1]]
        return average @ (mesh.inverse_jacobians.swapaxes(1, 2) @ rises).reshape(len(mesh), -1)

    second = gradient(gradient(values)).reshape(len(values), 2, 2, -1)
    a, b, c = second[:, 0, 0], (second[:, 0, 1] + second[:, 1, 0]) / 2, second[:, 1, 1]
    # |H| = √(H²), which has a closed form in two dimensions.
    product = np.abs(a * c - b * b)
    trace = np.sqrt(a * a + 2 * b * b + c * c + 2 * product) + 1e-30
    entries = [a * a + b * b + product, b * (a + c), b * (a + c), c * c + b * b + product]
    return (np.array(entries) / trace).sum(axis=-1).T.reshape(-1, 2, 2)


def build_metric(
    mesh: Mesh, hessians: Array, cells: float, longest: float = 0.25, thinnest: float = SHORTEST
) -> Array:
    """|H| det|H|^(-1/6), bounded, and scaled so that `cells` unit triangles fill the square.

    Only a cell that is short as well, as where fronts meet, may be thinner than `thinnest`.
    """
    values, vectors = np.linalg.eigh(hessians)
    values = np.maximum(values, values[:, 1:] / _STRETCH**2 + 1e-8)
    # L¹ would take the power 1/4, but the error made at a shock or a corner spreads downstream.
    values /= values.prod(axis=1, keepdims=True) ** (1 / 6)
    shares = np.bincount(mesh.cells.ravel(), np.repeat(mesh.areas / 3, 3))
    scale = 1.0
    for _ in range(30):
        bounded = np.clip(scale * values, longest**-2, SHORTEST**-2)
        bounded = np.minimum(bounded, np.maximum(thinnest**-2, _STUBBY**2 * bounded[:, :1]))
        scale *= cells * np.sqrt(3) / 4 / (shares @ np.sqrt(bounded.prod(axis=1)))
    return (vectors * bounded[:, None]) @ vectors.swapaxes(1, 2)
