"""Points on the fronts of runs on a mesh, with their normals.

The method is ours. Least squares on a blurred sensor fail where a shock's strength and length
change with the parameters, so points are aligned instead. A point is on a front if the run's jump
across a cell is greater there than around it, and than it is there in most runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...domain.meshes.simplices import Places
from ...maps.meshes.geometry import average_at_points
from ...maps.meshes.levels import Levels
from ...rounding import NOISE, TINY
from ...spaces.meshes.resampling import Resampler
from ...types import Array

_ACROSS = 100
"""Lengths are counted in cells, as if the mesh had so many along each axis."""
_AROUND, _WITHIN = 6, 1.5
"""The reach of what a jump is compared with, and the half width of a front."""
_FAINT = 0.02
"""Of a typical run's greatest jump: a smaller one is no front."""
_MOST_POINTS = 400
"""Of one run, for each axis along its fronts."""


class Front(NamedTuple):
    """Points at `places`, with `normals` (k, axes), `weights` (k,) and unit `jumps` (k, D)."""

    places: Places
    normals: Array
    weights: Array
    jumps: Array


@dataclass(frozen=True, eq=False)
class FrontFinder:
    """A run is the values (sites, D) of its sensors, each of about unit range."""

    resampler: Resampler
    levels: Levels

    @cached_property
    def fineness(self) -> float:
        """How many of the mesh's cells make one in a mesh of `_ACROSS` along each axis."""
        return len(self.resampler.geometry.points) ** (1 / self.levels.dimension) / _ACROSS

    @cached_property
    def spacing(self) -> Array:
        """The size of the cells at each point."""
        geometry, dimension = self.resampler.geometry, self.levels.dimension
        means = average_at_points(geometry.corners, geometry.sizes, len(geometry.points))
        sizes = (means @ geometry.sizes * (1, 2, 6)[dimension - 1]) ** (1 / dimension)
        return np.where(sizes > 0, sizes, sizes.max())

    def blur(self, values: Array, width: float) -> Array:
        return self.levels.blur(values, width * max(self.fineness, 1))

    def _differentiate(self, run: Array) -> Array:
        """The change (points, D, axes) across a cell."""
        nodal, count = self.resampler.sites.to_nodes @ run, len(self.spacing)
        slopes = np.stack([(slope @ nodal)[:count] for slope in self.resampler.slopes], axis=-1)
        return slopes * self.spacing[:, None, None]

    def measure_jumps(self, run: Array) -> Array:
        """(2, points): the jump across a cell, and its excess over those around it."""
        changes = self._differentiate(run)
        jumps = np.sqrt(np.einsum("nda,nda->n", changes, changes))
        return np.array([jumps, (jumps - self.blur(jumps, _AROUND)).clip(0)], np.float32)

    def find_usual(self, jumps: Sequence[Array]) -> tuple[Array, float]:
        """From `measure_jumps` of some runs: those of most runs, and a typical greatest excess."""
        usual = np.median(jumps, axis=0)
        greatest = [(excess - 2 * usual[1]).max() for _, excess in jumps]
        return usual, max(float(np.median(greatest)), NOISE)

    def find_front(self, run: Array, usual: Array, typical: float) -> tuple[Front, Array]:
        """The run's front, and all the mesh's points that are on it."""
        geometry, dimension = self.resampler.geometry, self.levels.dimension
        strength = (self.measure_jumps(run)[1] - 2 * usual[1]).clip(0) / typical
        every = np.flatnonzero((strength > _FAINT) & (geometry.homes >= 0))
        weights = np.sqrt(strength[every]) * (1 - _FAINT / strength[every])
        some = np.random.default_rng(0).permutation(len(every))
        some = some[: _MOST_POINTS * max(dimension - 1, 1)]
        points = every[some]
        weights = weights[some] * (float(weights.sum()) / (float(weights[some].sum()) + TINY))
        changes, axes, mass = self._differentiate(run), geometry.points.shape[1], strength**2.0
        tensors = np.einsum("nda,ndb->nab", changes, changes).reshape(-1, axes * axes)
        moments = np.column_stack([np.ones(len(mass)), geometry.points, tensors]) * mass[:, None]
        moments = self.blur(moments, _WITHIN)
        normals = np.linalg.eigh(moments[points, 1 + axes :].reshape(-1, axes, axes))[1][..., -1]
        here, near = geometry.points[points], moments[points]
        gaps = ((near[:, 1 : 1 + axes] / near[:, :1] - here) * normals).sum(axis=1, keepdims=True)
        places = geometry.walk(here + gaps * normals, geometry.homes[points])  # its middle
        jumps = np.einsum("kda,ka->kd", changes[points], normals)
        jumps /= np.linalg.norm(jumps, axis=1, keepdims=True) + TINY
        weights *= self.fineness ** (1 - dimension)
        return Front(places, normals, weights, jumps), every
