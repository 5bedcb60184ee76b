"""A series as a parameter, and an ensemble of them as the region to train on."""

import numpy as np
import pytest
import xarray
from scipy.interpolate import PchipInterpolator

import dolfinx_repod as repod
from benchmarks.rivers import state_reach, survey
from dolfinx_repod.law.tracing.expressions import stand_in
from dolfinx_repod.law.tracing.lowering import lower
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.symbolic.formula import name_values, variable, variables
from dolfinx_repod.symbolic.tape import evaluate
from tests.models import ALONE

NAMES = ("inflow_0", "inflow_1", "inflow_2", "rough")
BOX = Box(NAMES, np.array([[0.0, 9.0]] * 4), np.zeros(4, bool))
RANGES = {"inflow": [(0, 1)] * 3, "rough": (0, 1)}


@pytest.mark.parametrize("kind", ["linear", "pchip"])
@pytest.mark.parametrize("count", [2, 3, 7])
def test_a_table_of_parameters_is_the_table_of_their_values(kind, count):
    random = np.random.default_rng(count)
    points = random.random(count).cumsum()
    x = np.linspace(*points[[0, -1]], 50)
    table = repod.Table(points, [1.0, *map(stand_in, variables("mu", count - 1))], kind)
    formulas = [lower(f(stand_in(variable("x")))) for f in (table, table.derivative)]
    for values in random.integers(-2, 4, (30, count - 1)):  # with plateaus and peaks
        ours = evaluate(formulas, {"x": x, **name_values("mu", values * 1.0)})
        if kind == "pchip":
            curve = PchipInterpolator(points, [1, *values])
            assert ours == pytest.approx(np.array([curve(x), curve(x, 1)]), abs=1e-9)
        else:
            assert ours[0] == pytest.approx(np.interp(x, points, [1, *values]))


def test_a_query_gives_a_series_whole_or_by_its_members():
    one, batch = BOX.parse({"inflow": [1, 2, 3], "rough": 4})
    assert not batch and one.tolist() == BOX.parse(dict(zip(NAMES, [1, 2, 3, 4])))[0].tolist()
    assert BOX.parse({"inflow": np.eye(3), "rough": 4})[0].tolist()[1] == [0, 1, 0, 4]
    assert BOX.parse({"inflow": [1, 2, 3], "rough": [4, 5, 6]})[0].tolist()[1] == [1, 2, 3, 5]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: BOX.parse({"inflow": [1, 2], "rough": 4}), r"has 3 values.*\(2,\)"),
        (lambda: BOX.parse({"inflow": 1, "rough": 4}), "has 3 values"),
        (lambda: BOX.parse({"inflow": [1, 2, 3], "inflow_1": 2, "rough": 4}), "given twice"),
        (lambda: repod.design({"a": [(0, 1), 2]}, 9), "entry 1 of the series 'a'"),
        (lambda: repod.design({"a": [(0, 1)] * 2, "a_1": (0, 1)}, 9), "'a_1' is used twice"),
        (lambda: repod.Table([0, 1], stand_in(variable("mu0"))), "list of ranges"),
        (lambda: BOX.narrow(np.ones((40, 4))), "16 distinct members"),
        (lambda: BOX.narrow(np.arange(80).reshape(20, 4)), "member 2 has inflow_2=10"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(repod.InputError, match=words):
        call()


@pytest.mark.parametrize("form", ["array", "dict", "dataset"])
def test_fit_takes_a_series(form):
    mu, x = repod.design(RANGES, 12), np.linspace(0, 1, 20)
    shapes = np.array([1 + 0 * x, x, x**2, 1 - x])
    u, columns = mu @ shapes, {"inflow": mu[:, :3], "rough": mu[:, 3]}
    settings = {"registration": False, "tolerance": 1e-2}
    if form == "dataset":
        arrays = {"inflow": (("run", "hour"), mu[:, :3]), "rough": ("run", mu[:, 3])}
        data = xarray.Dataset({**arrays, "u": (("run", "x"), u)}, {"x": x})
        model = repod.fit(data, u="u", parameters=RANGES, **settings)
    else:
        model = repod.fit(mu if form == "array" else columns, x, u=u, parameters=RANGES, **settings)
    assert model.parameters == NAMES and model.bounds.tolist() == [[0, 1]] * 4
    answer = model.solve({"inflow": [0.2, 0.4, 0.6], "rough": 0.8})(x)[:, 0]
    assert answer == pytest.approx([0.2, 0.4, 0.6, 0.8] @ shapes, abs=1e-2)


def test_an_ensemble_is_served_from_few_runs_and_a_stranger_is_noticed(tmp_path):
    times = np.linspace(0, 3600, 6)
    river, law = state_reach(
        survey(1, count=3, length=2000.0),
        1,
        {"inflow": [(10, 200)] * 6},
        lambda t, mu: repod.Table(times, mu.inflow)(t),
    )
    size, timing = np.random.default_rng(0).uniform([60, 1500], [120, 2100], (201, 2)).T[..., None]
    floods = 20 + size * np.exp(-(((times - timing) / 900) ** 2))
    ensemble = {"inflow": floods[1:], "manning": 0.03}
    repod.train(law, 1e-2, ensemble=ensemble, **ALONE).save(tmp_path / "river.h5")
    model = repod.load(tmp_path / "river.h5")
    solved, checked = model.training["samples"], model.info["validation"]["parameters"]
    every = np.vstack([solved, checked])
    assert len(solved) < 40 and np.isin(every[:, 2].round(8), floods.round(8)).all()
    assert len(np.unique(every.round(8), axis=0)) == len(every)

    queries = {"inflow": [floods[0], [200, 10, 10, 10, 10, 200]], "manning": 0.03}
    answers, x = model.solve(queries), np.linspace(0, 2000, 21)[:, None]
    true = repod.Marcher(law).run([*floods[0], 0.03], x, times, cells=200)[..., 0]
    assert answers["level"](x, times)[0] == pytest.approx(river.find_level(true, x), abs=0.03)
    assert answers.error_estimate[0] < 1e-2 < answers.error_estimate[1] / 10


def test_free_ordinates_get_subdomains_when_the_runs_end():
    """With modes of the whole domain, these 50 runs leave an error of 2e-2."""
    times = np.linspace(0, 2, 8)
    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 2),
        parameters={"inflow": [(0, 1)] * 8},
        flux=lambda u, x, t, mu: [4 * u[0]],
        initial=lambda x, mu: [1 + mu.inflow[0] ** 3],
        left=lambda u, t, mu: [1 + repod.Table(times, mu.inflow)(t) ** 3],
        right="open",
    )
    options = {"samples": 50, "full_model": "finite_volume", "registration": False, **ALONE}
    model = repod.train(law, 3e-3, max_cells=300, **options)
    rng = np.random.default_rng(1)
    mu, (x, t) = rng.random((20, 8)), rng.random((2, 500))
    exact = [1 + np.interp(2 * t - x / 4, times, row) ** 3 for row in mu]
    assert "subdomains" in str(model)
    assert np.abs(model.solve(mu, method="regression")["u"](x, 2 * t) - exact).mean() < 3e-3
