"""Another solver's snapshots of a law: they give the map, mesh and modes, and the law the residual.

A projection cannot be cross-validated cheaply. So the errors are those of a twin of the model that
never saw a fifth of the snapshots.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...domain.films import keep_signs
from ...domain.pixels import cell_centres
from ...errors import InputError
from ...law.positivity import add_floors
from ...law.probes import build_probes
from ...law.scales import Scales, measure_scales
from ...law.statement import Statement
from ...online.estimator import Estimator
from ...online.residual.reduced import Residual
from ...online.surrogate import Surrogate
from ...parameters.designs import golden_lattice
from ...reduction.budget import DATA_SHARE, FROM_DATA
from ...reduction.foreign import hyperreduce_foreign
from ...reduction.options import MeshOptions
from ...sources.data.accuracy import estimate_grid_error
from ...sources.data.dataset import Dataset, read_dataset_for_law
from ...symbolic.tape import evaluate
from ...types import Array
from ..cluster.team import Team
from ..options import Options
from ..source import Errors
from ..triangles.solver import Scheme, build_first_mesh, discretise
from .judging import choose_goal
from .triangles import DataOnTriangles

_METHODS = ("projection", "regression")
_MOST_CELLS = 4000
"""Takes the place of the default `max_cells`, which is meant for full solves."""


class ProjectedData(DataOnTriangles):
    """The `snapshots` of a `law`, in which its fields have the `scales`."""

    truth = "relative to the data"
    ceiling = "the snapshots are too few or too coarse"

    def __init__(self, law: Statement, snapshots: object, options: Options, team: Team) -> None:
        if options.loop.samples is not None:
            raise InputError("give samples to solve or snapshots that are solved, not both")
        scheme, data = discretise(law, options.scheme), read_dataset_for_law(law.problem, snapshots)
        _check_start(law, data)
        self.scales = _measure_scales(scheme, data, team)
        data, self._terms = replace(data, scales=self.scales.fields), scheme.bind(self.scales)
        goal = DATA_SHARE * (choose_goal(options) or 0) or estimate_grid_error(data)
        if options.mesh.max_cells == MeshOptions.max_cells:
            options = replace(options, mesh=replace(options.mesh, max_cells=_MOST_CELLS))
        mesh = options.mesh.mesh and build_first_mesh(law.problem.domain, options.mesh)
        self._make_twin = partial(
            DataOnTriangles, options=options, allowed=FROM_DATA.of(goal), workers=team, mesh=mesh
        )
        super().__init__(data, options, FROM_DATA.of(goal), team, mesh)
        self._law, self._team = law, team

    def report(self, text: str) -> None:
        self._team.say(text)

    def _project(self, model: Surrogate) -> tuple[Surrogate, Residual | None]:
        options, accuracy = self.options.projection, self.aim * self.allowed.quadrature
        return hyperreduce_foreign(model, self._terms, options, accuracy, self._team.map)

    def calibrate(self, model: Surrogate) -> Errors:
        left_out = _choose_left_out(self.data.unit)
        twin = self._make_twin(self.data[np.setdiff1d(np.arange(len(self.data)), left_out)])
        twin.aim = self.aim
        twin.discretise(twin.register()).pull_back(twin.mu)
        other, mu = self._project(twin.compress(False))[0], self.mu[left_out]
        solved = [other.solve_coefficients(mu, method) for method in _METHODS]
        weights = [(np.where(z.ok[:, None], z.alpha, np.nan), z.a) for z in solved]
        projected, regressed = self.measure(other, left_out, *weights)
        own = [model.training[name] for name in ("coefficients", "map_coefficients")]
        seen = self.measure(model, range(len(self.mu)), own)[0]
        self.floors = self.tolerance.worst_field(seen)
        self.plan(seen, projected)
        return Errors(mu, projected, regression=regressed)

    def compress(self, tighter: bool) -> Surrogate:
        model = super().compress(tighter)
        law = replace(self._law, problem=self.problem)
        floored = add_floors(law, dict.fromkeys(law.positive, 0.0))
        return replace(model, problem=keep_signs(floored, *self._range))

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        assert errors.regression is not None
        (model, residual), data = self._project(model), self.data
        measured = [*map(self.tolerance.worst_field, (errors.whole, errors.regression))]
        # The defect keeps the residual from ever vanishing, so it only carries half of the
        # estimate: enough to show a query that goes wrong.
        share = 0.5 ** (2 / 3) if residual is not None else 1.0
        unit, variation = data.problem.box.to_unit(errors.mu), self.variation
        floors = share * np.minimum(np.median(self.floors), measured[0])
        estimator = Estimator.from_data(unit, share * measured[0], data.unit, variation, floors)
        probes = build_probes(self._law, model.training["samples"], data.frames[0].sizes)
        estimator, gains = replace(estimator, residual=residual, probes=probes), []
        for method, worst in zip(_METHODS, measured):
            solved = model.solve_coefficients(errors.mu, method)
            with np.errstate(all="ignore"):
                norms = estimator.residual_norms(errors.mu, solved.alpha, solved.a)
            gains.append(float(share * worst.mean() / (np.median(norms) + 1e-300)))
        return replace(model, estimator=replace(estimator, gains=(gains[0], gains[1])))


def _check_start(law: Statement, data: Dataset) -> None:
    """The initial state shows fields or parameters that are in another order, or other units."""
    if law.steady or law.initial is None:
        return
    points = np.column_stack([cell_centres(256), np.zeros(256)])
    mu = data.problem.box.from_unit(data.unit)
    starts = np.array([frames(points) for frames in data.frames])
    ours = np.array([evaluate(law.initial, law.inputs(points, row)).T for row in mu])
    # Data that begin after the first time have had a step in which to move on.
    first = data.frames[0].t[:2]
    steps = np.array([np.diff(frames.values[:, :2], axis=1)[:, 0] for frames in data.frames])
    drift = 2 * first[0] / np.diff(first) * np.abs(steps).mean(axis=(0, 1))
    gaps = (np.abs(starts - ours).mean(axis=(0, 1)) - drift) / data.frames[0].sizes
    if gaps.max() > 0.1:
        raise InputError(
            f"the data's {data.problem.fields[gaps.argmax()]} starts {gaps.max():.0%} away "
            "from the law's initial state; check the order and units of fields and parameters"
        )


def _measure_scales(scheme: Scheme, data: Dataset, team: Team) -> Scales:
    """The sizes of the fields and the wave speeds in the data."""
    law, points = scheme.law, golden_lattice(610).T
    states = np.concatenate(team.map(lambda frames: frames(points), data.frames))
    mu = np.repeat(data.problem.box.from_unit(data.unit), len(points), axis=0)
    values = law.inputs(np.tile(points, (len(data), 1)), mu, states)
    with np.errstate(all="ignore"):
        usable = np.isfinite(law.flux_jacobians(values)).all(axis=(0, 2, 3))
    if usable.mean() < 0.9:
        raise InputError("the law's flux is not finite at the data; check the order of the fields")
    return scheme.override(measure_scales(law, values, scheme.data_scales.fields))


def _choose_left_out(unit: Array) -> Array:
    """A fifth of the rows, spread over the inner half, so that the others still span the box."""
    reach = np.linalg.norm(unit - unit.mean(axis=0), axis=1)
    inner = np.argsort(reach, kind="stable")[: max(2, len(unit) // 2)]
    chosen = [inner[-1]]
    for _ in range(int(np.clip(len(unit) // 5, 2, 12)) - 1):
        gaps = np.linalg.norm(unit[inner, None] - unit[chosen], axis=-1).min(axis=1)
        chosen.append(inner[gaps.argmax()])
    return np.sort(chosen)
