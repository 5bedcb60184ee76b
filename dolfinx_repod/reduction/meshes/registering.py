"""The map of runs on a mesh: a flow, clocks, both or neither, whichever predicts them best.

The choice is ours. The runs are pulled back at some sites, and each is predicted from the others:
its map Φ̂ and its values Û. With d = Û - u∘Φ̂, the score is mean |d| + |∫d|, relative to that of the
mean run, and averaged over the fields. Plain interpolation gets an integral right even where it
smears a front. The runs are left out singly and then together, and the geometric mean counts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...domain.meshes.domain import MeshDomain
from ...maps.meshes.clocks import Clocks
from ...maps.meshes.flows import Flows
from ...maps.meshes.geometry import find_heights, unfold
from ...maps.meshes.maps import MeshMaps
from ...parallel import Workers
from ...parameters.folds import weigh_folds
from ...parameters.pod import pod
from ...parameters.regression import Regression, regress, regress_with
from ...rounding import NOISE, TINY
from ...spaces.meshes.resampling import Resampler, read_series
from ...types import Array
from ..registration.options import MapOptions
from .alignment import PENALTY, Aligner
from .arrivals import fill_arrivals, find_arrivals
from .fronts import FrontFinder
from .velocities import Velocities

_USUAL_RUNS, _PROBES = 32, 2**17
"""The runs that show what is usual, and the values of each field by which a run is judged."""
_POD = 1e-5
"""The default share of the maps' energy that their modes may leave out."""
_GAIN = 0.95
"""Each part of a map costs time and room, so it must lower the score to this share."""
_HARM = 2
"""A field whose score the map raises by this factor, such as the terrain, is not moved."""

Read = Callable[[int], Array]
"""From a run's row to its values (sites, frames, ·)."""


class _Candidate(NamedTuple):
    """The runs' weights `a` (n, M) of the `maps`, and the `eigenvalues` of those."""

    maps: MeshMaps
    a: Array
    eigenvalues: Array


