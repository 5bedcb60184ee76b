"""A run as the one member of a space, so that all that is read off a model can be read off it.

The run is only a function of unit points. It is smooth on the scale of its own grid, so the parts
of `spaces.parts` are even steps of that size. This is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from ..domain.mask import Mask
from ..domain.pixels import cell_centres
from ..errors import InputError
from ..types import Array
from .parts import Query, Rule, Span
from .protocol import POINTS_AT_ONCE

ReadPoints = Callable[[Array], Array]
"""One solution (k, D) at points (k, d) of the unit box, less the background."""


@dataclass(frozen=True, eq=False)
class SampledSpace:
    """The run that `read` gives, which `resolution` (d,) even steps along each axis resolve.

    It has the methods of `Space` that values, peaks, integrals and sides need.
    """

    read: ReadPoints
    resolution: Sequence[int]
    masks: ClassVar[tuple[Mask, ...]] = ()
    envelope: ClassVar[None] = None

    def values(self, alpha: Array, a: Array, row: Array, points: Array) -> Array:
        return self.read(points.T).T

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        return self.read(points.T)[None]

    def cut_lines(self, query: Query, places: Array) -> Iterator[_Lines]:
        steps = self.resolution[len(query.problem.domain.axes) - 1]
        columns, size = np.arange(places.shape[1]), max(1, POINTS_AT_ONCE // steps)
        for start in range(0, len(columns), size):
            yield _Lines(query, places, columns[start : start + size], steps)

    def cover(self, query: Query) -> Iterator[_Slices]:
        yield _Slices(query, _coarsen(self.resolution))

    def list_rules(self, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
        """The midpoint rule. An area of a shape is taken on the unit box, as its cells are."""
        domain, ranged = query.problem.domain, [isinstance(span, tuple) for span in spans]
        low, high = np.array([np.broadcast_to(span, 2) for span in spans]).T
        counts = _coarsen(np.where(ranged, self.resolution, 1))
        unit = np.array(np.meshgrid(*map(cell_centres, counts))).reshape(len(spans), -1, 1)
        if all(ranged) and not domain.fills_bounds:
            points, state = _read_unit(query, unit)
            inside = ((low <= points.T) & (points.T <= high)).all(axis=-1)
            sizes = inside * domain.measure(unit.T, query.mu[0]) / domain.lengths.prod()
        else:
            points, state = _read_scaled(query, (low + (high - low) * unit.T).T)
            sizes = np.full(unit.T.shape[:-1], (high - low)[ranged].prod())
        yield Rule(query.rows, points, state, sizes.T / sizes.size)

    def trace(self, query: Query, side: str) -> _Trace:
        return _Trace(query, side, max(self.resolution))

    def move_nodes(self, *_: object) -> NoReturn:
        raise InputError("a run that judges a model has no mesh; read it at points")

    list_elements = move_nodes


def _coarsen(counts: Sequence[int] | Array) -> Array:
    """The `counts` (d,), or fewer in the same proportions if that is too many points."""
    excess = np.prod(counts) / (4 * POINTS_AT_ONCE)
    factor = max(1.0, excess ** (1 / max(1, sum(count > 1 for count in counts))))
    return np.ceil(np.divide(counts, factor)).astype(int)


def _read(query: Query, unit: Array) -> Array:
    """The state (D, ...) at `unit` points (d, ...), and NaN where those are."""
    flat = unit.reshape(len(unit), -1)
    state = query.members.tabulate(np.nan_to_num(flat))[0].T
    return np.where(np.isnan(flat[0]), np.nan, state).reshape(len(state), *unit.shape[1:])


def _read_unit(query: Query, unit: Array) -> tuple[Array, Array]:
    """The scaled points and the state at `unit` points (d, ...)."""
    domain = query.problem.domain
    return domain.to_scaled(domain.from_unit(unit.T, query.mu[0]).T), _read(query, unit)


def _read_scaled(query: Query, points: Array) -> tuple[Array, Array]:
    """The scaled `points` (d, ...) and the state there."""
    unit = query.problem.domain.locate(points.reshape(len(points), -1), query.mu)
    return points, _read(query, unit.reshape(points.shape))


class _Lines:
    """The `Pieces` of the lines at the `columns` of `places`: such `steps` as are inside."""

    degree = 4

    def __init__(self, query: Query, places: Array, columns: Array, steps: int) -> None:
        self.query, self.columns, self._places = query, columns, places[:, columns]
        cuts = np.linspace(0, 1, steps + 1)
        points, state = self._read(np.arange(len(columns)), cuts[:, None])
        inside = np.isfinite(state[0, :-1] + state[0, 1:])
        inside[0] |= ~inside.any(axis=0)
        self.line, step = np.nonzero(inside.T)
        self.row, ends = 0 * step, np.array([step, step + 1])
        self.ends = cuts[ends]
        self._samples = query.read(np.zeros(1, dtype=int), state, points)[ends, self.line]

    def _read(self, line: Array, along: Array) -> tuple[Array, Array]:
        coordinates = list(self._places[:, line])
        coordinates.insert(len(self.query.problem.domain.axes) - 1, along)
        return _read_scaled(self.query, np.array(np.broadcast_arrays(*coordinates)))

    def sample(self) -> Array:
        return self._samples

    def evaluate(self, piece: Array, shares: Array) -> tuple[Array, Array]:
        start, end = self.ends[:, piece]
        return self._read(self.line[piece], start + shares * (end - start))


class _Slices:
    """The `Patches` of a grid with these `counts` of steps: one for each place on axis 0."""

    def __init__(self, query: Query, counts: Array) -> None:
        self._query, self._counts, self.steps = query, counts, np.diag(1 / counts)

    def sample(self) -> Iterator[tuple[Array, Array, Array]]:
        unit = np.array(
            np.meshgrid(*(np.linspace(0, 1, n + 1) for n in self._counts), indexing="ij")
        )
        unit = unit.reshape(*unit.shape[:2], -1).swapaxes(1, 2)
        yield unit, *_read_unit(self._query, unit)

    def confine(self, local: Array) -> Array:
        return local.clip(0, 1)

    def evaluate(self, patch: Array, local: Array) -> tuple[Array, Array]:
        return _read_unit(self._query, local)


class _Trace:
    """The `Trace` on a `side`, in so many even `steps`."""

    degree, intervals = 1, np.array([[0.0, 1.0]])

    def __init__(self, query: Query, side: str, steps: int) -> None:
        self._query, self._side = query, side
        seams = query.problem.domain.seams
        self.joints = np.unique(np.concatenate([np.linspace(0, 1, steps + 1), *seams]))[None]

    def evaluate(self, facet: Array, s: Array) -> Array:
        unit = self._query.problem.domain.locate_side(self._side, s)
        return _read(self._query, np.moveaxis(unit, -1, 0))
