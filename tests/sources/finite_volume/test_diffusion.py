"""Diffusion against exact solutions."""

import numpy as np
import pytest
import ufl
from scipy.special import erfc

import dolfinx_repod as repod
from dolfinx_repod.domain.pixels import cell_centres
from dolfinx_repod.sources.finite_volume.marcher import Run
from tests.sources.finite_volume.laws import NO_MU, orders, runs_of

POINTS = np.random.default_rng(0).random((3000, 3))


def errors_of(law, mu, truth, grids):
    domain, runs = law._statement.problem.domain, runs_of(law)
    points = POINTS[:, : len(domain.axes)]
    true = np.transpose(truth(*domain.from_unit(points, np.array(mu)).T))
    return [np.abs(runs.read(np.array(mu), cells, points) - true).mean() for cells in grids]


def rod(**changes):
    stated = {"fields": ["u"], "x": (0, 1), "t": (0, 1), "flux": lambda u, x, t, mu: [0]}
    return repod.Law(**{**stated, **changes})


@pytest.mark.parametrize("viscosity", [0.02, 0.1, 2.0])
def test_a_viscous_shock_is_of_second_order_between_sides_that_vary(viscosity):
    def truth(x, t, nu=viscosity, tanh=np.tanh):
        return [1 - tanh((x - t - 0.2) / (2 * nu))]

    law = rod(
        parameters={"nu": (0.02, 2)},
        t=(0, 0.5),
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        diffusion=lambda u, du, x, t, mu: [mu.nu * du[0]],
        initial=lambda x, mu: truth(x, 0, mu.nu, ufl.tanh),
        left=lambda u, t, mu: truth(0, t, mu.nu, ufl.tanh),
        right=lambda u, t, mu: truth(1, t, mu.nu, ufl.tanh),
    )
    assert orders(errors_of(law, [viscosity], truth, [100, 200, 400])).min() > 1.8


def test_diffusion_does_not_shorten_the_steps_and_zero_changes_nothing():
    stated = {
        "parameters": {"nu": (0, 1)},
        "flux": lambda u, x, t, mu: [u[0]],
        "initial": lambda x, mu: [ufl.conditional(x < 0.5, 1, 0)],
        "left": "periodic",
        "right": "periodic",
    }
    runs = runs_of(rod(**stated, diffusion=lambda u, du, x, t, mu: [mu.nu * du[0]]))
    plain = runs_of(rod(**stated))
    assert runs.read([0.0], 200, POINTS[:, :2]) == pytest.approx(
        plain.read([0.0], 200, POINTS[:, :2])
    )
    assert 2 < runs.count_updates(400, runs._scales) / plain.count_updates(400, runs._scales) < 30
    run = Run(runs._marcher, [1.0], [400])
    assert run.frame(0.5).mean() == pytest.approx(0.5, abs=1e-12)
    assert run.frame(run.time + 1e-9).min() > 0.49 and run._clock[2] == pytest.approx(0.9 / 400)


def test_a_held_side_lets_heat_in_and_a_free_one_lets_none_out():
    law = rod(
        fields=["heated", "kept"],
        t=(0, 0.01),
        flux=lambda u, x, t, mu: [0, 0],
        diffusion=lambda u, du, x, t, mu: [du[0], du[1] + du[0] / 2],
        initial=lambda x, mu: [0, x],
        left=lambda u, t, mu: [1, u[1]],
        right="open",
    )
    [[heated, kept]] = runs_of(law).frames(NO_MU, 200, [1.0])
    assert np.abs(heated - erfc(cell_centres(200) / 0.2)).max() < 1e-3
    assert kept.mean() == pytest.approx(0.5, abs=1e-12)


def test_a_porous_front_enters_where_nothing_diffuses_yet():
    law = rod(
        t=(0, 0.8),
        diffusion=lambda u, du, x, t, mu: [u[0] * du[0]],
        initial=lambda x, mu: [0],
        left=lambda u, t, mu: [t],
        right="open",
    )
    coarse, fine = errors_of(law, [], lambda x, t: [np.maximum(t - x, 0)], [100, 200])
    assert fine < 2e-4 and fine < coarse / 2.5


def test_a_skewed_diffusion_in_the_plane_is_of_second_order():
    def truth(x, y, t, f=np):
        return [f.exp(-(0.1 * 16 + 2 * 0.05 * 12 + 0.1 * 9) * t) * f.sin(4 * (x - t) + 3 * y)]

    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        y=(0, 1),
        t=(0, 0.3),
        flux=lambda u, x, y, t, mu: ([u[0]], [0]),
        diffusion=lambda u, du, *_: (
            [0.1 * du[0][0] + 0.05 * du[1][0]],
            [0.05 * du[0][0] + 0.1 * du[1][0]],
        ),
        initial=lambda x, y, mu: truth(x, y, 0, ufl),
        left=lambda u, y, t, mu: truth(0, y, t, ufl),
        right=lambda u, y, t, mu: truth(1, y, t, ufl),
        bottom=lambda u, x, t, mu: truth(x, 0, t, ufl),
        top=lambda u, x, t, mu: truth(x, 1, t, ufl),
    )
    assert orders(errors_of(law, [], truth, [20, 40, 80])).min() > 1.75


def test_heat_settles_in_a_quarter_ring():
    def shape(a, b, mu):
        return (1 + a) * ufl.cos(b * ufl.pi / 2), (1 + a) * ufl.sin(b * ufl.pi / 2)

    law = repod.SteadyLaw(
        fields=["u"],
        shape=lambda a, b, mu: shape(a + mu.skew * b * a * (1 - a), b, mu),
        parameters={"skew": (0, 0.5)},
        flux=lambda u, x, y, mu: ([0], [0]),
        diffusion=lambda u, du, x, y, mu: du,
        left=lambda u, b, mu: [0],
        right=lambda u, b, mu: [1],
        bottom=lambda u, a, mu: u,
        top=lambda u, a, mu: u,
    )
    errors = errors_of(law, [0.5], lambda x, y: [np.log2(np.hypot(x, y))], [12, 24, 48])
    assert orders(errors).min() > 1.7 and errors[-1] < 1e-4
