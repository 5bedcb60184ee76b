"""The steps that a round of training is made of, on the present mesh and map."""

from __future__ import annotations

import numbers
from dataclasses import replace

import numpy as np

from ..errors import InputError, NumericalError
from ..geometry.mesh import Mesh
from ..online.estimator import Estimator
from ..online.surrogate import Surrogate
from ..parameters import designs
from ..reduction.basis import build_basis, predict
from ..reduction.budget import DEFAULT_TOLERANCE, choose_precision
from ..reduction.estimating import build_estimator_residual, find_worst_parameters
from ..reduction.hyperreduction import build_dual_residual, hyperreduce
from ..reduction.ringing import filter_ringing
from ..reduction.snapshots import Snapshots, measure_error, transfer
from ..reduction.spikes import remove_spikes
from ..reduction.transects import Transects
from ..registration.mapping import FittedMap
from ..types import Array
from .adapting import update_map, update_mesh
from .options import Options
from .sampling import Sampler, measure_discretisation_errors
from .solver import Solver, build_first_mesh, solve_for_scales
from .validation import validate


class Rounds:
    """The training `snapshots` under their `maps`, and those at `checks`, which no fit sees.

    Every method is collective, and every rank holds all of the state.
    """

    sampler: Sampler
    snapshots: Snapshots
    rough: Surrogate
    """The regression of every mode, for first guesses."""

    def __init__(self, solver: Solver, options: Options) -> None:
        self.solver, self.options, self.team = solver, options, solver.team
        self.box = solver.problem.box
        self.maps = FittedMap.identity(len(self.box))
        self.checks = designs.validation_points(len(self.box))
        self._most = self.options.loop.max_samples or 30 * max(2, len(self.box))
        self.prediction_error = np.inf
        """The regression's mean error at the latest samples, before it had them."""
        self._gain, self._measured_on = np.nan, 0
        self._unseen: Snapshots | None = None
        self._validated = False

    def first_samples(self) -> Array:
        samples = self.options.loop.samples
        if samples is None:
            return designs.first_samples(len(self.box))[: max(2, self._most - len(self.checks))]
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

    def start(self) -> None:
        """Solve the first samples on the first mesh, with no map."""
        unit, mesh = (
            self.first_samples(),
            build_first_mesh(self.solver.problem.domain, self.options.mesh),
        )
        axes = designs.first_samples(len(self.box))[: 1 + 2 * len(self.box)]
        scales = solve_for_scales(self.solver, self.box.from_unit(axes))
        self.solver = replace(self.solver, scales=scales)
        self.sampler = Sampler(
            self.solver, choose_precision(self.options.tolerance or DEFAULT_TOLERANCE)
        )
        found = self.sampler.solve(mesh, self.maps, unit, None, f"{len(mesh)} cells")
        self._keep(self._require_enough(found, len(unit)))

    def _keep(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots
        plain = replace(self.options.basis, modes=None, continuous=False)
        self.rough = build_basis(snapshots, self.maps, plain)

    def _solve(self, unit: Array, label: str, mesh: Mesh | None = None) -> Snapshots:
        """Snapshots on the present mesh or a new one, each started from the present model."""
        return self.sampler.solve(
            mesh or self.snapshots.mesh,
            self.maps,
            unit,
            lambda point: predict(self.rough, point[None]),
            label,
            in_waves=mesh is not None,
        )

    def _require_enough(self, snapshots: Snapshots, asked: int) -> Snapshots:
        if len(snapshots) < max(1, asked / 2):
            cause = list(self.sampler.failures.values())[-1]
            raise NumericalError(
                f"{asked - len(snapshots)} of {asked} solves failed. In the last, {cause}"
            )
        return snapshots

    def add_samples(self, share: float = 0.0) -> bool:
        """Solve where the residual is largest: a few more, or this `share` more, if allowed."""
        taken = np.unique(np.vstack([self.sampler.asked, self.checks]), axis=0)
        wanted = max(4, 2 * len(self.box), int(share * len(self.snapshots)))
        count = min(wanted, self._most - len(taken))
        if count <= 0 or self.options.loop.samples is not None:
            return False
        dual = build_dual_residual(self.rough, self.solver.terms, self.options.projection)
        unit = find_worst_parameters(self.rough, dual, taken, count, self.team.map)
        new = self._solve(unit, "new samples")
        errors = self.team.map(
            lambda row: measure_error(predict(self.rough, new.unit[row, None]), new.member(row)),
            range(len(new)),
        )
        self.prediction_error = float(np.mean(errors)) if errors else np.inf
        self._keep(self.snapshots + new)
        return len(unit) > 0

    def _solve_probes(self) -> Snapshots:
        """Solve two unseen snapshots, and measure their error per unit of the modal indicator."""
        if self._unseen is None:
            self._unseen = probes = self._require_enough(self._solve(self.checks[:2], "probes"), 1)
            if len(probes.mesh) < 1.4 * self._measured_on:  # it would cost much and change little
                return probes
            measured = measure_discretisation_errors(
                self.solver, probes, 100 * self.sampler.precision
            )
            known = np.isfinite(measured)
            if known.any():
                self._gain = measured[known].sum() / probes.modal_indicator()[known].sum()
                self._measured_on = len(probes.mesh)
            elif np.isnan(self._gain):
                raise NumericalError(
                    "no solve on a refined mesh converged, so the error is unknown"
                )
        return self._unseen

    def _measure_discretisation(self) -> Estimator:
        both = self.snapshots + self._solve_probes()
        return Estimator(both.unit, self._gain * both.modal_indicator())

    def measure_mesh_error(self, of_interest: float) -> float:
        """The full model's mean error. Above `of_interest`, the last one is extrapolated."""
        guess = self._gain * float(self.snapshots.modal_indicator().mean())
        return (
            guess
            if guess > of_interest
            else float(self._measure_discretisation().interpolate_errors(self.checks).mean())
        )

    def advance(self, error: float, accuracy: float, cells: int) -> None:
        """Register to `accuracy`, remesh to `cells`, and solve again; failed samples too."""
        snapshots, mesh = self.snapshots, self.snapshots.mesh
        if self.options.loop.solve_again:
            self.maps = update_map(self.solver, self.options.map, snapshots, error, accuracy)
        # Large cells cannot follow a strongly curved map, whose interpolant then folds.
        for longest in (0.2, 0.1) if self.options.mesh.adapts else ():
            mesh = update_mesh(
                self.solver, snapshots, self.maps(snapshots.unit), cells, error, longest
            )
            if self.maps.is_bijective_on(mesh, snapshots.degree):
                break
        self.maps = self.maps.weaken(lambda maps: maps.is_bijective_on(mesh, snapshots.degree))
        checks = set(map(tuple, self.checks))
        unit = np.vstack([snapshots.unit, *(p for p in self.sampler.failures if p not in checks)])
        self._keep(self._require_enough(self._solve(unit, f"{len(mesh)} cells", mesh), len(unit)))
        self._unseen, self._validated = None, False

    def _compose(self, error: float, accuracy: float) -> tuple[Snapshots, FittedMap]:
        """The snapshots composed with a map that they were not solved under, as in the paper."""
        snapshots, mesh, degree = self.snapshots, self.snapshots.mesh, self.snapshots.degree
        maps = update_map(self.solver, self.options.map, snapshots, error, accuracy)
        maps = maps.weaken(lambda found: found.is_bijective_on(mesh, degree))
        displacements = maps(snapshots.unit)
        states = self.team.map(
            lambda row: transfer(snapshots.member(row), mesh, degree, displacements[row]),
            range(len(snapshots)),
        )
        scaled = np.array(states) / snapshots.scales
        return replace(snapshots, states=scaled, displacements=displacements), maps

    def reduce(self, truncation: float, accuracy: float) -> Surrogate:
        """The validated model, whose modes lose `truncation` and whose quadrature `accuracy`."""
        options, mapper, unseen = self.options, self.team.map, self._solve_probes()
        if not self._validated:
            self._unseen = unseen = unseen + self._solve(self.checks[2:], "validation")
            self._validated = True
        floor, mapped = self._measure_discretisation(), (self.snapshots, self.maps)
        if options.map.registration and not options.loop.solve_again:
            mapped = self._compose(float(floor.errors.mean()), accuracy)
        found = build_basis(*mapped, options.basis, truncation)
        dual = build_dual_residual(found, self.solver.terms, options.projection)
        found = hyperreduce(found, dual, options.projection, accuracy, mapper)
        return validate(found, build_estimator_residual(found, dual), unseen, floor, mapper)

    def damp_overshoots(self, model: Surrogate, allowed: float, budget: float) -> Surrogate:
        """This round's `model`, without spikes, and blurred by at most `budget` where it rings.

        Its residuals keep the sharp modes, so the coefficients stay as they were.
        """
        unit = designs.scatter_points(24 + 8 * len(self.box), len(self.box), 11, margin=0.05)
        found = model.solve_coefficients(self.box.from_unit(unit), "projection")
        if not found.ok.any():
            return model
        transects, floor = Transects(self.snapshots), model.estimator
        sharp = remove_spikes(transects, self.solver.terms, model.space.modes, allowed)
        modes = filter_ringing(
            transects, sharp, found.alpha[found.ok], unit[found.ok], allowed, budget
        )
        if modes is model.space.modes:
            return model
        # A wider shock errs just where the mesh's does, so the two errors add up.
        added = self.snapshots.relative_norms((modes - sharp) @ model.state_fit(floor.points).T)
        floor = replace(floor, errors=floor.errors + added)
        checked = validate(model, floor.residual, self._solve_probes(), floor, self.team.map)
        return replace(checked, space=replace(model.space, modes=modes))
