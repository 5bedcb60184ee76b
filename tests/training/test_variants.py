"""The paper's preset and the methods that it compares, on a coarse mesh."""

from functools import cache

import numpy as np
import pytest

pytest.importorskip("dolfinx")

from mpi4py import MPI

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, exact, shallow_water
from dolfinx_repod.online.residual.stencils import h1_product
from dolfinx_repod.sources.dg.solver import FullModel
from tests.launch import run

SMALL = {"preset": "paper", "cells": 300, "samples": 9, "progress": False, "comm": MPI.COMM_SELF}
MU = np.array([[1.07, 0.33], [1.24, 0.27], [1.2, 0.31]])
X, T = np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, 0.8, 50))
VARIANTS = [
    {},
    {"continuous": True},
    {"registration": False, "modes": 6},
    {"projection": "galerkin", "quadrature": "full"},
    {"projection": "minimum_residual"},
    {"projection": "minimum_residual", "continuous": True},
    {"test_functions": 12, "quadrature": "full"},
    {"quadrature": "empirical"},
]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return cache(lambda **options: repod.train(burgers.law, **SMALL, store=store, **options))


@pytest.fixture(scope="module")
def full():
    options = {"cells": 300, "preset": "paper", "progress": False, "comm": MPI.COMM_SELF}
    return np.array([repod.solve(burgers.law, mu, **options)(X, T) for mu in MU])


def solved(model):
    return model.solve(MU, precision=1e-10)


def ufl_residual(model, alpha):
    """The full model's residual at the first parameter, under the model's map."""
    surrogate = model._surrogate
    space, a = surrogate.space, model.solve(MU[0]).map_coefficients
    terms = surrogate.projection.residual.terms
    ufl = FullModel(terms, {}, 2, space.mesh, space.degree)
    ufl.set_problem(MU[0], np.tensordot(a, space.map_modes, 1))
    residuals = np.array([ufl.residual(space.modes @ row).ravel() for row in alpha])
    ufl.close()
    return residuals


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_variant_follows_the_full_model_from_one_store(
    trained, full, variant, monkeypatch, tmp_path
):
    trained()
    monkeypatch.setattr(FullModel, "newton", lambda *_, **__: pytest.fail("solved again"))
    trained(**variant).save(tmp_path / "model.h5")
    found = repod.load(tmp_path / "model.h5").solve(MU)(X, T)
    variation = np.linalg.norm(full - full.mean(axis=0))
    share = 0.2 if variant.get("registration", True) else 0.35
    assert np.linalg.norm(found - full) < share * variation


def test_gauss_newton_converges_from_the_mean_coefficients(trained):
    model = trained()
    wanted, surrogate = solved(model), model._surrogate
    start = np.tile(model.training["coefficients"].mean(axis=0), (len(MU), 1))
    unit = surrogate.problem.box.to_unit(MU)
    alpha, steps = surrogate.projection.solve(MU, unit, wanted.map_coefficients, start, 1e-10)
    assert steps.min() > 1
    assert np.linalg.norm(start - wanted.coefficients, axis=1).min() > 1e-2
    np.testing.assert_allclose(alpha, wanted.coefficients, atol=1e-6)


def test_galerkin_residual_is_orthogonal_to_the_modes(trained):
    model = trained(projection="galerkin", quadrature="full")
    alpha = [solved(m).coefficients[0] for m in (model, trained(projection="minimum_residual"))]
    tested = ufl_residual(model, alpha) @ model._surrogate.space.modes.reshape(-1, 4)
    assert np.abs(tested[0]).max() < 1e-6 * np.abs(tested[1]).max()


def test_minimum_residual_is_least_in_the_dual_norm(trained):
    model = trained(projection="minimum_residual")
    shifts = 1e-4 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    residuals = ufl_residual(model, solved(model).coefficients[0] + shifts)
    product = h1_product(model._surrogate.space.mesh, 2, np.array([1.0, 0.8]) ** -2).toarray()
    squares = np.sum(residuals.T * np.linalg.solve(product, residuals.T), axis=0)
    assert squares.argmin() == 0


def test_more_test_functions_approach_minimum_residual(trained):
    wanted = solved(trained(projection="minimum_residual")).coefficients
    few, many = (
        np.linalg.norm(solved(trained(test_functions=j, quadrature="full")).coefficients - wanted)
        for j in (4, 32)
    )
    assert many < 0.2 * few


