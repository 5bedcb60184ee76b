"""Shallow water over a bed: at rest, in small waves, on shores, behind crests and at its sides."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import shallow_water
from dolfinx_repod.equations import ShallowWater

G = 9.81
SURVEY = repod.Table([0, 300, 420, 500, 640, 1000], [0.3, 0.5, 3.5, 1, 2.5, 0.3])
ACROSS = repod.Table([0, 130, 270, 500], [1, 0.6, 1.1, 0.7])
TIMES = np.linspace(0, 100, 6)


def state(water, sides=None, **stated):
    names = ["left", "right", "bottom", "top"][: 2 * water.dimension]
    sides = dict.fromkeys(names, water.wall) | (sides or {})
    parts = dict(fields=water.fields, flux=water.flux, source=water.source, positive=["h"])
    return repod.Law(**parts, **sides, **stated)


def centres(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def march(law, cells, times, counts=None):
    """The fields (*counts, times, D), by default at the cells' centres."""
    lengths = np.diff(law.domain[:-1]).ravel()
    counts = counts or np.rint(cells * lengths / lengths.max()).astype(int)
    lines = [centres(*ends, count) for ends, count in zip(law.domain, counts)]
    return repod.Marcher(law).run([], *np.ix_(*lines, times), cells=cells)


def find_speeds(u):
    return np.linalg.norm(u[..., 1:], axis=-1) / np.maximum(u[..., 0], 1e-300)


def fill(level, bed):
    return ufl.max_value(level - bed, 0)


def sill(x, mu=None):
    return ufl.conditional(abs(x - 503) < 80, 3.0, 0.0) + SURVEY(x) / 3


RIVER = ShallowWater(1, bed=SURVEY, manning=0.03)
LAKES = {
    "open": (RIVER, lambda x: 5, dict(left="open", right="open")),
    "periodic": (RIVER, lambda x: 5, dict(left="periodic", right="periodic")),
    "held": (RIVER, lambda x: 5, dict(left=RIVER.discharge(0), right=RIVER.water_level(5, 0.3))),
    "shores": (RIVER, lambda x: 2, {}),
    "two levels": (RIVER, lambda x: ufl.conditional(x < 420, 3, 2), {}),
    "sill": (ShallowWater(1, bed=sill), lambda x: 5, {}),
    "wall": (ShallowWater(1, bed=sill), lambda x: 2, {}),
}


@pytest.mark.parametrize("name", LAKES)
def test_a_lake_stays_at_rest(name):
    water, level, sides = LAKES[name]
    start = dict(initial=lambda x, mu: [fill(level(x), water.bed(x)), 0])
    u = march(state(water, sides, x=(0, 1000), t=(0, 100), **start), 97, TIMES, [333])
    assert np.abs(u - u[:, :1]).max() < 1e-12 and u[..., 0].max() > 1


@pytest.mark.parametrize("kind", ["open", "level"])
def test_a_lake_round_a_building_stays_at_rest(kind):
    def bed(x, y, mu=None):
        house = ufl.And(abs(x - 203) < 31, abs(y - 250) < 42)
        return 0.008 * x * (1 + 0.3 * ufl.sin(y / 60)) + ufl.conditional(house, 9, 0)

    water = ShallowWater(2, bed=bed)
    sides = dict.fromkeys(["left", "right", "bottom", "top"], "open")
    if kind == "level":
        sides = dict(left=water.water_level(5, 0))
        sides["bottom"] = water.water_level(5, lambda x, t, mu: 0.008 * x)
    box = dict(x=(0, 1000), y=(0, 500), t=(0, 100))
    law = state(water, sides, **box, initial=lambda x, y, mu: [fill(5, bed(x, y)), 0, 0])
    u = march(law, 100, TIMES, [133, 71])
    assert np.abs(u - u[:, :, :1]).max() < 1e-11


def test_water_is_recognised_however_it_is_written():
    """The fields are in another order, a dye is carried, and the slope is a table of its own."""
    dike = repod.Table([0, 500.1, 500.11, 500.12, 1000], [0, 0, 3, 0, 0])

    def initial(x, mu):
        depth = ufl.conditional(x < 300, 1.0, 0.0)
        return [0, depth, depth * x / 300]

    law = repod.Law(
        fields=["q", "h", "dye"],
        x=(0, 1000),
        t=(0, 200),
        flux=lambda u, x, t, mu: [u[0] ** 2 / u[1] + G / 2 * u[1] ** 2, u[0], u[0] * u[2] / u[1]],
        source=lambda u, x, t, mu: [-G * u[1] * dike.derivative(x), 0, 0],
        initial=initial,
        left=lambda u, t, mu: [0, u[1], u[2]],
        right="open",
        positive=["h"],
    )
    u = march(law, 100, [200.0])[:, 0]
    assert u[49, 1] > 0.3 and not u[50:].any()
    assert 10 * u[:, 1:].sum(axis=0) == pytest.approx([300, 150], rel=1e-6)


