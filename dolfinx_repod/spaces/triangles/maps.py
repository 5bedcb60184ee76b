"""The discrete map: the continuous interpolant of a displacement on a mesh, and its inverse.

The map is Φ(X) = X + Σ a_m φ_m(X), equation (1) of Taddei and Zhang (2020), with φ_m interpolated
at the mesh's nodes as for their equation (6). To read a solution at a point x we solve Φ(X) = x, by
a method of our own. A rough X comes from the bilinear interpolant of φ on a uniform grid. Newton's
method then runs on the polynomial of the cell that holds X, and changes cell if X leaves. The few
points that this misses get the damped steps of `domain.inversion`, with a search at each.

Along a periodic axis Φ(X + 1) = Φ(X) + 1. So guesses run along the whole line, and one that leaves
the square is brought back by whole periods, together with its target.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...domain.domain import SIDES
from ...domain.inversion import approach_inverse, invert
from ...domain.jacobians import add_identity
from ...domain.pixels import resample
from ...maps.legendre import LEGENDRE
from ...maps.protocol import Maps
from ...types import Array
from . import dg_fields, triangle
from .mesh import Mesh
from .mesh_lines import MATCH

_GRID, _TABLE = 48, 32
"""Squares a side of the grids for φ and its inverse. Finer ones cost more and guess better."""
_GATHER_COST, _GATHER_CHUNK, _MANY_POINTS = 4, 512, 100
"""These affect speed alone: when to sum the modes everywhere, and how many points fit the cache."""
_INSET = 1e-9
"""Keeps a point on the far side of the square in the last square of a grid."""
_ROUGH_TOLERANCE, _TOLERANCE = 1e-2, 1e-10
"""On the last damped step: half a grid square for a guess, and near rounding for an answer."""
_ATTEMPTS, _CELL_TOLERANCE = 4, 2e-6
"""Cells tried for a point, and |Φ(X) - x| before the last step in one, which squares it."""
_SLACK, _SLACK_GROWTH = 1e-9, 4
"""Rounding can put a point on a facet outside both cells, so each attempt tolerates more."""


def map_degree(degree: int) -> int:
    """The map's degree for fields of `degree`: at least two, so that cells can curve."""
    return max(degree, 2)


def monomial_rows(degree: int, r: Array, s: Array) -> Array:
    """`triangle.monomials` for flat points, with the points last: (size, n)."""
    rows = np.empty((triangle.size(degree), len(r)))
    rows[0], start = 1.0, 0
    for order in range(1, degree + 1):
        end = start + order
        np.multiply(rows[start:end], r, out=rows[end : end + order])
        np.multiply(rows[end - 1], s, out=rows[end + order])
        start = end
    return rows


class Expansion:
    """Modes (cells, size, components, count), laid out to be summed at scattered points."""

    def __init__(self, modes: Array) -> None:
        self.degree = dg_fields.degree_of(modes)
        self.shape = modes.shape[1:3]
        table = dg_fields.apply_in_cells(triangle.to_monomials(self.degree), modes)
        self._table = table.reshape(len(modes), -1, modes.shape[3])

    def sum_modes(self, weights: Array) -> Array:
        """One member's monomial coefficients in all cells: (size · components, cells)."""
        flat = self._table.reshape(-1, len(weights)) @ weights
        return np.ascontiguousarray(flat.reshape(len(self._table), -1).T)

    def gather(self, weights: Array, row: Array, cell: Array) -> Array:
        """Monomial coefficients (size, components, n) of member `row` of `weights` in `cell`."""
        if _GATHER_COST * len(cell) > len(weights) * len(self._table):
            parts = [self.sum_modes(member) for member in weights]
            whole = parts[0] if len(parts) == 1 else np.hstack(parts)
            local = whole.take(row * len(self._table) + cell, axis=1)
        else:
            local = np.empty((self._table.shape[1], len(cell)))
            for start in range(0, len(cell), _GATHER_CHUNK):
                part = slice(start, start + _GATHER_CHUNK)
                modes = self._table.take(cell[part], axis=0)
                members = weights.take(row[part], axis=0)
                local[:, part] = (modes @ members[:, :, None])[:, :, 0].T
        return local.reshape(*self.shape, -1)


