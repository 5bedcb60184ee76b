"""The marcher against exact solutions, conservation balances and its order of accuracy."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import exact, shock_reflection, sod
from dolfinx_repod.domain.pixels import cell_centres, pixel_centres
from dolfinx_repod.sources.finite_volume.marcher import Marcher, Run
from dolfinx_repod.sources.finite_volume.system import Side, System
from dolfinx_repod.symbolic.formula import ZERO, apply, variable
from tests import other_laws
from tests.sources.finite_volume.laws import runs_of

POINTS = pixel_centres(151).reshape(-1, 2)


def errors_of(law, mu, truth, grids):
    runs, (x, t) = runs_of(law), law._statement.problem.domain.from_unit(POINTS).T
    true = truth(x, t)
    found = [runs.read(np.array(mu, dtype=float), cells, POINTS) for cells in grids]
    return np.array(
        [(np.abs(u - true).sum(axis=0) / np.abs(true).sum(axis=0)).max() for u in found]
    )


def scalar(**changes):
    stated = {
        "fields": ["u"],
        "x": (0, 1),
        "t": (0, 0.5),
        "flux": lambda u, x, t, mu: [u[0]],
        "initial": lambda x, mu: [1.0],
        "left": lambda u, t, mu: [1.0],
        "right": "open",
    }
    return repod.Law(**{**stated, **changes})


def water(**changes):
    def flux(u, x, t, mu):
        return [u[1], u[1] ** 2 / u[0] + 9.81 * u[0] ** 2 / 2]

    return scalar(fields=["h", "q"], flux=flux, **changes)


def wall(u, t, mu):
    return [u[0], 0]


def test_second_order_with_a_varying_flux_a_source_and_an_inflow():
    def truth(x, t, sin=np.sin):
        return 2 + sin(3 * x - 2 * t)

    def source(u, x, t, mu):
        wanted = truth(x, t, ufl.sin)
        flux = (1 + x * t) * wanted**2 / 2
        return [-2 * ufl.cos(3 * x - 2 * t) + flux.dx(0) + 3 * (wanted - u[0])]

    law = scalar(
        flux=lambda u, x, t, mu: [(1 + x * t) * u[0] ** 2 / 2],
        source=source,
        initial=lambda x, mu: [truth(x, 0, ufl.sin)],
        left=lambda u, t, mu: [truth(0, t, ufl.sin)],
    )
    errors = errors_of(law, [], lambda x, t: truth(x, t)[:, None], [50, 100, 200])
    assert np.all(np.log2(errors[:-1] / errors[1:]) > 1.9)


def test_second_order_for_a_system_that_reflects():
    mu = [1.0, 1.0, 0.5, 0.1]
    truth = lambda x, t: other_laws.acoustics_exact(mu, x, t)  # noqa: E731
    errors = errors_of(other_laws.acoustics(), mu, truth, [200, 400, 800])
    assert np.all(np.log2(errors[:-1] / errors[1:]) > 1.8)


def test_second_order_in_three_dimensions():
    u, axes = variable("u"), [variable(name) for name in "abc"]
    speeds = (0.5, -0.3, 0.2)

    def wave(time):
        return [apply("sin", sum(axis - speed * time for axis, speed in zip(axes, speeds)))]

    sides = [(Side(wave(variable("t"))),) * 2] * 3
    fluxes = [[speed * u] for speed in speeds]
    given = (np.array([[0.0, 1.0]] * 3), (0.0, 1.0), fluxes, [ZERO], sides, wave(0.0), [], [u])
    marcher = Marcher(System(["u"], list("abc"), "t", [], *given))
    points = np.column_stack([np.random.default_rng(0).uniform(0.1, 0.9, (300, 3)), np.ones(300)])
    true = np.sin(points[:, :3].sum(axis=1) - sum(speeds))
    coarse, fine = (
        np.abs(Run(marcher, [], [cells] * 3).read(points)[:, 0] - true).mean() for cells in (12, 24)
    )
    assert coarse / fine > 3.3


@pytest.mark.parametrize("seed", range(3))
def test_a_tank_keeps_its_water_to_rounding_and_never_runs_below_dry(seed):
    law = water(
        parameters={"dam": (0.1, 0.9), "depth": (0.0, 2.0)},
        t=(0, 2),
        initial=lambda x, mu: [ufl.conditional(x < mu.dam, 1.0, mu.depth), 0],
        left=wall,
        right=wall,
        positive=["h"],
    )
    mu = np.random.default_rng(seed).uniform(*law.bounds.T) * [1, seed > 0]
    run = Run(runs_of(law)._marcher, mu, [100])
    before = run.state[0].sum()
    depths = run.read(
        np.column_stack([np.resize(cell_centres(100), 5000), np.linspace(0, 1, 5000)])
    )
    assert run.state[0].sum() == pytest.approx(before, rel=1e-12)
    assert depths[:, 0].min() >= 0 and np.ptp(depths[:, 1]) > 0.1


def test_ritters_dam_break_onto_a_dry_bed():
    law = water(
        t=(0, 0.07),
        initial=lambda x, mu: [ufl.conditional(x < 0.4, 1.0, 0.0), 0],
        left="open",
        positive=["h"],
    )

    def truth(x, t):
        ray, speed = (x - 0.4) / t, np.sqrt(9.81)
        local = np.clip((2 * speed - ray) / 3, 0, speed)
        return np.column_stack([local**2, local**2 * 2 * (speed - local)]) / 9.81

    coarse, fine = errors_of(law, [], truth, [400, 1600])
    assert fine < 5e-3 and fine < coarse / 3


def test_sods_tube_converges_to_the_exact_solution():
    coarse, fine = errors_of(sod.law, [1, 0.125], lambda *p: exact.sod([1, 0.125], *p), [250, 1000])
    assert fine < 1e-2 and fine < coarse / 2.8


def test_a_flux_that_is_not_convex_gets_the_entropy_solution():
    """Both ends of the first jump stand still, and the fastest wave lies between them."""
    truth = lambda x, t: other_laws.buckley_leverett_exact([0.5, 0.0], x, t)  # noqa: E731
    coarse, fine = errors_of(other_laws.buckley_leverett(), [0.5, 0.0], truth, [400, 1600])
    assert fine < 3e-3 and fine < coarse / 2.5


def test_a_system_that_is_not_convex_gets_the_entropy_solution():
    """The flood in the sum of two fields, whose difference is carried back at the speed 1."""

    def flux(u, x, t, mu):
        s = u[0] + u[1]
        water = s**2 / (s**2 + 0.5 * (1 - s) ** 2)
        return [(water - u[0] + u[1]) / 2, (water + u[0] - u[1]) / 2]

    def truth(x, t):
        return other_laws.buckley_leverett_exact([0.5, 0.0], x - 0.1, t) * [0.5, 0.5]

    start = lambda x, mu: [ufl.conditional(x < 0.1, 0.5, 0.0)] * 2  # noqa: E731
    law = scalar(fields=["a", "b"], flux=flux, initial=start, left="open", right="open")
    coarse, fine = errors_of(law, [], truth, [400, 1600])
    assert fine < 5e-3 and fine < coarse / 2.5
    assert runs_of(sod.law).system.convex


def test_a_smeared_front_leaves_without_an_undershoot_on_the_side():
    law = scalar(initial=lambda x, mu: [ufl.conditional(x < 0.7, 1.0, 0.0)], left="open")
    points = np.column_stack([np.ones(999), np.linspace(0, 1, 999)])
    assert np.abs(runs_of(law).read(np.zeros(0), 400, points) - 0.5).max() < 0.5 + 1e-4


def test_stiff_friction_decays_as_it_should():
    rate, level = 9.81 / 0.1 ** (7 / 3), lambda u, t, mu: [0.1, u[1]]
    law = water(
        x=(0, 1000),
        t=(0, 600),
        source=lambda u, x, t, mu: [0, -9.81 * u[1] * abs(u[1]) / u[0] ** (7 / 3)],
        initial=lambda x, mu: [0.1, 0.05],
        left=level,
        right=level,
    )
    t = np.geomspace(1e-3, 600, 50)
    found = runs_of(law).read(np.zeros(0), 400, np.column_stack([0 * t + 0.5, t / 600]))
    assert found[:, 1] == pytest.approx(0.05 / (1 + rate * 0.05 * t), rel=2e-2)


@pytest.mark.parametrize("where", ["initial", "left", "source"])
def test_data_of_a_thousandth_deliver_their_amount_on_a_coarse_grid(where):
    def pulse(z):
        return ufl.conditional(abs(z - 0.2137) < 0.0005, 100.0, 0.0)

    stated = {
        "initial": lambda x, mu: [1 + pulse(x)],
        "left": lambda u, t, mu: [1 + pulse(t)],
        "source": lambda u, x, t, mu: [2 * pulse(x)],
    }
    run = Run(runs_of(scalar(**{where: stated[where]}))._marcher, [], [64])
    run.read(np.array([[0.5, 1.0]]))
    assert run.state.mean() - 1 == pytest.approx(0.1, rel=0.1)


def test_each_run_on_a_grid_has_the_data_of_its_own_parameters():
    law = scalar(
        parameters={"a": (1, 3)},
        t=(0, 0.25),
        initial=lambda x, mu: [1 + mu.a * ufl.conditional(x < 0.25, 1.0, 0.0)],
        left=lambda u, t, mu: [1 + mu.a * t],
        source=lambda u, x, t, mu: [mu.a * ufl.conditional(x < 0.5, x, 0.0)],
    )
    marcher = runs_of(law)._marcher
    for a, cells in [(1.0, 64), (3.0, 64), (2.0, 128), (1.5, 64)]:
        gained = Run(marcher, [a], [cells]).frame(1.0).mean() - 1
        assert gained == pytest.approx(a * (1 / 4 + 1 / 32 + 1 / 32), rel=1e-3)


def test_a_table_of_the_state_is_its_formula():
    states = np.linspace(0, 3, 301)
    curve = repod.Table(states, states**2 / 2, kind="pchip")
    start = {"initial": lambda x, mu: [1 + x * (1 - x)], "left": lambda u, t, mu: [2.0]}
    tabled, plain = (
        runs_of(scalar(flux=lambda u, x, t, mu, f=f: [f(u[0])], **start)).read([], 200, POINTS)
        for f in (curve, lambda u: u**2 / 2)
    )
    assert np.abs(tabled - plain).mean() < 1e-4


def test_a_steady_law_settles_on_its_exact_solution():
    truth = lambda x, y: exact.shock_reflection([2.9, 29], x, y)  # noqa: E731
    coarse, fine = errors_of(shock_reflection.law, [2.9, 29], truth, [32, 64])
    assert fine < 4e-2 and fine < coarse / 1.7


def test_a_solution_that_blows_up_is_named_with_its_time():
    law = scalar(source=lambda u, x, t, mu: [4 * u[0] ** 2])
    with pytest.raises(repod.NumericalError, match=r"no step is admissible near x=.*, t=0.2[45]"):
        runs_of(law).read(np.zeros(0), 100, POINTS)


def test_a_users_names_never_reach_the_compiled_text(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    law = scalar(
        fields=["secret"],
        parameters={"hidden": (1, 2)},
        flux=lambda u, x, t, mu: [mu.hidden * u[0] ** 3 / 7.25],
    )
    assert runs_of(law).read(np.array([1.5]), 16, POINTS) == pytest.approx(1.0)
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert written and not any(b"secret" in text or b"hidden" in text for text in written)


def test_powers_in_thirds_are_exact_to_rounding():
    """Each field but the first stays at zero, unless such a power differs from C's."""

    def start(x):
        return ufl.exp(80 * x - 40)

    def source(u, x, t, mu):
        return [0, *(u[0] ** (k / 3) - u[0] ** (k / 3 - 0.25) * u[0] ** 0.25 for k in thirds)]

    thirds = (1, 2, 7)
    law = repod.Law(
        fields=list("abcd"),
        x=(0, 1),
        t=(0, 1),
        flux=lambda u, x, t, mu: [1e-30 * entry for entry in u],
        source=source,
        initial=lambda x, mu: [start(x), 0, 0, 0],
        left="open",
        right="open",
    )
    base, *gaps = repod.Marcher(law).run([], (np.arange(256) + 0.5) / 256, 1.0, cells=256).T
    for gap, k in zip(gaps, thirds):
        assert np.abs(gap / base ** (k / 3)).max() < 1e-13


def test_a_shock_that_leaves_does_not_ring_on_the_side():
    t = np.linspace(0, 0.5, 2001)
    law = scalar(
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        initial=lambda x, mu: [ufl.conditional(x < 0.9, 1.0, 0.0)],
    )
    outlet = repod.Marcher(law).run([], 1.0, t, cells=200)
    assert [outlet.min(), outlet.max()] == pytest.approx([0, 1], abs=2e-3)
    law = water(
        initial=lambda x, mu: [ufl.conditional(x < 0.7, 2.0, 1.0), 0],
        left=wall,
        t=(0, 0.15),
    )
    depth = repod.Marcher(law).run([], 1.0, 0.3 * t, cells=200)[:, 0]
    assert 1 - depth.min() < 0.01 * (depth[-1] - 1)
