"""One solution in (x, y, t) as frames, for pictures and exports."""

from __future__ import annotations

import numpy as np

from ...types import Array
from ..points import Points
from ..reader import Reader
from ..rows import SolutionRows


class Frames:
    """Frames at the physical points `x` and `y`, which resolve the solution and reach its sides."""

    def __init__(self, solution: SolutionRows, action: str) -> None:
        counts = solution.require_single(action).grid_space.resolution
        self._solution, bounds = solution, solution.problem.domain.bounds
        self.x, self.y = (np.linspace(*bounds[axis], counts[axis] + 1) for axis in (0, 1))

    def evaluate(self, time: float, *names: str) -> Array:
        """The quantities (nx, ny, names) at a physical time."""
        problem = self._solution.problem
        points = Points(problem, [self.x[:, None], self.y, time])
        return self._solution.evaluate(Reader.of(problem, *names), points)[0]