@pytest.mark.parametrize("bed", [SURVEY, sill], ids=["survey", "sill"])
def test_a_small_wave_crosses_a_bed_as_it_would_a_flat_one(bed):
    def initial(x, mu):
        return [5 - bed(x) + 0.01 * ufl.exp(-(((x - 150) / 30) ** 2)), 0]

    law = state(ShallowWater(1, bed=bed), x=(0, 1000), t=(0, 100), initial=initial)
    coarse, fine, finest = (march(law, n, TIMES, [777])[..., 0] for n in (400, 800, 6400))
    errors = [np.abs(h - finest).max() / 0.01 for h in (coarse, fine)]
    assert errors[0] < 0.05 and errors[1] < errors[0] / 2


def test_a_small_wave_crosses_a_surveyed_plane():
    def bed(x, y, mu=None):
        return SURVEY(x) * ACROSS(y)

    def initial(x, y, mu):
        return [5 - bed(x, y) + 0.01 * ufl.exp(-(((x - 200) / 80) ** 2)), 0, 0]

    law = state(ShallowWater(2, bed=bed), x=(0, 1000), y=(0, 500), t=(0, 100), initial=initial)
    ours, fine = (march(law, n, TIMES, [211, 57])[..., 0] for n in (128, 320))
    assert np.abs(ours - fine).max() < 0.05 * 0.01


@pytest.mark.parametrize("dimension", [1, 2])
def test_thackers_bowl_converges_with_bounded_speeds(dimension):
    """Thacker (1981): a lens of water slides round a paraboloid, with a flat surface."""
    deepest, radius = 0.1, 0.5
    rate = np.sqrt(2 * G * deepest)

    def depth(place, t, most=np.maximum):
        middle = radius * np.cos(rate * t), radius * np.sin(rate * t)
        return most(deepest * (1 - sum((z - c) ** 2 for z, c in zip(place, middle))), 0)

    def initial(*where):
        h = depth(where[:-1], 0.0, ufl.max_value)
        return [h, 0, radius * rate * h][: dimension + 1]

    water = ShallowWater(dimension, bed=lambda *where: deepest * sum(z * z for z in where[:-1]))
    times, errors = np.linspace(0, 2 * np.pi / rate, 41), []
    box = dict.fromkeys("xy"[:dimension], (-2, 2))
    law = state(water, **box, t=(0, times[-1]), initial=initial)
    for cells in (50, 100) if dimension == 2 else (200, 400):
        u = march(law, cells, times)
        *place, t = np.ix_(*[centres(-2, 2, cells)] * dimension, times)
        errors.append(np.abs(u[..., 0] - depth(place, t)).sum() / depth(place, t).sum())
        volumes = u[..., 0].reshape(-1, len(times)).sum(axis=0)
        assert u[..., 0].min() >= 0 and np.ptp(volumes) < 1e-12 * volumes[0]
        assert find_speeds(u).max() < 1.2 * radius * rate
    assert errors[1] < min(errors[0] / 2, 0.02)


CRESTS = {
    "oblique": lambda x, y: 2 * ufl.max_value(0, 1 - abs(x + 0.2 * y - 61.3) / 0.01),
    "smooth": lambda x, y: 2 * ufl.exp(-(((x - 55.1 - 3 * ufl.sin(y / 7)) / 0.01) ** 2)),
    "wall": lambda x, y: ufl.conditional(ufl.And(x > 58.31, x < 58.32), 2, 0),
}


@pytest.mark.parametrize("name", CRESTS)
def test_a_crest_thinner_than_a_cell_holds(name):
    """A dam break of depth H runs up at most 2H."""
    water = ShallowWater(2, bed=lambda x, y, mu: CRESTS[name](x, y))
    start = dict(initial=lambda x, y, mu: [ufl.conditional(x < 40, 0.5, 0), 0, 0])
    h = march(state(water, x=(0, 100), y=(0, 50), t=(0, 60), **start), 50, [60.0])[..., 0]
    assert not h[32:].any() and h[22].min() > 0.1
    assert 4 * h.sum() == pytest.approx(0.5 * 40 * 50, rel=1e-3)


def test_water_above_a_thin_crest_spills_until_it_is_level_with_it():
    weir = repod.Table([0, 50.2, 50.21, 50.22, 100], [0, 0, 1, 0, 0])
    start = dict(initial=lambda x, mu: [ufl.conditional(x < 50.21, fill(1.3, weir(x)), 0), 0])
    law = state(ShallowWater(1, bed=weir, manning=0.05), x=(0, 100), t=(0, 3000), **start)
    assert march(law, 50, [3000.0])[:25, 0, 0] == pytest.approx(1.0, abs=5e-3)


@pytest.mark.parametrize("ends", [("periodic", "periodic"), ("open", "open")])
def test_a_thin_sheet_reaches_mannings_speed_on_a_steep_slope(ends):
    water = ShallowWater(1, bed=lambda x, mu: -0.05 * x, manning=0.02)
    normal = 0.1 ** (2 / 3) * 0.05**0.5 / 0.02
    start = dict(initial=lambda x, mu: [0.1, 0.1 * normal * (ends[0] == "open")])
    law = state(water, dict(zip(["left", "right"], ends)), x=(0, 100), t=(0, 60), **start)
    assert find_speeds(march(law, 20, [60.0])) == pytest.approx(normal, rel=1e-6)


