"""The estimate against true errors, where the runs leave something unseen."""

import pickle
from functools import cache

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.errors import InputError
from dolfinx_repod.law.probes import build_probes
from dolfinx_repod.online.estimator import Estimator
from dolfinx_repod.online.probes import Probes
from dolfinx_repod.parameters.designs import first_samples
from dolfinx_repod.parameters.regression import regress
from tests.models import ALONE

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")

X, T = (np.arange(48) + 0.5) / 48, np.linspace(0, 0.5, 9)
PROFILES = [
    lambda d: np.clip(0.5 - 48 * d, 0, 1),
    lambda d: np.exp(-((d / 0.08) ** 2)),
    lambda d: np.clip(0.5 - 4 * d, 0, 1),
]


def miss(solution, truths):
    found = solution(X[:, None], T)[..., 0]
    return np.abs(found - truths).mean(axis=(-2, -1)) / np.abs(truths).mean(axis=(-2, -1))


def draw_design(rng, kind, count):
    z = rng.random((count + 2 + rng.integers(3 * count), count))
    if kind == "in line":
        z = np.linspace(0, 1, len(z))[:, None] + 1e-2 * z
    if kind == "one at a time":
        z = 0.5 + np.vstack([np.zeros(count), *(s * np.eye(count) for s in (-0.5, -0.2, 0.5))])
    if kind == "two clusters":
        z = np.where(np.arange(len(z))[:, None] % 2, z / 4, 1 - z / 4)
    return (z - z.min(axis=0)) / np.ptp(z, axis=0)


