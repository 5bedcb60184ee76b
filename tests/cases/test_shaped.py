"""The cases on shapes, and their exact figures, against the tables of gas dynamics (NACA 1135)."""

import numpy as np
import pytest

from dolfinx_repod.cases import exact
from dolfinx_repod.cli.laws import load_law
from dolfinx_repod.symbolic.tape import evaluate


def test_the_ramps_shock_and_force():
    """At Mach 2, a ramp of 10° has a shock at 39.31°, across which pressure rises 1.7066 times."""
    ahead, behind = exact.ramp((2.0, 10.0), 1.5, np.tan(np.radians([39.32, 39.30])))
    slope = np.tan(np.radians(10))
    assert ahead == pytest.approx([1, 2, 0, 2 + 1 / 0.56])
    assert [behind[0], behind[2] / behind[1]] == pytest.approx([1.4584, slope], rel=1e-4)
    assert 1.4 * exact.ramp_force((2.0, 10.0)) == pytest.approx([1.7066 * slope, -2.2066], rel=1e-4)
    with pytest.raises(ValueError, match="no attached shock"):
        exact.ramp((2.0, 23.5), 1.0, 0.5)


def test_the_pitot_pressure():
    ratios = 1.4 * exact.pitot_pressure([1, 2, 3])
    assert ratios == pytest.approx([1.8929, 5.6404, 12.061], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "mu", "side", "point"),
    [
        ("ramp", (2.5, 12.0), "bottom", (0.9, 0.0)),
        ("ramp", (2.5, 12.0), "top", (0.9, 1.0)),
        ("bump", (0.06, 0.7), "left", (0.0, 0.5)),
        ("bump", (0.06, 0.7), "right", (1.0, 0.5)),
    ],
)
def test_a_side_holds_the_flow_that_should_be_there(case, mu, side, point):
    law, mu, point = load_law(case)._statement, np.array([mu]), np.array([point])
    if case == "ramp":
        u = exact.ramp(mu[0], *law.problem.domain.from_unit(point, mu).T)
    else:
        u = np.array([[1.0, 0.7, 0.0, 0.7**2 / 2 + 1 / 0.56]])
    assert evaluate(law.sides[side], law.inputs(point, mu, u)).T == pytest.approx(u)


def test_the_cylinders_outer_curve_clears_billigs_shock():
    domain, mach = load_law("cylinder")._statement.problem.domain, 2.5
    ends = np.stack(np.meshgrid(np.linspace(0, 1, 20), [0.0, 1.0])[::-1], axis=-1)
    outer, body = domain.from_unit(ends, np.array([mach]))
    assert np.hypot(*body.T) == pytest.approx(1.0)
    gap, radius = 0.386 * np.exp(4.67 / mach**2), 1.386 * np.exp(1.8 / (mach - 1) ** 0.75)
    reach = radius * (mach**2 - 1)
    shock = reach * (np.sqrt(1 + outer[:, 1] ** 2 / (radius * reach)) - 1) - 1 - gap
    assert (shock - outer[:, 0]).min() > 0.3
