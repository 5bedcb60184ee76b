"""Projection on snapshots that our solver did not make, against exact solutions."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, exact, sod
from dolfinx_repod.training.triangles.solver import Solver
from tests.models import ALONE

UNIT = np.array([[a, b] for a in (0, 0.5, 1) for b in (0, 0.5, 1)])
FRESH = np.array([[0.2, 0.7], [0.8, 0.3], [0.35, 0.15]])
BOUNDS = {"sod": [[0.8, 0.1], [1.2, 0.15]], "burgers": [[1.0, 0.25], [1.3, 0.35]]}


def parameters(name, unit):
    low, high = np.array(BOUNDS[name])
    return low + unit * (high - low)


def snapshots(name, duration, cells):
    mu = parameters(name, UNIT)
    x, t = (np.arange(cells) + 0.5) / cells, np.linspace(0, duration, 41)
    u = np.array([getattr(exact, name)(m, x[:, None], t) for m in mu])
    return {"mu": mu, "x": x, "t": t, "u": u}


def error(model, name, method):
    mu = parameters(name, FRESH)
    x, t = np.random.default_rng(0).uniform(*model.domain.T, (20000, 2)).T
    truth = np.array([getattr(exact, name)(m, x, t) for m in mu])
    misses = np.abs(model.solve(mu, method=method)(x, t) - truth).sum(axis=1)
    return (misses / np.abs(truth).sum(axis=1)).mean(axis=0).max()


@pytest.fixture(autouse=True)
def no_full_solve(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_: pytest.fail("the full model was solved"))


@pytest.fixture(scope="module")
def tube():
    return snapshots("sod", 0.2, 96)


@pytest.mark.collective
def test_projection_is_as_good_as_regression(tmp_path):
    np.savez(tmp_path / "data.npz", **snapshots("burgers", 0.8, 190))
    with np.load(tmp_path / "data.npz") as data:
        trained = repod.train(burgers.law, snapshots=data, progress=False)
    trained.save(tmp_path / "model.h5")
    model = repod.load(tmp_path / "model.h5")
    projected, regressed = (error(model, "burgers", m) for m in (None, "regression"))
    assert projected < 4e-3 and projected < 1.2 * regressed
    assert len(model.sampled_cells) and projected != regressed
    assert "relative to the data" in str(model)
    estimates = model.solve(parameters("burgers", FRESH)).error_estimate
    assert 0.3 < estimates.mean() / projected < 3


def test_each_snapshot_solves_the_reduced_problem():
    """Though it is no zero of the whole residual, whose minimum lies elsewhere."""
    plain = {"sensor_width": 0.04, "cells": 150, "modes": 4, "quadrature": "full"}
    model = repod.train(burgers.law, snapshots=snapshots("burgers", 0.8, 48), **plain, **ALONE)
    known = model.training
    residual = model._surrogate.projection.residual.at(known["samples"], known["map_coefficients"])
    at, beside = (np.abs(residual(share * known["coefficients"])).max() for share in (1, 1.01))
    assert at < 1e-4 * beside


def test_overshoots_at_sharp_data_do_not_stop_a_query(tube):
    """Projected on coarse cells, these data have negative pressures."""
    with pytest.warns(repod.AccuracyWarning, match="too few or too coarse"):
        model = repod.train(
            sod.law, 1e-3, snapshots=tuple(tube.values()), cells=500, modes=4, **ALONE
        )
    assert model.solve(parameters("sod", np.random.default_rng(0).random((50, 2)))).ok.all()
    assert error(model, "sod", "projection") < min(0.05, 1.2 * error(model, "sod", "regression"))


def test_a_stray_run_is_named_and_the_estimate_grows_beyond_the_data():
    data = snapshots("burgers", 0.8, 48)
    data["mu"] = parameters("burgers", 0.6 * UNIT)
    data["u"] = np.array([exact.burgers(m, data["x"][:, None], data["t"]) for m in data["mu"]])
    data["u"][8, :, 20:] = 0  # the run stopped half way
    with pytest.warns(repod.AccuracyWarning) as caught:
        model = repod.train(burgers.law, snapshots=data, cells=150, modes=3, **ALONE)
    assert any(str(warning.message).startswith("snapshot 8 (") for warning in caught)
    estimator = model._surrogate.estimator
    near, far = estimator.interpolate_errors(np.array([[0.3, 0.6], [0.3, 1.0]]))
    assert far > 3 * near


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {**d, "u": d["u"][..., :2]}, r"2 fields, not 3 \(density, momentum, energy\)"),
        (lambda d: {**d, "u": d["u"][..., ::-1]}, "starts .* away from the law's initial state"),
        (lambda d: {**d, "x": 2 * d["x"]}, r"x from .* law's domain is \[0, 1\]"),
        (lambda d: {**d, "t": d["t"] / 2}, r"t from 0 to 0.1, .* \[0, 0.2\]"),
        (lambda d: {**d, "mu": d["mu"][:, ::-1]}, "left_pressure=0.1, outside the law's range"),
        (lambda d: {**d, "mu": d["mu"][:, :1]}, "1 parameters, not 2"),
        (lambda d: {**d, "mu": parameters("sod", UNIT / 4)}, "under half of the range"),
        (lambda d: {**d, "mu": d["mu"][:5], "u": d["u"][:5]}, "too few snapshots"),
        (lambda d: {"y" if k == "t" else k: v for k, v in d.items()}, "lack 't'"),
        (lambda d: {**d, "u": list(np.ma.masked_less(d["u"], 0.2))}, "is masked"),
        (lambda d: (d["mu"], d["u"]), r"snapshots is \(mu, x, t, u\)"),
    ],
)
def test_data_that_do_not_fit_the_law_are_refused(tube, change, message):
    with pytest.raises(repod.InputError, match=message):
        repod.train(sod.law, snapshots=change(tube), **ALONE)


def test_what_the_law_calls_positive_is_never_negative():
    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 0.5),
        parameters={"speed": (0.6, 1.0)},
        flux=lambda u, x, t, mu: [mu.speed * u[0]],
        initial=lambda x, mu: [ufl.conditional(x < 0.2, 1, 0)],
        left=lambda u, t, mu: [1],
        right="open",
        positive=["u"],
    )
    mu, x, t = np.linspace(0.6, 1, 7), np.linspace(0, 1, 101), np.linspace(0, 0.5, 51)
    runs = [(x[:, None] < 0.2 + speed * t) * 1.0 for speed in mu]
    model = repod.train(law, snapshots=(mu, x, t, runs), max_cells=300, **ALONE)
    assert model.solve([0.83])(x[:, None], t).min() == 0
