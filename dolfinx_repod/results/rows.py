"""What a solution holds: a row for each parameter that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..domain.mask import Mask
from ..domain.problem import Problem
from ..errors import InputError
from ..spaces.parts import Query
from ..spaces.protocol import CHUNK, POINTS_AT_ONCE, Space
from ..types import Array, Coordinates
from .batch import MultiMeshBatch, SolutionBatch
from .points import Points, parse_times
from .reader import Reader


@dataclass(eq=False)  # not frozen, as `SolutionBatch` is not
class SolutionRows:
    """The `members` for `mu` (n, P), which the caller wrote as a `batch` or as one parameter.

    Rows that are not `ok` hold harmless stand-ins. A full solve cannot `differentiate`.
    """

    problem: Problem
    mu: Array
    batch: bool
    members: SolutionBatch[Space] | MultiMeshBatch
    ok: Array
    estimate: Callable[[], Array]
    differentiate: Callable[[], tuple[Array, Array]] | None
    shares: Mapping[str, Array | float]
    """Each quantity's error over the worst field's: one number, or one for each row."""

    @cached_property
    def estimates(self) -> Array:
        """The worst field's estimated error (n,)."""
        return np.array(self.estimate(), dtype=float)

    def present(self, rows: Array) -> Array:
        """Results with a row for each member, as the caller gets them."""
        if not (self.ok.all() if self.batch else self.ok[0]):
            rows[~self.ok] = np.nan
        return rows if self.batch else rows[0]

    @property
    def masks(self) -> dict[str, Mask]:
        """`Space.masks`, by field. Full solutions have none."""
        if isinstance(self.members, MultiMeshBatch) or not self.members.space.masks:
            return {}
        return dict(zip(self.problem.fields, self.members.space.masks))

    def hide(self, values: Array, names: Sequence[str], points: Array) -> Array:
        """`values` (…, names), set to NaN where scaled `points` (d, …) had no data."""
        for name, mask in self.masks.items():
            if name in names:
                np.copyto(values[..., names.index(name)], np.nan, where=mask(points))
        return values

    def list_queries(
        self, reader: Reader, size: int | None = None
    ) -> Iterator[tuple[Space, Query]]:
        """The rows that were solved, space by space, and at most `size` at a time."""
        members, solved = self.members, np.flatnonzero(self.ok)
        size = 1 if isinstance(members, MultiMeshBatch) else len(solved) if size is None else size
        quantity = reader, 0 if reader.plain else 2, self.masks.get(reader.names[0])
        for start in range(0, len(solved), max(size, 1)):
            rows = solved[start : start + max(size, 1)]
            part = members.one(rows[0]) if isinstance(members, MultiMeshBatch) else members[rows]
            yield part.space, Query(self.problem, rows, self.mu[rows], part, *quantity)

    def search_lines(
        self, reader: Reader, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        """See `SolutionBatch.search_lines`, which knows no mask."""
        if isinstance(self.members, MultiMeshBatch) or self.members.space.masks:
            return None
        return self.members.search_lines(reader.names[0], self.mu, places, sign, levels)

    def read(self, names: tuple[str, ...], coordinates: Coordinates, outside: str) -> Array:
        """Quantities at the user's points, one coordinate for each axis: (n, …, names)."""
        if self.problem.domain.is_longitude and not any(z is None for z in coordinates):
            coordinates = list(self.problem.domain.broadcast(*coordinates))
        members = self.members
        if isinstance(members, SolutionBatch):
            values = members.read(names, self.mu, coordinates, outside)
            if values is not None and members.space.masks:
                return self.hide(values, names, self.problem.domain.scale(coordinates, False))
            if values is not None:
                return values
        points = Points(self.problem, coordinates, outside)
        return self.evaluate(Reader.of(self.problem, *names), points)

    def evaluate(self, reader: Reader, points: Points) -> Array:
        """The reader's quantities in every row: (n, *points.shape, quantities)."""
        problem, layout = self.problem, (len(self.mu), *points.shape, len(reader.names))
        untouched = reader.plain and reader.names == problem.fields and not problem.domain.moves
        if untouched and isinstance(self.members, SolutionBatch):
            result = points.tabulate(self.members, self.mu)
            return self.hide(result, reader.names, points.scaled).reshape(layout)
        result = np.full((len(self.mu), len(points), len(reader.names)), np.nan)
        for _, query in self.list_queries(reader, 8 * CHUNK // max(len(points), 1)):
            state = points.tabulate(query.members, query.mu).T
            result[query.rows] = reader(query.mu.T, state, points.scaled[..., None]).T
        return self.hide(result, reader.names, points.scaled).reshape(layout)

    def read_on_mesh(self, reader: Reader, t: ArrayLike | None) -> Array:
        """The quantities where the data were: (n, sites, *t.shape, quantities)."""
        domain = self.problem.domain
        sites, times = domain.deform(self.problem.box.centre), np.zeros(())
        if t is not None:
            times = domain.scale_along(domain.dimension, parse_times(domain, t))
        elif not domain.steady:
            times = domain.frames
        result = np.full((len(self.mu), len(sites), times.size, len(reader.names)), np.nan)
        size = 1 if domain.moves else POINTS_AT_ONCE // max(result[0].size, 1)
        for _, query in self.list_queries(reader, size) if times.size else ():
            state = cast("SolutionBatch[Space]", query.members).tabulate_sites(times.ravel())
            if reader.plain and reader.names == self.problem.fields:
                result[query.rows] = state
                continue
            points = domain.pad(domain.deform(query.mu[0]).points[None], times.reshape(-1, 1))
            result[query.rows] = reader(query.mu.T, state.T, points[..., None]).T
        return result.reshape(*result.shape[:2], *times.shape, len(reader.names))

    def require_single(self, action: str) -> SolutionBatch[Space]:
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
        count, box = len(self.mu), self.problem.box
        where = f"{count} parameters" if self.batch else box.describe(self.mu[0])
        return f"Solution of {', '.join(self.problem.fields)} for {where}"
