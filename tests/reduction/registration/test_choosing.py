"""The choice of the map, judged at parameters that no fit saw."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.maps.legendre import LEGENDRE
from dolfinx_repod.parameters.designs import scatter_points
from dolfinx_repod.reduction.background import find_background
from dolfinx_repod.reduction.registration.mapping import fit_map
from dolfinx_repod.reduction.registration.options import MapOptions
from dolfinx_repod.symbolic.tape import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")

X = (np.arange(48) + 0.5) / 48
MU, FRESH = np.linspace(0, 1, 7), np.array([0.1, 0.4, 0.75])
USUAL = {"map_order": 8}
"""The default, but as a setting of the user's, which is obeyed."""


def fit(run, *lines, **settings):
    model = repod.fit(MU, u=[*map(run, MU)], **dict(lines), **settings)
    points = np.meshgrid(*dict(lines).values(), indexing="ij")
    truths = np.array([*map(run, FRESH)])
    found = model.solve(FRESH[:, None])(*points).reshape(truths.shape)
    misses, sizes = (
        np.abs(z).reshape(-1, len(model.fields)).mean(0) for z in (found - truths, truths)
    )
    return model, (misses / sizes).max()


def test_standing_waves_that_trade_their_heights_get_no_map():
    def run(mu):
        return 2 + (1 - mu) * np.sin(12 * X) - mu * np.sin(19 * X)

    model, error = fit(run, ("x", X), tolerance=1e-4)
    mapped = fit(run, ("x", X), tolerance=1e-4, **USUAL)[1]
    assert not len(model.map_modes) and error < mapped / 2


def test_the_field_that_moves_is_the_sensor():
    def run(mu):
        ripple = 5 + (1 - mu) * np.sin(30 * X) + mu * np.sin(47 * X)
        return np.column_stack([1 - np.tanh((X - 0.2 - 0.6 * mu) / 0.02), ripple])

    errors = [fit(run, ("x", X), **more)[1] for more in ({}, USUAL, {"registration": False})]
    assert errors[0] < 1.05 * min(errors[1:])


def test_a_map_that_folds_in_a_corner_is_mended_there_alone():
    unit = 0.25 + scatter_points(30, 4, 0) / 2
    moves = 1.1 * (2 * unit - 1).mean(axis=1)[:, None, None, None] * np.eye(2, 1)[..., None]
    maps = fit_map(unit, moves, MapOptions(), 1e-6, LEGENDRE)
    mended = maps.mend_folds(unit, MapOptions())
    assert mended.is_clear_of_folds() and not maps.is_clear_of_folds()
    assert np.abs(mended(unit) - moves).max() < 0.01


def test_a_bed_is_taken_out_and_put_back(tmp_path):
    t = np.linspace(0, 1, 11)

    def run(mu):
        bore = 0.2 * np.tanh((X[:, None] - 0.1 - (0.3 + 0.5 * mu) * t) / 0.03)
        return 2 - bore - 0.5 * np.sin(25 * X[:, None]) ** 2

    (model, error), dragged = fit(run, ("x", X), ("t", t)), fit(run, ("x", X), ("t", t), **USUAL)[1]
    assert len(model.map_modes) and error < dragged / 2
    model.save(tmp_path / "bed.h5")
    found = repod.load(tmp_path / "bed.h5").solve([MU[2]])
    assert np.abs(found(X[:, None], t)[..., 0] - run(MU[2])).mean() < 5e-3
    assert found["u"].integral(t=1.0) == pytest.approx(run(MU[2])[:, -1].mean(), rel=3e-3)


def test_a_bed_in_the_plane_is_taken_out():
    line, t = X, np.linspace(0, 1, 4)
    x, y, times = np.meshgrid(line, line, t, indexing="ij")

    def run(mu):
        bore = 0.3 * np.tanh((x + y / 5 - 0.3 - 0.5 * mu**2 - 0.02 * times) / 0.03)
        return 2 - bore - 0.5 * np.sin(15 * x) * np.cos(4 * y)

    lines = ("x", line), ("y", line), ("t", t)
    model, error = fit(run, *lines)
    assert model._surrogate.problem.background is not None
    assert error < fit(run, *lines, registration=False)[1] / 2
    assert error < 3 * model.solve(FRESH[:, None]).error_estimate.min()


def test_the_background_is_what_the_fronts_pass_over():
    line = np.linspace(0, 1, 41)
    x, y = np.meshgrid(line, line, indexing="ij")
    bed = np.cos(2 * np.pi * x) * y + np.exp(-20 * (y - 0.5) ** 2 - np.sin(np.pi * x) ** 2)
    frames = np.array([bed + 3 * (y < place) for place in np.linspace(0.1, 0.9, 9)])[..., None]
    domain = Domain(("x", "y"), np.array([[0.0, 2.0], [1.0, 2.0]]), (0,))
    formulas = find_background(domain, [line, line], frames, np.array([1e-6]))
    found = evaluate(formulas, {"x": 2 * x, "y": 1 + y})[0]
    assert found == pytest.approx(bed - bed.mean(), abs=1e-5)
    assert find_background(domain, [line, line], frames - bed[..., None], np.array([1e-6])) is None
