"""query, info, plot and fit."""

import json
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cli import results
from dolfinx_repod.results import animation
from tests.launch import run

QUERY = "query model.h5 --mu 1.1 0.3"
CENTRES = np.array([0.125, 0.375, 0.625, 0.875]), np.array([0.2, 0.6])


def test_query_writes_the_cell_centres_of_a_table_of_parameters(command, model, monkeypatch):
    monkeypatch.setattr(results, "_SLAB", 3)
    Path("mu.csv").write_text("position;height\n0,3;1,1\n0,26;1,25\n")
    done = command("query model.h5 --params mu.csv --grid 4 2 -o out.npz")
    assert (done.status, done.err) == (0, "") and "out.npz" in done.out
    mu, (x, t) = [[1.1, 0.3], [1.25, 0.26]], CENTRES
    solution = model.solve(mu)
    expected = dict(mu=mu, x=x, t=t, u=solution(x[:, None], t))
    expected["error_estimate"] = solution.error_estimate
    with np.load("out.npz") as found:
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-10)


def test_query_passes_on_its_options(command, model):
    flags = "--method regression --modes 1 --extrapolate --grid 4 2 -o out.npz"
    assert command(f"query model.h5 --mu 1.31 0.3 {flags}").status == 0
    solution = model.solve([[1.31, 0.3]], method="regression", modes=1, extrapolate=True)
    np.testing.assert_allclose(np.load("out.npz")["u"], solution(CENTRES[0][:, None], CENTRES[1]))


def test_keep_going_names_the_rows_that_fail_and_keeps_the_rest(command, model):
    Path("mu.csv").write_text("1.1 0.3\n7 0.3\n1.2 0.3\n")
    line = "query model.h5 --params mu.csv --grid 4 2 -o out.npz"
    command(line).find_refused("height=7", "--keep-going", "--extrapolate")
    assert not Path("out.npz").exists()
    done = command(f"{line} --keep-going")
    assert done.status == 1 and "row 1 " in done.err and len(done.err.splitlines()) == 1
    found = np.load("out.npz")
    assert found["ok"].tolist() == [True, False, True]
    assert np.isnan(found["u"][1]).all() and np.isfinite(found["u"][::2]).all()


def test_gauges_give_a_line_for_each_query_place_and_time(command, model):
    Path("mu.csv").write_text("1.1 0.3\n1.2 0.26\n")
    assert command("query model.h5 --params mu.csv --gauges 0.5 1 --times 3 -o g.csv").status == 0
    table = np.genfromtxt("g.csv", delimiter=",", names=True)
    assert table.dtype.names == ("height", "position", "x", "t", "u")
    assert len(set(table.tolist())) == 12 and set(table["t"]) == {0, 0.4, 0.8}
    for *mu, x, t, u in table.tolist():
        assert u == pytest.approx(model.solve(mu)(x, t)[0], rel=1e-4)


