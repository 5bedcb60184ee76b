"""The flows that carry every run's fronts on to the others'.

The method is ours, an iterated closest point (Chen and Medioni 1992) under a flow. With the weights
c of the velocities, a front's points x_p go to X_p = Φ⁻¹(x_p), and Gauss-Newton minimises

    Σ w_p ρ((X_p - Y_p)·n_p) + (c - c̄)ᵀ R (c - c̄),    R = ξ (λ + ℓ² λ²).

Y_p is the nearest point of another run's front with a like jump, and n_p its normal. Cauchy's loss
ρ drops what has no match, and lengths are in cells. The runs are taken outwards from the centre of
the box; then each is aligned again, and drawn to the trend c̄ of `parameters.trend`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ...domain.meshes.simplices import Places
from ...maps.meshes.flows import STEPS, Flows
from ...maps.meshes.geometry import measure_edges
from ...parameters.trend import fit_trend
from ...rounding import TINY
from ...types import Array
from .fronts import Front, FrontFinder
from .velocities import Velocities

PENALTY, _BENDING = 0.3, 10
"""ξ and ℓ."""
_FIRST_REACHES, _LATER_REACHES = (20, 12, 7, 4, 2.5, 1.5, 1.5), (5, 3, 1.5, 1.5)
"""The width of the loss at each step."""
_ALONG, _FARTHEST = 5, 35
"""A match counts for less that is so far along its front, and for nothing beyond the second."""
_PARTNERS, _NEAREST, _ROUNDS, _LANDMARKS = 12, 4, 3, 6
"""A point is matched in so many runs, to so many points of each."""
_PULLS = 0.3, 0.9
"""c̄ is these shares of the trend, at first and later, so that what no front holds fades."""


class _Template(NamedTuple):
    """A front in the reference, with a `tree` of its points and their distances from landmarks."""

    front: Front
    tree: KDTree
    marks: Array


class Aligner:
    """For the `fronts` of the runs at `unit` (n, P), with the weight `penalty` ξ."""

    def __init__(
        self,
        finder: FrontFinder,
        velocities: Velocities,
        fronts: Sequence[Front],
        unit: Array,
        penalty: float,
    ) -> None:
        self._velocities, self._fronts, self._unit = velocities, fronts, unit
        self._geometry = geometry = velocities.geometry
        self._flows = Flows(geometry, np.zeros((0, *geometry.points.shape)))
        self._spacing = finder.spacing * finder.fineness
        self._coarseness = max(1, 0.5 / finder.fineness)
        values = velocities.eigenvalues
        self._penalty = penalty * (values + (_BENDING * values) ** 2)
        self._templates: dict[int, _Template] = {}
        # Each run's latest misfit is about ½ cᵀ H c - bᵀ c.
        self._stiffnesses = np.zeros((len(unit), len(values), len(values)))
        self._pulls = np.zeros((len(unit), len(values)))
        # Distances through the mesh tell the two sides of a thin body apart.
        simplices = np.concatenate([front.places.simplex for front in fronts])
        graph, points = measure_edges(geometry), geometry.corners[simplices, 0]
        marks = [dijkstra(graph, indices=points[0])]
        while len(marks) <= _LANDMARKS:
            marks.append(dijkstra(graph, indices=points[np.min(marks, axis=0)[points].argmax()]))
        self._marks = np.transpose(marks[1:]).clip(max=1e3 * np.ptp(geometry.points)).copy()

    def align_all(self) -> Array:
        """The weights (n, m)."""
        unit, weights = self._unit, np.zeros((len(self._unit), len(self._penalty)))
        order = np.argsort(np.linalg.norm(unit - 0.5, axis=1), kind="stable")
        self._keep(order[0], weights[0])
        for count, run in enumerate(order[1:], 1):
            done, steps = order[:count], unit[order[:count]] - unit[run]
            near = np.exp(-8 * (steps**2).mean(axis=1, keepdims=True))
            terms, ridge = np.c_[np.ones(count), steps] * near, [0] + [1e-4] * unit.shape[1]
            gram = terms.T @ terms + np.diag(ridge)
            start = np.linalg.solve(gram, terms.T @ (near * weights[done]))[0]
            weights[run] = self._align(run, start, _PULLS[0] * start, _FIRST_REACHES)
        self._align(order[0], weights[0], weights[0], _LATER_REACHES[-1:])
        root = np.sqrt(self._penalty)
        for _ in range(_ROUNDS):
            trend = fit_trend(unit, weights * root, self._stiffnesses / root / root[:, None]) / root
            trend *= _PULLS[1]
            for run in order:
                matrix = self._stiffnesses[run] + np.diag(self._penalty)
                start = np.linalg.solve(matrix, self._pulls[run] + self._penalty * trend[run])
                weights[run] = self._align(run, start, trend[run], _LATER_REACHES)
        return weights

    def _carry(self, front: Front, weights: Array) -> tuple[list[Places], list[Array]]:
        """The path of a front to the reference, and each step's gradient (k, axes, axes)."""
        geometry, velocity = self._geometry, -self._velocities.combine(weights)
        path = self._flows.trace(velocity[None], np.zeros(len(front.weights), int), front.places)
        slopes = [
            velocity[geometry.corners[simplex]].swapaxes(1, 2) @ geometry.gradients[simplex] / STEPS
            for simplex, _ in path[::2]
        ]
        return path, [np.eye(z.shape[1]) + z + z @ z / 2 for z in slopes]

    def _keep(self, run: int, weights: Array) -> None:
        front, geometry = self._fronts[run], self._geometry
        if len(front.weights):
            (*_, places), steps = self._carry(front, weights)
            normals = front.normals[..., None]
            for step in steps:
                normals = np.linalg.solve(step.swapaxes(1, 2), normals)
            front = front._replace(normals=normals[..., 0] / np.linalg.norm(normals, axis=1))
            points, marks = (
                geometry.interpolate(z, places) for z in (geometry.points, self._marks)
            )
            self._templates[run] = _Template(front, KDTree(points), marks)

    def _align(self, run: int, weights: Array, prior: Array, reaches: Sequence[float]) -> Array:
        front, others = self._fronts[run], [k for k in self._templates if k != run]
        if not len(front.weights):
            return prior
        gaps = ((self._unit[others] - self._unit[run]) ** 2).mean(axis=1)
        partners = {others[k]: np.exp(-8 * gaps[k]) for k in np.argsort(gaps)[:_PARTNERS]}
        for reach in reaches if others else ():
            path, steps = self._carry(front, weights)
            reach = max(reach, reaches[-1] * self._coarseness)
            gap, pull, trust = self._match(front, path[-1], partners, reach)
            slopes = np.zeros((len(gap), len(weights)))
            for (simplex, blend), step in zip(path[-2::-2], steps[::-1]):  # the adjoint
                fields = self._velocities.sample(self._geometry.corners[simplex, blend.argmax(1)])
                later, pull = pull, (pull[:, None] @ step)[:, 0]
                slopes -= ((pull + later).astype("f4")[:, None] @ fields)[:, 0] / (2 * STEPS)
            self._stiffnesses[run] = slopes.T * trust @ slopes
            self._pulls[run] = slopes.T @ (trust * (slopes @ weights - gap))
            matrix = self._stiffnesses[run] + np.diag(self._penalty)
            weights = np.linalg.solve(matrix, self._pulls[run] + self._penalty * prior)
        self._keep(run, weights)
        return weights

    def _match(
        self, front: Front, places: Places, partners: dict[int, float], reach: float
    ) -> tuple[Array, Array, Array]:
        """Each point's distance (k,) from the partners' fronts, its gradient, and its weight."""
        points, marks, cell = (
            self._geometry.interpolate(values, places)
            for values in (self._geometry.points, self._marks, self._spacing[:, None])
        )
        (total, gap, found), normal = np.zeros((3, len(cell))), np.zeros_like(points)
        for partner, share in partners.items():
            other, tree, their_marks = self._templates[partner]
            distances, near = tree.query(points, list(range(1, min(tree.n, _NEAREST) + 1)))
            normals, lengths = other.normals[near], distances / cell
            turn = np.einsum("kja,ka->kj", normals, front.normals)
            likeness = (turn * np.einsum("kjd,kd->kj", other.jumps[near], front.jumps)).clip(0)
            normals = normals * np.sign(turn)[..., None]
            gaps = np.einsum("kja,kja->kj", points[:, None] - tree.data[near], normals) / cell
            detour = np.abs(their_marks[near] - marks[:, None]).max(axis=2) / cell
            likeness *= detour < 1.5 * lengths + 3 * self._coarseness
            likeness /= 1 + (lengths / _FARTHEST) ** 8
            likeness /= 1 + (lengths**2 - gaps**2) / (_ALONG * self._coarseness) ** 2
            weights = share * likeness * other.weights[near]
            weights /= 1 + (gaps / (2 * reach)) ** 2
            total, gap = total + weights.sum(axis=1), gap + (weights * gaps).sum(axis=1)
            normal += np.einsum("kj,kja->ka", weights, normals)
            found = np.maximum(found, likeness.max(axis=1))
        gap /= total + TINY
        normal /= np.linalg.norm(normal, axis=1, keepdims=True) * cell + TINY
        return gap, normal, front.weights * found / (1 + (gap / reach) ** 2)
