"""What a release offers keeps working, and what was stored with it opens.

Only public names are used here, so that these tests hold however the private modules are arranged.
"""

import inspect
import pickle
import re
import sys
from dataclasses import replace
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.launch import run

HERE = Path(__file__).parent
NAMES = [line for line in (HERE / "names.txt").read_text().splitlines() if line[0] != "#"]
COMMANDS = [line.split(" ", 1) for line in (HERE / "commands.txt").read_text().splitlines()]
NEED_DOLFINX = (
    r"(Law|SteadyLaw|Steady|Table|\w*Viscosity|train|solve|check|law|table|steady|cases"
    r"|Absolute|Marcher|marcher|equations|euler|water)\b"
)

FULL_MODEL = dict(
    max_minutes=30.0, max_cells=20_000, store=None, ranks_per_solve=1, petsc_options=None,
    degree=2, mesh=None, numerical_flux=None, wave_speed=None, scales=None, guess=None, preset=None,
)  # fmt: skip
REDUCTION = dict(
    registration=True, sensor=None, sensor_style=None, sensor_width=None, templates=["centre"],
    most_templates=1, map_order=None, map_penalty=None, map_tolerance=None, least_r_squared=None,
    modes=None, norms="scaled", continuous=False, trust=1.0, stages={},
)  # fmt: skip
TRAINING = dict(
    max_samples=None, solve_again=True, overshoot=0.02, projection="approximate", joint=False,
    test_functions=None, quadrature="empirical", quadrature_tolerance=None,
)  # fmt: skip

MU, X, T = [1.1, 0.3], [0.2, 0.55, 0.9], [0.1, 0.3, 0.7]
ANSWERS = {
    "projection": ([2.1092469625375116, 1.7457710376110975, 1.9885918991360525], 0.134226527227),
    "regression": ([2.1037356463252395, 1.741764158005175, 1.9836012683971636], 0.134338953933),
}


@cache
def pickled():
    """Burgers' equation on 32 cells, as version 0.1.0 pickled it."""
    pytest.importorskip("numpy._core", reason="NumPy 2 wrote the pickle")
    return pickle.loads((HERE / "model.pickle").read_bytes())


def burgers():
    pytest.importorskip("dolfinx")
    return import_module("dolfinx_repod.cases.burgers").law


def small():
    from mpi4py import MPI

    return {"cells": 72, "comm": MPI.COMM_SELF, "progress": False}


@cache
def report():
    return repod.check(pickled(), burgers(), lambda s: s["u"].max(0.5), 1, **small())


OWNERS = {
    "model": pickled,
    "solution": lambda: pickled().solve(MU),
    "quantity": lambda: pickled().solve(MU)["u"],
    "law": burgers,
    "table": lambda: repod.Table([0, 1], [0, 1]),
    "log": lambda: repod.Log(1, 2),
    "steady": lambda: repod.Steady(lambda x, mu: [1]),
    "check": report,
    "marcher": lambda: repod.Marcher(burgers()),
    "euler": lambda: found("equations.Euler")(2),
    "water": lambda: found("equations.ShallowWater")(2),
}


def found(name):
    first, *rest = name.split(".")
    if first in OWNERS and rest:
        return reduce(getattr, rest, OWNERS[first]())
    *module, last = name.split(".")
    return getattr(import_module(".".join(["dolfinx_repod", *module])), last)


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.split("(")[0])
def test_a_name_takes_the_same_arguments(line):
    if re.match(NEED_DOLFINX, line):
        pytest.importorskip("dolfinx")
    name, called, arguments = line.partition("(")
    thing = found(name)
    if not called:
        return
    old = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    new = inspect.signature(thing).parameters
    for place, (key, was) in enumerate(old.items()):
        if "coordinates" in new and key in ("x", "y", "t", "level"):
            continue  # tests/results/test_planes.py calls with these, in order and by name
        if was.kind in (was.VAR_KEYWORD, was.VAR_POSITIONAL):
            assert any(now.kind is was.kind for now in new.values())
            continue
        assert new[key].kind in (was.kind, was.POSITIONAL_OR_KEYWORD)
        if was.kind is was.POSITIONAL_OR_KEYWORD:
            assert list(new)[place] == key
        if was.default is not was.empty:
            assert new[key].default is not was.empty
            assert was.default is ... or new[key].default == was.default
    added = [now for key, now in new.items() if key not in old and "VAR" not in now.kind.name]
    assert [now.name for now in added if now.default is now.empty] == []


