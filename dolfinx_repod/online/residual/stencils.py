"""The linear parts of the DG scheme on some cells of a mesh: traces, test weights and BR2.

The diffusion form is equation (13) of Taddei and Zhang (2020), whose printed sign is reversed here
so that it diffuses. With a diagonal tensor A, and the mean {·} and jump [·] of their equation (41)
on each interior facet F with normal n, the second scheme of Bassi and Rebay (BR2) is

    Σ_K ∫_K ε A∇u·∇v - Σ_F ∫_F ({ε A∇u}·n [v] + {ε A∇v}·n [u])
                     + Σ_F Σ_{K at F} (η/4) ε_K (n·A n) ∫_K r_K([u]) r_K([v]).

The lifting r_K(w) is the polynomial on K with ∫_K r_K(w) q = ∫_F w q for all polynomials q of the
scheme's degree; compare their equation (43). The form does not depend on the map.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse

from ...spaces.triangles import triangle
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from .terms import PENALTY


@cache
def lifting_trace(degree: int) -> Array:
    """L with ∫_K r(w) r(v) = |F|²/|K| wᵀ L v, for values w and v at the facet's points.

    The facet's Legendre polynomial of degree k is an eigenfunction of the lifting's trace, with the
    eigenvalue size - k(k + 1)/2. Legendre's operator supplies the k(k + 1).
    """
    along, weights = triangle.facet_rule(degree)
    s = 2 * along - 1
    powers = np.vander(s, increasing=True)
    derivatives = (np.roll(powers, 1, axis=1) * np.arange(degree + 1)) @ np.linalg.inv(powers)
    legendre_stiffness = derivatives.T @ ((weights * (1 - s**2))[:, None] * derivatives)
    return triangle.size(degree) * np.diag(weights) - legendre_stiffness / 2


@dataclass(frozen=True, eq=False)
class Facets:
    """Facet `facet` of each `cell`, with points running anticlockwise, or the other way."""

    mesh: Mesh
    degree: int
    cell: Array
    facet: Array
    reverse: bool = False

    @property
    def local(self) -> Array:
        return triangle.facet_points(self.degree)[:, :: -1 if self.reverse else 1]

    @property
    def values(self) -> Array:
        """The basis at the facets' points: (facets, points, size)."""
        return triangle.basis(self.degree, self.local)[self.facet]

    @property
    def normals(self) -> Array:
        """The outward normals (facets, 2), each as long as its facet."""
        return self.mesh.edges[self.cell, self.facet][:, ::-1] * [1, -1]

    @property
    def twins(self) -> Facets:
        """The same facets and points, seen from the neighbouring cells."""
        cell, facet = np.divmod(self.mesh.twins[self.cell, self.facet], 3)
        return Facets(self.mesh, self.degree, cell, facet, reverse=True)

    @property
    def gradients(self) -> Array:
        """The gradient of the basis at the facets' points: (facets, points, size, 2)."""
        derivatives = triangle.basis_gradient(self.degree, self.local)[self.facet]
        return derivatives @ self.mesh.inverse_jacobians[self.cell, None]

    def stresses(self, tensor: Array) -> Array:
        """(tensor ∇v) · normals for the basis v: (facets, points, size)."""
        inverse = self.mesh.inverse_jacobians[self.cell]
        direction = np.einsum("flj,fj->fl", inverse, tensor * self.normals)
        derivatives = triangle.basis_gradient(self.degree, self.local)[self.facet]
        return np.einsum("fqkl,fl->fqk", derivatives, direction)

    def penalties(self, tensor: Array) -> Array:
        """BR2's penalty on a jump, lifted into the facet's own cell: (facets, points, points)."""
        weight = PENALTY * (tensor * self.normals**2).sum(axis=1) / self.mesh.areas[self.cell]
        return weight[:, None, None] * lifting_trace(self.degree)


def facets_of(mesh: Mesh, degree: int, cells: Array, side: int) -> tuple[Array, Facets]:
    """The facets of `cells` on a side (-1 for inside), and each one's position in `cells`."""
    owner, facet = np.nonzero(mesh.sides[cells] == side)
    return owner, Facets(mesh, degree, cells[owner], facet)


def cell_gradients(mesh: Mesh, degree: int, cells: Array) -> Array:
    """The gradient of the basis at the cells' points: (cells, points, size, 2)."""
    derivatives = triangle.basis_gradient(degree, triangle.cell_rule(degree)[0])
    return derivatives @ mesh.inverse_jacobians[cells, None]


def diffusion_stencil(
    mesh: Mesh, degree: int, cells: Array, tensor: Array, continuous: bool = False
) -> tuple[Array, Array, scipy.sparse.csr_array]:
    """BR2 for one field, with no flux through the sides, split by viscosity.

    Returns `owner`, `source` and a matrix with a block of rows for each pair of them. The block,
    times the viscosity of cell `source`, adds to the residual of `cells[owner]`. Between
    `continuous` spaces the facet terms cancel, and are left out.
    """
    size, index = triangle.size(degree), np.arange(len(cells))
    gradients = cell_gradients(mesh, degree, cells)
    weights = mesh.areas[cells, None] * triangle.cell_rule(degree)[1]
    stiffness = np.einsum(
        "cq,cqkd,cqld->ckl", weights, gradients * tensor, gradients, optimize=True
    )
    blocks, owners, sources = [(index, cells, stiffness)], index, cells
    if not continuous:
        owner, near = facets_of(mesh, degree, cells, -1)
        far, pair = near.twins, len(cells) + np.arange(len(owner))
        half = triangle.facet_rule(degree)[1][:, None] / 2
        v, w = near.values, far.values
        test, stress = (half * v).swapaxes(1, 2), near.stresses(tensor)
        near_jump = (near.penalties(tensor) @ v / 4 - half * stress).swapaxes(1, 2)
        far_jump = (far.penalties(tensor) @ v / 4).swapaxes(1, 2)
        blocks += [
            (owner, near.cell, near_jump @ v - test @ stress),
            (owner, far.cell, -near_jump @ w),
            (pair, near.cell, far_jump @ v),
            (pair, far.cell, test @ far.stresses(tensor) - far_jump @ w),
        ]
        owners, sources = np.concatenate([index, owner]), np.concatenate([cells, far.cell])
    rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
    i, j = np.indices((size, size))
    at = ((size * rows[:, None, None] + i).ravel(), (size * columns[:, None, None] + j).ravel())
    shape = (size * len(owners), size * len(mesh))
    return owners, sources, scipy.sparse.csr_array((entries.ravel(), at), shape=shape)


def h1_product(mesh: Mesh, degree: int, tensor: Array) -> scipy.sparse.csc_array:
    """The broken H¹ product of one field, equation (5): mass plus BR2 with the `tensor` (2,)."""
    size = triangle.size(degree)
    owners, sources, stencil = diffusion_stencil(mesh, degree, np.arange(len(mesh)), tensor)
    rows = (size * owners[:, None] + np.arange(size)).ravel()
    weights = np.repeat(1 / mesh.density[sources], size)  # so the dual weighs as the norms do
    gather = scipy.sparse.csr_array((weights, (rows, np.arange(len(rows)))))
    return scipy.sparse.csc_array(
        gather @ stencil + scipy.sparse.diags(np.repeat(mesh.areas, size))
    )
