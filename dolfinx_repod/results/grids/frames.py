"""One solution in (x, y, t) as frames, for pictures and exports."""

from __future__ import annotations

from ...types import Array
from ..points import Points, list_centres, span_axis
from ..reader import Reader
from ..rows import SolutionRows


class Frames:
    """Frames at the physical points `x` and `y`, in the `bounds` (2, 2).

    They are the centres of cells that resolve the solution, or else their `corners`.
    """

    def __init__(self, solution: SolutionRows, action: str, corners: bool = False) -> None:
        counts, domain = (
            solution.require_single(action).grid_space.resolution,
            solution.problem.domain,
        )
        self._solution, self.bounds = solution, domain.bounds[:2]
        edges = [span_axis(domain, axis, counts[axis] + 1) for axis in (0, 1)]
        lines: list[Array] = edges if corners else list_centres(domain, counts[:2])
        self.x, self.y = lines

    def evaluate(self, time: float, *names: str) -> Array:
        """The quantities (nx, ny, names) at a physical time."""
        problem = self._solution.problem
        points = Points(problem, [self.x[:, None], self.y, time])
        return self._solution.evaluate(Reader.of(problem, *names), points)[0]
