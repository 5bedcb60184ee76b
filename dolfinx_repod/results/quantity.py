"""One field or derived quantity of a solution: its values, peaks, integrals and derivatives.

This reads the user's arguments. The measuring is done in triangles/, or for (x, y, t) in grids/.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_floats
from ..errors import InputError
from ..geometry.space import CHUNK
from ..types import Array
from .grids.measures import GridMeasures
from .points import Points, accept_y, order_by_axis, parse_span
from .reader import Reader
from .rows import SolutionRows
from .triangles.measures import TriangleMeasures
from .triangles.sides import AlongSide, parse_part, parse_shares


class Quantity:
    """What `solution["h"]` returns. For a batch, every result has a leading axis.

    Coordinates are given in the order of the axes, or by name: x; x and t; x and y; or x, y and t.
    In a steady law, y takes the place of t.
    """

    def __init__(self, solution: SolutionRows, name: str) -> None:
        self._reader = Reader.of(solution.problem, name)
        self.name, self._rows, self._domain = name, solution, solution.problem.domain

    @property
    def error_estimate(self) -> Any:
        """The estimated relative L¹ error; or the mean absolute one, if its tolerance was that."""
        if self.name not in self._rows.shares:
            raise InputError(f"this model has no estimate for {self.name}; train it again for one")
        return self._rows.present(self._rows.shares[self.name] * self._rows.estimates)

    @accept_y
    def __call__(
        self,
        x: ArrayLike,
        t: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
        outside: Literal["raise", "nan"] = "raise",
    ) -> Array:
        """The values at physical points, whose coordinates broadcast."""
        points = Points(self._rows.problem, order_by_axis(self._domain, x, t, y), outside)
        return self._rows.present(self._rows.evaluate(self._reader, points)[..., 0])

    @accept_y
    def max(self, x: ArrayLike | None = None, *, y: ArrayLike | None = None) -> Array:
        """The greatest value over time at each gauge, x or (x, y); with no gauge, anywhere."""
        return self._rows.present(self._measures.peak(self._parse_gauges(x, y, True), 1.0))

    @accept_y
    def min(self, x: ArrayLike | None = None, *, y: ArrayLike | None = None) -> Array:
        """The least value over time at each gauge, x or (x, y); with no gauge, anywhere."""
        return self._rows.present(self._measures.peak(self._parse_gauges(x, y, True), -1.0))

    @accept_y
    def arrival(
        self,
        x: ArrayLike | None = None,
        level: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
    ) -> Array:
        """When the value at a gauge first reaches `level`, rising or falling; NaN if it never does.

        The gauges, x or (x, y), and `level` broadcast. With x alone, `arrival(level=…)` is the
        first x at which it does.
        """
        place = self._parse_gauges(x, y, False)
        if level is None:
            raise InputError(f"arrival takes ({', '.join([*self._domain.axes[:-1], 'level'])})")
        try:
            levels = np.broadcast_arrays(*map(as_floats, [*place, level]))[-1]
        except (TypeError, ValueError) as error:
            names = " and ".join([*self._domain.axes[:-1], "level"])
            raise InputError(f"{names} must be numbers that broadcast: {error}") from None
        if not np.isfinite(levels).all():
            raise InputError(f"level must be finite, not {levels[~np.isfinite(levels)][0]}")
        start, end = self._domain.bounds[len(place)]
        return self._rows.present(start + (end - start) * self._measures.crossing(place, levels))

    @accept_y
    def integral(self, x: Any = None, t: Any = None, *, y: Any = None) -> Array:
        """The integral in physical units: a pair is a range, a number a place, None the whole axis.

        So `integral(t=2.0)` is the amount at one time, and `integral(x=5.0)` sums a gauge's series.
        What is outside a shape, or masked, adds nothing.
        """
        given = order_by_axis(self._domain, x, t, y)
        spans = [parse_span(self._domain, axis, value) for axis, value in enumerate(given)]
        ranged = [axis for axis, span in enumerate(spans) if isinstance(span, list)]
        if not ranged:
            return self(*given)
        size = self._domain.lengths[ranged].prod()
        return self._rows.present(size * self._measures.integral(spans))

    @accept_y
    def jacobian(
        self,
        x: ArrayLike,
        t: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
        outside: Literal["raise", "nan"] = "raise",
    ) -> Array:
        """The derivatives at fixed physical points; the last axis is the parameters."""
        solution = self._rows
        points = Points(solution.problem, order_by_axis(self._domain, x, t, y), outside)
        count = solution.sensitivities[0].shape[1]
        result = np.full((len(solution.mu), len(points), count), np.nan)
        for rows, members in solution.split(CHUNK // max(len(points), 1)):
            for start in range(0, len(points), CHUNK):
                row, column, unit = points.locate(solution.mu[rows], slice(start, start + CHUNK))
                if len(row):
                    state, changes = self._measures.differentiate(rows, members, row, unit)
                    inputs = (solution.mu[rows[row]].T, state, points.scaled[:, column])
                    result[rows[row], column] = self._reader.differentiate(*inputs, changes).T
        return solution.present(result.reshape(len(result), *points.shape, count))

    def along(self, side: str, s: ArrayLike | None = None) -> Array:
        """The values on a side of a steady domain, at the points of `solution.side(side, s)`."""
        return self._rows.present(self._on(side).values(parse_shares(s)))

    def along_jacobian(self, side: str, s: ArrayLike | None = None) -> Array:
        """The derivatives (..., P) of `along`, at points that move with the side."""
        return self._rows.present(self._on(side).values(parse_shares(s), derivatives=True))

    def force(self, side: str, s: tuple[float, float] | None = None) -> Array:
        """∫ q n ds (2,) over a side, or a range `s` of it, for the domain's outward normal n.

        For the pressure, that is the force of the flow on the wall.
        """
        return self._rows.present(self._on(side).force(parse_part(s)))

    def force_jacobian(self, side: str, s: tuple[float, float] | None = None) -> Array:
        """The derivatives (2, P) of `force`, with the side's own change."""
        return self._rows.present(self._on(side).force(parse_part(s), derivatives=True))

    def __repr__(self) -> str:
        return f"<{self.name} of {self._rows.describe()}>"

    def __reduce__(self) -> tuple[type, tuple[SolutionRows, str]]:
        return Quantity, (self._rows, self.name)

    @property
    def _measures(self) -> TriangleMeasures | GridMeasures:
        return (GridMeasures if self._rows.on_grid else TriangleMeasures)(self._rows, self._reader)

    def _on(self, side: str) -> AlongSide:
        return AlongSide(self._rows, self._reader, side)

    def _parse_gauges(self, x: Any, y: Any, optional: bool) -> list[Any]:
        """A value for each axis but the last; or, if they are `optional`, perhaps none."""
        given = {name: value for name, value in (("x", x), ("y", y)) if value is not None}
        names = self._domain.axes[:-1]
        if tuple(given) != names and (given or not optional):
            if not names:
                raise InputError("x is the only axis, so use max(), min() or arrival(level=...)")
            raise InputError(f"a gauge's place is ({', '.join(names)}), not ({', '.join(given)})")
        return list(given.values())
