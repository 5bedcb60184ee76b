"""Newton's method: on several ranks, under the user's options, and when a first attempt fails."""

import signal
from functools import cache
from itertools import count
from unittest.mock import Mock

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np
import pytest

from dolfinx_repod.sources.dg import continuation, petsc_options, solver
from dolfinx_repod.training.cluster.signals import handle_signal
from tests.sources.dg.problems import MU, assert_agree, map_modes, unstructured, walled

MESH, MAP = unstructured(6), map_modes()[0]
PRECISION = 1e-11


def channel(**options):
    return walled().model(MESH, MU, MAP, **options)


def solve(model):
    return model.newton(walled().still(MESH), PRECISION)


@cache
def solution():
    attempt = solve(channel())
    assert attempt.converged
    return attempt.state


def assert_solved(attempt):
    assert attempt.converged
    assert_agree(attempt.state, solution(), 1e-8)


@pytest.mark.collective
def test_all_ranks_together_get_the_answer_of_one():
    together, alone = channel(comm=MPI.COMM_WORLD), channel()
    state, direction = walled().rough(MESH), walled().rough(MESH, 1)
    attempt, residual = solve(together), together.residual(state)
    slope = together.jacobian_times(state, direction)
    shares = MPI.COMM_WORLD.allgather(together.forms.state.owned)
    together.close()
    assert sum(shares) == len(MESH) and min(shares) > 0
    assert_solved(attempt)
    assert_agree(residual, alone.residual(state))
    assert_agree(slope, alone.jacobian_times(state, direction))


def test_petsc_options_reach_the_solver_and_no_other(tmp_path):
    view = tmp_path / "view.txt"
    options = {"ksp_type": "bcgs", "pc_type": "lu", "snes_view": f"ascii:{view}"}
    assert_solved(solve(channel(petsc_options=options)))
    assert "type: bcgs" in view.read_text() and "type: lu" in view.read_text()
    assert not [key for key in PETSc.Options().getAll() if key.startswith(solver.PREFIX)]


def test_the_options_database_is_obeyed_and_left_as_found():
    database, start = PETSc.Options(solver.PREFIX), walled().still(MESH)
    database["snes_max_it"] = 1
    try:
        assert channel().newton(start, PRECISION).steps == 1
        assert channel(petsc_options={"snes_max_it": 2}).newton(start, PRECISION).steps == 2
        assert database.getInt("snes_max_it", 0) == 1
    finally:
        del database["snes_max_it"]


@pytest.mark.parametrize(
    "comm", [MPI.COMM_SELF, pytest.param(MPI.COMM_WORLD, marks=pytest.mark.collective)]
)
def test_a_failed_iterative_solve_falls_back_to_the_direct_one(comm):
    # One iteration reaches this tolerance with a complete factorisation alone.
    options = {"ksp_max_it": 1, "ksp_rtol": 1e-8, "sub_pc_factor_levels": 0}
    barred = solve(channel(comm=comm, petsc_options={**options, "pc_type": "bjacobi"}))
    attempt = solve(channel(comm=comm, petsc_options=options))
    assert not barred.converged
    assert_solved(attempt)


def test_without_mumps_a_solve_fails_and_the_next_succeeds(monkeypatch):
    monkeypatch.setitem(petsc_options.PRECONDITIONERS[-1], "pc_factor_mat_solver_type", "absent")
    weak = {"ksp_max_it": 1, "ksp_rtol": 1e-8, "sub_pc_factor_levels": 0}
    assert not solve(channel(petsc_options=weak)).converged
    assert_solved(solve(channel()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "package, comm",
    [
        *((name, MPI.COMM_SELF) for name in ("petsc", "mumps", "superlu", "umfpack")),
        pytest.param("superlu_dist", MPI.COMM_WORLD, marks=pytest.mark.collective),
    ],
)
def test_the_usual_direct_solvers(package, comm):
    if package != "petsc" and not PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"PETSc has no {package}")
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": package}
    model = channel(comm=comm, petsc_options=options)
    attempt = solve(model)
    model.close()
    assert_solved(attempt)


def test_options_that_nothing_read_are_reported_once():
    options = {"ksp_rtoll": 1, "pc_gamg_threshold": 0, "ksp_rtol": 1e-4, "sub_pc_factor_levels": 2}
    model = channel(petsc_options=options)
    with pytest.warns(UserWarning, match="read ksp_rtoll, pc_gamg_threshold in") as caught:
        solve(model)
        assert_solved(solve(model))
    assert len(caught) == 1


def overshooting():
    """A start whose depth is positive in the mean, but not all over some cells."""
    start = walled().still(MESH)
    start[::7, 1, 0] = 2.0
    return start