@pytest.mark.parametrize("continuous", [True, False])
def test_only_discontinuous_spaces_jump_and_store_neighbours(trained, continuous):
    model = trained(continuous=True) if continuous else trained()
    _, node = np.unique(model.nodes.reshape(-1, 2).round(9), axis=0, return_inverse=True)
    values = model.modes[1].ravel()
    means = np.bincount(node, values) / np.bincount(node)
    assert (np.abs(values - means[node]).max() < 1e-10) == continuous
    residual = model._surrogate.projection.residual
    stored = residual.diffusion.higher_modes.shape[2]
    assert (stored == len(model.sampled_cells)) == continuous
    near, far = residual.blocks["facet"].state
    assert np.array_equal(near, far) == continuous


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5])
def test_brezzi_rappaz_raviart_bounds_the_quadrature_error(trained, tolerance):
    # Nine snapshots give the paper's rule too few constraints to meet the lemma's hypothesis.
    rule = {"quadrature": "empirical", "quadrature_tolerance": tolerance}
    models = trained(quadrature="full"), trained(**rule)
    wanted, found = map(solved, models)
    for row, (mu, a) in enumerate(zip(MU[:, None], found.map_coefficients[:, None])):
        whole, sampled = (m._surrogate.projection.residual.at(mu, a) for m in models)
        alpha = found.coefficients[row]

        def gradient(alpha, query=whole):
            values, slopes = query.linearise(alpha[None])
            return values[0] @ slopes[0]

        def hessian(alpha, gradient=gradient):
            return (
                np.array([gradient(alpha + h) - gradient(alpha - h) for h in 1e-6 * np.eye(4)])
                / 2e-6
            )

        gamma = np.linalg.norm(np.linalg.inv(hessian(alpha)), 2)
        size = np.linalg.norm(gradient(alpha))
        radius = 2 * gamma * size
        around = alpha + radius * np.vstack([np.eye(4), -np.eye(4)])
        assert 2 * gamma * max(np.linalg.norm(hessian(w) - hessian(alpha), 2) for w in around) <= 1
        # The same hypothesis bounds the Hessian on the ball, and so the error from below.
        least = size / (1.5 * np.linalg.norm(hessian(alpha), 2))
        assert 0 < least <= np.linalg.norm(alpha - wanted.coefficients[row]) <= radius

        (r, j), (r_eq, j_eq) = ([p[0] for p in q.linearise(alpha[None])] for q in (whole, sampled))
        by_jacobian = np.linalg.norm(j - j_eq, 2) * np.linalg.norm(r_eq)
        assert size <= by_jacobian + np.linalg.norm((r - r_eq) @ j)


def test_the_preset_runs_on_a_system():
    model = repod.train(shallow_water.law, **SMALL)
    assert len(model.modes) == 5 and len(model.map_modes) > 0
    assert model.info["validation"]["reduction"]["worst"] < 1e-2


def test_the_demo_draws_every_picture(tmp_path):
    command = ["python", "-m", "demos.paper", "--small", "--case", "burgers", "--output", tmp_path]
    assert "The paper's speed-ups" in run(command, check=True).stdout
    assert len(list(tmp_path.glob("burgers_*.png"))) == 7


def test_the_preset_weighs_the_map_on_the_laws_own_rectangle(tmp_path):
    class Seen(Exception):
        pass

    def spy(sensors, templates, lengths=None, **options):
        raise Seen(lengths)

    def narrow(
        s, t, *, start, order, penalty, most_templates, tolerance, least_determinant, mapper
    ):
        raise Seen("called")

    def seen(stage, **changes):
        options = {**SMALL, "cells": 50, "samples": 2, "stages": {"register": stage}, **changes}
        with pytest.raises(Seen) as caught:
            repod.train(burgers.law, **options, store=tmp_path)
        return caught.value.args[0]

    # The sides, times the sensor's mean size.
    size = np.mean([exact.burgers(mu, X, T).mean() for mu in ([1.15, 0.3], [1.19, 0.277])])
    assert seen(spy) == pytest.approx((size, 0.8 * size), rel=0.03)
    assert seen(spy, map_penalty=None) is None
    assert seen(narrow) == "called"