def pick_probes(sites: int, frames: int) -> Array:
    """Some sites, the same on every call, at which runs are compared."""
    return np.sort(np.random.default_rng(0).permutation(sites)[: 1 + _PROBES // max(frames, 8)])


@dataclass(frozen=True, eq=False)
class Registrar:
    """For the runs at `unit` (n, P). `read` gives their fields, and `sense` the scaled sensors."""

    domain: MeshDomain
    unit: Array
    read: Read
    sense: Read
    options: MapOptions
    workers: Workers

    def register(self) -> tuple[Resampler, MeshMaps, Regression, Array]:
        """The maps with their resampler, the fit of their weights, and their eigenvalues."""
        identity, none = MeshMaps.identity(self.domain.sites), np.zeros((len(self.unit), 0))
        rivals = [_Candidate(identity, none, np.zeros(0))]
        if self.options.registration:
            rivals += self._find_flows(identity)
            rivals += [] if self.domain.steady else [*map(self._add_clocks, rivals)]
        maps, a, eigenvalues = self._choose(rivals) if rivals[1:] else rivals[0]
        still = Resampler(self.domain.sites, maps.flows.geometry)
        fit = regress(self.unit[:1], none[:1])
        fit = regress_with(self.options.regress, self.unit, a) if a.size else fit
        return self._resampler if len(maps.flows.modes) else still, maps, fit, eigenvalues

    def _choose(self, rivals: Sequence[_Candidate]) -> _Candidate:
        """The first has no map."""
        scores = self._judge(rivals)
        is_harmed = scores > _HARM * scores[0]
        parts = [bool(len(z.maps.flows.modes)) + bool(len(z.maps.clocks.modes)) for z in rivals]
        means = np.where(is_harmed, scores[0], scores).mean(axis=1)
        best = int(np.argmin(means / np.power(_GAIN, parts)))
        still = tuple(np.flatnonzero(is_harmed[best]).tolist())
        return rivals[best]._replace(maps=replace(rivals[best].maps, still=still))

    @cached_property
    def _resampler(self) -> Resampler:
        simplices = self.domain.mesh.simplices
        return Resampler(self.domain.sites, unfold(simplices, find_heights(simplices)))

    def _pull_back(self, maps: MeshMaps, a: Array, run: Array, sites: Array) -> Array:
        """u∘Φ (k, frames, D) at some `sites`, for a `run` and its map `a` (M,)."""
        (by_flow, by_clock), times = maps.split(a), self.domain.times
        if len(by_flow):
            places = maps.flows.apply(by_flow[None], self.domain.sites.places.pick(sites))
            stencil = self._resampler.build_stencil(places)
        run = stencil(run[stencil.sources]) if len(by_flow) else run[sites]
        if len(by_clock):
            return read_series(run, times, maps.clocks.apply(by_clock, sites, times))
        return run

    def _find_flows(self, identity: MeshMaps) -> list[_Candidate]:
        """A flow, if the runs have fronts. In time, those stand long enough to show in the mean."""
        geometry, workers, rows = self._resampler.geometry, self.workers, range(len(self.unit))
        finder = FrontFinder(self._resampler, Flows(geometry, identity.flows.modes).levels)

        def sense(row: int) -> Array:
            return self.sense(row).mean(axis=1)

        some = rows[:: 1 + (len(rows) - 1) // _USUAL_RUNS]
        usual = finder.find_usual(workers.map(lambda row: finder.measure_jumps(sense(row)), some))
        fronts, points = zip(*workers.map(lambda row: finder.find_front(sense(row), *usual), rows))
        if sum(len(own) > 0 for own in points) < 2:
            return []

        def align() -> tuple[Array, Array, Array]:
            on_front = np.bincount(np.concatenate(points), minlength=len(geometry.points)) > 0
            velocities = Velocities.of(finder, on_front.astype(float), usual[0][0])
            penalty = self.options.map_penalty or PENALTY
            weights = Aligner(finder, velocities, fronts, self.unit, penalty).align_all()
            modes, eigenvalues, a = pod(weights.T, tolerance=self.options.map_tolerance or _POD)
            return np.array([velocities.combine(z).astype("f4") for z in modes.T]), a, eigenvalues

        modes, a, eigenvalues = workers.once(align)
        maps = replace(identity, flows=Flows(geometry, modes))
        return [_Candidate(maps, a, eigenvalues)] if a.size else []

    def _add_clocks(self, flow: _Candidate) -> _Candidate:
        """Clocks for the runs as a `flow` pulls them back."""
        (maps, a, eigenvalues), sites = flow, np.arange(len(self.domain.sites))

        def time(row: int) -> Array:
            pulled = self._pull_back(maps, a[row], self.sense(row), sites)
            return find_arrivals(pulled, self.domain.times)

        logarithms = fill_arrivals(np.array(self.workers.map(time, range(len(a)))), self.unit)
        mean, tolerance = logarithms.mean(axis=0), self.options.map_tolerance or _POD
        modes, more, delays = pod((logarithms - mean).T, tolerance=tolerance)
        # One regression serves both parts, so they count alike in its choices.
        scale = np.linalg.norm(a) / np.linalg.norm(delays) if a.size and delays.size else 1.0
        maps = replace(maps, clocks=Clocks(mean, (modes.T / scale).astype(np.float32)))
        return _Candidate(maps, np.hstack([a, scale * delays]), np.r_[eigenvalues, more])

    def _judge(self, rivals: Sequence[_Candidate]) -> Array:
        """The scores (rivals, D)."""
        sites = self.domain.sites
        probes = pick_probes(len(sites), len(self.domain.times))
        volumes = sites.volumes[probes] / sites.volumes[probes].sum()
        folds = [weigh_folds(self.unit, together) for together in (False, True)]

        def look(row: int) -> Array:
            run = self.read(row)
            weights = [(z.maps, [z.a[row], *(fold[row] @ z.a for fold in folds)]) for z in rivals]
            seen = [[self._pull_back(maps, a, run, probes) for a in each] for maps, each in weights]
            return np.array(seen, np.float32)

        def score(misses: Array) -> Array:
            integrals = np.abs(np.tensordot(misses, volumes, (1, 0))).mean(axis=(0, 1))
            return np.abs(misses).mean(axis=(0, 1, 2)) + integrals

        seen = np.stack(self.workers.map(look, range(len(self.unit))), axis=2)
        runs, scores = seen[0, 0], np.ones((len(rivals), seen.shape[-1]))
        for each, (pulled, *truths) in zip(scores, seen):
            for fold, truth in zip(folds, truths):
                each *= np.sqrt(score(np.tensordot(fold, pulled, 1) - truth))
        return scores / (score(runs - runs.mean(axis=0)) + NOISE * score(runs) + TINY)
