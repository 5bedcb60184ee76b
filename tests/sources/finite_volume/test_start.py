"""Steady starts against closed forms and the backwater equation."""

import numpy as np
import pytest
import ufl
from scipy.integrate import solve_ivp

import dolfinx_repod as repod
from demos.finite_volume import G, base_flow, bump
from dolfinx_repod.cases import shallow_water
from dolfinx_repod.sources.finite_volume.profiles.start import solve_steady_start
from dolfinx_repod.symbolic.formula import sort_nodes
from dolfinx_repod.symbolic.tape import evaluate
from tests.sources.finite_volume import nozzle

pytestmark = pytest.mark.filterwarnings("error")

CENTRES = (np.arange(50_000) + 0.5) / 50_000
STATIONS = np.linspace(0, 10_000, 11)
LEVELS = np.array([8.0, 7.4, 6.3, 5.9, 4.8, 4.3, 3.1, 2.6, 1.5, 0.9, 0.0])


def start(law, x, mu=()):
    return evaluate(law.initial, {"x": x, **{f"mu{k}": value for k, value in enumerate(mu)}}).T


def error(found, exact):
    return (np.abs(found - exact).mean(axis=0) / np.abs(exact).mean(axis=0)).max()


def water(u, x, t, mu):
    return [u[1], u[1] ** 2 / u[0] + G * u[0] ** 2 / 2]


def over_bump(guess, right, **parameters):
    x = np.linspace(0, 25, 501)
    bed = repod.Table(x, bump(x), kind="pchip")
    return repod.Law(
        fields=["h", "q"],
        x=(0, 25),
        t=(0, 3),
        parameters={"surge": (2, 8), "width": (0.1, 0.2), **parameters},
        flux=water,
        source=lambda u, x, t, mu: [0, -G * u[0] * bed.derivative(x)],
        initial=repod.Steady(lambda x, mu: [guess(x), 4.4]),
        left=shallow_water.inflow,
        right=right,
    )._statement


def river(outlet, parameters, metre=1.0, second=1.0):
    bed, g = repod.Table(STATIONS * metre, LEVELS * metre), G * metre / second**2
    flow = metre**2 / second

    def source(u, x, t, mu):
        drag = mu.n**2 * (u[1] / flow) * abs(u[1] / flow) / (u[0] / metre) ** (10 / 3)
        return [0, -g * u[0] * (bed.derivative(x) + drag)]

    return repod.Law(
        fields=["h", "q"],
        x=(0, 10_000 * metre),
        t=(0, 20_000 * second),
        parameters={"peak": (1, 4), **parameters},
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + g * u[0] ** 2 / 2],
        source=source,
        initial=repod.Steady(lambda x, mu: [2 * metre, mu.base * flow]),
        left=lambda u, t, mu: [
            u[0],
            flow * (mu.base + mu.peak * ufl.exp(-((t / second / 2000 - 4) ** 2))),
        ],
        right=lambda u, t, mu: [
            a * b for a, b in zip(outlet(u[0] / metre, u[1] / flow), (metre, flow))
        ],
    )._statement


def rating(h, q):
    return [h, 0.7 * h**1.6]


