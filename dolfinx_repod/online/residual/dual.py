"""The whole DG residual, measured in the dual of the broken H¹ norm.

The minimum-residual model, equation (30) of Taddei and Zhang (2020), minimises ‖R‖² = Rᵀ Y⁻¹ R,
where Y is the H¹ product of their equation (5). Gauss-Newton needs only the inner products of R and
the columns of its Jacobian J. So we hand it a small square matrix B = [r j] in their place:

    Bᵀ B = [R J]ᵀ Y⁻¹ [R J].
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...rounding import TINY
from ...spaces.triangles.space import TriangleSpace
from ...types import Array
from .reduced import BoundResidual, Residual
from .riesz import factorise_riesz_map
from .terms import Terms

if TYPE_CHECKING:
    from scipy.sparse import sparray


@dataclass(frozen=True, eq=False)
class DualResidual:
    """Stands in for a `Residual` that is tested against every DG function.

    `norm` (2 + D,) weighs the two derivatives, and then the fields. The tables are built on first
    use, and SciPy's sparse matrices are imported then, so a hyper-reduced model loads without them.
    """

    terms: Terms
    space: TriangleSpace
    norm: Array
    chunk = 1

    @property
    def cells(self) -> Array:
        return np.arange(len(self.space.mesh))

    @cached_property
    def whole(self) -> Residual:
        from .assembly import assemble

        return assemble(self.terms, self.space, None)

    @cached_property
    def product(self) -> sparray:
        from scipy.sparse import diags, kron

        from .stencils import h1_product

        product = h1_product(self.space.mesh, self.space.degree, self.norm[:2])
        weights = self.norm[2:]
        return product if np.all(weights == 1) else kron(product, diags(weights**-2.0), "csc")

    @cached_property
    def riesz(self) -> Callable[[Array], Array]:
        return factorise_riesz_map(self.product)

    def at(self, mu: Array, a: Array) -> BoundDualResidual:
        return BoundDualResidual(self.whole.at(mu, a), self.riesz)


@dataclass(frozen=True)
class BoundDualResidual:
    """The dual residual for fixed parameters and maps, as a function of α (n, N)."""

    query: BoundResidual
    riesz: Callable[[Array], Array]

    def __call__(self, alpha: Array) -> Array:
        """The dual norm of the residual: (n, 1)."""
        duals = self.query(alpha).T
        return np.sqrt(np.abs((duals * self.riesz(duals)).sum(axis=0)))[:, None]

    def linearise(self, alpha: Array, with_map: bool = False) -> tuple[Array, Array]:
        """B as a residual (n, 1 + K) and a Jacobian (n, 1 + K, K); K is N, or N + M `with_map`.

        The Gram matrix is scaled to a unit diagonal first, so that a small residual keeps its
        digits.
        """
        values, jacobian = self.query.linearise(alpha, with_map)
        both = np.concatenate([values[..., None], jacobian], axis=-1)
        grams = np.array([duals.T @ self.riesz(duals) for duals in both])
        bad = ~np.isfinite(grams).all(axis=(1, 2))
        grams[bad] = np.eye(grams.shape[1])
        norms = np.sqrt(np.einsum("nkk->nk", grams) + TINY)[:, None]
        squares, vectors = np.linalg.eigh(grams / norms / norms.swapaxes(1, 2))
        roots = np.sqrt(np.abs(squares))[..., None] * vectors.swapaxes(1, 2) * norms
        roots[bad] = np.nan
        return roots[..., 0], roots[..., 1:]
