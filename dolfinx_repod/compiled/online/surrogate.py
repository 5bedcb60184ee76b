"""A surrogate whose queries run in kernels. What they leave alone, NumPy solves.

That is a row outside the unit box, whose map is checked at every node, and the minimum-residual
model, whose time goes into a sparse solve. A joint solve's map is checked in the same way.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...jit.functions import find_scratch, share_rows
from ...online.gauss_newton import FAILED
from ...online.residual.reduced import Residual
from ...online.surrogate import Coefficients, Surrogate
from ...results.batch import SolutionBatch
from ...spaces.protocol import Space
from ...types import Array
from ..kinds import compile_members
from .estimator import Errors, estimate_rows
from .projection import Projector
from .solving import FOLDED, METHODS, UNSEEN, Regressor, solve_rows

_REGRESSION_COST, _OUTPUT_COST = 0.3, 0.01
"""Rough microseconds for a regression, and for each output of a residual, to share work by."""
_WHOLE = np.dtype(np.int64)


@dataclass(frozen=True, eq=False)
class CompiledSurrogate(Surrogate):
    """A batch is shared between `threads`. The kernels' data are made on first use."""

    threads: int = 1

    @classmethod
    def of(cls, surrogate: Surrogate, threads: int) -> CompiledSurrogate:
        parts = {entry.name: getattr(surrogate, entry.name) for entry in fields(Surrogate)}
        return cls(**parts, threads=threads)

    def prepare(self) -> tuple[object, ...]:
        """Compile all that a query may need, or load it from the cache."""
        return self._singles, self._errors, estimate_rows.run

    @cached_property
    def _regressor(self) -> Regressor:
        return Regressor.of(self)

    @cached_property
    def _projector(self) -> Projector | None:
        if self.projection is None or not isinstance(self.projection.residual, Residual):
            return None
        return Projector.of(self.projection, self._regressor.folds)

    @cached_property
    def _errors(self) -> Errors:
        return Errors.of(self.estimator)

    @cached_property
    def _members(self) -> Callable[[Array, Array], SolutionBatch[Space]]:
        return compile_members(self.problem, self.space, self.threads)

    def build_members(self, alpha: Array, a: Array) -> SolutionBatch[Space]:
        return self._members(alpha, a)

    @cached_property
    def _plans(self) -> dict[str, tuple[tuple[Array, Array, int], int, float]]:
        """For each method that the kernel knows: its first arguments, its room and a row's cost."""
        regressor, projector = self._regressor, self._projector
        plans = {"regression": (regressor.memory, regressor.room, _REGRESSION_COST)}
        if projector is not None and self.projection is not None:
            cost = _OUTPUT_COST * projector.residual.outputs
            for name in ("projection", "joint")[: 1 + self.projection.is_joint]:
                plans[name] = (projector.memory, regressor.room + projector.room, cost)
        return {
            name: ((regressor.memory, data, METHODS[name]), room, cost)
            for name, (data, room, cost) in plans.items()
        }

    def _run(
        self, mu: Array, method: str, modes: int, precision: float
    ) -> tuple[int, Array, Array, Array]:
        """What the kernel reports for contiguous `mu`, and then α, a and the steps."""
        regressor, rows, (data, room, cost) = self._regressor, len(mu), self._plans[method]
        alpha, a = np.empty((rows, regressor.modes)), np.empty((rows, regressor.maps))
        steps = np.empty(rows, _WHOLE)
        args = (*data, mu, modes or regressor.modes, precision, alpha, a, steps)
        return share_rows(solve_rows.run, args, room, rows, self.threads, cost), alpha, a, steps

    @cached_property
    def _singles(self) -> dict[str, Callable[[Array], SolutionBatch[Space] | None]]:
        """For each method, `solve_regular` of one row. Its time is mostly Python's own."""
        run, build, (modes, maps) = solve_rows.run, self._members, self.space.mode_counts
        for_alpha, for_a, empty, unread = (1, modes), (1, maps), np.empty, np.empty(1, _WHOLE)

        def bind(method: str) -> Callable[[Array], SolutionBatch[Space] | None]:
            (regressor, projector, number), room, _ = self._plans[method]

            def solve(mu: Array) -> SolutionBatch[Space] | None:
                alpha, a, work = empty(for_alpha), empty(for_a), find_scratch(room)
                if run(regressor, projector, number, mu, modes, 0.0, alpha, a, unread, 0, 1, work):
                    return None
                return build(alpha, a)

            return solve

        return {method: bind(method) for method in self._plans if method != "joint"}

    def solve_regular(self, mu: Array, method: str) -> SolutionBatch[Space] | None:
        if (solve := self._singles.get(method)) is None:
            return None
        if len(mu) == 1:
            return solve(mu)
        irregular, alpha, a, _ = self._run(mu, method, 0, 0.0)
        return None if irregular else self._members(alpha, a)

    def solve_coefficients(
        self, mu: Array, method: str, modes: int | None = None, precision: float | None = None
    ) -> Coefficients:
        if method not in self._plans:
            rest = super().solve_coefficients(mu, method, modes, precision)
            return Coefficients(*map(np.ascontiguousarray, rest))
        mu = np.ascontiguousarray(mu, dtype=float)
        _, alpha, a, steps = self._run(mu, method, int(modes or 0), float(precision or 0.0))
        solved = Coefficients(alpha, a, np.where(steps == FOLDED, 0, steps), steps == FOLDED)
        unseen = steps == UNSEEN
        if method == "joint":
            unseen |= steps == FAILED  # NumPy tries those again with the map held
            solved.folded[~unseen] = self.find_folds(a[~unseen])
        if unseen.any():
            rest = super().solve_coefficients(mu[unseen], method, modes, precision)
            for target, values in zip(solved, rest):
                target[unseen] = values
        return solved

    def estimate_errors(self, mu: Array, alpha: Array, a: Array, regressed: bool) -> Array:
        errors, out, gain = self._errors, np.empty(len(mu)), self.estimator.gains[regressed]
        args = [np.ascontiguousarray(z) for z in (mu, self.problem.box.to_unit(mu), alpha, a)]
        cost = _OUTPUT_COST * errors.residual.outputs if errors.tested else _REGRESSION_COST
        arguments = (errors.memory, *args, gain, self.estimator.allowances[regressed], out)
        share_rows(estimate_rows.run, arguments, errors.room, len(mu), self.threads, cost)
        return out
