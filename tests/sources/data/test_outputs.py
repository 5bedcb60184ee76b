"""Outputs and the default tolerance in `fit`, against the formulas that made the data."""

import json

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.domain import meshes

X, T = (np.arange(200) + 0.5) / 200, np.linspace(0, 0.5, 26)
HEIGHTS, NEW = np.linspace(1, 2, 4), np.array([1.2, 1.5, 1.9])


def pulse(height, x=X[:, None], t=T, width=0.05):
    return height * np.exp(-(((x - 0.2 - t) / width) ** 2))


@pytest.mark.filterwarnings("ignore:.*explains little")
def test_an_output_is_held_though_the_mean_hides_it(tmp_path):
    runs = [60 + pulse(height) for height in HEIGHTS]
    outputs = {"late": lambda s: s["u"](X[135:145], 0.5), "mass": lambda s: s["u"].integral(t=0.0)}
    misses = []
    for tolerance in (1e-3, {"late": repod.Absolute(0.02)}):
        model = repod.fit(HEIGHTS, X, T, runs, tolerance=tolerance, outputs=outputs)
        true = 60 + pulse(NEW[:, None], X[135:145], 0.5)
        misses.append(np.abs(outputs["late"](model.solve(NEW[:, None])) - true).max())
    assert misses[1] < 0.02 < misses[0] / 3
    model.save(tmp_path / "m.h5")
    check = repod.load(tmp_path / "m.h5").info["validation"]
    assert 1 / 2 < check["outputs"]["late"]["worst"] / misses[1] < 2 and check["limit"] == ""
    assert check["outputs"]["mass"]["worst"] < 1e-4 and check["peaks"]["u"]["mean"] < 0.1
    json.dumps(model.info, allow_nan=False)


def test_the_default_holds_a_small_wave_beside_what_all_runs_share():
    runs = [5 + np.sin(5 * X[:, None] + T) + pulse(h / 200) for h in HEIGHTS]
    model = repod.fit(HEIGHTS, X, T, runs)
    motion = np.abs(runs - np.mean(runs, axis=0)).mean()
    miss = np.abs(model.solve([1.5])["u"](X[:, None], T) - np.mean(runs, axis=0)).mean() / motion
    assert 1 / 2 < model.info["validation"]["motion"]["inside"]["mean"] / miss < 2
    assert miss < 0.05 and "held to" not in str(model)


def test_a_field_that_the_model_cannot_follow_is_named_though_another_varies_more():
    noise = np.random.default_rng(0).normal(size=8)
    runs = [np.c_[k * (1 + X), 100 + z * X] for k, z in enumerate(noise, 1)]
    with pytest.warns(repod.AccuracyWarning, match="the error in b is .*% of its variation"):
        repod.fit(np.arange(8.0), X, u=runs, fields=["a", "b"], registration=False)


def test_outputs_on_a_mesh_are_compared_with_the_runs_own():
    mesh, t = meshes.triangles(6), np.linspace(0, 1, 3)
    runs = [h**3 * (9 + mesh.points[:, :1] * t) for h in HEIGHTS]
    outputs = {"top": lambda s: s["u"].max(), "wall": lambda s: s["u"].along("boundary", 0.3, t=1)}
    check = repod.fit(HEIGHTS, t=t, u=runs, mesh=mesh, outputs=outputs).info["validation"]
    for name in outputs:  # each run is h³ times one field, so all errors are those of h³
        assert check["outputs"][name]["mean"] == pytest.approx(check["error"]["mean"], rel=0.05)
    assert check["peaks"]["u"]["worst"] > 0.1 and check["motion"]["on the sides"]["mean"] > 0.01


def test_outputs_in_the_plane_leave_out_the_land():
    x, t = (np.arange(12) + 0.5) / 12, np.linspace(0, 1, 6)
    land = np.where(x[:, None, None] > 0.75, np.nan, 0)
    runs = [land + h**3 * (x[:, None, None] + x[:, None] * t) for h in HEIGHTS]
    outputs = {"top": lambda s: s["u"].max(x[2], x[5]), "mass": lambda s: s["u"].integral(t=0.0)}
    with pytest.warns(repod.AccuracyWarning, match="in mass, above the tolerance"):
        model = repod.fit(
            HEIGHTS, x, t, runs, y=x, outputs=outputs, tolerance={"mass": repod.Absolute(1e-6)},
            registration=False,
        )  # fmt: skip
    # Each run is h³ times one field, so all errors are those of the regression of h³.
    check = model.info["validation"]
    assert check["outputs"]["top"]["mean"] == pytest.approx(check["error"]["mean"], rel=0.1)
    peak = check["peaks"]["u"]["mean"] / (x[8] + x[11])
    assert check["outputs"]["mass"]["mean"] == pytest.approx(0.75**2 / 2 * peak, rel=0.1)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"tolerance": {"drag": 0.1}}, "names 'drag', which is none of u"),
        ({"outputs": {"q": lambda s: s["h"]}}, "the output 'q' fails"),
        ({"tolerance": repod.Absolute(1)}, "needs a name"),
    ],
)
def test_a_bad_output_is_named(given, words):
    with pytest.raises(repod.InputError, match=words):
        repod.fit(HEIGHTS, X, u=HEIGHTS[:, None] * X, registration=False, **given)
