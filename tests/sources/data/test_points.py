"""A model covers the points that it was given: ends, periods, longitudes, faces and gaps."""

import numpy as np
import pytest
import xarray as xr

import dolfinx_repod as repod
from dolfinx_repod.sources.data.dataset import StatedRuns, gather, read_problem
from tests.sources.data.test_runs import QUICK, SPEEDS, T, X, Y, field, read, stack


def read_arrays(u, periodic=False, **lines):
    return read_problem(gather(StatedRuns(SPEEDS, lines, u)), None, periodic)[0]


def test_every_given_point_is_in_the_domain():
    rng = np.random.default_rng(0)
    for _ in range(150):
        starts = rng.choice([0, 0, -1, 5e5], 2) + rng.choice([0, 1], 2) * rng.random(2)
        kind = "f4" if starts.max() < 5 and rng.random() < 0.5 else "f8"
        x, t = (np.linspace(a, a + rng.uniform(0.5, 9), 9, dtype=kind) for a in starts)
        domain = read_arrays(stack(x, t), x=x, t=t).domain
        assert np.abs(domain.to_unit(x, t) - 0.5).max() <= 0.5 + 1e-9


def test_a_model_answers_at_the_ends_of_each_runs_own_grid():
    x = [np.linspace(0, 2.0332443 + 0.01 * k, 12 + k) for k in range(4)]
    model = repod.fit(SPEEDS, x, u=list(map(field, SPEEDS, x)), **QUICK)
    for speed, own in zip(SPEEDS, x):
        assert model.solve([speed])(own)[:, 0] == pytest.approx(field(speed, own), abs=2e-2)


@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize("period", [1, 2 * np.pi, 4 * np.pi, 360, 0.75, 2.0332443])
@pytest.mark.parametrize("count", [20, 32, 63, 100])
def test_a_period_is_right_or_is_asked_for(count, period, is_flat):
    for share in (np.arange(count), np.arange(count + 1), np.arange(count) + 0.5):
        for start in (0, -0.5):
            phase = share / count - 0.4 - SPEEDS[:, None] / 5
            u = 1 + np.exp(-((phase / 0.07) ** 2)) if is_flat else 2 + np.sin(2 * np.pi * phase)
            try:
                domain = read_arrays(u, True, x=(start + share / count) * period).domain
            except repod.InputError as error:
                assert is_flat and "the period may be" in str(error) and "domain=" in str(error)
            else:
                assert np.ptp(domain.bounds[0]) == pytest.approx(period, rel=1e-5)


@pytest.mark.parametrize(
    "order", [lambda lon: slice(None), np.argsort, lambda lon: slice(None, None, -1)]
)
@pytest.mark.parametrize("west, jump", [(170, 180), (-10, 0)])
def test_longitudes_may_wrap(west, jump, order, tmp_path):
    lon = (west + 20 * X + jump) % 360 - jump
    coords = {"speed": SPEEDS, "lon": lon, "time": T}
    dataset = xr.Dataset({"h": (("speed", "lon", "time"), stack(X, T))}, coords)
    repod.fit(dataset.isel(lon=order(lon)), **QUICK).save(tmp_path / "m.h5")
    depth = repod.load(tmp_path / "m.h5").solve([0.35])["h"]
    plain = repod.fit(SPEEDS, X, T, stack(X, T), **QUICK).solve([0.35])["u"]
    assert depth(lon[:, None], T) == pytest.approx(plain(X[:, None], T), rel=1e-4)
    assert depth.integral(t=0.0) == pytest.approx(20 * (3 + 0.35 / 2), rel=1e-3)
    assert depth.max(x=lon) == pytest.approx(plain.max(x=X), rel=1e-4)


def test_longitudes_may_wrap_in_three_axes():
    lon = (350 + 20 * X) % 360 - 180
    coords = {"speed": SPEEDS, "lon": lon, "lat": Y, "time": T}
    model = repod.fit(
        xr.Dataset({"h": (tuple(coords), stack(X, Y, T))}, coords), registration=False
    )
    found = model.solve([0.35])["h"](*np.ix_(lon, Y, T))
    assert found == pytest.approx(field(0.35, X, Y, T), abs=5e-3)


FACES = np.arange(13) / 12


