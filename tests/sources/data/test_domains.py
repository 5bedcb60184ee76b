"""Fits on a ring, on a line and in (x, y, t), against the formulas that made the data."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.pixels import cell_centres
from dolfinx_repod.sources.data.dataset import read_dataset_for_law
from dolfinx_repod.sources.data.frames import Frames
from dolfinx_repod.sources.data.ranges import infer_period

X = cell_centres(200)


def pulse(speed, x, t, width=0.2):
    """Means over cells as wide as those of X."""
    distance = np.abs((x - 0.3 - speed * t + 0.5) % 1 - 0.5)
    return np.clip((width / 2 - distance) * len(X) + 0.5, 0, 1)


def miss(found, truth):
    return np.abs(found - truth).sum() / np.abs(truth).sum()


def test_a_pulse_that_goes_round_up_to_three_times():
    speeds, t = np.linspace(1, 3, 9), np.linspace(0, 1, 41)
    model = repod.fit(speeds, X, t, [pulse(c, X[:, None], t) for c in speeds], periodic=True)
    for speed in (1, 1.11, 2, 2.63, 3):
        found = model.solve([speed])(X[:, None] + 2, t)[..., 0]
        assert miss(found, pulse(speed, X[:, None], t)) < 1e-2


@pytest.mark.parametrize("x", [X, np.linspace(0, 1, 201)], ids=["centres", "both ends"])
def test_frames_follow_fronts_through_the_join(x):
    def waves(x, t):
        return pulse(0.9, x - 0.45, t, 0.15) + 2 * pulse(0.7, x, t, 0.1)

    t = np.linspace(0, 1, 11)
    frames = Frames.of([x, t], waves(x[:, None], t)[..., None], np.ones(1), (0,))
    points = np.random.default_rng(0).random((20000, 2)) * [3, 1] - [1, 0]
    # Blending the frames in place would miss by a half.
    assert miss(frames(points)[:, 0], waves(*points.T)) < 0.03


@pytest.mark.parametrize(
    ("line", "ends_agree", "period"),
    [
        (X, False, (0, 1)),
        (np.arange(64) / 64, False, (0, 1)),
        (np.arange(50) / 25 - 1, True, (-1, 1)),
        (np.linspace(0, 1, 65), True, (0, 1)),
        (np.linspace(0, 2 * np.pi, 64), True, (0, 2 * np.pi)),
        (np.linspace(0, 2 * np.pi, 64, endpoint=False), False, (0, 2 * np.pi)),
    ],
)
def test_the_period_is_found_with_or_without_its_last_point(line, ends_agree, period):
    assert infer_period(line, ends_agree) == pytest.approx(period, abs=1e-5)


@pytest.mark.parametrize("periodic", ["t", ["x", "y"], 1, "yes"])
def test_only_axes_in_space_are_periodic(periodic):
    with pytest.raises(repod.InputError, match=r"periodic is True or names axes in space \(x\)"):
        repod.fit([1, 2, 3], X, X, np.ones((3, 200, 200)), periodic=periodic)


def test_a_steady_front_crosses_the_join_of_y():
    def band(place, x, y):
        return 2 + np.tanh(4 * np.cos(2 * np.pi * (y - place - 0.3 * x)))

    places, x, y = np.linspace(0, 0.2, 5), cell_centres(16), np.arange(64) / 64
    u = [band(place, x[:, None], y) for place in places]
    model = repod.fit(places, x, y=y, u=u, periodic="y", max_cells=800)
    assert miss(model.solve([0.13])(x[:, None], y - 1)[..., 0], band(0.13, x[:, None], y)) < 5e-3


def test_a_profile_keeps_its_moving_jump_sharp():
    def profile(place, x):
        left = np.clip((place - x) * len(X) + 0.5, 0, 1)
        return np.stack([1 + place * x + left * (1 + x), 2 - left], axis=-1)

    places, x = np.linspace(0.3, 0.7, 7), np.linspace(0, 1, 1001)
    model = repod.fit(places, X, u=[profile(place, X) for place in places])
    assert model.domain.tolist() == [[0, 1]]
    errors = np.abs(model.solve([0.47])(x) - profile(0.47, x))
    assert errors[np.abs(x - 0.47).round(9) > 2 / len(X)].max() < 0.03 and errors.mean() < 3e-3


def ripple(speed, x, y, t):
    """A front that moves along x, on a ring in y."""
    return 2 + np.tanh((0.3 + speed * t + 0.05 * np.cos(2 * np.pi * y) - x) / 0.06)


@pytest.fixture(scope="module")
def plane():
    x, y, t = cell_centres(32), np.linspace(0, 1, 13), np.linspace(0, 1, 15)
    speeds = np.linspace(0.1, 0.4, 5)
    u = np.array([ripple(speed, *np.ix_(x, y, t)) for speed in speeds])
    return {"mu": speeds, "x": x, "y": y, "t": t, "u": u}


@pytest.mark.filterwarnings("error::dolfinx_repod.AccuracyWarning")
def test_two_dimensions_with_land_and_a_ring(plane):
    land = np.zeros(plane["u"].shape, dtype=bool)
    land[:, 28:, 4:7] = True
    model = repod.fit(**{**plane, "u": np.ma.array(plane["u"], mask=land)}, periodic="y")
    points = np.ix_(plane["x"][:28], plane["y"] + 0.04, plane["t"])
    solution = model.solve([0.29])
    assert miss(solution(*points)[..., 0], ripple(0.29, *points)) < 3e-3
    assert np.isnan(solution(0.95, 0.42, 0.5)).all()


@pytest.mark.parametrize(("speed", "factor"), [(0.37, 1), (0.175, 1.3)], ids=["label", "units"])
def test_a_stray_run_in_two_dimensions_is_named(plane, speed, factor):
    u = plane["u"].copy()
    u[1] = factor * ripple(speed, *np.ix_(*(plane[axis] for axis in "xyt")))
    with pytest.warns(repod.AccuracyWarning) as caught:
        repod.fit(**{**plane, "u": u})
    named = [str(warning.message) for warning in caught if "fits none" in str(warning.message)]
    assert len(named) == 1 and named[0].startswith("snapshot 1 ")


def test_two_dimensions_say_what_falls_short(plane):
    u = plane["u"] * np.array([1, 1, 1, 1.5, 1])[:, None, None, None]
    with pytest.warns(repod.AccuracyWarning) as caught:
        repod.fit(**{**plane, "u": u}, registration=False, degree=1, tolerance=1e-3)
    said = "\n".join(str(warning.message) for warning in caught)
    assert "degree has no effect" in said and "above the tolerance" in said
    assert "explains little" in said


def train(law, snapshots):
    from tests.models import ALONE

    return repod.train(law, snapshots=snapshots, max_cells=400, **ALONE)


def test_a_law_on_a_ring_is_projected_on_data():
    pytest.importorskip("dolfinx")
    import ufl

    law = repod.Law(
        fields=["u"],
        x=(0, 1),
        t=(0, 1),
        parameters={"c": (1, 2)},
        flux=lambda u, x, t, mu: [mu.c * u[0]],
        initial=lambda x, mu: [2 + ufl.sin(2 * np.pi * x)],
        left="periodic",
        right="periodic",
    )

    def wave(speed, x, t):
        return 2 + np.sin(2 * np.pi * (x[:, None] - speed * t))

    speeds, x, t = np.linspace(1, 2, 7), cell_centres(64), np.linspace(0, 1, 41)
    model = train(law, (speeds, x, t, [wave(speed, x, t) for speed in speeds]))
    found = model.solve([1.41], method="projection")(x[:, None], t)[..., 0]
    assert miss(found, wave(1.41, x, t)) < 1e-2


def test_a_steady_law_on_a_line_is_projected_on_profiles():
    pytest.importorskip("dolfinx")
    law = repod.SteadyLaw(
        fields=["u"],
        x=(0, 1),
        parameters={"k": (1, 2)},
        flux=lambda u, x, mu: [u[0]],
        source=lambda u, x, mu: [-mu.k * u[0]],
        left=lambda u, mu: [1.0],
        right="open",
    )
    rates = np.linspace(1, 2, 7)
    model = train(law, {"mu": rates, "x": X, "u": np.exp(-np.outer(rates, X))})
    assert miss(model.solve([1.41], method="projection")(X)[:, 0], np.exp(-1.41 * X)) < 1e-3


def test_a_law_with_a_shape_or_three_axes_takes_no_data():
    pytest.importorskip("dolfinx")
    from dolfinx_repod.cases import ramp

    plane = repod.Law(
        fields=["u"],
        **dict.fromkeys("xyt", (0, 1)),
        parameters={"c": (1, 2)},
        flux=lambda u, x, y, t, mu: ([mu.c * u[0]], [u[0]]),
        initial=lambda x, y, mu: [1 + x],
        **dict.fromkeys(["left", "right", "bottom", "top"], "periodic"),
    )
    for law, cause in ((ramp.law, "has a shape"), (plane, "give them to fit")):
        with pytest.raises(repod.InputError, match=cause):
            read_dataset_for_law(law._statement.problem, ([1, 2], X, X, np.ones((2, 200, 200))))
