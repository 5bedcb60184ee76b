"""The files that `repod fit` reads. Most tests stop at the arguments that it gives to `fit`."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import dolfinx_repod as repod
from dolfinx_repod.io.tables.reading import read_table
from dolfinx_repod.sources.data.dataset import StatedRuns, read_problem
from tests.sources.data.test_runs import SPEEDS, T, X, Y, field, stack


def save_version_73(path, arrays):
    """As MATLAB does: transposed, with text as numbers and cells as references."""

    def write(group, name, value):
        if isinstance(value, list):
            cells = group.file.require_group("#refs#")
            links = [write(cells, str(len(cells)), entry).ref for entry in value]
            kind, data = "cell", np.array(links, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            kind, data = "char", np.array(list(map(ord, value)), "u2")
        else:
            kind, data = "double", value
        stored = group.create_dataset(name, data=np.atleast_2d(data).T)
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            write(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_version_5(path, arrays):
    def as_cell(entries):
        cell = np.empty(len(entries), dtype=object)
        for k, entry in enumerate(entries):
            cell[k] = entry
        return cell

    savemat(path, {k: as_cell(v) if isinstance(v, list) else v for k, v in arrays.items()})


@pytest.mark.parametrize("save", [save_version_5, save_version_73])
def test_matlab_files(read, save):
    names = {"parameters": ["speed"], "fields": ["depth"]}
    u = stack(X, Y, T).transpose(2, 1, 3, 0)
    save("a.mat", {"mu": SPEEDS, "x": X[:, None], "y": Y, "t": T, "u": u, **names})
    problem = read("a.mat", X, Y, T)
    assert (problem.box.names, problem.fields) == (("speed",), ("depth",))
    times = [np.linspace(0, 1, count) for count in (3, 4, 5, 6)]
    runs = [field(speed, X, t).T for speed, t in zip(SPEEDS, times)]
    save("cells.mat", {"speed": SPEEDS, "x": X, "time": times, "H": runs})
    assert read("cells.mat").fields == ("H",)


def test_matlab_structs_and_meshgrids(read):
    runs = [(speed, T, field(speed, X, T)) for speed in SPEEDS]
    savemat("a.mat", {"runs": np.array(runs, [(name, object) for name in "ctu"]), "x": X})
    assert read("a.mat", X, T).box.names == ("c",)
    x, t = np.meshgrid(X, T)
    savemat("b.mat", {"data": {"X": x, "T": t, "U": stack(X, T).T, "mu": SPEEDS}})
    read("b.mat", X, T)


def test_a_square_meshgrid_says_how_the_fields_are_laid_out(command, read):
    x, y = np.meshgrid(Y, 2 * Y)
    savemat("a.mat", dict(mu=SPEEDS, X=x, Y=y, t=T, H=stack(Y, 2 * Y, T).transpose(0, 2, 1, 3)))
    read("a.mat", Y, 2 * Y, T)
    x, y, t = np.meshgrid(Y, Y, Y)
    savemat("b.mat", dict(mu=SPEEDS, X=x, Y=y, T=t, H=stack(Y, Y, Y).transpose(2, 1, 3, 0)))
    read("b.mat --x X --y Y --t T", Y, Y, Y)
    command("fit b.mat --x X --y Y --t H -o m.h5").find_refused("H must list")


@pytest.mark.parametrize("labels", [None, list("dcab"), [7.0, 3.0, 12.0, 5.0]])
def test_a_table_in_another_order_is_paired_with_stacked_runs(read, labels):
    np.savez("a.npz", x=X, t=T, u=stack(X, T), **({"run": labels} if labels else {}))
    rows = [f"{run},{speed}\n" for run, speed in zip(labels or range(1, 5), SPEEDS)]
    Path("runs.csv").write_text("run,speed\n" + "".join(reversed(rows)).replace(".0,", ","))
    read("a.npz --params runs.csv", X, T)


def test_a_folder_without_runs_is_named(command):
    Path("runs").mkdir()
    np.savez("runs/table.npz", mu=SPEEDS)
    command("fit runs --params runs/table.npz -o m.h5").find_refused("no file of runs")


def test_pdebench_with_a_group_for_each_run(read):
    with h5py.File("a.h5", "w") as file:
        for seed, speed in enumerate(SPEEDS):
            group = file.create_group(f"{seed:04}")
            group["data"] = field(speed, Y, Y, Y).transpose(2, 0, 1)[..., None].astype("f4")
            group.update({f"grid/{axis}": Y.astype("f4") for axis in "xyt"})
            group.attrs["config"] = f"sim:\n  gravity: 1.0\n  radius: {speed}\n  seed: {seed}\n"
    assert read("a.h5", Y, Y, Y).box.names == ("radius",)


def test_pdebench_with_stacked_runs_and_a_table(command, read):
    with h5py.File("a.hdf5", "w") as file:
        file["density"] = file["pressure"] = stack(T, T).transpose(0, 2, 1)
        file["x-coordinate"], file["t-coordinate"], file.attrs["eta"] = T, np.append(T, 1.2), 0.1
    command("fit a.hdf5 -o m.h5").find_refused("--params", "density (4, 6, 6)")
    rows = "".join(f"{k};{speed};9,81\n".replace(".", ",") for k, speed in enumerate(SPEEDS))
    Path("runs.csv").write_text(f"My runs\nrun;speed (m/s);g\n{rows}")
    problem = read("a.hdf5 --params runs.csv", T, T)
    assert (problem.box.names, problem.fields) == (("speed",), ("density", "pressure"))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(read, engine):
    u = stack(Y, Y, T)[..., None] * [1, 2]
    coords = {"east": ("east", Y, {"axis": "X"}), "lat": Y, "time": T, "part": ["h", "hu"]}
    dims = ("member", "east", "lat", "time", "part")
    dataset = xr.Dataset({"state": (dims, u)}, {**coords, "speed": ("member", SPEEDS)})
    dataset = dataset.isel(lat=slice(None, None, -1)).transpose("time", "part", "lat", ...)
    packing = {"state": {"dtype": "i4", "scale_factor": 1e-7, "_FillValue": -1}}
    dataset.to_netcdf("a.nc", engine=engine, encoding=packing)
    problem = read("a.nc --periodic y", Y, Y, T)
    assert (problem.box.names, problem.fields) == (("speed",), ("h", "hu"))
    assert problem.domain.periodic == (1,)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_archives_in_either_order(read, save, order):
    for u in (stack(X, T), stack(X, T).T):
        save("a.npz", mu=SPEEDS, x=X, t=T[:, None], u=np.asarray(u, order=order))
        read("a.npz", X, T)
    save("a.npz", mu=SPEEDS, x=X, y=Y, u=stack(X, Y), time=60 * SPEEDS)
    assert read("a.npz", X, Y).domain.steady


def test_one_file_for_each_run(command, read):
    Path("runs").mkdir()
    numbers = (1, 2, 10, 11)
    for number, speed in zip(numbers, SPEEDS):
        np.savez(f"runs/run{number}.npz", x=X, t=T, u=field(speed, X, T).T)
        np.savez(f"own{number}.npz", x=X, t=T, u=field(speed, X, T), speed=speed, g=9.81)
    assert read(" ".join(map(str, Path().glob("own*"))), X, T).box.names == ("speed",)
    command("fit runs -o m.h5").find_refused("--params", "each of 4 runs")
    np.savetxt("plain.txt", SPEEDS)
    read("runs --params plain.txt", X, T)
    read(f"{' '.join(sorted(map(str, Path('runs').iterdir())))} --params plain.txt", X, T)
    for label in ("run{}.npz", "C:\\runs\\run{}.npz", "run{}", "{}"):
        rows = [f"{speed},{label.format(k)}\n" for k, speed in zip(numbers, SPEEDS)]
        Path("named.csv").write_text("speed,run\n" + "".join(reversed(rows)))
        read("runs --params named.csv", X, T)
    np.savetxt("plain.txt", SPEEDS[:3])
    command("fit runs --params plain.txt -o m.h5").find_refused("3 rows", "4 runs")


@pytest.mark.parametrize(
    "header",
    [
        "run,h,speed",
        "run,h,speed,note",
        "# run,h,speed",
        "run,h,speed\n-,m,m/s",
        "id,Input,\nrun,h (m),speed",
    ],
)
def test_a_table_names_its_own_parameters(tmp_path, header):
    path = tmp_path / "runs.csv"
    path.write_text(f"{header}\n1,0.5,3\n2,0.6,5\n3,0.7,4\n")
    table = read_table(path, None)
    assert table.names == ["h", "speed"] and table.values[1].tolist() == [0.6, 5]
    path.write_text(path.read_text().replace("0.6", "n/a"))
    with pytest.raises(repod.InputError, match="'n/a' is not a plain number"):
        read_table(path, None)


@pytest.mark.parametrize("cells", ["1,250.5|980.5", "1.250,5|980,5", "1 250,5|980,5"])
def test_a_column_with_thousands_is_a_parameter_too(tmp_path, cells):
    path = tmp_path / "runs.csv"
    path.write_text("run;h;speed\na;{};3\nb;{};4\nc;{};5\n".format(*2 * cells.split("|")))
    assert read_table(path, None).values.tolist() == [[1250.5, 3], [980.5, 4], [1250.5, 5]]


@pytest.mark.parametrize("unit", [" m/s", "%"])
def test_a_column_with_units_in_its_cells_is_not_passed_over(tmp_path, unit):
    (tmp_path / "runs.csv").write_text(f"h,speed\n1,3{unit}\n2,4{unit}\n")
    with pytest.raises(repod.InputError, match=f"'3{unit}' is not a plain number"):
        read_table(tmp_path / "runs.csv", None)


def test_what_is_ambiguous_is_listed_with_the_flag_that_settles_it(command, read):
    u = stack(T, T).transpose(0, 2, 1)
    savemat("a.mat", {"c": SPEEDS, "cost": SPEEDS**3, "pos": T, "tau": T, "A": u, "B": 2 * u})
    line = "a.mat"
    for flag, words in [("--x", "pos"), ("--t", "tau"), ("--axes", "run t x")]:
        command(f"fit {line} -o m.h5").find_refused(flag, "A (4, 6, 6)", "pos (6)")
        line += f" {flag} {words}"
    problem = read(f"{line} --mu c --parameters speed", T, T)
    assert (problem.box.names, problem.fields) == (("speed",), ("A", "B"))
    assert read(f"{line} --mu c --u A", T, T).fields == ("A",)
    command(f"fit {line} --mu absent -o m.h5").find_refused("no array 'absent'")


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_a_large_file_is_read_one_run_at_a_time(command, monkeypatch, name):
    line, peaks = np.linspace(0, 1, 30), []
    arrays = dict(mu=np.arange(60), x=line, y=line, t=line, u=np.ones((60, 30, 30, 30)))
    np.savez("a.npz", **arrays)
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)

    def fit(mu, u, parameters, fields, **coordinates):
        tracemalloc.start()
        read_problem(StatedRuns(mu, coordinates, u), None, False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        raise repod.NumericalError("stopped")

    monkeypatch.setattr(repod, "fit", fit)
    command(f"fit {name} -o m.h5").find_refused("stopped", status=1)
    assert peaks[0] < arrays["u"].nbytes / 5


@pytest.mark.parametrize("save", [save_version_5, save_version_73, lambda p, a: np.savez(p, **a)])
def test_a_file_that_is_cut_short_gets_one_line(command, save):
    save("a.mat", {"mu": SPEEDS, "x": X, "t": T, "u": stack(X, T)})
    (path,) = Path().iterdir()
    whole = path.read_bytes()
    for length in (0, 60, 130, len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:length])
        command(f"fit {path} -o m.h5").find_refused(str(path))
