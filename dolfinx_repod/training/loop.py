"""The training loop: solve, register, remesh and solve again, until the tolerance is met."""

from __future__ import annotations

import numbers
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError, NumericalError
from ..numerics.mesh import Mesh
from ..numerics.types import Array
from ..online.estimator import Estimator
from ..online.members import Shared
from ..online.surrogate import Surrogate
from ..reduction import designs
from ..reduction.estimating import estimating_residual, worst_parameters
from ..reduction.mapping import FittedMap
from ..reduction.projecting import dual_residual, projected
from ..reduction.snapshots import Snapshots, transferred
from ..reduction.surrogates import predicted, regressed, variation
from .adapting import SMEARED, next_cells, next_map, next_mesh
from .full import Solver
from .options import DEFAULT_TOLERANCE
from .sampling import Sampler, discretisation_errors, precision_for
from .validation import validated

# Shares of the tolerance. The margin allows for errors that are measured on few parameters.
_MARGIN, _MESH, _MODES, _QUADRATURE, _MAP = 0.85, 0.68, 0.12, 0.12, 0.1


def _errors(model: Surrogate, name: str = "error") -> float:
    return model.record["validation"][name]["mean"]


class Training:
    """One run. Every rank holds all of its state, and takes the same decisions."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.options, self.team = solver, solver.options, solver.team
        self.box = solver.problem.box
        self.target = self.options.tolerance or DEFAULT_TOLERANCE
        self.sampler = Sampler(solver, precision_for(self.target))
        self.maps = FittedMap.identity(len(self.box))
        self.started = time.monotonic()
        self._most = self.options.max_samples or 30 * max(2, len(self.box))
        self._checks = designs.scattered(4 + 2 * len(self.box), len(self.box), 8)
        self._batch = max(2, len(self.box)) * 2
        self._gain, self._truncation = np.nan, _MODES
        self._history: list[tuple[int, float]] = []

    def elapsed(self) -> float:
        return self.team.once(lambda: time.monotonic() - self.started)

    def first_samples(self) -> Array:
        samples = self.options.samples
        if samples is None:
            return designs.first_samples(len(self.box))[: max(2, self._most - len(self._checks))]
        if isinstance(samples, numbers.Integral):
            others = np.random.default_rng(0).random((max(0, int(samples) - 1), len(self.box)))
            unit = np.vstack([np.full(len(self.box), 0.5), others])
        else:
            mu = self.box.parse(samples)[0]
            self.box.check(mu, False, True)
            unit = self.box.to_unit(mu)
        if len(np.unique(unit, axis=0)) < max(2, len(unit)):
            raise InputError("samples must be two or more parameters, none of them repeated")
        return unit

    def _room(self, wanted: int) -> int:
        """How many of `wanted` new samples may be solved."""
        if self.options.samples is not None:
            return 0
        taken = len(np.unique(np.vstack([self.sampler.asked, self._checks]), axis=0))
        return max(0, min(wanted, self._most - taken))

    def _start(self, model: Surrogate, unit: Array) -> Shared:
        return predicted(model, unit[None])

    def _solve(self, mesh: Mesh, unit: Array, model: Surrogate | None, label: str) -> Snapshots:
        start = model and partial(self._start, model)
        elsewhere = model is not None and model.space.mesh is not mesh
        return self.sampler.solve(mesh, self.maps, unit, start, label, in_waves=elsewhere)

    def _enough(self, snapshots: Snapshots, asked: int) -> Snapshots:
        if len(snapshots) < max(1, asked / 2):
            first = next(iter(self.sampler.failures.values()))
            raise NumericalError(
                f"{asked - len(snapshots)} of {asked} solves failed. In the first, {first}"
            )
        return snapshots

    def _regressed(self, snapshots: Snapshots) -> Surrogate:
        """Every mode, for first guesses."""
        return regressed(snapshots, self.maps, replace(self.options, modes=None, continuous=False))

    def _greedy(self, snapshots: Snapshots, model: Surrogate, count: int) -> Snapshots:
        """The snapshots, and more where the model's residual is largest."""
        if not self._room(count):
            return snapshots
        dual = dual_residual(model, self.solver.terms, self.options)
        taken = np.vstack([self.sampler.asked, self._checks])
        unit = worst_parameters(model, dual, taken, self._room(count), self.team.map)
        return snapshots + self._solve(snapshots.mesh, unit, model, "new samples")

    def _probe(self, snapshots: Snapshots, model: Surrogate) -> tuple[Snapshots, float]:
        """Two unseen snapshots, and the full model's mean error.

        That is measured at those two, and spread over the box by each snapshot's unresolved detail.
        """
        probes = self._enough(self._solve(snapshots.mesh, self._checks[:2], model, "probes"), 1)
        measured = discretisation_errors(self.solver, probes, 100 * self.sampler.precision)
        known = np.isfinite(measured)
        if known.any():
            self._gain = measured[known].sum() / probes.detail()[known].sum()
        elif np.isnan(self._gain):
            raise NumericalError("no solve on a refined mesh converged, so the error is unknown")
        both = snapshots + probes
        return probes, float(
            Estimator(both.unit, self._gain * both.detail()).measured(self._checks).mean()
        )

    def run(self) -> Surrogate:
        options, unit = self.options, self.first_samples()
        mesh = self.solver.first_mesh()
        self.solver.measure(
            self.box.from_unit(designs.first_samples(len(self.box))[: 1 + 2 * len(self.box)])
        )
        snapshots = self._enough(self._solve(mesh, unit, None, f"{len(mesh)} cells"), len(unit))
        best: Surrogate | None = None
        limit, before, stalls = "", 0.0, 0
        while True:
            model = self._regressed(snapshots)
            if options.tolerance is None and options.adapts:
                self.target = min(
                    max(float(f"{variation(model) / 10:.1e}"), 2e-4), DEFAULT_TOLERANCE
                )
            probes, error = None, self._gain * float(snapshots.detail().mean())
            if not error > 4 * self.target:  # far from the goal, the last gain is good enough
                probes, error = self._probe(snapshots, model)
            self._history.append((len(mesh), error))
            now = self.elapsed()
            self.team.say(
                f"{now:5.0f} s  {len(mesh)} cells, {len(snapshots)} samples, "
                f"{len(self.maps.modes)} map modes: full model's error {error:.1e}"
            )
            cells = len(mesh)
            if options.adapts:
                cells = min(
                    next_cells(self._history, 0.85 * _MESH * self.target), options.max_cells
                )
            limit = self._limit(now, now - before, cells / len(mesh), stalls)
            fine = error <= _MESH * self.target or not options.adapts
            mapped = len(self._history) > 1 or not (options.registration and options.solve_again)
            if limit or (fine and mapped):
                probes = probes or self._probe(snapshots, model)[0]
                found, snapshots = self._finish(snapshots, probes, model, greedy=not limit)
                stalls += best is not None and _errors(found) > 0.9 * _errors(best)
                best = min(found, best or found, key=_errors)
                if _errors(best) <= _MARGIN * self.target or limit or not options.adapts:
                    break
                limit = self._limit(self.elapsed(), now - before, cells / len(mesh), stalls)
                if limit:
                    break
                now = self.elapsed()
            elif error < SMEARED:
                snapshots = self._greedy(snapshots, model, self._batch)
            before = now
            mesh, snapshots = self._next_round(snapshots, error, cells)
        return self._judged(best, limit)

    def _limit(self, now: float, last: float, growth: float, stalls: int) -> str:
        """What forbids another round, if anything."""
        options, errors = self.options, [error for _, error in self._history]
        if not options.adapts:
            return ""
        if len(errors) > 1 and self._history[-1][0] >= 0.88 * options.max_cells:
            return f"max_cells={options.max_cells} is reached"
        if now + 2 * last * growth**1.2 > 60 * options.max_minutes:
            return f"another round would pass max_minutes={options.max_minutes:g}"
        if stalls >= 2:
            return "more cells and samples do not help, so the map cannot hold the fronts still"
        return ""

    def _next_round(self, snapshots: Snapshots, error: float, cells: int) -> tuple[Mesh, Snapshots]:
        model, mesh = self._regressed(snapshots), snapshots.mesh
        if self.options.solve_again:
            self.maps = next_map(self.solver, snapshots, error, _MAP * self.target)
        # Large cells cannot follow a strongly curved map, whose interpolant then folds.
        for longest in (0.2, 0.1) if self.options.adapts else ():
            mesh = next_mesh(self.solver, snapshots, self.maps(snapshots.unit), cells, longest)
            if self.maps.holds_on(mesh, snapshots.degree):
                break
        self.maps = self.maps.weakened(lambda maps: maps.holds_on(mesh, snapshots.degree))
        failed = [
            key for key in self.sampler.failures if not (self._checks == key).all(axis=1).any()
        ]
        unit = np.vstack([snapshots.unit, *failed])
        return mesh, self._enough(self._solve(mesh, unit, model, f"{len(mesh)} cells"), len(unit))

    def registered(self, snapshots: Snapshots) -> tuple[Snapshots, FittedMap]:
        """The snapshots under their map: as solved, or else composed with it, as in the paper."""
        if self.options.solve_again or not self.options.registration:
            return snapshots, self.maps
        maps = next_map(self.solver, snapshots, self._history[-1][1], _MAP * self.target)
        maps = maps.weakened(lambda found: found.holds_on(snapshots.mesh, snapshots.degree))
        displacements = maps(snapshots.unit)

        def compose(row: int) -> Array:
            return transferred(
                snapshots.member(row), snapshots.mesh, snapshots.degree, displacements[row]
            )

        states = np.array(self.team.map(compose, range(len(snapshots)))) / snapshots.scales
        return replace(snapshots, states=states, displacements=displacements), maps

    def _finish(
        self, snapshots: Snapshots, probes: Snapshots, model: Surrogate, greedy: bool
    ) -> tuple[Surrogate, Snapshots]:
        """The best model on this mesh, with samples added for as long as they pay."""
        options, mapper = self.options, self.team.map
        unseen = probes + self._solve(snapshots.mesh, self._checks[2:], model, "validation")
        best: Surrogate | None = None
        while True:
            both = snapshots + unseen
            floor = Estimator(both.unit, self._gain * both.detail())
            # Accuracy far beyond the full model's own would only cost time.
            goal = max(self.target, floor.errors.mean()) if options.adapts else self.target
            found = regressed(*self.registered(snapshots), options, self._truncation * goal)
            dual = dual_residual(found, self.solver.terms, options)
            found = projected(found, dual, options, _QUADRATURE * goal, mapper)
            found = validated(found, estimating_residual(found, dual), unseen, floor, mapper)
            assert found.projection is not None
            self.team.say(
                f"{self.elapsed():5.0f} s  {found.space.modes.shape[-1]} modes from {len(snapshots)} "
                f"samples on {len(found.projection.residual.cells)} cells: error {_errors(found):.1e}, "
                f"of the reduction {_errors(found, 'reduction'):.1e}, regression {_errors(found, 'regression'):.1e}"
            )
            slow = best is not None and _errors(found, "reduction") > 0.75 * _errors(
                best, "reduction"
            )
            best = min(found, best or found, key=_errors)
            met = _errors(best) <= _MARGIN * self.target or _errors(best, "reduction") < 0.4 * goal
            late = self.elapsed() > 0.85 * 60 * options.max_minutes
            if met or slow or late or not greedy or not self._room(1):
                return best, snapshots
            self._truncation /= 2.5
            more = max(self._batch, len(snapshots) // 3)
            snapshots = self._greedy(snapshots, self._regressed(snapshots), more)

    def _judged(self, model: Surrogate, limit: str) -> Surrogate:
        """The model, with the tolerance and what kept it from being met in its record."""
        check = model.record["validation"]
        if self.options.adapts or self.options.tolerance:
            part = max(("discretisation", "reduction"), key=partial(_errors, model))
            reason = f"most of the error is the {part}'s, and {limit or 'the mesh is fixed'}"
            check.update(target=self.target, limit=reason if _errors(model) > self.target else "")
        return model
