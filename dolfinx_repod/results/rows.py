"""What a solution holds: a row for each parameter that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.problem import Problem
from ..types import Array
from .batch import MultiMeshBatch, SolutionBatch


@dataclass(frozen=True, eq=False)
class SolutionRows:
    """The `members` for `mu` (n, P), which the caller wrote as a `batch` or as one parameter.

    Rows that are not `ok` hold harmless stand-ins. A full solve cannot `differentiate`.
    """

    problem: Problem
    mu: Array
    batch: bool
    members: SolutionBatch | MultiMeshBatch
    ok: Array
    estimate: Callable[[], Array]
    differentiate: Callable[[], tuple[Array, Array]] | None
    shares: Mapping[str, Array | float]
    """Each quantity's error over the worst field's: one number, or one for each row."""

    @cached_property
    def estimates(self) -> Array:
        """The worst field's estimated error (n,)."""
        return np.array(self.estimate(), dtype=float)

    def present(self, rows: Array) -> Any:
        """Results with a row for each member, as the caller gets them."""
        if not self.ok.all():
            rows[~self.ok] = np.nan
        return rows if self.batch else rows[0]

    def require_single(self, action: str) -> SolutionBatch:
        """The only member, for an `action` that takes no batch."""
        if len(self.mu) > 1:
            raise InputError(f"{action} takes one solution; pick it with solution.row(index)")
        if not self.ok[0]:
            raise InputError(f"the solve for {self.problem.box.describe(self.mu[0])} failed")
        return self.members.one(0)

    @cached_property
    def sensitivities(self) -> tuple[Array, Array]:
        """∂α/∂μ (n, P, N) and ∂a/∂μ (n, P, M)."""
        if self.differentiate is None:
            raise InputError("a full solve has no jacobian; train a model, and use model.solve")
        return self.differentiate()

    def describe(self) -> str:
        where = (
            f"{len(self.mu)} parameters" if self.batch else self.problem.box.describe(self.mu[0])
        )
        return f"Solution of {', '.join(self.problem.fields)} for {where}"
