"""Options that are wrong are refused at once, and those that have no effect warn."""

import json
import warnings

import numpy as np
import pytest

pytest.importorskip("dolfinx")

import dolfinx_repod as repod
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.reduction import pod, register
from dolfinx_repod.training.keywords import DEFAULTS, parse_options
from dolfinx_repod.training.options import Options
from tests.models import ALONE, burgers_model

PROBLEM = law._statement.problem


def notes(caller, **given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parse_options(given, PROBLEM, caller)
    assert all(warning.category is repod.AccuracyWarning for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", [*DEFAULTS, "preset"])
def test_every_option_refuses_a_wrong_type(name):
    for bad in (1j, np.nan, -1.5, np.array([1j, 2j]), object()):
        with pytest.raises(repod.InputError):
            repod.train(law, **{**ALONE, name: bad})


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("samples", 1_000_000),
        ("samples", np.ones((10_001, 2))),
        ("samples", {"height": np.ones(10_001), "position": 0.3}),
        ("samples", "12"),
        ("cells", 3_000_000),
        ("map_order", 1000),
        ("most_templates", 10**9),
        ("most_templates", None),
        ("ranks_per_solve", None),
        ("sensor_width", 1e9),
        ("least_r_squared", 75),
        ("quadrature_tolerance", 2.0),
        ("degree", 2.0),
        ("modes", True),
        ("registration", "no"),
        ("petsc_options", "-pc_type lu"),
        ("store", True),
    ],
)
def test_a_value_that_makes_no_sense_is_refused_by_name(name, bad):
    with pytest.raises(repod.InputError, match=name):
        repod.train(law, **{**ALONE, name: bad})


@pytest.mark.parametrize(
    ("caller", "idle", "others"),
    [
        ("solve", {"modes": 3}, {}),
        ("solve", {"trust": 1.0}, {}),
        ("solve", {"registration": False}, {"preset": "paper"}),
        ("solve", {"samples": np.ones((3, 2))}, {}),
        ("solve", {"stages": {"pod": pod}}, {}),
        ("solve", {"max_minutes": 3}, {"cells": 100}),
        ("snapshots", {"max_samples": 9}, {}),
        ("train", {"map_order": 4}, {"registration": False}),
        ("train", {"joint": True}, {"registration": False, "preset": "paper"}),
        ("train", {"stages": {"register": register}}, {"registration": False}),
        ("train", {"max_cells": 900}, {"preset": "paper"}),
        ("train", {"max_samples": 9}, {"samples": 5}),
        ("train", {"test_functions": 9}, {"projection": "galerkin"}),
        ("train", {"quadrature": "paper"}, {"projection": "minimum_residual"}),
        ("train", {"quadrature_tolerance": 0.01}, {"quadrature": "full"}),
    ],
)
def test_an_option_with_no_effect_warns_by_name(caller, idle, others):
    [name] = idle.get("stages", idle)
    [note] = notes(caller, **idle, **others)
    assert f"{name} has no effect" in note
    assert notes(caller, **others) == []
    assert notes("train", **idle) == []


def test_an_option_that_asks_for_nothing_does_not_warn():
    assert notes("solve", modes=None, joint=False, stages={}, petsc_options={}) == []
    assert notes("snapshots", petsc_options={}) == []


def test_train_warns_at_the_callers_line():
    with pytest.warns(repod.AccuracyWarning, match="sensor, map_order have no") as caught:
        with pytest.raises(repod.InputError, match="sensor"):
            repod.train(law, registration=False, map_order=4, sensor="none", **ALONE)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("endless", [None, np.inf])
def test_no_limit_is_no_limit_and_valid_json(endless):
    options = Options.from_keywords({"max_minutes": endless, "max_cells": endless})
    assert options.loop.max_minutes == np.inf and options.mesh.max_cells > 10**15
    record = json.loads(json.dumps(options.record(), allow_nan=False))
    assert record["max_minutes"] is None and record["max_cells"] is None


def test_a_solve_with_no_limit_meets_its_tolerance():
    solution = repod.solve(law, [1.1, 0.3], 0.05, max_minutes=None, max_cells=None, **ALONE)
    assert solution.error_estimate < 0.05


def test_check_refuses_too_many_samples():
    with pytest.raises(repod.InputError, match="samples can be at most 10,000"):
        repod.check(burgers_model(), law, lambda s: 0.0, 1_000_000, **ALONE)


def test_each_group_gets_its_own_keywords_and_stages():
    def own(*_, **__): ...

    options = parse_options({"norms": "physical", "modes": 3, "stages": {"regress": own}}, PROBLEM)
    assert options.basis.modes == 3 and not hasattr(options.map, "modes")
    assert options.map.regress is options.basis.regress is own and options.basis.pod is pod
    assert {options.map.norms, options.basis.norms, options.projection.norms} == {"physical"}
    assert Options.from_keywords(options.keywords()) == options
    with pytest.raises(repod.InputError, match="there is no option 'pod'"):
        parse_options({"pod": own}, PROBLEM)
