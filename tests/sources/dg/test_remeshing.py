"""New meshes have about the cells asked for, and spend them on a front."""

import numpy as np
import pytest

from dolfinx_repod.sources.dg import remeshing
from dolfinx_repod.spaces.triangles import dg_fields, metric, triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh

from ...spaces.domains import assert_follows, line, square


def remesh(background, hessians, cells, longest=0.25, thinnest=metric.SHORTEST, domain=None):
    return remeshing.remesh(background, hessians, cells, longest, thinnest, domain or square())


@pytest.fixture
def repeat(monkeypatch):
    """Makes Gmsh's last mesh again, in a process whose heap is shifted."""
    stretch, calls = remeshing._fill_square, []
    monkeypatch.setattr(
        remeshing, "_fill_square", lambda *call: calls.append(call) or stretch(*call)
    )

    def repeat():
        monkeypatch.setenv("SHIFTS_THE_HEAP", "x" * 700)
        return stretch(*calls[-1])

    return repeat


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
    mesh = remesh(background, hessians, cells).validate()
    assert len(mesh) == pytest.approx(cells, rel=0.15)
    # This band is a sixth of the square.
    assert np.mean(np.abs(distance(mesh.corners.mean(axis=1))) < 1 / 12) > 0.5
    count = round(np.sqrt(cells / 2))
    assert interpolation_error(mesh) < interpolation_error(Mesh.uniform(count, count)) / gain


@pytest.mark.skipif(not remeshing.can_stretch(), reason="Gmsh is not installed")
def test_the_same_metric_gives_the_same_mesh(repeat):
    background = Mesh.uniform(24, 24)
    hessians = metric.recover_hessian(background, front(background.points)[:, None])
    first = remesh(background, hessians, 1500)
    assert np.array_equal(repeat().corners, first.corners)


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
    bisected = remesh(background, hessians, 120)
    (tmp_path / "mesher.py").write_text(program)
    monkeypatch.setattr(remeshing, "can_stretch", lambda: True)
    monkeypatch.setattr(remeshing, "_MESHER", tmp_path / "mesher.py")
    monkeypatch.setattr(remeshing, "_SECONDS", seconds)
    monkeypatch.setattr(remeshing, "_SECONDS_PER_CELL", 0)
    with pytest.warns(UserWarning, match=f"{cause}.*bisected"):
        mesh = remesh(background, hessians, 120)
    assert np.array_equal(mesh.corners, bisected.corners)


@pytest.mark.parametrize(
    "domain",
    [square((0,)), square((0, 1), ((0.1, 0.7), (np.pi / 7,)))],
)
@pytest.mark.parametrize("method", ["gmsh", "bisection"])
def test_a_new_mesh_follows_its_domain(method, domain, monkeypatch, recwarn, repeat):
    if method == "bisection":
        monkeypatch.setattr(remeshing, "can_stretch", lambda: False)
    elif not remeshing.can_stretch():
        pytest.skip("Gmsh is not installed")

    def wave(points):
        return np.sin(2 * np.pi * (points[..., 0] - points[..., 1] - 0.2))

    background = Mesh.uniform(40, 40, domain)
    hessians = metric.recover_hessian(background, np.tanh(wave(background.points) / 0.15)[:, None])
    mesh = remesh(background, hessians, 800, domain=domain)
    assert_follows(mesh, domain)
    assert not recwarn and len(mesh) == pytest.approx(800, rel=0.15)
    # This band is a quarter of the square. Unstretched cells are about as wide as it is.
    share = 0.5 if method == "gmsh" else 0.3
    assert np.mean(np.abs(wave(mesh.corners.mean(axis=1))) < np.sin(np.pi / 8)) > share
    if len(domain.periodic) == 2:
        again = repeat() if method == "gmsh" else remesh(background, hessians, 800, domain=domain)
        assert np.array_equal(again.corners, mesh.corners)


def grade(domain, curvature, *sizes):
    background = Mesh.uniform(2000, 1, domain)
    hessians = curvature(background.points[:, 0])[:, None, None] * np.diag([1.0, 0.0])
    mesh = remesh(background, hessians, *sizes, domain=domain)
    assert_follows(mesh, domain)
    return np.unique(mesh.points[:, 0])


def test_columns_equidistribute():
    # The density of columns is (1 + 3x), so their count up to x is in proportion to x + 3x²/2.
    x = grade(line(), lambda x: (1 + 3 * x) ** 2.5, 100)
    assert x + 1.5 * x**2 == pytest.approx(np.linspace(0, 2.5, 51), abs=1e-5)


@pytest.mark.parametrize("domain", [line(), line((0,)), line(seams=(0.4,))])
def test_columns_are_graded_around_a_shock(domain):
    x = grade(domain, lambda x: 1e8 * (np.abs(x - 0.02) < 0.002), 100, 0.1, 1e-3)
    widths = np.diff(x)
    assert len(widths) == 50 and widths.max() < 0.11
    assert widths[np.searchsorted(x, 0.02) - 1] == pytest.approx(1e-3, rel=0.05)
    ratios = np.diff(np.log(np.append(widths, widths[: len(domain.periodic)])))
    assert np.exp(np.abs(ratios).max()) < (1.4 if any(domain.seams) else 1.301)


@pytest.mark.parametrize("sizes, columns", [((4, 0.1), 10), ((200, 0.25, 0.05), 100)])
def test_bounds_that_conflict_give_even_columns(sizes, columns):
    x = grade(line(), lambda x: x**2, *sizes)
    assert x == pytest.approx(np.linspace(0, 1, columns + 1), abs=1e-4)
