"""Warnings about a model of another solver's snapshots: a poor fit, and runs that are outliers.

Both tests are ours. The fit is poor if its cross-validated error is over half of the error of
answering with the snapshots' mean. For outliers, the run whose removal most lowers the others'
leave-one-out errors is dropped, a few times over. The dropped runs are named if the rest predict
them several times worse than they predict each other nearby.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...errors import NumericalError
from ...online.estimator import Estimator
from ...online.surrogate import Surrogate
from ...parameters.designs import golden_lattice
from ...parameters.regression import Regression, regress
from ...reduction.basis import build_basis, measure_coefficient_scales
from ...reduction.budget import OUTLIER_CHECK
from ...reduction.grids.runs import GridRun
from ...reduction.options import BasisOptions, MeshOptions
from ...reduction.registration.options import MapOptions
from ...results.norms import worst_relative_error
from ...types import Array
from .accuracy import estimate_grid_error, measure_field_errors
from .dataset import Dataset
from .design import spans
from .pipeline import build_mesh, register_data, resample

_NEGLIGIBLE = 1e-5
"""Errors under this may be those of single precision."""
OUTLIER = 5.0
"""An outlier's error is this many times the expected one. Less would name sound runs more often."""
_MOST_OUTLIERS, _SUSPECTS = 3, 4
"""The most runs named, and the worst runs tried for each: an outlier spoils its neighbours too."""
_VARIATION_POINTS = 2584
"""Points that measure the variation, which is only a scale; a Fibonacci number suits the lattice.
"""

Measure = Callable[[Array, Array, Array], tuple[Array, float]]
"""From the rows kept and every run's predicted α and a, to the runs' errors and their variation."""


def judge_fit(error: float, variation: float) -> list[str]:
    if error <= max(variation / 2, _NEGLIGIBLE):
        return []
    return [
        f"the error on snapshots left out is {error:.2e}, and their mean alone would miss by "
        f"{variation:.2e}, so the model explains little of their variation; check that the rows "
        "of mu and u match, or add snapshots or cells"
    ]


def diagnose_fit(model: Surrogate, data: Dataset, error: float, registration: bool) -> list[str]:
    """Warnings for a `model` of all the `data`, whose validated mean error is `error`."""
    notes = judge_fit(error, measure_data_variation(data))
    template = np.linalg.norm(data.unit - 0.5, axis=1).argmin()

    def measure(kept: Array, alpha: Array, a: Array) -> tuple[Array, float]:
        errors = measure_field_errors(data, model.space, alpha, a).max(axis=1)
        spread = measure_data_variation(data[kept])
        is_harmful = np.delete(errors, kept).min() > max(spread / OUTLIER, _NEGLIGIBLE)
        if registration and is_harmful and template not in kept:  # every map matches a suspect
            errors = _measure_errors_afresh(model, data, kept)
        return errors, spread

    outliers = _find_outliers(model, data.unit, measure_coefficient_scales(model), measure)
    return notes + name_outliers(model, outliers)


def diagnose_grid_fit(
    model: Surrogate, runs: Sequence[GridRun], errors: Array, variation: float
) -> list[str]:
    """As `diagnose_fit`, for `runs` in (x, y, t) with `errors` (n,), judged at some points."""
    unit, worst = model.problem.box.to_unit(model.training["samples"]), int(errors.argmax())
    complete = partial(model.problem.complete, mu=model.problem.box.centre)
    picked = [runs[row].pick(_VARIATION_POINTS) for row in range(len(runs))]

    def compare(alpha: Array, a: Array, points: Array, truth: Array) -> float:
        try:
            answer = model.space.tabulate(alpha[None], a[None], points)[0]
        except NumericalError:  # the map folds
            return 1.0
        answer = complete(points.T, state=answer)
        error = worst_relative_error(np.nansum(np.abs(answer - truth), 0), np.abs(truth).sum(0))
        return float(np.nan_to_num(error, nan=1.0, posinf=1.0))

    def measure(kept: Array, alpha: Array, a: Array) -> tuple[Array, float]:
        return np.array([compare(alpha[k], a[k], *own) for k, own in enumerate(picked)]), variation

    # A coefficient's scale is the change that a small step in it makes to the mean solution.
    known = np.hstack([model.training["coefficients"], model.training["map_coefficients"]])
    modes, points = model.space.mode_counts[0], picked[0][0]
    mean, steps = known.mean(axis=0), 0.1 * known.std(axis=0) + 1e-30  # too small to fold a map
    middle = np.nan_to_num(model.space.tabulate(mean[None, :modes], mean[None, modes:], points)[0])
    middle = complete(points.T, state=middle)
    changes = [compare(c[:modes], c[modes:], points, middle) for c in mean + np.diag(steps)]
    outliers = _find_outliers(model, unit, changes / steps + 1e-12, measure)
    floor = max(variation / 2, _NEGLIGIBLE)
    if not outliers and errors[worst] > max(OUTLIER * np.median(errors), floor):
        outliers = {worst: errors[worst]}
    return judge_fit(errors.mean(), variation) + name_outliers(model, outliers)