def test_the_cases_keep_their_fields_and_parameters():
    pytest.importorskip("dolfinx")
    for name, fields, parameters in [
        ("burgers", "u", "height position"),
        ("burgers_source", "u", "inflow growth"),
        ("shallow_water", "h q", "surge width"),
        ("shallow_water_jump", "h q", "surge width"),
        ("shock_reflection", "density momentum_x momentum_y energy", "mach angle"),
        ("sod", "density momentum energy", "left_pressure right_density"),
    ]:
        law = found(f"cases.{name}.law")
        assert (law.fields, law.parameters) == (tuple(fields.split()), tuple(parameters.split()))
        assert name in found("cases.NAMES")


@pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")
def test_train_and_solve_take_every_option():
    law = burgers()
    options = {**FULL_MODEL, **REDUCTION, **TRAINING, "viscosity": repod.Viscosity(), **small()}
    model = repod.train(law, samples=3, **options)
    assert repod.error(model.solve(MU), repod.solve(law, MU, **options)) < 0.1
    assert model.info.keys() >= {"validation", "settings", "scales", "cost", "failures", "versions"}
    kept = {"samples", "coefficients", "map_coefficients", "eigenvalues", "map_eigenvalues"}
    assert model.training.keys() >= kept


@pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")
def test_fit_takes_every_setting():
    mu, x = np.linspace(1, 2, 4), np.linspace(0, 1, 9)
    u = mu[:, None, None] * np.ones((9, 9))
    model = repod.fit(mu[:, None], x, x, u, tolerance=None, degree=2, max_cells=50, **REDUCTION)
    assert model.solve([1.4])(0.5, 0.5) == pytest.approx([1.4], rel=1e-4)


def test_the_stages_results_keep_their_fields():
    images = np.ones((2, 8, 8))
    for result, fields in [
        (found("reduction.pod")(np.eye(2)), "modes eigenvalues coefficients"),
        (found("reduction.register")(images, images[:1]), "displacements misfits"),
        (found("reduction.register_series")(images[0, :2], order=2), "profiles positions"),
    ]:
        assert result._fields == tuple(fields.split())


def test_the_errors_keep_their_bases():
    assert {repod.RepodError, ValueError} <= set(repod.InputError.__mro__)
    assert {repod.RepodError, ArithmeticError} <= set(repod.NumericalError.__mro__)
    assert issubclass(repod.AccuracyWarning, UserWarning)


def flags(usage):
    """Each flag's choices, or else how many words stand for its values."""
    pairs = re.findall(
        r"(?<![\w-])(--?[a-z][\w-]*)((?: \{\S+\}| \[?[A-Z][A-Z|=]*| \.\.\.)*)", usage
    )
    return {
        flag: set(re.findall(r"\w+", values)) if "{" in values else {len(values.split())}
        for flag, values in pairs
    }


@cache
def printed(*words):
    command = [sys.executable, "-m", "dolfinx_repod", *words]
    return run(command, env={"COLUMNS": 2000, "NO_COLOR": 1}, check=True, timeout=60).stdout


@pytest.mark.parametrize(("command", "released"), COMMANDS, ids=[name for name, _ in COMMANDS])
def test_a_command_takes_the_same_flags(command, released):
    text = printed(command, "--help")
    usage = text.splitlines()[0]
    old, new = flags(released), flags(usage)
    assert [flag for flag in old if not old[flag] <= new.get(flag, set())] == []
    assert "-o" not in old or "--output" in text
    required = re.sub(r"\[[^][]*(\[[^][]*\][^][]*)*\]", "", usage)
    assert flags(required).keys() <= old.keys() & {"-o"}


def test_the_version_flag():
    assert printed("--version").split() == ["repod", repod.__version__]


@pytest.mark.parametrize("method", ANSWERS)
def test_a_pickled_model_answers_the_same(method, tmp_path):
    values, estimate = ANSWERS[method]
    pickled().save(tmp_path / "model.h5")
    for model in (pickled(), repod.load(tmp_path / "model.h5")):
        solution, held = model.solve(MU, method=method), model._surrogate
        unlimited = repod.Model(replace(held, space=replace(held.space, bounds=None)))
        assert unlimited.solve(MU, method=method)["u"](X, T) == pytest.approx(values, rel=1e-8)
        assert solution["u"](X, T) == pytest.approx(values, rel=estimate)
        assert solution.error_estimate == pytest.approx(estimate, rel=1e-5)
        assert model.info["settings"]["cells"] == 32 and "height" in str(model)
