"""Peaks of the whole domain, exact ones, and levels for each row."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.results.peaks import find_peaks
from dolfinx_repod.symbolic import formula
from dolfinx_repod.symbolic.piecewise import Piecewise
from tests.results import made_up

BATCH = [[0.8, 0.5], [0.1, 0.9], [0.4, 0.2]]
X = np.array([0.4, 0.9, 2.1])


@pytest.mark.parametrize("make", [made_up.solution, made_up.ring, made_up.shaped])
def test_the_domains_peak_is_on_the_profile_at_its_time(make):
    solution = make()
    q, x = solution["q"], np.linspace(-3, 7, 5000)[:, None]
    start, end = solution._rows.problem.domain.bounds[1]
    near = np.clip(q.peak_time() + np.array([-2e-3, 0, 2e-3]), start, end)
    profile = q(x, near, outside="nan")
    assert np.nanmax(profile) == pytest.approx(q.max(), abs=0.02 * (q.max() - q.min()))


def test_a_travelling_wave_has_its_exact_peaks():
    # In unit coordinates, h is sin 2π(x - t) (1 + y).
    solution, x, y = made_up.plane([0, 0]), np.array([0.43, 0.61, 0.97]), 0.3
    place, h = (10 * x - 3, 4 * y + 2), solution["h"]
    assert np.allclose(h.peak_time(*place), 1 + (x - 0.25) / 2, atol=1e-4)
    assert np.allclose([h.max(*place), -h.min(*place)], 1 + y, atol=1e-3)
    assert np.allclose([h.max(), -h.min()], 2, atol=2e-2)


def test_a_planes_extreme_is_found_between_its_samples():
    h = made_up.plane(land=True)["h"]
    x, y = np.linspace(-3, 7, 300)[:, None], np.linspace(2, 6, 50)
    assert h.max() == pytest.approx(np.nanmax(h(x, y, h.peak_time())), abs=3e-4)
    assert np.isnan(h.peak_time([-1.0, 0.0], 2.5)).tolist() == [True, False]


def over(solution, depth, still=False):
    """The `solution` as the departure from water of this `depth`."""
    rows = solution._rows
    problem = replace(rows.problem, background=[depth, formula.ZERO])
    members = replace(rows.members, alpha=rows.members.alpha * (not still))
    solution._rows = replace(rows, problem=problem, members=members)
    return solution


def list_beds(width):
    x, mu = formula.variable("x"), formula.variables("mu", 2)
    breaks = np.array([-3, 2, 2 + width, 2 + 2 * width, 7])
    tent = Piecewise(breaks, np.array([[0, 1 / width, -1 / width, 0], [0, 0, 1, 0]]))
    block = formula.apply("less", formula.apply("abs", x - 2.2 - mu[0]), width)
    return made_up.sill(x, mu, width), formula.lookup(tent, x), block


@pytest.mark.parametrize("make", [made_up.solution, made_up.ring, made_up.plane])
@pytest.mark.parametrize("width", [0.05, 1e-4])
def test_a_still_lake_is_shallowest_on_a_narrow_sill_and_deepest_in_a_trench(make, width):
    mu = np.array(BATCH[1:])
    for bed in list_beds(width):
        level = 2 + formula.variable("mu1")
        assert np.allclose(over(make(mu), level - bed, True)["h"].min(), 1 + mu[:, 1], atol=1e-5)
        assert over(make(mu[0]), level + bed, True)["h"].max() == pytest.approx(3.9, abs=1e-5)


@pytest.mark.parametrize("land", [False, True])
def test_a_narrow_rock_counts_unless_it_is_on_land(land):
    x, y = map(formula.variable, "xy")
    rock = formula.apply("exp", -1e5 * ((x + 2.03) * (x + 2.03) + (y - 2.41) * (y - 2.41)))
    h = over(made_up.plane(land=land), 2 - rock, True)["h"]
    assert h.min() == pytest.approx(2 if land else 1, abs=1e-5)


@pytest.mark.parametrize("make", [made_up.solution, partial(made_up.plane, land=True)])
def test_a_wave_over_a_narrow_sill_has_the_extremes_of_the_gauges_there(make):
    solution = over(make(BATCH[1]), 20 - 10 * list_beds(0.01)[0])
    across = [np.linspace(2, 6, 201)] * solution._rows.problem.domain.has_frames
    place = (1.3345 + np.linspace(-2e-4, 2e-4, 9)[:, None], *across)
    assert solution["h"].min() == pytest.approx(solution["h"].min(*place).min(), abs=2e-4)
    h = over(make(BATCH[1]), 20 + 10 * list_beds(0.01)[0])["h"]
    peaks = h.max(*place)
    assert h.max() == pytest.approx(peaks.max(), abs=2e-4)
    assert h.peak_time() == pytest.approx(h.peak_time(*place).flat[peaks.argmax()], abs=1e-2)


def test_a_goal_is_met_on_a_low_bump_that_lies_between_the_samples():
    def bumps(z):  # about 0.02 high at 0.23, and 0.08 at 0.83
        return 0.1 * z - 10 * ((z - 0.22) * (z - 0.82)) ** 2 + np.zeros(3)

    shares, heights = find_peaks(bumps, 8, np.array([0.02, 0.05, 0.1]))
    assert 0.2 < shares[0] < 0.26 and 0.7 < shares[1] < 0.84 and 0.83 < shares[2] < 0.84
    assert (heights >= [0.02, 0.05, 0.1]).tolist() == [True, True, False]


def test_a_constant_peaks_at_the_start():
    solution = made_up.solution([0, 0], bend=0.0)
    solution._rows.members.alpha[:] = 0
    assert np.allclose(solution["h"].peak_time(X), 2)


def test_without_per_row_every_row_gets_all_levels():
    batch = made_up.solution(BATCH)
    levels = batch["h"](1.0, 4.3)
    every = batch["h"].arrival(1.0, levels)
    assert every.shape == (3, 3) and np.isfinite(every.diagonal()).any()
    np.testing.assert_allclose(batch["h"].arrival(1.0, levels, per_row=True), every.diagonal())
    np.testing.assert_allclose(batch.row(0)["h"].arrival(1.0, levels, per_row=True), every[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h: h.arrival(X, [1.0, 2.0], per_row=True), "each of the 3 rows"),
        (lambda h: h.arrival(X, 1.0, per_row=True), "each of the 3 rows"),
        (lambda h: h.arrival(X, np.ones((3, 2)), per_row=True), "broadcast"),
        (lambda h: h.arrival(X, [1, 2, np.inf], per_row=True), "finite"),
        (lambda h: h.arrival(X, 1.0, per_row="no"), "True or False"),
        (lambda h: h.peak_time(9.0), "x=9 is outside"),
        (lambda h: made_up.line()["h"].peak_time(1.0), "x is the only axis"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(repod.InputError, match=message):
        call(made_up.solution(BATCH)["h"])
