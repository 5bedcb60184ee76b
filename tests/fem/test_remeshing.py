"""New meshes have about the cells asked for, and spend them on a front."""

import numpy as np
import pytest

from dolfinx_repod.fem import remeshing
from dolfinx_repod.geometry import dg_fields, metric, triangle
from dolfinx_repod.geometry.mesh import Mesh


def distance(points):
    return points[..., 0] - 0.3 - 0.4 * points[..., 1]


def front(points):
    return np.tanh(distance(points) / 0.02)


def interpolation_error(mesh):
    local, weights = triangle.cell_rule(4)
    linear = dg_fields.interpolate(front(mesh.positions(triangle.nodes(1))), 1)
    return (
        mesh.areas
        @ np.abs(dg_fields.evaluate_local(linear, local) - front(mesh.positions(local)))
        @ weights
    )


@pytest.mark.parametrize("cells", [450, 800])
@pytest.mark.parametrize("method, gain", [("gmsh", 8), ("bisection", 2)])
def test_cells_gather_on_a_front(method, gain, cells, monkeypatch):
    if method == "bisection":
        monkeypatch.setattr(remeshing, "can_stretch", lambda: False)
    elif not remeshing.can_stretch():
        pytest.skip("Gmsh is not installed")
    background = Mesh.uniform(48, 48)
    hessians = metric.recover_hessian(background, front(background.points)[:, None])
    mesh = remeshing.remesh(background, hessians, cells).validate()
    assert len(mesh) == pytest.approx(cells, rel=0.15)
    # This band is a sixth of the square.
    assert np.mean(np.abs(distance(mesh.corners.mean(axis=1))) < 1 / 12) > 0.5
    count = round(np.sqrt(cells / 2))
    assert interpolation_error(mesh) < interpolation_error(Mesh.uniform(count, count)) / gain


@pytest.mark.skipif(not remeshing.can_stretch(), reason="Gmsh is not installed")
def test_the_same_metric_gives_the_same_mesh(monkeypatch):
    background = Mesh.uniform(24, 24)
    hessians = metric.recover_hessian(background, front(background.points)[:, None])
    first = remeshing.remesh(background, hessians, 1500)
    monkeypatch.setenv("SHIFTS_THE_HEAP", "x" * 700)
    assert np.array_equal(remeshing.remesh(background, hessians, 1500).corners, first.corners)


@pytest.mark.parametrize(
    "program, seconds, cause",
    [
        ("import time; time.sleep(600)", 0.1, "did not finish"),
        ("raise SystemExit('no memory')", 60, "no memory"),
        ("pass", 60, "no valid mesh"),
    ],
)
def test_bisection_takes_over_from_gmsh(program, seconds, cause, tmp_path, monkeypatch):
    background = Mesh.uniform(12, 12)
    hessians = metric.recover_hessian(background, front(background.points)[:, None])
    monkeypatch.setattr(remeshing, "can_stretch", lambda: False)
    bisected = remeshing.remesh(background, hessians, 120)
    (tmp_path / "mesher.py").write_text(program)
    monkeypatch.setattr(remeshing, "can_stretch", lambda: True)
    monkeypatch.setattr(remeshing, "_MESHER", tmp_path / "mesher.py")
    monkeypatch.setattr(remeshing, "_SECONDS", seconds)
    monkeypatch.setattr(remeshing, "_SECONDS_PER_CELL", 0)
    with pytest.warns(UserWarning, match=f"{cause}.*bisected"):
        mesh = remeshing.remesh(background, hessians, 120)
    assert np.array_equal(mesh.corners, bisected.corners)
