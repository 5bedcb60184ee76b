"""Training, solving and checking in (x, y, t), against an exact solution."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.training.grids.marching import Marching
from dolfinx_repod.training.survey import Survey
from tests.models import ALONE

LAW = repod.Law(
    fields=["u"],
    x=(0.0, 2.0),
    y=(0.0, 1.0),
    t=(0.0, 1.0),
    parameters={"height": (1.0, 2.0)},
    flux=lambda u, x, y, t, mu: ([u[0] ** 2 / 2], [u[0] ** 2 / 4]),
    initial=lambda x, y, mu: [ufl.conditional(x < 0.4, mu.height, 0)],
    left=lambda u, y, t, mu: [mu.height],
    right="open",
    bottom="periodic",
    top="periodic",
    positive=["u"],
)
POINTS = np.random.default_rng(0).random((3, 30_000)) * [[2], [1], [1]]
HEIGHTS = np.array([[1.1], [1.45], [1.9]])
TOLERANCE = 2.5e-2


def measure(solution):
    """A shock that moves at half its height."""
    exact = np.where(POINTS[0] < 0.4 + solution.mu / 2 * POINTS[2], solution.mu, 0.0)
    return np.abs(solution["u"](*POINTS) - exact).sum(axis=1) / exact.sum(axis=1)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return repod.train(LAW, TOLERANCE, store=store, **ALONE), store


def test_a_model_meets_its_tolerance_and_knows_its_error(trained):
    solution = trained[0].solve(HEIGHTS)
    errors = measure(solution)
    assert errors.mean() < TOLERANCE and not trained[0].info["validation"]["limit"]
    assert np.all(np.abs(np.log2(solution.error_estimate / errors)) < 1)
    assert solution(*POINTS).min() == 0
    assert "periodic in y" in str(trained[0])


def test_a_training_resumes_from_its_store_without_marching_a_snapshot(trained, monkeypatch):
    monkeypatch.setattr(Marching, "march", None)
    again = repod.train(LAW, TOLERANCE, store=trained[1], **ALONE)
    assert np.array_equal(again.solve(HEIGHTS)(*POINTS), trained[0].solve(HEIGHTS)(*POINTS))


def test_samples_are_added_where_the_map_does_not_help():
    model = repod.train(LAW, 4e-2, registration=False, **ALONE)
    assert len(model.training["samples"]) > 5 and measure(model.solve(HEIGHTS)).mean() < 4e-2


def test_a_solve_meets_its_tolerance_and_a_check_finds_the_error_of_an_output(trained):
    solution = repod.solve(LAW, HEIGHTS[:2], 1e-2, **ALONE)
    errors = measure(solution)
    assert errors.max() < 1e-2 and np.all(np.abs(np.log2(solution.error_estimate / errors)) < 1)
    found = repod.check(trained[0], LAW, lambda s: s["u"].integral(t=1.0), HEIGHTS[:1], **ALONE)
    assert found.reference[0] == pytest.approx(1.1 * 0.95, rel=5e-3)
    assert found.relative_worst < TOLERANCE


def test_a_tolerance_beyond_memory_is_refused_with_one_that_is_not():
    with pytest.raises(repod.InputError, match=r"fits in memory, and about \d\.\de-0[34] can be"):
        repod.train(LAW, 1e-5, **ALONE)


def test_a_tolerance_just_beyond_memory_is_only_warned_of(monkeypatch):
    monkeypatch.setattr(Survey, "predict_use", lambda self, cells: 1.2)
    with pytest.warns(repod.AccuracyWarning, match="cannot be met"):
        model = repod.train(LAW, 8e-2, **ALONE)
    assert measure(model.solve(HEIGHTS)).mean() < 8e-2


def test_a_model_is_returned_when_the_time_is_over():
    with pytest.warns(repod.AccuracyWarning, match="max_minutes=1e-06 is reached"):
        model = repod.train(LAW, 5e-3, max_minutes=1e-6, **ALONE)
    error = model.info["validation"]["error"]["mean"]
    assert 0.5 < error / measure(model.solve(HEIGHTS)).mean() < 2


@pytest.mark.parametrize("option", [{"cells": 100}, {"degree": 1}, {"full_model": "dg"}])
def test_options_of_dg_are_refused(option):
    with pytest.raises(repod.InputError, match=f"only DG has {[*option][0]}"):
        repod.train(LAW, **option, **ALONE)
