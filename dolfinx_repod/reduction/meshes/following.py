"""A flow, the walls' curves and a moving shape, as one map that is linear in its weights.

The element residual needs Φ = id + Σ aₘ φₘ, (1) of Taddei and Zhang (2020), which a flow is not.
So this step, which is ours, takes it at the nodes of a mesh for many parameters:

1. POD of the displacements gives the first modes, which also say how far each wall's node slides.
   Their weights are regressed.
2. Their sum leaves such a node a small gap from its true place on the wall. POD of those gaps, each
   carried into the mesh, gives further modes.
3. All the weights are regressed again together, on more parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...domain.meshes.domain import MeshDomain
from ...errors import NumericalError
from ...maps.meshes.flows import Flows
from ...parameters import designs
from ...parameters.box import Box
from ...parameters.pod import pod
from ...parameters.regression import regress
from ...rounding import ROUNDING, TINY
from ...spaces.triangles.curved.mesh import CurvedMesh
from ...spaces.triangles.curved.nodes import Nodes
from ...spaces.triangles.maps import map_degree
from ...spaces.triangles.mesh import Mesh
from ...types import Array
from ..registration.mapping import FittedMap

_MISALIGNMENT = 2e-4
"""What the first POD may leave of a displacement, in lengths as `Mesh.widths` counts them."""
_GAP = 3e-5
"""What the second may leave of a gap, over the length of its facet. That bounds a wall's tilt."""
_SAMPLES, _SAMPLES_PER_PARAMETER, _MARGIN = 16, 24, 0.08
"""The parameters at which the flow is taken, and the margin that puts some on the box's faces."""
_DENSER, _MOST_SAMPLES = 6, 1000
"""The gaps are cheap, so are found at so many times more. Each adds to the cost of a query."""
_REACHES, _ENOUGH = (0, 2, 4, 6, 10), 0.9
"""How far from a tip the flow is slowed, in cells, until this share of its move is taken."""
_FLOORS = (0.1, 0.3, 0.3, 0.6, 1.0)
"""The least share of its area that a cell keeps at the samples. If the map folds between them, the
next is tried, with samples at those folds too. The last leaves no flow."""


