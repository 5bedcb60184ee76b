"""The choice of the full model, what stays positive, and the limit on time."""

import pickle
import re
import signal
import time
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, exact, shock_reflection, sod
from dolfinx_repod.online.surrogate import Surrogate
from dolfinx_repod.sources.finite_volume.runs import Runs
from dolfinx_repod.training import clock, pacing
from dolfinx_repod.training.answers import Outputs
from dolfinx_repod.training.cluster import progress
from dolfinx_repod.training.triangles import choosing, meshing
from tests.models import ALONE, burgers_model

MU = np.random.default_rng(3).uniform(*burgers.law.bounds.T, (6, 2))


def true_errors(solution):
    return repod.error(solution, lambda x, t: np.array([exact.burgers(m, x, t) for m in MU[:2]]))


def dam_break(**changes):
    stated = {
        "fields": ["h", "q"],
        "x": (0.0, 1.0),
        "t": (0.0, 0.06),
        "parameters": {"depth": (0.8, 1.2)},
        "flux": lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + 9.81 * u[0] ** 2 / 2],
        "initial": lambda x, mu: [ufl.conditional(x < 0.4, mu.depth, 0.0), 0],
        "left": "open",
        "right": "open",
        "derived": {"speed": lambda u, x, t, mu: u[1] / u[0]},
        "positive": ["h"],
    }
    return repod.Law(**{**stated, **changes})


@cache
def dry_model():
    return repod.train(dam_break(), 3e-2, **ALONE)


def test_a_plain_law_stays_on_dg_and_the_summary_says_why():
    model = burgers_model()
    assert model.info["full_model"]["name"] == "dg"
    assert re.search(r"full model +space-time DG: it converges", str(model))


def test_marched_snapshots_meet_the_tolerance_and_still_project():
    model = repod.train(burgers.law, 1e-2, full_model="finite_volume", **ALONE)
    default = model.solve(MU[:2])
    errors = true_errors(default)
    assert errors.mean() < 1e-2 and np.all(np.abs(np.log2(default.error_estimate / errors)) < 1)
    quick, converged = (model.solve(MU[:2], method="projection", precision=p) for p in (None, 1e-8))
    assert true_errors(quick).mean() < 2e-2 and repod.error(quick, converged).max() < 2e-3
    chosen = model.solve(MU[:2], method=model.info["method"])
    assert np.array_equal(default.coefficients, chosen.coefficients)


def test_dg_gives_way_past_a_moderate_size_unless_an_option_is_its_own(monkeypatch, capsys):
    monkeypatch.setattr(meshing, "_MODERATE", 600)
    options = {"comm": ALONE["comm"], "max_cells": 1500}
    tried, kept = (
        repod.solve(burgers.law, MU[0], 4e-3, **options, **more)
        for more in ({}, {"viscosity": repod.Viscosity()})
    )
    marched, solved = (
        repod.solve(burgers.law, MU[0], 4e-3, full_model=name, **options)
        for name in ("finite_volume", "dg")
    )
    assert np.array_equal(tried.vector, marched.vector)
    assert np.array_equal(kept.vector, solved.vector) and repod.error(marched, solved) > 1e-5


def test_a_steady_flow_stays_on_dg_at_any_size_where_runs_are_dear(monkeypatch):
    monkeypatch.setattr(meshing, "_MODERATE", 600)
    monkeypatch.setattr(choosing, "CHEAP_UPDATES", 1e5)
    law, options = shock_reflection.law, {"max_cells": 1500, **ALONE}
    tried, solved = (
        repod.solve(law, law.bounds.mean(axis=1), 5e-2, full_model=name, **options)
        for name in ("auto", "dg")
    )
    assert np.array_equal(tried.vector, solved.vector)


def test_a_projection_that_fails_somewhere_is_not_the_default(monkeypatch):
    solve = Surrogate.solve_coefficients

    def fail_in_a_corner(self, mu, method, *rest, **more):
        found = solve(self, mu, method, *rest, **more)
        found.folded[(mu == burgers.law.bounds[:, 1]).all(axis=1) & (method == "projection")] = True
        return found

    monkeypatch.setattr(Surrogate, "solve_coefficients", fail_in_a_corner)
    model = repod.train(burgers.law, 2e-2, **ALONE)
    assert (model.info["full_model"]["name"], model.info["method"]) == ("dg", "regression")
    assert model.solve(burgers.law.bounds[:, 1]).ok
    solution = model.solve(MU[:2])
    assert np.all(np.abs(np.log2(solution.error_estimate / true_errors(solution))) < 1)


