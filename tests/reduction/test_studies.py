"""Mapped snapshots, best fits and new projections, against sums on a grid and fresh trainings."""

import pickle
from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.reduction import best_fit, pull_back, reproject

pytest.importorskip("dolfinx")
MU = np.array([[1.07, 0.33], [1.26, 0.27]])
X, T = (np.arange(301)[:, None] + 0.5) / 301, 0.8 * (np.arange(199) + 0.5) / 199


def train(**options):
    from dolfinx_repod.cases.burgers import law
    from tests.models import ALONE

    small = {"cells": 72, "samples": 6, "map_order": 3, "least_r_squared": None}
    return repod.train(law, preset="paper", **small, **options, **ALONE)


@cache
def model():
    return train(modes=4)


@cache
def full():
    from dolfinx_repod.cases.burgers import law
    from tests.models import ALONE

    return repod.solve(law, MU, cells=50, **ALONE)


def test_a_member_of_the_space_is_its_own_snapshot_and_best_fit():
    member = model().solve(MU, modes=2)
    assert np.abs(member.map_coefficients).max() > 1e-3
    mapped, (fit, errors) = pull_back(model(), member), best_fit(model(), member)
    assert mapped.vector == pytest.approx(member.vector, abs=1e-6)
    assert mapped.nodes == pytest.approx(member.nodes)
    assert fit.coefficients == pytest.approx(member.coefficients, abs=1e-6)
    assert errors[:, 0].min() > 1e-3 and errors[:, 1:].max() < 1e-6


def test_best_fits_leave_what_a_sum_on_a_grid_finds():
    errors, truth = best_fit(model(), full()).errors, full()(X, T).reshape(2, -1)
    assert errors.shape == (2, 4) and np.all(np.diff(errors) <= 0)

    def measure(solution):
        gaps = solution(X, T).reshape(2, -1) - truth
        return np.linalg.norm(gaps, axis=1) / np.linalg.norm(truth, axis=1)

    for modes in (1, 3):
        fit = best_fit(model(), full(), modes=modes).solution
        assert measure(fit) == pytest.approx(errors[:, modes - 1], rel=0.03)
        assert np.all(measure(fit) < 1.03 * measure(model().solve(MU, modes=modes)))
        assert np.all(fit.error_estimate > full().error_estimate)
    assert np.all(measure(pull_back(model(), full())) < errors[:, -1])
    assert best_fit(model(), full().row(1)).errors == pytest.approx(errors[1])


def test_a_new_projection_is_the_one_that_training_builds():
    options = {"modes": 2, "test_functions": 5, "quadrature_tolerance": 1e-2}
    ours, theirs = pickle.loads(pickle.dumps(reproject(model(), **options))), train(**options)
    assert np.array_equal(ours.sampled_cells, theirs.sampled_cells)
    found, wanted = (one.solve(MU, precision=1e-9) for one in (ours, theirs))
    assert found.coefficients == pytest.approx(wanted.coefficients, abs=1e-5)
    assert found.error_estimate == pytest.approx(wanted.error_estimate, rel=0.5)
    assert ours.info["settings"]["test_functions"] == 5 and "2 of the solution" in str(ours)
    assert len(model().modes) == 4


def test_a_poor_projection_has_a_larger_estimate():
    def at_random(duals, product, size):
        return np.random.default_rng(0).normal(size=(product.shape[0], size))

    stages = {"empirical_test_space": at_random}
    poor = reproject(model(), test_functions=4, quadrature="full", stages=stages)
    good = reproject(model())
    assert (
        poor.info["validation"]["error"]["worst"] > 1.5 * good.info["validation"]["error"]["worst"]
    )


def test_mistakes_are_named():
    x = np.linspace(0, 1, 9)
    fitted = repod.fit(
        [[1.0], [2.0], [3.0]], x, x, np.arange(1.0, 4)[:, None, None] + x + x[:, None]
    )
    marked = model().solve([MU[0], [9, 9]], on_failure="mark")
    mistakes = {
        "modes": lambda: best_fit(model(), full(), modes=5),
        "must come from a solve": lambda: pull_back(model(), MU),
        "must come from train": lambda: best_fit(full(), model()),
        "other fields": lambda: best_fit(fitted, full()),
        "rows that failed": lambda: pull_back(model(), marked),
        "height": lambda: best_fit(model(), model().solve([1.31, 0.3], extrapolate=True)),
        "not data": lambda: reproject(fitted),
        "no option 'continuous'": lambda: reproject(model(), continuous=True),
        "no stage 'pod'": lambda: reproject(model(), stages={"pod": print}),
        "at least as many": lambda: reproject(model(), test_functions=3),
        "projection is one of": lambda: reproject(model(), projection="petrov"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(repod.InputError, match=message):
            mistake()
