"""What a solution holds: a row for each parameter that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.grids.mask import Mask
from ..geometry.problem import Problem
from ..geometry.space import CHUNK, TriangleSpace
from ..types import Array
from .batch import MultiMeshBatch, SolutionBatch
from .points import Points
from .reader import Reader


@dataclass(eq=False)  # not frozen, as `SolutionBatch` is not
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
        if not (self.ok.all() if self.batch else self.ok[0]):
            rows[~self.ok] = np.nan
        return rows if self.batch else rows[0]

    @property
    def on_grid(self) -> bool:
        """Whether the members are on a grid in (x, y, t), and not on triangles."""
        return len(self.problem.domain.axes) == 3

    @property
    def masks(self) -> dict[str, Mask]:
        """By field, the cells that had no data, for members on triangles. A grid hides its own."""
        space = self.members.space if isinstance(self.members, SolutionBatch) else None
        return (
            dict(zip(self.problem.fields, space.masks)) if isinstance(space, TriangleSpace) else {}
        )

    def hide(self, values: Array, names: Sequence[str], points: Array) -> Array:
        """`values` (…, names), set to NaN where scaled `points` (2, …) had no data."""
        for name, mask in self.masks.items():
            if name in names:
                np.copyto(values[..., names.index(name)], np.nan, where=mask(points))
        return values

    def split(self, size: int) -> Iterator[tuple[Array, SolutionBatch]]:
        """The rows that were solved, at most `size` at a time, and their members."""
        members, solved = self.members, np.flatnonzero(self.ok)
        size = 1 if isinstance(members, MultiMeshBatch) else max(size, 1)
        for start in range(0, len(solved), size):
            rows = solved[start : start + size]
            yield (
                rows,
                members.one(rows[0]) if isinstance(members, MultiMeshBatch) else members[rows],
            )

    def read(self, names: tuple[str, ...], coordinates: Sequence[Any], outside: str) -> Array:
        """Quantities at the user's points, one coordinate for each axis: (n, …, names)."""
        if self.problem.domain.is_longitude and not any(z is None for z in coordinates):
            coordinates = list(self.problem.domain.broadcast(*coordinates))
        if isinstance(self.members, SolutionBatch):
            found = self.members.read(names, self.mu, coordinates, outside)
            if found is not None and self.masks:
                points = Points(self.problem, coordinates, outside)
                return self.hide(found, names, points.scaled.reshape(2, *points.shape))
            if found is not None:
                return found
        points = Points(self.problem, coordinates, outside)
        return self.evaluate(Reader.of(self.problem, *names), points)

    def evaluate(self, reader: Reader, points: Points) -> Array:
        """The reader's quantities in every row: (n, *points.shape, quantities)."""
        problem, layout = self.problem, (len(self.mu), *points.shape, len(reader.names))
        untouched = reader.plain and reader.names == problem.fields and problem.domain.shape is None
        if untouched and isinstance(self.members, SolutionBatch):
            result = points.tabulate(self.members, self.mu)
            return self.hide(result, reader.names, points.scaled).reshape(layout)
        result = np.full((len(self.mu), len(points), len(reader.names)), np.nan)
        for rows, members in self.split(8 * CHUNK // max(len(points), 1)):
            mu = self.mu[rows]
            result[rows] = reader(mu.T, points.tabulate(members, mu).T, points.scaled[..., None]).T
        return self.hide(result, reader.names, points.scaled).reshape(layout)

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