def name_outliers(model: Surrogate, outliers: dict[int, float]) -> list[str]:
    box, samples = model.problem.box, model.training["samples"]
    return [
        f"snapshot {row} ({box.describe(samples[row])}) fits none of the others, which miss it by "
        f"{error:.2e}; check that run and its parameters, or add snapshots near it"
        for row, error in outliers.items()
    ]


def measure_data_variation(data: Dataset) -> float:
    """The mean relative L¹ error of answering with the mean of the snapshots."""
    points = golden_lattice(_VARIATION_POINTS).T
    values = np.array([frames(points) for frames in data.frames], dtype=float)
    errors = np.abs(values - values.mean(axis=0)).sum(axis=1)
    values = data.problem.complete(points, data.problem.box.centre, values)
    shares = worst_relative_error(errors, np.abs(values).sum(axis=1))
    return float(np.nan_to_num(shares, posinf=1.0).mean())


def _find_outliers(
    model: Surrogate, unit: Array, sizes: Array, measure: Measure
) -> dict[int, float]:
    """The runs that the rest miss by far more than they miss each other, and by how much."""
    outliers = {}
    for kept, alpha, a in _drop_suspects(model, unit, sizes):
        out = np.setdiff1d(np.arange(len(unit)), kept)
        errors, variation = measure(kept, alpha, a)
        # An error that is small against the differences between the runs does no harm.
        harmless = max(variation / OUTLIER, _NEGLIGIBLE)
        if errors[out].min() <= harmless:
            break
        # The nearest run is the run itself, and it takes two more to span a gap.
        reaches = KDTree(unit[kept]).query(unit[kept], min(3, len(kept)))[0][:, -1]
        expected = Estimator(unit[kept], errors[kept], samples=unit[kept], reaches=reaches)
        least = np.maximum(OUTLIER * expected.interpolate_errors(unit[out]), errors[kept].max())
        # Once an outlier is gone, the worst of the sound ones must not be named along with it.
        harmless = max(harmless, errors[out].max() / OUTLIER)
        if (errors[out] > np.maximum(least, harmless)).all():
            outliers = dict(zip(out.tolist(), errors[out].tolist()))
    return outliers


def _drop_suspects(
    model: Surrogate, unit: Array, sizes: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Drop, one by one, the run that disturbs the regression most.

    Yields the rows kept, and every run's α (n, N) and a (n, M) as the other kept ones predict them.
    `sizes` (N + M,) is the relative change of the solution per unit of each coefficient.
    """
    modes = model.space.mode_counts[0]
    known = np.hstack([model.training["coefficients"], model.training["map_coefficients"]]) * sizes

    def norms(fit: Regression) -> Array:
        return np.nan_to_num(np.linalg.norm(fit.leave_one_out_errors, axis=1), nan=np.inf)

    kept, fit = np.arange(len(unit)), regress(unit, known)
    # The rest must still fix a plane when one more is left out, and be the great majority.
    for _ in range(min(_MOST_OUTLIERS, len(unit) - unit.shape[1] - 2, len(unit) // 4)):
        trials = [np.delete(kept, k) for k in np.argsort(-norms(fit))[:_SUSPECTS]]
        fits = [(rows, regress(unit[rows], known[rows])) for rows in trials if spans(unit[rows])]
        if not fits:
            return
        # Square roots keep a remote run, whose error is large anyway, from deciding.
        kept, fit = min(fits, key=lambda trial: np.sqrt(norms(trial[1])).mean())
        guesses = _predict_left_out(fit, unit, kept, known[kept]) / sizes
        yield kept, guesses[:, :modes], guesses[:, modes:]


def _predict_left_out(fit: Regression, unit: Array, kept: Array, known: Array) -> Array:
    """At all of `unit`, the fit of the `kept` rows' `known` values, each of them left out."""
    guesses = fit(unit)
    guesses[kept] = known - fit.leave_one_out_errors
    return guesses


def _measure_errors_afresh(model: Surrogate, data: Dataset, kept: Array) -> Array:
    """Every run's error (n,) under a model of this size that is made from the `kept` alone."""
    rest, degree = data[kept], model.triangles.degree
    allowed = OUTLIER_CHECK.of(estimate_grid_error(rest))
    maps = register_data(rest, MapOptions(), allowed.map)
    sizes = MeshOptions(degree=degree, max_cells=len(model.triangles.mesh))
    mesh = build_mesh(rest, maps, sizes, allowed.mesh)
    maps = maps.weaken(lambda weaker: weaker.is_bijective_on(mesh, degree))
    refitted = build_basis(resample(rest, maps, mesh, degree), maps, BasisOptions(), allowed.modes)
    alpha = _predict_left_out(
        refitted.state_fit, data.unit, kept, refitted.training["coefficients"]
    )
    a = _predict_left_out(refitted.map_fit, data.unit, kept, refitted.training["map_coefficients"])
    return measure_field_errors(data, refitted.space, alpha, a).max(axis=1)
