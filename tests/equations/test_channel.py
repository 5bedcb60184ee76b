"""Rivers from surveyed sections, against quadrature, exact flows and the balance of volume."""

import numpy as np
import openpyxl
import pytest
import ufl
from scipy.optimize import brentq

import dolfinx_repod as repod
from benchmarks.rivers import STEADY, measure_steady, survey
from dolfinx_repod.equations import Channel
from dolfinx_repod.law.features import find_features

SECTIONS = survey(3, count=8, length=3000.0)
OFFSETS, HEIGHTS = [0, 10, 50, 54, 74, 78, 140, 150], [7, 3, 2.5, 0, 0, 2.5, 2.5, 7]
BOX = [0, 0, 5, 5], [3, 0, 0, 3]


def state(river, kind=repod.Law, **parts):
    own = {name: getattr(river, name) for name in ("fields", "x", "flux", "source", "derived")}
    return kind(**own, **{"left": river.wall, "right": river.wall, **parts})


def cut_strips(depth, low=0, high=150):
    """The area and the conveyance, less Manning's coefficient, of a part of the section."""
    y = np.linspace(low, high, 100001)
    bed = np.interp(y, OFFSETS, HEIGHTS)
    wet = (depth - (bed[1:] + bed[:-1]) / 2).clip(0)
    area, rim = wet @ np.diff(y), (wet > 0) @ np.hypot(np.diff(y), np.diff(bed))
    return area, area ** (5 / 3) / max(rim, 1e-9) ** (2 / 3)


@pytest.mark.parametrize("discharge, banks", [(20, None), (400, None), (400, (30, 100))])
def test_uniform_flow_in_a_compound_section_has_the_depth_of_mannings_formula(discharge, banks):
    sections = {x: (OFFSETS, np.subtract(HEIGHTS, x / 1000)) for x in (0, 2000)}
    given = banks and dict.fromkeys(sections, banks)
    river = Channel(sections, 0.03, bank_manning=0.07, banks=given)
    left, right = banks or (50, 78)
    assert river.banks[0] == (left, right)

    def excess(depth):
        parts = zip([0, left, right], [left, right, 150], [0.07, 0.03, 0.07])
        return sum(cut_strips(depth, a, b)[1] / n for a, b, n in parts) * 1e-3**0.5 - discharge

    depth = brentq(excess, 0.1, 7)
    sides = {"left": river.discharge(discharge), "right": river.normal_depth(1e-3)}
    law = state(river, repod.SteadyLaw, **sides, guess=lambda x, mu: river.conserved(3, 1))
    area = repod.Marcher(law).run([], [0, 900, 2000], cells=64)[:, 0]
    assert area == pytest.approx(cut_strips(depth)[0], rel=3e-4)
    assert river.find_level(area[1], 900) == pytest.approx(depth - 0.9, abs=1e-3)


@pytest.mark.parametrize("name", STEADY)
def test_macdonalds_steady_flows_in_channels_of_varying_width(name):
    assert measure_steady(STEADY[name], 512) < 3e-4


def test_the_marcher_settles_on_a_transition_and_a_jump():
    assert measure_steady(STEADY["trapezoid, transition and jump"], 200, 2000) < 2e-3


@pytest.fixture(scope="module")
def basin():
    """Two levels between walls, and rain."""
    river = Channel(SECTIONS, 0.03, lateral=lambda x, t, mu: mu.rain * x * t)

    def initial(x, mu):
        return river.conserved(
            ufl.conditional(ufl.lt(x, 1500), mu.upper, mu.lower) - river.bed(x), 0
        )

    ranges = {"upper": (49, 57), "lower": (49, 57), "rain": (0, 1e-8)}
    law = state(river, t=(0, 2000), initial=initial, parameters=ranges, positive=["area"])
    return river, repod.Marcher(law)


@pytest.mark.parametrize("level", [51.2, 53.9, 56.0])
def test_still_water_stays_still_at_a_shore_and_over_the_banks(basin, level):
    (river, marcher), x = basin, np.linspace(0, 3000, 301)
    area, flow = marcher.run([level, level, 0], x, 2000, cells=60).T
    deep = river.bed(x) < level - 0.1
    assert np.abs(flow).max() < 1e-9 and area[river.bed(x) > level + 0.1].sum() < 1e-20
    assert river.find_level(area, x)[deep] == pytest.approx(level, abs=1e-11)


def test_a_flood_on_a_dry_bed_gains_only_the_lateral_inflow(basin):
    x = (np.arange(200) + 0.5) * 15
    u = basin[1].run([56, 49, 1e-8], x[:, None], [0, 2000], cells=200)
    assert u[-1, 0, 0] == 0 and u[-1, 1, 0] > 100
    gained = 15 * np.diff(u[..., 0].sum(axis=0))
    assert gained == pytest.approx(1e-8 * 3000**2 / 2 * 2000**2 / 2, rel=2e-3)


