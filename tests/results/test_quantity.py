"""Peaks, arrivals and integrals against brute force, and derivatives against differences."""

import tracemalloc

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from tests.models import burgers_model
from tests.results import made_up
from tests.results.made_up import centres, differences, first_crossing

MU = np.array([1.17, 0.28])
BATCH = [[0.8, 0.5], [0.1, 0.9], [0.4, 0.2]]


def test_values_of_fields_and_derived_quantities():
    solution, (x, t) = made_up.solution(BATCH), made_up.scattered(50)
    fields = solution(x[:, None], t)
    expected = made_up.energy(
        np.moveaxis(fields, -1, 0), x[:, None], t, np.transpose(BATCH)[..., None, None]
    )
    assert np.allclose(solution["q"](x[:, None], t), fields[..., 1], rtol=1e-12)
    assert np.allclose(solution["energy"](x[:, None], t), expected, rtol=1e-12)
    assert np.shape(solution.row(1)["h"](0.0, 3.0)) == ()


@pytest.mark.parametrize(("degree", "name"), [(1, "h"), (2, "q"), (2, "energy"), (3, "h")])
def test_gauges_match_dense_sampling_of_a_rough_field(degree, name):
    quantity, t = made_up.solution(degree=degree)[name], centres(2, 6, 20_000)
    gauges = np.array([-3.0, 0.9, 1.0, 4.3, 7.0])
    series = quantity(gauges[:, None], t)
    low, high = series.min(axis=1), series.max(axis=1)
    for gap in (quantity.max(gauges) - high, low - quantity.min(gauges)):
        assert (gap > -1e-6 * (high - low)).all() and (gap < 2e-3 * (high - low)).all()
    shares = np.array([-0.1, 0.01, 0.2, 0.5, 0.8, 0.99, 1.1])
    levels = low[:, None] + shares * (high - low)[:, None]
    expected = [[first_crossing(t, s, level) for level in own] for s, own in zip(series, levels)]
    np.testing.assert_allclose(quantity.arrival(gauges[:, None], levels), expected, atol=2e-4)
    sums = [quantity.integral(x=x) for x in gauges]
    assert np.allclose(sums, 4 * series.mean(axis=1), rtol=3e-5)
    profile = quantity(centres(-1, 5.5, 20_000), 3.3)
    assert quantity.integral(x=(-1, 5.5), t=3.3) == pytest.approx(6.5 * profile.mean(), rel=3e-5)


def test_a_line_along_the_cells_edges_is_counted_once():
    quantity = made_up.solution(bend=0.0)["h"]
    beside = quantity(centres(-3, 7, 20_000), 4 + 1e-7)
    assert quantity.integral(t=4.0) == pytest.approx(10 * beside.mean(), rel=1e-6)


@pytest.mark.parametrize(("degree", "name"), [(1, "h"), (2, "energy"), (3, "q")])
def test_area_integrals_match_a_fine_lattice(degree, name):
    quantity, index = made_up.solution(degree=degree)[name], np.arange(46368) + 0.5
    across, along = index / 46368, (index * 28657 + 0.25) / 46368 % 1
    for x, t in [((-3, 7), (2, 6)), ((-1.2, 4.4), (2.5, 5.1)), ((0.3, 0.32), (3.4, 3.41))]:
        values = quantity(x[0] + across * np.ptp(x), t[0] + along * np.ptp(t))
        expected = values.mean() * np.ptp(x) * np.ptp(t)
        assert quantity.integral(x=x, t=t) == pytest.approx(expected, rel=5e-5)
    assert quantity.integral(x=(1, 1)) == 0 == quantity.integral(x=(1, 1), t=3)


def test_a_thin_shock_is_resolved():
    u = burgers_model().solve(MU)["u"]
    x, t = centres(0.2, 0.9, 100_000), centres(0, 0.8, 100_000)
    assert u.integral(x=(0.2, 0.9), t=0.25) == pytest.approx(0.7 * u(x, 0.25).mean(), rel=2e-6)
    series = u(0.7, t)
    assert -1e-8 < u.max(0.7) - series.max() < np.abs(np.diff(series)).max()
    levels = np.array([0.5, 1.0, 2.0, u.max(0.7) - 1e-3])
    arrivals = u.arrival(0.7, levels)
    # A level may first be passed for less than a step of t, just before a cell's edge.
    near = [first_crossing(t, series, v) + np.linspace(-1e-3, 1e-5, 10_000) for v in levels[:3]]
    crossings = [first_crossing(z, u(0.7, z), v) for z, v in zip(near, levels)]
    assert np.allclose(arrivals[:3], crossings, rtol=0, atol=1e-6)
    assert u(0.7, arrivals[3] + np.array([-1e-9, 1e-9])).max() > levels[3] - 1e-6
    slices = [u.integral(x=(0.3, 0.8), t=time) for time in centres(0.1, 0.3, 200)]
    assert u.integral(x=(0.3, 0.8), t=(0.1, 0.3)) == pytest.approx(0.2 * np.mean(slices), rel=1e-5)