@pytest.mark.parametrize("options", [{}, {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}])
def test_a_failed_solve_does_not_spoil_the_next(options, tmp_path):
    view = tmp_path / "view.txt"
    model = channel(petsc_options={**options, "snes_view": f"ascii:{view}"})
    assert not model.newton(overshooting(), PRECISION).converged
    assert_solved(solve(model))
    assert ("mumps" in view.read_text()) == bool(options)


@pytest.mark.parametrize("close", [True, False])
def test_continuation_recovers_from_a_negative_depth(close):
    model, start = channel(), overshooting()
    assert model.inadmissible(start).any()
    assert_solved(continuation.converge(model, start, PRECISION, close))


def test_continuation_recovers_from_a_negative_mean_depth():
    start = overshooting()
    start[::7, 0, 0] = -0.2
    assert_solved(continuation.converge(channel(), start, PRECISION, close=True))


PLANS = ["_relax_quickly", "_relax_slowly", "_lower_viscosity"]


@pytest.mark.parametrize("survivor", PLANS)
def test_each_plan_reaches_the_solution_alone(survivor, monkeypatch):
    failure = solver.Attempt(np.full_like(solution(), np.nan), False, 0, np.inf)
    for plan in set(PLANS) - {survivor}:
        monkeypatch.setattr(continuation, plan, lambda *_: failure)
    assert_solved(continuation.converge(channel(), overshooting(), PRECISION, close=True))


@pytest.mark.collective
def test_all_ranks_together_relax_to_the_answer_of_one():
    model = channel(comm=MPI.COMM_WORLD)
    attempt = model.newton(walled().still(MESH), PRECISION, 40, continuation._QUICK)
    model.close()
    assert_solved(attempt)


@pytest.mark.parametrize("precision", [1e-5, 1e-7])
def test_an_early_stop_is_within_a_hundredth_of_the_tolerance(precision):
    attempt = continuation.converge(channel(), walled().rough(MESH), precision, close=True)
    distance = MESH.areas @ np.linalg.norm(attempt.state - solution(), axis=(1, 2))
    assert attempt.converged and distance < 10 * precision


def test_in_the_order_of_time_a_few_sweeps_solve_a_step():
    mesh, options = unstructured(20), {"ksp_max_it": 4, "pc_type": "bjacobi", "ksp_rtol": 5e-3}
    model = walled().model(mesh, MU, MAP, petsc_options=options)
    assert model.newton(walled().still(mesh), 1e-8).converged and model._level == 0


def relax(model, **options):
    return continuation.converge(model, walled().still(MESH), 1e-7, close=True, **options)


def test_an_answer_does_not_depend_on_the_solves_before_it():
    model = channel()
    model.set_problem(MU / 2, -MAP)
    assert relax(model).converged and not model.newton(overshooting(), PRECISION).converged
    model.set_problem(MU, MAP)
    assert np.array_equal(relax(model).state, relax(channel()).state)


@pytest.mark.parametrize("close", [True, False])
def test_every_step_ticks_and_counts_against_the_limit(close):
    model, start, ticks = channel(), walled().still(MESH), []
    free = continuation.converge(model, start, 1e-7, close, lambda: ticks.append(0))
    assert free.converged and free.steps == len(ticks) > 2
    assert continuation.converge(model, start, 1e-7, close, most_steps=free.steps).converged
    cut = continuation.converge(model, start, 1e-7, close, most_steps=free.steps - 1)
    assert not cut.converged and cut.steps == free.steps - 1
    assert np.isfinite(cut.state).all() and not model.extra.any()


def test_the_limit_on_steps_spans_the_fall_backs():
    model = channel(petsc_options={"snes_max_it": 1})
    assert relax(model).steps > 4
    attempt = relax(model, most_steps=4)
    assert not attempt.converged and attempt.steps == 4


@pytest.mark.parametrize("options", [{}, {"ksp_rtol": 1e-3}])
@pytest.mark.parametrize("error", [TimeoutError("late"), KeyboardInterrupt(), SystemExit(3)])
def test_what_a_tick_raises_comes_out_as_itself(error, options):
    model, outcomes = channel(petsc_options=options), Mock(side_effect=[None, None, error])
    with pytest.raises(type(error)) as caught:
        relax(model, tick=outcomes)
    assert caught.value is error
    assert np.array_equal(relax(model).state, relax(channel(petsc_options=options)).state)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("place", ["assemble_matrix", "assemble_vector"])
def test_a_signal_during_assembly_is_an_interrupt(place, number, monkeypatch):
    model, assemble, calls = channel(), getattr(dolfinx.fem, place), count()

    def interrupted(*arguments):
        if next(calls) == 3:
            signal.raise_signal(number)
        return assemble(*arguments)

    monkeypatch.setattr(dolfinx.fem, place, interrupted)
    with handle_signal(number, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        relax(model)
    assert np.array_equal(relax(model).state, relax(channel()).state)