def test_a_dam_break_in_a_triangular_channel_follows_its_characteristics():
    river = Channel(dict.fromkeys((-100, 200), ([0, 3, 6], [3, 0, 3])))

    def initial(x, mu):
        return river.conserved(ufl.conditional(ufl.lt(x, 0), 2, 0), 0)

    marcher = repod.Marcher(state(river, t=(0, 12), initial=initial, positive=["area"]))
    x, still = np.linspace(-100, 200, 1001), np.sqrt(9.81)
    exact = (2 / 9.81 * ((4 * still - x / 12) / 5).clip(0, still) ** 2) ** 2  # u + 4c is constant
    errors = [np.abs(marcher.run([], x, 12, cells=n)[:, 0] - exact).mean() for n in (200, 800)]
    assert errors[1] < errors[0] / 3 and errors[1] < 2e-3 * exact.mean()


def test_a_steady_start_with_no_flow_is_a_lake():
    river = Channel(SECTIONS, 0.03)
    sides = {"left": river.discharge(0), "right": river.water_level(lambda t, mu: mu.tide)}
    start = repod.Steady(lambda x, mu: river.conserved(3, 0))
    law = state(river, t=(0, 2000), initial=start, parameters={"tide": (53, 56)}, **sides)
    x = np.linspace(0, 3000, 50)[:, None]
    u = repod.Marcher(law).run([54.3], x, [0, 2000], cells=50)
    assert river.find_level(u[..., 0], x) == pytest.approx(54.3, abs=1e-10)
    assert np.abs(u[..., 1]).max() < 1e-9


def test_a_short_narrows_asks_for_cells_that_see_it():
    narrow = [0, 0, 3, 3], BOX[1]
    river = Channel({0: BOX, 490: BOX, 500: narrow, 510: BOX, 1000: BOX})
    law = state(river, t=(0, 1), initial=lambda x, mu: [5, 0])
    [feature] = find_features(law._statement, np.zeros((1, 0)))
    assert (feature.place, feature.width) == ("x=500", 0.01)


TABLES = [
    "station,offset,height\n0,0,3\n0,2,0.5\n0,6,3\n1250,0,2\n1250,3,0\n1250,7,2\n",
    "Survey of May\n\nChainage [m];Code;Offset [m];Elevation [m AOD]\n"
    "0+000;LB;0;3\n;;2;0,5\n;RB;6;3\n\n1+250;LB;0;2\n;;3;0\n;RB;7;2\n",
    "z\ty\tx\n2\t7\t1250\n0\t3\t1250\n2\t0\t1250\n3\t0\t0\n0.5\t2\t0\n3\t6\t0\n",
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [*TABLES, None])
def test_sections_are_read_from_tables_as_people_keep_them(text, tmp_path):
    path = tmp_path / "sections"
    if text is None:
        book = openpyxl.Workbook()
        for row in TABLES[1].replace("0,5", "0.5").splitlines():
            book.active.append(row.split(";"))
        book.save(path)
    else:
        path.write_text(text)
    river = Channel(path)
    assert river.x == (0, 1250)
    assert river.find_level([7.5, 7], river.stations) == pytest.approx([3, 2])


@pytest.mark.parametrize(
    "text, words",
    [
        (TABLES[1].replace("ge [m]", "ge [km]"), "all be in m"),
        (TABLES[0].replace("0,2,0.5", "0,,0.5"), "row 3, column 2"),
        (TABLES[0].replace("height", "depth"), "no column for height"),
        (TABLES[0] + "0,1,2\n", "section at 0 turns back"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(text, words, tmp_path):
    (tmp_path / "sections.csv").write_text(text)
    with pytest.raises(repod.InputError, match=words):
        Channel(tmp_path / "sections.csv")


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"sections": [BOX, BOX]}, "station: "),
        ({"sections": {0: BOX}}, "not 1"),
        ({"sections": {0: BOX, "A": BOX}}, "not 'A'"),
        ({"sections": {0: BOX, 9: ([0, 1], [1, 2, 3])}}, "at 9 must be"),
        ({"sections": {0: BOX, 9: ([0, 1], [1, np.nan])}}, "at 9 is not finite at point 1"),
        ({"sections": {0: BOX, 9: ([0, 1, 1, 1, 2], [2, 1, 0, 1, 2])}}, "no width at its lowest"),
        ({"banks": {5: (0, 5)}}, "station 5"),
        ({"banks": {0: (0, 6)}}, "within its offsets"),
        ({"manning": -0.03}, "manning must be"),
        ({"bank_manning": 0.05}, "manning must be"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(repod.InputError, match=words):
        Channel(**{"sections": {0: BOX, 9: BOX}, **arguments})
