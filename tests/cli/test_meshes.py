"""The commands on a solver's files of meshes, and on their models."""

import sys

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.io import files
from tests.io.files import POINTS, wave
from tests.launch import run
from tests.results.test_hazards import CORNER, fit_flood, read_raster

pytest.importorskip("vtkmodules")


@pytest.fixture
def fit(tmp_path):
    """Five runs in folders of their own, and a table that names them in another order."""
    (tmp_path / "runs").mkdir()
    for k in range(5):
        arrays = {"wave": wave(POINTS, k), "v": files.lift(POINTS)}
        files.write_vtu(tmp_path / f"runs/case_{k}/flow.vtu", at_points=arrays)
    files.write_su2(tmp_path / "plate.su2")
    rows = "".join(f"case_{k},{k}\n" for k in (3, 0, 4, 1, 2))
    (tmp_path / "table.csv").write_text(f"run,shift\n{rows}")
    return "fit runs --params table.csv --mesh plate.su2 -o model.h5"


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_folder_of_runs_gives_a_model_on_their_mesh(command, fit):
    assert command(f"{fit} --u wave v --positive wave").status == 0
    model = repod.load("model.h5")
    assert model.solve([2.5])["wave"](1.0, 2.0) == pytest.approx(24.5, rel=1e-3)
    assert "a mesh of" in command("info model.h5").out
    assert command("query model.h5 --mu 2.5 -o u.npz").status == 0
    arrays = np.load("u.npz")
    assert arrays["u"][0, :, 0] == pytest.approx(wave(arrays["points"], 2.5), rel=1e-3)
    assert command("query model.h5 --mu 2.5 -o u.vtu").status == 0
    assert command("fit u.vtu --params table.csv -o m.h5").status == 2
    side, batch = next(iter(model.mesh.sides)), model.solve([[3], [0], [4], [1], [2]])
    query = "query model.h5 --params table.csv -o u.csv"
    assert command(f"{query} --gauges 1 2 1 1").status == 0
    assert read_table("u.csv")["wave"] == pytest.approx(batch["wave"](1, [2, 1]).ravel())
    assert command(f"{query} --side {side}").status == 0
    table = read_table("u.csv")
    assert table["wave"] == pytest.approx(wave(np.c_[table["x"], table["y"]], table["shift"]))
    assert command(f"{query} --forces {side} --field wave --about 1 1").status == 0
    table = read_table("u.csv")
    assert table["force_y"] == pytest.approx(batch["wave"].force(side)[:, 1])
    assert table["moment"] == pytest.approx(batch["wave"].moment(side, about=(1, 1)))
    command(f"{query} --forces {side}").find_refused("wave, v_x, v_y with --field")
    command(f"{query} --side nose").find_refused("there is no side 'nose'")
    command(f"{query} --grid 3 3").find_refused("it takes --gauges X Y...; or --side NAME")


def test_a_message_lists_the_arrays_or_names_the_flag(command, fit):
    command(fit).find_refused("at points wave, v (a vector); choose with --u")
    command(f"{fit} --periodic").find_refused("--periodic is not for runs on a mesh")
    command(f"{fit} --u wave --log mach").find_refused("'mach', which is none of shift")


def test_numbered_files_in_one_folder_are_a_series_for_each_run(command, tmp_path):
    for k in range(3):
        fit_flood().solve([1.0 + k]).write(tmp_path / f"run{k}.pvd", t=[0, 40])
    (tmp_path / "table.csv").write_text("run,peak\n2,3\n0,1\n1,2\n")
    for suffix, end in (("pvd", 40), ("vtu", 1)):
        paths = " ".join(path.name for path in tmp_path.glob(f"*.{suffix}"))
        assert command(f"fit {paths} --params table.csv --u h q -o model.h5").status == 0
        assert repod.load("model.h5").solve([2.5])(*CORNER, end) == pytest.approx([2.5, 5, -2.5])


def test_a_damaged_run_in_a_folder_is_named(command, tmp_path):
    (tmp_path / "runs").mkdir()
    for k in range(3):
        fit_flood().solve([1.0 + k]).write(last := tmp_path / f"runs/flood{k}.map.nc")
    (tmp_path / "table.csv").write_text("run,peak\n2,3\n0,1\n1,2\n")
    line = "fit runs --params table.csv --u h --steady -o model.h5"
    assert command(line).status == 0 and repod.load("model.h5").mesh.crs == "EPSG:32632"
    for kept in (3000, 0):
        last.write_bytes(last.read_bytes()[:kept])
        command(line).find_refused("flood2.map.nc", "cut short" if kept else "empty")


def test_ranks_share_one_fit(fit, tmp_path):
    line = ["mpirun", "-n", "2", sys.executable, "-m", "dolfinx_repod", *fit.split(), "--mpi"]
    printed = run([*line, "--u", "wave"], cwd=tmp_path, check=True).stdout
    assert printed.count("a mesh of") == 1
    assert repod.load(tmp_path / "model.h5").solve([2.5])(1, 2) == pytest.approx(24.5, rel=1e-3)


def test_a_flood_is_delivered_as_maps_and_series(command):
    fit_flood().save("flood.h5")
    np.savetxt("draws.csv", np.linspace(1.01, 2.99, 100), header="peak", comments="")
    one, many = "query flood.h5 --mu 2", "query flood.h5 --params draws.csv"
    assert command(f"{one} --field h --of 70 --cell 50 -o h.tif").status == 0
    assert read_raster("h.tif")[0][1] == pytest.approx([1.25, 1.75])
    assert command(f"{many} --field h --of exceedance --level 3 --cell 50 -o p.tif").status == 0
    assert read_raster("p.tif")[0][1] == pytest.approx([0.3, 0.64])
    command(f"{many} --field h -o p.tif").find_refused("--of exceedance")
    assert command(f"{one} -o all.nc").status == 0
    assert repod.Mesh.read("all.nc").crs == "EPSG:32632"
    line = " ".join(map(str, (CORNER + [[0, 100], [0, 0]]).flat))
    assert command(f"{one} --line {line} --times 6 -o q.csv").status == 0
    assert read_table("q.csv")["discharge"][:3] == pytest.approx([0, 200, 400], abs=1e-3)
    assert command(f"{many} --side boundary --times 6 -o side.csv").status == 0
    table = read_table("side.csv")
    tops = table[table["t"] == 40]
    assert tops["h"] == pytest.approx(tops["peak"] * (1 + (tops["x"] - CORNER[0]) / 100))


def test_runs_are_designed_and_suggested(command, model):
    assert command("design a=-1:1 nu=1e-4:1 --log nu --count 9 -o runs.csv").status == 0
    table = read_table("runs.csv")
    assert table["run"].tolist() == list(range(9))
    assert sorted({*table["nu"]}) == pytest.approx([1e-4, 1e-2, 1])
    command("design a=1 --count 9 -o runs.csv").find_refused("NAME=LOW:HIGH")
    assert command("suggest model.h5 --count 3 -o more.csv").status == 0
    table, samples = read_table("more.csv"), model.training["samples"]
    more = np.transpose([table[name] for name in model.parameters])
    assert table["run"][0] == len(samples) and model.solve(more).ok.all()
    assert np.abs((more[:, None] - samples) / np.ptp(model.bounds, axis=1)).max(2).min() > 0.03
