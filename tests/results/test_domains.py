"""Rings, lines and shapes, against brute force, closed forms and differences."""

import pickle

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.results import comparison
from tests.results import made_up
from tests.results.made_up import centres, differences, first_crossing
from tests.results.test_quantity import BATCH

MU = np.array([0.8, 0.5])


def lattice(x, y):
    index = np.arange(17711) + 0.5
    shares = index / 17711, (index * 10946 + 0.25) / 17711 % 1
    return [low + share * (high - low) for share, (low, high) in zip(shares, (x, y))]


def test_a_ring_has_its_nodal_values_in_every_period():
    solution = made_up.ring()
    nodes, vector = solution.nodes, solution.vector
    assert nodes[..., 0].max() < -3  # no cell is in the domain
    # A quadratic triangle's shape functions at its centroid.
    shapes = np.array([-1, 4, 4, -1, 4, -1]) / 9
    x, t = (shapes @ nodes).T
    assert np.allclose(solution(x + [[0], [30]], t), shapes @ vector)


@pytest.mark.parametrize("name", ["h", "energy"])
def test_ranges_on_a_ring_span_the_join_and_several_periods(name):
    quantity = made_up.ring()[name]
    for x in [(-3, 7), (5, 9.5), (-26, 3)]:
        profile = quantity(centres(*x, 20_000), 3.3)
        assert quantity.integral(x, 3.3) == pytest.approx(np.ptp(x) * profile.mean(), rel=5e-5)
        mean = quantity(*lattice(x, (2.5, 5))).mean()
        assert quantity.integral(x, (2.5, 5)) == pytest.approx(2.5 * np.ptp(x) * mean, rel=3e-4)
    assert quantity.integral(x=(1, 31)) == pytest.approx(3 * quantity.integral(), rel=1e-12)


def test_a_line_is_read_along_its_only_axis():
    solution, x = made_up.line(BATCH), centres(-3, 7, 20_000)
    fields, energy = solution(x), solution["energy"]
    profiles = made_up.energy(fields.transpose(2, 0, 1), x, x, np.transpose(BATCH)[..., None])
    assert np.allclose(energy(x=x), profiles) and solution.nodes.shape == (3, 22, 6, 1)
    assert np.allclose(energy.integral(), 10 * profiles.mean(axis=1), rtol=2e-5)
    assert np.allclose(energy.integral((2, 7)), 5 * profiles[:, 10_000:].mean(axis=1), rtol=2e-5)
    assert np.allclose(energy.max(), profiles.max(axis=1), atol=2e-3)
    expected = [first_crossing(x, profile, 15.0) for profile in profiles]
    assert np.allclose(energy.arrival(level=15.0), expected, atol=1e-3)


def test_each_row_has_its_own_shape():
    batch, (a, b) = made_up.shaped(BATCH), np.random.default_rng(1).random((2, 30))
    square = made_up._assemble(
        made_up.Domain(("x", "y"), np.eye(2)[[1, 1]]), made_up._uniform_space(), BATCH
    )
    for row, mu in enumerate(BATCH):
        found = batch(*made_up.sector(a, b, mu), outside="nan")[row]
        assert np.allclose(found, square(a, b)[row])
    # At the radius 1.3, only the first row's hole is wider.
    assert np.isnan(batch["energy"](0.0, 1.3, outside="nan")).tolist() == [True, False, False]
    assert np.isnan(batch["q"].jacobian(0.0, 1.3, outside="nan")[:, 0]).tolist() == [
        True,
        False,
        False,
    ]
    with pytest.raises(
        repod.InputError, match=r"x=0, y=1.3 is outside the domain for p=0.8, r=0.5"
    ):
        batch(0.0, 1.3)
    nodes = batch.nodes
    assert np.allclose(np.hypot(*nodes.T).min(axis=(0, 1)), [1.4, 1.05, 1.2])


def test_a_failed_row_has_no_shape_to_be_outside_of():
    batch = made_up.shaped([[np.nan, 0.5], [0.1, 0.9]], ok=[False, True])
    for values in (batch(0.0, 1.3), batch["q"].force("top"), batch.side("top"), batch["q"].max()):
        assert np.isnan(values[0]).all() and np.isfinite(values[1]).all()


def test_outside_a_box_may_be_nan_too():
    solution = made_up.ring()
    found = solution([1.0, 41.0, 1.0, np.nan], [3.0, 3.0, 6.1, 3.0], outside="nan")
    assert np.allclose(found[:2], solution(1.0, 3.0)) and np.isnan(found[2:]).all()
    assert np.isnan(made_up.line()["h"].jacobian([0.0, 8.0], outside="nan")[:, 0]).tolist() == [
        0,
        1,
    ]


def test_integrals_over_a_shape_are_its_areas_and_chords():
    h, (p, r) = made_up.shaped(BATCH)["h"], np.transpose(BATCH)
    inner = 1 + p / 2
    assert np.allclose(h.integral(), (1.7 + r) * (9 - inner**2), rtol=1e-6)
    assert np.allclose(h.integral(x=(0, 3)), np.pi / 2 * (9 - inner**2), rtol=2e-5)
    assert np.allclose(h.integral(x=0.5), 2 * (8.75**0.5 - (inner**2 - 0.25) ** 0.5), rtol=1e-5)
    assert np.allclose(h.integral(y=0.0), 2 * (3 - inner))  # along a side
    # This line leaves the second row's shape through its hole, and enters it again.
    chord = 8**0.5 + 1 / np.tan(np.pi - 2.6) - 2 * (1.05**2 - 1) ** 0.5
    assert h.integral(y=1.0)[1] == pytest.approx(2 * chord, rel=1e-5)


