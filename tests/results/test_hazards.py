"""Maps, chances and discharges of a made-up flood, whose exact values are known."""

from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.io.meshes import read_runs
from tests.domain import meshes
from tests.results import made_up

CORNER, T = np.array([500_000.0, 4_800_000.0]), np.linspace(0, 100, 11)


def rise(points, t, peak):
    """Linear between the frames: from dry to `peak` times the slope at t = 40, and back by 100."""
    return peak * (1 + (points[..., 0] - CORNER[0]) / 100) * np.interp(t, [0, 40, 100], [0, 1, 0])


@cache
def fit_flood():
    """On a square of 100 m in UTM, less its north-eastern quarter. q is (2, -1) times h."""
    points, cells = meshes.quadrilaterals(4, 4)
    used, cells = np.unique(cells[points[cells].mean(axis=1).min(axis=1) < 0.5], False, True)
    mesh = repod.Mesh(CORNER + 100 * points[used], cells.reshape(-1, 4), crs="EPSG:32632")
    u = [rise(mesh.points[:, None], T, peak)[..., None] * [1, 2, -1] for peak in (1, 2, 3)]
    names = {"fields": ["h", "q_x", "q_y"], "parameters": ["peak"]}
    return repod.fit([1, 2, 3], u=u, mesh=mesh, t=T, registration=False, **names)


def read_raster(path):
    """The values, the centres (rows, columns, 2), and the reference system."""
    with pytest.importorskip("rasterio").open(path) as file:
        rows, columns = np.indices(file.shape)
        centres = np.stack(file.xy(rows.ravel(), columns.ravel()), -1).reshape(*file.shape, 2)
        return file.read(1), centres, file.crs


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({}, lambda top: top),
        ({"of": 70}, lambda top: top / 2),
        ({"level": 2.5}, lambda top: np.where(top > 2.5, top, np.nan)),
        ({"of": "arrival", "level": 2.5}, lambda top: np.where(top > 2.5, 100 / top, np.nan)),
        ({"of": "arrival", "level": -1}, lambda top: 0 * top),
        ({"of": "duration", "level": 2.5}, lambda top: 100 * (1 - 2.5 / top).clip(0)),
    ],
)
def test_a_map_has_its_values_in_their_places(options, exact, tmp_path):
    h = fit_flood().solve([1.5])["h"]
    h.write(tmp_path / "h.tif", cell=10, **options)
    values, centres, crs = read_raster(tmp_path / "h.tif")
    tops = np.where((centres - CORNER).min(axis=2) < 50, rise(centres, 40, 1.5), np.nan)
    assert crs.to_epsg() == 32632 and centres[0, 0] == pytest.approx(CORNER + [5, 95], abs=1e-6)
    np.testing.assert_allclose(values, exact(tops), atol=1e-3)
    h.write(tmp_path / "h.nc", **options)
    runs = read_runs([tmp_path / "h.nc"])
    assert runs.mesh.crs == "EPSG:32632"
    np.testing.assert_allclose(runs.u[0][:, 0], exact(rise(runs.mesh.points, 40, 1.5)), atol=1e-3)


def test_exceedance_is_the_share_of_the_solved_rows(tmp_path):
    peaks = np.r_[np.linspace(1.01, 2.99, 100), 9.0]
    h = fit_flood().solve(peaks[:, None], on_failure="mark")["h"]
    x, y = CORNER[0] + np.array([0, 100]), CORNER[1]
    assert h.exceedance([[2.0], [5.0]], x, y) == pytest.approx(np.array([[0.5, 1], [0, 0.25]]))
    h.write(tmp_path / "p.tif", of="exceedance", level=3, cell=50, crs="2154")
    values, _, crs = read_raster(tmp_path / "p.tif")
    np.testing.assert_allclose(values, [[0.3, np.nan], [0.3, 0.64]])
    assert crs.to_epsg() == 2154


def test_a_discharge_is_positive_downstream_and_stops_at_the_banks():
    solution = fit_flood().solve([2.0])
    section = CORNER + [[75, 120], [75, -20]]  # from the north, the left bank of a flow eastwards
    assert solution.discharge(section, 40) == pytest.approx(50 * 2 * 3.5, rel=2e-3)
    assert solution.discharge(section, of=("q_y", "h")) == pytest.approx(
        -50 * rise(section[0], T, 2), rel=2e-3, abs=1e-4
    )
    loop = CORNER + [[10, 10], [10, 40], [90, 40], [90, 10], [10, 10]]
    assert solution.discharge(loop, 40) == pytest.approx(80 * 30 * 2 * 2 / 100, rel=1e-4)


def test_a_grid_has_the_same_maps(tmp_path):
    energy = made_up.plane(land=True)["energy"]
    energy.write(tmp_path / "e.tif", cell=1)
    values, centres, crs = read_raster(tmp_path / "e.tif")
    assert crs is None and np.isfinite(values).any()
    np.testing.assert_allclose(values, energy.max(*centres.transpose(2, 0, 1)), rtol=1e-6)
    x, y = centres[np.isfinite(values)][::5].T
    series = energy(x, y, np.linspace(1, 1.5, 2001)[:, None])
    level = series.mean(axis=0)
    assert energy.duration(x, y, level) == pytest.approx((series > level).mean(0) / 2, abs=5e-3)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("h.png", {}, "a map is a .tif"),
        ("h.tif", {"of": "peak"}, "max, min, arrival"),
        ("h.tif", {"of": "arrival"}, "needs level"),
        ("h.tif", {"of": 101}, "outside the domain"),
        ("h.tif", {"cell": 1e-3}, "100,000 by 100,000"),
        ("h.tif", {"crs": "EPSG:0"}, "reference system"),
        ("h.nc", {"cell": 5}, "is for a .tif"),
    ],
)
def test_mistakes_are_named_and_write_nothing(path, options, message, tmp_path):
    pytest.importorskip("rasterio")
    with pytest.raises(repod.InputError, match=message):
        fit_flood().solve([2.0])["h"].write(tmp_path / path, **options)
    assert not list(tmp_path.iterdir())
