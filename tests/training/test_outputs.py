"""Outputs that a tolerance holds, and the default's hold on what moves, against exact solutions."""

import itertools
import json

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, ramp
from dolfinx_repod.sources.finite_volume import runs
from dolfinx_repod.training.answers import Answer
from dolfinx_repod.training.tolerance import Tolerance
from tests.models import ALONE

MARCHED = {"full_model": "finite_volume", **ALONE}
GAUGES, COUNT = np.array([0.5, 0.7]), itertools.count(1)


def carried(height=1.0, level=0.0, width=0.1):
    """A pulse that moves at the `speed`, over a `level`."""
    return repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        t=(0.0, 0.6),
        parameters={"speed": (0.9, 1.1)},
        flux=lambda u, x, t, mu: [mu.speed * u[0]],
        initial=lambda x, mu: [level + height * ufl.exp(-(((x - 0.25) / width) ** 2))],
        left="open",
        right="open",
    )


def test_outputs_are_held_at_new_parameters_and_only_their_errors_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_MOST_FRAMES", 128)
    outputs = {"peak": lambda s: s["u"].max(GAUGES), "arrival": lambda s: s["u"].arrival(0.7, 0.5)}
    repod.train(carried(), {"peak": repod.Absolute(1e-2)}, outputs=outputs, **MARCHED).save(
        tmp_path / "m.h5"
    )
    model, speeds = repod.load(tmp_path / "m.h5"), np.linspace(0.9, 1.1, 40)
    found, table = model.solve(speeds[:, None])["u"], model.info["validation"]["outputs"]
    assert np.quantile(np.abs(found.max(GAUGES) - 1).max(axis=1), 0.95) < 1e-2
    late = np.abs(found.arrival(0.7, 0.5) * speeds / (0.45 - 0.1 * np.log(2) ** 0.5) - 1)
    assert 1 / 3 < table["arrival"]["mean"] / late.mean() < 5 and "target" not in table["arrival"]
    low = np.maximum(np.abs(found.max() - 1), np.abs(found.min())).mean()
    assert 1 / 3 < model.info["validation"]["peaks"]["u"]["mean"] / low < 3
    assert "absolute; held to 0.01 at 95%" in str(model) and "not met" not in str(model)
    json.dumps(model.info, allow_nan=False)


def test_a_solve_refines_for_an_output_that_the_mean_hides():
    law, outputs = carried(level=100.0, width=0.02), {"peak": lambda s: s["u"].max(0.7)}
    loose = repod.solve(law, [1.0], 1e-2, **MARCHED)
    held = repod.solve(law, [1.0], {"peak": 2e-5}, outputs=outputs, **MARCHED)
    assert abs(held["u"].max(0.7) - 101) < 2e-3 < abs(loose["u"].max(0.7) - 101)


@pytest.mark.parametrize("count", [19, 200])
def test_an_output_is_held_at_95_percent_of_parameters(count):
    outputs, rng = {"drag": np.sum}, np.random.default_rng(0)
    tolerance = Tolerance.of_data(burgers.law._statement.problem, {"drag": 0.5}, outputs)
    bounds = [0.5 * tolerance.used(rng.random((count, 3))) for _ in range(300)]
    assert np.mean(bounds) == pytest.approx(0.95, abs=0.01)


def test_a_run_on_a_shape_gives_what_a_model_does():
    """The fields are 1 + x + y over a ramp that starts at x = 0.5 and rises by a quarter."""
    problem, mu = ramp.law._statement.problem, np.array([2.5, np.degrees(np.arctan(0.25))])

    def read(points):
        return np.tile(1 + problem.domain.from_unit(points, mu).sum(axis=1, keepdims=True), 4)

    q = Answer.of_run(problem, mu, read, lambda: (read, (300, 300))).solution()["density"]
    assert [q(1.0, 0.5), q.max(), q.min(), q.max(1.0)] == pytest.approx([2.5, 3.7, 1, 3.2])
    assert q.min(1.5) == pytest.approx(2.75, abs=5e-3)
    assert q.arrival(1.0, 2.6) == pytest.approx(0.6)
    assert q.along("bottom", [0.0, 1.0]) == pytest.approx([1, 2.75])
    assert q.force("bottom") == pytest.approx([2.125 / 4, -0.625 - 2.125])
    assert q.integral(x=0.25) == pytest.approx(1.2 * 1.85, rel=1e-3)
    assert q.integral() == pytest.approx(1.8 * 2.35 - 0.125 * (2.25), rel=1e-4)


def test_an_output_is_held_in_the_plane():
    law = repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        y=(0.0, 0.5),
        t=(0.0, 0.3),
        flux=lambda u, x, y, t, mu: ([u[0]], [u[0]]),
        initial=lambda x, y, mu: [9 + ufl.sin(2 * ufl.pi * x) * ufl.sin(4 * ufl.pi * y)],
        **dict.fromkeys(("left", "right", "bottom", "top"), "periodic"),
    )
    outputs = {"low": lambda s: [s["u"].min(0.0, 0.25), s["u"].integral(t=0.3), s["u"].max()]}
    found = repod.solve(law, None, {"low": repod.Absolute(0.01)}, outputs=outputs, **ALONE)
    assert outputs["low"](found) == pytest.approx([9 - 4 / 27**0.5, 4.5, 10], abs=0.01)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ({"q": lambda s: 1 / 0}, "'q' fails on <Solution of u for speed=1>: ZeroDivisionError"),
        ({"q": lambda s: s.vector}, "'q' fails on .* has no mesh"),
        ({"q": lambda s: s["u"].arrival(0.7, 2.0)}, "'q' is not finite for speed=1, as for an"),
        ({"q": lambda s: np.ones(next(COUNT))}, r"shape \(1,\) and then \(2,\)"),
        ({"q": lambda s: s["u"]}, "'q' must return numbers"),
        ({"q": lambda s: None}, "'q' must return numbers, not None"),
        ({"q": np.sum, "u": np.sum}, "'u' has the name of a field"),
        ({"q": 0.7}, "the output 'q' must be a function"),
        (np.sum, "outputs must be a dict"),
        ({"p": np.sum}, "names 'q', which is none of u, p"),
    ],
)
def test_a_bad_output_is_named(outputs, words):
    with pytest.raises(repod.InputError, match=words):
        repod.solve(carried(), [1.0], {"q": 0.1}, outputs=outputs, **MARCHED)


def test_the_default_holds_a_small_wave_on_a_high_level():
    x, t = np.linspace(0, 1, 1001)[:, None], np.linspace(0, 0.6, 31)
    wave = np.exp(-(((x - 0.25 - t) / 0.02) ** 2))
    found = repod.solve(carried(level=1e4, width=0.02), [1.0], **MARCHED)["u"](x, t) - 1e4
    assert np.abs(found - wave).sum() < 0.05 * wave.sum()


def test_where_nothing_moves_the_default_is_met_at_once():
    model = repod.train(carried(height=0.0, level=3.0), **MARCHED)
    check = model.info["validation"]
    assert not check["limit"] and not check["motion"] and len(model.modes) == 1
    assert model.solve([1.0])["u"](0.5, 0.3) == pytest.approx(3, abs=1e-9)