@pytest.mark.parametrize("bed", [0.0, lambda x, mu: 1 - x / 100], ids=["flat", "sloping"])
def test_a_discharge_on_to_dry_ground_delivers_its_volume_and_a_pump_stops(bed):
    water = ShallowWater(1, bed=bed, manning=0.03)
    flow = water.discharge(lambda t, mu: ufl.conditional(t < 20, 0.5, -5.0))
    law = state(water, dict(left=flow), x=(0, 100), t=(0, 100), initial=lambda x, mu: [0, 0])
    u = march(law, 100, [19.0, 100.0])
    filled, pumped = u[..., 0].sum(axis=0)
    assert filled == pytest.approx(9.5, rel=1e-9) and 0 < pumped < 10 and u[..., 0].min() >= 0


@pytest.mark.parametrize("breaches", [{200: 27}, {203.7: 27}, {93.7: 14.2, 291.1: 12.8}], ids=str)
def test_a_lake_pours_through_breaches_on_to_dry_ground(breaches):
    water = ShallowWater(2)

    def dike(u, y, t, mu, n):
        side = water.wall(u, n=n)
        for middle, half in breaches.items():
            pairs = zip(water.water_level(1.5)(u, y, t, mu, n=n), side)
            side = [ufl.conditional(abs(y - middle) < half, *pair) for pair in pairs]
        return side

    box = dict(x=(0, 600), y=(0, 400), t=(0, 40))
    law = state(water, dict(left=dike), **box, initial=lambda x, y, mu: [0, 0, 0])
    critical = 1.5 * np.sqrt(G * 1.5) * 54 * 40
    assert 100 * march(law, 60, [40.0])[..., 0].sum() == pytest.approx(critical, rel=0.02)


def test_a_steady_start_passes_a_sill_as_bernoulli_has_it():
    def bed(x, mu=None):
        return ufl.conditional(ufl.And(x > 40.3, x < 60.7), 0.5, 0)

    water = ShallowWater(1, bed=bed)
    sides = dict(left=water.discharge(2.0), right=water.water_level(2.0, bed=0))
    start = repod.Steady(lambda x, mu: [2 - bed(x), 2.0])
    u = march(state(water, sides, x=(0, 100), t=(0, 100), initial=start), 200, [0.0, 100.0])
    on_top = np.roots([1, 0.5 - 2 - 1 / (2 * G), 0, 2 / G]).real.max()
    assert u[[20, 100, 180], :, 0].T == pytest.approx(np.tile([2, on_top, 2], (2, 1)), abs=0.015)


def test_a_corner_between_two_held_levels_is_stable():
    water = ShallowWater(2)

    def initial(x, y, mu):
        return [5 + 1e-5 * ufl.exp(-((x - 40) ** 2 + (y - 40) ** 2) / 900), 0, 0]

    sides = dict.fromkeys(["left", "bottom"], water.water_level(5))
    law = state(water, sides, x=(0, 500), y=(0, 500), t=(0, 100), initial=initial)
    assert np.abs(march(law, 50, TIMES)[..., 0] - 5).max() < 1.1e-5


def test_a_step_that_is_written_as_a_quotient_is_one():
    water = ShallowWater(1, bed=lambda x, mu: (x - 50) / abs(x - 50))
    start = dict(initial=lambda x, mu: [ufl.conditional(x < 50, 3, 1), 0])
    assert state(water, x=(0, 100), t=(0, 1), **start)._statement.water.stepped


def test_a_dike_just_inside_a_held_level_reflects_as_a_wall_does():
    dike = repod.Table([0, 0.1, 0.11, 0.12, 100], [0, 0, 3, 0, 0])
    water = ShallowWater(1, bed=dike)
    start = dict(
        initial=lambda x, mu: [fill(1 + 0.2 * ufl.exp(-(((x - 30) / 8) ** 2)), dike(x)), 0]
    )
    behind, walled = (
        march(state(water, dict(left=side), x=(0, 100), t=(0, 16), **start), 100, [16.0])[..., 0]
        for side in (water.water_level(2, bed=0), water.wall)
    )
    assert np.abs(behind - walled).max() < 0.002 and behind.sum() == pytest.approx(walled.sum())
    assert behind[:40].max() > 1.08


def test_a_bore_in_a_fast_stream_leaves_no_spike_in_the_discharge():
    law = shallow_water.law
    mu, x = np.random.default_rng(6).uniform(*law.bounds.T), np.linspace(11.7, 12.4, 701)
    coarse, fine = (repod.Marcher(law).run(mu, x, 1.695, cells=n)[:, 1] for n in (400, 6400))
    assert np.ptp(fine) > 1.5 and coarse.max() < fine.max() + 0.01 * np.ptp(fine)
