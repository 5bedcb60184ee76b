"""Runs as people have them in memory: in xarray, on grids of their own, or with land."""

import numpy as np
import pytest
import xarray as xr

import dolfinx_repod as repod
from dolfinx_repod.sources.data.dataset import StatedRuns, gather, read_problem

X, Y, T = (np.arange(12) + 0.5) / 12, (np.arange(7) + 0.5) / 7, np.linspace(0, 1, 6)
SPEEDS = np.array([0.2, 0.5, 0.3, 0.4])
QUICK = {"registration": False, "max_cells": 60}


def field(speed, *lines):
    """Different along each axis, so that no other order or direction gives the same numbers."""
    return 3 + sum(speed**k * line for k, line in enumerate(np.ix_(*lines), start=1))


def stack(*lines):
    return np.array([field(speed, *lines) for speed in SPEEDS])


def read(dataset, **names):
    return read_problem(gather(StatedRuns(dataset, names, None)), None, False)


@pytest.fixture
def dataset():
    dims, u = ("run", "x", "y", "time"), stack(X, Y, T)
    coords = {"run": np.arange(4), "speed": ("run", SPEEDS), "x": X, "y": Y, "time": T}
    return xr.Dataset({"h": (dims, u), "q": (dims, -u), "bed": (("x", "y"), u[0, ..., 0])}, coords)


def test_axes_are_found_in_any_order_and_direction(dataset):
    turned = dataset.isel(y=slice(None, None, -1)).transpose("time", "y", "run", "x")
    turned["q"] = turned["q"].transpose("x", "run", "time", "y")
    problem, mu, runs = read(turned.rename(x="lon", y="lat"))
    assert (problem.fields, problem.box.names) == (("h", "q"), ("speed",))
    assert problem.domain.bounds.tolist() == [[0, 1]] * 3 and mu[:, 0].tolist() == SPEEDS.tolist()
    assert np.array_equal(runs.read(1), field(0.5, X, Y, T)[..., None] * [1, -1])


def test_a_dataset_on_the_disk_is_fitted(dataset, tmp_path):
    dataset.isel(y=0).to_netcdf(tmp_path / "runs.nc", engine="scipy")
    with xr.open_dataset(tmp_path / "runs.nc", engine="scipy") as opened:
        model = repod.fit(opened, fields=["q"], **QUICK)
    found = model.solve({"speed": 0.35})["q"](0.5, 0.7)
    assert found == pytest.approx(-field(0.35, [0.5], Y[:1], [0.7]).item(), abs=3e-3)


def test_a_data_array_beside_plain_coordinates_is_read_by_its_names():
    u = xr.DataArray(stack(T, T), dims=("run", "x", "time")).transpose("time", "x", "run")
    runs = read_problem(gather(StatedRuns(SPEEDS, {"x": T, "t": T}, u)), None, False)[2]
    assert np.array_equal(runs.read(1)[..., 0], field(0.5, T, T))


def test_a_list_of_datasets_is_told_to_be_joined(dataset):
    with pytest.raises(repod.InputError, match="xarray.concat"):
        repod.fit([dataset.isel(run=k) for k in range(4)])


def test_parameters_may_be_dimensions():
    a, b = np.array([1, 2, 3]), np.array([0.1, 0.2])
    u = np.array([[field(one, X, T) + other for other in a] for one in b])
    array = xr.DataArray(u, {"b": b, "a": a, "x": X, "t": T}, ("b", "a", "x", "t"), name="c")
    problem, mu, runs = read(array)
    assert (problem.fields, problem.box.names) == (("c",), ("b", "a"))
    for row, (one, other) in enumerate(mu):
        assert np.array_equal(runs.read(row)[..., 0], field(one, X, T) + other)


def test_runs_joined_with_their_own_times_lose_their_padding():
    times = [np.linspace(0, 1, count) for count in (3, 4, 5, 6)]
    parts = [
        xr.Dataset({"h": (("x", "t"), field(speed, X, t))}, {"x": X, "t": t, "speed": speed})
        for speed, t in zip(SPEEDS, times)
    ]
    runs = read(xr.concat(parts, "speed", join="outer"))[2]
    assert np.array_equal(runs.lines[1][1], times[1])
    assert np.array_equal(runs.read(1)[..., 0], field(0.5, X, times[1]))


def test_dates_become_seconds(dataset):
    dates = np.datetime64("2020-01-01", "ns") + np.arange(6) * np.timedelta64(1, "m")
    with pytest.warns(UserWarning, match="seconds since 2020-01-01"):
        assert read(dataset.assign_coords(time=dates))[0].domain.bounds[2].tolist() == [0, 300]


def test_an_unknown_dimension_is_asked_about(dataset):
    with pytest.raises(repod.InputError, match=r"tau.* t=.* holds h \(run: 4, x: 12, y: 7, tau: 6"):
        read(dataset.rename(time="tau"))
    assert read(dataset.rename(time="tau"), t="tau")[0].domain.axes == ("x", "y", "t")


def test_a_short_axis_without_a_coordinate_is_not_taken_for_fields(dataset):
    with pytest.raises(repod.InputError, match="time has no coordinate"):
        read(dataset.drop_vars("time"))


def test_runs_may_have_their_own_grids_and_times():
    x = [(np.arange(count) + 0.5) / count for count in (20, 24, 30, 40)]
    t = [np.linspace(0, end, count) for end, count in ((1, 5), (1.02, 9), (1, 6), (1.1, 7))]
    model = repod.fit(SPEEDS, x, t, list(map(field, SPEEDS, x, t)), **QUICK)
    assert model.domain.tolist() == [[0, 1], [0, 1]]
    assert model.solve([0.35])(X[:, None], T)[..., 0] == pytest.approx(field(0.35, X, T), abs=5e-3)


def test_a_run_that_stopped_early_is_not_passed_over():
    t = [T, T, T[:3], T]
    u = [field(speed, X, times) for speed, times in zip(SPEEDS, t)]
    with pytest.warns(repod.AccuracyWarning, match=r"covers \[0, 0.4\]"):
        repod.fit(SPEEDS, X, t, u, **QUICK)
    with pytest.raises(repod.InputError, match="t from 0 to 0.4"):
        repod.fit(SPEEDS, X, t, u, domain=[(0, 1), (0, 1)])
    with pytest.raises(repod.InputError, match=r"u\[2\] has the shape \(12, 3\)"):
        repod.fit(SPEEDS, X, T, u)


@pytest.mark.parametrize("hide", [np.ma.masked_invalid, np.asarray])
def test_cells_masked_in_every_run_are_land(hide):
    u = stack(X, T)
    u[:, 9:11] = np.nan
    model = repod.fit(SPEEDS, X, T, hide(u), **QUICK)
    assert np.isnan(model.solve([0.35])(X[9:11, None], T)).all()
    wet = X[1:8]
    assert model.solve([0.35])(wet, 1.0)[:, 0] == pytest.approx(
        field(0.35, wet, [1])[:, 0], abs=3e-3
    )
    shore = repod.fit(SPEEDS, X[:11], T, hide(u[:, :11]), **QUICK).solve([0.35])
    assert np.isnan(shore(X[:11], 0.5)[:, 0]).tolist() == [False] * 9 + [True] * 2
    for row in (2, 0):
        flooded = u.copy()
        flooded[row, 8] = np.nan
        with pytest.raises(repod.InputError, match=rf"u\[{row}, 8, 0\] is (NaN|masked)"):
            repod.fit(SPEEDS, X, T, hide(flooded))
