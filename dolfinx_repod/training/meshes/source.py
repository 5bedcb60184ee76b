"""A law on a mesh as a source of runs. The mesh is kept, so the truth is a run on it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, NumericalError
from ...law.scales import measure_scales
from ...law.statement import Statement
from ...online.surrogate import Surrogate
from ...parameters import designs
from ...reduction import budget
from ...reduction.registration.mapping import FittedMap
from ...rounding import TINY
from ..answers import Outputs
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..marched import LawSource, choose_first_samples
from ..options import Options
from ..resolving import Resolution
from ..source import OutOfTime
from ..survey import Plan, Survey, choose_tolerance
from .marching import MarchedRuns, MeshWork
from .reducing import MeshReduction

_FIRST_SHARE = 0.4
"""Of the time, for the first runs."""
_FINER_COST = 8
"""The runs that one on cells of half the size is worth."""
_DEAR_CELLS = 10_000
"""On more cells, a model is checked at half as many parameters."""
_PLACES, _TIMES = 4096, 12
"""Errors are measured in so many cells, and in time at so many instants between the frames."""


class LawOnMesh(LawSource):
    """The `reason` says why its full model is the marcher."""

    truth = "relative to runs on the law's own mesh"

    def __init__(
        self, law: Statement, options: Options, team: Team, store: Store, clock: Clock, reason: str
    ) -> None:
        self.on_mesh = work = MeshWork.on_mesh(law, team, store, clock)
        self.runs, self.reason, domain = MarchedRuns(work), reason, work.domain
        self._make_first_runs(options)
        sites = np.random.default_rng(0).permutation(len(domain.sites))[:_PLACES]
        shifts = designs.kronecker_sequence(np.arange(_TIMES), 1, 0.5)[:, 0]
        self.times = np.zeros(1) if law.steady else (np.arange(_TIMES) + shifts) / _TIMES
        points = domain.pad(domain.sites.points[sites, None], self.times)
        self.points = np.random.default_rng(0).permutation(points.reshape(len(points), -1).T)
        super().__init__(work, self._survey(options), options)
        self.is_judged = True
        self.checks //= 1 + (len(domain.sites) > _DEAR_CELLS and not self.tolerance.holds_outputs)
        self._reduction = MeshReduction(self)

    def _make_first_runs(self, options: Options) -> None:
        """As many as there is time for, the most distant first."""
        work, loop, runs = self.on_mesh, options.loop, self.runs
        box = work.law.problem.box
        mu = choose_first_samples(box, loop.samples)
        most = max(2, loop.max_samples) if loop.max_samples and loop.samples is None else len(mu)
        last = (1 - _FIRST_SHARE) * work.clock.left()

        def goes_on() -> bool:
            is_early = loop.samples is not None or work.team.once(work.clock.left) >= last
            return is_early or len(runs.mu) < len(box) + 2

        work.clock.arm()
        with suppress(OutOfTime):
            runs.add(mu[designs.pick_farthest(box.to_unit(mu), most)], goes_on)
        if len(runs.mu) < 2:
            raise InputError(
                f"{work.clock.stop()} before two runs on this mesh are made; "
                "give more time, more ranks or a coarser mesh"
            )

    def _survey(self, options: Options) -> Survey:
        work, mu, points = self.on_mesh, self.runs.mu, self.points[:_PLACES]
        rows = designs.pick_evenly(len(mu), 2 * _TIMES)
        answers = (self.runs.answer(row) for row in rows)
        held = options.tolerance, Outputs(options.outputs), budget.DEFAULT_TOLERANCE
        plan = Plan(0, points, lambda _: points, *held, True)
        tolerance, inputs, least = choose_tolerance(work, plan, answers)
        scales, cells = measure_scales(work.law, inputs, work.scales.fields), len(work.domain.sites)
        grid = cells, 0.0, 2.0, cells, least, np.ones(0), Resolution(), "the mesh is kept", False
        return Survey(scales, tolerance, mu[:2], *grid)

    def register(self) -> FittedMap:
        return self._reduction.register()

    def discretise(self, maps: FittedMap) -> MeshReduction:
        self._reduction.discretise(maps)
        return self._reduction

    def draft(self, maps: FittedMap | None) -> MeshReduction:
        return self.discretise(maps or self.register())

    def close(self, model: Surrogate) -> Surrogate:
        """The model, with how far a run moves on a finer mesh, and the runs' balance."""
        made, notes = dict(model.record["full_model"]), {}
        if moves := self._compare_finer():
            made["finer"] = moves
            shares = ", ".join(f"{name} by {move:.1e}" for name, move in moves.items())
            notes["finer mesh"] = f"on cells of half the size, one run moves: {shares}"
        else:
            notes["finer mesh"] = f"not measured; that takes as long as {_FINER_COST} runs"
        if balances := self.runs.balances:
            made["balance"] = {**balances[0], "worst": max(map(_measure_imbalance, balances))}
            notes["balance"] = (
                "in one run {first:.5g} at first, {sides:+.5g} through the sides, {source:+.5g} "
                "from the source and {last:.5g} at last; no run is off by over {worst:.0e} of that"
            ).format(**made["balance"])
        self.runs.close()
        record = {**model.record, "full_model": made | {"notes": notes}}
        return super().close(replace(model, record=record))

    def _compare_finer(self) -> dict[str, float] | None:
        work, runs = self.on_mesh, self.runs
        if runs.count_affordable(1 / _FINER_COST) < 1:
            return None
        self.report("one run on a finer mesh")
        work.clock.arm()
        with suppress(OutOfTime, NumericalError):
            return work.team.once(lambda: work.compare_finer(runs.mu[0], runs.read(0)))
        return None


def _measure_imbalance(balance: dict[str, float]) -> float:
    left = balance["first"] + balance["sides"] + balance["source"] - balance["last"]
    return abs(left) / (max(map(abs, balance.values())) + TINY)
