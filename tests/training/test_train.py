"""Training reaches its tolerance, says so when it cannot, and takes the user's own parts."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from scipy.interpolate import RBFInterpolator
from scipy.stats import spearmanr

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.reduction import pod
from dolfinx_repod.training.triangles.solver import Solver
from tests.models import ALONE, burgers_model

X, T = (np.arange(1499)[:, None] + 0.5) / 1499, (np.arange(23) + 0.5) / 23 * 0.8
MU = np.random.default_rng(11).uniform(*law.bounds.T, (24, 2))
SMALL = {"cells": 200, "samples": 6, **ALONE}


@cache
def true_solution(*mu):
    return exact.burgers(mu, X, T)


def true_errors(solution):
    truth = np.array([true_solution(*mu) for mu in solution.mu])
    return np.abs(solution(X, T) - truth).sum(axis=(1, 2, 3)) / truth.sum(axis=(1, 2, 3))


@pytest.mark.parametrize("method", ["projection", "regression"])
def test_the_tolerance_is_met_and_the_estimate_is_honest(method):
    solution = burgers_model().solve(MU, method=method)
    errors = true_errors(solution)
    assert errors.mean() < 3e-3
    assert np.all(np.abs(np.log(solution.error_estimate / errors)) < np.log(3))


def test_a_query_visits_few_cells_and_validation_saw_no_sample():
    model = burgers_model()
    assert len(model.sampled_cells) <= 0.1 * len(model.nodes)
    unseen = np.array(model.info["validation"]["parameters"])
    assert np.abs(unseen[:, None] - model.training["samples"]).max(axis=2).min() > 1e-4


@pytest.mark.parametrize("method", ["projection", "regression"])
@pytest.mark.parametrize("modes", [1, 2])
def test_the_estimate_follows_the_error_of_a_query_with_too_few_modes(modes, method):
    solution = burgers_model().solve(MU, modes=modes, method=method)
    errors = true_errors(solution)
    assert spearmanr(solution.error_estimate, errors).statistic > 0.7
    assert np.all(np.abs(np.log(solution.error_estimate / errors)) < np.log(1.5))


def test_the_residual_alone_follows_the_error_of_too_few_modes():
    model = burgers_model()
    solution, estimator = model.solve(MU, modes=1), model._surrogate.estimator
    norms = estimator.residual_norms(MU, solution.coefficients, solution.map_coefficients)
    assert spearmanr(norms, true_errors(solution)).statistic > 0.7


def test_the_estimate_grows_under_extrapolation():
    solution = burgers_model().solve([[h, 0.3] for h in (1.25, 1.35, 1.45)], extrapolate=True)
    assert np.all(np.diff(solution.error_estimate) > 0)


def test_a_budget_that_runs_out_gives_the_best_model_and_the_reason():
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance.*max_cells=300"):
        model = repod.train(law, 5e-4, max_cells=300, max_samples=14, **ALONE)
    assert "not met" in str(model) and model.info["cost"]["solved"] <= 14
    assert true_errors(model.solve(MU[:4])).mean() < 2 * model.info["validation"]["error"]["mean"]


def test_a_users_mesh_samples_and_stages():
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.8]], [12, 9])
    samples = [[1, 0.25], [1.3, 0.25], [1, 0.35], [1.3, 0.35], [1.15, 0.3]]
    stages = {"pod": lambda *given, modes: pod(*given, modes=2), "regress": RBFInterpolator}
    model = repod.train(law, mesh=mesh, samples=samples, stages=stages, **ALONE)
    assert (len(model.nodes), len(model.modes)) == (216, 2)
    assert np.allclose(model.training["samples"], samples)
    assert true_errors(model.solve(MU[:4])).mean() < 0.05


def test_without_registration_the_map_is_the_identity():
    model = repod.train(law, registration=False, **SMALL)
    solution = model.solve(MU[:4])
    assert np.allclose(solution.nodes, model.nodes) and true_errors(solution).mean() < 0.06


def test_the_map_solved_online_corrects_a_wrong_guess():
    model = repod.train(law, joint=True, trust=0.01, modes=3, **SMALL)
    surrogate, mu = model._surrogate, np.array([[1.15, 0.3]])
    found = surrogate.solve_coefficients(mu, "joint", precision=1e-8)
    wrong = surrogate.map_fit(np.array([[0.5, 0.7]]))
    _, a, steps = surrogate.projection.solve_jointly(
        mu, wrong, found.alpha, surrogate.fold_gradients, 1e-8
    )
    assert steps[0] > 0 and np.linalg.norm(a - found.a) < 0.3 * np.linalg.norm(wrong - found.a)
    assert true_errors(model.solve(MU[:4], method="joint")).mean() < 0.05


def test_a_parameter_that_never_converges_is_named_and_the_rest_are_kept(monkeypatch):
    real = Solver.solve

    def solve(self, mesh, mu, *others):
        if tuple(mu) == (1.3, 0.35):
            raise repod.NumericalError("no solution for height=1.3, position=0.35")
        return real(self, mesh, mu, *others)

    monkeypatch.setattr(Solver, "solve", solve)
    with pytest.warns(repod.AccuracyWarning, match="left out.*height=1.3, position=0.35"):
        model = repod.train(law, cells=200, max_samples=17, **ALONE)
    kept = model.training["samples"].tolist()
    assert len(kept) == 12 and [1.3, 0.35] not in kept and "position=0.35" in str(model)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": -1e-3}, "tolerance must be a positive"),
        ({"tolerance": float("nan")}, "tolerance must be a positive"),
        ({"tolerence": 1e-3}, "did you mean tolerance"),
        ({"degree": 4}, "degree is 1, 2 or 3"),
        ({"sensor": "h"}, "sensor 'h'"),
        ({"samples": [[1.1, 0.3], [1.1, 0.3]]}, "repeated"),
        ({"samples": [[1.1, 0.3], [2.0, 0.3]]}, "height=2"),
        ({"stages": {"svd": pod}}, "not 'svd'"),
        ({"mesh": "square"}, "dolfinx mesh"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(repod.InputError, match=words):
        repod.train(law, **options, **ALONE)


def test_the_limiter_takes_the_overshoot_and_adds_no_error(tmp_path):
    law = repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        t=(0.0, 0.5),
        parameters={"inflow": (1.0, 3.0)},
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        initial=lambda x, mu: [0.6],
        left=lambda u, t, mu: [mu.inflow],
        right="open",
    )
    inflow = np.linspace(1.03, 2.97, 12)[:, None]
    x, t = np.linspace(0, 1, 2001)[:, None], np.linspace(0.05, 0.5, 19)
    truth = np.where(x < (inflow[..., None] + 0.6) / 2 * t, inflow[..., None], 0.6)
    sharp, calm = (
        repod.train(law, 1e-2, store=tmp_path, **options, **ALONE).solve(inflow)
        for options in ({"overshoot": None}, {})
    )

    def overshoot(solution):
        share = (solution["u"](x, t) - 0.6) / (inflow[..., None] - 0.6)
        return np.abs(share - 0.5).max() - 0.5

    assert overshoot(calm) < 0.01 < overshoot(sharp) / 3
    errors = [np.abs(solution["u"](x, t) - truth).sum() for solution in (calm, sharp)]
    assert errors[0] < min(1e-2 * truth.sum(), 1.1 * errors[1])


def test_a_slow_shock_loses_its_spike_and_comes_nearer_the_truth(tmp_path):
    def state(left, speed):
        density = 4 - 3 * left
        return [density, 2 + speed * density]

    law = repod.Law(
        fields=["density", "momentum"],
        x=(0.0, 1.0),
        t=(0.0, 0.3),
        parameters={"speed": (0.02, 0.08)},
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + u[0]],
        initial=lambda x, mu: state(ufl.conditional(x < 0.5, 1.0, 0.0), mu.speed),
        left=lambda u, t, mu: state(1.0, mu.speed),
        right="open",
    )
    # By then the wave that the forming shock sends out has left this window.
    x, t = np.linspace(0.47, 0.53, 601)[:, None], np.linspace(0.06, 0.3, 9)
    truth = state(x < 0.5 + 0.04 * t, 0.04)[1]
    options = {"samples": [[0.02], [0.05], [0.08]], "store": tmp_path, **ALONE}
    raw, mended = (
        repod.train(law, 8e-3, overshoot=overshoot, **options).solve([0.04])["momentum"]
        for overshoot in (None, 0.02)
    )
    spiked, bridged = raw(x, t), mended(x, t)
    # A slow shock also sheds waves, of 2 or 3% on this mesh, which are no part of the spike.
    waves = raw(np.linspace(0.525, 0.56, 300)[:, None], np.linspace(0.06, 0.3, 400)).max()
    assert waves < 1.04 * truth.max() and spiked.max() > 1.15 * truth.max()
    assert bridged.max() < 1.02 * waves
    assert np.abs(bridged - truth).sum() < np.abs(spiked - truth).sum()
    assert repod.solve(law, [0.04], 8e-3, **ALONE)["momentum"](x, t).max() < 1.05 * truth.max()
