"""The space of a model in (x, y, t): modes on a reference grid, composed with the inverse of a map.

It is the `Space` on the unit cube. The grid, which keeps its finer levels only near the fronts, is
ours. From format 2, a model file has these keys for it::

    space       grid (first, step, shape), levels, map_modes, scales, [mask], [bounds]
    levels      "0", "1", … from the coarsest to the finest, each with values, [kept]

`grid` holds the first knot, the step and the number of coefficients of the finest level's cubic
B-splines along each axis. Each coarser level has every other knot. `values` is (rows, fields, N),
in half or single precision, with the nodes in C order. `kept` has a bit for each node, the highest
bit first; then row 0 is zero, and the others are those of the nodes whose bit is set. `map_modes`
is (M, 3, ·, ·, ·): B-splines whose knots divide the cube evenly.

From format 3, `bounds` has the `sites` and `weights` of `Bounds`, whose places are 20³ equal blocks
in C order.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...domain.jacobians import add_identity, solve_pointwise
from ...domain.mask import Mask
from ...domain.pixels import apply_along_axes
from ...errors import InputError
from ...maps.bsplines import SplineMaps
from ...maps.splines import CHUNK, Lattice, subdivide
from ...rounding import ROUNDING
from ...types import Array, Tree
from ..batches import tabulate_members
from ..bounds import Bounds, Coefficients
from ..parts import Query, Rule, Span, Trace
from ..protocol import POINTS_AT_ONCE
from .levels import Level, list_lattices
from .limiting import BLOCKS, find_blocks, fit_bounds, guess_ranges
from .parts import Frames, Pixels, Series, list_rules

_KNOTS_PER_INTERVAL = 5
"""On a grid the inverse is interpolated from these, to about a thousandth of a cell."""
_POINTS_PER_ROW = 1 / 40
"""With more points than this for each row of a level, a lone member's modes are summed first."""