def _displace(domain: MeshDomain, flow: Flows, a: Array, points: Array) -> Array:
    """Φ(X) - X at unit `points` (k, 2), for the flow's weights `a` (M,)."""
    start, simplices = domain.find_places(points.T)[0], domain.mesh.simplices
    before, after = (
        simplices.interpolate(simplices.points, z) for z in (start, flow.apply(a[None], start))
    )
    return (after - before) / domain.lengths


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowMap(FittedMap):
    """A `flow` on the mesh of a `stage`, whose weights have the `fit` over the `box`.

    With a parameter `only` (P,), it is wanted there and nowhere else.
    """

    stage: MeshDomain
    flow: Flows
    box: Box
    only: Array | None = None
    _followed: dict[Mesh, tuple[FittedMap | None, float]] = field(default_factory=dict)

    def carry(self, unit: Array, points: Array) -> Array:
        return points + _displace(self.stage, self.flow, self.fit(unit[None])[0], points)

    def is_bijective_on(self, mesh: Mesh, degree: int) -> bool:
        """Whether the mesh follows the whole flow without a fold.

        Among many parameters, it is enough that it follows some of it.
        """
        floor = self._follow(mesh, degree)[1]
        return floor < 1 if len(self.box) > designs.FEW else floor == _FLOORS[0]

    def follow(self, mesh: Mesh, degree: int) -> FittedMap:
        if (maps := self._follow(mesh, degree)[0]) is None:
            raise NumericalError("the cells fold where they follow a curved or moving side")
        return maps

    def _follow(self, mesh: Mesh, degree: int) -> tuple[FittedMap | None, float]:
        """The first map that does not fold, if there is one, and its floor."""
        assert isinstance(mesh, CurvedMesh)
        if mesh not in self._followed:
            nodes, extremes = Nodes(mesh, map_degree(degree)), self._list_extremes()
            self._followed[mesh] = None, 1.0
            for floor in _FLOORS if len(self.modes) else _FLOORS[:1]:
                maps = self._build(nodes, floor, extremes)
                if not len(folds := maps.list_folds_on(mesh, degree)):
                    self._followed[mesh] = maps, floor
                    break
                extremes = np.r_[extremes, folds]
        return self._followed[mesh]

    def _choose_samples(self, moves: bool, factor: int, extremes: Array) -> Array:
        count = len(self.box)
        if self.only is not None:
            return self.box.to_unit(self.only[None])
        if not len(self.modes) and not moves:
            return np.full((1, count), 0.5)
        size = min(factor * (_SAMPLES + _SAMPLES_PER_PARAMETER * count), _MOST_SAMPLES)
        inside = designs.scatter_points(size, count, 11, _MARGIN)
        return np.unique(np.r_[designs.list_corners(count), extremes, inside], axis=0)

    def _list_extremes(self) -> Array:
        """Among many parameters, some corners, to which the weights would else be extrapolated.

        They are those where the flow is strongest, and a few for each parameter at random.
        """
        count = len(self.box)
        if count <= designs.FEW or not len(self.modes):
            return np.empty((0, count))
        strongest = designs.seek_corners(lambda z: np.c_[self.fit(z), -self.fit(z)], count)
        return np.r_[strongest, designs.scatter_points(8 * count, count, 13).round()]

    def _build(self, nodes: Nodes, floor: float, extremes: Array) -> FittedMap:
        few, unit = (self._choose_samples(nodes.domain.moves, z, extremes) for z in (1, _DENSER))
        samples, mu = self._sample(nodes, few, floor), self.box.from_unit(unit)
        _, rows, count = samples.shape
        weights = np.tile(nodes.density, (rows, 1)) / count
        weights[2] = 0.0
        mean, first, a = _compress(samples, weights, _MISALIGNMENT)
        sizes = np.sqrt(np.square(first).reshape(len(first), weights.size) @ weights.ravel())
        a = regress(few, a * sizes)(unit) / sizes
        sums = mean[:, nodes.outer] + np.tensordot(a, first[..., nodes.outer], 1)
        weights = np.tile(nodes.lengths**-2.0, (rows, 1)) / len(nodes.outer)
        rest, second, b = _compress(_find_gaps(nodes, sums, mu), weights, _GAP)
        second = nodes.extend(np.concatenate([rest[None], second]).T).T
        modes = np.concatenate([(mean + second[0])[None], first, second[1:]])
        # Each weight counts in the regression's choices by what it does to the walls.
        sizes = np.linalg.norm(modes[1:, :, nodes.outer], axis=(1, 2)) + ROUNDING
        fit = regress(unit, np.c_[np.ones(len(unit)), np.c_[a, b] * sizes])
        return FittedMap(modes, fit.transform(np.diag(1 / np.r_[1, sizes])), self.eigenvalues)

    def _measure_share(
        self, nodes: Nodes, flow: Flows, a: Array, floor: float, bends: bool
    ) -> float:
        """The least share of its move that the nodes take, among the strongest of `a` (n, M)."""
        strongest = a[np.unique([a[:, :2].argmin(axis=0), a[:, :2].argmax(axis=0)])]
        moves = (partial(_displace, self.stage, flow, z) for z in strongest)
        return min(nodes.move(displace, floor, bends)[2] for displace in moves)

    def _calm_tips(self, nodes: Nodes, a: Array, floor: float) -> Flows:
        """The flow, slowed round each tip as far as the strongest of `a` (n, M) need it.

        It would else shear the small cells there until they fold.
        """
        tips, tried = nodes.domain.from_scaled(nodes.mesh.points[nodes.mesh.tips].T).T, []
        if not len(tips):
            return self.flow
        distances = np.linalg.norm(self.stage.mesh.points - tips[:, None], axis=2)
        squares = np.square(distances / np.sort(distances)[:, 1:7].mean(axis=1, keepdims=True))
        for reach in _REACHES:
            calm = (squares / (squares + reach**2 + TINY)).prod(axis=0)
            flow = replace(self.flow, modes=self.flow.modes * calm[:, None])
            tried.append((self._measure_share(nodes, flow, a, floor, True), flow))
            if tried[-1][0] > _ENOUGH:
                break
        return max(tried, key=lambda pair: pair[0])[1]

    def _sample(self, nodes: Nodes, unit: Array, floor: float) -> Array:
        """The map at each of `unit` (n, P), with the rows of `NodalMaps`: (n, rows, nodes)."""
        domain, points = nodes.domain, np.tile(nodes.curved, (len(unit), 1, 1))
        samples = np.zeros((len(unit), 3 + 2 * domain.moves, len(nodes.points)))
        if len(self.modes) and floor < 1:
            flow = self._calm_tips(nodes, self.fit(unit), floor)
            # A flow's kinks can bend a very thin cell until it folds. A tip's cells shear instead.
            take = partial(self._measure_share, nodes, flow, self.fit(unit), floor)
            share = 1.0 if len(nodes.mesh.tips) else take(True)
            bends = share > _ENOUGH or share >= take(False)
            for row, a in enumerate(self.fit(unit)):
                displace = partial(_displace, self.stage, flow, a)
                points[row], samples[row, 2, nodes.outer], _ = nodes.move(displace, floor, bends)
        samples[:, :2] = (points - nodes.points).swapaxes(1, 2)
        for sample, moved, mu in (
            zip(samples, points, self.box.from_unit(unit)) if domain.moves else ()
        ):
            sample[3:] = (nodes.scale(domain.from_unit(moved, mu)) - moved).T
        return samples


def _find_gaps(nodes: Nodes, sums: Array, mu: Array) -> Array:
    """What the maps `sums` (n, rows, k) of the outer nodes lack, to put those on the walls."""
    still, gaps = nodes.place(sums[:, 2]), np.zeros_like(sums)
    gaps[:, :2] = (still - nodes.points[nodes.outer]).swapaxes(1, 2) - sums[:, :2]
    if nodes.domain.moves:
        moved = nodes.scale(nodes.domain.place_walls(nodes.marks + sums[:, 2], mu))
        gaps[:, 3:] = (moved - still).swapaxes(1, 2) - sums[:, 3:]
    return gaps


def _compress(samples: Array, weights: Array, allowed: float) -> tuple[Array, Array, Array]:
    """The mean of the `samples` (n, ...), and modes and weights for all but so much of the rest."""
    mean = samples.mean(axis=0)
    flat = (samples - mean).reshape(len(samples), -1)
    share = allowed**2 * len(flat) / ((flat**2 @ weights.ravel()).sum() + TINY)
    if share >= 1:
        return mean, samples[:0], flat[:, :0]
    modes, _, a = pod(flat.T, weights.ravel(), tolerance=share)
    size = np.abs(a).max(axis=0)
    return mean, (modes * size).T.reshape(-1, *mean.shape), a / size
