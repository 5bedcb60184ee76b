"""Pictures, read back pixel by pixel."""

import sys
from functools import partial

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.results.animation import animate
from tests.domain import meshes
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


@pytest.mark.parametrize(
    ("make", "extra"),
    [(made_up.ring, {}), (made_up.shaped, {}), (partial(made_up.plane, land=True), {"t": 1.2})],
)
def test_a_picture_fills_the_physical_domain_and_no_more(make, extra):
    solution, (figure, ax) = make(), pyplot.subplots()
    solution.plot("energy", ax=ax, cmap="gray", vmin=-10, vmax=40, **extra)
    figure.canvas.draw()
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    points = limits[:, 0] + np.ptp(limits, axis=1) * np.random.default_rng(0).random((400, 2))
    column, row = ax.transData.transform(points).astype(int).T
    shown = np.asarray(figure.canvas.buffer_rgba())[::-1][row, column, 0] / 255 * 50 - 10
    expected = np.nan_to_num(solution["energy"](*points.T, outside="nan", **extra), nan=40)
    assert np.mean(np.abs(shown - expected) < 0.7) > 0.9
    assert (ax.get_aspect() == 1) == (make is not made_up.ring)


def test_a_line_and_a_profile_are_curves():
    for solution, extra in [(made_up.line(), {}), (made_up.ring(), {"t": 3.3})]:
        x, values = solution.plot("q", **extra).axes[0].lines[0].get_data()
        assert np.allclose(x[[0, -1]], [-3, 7]) and (np.diff(x) > -1e-9).all()
        assert np.allclose(values[4::9], solution["q"](x[4::9], **extra))


def test_a_plane_is_animated_in_frames(tmp_path):
    animate(made_up.plane(), tmp_path / "u.gif", "h", frames=2)
    with pytest.importorskip("PIL.Image").open(tmp_path / "u.gif") as gif:
        first = np.asarray(gif.convert("RGB"), dtype=int)
        gif.seek(1)
        assert np.mean(np.abs(np.asarray(gif.convert("RGB")) - first).max(axis=-1) > 20) > 0.05


def test_a_surface_in_space_is_drawn_in_its_colours():
    mesh = meshes.dome(4)
    runs = np.outer([1, 2, 3], mesh.points[:, 0])
    solution = repod.fit([1, 2, 3], u=runs, mesh=mesh, registration=False).solve([1.5])
    [faces] = solution.plot(mesh=True, vmin=-2).axes[0].collections
    centres = mesh.points[mesh.simplices.corners, 0].mean(axis=1)
    assert faces.get_array().data == pytest.approx(1.5 * centres, abs=1e-6)
    assert faces.get_clim()[0] == -2
