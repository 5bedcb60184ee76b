"""The whole DG residual, measured in the dual of the broken H¹ norm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.types import Array
from .residual import Query, Residual
from .space import Space
from .terms import Terms


def riesz_solver(product: Any) -> Callable[[Array], Array]:
    """A function that applies the inverse of a symmetric positive `product` to each field.

    Its argument's rows are those of `product`, each repeated for every field.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    factors = splu(csc_matrix(product), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return lambda duals: factors.solve(duals.reshape(product.shape[0], -1)).reshape(duals.shape)


@dataclass(frozen=True, eq=False)
class DualResidual:
    """Stands in for a `Residual` that is tested against every DG function.

    `norm` (2 + D,) weighs the two derivatives, and then the fields. The tables are built on first
    use, and SciPy's sparse matrices are imported then, so a hyper-reduced model loads without them.
    """

    terms: Terms
    space: Space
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
    def product(self) -> Any:
        from scipy.sparse import diags, kron

        from .stencils import h1_product

        product = h1_product(self.space.mesh, self.space.degree, self.norm[:2])
        weights = self.norm[2:]
        return product if np.all(weights == 1) else kron(product, diags(weights**-2.0), "csc")

    @cached_property
    def riesz(self) -> Callable[[Array], Array]:
        return riesz_solver(self.product)

    def at(self, mu: Array, a: Array) -> DualQuery:
        return DualQuery(self.whole.at(mu, a), self.riesz)


@dataclass(frozen=True)
class DualQuery:
    """Short residuals and Jacobians with the same inner products as the whole ones."""

    query: Query
    riesz: Callable[[Array], Array]

    def __call__(self, alpha: Array) -> Array:
        duals = self.query(alpha).T
        return np.sqrt(np.abs((duals * self.riesz(duals)).sum(axis=0)))[:, None]

    def linearised(self, alpha: Array, with_map: bool = False) -> tuple[Array, Array]:
        values, slopes = self.query.linearised(alpha, with_map)
        both = np.concatenate([values[..., None], slopes], axis=-1)
        grams = np.array([duals.T @ self.riesz(duals) for duals in both])
        bad = ~np.isfinite(grams).all(axis=(1, 2))
        grams[bad] = np.eye(grams.shape[1])
        norms = np.sqrt(np.einsum("nkk->nk", grams))[:, None] + 1e-150
        squares, vectors = np.linalg.eigh(grams / norms / norms.swapaxes(1, 2))
        roots = np.sqrt(np.abs(squares))[..., None] * vectors.swapaxes(1, 2) * norms
        roots[bad] = np.nan
        return roots[..., 0], roots[..., 1:]
