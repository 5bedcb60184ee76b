"""A law's runs on its own mesh: made, stored, and read as solutions."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.mesh import Mesh
from ...domain.meshes.refining import refine
from ...law.scales import estimate_scales
from ...law.statement import Statement
from ...maps.meshes.maps import MeshMaps
from ...results.batch import SolutionBatch
from ...rounding import TINY
from ...sources.finite_volume.meshes.runs import MeshRuns
from ...sources.finite_volume.runs import Runs
from ...spaces.meshes.envelope import Envelope
from ...spaces.meshes.space import MeshSpace
from ...types import Array, Tree
from ..answers import Answer
from ..clock import Clock
from ..cluster.store import Store, digest
from ..cluster.team import Team
from ..workspace import Workspace


class MeshWork(Workspace):
    """Its `law` has no background, since a model on a mesh holds whole fields."""

    @classmethod
    def on_mesh(cls, law: Statement, team: Team, store: Store, clock: Clock) -> MeshWork:
        runs = MeshRuns(law, scales := estimate_scales(law), clock.check)
        whole = replace(law, problem=law.problem.drop_background())
        return cls(whole, scales, cast(Runs, runs), team, store, clock)

    @property
    def domain(self) -> MeshDomain:
        return cast(MeshDomain, self.law.problem.domain)

    @cached_property
    def _law_name(self) -> str:
        return digest(cast(MeshRuns, self.runs).law, self.domain.to_tree())

    def _march(self, mu: Array, times: Array, mesh: Mesh | None = None) -> Tree:
        runs = cast(MeshRuns, self.runs)
        if self.law.steady:
            return {"frames": runs.settle(mu, mesh)[:, None].astype(np.float32)}
        frames, seen = runs.record(mu, times, mesh)
        extremes = np.array([[*seen.max.values()], [*seen.min.values()]], np.float32)
        return {"frames": frames, "extremes": extremes, "balance": seen.balance}

    def record(self, mu: Array, times: Array | None = None) -> Tree:
        """The "frames" (cells, times, D); and in time the "extremes" and the "balance"."""
        times = self.domain.times if times is None else times
        return self.recall_alone(self.name("run", mu, times), partial(self._march, mu, times))

    def open_member(self, run: Tree, times: Array | None = None) -> SolutionBatch:
        """A run of `record` as the one member of a space."""
        domain = replace(self.domain, times=self.domain.times if times is None else times)
        ones = np.ones((1, 1))
        envelope = None if self.law.steady else Envelope.fit(domain, run["extremes"][None], ones)
        still = MeshMaps.identity(domain.sites)
        space = MeshSpace(domain, still, None, run["frames"][..., None], envelope=envelope)
        return SolutionBatch(space, ones, np.ones((1, 0)))

    def answer(self, mu: Array, run: Tree, times: Array | None = None) -> Answer:
        return Answer.of_member(self.problem, mu, self.open_member(run, times))

    def compare_finer(self, mu: Array, frames: Array) -> dict[str, float]:
        """How far each field of a run moves, relative and in L¹, on cells of half the size."""

        def compare() -> Tree:
            mesh = self.domain.deform(mu).mesh
            (finer, parents), every = refine(mesh), np.s_[:: 1 + len(self.domain.times) // 16]
            fine = self._march(mu, self.domain.times[every], finer)["frames"]
            means = 0.0 * frames[:, every]
            np.add.at(means, parents, (finer.sizes / mesh.sizes[parents])[:, None, None] * fine)
            gaps, sizes = (
                np.abs(z).mean(axis=(0, 1), dtype=float) for z in (means - frames[:, every], means)
            )
            return {"moves": gaps / (np.maximum(sizes, 1e-9 * self.scales.fields) + TINY)}

        moves = self.recall_alone(self.name("finer", mu), compare)["moves"]
        return dict(zip(self.law.problem.fields, moves.tolist()))


class MarchedRuns:
    """The runs at `mu` (n, P), which every rank keeps in a temporary file."""

    def __init__(self, work: MeshWork) -> None:
        self._work, self.domain, self._file = work, work.domain, tempfile.TemporaryFile()
        self.mu, self.asked = np.empty((2, 0, len(work.law.problem.box)))
        self.extremes: list[Array] = []
        self.balances: list[dict[str, float]] = []
        self._shape = len(self.domain.sites), len(self.domain.times), len(work.law.state)
        self._seconds = 0.0

    def close(self) -> None:
        self._file.close()

    def count_affordable(self, share: float) -> float:
        """How many runs the ranks make in that `share` of the time that is left."""
        left = self._work.team.once(lambda: self._work.clock.left() / (self._seconds + TINY))
        return self._work.team.size * np.floor(share * left)

    def add(self, mu: Array, goes_on: Callable[[], bool] = lambda: True) -> None:
        """Run `mu` (n, P), one on each rank at a time, for as long as it `goes_on`."""
        work = self._work

        def record(batch: Array, row: int) -> Tree:
            return work.record(batch[row])

        for batch in np.split(mu, range(work.team.size, len(mu), work.team.size)):
            if not len(batch) or not goes_on():
                break
            began, label = work.clock.elapsed(), f"marching, after {len(self.mu)} runs"
            found = work.attempt(partial(record, batch), batch, label)
            self._seconds, self.asked = work.clock.elapsed() - began, np.vstack([self.asked, batch])
            for row, run in found.items():
                self._file.seek(len(self.mu) * run["frames"].nbytes)
                self._file.write(np.ascontiguousarray(run["frames"]).data)
                self.mu = np.vstack([self.mu, batch[row]])
                self.extremes += [run["extremes"]] if "extremes" in run else []
                self.balances += [run["balance"]] if "balance" in run else []
        work.require(len(self.mu), len(self.asked))

    def read(self, row: int) -> Array:
        """The frames (cells, times, D)."""
        frames = np.empty(self._shape, np.float32)
        self._file.seek(row * frames.nbytes)
        self._file.readinto(frames.data)
        return frames

    def answer(self, row: int) -> Answer:
        extremes = {"extremes": self.extremes[row]} if self.extremes else {}
        return self._work.answer(self.mu[row], {"frames": self.read(row), **extremes})
