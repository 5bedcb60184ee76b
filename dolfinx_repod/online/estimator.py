"""The error estimate of a query, at a cost that does not depend on the mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..numerics.types import Array, Tree
from .residual import Residual
from .space import Space
from .terms import Terms


def combined(first: Array | float, second: Array | float) -> Array:
    """Two L¹ errors together: as they overlap in part, between their hypotenuse and their sum."""
    return np.asarray(first**1.5 + second**1.5) ** (2 / 3)


@dataclass(frozen=True, eq=False)
class Estimator:
    """`errors` (n,) measured at `points` (n, P) of the unit box, plus a multiple of a residual.

    The `residual` has test functions and cells of its own. `gains` turn its norm into the error
    against the full model, for a projected and for a regressed solution.
    """

    points: Array
    errors: Array
    residual: Residual | None = None
    gains: tuple[float, float] = (1.0, 1.0)

    def measured(self, unit: Array) -> Array:
        """The measured errors, averaged by inverse distance, and growing outside the box."""
        squares = np.zeros((len(unit), len(self.points)))
        for column in range(unit.shape[1]):
            squares += (unit[:, column, None] - self.points[:, column]) ** 2
        weights = 1 / (squares + 0.01) ** 2
        outside = np.linalg.norm(unit - unit.clip(0, 1), axis=1)
        mean = np.exp(weights @ np.log(self.errors + 1e-300) / weights.sum(axis=1))
        return mean * (1 + 5 * outside) ** (2 if self.residual is None else 1)

    def residual_norms(self, mu: Array, alpha: Array, a: Array) -> Array:
        norms = np.zeros(len(mu))
        if self.residual is not None:
            for start in range(0, len(mu), self.residual.chunk):
                rows = slice(start, start + self.residual.chunk)
                values = self.residual.at(mu[rows], a[rows])(alpha[rows])
                norms[rows] = np.linalg.norm(values, axis=1)
        return np.where(np.isnan(norms), np.inf, norms)

    def __call__(self, mu: Array, unit: Array, alpha: Array, a: Array, regressed: bool) -> Array:
        with np.errstate(all="ignore"):
            reduction = self.gains[regressed] * self.residual_norms(mu, alpha, a)
        blocks = np.array_split(unit, 1 + len(unit) // 8192)
        return combined(np.concatenate([self.measured(block) for block in blocks]), reduction)

    def to_tree(self) -> Tree:
        tree: Tree = {"points": self.points, "errors": self.errors, "gains": np.array(self.gains)}
        if self.residual is not None:
            tree["residual"] = self.residual.to_tree()
        return tree

    @classmethod
    def from_tree(cls, tree: Tree, terms: Terms | None, space: Space, parameters: int) -> Estimator:
        points, errors = tree["points"], tree["errors"]
        if points.shape != (len(errors), parameters) or errors.ndim != 1 or not errors.min() >= 0:
            raise InputError("the error estimate's arrays have the wrong shape or sign")
        residual = None
        if terms is not None and "residual" in tree:
            counts = (space.degree, space.modes.shape[-1], len(space.map_modes))
            residual = Residual.from_tree(tree["residual"], terms, *counts)
        projected, regressed = map(float, tree["gains"])
        return cls(points, errors, residual, (projected, regressed))
