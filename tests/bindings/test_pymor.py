"""The pyMOR wrapper, under pyMOR's own error analysis."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from tests.models import ALONE, burgers_model
from tests.results import made_up

# Under mpirun, importing pyMOR would keep every rank but the first in its own event loop.
os.environ["PYMOR_CONFIG_DISABLE"] = "MPI"
analysis = pytest.importorskip("pymor.algorithms.error").reduction_error_analysis
MU = {"height": 1.25, "position": 0.27}
STORED = Path(__file__).parents[1] / "online/format_1/burgers.h5"


def test_error_analysis_against_the_exact_solution():
    model = burgers_model()
    rom = model.to_pymor(grid=(131, 53))
    fom, norms = rom.full_order(exact.burgers), [rom.reductor.l1_norm]
    mus = [rom.parameters.parse(MU), *rom.parameter_space.sample_uniformly(2)[:1]]
    result = analysis(rom, fom, rom.reductor, mus, basis_sizes=3, error_norms=norms)
    assert result["basis_sizes"][0] == 0 and np.allclose(result["rel_errors"][..., 0], 1)
    assert result["max_rel_errors"][0, -1] < 6e-3
    assert 0.3 < result["min_effectivities"][-1] <= result["max_effectivities"][-1] < 3

    result = analysis(rom, fom, rom.reductor, mus[:1], basis_sizes=[1], error_norms=norms)
    x, t = (np.arange(131)[:, None] + 0.5) / 131, (np.arange(53) + 0.5) / 53 * 0.8
    miss = model.solve(MU, modes=1)(x, t) - exact.burgers([1.25, 0.27], x, t)
    assert result["errors"].item() == pytest.approx(0.8 * np.abs(miss).mean())


def test_the_output_and_a_law_as_the_full_model():
    from dolfinx_repod.cases.burgers import law

    rom = burgers_model().to_pymor(lambda s: s["u"]([0.1, 0.9], 0.1), grid=(40, 20))
    truth = exact.burgers([1.25, 0.27], [0.1, 0.9], 0.1)
    assert rom.dim_output == 2 and np.allclose(rom.output(MU), truth, atol=0.01)
    full = rom.full_order(law, like=burgers_model(), **ALONE).compute(
        solution=True, output=True, mu=MU
    )
    assert np.allclose(full["output"], truth, atol=0.01)
    miss = full["solution"] - rom.reductor.reconstruct(rom.solve(MU))
    assert 0 < rom.reductor.l1_norm(miss) < 5e-3 * rom.reductor.l1_norm(full["solution"])


def test_mistakes_are_named():
    model = burgers_model()
    with pytest.raises(repod.InputError, match="grid must be"):
        model.to_pymor(grid=(0, 10))
    with pytest.raises(repod.InputError, match="returned the shape"):
        model.to_pymor().full_order(lambda mu, x, t: x.T).solve(MU)


def test_an_old_pymor_is_named(monkeypatch):
    monkeypatch.setattr("pymor.__version__", "2024.2.0")
    monkeypatch.delitem(sys.modules, "dolfinx_repod.bindings.pymor_models", raising=False)
    with pytest.raises(ImportError, match="2025.1 or later, not 2024.2.0"):
        repod.load(STORED).to_pymor()


def test_a_stored_model_gives_pymor_its_own_answers():
    model = repod.load(STORED)
    rom = model.to_pymor(lambda s: s["u"]([0.1, 0.9], 0.1), grid=(7, 5))
    x, t = (np.arange(7)[:, None] + 0.5) / 7, (np.arange(5) + 0.5) / 5 * 0.8
    fields = rom.reductor.reconstruct(rom.solve(MU)).to_numpy()
    assert np.allclose(fields, model.solve(MU)(x, t).reshape(-1, 1))
    assert np.allclose(rom.output(MU).ravel(), model.solve(MU)["u"]([0.1, 0.9], 0.1))
    fom, mus = rom.full_order(exact.burgers), [rom.parameters.parse(MU)]
    result = analysis(rom, fom, rom.reductor, mus, error_norms=[rom.reductor.l1_norm])
    assert 0 < result["max_rel_errors"][0, -1] < 0.1


@pytest.mark.parametrize(
    ("make", "grid"),
    [
        (made_up.line, (200, 100)),
        (made_up.shaped, (30, 20)),
        (partial(made_up.plane, land=True), (8, 8, 4)),
    ],
)
def test_states_are_compared_on_a_grid_of_any_domain(make, grid):
    rom, mu = repod.Model.to_pymor(made_up.Model(make), grid=grid), {"p": 0.5, "r": 0.5}
    ours = rom.reductor.reconstruct(rom.solve(mu))
    theirs = rom.full_order(lambda mu, *point: make(mu)(*point)).solve(mu)
    assert np.allclose(ours.to_numpy(), theirs.to_numpy(), atol=1e-4)
    if make is made_up.shaped:
        total = sum(make([0.5, 0.5])[name].integral() for name in ("h", "q"))
        assert rom.reductor.l1_norm(ours) == pytest.approx(total, rel=3e-3)


@pytest.mark.parametrize("options", [{}, {"method": "regression"}, {"modes": 2}])
def test_derivatives_match_differences(options):
    def output(solution):
        u = solution["u"]
        return [u(0.2, 0.1), u.integral(x=(0, 0.5), t=0.2), u.arrival(0.7, 1.0), u.max(0.3)]

    rom = repod.load(STORED).to_pymor(output, **options)
    slopes = rom.output_d_mu(MU)
    assert slopes.to_numpy().shape == (4, 1, 2)
    for name in MU:
        ahead, behind = ({**MU, name: MU[name] + step} for step in (1e-6, -1e-6))
        expected = (rom.output(ahead) - rom.output(behind)) / 2e-6
        assert np.allclose(slopes[name, 0], expected, atol=1e-4) and np.abs(expected).max() > 0.1
        expected = (rom.solve(ahead) - rom.solve(behind)).to_numpy() / 2e-6
        assert np.allclose(rom.solve_d_mu(name, 0, MU).to_numpy(), expected, atol=1e-4)


def test_the_output_is_differentiated_in_a_corner_of_the_box():
    model = repod.load(STORED)
    corner = dict(zip(model.parameters, model.bounds.diagonal()))
    slopes = model.to_pymor(lambda s: s["u"](0.2, 0.1)).output_d_mu(corner).to_numpy()
    assert np.allclose(slopes[0, 0], model.solve(corner)["u"].jacobian(0.2, 0.1), atol=1e-4)


@pytest.mark.parametrize(
    ("make", "point"),
    [
        (made_up.line, [1.3]),
        (made_up.ring, [1.3, 3.1]),
        (made_up.shaped, [1.3, 1.6]),
        (made_up.plane, [1.3, 4.1, 1.2]),
    ],
)
def test_the_output_is_differentiated_on_any_domain(make, point):
    rom = repod.Model.to_pymor(made_up.Model(make), lambda s: s["energy"](*point))
    slopes = rom.output_d_mu({"p": 0.3, "r": 0.4}).to_numpy()[0, 0]
    assert np.allclose(slopes, make([0.3, 0.4])["energy"].jacobian(*point), rtol=5e-3)
