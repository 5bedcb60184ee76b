"""The `Space` of discontinuous polynomials on a mesh of triangles.

Values at given points need Φ⁻¹. Integrals do not: ∫ f(u) dx = ∫ f(u ∘ Φ) det ∇Φ dX, by equation
(40) of Taddei and Zhang (2020).

In a model file it has these keys, of which those in brackets may be absent::

    space       mesh, modes, map_modes, scales, [masks], [bounds]; those two from format 3
    mesh        points, cells, [periodic, from format 2]
    masks       "0", "1", …: a mask for each field
    bounds      sites, weights: those of `Bounds`, whose places are the cells

Along a periodic axis, `map_modes` are Fourier's coefficients and not Legendre's.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...domain.mask import Mask
from ...errors import InputError
from ...maps.legendre import LEGENDRE, Legendre
from ...maps.protocol import Maps
from ...rounding import ROUNDING
from ...types import Array, Tree
from ..batches import tabulate_members
from ..bounds import Bounds, Coefficients
from ..parts import Query, Rule, Span
from ..protocol import CHUNK, Space
from . import dg_fields, triangle
from .cells import DeformedCells, Placement, evaluate_polynomials, prepend_one
from .elements import Intervals, Triangles
from .limiting import LimitedModes, fit_bounds, sum_limited
from .maps import MapSpace, map_degree, monomial_rows
from .mesh import Mesh
from .patches import WHOLE, Patches
from .pieces import NUDGES, Pieces, cut_lines
from .traces import Trace, tabulate_traces


@dataclass(frozen=True, eq=False)
class TriangleSpace:
    """Fields u with u(Φ(X)) = scales · Σ α_n modes_n(X) and Φ(X) = X + Σ a_m map_modes_m(X).

    `modes` is (cells, size, D, N) on `mesh`, `map_modes` (M, 2, order, order), `scales` (D,).
    If some cells had no data, `masks` has those of each field. Results are NaN there, while the
    methods here give the values with which the cells were filled. The sums are limited to the
    `bounds`, which are in the units of the modes.
    """

    mesh: Mesh
    modes: Array
    map_modes: Array
    scales: Array
    map_basis: Maps = LEGENDRE
    masks: tuple[Mask, ...] = ()
    bounds: Bounds | None = None
    envelope: ClassVar[None] = None
    difference_step: ClassVar[float] = 1e-6  # so short that a point seldom changes its cell

    @property
    def degree(self) -> int:
        return dg_fields.degree_of(self.modes)

    @property
    def mode_counts(self) -> tuple[int, int]:
        return self.modes.shape[-1], len(self.map_modes)

    @cached_property
    def maps(self) -> MapSpace:
        return MapSpace(self.mesh, map_degree(self.degree), self.map_modes, self.map_basis)

    @cached_property
    def expansion(self) -> LimitedModes:
        return LimitedModes(self.modes, self.scales, self.bounds)

    def limit(
        self, alpha: Coefficients, allowance: float | None, ranges: Iterable[Array] | None = None
    ) -> TriangleSpace:
        """The `ranges` are those of the scaled snapshots. See `fit_bounds`."""
        if allowance is None:
            return replace(self, bounds=None)
        bounds = fit_bounds(self.mesh, self.modes, alpha, allowance, ranges)
        return replace(self, bounds=bounds if len(bounds.sites) else None)

    @cached_property
    def cells(self) -> DeformedCells:
        """The cells in the unit square, for the weights (1, a)."""
        local, maps = triangle.nodes(map_degree(self.degree)), np.eye(len(self.map_modes) + 1)
        nodal = np.stack([self.maps.forward(a, local) for a in maps[:, 1:]], axis=-1)
        nodal[..., 1:] -= nodal[..., :1]
        return DeformedCells(nodal)

    @cached_property
    def _traces(self) -> dict[str, tuple[Array, Array, Array]]:
        return {}

    @property
    def map_gradients(self) -> Array:
        return self.maps.node_gradients

    def hide(self, values: Array, points: Array) -> Array:
        for field, mask in enumerate(self.masks):
            np.copyto(values[..., field], np.nan, where=mask(points))
        return values

    def values(
        self, alpha: Array, a: Array, row: Array, points: Array, guess: Array | None = None
    ) -> Array:
        cell, r, s = self._find_cells(a, row, points, guess)
        local = self.expansion.gather(alpha, row, cell)
        return np.einsum("mp,mdp->dp", monomial_rows(self.degree, r, s), local)

    def _find_cells(
        self, a: Array, row: Array, points: Array, guess: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """As `MapSpace.inverse`. A point on a facet gets the cell that `NUDGES` points into."""
        maps, (cell, r, s) = self.maps, self.maps.inverse(a, row, points, guess)
        near = np.flatnonzero(np.minimum(np.minimum(r, s), 1 - r - s) < ROUNDING)
        on_facet = np.column_stack([1 - r[near] - s[near], r[near], s[near]]) < ROUNDING
        tied = near[(on_facet & (self.mesh.inner_twins[cell[near]] >= 0)).any(axis=1)]
        if len(tied):
            here = maps.reference(cell[tied], r[tied], s[tied])
            step = 1e5 * np.array(NUDGES)[:, None]  # beyond the slack of the inverse
            moved = np.minimum(self.map_basis.confine(points[:, tied].T).T + step, 1 - step)
            found = maps.inverse(a, row[tied], moved, here)
            here -= np.rint(here - maps.reference(*found))  # it may have crossed a join
            cell[tied], r[tied], s[tied] = self.mesh.locate(here[0], here[1], found[0])
        return cell, r, s

    def _invert(self, a: Array, row: Array, points: Array) -> Array:
        return self.maps.reference(*self.maps.inverse(a, row, points))

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        invert = None if self.map_basis.periodic else self._invert  # it jumps at the join
        out = np.empty((len(alpha), points.shape[1], len(self.scales)))
        return tabulate_members(self.values, invert, (alpha, a), points, out, CHUNK)

    def differentiate(
        self, alpha: Array, a: Array, slopes: Sequence[Array], row: Array, points: Array
    ) -> tuple[Array, Array]:
        (by_state, by_map, slides), positions = slopes, self.cells.positions
        cell, r, s = self._find_cells(a, row, points)
        local, derivatives = np.array([r, s])[:, None], []
        terms = self.expansion.gather(alpha, row, cell)
        state, (ux, uy) = self.maps.evaluate_with_gradient(terms, cell, r, s)
        terms = positions.gather(prepend_one(a), row, cell)
        (xx, yx), (xy, yy) = self.maps.evaluate_with_gradient(terms, cell, r, s)[1]
        for d_alpha, d_a, slide in zip(by_state.swapaxes(0, 1), by_map.swapaxes(0, 1), slides):
            change = self.expansion.differentiate(alpha, d_alpha, row, cell)
            change = evaluate_polynomials(change, local)[:, 0]
            terms = positions.gather(np.pad(d_a, ((0, 0), (1, 0))), row, cell)
            dx, dy = slide - evaluate_polynomials(terms, local)[:, 0]
            carried = ux * (yy * dx - xy * dy) + uy * (xx * dy - yx * dx)
            derivatives.append(change + carried / (xx * yy - xy * yx))
        return state, np.array(derivatives)

    def move_nodes(self, a: Array) -> Array:
        """The Lagrange nodes: (n, cells, nodes, 2)."""
        return np.array([self.maps.forward(weights, triangle.nodes(self.degree)) for weights in a])

    def tabulate_nodes(self, alpha: Array) -> Array:
        shapes = triangle.basis(self.degree, triangle.nodes(self.degree))
        return np.array([shapes @ sum_limited(self.expansion, w, len(self.mesh)) for w in alpha])

    def quadrature(self, alpha: Array, a: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each member, points (cells, k, 2), weights and values of the cells' rule.

        Each map carries that rule along, so none has to be inverted.
        """
        local, rule = triangle.cell_rule(self.degree)
        shapes, gradients = triangle.basis(self.degree, local), self.maps.gradients(local)
        for state_weights, map_weights in zip(alpha, a, strict=True):
            (xx, xy), (yx, yy) = np.moveaxis(np.eye(2) + gradients @ map_weights, (2, 3), (0, 1))
            weights = self.mesh.areas[:, None] * rule * np.abs(xx * yy - xy * yx)
            points = self.map_basis.confine(self.maps.forward(map_weights, local))
            yield points, weights, shapes @ sum_limited(self.expansion, state_weights, len(points))

    def _place(self, query: Query) -> Placement:
        return Placement(self.maps, self.expansion, self.cells, query)

    def cut_lines(self, query: Query, places: Array) -> Iterator[Pieces]:
        return cut_lines(self._place, query, 2 - len(query.problem.domain.axes), places[0])

    def cover(
        self, query: Query, ranges: Sequence[tuple[float, float]] = WHOLE
    ) -> Iterator[Patches]:
        placement, mask = self._place(query), query.mask
        for rectangle in [ranges] if mask is None else mask.list_rectangles(ranges):
            yield Patches(placement, rectangle)

    def list_rules(self, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
        ranges = [span for span in spans if isinstance(span, tuple)]
        if len(ranges) == 2:
            for member in query.split(1):
                for patches in self.cover(member, ranges):
                    yield from patches.list_rules()
        else:
            axis = int(isinstance(spans[0], tuple))
            for pieces in cut_lines(self._place, query, axis, np.array([spans[axis]])):
                yield pieces.build_rule(*ranges[0])

    def trace(self, query: Query, side: str) -> Trace:
        if side not in self._traces:
            self._traces[side] = tabulate_traces(self.maps, self.degree, side)
        return Trace(self.expansion, self._traces[side], query, side)

    def list_elements(
        self, query: Query, time: float | None, reference: bool
    ) -> Intervals | Triangles:
        placement = self._place(query)
        places = placement.domain.idle_places if time is None else [time]
        if places:
            return Intervals(placement, places[0], reference)
        return Triangles(placement, reference)

    def describe(self) -> dict[str, str]:
        return {"mesh": f"{len(self.mesh)} triangles of degree {self.degree}"}

    def to_tree(self) -> Tree:
        arrays = {"modes": self.modes, "map_modes": self.map_modes, "scales": self.scales}
        masks = {str(k): mask.to_tree() for k, mask in enumerate(self.masks)}
        optional = {"masks": masks, "bounds": self.bounds and self.bounds.to_tree()}
        return {"mesh": self.mesh.to_tree(), **arrays, **{k: v for k, v in optional.items() if v}}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, periodic: tuple[int, ...] = ()) -> TriangleSpace:
        arrays = (tree["modes"], tree["map_modes"], tree["scales"])
        masks = tuple(map(Mask.from_tree, tree.get("masks", {}).values()))
        if len(masks) not in (0, fields):
            raise InputError("the masks do not fit the fields")
        space = cls(Mesh.from_tree(tree["mesh"]), *arrays, Legendre(periodic), masks)
        return space.complete(tree, fields, (2, *space.map_modes.shape[-1:] * 2))

    def complete(self, tree: Tree, fields: int, map_shape: tuple[int, ...]) -> TriangleSpace:
        """This space with the bounds of its `tree`, if its arrays fit."""
        modes, layout = self.modes, (len(self.mesh), triangle.size(self.degree), fields)
        if modes.shape[:-1] != layout or not 1 <= self.degree <= 3 or not modes.shape[-1]:
            raise InputError(f"the modes have the shape {modes.shape}, which does not fit the mesh")
        if self.map_modes.shape[1:] != map_shape or self.scales.shape != (fields,):
            raise InputError("the map's modes or the scales have the wrong shape")
        if "bounds" not in tree:
            return self
        bounds = Bounds.from_tree(tree["bounds"], len(modes) * fields, modes.shape[-1])
        return replace(self, bounds=bounds)


def require_triangles(space: Space) -> TriangleSpace:
    """The `space`, for work on the element residual, which only this kind has."""
    if not isinstance(space, TriangleSpace):
        raise InputError("this needs a mesh of triangles, and the model has none")
    return space
