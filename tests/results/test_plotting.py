"""Pictures, read back pixel by pixel."""

import sys

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.results.animation import animate
from tests.models import burgers_model
from tests.results import made_up

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def drawn(solution, x, t, **options):
    """The values that a grey picture shows at some points."""
    figure, ax = pyplot.subplots()
    assert solution.plot("u", ax=ax, cmap="gray", vmin=0, vmax=3, **options) is figure
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, 0]
    column, row = ax.transData.transform(np.c_[x, t]).astype(int).T
    return pixels[row, column] / 255 * 3


def test_the_picture_shows_a_sharp_shock_where_it_belongs():
    mu, x, t = [1.3, 0.35], np.linspace(0.02, 0.98, 400), np.full(400, 0.3)
    solution, truth = burgers_model().solve(mu), exact.burgers(mu, x, t)[:, 0]
    # The mesh differs between machines, and with it the shock's width: about 1% of the domain.
    assert (np.abs(drawn(solution, x, t) - truth) > 0.1).sum() <= 10
    assert (np.abs(drawn(solution, x, t, reference=True) - truth) > 0.1).sum() > 20


def test_each_field_gets_a_panel_in_physical_units():
    figure = made_up.solution(axis="y").plot(mesh=True)
    first, second, *bars = figure.axes
    assert [bar.get_ylabel() for bar in bars] == ["h", "q"]
    assert (second.get_xlim(), second.get_ylim(), second.get_ylabel()) == ((-3, 7), (2, 6), "y")
    assert len(first.collections[1].get_segments()) == 40


def test_an_animation_has_its_frames_and_the_front_moves(tmp_path):
    image = pytest.importorskip("PIL.Image")
    animate(burgers_model().solve([1.0, 0.25]), tmp_path / "u.gif", frames=5)
    fronts = []
    with image.open(tmp_path / "u.gif") as gif:
        assert gif.n_frames == 5
        for frame in (1, 2):
            gif.seek(frame)
            red, _, blue = np.asarray(gif.convert("RGB"), dtype=int).T
            curve = (blue - red > 60).sum(axis=1)
            left, right = np.flatnonzero(curve)[[0, -1]]
            fronts.append((curve.argmax() - left) / (right - left))
    x = np.linspace(0, 1, 500)
    jumps = np.diff(exact.burgers([1.0, 0.25], x, np.array([[0.2], [0.4]]))[..., 0])
    assert np.allclose(fronts, x[jumps.argmin(axis=1)], atol=0.03)


def test_mistakes_are_named(tmp_path, monkeypatch):
    solution = made_up.solution()
    for call, message in [
        (lambda: solution.plot("depth"), "there is no field 'depth'"),
        (lambda: solution.plot(ax=pyplot.gca()), "name one of h, q"),
        (lambda: made_up.solution([[0, 0], [1, 1]]).plot(), "takes one solution"),
        (lambda: animate(solution, tmp_path / "u.mp4"), "must end in .gif"),
        (lambda: animate(solution, tmp_path / "u.gif", frames=1), "frames must be"),
        (lambda: animate(made_up.solution(axis="y"), tmp_path / "u.gif"), "steady"),
    ]:
        with pytest.raises(repod.InputError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModuleNotFoundError, match="pip install matplotlib"):
        solution.plot()
