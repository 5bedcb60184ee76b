"""Everything that a trained model holds, and the way from parameters to coefficients.

The solution is (1) of Taddei and Zhang (2020), U_μ ≈ (Σₙ αₙ ζₙ) ∘ (id + Σₘ aₘ φₘ)⁻¹. As in
Algorithm 4, a query regresses a and a first α, and then corrects α by projection. We add a check of
the condition (18), det ∇Φ > 0, on every query.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError
from ..parameters.regression import Regression
from ..results.batch import SolutionBatch
from ..spaces.kinds import read_space
from ..spaces.protocol import Space
from ..spaces.triangles.space import TriangleSpace, require_triangles
from ..types import Array, Tree
from .estimator import Estimator
from .folds import find_least_determinants, stop_before_fold
from .gauss_newton import FAILED
from .projection import Projection, pad_coefficients
from .residual.terms import Terms

_REGRESSION_CHUNK = 1024
"""Rows regressed at once: enough to hide Python's overhead, and few enough to stay in the cache."""
BOX_SLACK = 1e-4
"""A point this close to the unit box counts as inside, as a difference step from its side does."""
_DIFFERENCE_STEP = 1e-5
"""In the unit box. Near the cube root of machine precision, it balances truncation and rounding."""
_CONVERGED = 1e-13
"""The precision of a solve whose error must be negligible after division by that step."""


