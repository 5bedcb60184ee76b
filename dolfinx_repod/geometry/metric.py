"""Recovered Hessians, and the metric whose unit triangles minimise the L² interpolation error.

For a Hessian H, with |H| the matrix of the same eigenvectors and absolute eigenvalues, that is

    M = c det(|H|)^(-1/6) |H|    (Loseille and Alauzet 2011, for L² in two dimensions).

An eigenvalue λ of M asks for the length 1/√λ. A unit triangle has the area √3/4 in the metric, so c
is iterated until ∫ √det M = cells · √3/4. Taddei and Zhang (2020) have no such step.
"""

import numpy as np
import scipy.sparse

from ..types import Array
from .mesh import Mesh

SHORTEST = 1e-5
"""No cell is asked to be smaller than this in any direction."""
_LARGEST_ASPECT, _THIN_ASPECT = 300.0, 6.0
"""The largest aspect ratio of any cell, and of a very thin one. Longer cells save unknowns along a
straight front, and fit worse where it bends or moves."""
_LEAST_CURVATURE = 1e-8
"""A floor on the eigenvalues of |H|, so that the metric exists where a field is linear."""
_SCALING_STEPS = 30
"""The bounds on the lengths make the number of cells nonlinear in c, so c takes several steps."""


def build_vertex_average(mesh: Mesh) -> scipy.sparse.csr_array:
    """The matrix that averages values on cells to the vertices, by area and across joined sides."""
    cell, vertex = np.repeat(np.arange(len(mesh)), 3), mesh.joined[mesh.cells.ravel()]
    weights = mesh.areas[cell] / np.bincount(vertex, mesh.areas[cell])[vertex]
    return scipy.sparse.csr_array((weights, (vertex, cell)))[mesh.joined]


def recover_hessian(mesh: Mesh, values: Array) -> Array:
    """Σ |H| over the columns of `values` (vertices, k): (vertices, 2, 2).

    H is recovered by taking the gradient in each cell and averaging it to the vertices, twice.
    """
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
    """The metric (vertices, 2, 2) for `hessians` of that shape, in which `cells` fill the square.

    No cell is longer than `longest`, so that smooth regions keep a few. Only a cell that is short
    as well, as where fronts meet, may be thinner than `thinnest`.
    """
    values, vectors = np.linalg.eigh(hessians)
    values = np.maximum(values, values[:, 1:] / _LARGEST_ASPECT**2 + _LEAST_CURVATURE)
    # L¹ would take the power 1/4, but the error made at a shock or a corner spreads downstream.
    values /= values.prod(axis=1, keepdims=True) ** (1 / 6)
    shares = np.bincount(mesh.cells.ravel(), np.repeat(mesh.areas / 3, 3))
    scale = 1.0
    for _ in range(_SCALING_STEPS):
        bounded = np.clip(scale * values, longest**-2, SHORTEST**-2)
        bounded = np.minimum(bounded, np.maximum(thinnest**-2, _THIN_ASPECT**2 * bounded[:, :1]))
        scale *= cells * np.sqrt(3) / 4 / (shares @ np.sqrt(bounded.prod(axis=1)))
    return (vectors * bounded[:, None]) @ vectors.swapaxes(1, 2)
