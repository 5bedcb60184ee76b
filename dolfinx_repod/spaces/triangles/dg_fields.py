"""Discontinuous fields on a mesh: the DG space, equation (4) of Taddei and Zhang (2020).

A field is an array c of shape (cells, size, ...), and in cell K it is u = Σ_k c[K, k] ψ_k. The
paper's basis is nodal. Our ψ_k are orthonormal for the mean over a cell (see `triangle`), so the L²
product of their equation (5) is diagonal: (u, v) = Σ_K |K| Σ_k u[K, k] v[K, k].
"""

import numpy as np

from ...types import Array
from . import triangle
from .mesh import Mesh
from .mesh_lines import join_points


def degree_of(field: Array) -> int:
    """The polynomial degree p, from size = (p + 1)(p + 2)/2."""
    return round((np.sqrt(8 * field.shape[1] + 1) - 3) / 2)


def apply_in_cells(matrix: Array, field: Array) -> Array:
    """`matrix` (m, k) applied to `field` (cells, k, ...): (cells, m, ...)."""
    flat = matrix @ field.reshape(*field.shape[:2], -1)
    return flat.reshape(len(field), len(matrix), *field.shape[2:])


def evaluate_local(field: Array, local: Array) -> Array:
    """Values at the same local points (n, 2) of every cell: (cells, n, ...)."""
    return apply_in_cells(triangle.basis(degree_of(field), local), field)


def project(values: Array, degree: int) -> Array:
    """The L² projection of `values` (cells, n, ...) given at `triangle.cell_rule(degree)`."""
    local, weights = triangle.cell_rule(degree)
    return apply_in_cells(weights * triangle.basis(degree, local).T, values)


def interpolate(values: Array, degree: int) -> Array:
    """The field with `values` (cells, n, ...) at `triangle.nodes(degree)`."""
    return apply_in_cells(triangle.from_nodes(degree), values)


def make_continuous(mesh: Mesh, field: Array) -> Array:
    """The field with its values at each Lagrange node averaged over the cells that meet there."""
    degree = degree_of(field)
    local = triangle.nodes(degree)
    node, first = mesh.number_nodes(degree, local)
    if mesh.periodic:
        node = join_points(mesh.positions(local).reshape(-1, 2)[first], mesh.periodic)[node]
    count = np.bincount(node)
    values = evaluate_local(field, local).reshape(len(node), -1)
    sums = np.zeros((len(count), values.shape[1]))
    np.add.at(sums, node, values)
    return interpolate((sums / count[:, None])[node].reshape(field.shape), degree)


def mass_diagonal(mesh: Mesh, field: Array) -> Array:
    """The diagonal of the mass matrix for fields shaped like `field`, flat."""
    return np.repeat(mesh.shares, field[0].size)
