"""New meshes have about the cells asked for, and spend them on a front."""

import numpy as np
import pytest

from dolfinx_repod.fem import remeshing
from dolfinx_repod.numerics import dg, metric, triangle
from dolfinx_repod.numerics.mesh import Mesh


def distance(points):
    return points[..., 0] - 0.3 - 0.4 * points[..., 1]


def front(points):
    return np.tanh(distance(points) / 0.02)


def interpolation_error(mesh):
    local, weights = triangle.cell_rule(4)
    linear = dg.interpolate(front(mesh.positions(triangle.nodes(1))), 1)
    return mesh.areas @ np.abs(dg.at_local(linear, local) - front(mesh.positions(local))) @ weights


@pytest.mark.parametrize("cells", [450, 800])
@pytest.mark.parametrize("method, gain", [("gmsh", 8), ("bisection", 2)])
def test_cells_gather_on_a_front(method, gain, cells, monkeypatch):
    if method == "bisection":
        monkeypatch.setattr(remeshing, "can_stretch", lambda: False)
    elif not remeshing.can_stretch():
        pytest.skip("Gmsh is not installed")
    background = Mesh.uniform(48, 48)
    hessians = metric.absolute_hessian(background, front(background.points)[:, None])
    mesh = remeshing.remesh(background, hessians, cells).checked()
    assert len(mesh) == pytest.approx(cells, rel=0.15)
    # This band is a sixth of the square.
    assert np.mean(np.abs(distance(mesh.corners.mean(axis=1))) < 1 / 12) > 0.5
    count = round(np.sqrt(cells / 2))
    assert interpolation_error(mesh) < interpolation_error(Mesh.uniform(count, count)) / gain


@pytest.mark.skipif(not remeshing.can_stretch(), reason="Gmsh is not installed")
def test_the_same_metric_gives_the_same_mesh(monkeypatch):
    background = Mesh.uniform(24, 24)
    hessians = metric.absolute_hessian(background, front(background.points)[:, None])
    first = remeshing.remesh(background, hessians, 1500)
    monkeypatch.setenv("SHIFTS_THE_HEAP", "x" * 700)
    assert np.array_equal(remeshing.remesh(background, hessians, 1500).corners, first.corners)
