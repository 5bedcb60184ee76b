"""The training loop: rounds go on until the tolerance is met, or the budget is spent."""

from __future__ import annotations

import time
from functools import partial

from ..errors import spell
from ..online.surrogate import Surrogate
from ..reduction import budget
from ..reduction.basis import measure_variation
from ..reduction.budget import DEFAULT_TOLERANCE, FROM_SOLVES, choose_precision, default_target
from .adapting import SMEARED, choose_cell_count
from .options import Options
from .rounds import Rounds
from .solver import Solver


def _error(model: Surrogate, part: str = "error") -> float:
    return model.record["validation"][part]["mean"]


class Training(Rounds):
    """One run. Every rank takes the same decisions."""

    def __init__(self, solver: Solver, options: Options) -> None:
        super().__init__(solver, options)
        self.target = self.options.tolerance or DEFAULT_TOLERANCE
        self._started, self._truncation = time.monotonic(), FROM_SOLVES.modes
        self._history: list[tuple[int, float]] = []

    def elapsed(self) -> float:
        return self.team.once(lambda: time.monotonic() - self._started)

    def _report(self, text: str) -> None:
        self.team.say(f"{self.elapsed():5.0f} s  {text}")

    def run(self) -> Surrogate:
        self.start()
        if not self.options.mesh.adapts:
            if self.options.map.registration and self.options.loop.solve_again:
                self.advance(
                    self._assess(), FROM_SOLVES.map * self.target, len(self.snapshots.mesh)
                )
            self._assess()
            return self._judge(self._finish(self.target, greedy=True), "the mesh is fixed")
        models: list[Surrogate] = []
        began = 0.0
        while True:
            error = self._assess()
            cells = min(
                choose_cell_count(self._history, FROM_SOLVES.mesh * self.target),
                self.options.mesh.max_cells,
            )
            # The next round, and as much again to finish it.
            needed = 2 * (self.elapsed() - began) * (cells / len(self.snapshots.mesh)) ** 1.2
            limit = self._limit(needed, models)
            if limit or (error <= budget.MESH_ENOUGH * self.target and len(self._history) > 1):
                # Accuracy far beyond the full model's own would only cost time.
                models.append(self._finish(max(self.target, error), greedy=not limit))
                best, limit = min(models, key=_error), limit or self._limit(needed, models)
                if limit or _error(best) <= budget.MARGIN * self.target:
                    return self._judge(self._damp_overshoots(best), limit)
                began = self.elapsed()
            else:
                began = self.elapsed()
                if (
                    error < SMEARED
                    and self.prediction_error > budget.PREDICTION_ENOUGH * self.target
                ):
                    self.add_samples()
            self.advance(error, FROM_SOLVES.map * self.target, cells)

    def _assess(self) -> float:
        """The full model's error in this round."""
        if self.options.tolerance is None and self.options.mesh.adapts:
            self.target = default_target(measure_variation(self.rough))
            self.sampler.precision = choose_precision(self.target)
        cells, error = len(self.snapshots.mesh), self.measure_mesh_error(4 * self.target)
        self._history.append((cells, error))
        counts = f"{cells} cells, {len(self.snapshots)} samples, {len(self.maps.modes)} map modes"
        self._report(f"{counts}: the full model's error is {error:.1e}")
        return error

    def _limit(self, needed: float, models: list[Surrogate]) -> str:
        """What forbids another round that takes `needed` seconds, if anything."""
        options, errors = self.options, [_error(model) for model in models]
        if len(self._history) > 1 and self._history[-1][0] >= 0.88 * options.mesh.max_cells:
            return f"{spell('max_cells')}={options.mesh.max_cells} is reached"
        if self.elapsed() + needed > 60 * options.loop.max_minutes:
            return f"another round would pass {spell('max_minutes')}={options.loop.max_minutes:g}"
        if len(errors) > 2 and min(errors[-2:]) > 0.9 * min(errors[:-2]):
            return (
                f"two more rounds did not help: allow more {spell('max_samples')}, "
                "or narrow the ranges"
            )
        return ""

    def _finish(self, goal: float, greedy: bool) -> Surrogate:
        """The best model on this mesh, with samples and modes added for as long as they pay."""
        models: list[Surrogate] = []
        while True:
            found = self.reduce(self._truncation * goal, FROM_SOLVES.quadrature * goal)
            models.append(found)
            assert found.projection is not None
            self._report(
                f"{found.space.modes.shape[-1]} modes from {len(self.snapshots)} samples, on "
                f"{len(found.projection.residual.cells)} cells: the error is {_error(found):.1e}"
            )
            best, reductions = min(models, key=_error), [_error(m, "reduction") for m in models]
            met = (
                _error(best) <= budget.MARGIN * self.target
                or reductions[-1] < budget.REDUCTION_ENOUGH * goal
            )
            slow = len(models) > 1 and reductions[-1] > 0.75 * min(reductions[:-1])
            late = self.elapsed() > 0.85 * 60 * self.options.loop.max_minutes
            if met or slow or late or not greedy:
                return best
            self._truncation /= 2.5
            if not self.add_samples(1 / 3) and (len(models) > 1 or self.options.basis.modes):
                return best

    def _damp_overshoots(self, model: Surrogate) -> Surrogate:
        """The model with less overshoot, as far as the tolerance leaves room."""
        options = self.options
        room = min(budget.MARGIN * self.target - _error(model), budget.BLUR * self.target)
        # These two variants need the modes as they are.
        variant = options.basis.continuous or options.projection.projection == "minimum_residual"
        earlier = model.space.mesh is not self.snapshots.mesh  # its snapshots are gone
        if options.loop.overshoot is None or variant or earlier:
            return model
        found = self.damp_overshoots(model, budget.RINGING * options.loop.overshoot, max(room, 0.0))
        if found is not model:
            self._report(f"overshoots damped: the error is {_error(found):.1e}")
        return found

    def _judge(self, model: Surrogate, limit: str) -> Surrogate:
        """The model, with the tolerance and what kept it from being met in its record."""
        if self.options.mesh.adapts or self.options.tolerance:
            part = max(("discretisation", "reduction"), key=partial(_error, model))
            reason = f"most of the error is the {part}'s, and {limit}"
            missed = _error(model) > self.target
            model.record["validation"].update(target=self.target, limit=reason if missed else "")
        return model