@pytest.mark.parametrize(
    "dim, points, is_given",
    [
        ("x_face", FACES, True),
        ("xu", FACES[1:], True),
        ("edge", FACES[1:-1], True),
        ("x_stag", FACES, False),
        ("x_coarse", FACES[::3], True),
    ],
)
def test_a_staggered_field_is_resampled(dim, points, is_given):
    coords = {"speed": SPEEDS, "x": X, "t": T, **({dim: points} if is_given else {})}
    q = (("t", dim, "speed"), -stack(points, T).T)
    problem, _, runs = read(xr.Dataset({"q": q, "h": (("speed", "x", "t"), stack(X, T))}, coords))
    assert problem.fields == ("q", "h")
    assert runs.read(1) == pytest.approx(field(0.5, X, T)[..., None] * [-1, 1])
    assert problem.domain.bounds[0] == pytest.approx([0, 1])


def test_fields_on_a_c_grid_and_at_half_times_are_resampled():
    y_faces, halves = np.arange(8) / 7, (T[1:] + T[:-1]) / 2
    coords = dict(speed=SPEEDS, x=X, y=Y, time=T, x_u=FACES, y_v=y_faces, time_half=halves)
    grids = {"h": ("x", "y", "time"), "u": ("x_u", "y", "time_half"), "v": ("x", "y_v", "time")}
    fields = {k: (("speed", *dims), stack(*map(coords.get, dims))) for k, dims in grids.items()}
    problem, _, runs = read(xr.Dataset(fields, coords))
    assert problem.fields == ("h", "u", "v")
    assert runs.read(1) == pytest.approx(field(0.5, X, Y, T)[..., None] * [1, 1, 1])


def test_an_array_that_is_on_no_grid_is_named():
    coords, h = {"speed": SPEEDS, "x": X, "t": T}, (("speed", "x", "t"), stack(X, T))
    gauges = (("speed", "station", "t"), stack(X[:3], T))
    with pytest.warns(UserWarning, match="gauges is left out"):
        assert read(xr.Dataset({"h": h, "gauges": gauges}, coords))[0].fields == ("h",)
    with pytest.raises(repod.InputError, match="q is staggered, but its points along x"):
        read(xr.Dataset({"h": h, "q": (("speed", "x_u", "t"), stack(X, T))}, coords))


@pytest.mark.parametrize("axes", ["x", "xt", "xy", "xyt"])
def test_cells_with_no_data_answer_nan_in_every_dimension(axes, tmp_path):
    lines = {axis: {"x": X, "y": Y, "t": T}[axis] for axis in axes}
    u = stack(*lines.values())
    u[(slice(None), slice(4, 7), slice(2, 5))[: 2 + ("y" in axes)]] = np.nan
    options = {"registration": False} if len(axes) == 3 else QUICK
    repod.fit(SPEEDS, u=u, **lines, **options).save(tmp_path / "m.h5")
    model, points = repod.load(tmp_path / "m.h5"), np.ix_(*lines.values())
    for found in (
        model.solve(SPEEDS[:, None])(*points)[2, ..., 0],
        model.solve([0.3])["u"](*points),
    ):
        np.testing.assert_allclose(found, u[2], atol=2e-2)
    solution = model.solve([0.3])
    np.testing.assert_allclose(solution.to_xarray(**lines)["u"], u[2], atol=2e-2)
    start = u[2, ..., 0] if "t" in axes else u[2]
    volume = solution["u"].integral(**({"t": 0.0} if "t" in axes else {}))
    assert volume == pytest.approx(np.nansum(start) / start.size, rel=2e-3)


def test_peaks_and_arrivals_pass_over_cells_with_no_data():
    u = stack(X, T)
    u[:, 8:] = np.nan
    depth = repod.fit(SPEEDS, X, T, u, **QUICK).solve([0.3])["u"]
    assert depth.max() == pytest.approx(field(0.3, [8 / 12], [1]).item(), abs=2e-2)
    assert np.isnan(depth.max(x=X[[2, 10]])).tolist() == [False, True]
    assert np.isnan(depth.arrival(X[[2, 10]], 3.1)).tolist() == [False, True]
    assert np.isnan(depth.integral(x=(0.8, 0.9), t=0.5))
