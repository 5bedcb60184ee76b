"""Euler's equations against wave speeds, isentropic tables and the counts of characteristics."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from tests.equations.probing import NORMAL, TANGENT, Probe, turn

gas = Euler(2)


def stream(outward, along=0.0, density=1.4, pressure=1.0):
    """By default the speed of sound is one."""
    return np.array(gas.conserved(density, turn(outward, along), pressure))


def primitive(u):
    """The density, the velocity across the side and along it, and the pressure."""
    v = u[1:3] / u[0]
    return np.array([u[0], v @ NORMAL, v @ TANGENT, 0.4 * (u[3] - u[0] * v @ v / 2)])


def invariant(u):
    density, outward, _, pressure = primitive(u)
    return outward + 5 * np.sqrt(1.4 * pressure / density)


def probe(side):
    return Probe(gas, side, stream(0.5))


def test_the_waves_and_derived_quantities():
    side, u = probe(gas.wall), stream(0.3, 0.4, pressure=4.0)
    assert np.sort(np.linalg.eigvals(side.waves(u)).real) == pytest.approx([-1.7, 0.3, 0.3, 2.3])
    assert [side.derived(name, u) for name in ("pressure", "mach")] == pytest.approx([4.0, 0.25])
    assert side.derived("mach", stream(0.0)) == 0


def test_only_pressure_acts_through_a_wall():
    side, u = probe(gas.wall), stream(0.3, 0.7)
    through = side.flux(side(u)) + 2.0 * (u - side(u))
    assert [through[0], through[1:3] @ TANGENT, through[3]] == pytest.approx([0, 0, 0], abs=1e-14)
    assert side.count_conditions(u) == 1


@pytest.mark.parametrize(("outward", "count"), [(-2, 4), (-0.5, 3), (-0.03, 3), (0.5, 1), (2, 0)])
def test_a_far_field_sets_the_waves_that_enter_and_no_others(outward, count):
    side, u = probe(gas.far_field(1.4, turn(outward, 0.3), 1.0)), stream(outward, 0.3)
    assert side(u) == pytest.approx(u)
    assert side.count_conditions(u) == side.count_incoming(u) == count
    speeds, waves = np.linalg.eig(side.waves(u))
    leaving = waves[:, speeds.real > 0]
    assert side.slopes(u) @ leaving == pytest.approx(leaving)


def test_a_far_field_passes_a_wake_and_has_no_jump():
    side, wake = probe(gas.far_field(1.4, turn(0.5), 1.0)), stream(0.5, 0.2, density=0.6)
    assert side(wake) == pytest.approx(wake)
    sweep = [stream(outward, 0.5, density=1.0) for outward in np.linspace(-3, 3, 301)]
    assert side.measure_largest_step(sweep) < 0.2


@pytest.mark.parametrize("slant", [0.0, 0.75])
def test_an_inlet_keeps_the_reservoirs_totals(slant):
    side = probe(gas.total_pressure_inlet(1.0, 1.4, turn(-2.0, 2 * slant) if slant else None))
    u = stream(-0.4, 0.1, density=1.4 * 0.8 ** (1 / 1.4), pressure=0.8)
    density, outward, along, pressure = primitive(side(u))
    heating = 1 + 0.2 * (outward**2 + along**2) * density / (1.4 * pressure)
    assert [pressure * heating**3.5, density * heating**2.5] == pytest.approx([1.0, 1.4])
    assert along / -outward == pytest.approx(slant)
    assert invariant(side(u)) == pytest.approx(invariant(u))
    assert side.count_conditions(side(u)) == side.count_incoming(side(u)) == 3


def test_an_inlet_chokes_and_rests():
    side = probe(gas.total_pressure_inlet(1.0, 1.4))
    sonic = [1.4 * 0.63394, -0.91287, 0.0, 0.52828]
    assert primitive(side(stream(-2.0, pressure=0.01))) == pytest.approx(sonic, abs=1e-5)
    assert side(stream(0.0, density=0.3)) == pytest.approx(stream(0.0))


def test_an_outlet_holds_its_pressure_until_it_chokes():
    side, u = probe(gas.pressure_outlet(0.8)), stream(0.5, 0.2)
    density, _, along, pressure = primitive(side(u))
    assert [density, along, pressure] == pytest.approx([1.4 * 0.8 ** (1 / 1.4), 0.2, 0.8])
    assert invariant(side(u)) == pytest.approx(invariant(u))
    assert side.count_conditions(side(u)) == side.count_incoming(side(u)) == 1
    assert side.derived("mach", side(stream(0.5, density=14.0, pressure=10.0))) == pytest.approx(1)
    assert side.measure_largest_step([stream(w) for w in np.linspace(0, 2, 201)]) < 0.05


def test_a_supersonic_outlet_yields_only_to_a_normal_shock():
    """At Mach 2 the pressure behind one is 4.5 times that ahead."""
    for pressure in (0.1, 4.49, 4.51):
        side, u = probe(gas.pressure_outlet(pressure)), stream(2.0)
        assert np.allclose(side(u), u) == (pressure < 4.5)


def test_the_sides_survive_a_negative_pressure():
    sides = [gas.far_field(1, (1, 0), 1), gas.total_pressure_inlet(1, 1), gas.pressure_outlet(1)]
    for side in map(probe, sides):
        for u in (stream(outward, pressure=-0.01) for outward in (-8.0, 0.0, 8.0)):
            assert np.isfinite(side(u)).all() and np.isfinite(side.slopes(u)).all()


@pytest.mark.parametrize("axes", ["x", "xt", "xy", "xyt"])
def test_any_axes_and_any_kind_of_data(axes):
    dimension = 1 + ("y" in axes)
    air, velocity = Euler(dimension), [0.5, lambda *where: 0.1 * where[-1].p][:dimension]
    table = repod.Table([0, 1], [1.0, 1.0]) if axes != "x" else 1.0
    sides = {
        "left": air.total_pressure_inlet(lambda *where: where[-1].p, table),
        "right": air.pressure_outlet(table),
    }
    if dimension == 2:
        sides |= {"bottom": air.wall, "top": air.far_field(1.0, velocity, table)}
    rest = air.conserved(1.0, [0.0] * dimension, 1.0)
    law = (repod.Law if "t" in axes else repod.SteadyLaw)(
        fields=air.fields,
        flux=air.flux,
        derived=air.derived,
        parameters={"p": (1.1, 1.2)},
        **{axis: (0, 1) for axis in axes},
        **{"initial" if "t" in axes else "guess": lambda *where: rest},
        **sides,
    )
    samples = law._statement.data_samples()
    assert (samples["left"]["u1"] > 0).all() and np.allclose(samples["right"]["u1"], 0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Euler(1.4), "dimension counts"),
        (lambda: Euler(2, gamma=1), "gamma must be a number above 1"),
        (lambda: gas.pressure_outlet(-1.0), "pressure must be"),
        (lambda: gas.inflow("1", (2, 0), 1), "density must be"),
        (lambda: probe(gas.inflow(1, 2.0, 1)), "velocity must be a pair"),
        (lambda: probe(gas.total_pressure_inlet(1, 1, turn(1.0))), "right is not finite"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(repod.InputError, match=message):
        mistake()


@pytest.mark.parametrize("gamma", [1.05, 1.4, 5 / 3, 3.0, 7.0])
@pytest.mark.parametrize("degrees", [0, 35, 60, 89])
def test_a_slanted_inlet_speeds_up_to_sound_and_no_further(gamma, degrees):
    air, angle = Euler(2, gamma), np.radians(degrees)
    inlet = air.total_pressure_inlet(1.0, gamma, turn(-np.cos(angle), np.sin(angle)))
    side = Probe(air, inlet, air.conserved(gamma, (0, 0), 1.0))
    # The inside draws ever harder, up to and past the invariant of a sonic inlet.
    cooled = np.sqrt(2 / (gamma + 1))
    choking = 2 / (gamma - 1) * (1 - cooled) + cooled * np.cos(angle)
    draws = choking * np.array([*np.linspace(0, 1, 21), 1.01, 2, 50])
    machs = [side.derived("mach", side(air.conserved(gamma, turn(-w), 1.0))) for w in draws]
    assert machs[0] == pytest.approx(0, abs=1e-9) and machs[20:] == pytest.approx([1] * 4)
    assert 0 < np.diff(machs[:21]).min() and np.diff(machs).max() < 0.25


@pytest.mark.parametrize(
    "side",
    [
        gas.wall,
        gas.inflow(1, turn(-2.0), 1),
        gas.far_field(1, turn(0.5), 1),
        gas.far_field(1, turn(-3.0), 1),
        gas.total_pressure_inlet(1, 1),
        gas.total_pressure_inlet(1, 1, turn(-1.0, 2.0)),
        gas.pressure_outlet(1),
    ],
    ids=lambda side: side.__name__,
)
def test_the_sides_are_finite_next_to_a_vacuum(side):
    side = Probe(gas, side, stream(0.5), positive=["density"])
    for density in (0.0, -1e-12, 1e-300, 1e-12, 1e-6):
        for pressure in (0.0, density, 1e-6):
            for outward in (-2.0, 0.0, 2.0):
                u = stream(outward, density=density, pressure=pressure)
                values = [side(u), side.flux(side(u)), side.slopes(u).ravel()]
                assert np.isfinite(np.concatenate(values)).all(), u