def test_a_rough_quantity_in_a_shape_matches_sampling():
    energy = made_up.shaped()["energy"]
    values = energy(*lattice((0.5, 2), (0.3, 2)), outside="nan")
    assert energy.integral((0.5, 2), (0.3, 2)) == pytest.approx(
        2.55 * np.nansum(values) / 17711, rel=1e-3
    )
    series = energy(0.7, np.linspace(1.47**0.5, 8.51**0.5, 5000))
    assert -1e-4 < energy.max(0.7) - series.max() < 0.01 * np.ptp(series)
    # The rough modes are steepest at the cells' corners, which are nodes.
    nodal = made_up.energy(made_up.shaped().vector.T, *made_up.shaped().nodes.T, MU)
    assert np.allclose([energy.min(), energy.max()], [nodal.min(), nodal.max()], rtol=1e-3)


def test_the_error_is_over_the_physical_shape(monkeypatch):
    monkeypatch.setattr(comparison, "_FINE_POINTS", 10946)

    def reference(x, y):
        assert (np.hypot(x, y) > 1.399).all()
        return solution(x, y) * np.where(x > 0, 1, 2)[:, None]

    solution, share = made_up.shaped(), 1 - np.pi / 2 / 2.2
    assert repod.error(solution, reference) == pytest.approx(share / (1 + share), rel=1e-2)
    line = made_up.line()
    assert repod.error(line, lambda x: 1.25 * line(x), "L2") == pytest.approx(0.2)


def steady_ring(mu):
    return made_up.ring(mu, last="y")


def rectangle(mu):
    return made_up.solution(mu, degree=3, axis="y")


SIDES = [
    *((made_up.shaped, side) for side in ("left", "right", "bottom", "top")),
    (rectangle, "right"),
    (rectangle, "bottom"),
    (steady_ring, "top"),
]


@pytest.mark.parametrize(("make", "side"), SIDES)
def test_a_side_has_the_values_at_its_points_and_their_force(make, side):
    batch, s = make(BATCH), np.linspace(0, 1, 20_001)
    middles = (s[1:] + s[:-1]) / 2
    values, points = batch["energy"].along(side, middles), batch.side(side, middles)
    assert batch["energy"].along(side).shape == batch.side(side).shape[:2] == (3, 201)
    assert np.allclose(values[1, ::997], batch.row(1)["energy"](*points[1, ::997].T), rtol=1e-7)
    normals = np.diff(batch.side(side, s), axis=1)[..., ::-1] * [1, -1]
    # The normal is outward if a step along it leaves the domain.
    beside = batch.row(0)(*(points[0, 9000] + 50 * normals[0, 9000]), outside="nan")
    parts = values[..., None] * normals * (1 if np.isnan(beside).all() else -1)
    assert np.allclose(batch["energy"].force(side), parts.sum(axis=1), rtol=0, atol=5e-3)
    expected = parts[:, 5000:12_000].sum(axis=1)
    assert np.allclose(batch["energy"].force(side, (0.25, 0.6)), expected, rtol=0, atol=5e-3)


def test_a_uniform_pressure_puts_no_force_on_a_closed_shape():
    forces = [made_up.shaped(BATCH)["h"].force(side) for side in ("left", "right", "bottom", "top")]
    assert np.abs(sum(forces)).max() < 1e-12 < 1 < np.abs(forces[2]).max()


@pytest.mark.parametrize(("make", "side"), SIDES[1:])
def test_derivatives_on_a_side_match_differences(make, side):
    energy, s = make([[0.2, 0.1], MU])["energy"], centres(0, 1, 7)
    for found, read in [
        (energy.along_jacobian(side, s), lambda q: q.along(side, s)),
        (energy.force_jacobian(side), lambda q: q.force(side)),
        (energy.force_jacobian(side, (0.3, 0.9)), lambda q: q.force(side, (0.3, 0.9))),
    ]:
        expected = differences(lambda mu, read=read: read(make(mu)["energy"]), MU, 1e-6)
        assert np.allclose(found[1], expected, atol=1e-5)


def test_a_quantity_can_be_pickled_after_use():
    energy = made_up.solution(axis="y", separate=True)["energy"]
    assert np.array_equal(energy.force("top"), pickle.loads(pickle.dumps(energy)).force("top"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: made_up.line()(1.0, 2.0), "the only axis is x"),
        (lambda: made_up.line()["h"].max(1.0), r"use max\(\)"),
        (lambda: made_up.line()["h"].along("left"), "sides are for a steady law in x and y"),
        (lambda: made_up.ring()(1.0), r"a point is \(x, t\), and t is missing"),
        (lambda: made_up.ring()(1.0, 3.0, outside="clip"), "outside is one of"),
        (lambda: made_up.ring()["h"].integral(x=(0, np.inf)), "x=inf is outside"),
        (lambda: steady_ring(MU).side("left"), "there are 'bottom', 'top'"),
        (lambda: made_up.shaped()["h"].along("top", 1.5), "1.5 is outside"),
        (lambda: made_up.shaped()["h"].force("top", (0.5, 0.2)), "s must be a pair"),
        (
            lambda: made_up.shaped()["h"].integral(x=-2.5),
            "the line x=-2.5 misses the domain for p=0.8",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(repod.InputError, match=message):
        call()