def test_no_error_of_random_data_is_three_times_its_estimate():
    ratios = []
    kinds = ["scattered", "in line", "scattered", "one at a time", "scattered", "two clusters"]
    for seed, kind in enumerate([*kinds, "scattered"]):
        rng, count = np.random.default_rng(seed), 1 + seed % 3 + (seed == 3)
        gains, bend = rng.uniform(0.3, 1, (3, count)) / count, rng.random()

        def run(z, gains=gains, bend=bend, profile=PROFILES[seed // 2 % 3]):
            speed, height, start = gains @ z
            place = 0.15 + 0.1 * start + (0.4 + 0.3 * speed * (1 + bend * height)) * T
            return 0.5 + (1 + height) * profile(X[:, None] - place)

        mu, fresh = draw_design(rng, kind, count), rng.random((10, count))
        found = repod.fit(mu, X, T, [*map(run, mu)]).solve(fresh)
        ratios.append(found.error_estimate / miss(found, np.array([*map(run, fresh)])))
    assert np.min(ratios) > 1 / 3 and np.median(ratios) < 2


@cache
def crossed():
    """The product of the parameters is linear along each line of the runs."""
    mu = np.array([[a, 1] for a in (0, 0.5, 1, 1.5, 2)] + [[1, b] for b in (0, 0.5, 1.5, 2)])
    runs = [2 + a * b * (X[:, None] + T) for a, b in mu]
    return repod.fit(mu, X, T, runs, registration=False)


def test_an_effect_that_the_design_hides_is_doubted_only_where_it_acts():
    corner, between = crossed().solve([[2, 2], [1.25, 1]]).error_estimate
    assert miss(crossed().solve([2, 2]), 2 + 4 * (X[:, None] + T)) < 3 * corner
    assert between < 1e-2 * corner


def test_many_parameters_are_not_doubted_for_all_their_products():
    rng = np.random.default_rng(0)
    samples, fresh, slopes = rng.random((24, 8)), rng.random((50, 8)), rng.normal(size=(8, 20))
    fit = regress(samples, np.sin(0.2 * samples @ slopes))
    left_out = np.abs(fit.leave_one_out_errors).mean(axis=1)
    estimator = Estimator.from_data(samples, left_out, samples, 0.15, 0 * left_out)
    errors = np.abs(fit(fresh) - np.sin(0.2 * fresh @ slopes)).mean(axis=1)
    ratios = estimator.interpolate_errors(fresh) / errors
    assert ratios.min() > 1 / 3 and np.median(ratios) < 3


def peak(tune):
    return ufl.exp(-(((tune - 0.42) / 0.008) ** 2))


def inflow(**changes):
    stated = {
        "fields": ["u"],
        "x": (0, 1),
        "t": (0, 0.5),
        "parameters": {"tune": (0, 1)},
        "flux": lambda u, x, t, mu: [u[0] ** 2 / 2],
        "initial": lambda x, mu: [0.3],
        "left": lambda u, t, mu: [1 + mu.tune / 2],
        "right": "open",
    }
    return repod.Law(**{**stated, **changes})


@cache
def resonant():
    law = inflow(left=lambda u, t, mu: [1 + mu.tune / 2 + peak(mu.tune)])
    return repod.train(law, 2e-2, full_model="finite_volume", **ALONE)


def test_a_marched_model_sees_a_resonance_between_its_samples():
    tunes = np.array([[0.42], [0.2], [0.7]])
    found = pickle.loads(pickle.dumps(resonant())).solve(tunes)
    left = np.array([2.21, 1.1, 1.35])[:, None, None]
    errors = miss(found, np.where(X[:, None] < (left + 0.3) / 2 * T, left, 0.3))
    assert errors[0] > 0.3 and np.all(np.abs(np.log(found.error_estimate / errors)) < np.log(3))


def test_a_marched_model_that_regresses_asks_its_residual():
    surrogate, mu = resonant()._surrogate, np.array([[0.7]])
    found = surrogate.solve_coefficients(mu, "regression")
    sound, spoilt = (surrogate.estimate_errors(mu, k * found.alpha, found.a, True) for k in (1, 2))
    assert spoilt > 5 * sound


@pytest.mark.parametrize("build", [crossed, resonant])
def test_compiled_estimates_are_the_same(build):
    model = build()
    mu = np.linspace(-0.1, 1.1, 121)[:, None] * model.bounds[:, 1]
    plain, fast = (m.solve(mu, extrapolate=True).error_estimate for m in (model, model.compile()))
    assert fast == pytest.approx(plain, rel=1e-6)


PLANE = {
    "y": (0, 1),
    "flux": lambda u, x, y, t, mu: ([u[0]], [u[0]]),
    "initial": lambda x, y, mu: [ufl.conditional(x + y < 0.3 + mu.tune / 2, 1, 0.3)],
    **dict.fromkeys(("left", "bottom", "top"), "open"),
}


@pytest.mark.parametrize(
    "changes",
    [
        {
            "initial": lambda x, mu: [
                ufl.conditional(x < 0.2 + mu.tune / 4 + peak(mu.tune) / 2, 1, 0)
            ]
        },
        {"source": lambda u, x, t, mu: [3 * peak(mu.tune + x / 500) * ufl.sin(6 * x)]},
        {"flux": lambda u, x, t, mu: [(1 + 2 * peak(mu.tune)) * u[0] ** 2 / 2]},
        {**PLANE, "source": lambda u, x, y, t, mu: [8 * peak(mu.tune) * x * y]},
    ],
    ids=["start", "source", "flux", "plane"],
)
def test_each_datum_is_probed_and_raises_no_false_alarm(changes):
    samples = np.vstack([first_samples(1), [[0.1], [0.35], [0.6], [0.9]]])
    probes = build_probes(inflow(**changes)._statement, samples, np.array([0.6]))
    probes, mu = Probes.from_tree(probes.to_tree(), 1), np.linspace(0, 1, 201)[:, None]
    foretold = probes(mu, mu)
    assert foretold[84] > 0.2 and foretold[np.abs(mu[:, 0] - 0.42) > 0.03].max() < 2e-3
    with pytest.raises(InputError, match="wrong shape"):
        Probes.from_tree({**probes.to_tree(), "gains": np.ones(99)}, 1)
