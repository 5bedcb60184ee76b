"""Shallow water against a lake at rest, uniform flow, hydraulic jumps and characteristic counts."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater
from dolfinx_repod.symbolic.tape import evaluate
from tests.equations.probing import NORMAL, TANGENT, Probe, turn

water = ShallowWater(2, gravity=1.0)


def stream(outward, along=0.0, depth=1.0):
    """By default the waves' speed is one."""
    return np.array(water.conserved(depth, turn(outward, along)))


def probe(side, **more):
    return Probe(water, side, stream(0.5), **more)


def basin(equations):
    plane = {"y": (0, 1), "bottom": equations.wall, "top": equations.wall}
    return repod.Law(
        fields=equations.fields,
        x=(0, 1),
        t=(0, 1),
        parameters={"height": (0.1, 0.3)},
        flux=equations.flux,
        source=equations.source,
        initial=lambda *where: equations.conserved(1.0, [0.0] * equations.dimension),
        left=equations.wall,
        right=equations.wall,
        derived=equations.derived,
        **(plane if equations.dimension == 2 else {}),
    )._statement


def read(law, formulas, point, u):
    inputs = law.inputs(point[None], np.array([[0.2]])) | dict(zip(law.state, u))
    return evaluate(formulas, inputs)[:, 0]


@pytest.mark.parametrize(
    ("dimension", "bed", "height"),
    [
        (1, repod.Table([0, 1], [0.0, 0.4]), lambda p: 0.4 * p[0]),
        (1, lambda x, mu: mu.height, lambda p: 0.2),
        (2, lambda x, y, mu: mu.height * ufl.sin(x) * y, lambda p: 0.2 * np.sin(p[0]) * p[1]),
    ],
)
def test_a_lake_is_at_rest(dimension, bed, height):
    law, point = basin(ShallowWater(dimension, bed=bed, manning=0.03)), np.full(dimension + 1, 0.4)

    def lake(formulas, point):
        return read(law, formulas, point, [1 - height(point), *[0.0] * dimension])

    steps = zip(law.flux, 1e-5 * np.eye(dimension, dimension + 1))
    divergence = sum(lake(flux, point + step) - lake(flux, point - step) for flux, step in steps)
    assert divergence / 2e-5 == pytest.approx(lake(law.source, point), abs=1e-8)
    assert lake(list(law.problem.derived.values()), point) == pytest.approx(
        [1, 0, 0][: 1 + dimension]
    )


def test_friction_holds_mannings_flow_on_a_slope():
    law = basin(ShallowWater(2, bed=lambda x, y, mu: -0.01 * (0.6 * x + 0.8 * y), manning=0.03))
    u = stream(2.0 ** (2 / 3) * np.sqrt(0.01) / 0.03, depth=2.0)
    assert read(law, law.source, np.full(3, 0.5), u) == pytest.approx([0, 0, 0], abs=1e-14)


def test_the_waves_and_a_wall():
    side, u = probe(water.wall), stream(0.3, 0.4, depth=4.0)
    assert np.sort(np.linalg.eigvals(side.waves(u)).real) == pytest.approx([-1.7, 0.3, 2.3])
    assert side.derived("froude", u) == pytest.approx(0.25)
    through = side.flux(side(u)) + 2.0 * (u - side(u))
    assert [through[0], through[1:] @ TANGENT] == pytest.approx([0, 0], abs=1e-14)


@pytest.mark.parametrize(
    ("side", "outward", "count"),
    [
        (water.discharge(0.5), -0.5, 2),
        (water.discharge(-0.5), 0.5, 1),
        (water.water_level(1.5, bed=0.5), 0.5, 1),
        (water.water_level(1.0), -0.5, 2),
        (water.water_level(1.0), 2.0, 0),
        (water.rating_curve(repod.Table([0, 4], [0.0, 2.0])), 0.5, 1),
        (water.rating_curve(lambda h, b, mu: h**1.5), 2.0, 0),
        (water.inflow(1.0, turn(-2.0)), -2.0, 3),
    ],
)
def test_a_side_has_a_condition_for_each_wave_that_enters(side, outward, count):
    side, u = probe(side), stream(outward)
    assert side(u) == pytest.approx(u)
    assert side.count_conditions(u) == side.count_incoming(u) == count


def test_a_discharge_and_a_rating_curve_pass_exactly_their_water():
    u = stream(0.1, 0.3, depth=2.0)
    for side, leaving in [(water.discharge(0.7), -0.7), (water.rating_curve(lambda h, *_: h), 2.0)]:
        side = probe(side)
        assert side.flux(side(u))[0] == pytest.approx(leaving) and side(u)[0] == u[0]


def test_a_low_level_and_a_dry_bed_give_critical_flow():
    side = probe(water.water_level(0.1))
    assert side(stream(0.0)) == pytest.approx(stream(2 / 3, depth=4 / 9))  # Ritter's dam break
    for side in (water.discharge(8.0), water.water_level(4.0)):
        assert probe(side, positive=["h"])([0.0, 0.0, 0.0]) == pytest.approx([4.0, *-8 * NORMAL])


def test_a_supercritical_outflow_yields_only_to_its_conjugate_depth():
    """At a Froude number of √3 that is twice the depth."""
    u = stream(np.sqrt(3))
    for depth in (1.99, 2.01):
        weir = repod.Table([0, 2 * depth], [0, 2 * np.sqrt(3)])
        for side in (water.water_level(depth), water.rating_curve(weir)):
            assert np.allclose(probe(side)(u), u) == (depth < 2)
    sweep = [stream(outward, 0.3) for outward in np.linspace(-2, 3, 251)]
    assert probe(water.water_level(1.2)).measure_largest_step(sweep) < 0.1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ShallowWater(1, gravity=0), "gravity must be"),
        (lambda: ShallowWater(1, bed=lambda x, mu: x).water_level(1.0), "height on this side"),
        (lambda: water.rating_curve(2.0), "rating curve is a Table"),
        (lambda: water.discharge(float("nan")), "discharge must be"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(repod.InputError, match=message):
        mistake()
