"""The true solutions obey their laws in integral form, take their data, and gain entropy."""

from functools import partial

import numpy as np
import pytest

from dolfinx_repod.cases import exact


def pressure(u):
    return 0.4 * (u[..., -1] - (u[..., 1:-1] ** 2).sum(axis=-1) / (2 * u[..., 0]))


def euler_flux(u, axis):
    speed, p = u[..., 1 + axis] / u[..., 0], pressure(u)
    flux = u * speed[..., None]
    flux[..., 1 + axis] += p
    flux[..., -1] += p * speed
    return flux


def outflow(solution, flux_x, flux_y, xs, ys, points=20_000):
    """Integrate the normal flux around a rectangle, relative to the size of its terms."""
    s = (np.arange(points) + 0.5) / points
    (x0, x1), (y0, y1) = xs, ys
    sides = np.array(
        [
            (y1 - y0) * flux_x(solution(x1, y0 + (y1 - y0) * s), x1).mean(axis=0),
            (y0 - y1) * flux_x(solution(x0, y0 + (y1 - y0) * s), x0).mean(axis=0),
            (x1 - x0) * flux_y(solution(x0 + (x1 - x0) * s, y1)).mean(axis=0),
            (x0 - x1) * flux_y(solution(x0 + (x1 - x0) * s, y0)).mean(axis=0),
        ]
    )
    return np.abs(sides.sum(axis=0)).max() / np.abs(sides).max()


@pytest.mark.parametrize("mu", [(1.0, 0.25), (1.3, 0.35)])
@pytest.mark.parametrize("box", [((0, 1), (0, 0.8)), ((0, 1), (0, 0.05)), ((0.3, 0.7), (0.1, 0.3))])
def test_burgers_conserves(mu, box):
    miss = outflow(partial(exact.burgers, mu), lambda u, x: u**2 / 2, lambda u: u, *box, 8000)
    assert miss < 1e-4


def test_burgers_takes_its_data_and_only_jumps_down():
    x = np.linspace(0, 1, 2001)
    steps = 1 / (1 + np.exp(-260 * (x - 0.3))) + 1 / (1 + np.exp(-260 * (x - 0.5)))
    initial = 1.2 * (2 - steps) + 0.3 * np.sin(np.pi * x)
    u = exact.burgers((1.2, 0.3), x[:, None], [0.0, 0.02, 0.1, 0.3])[..., 0]
    np.testing.assert_allclose(u[:, 0], initial, atol=1e-10)
    np.testing.assert_allclose(u[0], initial[0], atol=1e-10)
    assert np.diff(u, axis=0).max() < x[1]


@pytest.mark.parametrize("mu", [(4.25, 0.015), (5.5, 0.03)])
@pytest.mark.parametrize("box", [((0, 100), (0, 25)), ((10, 60), (2, 9)), ((70, 100), (0, 10))])
def test_burgers_source_balances(mu, box):
    def flux_less_source(u, x):
        return u**2 / 2 - 0.02 / mu[1] * np.exp(mu[1] * x)

    miss = outflow(lambda x, t: exact.burgers_source(mu, x, t), flux_less_source, lambda u: u, *box)
    assert miss < 1e-4


def test_burgers_source_takes_its_data():
    np.testing.assert_allclose(exact.burgers_source((5, 0.02), np.linspace(0, 100, 9), 0), 1)
    np.testing.assert_allclose(exact.burgers_source((5, 0.02), 0, np.linspace(0.1, 25, 9)), 5)


@pytest.mark.parametrize("mu", [(0.8, 0.15), (1.2, 0.1)])
@pytest.mark.parametrize("xs", [(0, 1), (0.4, 0.55), (0.55, 0.8)])
def test_sod_conserves(mu, xs):
    miss = outflow(
        lambda x, t: exact.sod(mu, x, t), lambda u, x: euler_flux(u, 0), lambda u: u, xs, (0, 0.2)
    )
    assert miss < 1e-4


def test_sod_has_the_textbook_plateaus():
    u = exact.sod((1.0, 0.125), [0.1, 0.6, 0.8, 0.95], 0.2)
    np.testing.assert_allclose(u[:, 0], [1, 0.42632, 0.26557, 0.125], atol=1e-5)
    np.testing.assert_allclose(pressure(u), [1, 0.30313, 0.30313, 0.1], atol=1e-5)


@pytest.mark.parametrize("mu", [(2.7, 31.0), (3.1, 27.0)])
@pytest.mark.parametrize("xs", [(0, 3.5), (0.5, 1.5), (2.2, 3.2)])
def test_shock_reflection_conserves(mu, xs):
    miss = outflow(
        lambda x, y: exact.shock_reflection(mu, x, y),
        lambda u, x: euler_flux(u, 0),
        lambda u: euler_flux(u, 1),
        xs,
        (0.05, 0.9),
    )
    assert miss < 1e-4


def test_shock_reflection_has_the_textbook_states():
    u = exact.shock_reflection((2.9, 29.0), [0.2, 1.8, 3.4], [0.2, 0.9, 0.1])
    np.testing.assert_allclose(u[:, 0], [1, 1.69997, 2.68723], atol=2e-4)
    np.testing.assert_allclose(u[:, 2] / u[:, 0], [0, -0.50632, 0], atol=1e-4)


def test_a_mach_reflection_is_refused():
    with pytest.raises(ValueError, match="no regular reflection"):
        exact.shock_reflection((2.9, 50.0), 1.0, 0.5)


@pytest.mark.parametrize(
    ("solution", "mu", "fields"),
    [
        (exact.burgers, (1.1, 0.3), 1),
        (exact.burgers_source, (5, 0.02), 1),
        (exact.sod, (1, 0.125), 3),
        (exact.shock_reflection, (2.9, 29), 4),
    ],
)
def test_coordinates_broadcast(solution, mu, fields):
    grid = solution(mu, np.array([[0.1], [0.6], [0.9]]), [0.05, 0.15])
    assert grid.shape == (3, 2, fields)
    np.testing.assert_allclose(solution(mu, 0.6, 0.15), grid[1, 1])