def backwater(q, n, depth):
    """Integrate the gradually varied flow upstream from the outlet's depth."""
    x, h = 10_000 * CENTRES, np.empty(len(CENTRES))
    for k in range(9, -1, -1):
        fall = (LEVELS[k] - LEVELS[k + 1]) / 1000
        reach = solve_ivp(
            lambda x, h, fall=fall: (fall - (n * q) ** 2 / h ** (10 / 3)) / (1 - q * q / G / h**3),
            (STATIONS[k + 1], STATIONS[k]),
            [depth],
            rtol=1e-9,
            atol=1e-9,
            dense_output=True,
        )
        h[x // 1000 == k], depth = reach.sol(x[x // 1000 == k])[0], reach.y[0, -1]
    return np.column_stack([h, np.full_like(h, q)])


def scalar(**changes):
    stated = {
        "fields": ["u"],
        "x": (1, 3),
        "t": (2, 3),
        "flux": lambda u, x, t, mu: [u[0] ** 2 / 2],
        "initial": repod.Steady(lambda x, mu: [1]),
        "left": lambda u, t, mu: [t],
        "right": "open",
    }
    return repod.Law(**{**stated, **changes})._statement


def test_a_stated_start_is_left_alone():
    law = scalar(initial=lambda x, mu: [1])
    assert solve_steady_start(law) is law


@pytest.mark.parametrize("guess", [lambda x: 2.6 - 0.08 * x, lambda x: 1.3])
def test_transcritical_flow(guess):
    law = solve_steady_start(over_bump(guess, "open"))
    assert not law.settles
    assert error(start(law, 25 * CENTRES), base_flow(25 * CENTRES)) < 1e-4
    # The open side goes on to read the end of the table.
    assert start(law, 25.0) == pytest.approx(base_flow(25.0), rel=1e-4)
    assert [formula.inputs for formula in law.initial] == [{"x"}, set()]


def test_standing_jump():
    law = solve_steady_start(over_bump(lambda x: 2.2, lambda u, t, mu: [2.2, u[1]]))
    assert error(start(law, 25 * CENTRES), base_flow(25 * CENTRES, jump=True)) < 1e-4


def test_river_with_a_rating_curve():
    law = solve_steady_start(river(rating, {"base": repod.Log(1, 3), "n": (0.025, 0.04)}))
    for q, n in [(1, 0.025), (3, 0.025), (1, 0.04), (3, 0.04), (1.4, 0.03), (2.5, 0.036)]:
        exact = backwater(q, n, (q / 0.7) ** (1 / 1.6))
        assert error(start(law, 10_000 * CENTRES, [np.nan, q, n]), exact) < 1e-4
    assert law.initial[1].inputs == {"mu1"}
    assert len(sort_nodes(law.initial)) < 300


@pytest.mark.parametrize(
    "outlet", [lambda h, q: [h, ufl.sqrt(G * h**3)], lambda h, q: [(q * q / G) ** (1 / 3), q]]
)
def test_free_outfall(outlet):
    law = solve_steady_start(river(outlet, {"base": 2.0, "n": 0.03}))
    exact = backwater(2.0, 0.03, 1.0001 * (4 / G) ** (1 / 3))
    assert error(start(law, 10_000 * CENTRES), exact) < 1e-4


def test_the_same_law_gives_the_same_start():
    law = scalar(parameters={"gain": (1, 2)}, source=lambda u, x, t, mu: [mu.gain])
    first, second = (start(solve_steady_start(law), 1 + 2 * CENTRES, [1.2]) for _ in range(2))
    assert np.array_equal(first, second)
    assert error(first, np.sqrt(4 + 4.8 * CENTRES)[:, None]) < 1e-4


def test_units_change_nothing():
    fixed, x = {"base": 2.0, "n": 0.03}, np.linspace(0, 10_000, 77)
    metres = start(solve_steady_start(river(rating, fixed)), x)
    kilometres = start(solve_steady_start(river(rating, fixed, 1e-3, 1 / 3600)), x / 1000)
    assert kilometres / [1e-3, 3.6e-3] == pytest.approx(metres, rel=1e-8)


def test_sides_and_source_are_read_at_the_first_time():
    law = solve_steady_start(scalar(source=lambda u, x, t, mu: [ufl.conditional(x > 1.7, t, 0)]))
    x = 1 + 2 * CENTRES
    assert error(start(law, x), np.sqrt(4 + 4 * np.maximum(x - 1.7, 0))[:, None]) < 1e-4


def test_an_open_side_takes_what_enters_from_the_guess():
    guess = repod.Steady(lambda x, mu: [mu.level * x])
    law = solve_steady_start(scalar(left="open", initial=guess, parameters={"level": (1, 2)}))
    assert start(law, np.array([1.0, 2.0, 3.0]), [1.3]) == pytest.approx(1.3, rel=1e-5)


def test_a_closed_basin_keeps_its_water():
    law = repod.Law(
        fields=["h", "q"],
        x=(0, 1),
        t=(0, 1),
        flux=water,
        source=lambda u, x, t, mu: [0, -G * u[0] * x],
        initial=repod.Steady(lambda x, mu: [1 + x**2, 0]),
        left=lambda u, t, mu: [u[0], 0],
        right=lambda u, t, mu: [u[0], 0],
    )
    h, q = start(solve_steady_start(law._statement), CENTRES).T
    assert np.abs(h + CENTRES**2 / 2 - 1.5).max() < 1e-4
    assert np.abs(q).max() < 1e-4


def test_three_fields_in_a_heated_duct():
    def flux(u, x, t, mu):
        p = 0.4 * (u[2] - u[1] ** 2 / u[0] / 2)
        return [u[1], u[1] ** 2 / u[0] + p, (u[2] + p) * u[1] / u[0]]

    law = repod.Law(
        fields=["rho", "m", "E"],
        x=(0, 1),
        t=(0, 1),
        flux=flux,
        source=lambda u, x, t, mu: [0, 0, 6 * x],
        initial=repod.Steady(lambda x, mu: [1, 3, 6]),
        left=lambda u, t, mu: [1, 3, 6],
        right="open",
    )
    fluxes = np.array(flux(start(solve_steady_start(law._statement), CENTRES).T, 0, 0, None)).T
    assert error(fluxes, [3, 9.6, 19.8] + np.outer(3 * CENTRES**2, [0, 0, 1])) < 1e-4


def meeting(low, high):
    """Streams of 2 − (x − 1)/2 and (3 − x)/2 − back meet in a shock at x = 4 − back."""
    return scalar(
        parameters={"back": (low, high)},
        source=lambda u, x, t, mu: [-u[0] / 2],
        initial=repod.Steady(lambda x, mu: [4 - 2 * x]),
        right=lambda u, t, mu: [-mu.back],
    )


def errors_of_meeting(low, high):
    law, x = solve_steady_start(meeting(low, high)), 1 + 2 * CENTRES
    for back in np.linspace(low, high, 8):
        exact = np.where(x < 4 - back, 2 - (x - 1) / 2, (3 - x) / 2 - back)
        yield np.abs(start(law, x, [back])[:, 0] - exact).mean()


def test_a_jump_moves_with_a_parameter():
    assert max(errors_of_meeting(1.6, 2.4)) < 1e-4


def test_a_jump_may_leave_in_part_of_the_box(monkeypatch):
    monkeypatch.setattr("dolfinx_repod.sources.finite_volume.profiles.start._MOST_SAMPLES", 12)
    with pytest.warns(repod.AccuracyWarning, match="changes its regime"):
        assert max(errors_of_meeting(0.6, 2.4)) < 1e-2


def test_a_nozzle_shows_its_true_peak():
    law = solve_steady_start(nozzle.in_time(outlet=0.65)._statement)
    for throat in (0.3, 0.77, 1.5):
        found = start(law, 10 * CENTRES, [throat])
        exact, peak, place = nozzle.solve((throat, 0.65), 10 * CENTRES)
        machs = nozzle.mach(found.T)
        assert machs.max() == pytest.approx(peak, rel=2e-3) and error(found, exact) < 3e-4
        assert 10 * CENTRES[machs.argmax()] == pytest.approx(place, abs=5e-3)
    assert len(sort_nodes(law.initial)) < 500


def test_a_change_of_regime_is_warned_of():
    law = scalar(
        parameters={"inflow": (1, 2)},
        left=lambda u, t, mu: [ufl.conditional(mu.inflow < 1.4, 1, 2)],
    )
    with pytest.warns(repod.AccuracyWarning, match="steady start is off by .* for inflow="):
        solve_steady_start(law)


def test_no_steady_flow_names_the_parameter_and_the_place():
    law = scalar(
        parameters={"drain": (3, 4)},
        flux=lambda u, x, t, mu: [u[0] ** 1.5],
        source=lambda u, x, t, mu: [ufl.conditional(x > 2, -mu.drain, 0)],
    )
    with pytest.raises(
        repod.NumericalError, match=r"no steady flow .* drain=3\.55.* x=(2\.[6-9]|3)"
    ):
        solve_steady_start(law)


def test_a_rating_table_that_the_flow_leaves_is_refused():
    table = repod.Table([0, 1.5], [0, 3])
    law = scalar(left=lambda u, t, mu: [2], source=lambda u, x, t, mu: [table(u[0])])
    with pytest.raises(repod.InputError, match="covers 0 to 1.5"):
        solve_steady_start(law)