class Coefficients(NamedTuple):
    """The solution's `alpha` (n, N), the map's `a` (n, M), the `steps`, and which `folded`."""

    alpha: Array
    a: Array
    steps: Array
    folded: Array

    @property
    def ok(self) -> Array:
        return (self.steps != FAILED) & ~self.folded


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A reduced `space` with regressions of its coefficients over the unit box.

    `fold_gradients` (points, d, d, M) holds the map modes' gradients where it is closest to a fold.
    `training` has the arrays "samples" (n, P), "coefficients" (n, N), "map_coefficients" (n, M),
    "eigenvalues" and "map_eigenvalues". `record` is what made the model, as JSON data.
    """

    problem: Problem
    space: Space
    state_fit: Regression
    map_fit: Regression
    fold_gradients: Array
    training: dict[str, Array]
    estimator: Estimator
    projection: Projection | None = None
    record: Tree = field(default_factory=dict)

    @cached_property
    def method(self) -> str:
        """The default: projection, unless there is none or training found another better."""
        chosen = self.record.get("method")
        if self.projection is None or chosen == "regression":
            return "regression"
        return "joint" if chosen == "joint" and self.projection.is_joint else "projection"

    @property
    def triangles(self) -> TriangleSpace:
        """The `space`, for work that needs a mesh."""
        return require_triangles(self.space)

    @cached_property
    def estimate_shares(self) -> dict[str, float]:
        """Each quantity's error over the worst field's. With no record, a field gets all of it."""
        return self.record.get("estimate_shares") or dict.fromkeys(self.problem.fields, 1.0)

    def build_members(self, alpha: Array, a: Array) -> SolutionBatch[Space]:
        return SolutionBatch(self.space, alpha, a)

    def estimate_errors(self, mu: Array, alpha: Array, a: Array, regressed: bool) -> Array:
        """The estimates (n,) for solutions with every mode."""
        return self.estimator(mu, self.problem.box.to_unit(mu), alpha, a, regressed)

    def solve_regular(self, mu: Array, method: str) -> SolutionBatch[Space] | None:
        """The members, if compiled code finds every row within the bounds and solves it."""
        return None

    def solve_coefficients(
        self, mu: Array, method: str, modes: int | None = None, precision: float | None = None
    ) -> Coefficients:
        """Solve for finite `mu` (n, P), in chunks that fit the cache."""
        projection = None if method == "regression" else self.projection
        chunk = _REGRESSION_CHUNK if projection is None else projection.residual.chunk
        with np.errstate(all="ignore"):
            parts = [
                self._solve_chunk(mu[start : start + chunk], projection, method, modes, precision)
                for start in range(0, len(mu), chunk)
            ]
        return parts[0] if len(parts) == 1 else Coefficients(*map(np.concatenate, zip(*parts)))

    def _solve_chunk(
        self,
        mu: Array,
        projection: Projection | None,
        method: str,
        modes: int | None,
        precision: float | None,
    ) -> Coefficients:
        unit = self.problem.box.to_unit(mu)
        a, alpha = self.map_fit(unit), self.state_fit(unit)[:, :modes]
        if self.problem.box.span is not None:
            for row in np.flatnonzero((np.abs(unit - 0.5) > 0.5).any(axis=1)):
                inside = self.map_fit(unit[row, None].clip(0, 1))[0]
                a[row] = stop_before_fold(self.space.map_gradients, inside, a[row])
        steps = np.zeros(len(mu), dtype=int)
        if projection is not None and method == "joint":
            regressed, start = a, alpha
            alpha, a, steps = projection.solve_jointly(mu, a, alpha, self.fold_gradients, precision)
            if (stuck := steps == FAILED).any():  # as against a fold; the regressed map stays
                a[stuck] = regressed[stuck]
                alpha[stuck], steps[stuck] = projection.solve(
                    mu[stuck], unit[stuck], a[stuck], start[stuck], precision
                )
        elif projection is not None:
            alpha, steps = projection.solve(mu, unit, a, alpha, precision)
        folded = ~(find_least_determinants(self.fold_gradients, a) > 0)
        # Those few points suit the regressed map inside the box. Any other is checked everywhere.
        unseen = (np.abs(unit - 0.5) > 0.5 + BOX_SLACK).any(axis=1) | (method == "joint")
        if unseen.any():
            folded[unseen] = self.find_folds(a[unseen])
        return Coefficients(pad_coefficients(alpha, self.space.mode_counts[0]), a, steps, folded)

    def find_folds(self, a: Array) -> Array:
        """Which of the maps `a` (n, M) fold at some node."""
        least = (find_least_determinants(self.space.map_gradients, row[None]) for row in a)
        return np.array([not size[0] > 0 for size in least], dtype=bool)

    def differentiate(
        self, mu: Array, method: str, modes: int | None = None, precision: float | None = None
    ) -> tuple[Array, Array]:
        """∂α/∂μ (n, P, N) and ∂a/∂μ (n, P, M), by central differences of the reduced solve."""
        box = self.problem.box
        shifts = _DIFFERENCE_STEP * np.array([np.eye(len(box)), -np.eye(len(box))])
        near = box.from_unit(box.to_unit(mu)[:, None] + shifts[:, None])
        solved = self.solve_coefficients(near.reshape(-1, len(box)), method, modes, precision)
        # A pair that stopped after different numbers of steps is solved again, to the end.
        uneven = np.tile(np.not_equal(*solved.steps.reshape(2, -1)), 2)
        if uneven.any():
            again = self.solve_coefficients(
                near.reshape(-1, len(box))[uneven], method, modes, _CONVERGED
            )
            for target, values in zip(solved, again):
                target[uneven] = values
        widths = np.einsum("npp->np", near[0] - near[1])[..., None]
        both = np.where(solved.ok[:, None], np.hstack([solved.alpha, solved.a]), np.nan)
        jacobian = np.subtract(*both.reshape(*near.shape[:3], -1)) / widths
        return jacobian[..., : solved.alpha.shape[1]], jacobian[..., solved.alpha.shape[1] :]

    def to_tree(self) -> Tree:
        tree = {
            "bounded": 1,
            "problem": self.problem.to_tree(),
            "space": self.space.to_tree(),
            "state_fit": self.state_fit.to_tree(),
            "map_fit": self.map_fit.to_tree(),
            "estimator": self.estimator.to_tree(),
            "watched": self.fold_gradients,
            "training": self.training,
            "record": json.dumps(self.record),
        }
        if self.projection is not None:
            terms = self.projection.residual.terms
            tree["terms"], tree["projection"] = terms.to_tree(), self.projection.to_tree()
        return tree

    @classmethod
    def from_tree(cls, tree: Tree) -> Surrogate:
        problem = Problem.from_tree(tree["problem"])
        axes, space = len(problem.domain.bounds), read_space(tree["space"], problem)
        count, (modes, maps) = len(problem.box), space.mode_counts
        terms = projection = None
        if "projection" in tree:
            terms = Terms.from_tree(tree["terms"], len(problem.fields), count)
            projection = Projection.from_tree(
                tree["projection"], terms, require_triangles(space), count
            )
        training, record = tree["training"], json.loads(tree["record"])
        widths = {"samples": count, "coefficients": modes, "map_coefficients": maps}
        rows = len(training["samples"])
        if any(training[name].shape != (rows, width) for name, width in widths.items()):
            raise InputError("the training's arrays do not fit the modes")
        if tree["watched"].shape[1:] != (axes, axes, maps) or not len(tree["watched"]):
            raise InputError("the points where the map is checked do not fit its modes")
        if not isinstance(record, dict):
            raise InputError("the record of the training is not a table")
        return cls(
            problem,
            space,
            Regression.from_tree(tree["state_fit"], count, modes),
            Regression.from_tree(tree["map_fit"], count, maps),
            tree["watched"],
            training,
            Estimator.from_tree(tree["estimator"], terms, space, count),
            projection,
            record,
        )
