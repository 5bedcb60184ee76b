"""Training on a ring, with diffusion and on a line, against independent solutions."""

import runpy

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import exact, ramp
from dolfinx_repod.equations import Euler
from tests.launch import ROOT
from tests.models import ALONE


def test_sound_on_a_ring_runs_both_ways_and_keeps_its_mass(tmp_path):
    def bump(x, functions=np):
        return functions.exp(-8 * functions.sin(np.pi * x) ** 2)

    law = repod.Law(
        fields=["p", "v"],
        x=(0.0, 1.0),
        t=(0.0, 1.0),
        parameters={"speed": (0.9, 1.3)},
        flux=lambda u, x, t, mu: [mu.speed**2 * u[1], u[0]],
        initial=lambda x, mu: [bump(x, ufl), 0],
        left="periodic",
        right="periodic",
    )

    def exact(x, t):
        ahead, back = bump(x - 1.17 * t), bump(x + 1.17 * t)
        return np.stack([(ahead + back) / 2, (ahead - back) / 2 / 1.17], axis=-1)

    repod.train(law, 1e-2, full_model="dg", **ALONE).save(tmp_path / "m.h5")
    solution = repod.load(tmp_path / "m.h5").solve([1.17])
    error = repod.error(solution, exact)
    assert error < 1e-2 and 1 / 3 < solution.error_estimate / error < 3
    assert solution(-7.2, 0.4) == pytest.approx(solution(0.8, 0.4))
    mass = bump(np.arange(100) / 100).mean()
    assert solution["p"].integral(t=0.8) == pytest.approx(mass, rel=3e-3)


def test_the_nozzles_shock_is_in_its_place_and_does_not_overshoot(tmp_path):
    demo = runpy.run_path(ROOT / "demos" / "nozzle.py")
    repod.train(demo["law"], 1e-3, **ALONE).save(tmp_path / "m.h5")
    model, x = repod.load(tmp_path / "m.h5"), np.linspace(0, 2.5, 5001)
    assert model.info["full_model"]["name"] == "dg" and model.domain.shape == (1, 2)
    for mu in ([0.9, 0.8], [1.15, 0.66]):
        mach, (truth, shock) = model.solve(mu)["mach"](x), demo["exact"](mu, x)
        assert x[np.flatnonzero(mach > 1)[-1]] == pytest.approx(shock, abs=0.002 * 2.5)
        assert mach.max() < 1.015 * truth.max() and np.abs(mach - truth).mean() < 3e-3


GAS = Euler(1)


def viscous_flux(u, du, viscosity):
    """Navier and Stokes's, at a Prandtl number of 3/4, in UFL or NumPy."""
    velocity = u[1] / u[0]
    shear = (du[1] - velocity * du[0]) / u[0]
    heating = (du[2] - u[2] / u[0] * du[0]) / u[0] - velocity * shear
    return [0 * shear, *(4 / 3 * viscosity * g for g in (shear, velocity * shear + 1.4 * heating))]


def tube_start(x, functions):
    step = (1 - functions.tanh((x - 0.5) / 0.01)) / 2
    return GAS.conserved(0.25 + 0.75 * step, 0 * step, 0.2 + 0.8 * step)


def solve_tube_by_differences(viscosity, cells=800, steps=6000):
    """Central differences and Heun's method, on a grid that resolves the shock."""
    x = (np.arange(cells) + 0.5) / cells

    def rate(u):
        padded = np.pad(u, ((0, 0), (1, 1)), "edge")
        face, slope = (padded[:, 1:] + padded[:, :-1]) / 2, cells * np.diff(padded)
        return cells * np.diff(np.subtract(viscous_flux(face, slope, viscosity), GAS.flux(face)))

    u, dt = np.array(tube_start(x, np)), 0.2 / steps
    for _ in range(steps):
        u = (u + (half := u + dt * rate(u)) + dt * rate(half)) / 2
    return x, u.T


def viscous_tube():
    return repod.Law(
        fields=GAS.fields,
        x=(0.0, 1.0),
        t=(0.0, 0.2),
        parameters={"viscosity": repod.Log(5e-4, 2e-3)},
        flux=GAS.flux,
        diffusion=lambda u, du, x, t, mu: viscous_flux(u, du, mu.viscosity),
        initial=lambda x, mu: tube_start(x, ufl),
        left="open",
        right="open",
    )


def test_a_viscous_shock_tube_matches_central_differences():
    x, truth = solve_tube_by_differences(1.3e-3)
    found = repod.solve(viscous_tube(), [1.3e-3], 3e-3, full_model="finite_volume", **ALONE)(x, 0.2)
    assert (np.abs(found - truth).sum(axis=0) / np.abs(truth).sum(axis=0)).max() < 3e-3


def test_a_model_of_a_shape_follows_the_ramps_shock_and_gives_its_force():
    small = dict(samples=5, degree=1, cells=300, map_order=4, full_model="finite_volume")
    model = repod.train(ramp.law, 0.2, **small, **ALONE)
    mu = [2.43, 14.2]
    found = model.solve(mu)
    error = repod.error(found, lambda x, y: exact.ramp(mu, x, y))
    assert error < 0.2 and 0.5 < found.error_estimate / error < 2
    assert found["pressure"].force("bottom") == pytest.approx(exact.ramp_force(mu), rel=0.05)
