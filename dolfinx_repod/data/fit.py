"""A registered model from another solver's snapshots, with no law.

It is Algorithm 2 of Taddei and Zhang (2020), with the solution's coefficients regressed as the
map's are in (26). The error estimate is ours: leave-one-out cross-validation of both regressions.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arguments import check_switch
from ..errors import AccuracyWarning
from ..geometry.grids.mask import Mask
from ..geometry.problem import Problem
from ..online.estimator import Estimator
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.surrogate import Surrogate
from ..options import refuse_unknown
from ..reduction.basis import build_basis
from ..reduction.budget import FIT
from ..reduction.grids.fitting import UNUSED, fit_runs
from ..reduction.grids.runs import GridRun
from ..reduction.options import ReductionOptions
from ..results.norms import summarise_errors
from ..types import Array
from .accuracy import estimate_grid_error, measure_data_errors
from .dataset import Dataset, Given, gather, read_problem
from .diagnostics import diagnose_fit, measure_data_variation, name_planar_outliers
from .grids import count_in_period
from .pipeline import make_snapshots
from .runs import LazyRuns, Runs

_NOT_FOR_FIT = "mesh cells projection test_functions quadrature quadrature_tolerance joint".split()
SETTINGS = [
    name for name in ReductionOptions.from_keywords({}).keywords() if name not in _NOT_FOR_FIT
]
_MAX_CELLS = 8000
"""The default limit of the mesh. More cells keep fronts sharper, in a larger and slower model."""
_LOOSEST_AIM = 5e-3
"""However coarse the data, mesh and modes by default leave half of 1e-2 to the regressions."""
_LAW_STAGES = ("empirical_test_space", "empirical_quadrature")
_OF_THE_MAP = (
    "sensor sensor_style sensor_width templates most_templates map_order map_penalty "
    "map_tolerance least_r_squared"
).split()


def _find_unused(options: ReductionOptions, given: Mapping[str, Any], is_planar: bool) -> list[str]:
    """A warning for each `given` setting that has no effect."""
    causes = dict.fromkeys(("trust", *_LAW_STAGES), "in fit, which has no law to project on")
    if not options.map.registration:
        causes.update(dict.fromkeys((*_OF_THE_MAP, "register"), "with registration=False"))
    if is_planar:
        causes.update(dict.fromkeys(UNUSED, "in x, y and t, where the modes lie on a grid"))
    used = [name for name, value in {**given, **options.stages}.items() if value is not None]
    return [f"{name} has no effect {causes[name]}" for name in used if name in causes]


def fit(
    mu: Any,
    x: Any = None,
    t: Any = None,
    u: Any = None,
    *,
    y: Any = None,
    parameters: Sequence[str] | Mapping[str, Any] | None = None,
    fields: Sequence[str] | None = None,
    domain: Any = None,
    bounds: Any = None,
    steady: bool = False,
    periodic: bool | str | Sequence[str] = False,
    **settings: Any,
) -> Model:
    """Fit a model to snapshots. Its error estimate is cross-validated, so relative to the data.

    An `AccuracyWarning` says if that error is over a given tolerance, or over half of the data's
    variation, and names a snapshot that fits none of the others.

    Args:
        mu: the parameters (n, P), or a dict of columns by name. Or write `fit(dataset)` for xarray,
            whose axes are found by name; `x`, `y`, `t`, `parameters` and `fields` then name its
            variables where that is needed.
        x, y, t: rising coordinates, evenly spaced or not, or a list of them with one for each run.
            Steady data have no `t`, and data in one dimension no `y`.
        u: (n, nx, ny, nt, fields) without the axes that are not given, or a list of the runs. One
            field needs no last axis. Cells may be masked, or NaN, if they are so in every run,
            and the model answers NaN there. Or write `fit(mu, functions)`, with a dolfinx Function
            on the (x, t) rectangle, or a list of them, for each snapshot.
        parameters, fields: their names; by default mu0, mu1, … and u0, u1, …, or mu and u alone.
            `parameters` may be a dict that gives each name its `bounds`.
        domain: a pair (low, high) for each axis. By default the points are taken as the centres of
            cells, unless the first and last of them are rounder numbers than those cells' faces.
        bounds: each parameter's range, a pair or a `Log`; by default that of the data. A wider
            range allows queries there, and changes no answer among the data.
        steady: says that the second axis of the Functions is y.
        periodic: True if the ends of every axis in space are joined, or the names of some.
        settings: those of `train` for the map and the modes, `degree`, `max_cells`, and the
            `tolerance` that mesh and modes aim for, by default about what the data's grid loses.
    """
    refuse_unknown(settings, SETTINGS, "fit has no setting")
    chosen = ReductionOptions.from_keywords({"max_cells": _MAX_CELLS, **settings})
    check_switch("steady", steady)
    coordinates = {axis: line for axis, line in zip("xyt", (x, y, t)) if line is not None}
    given = gather(Given(mu, coordinates, u, parameters, fields, domain), steady)
    problem, samples, runs = read_problem(given, bounds, periodic)
    problem.sensor_formulas(chosen.map.sensor)  # refuses an unknown name at once
    is_planar = len(runs.axes) == 3
    for note in _find_unused(chosen, settings, is_planar):
        warnings.warn(note, AccuracyWarning, stacklevel=2)

    model = (_fit_on_grid if is_planar else _fit_on_mesh)(problem, samples, runs, chosen)
    check = model.record["validation"]
    notes = check["warnings"]
    if check.get("limit"):
        error, goal = check["error"]["mean"], check["target"]
        miss = f"the error is {error:.2e}, above the tolerance {goal:.2e}: {check['limit']}"
        notes = [miss, *notes]
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    used = {name: value for name, value in chosen.record().items() if name in SETTINGS}
    record = {**model.record, "settings": used, "versions": collect_versions()}
    return Model(replace(model, record=record))


def _fit_on_mesh(problem: Problem, mu: Array, runs: Runs, options: ReductionOptions) -> Surrogate:
    """The validated model of runs with one or two axes."""
    data = Dataset.of(problem, mu, runs)
    goal = options.tolerance or min(estimate_grid_error(data), _LOOSEST_AIM)
    allowed = FIT.of(goal)
    snapshots, maps = make_snapshots(data, options.map, options.mesh, allowed)
    model = cross_validate(build_basis(snapshots, maps, options.basis, allowed.modes), data)
    check = model.record["validation"]
    error = check["error"]["mean"]
    check["warnings"] = diagnose_fit(model, data, error, options.map.registration)
    if runs.mask is not None:
        model = replace(model, space=replace(model.triangles, masks=_list_masks(data, runs)))
    if options.tolerance:
        limit = "the snapshots are too few or too coarse, or max_cells or modes limits it"
        check.update(target=float(goal), limit=limit if error > goal else "")
    return model


def _list_masks(data: Dataset, runs: Runs) -> tuple[Mask, ...]:
    """The cells in which each field has no data, on the grid of the first run."""
    assert runs.mask is not None
    frames, cells = data.frames[0], runs.mask
    lines = [frames.x, frames.t if "y" in runs.axes else np.array([0.5])]
    cells = cells if "y" in runs.axes else cells[:, None]
    for axis in frames.periodic:
        cells = cells.take([*range(len(lines[axis]) - 1), 0], axis=axis)
    return tuple(Mask(lines[0], lines[1], own) for own in np.moveaxis(cells, -1, 0))


def _fit_on_grid(problem: Problem, mu: Array, runs: Runs, options: ReductionOptions) -> Surrogate:
    """The validated model of runs in (x, y, t), which are never all in memory."""

    def read(row: int) -> GridRun:
        lines, values = runs.scale_lines(row, problem.domain.bounds), runs.read(row, fill=False)
        kept = [slice(None)] * 3
        for axis in problem.domain.periodic:
            kept[axis] = slice(count_in_period(lines[axis]))
        return GridRun([line[part] for line, part in zip(lines, kept)], values[tuple(kept)])

    streamed = LazyRuns([partial(read, row) for row in range(len(runs))])
    unit = problem.box.to_unit(mu)
    model, variation = fit_runs(problem, unit, streamed, options)
    check = model.record["validation"]
    if outliers := name_planar_outliers(model, unit, streamed, variation):
        check["warnings"] = [n for n in check["warnings"] if "fits none" not in n] + outliers
    return model


def cross_validate(model: Surrogate, data: Dataset) -> Surrogate:
    """The model with an estimator: each snapshot's error when both regressions go without it."""
    alpha = model.training["coefficients"] - model.state_fit.leave_one_out_errors
    a = model.training["map_coefficients"] - model.map_fit.leave_one_out_shifts
    errors = measure_data_errors(data, model.space, alpha, a)
    validation = {
        "count": len(data),
        "against": "one at a time, relative to the data",
        "error": summarise_errors(errors),
    }
    estimator = Estimator.from_data(data.unit, errors, data.unit, measure_data_variation(data))
    return replace(model, estimator=estimator, record={"validation": validation})
