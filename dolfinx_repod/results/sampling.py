"""Some solutions at points that are spread evenly over the domain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..domain.problem import Problem
from ..spaces.parts import Members
from ..types import Array


def sample_inputs(
    problem: Problem, mu: Array, members: Sequence[Members], count: int = 4096
) -> dict[str, Array]:
    """The formulas' inputs, which broadcast to (n, count), for all the `members` at `mu` (n, P)."""
    points = problem.domain.scatter_points(count).T
    state = np.concatenate([member.tabulate(points.T) for member in members])
    return problem.inputs(np.broadcast_to(points, (len(mu), *points.shape)), mu[:, None], state)