def test_arrivals_follow_the_exact_solution():
    u, t = burgers_model().solve(MU)["u"], centres(0, 0.8, 2000)
    # The shock raises u; behind it, and ahead of it on the left, the sine's slope lowers u.
    for x, levels in [(0.7, [0.8, 1.3, 2.0, 5.0]), (1.0, [0.8, 2.0]), (0.2, [2.45, 2.4, 2.0])]:
        truth = exact.burgers(MU, x, t)[:, 0]
        expected = [first_crossing(t, truth, level) for level in levels]
        np.testing.assert_allclose(u.arrival(x, levels), expected, atol=1e-2 * t[-1])


def test_a_batch_on_separate_meshes_is_its_rows_and_failures_are_nan():
    batch = made_up.solution(BATCH, ok=[True, False, True], separate=True)
    outputs = [
        lambda q: q([0.0, 1.0], 3.0),
        lambda q: q.max([[0.0, 7.0]]),
        lambda q: q.min(2.0),
        lambda q: q.peak_time([2.0, 0.0]),
        lambda q: q.arrival([2.0, 0.0, 2.0], [13.0, 14.0, 15.0]),
        lambda q: q.integral(t=3.0),
        lambda q: q.integral(x=(0, 1)),
    ]
    for output in outputs:
        together = output(batch["energy"])
        assert np.isnan(together[1]).all() and np.isfinite(together).any()
        for row in (0, 2):
            np.testing.assert_allclose(together[row], output(batch.row(row)["energy"]), rtol=1e-8)


def test_a_large_batch_takes_no_more_memory_than_a_small_one():
    def peak(count):
        h = made_up.solution(np.random.default_rng(0).random((count, 2)))["h"]
        tracemalloc.start()
        highest = h.max(1.5)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (highest >= h(1.5, [2.5, 4.1, 5.5]).max(axis=1)).all()
        return used

    assert peak(4000) < 2 * peak(400)


def test_a_steady_law_calls_its_second_axis_y():
    steady, unsteady = made_up.solution(axis="y")["h"], made_up.solution()["h"]
    assert steady.integral(y=(3, 4)) == steady.integral(None, (3, 4)) == unsteady.integral(t=(3, 4))
    with pytest.raises(repod.InputError, match="y=9 is outside"):
        steady.integral(y=9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "projection"},
        {"method": "projection", "precision": 1e-12},
        {"method": "regression"},
    ],
)
def test_jacobian_matches_differences_away_from_shocks(options):
    model, (x, t) = burgers_model(), np.random.default_rng(1).random((2, 200)) * [[1], [0.8]]
    around = exact.burgers(MU, np.clip(x + [[-0.03], [0.03]], 0, 1), t)[..., 0]
    x, t = (v[np.ptp(around, axis=0) < 0.1] for v in (x, t))

    def values(mu):
        return model.solve(mu, **options)["u"](x, t)

    # The median, since any one step may cross a cell's edge or a change in the solver's steps.
    expected = np.median([differences(values, MU, step) for step in (1e-6, 2e-6, 4e-6)], axis=0)
    assert len(x) > 100 and np.abs(expected).max() > 1
    assert np.abs(model.solve(MU, **options)["u"].jacobian(x, t) - expected).max() < 1e-5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: q.max(8.0), "x=8 is outside"),
        (lambda q: q.arrival(1.0, np.nan), "level must be finite"),
        (lambda q: q.arrival([1.0, 2.0], [1.0, 2.0, 3.0]), "broadcast"),
        (lambda q: q.arrival(np.ma.array([1.0, 2.0], mask=[0, 1]), 1.0), "masked"),
        (lambda q: q.arrival(1.0, np.ma.array([1.0, 2.0], mask=[0, 1])), "masked"),
        (lambda q: q.arrival(1.0, np.array([1 + 1j])), "complex"),
        (lambda q: q.integral(x=(2, 1)), r"x must be a number or a pair \(low, high\)"),
        (lambda q: q.integral(t=(2, 3, 4)), "t must be a number or a pair"),
        (lambda q: q.integral(t=(0, 3)), "t=0 is outside"),
        (lambda q: q.integral(y=3), "the axes are x and t"),
        (lambda q: q.jacobian(1.0, 3.0), "a full solve has no jacobian"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(repod.InputError, match=message):
        call(made_up.solution(separate=True)["h"])
