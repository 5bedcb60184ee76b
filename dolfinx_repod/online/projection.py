"""The online solve: minimise the reduced residual over the solution, and perhaps the map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..numerics.maps import determinants
from ..numerics.regression import Regression
from ..numerics.types import Array, Tree
from .dual import DualResidual
from .gauss_newton import CHORD_STEPS, FAILED, Objective, Restriction, chord, gauss_newton
from .residual import Residual
from .space import Space
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Projection:
    """A `residual` and how to minimise it.

    `sizes` (N + M,) is the relative L¹ change that a unit of each coefficient makes, so the
    `tolerance` on a step is an error. `inverse` regresses the pseudo-inverse, N · (J + N).
    `springs` (N,), or (N + M,) if trained for a joint solve, tie the coefficients to their first
    guess: each adds a row to the residual.
    """

    residual: Residual | DualResidual
    sizes: Array
    tolerance: float
    springs: Array
    inverse: Regression | None = None

    def solve(
        self, mu: Array, unit: Array, a: Array, start: Array, precision: float | None = None
    ) -> tuple[Array, Array]:
        """The coefficients and the steps taken, from `start` (n, N or fewer modes)."""
        modes, count = len(self.sizes) - a.shape[1], start.shape[1]
        sizes, tolerance = self.sizes[:count], precision or self.tolerance

        def objective(rows: Array) -> Objective:
            query: Objective = self.residual.at(mu[rows], a[rows])
            query = query if count == modes else _Leading(query, modes)
            return _Tied(query, start[rows], self.springs[:count])

        if self.inverse is None or precision or count < modes:
            return gauss_newton(_remembering(objective), start, sizes, tolerance)
        inverses = self.inverse(unit).reshape(len(mu), modes, -1)
        alpha, steps = chord(_remembering(objective), inverses, start, sizes, tolerance)
        if steps.min() == FAILED:
            left = np.flatnonzero(steps == FAILED)
            exact = _remembering(lambda rows: objective(left[rows]))
            alpha[left], more = gauss_newton(exact, start[left], sizes, tolerance)
            steps[left] = np.where(more == FAILED, FAILED, CHORD_STEPS + more)
        return alpha, steps

    def solve_jointly(
        self, mu: Array, a: Array, start: Array, watched: Array, precision: float | None = None
    ) -> tuple[Array, Array, Array]:
        """The solution's coefficients, the map's, and the steps taken. No step folds `watched`."""
        if len(self.springs) < len(self.sizes):
            raise InputError("method='joint' needs a model that was trained with joint=True")
        modes, count = len(self.sizes) - a.shape[1], start.shape[1]
        free, guess = np.r_[:count, modes : len(self.sizes)], np.hstack([start, a])

        def objective(rows: Array) -> Objective:
            joint = _Joint(self.residual, mu[rows], watched, free, modes)
            return _Tied(joint, guess[rows], self.springs[free])

        both, steps = gauss_newton(objective, guess, self.sizes[free], precision or self.tolerance)
        return both[:, :count], both[:, count:], steps

    def to_tree(self) -> Tree:
        tree: Tree = {"sizes": self.sizes, "tolerance": self.tolerance, "springs": self.springs}
        if isinstance(self.residual, DualResidual):
            tree["norm"] = self.residual.norm
        else:
            tree["residual"] = self.residual.to_tree()
        if self.inverse is not None:
            tree["inverse"] = self.inverse.to_tree()
        return tree

    @classmethod
    def from_tree(cls, tree: Tree, terms: Terms, space: Space, parameters: int) -> Projection:
        modes, maps = space.modes.shape[-1], len(space.map_modes)
        sizes, springs = tree["sizes"], tree["springs"]
        if sizes.shape != (modes + maps,) or springs.shape not in ((modes,), sizes.shape):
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
        return cls(residual, sizes, float(tree["tolerance"]), springs, inverse)


def _remembering(objective: Callable[[Array], Objective]) -> Restriction:
    """Keeps what does not depend on the state for as long as the same rows are asked for."""
    last: dict[bytes, Objective] = {}

    def restrict(rows: Array) -> Objective:
        key = rows.tobytes()
        if key not in last:
            last.clear()
            last[key] = objective(rows)
        return last[key]

    return restrict


def padded(alpha: Array, modes: int) -> Array:
    return (
        alpha if alpha.shape[1] == modes else np.pad(alpha, ((0, 0), (0, modes - alpha.shape[1])))
    )


@dataclass(frozen=True)
class _Leading:
    """An objective of `modes` coefficients, with the later ones held at zero."""

    whole: Objective
    modes: int

    def __call__(self, alpha: Array) -> Array:
        return self.whole(padded(alpha, self.modes))

    def linearised(self, alpha: Array) -> tuple[Array, Array]:
        values, slopes = self.whole.linearised(padded(alpha, self.modes))
        return values, slopes[..., : alpha.shape[1]]


@dataclass(frozen=True)
class _Tied:
    """An objective with a spring from each unknown to its `anchor`."""

    free: Objective
    anchor: Array
    springs: Array

    def __call__(self, unknowns: Array) -> Array:
        return np.concatenate(
            [self.free(unknowns), self.springs * (unknowns - self.anchor)], axis=1
        )

    def linearised(self, unknowns: Array) -> tuple[Array, Array]:
        values, slopes = self.free.linearised(unknowns)
        springs = np.broadcast_to(np.diag(self.springs), (len(values), *self.springs.shape * 2))
        pull = self.springs * (unknowns - self.anchor)
        return np.concatenate([values, pull], axis=1), np.concatenate([slopes, springs], axis=1)


@dataclass(frozen=True)
class _Joint:
    """The residual of the `free` ones of (α, a); infinite where the map nearly folds."""

    residual: Residual | DualResidual
    mu: Array
    watched: Array
    free: Array
    modes: int

    def _split(self, both: Array) -> tuple[Array, Array]:
        alpha, a = np.split(both, [both.shape[1] - self.watched.shape[-1]], axis=1)
        return padded(alpha, self.modes), a

    def __call__(self, both: Array) -> Array:
        alpha, a = self._split(both)
        values = self.residual.at(self.mu, a)(alpha)
        values[determinants(self.watched, a).min(axis=0) < 0.02] = np.inf
        return values

    def linearised(self, both: Array) -> tuple[Array, Array]:
        alpha, a = self._split(both)
        values, slopes = self.residual.at(self.mu, a).linearised(alpha, with_map=True)
        return values, slopes[..., self.free]
