"""Train on another solver's snapshots: they give the map, mesh and modes, the law the residual."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..data.accuracy import estimate_grid_error, measure_data_errors
from ..data.dataset import Dataset, read_dataset_for_law
from ..data.diagnostics import diagnose_fit, measure_data_variation
from ..data.pipeline import make_snapshots
from ..dg.residual import Residual
from ..dg.terms import Terms
from ..errors import AccuracyWarning, InputError
from ..geometry.pixels import cell_centres
from ..law.scales import Scales, measure_scales
from ..law.statement import Statement
from ..online.estimator import Estimator
from ..online.surrogate import Surrogate
from ..parameters.designs import golden_lattice
from ..reduction.basis import build_basis
from ..reduction.budget import DATA_SHARE, FROM_DATA, Budget
from ..reduction.foreign import hyperreduce_foreign
from ..reduction.options import MeshOptions
from ..results.norms import summarise_errors
from ..symbolic.tape import evaluate
from ..types import Array
from .cluster.team import Team
from .options import Options
from .solver import Scheme, build_first_mesh

_MOST_CELLS = 4000
"""Takes the place of the default `max_cells`, which is meant for full solves."""


def train_from_data(
    scheme: Scheme, snapshots: Any, options: Options, team: Team
) -> tuple[Surrogate, Scales]:
    """A projecting model of the scheme's law, with no full solve, and its scales. Collective."""
    if options.loop.samples is not None:
        raise InputError("give samples to solve or snapshots that are solved, not both")
    if isinstance(options.tolerance, Mapping):
        raise InputError("with snapshots, the tolerance is one number for all the fields")
    data = read_dataset_for_law(scheme.law.problem, snapshots)
    _check_start(scheme.law, data)
    scales = _measure_scales(scheme, data, team)
    data, terms = replace(data, scales=scales.fields), scheme.bind(scales)
    goal = DATA_SHARE * options.tolerance if options.tolerance else estimate_grid_error(data)
    build = partial(_build, terms=terms, options=options, allowed=FROM_DATA.of(goal), team=team)

    # The check is made on a twin that never saw some snapshots; the model itself has them all.
    left_out = _choose_left_out(data.unit)
    twin = build(data[np.setdiff1d(np.arange(len(data)), left_out)])[0]
    model = _validate(*build(data), twin, data, left_out, options)
    check, registered = model.record["validation"], options.map.registration
    check["warnings"] = team.once(
        lambda: diagnose_fit(model, data, check["error"]["mean"], registered)
    )
    for note in check["warnings"]:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return model, scales


def _build(
    data: Dataset, terms: Terms, options: Options, allowed: Budget, team: Team
) -> tuple[Surrogate, Residual | None]:
    sizes = options.mesh
    if sizes.max_cells == MeshOptions.max_cells:
        sizes = replace(sizes, max_cells=_MOST_CELLS)
    mesh = None if sizes.mesh is None else build_first_mesh(data.problem.domain, sizes)
    snapshots, maps = make_snapshots(data, options.map, sizes, allowed, team, mesh)
    team.say(f"{len(data)} snapshots on {len(snapshots.mesh)} cells, {len(maps.modes)} map modes")
    model = build_basis(snapshots, maps, options.basis, allowed.modes)
    return hyperreduce_foreign(model, terms, options.projection, allowed.quadrature, team.map)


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
    points = golden_lattice(610).T
    states = np.concatenate(team.map(lambda frames: frames(points), data.frames))
    mu = np.repeat(data.problem.box.from_unit(data.unit), len(points), axis=0)
    values = scheme.law.inputs(np.tile(points, (len(data), 1)), mu, states)
    with np.errstate(all="ignore"):
        usable = np.isfinite(scheme.law.flux_jacobians(values)).all(axis=(0, 2, 3))
    if usable.mean() < 0.9:
        raise InputError("the law's flux is not finite at the data; check the order of the fields")
    return scheme.override(measure_scales(scheme.law, values, scheme.data_scales.fields))


def _choose_left_out(unit: Array) -> Array:
    """A fifth of the rows, spread over the inner half, so that the others still span the box."""
    reach = np.linalg.norm(unit - unit.mean(axis=0), axis=1)
    inner = np.argsort(reach, kind="stable")[: max(2, len(unit) // 2)]
    chosen = [inner[-1]]
    for _ in range(int(np.clip(len(unit) // 5, 2, 12)) - 1):
        gaps = np.linalg.norm(unit[inner, None] - unit[chosen], axis=-1).min(axis=1)
        chosen.append(inner[gaps.argmax()])
    return np.sort(chosen)


def _validate(
    model: Surrogate,
    residual: Residual | None,
    twin: Surrogate,
    data: Dataset,
    left_out: Array,
    options: Options,
) -> Surrogate:
    """The model, with the errors that its `twin` makes on the snapshots `left_out`."""
    unseen = data[left_out]
    mu, errors = unseen.problem.box.from_unit(unseen.unit), []
    for method in ("projection", "regression"):
        found = twin.solve_coefficients(mu, method)
        errors.append(
            np.where(found.ok, measure_data_errors(unseen, twin.space, found.alpha, found.a), 1)
        )
    validation: dict[str, Any] = {
        "count": len(unseen),
        "against": "relative to the data",
        "error": summarise_errors(errors[0]),
        "regression": summarise_errors(errors[1]),
        "parameters": mu.tolist(),
    }
    if target := options.tolerance:
        miss = f"{errors[0].mean():.2e}, above the tolerance {target:.2e}"
        limit = f"{miss}: the snapshots are too few or too coarse"
        validation.update(target=target, limit=limit if errors[0].mean() > target else "")

    # The defect keeps the residual from ever vanishing, so it only carries half of the estimate:
    # enough to show a query that goes wrong.
    share = 0.5 ** (2 / 3) if residual is not None else 1.0
    estimator = Estimator.from_data(
        unseen.unit, share * errors[0], data.unit, measure_data_variation(data)
    )
    estimator, gains = replace(estimator, residual=residual), []
    for method, measured in zip(("projection", "regression"), errors):
        found = model.solve_coefficients(mu, method)
        with np.errstate(all="ignore"):
            norms = estimator.residual_norms(mu, found.alpha, found.a)
        gains.append(float(share * measured.mean() / (np.median(norms) + 1e-300)))
    estimator = replace(estimator, gains=(gains[0], gains[1]))
    return replace(model, estimator=estimator, record={"validation": validation})
