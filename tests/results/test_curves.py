"""Profiles, gauge series and envelopes, read back from their figures."""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.results import made_up

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")
BATCH = [[0.8, 0.5], [0.1, 0.9], [0.4, 0.2], [0.5, 0.5]]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("make", "place", "axis", "label"),
    [
        (made_up.solution, {"t": 3.5}, "x", "t = 3.5"),
        (made_up.ring, {"x": 21}, "t", "x = 21"),
        (made_up.shaped, {"y": 0.5}, "x", "y = 0.5"),
        (made_up.plane, {"x": 1, "y": 3}, "t", "x = 1, y = 3"),
        (made_up.plane, {"x": 1, "t": 1.2}, "y", "x = 1, t = 1.2"),
        (made_up.line, {}, "x", None),
    ],
)
def test_a_curve_runs_along_the_axis_that_is_left_out(make, place, axis, label):
    q = make()["q"]
    [ax] = q.plot(**place).axes
    along, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, q(**place, **{axis: along}, outside="nan"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (axis, "q") and not ax.collections
    assert ax.get_legend_handles_labels()[1] == ([label] if label else [])


def test_a_batch_is_the_median_and_band_of_its_solved_rows():
    q, (figure, ax) = made_up.solution(BATCH, ok=[True, False, True, True])["q"], pyplot.subplots()
    assert q.plot([0, 1], ax=ax, band=1, linestyle=":") is figure
    for x, line, band in zip([0, 1], ax.lines, ax.collections, strict=True):
        t, median = line.get_data()
        low, middle, high = np.sort(q(x, t)[[0, 2, 3]], axis=0)
        rim = band.get_paths()[0].vertices
        assert np.allclose(median, middle) and line.get_linestyle() == ":"
        assert np.allclose(np.unique(rim[rim[:, 0] == t[400], 1]), [low[400], high[400]])


@pytest.mark.parametrize("make", [made_up.solution, made_up.shaped])
def test_an_envelope_is_the_peaks_all_along(make):
    q = make(BATCH[:2])["q"]
    (x, highest), (_, lowest) = (line.get_data() for line in q.plot_envelope().axes[0].lines)
    assert np.allclose(highest[::40], q.max(x[::40]).mean(axis=0)) and np.ptp(x) > 4
    assert np.allclose(lowest[::40], q.min(x[::40]).mean(axis=0))


def test_a_planes_envelope_follows_a_line_or_a_path():
    h = made_up.plane(land=True)["h"]
    y, highest = h.plot_envelope(-1.0).axes[0].lines[0].get_data()
    np.testing.assert_allclose(highest, h.max(-1.0, y))
    assert np.isnan(highest[y < 2.9]).all() and np.isfinite(highest[y > 3.1]).all()
    path = [0, 3, 3], [2, 6, 5]
    distance, lowest = h.plot_envelope(*path).axes[0].lines[1].get_data()
    assert np.allclose(distance, [0, 5, 6]) and np.allclose(lowest, h.min(*path))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h: h.plot(), r"leave out just one of \(x, t\)"),
        (lambda h: h.plot(1, 3), "leave out just one"),
        (lambda h: h.plot(t=9), "t=9 is outside"),
        (lambda h: h.plot(np.linspace(0, 1, 50)), "1 to 20 curves, not 50"),
        (lambda h: h.plot(1, band=90), "band can be at most 1"),
        (lambda h: h.plot_envelope(1), "a row of stations"),
        (lambda h: h.plot_envelope(y=3), "leave out y"),
        (lambda h: made_up.line()["h"].plot_envelope(), "no envelope"),
        (lambda h: made_up.plane()["h"].plot_envelope(), "follows a line"),
        (lambda h: made_up.plane()["h"].plot([0, 1], [2, 3, 4]), "must broadcast"),
        (lambda h: made_up.solution(ok=[False])["h"].plot(1), "no row was solved"),
    ],
)
def test_mistakes_are_named_and_open_no_figure(call, message):
    with pytest.raises(repod.InputError, match=message):
        call(made_up.solution()["h"])
    assert not pyplot.get_fignums()
