"""Laws in (x, y, t), and periodic sides."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.domain.pixels import cell_centres
from tests.sources.finite_volume.laws import NO_MU, orders, runs_of

OPEN = dict.fromkeys(["left", "right", "bottom", "top"], "open")


def water(u, *_):
    h, p, q = u
    return [p, p**2 / h + h**2 / 2, p * q / h], [q, p * q / h, q**2 / h + h**2 / 2]


def basin(half, initial, end=1.0, **more):
    box = {"x": (-half, half), "y": (-half, half), "t": (0, end)}
    stated = {"fields": ["h", "p", "q"], "flux": water, "initial": initial, **box, **OPEN}
    return runs_of(repod.Law(**{**stated, **more}))


def test_a_wave_on_a_torus_is_of_second_order_and_keeps_its_mass():
    def truth(x, y, t, sin=np.sin):
        return 2 + sin(np.pi * (x - t)) * sin(2 * np.pi * (y + t / 2))

    law = repod.Law(
        fields=["u"],
        x=(0, 2),
        y=(0, 1),
        t=(0, 1),
        flux=lambda u, x, y, t, mu: ([u[0]], [-u[0] / 2]),
        initial=lambda x, y, mu: [truth(x, y, 0, ufl.sin)],
        **dict.fromkeys(OPEN, "periodic"),
    )
    runs, points = runs_of(law), np.random.default_rng(0).uniform([-1, -1, 0], [2, 2, 1], (999, 3))
    true = truth(*(points * [2, 1, 1]).T)
    errors = [np.abs(runs.read(NO_MU, n, points)[:, 0] - true).mean() for n in (40, 80, 160)]
    assert orders(errors).min() > 1.8
    assert runs.grid(40) == (40, 20)
    times = [0.0, 0.3, 0.3001, 1.0]
    for time, frame in zip(times, runs.frames(NO_MU, 160, times), strict=True):
        assert frame.mean() == pytest.approx(2, abs=1e-13)
        exact = truth(2 * cell_centres(160)[:, None], cell_centres(80), time)
        assert np.abs(frame[0] - exact).mean() < 1e-3


def test_a_shock_goes_round_a_ring():
    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 3),
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        initial=lambda x, mu: [0.5 + x],
        left="periodic",
        right="periodic",
    )
    runs, points = runs_of(law), np.random.default_rng(0).random((4000, 2))
    x, t = points.T * [[1], [3]]
    sawtooth = 1 + ((x - t) % 1 - 0.5) / (1 + t)
    assert np.abs(runs.read(NO_MU, 400, points)[:, 0] - sawtooth).mean() < 1.5e-3
    assert next(runs.frames(NO_MU, 400, [1.0])).mean() == pytest.approx(1, abs=1e-13)


def test_a_radial_wave_leaves_through_open_sides():
    def column(x, y, mu):
        return [ufl.conditional(x**2 + y**2 < 0.16, 2, 1), 0, 0]

    small, large = (basin(n, column, 5.0).frames(NO_MU, 40 * n, [0.2, 1.0]) for n in (1, 2))
    assert np.abs(next(small) - next(large)[:, 20:60, 20:60]).mean(axis=(1, 2)).max() < 0.01
    assert np.abs(next(small)[0] - 1).max() < 3e-3  # the wake of an unbounded sea is that deep


def test_a_front_runs_along_open_sides_undisturbed():
    dam = basin(1, lambda x, y, mu: [ufl.conditional(x < 0, 2, 1), 0, 0], 0.5)
    [frame] = dam.frames(NO_MU, 40, [1.0])
    assert np.ptp(frame, axis=2).max() < 1e-12
    assert frame[0, 20, 0] == pytest.approx(1.4538, abs=5e-3)  # Stoker's middle depth


def test_a_lake_stays_at_rest_on_a_slope_that_goes_on_outside():
    def slope(u, x, y, t, mu):
        return [0, -0.3 * u[0], -0.2 * u[0]]

    lake = basin(1, lambda x, y, mu: [1 - 0.3 * x - 0.2 * y, 0, 0], 3.0, source=slope)
    first, last = lake.frames(NO_MU, 40, [0.0, 1.0])
    assert np.abs(last - first).max() < 1e-3


def test_a_flood_over_a_dry_floor_stays_within_its_walls():
    def wall(u, along, t, mu, n):
        across = u[1] * n[0] + u[2] * n[1]
        return [u[0], u[1] - across * n[0], u[2] - across * n[1]]

    def column(x, y, mu):
        return [ufl.conditional((x - 0.3) ** 2 + y**2 < 0.16, 1, 0), 0, 0]

    tank = basin(1, column, 3.0, positive=["h"], **dict.fromkeys(OPEN, wall))
    depths = np.array([frame[0] for frame in tank.frames(NO_MU, 40, np.linspace(0, 1, 20))])
    assert depths.min() >= 0 and depths[-1].min() > 0.01
    assert depths.sum(axis=(1, 2)) == pytest.approx(depths[0].sum(), rel=1e-10)
