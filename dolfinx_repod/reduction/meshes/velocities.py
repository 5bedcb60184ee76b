"""The smoothest velocities that follow a mesh's walls: the lowest eigenfields of its Laplacian.

    (K + s² + walls) v = λ m v.

The method is ours. The mass m is large where some run has a front. The slope s is that of most
runs, so that a leading edge stands still. Lengths are counted in cells, so a far field costs
nothing. On a large mesh the problem is projected on to a coarse level.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import bmat, csr_array, diags, identity, kron
from scipy.sparse.linalg import eigsh

from ...domain.meshes.simplices import Simplices
from ...domain.meshes.sites import build_rows
from ...maps.meshes.geometry import find_walls
from ...maps.meshes.levels import Levels
from ...rounding import ROUNDING
from ...types import Array
from .fronts import FrontFinder

_COUNTS, _MOST_POINTS = (30, 60, 120), (10_000, 10_000, 2000)
"""The eigenfields, and the points of the level on which they are found, by the mesh's dimension."""
_ACTIVE, _QUIET = 8, 1e-3
"""How far around a front the mass is one, in cells, and what it is elsewhere."""
_STILL, _WALL = 0.1, 10
"""The weights of the slope, and of a velocity across a wall against its point's own stiffness."""


@dataclass(frozen=True, eq=False)
class Velocities:
    """The `fields` (·, axes, m) on one `level`, with their `eigenvalues` (m,). See `find_walls`."""

    geometry: Simplices
    levels: Levels
    level: int
    walls: tuple[Array, Array]
    fields: Array
    eigenvalues: Array

    @classmethod
    def of(cls, finder: FrontFinder, on_front: Array, slopes: Array) -> Velocities:
        """`on_front` (points,) is one where some run has a front. `slopes` are across a cell."""
        geometry, levels, fineness = finder.resampler.geometry, finder.levels, finder.fineness
        (count, axes), dimension = geometry.points.shape, geometry.dimension
        active, walls = finder.blur(on_front, _ACTIVE), find_walls(geometry)
        cell = np.exp(np.average(np.log(finder.spacing), weights=active))
        stiffness = _assemble_laplacian(geometry)
        level = levels.find_level(_MOST_POINTS[dimension - 1])

        def coarsen(matrix: csr_array) -> csr_array:
            for prolongation in levels.prolongations[:level]:
                matrix = prolongation.T.tocsr() @ (matrix @ prolongation)
            return matrix

        barriers = walls[1] * _WALL * stiffness.diagonal()[walls[0], None, None]
        across = [
            [coarsen(csr_array((z, (walls[0], walls[0])), (count, count))) for z in row]
            for row in barriers.transpose(1, 2, 0)
        ]
        mass, still = active + _QUIET, _STILL * (slopes * cell / finder.spacing) ** 2
        still += ROUNDING * mass + (geometry.homes < 0)
        left = kron(identity(axes), coarsen(stiffness + csr_array(diags(still)))) + bmat(across)
        right = kron(identity(axes), coarsen(csr_array(diags(mass))))
        wanted = min(_COUNTS[dimension - 1], max(dimension * left.shape[0] // axes // 3, 1))
        if left.shape[0] < 10 * wanted:
            values, fields = scipy.linalg.eigh(left.toarray(), right.toarray())
        else:
            start = np.random.default_rng(0).normal(size=left.shape[0])
            values, fields = eigsh(left.tocsc(), wanted, right.tocsc(), 0, v0=start, tol=1e-3)
        fields = fields[:, :wanted].reshape(axes, -1, wanted).swapaxes(0, 1).copy()
        fields *= cell * fineness ** (1 + dimension / 2)
        return cls(geometry, levels, level, walls, fields, values[:wanted] * fineness**2)

    def combine(self, weights: Array) -> Array:
        """The velocity (points, axes) with these `weights` (m,), exactly along the walls."""
        velocity = self.levels.prolong(self.fields @ weights, self.level)
        points, barred = self.walls
        velocity[points] -= np.einsum("kab,kb->ka", barred, velocity[points])
        return velocity

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        level = min(self.level, self.levels.find_level(3 * _MOST_POINTS[1]))
        flat = self.levels.prolong(self.fields.reshape(len(self.fields), -1), self.level, level)
        return self.levels.groups[level], flat.reshape(-1, *self.fields.shape[1:]).astype("f4")

    def sample(self, points: Array) -> Array:
        """Roughly the fields (k, axes, m) at some of the mesh's `points` (k,)."""
        groups, table = self._table
        return table.take(groups[points], axis=0)


def _assemble_laplacian(geometry: Simplices) -> csr_array:
    """The stiffness matrix, as if every cell were of unit size."""
    dimension, count = geometry.dimension, len(geometry.points)
    parts = math.factorial(dimension)
    roots = np.sqrt((geometry.sizes * parts) ** (2 / dimension) / parts)[:, None]
    total = csr_array((count, count))
    for part in np.moveaxis(geometry.gradients, -1, 0):
        slope = build_rows(geometry.corners, roots * part, count)
        total += slope.T.tocsr() @ slope
    return total
