"""train and solve, on one rank."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.launch import run

SMALL = "--cells 72 --degree 1 --quiet"

# The solution is u = 2 + slope (x - t).
LAW = """import dolfinx_repod as repod

def ramp(slope):
    return repod.Law(
        fields=["u"], x=(0.0, 1.0), t=(0.0, 0.5), parameters={"slope": slope},
        flux=lambda u, x, t, mu: [u[0]],
        initial=lambda x, mu: [2 + mu.slope * x],
        left=lambda u, t, mu: [2 - mu.slope * t],
        right="open",
        derived={"square": lambda u, x, t, mu: u[0] ** 2},
    )

law, fixed = ramp((-1.0, 1.0)), ramp(0.5)
if __name__ == "__main__":
    raise RuntimeError("only when run as a script")
"""


@pytest.fixture(autouse=True)
def law_file(tmp_path):
    (tmp_path / "ramp.py").write_text(LAW)


@pytest.mark.parametrize("case, slope", [("ramp.py --mu -5e-1", -0.5), ("ramp.py:fixed", 0.5)])
def test_solve_a_users_law(command, case, slope):
    done = command(f"solve {case} {SMALL} --grid 5 3 -o out.npz")
    assert (done.status, done.err) == (0, "")
    found = np.load("out.npz")
    exact = 2 + slope * (found["x"][:, None] - found["t"])
    np.testing.assert_allclose(found["u"], exact[None, :, :, None], atol=5e-3)


def test_gauges_include_derived_quantities(command):
    assert command(f"solve ramp.py --mu 1 {SMALL} --gauges 0.75 --times 2 -o g.csv").status == 0
    assert Path("g.csv").read_text().startswith("slope,x,t,u,square\n")
    expected = [[1, 0.75, 0, 2.75, 2.75**2], [1, 0.75, 0.5, 2.25, 2.25**2]]
    np.testing.assert_allclose(np.loadtxt("g.csv", delimiter=",", skiprows=1), expected, rtol=5e-3)


def test_a_solve_that_misses_its_tolerance_is_written_with_status_1(command):
    done = command(f"solve burgers --mu 1.1 0.3 {SMALL} --tolerance 1e-4 --grid 5 3 -o out.npz")
    assert done.status == 1 and len(done.err.splitlines()) == 1 and "tolerance" in done.err
    assert Path("out.npz").exists()


def test_other_warnings_leave_the_status_at_0(command, monkeypatch):
    solve = repod.solve

    def doubtful(*arguments, **options):
        warnings.warn("a doubt", repod.AccuracyWarning, stacklevel=1)
        return solve(*arguments, **options)

    monkeypatch.setattr(repod, "solve", doubtful)
    done = command(f"solve ramp.py:fixed {SMALL} --petsc ksp_rtoll=1 --grid 5 3 -o out.npz")
    assert done.status == 0 and len(done.err.splitlines()) == 2
    assert "a doubt" in done.err and "ksp_rtoll in --petsc" in done.err


def test_a_solve_that_does_not_converge_has_status_1(command):
    line = f"solve burgers --mu 1.1 0.3 {SMALL} --petsc snes_max_it=0 --grid 5 3 -o out.npz"
    command(line).find_refused("did not converge", status=1)


def test_a_model_that_misses_its_tolerance_is_saved_with_status_1(command):
    mu = [[1.15, 0.3], [1.0, 0.25], [1.3, 0.35]]
    np.savetxt("mu.txt", mu)
    done = command(f"train burgers {SMALL} --samples mu.txt --tolerance 3e-3 --store kept -o m.h5")
    model = repod.load("m.h5")
    assert (done.status, done.out) == (1, f"{model}\n")
    assert len(done.err.splitlines()) == 1 and "above the tolerance" in done.err
    np.testing.assert_allclose(model.training["samples"], mu)
    assert list(Path("kept").glob("snapshot-*.h5"))


@pytest.fixture
def asked(monkeypatch):
    """The options that `train` is called with, in place of a training."""
    options = {}

    def train(law, **given):
        options.update(given)
        raise repod.NumericalError("stopped")

    monkeypatch.setattr(repod, "train", train)
    return options


def test_train_passes_on_its_flags_and_only_those(command, asked):
    command("train burgers --preset paper -o m.h5").find_refused("stopped", status=1)
    defaults = {"store": "m.h5.snapshots", "petsc_options": {}, "progress": True, "joint": False}
    assert asked == {"preset": "paper", **defaults}
    numbers = dict(samples=7, degree=3, cells=90, modes=4, max_minutes=0.5, max_cells=900)
    numbers.update(max_samples=8, ranks_per_solve=2, tolerance=0.02)
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in numbers.items())
    arrays = dict(mu=np.ones((2, 2)), x=np.arange(3), t=np.arange(4), u=np.ones((2, 3, 4, 1)))
    np.savez("data.npz", **arrays)
    asked.clear()
    more = "--joint --quiet --petsc pc_type=lu --petsc ksp_rtol=1e-9 --snapshots data.npz"
    command(f"train burgers {flags} {more} --store here -o m.h5")
    *given, runs = asked.pop("snapshots")
    np.testing.assert_equal([*given, np.array(list(runs))[..., None]], list(arrays.values()))
    assert asked.pop("petsc_options") == {"pc_type": "lu", "ksp_rtol": "1e-9"}
    assert asked == {**numbers, "joint": True, "progress": False, "store": "here"}


@pytest.mark.parametrize("output, cause", [("no/m.h5", "no folder"), ("ramp.py", "also an input")])
def test_a_bad_output_is_refused_before_any_work(command, asked, output, cause):
    command(f"train ramp.py -o {output}").find_refused(cause)
    assert not asked and Path("ramp.py").read_text() == LAW


@pytest.mark.parametrize(
    "line, cause",
    [
        ("train burger", "shallow_water"),
        ("train absent.py", "cannot read absent.py"),
        ("train ramp.py:ramp", "try ramp.py:law or ramp.py:fixed"),
        ("train ramp.py:fixed", "no parameter"),
        ("train burgers --tolerance -1e-2", "positive"),
        ("train burgers --samples 1", "two or more"),
        ("train burgers --samples 1000000", "samples"),
        ("train burgers --cells 3000000", "cells"),
        ("solve burgers --mu 1 0.3 --grid 2 2 --cells 3000000", "cells"),
        ("train burgers --ranks-per-solve 2", "--ranks-per-solve=2"),
        ("train burgers --petsc lu", "KEY=VALUE"),
        (f"train burgers {SMALL} --petsc pc_type=best", "best"),
        ("train burgers --store ramp.py", "cannot keep snapshots"),
        ("solve burgers --mu 1 0.3 --grid 99999 99999", "limit"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(command, line, cause):
    command(f"{line} -o out.npz").find_refused(cause)
    assert os.listdir() == ["ramp.py"]


def test_a_mistake_keeps_the_store_of_an_earlier_training(command):
    Path("m.h5.snapshots").mkdir()
    Path("m.h5.snapshots/snapshot-0.h5").touch()
    command("train burgers --tolerance -1 -o m.h5").find_refused("positive")
    assert os.listdir("m.h5.snapshots") == ["snapshot-0.h5"]


@pytest.mark.parametrize(
    "right, wrong, cause",
    [
        ("def ramp(slope):", "def ramp(slope)", "line 3: expected ':'"),
        ("import dolfinx_repod", "import dolfinx_repot", "line 1: ModuleNotFoundError"),
        ("[2 + mu.slope * x]", "[2 + slant * x]", "line 7: "),
        ('right="open"', 'right="opem"', "line 4: "),
        ("law, fixed =", "raise SystemExit(0) #", "line 13: SystemExit"),
    ],
)
def test_an_error_in_the_users_file_is_located(command, right, wrong, cause):
    Path("ramp.py").write_text(LAW.replace(right, wrong))
    command("train ramp.py -o m.h5").find_refused(f"ramp.py, {cause}")


def test_without_dolfinx_both_commands_say_how_to_get_it(tmp_path):
    script = (
        "import sys\n"
        "for name in 'dolfinx ufl basix mpi4py petsc4py tqdm threadpoolctl'.split():\n"
        "    sys.modules[name] = None\n"
        "from dolfinx_repod.cli.main import main\n"
        "print(*(main([name, 'burgers', '-o', 'out.npz']) for name in ('train', 'solve')))"
    )
    done = run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert done.stdout == "2 2\n"
    assert ["conda install" in line for line in done.stderr.splitlines()] == [True, True]
