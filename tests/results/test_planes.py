"""Solutions in (x, y, t), against brute force and differences."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.results import comparison
from tests.results import made_up
from tests.results.made_up import centres, first_crossing

BATCH = [[0.3, 0.4], [0.1, 0.2]]
X, Y, T = np.array([-2.0, 1.5, 16.0]), np.array([3.4, 4.1, 4.9]), np.linspace(1, 1.5, 1000)


def test_a_tensor_grid_in_any_layout_has_the_values_of_its_points():
    solution = made_up.plane(BATCH)
    x, y, t = np.meshgrid(np.linspace(9, -3, 40), centres(2, 6, 30), np.linspace(1, 1.5, 8))
    values, some = solution(x, y, t), (slice(None, None, 7),) * 3
    scattered = [z[some].ravel()[::2] for z in (x, y, t)]
    expected = values[(slice(None), *some)].reshape(2, -1, 2)[:, ::2]
    assert np.allclose(solution(*scattered), expected, atol=5e-3)
    for same in (solution(x[:1], y[:, :1], t=t[0, 0]), solution(t=t, x=x, y=y)):
        assert np.array_equal(same, values)
    h, q = values[1].transpose(3, 0, 1, 2)
    expected = made_up.energy((h + 5, q), (x + 3) % 10 - 3, t, BATCH[1])
    assert np.allclose(solution["energy"](x, y, t)[1], expected)


def test_gauges_and_maps_match_dense_series():
    energy = made_up.plane(BATCH)["energy"]
    series = energy(X[:, None, None], Y[:, None], T)
    assert np.allclose(energy.max(X[:, None], Y), series.max(axis=-1), atol=2e-4)
    assert np.allclose(energy.min(X, y=Y), series.min(axis=-1).diagonal(0, 1, 2), atol=2e-4)
    levels = series[0].mean(axis=-1) + np.array([0, 99])[:, None, None]
    expected = [
        [first_crossing(T, *pair) for pair in zip(row.reshape(9, -1), own.ravel())]
        for row in series
        for own in levels
    ]
    found = energy.arrival(X[:, None], Y, levels)
    np.testing.assert_allclose(found.reshape(4, 9), expected, atol=6e-4)
    assert np.isfinite(found[0, 0]).all() and (energy.max() >= series.max(axis=(1, 2, 3))).all()


def test_integrals_match_sampling():
    q = made_up.plane()["q"]
    x, y, t = centres(4, 21, 60), centres(2, 6, 40), centres(1.1, 1.4, 12)
    assert q.integral(1.5, 4.1) == pytest.approx(
        0.5 * q(1.5, 4.1, centres(1, 1.5, 1000)).mean(), abs=1e-4
    )
    frame = 68 * q(x[:, None], y, 1.1).mean()
    assert q.integral(x=(4, 21), t=1.1) == pytest.approx(frame, rel=2e-3)
    whole = 68 * 0.3 * q(*np.ix_(x, y, t)).mean()
    assert q.integral((4, 21), None, (1.1, 1.4)) == pytest.approx(whole, abs=2e-3 * abs(frame))


def test_land_is_nan_and_adds_nothing(monkeypatch):
    monkeypatch.setattr(comparison, "_FINE_POINTS", 987)
    solution, water = made_up.plane(land=True), made_up.plane()
    energy, x = solution["energy"], np.array([-1.0, 0.0])
    for values in (
        energy(x, 2.5, 1.2),
        energy.max(x, 2.5),
        energy.arrival(x, 2.5, energy(0.0, 2.5, 1.2)),
        energy.jacobian(x, 2.5, 1.2)[:, 0],
        np.array([energy.integral(place, 2.5) for place in x]),
    ):
        assert np.isnan(values).tolist() == [True, False]
    expected = water["energy"].integral(t=1.2) - water["energy"].integral((-3, -0.5), (2, 3), 1.2)
    assert energy.integral(t=1.2) == pytest.approx(expected, rel=1e-2)
    assert repod.error(solution, lambda x, y, t: 2 * solution(x, y, t)) == pytest.approx(0.5)


def test_the_nodes_carry_the_vector():
    solution, some = made_up.plane(land=True), (slice(1, -1, 3),) * 3
    expected = solution(*solution.nodes[some].transpose(3, 0, 1, 2))
    np.testing.assert_allclose(solution.vector[some], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s(1.0, 3.0), "t is missing"),
        (lambda s: s(1.0, 3.0, 2.0), "t=2 is outside"),
        (lambda s: s["h"].max(1.0), r"a gauge's place is \(x, y\)"),
        (lambda s: s["h"].arrival(1.0, 3.0), r"arrival takes \(x, y, level\)"),
        (lambda s: s["h"].force("top"), "steady law"),
        (lambda s: s.to_dolfinx(), "needs triangles"),
        (lambda s: s.plot(mesh=True), "show triangles"),
        (lambda s: s.write("u.vtu"), "must end in .pvd"),
    ],
)
def test_mistakes_are_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(repod.InputError, match=message):
        call(made_up.plane())


@pytest.mark.parametrize(
    ("method", "values"),
    [
        *((name, dict(x=1.0, y=3.0, t=1.2)) for name in ("__call__", "jacobian")),
        *((name, dict(x=1.0, y=3.0)) for name in ("max", "min", "peak_time", "integral")),
        ("arrival", dict(x=1.0, y=3.0, level=None)),
    ],
)
def test_coordinates_come_in_order_or_by_name(method, values):
    h = made_up.plane()["h"]
    values = {name: value or h(1.0, 3.0, 1.2) for name, value in values.items()}
    call, pairs = getattr(h, method), list(values.items())
    in_order = call(*values.values())
    assert np.isfinite(in_order).all()
    for count in range(len(pairs)):
        found = call(*(value for _, value in pairs[:count]), **dict(pairs[count:]))
        np.testing.assert_array_equal(found, in_order)
    for mistake in "xz":
        with pytest.raises(repod.InputError, match=rf"the call has \(.*, {mistake}\)"):
            call(*values.values(), **{mistake: 1.0})
