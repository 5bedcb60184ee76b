"""Steady laws in x alone."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from tests.sources.finite_volume import nozzle
from tests.sources.finite_volume.laws import orders, runs_of

X = (np.arange(100_000) + 0.5) / 100_000
POINTS = np.column_stack([X, np.random.default_rng(0).random(len(X))])


@pytest.mark.parametrize("mu", [(0.3, 0.65), (1.5, 0.85)])
def test_a_nozzles_shock_is_sharp_and_in_place_on_every_grid(mu):
    runs, (exact, peak, place) = runs_of(nozzle.steady()), nozzle.solve(mu, 10 * X)
    found = [runs.read(np.array(mu), cells, POINTS) for cells in (256, 512, 1024)]
    errors = [(np.abs(u - exact).sum(axis=0) / exact.sum(axis=0)).max() for u in found]
    assert orders(errors).min() > 1.8 and errors[-1] < 5e-5
    for machs in (nozzle.mach(u.T) for u in found):
        assert 0.97 * peak < machs.max() < 1.002 * peak
        assert 10 * X[np.diff(machs).argmin()] == pytest.approx(place, abs=0.02)


@pytest.mark.parametrize("nu", [0.002, 0.2])
def test_a_boundary_layer_is_of_second_order(nu):
    law = repod.SteadyLaw(
        fields=["u"],
        x=(0, 2),
        parameters={"nu": (0.002, 0.2)},
        flux=lambda u, x, mu: [u[0] ** 2 / 2],
        diffusion=lambda u, du, x, mu: [mu.nu * du[0]],
        left=lambda u, mu: [ufl.tanh(1 / mu.nu)],
        right=lambda u, mu: [0],
    )
    runs, exact = runs_of(law), np.tanh((1 - X) / nu)
    errors = [np.abs(runs.read([nu], n, POINTS)[:, 0] - exact).mean() for n in (256, 512, 1024)]
    assert orders(errors).min() > 1.7 and errors[-1] < 1e-5
