"""The Riesz map: from a residual to the function that represents it in an inner product.

For the product's matrix Y it is R ↦ Y⁻¹ R, the operator that Taddei and Zhang (2020) define after
their equation (5). Y is positive definite, so it is factorised once and without pivoting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...types import Array

if TYPE_CHECKING:
    from scipy.sparse import sparray


def factorise_riesz_map(product: Array | sparray) -> Callable[[Array], Array]:
    """A function that applies the inverse of a symmetric positive `product` to each field.

    Its argument's rows are those of `product`, each repeated for every field.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    factors = splu(csc_matrix(product), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return lambda duals: factors.solve(duals.reshape(product.shape[0], -1)).reshape(duals.shape)
