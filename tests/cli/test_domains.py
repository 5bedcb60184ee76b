"""The files that query and plot write for lines, shapes and (x, y, t)."""

from pathlib import Path

import numpy as np
import pytest

from dolfinx_repod.cli import online
from tests.results import made_up

MU = [0.3, 0.4]


@pytest.fixture
def run(command, monkeypatch):
    def call(make, line, name="query"):
        monkeypatch.setattr(online, "load", lambda path: made_up.Model(make))
        return command(f"{name} model.h5 --mu 0.3 0.4 {line}")

    return call


@pytest.mark.parametrize(
    ("make", "axes"),
    [
        (made_up.line, {"x": [-0.5, 4.5]}),
        (made_up.shaped, {"x": [-2, 0, 2], "y": [0.75, 2.25]}),
        (made_up.plane, {"x": [-0.5, 4.5], "y": [2.5, 3.5, 4.5, 5.5], "t": [1.25]}),
    ],
)
def test_a_grid_has_a_count_for_each_axis(run, make, axes):
    counts = " ".join(str(len(line)) for line in axes.values())
    assert run(make, f"--grid {counts} -o out.npz").status == 0
    with np.load("out.npz") as found:
        assert list(found) == ["mu", *axes, "u", "error_estimate"]
        assert all(np.allclose(found[name], line) for name, line in axes.items())
        expected = make([MU])(*np.ix_(*axes.values()), outside="nan")
        np.testing.assert_allclose(found["u"], expected)
        assert np.isnan(found["u"]).any() == (make is made_up.shaped)
    run(make, f"--grid {counts} 2 -o out.npz").find_refused("a count for each axis")


def test_gauges_on_a_line_and_in_the_plane(run):
    assert run(made_up.line, "--gauges 1 2 -o g.csv").status == 0
    table = np.genfromtxt("g.csv", delimiter=",", names=True)
    assert np.allclose(table["energy"], made_up.line(MU)["energy"]([1, 2]))
    run(made_up.line, "--gauges 1 --times 3 -o g.csv").find_refused("it takes --gauges X...\n")
    assert run(made_up.plane, "--gauges 1 3 2 5 --times 2 -o g.csv").status == 0
    table = np.genfromtxt("g.csv", delimiter=",", names=True)
    points = [1, 1, 2, 2], [3, 3, 5, 5], [1, 1.5, 1, 1.5]
    assert np.allclose([table[axis] for axis in "xyt"], points)
    assert np.allclose(table["q"], made_up.plane(MU)["q"](*points))
    run(made_up.plane, "--gauges 1 3 2 -o g.csv").find_refused("pairs X Y")


def test_a_plane_goes_to_paraview_as_a_series(run):
    run(made_up.plane, "-o u.vtu").find_refused(".pvd")
    assert run(made_up.plane, "--times 2 -o u.pvd").status == 0
    assert sorted(path.name for path in Path().iterdir()) == ["u.pvd", "u_0000.vtu", "u_0001.vtu"]