def test_query_writes_for_paraview(command, model):
    assert command(f"{QUERY} -o out.vtu").status == 0
    model.solve([1.1, 0.3]).write("expected.vtu")
    assert Path("out.vtu").read_bytes() == Path("expected.vtu").read_bytes()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "COMMAND"),
        ("quarry", "invalid choice"),
        (f"{QUERY} --grid 4 2", "--output"),
        (f"{QUERY} --grid 4 0 -o o.npz", "positive whole number"),
        (f"{QUERY} --grid 100000 100000 -o o.npz", "limit"),
        (f"{QUERY} --gauges 0.5 --times 10000000 -o o.csv", "limit"),
        ("query model.h5 --params many.csv --grid 4000 4000 -o o.npz", "split the parameters"),
        (f"{QUERY} -o o.npz", "--grid"),
        (f"{QUERY} --times 5 -o o.csv", "--gauges"),
        (f"{QUERY} --grid 4 2 -o o.txt", ".npz"),
        (f"{QUERY} --grid 4 2 -o o.vtu", "it takes no other flag"),
        (f"{QUERY} --gauges -5e-1 -o o.csv", "x=-0.5 is outside"),
        (f"{QUERY} --grid 4 2 -o missing/o.npz", "no folder"),
        (f"{QUERY} --grid 4 2 --modes 999 -o o.npz", "999"),
        (f"{QUERY} 2 --grid 4 2 -o o.npz", "height, position"),
        (f"{QUERY} --params many.csv --grid 4 2 -o o.npz", "not allowed"),
        ("query model.h5 --grid 4 2 -o o.npz", "--mu or --params"),
        ("query model.h5 --mu -1e-3 0.3 --grid 4 2 -o o.npz", "height=-0.001 is outside"),
        ("query model.h5 --mu nan 0.3 --grid 4 2 -o o.npz", "not finite"),
        ("query model.h5 --params many.csv -o o.vtu", "one solution"),
        ("query model.h5 --params many.csv --gauges 0 -o ./many.csv", "also an input"),
        ("query many.csv --mu 1 1 --grid 4 2 -o o.npz", "not a dolfinx_repod model"),
        ("info absent.h5", "cannot read"),
        ("plot model.h5 -o o.doc", "png"),
        ("plot model.h5 --field h -o o.png", "'h'"),
        ("plot model.h5 --mesh -o o.gif", "animation"),
        ("fit absent.npz -o o.h5", "cannot read"),
        ("fit many.csv -o o.h5", "neither an .npz nor"),
        ("fit model.h5 -o o.h5", "is a model"),
        ("fit model.h5 -o model.h5", "also an input"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(command, model, line, cause):
    Path("many.csv").write_text("1.1,0.3\n" * 50)
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    command(line).find_refused(cause)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize(
    "error, status, cause",
    [
        (OSError(28, "No space left on device"), 2, "No space"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (repod.NumericalError("it folds"), 1, "it folds"),
        (ZeroDivisionError("two\nlines"), 1, "ZeroDivisionError"),
    ],
)
def test_a_failure_while_writing_leaves_the_old_file(
    command, model, monkeypatch, error, status, cause
):
    def fail(stream, **_):
        stream.write(b"half")
        raise error

    Path("out.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    command(f"{QUERY} --grid 4 2 -o out.npz").find_refused(cause, status=status)
    assert sorted(os.listdir()) == ["model.h5", "out.npz"] and Path("out.npz").read_text() == "old"


def test_info(command, model):
    assert command("info model.h5") == (0, f"{model}\n", "")
    assert json.loads(command("info model.h5 --json").out) == model.info


@pytest.mark.parametrize("variable", ["PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"])
def test_every_task_of_a_job_farm_answers(command, model, monkeypatch, variable):
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    monkeypatch.setenv(variable, "1")
    assert "wrote out.npz" in command(f"{QUERY} --grid 4 2 -o out.npz").out
    assert command("plot model.h5 -o out.svg").status == 0
    assert sorted(os.listdir()) == ["model.h5", "out.npz", "out.svg"]
    assert command("info model.h5") == (0, f"{model}\n", "")
    command("fit absent.npz -o fit.h5").find_refused("absent.npz")
    command("query").find_refused("required")
    assert command("train") == (2, "", "")  # the first rank explains


@pytest.mark.skipif(not shutil.which("mpirun"), reason="MPI is not installed")
def test_ranks_with_one_output_write_it_whole(model, tmp_path):
    line = f"-m dolfinx_repod {QUERY} --grid 200 100 -o out.npz".split()
    run([sys.executable, *line], 2, cwd=tmp_path, check=True)
    assert sorted(os.listdir(tmp_path)) == ["model.h5", "out.npz"]
    with np.load(tmp_path / "out.npz") as found:
        expected = model.solve([1.1, 0.3])(found["x"][:, None], found["t"])
        np.testing.assert_allclose(found["u"][0], expected)


def test_a_query_imports_nothing_slow(model, tmp_path):
    script = "import sys; from dolfinx_repod.cli.main import main; main(); print(*sys.modules)"
    line = f"{QUERY} --grid 4 2 -o out.npz".split()
    modules = run([sys.executable, "-c", script, *line], cwd=tmp_path, check=True).stdout.split()
    assert (tmp_path / "out.npz").exists()
    slow = {"dolfinx", "ufl", "mpi4py", "matplotlib", "scipy.sparse", "scipy.linalg"}
    assert not slow & set(modules)


def test_plot_draws_and_animates(command, model, monkeypatch):
    monkeypatch.setattr(animation, "animate", partial(animation.animate, frames=4))
    choices = ["", "--mu 1.3 0.25", "--field u --mesh", "--reference", "--time 0.4"]
    for index, flags in enumerate(choices):
        assert command(f"plot model.h5 {flags} -o {index}.png").status == 0
    pictures = {path.read_bytes() for path in Path().glob("*.png")}
    assert len(pictures) == 5 and all(data.startswith(b"\x89PNG") for data in pictures)
    assert command("plot model.h5 -o moving.gif").status == 0
    assert Path("moving.gif").read_bytes().startswith(b"GIF8")


def front(mu, x, t):
    return 2 + np.tanh((0.3 + mu * t - x) / 0.1)


def frames(axis):
    mu, x, t = np.linspace(0.2, 0.4, 5), np.linspace(0, 1, 41), np.linspace(0, 1, 21)
    u = front(mu[:, None, None], x[:, None], t)[..., None]
    return {"mu": mu[:, None], "x": x, axis: t, "u": u}


@pytest.mark.parametrize("file, axis", [("data.npz", "t"), ("data.h5", "y")])
def test_fit_makes_a_model_that_query_can_use(command, file, axis):
    if file.endswith(".npz"):
        np.savez(file, **frames(axis), parameters=["speed"], fields=["overruled"])
    else:
        with h5py.File(file, "w") as data:
            data.update(frames(axis), parameters=["speed"])
    done = command(f"fit {file} --fields level -o fitted.h5")
    assert done.status == 0, done
    fitted = repod.load("fitted.h5")
    assert (fitted.parameters, fitted.fields) == (("speed",), ("level",))
    assert command("query fitted.h5 --mu 0.33 --grid 20 10 -o out.npz").status == 0
    found = np.load("out.npz")
    assert np.abs(found["u"][0, ..., 0] - front(0.33, found["x"][:, None], found[axis])).max() < 0.1


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_fit_unpickles_nothing(command):
    np.savez("data.npz", **frames("t"), fields=np.array([Trap()]))
    command("fit data.npz -o fitted.h5").find_refused("fields", "Python objects")
    assert os.listdir() == ["data.npz"]


def test_fit_refuses_a_huge_array_before_reading_it(command):
    with h5py.File("data.h5", "w") as data:
        data.create_dataset("u", (10**5, 10**4, 10**4, 1), "f4", chunks=(1, 10, 10, 1))
    command("fit data.h5 -o fitted.h5").find_refused("bytes")