@dataclass(frozen=True, eq=False)
class MapSpace:
    """The maps X + Σ a_m φ_m(X), with φ_m interpolated on `mesh` from `modes` in the `basis`.

    `modes` is (M, 2, order, order); M may be zero. `degree` is the interpolant's.
    """

    mesh: Mesh
    degree: int
    modes: Array
    basis: Maps = LEGENDRE

    @cached_property
    def fields(self) -> Array:
        """The displacement modes as continuous fields: (cells, size, 2, M)."""
        nodes = self.mesh.positions(triangle.nodes(self.degree))
        values = self.basis.evaluate(self.modes, nodes.reshape(-1, 2))
        values = np.moveaxis(values, 0, -1).reshape(*nodes.shape, len(self.modes))
        return dg_fields.interpolate(values, self.degree)

    @property
    def placed(self) -> MapSpace:
        """The maps that the residual is taken under. They hold a shape that is no formula."""
        return self

    def list_facets(self, side: str) -> tuple[Array, Array, Array, Array]:
        """A side's cells and facets (k,), its own coordinate (k, 2) at their ends, and the modes'
        changes of that coordinate (k, size, M).
        """
        (axis, end), ends = SIDES[side], self.mesh.corners[:, triangle.FACET_ENDS]
        cell, facet = np.nonzero((np.abs(ends[..., axis] - end) < 10 * MATCH).all(axis=2))
        return cell, facet, ends[cell, facet, :, 1 - axis], self.fields[cell, :, 1 - axis]

    def gradients(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """∂φ_i/∂X_j at the local points (n, 2) of some cells: (cells, n, 2, 2, M)."""
        shapes = triangle.basis_gradient(self.degree, local)
        inverse = self.mesh.inverse_jacobians[cells]
        return np.einsum("qkl,ckim,clj->cqijm", shapes, self.fields[cells], inverse, optimize=True)

    def forward(self, weights: Array, local: Array) -> Array:
        """Where one map takes the local points of every cell: (cells, n, 2)."""
        return self.mesh.positions(local) + dg_fields.evaluate_local(self.fields @ weights, local)

    @cached_property
    def node_gradients(self) -> Array:
        """The modes' gradients (points, 2, 2, M) where a fold is looked for."""
        return np.concatenate(self.gradients(triangle.nodes(self.degree)))

    @cached_property
    def _positions(self) -> Expansion:
        """The identity, then the modes."""
        straight = dg_fields.interpolate(
            self.mesh.positions(triangle.nodes(self.degree)), self.degree
        )
        return Expansion(np.concatenate([straight[..., None], self.fields], axis=-1))

    @cached_property
    def _grid(self) -> Array:
        """The modes on a uniform grid: (2, points, M)."""
        values = self.basis.evaluate_on_grid(self.modes, [np.linspace(0, 1, _GRID + 1)] * 2)
        return np.ascontiguousarray(values.reshape(len(self.modes), 2, -1).transpose(1, 2, 0))

    def _bring_back(self, points: Array) -> tuple[Array, Array | float]:
        """`points` (2, n) inside the square, and the whole periods by which they lay beyond it."""
        if not self.basis.periodic:
            return points.clip(0, 1), 0.0
        periods = np.floor(points) * np.isin([[0], [1]], self.basis.periodic)
        return (points - periods).clip(0, 1), periods

    def _invert_roughly(self, weights: Array, row: Array, target: Array) -> Array:
        """The inverse of the bilinear interpolant, which needs no point search."""
        whole = len(row) > _MANY_POINTS * len(weights)
        table = (self._grid @ weights.T).reshape(2, -1) if whole else self._grid
        offsets, periodic = np.array([0, 1, _GRID + 1, _GRID + 2])[:, None], self.basis.periodic

        def linearise(some: Array, points: Array) -> tuple[Array, Array]:
            inside = self._bring_back(points)[0] if periodic else points
            square = (inside * (_GRID - _INSET)).astype(np.intp)
            a, b = inside * _GRID - square
            corners = square[0] * (_GRID + 1) + square[1] + offsets
            if whole:
                values = table.take(corners * len(weights) + row[some], axis=1)
            else:
                values = np.einsum("dcpm,pm->dcp", table.take(corners, axis=1), weights[row[some]])
            v00, v01, v10, v11 = values.swapaxes(0, 1)
            up = v01 - v00
            twist = v11 - v10 - up
            slopes = np.array([v10 - v00 + b * twist, up + a * twist])
            image = points + v00 + a * slopes[0] + b * up
            return image, add_identity(_GRID * slopes.swapaxes(0, 1))

        guess = target.copy()
        for axis in periodic:  # the shift may be far longer than a step
            guess[axis] += target[axis] - linearise(np.arange(len(row)), target)[0][axis]
        return approach_inverse(linearise, target, guess, _ROUGH_TOLERANCE, periodic)[0]

    def _invert_by_table(self, weights: Array, target: Array) -> Array:
        """One map's rough inverse at many points, interpolated from that on a small grid."""
        grid = np.indices((_TABLE + 1,) * 2).reshape(2, -1) / _TABLE
        table = self._invert_roughly(weights, np.zeros(grid.shape[1], dtype=np.intp), grid)
        # The grid's nodes are the centres of an image that reaches half a square further.
        return resample(table.reshape(2, _TABLE + 1, -1), (target * _TABLE + 0.5) / (_TABLE + 1))

    def inverse(
        self, weights: Array, row: Array, target: Array, guess: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The cell and local coordinates that map `row` (n,) of `weights` takes to `target` (2, n).

        `guess` (2, n) holds reference points near the answer, if the caller knows any.
        """
        if self.basis.periodic:
            target, guess = self.basis.confine(target.T).T, None
        if not len(self.modes):
            return self.mesh.locate(*target)
        if guess is None and len(weights) == 1 and len(row) > 2 * _TABLE**2:
            guess = self._invert_by_table(weights, target)
        elif guess is None:
            guess = self._invert_roughly(weights, row, target)
        affine = np.concatenate([np.ones((len(weights), 1)), weights], axis=1)
        guess, periods = self._bring_back(guess)
        located = cell, r, s = self.mesh.locate(*guess)
        todo = np.arange(len(row))
        for attempt in range(_ATTEMPTS):
            local, target = self._positions.gather(affine, row, cell), target - periods
            for _ in range(2):
                residual, dr, ds = take_newton_step(self.degree, local, r, s, target)
                r, s = r + dr, s + ds
            located[0][todo], located[1][todo], located[2][todo] = cell, r, s
            close = np.maximum(np.abs(residual[0]), np.abs(residual[1])) < _CELL_TOLERANCE
            inside = np.minimum(np.minimum(r, s), 1 - r - s) > -_SLACK * _SLACK_GROWTH**attempt
            left = np.flatnonzero(~(close & inside))
            if not len(left):
                return located
            todo, row, target, cell = todo[left], row[left], target.take(left, axis=1), cell[left]
            guess, periods = self._bring_back(np.nan_to_num(self.reference(cell, r[left], s[left])))
            cell, r, s = self.mesh.locate(guess[0], guess[1], cell)
        located[0][todo], located[1][todo], located[2][todo] = self._invert_safely(
            affine, row, target
        )
        return located

    def _invert_safely(
        self, affine: Array, row: Array, target: Array
    ) -> tuple[Array, Array, Array]:
        """As `inverse`, for the weights `affine` = (1, a), by damped steps from a new guess."""

        def linearise(some: Array, points: Array) -> tuple[Array, Array]:
            inside, periods = self._bring_back(points)
            cell, r, s = self.mesh.locate(*inside)
            local = self._positions.gather(affine, row[some], cell)
            image, gradient = self.evaluate_with_gradient(local, cell, r, s)
            return image + periods, gradient.swapaxes(0, 1)

        target = self._bring_back(target)[0]
        guess = self._invert_roughly(affine[:, 1:], row, target)
        inverse = invert(linearise, target, guess, _TOLERANCE, self.basis.periodic)
        return self.mesh.locate(*self._bring_back(inverse)[0])

    def reference(self, cell: Array, r: Array, s: Array) -> Array:
        """Local coordinates as points (2, n) of the reference square."""
        first, second, third = self.mesh.corners.take(cell, axis=0).transpose(1, 2, 0)
        return first + r * (second - first) + s * (third - first)

    def evaluate_with_gradient(
        self, local: Array, cell: Array, r: Array, s: Array
    ) -> tuple[Array, Array]:
        """Values (components, n) and gradients (2, components, n) of gathered coefficients."""
        degree = dg_fields.degree_of(local.swapaxes(0, 1))
        rows = monomial_rows(degree, r, s)
        lower = triangle.size(degree - 1)
        by_r, by_s = (
            np.einsum("mp,mdp->dp", slope[:lower].T @ rows[:lower], local)
            for slope in triangle.monomial_derivatives(degree)
        )
        inverse = self.mesh.inverse_jacobians.take(cell, axis=0).T
        gradient = inverse[:, 0, None] * by_r + inverse[:, 1, None] * by_s
        return np.einsum("mp,mdp->dp", rows, local), gradient


def take_newton_step(
    degree: int, local: Array, r: Array, s: Array, target: Array
) -> tuple[Array, Array, Array]:
    """The residual (2, n) of polynomials `local` (size, 2, n), and Newton's step in r and s."""
    if degree == 2:  # written out, as it is most of the cost of evaluating a solution
        along_r, along_s, mixed = local[3] * r, local[5] * s, local[4] * s
        by_r, by_s = local[1] + along_r + mixed, local[2] + along_s
        residual = target - local[0] - by_r * r - by_s * s
        by_r += along_r
        by_s += along_s + local[4] * r
    else:
        rows = monomial_rows(degree, r, s)
        residual = target - np.einsum("mp,mdp->dp", rows, local)
        by_r, by_s = (
            np.einsum("mp,mdp->dp", d.T @ rows, local)
            for d in triangle.monomial_derivatives(degree)
        )
    scale = 1 / (by_r[0] * by_s[1] - by_s[0] * by_r[1])
    return (
        residual,
        (by_s[1] * residual[0] - by_s[0] * residual[1]) * scale,
        (by_r[0] * residual[1] - by_r[1] * residual[0]) * scale,
    )