def test_a_dry_bed_is_marched_and_its_depth_is_never_negative(tmp_path):
    dry_model().save(tmp_path / "dry.h5")
    x, t = np.linspace(0, 1, 2001)[:, None], np.linspace(0, 0.06, 31)[1:]
    local = np.clip((2 * np.sqrt(9.81 * 0.93) - (x - 0.4) / t) / 3, 0, np.sqrt(9.81 * 0.93))
    for model in (repod.load(tmp_path / "dry.h5"), pickle.loads(pickle.dumps(dry_model()))):
        assert "finite volumes" in str(model) and "h vanishes" in str(model)
        solution = model.solve([0.93])
        depth = solution(x, t)[..., 0]
        assert np.abs(depth - local**2 / 9.81).sum() < 3e-2 * depth.sum()
        assert depth.min() == 0 and solution.vector[..., 0].min() == 0
        assert np.array_equal(solution["h"](x, t), depth) and solution["h"].min(0.6) >= 0
        assert np.isfinite(solution["speed"](x, t)).all()


def test_a_dry_bed_without_positive_is_refused_with_that_remedy():
    with pytest.raises(repod.InputError, match="not finite.*positive="):
        dam_break(positive=None, derived=None)


@pytest.mark.parametrize("positive", [["depth"], 3, [0]])
def test_positive_takes_names(positive):
    with pytest.raises(repod.InputError, match="positive"):
        dam_break(positive=positive)


def test_a_strong_shock_keeps_its_pressure_positive_in_the_fields_too():
    """Toro's third test, whose pressure between the waves is 460.894."""
    law = repod.Law(
        fields=["density", "momentum", "energy"],
        x=(0.0, 1.0),
        t=(0.0, 0.012),
        flux=sod.flux,
        initial=lambda x, mu: [1, 0, ufl.conditional(x < 0.5, 1000, 0.01) / 0.4],
        left="open",
        right="open",
        derived={"pressure": sod.pressure},
    )
    solution = repod.solve(law, tolerance=5e-2, full_model="finite_volume", **ALONE)
    assert solution["pressure"](0.55, 0.012) == pytest.approx(460.894, rel=0.02)
    u = np.moveaxis(solution(np.linspace(0, 1, 4001)[:, None], np.linspace(0, 0.012, 41)), -1, 0)
    assert u[0].min() > 0 and sod.pressure(u).min() > 0


@pytest.mark.parametrize("checks", [0, 12, 60])
def test_time_that_runs_out_anywhere_leaves_a_validated_model(monkeypatch, checks):
    """The clock is made to strike at a count of its checks: in registration, a run or a solve."""
    count = iter(range(10**6))
    real = clock.Clock.check

    def check(self, *given):
        if self._armed and next(count) >= checks:
            raise clock.OutOfTime
        real(self, *given)

    monkeypatch.setattr(clock.Clock, "check", check)
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance.*max_minutes=30"):
        model = repod.train(burgers.law, 3e-4, **ALONE)
    reported = model.info["validation"]["error"]["mean"]
    assert 0.5 < true_errors(model.solve(MU[:2])).mean() / reported < 2


@pytest.mark.parametrize("job", ["train", "solve"])
def test_a_slow_law_keeps_to_its_budget_from_the_first_look_on(monkeypatch, job):
    """On this clock only marching takes time: a minute for each run on 1,024 cells."""
    now, march = [0.0], Runs._march

    def slowly(self, mu, cells, points):
        now[0] += 60 * (cells / 1024) ** 2
        return march(self, mu, cells, points)

    watch = SimpleNamespace(monotonic=lambda: now[0], process_time=lambda: now[0])
    monkeypatch.setattr(Runs, "_march", slowly)
    for module in (clock, pacing):
        monkeypatch.setattr(module, "time", watch)
    options = {"tolerance": 1e-3, "max_minutes": 1, **ALONE}
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance.*max_minutes=1 is"):
        if job == "train":
            solution = repod.train(burgers.law, **options).solve(MU[:2])
        else:
            solution = repod.solve(burgers.law, MU[:2], **options)
    assert 15 < now[0] < 72
    assert np.all(np.abs(np.log2(solution.error_estimate / true_errors(solution))) < 1)


def test_work_that_never_looks_at_the_clock_is_interrupted():
    timer = clock.Clock(1e-3)
    timer.arm()
    with pytest.raises(clock.OutOfTime), timer.watch():
        time.sleep(30)
    timer, outputs = clock.Clock(1e-3), Outputs({"slow": time.sleep})
    timer.arm()
    with pytest.raises(clock.OutOfTime), timer.watch():
        outputs.evaluate(SimpleNamespace(solution=lambda: 30))
    timer.stop()
    assert timer.spare(lambda: time.sleep(30) or 1, ALONE["comm"]) is None
    assert signal.getitimer(signal.ITIMER_REAL)[0] == 0


def test_a_solve_out_of_time_returns_what_it_has():
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance.*max_minutes"):
        solution = repod.solve(burgers.law, MU[0], 1e-4, max_minutes=1e-6, **ALONE)
    error = repod.error(solution, lambda x, t: exact.burgers(MU[0], x, t))
    assert 0.5 < solution.error_estimate / error < 2


def test_progress_moves_inside_one_long_task(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_TERMINAL_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.02)
    repod.solve(burgers.law, MU[0], cells=200, comm=ALONE["comm"], progress=True)
    assert capsys.readouterr().err.count("solving: 0 of 1") >= 2
