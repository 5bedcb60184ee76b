"""The online solve: minimise the reduced residual over the solution, and perhaps the map.

For the regressed map coefficients â(μ), and from the regressed guess α̂(μ), it solves

    min over α of  ‖r(α, â, μ)‖² + Σₙ wₙ² (αₙ - α̂ₙ)².

With w = 0 this is (32b) of Taddei and Zhang (2020), as Algorithm 4 solves it. The Tikhonov term is
ours, and reduction/hyperreduction.py chooses its weights. So is the joint solve, which minimises
over (α, a) and ties both to their guesses.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parameters.regression import Regression
from ..spaces.triangles.space import TriangleSpace
from ..types import Array, Tree
from .folds import NEAR_FOLD, find_least_determinants
from .gauss_newton import CHORD_STEPS, FAILED, Objective, Restriction, chord, gauss_newton
from .residual.dual import DualResidual
from .residual.reduced import Residual
from .residual.terms import Terms


@dataclass(frozen=True, eq=False)
class Projection:
    """A `residual` and how to minimise it.

    `sizes` (N + M,) is the relative L¹ change that a unit of each coefficient makes, so the
    `tolerance` on a step is an error. `inverse` regresses the pseudo-inverse, N · (J + N).
    `tikhonov_weights` (N,), or (N + M,) if trained for a joint solve, tie the coefficients to
    their first guess: each adds a row to the residual.
    """

    residual: Residual | DualResidual
    sizes: Array
    tolerance: float
    tikhonov_weights: Array
    inverse: Regression | None = None

    @property
    def is_joint(self) -> bool:
        """Whether it was trained to solve for the map too."""
        return len(self.tikhonov_weights) == len(self.sizes)

    def solve(
        self, mu: Array, unit: Array, a: Array, start: Array, precision: float | None = None
    ) -> tuple[Array, Array]:
        """The coefficients and the steps taken, from `start` (n, N or fewer modes)."""
        modes, count = len(self.sizes) - a.shape[1], start.shape[1]
        sizes, tolerance = self.sizes[:count], precision or self.tolerance

        def objective(rows: Array) -> Objective:
            query: Objective = self.residual.at(mu[rows], a[rows])
            query = query if count == modes else _Truncated(query, modes)
            return _Regularised(query, start[rows], self.tikhonov_weights[:count])

        if self.inverse is None or precision or count < modes:
            return gauss_newton(_cache_last(objective), start, sizes, tolerance)
        inverses = self.inverse(unit).reshape(len(mu), modes, -1)
        alpha, steps = chord(_cache_last(objective), inverses, start, sizes, tolerance)
        if steps.min() == FAILED:
            left = np.flatnonzero(steps == FAILED)
            exact = _cache_last(lambda rows: objective(left[rows]))
            alpha[left], more = gauss_newton(exact, start[left], sizes, tolerance)
            steps[left] = np.where(more == FAILED, FAILED, CHORD_STEPS + more)
        return alpha, steps

    def solve_jointly(
        self,
        mu: Array,
        a: Array,
        start: Array,
        fold_gradients: Array,
        precision: float | None = None,
    ) -> tuple[Array, Array, Array]:
        """The solution's coefficients, the map's, and the steps taken. No step folds the map."""
        if not self.is_joint:
            raise InputError("method='joint' needs a model that was trained with joint=True")
        modes, count = len(self.sizes) - a.shape[1], start.shape[1]
        free, guess = np.r_[:count, modes : len(self.sizes)], np.hstack([start, a])

        def objective(rows: Array) -> Objective:
            joint = _Joint(self.residual, mu[rows], fold_gradients, free, modes)
            return _Regularised(joint, guess[rows], self.tikhonov_weights[free])

        both, steps = gauss_newton(objective, guess, self.sizes[free], precision or self.tolerance)
        return both[:, :count], both[:, count:], steps

    def to_tree(self) -> Tree:
        tree: Tree = {
            "sizes": self.sizes,
            "tolerance": self.tolerance,
            "springs": self.tikhonov_weights,
        }
        if isinstance(self.residual, DualResidual):
            tree["norm"] = self.residual.norm
        else:
            tree["residual"] = self.residual.to_tree()
        if self.inverse is not None:
            tree["inverse"] = self.inverse.to_tree()
        return tree

    @classmethod
    def from_tree(
        cls, tree: Tree, terms: Terms, space: TriangleSpace, parameters: int
    ) -> Projection:
        modes, maps = space.modes.shape[-1], len(space.map_modes)
        sizes, tikhonov_weights = tree["sizes"], tree["springs"]
        if sizes.shape != (modes + maps,) or tikhonov_weights.shape not in ((modes,), sizes.shape):
            raise InputError("the projection's arrays do not fit the modes")
        residual: Residual | DualResidual
        inverse = None
        if "norm" in tree:
            residual = DualResidual(terms, space, tree["norm"].reshape(2 + terms.fields))
        else:
            residual = Residual.from_tree(tree["residual"], terms, space.degree, modes, maps)
            if "inverse" in tree:
                inverse = Regression.from_tree(
                    tree["inverse"], parameters, modes * (residual.size + modes)
                )
        return cls(residual, sizes, float(tree["tolerance"]), tikhonov_weights, inverse)


def _cache_last(objective: Callable[[Array], Objective]) -> Restriction:
    """`objective`, remembering its last result: binding rows to their μ and map is costly."""
    last: dict[bytes, Objective] = {}

    def restrict(rows: Array) -> Objective:
        key = rows.tobytes()
        if key not in last:
            last.clear()
            last[key] = objective(rows)
        return last[key]

    return restrict


def pad_coefficients(alpha: Array, modes: int) -> Array:
    """`alpha` (n, k) with zeros for the modes left out: (n, modes)."""
    return (
        alpha if alpha.shape[1] == modes else np.pad(alpha, ((0, 0), (0, modes - alpha.shape[1])))
    )


@dataclass(frozen=True)
class _Truncated:
    """An objective of `modes` coefficients, with the later ones held at zero."""

    whole: Objective
    modes: int

    def __call__(self, alpha: Array) -> Array:
        return self.whole(pad_coefficients(alpha, self.modes))

    def linearise(self, alpha: Array) -> tuple[Array, Array]:
        values, jacobian = self.whole.linearise(pad_coefficients(alpha, self.modes))
        return values, jacobian[..., : alpha.shape[1]]


@dataclass(frozen=True)
class _Regularised:
    """An objective with a Tikhonov term that ties each unknown to its `anchor`."""

    free: Objective
    anchor: Array
    tikhonov_weights: Array

    def __call__(self, unknowns: Array) -> Array:
        return np.concatenate(
            [self.free(unknowns), self.tikhonov_weights * (unknowns - self.anchor)], axis=1
        )

    def linearise(self, unknowns: Array) -> tuple[Array, Array]:
        values, jacobian = self.free.linearise(unknowns)
        tikhonov_weights = np.broadcast_to(
            np.diag(self.tikhonov_weights), (len(values), *self.tikhonov_weights.shape * 2)
        )
        penalty = self.tikhonov_weights * (unknowns - self.anchor)
        return np.concatenate([values, penalty], axis=1), np.concatenate(
            [jacobian, tikhonov_weights], axis=1
        )


@dataclass(frozen=True)
class _Joint:
    """The residual of the `free` ones of (α, a); infinite where the map nearly folds."""

    residual: Residual | DualResidual
    mu: Array
    fold_gradients: Array
    free: Array
    modes: int

    def _split(self, both: Array) -> tuple[Array, Array]:
        alpha, a = np.split(both, [both.shape[1] - self.fold_gradients.shape[-1]], axis=1)
        return pad_coefficients(alpha, self.modes), a

    def __call__(self, both: Array) -> Array:
        alpha, a = self._split(both)
        values = self.residual.at(self.mu, a)(alpha)
        values[find_least_determinants(self.fold_gradients, a) < NEAR_FOLD] = np.inf
        return values

    def linearise(self, both: Array) -> tuple[Array, Array]:
        alpha, a = self._split(both)
        values, jacobian = self.residual.at(self.mu, a).linearise(alpha, with_map=True)
        return values, jacobian[..., self.free]
