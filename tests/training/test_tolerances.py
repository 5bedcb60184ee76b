"""Tolerances on named quantities, each one's estimate, and errors that nothing chose."""

import json
from functools import cache

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cli.arguments import parser
from tests.models import ALONE

X, T = np.meshgrid((np.arange(997) + 0.5) / 997, (np.arange(41) + 0.5) / 82, indexing="ij")
MARCHED = {"full_model": "finite_volume", **ALONE}

# A smooth wave, and a faint tracer with a step that is far harder to resolve.
LAW = repod.Law(
    fields=["wave", "tracer"],
    x=(0.0, 1.0),
    t=(0.0, 0.5),
    parameters={"speed": (0.9, 1.1)},
    flux=lambda u, x, t, mu: [mu.speed * u[0], mu.speed * u[1]],
    initial=lambda x, mu: [2 + ufl.sin(3 * x), ufl.conditional(x < 0.2, 1e-7, 0.0)],
    left=lambda u, t, mu: [2 + ufl.sin(-3 * mu.speed * t), 1e-7],
    right="open",
    derived={"level": lambda u, x, t, mu: 100 + 10 * u[0]},
)


def truth(speed):
    wave = 2 + np.sin(3 * (X - speed * T))
    return {"wave": wave, "tracer": 1e-7 * (X - speed * T < 0.2), "level": 100 + 10 * wave}


def errors(solution, name):
    true = truth(solution.mu[0])[name]
    error = np.abs(solution[name](X, T) - true).mean()
    return error, error / np.abs(true).mean()


@cache
def model():
    return repod.train(LAW, {"level": repod.Absolute(2e-3)}, **MARCHED)


def test_a_named_quantity_is_held_and_the_others_are_only_reported():
    speeds, table = np.linspace(0.9, 1.1, 21), model().info["validation"]["quantities"]
    assert np.mean([errors(model().solve([speed]), "level")[0] for speed in speeds]) < 2e-3
    assert table["level"]["target"] == 2e-3 and table["level"]["measure"] == "absolute"
    assert "target" not in table["tracer"] and table["tracer"]["mean"] > 2e-3
    assert "absolute; held to 0.002" in str(model()) and "not met" not in str(model())
    json.dumps(model().info, allow_nan=False)


@pytest.mark.parametrize(("name", "measure"), [("level", 0), ("wave", 1), ("tracer", 1)])
def test_each_quantity_has_its_own_estimate(name, measure, tmp_path):
    model().save(tmp_path / "m.h5")
    batch = repod.load(tmp_path / "m.h5").solve([[0.94], [1.03]])
    one = batch.row(1)
    assert batch[name].error_estimate[1] == one[name].error_estimate
    assert 1 / 3 < one[name].error_estimate / errors(one, name)[measure] < 3


def test_a_faint_field_is_held_like_any_other():
    solution = repod.solve(LAW, [1.0], 1e-2, **MARCHED)
    assert errors(solution, "tracer")[1] < 1e-2
    assert 0.5 < solution["tracer"].error_estimate / errors(solution, "tracer")[1] < 2
    assert solution["wave"].error_estimate < 0.1 * solution.error_estimate


def test_a_miss_names_the_quantity_and_the_budget():
    with pytest.warns(repod.AccuracyWarning, match="in tracer, above the tol.*max_cells=100"):
        repod.solve(LAW, [1.0], {"wave": 0.1, "tracer": 3e-3}, max_cells=100, **MARCHED)


def test_validation_is_at_parameters_that_chose_nothing():
    surrogate = model()._surrogate
    fresh = np.array(model().info["validation"]["parameters"])
    used = np.vstack(
        [model().training["samples"], surrogate.problem.box.from_unit(surrogate.estimator.points)]
    )
    assert np.abs(fresh[:, None] - used).min() > 1e-6


def test_the_reported_error_is_that_of_the_model_as_it_is_shipped():
    validation = model().info["validation"]
    measured = [errors(model().solve(mu), "tracer")[1] for mu in validation["parameters"]]
    assert validation["error"]["mean"] == pytest.approx(np.mean(measured), rel=0.3)


@pytest.mark.parametrize(
    ("tolerance", "words"),
    [
        ({"depth": 1e-3}, "names 'depth', which is none of wave, tracer, level"),
        ({}, "names no field"),
        ({"wave": 2.0}, "tolerance of 'wave'"),
        ({"wave": repod.Absolute(-1)}, "tolerance of 'wave'"),
        ({"wave": "1e-3"}, "tolerance of 'wave'"),
        (repod.Absolute(0.1), "needs a name"),
    ],
)
def test_a_bad_tolerance_is_refused(tolerance, words):
    for job in (repod.train, lambda law, *given, **more: repod.solve(law, [1], *given, **more)):
        with pytest.raises(repod.InputError, match=words):
            job(LAW, tolerance, **ALONE)


def test_the_command_takes_named_tolerances():
    words = "train sod -o m.h5 --full-model dg --tolerance pressure=1e-3 --tolerance".split()
    found = parser().parse_args([*words, "density=abs:0.02"])
    assert found.tolerance == {"pressure": 1e-3, "density": repod.Absolute(0.02)}
    for bad in ("1e-2", "density=fine"):
        with pytest.raises(repod.InputError, match="--tolerance"):
            parser().parse_args([*words, bad])