@dataclass(frozen=True, eq=False)
class GridSpace:
    """Fields u with u(Φ(X)) = scales · Σ αₙ ζₙ(X), where ζ is the sum of the `levels`.

    `scales` is (D,). Points are in the unit cube, with time last. In the `mask`, the fields are
    NaN. A method with a `row` (k,) takes member `row` at each of its k points.
    """

    levels: tuple[Level, ...]
    maps: SplineMaps
    scales: Array
    mask: Mask | None = None
    bounds: Bounds | None = None
    masks: ClassVar[tuple[Mask, ...]] = ()
    envelope: ClassVar[None] = None
    difference_step: ClassVar[float] = 1e-3  # the values are in single precision

    @property
    def mode_counts(self) -> tuple[int, int]:
        return self.levels[0].values.shape[-1], len(self.maps.modes)

    @property
    def map_modes(self) -> Array:
        return self.maps.modes

    @property
    def map_gradients(self) -> Array:
        return self.maps.node_gradients

    @property
    def lines(self) -> list[Array]:
        """The reference grid's points along each axis. No finer detail is resolved."""
        return self.levels[-1].lattice.lines

    @property
    def resolution(self) -> tuple[int, ...]:
        """The number of even samples along each axis that resolve a member."""
        return tuple(len(line) for line in self.lines)

    def limit(
        self, alpha: Coefficients, allowance: float | None, ranges: Iterable[Array] | None = None
    ) -> GridSpace:
        """The `ranges` are those of `measure_ranges` for each scaled run, if it is at hand."""
        if allowance is None:
            return replace(self, bounds=None)
        if ranges is None:
            ranges = [guess_ranges(self._sum_nodes(w), self.lines, self.maps) for w in alpha.runs]
        return replace(self, bounds=fit_bounds(ranges, alpha, allowance, self.maps.periodic))

    def _clip(self, values: Array, alpha: Array, row: Array, reference: Array) -> Array:
        """Sums of modes (k, D) at `reference` points (3, k), within the bounds."""
        if self.bounds is None:
            return values
        blocks = find_blocks(self.maps.wrap(reference))
        return self.bounds.clip(values / self.scales, alpha, row, blocks) * self.scales

    def _read(self, alpha: Array, row: Array, reference: Array) -> Array:
        return self._clip(self.read_reference(alpha, row, reference), alpha, row, reference)

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        """Points that nearly fill a tensor grid, in any order, are read on that."""
        if points.shape[1] > CHUNK and (lines := _find_lines(points)):
            index = np.ravel_multi_index(
                tuple(map(np.searchsorted, lines, points)), tuple(map(len, lines))
            )
            values = self.tabulate_grid(alpha, a, lines)
            return values.reshape(len(alpha), -1, len(self.scales)).take(index, axis=1)
        out = np.empty((len(alpha), points.shape[1], len(self.scales)))
        return tabulate_members(self.values, self.maps.inverse, (alpha, a), points, out, 32 * CHUNK)

    def values(
        self, alpha: Array, a: Array, row: Array, points: Array, guess: Array | None = None
    ) -> Array:
        reference = self.maps.inverse(a, row, points, guess)
        return self.hide(self._read(alpha, row, reference), points).T

    def tabulate_grid(self, alpha: Array, a: Array, lines: Sequence[Array]) -> Array:
        """Every member on the product of three `lines`: (n, nx, ny, nt, D).

        The inverse map is interpolated, and solved for only at the fronts, where its error shows.
        """
        target = np.array(np.meshgrid(*lines, indexing="ij"))
        shape, points = (*target.shape[1:], len(self.scales)), target.reshape(3, -1)
        result, row = np.empty((len(alpha), *shape)), np.zeros(points.shape[1], dtype=int)
        for member, state_weights, map_weights in zip(result, alpha[:, None], a[:, None]):
            reference = points
            if map_weights.size:
                reference = self.maps.invert_on_grid(map_weights[0], lines, _KNOTS_PER_INTERVAL)
                reference = reference.reshape(3, -1)
                steep = np.flatnonzero(self.levels[-1].reaches(self.maps.wrap(reference)))
                starts = (row[steep], points[:, steep], reference[:, steep])
                reference[:, steep] = self.maps.inverse(map_weights, *starts)
            values = self._read(state_weights, row, reference)
            member[:] = self.hide(values, points).reshape(shape)
        return result

    def read_reference(
        self, alpha: Array, row: Array, points: Array, along: int | None = None
    ) -> Array:
        """The unlimited U (k, D) at reference `points` (3, k), or its slope `along` an axis."""
        tables = [level.values.reshape(len(level.values), -1) for level in self.levels]
        fields, summed = len(self.scales), 0
        while len(alpha) == 1 and summed < len(tables):
            if len(row) < _POINTS_PER_ROW * len(tables[summed]) * 4**summed:
                break
            flat = tables[summed].reshape(-1, alpha.shape[1]) @ alpha[0].astype(np.float32)
            tables[summed], summed = np.asfortranarray(flat.reshape(-1, fields)), summed + 1
        result = np.zeros((len(row), fields))
        for start in range(0, len(row), CHUNK):
            part = slice(start, start + CHUNK)
            inside = self.maps.wrap(points[:, part])
            modes = np.zeros((inside.shape[1], fields * alpha.shape[1]), dtype=np.float32)
            for index, (level, table) in enumerate(zip(self.levels, tables)):
                level.add(result[part] if index < summed else modes, table, inside, along)
            if summed < len(tables):
                by_field = modes.reshape(len(modes), fields, -1)
                result[part] += np.einsum("kdn,kn->kd", by_field, alpha.take(row[part], axis=0))
        return result * self.scales

    def tabulate_nodes(self, alpha: Array) -> Array:
        result = np.empty((len(alpha), *self.resolution, len(self.scales)), dtype=np.float32)
        blocks = np.ix_(*(np.minimum(line * BLOCKS, BLOCKS - 1).astype(int) for line in self.lines))
        for member, weights in zip(result, alpha):
            member[:] = np.moveaxis(self._sum_nodes(weights), 0, -1)
            if self.bounds is not None:
                ends = self.bounds.tabulate(weights[None])
                member.clip(*(end.reshape(*[BLOCKS] * 3, -1)[blocks] for end in ends), out=member)
        return result * self.scales.astype(np.float32)

    def _sum_nodes(self, weights: Array) -> Array:
        """The scaled and unlimited fields (D, *resolution)."""
        total = self.levels[0].expand(weights)
        for level in self.levels[1:]:
            finer = [subdivide(count)[0] for count in level.lattice.shape]
            total = apply_along_axes(finer, total) + level.expand(weights)
        return self.levels[-1].lattice.on_grid(total, self.lines)

    def move_nodes(self, a: Array) -> Array:
        """The product of the `lines`: (n, nx, ny, nt, 3)."""
        moved = [self.maps.forward_on_grid(weights, self.lines) for weights in a]
        return np.moveaxis(np.array(moved), 1, -1)

    def differentiate(
        self, alpha: Array, a: Array, slopes: Sequence[Array], row: Array, points: Array
    ) -> tuple[Array, Array]:
        (by_state, by_map, slides), derivatives = slopes, []
        reference = self.maps.inverse(a, row, points)
        gradient = add_identity(self.maps.displace(a, row, reference)[1])
        rises = np.array([self.read_reference(alpha, row, reference, axis) for axis in range(3)])
        sums = self.read_reference(alpha, row, reference)
        state = self._clip(sums, alpha, row, reference)
        is_held = np.abs(state - sums) > ROUNDING * np.abs(sums)
        for d_alpha, d_a, slide in zip(by_state.swapaxes(0, 1), by_map.swapaxes(0, 1), slides):
            move = solve_pointwise(gradient, slide - self.maps.displace(d_a, row, reference)[0])
            carried = np.einsum("akd,ak->kd", rises, move)
            derivatives.append(self.read_reference(d_alpha, row, reference) + carried)
            if is_held.any():  # there it is the bound's, which is linear
                step, far = 1e-6, np.copysign(np.inf, sums - state)
                bound = self._clip(far, alpha + step * d_alpha, row, reference)
                np.copyto(derivatives[-1], (bound - state) / step, where=is_held)
        return self.hide(state, points).T, self.hide(np.array(derivatives), points).swapaxes(1, 2)

    def hide(self, values: Array, points: Array) -> Array:
        if self.mask is not None:
            np.copyto(values, np.nan, where=self.mask(points)[..., None])
        return values

    def _count_steps(self, a: Array) -> int:
        """In time: about one for each cell of the grid that a gauge passes, as the maps move."""
        # A spline varies no more than its control points do.
        controls = np.tensordot(a, self.map_modes, 1)
        travel = np.abs(np.diff(controls)).sum(axis=-1).max(axis=(0, 2, 3))
        return self.resolution[2] + int((travel * self.resolution).max())

    def cut_lines(self, query: Query, places: Array) -> Iterator[Series]:
        columns, size = np.arange(places.shape[1]), POINTS_AT_ONCE // max(self.resolution)
        for part in query.split(size // max(len(columns), 1)):
            steps = self._count_steps(part.members.a)
            for start in range(0, len(columns), size):
                yield Series(part, places, columns[start : start + size], steps)

    def cover(self, query: Query) -> Iterator[Frames]:
        yield Frames(query, self.resolution)

    def list_rules(self, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
        ranges = sum(isinstance(span, tuple) for span in spans)
        for part in query.split(POINTS_AT_ONCE // max(self.resolution) ** ranges):
            counts = np.array([*self.resolution[:2], self._count_steps(part.members.a) + 1])
            # Over all three axes the rule's errors at a front cancel, so it may be coarser.
            yield from list_rules(part, spans, counts / max(ranges - 1, 1))

    def trace(self, query: Query, side: str) -> Trace:
        raise InputError("a solution on a grid has no values along a side")

    def list_elements(self, query: Query, time: float | None, reference: bool) -> Pixels:
        if time is None or reference:
            raise InputError("this would show triangles, and the solution is on a grid")
        return Pixels(query, self.resolution[:2], time)

    def describe(self) -> dict[str, str]:
        counts, finest = " x ".join(map(str, self.resolution)), self.levels[-1]
        detail = len(finest.values) / finest.lattice.size
        return {
            "grid": f"{counts} points, with detail at {detail:.0%}",
            "masked": "" if self.mask is None else f"{self.mask.cells.mean():.1%} of the cells",
        }

    def to_tree(self) -> Tree:
        finest = self.levels[-1].lattice
        return {
            "grid": {"first": finest.first, "step": finest.step, "shape": np.array(finest.shape)},
            "levels": {str(index): level.to_tree() for index, level in enumerate(self.levels)},
            "map_modes": self.maps.modes,
            "scales": self.scales,
            **({} if self.mask is None else {"mask": self.mask.to_tree()}),
            **({} if self.bounds is None else {"bounds": self.bounds.to_tree()}),
        }

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, periodic: tuple[int, ...] = ()) -> GridSpace:
        first, step, shape = (tree["grid"][key] for key in ("first", "step", "shape"))
        if {first.shape, step.shape, shape.shape} != {(3,)} or shape.dtype.kind != "i":
            raise InputError("the grid does not have three axes")
        if shape.min() < 6 or first.max() > 0 or (first + step * (shape - 3)).min() < 1:
            raise InputError("the grid does not cover the domain")
        if not 1 <= len(tree["levels"]) <= 8:
            raise InputError("the grid has no level, or more than eight")
        lattices = list_lattices(Lattice(first, step, tuple(shape.tolist())), len(tree["levels"]))
        levels = [Level.from_tree(tree["levels"][str(k)], at) for k, at in enumerate(lattices)]
        modes, moves, scales = levels[0].values.shape[-1], tree["map_modes"], tree["scales"]
        if not modes or any(level.values.shape[1:] != (fields, modes) for level in levels):
            raise InputError("the levels of the modes do not fit the fields, or each other")
        splines = moves.ndim == 5 and moves.shape[1] == 3 and 4 <= min(moves.shape[2:])
        if not splines or max(moves.shape[2:]) > 64 or scales.shape != (fields,):
            raise InputError("the map's modes or the scales have the wrong shape")
        mask = Mask.from_tree(tree["mask"]) if "mask" in tree else None
        count = BLOCKS**3 * fields
        bounds = Bounds.from_tree(tree["bounds"], count, modes) if "bounds" in tree else None
        if bounds and len(bounds.sites) < count:
            raise InputError("some of the grid's blocks have no bounds")
        return cls(tuple(levels), SplineMaps(moves, periodic), scales, mask, bounds)


def _find_lines(points: Array) -> list[Array]:
    """The lines of a large tensor grid that `points` (3, k) fill half of at least; or none."""
    lines = []
    for values in points:
        lines.append(np.unique(values))
        if math.prod(map(len, lines)) > 2 * len(values):
            return []
    return lines if math.prod(map(len, lines)) > CHUNK else []
