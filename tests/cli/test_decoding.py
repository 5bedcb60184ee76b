"""What netCDF, HDF5 and MATLAB files mean beyond their plain arrays."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import dolfinx_repod as repod
from tests.cli.test_fitting import save_version_5, save_version_73
from tests.sources.data.test_runs import SPEEDS, T, X, Y, field, stack

DIMS = ("speed", "x", "t")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    "kind, fill, packing",
    [
        ("f8", 9.969209968386869e36, {}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", 9.969209968386869e36, {"missing_value": -999.0}),
        ("i2", -32767, {"scale_factor": 0.5}),
        ("i4", -2147483647, {}),
    ],
)
def test_what_a_crashed_run_never_wrote_is_no_data(command, engine, kind, fill, packing):
    u = (100 * stack(X, T)).astype(kind)
    u[2, :, 4:] = fill
    dataset = xr.Dataset({"u": (DIMS, u, packing)}, {"speed": SPEEDS, "x": X, "t": T})
    dataset.to_netcdf("a.nc", engine=engine, encoding={"u": {"_FillValue": None}})
    command("fit a.nc -o m.h5").find_refused("u[2, 0, 4] is masked")
    with xr.open_dataset("a.nc", engine=engine) as opened:
        with pytest.raises(repod.InputError, match=r"u\[2, 0, 4\] is masked"):
            repod.fit(opened)


def test_the_default_fill_is_no_data_in_a_plain_array_either():
    u = stack(X, T)
    u[1, 3, 2] = 9.969209968386869e36
    with pytest.raises(repod.InputError, match=r"u\[1, 3, 2\] is masked"):
        repod.fit(SPEEDS, X, T, u)


def test_runs_with_their_own_times_may_be_padded_with_a_fill_value(read):
    times = [np.linspace(0, 1, count) for count in (3, 4, 5, 6)]
    parts = [
        xr.Dataset({"h": (("x", "t"), field(speed, X, t))}, {"x": X, "t": t, "speed": speed})
        for speed, t in zip(SPEEDS, times)
    ]
    joined = xr.concat(parts, "speed", join="outer")
    joined.to_netcdf("a.nc", engine="scipy", encoding={"h": {"_FillValue": -999.0}})
    assert read("a.nc").fields == ("h",)


def write_runs(clocks, **attributes):
    """A file for each run. Its clock is the units, and the times that mean `T` seconds."""
    Path("runs").mkdir()
    for k, (speed, (units, t)) in enumerate(zip(SPEEDS, clocks)):
        coords = {"x": X, "time": ("time", t, {"units": units, **attributes} if units else {})}
        dataset = xr.Dataset({"u": (("x", "time"), field(speed, X, T)), "speed": speed}, coords)
        dataset.to_netcdf(f"runs/{k}.nc", engine="scipy")


SECONDS = ("seconds since 2020-03-01", T)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(
    "clocks",
    [
        [SECONDS, ("minutes since 2020-03-01 00:00:00", T / 60), SECONDS, SECONDS],
        [("days since 2020-03-01", T / 86400)] * 4,
        [("seconds since 2020-03-01 00:01", T - 60), SECONDS, SECONDS, SECONDS],
        [(f"seconds since 2020-03-0{day}", T) for day in "1234"],
        [("s", T), ("h", T / 3600), ("milliseconds", 1000 * T), ("min", T / 60)],
    ],
)
def test_times_are_put_on_one_clock(read, clocks, calendar):
    write_runs(clocks, calendar=calendar)
    assert read("runs", X, T).domain.bounds[1] == pytest.approx([0, 1])


@pytest.mark.parametrize("units", ["hours", "months since 2000-01-01", "steps since start"])
def test_times_that_are_no_dates_keep_their_unit(read, units):
    write_runs([(units, T)] * 4)
    assert read("runs", X, T).domain.bounds[1].tolist() == [0, 1]


@pytest.mark.parametrize("odd, words", [("", "run 1 have no units"), ("steps", "'steps'")])
def test_times_that_cannot_be_compared_are_refused(command, odd, words):
    write_runs([("s", T), (odd, T), ("min", T / 60), ("s", T)])
    command("fit runs -o m.h5").find_refused(words)


def test_runs_in_different_units_are_refused(command):
    for k, (speed, unit) in enumerate(zip(SPEEDS, ["m", "m", "cm", "m"])):
        u = (("x", "t"), field(speed, X, T), {"units": unit})
        xr.Dataset({"h": u, "c": speed}, {"x": X, "t": T}).to_netcdf(f"{k}.nc", engine="scipy")
    command("fit . -o m.h5").find_refused("2.nc", "h is in cm, not in m")


def test_bounds_give_the_domain_and_are_no_field(read):
    faces = np.array([0.13, 0.2, 0.45, 0.5, 0.77, 0.93])
    x, bounds = (faces[1:] + faces[:-1]) / 2, np.column_stack([faces[:-1], faces[1:]])
    coords = {"speed": SPEEDS, "x": ("x", x, {"bounds": "edges"}), "t": T}
    dataset = xr.Dataset({"u": (DIMS, stack(x, T)), "edges": (("x", "nv"), bounds)}, coords)
    dataset.to_netcdf("a.nc", engine="h5netcdf")
    problem = read("a.nc", x, T)
    assert problem.fields == ("u",) and problem.domain.bounds[0].tolist() == [0.13, 0.93]


@pytest.mark.parametrize("y", [Y, X])
def test_a_number_that_is_stored_twice_is_one_parameter(read, y):
    for k, speed in enumerate(SPEEDS):
        with h5py.File(f"{k}.h5", "w") as file:
            file.attrs["speed"], file["scalars/speed"] = speed, np.float32(speed)
            file.update({"dimensions/x": X, "dimensions/y": y, "dimensions/time": T})
            file["t0_fields/density"] = field(speed, X, y, T).transpose(2, 0, 1)[None]
    for flags in ("", "--parameters speed"):
        assert read(f". {flags}", X, y, T).box.names == ("speed",)


@pytest.mark.parametrize("save", [save_version_5, save_version_73])
def test_several_cells_and_texts_in_a_matlab_file(read, save):
    cells = {"H": list(stack(X, T)), "Q": list(-stack(X, T)), "notes": ["weir", "by hand"]}
    save("a.mat", {"title": "Dam", "speed": SPEEDS, "x": X, "t": T, "tags": ["a", 1.0], **cells})
    assert read("a.mat", X, T).fields == ("H", "Q")


def test_several_structs_are_all_read_or_refused(command, read):
    kind = [("speed", "O"), ("u", "O")]
    fine, rough = (np.array([(s, k * field(s, X, T)) for s in SPEEDS], kind) for k in (1, 2))
    savemat("a.mat", {"x": X, "t": T, "fine": fine, "rough": rough, "setup": {"g": 9.8, "by": "J"}})
    problem = read("a.mat", X, T)
    assert (problem.fields, problem.box.names) == (("fine_u", "rough_u"), ("speed",))
    savemat("a.mat", {"x": X, "t": T, "fine": fine, "rough": rough[:3]})
    command("fit a.mat -o m.h5").find_refused("rough/u", "--u")
    assert read("a.mat --u fine/u", X, T).fields == ("u",)
    savemat("a.mat", {"x": X, "t": T, "mu": SPEEDS, **{k: {"u": stack(X, T)} for k in "abc"}})
    assert read("a.mat", X, T).fields == ("a_u", "b_u", "c_u")


def encode_element(kind, payload):
    return np.array([kind, len(payload)], "<u4").tobytes() + payload + bytes(-len(payload) % 8)


def test_matlab_strings_in_double_quotes_are_passed_over(read):
    """They are objects, which each version stores as a few numbers that point to their text."""
    arrays = {"speed": SPEEDS, "x": X, "t": T, "u": stack(X, T)}
    link = np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4")
    save_version_5("a.mat", arrays)
    flags = [encode_element(6, np.array([kind, 0], "<u4").tobytes()) for kind in (17, 13)]
    parts = [(5, np.array([6, 1], "<i4").tobytes()), (1, b""), (6, link.tobytes())]
    inner = encode_element(14, flags[1] + b"".join(encode_element(*part) for part in parts))
    with open("a.mat", "ab") as stream:
        for name in (b"title", b"author"):
            texts = b"".join(encode_element(1, text) for text in (name, b"MCOS", b"string"))
            stream.write(encode_element(14, flags[0] + texts + inner))
    save_version_73("b.mat", arrays)
    with h5py.File("b.mat", "a") as file:
        file["time"] = link[None]
        file["time"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
    for path in ("a.mat", "b.mat"):
        assert read(path, X, T).box.names == ("speed",)
